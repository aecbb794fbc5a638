"""Plots of a study, of results, and of explanations.

`convergence`, `violin`, `radar` and `parallel` compare runs. Their `source` is a `Study`, with
`problem` naming one of its problems; or a result, a list of results, or a dict from labels to
those. An `indicator` is one of a study's; results take "score", "log_distance", "tchebycheff" and
"point_hypervolume". `objective_space` shows where a study's runs ended, against the known front.

`front` and `progress` show one result in natural units. Those that are named after a function of
`explain` take a result, or that function's answer.

Each function draws on `ax` if given, and returns the matplotlib `Figure`.
"""

from pymoo_spmo.plots._across import critical_difference, data_profile
from pymoo_spmo.plots._design import front, progress
from pymoo_spmo.plots._explanations import (
    alternatives,
    cross_validation,
    importance,
    robustness,
    tradeoffs,
    what_if,
)
from pymoo_spmo.plots._objective_space import objective_space
from pymoo_spmo.plots._runs import convergence, parallel, radar, violin

__all__ = [
    "alternatives",
    "convergence",
    "critical_difference",
    "cross_validation",
    "data_profile",
    "front",
    "importance",
    "objective_space",
    "parallel",
    "progress",
    "radar",
    "robustness",
    "tradeoffs",
    "violin",
    "what_if",
]
