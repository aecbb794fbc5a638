"""Newton steps onto the equalities, from a design that keeps them only roughly.

The searches take an equality as kept within a tolerance that suits its size. The recommended design
must keep pymoo's, which is absolute.
"""

import numpy as np
from scipy.optimize import lsq_linear

from pymoo_spmo._problem.aims import Role
from pymoo_spmo._support.values import Array
from pymoo_spmo.search._context import Context, Proposal

RESTORE = "restore"
_EVERY, _MOST_STEPS = 5, 4  # evaluations between two restorations, and those that one may take
_STEP = 1e-4  # of an input, for a finite difference
_DAMPING = 1e-4  # makes the step the shortest one


def restoration(context: Context, n_left: float) -> Proposal | None:
    """Return the next Newton step from the incumbent, if one is due. `n_left` is the budget's."""
    observations, best = context.ranking.data.observations, context.ranking.best
    if not (context.ranking.holding[best] and context.real.any()) or len(context.pending):
        return None
    steps = best + np.flatnonzero(observations.origins[best:] == RESTORE)
    row, n = steps.max(initial=best), len(observations)
    is_under_way = len(steps) > 0 and row == n - 1
    is_due = is_under_way or n % _EVERY == 0 or n_left <= _MOST_STEPS
    if not (is_due and len(steps) < _MOST_STEPS and 0 < observations.violation[row] < np.inf):
        return None
    step = _newton_step(context, row, _slopes(context, row, steps[:-1].max(initial=best)))
    found = context.proposal_at(context.U[row] + step)
    return found and Proposal(found.codes, RESTORE)


def _slopes(context: Context, row: int, last: int) -> Array:
    """Return the outputs' slopes at this row in the real inputs, by the models.

    Along the step from the row `last` they are those observed, as in Broyden's method.
    """
    model, u, real = context.output_model, context.U[row].clip(0, 1), context.real
    measured, moves = model.data.measured, _STEP * np.eye(len(u))[real]
    Y = model.transform.inverse(model.predict(np.vstack([u + moves, u - moves]))[0])
    slopes = np.subtract(*np.hsplit(Y[: len(measured)], 2)) / (2 * _STEP)
    step = (context.U[row] - context.U[last])[real]
    surprises = np.nan_to_num(measured[:, row] - measured[:, last] - slopes @ step)
    return np.asarray(slopes + np.outer(surprises, step) / (step @ step or 1))


def _newton_step(context: Context, row: int, slopes: Array) -> Array:
    """Return the shortest step that zeroes the equalities and breaks no limit, to first order."""
    data, u, real = context.output_model.data, context.U[row].clip(0, 1), context.real
    outputs, values = data.observations.outputs, data.measured[:, row]
    sizes = np.linalg.norm(slopes, axis=1) + np.finfo(float).tiny
    is_equality, distances = outputs.having(Role.EQUALITY), values / sizes
    length = np.abs(distances[is_equality]).max() + distances[outputs.constraints].max().clip(0)
    is_near = outputs.having(Role.INEQUALITY) & (distances > -2 * length)
    wanted = np.where(is_equality, -distances, -distances.clip(0) - 0.1 * length)
    used = is_equality | is_near
    A = np.vstack([(slopes / sizes[:, None])[used], _DAMPING * np.eye(real.sum())])
    b, step = np.append(wanted[used], np.zeros(real.sum())), np.zeros(len(u))
    step[real] = lsq_linear(A, b, (-u[real], 1 - u[real]), method="bvls", tol=1e-14).x
    return step
