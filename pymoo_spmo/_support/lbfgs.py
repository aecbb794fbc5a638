"""Several independent L-BFGS-B runs in lockstep, so that they share each batched evaluation.

SciPy offers that only through its private `setulb`. This module is the one place that touches
it, checks it on a known problem first, and otherwise runs the public optimiser start by start.
"""

import contextlib
import functools
from collections.abc import Callable

import numpy as np
import scipy.optimize

from pymoo_spmo._support.arrays import Array

# (points (r, d), which starts they belong to (r,)) -> values (r,), gradients (r, d)
Batched = Callable[[Array, Array], tuple[Array, Array]]

_MEMORY = 10
_LINE_SEARCH = 20
_GRADIENT_TOLERANCE = 1e-12
_NEW_ITERATE, _EVALUATE = 1, 3  # setulb's task codes


def minimise_each(
    function: Batched,
    starts: Array,
    lower: Array,
    upper: Array,
    *,
    units: Array,
    first_step: Array,
    n_evaluations: int,
    tolerance: float = 1e-7,
) -> tuple[Array, Array]:
    """The best point seen from each start, and its value (inf if none was finite).

    The bounds have shape (d,) or (r, d). L-BFGS-B's first step is as long as the gradient, which
    wastes a small budget on backtracking. So each run measures its coordinates in `units` (d,),
    stretched to make that step `first_step` (r,) units long.
    """
    everyone = np.arange(len(starts))
    values, gradients = function(starts, everyone)
    lower, upper = lower + 0 * starts, upper + 0 * starts
    free = np.where(gradients > 0, starts > lower, starts < upper)
    slope = np.linalg.norm(gradients * units * free, axis=1)
    usable = np.isfinite(values) & np.isfinite(slope) & (slope > 0)
    best, best_values = starts.copy(), np.where(np.isfinite(values), values, np.inf)
    stretch = np.sqrt(first_step / np.where(usable, slope, 1.0))[:, None] * units

    frames = np.array([starts, stretch, lower, upper])

    def stretched(Y: Array, rows: Array) -> tuple[Array, Array]:
        origin, unit, least, most = frames.take(rows, axis=1)
        X = np.minimum(np.maximum(origin + Y * unit, least), most)
        f, g = function(X, rows)
        is_sound = np.isfinite(f + g.sum(axis=1))
        for place, row in enumerate(rows.tolist()):  # too few for array operations to pay
            if not is_sound[place]:  # a wall, so that the line search steps back
                f[place], g[place] = values[row] + 1e3, 0.0
            elif f[place] < best_values[row]:
                best[row], best_values[row] = X[place], f[place]
        return f, g * unit

    driver = _in_lockstep if _lockstep_works() else _one_by_one
    box = (lower - starts) / stretch, (upper - starts) / stretch
    driver(
        stretched, everyone[usable], (values, gradients * stretch), box, n_evaluations, tolerance
    )
    return best, best_values


def _in_lockstep(
    function: Batched,
    rows: Array,
    at_zero: tuple[Array, Array],
    box: tuple[Array, Array],
    n_evaluations: int,
    tolerance: float,
) -> None:
    from scipy.optimize._lbfgsb import setulb

    values, gradients = at_zero[0].copy(), at_zero[1].copy()
    Y = np.zeros_like(gradients)
    d = Y.shape[1]
    boxed = np.full(d, 2, np.int32)
    factr = tolerance / np.finfo(float).eps
    workspace = 2 * _MEMORY * d + 5 * d + 11 * _MEMORY**2 + 8 * _MEMORY

    def stepper(i: int) -> Callable[[], bool]:
        task, line_task, flags, counters, indices = (
            np.zeros(size, np.int32) for size in (2, 2, 4, 44, 3 * d)
        )
        head = (_MEMORY, Y[i], box[0][i].copy(), box[1][i].copy(), boxed)
        tail = (
            gradients[i],
            factr,
            _GRADIENT_TOLERANCE,
            np.zeros(workspace),
            indices,
            task,
            flags,
            counters,
            np.zeros(29),
            _LINE_SEARCH,
            line_task,
        )

        def wants_more() -> bool:
            setulb(*head, values[i], *tail)
            while task[0] == _NEW_ITERATE:
                setulb(*head, values[i], *tail)
            return bool(task[0] == _EVALUATE)

        wants_more()  # its first request is for the start, which is known
        return wants_more

    steppers = {i: stepper(i) for i in rows.tolist()}
    for _ in range(n_evaluations - 1):
        rows = np.array([i for i in rows.tolist() if steppers[i]()])
        if not len(rows):
            break
        values[rows], gradients[rows] = function(Y.take(rows, axis=0), rows)


def _one_by_one(
    function: Batched,
    rows: Array,
    at_zero: tuple[Array, Array],
    box: tuple[Array, Array],
    n_evaluations: int,
    tolerance: float,
) -> None:
    def single(y: Array, row: int) -> tuple[float, Array]:
        f, g = function(y[None], np.array([row]))
        return f[0], g[0]

    options = {"maxfun": n_evaluations - 1, "ftol": tolerance, "gtol": _GRADIENT_TOLERANCE}
    for i in rows:
        bounds = scipy.optimize.Bounds(box[0][i], box[1][i])
        scipy.optimize.minimize(
            single, np.zeros_like(box[0][i]), (i,), "L-BFGS-B", True, bounds=bounds, options=options
        )


@functools.cache
def _lockstep_works() -> bool:
    seen = []

    def bowl(Y: Array, rows: Array) -> tuple[Array, Array]:
        seen.append(Y[0].copy())
        return np.sum((Y - [0.5, 2]) ** 2, axis=1), 2 * (Y - [0.5, 2])

    row, ones = np.arange(1), np.ones((1, 2))
    with contextlib.suppress(Exception):  # a SciPy whose private interface has changed
        _in_lockstep(bowl, row, bowl(0 * ones, row), (-ones, ones), 10, 1e-12)
    return bool(np.allclose(seen[-1], [0.5, 1]))
