"""How many evaluations, and how much cost, a pymoo termination allows."""

import math
from typing import Any, NamedTuple

import numpy as np
from pymoo.core.termination import TerminateIfAll, Termination

from pymoo_spmo._space.space import Space
from pymoo_spmo._support.checks import finite_number
from pymoo_spmo._support.pickling import exported_from
from pymoo_spmo._trials.observations import LOADED
from pymoo_spmo._trials.trials import Trials

DEFAULT_BUDGET = 200
_ROUNDING = 1e-9  # relative: ten costs of 0.1 fit a budget of 1


@exported_from("pymoo_spmo")
class Budget(Termination):
    """Ends a run when one more real evaluation would take its cost past this.

    Args:
        cost: In the unit of the problem's `Fidelity`. Without one, each evaluation costs 1.
    """

    def __init__(self, cost: float) -> None:
        super().__init__()
        if finite_number("cost", cost) <= 0:
            raise ValueError(f"cost must be positive, not {cost}.")
        self.cost = cost

    def _update(self, algorithm: Any) -> float:
        if hasattr(type(algorithm), "optimiser"):
            trials = algorithm.optimiser.trials
            spent, each = cost_spent(trials), real_cost(trials.space)
        else:  # pymoo's own algorithms evaluate at the real level
            each = real_cost(Space.of(algorithm.problem))
            spent = each * algorithm.evaluator.n_eval
        return spent / self.cost if spent + each <= self.cost * (1 + _ROUNDING) else 1.0


class Limits(NamedTuple):
    """At either, a run is certain to stop. One that it does not have is inf."""

    n_eval: float
    cost: float = math.inf

    def less(self, trials: Trials) -> "Limits":
        """What is left once the evaluations and the pending points are paid for."""
        n_eval = min(self.n_eval - trials.n_eval, trials.room) - len(trials.pending)
        if self.cost == math.inf:
            return Limits(n_eval)
        spent = cost_spent(trials) + _cost_of(trials.space, list(trials.pending.values()))
        return Limits(n_eval, self.cost * (1 + _ROUNDING) - spent)


def limits_of(termination: Any) -> Limits:
    parts = getattr(termination, "terminations", None) or getattr(termination, "criteria", None)
    if parts:
        joined = max if isinstance(termination, TerminateIfAll) else min
        return Limits(*map(joined, zip(*map(limits_of, parts))))
    if isinstance(termination, Budget):
        return Limits(math.inf, termination.cost)
    limit = getattr(termination, "n_max_evals", None)
    if limit is None or limit == math.inf:
        return Limits(math.inf)
    if isinstance(limit, str) or not limit >= 1:
        raise ValueError(f"The budget (n_eval) must be a number of at least 1, not {limit!r}.")
    return Limits(math.ceil(limit))


def allowance(trials: Trials, limits: Limits) -> int:
    """The most evaluations that may yet be told, those pending included."""
    left, space = limits.less(trials), trials.space
    n_new = left.n_eval
    if left.cost < math.inf:  # cheap ones are of use only before a real one
        n_cheap = (left.cost - real_cost(space)) // least_cost(space)
        n_new = min(n_new, max(1 + n_cheap, 0))
    return max(int(n_new) + len(trials.pending), 0)


def cost_spent(trials: Trials) -> float:
    """On the evaluations that were charged."""
    return _cost_of(trials.space, [e for e in trials.evaluations().values() if e.origin != LOADED])


def real_cost(space: Space) -> float:
    """Of one evaluation that can be recommended."""
    return float(space.costs(space.upper[None])[0])


def least_cost(space: Space) -> float:
    return 1.0 if space.fidelity is None else min(space.variables[space.fidelity].costs)


def _cost_of(space: Space, trials: list[Any]) -> float:
    codes = np.reshape([trial.codes for trial in trials], (len(trials), len(space.variables)))
    return float(space.costs(codes).sum())
