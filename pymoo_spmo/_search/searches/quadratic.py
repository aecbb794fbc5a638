"""A Newton step on a full quadratic model of the score, fitted to the best points.

The best points lie along a valley, however narrow and however turned. In coordinates that whiten
them the valley is round, so the step does not depend on the variables' axes. The model is that of
Hansen, "A global surrogate assisted CMA-ES" (2019).

Z: (n, r) the points less the incumbent, in those coordinates
"""

from dataclasses import dataclass

import numpy as np

from pymoo_spmo._search.context import Context
from pymoo_spmo._search.protocol import Answer
from pymoo_spmo._search.searches.settings import SearchSettings
from pymoo_spmo._support.arrays import Array
from pymoo_spmo._support.pickling import exported_from

MOST_INPUTS = 16  # a quadratic has (d + 1)(d + 2) / 2 coefficients
SPARE = 1.3  # points for each coefficient
_RIDGE = 1e-9
_THIN = 1e-7  # a direction in which the points spread less, relative to the widest, is left out
_DAMPINGS = np.append(0, np.logspace(-6, 3, 46))


@exported_from("pymoo_spmo.search")
@dataclass(frozen=True, kw_only=True)
class Quadratic(SearchSettings):
    """Follows narrow valleys at any angle, and finds the last digits of a smooth optimum.

    Attributes:
        reach: Its steps go up to this many times the spread of the points that it fits.
    """

    name: str = "quadratic"
    reach: float = 3.0

    def share(self, context: Context) -> float | None:
        return None if _rows(context) is not None else 0.0

    def propose(self, context: Context) -> Answer:
        if (rows := _rows(context)) is None:
            return None, None
        centre, smooth = context.incumbent, context.smooth
        X = (context.U[rows] - centre)[:, smooth]
        Z, spreads, axes = np.linalg.svd(X, full_matrices=False)
        kept = spreads > _THIN * spreads[0]
        if not kept.any():  # the points coincide
            return None, None
        Z, to_inputs = Z[:, kept], spreads[kept, None] * axes[kept]
        gradient, hessian = _fit(Z, context.scores[rows] - context.scores[rows[0]])
        radius = np.sqrt(kept.sum() / len(rows)) * self.reach ** context.rng.uniform(-1, 1)
        U = np.tile(centre, (3, 1))
        U[:, smooth] += np.outer([1, 0.5, 0.1], _damped_step(gradient, hessian, radius) @ to_inputs)
        return context.first_promising(U.clip(0, 1)), None


def _rows(context: Context) -> Array | None:
    """The best feasible rows that share the incumbent's discrete values; None if too few."""
    order, smooth = context.order, context.smooth
    d = int(smooth.sum())
    if context.noisy or not 0 < d <= MOST_INPUTS:
        return None
    is_alike = (context.U[:, ~smooth] == context.incumbent[~smooth]).all(axis=1)
    rows = order[(np.isfinite(context.scores + context.F.sum(axis=1)) & is_alike)[order]]
    size = (d + 1) * (d + 2) // 2
    return rows[: int(SPARE * size) + 1] if len(rows) > size else None


def _fit(Z: Array, y: Array) -> tuple[Array, Array]:
    """The gradient and the Hessian at the incumbent. The better points count for more."""
    first, second = np.triu_indices(Z.shape[1])
    weights = np.linspace(10, 1, len(y))
    features = np.column_stack([np.ones(len(Z)), Z, Z[:, first] * Z[:, second]]) * weights[:, None]
    gram = features.T @ features
    ridge = np.where(gram.diagonal() > 0, _RIDGE * gram.diagonal(), 1)  # a product may be all zeros
    solved = np.linalg.solve(gram + np.diag(ridge), features.T @ (weights * y))
    _, gradient, upper = np.split(solved, [1, 1 + Z.shape[1]])
    hessian = np.zeros((len(gradient), len(gradient)))
    hessian[first, second] = upper
    return gradient, hessian + hessian.T


def _damped_step(gradient: Array, hessian: Array, radius: float) -> Array:
    """Levenberg and Marquardt's, with the least damping that keeps it within the radius."""
    curvatures, directions = np.linalg.eigh(hessian)
    slopes = gradient @ directions
    unit = np.abs(curvatures).max() + np.abs(slopes).max() / radius + 1e-300
    dampings = max(-curvatures[0], 0) + unit * (_DAMPINGS + 1e-12)
    steps = -slopes / (curvatures + dampings[:, None])
    return directions @ steps[np.argmax(np.linalg.norm(steps, axis=1) <= radius)]
