"""A study's runs, as `plots` draws them."""

import numpy as np

from pymoo_spmo._support.arrays import Array
from pymoo_spmo.plots._panel import Panel, Series
from pymoo_spmo.study._scores import GAPS
from pymoo_spmo.study._store import Record
from pymoo_spmo.study._table import Results

_COST_STEPS = 200


def panel_of(label: str, results: Results, indicator: str, budget: int) -> Panel:
    yardstick, series = results.yardstick, []
    cost = yardstick.problem.get("cost")
    for name, sample in results.samples(indicator, budget).items():
        runs = [run for run in results.runs[name] if yardstick.has(run, indicator)]
        curves = [] if indicator == "seconds" else [yardstick.curve(run, indicator) for run in runs]
        if cost:
            curves = [_by_cost(curve, run, cost) for curve, run in zip(curves, runs)]
        designs = [yardstick.design(run, indicator)[1] for run in runs]
        residuals = [(F - yardstick.utopian) / yardstick.scale for F in designs]
        series.append(Series(name, curves, sample, sample, residuals))
    best = yardstick.best_point
    return Panel(
        label,
        indicator.replace("_", " ").replace("igd plus", "IGD+"),
        series,
        yardstick.problem.get("names"),
        indicator in GAPS,
        (yardstick.front - yardstick.utopian) / yardstick.scale,
        None if best is None else (best - yardstick.utopian) / yardstick.scale,
        "front of all runs" if "front" in yardstick.pooled else "known front",
        cost,
    )


def cost_curve(record: Record, budget: int) -> Array:
    """Without a fidelity each evaluation costs 1. It is level once the run has ended."""
    costs = np.array(record.get("costs", np.ones(len(record["F"]))), dtype=float)[:budget]
    return np.pad(costs, (0, budget - len(costs))).cumsum()


def _by_cost(curve: Array, record: Record, cost: float) -> Array:
    """At equal steps of cost. Before the first evaluation there is no value."""
    steps = np.linspace(0, cost, _COST_STEPS + 1)[1:]
    n_made = np.searchsorted(cost_curve(record, len(curve)), steps, side="right")
    return np.append(np.nan, curve)[n_made]
