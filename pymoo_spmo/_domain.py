"""Where the search may go: the space, less what `repair` and `known_constraints` rule out."""

import copy
from collections.abc import Callable, Set
from typing import Any

import numpy as np
from pymoo.core.population import Population
from scipy.spatial.distance import cdist

from pymoo_spmo._common import Array
from pymoo_spmo._space import Space

_DRAWS = (16, 256, 4096, 32768)
_ENUMERABLE = 50_000


class Domain:
    """Lives for one step. `taken` holds the keys of points that must not be proposed again."""

    def __init__(
        self,
        space: Space,
        problem: Any,
        repair: Any,
        known: Callable[[Array], Any] | None,
        taken: tuple[Set[bytes], ...],
        rng: np.random.Generator,
    ) -> None:
        self.space, self.rng = space, rng
        self._problem, self._repair, self._known, self._taken = problem, repair, known, taken
        self._failures: tuple[Array, Array] | None = None
        self.is_plain_box = space.is_continuous and repair is None and known is None

    def avoiding(self, U: Array, failed: Array) -> "Domain":
        """The same, less the places whose two nearest evaluations (rows of U) both failed.

        The model's chance of failure is never small enough to outweigh the large gains that it
        imagines there. One failure alone may be bad luck.
        """
        if failed.sum() < 2:
            return self
        narrower = copy.copy(self)
        narrower._failures, narrower.is_plain_box = (U, failed), False
        return narrower

    def whole(self) -> "Domain":
        """Undo `avoiding`."""
        return Domain(self.space, self._problem, self._repair, self._known, self._taken, self.rng)

    def allowed(self, codes: Array) -> Array:
        """The points, repaired, that satisfy the known constraints."""
        if self._repair is not None and len(codes):
            population = Population.new(X=self.space.to_X(codes))
            repaired = self._repair(self._problem, population, random_state=self.rng).get("X")
            codes = self.space.to_codes(repaired, "What repair returned")
            # Clipping would undo the repair, so only rounding error is forgiven.
            inside = self.space.nearest(codes)
            codes = inside[(np.abs(codes - inside) <= 1e-12 * np.abs(inside).max()).all(axis=1)]
        if self._known is not None and len(codes):
            codes = codes[(known_values(self._known, self.space, codes) <= 0).all(axis=1)]
        if self._failures is not None and len(codes):
            U, failed = self._failures
            nearest = np.argpartition(cdist(self.space.encode(codes), U), 1, axis=1)[:, :2]
            codes = codes[~failed[nearest].all(axis=1)]
        return codes

    def first_new(self, codes: Array) -> Array | None:
        """The first of these allowed points that has not been taken."""
        for row in codes:
            key = self.space.keys(row[None])[0]
            if not any(key in keys for keys in self._taken):
                return row
        return None

    def any_new(self) -> Array | None:
        """A random allowed point that has not been taken, or None if none can be found."""
        for count in _DRAWS:
            count = min(count, 4_000_000 // len(self.space.variables))
            exhaustive = count > _DRAWS[1] and self.space.size <= _ENUMERABLE
            if exhaustive:
                codes = self.rng.permutation(self.space.everything())
            else:
                codes = self.space.from_cube(self.rng.random((count, len(self.space.variables))))
            point = self.first_new(self.allowed(codes))
            if point is not None or exhaustive:
                return point
        return None


def known_values(known: Callable[[Array], Any] | None, space: Space, codes: Array) -> Array:
    """(n, j) values of the known constraints."""
    if known is None:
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
