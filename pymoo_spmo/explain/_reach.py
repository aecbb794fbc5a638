"""Find the best design that, by the models, reaches some targets and can be trusted to.

Shapes: c is the number of designs, and k the number of objectives and constraints together.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from pymoo_spmo._models.chance import Z90, chance_within
from pymoo_spmo._preference.local_search import LocalSearch, Thoroughness
from pymoo_spmo._problem.aims import Role
from pymoo_spmo._space.region import FeasibleRegion
from pymoo_spmo._support.values import Array
from pymoo_spmo.explain._predictor import Moments, Predictor

THOROUGH, QUICK, HASTY = Thoroughness(3, 40, 60), Thoroughness(1, 25, 30), Thoroughness(0, 12, 15)
LIKELY = 0.5  # A design with a lower chance does not count as reaching the targets.
_SUREST = 0.99  # No prediction gets a higher chance, since the model itself may be wrong.
_AS_GOOD = 1e-3  # An evaluated design is preferred if its score is at most this share worse.
_CAUTION = Z90  # A design must clear each target and constraint by this many deviations.
_EDGE_OF_TRUST = 1.05  # This is just over 1, since SLSQP ends on the edge and is then rounded.
_N_DRAWS = 256
_BREACH = 100  # Leaving trust or feasibility weighs this much more than missing a target.
_TIE_BREAK = 0.01  # This share of the mean residual rewards gains that the score is blind to.
_PENALTY = 30  # Missing a target by the output's whole range costs so many ranges of the score.

Targets = dict[int, float]  # Upper bounds by the outputs' indices, signed as in pymoo's F and G.


class Forecast(NamedTuple):
    """A design, and what is expected of it.

    Attributes:
        codes: The design.
        natural: Its outputs (k,), in natural units and signs.
        changes: The natural change (k,) in each output from the recommended design.
        deviations: The standard deviation (k,) of each prediction, or 0 if it was observed.
        chance: The chance that it reaches every target and keeps every constraint.
        is_trusted: Whether the models of the objectives can be trusted there.
    """

    codes: Array
    natural: Array
    changes: Array
    deviations: Array
    chance: float
    is_trusted: bool

    @property
    def is_sure(self) -> bool:
        """Whether the design is trusted, and likely to reach the targets."""
        return self.is_trusted and self.chance >= LIKELY


def design_values(predictor: Predictor) -> Array:
    """Return the recommended design's signed outputs: as observed if exact, else as predicted."""
    if predictor.outputs.noisy or predictor.preference.data.as_given.is_moved[predictor.row]:
        return predictor.medians(predictor.centre[None])[:, 0]
    return predictor.preference.observations.values[predictor.row]


class _Outlook(NamedTuple):
    """What the models say of some designs, whatever the targets are.

    Attributes:
        scores: Their scores (c,), in units of how much the score varies near the design.
        cautious: The signed outputs (k, c) at the bad end of their 90% intervals.
        holding: The margins (constraints, c) of the constraints. A negative one is a breach.
        trust: The margins (objectives, c) of the trust in each objective's model.
    """

    scores: Array
    cautious: Array
    holding: Array
    trust: Array


