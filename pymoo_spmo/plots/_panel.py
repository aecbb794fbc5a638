"""The data behind a plot that compares runs, whether they come from a study or from results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymoo_spmo._preference.regret import Blend
from pymoo_spmo._preference.score import Distance, Metric, Scalarisation
from pymoo_spmo._result.result import SPMOResult, preference_of, row_of
from pymoo_spmo._result.verdicts import output_lines
from pymoo_spmo._support.runtime import numerics
from pymoo_spmo._support.values import Array, one_of
from pymoo_spmo.problems._base import REFERENCE

_OF_RESULTS = ("score", "log_distance", "tchebycheff", "point_hypervolume")


@dataclass(frozen=True)
class Series:
    """One method's runs on one problem.

    Attributes:
        label: The method's name.
        curves: Each run's indicator after each evaluation. It is not finite before there is one.
        finals: The indicator's last value in each run.
        sample: The values behind the method's violin.
        designs: Each run's design as (F - utopian) / scale, or NaN if the run has none.
        evaluated: Each run's feasible evaluations, in the same units. Only a study has them.
    """

    label: str
    curves: list[Array]
    finals: Array
    sample: Array
    designs: list[Array]
    evaluated: Sequence[Array] = ()

    @property
    def median_run(self) -> int:
        """The index of the run with the median final value, which is the lower of two."""
        return int(np.argsort(self.finals)[(len(self.finals) - 1) // 2])


@dataclass(frozen=True)
class Panel:
    """Several methods' runs on one problem.

    Attributes:
        title: The problem's name.
        measure: The indicator's name.
        series: The runs of each method.
        names: The objectives' names, if the user gave them any.
        is_gap: Whether the indicator is a gap, which is drawn in percent on a logarithmic axis.
        front: The problem's front (points, objectives) in the designs' units. Only a study has it.
        best: The point of the front with the best score.
        front_label: What the legend calls the front.
        cost: The budget of cost, if the curves go in equal steps of cost and not of evaluations.
        references: The utopian point and the scale behind the designs' units.
    """

    title: str
    measure: str
    series: list[Series]
    names: list[str] | None = None
    is_gap: bool = False
    front: Array | None = None
    best: Array | None = None
    front_label: str = "known front"
    cost: float | None = None
    references: tuple[Any, Any] = (0, 1)

    def as_drawn(self, F: Any) -> Array:
        """Return a front in the problem's own units, as papers do for up to three objectives."""
        utopian, scale = (0, 1) if self.names or F.shape[-1] > 3 else self.references
        return utopian + scale * F


def as_panel(source: Any, problem: str | None, indicator: str | None) -> Panel:
    """Return the panel of a study's problem, or of a result, or of a list or a dict of results."""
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
    with numerics():
        return _panel_of_results(groups, results, indicator)


def _panel_of_results(
    groups: dict[Any, list[SPMOResult]], results: list[SPMOResult], indicator: str | None
) -> Panel:
    """Return the panel of results, given both by their labels and as one list."""
    shared = _shared_scalarisation(results)
    name = one_of("indicator", indicator or "score", _OF_RESULTS)
    losses = {result: _losses(result, shared, name) for result in results}
    if indicator is None and all((values > 0).all() for values in losses.values()):
        name, losses = "log_score", {key: np.log(values) for key, values in losses.items()}
    sign, series = -1 if name == "point_hypervolume" else 1, []
    for label, group in groups.items():
        curves = [sign * np.minimum.accumulate(losses[result]) for result in group]
        finals = np.array([curve[-1] for curve in curves])
        sample = sign * losses[group[0]] if len(group) == 1 else finals
        chosen = [_design(r, row_of(r) if indicator is None else losses[r].argmin()) for r in group]
        designs = [(F - shared.utopian) / shared.scale for F in chosen]
        label = type(group[0].algorithm).__name__ if label is None else str(label)
        series.append(Series(label, curves, finals, sample, designs))
    return Panel(results[0].problem.name(), name.replace("_", " "), series, _names(results))


def _names(results: list[SPMOResult]) -> list[str] | None:
    """Return the objectives' own names. For one result, add each value and each goal's verdict."""
    preference, row = preference_of(results[0]), row_of(results[0])
    outputs = preference.observations.outputs
    if not outputs.named:
        return None
    if len(results) > 1 or row is None:
        return outputs.names[outputs.objectives]
    lines = output_lines(preference, row)[outputs.objectives]
    goals = [[str(v) for v in line.verdicts if v.kind == "goal"] for line in lines]
    return ["\n".join([line.name, line.text, *goal]) for line, goal in zip(lines, goals)]


def _shared_scalarisation(results: list[SPMOResult]) -> Scalarisation:
    """Return one score for runs that may each have had their own, whatever their order."""
    own = [preference_of(result).ranking.scalarisation for result in results]
    metrics = [s.metric for s in own]
    is_common = all(_are_same(metric, metrics[0]) for metric in metrics)
    return Scalarisation(
        np.min([s.utopian for s in own], axis=0),
        np.max([s.scale for s in own], axis=0),
        np.median([s.weights for s in own], axis=0),
        metrics[0] if is_common else Distance(one_sided=True),
    )


def _are_same(one: Metric, other: Metric) -> bool:
    """Return whether two metrics are equal. A learnt one belongs to its own run alone."""
    if isinstance(one, Blend):
        return one is other
    return type(one) is type(other) and vars(one) == vars(other)


def _losses(result: SPMOResult, shared: Scalarisation, indicator: str) -> Array:
    """Return each evaluation's indicator, lower being better, or inf where it does not count."""
    ranking = preference_of(result).ranking
    F = ranking.F
    if indicator == "score":
        values = shared.score(F)
    elif indicator == "tchebycheff":
        values = shared.residuals(F).max(axis=0)
    elif indicator == "log_distance":
        values = np.log(np.linalg.norm((F.T - shared.utopian) / shared.scale, axis=1))
    else:
        reference = getattr(result.problem, "ref_point", None)
        reference = shared.utopian + REFERENCE * shared.scale if reference is None else reference
        values = -np.maximum((reference - F.T) / shared.scale, 0).prod(axis=1)
    return np.where(ranking.trusted & ~np.isnan(values), values, np.inf)


def _design(result: SPMOResult, row: Any) -> Array:
    """Return the believed objectives of one evaluation, or NaN if the run recommends nothing."""
    F = preference_of(result).ranking.F
    return np.array([np.nan]) if result.opt is None else F[:, row]
