"""All that one proposal may depend on. A user's search sees a part of it, as its `Context`."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pymoo_spmo._models.assessment import Assessment
from pymoo_spmo._models.improvement import Improvement, base_samples
from pymoo_spmo._models.surrogate import Surrogate
from pymoo_spmo._models.training_set import TrainingSet
from pymoo_spmo._objectives.scalarisation import Scalarisation
from pymoo_spmo._space.region import FeasibleRegion
from pymoo_spmo._support.arrays import Array

BASELINE_SIZE = 16  # noisy points that compete to be the incumbent; sampling is cubic in them
CONTENDING = 2  # deviations within which a noisy point has a fair chance of being the best
PENDING_SIZE = 128  # the latest pending points that NESPI allows for
TEMPERATURE = 1e-6  # of the smoothed improvement, as a share of the spread of the scores
HORIZON = 100  # evaluations after which a gain is forgotten
CONVERGED = 1e-8  # recent gains below this share of the scores' spread are rounding
STALL_STEPS = 15  # evaluations over which recent progress is judged


class Progress(NamedTuple):
    gains: Array  # how much each evaluation lowered the best score, the latest first
    origins: Array  # of the same evaluations
    unit: float  # the spread of the first scores, or the best score if that is smaller

    def is_below(self, share: float, steps: int = STALL_STEPS) -> bool:
        """Whether the latest evaluations have together gained less than this share of the unit."""
        is_early = len(self.gains) < 2 * STALL_STEPS
        return not is_early and bool(self.gains[:steps].sum() < share * self.unit)

    @property
    def is_idle(self) -> bool:
        """Whether the run has been converged for twice as long as it takes to tell."""
        return self.is_below(CONVERGED, steps=2 * STALL_STEPS)


@dataclass(frozen=True)
class Proposal:
    codes: Array
    origin: str | None = None


class Step:
    """The run as it stands, for one proposal.

    Attributes:
        pending: (p, d) Encoded points that are asked and not yet told.
        design_position: How much of the Sobol sequence the initial design has used.
        since: How many of the observations were made for another problem or other preferences.
    """

    def __init__(
        self,
        assessment: Assessment,
        region: FeasibleRegion,
        pending: Array,
        entropy: int,
        design_position: int,
        since: int = 0,
    ) -> None:
        self.assessment = assessment
        self.observations = assessment.observations
        self.training_set = assessment.training_set
        self.ranking = assessment.ranking
        self.settings = assessment.settings
        self.region = region
        self.space = region.space
        self.rng = region.rng
        self.pending = pending
        self.entropy = entropy
        self.design_position = design_position
        self.since = since
        self.denoises = assessment.surrogate.denoises
        self._needed: set[str] = set()
        self._offered: dict[bytes, Proposal] = {}

    @property
    def incumbent(self) -> Array:
        return self.observations.U[self.ranking.best].clip(0, 1)

    @property
    def surrogate(self) -> Surrogate:
        self._needed.add("surrogate")
        return self.assessment.surrogate

    @property
    def used_surrogate(self) -> bool:
        """Whether the surrogate was needed, so that its fit is to be kept."""
        return "surrogate" in self._needed

    def aimed_at(self, scalarisation: Scalarisation) -> "Step":
        """The same step for a search that minimises another score."""
        other = copy.copy(self)
        other.__dict__["progress"] = self.progress  # still that of the run
        other.ranking = self.ranking.by(scalarisation)
        return other

    @cached_property
    def progress(self) -> Progress:
        scores = self.ranking.trusted_scores
        best = np.minimum.accumulate(scores)
        falls = (best[:-1] - best[1:])[self.since :][::-1][:HORIZON]
        gains = np.where(np.isfinite(falls), falls, 0)
        unit = 1.0
        if len(early := scores[np.isfinite(scores)][: self.settings.n_early]):
            # The score is 0 where one point is the whole front. Its objectives still have a size.
            scale = self.ranking.scalarisation.scale
            size = abs(best[-1]) or np.abs(self.observations.F[self.ranking.best] / scale).max()
            unit = float(min(np.std(early), size))
        return Progress(gains, self.observations.origins[::-1][: len(gains)], unit)

    def offer(self, codes: Array | None, origin: str | None = None) -> Array | None:
        """The encoding of a point that is allowed and new, for a search to return.

        The codes are remembered, because decoding and repairing them again could move them.
        """
        if codes is None:
            return None
        u = self.space.encode(codes[None])[0]
        self._offered[u.tobytes()] = Proposal(codes, origin)
        return u

    def settle(self, u: Array) -> Proposal | None:
        """What a search's point becomes: rounded, repaired, and moved off a point that is taken."""
        if offered := self._offered.get(u.tobytes()):
            return offered
        codes = self.region.whole().new_near(u.clip(0, 1), self.incumbent)
        return None if codes is None else Proposal(codes)

    def first_promising(self, U: Array) -> Array | None:
        """The codes of the first new, allowed point of U that the model expects to be feasible."""
        constraints = self.training_set.constraints
        codes = self.region.allowed_near(U)
        if len(constraints) and len(codes):
            mean, _ = self.surrogate.model.predict(self.space.encode(codes))
            codes = codes[constraints.slack(mean).min(axis=0) >= 0]
        return self.region.first_new(codes)

    def score_spread(self, rows: Array) -> float:
        """How far the median of these rows lies above their best; never 0."""
        scores = self.ranking.scores[rows]
        scores = np.sort(scores[np.isfinite(scores) & self.training_set.complete[rows]])
        if not len(scores):
            return 1.0
        return (scores[len(scores) // 2] - scores[0]) or np.ptp(scores) or abs(scores[0]) or 1.0

    def improvement(
        self, rows: Array, training_set: TrainingSet, score: Scalarisation
    ) -> Improvement:
        """For a model of `training_set` at these rows, whose objectives `score` scalarises."""
        baseline = self.pending[-PENDING_SIZE:]
        best = self.ranking.scores[self.ranking.feasible].min(initial=np.inf)
        if self.denoises:
            baseline = np.vstack([self.observations.U[self._contenders(rows)], baseline])
            best = np.inf
        if not self.ranking.eligible.any():  # all are earlier rows that cannot be recommended
            best = np.nanmax(self.ranking.scalarisation.score(self.training_set.F))
        spread = self.score_spread(rows)
        k = len(training_set.outputs)
        normals = base_samples(k, len(baseline), self.settings.n_samples, self.rng)
        return Improvement(
            training_set.transform.before(score),
            training_set.constraints,
            best,
            baseline,
            normals,
            TEMPERATURE * spread,
            reward=spread,
        )

    def surrogate_improvement(self) -> Improvement:
        """For the models of the whole box."""
        surrogate = self.surrogate
        return self.improvement(surrogate.rows, surrogate.modelled, self.ranking.scalarisation)

    def _contenders(self, rows: Array) -> Array:
        """Those of the rows that may, under noise, be the best."""
        ranking = self.ranking
        margins = CONTENDING * ranking.score_deviations[rows]
        optimistic = np.where(ranking.trusted[rows], ranking.scores[rows] - margins, np.inf)
        least_pessimistic = np.min(optimistic + 2 * margins, initial=np.finfo(float).max)
        leaders = np.argsort(optimistic, kind="stable")[:BASELINE_SIZE]
        return rows[leaders[optimistic[leaders] <= least_pessimistic]]
