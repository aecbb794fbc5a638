"""The evaluations from best to worst. Under noise a model ranks them, and not their luck."""

import contextlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from pymoo_spmo import constants
from pymoo_spmo._models.assurance import Assurance
from pymoo_spmo._models.dataset import Dataset
from pymoo_spmo._models.engine import antithetic_samples
from pymoo_spmo._models.output_model import Moments, OutputModel
from pymoo_spmo._models.recipe import Fit, Recipe, at_most
from pymoo_spmo._models.scatter import Parts
from pymoo_spmo._preference.baseline import baseline_rows
from pymoo_spmo._preference.ceilings import Capped, Gains, capped, over_baseline, uncapped
from pymoo_spmo._preference.extent import FrontEstimate, proper_front
from pymoo_spmo._preference.least_squares import least_squares_scale
from pymoo_spmo._preference.score import Distance, Scalarisation, StatedPreference
from pymoo_spmo._space.region.edges import Edges
from pymoo_spmo._support.values import Array, ranks
from pymoo_spmo.errors import NUMERICAL_FAULTS

_SCORE_SAMPLES = 16  # pairs of antithetic samples behind an expected score
_CLEARLY = 5  # deviations by which a noisy value must beat the utopian one to count
_CLEARLY_MORE_BALANCED = 1.01  # ratio of the residuals' 4-norms; a curved front gives less in a tie
_CAUTION = 2  # deviations that count against a design under uneven noise
_BEHIND = 0.01  # a difference of scores that no rule takes for a tie
_LOPSIDED = 10  # ratio of two objectives' ranges, beyond which their units are not alike
NEAR_FAILURE = 0.1  # a distance in the unit box
_NEAR_TIE = 1e-3  # of the best score
_ROUNDING = 1e-6  # of an objective's range: by less, a value does not beat the utopian one


