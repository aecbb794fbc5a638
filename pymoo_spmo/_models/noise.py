"""Noise that is not as declared: wild values, a level that varies, or noise where there is none.

The first two are read off a model's residuals. Without a sign of either, the model stays as it is.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist, pdist
from scipy.special import ndtri

from pymoo_spmo._models.targets import Targets
from pymoo_spmo._objectives.front import usual_spans
from pymoo_spmo._objectives.outputs import NOISELESS, Role
from pymoo_spmo._support.arrays import Array

WILD = 5.0  # deviations from the prediction, past which a value is left out
_FEWEST = 12  # values, before any is judged
_NEIGHBOURS = 16  # whose residuals give the noise at a point
_UNEVEN = 3.0  # ratio of their upper decile to their lower quartile; chance gives about 1.7
_OWN_SHARE = 0.3
TOUCHING = 1e-7  # closer points differ only by noise
_STEEPEST = 1e3  # the largest relative slope that a smooth function is taken to have
_PAIRS, _MOST_ROWS = 10, 200  # that are compared, in the search for noise
_UNSETTLED = 0.4  # ratio of the differences at one distance and at four times that; smooth: 0.25
_NOTICEABLE = 1e-3  # of an objective's usual range: less noise does no harm
_ROUNDING = 1e-8  # of its size
_MEDIAN_SIZE = ndtri(0.75)  # of a standard normal


class NoisePattern(NamedTuple):
    wild: Array  # (k, n)
    factors: Array  # (k, n) of each value's noise variance

    @classmethod
    def plain(cls, shape: tuple[int, ...]) -> "NoisePattern":
        return cls(np.zeros(shape, dtype=bool), np.ones(shape))

    @property
    def is_plain(self) -> bool:
        return not self.wild.any() and bool((self.factors == 1).all())


def _neighbours(U: Array, count: int) -> Array:
    """(n, count) The rows nearest to each, from itself outwards."""
    distances = cdist(U, U)
    np.fill_diagonal(distances, -1)  # ahead of its replicates
    return np.argsort(distances, axis=1)[:, :count]


def suspects(targets: Targets) -> Array:
    """(k, n) The values far from their neighbours' median, which no model can have bent to fit.

    One that its nearest neighbour bears out is no suspect: the two may lie in a narrow basin.
    """
    is_suspect = np.zeros(targets.Z.shape, dtype=bool)
    neighbours = _neighbours(targets.U, _NEIGHBOURS // 2)
    for output in _noisy_outputs(targets):
        z = targets.Z[output]
        if np.isfinite(z).sum() >= _FEWEST:
            filled = np.where(np.isnan(z), np.nanmedian(z), z)
            sizes = np.abs(z - np.median(filled[neighbours], axis=1))
            from_nearest = np.abs(z - filled[neighbours[:, 1]])
            limit = WILD * np.nanquantile(sizes, 0.75)
            is_suspect[output] = (sizes > limit) & (from_nearest > limit)
    return is_suspect


def _noisy_outputs(targets: Targets) -> Array:
    outputs = targets.outputs
    return np.flatnonzero((outputs.noise != NOISELESS) & ~outputs.having(Role.FAILURE))


def noise_pattern(targets: Targets, mean: Array, deviation: Array) -> NoisePattern:
    """From a model's leave-one-out means and deviations (k, n)."""
    pattern = NoisePattern.plain(targets.Z.shape)
    if len(targets.U) < _FEWEST:
        return pattern
    sizes = np.abs(targets.Z - mean)
    neighbours = _neighbours(targets.U, _NEIGHBOURS)
    for output in _noisy_outputs(targets):
        size, declared = sizes[output], targets.outputs.noise[output]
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
        # Wild values inflate the model's deviations, so those are scaled to fit the typical one.
        surprises = size / deviation[output]
        is_far_off = surprises > WILD * np.nanmedian(surprises) / _MEDIAN_SIZE
        pattern.wild[output] = is_far_off & (size > WILD * np.fmax(levels / _MEDIAN_SIZE, declared))
    return pattern


def latest_complete(targets: Targets) -> tuple[Array, Array]:
    """U (n, d) and F (m, n) of the first and the latest rows that have every objective."""
    rows = np.flatnonzero(targets.complete)
    rows = np.union1d(rows[:_PAIRS], rows[-_MOST_ROWS:])
    return targets.U[rows], targets.F[:, rows]


def _pairs(U: Array) -> tuple[Array, Array, Array]:
    """From the closest pair on: its distance, and its two rows."""
    distances = pdist(U)
    order = np.argsort(distances)
    first, second = np.triu_indices(len(U), 1)
    return distances[order], first[order], second[order]


def _are_noticeable(differences: Array, F: Array) -> Array:
    first = F[:, :_PAIRS]
    rounding = _ROUNDING * np.abs(first).min(axis=1, initial=np.inf)
    return differences > np.maximum(_NOTICEABLE * usual_spans(first), rounding)[:, None]


def is_unsettled(U: Array, F: Array) -> bool:
    """Whether an objective differs nearly as much between the closest points as farther apart.

    That is so under noise, and also for a function that is rough on that scale.
    """
    distances, first, second = _pairs(U)
    if len(distances) < 2 * _PAIRS:
        return False
    start = min(int(np.searchsorted(distances, 4 * distances[_PAIRS])), len(distances) - _PAIRS)
    near, far = (
        np.median(np.abs(F[:, first[part]] - F[:, second[part]]), axis=1, keepdims=True)
        for part in (slice(_PAIRS), slice(start, start + _PAIRS))
    )
    return bool(np.any((near > _UNSETTLED * far) & _are_noticeable(near, F)))


def shows_noise(U: Array, F: Array) -> Array:
    """(m,) Whether each objective differs between points that all but coincide.

    One such pair may straddle a jump, unless it holds the first point, which lies nowhere special.
    """
    is_touching = pdist(U) < TOUCHING
    first, second = (rows[is_touching] for rows in np.triu_indices(len(U), 1))
    differences = np.abs(F[:, first] - F[:, second])
    heights = F[:, first] - F.min(axis=1, keepdims=True, initial=np.inf)
    differ = _are_noticeable(differences, F) & (differences > _STEEPEST * TOUCHING * heights)
    by_many = (len(first) >= _PAIRS / 2) & (differ.sum(axis=1) >= 0.8 * len(first))
    return by_many | differ[:, first == 0].any(axis=1)
