"""Spend one evaluation to tell undeclared noise from a merely rough function."""

from dataclasses import dataclass

import numpy as np

from pymoo_spmo._models.undeclared_noise import TOUCHING, first_own_row, is_unsettled
from pymoo_spmo._search.context import Context, step_of
from pymoo_spmo._search.protocol import Answer
from pymoo_spmo._search.settings import SearchSettings
from pymoo_spmo._support.pickling import exported_from

_CHECK_EVERY = 5  # evaluations
_STALLED = 1e-2  # a noisy run stalls on its luckiest point; a smooth one only once it has settled


@exported_from("pymoo_spmo.search")
@dataclass(frozen=True, kw_only=True)
class NoiseCheck(SearchSettings):
    """Evaluates next to the run's first point, once, if a noiseless problem seems to be noisy.

    The incumbent would not do, since it may sit on the very edge of a jump.
    """

    name: str = "noise check"

    def share(self, context: Context) -> float:
        step = step_of(context)
        training_set, n = step.training_set, len(step.observations)
        if context.state or training_set.outputs.noisy or not step.space.real.any():
            return 0.0
        if step.progress.is_idle:  # a lucky value makes a run idle too
            return 1.0
        is_due = n % _CHECK_EVERY <= len(step.pending) and step.progress.is_below(_STALLED)
        return float(is_due and is_unsettled(training_set))

    def propose(self, context: Context) -> Answer:
        step = step_of(context)
        row = first_own_row(step.assessment, step.since)
        if context.state or row is None:
            return None, context.state
        point = step.observations.U[row].clip(0, 1)
        direction = np.where(point < 0.5, 1, -1) * step.space.real
        return point + direction * TOUCHING / (2 * np.sqrt(len(point))), "done"
