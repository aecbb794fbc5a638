"""Reach a first feasible point, by the expected fall in the violation.

The probability of feasibility is a poor guide to a small region: it is negligible everywhere, and
largest wherever the model knows least.
"""

from dataclasses import dataclass, replace

import numpy as np

from pymoo_spmo._models.improvement import OutcomeConstraints
from pymoo_spmo._models.training_set import TrainingSet
from pymoo_spmo._models.transforms import OutcomeTransform
from pymoo_spmo._objectives.front import usual_spans
from pymoo_spmo._objectives.outputs import Outputs, Role
from pymoo_spmo._objectives.scalarisation import Distance, Scalarisation
from pymoo_spmo._search.coarse import TrendSearch
from pymoo_spmo._search.context import Context, step_of
from pymoo_spmo._search.maximise import Box
from pymoo_spmo._search.protocol import Answer
from pymoo_spmo._search.settings import SearchSettings
from pymoo_spmo._search.step import Step
from pymoo_spmo._search.trust_region import (
    CYCLE,
    LARGEST_RADIUS,
    SHRINK,
    LocalSearch,
    View,
    trust_region,
)
from pymoo_spmo._support.arrays import Array
from pymoo_spmo._support.pickling import exported_from

_PATIENCE = 10  # evaluations
_COARSE_SHARE = 0.6  # of the steps while it is stuck


@dataclass(frozen=True)
class _Violation:
    """Of a model's outputs: the signed distance to where every constraint holds."""

    constraints: OutcomeConstraints
    units: Array  # (l,)

    def value(self, Z: Array) -> Array:
        return Distance(one_sided=True).value(self._excess(Z))

    def gradient(self, Z: Array, value: Array) -> Array:
        by_excess = Distance(one_sided=True).gradient(self._excess(Z), value)
        gradient = np.zeros(Z.shape)
        rates = self.constraints.signs / self.units
        np.add.at(gradient, self.constraints.outputs, (by_excess.T * rates).T)
        return gradient

    def _excess(self, Z: Array) -> Array:
        return (-self.constraints.slack(Z).T / self.units).T


@exported_from("pymoo_spmo.search")
@dataclass(frozen=True, kw_only=True)
class Feasibility(SearchSettings):
    """Local models of the constraints, in a trust region around the least infeasible point.

    Where that gets stuck, most steps follow the constraints' trend in a large region instead.

    Attributes:
        infeasible_share: Its share of the steps until a point is feasible.
    """

    name: str = "feasibility"
    infeasible_share: float = 0.7

    def share(self, context: Context) -> float:
        step = step_of(context)
        applies = len(step.training_set.constraints) and not step.ranking.feasible.any()
        return self.infeasible_share if applies else 0.0

    def propose(self, context: Context) -> Answer:
        step = step_of(context)
        training_set, violation = _constraints_as_objectives(step)
        violations = violation.score(training_set.F) if violation.n_obj else np.array([])
        if not np.isfinite(violations).any():
            return None, context.state
        best = int(np.nanargmin(violations))
        view = View(training_set, violation)
        if _is_stuck(violations) and step.rng.random() < _COARSE_SHARE:
            centre = training_set.U[best].clip(0, 1)
            point, _ = TrendSearch().propose(step, centre, view, None, violations[best])
            return point, context.state
        box = self._region(step, violations, best)
        return LocalSearch().propose(step, box, view, context.state, violations[best])

    def _region(self, step: Step, violations: Array, best: int) -> Box:
        """Twice the stride that found the least violation, less for each miss since."""
        U = step.training_set.U
        misses = int(np.sum(step.observations.origins[best + 1 :] == self.name))
        earlier = np.flatnonzero(np.isfinite(violations[:best]))
        radius = LARGEST_RADIUS
        if len(earlier):
            stride = np.abs(U[best] - U[earlier[violations[earlier].argmin()]]).max()
            radius = min(2 * stride, LARGEST_RADIUS)
        return trust_region(step, U[best].clip(0, 1), radius * SHRINK ** (misses % CYCLE))


def _is_stuck(violations: Array) -> bool:
    """Whether the last evaluations have failed to halve the violation, as on a tooth or a step."""
    least = np.fmin.accumulate(violations)
    return len(least) > _PATIENCE and bool(least[-1] > least[-1 - _PATIENCE] / 2)


def _constraints_as_objectives(step: Step) -> tuple[TrainingSet, Scalarisation]:
    whole = step.training_set
    constraints = replace(
        whole.constraints, outputs=whole.constraints.outputs - whole.outputs.n_obj
    )
    Z = whole.Z[whole.outputs.constraints]
    outputs = [
        replace(o, role=Role.OBJECTIVE) for o in whole.outputs.each[whole.outputs.constraints]
    ]
    none = OutcomeConstraints(np.empty(0, dtype=int), np.empty(0), np.empty(0))
    spans = usual_spans(Z[:, : step.settings.n_early])
    training_set = TrainingSet(
        Outputs(tuple(outputs)), whole.U, Z, OutcomeTransform((None,) * len(Z)), none, spans
    )
    return training_set, Scalarisation.unscaled(
        _Violation(constraints, spans[constraints.outputs]), len(Z)
    )
