"""What a proposal may depend on, and the NESPI that follows from it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pymoo_spmo._common import Array
from pymoo_spmo._domain import Domain
from pymoo_spmo._engines.base import Model, Task, base_samples
from pymoo_spmo._review import Review

BASELINE_SIZE = 16  # noisy points that compete to be the incumbent
PENDING_SIZE = 128
TEMPERATURE = 1e-6  # of the spread of the scores


class SearchFailure(ArithmeticError):
    """The acquisition gives no direction."""


@dataclass(frozen=True)
class Step:
    review: Review
    domain: Domain
    pending: Array  # (p, d) encoded points that are asked and not yet told
    state: dict[str, Any]  # plain data, journalled. Replace a value; never change it in place
    rng: np.random.Generator

    @property
    def incumbent(self) -> Array:
        return np.clip(self.review.observations.U[self.review.order[0]], 0, 1)

    def global_model(self, pessimistic: bool = False) -> Model:
        self.state["fit"] = self.review.fit
        return self.review.pessimistic_model if pessimistic else self.review.model

    def first_promising(self, U: Array) -> Array | None:
        """The codes of the first new, allowed point of U that the model expects to be feasible."""
        space, limits = self.domain.space, self.review.limits
        codes = self.domain.allowed(space.decode(U))
        if len(limits.outputs) and len(codes):
            mean, _ = self.global_model().predict(space.encode(codes))
            codes = codes[limits.slack(mean).min(axis=0) >= 0]
        return self.domain.first_new(codes)

    def task(self, rows: Array, k: int) -> Task:
        """NESPI for a model of these rows that has k outputs."""
        review = self.review
        scores, deviations = (part[rows] for part in review.score_beliefs)
        baseline = self.pending[-PENDING_SIZE:]
        best = review.scores[review.feasible].min(initial=np.inf)
        if review.smoothed:
            # Prune to the points that have a fair chance of being the best.
            hope = np.where(review.trusted[rows], scores - 2 * deviations, np.inf)
            rivals = np.argsort(hope, kind="stable")[:BASELINE_SIZE]
            bar = np.min(hope + 4 * deviations, initial=np.finfo(float).max)
            rivals = rivals[hope[rivals] <= bar]
            baseline, best = np.vstack([review.observations.U[rows[rivals]], baseline]), np.inf
        finite = np.sort(scores[np.isfinite(scores) & review.complete[rows]])
        spread = 1.0
        if len(finite):
            spread = (
                (finite[len(finite) // 2] - finite[0]) or np.ptp(finite) or abs(finite[0]) or 1.0
            )
        normals = base_samples(k, len(baseline), review.setting.n_samples, self.rng)
        return Task(
            review.goal, review.limits, best, baseline, normals, TEMPERATURE * spread, spread
        )
