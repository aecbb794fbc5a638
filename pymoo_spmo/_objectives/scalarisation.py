"""Scalarisation: how one objective vector becomes one score, lower being better.

A metric sees residuals R = weights * (F - utopian) / scale, with the objectives on axis 0.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from pymoo_spmo._support.arrays import Array
from pymoo_spmo._support.checks import one_of, per_objective, real_array

AUGMENTATION = 0.05  # of the Tchebycheff metric; the paper gives none, and this is BoTorch's
_REWARD = 0.02  # for passing an estimated ideal value: enough to tell ties apart
_DIFFERENCE_STEP = 1e-6  # of the largest residual, for the gradient of a user's metric


class Metric(Protocol):
    def value(self, R: Array) -> Array:
        """(m, ...) -> (...)"""

    def gradient(self, R: Array, value: Array) -> Array:
        """(m, ...) -> (m, ...), given `value(R)`."""


def _sum_of_squares(R: Array) -> Array:
    return np.einsum("i...,i...->...", R, R)


def _norm(R: Array) -> Array:
    return np.sqrt(_sum_of_squares(R))


@dataclass(frozen=True, kw_only=True)
class _WorstResidual:
    """A metric that rests on the largest residual once every goal is beaten.

    Weights would then work backwards: a heavy objective's surplus counts for more, so it would be
    given less. Surpluses are therefore divided by the weights, as in Wierzbicki's achievement
    functions, and twice the weight asks for twice the surplus.
    """

    weights: tuple[float, ...] | None = None  # None if they are equal

    def for_weights(self, weights: Array) -> Self:
        return replace(self, weights=tuple(weights.tolist()) if np.ptp(weights) else None)

    def _worst(self, R: Array) -> Array:
        if self.weights is None:
            return R.max(axis=0)
        return self._reweighted(R)[0].max(axis=0)

    def _worst_gradient(self, R: Array) -> Array:
        reweighted, factors = (R, 1.0) if self.weights is None else self._reweighted(R)
        return (reweighted == reweighted.max(axis=0)) * factors

    def _reweighted(self, R: Array) -> tuple[Array, Array]:
        """The residuals, with -inf for an objective without weight, and the factor on each."""
        weights = np.reshape(np.array(self.weights), (-1, *[1] * (R.ndim - 1)))
        counts = weights > 0
        extremes = weights[counts].min() * weights.max()  # keeps the slopes in the weights' range
        factors = np.where(R < 0, extremes / np.where(counts, weights, 1) ** 2, 1.0)
        return np.where(counts, R * factors, -np.inf), factors


@dataclass(frozen=True)
class Distance(_WorstResidual):
    """Euclidean distance to the utopian point: the paper's g in its equation (1).

    With `one_sided`, beating the utopian point is no longer penalised: the score is the signed
    distance to the set of vectors that dominate it.
    """

    one_sided: bool = False

    def value(self, R: Array) -> Array:
        if not self.one_sided:
            return _norm(R)
        return _norm(np.maximum(R, 0)) + np.minimum(self._worst(R), 0)

    def gradient(self, R: Array, value: Array) -> Array:
        if not self.one_sided:
            return R / np.maximum(value, 1e-300)
        short_of_goals = Distance().gradient(np.maximum(R, 0), value)
        return np.where(value > 0, short_of_goals, self._worst_gradient(R))


@dataclass(frozen=True)
class Compromise:
    """The distance, for residuals in units of the front's estimated range.

    On a concave front the plain distance is least at a corner, where one objective is given up
    whole. So what a residual has beyond the `knee` counts again, `steepness` times. An estimated
    ideal value may also be passed, which earns a small reward.
    """

    knee: float = 0.5
    steepness: float = 6.0

    def for_weights(self, weights: Array) -> Self:
        """With the knee at the centre of a spherical front, but within limits.

        The point of a convex front that is nearest to the ideal rarely has a larger residual.
        """
        if len(weights) == 1:  # there is no corner to avoid
            return replace(self, steepness=0.0)
        return replace(self, knee=np.clip(len(weights) ** -0.5, 0.4, 0.5) * weights.max())

    def value(self, R: Array) -> Array:
        return self._norm(*self._parts(R)) + _REWARD * np.minimum(R, 0).sum(axis=0)

    def gradient(self, R: Array, value: Array) -> Array:
        above, beyond = self._parts(R)
        stretched = above + self.steepness * beyond
        return stretched / np.maximum(self._norm(above, beyond), 1e-300) + _REWARD * (R < 0)

    def _parts(self, R: Array) -> tuple[Array, Array]:
        """What each residual has above 0, and beyond the knee."""
        return np.maximum(R, 0), np.maximum(R - self.knee, 0)

    def _norm(self, above: Array, beyond: Array) -> Array:
        return np.sqrt(_sum_of_squares(above) + self.steepness * _sum_of_squares(beyond))


@dataclass(frozen=True)
class Tchebycheff(_WorstResidual):
    """The largest residual, augmented by their sum (Steuer and Choo, 1983)."""

    def value(self, R: Array) -> Array:
        return (self._worst(R) + AUGMENTATION * R.sum(axis=0)) / len(R)

    def gradient(self, R: Array, value: Array) -> Array:
        return (self._worst_gradient(R) + AUGMENTATION) / len(R)


class WeightedSum:
    def value(self, R: Array) -> Array:
        return R.sum(axis=0) / len(R)

    def gradient(self, R: Array, value: Array) -> Array:
        return np.full(R.shape, 1 / len(R))


@dataclass(frozen=True)
class UserMetric:
    """The user's function of residuals (..., m) -> (...), with an optional `gradient` method."""

    function: Callable[[Array], Array]

    def value(self, R: Array) -> Array:
        return real_array(self.function(np.moveaxis(R, 0, -1)))

    def gradient(self, R: Array, value: Array) -> Array:
        if hasattr(self.function, "gradient"):
            return np.moveaxis(np.array(self.function.gradient(np.moveaxis(R, 0, -1))), -1, 0)
        step = _DIFFERENCE_STEP * (np.abs(R).max(axis=0) + 1e-12)
        axes = np.eye(len(R)).reshape(len(R), len(R), *[1] * (R.ndim - 1))
        rises = [self.value(R + step * axis) - self.value(R - step * axis) for axis in axes]
        return np.array(rises) / (2 * step)


