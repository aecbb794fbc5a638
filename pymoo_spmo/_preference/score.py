"""The score g, which turns an objective vector into one number, lower being better.

A metric sees residuals R = weights * (F - utopian) / scale, with the objectives on axis 0. The
utopian point and the scale are given, declared by the problem, or estimated.
"""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
from pymoo.core.decomposition import Decomposition
from pymoo.problems.many import dtlz

from pymoo_spmo._problem.outputs import Outputs, in_order
from pymoo_spmo._support.values import (
    Array,
    given_or_declared,
    is_number,
    one_of,
    per_objective,
    real_array,
)

AUGMENTATION = 0.05  # of the Tchebycheff metric; the paper gives none, and this is BoTorch's
REWARD = 0.02  # for passing an estimated ideal value: enough to tell ties apart
_DIFFERENCE_STEP = 1e-6  # of the largest residual, for the gradient of a user's metric


class Metric(Protocol):
    """A function from residuals to a score, with its gradient."""

    def value(self, R: Array) -> Array:
        """Return the scores (...) of the residuals R (m, ...)."""

    def gradient(self, R: Array, value: Array) -> Array:
        """Return the scores' gradient (m, ...) by R, given `value(R)`."""


def _sum_of_squares(R: Array) -> Array:
    return np.einsum("i...,i...->...", R, R)


def _norm(R: Array) -> Array:
    return np.sqrt(np.einsum("i...,i...->...", R, R))


@dataclass(frozen=True, kw_only=True)
class _WorstResidual:
    """A metric that rests on the largest residual once every goal is beaten.

    Weights would then work backwards: a heavy objective's surplus counts for more, so it would be
    given less. Surpluses are therefore divided by the weights, as in Wierzbicki's achievement
    functions, and twice the weight asks for twice the surplus.
    """

    weights: tuple[float, ...] | None = None  # None if they are equal

    def for_weights(self, weights: Array) -> Self:
        """Return the metric for residuals that carry these weights."""
        return replace(self, weights=tuple(weights.tolist()) if np.ptp(weights) else None)

    def _worst(self, R: Array) -> Array:
        if self.weights is None:
            return R.max(axis=0)
        return self._reweighted(R)[0].max(axis=0)

    def _worst_gradient(self, R: Array) -> Array:
        reweighted, factors = (R, 1.0) if self.weights is None else self._reweighted(R)
        return (reweighted == reweighted.max(axis=0)) * factors

    def _reweighted(self, R: Array) -> tuple[Array, Array]:
        """Return the residuals, with -inf for an objective without weight, and their factors."""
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
class Compromise(_WorstResidual):
    """The distance, for residuals in units of a range.

    On a concave front the plain distance is least at a corner, where one objective is given up
    whole. So what a residual has beyond the `knee` counts again, `steepness` times. Passing an
    estimated ideal value earns a small reward. If the whole utopian point `is_given`, passing it
    counts as in the one-sided distance.
    """

    knee: float = 0.5
    steepness: float = 6.0
    is_given: bool = False

    def for_weights(self, weights: Array) -> Self:
        """Return the metric with its knee at the centre of a spherical front, within limits.

        The point of a convex front that is nearest to the ideal point rarely has a larger residual.
        """
        if len(weights) == 1:  # there is no corner to avoid
            return replace(self, steepness=0.0)
        knee = np.clip(len(weights) ** -0.5, 0.4, 0.5) * weights.max()
        return replace(super().for_weights(weights), knee=knee)

    def value(self, R: Array) -> Array:
        if self.is_given:
            return self._norm(*self._parts(R)) + np.minimum(self._worst(R), 0)
        return self._norm(*self._parts(R)) + REWARD * np.minimum(R, 0).sum(axis=0)

    def gradient(self, R: Array, value: Array) -> Array:
        above, beyond = self._parts(R)
        slopes = (above + self.steepness * beyond) / np.maximum(self._norm(above, beyond), 1e-300)
        if self.is_given:
            return np.where(value > 0, slopes, self._worst_gradient(R))
        return slopes + REWARD * (R < 0)

    def _parts(self, R: Array) -> tuple[Array, Array]:
        """Return what each residual has above 0, and what it has beyond the knee."""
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
    """The mean of the residuals."""

    def value(self, R: Array) -> Array:
        return R.sum(axis=0) / len(R)

    def gradient(self, R: Array, value: Array) -> Array:
        return np.full(R.shape, 1 / len(R))


