"""Improve a point under smooth constraints, such as a model's predictions, by SLSQP."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from pymoo_spmo._space.region import FeasibleRegion
from pymoo_spmo._support.arrays import Array

_DIFFERENCE_STEP = 1e-5  # smaller ones would see the rounding in an ill-conditioned model
_INSIDE = 1e-5  # the margin that a climb aims for, so that its end is not just outside


@dataclass(frozen=True)
class Climb:
    """Beside the inputs it moves a shortfall of at least 0, with which margins can be bought.

    Attributes:
        judge: From inputs (c, d) and shortfalls (c,) to the costs (c,) that are to be least, and
            the margins (.., c) that must not be negative.
        inputs: Those that may move, from the most telling on.
        n_inputs: The most that do.
    """

    region: FeasibleRegion
    judge: Callable[[Array, Array], tuple[Array, Array]]
    inputs: Array
    n_inputs: int
    n_iterations: int

    def from_point(self, codes: Array, hold_steps: bool = False) -> Array:
        """No or one allowed point. Steps are first taken as smooth, and then rounded and held."""
        space = self.region.space
        U = space.encode(codes[None])
        stages = [space.real] if hold_steps or space.is_continuous else [space.smooth, space.real]
        for movable in stages:
            is_free = movable & self.region.free_inputs(U)[0]
            inputs = self.inputs[is_free[self.inputs]][: self.n_inputs]
            codes = self.region.allowed_near(self._end(U[0], inputs)[None])
            if not len(codes):
                break
            U = space.encode(codes)
        return codes

    def _end(self, u: Array, inputs: Array) -> Array:
        if not len(inputs):
            return u

        def everything(V: Array) -> Array:
            U = np.tile(u, (len(V), 1))
            U[:, inputs] = V[:, :-1]
            costs, margins = self.judge(U, V[:, -1])
            return np.vstack([costs, margins - _INSIDE, -self.region.edges_at(U).T])

        differences = _Differences(everything)
        last = -self.region.space.rules.counts["H"] or None
        parts = {"ineq": slice(1, last)} | ({"eq": slice(last, None)} if last else {})
        found = minimize(
            lambda v: (differences.value(v)[0], differences.jacobian(v)[0]),
            np.append(u[inputs].clip(0, 1), 0),
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * len(inputs) + [(0, None)],
            constraints=[differences.constraint(kind, part) for kind, part in parts.items()],
            options={"maxiter": self.n_iterations, "ftol": 1e-6},
        )
        end = u.copy()
        end[inputs] = np.nan_to_num(found.x[:-1]).clip(0, 1)
        return end


class _Differences:
    """A batched function's value and Jacobian at a point, from one call."""

    def __init__(self, function: Callable[[Array], Array]) -> None:
        self._function = function
        self._last: tuple[bytes, Array, Array] | None = None

    def value(self, v: Array) -> Array:
        return self._at(v)[1]

    def jacobian(self, v: Array) -> Array:
        return self._at(v)[2]

    def constraint(self, kind: str, part: slice) -> dict[str, object]:
        return {
            "type": kind,
            "fun": lambda v: self.value(v)[part],
            "jac": lambda v: self.jacobian(v)[part],
        }

    def _at(self, v: Array) -> tuple[bytes, Array, Array]:
        if self._last is None or self._last[0] != v.tobytes():
            steps = np.where(v + _DIFFERENCE_STEP <= 1, _DIFFERENCE_STEP, -_DIFFERENCE_STEP)
            values = np.nan_to_num(self._function(np.vstack([v, v + np.diag(steps)])))
            self._last = (v.tobytes(), values[:, 0].copy(), (values[:, 1:] - values[:, :1]) / steps)
        return self._last