@dataclass(frozen=True, eq=False)
class Ranking:
    """The score of each of n evaluations, and their order. Arrays have shape (n,) unless they say.

    Attributes:
        stated: What the user has said of the score.
        assurance: The evaluations, and how surely each keeps the limits.
        allowed: The designs that keep the bounds, the rules and the known constraints.
        focus: A score that takes the place of the stated one, such as one learnt from choices.
    """

    stated: StatedPreference
    assurance: Assurance
    allowed: Array
    focus: Scalarisation | None = None

    def by(self, scalarisation: Scalarisation) -> Self:
        """Return the same evaluations, ranked by another score."""
        return replace(self, focus=scalarisation)

    @property
    def data(self) -> Dataset:
        """The evaluations."""
        return self.assurance.data

    @property
    def model(self) -> OutputModel | None:
        """The model whose predictions stand in for the readings, if the data needs one."""
        return self.assurance.model if self.data.needs_predictions else None

    # Which evaluations count

    @cached_property
    def eligible(self) -> Array:
        """The rows that may be recommended. The others still inform the models."""
        return self.allowed & ~self.data.as_given.is_other_task

    @cached_property
    def feasible(self) -> Array:
        """The eligible rows that were observed to be feasible, and that miss no limit.

        One that was made at other ambient values must hold at the given ones.
        """
        observed, assurance = self.eligible & (self.data.violation <= 0), self.assurance
        if not self.data.is_in_doubt:
            return observed
        is_moved = self.data.as_given.is_moved
        return observed & np.where(is_moved, assurance.holds, ~assurance.is_missed.any(axis=0))

    @cached_property
    def holding(self) -> Array:
        """The feasible rows that keep every limit with the chance that it needs."""
        return self.feasible & self.assurance.holds if self.data.is_in_doubt else self.feasible

    @cached_property
    def trusted(self) -> Array:
        """The rows to choose the design from: those that hold, or else the surest feasible ones."""
        if self.holding.any() or not self.feasible.any():
            return self.holding
        chances = self.assurance.chances.overall
        return self.feasible & (chances == chances[self.feasible].max())

    @cached_property
    def counted(self) -> Array:
        """The rows that estimates come from: those that seem feasible, or all while none does.

        Rows from another task count too, by what the models expect of their designs here.
        """
        complete, usable = np.isfinite(self.F.sum(axis=0)), self.trusted
        if self.data.is_in_doubt:
            is_open = self.allowed & (~self.eligible | (self.data.violation <= 0))
            usable = usable | (is_open & (self.assurance.chances.each >= 0.5).all(axis=0))
        return complete & usable if (complete & usable).any() else complete

    @cached_property
    def front(self) -> Array:
        """The indices of the counted rows that no other dominates."""
        rows = np.flatnonzero(self.counted)
        return rows[proper_front(self.F.T[rows])]

    # What they are worth

    @property
    def F(self) -> Array:
        """(m, n) The objectives as observed or, with a model, as it expects them."""
        training_set = self.data.training_set
        return self.assurance.beliefs[0][: len(training_set.F)] if self.model else training_set.F

    @property
    def _F_deviations(self) -> Array:
        return self.assurance.beliefs[1][self.data.training_set.outputs.objectives]

    @property
    def denoises(self) -> bool:
        """Whether there is noise, and a model to see through it."""
        return self.model is not None and self.data.observations.outputs.noisy

    @cached_property
    def beats_utopian(self) -> Array:
        """(m, n) Where an evaluation has clearly beaten a given utopian point."""
        observed = self.data.training_set.F
        threshold = self.stated.utopian - _ROUNDING * self.data.spans
        if not self.data.observations.outputs.noisy:
            return (threshold[:, None] > observed) & ~self.data.as_given.is_other_task
        # A smooth fit to noisy data can undershoot by about the noise.
        misfit = np.sqrt(np.nansum((observed - self.F) ** 2, axis=1) / max(observed.shape[1], 1))
        return (
            self.F + _CLEARLY * self._F_deviations < (threshold - misfit)[:, None]
        ) & self.denoises

    @cached_property
    def estimate(self) -> FrontEstimate:
        """What the evaluations say of the true front's extent."""
        return FrontEstimate(self.F.T, self.counted, self.front)

    @cached_property
    def scalarisation(self) -> Scalarisation:
        """The score: the focus, or else the stated one with its baseline and its ceilings."""
        if self.focus is not None:
            return self.focus
        score, stated = self.stated_score, self.stated
        if self.baseline is not None and not stated.is_fit:
            has_goal = ~np.isnan(stated.utopian) & stated.are_goals
            score = over_baseline(score, self.F[:, self.baseline], has_goal)
        return self.with_ceilings(score)

    def with_ceilings(self, score: Scalarisation) -> Scalarisation:
        """Return a score with a penalty beyond each `worst` value, and beyond the baseline's."""
        ceilings = np.full(score.n_obj, self.stated.worst)
        if self.baseline is not None:
            ceilings = np.fmin(ceilings, self.F[:, self.baseline])
        return score if np.isnan(ceilings).all() else capped(score, ceilings)

    @cached_property
    def baseline(self) -> int | None:
        """The first row that has all the objectives of the baseline, or None."""
        if self.stated.baseline is None:
            return None
        rows = baseline_rows(self.stated.baseline, self.data)
        return next((int(row) for row in rows if np.isfinite(self.F[:, row]).all()), None)

    @property
    def goes_by_gains(self) -> bool:
        """Whether the score is of the gains over a baseline, and so hardly needs references."""
        return self.baseline is not None and isinstance(uncapped(self.scalarisation.metric), Gains)

    @cached_property
    def acceptable(self) -> Array:
        """The trusted rows that are within the score's ceilings, or all of them if none is."""
        score = self.scalarisation
        if not isinstance(score.metric, Capped):
            return self.trusted
        within = self.trusted & score.metric.admits(score.residuals(self.F))
        return within if within.any() else self.trusted

    @cached_property
    def stated_score(self) -> Scalarisation:
        """The stated metric and references, with the estimates filled in."""
        # Without noise the least amount counts, or else a dominated point might score better.
        is_noisy = self.data.observations.outputs.noisy
        beaten = self.beats_utopian if is_noisy else np.less(self.F.T, self.stated.utopian)
        return self._score_by(self.estimate if self.stated.estimates else None, bool(beaten.any()))

    def score_as_of(self, seen: Array) -> Scalarisation:
        """Return the stated score, with the estimates that only these rows (n,) give."""
        F, counted = self.F.T[seen], self.counted[seen]
        front = np.flatnonzero(counted)[proper_front(F[counted])]
        return self._score_by(FrontEstimate(F, counted, front), is_beaten=False)

    def _score_by(self, estimate: FrontEstimate | None, is_beaten: bool) -> Scalarisation:
        stated, ends = self.stated, self.F.T[:0]
        if stated.is_fit:
            matches, F = self.data.observations.outputs.each, self.F.T[self.counted]
            stated = replace(stated, scale=least_squares_scale(matches, stated.scale, F))
        if estimate is not None and len(estimate.front):
            if stated.estimator:
                ends = stated.own_estimate(estimate.F[estimate.counted])
            else:
                spans = estimate.widened(self.data.spans) if stated.widens else estimate.found
                ends = np.array([estimate.ideal, estimate.ideal + spans])
        return stated.scalarisation(ends, self.data.spans, is_beaten)

    @cached_property
    def _score_beliefs(self) -> Moments:
        if self.model:
            names = self.data.training_set.outputs.names[: len(self.F)]
            normals = antithetic_samples(len(names), _SCORE_SAMPLES)[ranks(names)]
            errors = self._F_deviations[:, :, None] * normals
            samples = self.scalarisation.score(self.F[:, :, None] + errors)
            scores, spread = samples.mean(axis=1), samples.std(axis=1)
        else:
            scores = self.scalarisation.score(self.data.observations.F.T)
            spread = np.zeros(len(scores))
        usable = np.isfinite(scores) & np.isfinite(self.data.violation)
        scores, spread = np.where(usable, scores, np.inf), np.where(usable, spread, 0)
        if isinstance(self.scalarisation.metric, Capped) and self.acceptable.any():
            # However little a design passes a ceiling, it comes after the best that does not.
            floor = (scores + _CAUTION * spread)[self.acceptable].min() + _BEHIND
            scores = np.where(self.trusted & ~self.acceptable, np.maximum(scores, floor), scores)
        return scores, spread

    @property
    def scores(self) -> Array:
        """Each evaluation's expected score, feasible or not; inf if it has none."""
        return self._score_beliefs[0]

    @property
    def score_deviations(self) -> Array:
        """The posterior deviation of each score, which is 0 without a model."""
        return self._score_beliefs[1]

    @cached_property
    def _cautious_scores(self) -> Array:
        """The scores, plus a margin under uneven noise, since luck is common where it is loud."""
        is_uneven = self.model is not None and self.model.modelled.has_uneven_noise
        return self.scores + _CAUTION * self.score_deviations if is_uneven else self.scores

    @cached_property
    def trusted_scores(self) -> Array:
        """The scores that the design is chosen by, with inf for the rows that are not trusted."""
        return np.where(self.trusted, self._cautious_scores, np.inf)

    # Their order

    @cached_property
    def order(self) -> Array:
        """The rows from best to worst: trusted by score, eligible by violation, the rest."""
        scores = self._cautious_scores
        doubt = 1 - self.assurance.chances.overall if self.data.is_in_doubt else 0
        violation = self.data.violation + doubt * ~self.trusted
        keys = (scores, violation, ~self.feasible, ~self.trusted, ~self.eligible)
        order = np.lexsort(keys)
        if len(order) > 1 and scores[order[0]] == scores[order[1]]:
            order = np.lexsort((*self.F, self._shortfalls, *keys))  # puts a dominating row first
        is_distance = isinstance(self.scalarisation.metric, Distance)
        for applies, choose in (
            (self.stated.estimates, self._better_end),
            (is_distance and self.stated.prefers_balance, self._balanced_among_best),
            (self.data.failed.any(), self._safest_among_best),
        ):
            if applies and self.trusted.any():
                first = choose(order)
                order = np.append(first, order[order != first])
        return order

    @cached_property
    def _shortfalls(self) -> Array:
        """Each row's objectives above the best, summed in shares of their range over all rows."""
        above = self.F - np.fmin.reduce(self.F, axis=1, keepdims=True)
        spans = np.fmax.reduce(above, axis=1, keepdims=True)
        return np.asarray(np.sum(above / np.where(spans > 0, spans, 1), axis=0))

    def _better_end(self, order: Array) -> int:
        """Return the first row, or the better of two that tie because they set the ranges."""
        scores = self.trusted_scores
        tied = order[np.isclose(scores[order], scores[order[0]], rtol=1e-9, atol=0)]
        return int(tied[self._shortfalls[tied].argmin()])

    @property
    def best(self) -> int:
        """The first row of `order`."""
        return int(self.order[0])

    @cached_property
    def clearances(self) -> Array:
        """Each design's distance from the nearest failed evaluation, in the unit box."""
        failures = self.data.observations.U[self.data.failed]
        return np.asarray(cdist(self.data.as_given.U, failures).min(axis=1, initial=np.inf))

    def _safest_among_best(self, order: Array) -> int:
        """Return the first row, unless it is near a failure and a near tie is much farther off."""
        scores, own = self.trusted_scores, self.clearances[order[0]]
        size = abs(scores[order[0]]) or np.abs(self.F[:, order[0]] / self.scalarisation.scale).max()
        is_tied = scores - scores[order[0]] < _NEAR_TIE * min(size, np.ptp(scores[self.trusted]))
        losses = self.F - self.F[:, order[:1]]
        is_tied &= (losses < 0).any(axis=0) | (losses <= _NEAR_TIE * np.abs(self.F)).all(axis=0)
        is_safer = is_tied & (self.clearances >= max(2 * own, own + NEAR_FAILURE / 2))
        return int(order[is_safer[order].argmax()] if own < NEAR_FAILURE else order[0])

    def _balanced_among_best(self, order: Array) -> int:
        """Return the first row, unless an equally good one is clearly more balanced.

        On a spherical front every point is equally near, and rounding would choose a corner.
        """
        scores = self.trusted_scores[order]
        tied = order[scores <= scores[0] * (1 + constants.TIE)]
        if len(tied) < 2 or not 0 < scores[0] < np.inf:
            return int(order[0])
        residuals = self.scalarisation.residuals(self.F[:, tied])
        imbalance = np.linalg.norm(np.maximum(residuals, 0) / scores[0], ord=4, axis=0)
        return int(tied[np.argmax(imbalance <= _CLEARLY_MORE_BALANCED * imbalance.min())])


