"""A study's runs, as `plots` draws them."""

from pymoo_spmo.plots._panel import Panel, Series
from pymoo_spmo.study._scores import GAPS
from pymoo_spmo.study._table import Results


def panel_of(label: str, results: Results, indicator: str, budget: int) -> Panel:
    yardstick, series = results.yardstick, []
    for name, sample in results.samples(indicator, budget).items():
        runs = [run for run in results.runs[name] if yardstick.has(run, indicator)]
        curves = [] if indicator == "seconds" else [yardstick.curve(run, indicator) for run in runs]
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
    )
