"""Gauss-Newton steps towards measured curves, and the first points that give them their slopes.

As in derivative-free least squares (Cartis, Fiala, Marteau and Roberts, 2019), each residual is
interpolated, and the sum of their squares is minimised in a trust region. Here one smooth kernel
serves all residuals, so earlier points add curvature to the slopes.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from pymoo_spmo import constants
from pymoo_spmo._models.residuals import residuals_near
from pymoo_spmo._models.transforms import InputWarp
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.pickling import exported_from
from pymoo_spmo._support.values import Array
from pymoo_spmo.search._context import Context
from pymoo_spmo.search._protocol import Answer, SearchSettings

_STRIDES = np.array([[1], [0.5], [0.25]])  # of a step; the first that seems feasible counts
_ITERATIONS = 15
_SHORTEST = 1e-7  # a shorter step is none


@exported_from("pymoo_spmo.search")
@dataclass(frozen=True, kw_only=True)
class GaussNewton(SearchSettings):
    """Where all objectives are a `Match`, steps to the best fit of the interpolated curves."""

    name: str = "fit"

    def share(self, context: Context) -> float:
        """Return a share that fades with each of its steps since the last gain, or else 0."""
        if not _applies(context):
            return 0.0
        gains, origins, _ = context.progress
        is_gain = np.append(gains > constants.FIT_GAIN * context.scores.min(), True)
        n_fruitless = np.sum(origins[: is_gain.argmax()] == self.name)
        return float(constants.SHRINK ** max(n_fruitless - constants.FIT_PATIENCE, 0))

    def propose(self, context: Context) -> Answer:
        """Return the point, unless one like it is pending."""
        if not _applies(context):
            return None, None
        ranking, warp = context.ranking, InputWarp.of(context.region.space)
        centre, moves = warp.forward(context.incumbent), np.eye(len(context.smooth))[_free(context)]
        model = residuals_near(ranking.data, ranking.best, ranking.scalarisation.rates)
        missed = context.U[ranking.best + 1 :][context.origins[ranking.best + 1 :] == self.name]
        reach = np.abs(warp.forward(missed[-1]) - centre).max() if len(missed) else np.inf
        radius, start = np.clip(constants.SHRINK * reach, *constants.FIT_RADII), moves @ centre

        def residuals(x: Array) -> Array:
            return np.asarray(model((centre + (x - start) @ moves)[None])[0])

        bounds = np.clip([start - radius, start + radius], 0, 1)
        end = least_squares(residuals, start.clip(0, 1), "3-point", bounds, max_nfev=_ITERATIONS).x
        step, length = (end - start) @ moves, np.abs(end - start).max()
        gaps = np.abs(warp.forward(context.pending) - centre - step).max(axis=1, initial=0)
        if length < _SHORTEST or (gaps < length).any():
            return None, None
        return context.first_promising(warp.inverse(centre + _STRIDES * step)), None


def _applies(context: Context) -> bool:
    """Return whether the run is a fit without noise, with a feasible point and a smooth input."""
    if not context.ranking.stated.is_fit or context.noisy:
        return False
    return bool(_free(context).any() and np.isfinite(context.scores).any())


def _free(context: Context) -> Array:
    """Return which inputs (d,) a step may move: the smooth ones that have no given value."""
    space, pins = context.region.space, context.region.pins
    return context.smooth & (pins is None or np.isnan(pins)[space.owners])


def star(space: Space, entropy: int, start: Array | None) -> Array:
    """Return the codes of a start, random by default, and of a short step along each input."""
    warp, rng = InputWarp.of(space), np.random.default_rng(entropy)
    centre = rng.random(space.dim) if start is None else warp.forward(space.encode(start[None]))[0]
    centre, steps = centre.clip(0, 1), constants.FIRST_STRIDE * rng.choice([-1, 1], space.dim)
    steps = np.where(np.abs(centre + steps - 0.5) <= 0.5, steps, -steps)  # they stay in the box
    return space.decode(warp.inverse(centre + np.vstack([np.zeros(space.dim), np.diag(steps)])))
