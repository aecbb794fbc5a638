"""The polytope of the linear rules, and the part of it in which some variables are held.

V (n, k) holds the k free variables that occur in the linear rules, each scaled from its bounds to
[0, 1]. The rules on them are A V <= b, with each row of A scaled to length 1.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import LinearConstraint, milp

from pymoo_spmo._space.pins import pinned
from pymoo_spmo._space.region.edges import along, project
from pymoo_spmo._space.rules import Subset
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.values import Array

_SWEEPS, _MOST_MOVES = 30, 3000  # The moves of a hit-and-run walk: for each variable, and in all.
_AT_ONCE = 60  # The moves whose directions are found together.
_INFEASIBLE = 2  # The status with which `milp` reports that there is no solution.
_MOST_NODES = 10_000  # Past this many branches, the rules are taken to be satisfiable.
_MOST_STEPS = 10**6  # Finer steps than this are below the solver's tolerance.
_TINY = 1e-9  # A direction with a smaller slope counts as parallel to a face.
_TIE_BREAK = 1e-9  # The random share of its range that decides between equal amounts.


class Polytope:
    """The points of a space that keep its linear rules."""

    def __init__(self, space: Space) -> None:
        self.space, self._rules = space, space.rules
        self._columns = np.flatnonzero(self._rules.A.any(axis=0) & (space.upper > space.lower))
        self._lower = space.lower[self._columns]
        self._span = space.upper[self._columns] - self._lower
        A = self._rules.A[:, self._columns] * self._span
        self._lengths = np.where(A.any(axis=1), np.linalg.norm(A, axis=1), 1)
        self._A = A / self._lengths[:, None]
        self._b = -self._rules.residuals(space.lower[None])[0] / self._lengths
        self._is_equality = self._rules.is_equality[self._rules.n_nonlinear :]
        self._least = np.where(self._is_equality, self._b, -np.inf)
        self._is_discrete = space.discrete[self._columns]

    def check(self) -> None:
        """Raise a ValueError that names a minimal set of rules that no point satisfies.

        Rules on conditional variables are left out: an absent one is 0, which may be out of bounds.
        """
        sources = np.array([each.text for each in self._rules.linear])
        checked = set(sources) - set(sources[self._rules.is_conditional])
        texts = [text for text in dict.fromkeys(self._rules.texts) if text in checked]
        if not texts or self._is_satisfiable(texts):
            return
        for text in list(texts):
            others = [other for other in texts if other != text]
            texts = texts if self._is_satisfiable(others) else others
        if len(texts) == 1:
            raise ValueError(f"The rule {texts[0]!r} holds for no values that its variables take.")
        raise ValueError(
            f"The rules {' and '.join(map(repr, texts))} contradict each other, for all values "
            "that their variables take."
        )

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """Return the codes of n nearly uniform points, by hit-and-run (Smith, 1984)."""
        codes = self.space.random(n, rng)
        if len(self._columns) and not self._rules.is_conditional.any():
            V = self._walked(np.tile(self._inner_point(), (n, 1)), rng)
            codes[:, self._columns] = self._lower + V * self._span
        return self.project(self.space.nearest(codes))

    def project(self, codes: Array, held: Array | None = None) -> Array:
        """Return the codes of near points that keep the linear rules, where such are found.

        A point is first projected as if all variables were real. After rounding, its real
        variables and single steps of its discrete ones mend what is still broken.

        Args:
            codes: The points to move.
            held: A mask, shaped like `codes`, of the values that stay. By default, the absent ones.
        """
        free = self.space.conditions.present(codes) if held is None else ~held
        codes, broken = codes.copy(), np.flatnonzero(~self._rules.linear_hold(codes))
        if not len(broken) or not len(self._columns):
            return codes
        every = np.ones_like(self._is_discrete)
        targets = self._moved_onto_rules(codes[broken], every, free[broken])
        codes[broken] = self.space.nearest(targets)
        for _ in range(2 * self._is_discrete.sum()):
            codes[broken] = self._moved_onto_rules(codes[broken], ~self._is_discrete, free[broken])
            still = ~self._rules.linear_hold(codes[broken])
            broken, targets = broken[still], targets[still]
            if not len(broken):
                break
            codes[broken] = self._best_step(codes[broken], targets, free[broken])
        return self.space.conditions.applied(codes)

    def _moved_onto_rules(self, codes: Array, movable: Array, free: Array) -> Array:
        """Project points by moving the `movable` columns of V, where `free` allows, unrounded."""

        def excess(V: Array) -> Array:
            points = np.tile(self.space.lower, (len(V), 1))
            points[:, self._columns] += V * self._span
            return self._rules.residuals(points) / self._lengths

        V = (codes[:, self._columns] - self._lower) / self._span
        may_move, n_equalities = free[:, self._columns] & movable, self._rules.counts["H"]
        V, _ = project(excess, lambda *_: self._A, V, may_move, n_equalities, self._applies(codes))
        moved = codes.copy()
        moved[:, self._columns[movable]] = (self._lower + V * self._span)[:, movable]
        return np.where(free, np.clip(moved, self.space.lower, self.space.upper), codes)

    def _applies(self, codes: Array) -> Array:
        return self._rules.applies(codes)[:, self._rules.n_nonlinear :]

    def _best_step(self, codes: Array, targets: Array, free: Array) -> Array:
        """Return each point after the one discrete step that lowers its violation most.

        Of equally good steps, it takes the one that stays nearest to `targets`.
        """
        excess, best = self._rules.linear_excess(codes), codes.copy()
        least, applies = np.full(len(codes), np.inf), self._applies(codes)
        distances = np.abs(codes - targets)
        for column, span in zip(self._columns[self._is_discrete], self._span[self._is_discrete]):
            for stride in (-1, 1):
                values = self.space.variables[column].stepped(codes[:, column], stride)
                after = excess + np.outer(values - codes[:, column], self._rules.A[:, column])
                detour = np.abs(values - targets[:, column]) - distances[:, column]
                cost = self._rules.violation(after * applies / self._lengths) + 1e-6 * detour / span
                is_better = (cost < least) & (values != codes[:, column]) & free[:, column]
                best[is_better], least[is_better] = codes[is_better], cost[is_better]
                best[is_better, column] = values[is_better]
        return best

    def _is_satisfiable(self, texts: list[str]) -> bool:
        """Return whether some point keeps these rules, by a mixed-integer program.

        Uneven levels, and very fine steps, count as the whole range.
        """
        rows = np.array([each.text in texts for each in self._rules.linear])
        if not len(self._columns):
            return not self._rules.violation(-self._b * rows)
        counts = self.space.counts[self._columns]
        is_even = [self.space.variables[column].has_even_steps for column in self._columns]
        in_steps = self._is_discrete & is_even & (counts < _MOST_STEPS)
        tops = np.where(in_steps, counts - 1, 1)
        solved = milp(
            np.zeros(len(tops)),
            constraints=(self._A[rows] / tops, self._least[rows], self._b[rows]),
            integrality=in_steps,
            bounds=(0, tops),
            options={"node_limit": _MOST_NODES},
        )
        return bool(solved.status != _INFEASIBLE)

    def _inner_point(self) -> Array:
        """Return the V with the largest margin to every bound and inequality."""
        k = len(self._columns)
        box = np.hstack([np.vstack([np.eye(k), -np.eye(k)]), np.ones((2 * k, 1))])
        rules = LinearConstraint(np.c_[self._A, ~self._is_equality], self._least, self._b)
        bounds = LinearConstraint(box, -np.inf, np.repeat([1, 0], k))
        return milp(np.append(np.zeros(k), -1), constraints=[rules, bounds]).x[:-1]

    def _walked(self, V: Array, rng: np.random.Generator) -> Array:
        """Move the points again and again to a uniformly drawn place on a chord through each."""
        k = len(self._columns)
        room = np.vstack([(self._b - V @ self._A.T).T, 1 - V.T, V.T])  # (faces, n)
        for _ in range(0, min(_SWEEPS * k, _MOST_MOVES), _AT_ONCE):
            D = self._directions(rng)
            for rates in np.hstack([D @ self._A.T * ~self._is_equality, D, -D]):
                if len(faces := np.flatnonzero(np.abs(rates) > _TINY)):
                    nearness = rates[faces, None] / np.maximum(room[faces], 1e-300)
                    behind, ahead = 1 / nearness.min(axis=0), 1 / nearness.max(axis=0)
                    lengths = behind + (ahead - behind) * rng.random(len(V))
                    room[faces] -= rates[faces, None] * lengths
        return room[-k:].T

    def _directions(self, rng: np.random.Generator) -> Array:
        """Return rows of random directions that keep the equalities and move few variables.

        Such directions mix fast on a simplex. Half of them also keep an inequality as it is, and
        move one more variable, so that the walk can follow a thin region.
        """
        equalities, k = np.flatnonzero(self._is_equality), len(self._columns)
        further = rng.integers(len(self._A), size=_AT_ONCE)
        has_further = ~self._is_equality[further] & (rng.random(_AT_ONCE) < 0.5)
        kept = np.c_[np.tile(equalities, (_AT_ONCE, 1)), further]
        moved = rng.random((_AT_ONCE, k)).argsort(axis=1)[:, : len(equalities) + 2]
        moves = np.arange(moved.shape[1]) <= len(equalities) + has_further[:, None]
        normals = self._A[kept[:, :, None], moved[:, None, :]] * moves[:, None, :]
        normals[:, -1] *= has_further[:, None]
        directions = np.zeros((_AT_ONCE, k))
        steps = along(normals, rng.standard_normal(moved.shape) * moves)
        np.put_along_axis(directions, moved, steps, axis=1)
        return directions


@dataclass(eq=False)
class Held:
    """The points in which some variables are fixed, absent, or switched off to keep a `Subset`.

    Attributes:
        space: The variables, with their rules and conditions.
        pins: The code at which each variable is fixed, or NaN for a free one.
        polytope: The linear rules of the space, which the other variables move to keep.
        rng: The source of the draws that decide between equal amounts.
    """

    space: Space
    pins: Array
    polytope: Polytope
    rng: np.random.Generator

    def select(self, codes: Array) -> Array:
        """Return the points that have the fixed values. A `per_batch` variable may be absent."""
        is_spared = self.space.per_batch & ~self.space.conditions.present(codes)
        return codes[(np.isnan(self.pins) | (codes == self.pins) | is_spared).all(axis=1)]

    def project(self, codes: Array, onto_inequalities: bool = False) -> Array:
        """Give points their fixed values, and switch off the smallest surplus ingredients.

        The other variables then move to keep the linear rules, so that a mixture still adds up.
        If none of those is an equality, they move only with `onto_inequalities`.
        """
        space = self.space
        codes = space.conditions.applied(pinned(space, codes, self.pins)).copy()
        held = self._fixed(codes)
        for subset in space.rules.subsets:
            is_surplus = self._surplus(subset, codes, held, self.rng.random(len(subset.off)))
            is_due = is_surplus & subset.in_use(codes) & ~held[:, subset.columns]
            codes[:, subset.columns] = np.where(is_due, subset.off, codes[:, subset.columns])
            held[:, subset.columns] |= is_surplus
        codes = space.conditions.applied(codes)
        if space.rules.is_equality.any() or (onto_inequalities and space.rules.linear):
            return self.polytope.project(codes, held)
        return codes

    def immovable(self, codes: Array) -> Array:
        """Return a mask, shaped like `codes`, of the values that a small step must not move."""
        held = self._fixed(codes)
        for subset in self.space.rules.subsets:
            held[:, subset.columns] |= self._surplus(subset, codes, held, 0.0)
        return held

    def _fixed(self, codes: Array) -> Array:
        """Return a mask, shaped like `codes`, of the values that are fixed or absent."""
        return ~(self.space.conditions.present(codes) & np.isnan(self.pins))

    def _surplus(self, subset: Subset, codes: Array, held: Array, luck: Array | float) -> Array:
        """Return a mask of the subset's variables that must be off: all but the largest amounts.

        A variable that is `held` stays on or off. `luck`, from 0 to 1, decides between ties.
        """
        space, columns, in_use = self.space, subset.columns, subset.in_use(codes)
        spans = np.maximum((space.upper - space.lower)[columns], 1e-300)
        amounts = np.abs(codes[:, columns] - subset.off) / spans + in_use + _TIE_BREAK * luck
        amounts = np.where(held[:, columns], np.where(in_use, np.inf, -np.inf), amounts)
        ranks = np.argsort(np.argsort(-amounts, axis=1, kind="stable"), axis=1)
        return np.asarray(ranks >= subset.most)
