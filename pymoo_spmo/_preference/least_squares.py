"""The scales under which the distance to a misfit of 0 is that of weighted least squares."""

from collections.abc import Sequence

import numpy as np

from pymoo_spmo._problem.aims import Output
from pymoo_spmo._support.values import Array

_FINEST = 1e-4  # of the data's spread: the least sigma to estimate, or one exact fit would rule


def least_squares_scale(matches: Sequence[Output], scale: Array, F: Array) -> Array:
    """Return the scale (m,) of these matches, with each NaN filled in.

    The squared score is then chi-square over the number of values. An unknown sigma is the misfit
    of the likeliest of the evaluations F (n, m), so that one also has the best score.
    """
    data = [match.data for match in matches if match.data]
    counts = np.array([each.count for each in data])
    widths = np.sqrt(counts.sum() / counts)
    sigmas = np.where(np.isnan(scale), [each.sigma for each in data], scale / widths)
    floors = [_FINEST * (np.nanstd(each.measured) or 1) for each in data]
    misfits = np.hypot(F if len(F) else np.zeros((1, len(data))), floors)
    costs = np.where(np.isnan(sigmas), np.log(misfits), (misfits / sigmas) ** 2 / 2)
    return np.where(np.isnan(sigmas), misfits[np.argmin(costs @ counts)], sigmas) * widths
