"""Where a new point may lie. Each restriction is a `Region`, and `FeasibleRegion` joins them."""

from pymoo_spmo._space.region.feasible import FeasibleRegion

__all__ = ["FeasibleRegion"]
