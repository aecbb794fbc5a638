"""What other libraries' methods need in order to take part in a study.

A peer is a method that seeks one point, as SPMO does. It sees the problem as an `Objective`: a
score and constraints over the unit box. pymoo's algorithms need `operators` for the variables.
"""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from pymoo.core import mixed
from pymoo.operators.crossover.ox import OrderCrossover
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.inversion import InversionMutation
from pymoo.operators.mutation.pm import PM
from pymoo.operators.repair.rounding import RoundingRepair
from pymoo.operators.sampling.rnd import IntegerRandomSampling, PermutationRandomSampling
from scipy.stats import qmc

from pymoo_spmo._models.training_set import EQUALITY_TOLERANCE
from pymoo_spmo._preference.score import Distance, Scalarisation
from pymoo_spmo._problem.named import NamedProblem
from pymoo_spmo._problem.outputs import get_noise
from pymoo_spmo._space.order_space import space_of
from pymoo_spmo._support.runtime import import_extra
from pymoo_spmo._support.values import Array, fraction, non_dominated
from pymoo_spmo.errors import Unsupported
from pymoo_spmo.search import Context, Paper
from pymoo_spmo.study._scores import bounding_box

POPULATION = 20  # An evolutionary algorithm then has ten generations in 200 evaluations.
_MARGIN = 0.1  # An estimated utopian value lies this share of its range below the best seen.
_SCOUTS = 8  # The Sobol points before a payoff table, which give each objective's rough size.
_FAR_BELOW = 3.0  # A search for one objective aims this many ranges below the best seen.
_TIE_BREAK = 0.03  # The weight of the other objectives in a search for one.


class BudgetSpent(Exception):
    """Raised from inside a library's own loop, to end it."""


def is_noisy(problem: Any) -> bool:
    """Return whether a problem declares that any of its outputs is noisy."""
    return bool(np.any(get_noise(None, problem) != 0))


