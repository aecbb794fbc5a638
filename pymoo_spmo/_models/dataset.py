"""A run's evaluations as the models see them: the paper's data set D, less its failures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree

from pymoo_spmo._models.formulas import Formulas, formulas_of
from pymoo_spmo._models.outdated import brought_up_to_date, superseded
from pymoo_spmo._models.readings import noisy_names, penalties, replicates
from pymoo_spmo._models.recipe import Recipe
from pymoo_spmo._models.training_set import EQUALITY_TOLERANCE, TrainingSet, usual_spans
from pymoo_spmo._problem.aims import Role
from pymoo_spmo._problem.outputs import UNKNOWN_NOISE, Outputs
from pymoo_spmo._space.pins import pinned
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.values import Array
from pymoo_spmo._trials.observations import Observations, have_failed

_RELATIVE_TOLERANCE = 3e-3  # of an equality's usual size, while searching


@dataclass(frozen=True)
class AsGiven:
    """Each evaluated design at the ambient values last given, and at the real fidelity.

    Attributes:
        pins: (n_var,) The codes of those values, with NaN for every other variable.
        codes, U: The designs with those values, and their encodings.
        is_moved: (n,) The evaluations that were made at other values, which a model must judge.
        is_other_task: (n,) Those of them from another site, fidelity or version of the code. They
            inform the models, and are never recommended.
    """

    pins: Array
    codes: Array
    U: Array
    is_moved: Array
    is_other_task: Array

    @classmethod
    def of(cls, observations: Observations, given: Mapping[str, Any]) -> Self:
        """Move the observations. A value that was never given is that of the latest evaluation."""
        space, codes = observations.space, observations.codes
        pins = np.full(len(space.variables), np.nan)
        for index in np.flatnonzero(space.ambient):
            if (name := space.names[index]) in given:
                pins[index] = space.variables[index].code(given[name])
            elif len(codes):
                latest = space.nearest(codes[-1:]) if space.observed[index] else codes[-1:]
                pins[index] = latest[0, index]
        if space.fidelity is not None:
            pins[space.fidelity] = space.upper[space.fidelity]
        differs = (codes != pins) & ~np.isnan(pins)
        is_moved = differs.any(axis=1) | observations.is_outdated
        is_other_task = differs[:, space.discrete].any(axis=1) | observations.is_outdated
        if not is_moved.any():
            return cls(pins, codes, observations.U, is_moved, is_other_task)
        codes = pinned(space, codes, pins)
        return cls(pins, codes, space.encode(codes), is_moved, is_other_task)

    def has_news(self, since: int, growth: float) -> bool:
        """Return whether this task's own rows have grown by that factor, from row `since` on.

        They show how far other tasks' rows can be trusted.
        """
        is_own = ~self.is_other_task
        has_grown = is_own[since:].any() and is_own.sum() >= growth * is_own[:since].sum()
        return bool(has_grown and not is_own.all())


@dataclass(frozen=True)
class Dataset:
    """The evaluations, without their penalties and failures, ready to be modelled.

    Attributes:
        observations: The evaluations as they came back, with any noise that was found.
        measured: (F + G + H, n) Their values, with NaN for a failure or a penalty.
        training_set: The outputs, with a failure label if any evaluation has failed.
        formulas: How the outputs follow from measurements; None if they are measured as they are.
        failed: (n,) The evaluations that failed, or returned a penalty.
        violation: (n,) pymoo's CV. Without noise, the largest among a design's replicates.
        as_given: Each design at the ambient values last given, and at the real fidelity.
        spans: (m,) How much each objective varied early in the run.
        found_noisy: The outputs whose replicates have shown noise that nobody declared.
        in_order: Whether the first rows stand for the outputs' usual sizes.
    """

    observations: Observations
    measured: Array
    training_set: TrainingSet
    formulas: Formulas | None
    failed: Array
    violation: Array
    as_given: AsGiven
    spans: Array
    found_noisy: list[str]
    in_order: bool

    @classmethod
    def of(
        cls,
        observations: Observations,
        given: Mapping[str, Any],
        recipe: Recipe,
        in_order: bool = True,
    ) -> Self:
        """Prepare these observations, at the `given` ambient values.

        The outputs' usual sizes are those of the first rows, since later ones crowd together.
        Unless the rows are `in_order`, those that lie farthest from any other stand in for them.
        """
        outputs, n_early = observations.outputs, early_count(observations.space)
        Y = np.where(np.isfinite(observations.values.T), observations.values.T, np.nan)
        is_penalty = penalties(observations, recipe.penalty)
        Y[is_penalty], has_penalty = np.nan, is_penalty.any(axis=0)
        violation = np.where(has_penalty, np.inf, observations.violation)
        found: list[str] = []
        if not outputs.noisy and len(pairs := replicates(observations, recipe.finds_noise)):
            found = noisy_names(Y, pairs, outputs) if recipe.finds_noise else []
            observations = observations.with_noise(UNKNOWN_NOISE) if found else observations
            violation = violation if found else _worst_of_replicates(violation, pairs)
        failed = have_failed(np.isnan(Y), observations.may_have_gaps, outputs) | has_penalty
        early = np.arange(len(violation)) if in_order else _loneliest_first(observations.U)
        spans = usual_spans(Y[outputs.objectives, early[:n_early]])
        readings = observations.measurements
        if observations.is_outdated.any():
            is_left_out = superseded(observations, n_early)
            natural = outputs.to_natural(Y.T)
            shifts = brought_up_to_date(natural, observations) - natural
            moved = Y + (shifts * outputs.directions).T
            Y, failed = np.where(is_left_out, np.nan, moved), failed & ~is_left_out
            if outputs.calculation:
                readings = brought_up_to_date(readings, observations)
        training_set = TrainingSet.of(observations, Y, failed, spans, early, n_early)
        formulas = None
        if recipe.uses_formulas and outputs.calculation:
            formulas = formulas_of(
                observations, readings, outputs.calculation, training_set, early[:n_early]
            )
        as_given = AsGiven.of(observations, given)
        sets = observations, Y, training_set, formulas
        data = cls(*sets, failed, violation, as_given, spans, found, in_order)
        may_break_rules = outputs.ruled and observations.space.scatter.any()
        return data._with_ruled_limits() if may_break_rules else data

    def _with_ruled_limits(self) -> Self:
        """Return the data with the limits that are kept as rules, which a part may break."""
        outputs, training_set = self.observations.outputs, self.training_set
        if not (self.formulas and outputs.calculation):
            return self
        formulas = self.formulas.limiting(outputs.ruled, outputs.calculation.natural)
        Y = formulas.measurements.Y[:, :, None]
        G = formulas.values(training_set.U, Y, self.observations.codes)[len(training_set.Y) :, :, 0]
        spans = np.append(formulas.spans, usual_spans(G))
        training_set = training_set.with_rows(outputs.ruled, G, [None] * len(G))
        return replace(self, training_set=training_set, formulas=replace(formulas, spans=spans))

    def loosened(self) -> Self:
        """Return the data with each equality's tolerance relative to its usual size.

        pymoo's tolerance is absolute. In large units it is finer than a model can aim.
        """
        outputs, training_set = self.observations.outputs, self.training_set
        G, H = (outputs.split(self.measured.T)[part] for part in "GH")
        sizes = np.nan_to_num(np.ma.median(np.ma.masked_invalid(np.abs(H[: self.n_early])), axis=0))
        tolerances = np.maximum(_RELATIVE_TOLERANCE * sizes, EQUALITY_TOLERANCE)
        violation = np.hstack([G, np.abs(H) - tolerances]).clip(0).sum(axis=1)
        return replace(
            self,
            training_set=replace(training_set, tolerances=tuple(tolerances.tolist())),
            violation=np.where(np.isfinite(self.violation), violation, np.inf),
        )

    @property
    def unsafe(self) -> Array:
        """(n,) The evaluations that failed, or broke a constraint that says only yes or no."""
        return self.failed | _refusals(self.measured, self.observations.outputs)

    @cached_property
    def has_scatter(self) -> bool:
        """Whether variables scatter, and so might break a limit or make a part fail."""
        can_break = self.training_set.outputs.having(Role.INEQUALITY, Role.FAILURE)
        return bool(self.observations.space.scatter.any() and can_break.any())

    @property
    def n_early(self) -> int:
        """How many of the first evaluations show the outputs' usual sizes."""
        return early_count(self.observations.space)

    @property
    def measurements(self) -> TrainingSet:
        """What the Gaussian processes are of: the formulas' inputs, or else the outputs."""
        return self.formulas.measurements if self.formulas else self.training_set

    @property
    def shows_a_direction(self) -> bool:
        """Whether a model could tell one point from another."""
        return self.training_set.can_be_modelled and not self.training_set.is_constant

    @property
    def needs_predictions(self) -> bool:
        """Whether designs are ranked by predictions, as under noise or other ambient values."""
        return self.observations.outputs.noisy or bool(self.as_given.is_moved.any())

    @cached_property
    def is_in_doubt(self) -> bool:
        """Whether a reading does not settle if its design holds."""
        return self.needs_predictions or self.has_scatter

    def holding(self, objectives: Sequence[int], row: int, by_slope: bool) -> Self:
        """Return the data with a constraint that these objectives are no worse than in that row."""
        training_set = self.training_set.with_limit(objectives, row, by_slope)
        formulas = self.formulas and self.formulas.holding(objectives, training_set.F[:, row])
        return replace(self, training_set=training_set, formulas=formulas)

    def of_constraints(self) -> Self:
        """Return the data with the transformed constraints as its objectives."""
        formulas = self.formulas and self.formulas.of_constraints(self.training_set.transform.warps)
        training_set = self.training_set.of_constraints(self.n_early)
        return replace(self, training_set=training_set, formulas=formulas)


def early_count(space: Space) -> int:
    """Return how many evaluations it takes to show the outputs' usual sizes in this space."""
    return min(max(2 * (space.n_free + 1), 10), 60)


def _loneliest_first(U: Array) -> Array:
    """Return the rows of U by falling distance from their nearest neighbour."""
    return np.lexsort((*U.T, -KDTree(U).query(U, 2)[0][:, 1].round(9)))


def _refusals(Y: Array, outputs: Outputs) -> Array:
    """Return which evaluations (n,) broke a constraint that has only ever had two values."""
    broken = np.zeros(Y.shape[1], dtype=bool)
    for g in outputs.split(Y.T)["G"].T:
        levels = np.unique(g[np.isfinite(g)])
        if len(levels) == 2 and levels[0] <= 0:
            broken |= g > 0
    return broken


def _worst_of_replicates(violation: Array, pairs: Array) -> Array:
    """Return the violations, with each design's readings sharing the largest that did not fail."""
    worst = np.zeros(len(violation))
    np.maximum.at(worst, pairs[:, 0], np.nan_to_num(violation[pairs], posinf=0).max(axis=1))
    worst[pairs[:, 1]] = worst[pairs[:, 0]]
    return np.maximum(violation, worst)
