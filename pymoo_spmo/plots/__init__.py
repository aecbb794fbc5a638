"""Plots of a study, of results, and of explanations.

`convergence`, `violin`, `radar` and `parallel` compare runs. Their `source` is a `Study`, with
`problem` naming one of its problems; or a result, a list of results, or a dict from labels to
those. An `indicator` is one of a study's; results take "score", "log_distance", "tchebycheff" and
"point_hypervolume". `fronts`, `attainment` and `objective_space` show where a study's runs ended,
against the known front.

`front`, `progress` and `curves` show one result in natural units. The plots that are named after a
function of `explain` take a result, or that function's answer.

Each function draws on `ax` if that is given, and returns the matplotlib `Figure`.

Example:
    >>> from pymoo.optimize import minimize
    >>> from pymoo_spmo import SPMO, plots
    >>> from pymoo_spmo.problems import get_problem
    >>> res = minimize(get_problem("dtlz2", n_obj=2, n_var=3), SPMO(), ("n_eval", 10), seed=1)
    >>> plots.front(res).axes[0].get_xlabel()
    'f1, less is better'
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pymoo_spmo import explain
from pymoo_spmo._models.chance import Z90
from pymoo_spmo._problem.aims import Output
from pymoo_spmo._result.result import SPMOResult, preference_of, rows_of
from pymoo_spmo._result.verdicts import goals_of
from pymoo_spmo._support.runtime import numerics
from pymoo_spmo._support.values import Array, one_of
from pymoo_spmo.explain._analysis import FAIR, GOOD, share_text
from pymoo_spmo.explain._checks import check_result
from pymoo_spmo.plots import _style
from pymoo_spmo.plots._across import (
    attainment,
    convergence,
    critical_difference,
    data_profile,
    fronts,
    objective_space,
    parallel,
    radar,
    violin,
)
from pymoo_spmo.plots._curves import curves
from pymoo_spmo.plots._style import BLUE, GREEN, GREY, ORANGE, finish, named_rows, sentence

__all__ = [
    "alternatives",
    "attainment",
    "convergence",
    "critical_difference",
    "cross_validation",
    "curves",
    "data_profile",
    "front",
    "fronts",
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

_MOST_PANELS, _MOST_LINES, _MOST_VARIABLES = 24, 300, 20
_NUMBERED_COLUMNS = 6  # A heat map with more columns has no room for numbers.
_COLUMN = 0.15  # A heat map's column needs so many inches for its slanted name.
_ROUNDING = 1e-6  # A change below this share of an output's range is shown as none.
_CHANGE_AXIS = "worse \u2190 share of the range \u2192 better"
_SLANTED = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
_DESIGN = {"color": ORANGE, "marker": "o", "markersize": 6, "zorder": 5}
_GOAL: dict[str, Any] = {"color": GREEN, "linestyle": "--", "linewidth": 1, "label": "goal"}


def front(res: SPMOResult, *, ax: Any = None) -> Figure:
    """Plot the recommended designs among the feasible evaluations that no other dominates.

    Args:
        res: The result to show.
        ax: The axes to draw on. The default is a new figure.

    Returns:
        The figure: a scatter plot for two objectives, and else parallel coordinates.
    """
    m = len(_objectives(res)[0])
    if not rows_of(res) or not len(res.front):
        return sentence(ax, "No evaluation is feasible.")
    ax = _style.axes(ax, "", 3 if m == 2 else 1 + 0.36 * m, _style.PAGE_WIDTH)
    on_front = np.isin(list(map(id, res.pop)), list(map(id, res.front)))
    return finish(ax, (_front_of_two if m == 2 else _front_of_many)(ax, res, on_front))


def _objectives(res: SPMOResult) -> tuple[list[Output], Array, Array]:
    """Check a result, and return its objectives, their natural values, and their goals or NaN.

    The value of a `Target` is its distance from the tolerance, which its unit then says.
    """
    check_result(res)
    observations, goals = preference_of(res).observations, goals_of(preference_of(res))
    outputs = observations.outputs
    objectives = [
        each if each.target is None else replace(each, unit=f"{each.unit or ''} off target".strip())
        for each in outputs.each[outputs.objectives]
    ]
    Y = outputs.to_natural(observations.values)[:, outputs.objectives]
    return objectives, Y, np.array([goals.get(each.name, math.nan) for each in objectives])


def _axis_label(output: Output) -> str:
    return (
        f"{_style.shortened(output.label)}, {'less' if output.direction > 0 else 'more'} is better"
    )


def _draw_designs(ax: Any, res: SPMOResult, xs: Any, ys: Any, **shared: Any) -> list[Any]:
    """Draw a line for each recommended design, and return the lines. Several are named by id."""
    ids = [preference_of(res).observations.evaluations[row].id for row in rows_of(res)]
    label = "design" if len(ids) == 1 else f"id {ids[0]}, the compromise"
    lines = ax.plot(xs[0], ys[0], label=label, **_DESIGN | shared)
    for index in range(1, len(ids)):
        look = _style.style(index + 2) | {"linestyle": "-", "markersize": 5, "zorder": 4}
        lines += ax.plot(xs[index], ys[index], label=f"id {ids[index]}", **look | shared)
    return lines


def _front_of_two(ax: Any, res: SPMOResult, on_front: Array) -> list[Any]:
    """Draw the front as a scatter plot, and return the lines for the legend."""
    (across, up), Y, goals = _objectives(res)
    lines = ax.plot(*Y[on_front].T, "o", color=BLUE, markersize=3.5, label="front")
    lines += _draw_designs(ax, res, *Y[rows_of(res)].T, linestyle="none")
    pairs = zip(goals, (ax.axvline, ax.axhline))
    goal_lines = [draw(goal, **_GOAL) for goal, draw in pairs if not math.isnan(goal)]
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())  # Poor evaluations may lie very far out.
    others = Y[preference_of(res).ranking.feasible & ~on_front]
    lines += ax.plot(*others.T, ".", color=GREY, zorder=1, label="other feasible")
    ax.set_xlabel(_axis_label(across), parse_math=False)
    ax.set_ylabel(_axis_label(up), parse_math=False)
    return lines + goal_lines[:1]


def _front_of_many(ax: Any, res: SPMOResult, on_front: Array) -> list[Any]:
    """Draw the front as parallel coordinates, and return the lines for the legend.

    Each objective's row runs from its worst value, acceptable or shown, to its best.
    """
    objectives, Y, goals = _objectives(res)
    shown = np.vstack([Y[on_front], Y[rows_of(res)], goals])
    ends = np.vstack([shown, np.array([output.worst for output in objectives], dtype=float)])
    least, most = np.nanmin(ends, axis=0), np.nanmax(ends, axis=0)
    is_maximised = [each.direction < 0 for each in objectives]
    worst, best = np.where(is_maximised, [least, most], [most, least])
    spans = np.where(best == worst, 1, best - worst)
    places = (shown - worst) / spans + (best == worst)  # A constant objective is at its best.
    members, designs = np.split(places[:-1], [on_front.sum()])
    heights, members = np.arange(len(objectives)), members[:: len(members) // _MOST_LINES + 1]
    lines = ax.plot(members.T, heights, color=BLUE, linewidth=0.6, alpha=0.25)[:1]
    lines[0].set_label("front")
    lines += _draw_designs(ax, res, designs, [heights] * len(designs), linewidth=2)
    if np.isfinite(goals).any():
        lines += ax.plot(places[-1], heights, "D", color=GREEN, ms=5, zorder=4, label="goal")
    for height, low, high in zip(heights, worst, best):
        _style.small_text(ax, -0.06, height, f"{low:.4g}", ha="right")
        _style.small_text(ax, 1.06, height, f"{high:.4g}", ha="left")
    _style.named_ticks(ax.yaxis, [output.label for output in objectives])
    ax.set_xticks([0, 1], ["worse", "better"])
    ax.grid(False, axis="y")
    ax.set(xlim=(-0.4, 1.4), ylim=(len(objectives) - 0.6, -0.4))
    return lines


def progress(res: SPMOResult) -> Figure:
    """Plot each objective of the best design so far, by the final score, against the evaluations.

    Args:
        res: The result to show.

    Returns:
        The figure, with a panel for each objective. The dots are the feasible evaluations.
    """
    objectives, Y, goals = _objectives(res)
    if not np.isfinite(res.trace).any():
        return sentence(None, "No evaluation is feasible.")
    ranking, counts = preference_of(res).ranking, np.arange(1, len(Y) + 1)
    with numerics():
        is_record = np.isfinite(res.trace) & (ranking.trusted_scores == res.trace)
    leaders = np.maximum.accumulate(np.where(is_record, counts, 0))
    m = min(len(objectives), _MOST_PANELS)
    columns = 1 if m <= 3 else 2
    size = (_style.PAGE_WIDTH, 0.5 + 1.1 * math.ceil(m / columns))
    for ax, output, y, goal in zip(_style.grid_of_axes(m, columns, size), objectives, Y.T, goals):
        best = np.where(leaders > 0, y[leaders - 1], np.nan)
        ax.plot(counts, best, drawstyle="steps-post", color=ORANGE, linewidth=1.5, zorder=3)
        if not math.isnan(goal):
            ax.axhline(goal, **_GOAL)
        ax.margins(y=0.2)
        ax.set_ylim(ax.get_ylim())  # Poor evaluations may lie very far out.
        ax.plot(counts[ranking.feasible], y[ranking.feasible], ".", color=GREY, markersize=2.5)
        title = _axis_label(output) if columns == 1 else _style.shortened(output.label)
        ax.set_title(title, loc="left", fontsize=_style.FONT_SIZE, parse_math=False)
        ax.ticklabel_format(axis="y", useOffset=False)
    for ax_above in ax.figure.axes[:-columns]:  # The panels below them show the evaluations.
        ax_above.set_xticks([])
    note = " (dashed: the goal)" if np.isfinite(goals).any() else ""
    note += f", for the first {m} of {len(objectives)} objectives" * (m < len(objectives))
    ax.figure.supxlabel(f"evaluations{note}", fontsize=_style.FONT_SIZE)
    return finish(ax)


def what_if(source: Any, targets: Mapping[str, float] | None = None, *, ax: Any = None) -> Figure:
    """Plot the change in each output that reaching some targets brings, with its 90% interval.

    Args:
        source: A result, or the answer of `explain.what_if`.
        targets: The values to reach, if `source` is a result.
        ax: The axes to draw on. The default is a new figure.

    Returns:
        The figure.
    """
    is_answer = isinstance(source, explain.WhatIf)
    answer = source if is_answer else explain.what_if(source, targets or {})
    if answer.design is None:
        return sentence(ax, answer.message)
    table = answer._changes  # noqa: SLF001
    shares, errors = table["change"] / table["gain"], Z90 * table["deviation"] / table["gain"].abs()
    names = [f"{name} {change:+.3g}" for name, change in table["change"].items()]
    ax = named_rows(ax, names, 1.1, f"Chance of reaching the targets: {answer.chance:.0%}")
    ax.barh(range(len(table)), shares, xerr=errors, color=np.where(shares >= 0, BLUE, ORANGE))
    return finish(_around_zero(ax))


def tradeoffs(source: Any, *, ax: Any = None) -> Figure:
    """Plot a row for each objective that is improved, with the change in every objective.

    Args:
        source: A result, or the table of `explain.tradeoffs`.
        ax: The axes to draw on. The default is a new figure.

    Returns:
        The figure.
    """
    if (table := _table(source, explain.tradeoffs)).empty:
        return sentence(ax, table.attrs.get("message"))
    gains = pd.Series(table.attrs["gains"])
    changes = table[gains.index].astype(float).add_prefix("improve ", axis=0)
    shares = changes / gains
    changes = changes.mask(shares.abs() < _ROUNDING, 0.0)
    reach = np.fmax.reduce(shares.abs().to_numpy(), axis=None, initial=1e-9)
    ax = _heat_map(ax, shares, changes, "+.3g", _CHANGE_AXIS, cmap="RdBu", vmin=-reach, vmax=reach)
    for row in np.flatnonzero(changes.isna().all(axis=1)):
        _style.small_text(ax, (len(gains) - 1) / 2, row, "no trusted design gains this much")
    return finish(ax)


def importance(source: Any, region: str = "near", *, ax: Any = None) -> Figure:
    """Plot each variable's total Sobol index for each output.

    An output has a question mark if its model is not at least fair in the region.

    Args:
        source: A result, or the table of `explain.importance`.
        region: Either "near" the design or across the "box".
        ax: The axes to draw on. The default is a new figure.

    Returns:
        The figure.
    """
    one_of("region", region, ("near", "box"))
    if (table := _table(source, explain.importance)).empty:
        return sentence(ax, table.attrs.get("message"))
    wide = table.pivot_table(region, "variable", "output", sort=False)
    wide = wide[wide.max(axis=1).rank(method="first", ascending=False) <= _MOST_VARIABLES]
    verdicts = table.groupby("output")[f"{region}_model"].first()
    wide.columns = [name + " ?" * (verdicts[name] in ("poor", "too few")) for name in wide]
    key = "share of the variance " + ("near the design" if region == "near" else "across the box")
    return finish(_heat_map(ax, wide, wide, ".2f", key, cmap="Blues", vmin=0, vmax=1))


def alternatives(source: Any, n: int = 5, *, ax: Any = None) -> Figure:
    """Plot how each alternative differs from the design in each objective.

    Args:
        source: A result, or the table of `explain.alternatives`.
        n: The most alternatives to show, if `source` is a result.
        ax: The axes to draw on. The default is a new figure.

    Returns:
        The figure.
    """
    if (table := _table(source, explain.alternatives, n)).empty:
        return sentence(ax, table.attrs.get("message"))
    gains = -pd.DataFrame(table.attrs["losses"])
    ax, lines = named_rows(ax, gains.index, 1.2), []
    for index, (number, gain) in enumerate(gains.items()):
        lines += ax.plot(gain, range(len(gain)), label=f"id {number}", **_style.style(index))
    return finish(_around_zero(ax), lines)


def cross_validation(source: Any, *, ax: Any = None) -> Figure:
    """Plot the share of each output's variance that its model explains. Below 0 is drawn at 0.

    Args:
        source: A result, or the table of `explain.cross_validation`.
        ax: The axes to draw on. The default is a new figure.

    Returns:
        The figure.
    """
    if (table := _table(source, explain.cross_validation)).empty:
        return sentence(ax, table.attrs.get("message"))
    near, box = (table.loc[table["region"] == each, "r2"].clip(lower=0) for each in ("near", "box"))
    ax, rows = named_rows(ax, table["output"].unique(), 1.0), np.arange(len(near))
    lines = ax.plot(near, rows - 0.12, "o", color=BLUE, markersize=4.5, label="near the design")
    lines += ax.plot(box, rows + 0.12, "s", color=ORANGE, markersize=4.5, label="across the box")
    for threshold in (FAIR, GOOD):
        ax.axvline(threshold, color=GREY, linewidth=0.8, linestyle="--")
    ax.set(xlim=(-0.04, 1.04), xlabel="R² of predictions that leave each point out")
    return finish(ax, lines)


def robustness(
    source: Any, deviations: Mapping[str, float] | None = None, *, ax: Any = None
) -> Figure:
    """Plot the central 90% of each output around its nominal value, and the feasible share.

    Args:
        source: A result, or the table of `explain.robustness`.
        deviations: The variables' standard deviations, if `source` is a result.
        ax: The axes to draw on. The default is a new figure.

    Returns:
        The figure.
    """
    if (table := _table(source, explain.robustness, deviations)).empty:
        return sentence(ax, table.attrs.get("message"))
    gains = pd.Series(table.attrs["gains"])
    rows, has_constraints = table.loc[gains.index], table["feasible"].count() > 1
    title = f"{share_text(table.iloc[-1])} keep every constraint" if has_constraints else ""
    names = [name + " ?" * (not trusted) for name, trusted in rows["trusted"].items()]
    low, mean, high = ((rows[key] - rows["nominal"]) / gains for key in ("low", "mean", "high"))
    ax = named_rows(ax, names, 1.1, title)
    ax.barh(range(len(rows)), high - low, left=low, height=0.5, color=BLUE, alpha=0.5)
    ax.use_sticky_edges = False
    ax.plot(mean, range(len(rows)), "|", color=BLUE, markersize=10)
    return finish(_around_zero(ax))


def _table(source: Any, explanation: Any, *arguments: Any) -> pd.DataFrame:
    """Return `source` if it is a table, and else the explanation's table for that result."""
    return source if isinstance(source, pd.DataFrame) else explanation(source, *arguments)


