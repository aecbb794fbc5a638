"""The places where evaluations have not failed."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from pymoo_spmo._space.region.base import Region
from pymoo_spmo._support.arrays import Array


@dataclass(eq=False)
class SafePlaces(Region):
    """All but those whose two nearest evaluations both failed. One failure may be bad luck.

    The model's chance of failure is never small enough to outweigh the large gains that it
    imagines there.
    """

    U: Array  # the evaluated inputs
    failed: Array

    def contains(self, codes: Array) -> Array:
        nearest_two = np.argpartition(cdist(self.space.encode(codes), self.U), 1, axis=1)[:, :2]
        return ~np.asarray(self.failed[nearest_two].all(axis=1))