@dataclass(frozen=True)
class UserMetric:
    """The user's function of residuals (..., m) -> (...), with an optional `gradient` method.

    It may be one of pymoo's decompositions. That gets equal weights, since the residuals have ours.
    """

    function: Callable[[Array], Array]

    def value(self, R: Array) -> Array:
        R = np.moveaxis(R, 0, -1)
        if isinstance(self.function, Decomposition):  # `do` writes to its object, so a copy does it
            rows, equal = R.reshape(-1, R.shape[-1]), np.ones(R.shape[-1])
            return copy.copy(self.function).do(rows, equal, "many_to_one").reshape(R.shape[:-1])
        return real_array(self.function(R))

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
    """Return the metric that the option names. The user's own is tried on made-up residuals."""
    if not callable(metric):
        return METRICS[one_of("metric", metric, METRICS)]
    if isinstance(metric, type):
        raise ValueError(f"metric must be an object, not a class: write {metric.__name__}().")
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
    """Return the weights with a mean of 1, so that equal ones give the paper's distance."""
    vector = per_objective("weights", 1 if weights is None else weights, n_obj, "non-negative")
    if not vector.any():
        raise ValueError("weights must not all be zero.")
    return vector / vector.mean()


@dataclass(frozen=True)
class Scalarisation:
    """Everything that turns m objectives into a score. The arrays have shape (m,)."""

    utopian: Array
    scale: Array
    weights: Array
    metric: Metric

    @classmethod
    def unscaled(cls, metric: Metric, n_obj: int) -> Self:
        """Return the score of values that are residuals already."""
        return cls(np.zeros(n_obj), np.ones(n_obj), np.ones(n_obj), metric)

    @property
    def n_obj(self) -> int:
        """The number of objectives."""
        return len(self.utopian)

    @cached_property
    def rates(self) -> Array:
        """(m,) How fast each residual rises with its objective."""
        return self.weights / self.scale

    def residuals(self, F: Array) -> Array:
        """Return the weighted, scaled residuals (m, ...) of the objectives F (m, ...)."""
        return ((F.T - self.utopian) * self.rates).T

    def score(self, F: Array) -> Array:
        """Return the scores (...) of the objectives F (m, ...)."""
        return self.metric.value(self.residuals(F))


def as_option(metric: Metric) -> Any:
    """Return the value of the option `metric` that gives this metric."""
    if isinstance(metric, UserMetric):
        return metric.function
    return next(name for name, named in METRICS.items() if type(named) is type(metric))


# The paper puts the utopian point of these at 0. A subclass may have moved its objectives.
_ZERO_UTOPIAN = (
    dtlz.DTLZ1, dtlz.DTLZ2, dtlz.DTLZ3, dtlz.DTLZ4, dtlz.DTLZ5, dtlz.DTLZ6, dtlz.DTLZ7,
    dtlz.InvertedDTLZ1, dtlz.ConvexDTLZ2, dtlz.ConvexDTLZ4,
)  # fmt: skip


def _vector(name: str, value: Any, n_obj: int | None, sign: str) -> Array:
    """Return an option's value for each objective, with NaN where it is to be estimated."""
    if isinstance(value, str):
        if value != "estimate":
            raise ValueError(
                f"{name} must be a number, one per objective or 'estimate', not {value!r}."
            )
        return np.full(n_obj or 1, np.nan)
    if not isinstance(value, list | tuple) or not any(part is None for part in value):
        return per_objective(name, value, n_obj, sign)
    known = per_objective(name, [1 if part is None else part for part in value], n_obj, sign)
    return np.where([part is None for part in value], np.nan, known)


