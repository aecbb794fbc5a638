"""What every restriction on the points can do. Points are rows of codes."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from pymoo_spmo._space.space import Space
from pymoo_spmo._support.arrays import Array


@dataclass(eq=False)
class Region(ABC):
    """`project` and `sample` do their best, and `contains` has the last word."""

    space: Space

    @abstractmethod
    def contains(self, codes: Array) -> Array:
        """(n,) Which points lie in it."""

    def project(self, codes: Array) -> Array:
        """A near point in it for each of these. By default no way there is known."""
        return codes

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """n points, spread over it."""
        return self.project(self.space.random(n, rng))

    @property
    def needs_projection(self) -> bool:
        """Whether every candidate must be projected, and not only tested."""
        return False

    def allowed(self, codes: Array) -> Array:
        """Those of the candidates that lie in it, once they are projected if need be."""
        if not len(codes):
            return codes
        codes = self.project(codes) if self.needs_projection else codes
        return codes[self.contains(codes)]