def rank(
    stated: StatedPreference,
    data: Dataset,
    recipe: Recipe,
    fit: Fit | None,
    focus: Scalarisation | None = None,
    is_provisional: bool = False,
) -> tuple[Ranking, OutputModel]:
    """Return the ranking of the data, and its model of the whole box, which starts from `fit`.

    The model is trained only if the readings leave doubt: under noise or scatter, or at other
    ambient values. If none can be fitted, the readings are ranked as they are. `Assurance` says
    what `is_provisional` saves.
    """
    assurance = Assurance(data, is_provisional=is_provisional)
    observed = Ranking(stated, assurance, _are_allowed(stated, data), focus=focus)
    if stated.may_rescale and _is_lopsided(observed):
        observed = replace(observed, stated=stated.rescaled())
    model = OutputModel.of(data, recipe, lambda: observed.order, fit)
    if data.is_in_doubt and data.training_set.can_be_modelled:
        with contextlib.suppress(*NUMERICAL_FAULTS):  # the search meets it too, and reports it
            if (trained := model.trained()).posterior:
                return _judged(observed, trained), trained
    return observed, model


def _judged(observed: Ranking, model: OutputModel) -> Ranking:
    """Return the ranking by a trained model. Under scatter, the best row gets parts of its own."""
    assurance, rows, most = replace(observed.assurance, model=model), model.rows, np.inf
    if not observed.data.has_scatter:
        return replace(observed, assurance=assurance)
    if assurance.is_provisional:
        ranked, most = observed.order[np.isin(observed.order, rows)], 2 * constants.SCATTERED
        rows = at_most(observed.data.as_given.U, ranked, constants.SCATTERED)
    parts = Parts.of(model, rows)
    while True:
        ranking = replace(observed, assurance=replace(assurance, parts=parts))
        if ranking.best in parts.rows or len(parts.rows) >= most:
            return ranking
        parts = parts.with_row(ranking.best)


def _is_lopsided(ranking: Ranking) -> bool:
    """Return whether the objectives' weighted ranges differ too much for the raw distance.

    A range is the geometric mean of the front's and that of all the evaluations, since either alone
    can mislead. A few evaluations show none.
    """
    if ranking.counted.sum() < ranking.data.n_early:
        return False
    of_all, of_front = (np.ptp(ranking.F[:, r], axis=1) for r in (ranking.counted, ranking.front))
    spans = np.sqrt(of_all * (of_front if of_front.all() else of_all)) * ranking.stated.weights
    return bool(spans.max() > _LOPSIDED * spans[spans > 0].min(initial=np.inf))


def _are_allowed(stated: StatedPreference, data: Dataset) -> Array:
    """Return which designs keep the bounds, the rules and the known constraints, and are whole."""
    space, codes = data.observations.space, data.as_given.codes
    allowed = space.contains(codes)
    if stated.known_constraints is not None:  # it gets no retired option, which it may not know
        allowed[allowed] = Edges(space, stated.known_constraints).contains(codes[allowed])
    return allowed & np.isfinite(data.violation) & ~data.observations.is_inexact
