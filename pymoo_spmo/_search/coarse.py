"""NESPI on the trend, for constraints that are rough: with steps, teeth or spikes.

An exact model must pass through every bump, and a trust region shrinks onto the nearest one. This
search keeps a large region, leaves out points that crowd each other, and takes the rest of the
detail for noise. It moves few inputs at a time, so the detail that suits the others is kept.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pymoo_spmo._models.fitting import Fit
from pymoo_spmo._models.gp import FastEngine
from pymoo_spmo._objectives.outputs import Role
from pymoo_spmo._search.context import Context, step_of
from pymoo_spmo._search.protocol import Answer
from pymoo_spmo._search.settings import SearchSettings
from pymoo_spmo._search.step import Step
from pymoo_spmo._search.trust_region import LocalSearch, View, of_objectives, sparse, trust_region
from pymoo_spmo._support.arrays import Array
from pymoo_spmo._support.pickling import exported_from

_SEPARATION = 0.5  # of the points in its model, as a share of the radius
_ROUGH = 0.2  # ratio of a constraint's fine detail to its trend, in variance
_HIT = 1e-3  # a gain of this share of the scores' spread shows that there is a trend to follow


@dataclass(frozen=True)
class TrendSearch:
    """`LocalSearch` in a large region around a centre, blind to fine detail."""

    radii: tuple[float, float] = (0.15, 0.6)

    def propose(
        self, step: Step, centre: Array, view: View, last_fit: Fit | None, best: float | None = None
    ) -> Answer:
        radius = float(np.exp(step.rng.uniform(*np.log(self.radii))))
        box = sparse(step, trust_region(step, centre, radius))
        smoothed = view._replace(training_set=replace(view.training_set, smoothed=True))
        local = LocalSearch(separation=_SEPARATION * radius)
        return local.propose(step, box, smoothed, last_fit, best)


@exported_from("pymoo_spmo.search")
@dataclass(frozen=True, kw_only=True)
class Coarse(SearchSettings):
    """NESPI in a large region around the incumbent, with models that smooth over fine detail.

    In a portfolio it needs an inequality constraint: without one it was found to add nothing.

    Attributes:
        radii: The least and the largest radius. Each step draws one between them.
        rough_share: Its share of the steps after a hit, once it has found a constraint to be rough.
            Most steps are then infeasible, and gains too rare to share the steps by.
        fading: Each of its misses since multiplies that share by this.
    """

    name: str = "coarse"
    radii: tuple[float, float] = TrendSearch.radii
    rough_share: float = 0.65
    fading: float = 0.97

    def share(self, context: Context) -> float | None:
        step = step_of(context)
        if step.denoises or not (
            step.training_set.outputs.has_inequality and step.ranking.feasible.any()
        ):
            return 0.0
        if not _has_rough_constraint(step, context.state):
            return None
        gains, origins, unit = step.progress
        misses = np.append(gains[origins == self.name] > _HIT * unit, True).argmax()
        return float(self.rough_share * self.fading**misses)

    def propose(self, context: Context) -> Answer:
        step = step_of(context)
        trend = TrendSearch(self.radii)
        return trend.propose(step, step.incumbent, of_objectives(step), context.state)


def _has_rough_constraint(step: Step, fit: Fit | None) -> bool:
    """By the nuggets of its last fit, which only the fast engine shows."""
    if fit is None or fit["engine"] != FastEngine.name:
        return False
    is_inequality = step.training_set.outputs.having(Role.INEQUALITY)
    nuggets = [row[-1] for row, counts in zip(fit["theta"], is_inequality) if counts]
    return any(nugget > math.log(_ROUGH) for nugget in nuggets)