def _merged(name: str, option: Any, problem: Any) -> Any:
    """Return the option, with a dict of natural values turned into a list that is signed as F is.

    The objectives that a dict lacks take the problem's own values.
    """
    if not isinstance(option, Mapping):
        return option
    if problem is None:
        return list(option.values()) or None
    declared = given_or_declared(name, None, problem)[1]
    outputs = Outputs.of(problem)
    signs = dict(zip(outputs.names[: problem.n_obj], outputs.directions.tolist()))
    flipped = {key for key in option if name == "utopian" and signs.get(key) == -1}
    signed = {k: -v if k in flipped and is_number(v) else v for k, v in option.items()}
    return in_order(name, signed, problem, None if isinstance(declared, str) else declared)


def _are_goals(utopian: Any, problem: Any) -> bool:
    """Return whether the utopian values are hopes, which it is good to beat, and not bounds."""
    utopian = given_or_declared("utopian", utopian, problem)[1]
    is_partial = isinstance(utopian, list | tuple) and any(part is None for part in utopian)
    is_named = problem is not None and Outputs.of(problem).named
    return is_partial or is_named or isinstance(utopian, Mapping)


def _references(utopian: Any, scale: Any, problem: Any) -> tuple[Array, Array, bool]:
    """Return the utopian point and the scale, NaN where estimated, and whether 1 is assumed."""
    n_obj = getattr(problem, "n_obj", None)
    name, value = given_or_declared("utopian", _merged("utopian", utopian, problem), problem)
    point = _vector(name, "estimate" if value is None else value, n_obj, "any")
    name, value = given_or_declared("scale", _merged("scale", scale, problem), problem)
    assumed = value is None and not np.isnan(point).any()
    if value is None:
        value = 1.0 if assumed else "estimate"
    return point, _vector(name, value, n_obj, "positive"), assumed


