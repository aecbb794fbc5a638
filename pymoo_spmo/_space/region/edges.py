"""The points within the edges that `known_constraints` and the rules draw."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymoo_spmo._space.region import projection
from pymoo_spmo._space.region.base import Region
from pymoo_spmo._support.arrays import Array
from pymoo_spmo._support.checks import real_array


@dataclass(eq=False)
class Edges(Region):
    """The constraints' signed margins lead into it, however small or thin it is.

    It moves points along the linear rules too, and leaves it to `Polytope` to test those.
    """

    known_constraints: Callable[[Array], Any] | None
    visited: Array | None = None  # codes of points that are likely within

    def contains(self, codes: Array) -> Array:
        margins = [self._known_values(codes), self.space.rules.nonlinear_excess(codes)]
        return np.asarray((np.hstack(margins) <= 0).all(axis=1))

    def project(self, codes: Array) -> Array:
        return self.space.decode(self.project_inputs(self.space.encode(codes), self.space.real)[0])

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        return self.space.decode(self.sample_inputs(n, rng))

    def margins(self, U: Array) -> Array:
        """(n, j) The known constraints at these inputs, and then the rules."""
        codes = self.space.unrounded(U)
        known = self._known_values(self.space.nearest(codes))
        return np.hstack([known, self.space.rules.excess(codes)])

    def project_inputs(
        self, U: Array, movable: Array, free: Array | bool = True
    ) -> tuple[Array, Array]:
        """Also returns the normals of the edges that they meet."""
        return projection.project(self.margins, U, movable, self.space.rules.counts["H"], free)

    def sample_inputs(self, n: int, rng: np.random.Generator) -> Array:
        """By random walks, a quarter of which start at visited points."""
        starts = self.space.random(n, rng)
        if self.visited is not None:
            visited = rng.permutation(self.visited)[: n // 4]
            starts[: len(visited)] = self.space.nearest(visited)
        U, _ = self.project_inputs(self.space.encode(starts), self.space.real)
        return projection.walk(self.margins, U, rng)

    def _known_values(self, codes: Array) -> Array:
        if self.known_constraints is None or not len(codes):
            return np.empty((len(codes), 0))
        try:
            G = real_array(self.known_constraints(self.space.to_X(codes)))
        except Exception as error:
            raise ValueError(
                f"known_constraints failed on an array of {len(codes)} points, one a row: {error!r}"
            ) from error
        if G.ndim not in (1, 2) or len(G) != len(codes):
            raise ValueError(
                f"known_constraints must return a row for each of the {len(codes)} "
                f"points that it gets, not shape {G.shape}."
            )
        return G.reshape(len(codes), -1)
