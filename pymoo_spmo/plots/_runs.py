"""Plots of the runs on one problem."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from pymoo_spmo._support.arrays import Array, quartiles
from pymoo_spmo.plots._panel import Panel, Series, as_panel
from pymoo_spmo.plots._style import axes, finish, style

_DESIGN_AXIS, _NAMED_DESIGN_AXIS = "(f - utopian) / scale", "shortfall / scale"
_SIDE_BY_SIDE = 3  # names that fit along an axis
_LEAST_GAP = 1e-4  # smaller gaps are drawn here, since a log axis has no 0


def _styled(panel: Panel) -> Iterator[tuple[Series, dict[str, Any]]]:
    """The methods that have runs. A method keeps its look when another has none."""
    return ((series, style(i)) for i, series in enumerate(panel.series) if len(series.finals))


def _drawable(panel: Panel, values: Array) -> Array:
    return np.maximum(values, _LEAST_GAP) if panel.is_gap else values


def _label_measure(ax: Any, panel: Panel) -> None:
    ax.set_ylabel(panel.measure)
    if panel.is_gap:
        drawn = np.concatenate([[], *(line.get_ydata() for line in ax.lines)])
        powers = np.log10(drawn[np.isfinite(drawn)]) if np.isfinite(drawn).any() else np.zeros(1)
        ax.set_ylim(0.8 * 10 ** np.floor(powers.min()), 1.25 * 10 ** np.ceil(powers.max()))
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter(FuncFormatter(lambda gap, _: f"{100 * gap:,.10g}%"))
        ax.yaxis.set_minor_formatter(NullFormatter())


def convergence(
    source: Any, problem: str | None = None, *, indicator: str | None = None, ax: Any = None
) -> Figure:
    """The indicator against evaluations: the median run, in a band between the quartiles.

    In a study, a problem with a budget of `cost` is drawn against that.
    """
    panel = as_panel(source, problem, indicator)
    ax, lines = axes(ax, panel.title), []
    for series, look in _styled(panel):
        if not series.curves:
            raise ValueError(f"{panel.measure} is measured once a run, so it has no curve.")
        n = max(map(len, series.curves))
        curves = np.array([np.pad(curve, (0, n - len(curve)), "edge") for curve in series.curves])
        # A run with nothing feasible yet counts as the worst, and is not just left out.
        middle = quartiles(_drawable(panel, curves))
        low, median, high = np.where(np.isfinite(middle), middle, np.nan)
        x = np.arange(1, n + 1) * (panel.cost / n if panel.cost else 1)
        ax.fill_between(x, low, high, color=look["color"], alpha=0.18, linewidth=0)
        lines.append((ax.plot(x, median, markevery=max(n // 8, 1), **look)[0], series.label))
    ax.set_xlabel("cost" if panel.cost else "evaluations")
    _label_measure(ax, panel)
    return finish(ax, lines)


def violin(
    source: Any, problem: str | None = None, *, indicator: str | None = None, ax: Any = None
) -> Figure:
    """Each method's final values over its runs; for a single run, those of all its evaluations."""
    panel = as_panel(source, problem, indicator)
    ax, labels = axes(ax, panel.title), []
    for place, (series, look) in enumerate(_styled(panel)):
        sample = _drawable(panel, series.sample[np.isfinite(series.sample)])
        labels.append(series.label)
        if len(sample) > 1 and np.ptp(sample) > 1e-9 * (1 + np.abs(sample).max()):
            shaped = np.log(sample) if panel.is_gap else sample
            (body,) = ax.violinplot(shaped, [place], widths=0.8, showextrema=False)["bodies"]
            if panel.is_gap:
                heights = body.get_paths()[0].vertices[:, 1]
                heights[:] = np.exp(heights)
            body.set(facecolor=look["color"], alpha=0.3)
        spread = 0.25 * (np.arange(len(sample)) * 0.618 % 1 - 0.5) * (len(sample) > 1)
        ax.plot(place + spread, sample, **look | {"linestyle": "none"})
        if len(sample):
            ax.hlines(np.median(sample), place - 0.3, place + 0.3, color=look["color"])
    slanted = {"rotation": 40, "ha": "right"} if sum(map(len, labels)) > 28 else {}
    ax.set_xticks(range(len(labels)), labels, parse_math=False, **slanted)
    ax.set_xlim(-0.6, len(labels) - 0.4)
    _label_measure(ax, panel)
    return finish(ax, [])


def _designs(ax: Any, panel: Panel, closed: bool) -> Figure:
    lines, low, high = [], 0.0, 0.0
    for series, look in _styled(panel):
        design, m = series.median_design, len(series.median_design)
        x = np.arange(m) * (2 * np.pi / m if closed else 1)
        named = slice(None, None, m // 21 + 1)
        labels = (panel.names or [f"f{i + 1}" for i in range(m)])[named]
        upright = {"rotation": 90} if panel.names and m > _SIDE_BY_SIDE and not closed else {}
        labels = [label.replace("\n", ", ") for label in labels] if upright else labels
        ax.set_xticks(x[named], labels, parse_math=False, **upright)
        if np.isfinite(design).all():
            around = np.arange(m + closed) % m
            lines.append(
                (ax.plot(x[around], design[around], clip_on=False, **look)[0], series.label)
            )
            low, high = min(low, design.min()), max(high, design.max())
    ax.set_ylim(low, 1.05 * high or 1)
    if closed:  # a hole in the middle keeps the small values apart
        ax.set_rorigin(low - 0.25 * (high - low or 1))
    return finish(ax, lines, has_tall_ticks=bool(panel.names))


def radar(
    source: Any, problem: str | None = None, *, indicator: str | None = None, ax: Any = None
) -> Figure:
    """The design of each method's median run, by the indicator. Nearer the centre is better."""
    panel = as_panel(source, problem, indicator)
    ax = axes(ax, panel.title, polar=True, height=3.2)
    ax.set_xlabel(_NAMED_DESIGN_AXIS if panel.names else _DESIGN_AXIS)
    ax.set_theta_zero_location("N")
    ax.set_theta_direction(-1)
    ax.set_rlabel_position(5)
    ax.tick_params(axis="y", labelsize="x-small", labelcolor="0.35")
    return _designs(ax, panel, closed=True)


def parallel(
    source: Any, problem: str | None = None, *, indicator: str | None = None, ax: Any = None
) -> Figure:
    """The design of each method's median run, by the indicator, on parallel axes."""
    panel = as_panel(source, problem, indicator)
    ax = axes(ax, panel.title, height=4 if len(panel.names or ()) > _SIDE_BY_SIDE else 2.5)
    ax.set(xlabel="objective", ylabel=_NAMED_DESIGN_AXIS if panel.names else _DESIGN_AXIS)
    return _designs(ax, panel, closed=False)
