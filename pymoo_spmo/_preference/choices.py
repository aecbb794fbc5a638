"""Choices between two designs: what they show, which to ask for next, and which do not fit."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from pymoo_spmo import constants
from pymoo_spmo._preference.extent import proper_front
from pymoo_spmo._preference.ranking import Ranking
from pymoo_spmo._preference.regret import Regrets
from pymoo_spmo._preference.score import Scalarisation
from pymoo_spmo._preference.utility import UtilityPosterior, chance_of_choosing, lead
from pymoo_spmo._problem.aims import Output
from pymoo_spmo._support.values import Array
from pymoo_spmo._trials.observations import Judgement

_MOST_PAIRS = 2400  # that are looked at. The quarter whose answer is most open is weighed fully


@dataclass(frozen=True, eq=False)
class Choices:
    """The user's choices between designs, and the utility functions that they make likely.

    Attributes:
        ranking: The evaluations, ranked by the stated preference alone.
        judgements: Every choice that was made, oldest first.
        earlier: A posterior whose samples need not be drawn again if it is still right.
    """

    ranking: Ranking
    judgements: tuple[Judgement, ...] = ()
    earlier: UtilityPosterior | None = None

    @cached_property
    def standing(self) -> list[Judgement]:
        """The latest choice on each pair of designs, oldest first."""
        latest = {frozenset((each.better, each.worse)): each for each in self.judgements}
        return [
            each for each in self.judgements if latest[frozenset((each.better, each.worse))] is each
        ]

    @cached_property
    def counted(self) -> list[Judgement]:
        """The standing choices that say something of the trade-off."""
        counted = list(filter(self._counts, self.standing))
        return counted if counted and self.has_trade_off else []

    @property
    def has_trade_off(self) -> bool:
        """Whether there are several objectives, and a feasible design."""
        return len(self.ranking.F) > 1 and len(self._front) > 0

    @cached_property
    def posterior(self) -> UtilityPosterior:
        """The posterior over utility functions. It needs `has_trade_off`."""
        observations = self.ranking.data.observations
        better = [observations.rows[each.better] for each in self.counted]
        worse = [observations.rows[each.worse] for each in self.counted]
        posterior = UtilityPosterior(
            self._prior_score([*better, *worse]),
            is_open=np.isnan(self.ranking.stated.utopian),
            better=observations.F[better].T,
            worse=observations.F[worse].T,
            is_tie=np.array([each.is_tie for each in self.counted], dtype=bool),
        )
        return self.earlier if self.earlier and self.earlier.is_like(posterior) else posterior

    @property
    def last_posterior(self) -> UtilityPosterior | None:
        """The posterior if it has been made, or else the earlier one."""
        return vars(self).get("posterior", self.earlier)

    @cached_property
    def regrets(self) -> Regrets:
        """How much each likely utility function would regret each design on the front."""
        return Regrets(self.posterior, self.ranking.F, self._front)

    @cached_property
    def _front(self) -> Array:
        """The rows that are feasible, and that no other such row dominates.

        Where several are within the ceilings, it has only those.
        """
        ranking, rows = self.ranking, self.ranking.front
        if ranking.data.as_given.is_other_task.any():  # those may hide the others
            rows = np.flatnonzero(ranking.trusted & ranking.counted)
            rows = rows[proper_front(ranking.F.T[rows])]
        within = rows[ranking.acceptable[rows]]
        return within if len(within) > 1 else rows[ranking.trusted[rows]]

    def _prior_score(self, compared: list[int]) -> Scalarisation:
        """Return the stated score. Once there are choices, its estimates follow only now and then.

        That saves sampling at every step, and lets the search keep one aim for a while.
        """
        ranking, n = self.ranking, len(self.ranking.counted)
        is_early = np.arange(n) < n - n % 2 ** int(np.log2(max(n * constants.RENEWAL, 1)))
        is_early[compared] = True
        if not (compared and (is_early & ranking.counted).any() and ranking.stated.estimates):
            return ranking.stated_score
        return ranking.score_as_of(is_early)

    def _counts(self, judgement: Judgement) -> bool:
        """Return whether both designs are measured, and no broken limit explains the choice."""
        data, feasible = self.ranking.data, self.ranking.feasible
        if not {judgement.better, judgement.worse} <= data.observations.rows.keys():
            return False
        better, worse = (data.observations.rows[n] for n in (judgement.better, judgement.worse))
        values = data.measured[data.observations.outputs.objectives][:, [better, worse]]
        return bool(np.isfinite(values).all() and (feasible[worse] or not feasible[better]))


def questions_due(n_questions: int, spent: float) -> int:
    """Return how many questions should have been put once this share of the budget is spent."""
    first, last = constants.FIRST_QUESTION, constants.LAST_QUESTION
    if n_questions < 2:
        return n_questions if spent >= (first + last) / 2 else 0
    return int(np.sum(np.linspace(first, last, n_questions) <= spent))


def best_question(choices: Choices) -> tuple[int, int] | None:
    """Return the ids of the two feasible designs to ask about, or None if no pair is open."""
    if not choices.has_trade_off:
        return None
    regrets, observations = choices.regrets, choices.ranking.data.observations
    ids = np.array([observations.evaluations[row].id for row in regrets.front])
    judged = [{each.better, each.worse} for each in choices.standing]
    seen = observations.F[regrets.front]
    pairs = _open_pairs(
        regrets.posterior.residuals(seen.T).T,
        [np.flatnonzero(np.isin(ids, list(pair))) for pair in judged],
    )
    if not len(pairs):
        return None
    first, second = sorted(ids[_most_telling(regrets, seen, pairs)].tolist())
    return first, second


def _open_pairs(residuals: Array, judged: Iterable[Array]) -> Array:
    """Return the pairs (p, 2) of rows of the residuals (n, m) that trade off, and are not judged.

    Pairs that a person could hardly tell apart are left for last.
    """
    gains = (residuals[None] - residuals[:, None]).max(axis=2)
    is_open = np.triu((gains > 0) & (gains.T > 0))
    for places in judged:
        is_open[np.ix_(places, places)] = False
    is_clear = is_open & (np.maximum(gains, gains.T) >= constants.NOTICEABLE)
    pairs = np.argwhere(is_clear if is_clear.any() else is_open)
    return np.random.default_rng(0).permutation(pairs)[:_MOST_PAIRS]


def _most_telling(regrets: Regrets, seen: Array, pairs: Array) -> Array:
    """Return the pair whose answer most lowers the variance of the objectives' parts in the score.

    Those parts, at the favourite design, decide which way to move it. Criteria that only rank the
    evaluated designs, such as the expected utility of the best option, ask less useful questions.
    """
    utilities = regrets.utilities
    scores = utilities.scores(regrets.posterior.residuals(seen.T))
    is_first = scores[pairs[:, 0]] < scores[pairs[:, 1]]
    pairs = pairs[np.argsort(np.abs(is_first.mean(axis=1) - 0.5))[: _MOST_PAIRS // 4]]
    chances = chance_of_choosing(lead(*scores[pairs.T]), utilities.thresholds)  # (p, s)
    parts = np.sqrt(utilities.parts(regrets.residuals[:, regrets.favourite()]))
    covariances = chances @ (parts.T - parts.mean(axis=1))
    overall = chances.mean(axis=1)
    return pairs[np.argmax(np.square(covariances).sum(axis=1) / (overall * (1 - overall)))]


COVERAGE = 0.8  # the chance that a rate lies within its range


class Rate(NamedTuple):
    """An exchange rate: gaining `amount` of an objective is worth losing `worth` of the `currency`.

    The rate lies between `low` and `high` with the chance COVERAGE.
    """

    objective: Output
    amount: float
    currency: Output
    worth: float
    low: float
    high: float


def exchange_rates(choices: Choices, row: int) -> list[Rate]:
    """Return the rates at this evaluation, in the objective that most surely matters there."""
    regrets, outputs = choices.regrets, choices.ranking.data.observations.outputs
    slopes = regrets.utilities.slopes(regrets.residuals[:, row])
    scale = regrets.posterior.stated.scale
    levels = [0.5, (1 - COVERAGE) / 2, (1 + COVERAGE) / 2]
    shares = slopes / np.maximum(slopes.sum(axis=0), 1e-12)
    currency = int((np.quantile(shares, levels[1], axis=1) + 1e-6 * shares.mean(axis=1)).argmax())
    pays = slopes[currency] > 0
    if not pays.any():
        return []
    rates = []
    for index, objective in enumerate(outputs.each[outputs.objectives]):
        if index != currency:
            amount = 10.0 ** math.floor(math.log10(scale[index] / 3))
            ratios = slopes[index, pays] / slopes[currency, pays] * scale[currency] / scale[index]
            worth, low, high = (amount * np.quantile(ratios, levels)).tolist()
            rates.append(Rate(objective, amount, outputs.each[currency], worth, low, high))
    return rates


_NEAR_ENOUGH = 0.02  # a utility explains a choice that it would reverse by less than this lead


def unexplained(choices: Choices) -> list[Judgement]:
    """Return the choices that no utility function explains.

    Those are the ones that go round in a circle, or else the fewest without which one sample
    explains all.
    """
    if not choices.counted:
        return []
    is_odd = _in_circles(choices.posterior)
    if not is_odd.any():
        is_odd = _against_the_best_utility(choices.posterior)
    return [each for each, odd in zip(choices.counted, is_odd) if odd]


def _in_circles(posterior: UtilityPosterior) -> Array:
    """Return which choices (c,) lie on a circle.

    A design counts as chosen over one it dominates.
    """
    F, is_strict = np.hstack([posterior.better, posterior.worse]).T, ~posterior.is_tie
    better, worse = np.arange(len(F)).reshape(2, -1)
    beats: Array = np.all(F[:, None] <= F[None], axis=2)
    are_equal = beats[better, worse] & beats[worse, better]
    beats[better[is_strict], worse[is_strict]] = True
    _, circles = connected_components(beats, connection="strong")
    return (circles[better] == circles[worse]) & is_strict & ~are_equal


def _against_the_best_utility(posterior: UtilityPosterior) -> Array:
    """Return which choices (c,) go against the sample that explains most of them."""
    is_against = posterior.leads(posterior.utilities) < -_NEAR_ENOUGH
    is_against[posterior.is_tie] = False
    return is_against[:, is_against.sum(axis=0).argmin()]
