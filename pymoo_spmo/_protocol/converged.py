"""A termination for a run whose design has stopped improving."""

from typing import Any

import numpy as np
from pymoo.core.termination import Termination

from pymoo_spmo._preference.preference import Preference
from pymoo_spmo._protocol.run import Run
from pymoo_spmo._support.pickling import exported_from
from pymoo_spmo._support.runtime import numerics
from pymoo_spmo._support.values import fraction, whole_number

# Evaluations. While references are estimated, they too must have settled, which takes longer.
_PATIENCE, _PATIENCE_WITH_ESTIMATES, _PER_VARIABLE = 70, 50, 4
_LEAST_SCORE = 0.1  # that gains are measured against, where the score can pass through 0
_SETTLED = 0.1  # of the front's range: an estimate that moves by less has not moved


@exported_from("pymoo_spmo")
class Converged(Termination):
    """Ends a run once more evaluations are unlikely to pay.

    That is when the last `patience` evaluations have hardly improved the design, nor moved an
    estimated utopian point or scale. It sets no budget, so combine it with one, as in
    `TerminateIfAny(Converged(), get_termination("n_eval", 200))`.

    Args:
        tolerance: The gain, as a share of the score, that counts as none.
        patience: By default 70, or 50 where references are estimated; and at least 4 for each
            free variable.
    """

    def __init__(self, tolerance: float = 1e-3, patience: int | None = None) -> None:
        super().__init__()
        self.tolerance = fraction("tolerance", tolerance)
        self.patience = None if patience is None else whole_number("patience", patience)

    def _update(self, algorithm: Any) -> float:
        if not hasattr(type(algorithm), "current_run"):
            raise TypeError(
                f"Converged is for SPMO and its baselines, not {type(algorithm).__name__}."
            )
        with numerics():
            return float(self._has_converged(algorithm.current_run))

    def _has_converged(self, run: Run) -> bool:
        """Return whether the run has converged. This keeps no state, so a resumed run agrees."""
        now, steps = run.preference(), run.trials.steps
        stated, observations = now.stated, now.observations
        usual = _PATIENCE_WITH_ESTIMATES if stated.estimates else _PATIENCE
        patience = self.patience or max(usual, _PER_VARIABLE * observations.space.n_free)
        own = np.flatnonzero(~now.data.as_given.is_other_task)  # a cheap level cannot gain
        start = own[-patience] if len(own) >= patience else 0
        if start < max(run.trials.since, observations.loaded.sum(), 1):
            return False
        before = [best for size, best in steps if size <= start][-1:]
        recommended = [*before, *(best for size, best in steps if size > start)]
        scores = now.ranking.trusted_scores[[observations.rows[best] for best in recommended]]
        if not (before and np.isfinite(scores[0])):
            return False
        has_floor = stated.estimates or stated.are_goals
        size = max(abs(scores[-1]), _LEAST_SCORE * has_floor)
        # Under noise, a gain within the uncertainty of the design's score may be none.
        uncertainty = now.ranking.score_deviations[now.ranking.best]
        if scores[np.isfinite(scores)].max() - scores[-1] > self.tolerance * size + uncertainty:
            return False
        return not stated.estimates or _has_settled(now, start)


def _has_settled(now: Preference, start: int) -> bool:
    """Return whether the first `start` evaluations give much the same utopian point and scale."""
    then = now.ranking.score_as_of(np.arange(len(now.observations)) < start)
    latest = now.ranking.scalarisation
    moves = np.abs([then.utopian - latest.utopian, then.scale - latest.scale]) / latest.scale
    return bool(moves.max() <= _SETTLED)
