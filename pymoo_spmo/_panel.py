"""What a plot shows, whether it comes from a study or from results."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymoo_spmo._common import Array
from pymoo_spmo._result import SPMOResult


@dataclass(frozen=True)
class Series:
    """One method's runs."""

    label: str
    curves: list[Array]  # the best score after each evaluation; not finite before there is one
    sample: Array  # the values behind its violin
    designs: list[Array]  # (F - utopian) / scale of each recommendation; NaN if there is none

    @property
    def median_design(self) -> Array:
        finals = [curve[-1] for curve in self.curves]
        return self.designs[np.argsort(finals)[(len(finals) - 1) // 2]]


@dataclass(frozen=True)
class Panel:
    title: str
    measure: str
    series: list[Series]


def as_panel(source: Any, problem: str | None) -> Panel:
    if isinstance(source, Panel):
        return source
    if hasattr(source, "_panel"):
        return source._panel(problem)
    groups = source if isinstance(source, Mapping) else {None: source}
    groups = {label: list(g) if isinstance(g, list | tuple) else [g] for label, g in groups.items()}
    results = [result for group in groups.values() for result in group]
    if not results or not all(isinstance(r, SPMOResult) and len(r.pop) for r in results):
        raise TypeError(
            "A plot takes a Study, a result of SPMO or one of its baselines, a list "
            "of results, or a dict from labels to results."
        )
    # Each run may have estimated its own goal, so all are drawn by the first one's.
    goal = results[0]._review.goal
    scores = {id(r): r._scores_by(goal) for r in results}
    in_logs = all((s > 0).all() for s in scores.values())
    series = []
    for label, group in groups.items():
        values = [np.log(scores[id(r)]) if in_logs else scores[id(r)] for r in group]
        curves = [np.minimum.accumulate(v) for v in values]
        sample = values[0] if len(group) == 1 else np.array([curve[-1] for curve in curves])
        chosen = [
            np.nan if r.opt is None else r.F_predicted if r._review.smoothed else r.F for r in group
        ]
        designs = [(np.ravel(F) - goal.utopian) / goal.scale for F in chosen]
        name = type(group[0].algorithm).__name__ if label is None else str(label)
        series.append(Series(name, curves, sample, designs))
    return Panel(results[0].problem.name(), "log score" if in_logs else "score", series)
