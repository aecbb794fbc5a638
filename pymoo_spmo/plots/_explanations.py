"""A plot for each explanation. Each takes a result, or the answer that `explain` gave."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pymoo_spmo._support.arrays import Array
from pymoo_spmo._support.checks import one_of
from pymoo_spmo.explain import (
    _alternatives,
    _importance,
    _predictions,
    _robustness,
    _tradeoffs,
    _what_if,
)
from pymoo_spmo.explain._predictor import Z90
from pymoo_spmo.plots._style import (
    BLUE,
    GREY,
    ORANGE,
    PAGE_WIDTH,
    axes,
    finish,
    named_ticks,
    sentence,
    small_text,
    style,
)

_ROW = 0.24  # inches
_CHANGE_AXIS = "worse \u2190 share of the range \u2192 better"
_SLANTED = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
_ROUNDING = 1e-6  # of a range: a smaller change is none
_MOST_VARIABLES = 20  # rows of a heat map
_NUMBERED_COLUMNS = 6  # with more, a heat map has no room for numbers


def _table(source: Any, explain: Callable[..., pd.DataFrame], *arguments: Any) -> pd.DataFrame:
    return source if isinstance(source, pd.DataFrame) else explain(source, *arguments)


def _rows_of(ax: Any, names: list[Any], extra_height: float = 0.8) -> Any:
    """Axes with a row for each name, from the top."""
    ax = axes(ax, "", height=extra_height + _ROW * len(names), width=PAGE_WIDTH)
    named_ticks(ax.yaxis, names)
    ax.set_ylim(len(names) - 0.5, -0.5)
    return ax


def _no_answer(ax: Any, message: str | None) -> Figure:
    return sentence(
        axes(ax, "", height=1, width=PAGE_WIDTH), message or "There is nothing to show."
    )


def _title(ax: Any, text: str) -> None:
    ax.set_title(text, fontsize=ax.xaxis.label.get_fontsize())


def _around_zero(ax: Any, label: str) -> None:
    reach = max(map(abs, ax.get_xlim()))
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set(xlim=(-reach, reach), xlabel=label)
    ax.locator_params(axis="x", nbins=5)


def what_if(source: Any, targets: Mapping[str, float] | None = None, *, ax: Any = None) -> Figure:
    """The change in each output, with its 90% interval."""
    is_answer = isinstance(source, _what_if.WhatIf)
    answer = source if is_answer else _what_if.what_if(source, targets or {})
    if answer.design is None:
        return _no_answer(ax, answer.message)
    changes = _what_if.changes_of(answer)
    shares = changes["change"] / changes["gain"]
    doubts = Z90 * changes["deviation"] / changes["gain"].abs()
    ax = _rows_of(ax, [f"{name} {change:+.3g}" for name, change in changes["change"].items()], 1.1)
    ax.barh(range(len(changes)), shares, xerr=doubts, color=np.where(shares >= 0, BLUE, ORANGE))
    _title(ax, f"Chance of reaching the targets: {answer.chance:.0%}")
    _around_zero(ax, _CHANGE_AXIS)
    return finish(ax, [])


def tradeoffs(source: Any, *, ax: Any = None) -> Figure:
    """A row for each objective that is improved, with the change in every objective."""
    table = _table(source, _tradeoffs.tradeoffs)
    if table.empty:
        return _no_answer(ax, table.attrs.get("message"))
    gains = pd.Series(table.attrs["gains"])
    changes = table[gains.index].to_numpy(dtype=float)
    shares = changes / gains.to_numpy()
    changes = np.where(np.abs(shares) < _ROUNDING, 0.0, changes)
    reach = np.fmax.reduce(np.abs(shares), axis=None, initial=1e-9)
    look = {"cmap": "RdBu", "vmin": -reach, "vmax": reach}
    rows, columns = [f"improve {name}" for name in table.index], list(gains.index)
    ax = _heat_map(ax, shares, changes, "+.3g", rows, columns, look, _CHANGE_AXIS)
    for row in np.flatnonzero(np.isnan(changes).all(axis=1)):
        small_text(ax, (len(gains) - 1) / 2, row, "no trusted design gains this much", ha="center")
    return finish(ax, [])


def importance(source: Any, region: str = "near", *, ax: Any = None) -> Figure:
    """Each variable's total Sobol index for each output, "near" the design or across the "box".

    An output whose model is not at least fair there has a question mark.
    """
    one_of("region", region, ("near", "box"))
    table = _table(source, _importance.importance)
    if table.empty:
        return _no_answer(ax, table.attrs.get("message"))
    wide = table.pivot_table(region, "variable", "output", sort=False)
    wide = wide[wide.max(axis=1).rank(method="first", ascending=False) <= _MOST_VARIABLES]
    verdicts = table.groupby("output")[f"{region}_model"].first()
    names = [name + " ?" * (verdicts[name] in ("poor", "too few")) for name in wide]
    where = "near the design" if region == "near" else "across the box"
    look, values = {"cmap": "Blues", "vmin": 0, "vmax": 1}, wide.to_numpy()
    ax = _heat_map(
        ax, values, values, ".2f", list(wide.index), names, look, f"share of the variance {where}"
    )
    return finish(ax, [])


def _heat_map(
    ax: Any,
    colours: Array,
    numbers: Array,
    form: str,
    rows: list[str],
    columns: list[str],
    look: dict[str, Any],
    key: str,
) -> Any:
    is_slanted = max(map(len, columns)) * len(columns) > 36
    ax = _rows_of(ax, rows, 1.2 + 0.6 * is_slanted)
    image = ax.imshow(colours, aspect="auto", **look)
    named_ticks(ax.xaxis, columns, **_SLANTED if is_slanted else {})
    ax.grid(False)
    for row, column in np.argwhere(np.isfinite(numbers) & (len(columns) <= _NUMBERED_COLUMNS)):
        ink = "white" if abs(colours[row, column]) > 0.6 * look["vmax"] else "black"
        small_text(ax, column, row, format(numbers[row, column], form), ha="center", color=ink)
    bar = ax.get_figure().colorbar(image, ax=ax, location="top", aspect=40, fraction=0.2)
    size = ax.xaxis.label.get_fontsize()
    bar.ax.tick_params(labelsize=size)
    bar.set_label(key, fontsize=size)
    return ax


def alternatives(source: Any, n: int = 5, *, ax: Any = None) -> Figure:
    """How each alternative differs from the design in each objective."""
    table = _table(source, _alternatives.alternatives, n)
    if table.empty:
        return _no_answer(ax, table.attrs.get("message"))
    losses = pd.DataFrame(table.attrs["losses"])
    ax, lines = _rows_of(ax, list(losses.index), 1.2), []
    for index, number in enumerate(losses):
        (line,) = ax.plot(-losses[number], range(len(losses)), **style(index))
        lines.append((line, f"id {number}"))
    _around_zero(ax, _CHANGE_AXIS)
    return finish(ax, lines)


def cross_validation(source: Any, *, ax: Any = None) -> Figure:
    """The share of each output's variance that its model explains. Below 0 is drawn at 0."""
    table = _table(source, _predictions.cross_validation)
    if table.empty:
        return _no_answer(ax, table.attrs.get("message"))
    ax, lines = _rows_of(ax, list(table["output"].unique()), 1.0), []
    looks = {
        "near": ("o", BLUE, "near the design", -0.12),
        "box": ("s", ORANGE, "across the box", 0.12),
    }
    for region, (marker, colour, label, offset) in looks.items():
        r2 = table.loc[table["region"] == region, "r2"].clip(lower=0)
        lines.append(
            (
                ax.plot(r2, np.arange(len(r2)) + offset, marker, color=colour, markersize=4.5)[0],
                label,
            )
        )
    for threshold in (_predictions.FAIR, _predictions.GOOD):
        ax.axvline(threshold, color=GREY, linewidth=0.8, linestyle="--")
    ax.set(xlim=(-0.04, 1.04), xlabel="R² of predictions that leave each point out")
    return finish(ax, lines)


def robustness(
    source: Any, deviations: Mapping[str, float] | None = None, *, ax: Any = None
) -> Figure:
    """The central 90% of each output around its nominal value, and the share that is feasible."""
    table = _table(source, _robustness.robustness, deviations)
    if table.empty:
        return _no_answer(ax, table.attrs.get("message"))
    gains = pd.Series(table.attrs["gains"])
    rows = table.loc[gains.index]
    ax = _rows_of(
        ax, [name + " ?" * (not trusted) for name, trusted in rows["trusted"].items()], 1.1
    )
    low, mean, high = ((rows[key] - rows["nominal"]) / gains for key in ("low", "mean", "high"))
    ax.barh(range(len(rows)), high - low, left=low, height=0.5, color=BLUE, alpha=0.5)
    ax.use_sticky_edges = False
    ax.plot(mean, range(len(rows)), "|", color=BLUE, markersize=10)
    if table["feasible"].notna().sum() > 1:
        share = _robustness.share_text(table.iloc[-1])
        _title(ax, f"{share} keep every constraint")
    _around_zero(ax, _CHANGE_AXIS)
    return finish(ax, [])
