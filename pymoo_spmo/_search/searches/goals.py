"""Goals: what a step is to improve. The ends of the front have a module of their own."""

from dataclasses import dataclass

import numpy as np

from pymoo_spmo._search.aim import Aim
from pymoo_spmo._search.context import Context
from pymoo_spmo._search.searches.settings import SearchSettings
from pymoo_spmo._support.pickling import exported_from


def has_feasible_point(context: Context) -> bool:
    return bool(np.isfinite(context.scores).any())


@exported_from("pymoo_spmo.search")
@dataclass(frozen=True, kw_only=True)
class BestScore(SearchSettings):
    """The run's own score: the trade-off that is to be recommended.

    Attributes:
        violation_first: While nothing is feasible, lower the violation as `LeastViolation` does.
            Otherwise NESPI then seeks the largest probability of feasibility.
    """

    violation_first: bool = False

    def aim(self, context: Context) -> tuple[Aim | None, None]:
        if self.violation_first and not has_feasible_point(context):
            return context.aim_at_feasibility(), None
        return context.aim(), None


@exported_from("pymoo_spmo.search")
@dataclass(frozen=True, kw_only=True)
class LeastViolation(SearchSettings):
    """A first feasible point, by lowering the violation of the constraints.

    The probability of feasibility is a poor guide to a small region: it is negligible everywhere,
    and largest wherever the model knows least.

    Attributes:
        infeasible_share: Its share of a portfolio's steps until a point is feasible.
    """

    infeasible_share: float = 0.7

    def share(self, context: Context) -> float:
        return 0.0 if has_feasible_point(context) else self.infeasible_share

    def aim(self, context: Context) -> tuple[Aim | None, None]:
        return context.aim_at_feasibility(), None
