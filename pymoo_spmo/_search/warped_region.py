"""The feasible region in the models' warped inputs, where NESPI is maximised."""

from dataclasses import replace
from typing import Any, cast

from pymoo_spmo._models.input_warp import InputWarp
from pymoo_spmo._search.box import Box
from pymoo_spmo._space.region import FeasibleRegion
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.arrays import Array


class _WarpedSpace:
    """The same space, with another encoding."""

    def __init__(self, space: Space, warp: InputWarp) -> None:
        self._space, self._warp = space, warp

    def __getattr__(self, name: str) -> Any:
        return getattr(self._space, name)

    def encode(self, codes: Array) -> Array:
        return self._warp.forward(self._space.encode(codes))

    def decode(self, W: Array) -> Array:
        return self._space.decode(self._warp.inverse(W))

    def unrounded(self, W: Array) -> Array:
        return self._space.unrounded(self._warp.inverse(W))


def warped_region(region: FeasibleRegion, warp: InputWarp) -> FeasibleRegion:
    if warp.is_identity:
        return region
    failures = region.failures and (warp.forward(region.failures[0]), region.failures[1])
    return replace(region, space=cast(Space, _WarpedSpace(region.space, warp)), failures=failures)


def warped_box(box: Box, warp: InputWarp) -> Box:
    return Box(
        warp.forward(box.centre), warp.forward(box.lower), warp.forward(box.upper), box.stretch
    )
