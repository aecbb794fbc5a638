"""The points whose values the variables take."""

import numpy as np

from pymoo_spmo._space.region.base import Region
from pymoo_spmo._support.arrays import Array


class Lattice(Region):
    """Within the bounds, and on the steps, levels and options."""

    def contains(self, codes: Array) -> Array:
        return np.asarray((self.space.nearest(codes) == codes).all(axis=1))

    def project(self, codes: Array) -> Array:
        return self.space.nearest(codes)