class Objective:
    """A problem over the unit box, with a budget of evaluations and a `scalarisation`.

    A point is evaluated once, however often a library asks for its score and its constraints.
    Unless it `has_references`, `sample_references` or `tabulate_payoffs` must come before the
    search, since the score needs a utopian point and a scale.
    """

    def __init__(self, problem: Any, preferences: Any, budget: int, seed: int) -> None:
        self.problem, self.budget, self.seed = problem, budget, seed
        self.space = space_of(problem)
        self.has_references = not preferences.estimates
        self.evaluated: list[Array] = []  # The codes of the points, in the order of `_seen`.
        self.stop = budget  # A replay ends sooner, without changing the method's plan.
        self._preferences = preferences
        self._seen: dict[bytes, tuple[Array, Array]] = {}
        self._limit, self._repeats = budget, 0  # Both apply to the present stage of the search.
        self._starts = list(qmc.Sobol(self.space.dim, rng=seed).random_base2(10))[::-1]
        self._set_references(np.zeros(problem.n_obj), np.ones(problem.n_obj))

    @property
    def n_eval(self) -> int:
        """The number of evaluations so far."""
        return len(self.evaluated)

    def sample_references(self) -> None:
        """Take the references from a Sobol design. The search then starts from its best point."""
        self._sample(min(2 * (self.space.dim + 1), self.budget // 4))
        self._starts.append(self._best_point())

    def tabulate_payoffs(self, solve: Callable[..., None], share: float, setup: int) -> None:
        """Take the references from minimising each objective alone, in this share of the budget.

        Each search starts from the same point, so the `setup` evaluations with which a method
        builds its first model are paid for once.
        """
        m, total = self.problem.n_obj, int(share * self.budget)
        low, span = self._sample(min(_SCOUTS, total // 4))
        start, first = self._best_point(), min(self.n_eval + setup, total)
        for index, limit in enumerate(np.linspace(first, total, m + 1)[1:]):
            aim, weights = low - _FAR_BELOW * span, np.where(np.arange(m) == index, 1, _TIE_BREAK)
            self.scalarisation = Scalarisation(aim, span, weights, Distance(one_sided=True))
            self._starts.append(start)
            self._limit, self._repeats = int(limit), 0
            with contextlib.suppress(BudgetSpent):
                solve(self)
        self._limit, self._repeats = self.budget, 0
        self._set_references(*self._payoff_box())
        self._starts.append(self._best_point())

    def next_start(self) -> Array:
        """Return the point from which a local search should start, or start again."""
        if not self._starts:
            raise BudgetSpent
        return self._starts.pop()

    def outputs(self, u: Array) -> tuple[Array, Array]:
        """Return F and the inequality constraints at a point of the unit box."""
        return self.outputs_at(self.space.decode(np.asarray(u, dtype=float)[None])[0])

    def outputs_at(self, codes: Array) -> tuple[Array, Array]:
        """Return F and the inequality constraints at a design's codes. A failure has NaN."""
        key = codes.tobytes()
        self._repeats = self._repeats + 1 if key in self._seen else 0
        if self._repeats > 100 * self.budget:  # The method has stalled, or used up a finite space.
            raise BudgetSpent
        if key not in self._seen:
            if self.n_eval >= min(self._limit, self.stop):
                raise BudgetSpent
            self.evaluated.append(codes)
            X = self.space.to_X(codes[None])
            F, G, H = self.problem.evaluate(X, return_values_of=["F", "G", "H"])
            slack = np.concatenate([G[0], H[0] - EQUALITY_TOLERANCE, -H[0] - EQUALITY_TOLERANCE])
            self._seen[key] = np.where(np.isfinite(F[0]), F[0], np.nan), slack
        return self._seen[key]

    def score(self, u: Array) -> float:
        """Return the score at a point of the unit box."""
        return float(self.scalarisation.score(self.outputs(u)[0]))

    def or_worst(self, F: Array, G: Array) -> tuple[Array, Array]:
        """Return an evaluation's outputs, or for a failure the largest so far, if there are any.

        A model learns nothing from NaN, and is ruined by a huge value in its place.
        """
        if np.isfinite([*F, *G]).all():
            return F, G
        F, G = map(np.array, zip(*self._seen.values()))
        return np.fmax.reduce(F), np.fmax.reduce(np.where(np.isfinite(G), G, np.nan))

    def _sample(self, size: int) -> tuple[Array, Array]:
        """Evaluate two Sobol points or more, and return their box, which sets the references."""
        F = np.array([self.outputs(self.next_start())[0] for _ in range(max(size, 2))])
        self._set_references(*bounding_box(F))
        return bounding_box(F)

    def _history(self) -> tuple[Array, Array]:
        """Return the objectives (n, m) and the total violations (n,) of all evaluations."""
        outputs = self._seen.values()
        return np.array([F for F, _ in outputs]), np.array([violation(F, G) for F, G in outputs])

    def _best_point(self) -> Array:
        F, violations = self._history()
        best = np.lexsort([self.scalarisation.score(F.T), violations])[0]
        return self.space.encode(self.evaluated[best][None])[0]

    def _payoff_box(self) -> tuple[Array, Array]:
        """Return the ideal point and the range of the best feasible points in each objective.

        Where those points do not differ, the range is that of all the evaluations.
        """
        F, violations = self._history()
        low, span = bounding_box(F)
        if not len(feasible := F[violations == 0]):
            return low, span
        front = feasible[non_dominated(feasible)]
        table = front[front.argmin(axis=0)]
        return table.min(axis=0), np.where(np.ptp(table, axis=0) > 0, np.ptp(table, axis=0), span)

    def _set_references(self, low: Array, span: Array) -> None:
        """Make the score from the given references, with these estimates for the missing ones."""
        given = self._preferences
        metric = Distance(one_sided=True) if isinstance(given.metric, Distance) else given.metric
        utopian = np.where(np.isnan(given.utopian), low - _MARGIN * span, given.utopian)
        scale = np.where(np.isnan(given.scale), span, given.scale)
        self.scalarisation = Scalarisation(utopian, scale, given.weights, metric)


def violation(F: Array, G: Array) -> float:
    """Return an evaluation's total violation of its constraints, or inf if it failed."""
    return float(np.maximum(G, 0).sum()) if np.isfinite([*F, *G]).all() else math.inf


@dataclass(frozen=True)
class Peer:
    """A method from another library that seeks one point. Its fields are its options."""

    library: ClassVar[str | None] = None  # The module to import, if it is of the extra "peers".
    distributions: ClassVar[tuple[str, ...]] = ()  # A run records the versions of these.

    def check(self, objective: Objective) -> None:
        """Raise Unsupported if the method cannot take this problem."""
        if self.library:
            import_extra(self.library, "peers")
        if objective.space.has_choices:
            raise Unsupported(f"{type(self).__name__} takes no Choice variables.")

    def needs_references(self, objective: Objective) -> bool:
        """Return whether the method works on the score, and not on all the objectives."""
        return True

    def estimate_references(self, objective: Objective) -> None:
        """Spend a part of the budget on finding the references that the method was not told."""
        objective.sample_references()

    def design_size(self, objective: Objective) -> int:
        """Return the number of evaluations before the method's first step."""
        raise NotImplementedError

    def solve(self, objective: Objective) -> None:
        """Search until the objective raises BudgetSpent."""
        raise NotImplementedError


@dataclass(frozen=True)
class SingleObjective(Peer):
    """A peer that finds missing references by minimising each objective alone.

    That takes `payoff_share` of the budget. With a share of 0, the references come from a Sobol
    design instead.
    """

    payoff_share: float = 0.5

    def __post_init__(self) -> None:
        fraction("payoff_share", self.payoff_share or 0)

    def estimate_references(self, objective: Objective) -> None:
        if self.payoff_share and objective.problem.n_obj > 1:
            objective.tabulate_payoffs(self.solve, self.payoff_share, self.design_size(objective))
        else:
            objective.sample_references()


@dataclass(frozen=True, kw_only=True)
class PaperWithPayoffs(Paper):
    """The paper's strategy, which first builds a payoff table, as a peer that is told nothing does.

    Attributes:
        until: Up to so many evaluations, its steps minimise each objective in turn.
    """

    until: int

    def parts(self, context: Context) -> tuple[Any, ...]:
        goal, *rest = super().parts(context)
        return self if len(context.F) < self.until else goal, *rest

    def aim(self, context: Context) -> tuple[Any, None]:
        """Return the aim at the objective whose turn it is, and no state."""
        n, m = context.F.shape
        weights = np.where(np.arange(m) == n % m, 1, _TIE_BREAK)
        return context.aim(weights=weights, metric="weighted_sum"), None


def operators(problem: Any) -> dict[str, Any]:
    """Return the options that replace pymoo's real-valued operators for a problem's variables."""
    space = space_of(problem)
    if space.is_one_order:
        sampling, crossover = PermutationRandomSampling(), OrderCrossover()
        return {"sampling": sampling, "crossover": crossover, "mutation": InversionMutation()}
    if space.has_orders:
        raise Unsupported("pymoo's mixed variables have no operators for a Permutation.")
    repair = {"repair": problem.repair} if isinstance(problem, NamedProblem) else {}
    has_vars = getattr(problem, "vars", None) is not None
    if not space.discrete.any() and (repair or not has_vars):  # A NamedProblem takes arrays too.
        return repair
    if has_vars:
        shared = repair | {"eliminate_duplicates": mixed.MixedVariableDuplicateElimination()}
        mating = mixed.MixedVariableMating(**shared)
        return shared | {"sampling": mixed.MixedVariableSampling(), "mating": mating}
    return {
        "sampling": IntegerRandomSampling(),
        "crossover": SBX(prob=1.0, eta=3.0, vtype=float, repair=RoundingRepair()),
        "mutation": PM(prob=1.0, eta=3.0, vtype=float, repair=RoundingRepair()),
    }
