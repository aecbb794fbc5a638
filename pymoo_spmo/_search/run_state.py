"""The run as it stands when a point is to be proposed. A search sees it through its `Context`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pymoo_spmo._models.assessment import Assessment
from pymoo_spmo._models.surrogate import Surrogate
from pymoo_spmo._search.progress import Progress
from pymoo_spmo._space.region import FeasibleRegion
from pymoo_spmo._support.arrays import Array

_HORIZON = 100  # evaluations whose gains are listed


@dataclass(frozen=True)
class Proposal:
    codes: Array
    origin: str | None = None


class RunState:
    """It lives for one proposal.

    Attributes:
        U: (n, d) The evaluated designs, at the ambient values of now and the real fidelity.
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
        self.U = assessment.as_given.U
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
        self.used_surrogate = False  # if so, its fit is to be kept
        self._offered: dict[bytes, Proposal] = {}

    @property
    def incumbent(self) -> Array:
        return self.U[self.ranking.best].clip(0, 1)

    @property
    def surrogate(self) -> Surrogate:
        self.used_surrogate = True
        return self.assessment.surrogate

    @cached_property
    def progress(self) -> Progress:
        scores = self.ranking.trusted_scores
        best = np.minimum.accumulate(scores)
        could_gain = ~self.assessment.as_given.is_foreign
        falls = (best[:-1] - best[1:])[self.since :][could_gain[self.since + 1 :]][::-1][:_HORIZON]
        gains = np.where(np.isfinite(falls), falls, 0)
        unit = 1.0
        if len(early := scores[np.isfinite(scores)][: self.settings.n_early]):
            # The score is 0 where one point is the whole front. Its objectives still have a size.
            scale = self.ranking.scalarisation.scale
            size = abs(best[-1]) or np.abs(self.observations.F[self.ranking.best] / scale).max()
            unit = float(min(np.std(early), size))
        return Progress(gains, self.observations.origins[could_gain][::-1][: len(gains)], unit)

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
            mean, _ = self.surrogate.predict(self.space.encode(codes))
            codes = codes[constraints.slack(mean).min(axis=0) >= 0]
        return self.region.first_new(codes)


def run_state_of(context: Any) -> RunState:
    """What lies behind a `Context`. The peers need it, being whole algorithms of their own."""
    return context._run  # noqa: SLF001