@dataclass(frozen=True)
class StatedPreference:
    """What the options and the problem say about which designs are wanted.

    Attributes:
        utopian, scale: (m,) Their values, with NaN for those that are to be estimated.
        scale_is_assumed: Whether the scale is 1 for want of a better one.
        may_rescale: Whether such a scale gives way to an estimate where the ranges differ widely.
        metric_is_assumed: Whether the metric is the default.
        utopian_is_assumed: Whether the utopian point is 0 because the problem is pymoo's DTLZ.
        weights: (m,) The objectives' weights, with a mean of 1.
        metric: What makes one score of the residuals.
        worst: (m,) The worst acceptable values, up to which an estimated scale runs.
        baseline: The codes of the design in use today, or the id of its evaluation.
        are_goals: Whether the utopian values are hopes, which it is good to beat.
        n_designs: How many designs to recommend.
        known_constraints: SPMO's option of that name.
        prefers_balance: Whether the most balanced of equally near designs wins.
        widens: Whether an estimated range allows for the part of the front that is not found yet.
        estimator: The user's own estimate of the ideal and the nadir point: see `Strategy`.
        is_fit: Whether all objectives are matches, so that least squares settles their scales.
    """

    utopian: Array
    scale: Array
    scale_is_assumed: bool
    weights: Array
    metric: Metric
    worst: Array | float = np.nan
    are_goals: bool = False
    utopian_is_assumed: bool = False
    n_designs: int = 1
    known_constraints: Callable[[Array], Any] | None = None
    prefers_balance: bool = False
    widens: bool = False
    estimator: Callable[[Array], Any] | None = None
    is_fit: bool = False
    may_rescale: bool = False
    metric_is_assumed: bool = False
    baseline: Array | int | None = None

    @classmethod
    def of(
        cls,
        problem: Any,
        utopian: Any = None,
        scale: Any = None,
        weights: Any = None,
        metric: Any = None,
    ) -> Self:
        """Check SPMO's options of these names, and fill them in from any problem."""
        n_obj, goals = getattr(problem, "n_obj", None), _are_goals(utopian, problem)
        is_papers = type(problem) in _ZERO_UTOPIAN
        is_zero = is_papers and given_or_declared("utopian", utopian, problem)[1] is None
        point, units, is_assumed = _references(0.0 if is_zero else utopian, scale, problem)
        objectives = [] if problem is None else Outputs.of(problem).each[:n_obj]
        worst = np.array([np.nan if o.worst is None else o.direction * o.worst for o in objectives])
        is_range = np.isnan(units).any() or (scale is None and not np.isnan(worst).all())
        is_fit = bool(objectives) and all(o.data for o in objectives) and not point.any()
        usual = "compromise" if is_range and not is_fit else "distance"
        return cls(
            point,
            units,
            is_assumed,
            get_weights(in_order("weights", weights, problem, 1), n_obj),
            get_metric(usual if metric is None else metric, n_obj),
            worst,
            goals,
            utopian_is_assumed=is_zero,
            may_rescale=is_assumed and not is_papers,
            metric_is_assumed=metric is None,
            is_fit=is_fit,
        )

    def rescaled(self) -> Self:
        """Return the same preference with its scale to be estimated, as by `scale="estimate"`."""
        metric = METRICS["compromise"] if self.metric_is_assumed else self.metric
        unknown = np.full(len(self.scale), np.nan)
        return replace(
            self, scale=unknown, metric=metric, scale_is_assumed=False, may_rescale=False
        )

    @cached_property
    def estimated(self) -> Array:
        """(m,) The objectives whose utopian value or scale is estimated."""
        return (np.isnan(self.utopian) | np.isnan(self.scale)) & (not self.is_fit)

    @cached_property
    def estimates(self) -> bool:
        """Whether anything is estimated."""
        return bool(self.estimated.any())

    def own_estimate(self, F: Array) -> Array:
        """Return the ideal and the nadir point (2, m) that the `estimator` finds in F (n, m)."""
        ends = real_array(self.estimator(F)) if self.estimator else F
        if ends.shape != (2, F.shape[1]) or not np.isfinite(ends).all():
            raise ValueError(f"estimator must return a finite ideal and nadir point, not {ends}.")
        return ends

    def scalarisation(self, front: Array, fallback: Array, is_beaten: bool) -> Scalarisation:
        """Return the score, with what is to be estimated taken from a front's objectives (n, m).

        `fallback` (m,) stands in for a range that the front does not show. `is_beaten` says whether
        any value lies below a given utopian one.
        """
        utopian, scale, metric = self.utopian, self.scale, self.metric
        if self.estimates:
            front = front if len(front) else 0 * fallback[None]
            ideal, nadir = front.min(axis=0), front.max(axis=0)
            spans = np.where(nadir > ideal, nadir - ideal, fallback)
            # A goal out of reach stretches the range: so far that its pull stays bounded, and not
            # so far that a higher goal would pull less.
            spans = spans * np.sqrt(1 + np.fmax(ideal - utopian, 0) / spans)
            utopian = np.where(np.isnan(utopian), ideal, utopian)
            spans = np.where(self.worst > utopian, self.worst - utopian, spans)
            scale = np.where(np.isnan(scale), spans, scale)
        if type(metric) is Distance and np.isnan(self.utopian).any():
            metric = Compromise(steepness=0)
        elif type(metric) is Distance and (is_beaten or self.are_goals):
            metric = Distance(one_sided=True).for_weights(self.weights)
        elif isinstance(metric, Compromise):
            metric = replace(metric, is_given=not np.isnan(self.utopian).any())
            metric = metric.for_weights(self.weights)
        elif isinstance(metric, Tchebycheff):
            metric = metric.for_weights(self.weights)
        return Scalarisation(utopian, scale, self.weights, metric)