METRICS: dict[str, Metric] = {
    "distance": Distance(),
    "compromise": Compromise(),
    "tchebycheff": Tchebycheff(),
    "weighted_sum": WeightedSum(),
}


def get_metric(metric: Any, n_obj: int | None) -> Metric:
    """The metric that the option names. The user's own is tried on made-up residuals."""
    if not callable(metric):
        return METRICS[one_of("metric", metric, METRICS)]
    own = UserMetric(metric)
    if n_obj is not None:
        R = np.linspace(0.1, 1, n_obj * 6).reshape(n_obj, 2, 3)
        try:
            value = own.value(R)
            fits = value.shape == (2, 3) and own.gradient(R, value).shape == R.shape
        except Exception as error:
            raise ValueError(
                f"metric failed on residuals of shape (2, 3, {n_obj}): {error}"
            ) from error
        if not fits or not np.isfinite(value).all():
            raise ValueError(
                "metric must map residuals (..., n_obj) to finite scores (...), and "
                "its gradient, if any, to (..., n_obj). Reduce over axis=-1."
            )
    return own


def get_weights(weights: Any, n_obj: int | None) -> Array:
    """Weights with mean 1, so that equal ones leave the paper's distance as it is."""
    vector = per_objective("weights", 1 if weights is None else weights, n_obj, "non-negative")
    if not vector.any():
        raise ValueError("weights must not all be zero.")
    return vector / vector.mean()


@dataclass(frozen=True)
class Scalarisation:
    """Everything that turns objectives into a score. The arrays have shape (m,)."""

    utopian: Array
    scale: Array
    weights: Array
    metric: Metric

    @classmethod
    def unscaled(cls, metric: Metric, n_obj: int) -> Self:
        """For values that are residuals already."""
        return cls(np.zeros(n_obj), np.ones(n_obj), np.ones(n_obj), metric)

    @property
    def n_obj(self) -> int:
        return len(self.utopian)

    @cached_property
    def rates(self) -> Array:
        """(m,) The rise of each residual with its objective."""
        return self.weights / self.scale

    def residuals(self, F: Array) -> Array:
        """(m, ...) -> (m, ...)"""
        return ((F.T - self.utopian) * self.rates).T

    def score(self, F: Array) -> Array:
        """(m, ...) -> (...)"""
        return self.metric.value(self.residuals(F))


def as_option(metric: Metric) -> Any:
    """Undo `get_metric`."""
    if isinstance(metric, UserMetric):
        return metric.function
    return next(name for name, named in METRICS.items() if type(named) is type(metric))
