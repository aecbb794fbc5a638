"""The points whose values the variables take: all of them, and those a step away."""

import itertools
from typing import Any

import numpy as np

from pymoo_spmo._space.region.base import Region
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.arrays import Array

_MOST_TIED = 50  # variables whose pairs are listed as neighbours


class Lattice(Region):
    """Within the bounds, and on the steps, levels and options."""

    def contains(self, codes: Array) -> Array:
        return np.asarray((self.space.nearest(codes) == codes).all(axis=1))

    def project(self, codes: Array) -> Array:
        return self.space.nearest(codes)

    def everything(self) -> Array:
        """All points of a finite space."""
        space, size = self.space, int(self.space.size)
        index, codes = np.arange(size), np.tile(space.lower, (size, 1))
        for column in np.flatnonzero(space.counts > 1):
            index, digit = np.divmod(index, int(space.counts[column]))
            codes[:, column] = space.variables[column].at(digit)
        return codes


def neighbours(space: Space, point: Array) -> Array:
    """Codes of the points that differ from `point` in one discrete variable.

    Two that an equality has also trade a step, since neither can move alone.
    """
    movable = space.discrete & (space.counts > 1)
    moves: list[dict[int, Any]] = []
    for index in np.flatnonzero(movable).tolist():
        values = space.variables[index].neighbours(point[index])
        moves += [{index: value} for value in values if value != point[index]]
    tied = np.flatnonzero(movable & space.rules.linear.tied).tolist()
    up, down = ({i: space.variables[i].stepped(point[i], way) for i in tied} for way in (1, -1))
    moves += [{i: up[i], j: down[j]} for i, j in itertools.permutations(tied[:_MOST_TIED], 2)]
    codes = np.tile(point, (len(moves), 1))
    for row, move in zip(codes, moves):
        row[list(move)] = list(move.values())
    return codes
