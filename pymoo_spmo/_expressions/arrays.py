"""The linear maps of an array: a slice, values between its samples, and its integral.

An array's axis has a number for each sample, such as a frequency. An empty axis stands for an array
whose length nobody has declared, and whose samples are numbered from 0.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.sparse import coo_array, eye_array

from pymoo_spmo._support.values import Array

Axis = tuple[float, ...]

ROUNDING = 1e-5  # of an axis's length: a point so little past its end is at the end
_SAME = 1e-9  # a smaller relative difference between two places on an axis is rounding error


@dataclass(frozen=True, eq=False)
class Affine:
    """The map from an array x, whose samples lie on its first axis, to matrix @ x + offset.

    Attributes:
        matrix: Returns the matrix for an array of so many samples. It is sparse, so that a NaN
            spoils only the results that need it.
        axis: The result's axis.
        offset: A number, or one for each sample of the result.
    """

    matrix: Callable[[int], Any]
    axis: Axis = ()
    offset: Array | float = 0.0

    def __call__(self, x: Any) -> Any:
        if np.ndim(x) == 0 and np.isnan(x):  # The evaluation has failed.
            return x
        x = np.atleast_1d(x)
        return (_product(self.matrix(len(x)), x).T + self.offset).T

    def pull_back(self, x: Array, by_result: Array) -> Array:
        """Return the gradient by x, from the gradient by the result."""
        return _product(self.matrix(len(x)).T, by_result)


def _product(matrix: Any, x: Array) -> Array:
    return np.reshape(matrix @ x.reshape(len(x), -1), (matrix.shape[0], *x.shape[1:]))


def _along(axis: Axis, build: Callable[[Array], Any]) -> Callable[[int], Any]:
    """Return an `Affine`'s matrix, given how to build it from an axis. Errors come early."""
    matrix = lru_cache(8)(lambda n: build(np.array(axis or range(n), dtype=float)).tocsr())
    if axis:
        matrix(len(axis))
    return matrix


@lru_cache(256)  # so that a graph holds a repeated slice once
def window(axis: Axis, low: float, high: float) -> Affine:
    """Return the map to the samples from `low` to `high` on the axis, both included."""

    def places(points: Array) -> Array:
        slack = _SAME * np.abs(points)
        is_inside = (low - slack <= points) & (points <= high + slack)
        if not is_inside.any():
            raise ValueError(f"has no sample from {low:g} to {high:g}: {_extent(points)}")
        return np.flatnonzero(is_inside)

    matrix = _along(axis, lambda points: eye_array(len(points), format="csr")[places(points)])
    return Affine(matrix, axis and tuple(axis[place] for place in places(np.array(axis))))


@lru_cache(256)
def value_at(axis: Axis, point: float) -> Affine:
    """Return the map to the one value at this point of the axis."""
    return Affine(_along(axis, lambda points: interpolation(points, np.array([point]))))


@lru_cache(256)
def trapezoids(axis: Axis) -> Affine:
    """Return the map to the area between each two neighbouring samples."""

    def build(points: Array) -> Any:
        ordered = eye_array(len(points), format="csr")[np.argsort(points, kind="stable")]
        return (ordered[1:] + ordered[:-1]) * (np.diff(np.sort(points)) / 2)[:, None]

    return Affine(_along(axis, build))


def residuals(axis: Axis, own: Axis, measured: Array, weights: Array) -> Affine:
    """Return the map to a curve's weighted residuals at data on an axis of its `own`.

    A NaN among the `measured` values is a gap, which has no residual.
    """
    known = np.flatnonzero(np.isfinite(measured))

    def build(points: Array) -> Any:
        if axis == own:  # The data may have several values at one point.
            return eye_array(len(points), format="csr")[known] * weights[known, None]
        return interpolation(points, np.array(own)[known]) * weights[known, None]

    return Affine(_along(axis, build), offset=-(measured * weights)[known])


def interpolation(axis: Array, points: Array) -> Any:
    """Return the sparse matrix that interpolates linearly from an axis to points within it."""
    order = np.argsort(axis, kind="stable")
    if len(outside := points[~covers(axis, points)]):
        raise ValueError(f"has no value at {outside[0]:g}: {_extent(axis)}")
    places = np.interp(points, axis[order], np.arange(len(axis)))
    places = np.where(np.abs(places - np.rint(places)) < _SAME, np.rint(places), places)
    ends, share = np.array([np.floor(places), np.ceil(places)], dtype=int), places % 1
    cells = np.tile(np.arange(len(points)), 2), order[ends.ravel()]
    return coo_array((np.append(1 - share, share), cells), shape=(len(points), len(axis)))


def covers(axis: Array, points: Array) -> Array:
    """Return which points lie between an axis's ends."""
    slack = ROUNDING * np.ptp(axis)
    return np.asarray((axis.min() - slack <= points) & (points <= axis.max() + slack))


def _extent(axis: Array) -> str:
    return f"its axis runs from {axis.min():g} to {axis.max():g}"
