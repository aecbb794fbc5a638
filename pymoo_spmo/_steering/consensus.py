"""One score that stands for many tastes: about their mean regret, and cheap enough to search by."""

from dataclasses import dataclass, replace

import numpy as np

from pymoo_spmo._objectives.scalarisation import Distance, Scalarisation, WeightedSum
from pymoo_spmo._steering.belief import LEAST_SCORE, Belief
from pymoo_spmo._steering.tastes import Tastes
from pymoo_spmo._support.arrays import Array

_LEAST_SHARE = 0.1  # of the tastes, below which a shape is left out
_TINY = 1e-12


@dataclass(frozen=True, eq=False)
class Blend:
    """A metric that is a weighted sum of scores of its residuals."""

    terms: tuple[tuple[float, Scalarisation], ...]

    def value(self, R: Array) -> Array:
        return np.asarray(sum(factor * term.score(R) for factor, term in self.terms))

    def gradient(self, R: Array, value: Array) -> Array:
        total = np.zeros(R.shape)
        for factor, term in self.terms:
            residuals = term.residuals(R)
            slopes = term.metric.gradient(residuals, term.metric.value(residuals))
            total += (slopes.T * (factor * term.rates)).T
        return total


def consensus(belief: Belief, which: Array | slice = slice(None)) -> Scalarisation:
    """Of these tastes of the belief. Those of one shape become one term of a `Blend`.

    The terms are fitted at the design that these tastes regret least.
    """
    favourite = belief.favourite(which)
    tastes, sizes = belief.tastes[which], belief.sizes_at(favourite)[which]
    residuals, shares = belief.residuals[:, favourite], np.bincount(tastes.shapes) / len(tastes)
    terms = []
    for shape in np.flatnonzero(shares >= _LEAST_SHARE):
        alike = tastes.shapes == shape
        term = _typical(tastes[alike], sizes[alike], residuals)
        terms.append((shares[shape] / max(abs(term.score(residuals)), LEAST_SCORE), term))
    return _blended(terms, belief.posterior.stated, belief.posterior.weights)


def _typical(tastes: Tastes, sizes: Array, residuals: Array) -> Scalarisation:
    """Of tastes with one shape. For a distance or a sum, it has the slope of their mean regret."""
    metric, ideal = tastes.metrics[tastes.shapes[0]], tastes.ideals.mean(axis=1)
    if isinstance(metric, Distance):
        pulls = (tastes.weights / sizes) ** 2
        weights = np.sqrt(pulls.mean(axis=1))
        ideal = (pulls * tastes.ideals).sum(axis=1) / (pulls.sum(axis=1) + _TINY)
    elif isinstance(metric, WeightedSum):
        weights = (tastes.weights / sizes).mean(axis=1)
    else:
        weights = np.median(tastes.weights, axis=1)
    return Scalarisation(ideal, np.ones(len(ideal)), weights / weights.mean(), metric)


def _blended(
    terms: list[tuple[float, Scalarisation]], stated: Scalarisation, weights: Array
) -> Scalarisation:
    """The terms score residuals without weights, and a metric is given them with."""
    total, divisors = sum(factor for factor, _ in terms), np.where(weights > 0, weights, 1)
    reweighted = tuple(
        (factor / total, replace(term, utopian=term.utopian * divisors, scale=divisors))
        for factor, term in terms
    )
    return replace(stated, weights=weights, metric=Blend(reweighted))
