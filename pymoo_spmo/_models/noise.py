"""Noise that is not even: outliers, or a level that varies across the box.

Both are read off a model's residuals. Without a sign of either, the model stays as it is.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from pymoo_spmo._models.training_set import TrainingSet
from pymoo_spmo._problem.aims import Role
from pymoo_spmo._problem.outputs import NOISELESS
from pymoo_spmo._support.values import Array

OUTLYING = 5.0  # deviations from the prediction, past which a value is left out
_FEWEST = 12  # values, before any is judged
_NEIGHBOURS = 16  # whose residuals give the noise at a point
_UNEVEN = 3.0  # ratio of their upper decile to their lower quartile; chance gives about 1.7
_OWN_SHARE = 0.3
_MEDIAN_SIZE = ndtri(0.75)  # of a standard normal


class NoisePattern(NamedTuple):
    """Which values (k, n) are outliers, and the factor (k, n) on each one's noise variance."""

    outliers: Array
    factors: Array


def nearest_rows(U: Array) -> Array:
    """Return the nearest neighbours (n, j) of each row of U, from itself outwards."""
    distances = cdist(U, U)
    np.fill_diagonal(distances, -1)  # ahead of its replicates
    return np.argsort(distances, axis=1)[:, :_NEIGHBOURS]


def suspects(training_set: TrainingSet, neighbours: Array) -> Array:
    """Return which values (k, n) are far from their neighbours' median.

    This needs no model, which an outlier could have bent to fit. A value that its nearest neighbour
    bears out is no suspect, since the two may lie in a narrow basin.
    """
    is_suspect = np.zeros(training_set.Z.shape, dtype=bool)
    nearer_half = neighbours[:, : _NEIGHBOURS // 2]
    for output in _noisy_outputs(training_set):
        z = training_set.Z[output]
        if np.isfinite(z).sum() >= _FEWEST:
            filled = np.where(np.isnan(z), np.nanmedian(z), z)
            sizes = np.abs(z - np.median(filled[nearer_half], axis=1))
            from_nearest = np.abs(z - filled[neighbours[:, 1]])
            limit = OUTLYING * np.nanquantile(sizes, 0.75)
            is_suspect[output] = (sizes > limit) & (from_nearest > limit)
    return is_suspect


def _noisy_outputs(training_set: TrainingSet) -> Array:
    outputs = training_set.outputs
    return np.flatnonzero((outputs.noise != NOISELESS) & ~outputs.having(Role.FAILURE))


def noise_pattern(
    training_set: TrainingSet, neighbours: Array, mean: Array, deviation: Array
) -> NoisePattern:
    """Return the noise's pattern, from a model's leave-one-out means and deviations (k, n)."""
    pattern = NoisePattern(np.zeros(mean.shape, dtype=bool), np.ones(mean.shape))
    if len(training_set.U) < _FEWEST:
        return pattern
    sizes = np.abs(training_set.Z - mean)
    for output in _noisy_outputs(training_set):
        size, declared = sizes[output], training_set.outputs.noise[output]
        overall = np.nanmedian(size) if np.isfinite(size).sum() >= _FEWEST else 0
        if not overall > 0:
            continue
        levels = np.median(np.where(np.isnan(size), overall, size)[neighbours], axis=1)
        low, high = np.quantile(levels, [0.25, 0.9])
        is_uneven = np.isnan(declared) and high > _UNEVEN * low > 0
        if is_uneven:
            # A lone point's neighbours may all lie in a quiet cluster, so its own error counts too.
            own = np.fmax(levels, size * _OWN_SHARE)
            pattern.factors[output] = np.clip(own / overall, 0.1, 100) ** 2
        # Outliers inflate the model's deviations, so those are scaled to fit the typical one.
        surprises = size / deviation[output]
        is_far_off = surprises > OUTLYING * np.nanmedian(surprises) / _MEDIAN_SIZE
        is_large = size > OUTLYING * np.fmax(levels / _MEDIAN_SIZE, declared)
        pattern.outliers[output] = is_far_off & is_large
    return pattern
