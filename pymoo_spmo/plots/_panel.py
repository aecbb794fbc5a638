"""What a plot shows, whether it comes from a study or from results."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymoo_spmo._loop.result import SPMOResult, assessment_of, row_of
from pymoo_spmo._loop.verdicts import output_lines
from pymoo_spmo._objectives.scalarisation import Distance, Metric, Scalarisation
from pymoo_spmo._steering.consensus import Blend
from pymoo_spmo._support.arrays import Array
from pymoo_spmo._support.checks import one_of
from pymoo_spmo._support.runtime import numerics
from pymoo_spmo.problems._base import REFERENCE

_OF_RESULTS = ("score", "log_distance", "tchebycheff", "point_hypervolume")


@dataclass(frozen=True)
class Series:
    """One method's runs."""

    label: str
    curves: list[Array]  # the indicator after each evaluation; not finite before there is one
    finals: Array  # its last value in each run
    sample: Array  # the values behind the violin
    designs: list[Array]  # (F - utopian) / scale of each run's design; NaN if there is none

    @property
    def median_design(self) -> Array:
        return self.designs[np.argsort(self.finals)[(len(self.finals) - 1) // 2]]


@dataclass(frozen=True)
class Panel:
    title: str
    measure: str
    series: list[Series]
    names: list[str] | None = None  # of the objectives, if the user gave them any
    is_gap: bool = False  # then it is drawn in percent, on a log axis
    front: Array | None = None  # (n, m) in the designs' units, if it is a study's
    best: Array | None = None  # (m,) the point of that front with the best score
    front_label: str = "known front"
    cost: float | None = None  # if it is given, the curves have equal steps of cost up to this


def as_panel(source: Any, problem: str | None, indicator: str | None) -> Panel:
    if isinstance(source, Panel):
        return source
    if hasattr(source, "_panel"):
        return source._panel(problem, indicator)  # noqa: SLF001
    groups = source if isinstance(source, Mapping) else {None: source}
    groups = {label: list(g) if isinstance(g, list | tuple) else [g] for label, g in groups.items()}
    results = [result for group in groups.values() for result in group]
    if not results or not all(isinstance(r, SPMOResult) and len(r.pop) for r in results):
        raise TypeError(
            "A plot takes a Study, a result of SPMO or one of its baselines, a list "
            "of results, or a dict from labels to results."
        )
    shared = _shared_scalarisation(results)
    name = one_of("indicator", indicator or "score", _OF_RESULTS)
    losses = {id(result): _losses(result, shared, name) for result in results}
    if indicator is None and all((values > 0).all() for values in losses.values()):
        name, losses = "log_score", {key: np.log(values) for key, values in losses.items()}
    sign, series = -1 if name == "point_hypervolume" else 1, []
    for label, group in groups.items():
        curves = [sign * np.minimum.accumulate(losses[id(result)]) for result in group]
        finals = np.array([curve[-1] for curve in curves])
        sample = sign * losses[id(group[0])] if len(group) == 1 else finals
        chosen = [_design(r, None if indicator is None else losses[id(r)]) for r in group]
        designs = [(F - shared.utopian) / shared.scale for F in chosen]
        label = type(group[0].algorithm).__name__ if label is None else str(label)
        series.append(Series(label, curves, finals, sample, designs))
    return Panel(results[0].problem.name(), name.replace("_", " "), series, _names(results))


def _names(results: list[SPMOResult]) -> list[str] | None:
    """For one result, each with its value and whether its goal is met."""
    assessment, row = assessment_of(results[0]), row_of(results[0])
    outputs = assessment.observations.outputs
    if not outputs.named:
        return None
    if len(results) > 1 or row is None:
        return outputs.names[outputs.objectives]
    with numerics():
        lines = output_lines(assessment, row)[outputs.objectives]
    goals = [[str(v) for v in line.verdicts if v.kind == "goal"] for line in lines]
    return ["\n".join([line.name, line.text, *goal]) for line, goal in zip(lines, goals)]


def _shared_scalarisation(results: list[SPMOResult]) -> Scalarisation:
    """Each run may have had its own references. This one does not depend on their order."""
    own = [assessment_of(result).ranking.scalarisation for result in results]
    metrics = [s.metric for s in own]
    is_common = all(_are_same(metric, metrics[0]) for metric in metrics)
    return Scalarisation(
        np.min([s.utopian for s in own], axis=0),
        np.max([s.scale for s in own], axis=0),
        np.median([s.weights for s in own], axis=0),
        metrics[0] if is_common else Distance(one_sided=True),
    )


def _are_same(one: Metric, other: Metric) -> bool:
    if isinstance(one, Blend):  # each is learnt from the choices of one run
        return one is other
    return type(one) is type(other) and vars(one) == vars(other)


def _losses(result: SPMOResult, shared: Scalarisation, indicator: str) -> Array:
    """The indicator of each evaluation, lower being better; inf for one that does not count."""
    ranking = assessment_of(result).ranking
    with numerics():
        F = ranking.believed_objectives[0]
        if indicator == "score":
            values = shared.score(F)
        elif indicator == "tchebycheff":
            values = shared.residuals(F).max(axis=0)
        elif indicator == "log_distance":
            values = np.log(np.linalg.norm((F.T - shared.utopian) / shared.scale, axis=1))
        else:
            reference = getattr(result.problem, "ref_point", None)
            reference = (
                shared.utopian + REFERENCE * shared.scale if reference is None else reference
            )
            values = -np.maximum((reference - F.T) / shared.scale, 0).prod(axis=1)
    return np.where(ranking.trusted & ~np.isnan(values), values, np.inf)


def _design(result: SPMOResult, losses: Array | None) -> Array:
    """The objectives of the recommendation, or of the evaluation with the least loss."""
    if result.opt is None:
        return np.array([np.nan])
    row = result.pop.tolist().index(result.opt[0]) if losses is None else losses.argmin()
    with numerics():
        return assessment_of(result).ranking.believed_objectives[0][:, row]
