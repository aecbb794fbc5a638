"""The points in which some variables are held: by the user, by their absence, or switched off."""

from dataclasses import dataclass

import numpy as np

from pymoo_spmo._space.pins import pinned
from pymoo_spmo._space.region.base import Region
from pymoo_spmo._space.region.polytope import Polytope
from pymoo_spmo._space.subsets import Subset
from pymoo_spmo._support.arrays import Array

_TIE_BREAK = 1e-9  # of a variable's range


@dataclass(eq=False)
class Held(Region):
    """The other variables make room, so that a mixture still adds up."""

    pins: Array  # (n_var,) The code that each must have, or NaN
    polytope: Polytope
    rng: np.random.Generator

    @property
    def needs_projection(self) -> bool:
        return True

    def contains(self, codes: Array) -> Array:
        """A batch's value binds only the designs that have its variable."""
        is_spared = self.space.per_batch & ~self.space.conditions.present(codes)
        return np.asarray((np.isnan(self.pins) | (codes == self.pins) | is_spared).all(axis=1))

    def project(self, codes: Array, onto_inequalities: bool = False) -> Array:
        space = self.space
        codes = space.conditions.applied(pinned(space, codes, self.pins)).copy()
        held = self._fixed(codes)
        for subset in space.rules.subsets:
            is_surplus = self._surplus(subset, codes, held, self.rng.random(len(subset.off)))
            is_due = is_surplus & subset.in_use(codes) & ~held[:, subset.columns]
            codes[:, subset.columns] = np.where(is_due, subset.off, codes[:, subset.columns])
            held[:, subset.columns] |= is_surplus
        codes, linear = space.conditions.applied(codes), space.rules.linear
        if linear.is_equality.any() or (onto_inequalities and linear):
            return self.polytope.project(codes, held)
        return codes

    def held(self, codes: Array) -> Array:
        """(n, n_var) The variables that a small step from each point must not move."""
        held = self._fixed(codes)
        for subset in self.space.rules.subsets:
            held[:, subset.columns] |= self._surplus(subset, codes, held, 0.0)
        return held

    def _fixed(self, codes: Array) -> Array:
        return ~(self.space.conditions.present(codes) & np.isnan(self.pins))

    def _surplus(self, subset: Subset, codes: Array, held: Array, luck: Array | float) -> Array:
        """(n, of the subset) All but the largest amounts. One that is held stays as it is."""
        space, columns, in_use = self.space, subset.columns, subset.in_use(codes)
        spans = np.maximum((space.upper - space.lower)[columns], 1e-300)
        amounts = np.abs(codes[:, columns] - subset.off) / spans + in_use + _TIE_BREAK * luck
        amounts = np.where(held[:, columns], np.where(in_use, np.inf, -np.inf), amounts)
        ranks = np.argsort(np.argsort(-amounts, axis=1, kind="stable"), axis=1)
        return np.asarray(ranks >= subset.most)
