"""How much each sampled utility function would regret each evaluated design.

The regrets give one score for the search to lower, and a few designs to recommend together.

Shapes: m objectives, s utility samples and n evaluations.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pymoo_spmo import constants
from pymoo_spmo._preference.score import Distance, Scalarisation, WeightedSum
from pymoo_spmo._preference.utility import Utilities, UtilityPosterior
from pymoo_spmo._support.values import Array

LEAST_SCORE = 0.02  # that a regret is relative to, where goals bring the best near 0


@dataclass(frozen=True)
class Regrets:
    """The regrets of the designs on a front. A regret is the log of a score over the best one.

    Attributes:
        posterior: The utility functions.
        F: (m, n) The objectives; under noise, the models' means.
        whole_front: The rows that might be recommended.
    """

    posterior: UtilityPosterior
    F: Array
    whole_front: Array

    @property
    def utilities(self) -> Utilities:
        """The samples of the utility function."""
        return self.posterior.utilities

    @cached_property
    def residuals(self) -> Array:
        """(m, n) The evaluations' unweighted residuals."""
        return self.posterior.residuals(self.F)

    @cached_property
    def front(self) -> Array:
        """The rows that are scored: of a large front, those nearest to being some sample's best."""
        rows, most = self.whole_front, constants.LARGEST_FRONT
        if len(rows) <= most:
            return rows
        scores = self.utilities[: most // 2].scores(self.residuals[:, rows])
        ranks = scores.argsort(axis=0).argsort(axis=0).min(axis=1)
        return rows[np.sort(ranks.argsort(kind="stable")[:most])]

    @cached_property
    def on_front(self) -> Array:
        """(front, s) The regret of each design of `front`."""
        return np.log(self._ratios(self._front_scores))

    def favourite(self, which: Array | slice = slice(None)) -> int:
        """Return the row whose mean regret is least, over these samples."""
        return int(self.front[self.on_front[:, which].mean(axis=1).argmin()])

    def of(self, rows: list[int]) -> Array:
        """Return the regrets (rows, s) of any evaluations."""
        return np.log(self._ratios(self.utilities.scores(self.residuals[:, rows])))

    def sizes_at(self, row: int) -> Array:
        """Return the rise (s,) in each score that adds 1 to the regret, near this evaluation."""
        return self._ratios(self.utilities.scores(self.residuals[:, [row]]))[0] * self._units

    @cached_property
    def _front_scores(self) -> Array:
        return self.utilities.scores(self.residuals[:, self.front])

    @cached_property
    def _best_scores(self) -> Array:
        return self._front_scores.min(axis=0)

    @cached_property
    def _units(self) -> Array:
        return np.maximum(np.abs(self._best_scores), LEAST_SCORE)

    def _ratios(self, scores: Array) -> Array:
        return 1 + np.maximum(scores - self._best_scores, 0) / self._units


_LEAST_SHARE = 0.1  # of the utilities, below which a shape is left out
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


def consensus(regrets: Regrets, which: Array | slice = slice(None)) -> Scalarisation:
    """Return one score that stands for these samples: about their mean regret, and far cheaper.

    The samples of one shape become one term of a `Blend`, which is fitted at their favourite
    design.
    """
    favourite = regrets.favourite(which)
    utilities, sizes = regrets.utilities[which], regrets.sizes_at(favourite)[which]
    residuals = regrets.residuals[:, favourite]
    shares = np.bincount(utilities.shapes) / len(utilities)
    terms = []
    for shape in np.flatnonzero(shares >= _LEAST_SHARE):
        alike = utilities.shapes == shape
        term = _typical(utilities[alike], sizes[alike], residuals)
        terms.append((shares[shape] / max(abs(term.score(residuals)), LEAST_SCORE), term))
    return _blended(terms, regrets.posterior.stated, regrets.posterior.weights)


def _typical(utilities: Utilities, sizes: Array, residuals: Array) -> Scalarisation:
    """Return one score for samples of one shape.

    For a distance or a sum, it has the slope of their mean regret at these residuals.
    """
    metric, ideal = utilities.metrics[utilities.shapes[0]], utilities.ideals.mean(axis=1)
    if isinstance(metric, Distance):
        pulls = (utilities.weights / sizes) ** 2
        weights = np.sqrt(pulls.mean(axis=1))
        ideal = (pulls * utilities.ideals).sum(axis=1) / (pulls.sum(axis=1) + _TINY)
    elif isinstance(metric, WeightedSum):
        weights = (utilities.weights / sizes).mean(axis=1)
    else:
        weights = np.median(utilities.weights, axis=1)
    return Scalarisation(ideal, np.ones(len(ideal)), weights / weights.mean(), metric)


def _blended(
    terms: list[tuple[float, Scalarisation]], stated: Scalarisation, weights: Array
) -> Scalarisation:
    """Return the sum of the terms, which score unweighted residuals, as one score with weights."""
    total, divisors = sum(factor for factor, _ in terms), np.where(weights > 0, weights, 1)
    reweighted = tuple(
        (factor / total, replace(term, utopian=term.utopian * divisors, scale=divisors))
        for factor, term in terms
    )
    return replace(stated, weights=weights, metric=Blend(reweighted))


_CONCAVE = 0.8  # of the middle design's sum of objectives; on a convex front none has much less
_BY_DISTANCE = 1e-6  # of designs that serve the utilities equally, the farthest is taken


def moderate_limits(regrets: Regrets, first: int) -> Array:
    """Return the objectives' values (m,) beyond which a further design gives one of them up.

    There are none unless the front is concave, nor for a user whose choices may show such a wish.
    """
    own, front = regrets.F[:, first], regrets.F[:, regrets.whole_front].T
    least, worst = front.min(axis=0), front.max(axis=0)
    places = (front - least) / np.where(worst > least, worst - least, np.inf)
    sums = places.sum(axis=1)
    is_concave = sums.min() < _CONCAVE * sums[places.max(axis=1).argmin()]
    if len(regrets.posterior.is_tie) or not is_concave:
        return np.full(len(own), np.inf)
    return own + constants.MOST_SACRIFICE * np.maximum(worst - own, 0)


def choose_designs(regrets: Regrets, first: int, n: int) -> list[int]:
    """Return the rows of up to n designs that are clearly different and mutually non-dominated.

    They start with `first`. Each in turn lowers most the mean regret of the best of the set, so
    whoever chooses afterwards is likely to find one near their own best. On a concave front every
    utility would have a corner, so a design beyond `moderate_limits` comes last.
    """
    F, own = regrets.F[:, regrets.front].T, regrets.F[:, first]
    spans = np.ptp(F, axis=0)
    places = (F - own) / np.where(spans > 0, spans, np.inf)
    trades_off = (own > F).any(axis=1) & (own < F).any(axis=1)
    from_first = np.where(trades_off, np.abs(places).max(axis=1), 0)
    least_distance = min(constants.DIFFERENT, 0.5 / n)
    first_regrets = regrets.of([first])
    is_moderate: Array = np.all(moderate_limits(regrets, first) >= F, axis=1)

    def best_beside(others: list[int]) -> list[int]:
        distances = np.abs(places[:, None] - places[others]).max(axis=2)
        nearest = np.minimum(from_first, distances.min(axis=1, initial=np.inf))
        served = np.vstack([first_regrets, regrets.on_front[others]]).min(axis=0)
        losses = np.minimum(regrets.on_front, served).mean(axis=1) - _BY_DISTANCE * nearest
        allowed = np.flatnonzero(nearest >= least_distance)
        allowed = allowed[is_moderate[allowed]] if is_moderate[allowed].any() else allowed
        return [int(allowed[losses[allowed].argmin()])] if len(allowed) else []

    chosen: list[int] = []
    for _ in range(n - 1):
        chosen += best_beside(chosen)
    for _ in range(len(chosen)):  # an early pick was made without the later ones
        chosen = chosen[1:] + best_beside(chosen[1:])
    # By the objective that each gains most in: the order then lasts from step to step.
    chosen.sort(key=lambda index: (places[index].argmin(), places[index].min()))
    return [first, *regrets.front[chosen].tolist()]


def followers(regrets: Regrets, rows: list[int], design: int) -> Array:
    """Return the samples that like the design at this place in `rows` best."""
    return np.flatnonzero(regrets.of(rows).argmin(axis=0) == design)
