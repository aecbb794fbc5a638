"""The true front's ideal point and range, as far as the evaluations show them.

The ideal point is that of the front found. With many objectives, its range is too small for as long
as the search has not settled on its ends. The true range then lies between that of the front found
and that of all the evaluations, and so does the estimate.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymoo_spmo import constants
from pymoo_spmo._support.values import Array, non_dominated

_ROUNDS = 4  # the trade-offs are judged in units of the range, so the two are found in turn
_BACKERS = 4  # evaluations that lie at an end of the front once the search has settled on it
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
        last = proper
        proper = rows[non_dominated(R + constants.LEAST_TRADE_OFF * R.sum(axis=1, keepdims=True))]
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
        return np.where(found > _COLLAPSED * self._widest, found, 0)

    @cached_property
    def leads(self) -> Array:
        """How far each best value lies ahead of the next few, as a share of the front's range."""
        leads = (np.sort(self.F[self.counted], axis=0)[:_BACKERS][-1] - self.ideal).clip(0)
        return leads / np.where(leads > 0, self.found + leads, 1)

    @cached_property
    def uncertainty(self) -> float:
        """A number from 0, once the ideal point has settled, to 1 while it is on the move."""
        return float(min(self.leads.mean() / constants.UNSETTLED, 1) ** 2)

    def widened(self, usual: Array) -> Array:
        """Return the true front's expected range. `usual` stands in for one that has collapsed."""
        usual = np.where(usual > _COLLAPSED * self._widest, usual, self._widest)
        spans = np.where(self.found > 0, self.found, usual)
        if len(spans) < constants.MANY_OBJECTIVES:  # the ends of few show the whole range
            return spans
        room = np.clip(self._widest / np.where(spans > 0, spans, 1), 1, constants.MOST_ROOM)
        return spans * room ** (constants.WIDENING * self.uncertainty)

    @cached_property
    def _widest(self) -> Array:
        return np.asarray(np.fmax.reduce(self.F) - self.ideal)
