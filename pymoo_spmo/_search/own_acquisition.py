"""Maximise a user's function, which has no gradient and knows nothing of the constraints."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pymoo_spmo._search.box import Box
from pymoo_spmo._search.maximise import Effort, maximise
from pymoo_spmo._search.run_state import RunState
from pymoo_spmo._support.arrays import Array

EFFORT = Effort(n_uniform=128, n_nearby=128, n_restarts=3, n_evaluations=20)
_DIFFERENCE_STEP = 1e-6
_PENALTY = 100  # for one spread of a constraint's violation, in spreads of the function
_CAUTION = 0.5  # deviations of slack asked of a constraint, or half the points on its edge break it


class _OwnAcquisition:
    def __init__(self, run: RunState, function: Callable[[Array], Any]) -> None:
        self._run = run
        self._function = function
        self._spread: float | None = None  # of the first values, which cover the box

    def __call__(self, U: Array, n_samples: int | None = None) -> Array:
        values = np.asarray(self._function(U), dtype=float)
        if values.shape != (len(U),):
            raise ValueError(
                f"The function given to maximize must return a value for each of its {len(U)} "
                f"points, and not shape {values.shape}."
            )
        if self._spread is None:
            finite = values[np.isfinite(values)]
            self._spread = (np.std(finite) if len(finite) else 0.0) or 1.0
        return values / self._spread - _PENALTY * self._violation(U)

    def with_gradient(self, U: Array) -> tuple[Array, Array]:
        """By forward differences, which stay in the box."""
        c, d = U.shape
        steps = np.where(U + _DIFFERENCE_STEP <= 1, _DIFFERENCE_STEP, -_DIFFERENCE_STEP)
        moved = U[:, None, :] + steps[:, :, None] * np.eye(d)
        values = self(np.vstack([U, moved.reshape(c * d, d)]))
        return values[:c], (values[c:].reshape(c, d) - values[:c, None]) / steps

    def _violation(self, U: Array) -> Array | float:
        constraints = self._run.training_set.constraints
        if not len(constraints):
            return 0.0
        mean, deviation = self._run.surrogate.predict(U)
        slack = constraints.slack(mean) - _CAUTION * deviation[constraints.outputs]
        spreads = self._run.surrogate.spreads[constraints.outputs, None]
        return (np.maximum(-slack, 0) / spreads).sum(axis=0)


def maximise_function(run: RunState, function: Callable[[Array], Any], box: Box) -> Array | None:
    """The codes of the best new point."""
    lengthscales = np.ones((1, run.space.dim))
    return maximise(_OwnAcquisition(run, function), run.region, box, lengthscales, EFFORT)
