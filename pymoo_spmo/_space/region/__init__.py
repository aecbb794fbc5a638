"""The feasible region: the points of a space that the search may propose.

Points are given as codes or as model inputs U, which `space.py` defines.
"""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence, Set
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from pymoo.core.population import Population
from scipy.spatial.distance import cdist

from pymoo_spmo._space.pins import have, merged, no_pins
from pymoo_spmo._space.region.edges import Edges, project, walk
from pymoo_spmo._space.region.polytope import Held, Polytope
from pymoo_spmo._space.space import Space, Warp
from pymoo_spmo._space.variables import permutation
from pymoo_spmo._support.values import Array

_DRAWS = (16, 256, 4096, 32768)  # The numbers of random points in the attempts to find a new one.
_MOST_CELLS = 4_000_000  # The most values in one random draw, which bounds its memory.
_ENUMERABLE = 50_000  # A space with at most this many points is listed before it counts as used up.
_WALKERS = 64  # The number of random walks that look for a region which random points miss.
_RIVALS = 8  # The draws that compete for one place in a design. More would crowd the boundary.
_NUDGES = np.geomspace(1e-6, 1, 96)  # The lengths of the steps away from an unusable point.
_MOST_PAIRED = 50  # The most variables whose pairs are tried as moves.
_FIRST_AMOUNT = 0.2  # The share of its range at which an added ingredient starts.


