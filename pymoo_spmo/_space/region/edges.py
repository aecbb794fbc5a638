"""Projection onto nonlinear constraints, and random walks within them.

Both follow the constraints' signed values, and so find a region however small or thin it is.
U (n, d) holds model inputs, G (n, j) the constraints' values there, which are to be at most 0, and
J (n, j, d) their Jacobian.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymoo_spmo._space.space import Space
from pymoo_spmo._support.values import Array, real_array

Constraints = Callable[[Array], Array]  # A function from U to G.

_ITERATIONS = 25
_DIFFERENCE_STEP = 1e-7
_INSIDE = 1e-9  # How far inside a constraint a point is put, so that rounding keeps it there.
_ON_EDGE = 1e-6  # A point that is farther inside a constraint no longer has to keep to its edge.
_MOST_CELLS = 4_000_000  # The most values in the points for one Jacobian, which bounds its memory.
_WALK = 200  # The number of steps in a random walk.


def project(
    constraints: Constraints,
    jacobian: Callable[[Array, Array], Array],
    U: Array,
    free: Array,
    n_equalities: int,
    applies: Array | bool = True,
) -> tuple[Array, Array]:
    """Move points to near ones that keep the constraints, by Gauss-Newton steps. It may fail.

    Args:
        constraints: The function from U to G.
        jacobian: The function from U and G to J.
        U: The points to move.
        free: A mask (n, d) of the inputs that may move.
        n_equalities: How many of the last constraints must equal 0.
        applies: A mask (n, j) of the constraints that each point must keep.

    Returns:
        The moved points, and J with zeros for the constraints that a point was not moved for.
    """
    U, G = U.copy(), constraints(U) * applies
    applies = np.broadcast_to(applies, G.shape)
    is_equality = np.arange(G.shape[1]) >= G.shape[1] - n_equalities
    active, normals = is_equality & applies, np.zeros((*G.shape, U.shape[1]))
    is_due = (active | (G > 0)).any(axis=1) & free.any(axis=1)
    rows = np.flatnonzero(is_due)[: _MOST_CELLS // U.shape[1] ** 2 + 1]
    for _ in range(_ITERATIONS):
        if not len(rows):
            break
        J = jacobian(U[rows], G[rows]) * free[rows, None, :]
        lengths = np.linalg.norm(J, axis=2)
        has_room = ~is_equality & (G[rows] < -_ON_EDGE * lengths)
        active[rows] = (G[rows] > 0) | (active[rows] & ~has_room)
        J *= active[rows, :, None]
        excess = np.where(is_equality, G[rows], np.fmax(G[rows] + _INSIDE * lengths, 0))
        step = -_solve(J, excess)
        is_stuck = np.where(step < 0, U[rows] <= 0, U[rows] >= 1)[:, None, :]  # It is on a bound.
        if (J * is_stuck).any():
            J *= ~is_stuck
            step = -_solve(J, excess)
        U[rows], normals[rows] = np.where(free[rows], np.clip(U[rows] + step, 0, 1), U[rows]), J
        G[rows] = constraints(U[rows]) * applies[rows]
        is_broken = np.where(is_equality, G[rows] != 0, G[rows] > 0)
        rows = rows[is_broken.any(axis=1) & step.any(axis=1)]
    return U, normals


def along(normals: Array, gradient: Array) -> Array:
    """Return the part of each gradient (n, d) that is tangent to the normals J from `project`."""
    if not normals.any():
        return gradient
    return gradient - _solve(normals, np.einsum("njd,nd->nj", normals, gradient))


def walk(constraints: Constraints, U: Array, rng: np.random.Generator) -> Array:
    """Return the ends of random walks from U that never raise the violation of the constraints.

    They lead into the region, and then evenly over it. Steps along the differences between walkers
    keep to a thin region (ter Braak, 2006).
    """
    n, d = U.shape
    violation = _violation(constraints, U)
    for _ in range(_WALK):
        lengths = 10 ** rng.uniform(-2, 0, (n, 1))
        between = U[rng.permutation(n)] - U[rng.permutation(n)]
        in_one_input = np.eye(d)[rng.integers(d, size=n)] * rng.standard_normal((n, 1))
        follows_others = rng.random((n, 1)) < 0.5
        moved = U + np.where(follows_others, lengths**0.5 * between, lengths * in_one_input)
        there = _violation(constraints, moved)
        accepted = (there <= violation) & ((moved >= 0) & (moved <= 1)).all(axis=1)
        U, violation = np.where(accepted[:, None], moved, U), np.where(accepted, there, violation)
    return U


def _violation(constraints: Constraints, U: Array) -> Array:
    return np.nan_to_num(np.maximum(constraints(U), 0).sum(axis=1), nan=np.inf)


def _solve(J: Array, values: Array) -> Array:
    """Return the shortest steps (n, d) that change the constraints by `values` (n, j).

    A constraint whose row of J is zero is passed over, and costs nothing.
    """
    lengths = np.linalg.norm(J, axis=2)
    longest = np.argsort(-lengths, axis=1)[:, : np.count_nonzero(lengths, axis=1).max()]
    used = np.arange(len(J))[:, None], longest
    scales = 1 / np.where(lengths > 0, lengths, np.inf)[used]
    inverse = np.linalg.pinv(J[used] * scales[:, :, None], rcond=1e-6)
    return np.einsum("ndj,nj->nd", inverse, np.nan_to_num(values[used], posinf=0) * scales)


@dataclass(eq=False)
class Edges:
    """The user's `known_constraints` and the rules of a space, as functions of a point."""

    space: Space
    known_constraints: Callable[[Array], Any] | None

    def contains(self, codes: Array) -> Array:
        """Return a mask of the points that keep the known constraints and the nonlinear rules."""
        margins = [self._known_values(codes), self.space.rules.nonlinear_excess(codes)]
        return np.asarray((np.hstack(margins) <= 0).all(axis=1))

    def margins(self, U: Array) -> Array:
        """Return G at these inputs: the known constraints, and then all the rules."""
        codes = self.space.unrounded(U)
        known = self._known_values(self.space.nearest(codes))
        return np.hstack([known, self.space.rules.excess(codes)])

    def jacobian(self, movable: Array, U: Array, G: Array) -> Array:
        """Return J by the `movable` inputs, from one-sided differences within the unit box."""
        space, (n, d) = self.space, U.shape
        steps = np.where(U + _DIFFERENCE_STEP <= 1, _DIFFERENCE_STEP, -_DIFFERENCE_STEP)
        if not (self.known_constraints or space.rules.n_nonlinear or space.has_conditions):
            # Each code follows one input, so a single difference serves for all the linear rules.
            rises = space.unrounded(U + steps * movable) - space.unrounded(U)
            return space.rules.A[:, space.owners] * (rises[:, space.owners] / steps)[:, None, :]
        moved = U[:, None, :] + steps[:, movable, None] * np.eye(d)[movable]
        rises = self.margins(moved.reshape(-1, d)).reshape(n, movable.sum(), -1) - G[:, None, :]
        J = np.zeros((n, G.shape[1], d))
        J[:, :, movable] = rises.transpose(0, 2, 1) / steps[:, None, movable]
        return np.nan_to_num(J, posinf=0, neginf=0)

    def _known_values(self, codes: Array) -> Array:
        """Call the user's `known_constraints`, and check that it returns a row for each point."""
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
