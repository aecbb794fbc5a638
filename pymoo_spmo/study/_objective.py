"""A problem as a method that seeks one point sees it: a score in the unit box."""

import math
from typing import Any

import numpy as np
from scipy.stats import qmc

from pymoo_spmo._models.training_set import EQUALITY_TOLERANCE
from pymoo_spmo._objectives.outputs import get_noise
from pymoo_spmo._objectives.references import Preferences
from pymoo_spmo._objectives.scalarisation import Distance, Scalarisation
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.arrays import Array

_MARGIN = 0.1  # of its range: how far an estimated utopian value lies below the design's best


class BudgetSpent(Exception):
    """It ends a library's own loop."""


class Objective:
    """It evaluates a point once, however often a library asks for its score and constraints.

    Where the utopian point or the scale is not given, `estimate_references` must come first.
    """

    def __init__(self, problem: Any, preferences: Preferences, budget: int, seed: int) -> None:
        self.problem = problem
        self.preferences = preferences
        self.budget = budget
        self.seed = seed
        self.space = Space.of(problem)
        self.noisy = bool(np.any(get_noise(None, problem) != 0))
        self.has_references = not preferences.estimates
        self.n_eval = 0
        self._seen: dict[bytes, tuple[Array, Array]] = {}
        self._repeats = 0
        self._starts = list(qmc.Sobol(self.space.dim, rng=seed).random_base2(10))[::-1]
        self._set_references(np.empty((problem.n_obj, 0)))

    def estimate_references(self) -> None:
        """From a Sobol design, once and for all. The search then starts from its best point."""
        size = max(min(2 * (self.space.dim + 1), self.budget // 4), 2)
        design = [self.next_start() for _ in range(size)]
        self._set_references(np.array([self.outputs(u)[0] for u in design]).T)
        self._starts.append(min(design, key=lambda u: (self.violation(u), self.score(u))))

    def next_start(self) -> Array:
        if not self._starts:
            raise BudgetSpent
        return self._starts.pop()

    def outputs(self, u: Array) -> tuple[Array, Array]:
        return self.outputs_at(self.space.decode(np.asarray(u, dtype=float)[None])[0])

    def outputs_at(self, codes: Array) -> tuple[Array, Array]:
        """F, and the constraints as inequalities. A failure has NaN."""
        key = codes.tobytes()
        self._repeats = self._repeats + 1 if key in self._seen else 0
        if self._repeats > 100 * self.budget:  # it has stalled, or a finite space is used up
            raise BudgetSpent
        if key not in self._seen:
            if self.n_eval == self.budget:
                raise BudgetSpent
            self.n_eval += 1
            X = self.space.to_X(codes[None])
            F, G, H = self.problem.evaluate(X, return_values_of=["F", "G", "H"])
            slack = np.concatenate([G[0], H[0] - EQUALITY_TOLERANCE, -H[0] - EQUALITY_TOLERANCE])
            self._seen[key] = np.where(np.isfinite(F[0]), F[0], np.nan), slack
        return self._seen[key]

    def score(self, u: Array) -> float:
        return float(self.scalarisation.score(self.outputs(u)[0]))

    def violation(self, u: Array) -> float:
        """inf for a failure."""
        F, G = self.outputs(u)
        return float(np.maximum(G, 0).sum()) if np.isfinite([*F, *G]).all() else math.inf

    def _set_references(self, F: Array) -> None:
        """What is not given comes from the design's objectives F (m, n)."""
        given = self.preferences
        best = np.nan_to_num(np.fmin.reduce(F, axis=1, initial=np.inf), posinf=0)
        spans = np.fmax.reduce(F, axis=1, initial=-np.inf) - best
        spans = np.where(spans > 0, spans, 1)
        metric = Distance(one_sided=True) if isinstance(given.metric, Distance) else given.metric
        self.scalarisation = Scalarisation(
            np.where(np.isnan(given.utopian), best - _MARGIN * spans, given.utopian),
            np.where(np.isnan(given.scale), spans, given.scale),
            given.weights,
            metric,
        )