def _around_zero(ax: Any) -> Any:
    """Centre the horizontal axis on no change, and return the axes."""
    reach = max(map(abs, ax.get_xlim()))
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set(xlim=(-reach, reach), xlabel=_CHANGE_AXIS)
    ax.locator_params(axis="x", nbins=5)
    return ax


def _heat_map(
    ax: Any, colours: pd.DataFrame, numbers: pd.DataFrame, form: str, key: str, **look: Any
) -> Any:
    """Draw a table of colours with numbers in this format, and return the axes.

    `key` labels the colour bar, and `look` goes to `imshow`.
    """
    columns = list(colours)
    is_slanted = max(map(_style.width_of, columns)) * len(columns) > 36
    width = max(_style.PAGE_WIDTH, 1.2 + _COLUMN * len(columns))
    ax = named_rows(ax, colours.index, 1.2 + 0.6 * is_slanted, width=width)
    image = ax.imshow(colours, aspect="auto", **look)
    _style.named_ticks(ax.xaxis, columns, **_SLANTED if is_slanted else {})
    ax.grid(False)
    for row, column in np.argwhere(np.isfinite(numbers) & (len(columns) <= _NUMBERED_COLUMNS)):
        ink = "white" if abs(colours.iat[row, column]) > 0.6 * look["vmax"] else "black"
        _style.small_text(ax, column, row, format(numbers.iat[row, column], form), color=ink)
    bar = ax.get_figure().colorbar(image, ax=ax, location="top", aspect=40, fraction=0.2)
    bar.ax.tick_params(labelsize=ax.xaxis.label.get_fontsize())
    bar.set_label(key, fontsize=ax.xaxis.label.get_fontsize())
    return ax
