"""The residuals of a run's matches, as one smooth function of the inputs near a design.

They all share one kernel, with a long lengthscale that is not fitted. So d + 1 points give the
slopes, as for a linear model, and each further point adds curvature.
"""

from collections.abc import Callable

import numpy as np

from pymoo_spmo import constants
from pymoo_spmo._models.dataset import Dataset
from pymoo_spmo._models.recipe import LARGEST_MODEL, thinned
from pymoo_spmo._models.transforms import InputWarp
from pymoo_spmo._support.values import Array

_SMOOTHING = (1e-11, 1e-5)  # without noise, against rounding; and with it, around a fitted plane


def residuals_near(data: Dataset, row: int, rates: Array) -> Callable[[Array], Array]:
    """Return a function from inputs (c, d) after `InputWarp.of` to residuals (c, r).

    Args:
        data: The evaluations of a problem whose m objectives are all matches.
        row: The evaluation near which it is to be exact.
        rates: (m,) Each match's residuals are scaled to have the norm rate * misfit.
    """
    from scipy.interpolate import RBFInterpolator  # only a fit needs it, and it is slow to import

    observations, calculation = data.observations, data.observations.outputs.calculation
    keys = [key for key, _ in calculation.matched.values()] if calculation else []
    W = InputWarp.of(observations.space).forward(observations.U)
    rows = np.flatnonzero(data.training_set.complete & ~observations.is_outdated)
    rows = rows[np.argsort(np.linalg.norm(W[rows] - W[row], axis=1), kind="stable")]
    rows = thinned(W, rows[:LARGEST_MODEL], constants.RESIDUAL_SEPARATION)
    is_noisy = observations.outputs.noisy
    rows = rows[: constants.RESIDUAL_POINTS * (W.shape[1] + 1) * (1 + is_noisy)]
    each = (np.array([observations.arrays[row][key] for row in rows]) for key in keys)
    residuals = np.hstack([R * rate / np.sqrt(R.shape[1]) for R, rate in zip(each, rates)])
    kernel = "multiquadric", 1 / constants.RESIDUAL_LENGTHSCALE, int(is_noisy)
    return RBFInterpolator(W[rows], residuals, None, _SMOOTHING[is_noisy], *kernel)
