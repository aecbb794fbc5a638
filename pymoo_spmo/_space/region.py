"""Where the search may go: the space, less what rules, `repair` and `known_constraints` bar."""

from collections.abc import Callable, Set
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from pymoo.core.population import Population
from scipy.spatial.distance import cdist

from pymoo_spmo._space import lattice, projection
from pymoo_spmo._space.polytope import Polytope
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.arrays import Array

_DRAWS = (16, 256, 4096, 32768)  # random points in each try to find a new one
_MOST_CELLS = 4_000_000  # of one such draw, which bounds its memory
_ENUMERABLE = 50_000  # a space with no more points is listed in full before it counts as used up
_WALKERS = 64  # that look for a region too small for random points to hit
_RIVALS = 8  # draws that compete for one place in a design; more would crowd the edges
_NUDGES = np.geomspace(1e-6, 1, 96)  # lengths of the steps away from a point that cannot be used


@dataclass(frozen=True)
class FeasibleRegion:
    """Lives for one proposal."""

    space: Space
    rng: np.random.Generator
    repair: Callable[..., Population] | None = None  # pymoo's Repair, bound to the problem
    known_constraints: Callable[[Array], Any] | None = None
    taken: tuple[Set[bytes], ...] = ()  # keys of the points that must not be proposed again
    visited: Array | None = None  # codes of points that are likely allowed
    failures: tuple[Array, Array] | None = None  # evaluated inputs, and which of them failed

    @property
    def has_edges(self) -> bool:
        """Whether there are rules or known constraints, onto which a point can be projected."""
        return self.known_constraints is not None or bool(self.space.rules)

    @property
    def is_plain_box(self) -> bool:
        is_whole = self.repair is None and self.failures is None and not self.has_edges
        return self.space.is_continuous and is_whole

    @cached_property
    def _polytope(self) -> Polytope:
        return Polytope(self.space)

    def avoiding(self, U: Array, failed: Array) -> Self:
        """The same, less the places whose two nearest evaluations (rows of U) both failed.

        The model's chance of failure is never small enough to outweigh the large gains that it
        imagines there. One failure alone may be bad luck.
        """
        return replace(self, failures=(U, failed)) if failed.sum() >= 2 else self

    def whole(self) -> Self:
        """Undo `avoiding`."""
        return self if self.failures is None else replace(self, failures=None)

    def allowed(self, codes: Array) -> Array:
        """The points, repaired, that satisfy the rules and the known constraints."""
        if self.repair is not None and len(codes):
            codes = self._repaired(self.repair, codes)
        if self.space.rules:
            codes = self._polytope.mended(codes) if self._polytope.ties_steps else codes
            codes = codes[self.space.rules.hold(codes)]
        if self.known_constraints is not None and len(codes):
            G = known_values(self.known_constraints, self.space, codes)
            codes = codes[(G <= 0).all(axis=1)]
        if self.failures is not None and len(codes):
            U, failed = self.failures
            nearest_two = np.argpartition(cdist(self.space.encode(codes), U), 1, axis=1)[:, :2]
            codes = codes[~failed[nearest_two].all(axis=1)]
        return codes

    def first_new(self, codes: Array) -> Array | None:
        """The first of these allowed points that has not been taken."""
        for row in codes:
            key = self.space.keys(row[None])[0]
            if not any(key in keys for keys in self.taken):
                return row
        return None

    def any_new(self) -> Array | None:
        """A random allowed point that has not been taken, or None if none can be found."""
        if self.space.rules and (point := self._spread_to()) is not None:
            return point
        for attempt, count in enumerate(_DRAWS):
            if attempt >= 2 and self.space.size <= _ENUMERABLE:
                return self.first_new(
                    self.allowed(self.rng.permutation(lattice.everything(self.space)))
                )
            count = min(count, _MOST_CELLS // len(self.space.variables))
            point = self.first_new(self.allowed(self.space.random(count, self.rng)))
            if point is not None:
                return point
        return self._walked_to() if self.known_constraints else None

    def projected(self, U: Array, movable: Array | None = None) -> tuple[Array, Array]:
        """Inputs moved to within the edges, and the normals that they meet.

        The real inputs move. A rule also sees between steps, so with rules all `movable` ones do.
        """
        if not self.has_edges or not len(U):
            return U, np.zeros((len(U), 0, U.shape[1]))
        if movable is None or not self.space.rules:
            movable = self.space.real
        return projection.project(self.edges_at, U, movable, self.space.rules.counts["H"])

    def allowed_near(self, U: Array) -> Array:
        """The codes of the inputs, moved if need be, that are then allowed."""
        if self.space.rules and not self.space.is_continuous:
            U = self.space.encode(self._polytope.mended(self.space.decode(U)))
        return self.allowed(self.space.decode(self.projected(U)[0]))

    def new_near(self, u: Array, anchor: Array) -> Array | None:
        """The codes of the input u, or else of a near point that is allowed and not taken.

        It looks around u, and on the way from there to `anchor`, an input that is likely allowed.
        """
        space = self.space
        point = self.first_new(self.allowed_near(u[None]))
        if point is not None:
            return point
        around = u + _NUDGES[:, None] * self.rng.standard_normal((len(_NUDGES), len(u)))
        on_the_way = u + np.linspace(0, 1, len(_NUDGES))[:, None] * (anchor - u)
        codes = self.allowed_near(np.vstack([around, on_the_way]))
        distances = np.linalg.norm(space.encode(codes) - u, axis=1)
        return self.first_new(codes[np.argsort(distances, kind="stable")])

    def edges_at(self, U: Array) -> Array:
        """The known constraints, and then the rules."""
        codes = self.space.unrounded(U)
        G = np.empty((len(U), 0))
        if self.known_constraints is not None:
            G = known_values(self.known_constraints, self.space, self.space.nearest(codes))
        return np.hstack([G, self.space.rules.excess(codes)])

    def _spread_to(self) -> Array | None:
        """Of a few even draws from what the rules allow, the farthest from the visited points."""
        codes = self.allowed(self._polytope.spread(_WALKERS, self.rng))
        if self.visited is not None and len(self.visited):
            few = self.space.encode(codes[:_RIVALS])
            room = cdist(few, self.space.encode(self.visited)).min(axis=1)
            codes = np.vstack([codes[np.argsort(-room)], codes[_RIVALS:]])
        return self.first_new(codes)

    def _walked_to(self) -> Array | None:
        space = self.space
        starts = space.random(_WALKERS, self.rng)
        if self.visited is not None:
            visited = self.rng.permutation(self.visited)[: _WALKERS // 4]
            starts[: len(visited)] = space.nearest(visited)
        U = projection.walk(self.edges_at, self.projected(space.encode(starts))[0], self.rng)
        return self.first_new(self.allowed_near(self.rng.permutation(U)))

    def _repaired(self, repair: Callable[..., Population], codes: Array) -> Array:
        population = Population.new(X=self.space.to_X(codes))
        X = repair(population, random_state=self.rng).get("X")
        codes = self.space.to_codes(X, "What repair returned")
        self.space.check_steps(codes, "What repair returned")
        # Clipping would undo the repair, so only rounding error is forgiven.
        inside = self.space.nearest(codes)
        return inside[(np.abs(codes - inside) <= 1e-12 * np.abs(inside).max()).all(axis=1)]


def known_values(known: Callable[[Array], Any] | None, space: Space, codes: Array) -> Array:
    """(n, j) values of the known constraints."""
    if known is None or not len(codes):
        return np.empty((len(codes), 0))
    try:
        G = np.asarray(known(space.to_X(codes)), dtype=float)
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