class Reach:
    """The search for the design with the best score among those that reach some targets.

    Args:
        predictor: The models.
        region: The designs that are allowed.
    """

    def __init__(self, predictor: Predictor, region: FeasibleRegion) -> None:
        self._predictor, self._region, self._space = predictor, region, predictor.space
        self._observations = predictor.preference.observations
        self._ranking = predictor.preference.ranking
        scores = self._ranking.scores[predictor.rows[predictor.near]]
        self._unit = np.ptp(np.quantile(scores[np.isfinite(scores)], [0, 0.5])) or 1.0
        every = self._ranking.scores[np.isfinite(self._ranking.scores)]
        self._price = _PENALTY * max(np.ptp(np.quantile(every, [0, 0.9])), 1)
        self._drawn = self._candidates()  # These serve for any targets.
        self._drawn_outlook = self._outlook(self._space.encode(self._drawn))

    def forecast(self, targets: Targets, effort: Thoroughness) -> Forecast:
        """Return the best design, or else the trusted one that comes closest to the targets.

        An evaluated design that reaches the targets is preferred unless it is clearly worse.
        """
        predictor, outputs = self._predictor, self._predictor.outputs
        codes = self._search(targets, effort)
        U = self._space.encode(codes[None])
        moments = predictor.moments(U)
        values = predictor.values(moments)[:, 0]
        predicted = Forecast(
            codes,
            predictor.natural(moments)[:, 0],
            self._changes(values),
            predictor.deviations(moments)[:, 0],
            min(self._chance(targets, predictor.with_margins(U, moments)), _SUREST),
            bool(predictor.distrust(U, moments)[outputs.objectives].max() <= _EDGE_OF_TRUST),
        )
        if (row := self._best_evaluated(targets)) is None:
            return predicted
        score = self._ranking.scalarisation.score(values[outputs.objectives])
        if predicted.is_sure and score + _AS_GOOD * abs(score) < self._ranking.scores[row]:
            return predicted
        told = self._observations.evaluations[row].natural(outputs)
        natural = np.array([told[name] for name in outputs.names], dtype=float)
        changes, exact = self._changes(self._observations.values[row]), np.zeros(len(outputs))
        return Forecast(self._observations.codes[row], natural, changes, exact, 1.0, True)

    def _changes(self, values: Array) -> Array:
        """Return the natural changes from the recommended design to these signed outputs."""
        return (values - design_values(self._predictor)) * self._predictor.outputs.directions + 0.0

    def _best_evaluated(self, targets: Targets) -> int | None:
        """Return the best row that surely reaches the targets. Under noise there is none."""
        reaches = (self._observations.values[:, [*targets]] <= [*targets.values()]).all(axis=1)
        is_fit = self._ranking.holding & reaches & ~self._ranking.data.as_given.is_moved
        is_fit &= self._region.has_pins(self._observations.codes)
        rows = self._ranking.order[is_fit[self._ranking.order]]
        return int(rows[0]) if len(rows) and not self._predictor.outputs.noisy else None

    def _chance(self, targets: Targets, moments: Moments) -> float:
        """Return one design's chance to keep all targets and constraints, taken as independent."""
        chance, warps = 1.0, self._predictor.training_set.transform.warps
        for place, bound in targets.items():
            warped = bound if (warp := warps[place]) is None else warp.forward(np.array(bound))
            chance *= chance_within(warped - moments.mean[place], moments.deviation[place])[0]
        return float(chance * self._predictor.chances(moments).overall[0])

    def _search(self, targets: Targets, effort: Thoroughness) -> Array:
        """Return the codes of the best design that SLSQP finds, by the models alone."""
        inputs = np.argsort(self._predictor.model.posterior.lengthscales.min(axis=0))
        rankings = [partial(self._sorted, by, targets) for by in (self._merit, self._promise)]
        problem = partial(self._penalised, targets)
        search = LocalSearch(self._region, problem, rankings, inputs, effort)
        ranked = self._drawn[self._merit(targets, self._drawn_outlook)]
        design = self._predictor.design[None]
        design = design if self._region.pins is None else self._region.allowed(design)
        return search.improve(ranked[0], np.vstack([design, search.starts(ranked)]))[0]

    def _candidates(self) -> Array:
        """Return the modelled evaluations, and random designs around the recommended one."""
        region, rows = self._region, self._predictor.rows
        lengths = 10 ** region.rng.uniform(-2, -0.5, (_N_DRAWS, 1))
        steps = lengths * region.rng.standard_normal((_N_DRAWS, self._space.dim))
        if region.pins is None:
            evaluated = self._observations.codes[rows[self._ranking.eligible[rows]]]
        else:  # Each evaluation is tried with the fixed values in place of its own.
            evaluated = region.allowed_near(self._observations.U[rows])
        drawn = region.allowed_near((self._predictor.centre + steps).clip(0, 1))
        found = np.vstack([evaluated, drawn])
        return found if len(found) else np.array([region.any_new()])

    def _outlook(self, U: Array) -> _Outlook:
        predictor, scalarisation = self._predictor, self._ranking.scalarisation
        moments = predictor.with_margins(U, predictor.moments(U))
        F = predictor.values(moments)[predictor.outputs.objectives]
        scores = scalarisation.score(F) + _TIE_BREAK * scalarisation.residuals(F).mean(axis=0)

        # An equality's tolerance is too fine for caution, and the failure label is too coarse.
        is_exempt = predictor.training_set.outputs.having(Role.EQUALITY, Role.FAILURE)
        errors, limits = _CAUTION * moments.deviation, predictor.training_set.constraints
        errors[np.flatnonzero(is_exempt)] = 0
        slack = limits.slack(moments.mean) - errors[limits.outputs]
        holding = slack / predictor.spreads[limits.outputs, None]
        trust = 1 - predictor.distrust(U, moments)[predictor.outputs.objectives]
        return _Outlook(scores / self._unit, predictor.unclipped(moments, _CAUTION), holding, trust)

    def _reaching(self, targets: Targets, outlook: _Outlook) -> Array:
        """Return the margins (targets, c) by which some designs reach the targets."""
        margins = [*targets.values()] - outlook.cautious[[*targets]].T
        return (margins / self._predictor.ranges[[*targets]]).T

    def _penalised(self, targets: Targets, U: Array, slack: Array) -> tuple[Array, Array]:
        """Return the costs and margins for SLSQP, in which a penalised slack eases the targets."""
        outlook = self._outlook(U)
        margins = [self._reaching(targets, outlook) + slack, outlook.holding, outlook.trust]
        return outlook.scores + slack * self._price / self._unit, np.vstack(margins)

    def _sorted(self, order: Callable[..., Array], targets: Targets, codes: Array) -> Array:
        return codes[order(targets, self._outlook(self._space.encode(codes)))]

    def _merit(self, targets: Targets, outlook: _Outlook) -> Array:
        """Order designs by how far they miss the targets, constraints and trust, then by score."""
        distrust = _breach(outlook.trust + _EDGE_OF_TRUST - 1)
        distrust *= not distrust.all()  # Where all are guesses, the best guess is taken.
        breach = _BREACH * (_breach(outlook.holding) + distrust)
        return np.lexsort((outlook.scores, _breach(self._reaching(targets, outlook)) + breach))

    def _promise(self, targets: Targets, outlook: _Outlook) -> Array:
        """Order designs by the score that they may have once they reach the targets."""
        return np.argsort(outlook.scores + _breach(self._reaching(targets, outlook)) / self._unit)


def _breach(margins: Array) -> Array:
    """Return the total (c,) by which the margins (.., c) are negative."""
    return np.maximum(-margins, 0).sum(axis=0)
