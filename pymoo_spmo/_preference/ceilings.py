"""Scores for a user who will not accept more than some value of an objective.

A ceiling is an objective's `worst` value, or its value in the baseline: the design in use today.
"""

from dataclasses import dataclass, replace

import numpy as np

from pymoo_spmo import constants
from pymoo_spmo._preference.score import REWARD, Compromise, Distance, Metric, Scalarisation
from pymoo_spmo._support.values import Array

_ROUNDING = 1e-9  # a residual that passes its ceiling by less is within it


@dataclass(frozen=True, eq=False)
class Capped:
    """A metric plus a penalty on the distance beyond the `caps` (m,), which may be inf."""

    metric: Metric
    caps: Array

    def value(self, R: Array) -> Array:
        return self.metric.value(R) + constants.PENALTY * Distance().value(self._excess(R))

    def gradient(self, R: Array, value: Array) -> Array:
        excess = self._excess(R)
        beyond = Distance().value(excess)
        own = self.metric.gradient(R, value - constants.PENALTY * beyond)
        return own + constants.PENALTY * Distance().gradient(excess, beyond)

    def admits(self, R: Array) -> Array:
        """Return which residuals R (m, ...) are within every cap."""
        return np.asarray((self._excess(R) <= _ROUNDING).all(axis=0))

    def _excess(self, R: Array) -> Array:
        return np.maximum(R.T - self.caps, 0).T


@dataclass(frozen=True, eq=False)
class Gains:
    """The negated mean log of the gains over a baseline: Nash's bargaining solution (1950).

    It shares the gains out alike whatever the objectives' scales. The logarithm starts from a small
    gain, so that an objective which cannot improve does not hold the others back, and it goes on
    as a straight line through a loss. A gain beyond a goal counts for little.

    Attributes:
        baseline: (m,) The baseline's residuals.
        weights: (m,) The weights that the residuals carry.
        has_goal: (m,) The objectives whose residual is 0 at a goal.
    """

    baseline: Array
    weights: Array
    has_goal: Array

    def value(self, R: Array) -> Array:
        gains = self._gains(R.T)
        utilities = np.log1p(np.maximum(gains, 0)) + np.minimum(gains, 0)
        return np.asarray(-self._unit * (utilities @ self.weights)).T

    def gradient(self, R: Array, value: Array) -> Array:
        slopes = self._rates(R.T) * (self.weights > 0) / (1 + np.maximum(self._gains(R.T), 0))
        return (self._unit / constants.SMALL_GAIN * slopes).T

    @property
    def _unit(self) -> float:
        return 0.1 / len(self.weights)  # the scores then vary by about as much as a distance does

    def _rates(self, R: Array) -> Array:
        return np.where(self.has_goal & (R < 0), REWARD, 1.0)

    def _gains(self, R: Array) -> Array:
        """Return the gains (..., m) at residuals (..., m), as multiples of a small one."""
        falls = self._rates(self.baseline) * self.baseline - self._rates(R) * R
        return falls / (constants.SMALL_GAIN * np.where(self.weights > 0, self.weights, 1))


def capped(score: Scalarisation, ceilings: Array) -> Scalarisation:
    """Return the score with a penalty beyond these objectives' values (m,). NaN is no ceiling."""
    is_open = ~np.isfinite(ceilings)
    caps = np.where(is_open, np.inf, score.residuals(np.where(is_open, 0, ceilings)))
    if isinstance(metric := score.metric, Capped):
        return replace(score, metric=Capped(metric.metric, np.minimum(caps, metric.caps)))
    return replace(score, metric=Capped(metric, caps))


def over_baseline(score: Scalarisation, baseline: Array, has_goal: Array) -> Scalarisation:
    """Return the score by the gains over these objectives (m,), unless it is of another form."""
    if not isinstance(score.metric, Distance | Compromise):
        return score
    return replace(score, metric=Gains(score.residuals(baseline), score.weights, has_goal))


def uncapped(metric: Metric) -> Metric:
    """Return the metric without its penalty, if it has one."""
    return metric.metric if isinstance(metric, Capped) else metric
