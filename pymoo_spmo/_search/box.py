"""The part of the space in which one step searches."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pymoo_spmo._support.arrays import Array
from pymoo_spmo._support.pickling import exported_from


@exported_from("pymoo_spmo.search")
@dataclass(frozen=True)
class Box:
    """A box within the encoded unit box.

    Attributes:
        centre: (d,) A good point in it, around which many of the candidates are drawn.
        lower, upper: (d,) Its corners.
        stretch: It may be widened up to this many times along inputs that matter little.
    """

    centre: Array
    lower: Array
    upper: Array
    stretch: float = 1.0

    @classmethod
    def around(cls, centre: Array, radius: Array | float = 1.0) -> Self:
        """By default, the whole unit box."""
        return cls(centre, np.maximum(centre - radius, 0), np.minimum(centre + radius, 1))

    def holding(self, inputs: Array) -> Self:
        """With these inputs fixed at the centre."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[inputs] = upper[inputs] = self.centre[inputs]
        return replace(self, lower=lower, upper=upper)
