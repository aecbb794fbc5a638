"""The points one move away from a point, for the changes that no gradient shows."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from pymoo_spmo._support.arrays import Array

if TYPE_CHECKING:
    from pymoo_spmo._space.space import Space

_MOST_PAIRED = 50  # variables whose pairs are listed
_FIRST_AMOUNT = 0.2  # of its range, for an ingredient that is added

Move = dict[int, Any]  # the new codes, by variable


def neighbours(space: "Space", point: Array) -> Array:
    """A variable that a move brings into being starts in the middle of its range."""
    present = space.conditions.present(point)
    movable = space.discrete & (space.counts > 1) & present
    moves = _of_one(space, point, movable) + _of_tied(space, point, movable)
    moves += _of_ingredients(space, point)
    start = point if present.all() else np.where(present, point, space.middle)
    codes = np.tile(start, (len(moves), 1))
    for row, move in zip(codes, moves):
        row[list(move)] = list(move.values())
    return space.conditions.applied(codes)


def _of_one(space: "Space", point: Array, movable: Array) -> list[Move]:
    return [
        {index: value}
        for index in np.flatnonzero(movable).tolist()
        for value in space.variables[index].neighbours(point[index])
        if value != point[index]
    ]


def _of_tied(space: "Space", point: Array, movable: Array) -> list[Move]:
    """Two that an equality has trade a step, since neither can move alone."""
    tied = np.flatnonzero(movable & space.rules.linear.tied).tolist()
    up, down = ({i: space.variables[i].stepped(point[i], way) for i in tied} for way in (1, -1))
    return [{i: up[i], j: down[j]} for i, j in itertools.permutations(tied[:_MOST_PAIRED], 2)]


def _of_ingredients(space: "Space", point: Array) -> list[Move]:
    """Where only some may be in use: one takes another's place, or is added if there is room."""
    moves: list[Move] = []
    for subset in space.rules.subsets:
        is_used, off = subset.in_use(point[None])[0], dict(zip(subset.columns.tolist(), subset.off))
        used = subset.columns[is_used].tolist()[:_MOST_PAIRED]
        for new in subset.columns[~is_used].tolist():
            variable = space.variables[new]
            moves += [{old: off[old], new: variable.nearest(point[old])} for old in used]
            if is_used.sum() < subset.most:
                far = variable.upper if off[new] < variable.upper else variable.lower
                moves.append({new: variable.nearest(off[new] + _FIRST_AMOUNT * (far - off[new]))})
    return moves
