"""The points that pymoo's `Repair` returns."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pymoo.core.population import Population

from pymoo_spmo._space.region.lattice import Lattice
from pymoo_spmo._support.arrays import Array


@dataclass(eq=False)
class Repaired(Lattice):
    """A repair cannot be asked whether it would change a point, so it gets every one."""

    repair: Callable[..., Population]  # bound to the problem
    rng: np.random.Generator

    @property
    def needs_projection(self) -> bool:
        return True

    def project(self, codes: Array) -> Array:
        population = Population.new(X=self.space.to_X(codes))
        X = self.repair(population, random_state=self.rng).get("X")
        codes = self.space.to_codes(X, "What repair returned")
        self.space.check_steps(codes, "What repair returned")
        # Clipping would undo the repair, so only rounding error is forgiven.
        inside = super().project(codes)
        return np.where(np.abs(codes - inside) <= 1e-12 * np.abs(inside).max(), inside, codes)
