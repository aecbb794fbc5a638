"""The true front's ideal point and range, as far as the evaluations show them.

The ideal point is that of the front found. Its range is too small for as long as the search has
not reached its ends, so with three objectives or more it is widened in two ways. It moves up to
half way, in logs, to the range of all the evaluations while the best values still lead the next
few.
And it is at least a third of the range of the evaluations that the front does not beat in every
objective, feasible or not, since the front may yet reach that far.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymoo_spmo import constants
from pymoo_spmo._support.values import Array, non_dominated

_ROUNDS = 4  # the trade-offs are judged in units of the range, so the two are found in turn
_BACKERS = 4  # evaluations that lie at an end of the front once the search has settled on it
_MOST_RIVALS = 100  # points of the front that each evaluation is compared with
_COLLAPSED = 1e-12  # of an objective's range over all evaluations: a smaller range is none


def proper_front(F: Array) -> Array:
    """Return the rows of F (n, m) that no other dominates, even by the least trade-off.

    This is alpha-dominance (Ikeda, Kita and Kobayashi, 2001).
    """
    if not len(F):
        return np.empty(0, dtype=int)
    rows = proper = np.flatnonzero(non_dominated(F))
    above = F - F.min(axis=0)
    for _ in range(_ROUNDS):
        spans = above[proper].max(axis=0)
        R = above[rows] / np.where(spans > 0, spans, 1)
        last, proper = (
            proper,
            rows[non_dominated(R + constants.LEAST_TRADE_OFF * R.sum(axis=1, keepdims=True))],
        )
        if len(proper) == len(last):
            break
    return proper


@dataclass(frozen=True, eq=False)
class FrontEstimate:
    """The extent of the front. It needs a row in `front`, and its properties have shape (m,).

    Attributes:
        F: (n, m) The objectives of all the evaluations, with NaN for a blank.
        counted: (n,) The rows that the front is drawn from.
        front: The indices of the rows on it.
    """

    F: Array
    counted: Array
    front: Array

    @cached_property
    def ideal(self) -> Array:
        """The best values on the front found."""
        return np.asarray(self.F[self.front].min(axis=0))

    @cached_property
    def found(self) -> Array:
        """The range of the front found, or 0 where that is only rounding."""
        found = np.ptp(self.F[self.front], axis=0)
        return np.where(found > _COLLAPSED * np.ptp(self._complete, axis=0), found, 0)

    @cached_property
    def leads(self) -> Array:
        """How far each best value lies ahead of the next few, as a share of the front's range."""
        leads = (np.sort(self.F[self.counted], axis=0)[:_BACKERS][-1] - self.ideal).clip(0)
        return leads / np.where(leads > 0, self.found + leads, 1)

    def widened(self, usual: Array) -> Array:
        """Return the true front's expected range. `usual` stands in for one that has collapsed."""
        whole = np.ptp(self._complete, axis=0)
        usual = np.where(usual > _COLLAPSED * whole, usual, whole)
        if len(self.ideal) < 3:  # the two ends of a curve show its whole range
            return np.where(self.found > 0, self.found, usual)
        share = min(self.leads.mean() / constants.UNSETTLED, 1) / 2
        widest = np.maximum(_robust_range(self._complete), self.found)
        floor = constants.LEAST_RANGE * _robust_range(self._unbeaten)
        spans = np.maximum(self.found ** (1 - share) * widest**share, floor)
        return np.where(self.found > 0, spans, np.where(widest > 0, widest, usual))

    @cached_property
    def _complete(self) -> Array:
        return self.F[np.isfinite(self.F).all(axis=1)]

    @property
    def _unbeaten(self) -> Array:
        """The evaluations (k, m) that no point of the front beats in every objective."""
        rivals = self.F[self.front]
        if len(rivals) > _MOST_RIVALS:  # the most central points beat the most
            worst = ((rivals - self.ideal) / np.where(self.found > 0, self.found, 1)).max(axis=1)
            rivals = rivals[worst <= np.sort(worst)[_MOST_RIVALS]]
        is_beaten = np.ones((len(rivals), len(self._complete)), dtype=bool)
        for theirs, ours in zip(rivals.T, self._complete.T):
            is_beaten &= theirs[:, None] < ours
        return self._complete[~is_beaten.any(axis=0)]


def _robust_range(F: Array) -> Array:
    """Return the range (m,) of the rows of F (n, m), without the outermost few at each end."""
    ordered, n_outer = np.sort(F, axis=0), round(constants.OUTLYING * (len(F) - 1))
    return np.asarray(ordered[-1 - n_outer] - ordered[n_outer])