@dataclass(frozen=True)
class FeasibleRegion:
    """The points of a space that every known restriction allows, at the time of one proposal.

    Attributes:
        space: The variables, with their rules and conditions.
        rng: The source of all random draws.
        repair: The user's pymoo `Repair`, bound to the problem.
        known_constraints: The user's function from X to values that must be at most 0.
        taken: Sets that hold the `Space.keys` of the points that must not be proposed again.
        visited: The codes of earlier points, which are probably allowed.
        failures: The inputs of the evaluations, and a mask of those that failed.
        pins: The code at which each variable is fixed, or NaN for a free one.
        precisions: The index of each real variable that a program gets rounded, with a format.
    """

    space: Space
    rng: np.random.Generator
    repair: Callable[..., Population] | None = None
    known_constraints: Callable[[Array], Any] | None = None
    taken: tuple[Set[bytes], ...] = ()
    visited: Array | None = None
    failures: tuple[Array, Array] | None = None
    pins: Array | None = None
    precisions: Sequence[tuple[int, str]] = ()

    @property
    def has_edges(self) -> bool:
        """Whether there are rules or known constraints, onto which a point can be projected."""
        return self.known_constraints is not None or self.space.has_rules

    @property
    def is_plain_box(self) -> bool:
        """Whether all inputs are continuous, and every point of the unit box is allowed."""
        is_unrestricted = self.repair is None and self.failures is None and self.pins is None
        return self.space.is_continuous and is_unrestricted and not self.has_edges

    @cached_property
    def _polytope(self) -> Polytope:
        return Polytope(self.space)

    @cached_property
    def _edges(self) -> Edges:
        return Edges(self.space, self.known_constraints)

    @cached_property
    def _held(self) -> Held | None:
        if self.pins is None and not self.space.has_switches:
            return None
        pins = no_pins(self.space) if self.pins is None else self.pins
        return Held(self.space, pins, self._polytope, self.rng)

    def avoiding(self, U: Array, failed: Array) -> Self:
        """Return the region without the points whose two nearest evaluations both failed.

        U holds the evaluated inputs. One failure may be bad luck, and bars nothing. A model's
        chance of failure would not do instead: it never outweighs the gains predicted there.
        """
        return replace(self, failures=(U, failed)) if failed.sum() >= 2 else self

    def whole(self) -> Self:
        """Return the region with the surroundings of failed evaluations allowed again."""
        return self if self.failures is None else replace(self, failures=None)

    def pinning(self, pins: Array) -> Self:
        """Return the region with variables fixed at these codes. A NaN changes nothing."""
        if np.isnan(pins).all():
            return self
        return replace(self, pins=pins if self.pins is None else merged(pins, self.pins))

    def has_pins(self, codes: Array) -> Array:
        """Return which points (n,) have the fixed values."""
        return np.ones(len(codes), dtype=bool) if self.pins is None else have(codes, self.pins)

    def warped(self, warp: Warp) -> Self:
        """Return the region in warped inputs: its methods and its space take and give those."""
        if warp.is_identity:
            return self
        failures = self.failures and (warp.forward(self.failures[0]), self.failures[1])
        return replace(self, space=self.space.warped(warp), failures=failures)

    def free_inputs(self, U: Array) -> Array:
        """Return a mask, shaped like U, of the inputs that local optimisation may move."""
        if self._held is None:
            return np.ones(U.shape, dtype=bool)
        return ~self._held.immovable(self.space.decode(U))[:, self.space.owners]

    def neighbours(self, point: Array) -> Array:
        """Return the codes of the points one discrete move away that keep the fixed values."""
        space = self.space
        codes = permutation.neighbours(point) if space.is_one_order else _neighbours(space, point)
        if self.pins is None:
            return codes
        is_fixed = ~np.isnan(self.pins) & ~space.conditions.conditional
        return codes[(codes == point)[:, is_fixed].all(axis=1)]

    def allowed(self, codes: Array) -> Array:
        """Give points their fixed values, repair them, and return those that are then allowed."""
        space, rules = self.space, self.space.rules
        if self._held and len(codes):
            codes = self._held.select(self._held.project(codes))
        if self.repair is not None and len(codes):
            population = Population.new(X=space.to_X(codes))
            codes = _read_repaired(space, self.repair(population, random_state=self.rng).get("X"))
        if rules.linear:
            if (rules.tied & space.discrete & (space.counts > 1)).any():
                codes = self._polytope.project(codes)  # Rounding has broken an equality.
            codes = codes[rules.linear_hold(codes)]
        if self.known_constraints is not None or rules.n_nonlinear:
            codes = codes[self._edges.contains(codes)]
        if self.failures is not None and len(codes):
            U, failed = self.failures
            nearest_two = np.argpartition(cdist(space.encode(codes), U), 1, axis=1)[:, :2]
            codes = codes[~failed[nearest_two].all(axis=1)]
        return self._held.select(codes) if self._held else codes  # A repair may move a fixed value.

    def allowed_near(self, U: Array) -> Array:
        """Move inputs into the region, and return the codes of those that are then allowed."""
        space = self.space
        if self._held and len(U):
            U = space.encode(self._held.project(space.decode(U), onto_inequalities=True))
        elif space.rules.linear and not space.is_continuous:
            U = space.encode(self._polytope.project(space.decode(U)))
        return self.allowed(space.decode(self.projected(U)[0]))

    def projected(self, U: Array, movable: Array | None = None) -> tuple[Array, Array]:
        """Project inputs onto the rules and known constraints. Also return the active normals.

        The real inputs move. A rule is also defined between the steps of a variable, so where
        there are rules, all the `movable` inputs move.
        """
        if not self.has_edges or not len(U):
            return U, np.zeros((len(U), 0, U.shape[1]))
        if movable is None or not self.space.has_rules:
            movable = self.space.real
        n_equalities = self.space.rules.counts["H"]
        jacobian = partial(self._edges.jacobian, movable)
        return project(self.edges_at, jacobian, U, movable & self.free_inputs(U), n_equalities)

    def edges_at(self, U: Array) -> Array:
        """Return the known constraints and then the rules at these inputs, a row for each point."""
        return self._edges.margins(U)

    def first_new(self, codes: Array) -> Array | None:
        """Return the first of these points that has not been taken, or None.

        It is rounded as a program would get it, so that the record is of what was evaluated.
        """
        for row in map(self.as_passed, codes):
            key = self.space.keys(row[None])[0]
            if not any(key in keys for keys in self.taken):
                return row
        return None

    def any_new(self) -> Array | None:
        """Return the codes of a random allowed point that is not taken, or None if none is seen."""
        found = (self.first_new(codes) for codes in self._random_draws())
        return next((point for point in found if point is not None), None)

    def new_near(self, u: Array, anchor: Array) -> Array | None:
        """Return the codes of the input u, or else of a near point that is allowed and not taken.

        It looks around u, and on the way from there to `anchor`, an input that is probably allowed.
        """
        point = self.first_new(self.allowed_near(u[None]))
        if point is not None:
            return point
        around = u + _NUDGES[:, None] * self.rng.standard_normal((len(_NUDGES), len(u)))
        on_the_way = u + np.linspace(0, 1, len(_NUDGES))[:, None] * (anchor - u)
        codes = self.allowed_near(np.vstack([around, on_the_way]))
        distances = np.linalg.norm(self.space.encode(codes) - u, axis=1)
        return self.first_new(codes[np.argsort(distances, kind="stable")])

    def as_passed(self, point: Array) -> Array:
        """Return a point with its free values rounded, unless that would leave the region."""
        if not self.precisions:
            return point
        passed = point[None].copy()
        for index, spec in self.precisions:
            if self.pins is None or np.isnan(self.pins[index]):
                passed[0, index] = rounded(passed[0, index], spec)
        return passed[0] if self.space.contains(passed) & self._edges.contains(passed) else point

    def _random_draws(self) -> Iterator[Array]:
        """Yield sets of allowed random points, each found with more effort than the one before."""
        space, rng = self.space, self.rng
        if space.rules.linear:
            yield self._farthest_first(self.allowed(self._polytope.sample(_WALKERS, rng)))
        for attempt, count in enumerate(_DRAWS):
            if attempt >= 2 and space.size <= _ENUMERABLE:
                yield self.allowed(rng.permutation(space.everything()))
                return
            yield self.allowed(space.random(min(count, _MOST_CELLS // len(space.variables)), rng))
        if self.known_constraints is not None or space.rules.n_nonlinear:
            starts = space.random(_WALKERS, rng)
            if self.visited is not None:
                visited = rng.permutation(self.visited)[: _WALKERS // 4]
                starts[: len(visited)] = space.nearest(visited)
            ends = walk(self.edges_at, self.projected(space.encode(starts))[0], rng)
            yield self.allowed_near(rng.permutation(ends))

    def _farthest_first(self, codes: Array) -> Array:
        """Sort the first few points by falling distance from the visited ones."""
        if self.visited is None or not len(self.visited):
            return codes
        distances = cdist(self.space.encode(codes[:_RIVALS]), self.space.encode(self.visited))
        return np.vstack([codes[np.argsort(-distances.min(axis=1))], codes[_RIVALS:]])


def repaired(space: Space, codes: Array) -> Array:
    """Return a point for each of these: a near one that keeps the rules, where such is found."""
    rng = np.random.default_rng(0)
    codes = Held(space, no_pins(space), Polytope(space), rng).project(codes, onto_inequalities=True)
    is_broken = (space.rules.nonlinear_excess(codes) > 0).any(axis=1)
    U, _ = FeasibleRegion(space, rng).projected(space.encode(codes[is_broken]))
    codes[is_broken] = space.decode(U)
    return codes


def rounded(value: float, spec: str) -> float:
    """Return a number as the precision of one of Python's formats leaves it."""
    if precision := re.search(r"\.\d+[eEfFgG%]?$", spec):
        return float(format(value, precision[0]).replace("%", "e-2"))
    return value


def _read_repaired(space: Space, X: Any) -> Array:
    """Return the codes of the points from a `Repair`, without those that lie outside the space."""
    codes = space.to_codes(X, "What repair returned")
    space.check_steps(codes, "What repair returned")
    # Clipping would undo the repair, so only rounding error is forgiven.
    inside = space.nearest(codes)
    return inside[(np.abs(codes - inside) <= 1e-12 * np.abs(inside).max()).all(axis=1)]


def _neighbours(space: Space, point: Array) -> Array:
    """Return the codes after each move. A variable that a move switches on starts mid-range."""
    present = space.conditions.present(point)
    movable = space.discrete & (space.counts > 1) & present
    start, places = np.where(present, point, space.middle), np.arange(len(point))
    codes = [np.empty((0, len(point)))]
    for index in np.flatnonzero(movable):
        values = space.variables[index].neighbours(point[index])
        codes.append(np.where(places == index, values[values != point[index], None], start))
    for move in (*_trades(space, point, movable), *_ingredient_moves(space, point)):
        codes.append(start.copy())
        codes[-1][list(move)] = list(move.values())
    return space.conditions.applied(np.vstack(codes))


def _trades(space: Space, point: Array, movable: Array) -> Iterator[dict[int, Any]]:
    """Yield new codes by variable: two that an equality ties trade a step."""
    tied = np.flatnonzero(movable & space.rules.tied).tolist()[:_MOST_PAIRED]
    up, down = ({i: space.variables[i].stepped(point[i], way) for i in tied} for way in (1, -1))
    yield from ({i: up[i], j: down[j]} for i, j in itertools.permutations(tied, 2))


def _ingredient_moves(space: Space, point: Array) -> Iterator[dict[int, Any]]:
    """Yield new codes by variable: an ingredient replaces another, or is added if there is room."""
    for subset in space.rules.subsets:
        is_used, off = subset.in_use(point[None])[0], dict(zip(subset.columns.tolist(), subset.off))
        used = subset.columns[is_used].tolist()[:_MOST_PAIRED]
        for new in subset.columns[~is_used].tolist():
            variable = space.variables[new]
            yield from ({old: off[old], new: variable.nearest(point[old])} for old in used)
            if is_used.sum() < subset.most:
                far = variable.upper if off[new] < variable.upper else variable.lower
                yield {new: variable.nearest(off[new] + _FIRST_AMOUNT * (far - off[new]))}
