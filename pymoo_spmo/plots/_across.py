"""Plots that compare methods: across their runs on one problem, and across a study's problems."""

import math
import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from pymoo_spmo._support.values import Array, fraction, non_dominated, quartiles
from pymoo_spmo.plots import _style
from pymoo_spmo.plots._panel import Panel, Series, as_panel
from pymoo_spmo.plots._style import axes, finish, style

TOLERANCE = 0.01  # By default, a run has solved its problem with this share of the way left.
_SIDE_BY_SIDE = 3  # This many names fit along an axis.
_LEAST_GAP = 1e-4  # Smaller gaps are drawn here, since a logarithmic axis has no 0.
_FAR = 4  # If a design lies this many ranges off, its axis is logarithmic past the front.
_DESIGN = {"color": "black", "marker": "+", "markersize": 8, "linewidth": 1.1, "label": "design"}


def convergence(
    source: Any, problem: str | None = None, *, indicator: str | None = None, ax: Any = None
) -> Figure:
    """Plot an indicator against evaluations: the median run, in a band between the quartiles.

    In a study, a problem with a budget of `cost` is drawn against that.

    Args:
        source: A study, a result, a list of results, or a dict from labels to results.
        problem: The label of one of a study's problems.
        indicator: The name of the indicator.
        ax: The axes to draw on. The default is a new figure.

    Returns:
        The figure.
    """
    panel = as_panel(source, problem, indicator)
    ax, lines = axes(ax, panel.title), []
    for place, (series, look) in enumerate(_styled(panel)):
        if not series.curves:
            raise ValueError(f"{panel.measure} is measured once a run, so it has no curve.")
        n = max(map(len, series.curves))
        curves = np.array([np.pad(curve, (0, n - len(curve)), "edge") for curve in series.curves])
        # A run with nothing feasible yet counts as the worst, and is not just left out.
        middle = quartiles(_drawable(panel, curves))
        low, median, high = np.where(np.isfinite(middle), middle, np.nan)
        x = np.arange(1, n + 1) * (panel.cost / n if panel.cost else 1)
        ax.fill_between(x, low, high, color=look["color"], alpha=0.18, linewidth=0)
        step = max(n // 8, 1)  # The markers are staggered, since methods share an initial design.
        lines += ax.plot(x, median, markevery=(place * step // len(panel.series), step), **look)
    ax.set_xlabel("cost" if panel.cost else "evaluations")
    _label_measure(ax, panel)
    return finish(ax, lines)


def violin(
    source: Any, problem: str | None = None, *, indicator: str | None = None, ax: Any = None
) -> Figure:
    """Plot each method's final values over its runs, or all the values of a single run.

    Args:
        source: A study, a result, a list of results, or a dict from labels to results.
        problem: The label of one of a study's problems.
        indicator: The name of the indicator.
        ax: The axes to draw on. The default is a new figure.

    Returns:
        The figure.
    """
    panel = as_panel(source, problem, indicator)
    ax, labels = axes(ax, panel.title), [series.label for series, _ in _styled(panel)]
    for place, (series, look) in enumerate(_styled(panel)):
        sample = _drawable(panel, series.sample[np.isfinite(series.sample)])
        if len(sample) > 1 and np.ptp(sample) > 1e-9 * (1 + np.abs(sample).max()):
            shaped = np.log(sample) if panel.is_gap else sample
            (body,) = ax.violinplot(shaped, [place], widths=0.8, showextrema=False)["bodies"]
            if panel.is_gap:
                heights = body.get_paths()[0].vertices[:, 1]
                heights[:] = np.exp(heights)
            body.set(facecolor=look["color"], alpha=0.3)
        jitter = 0.25 * (np.arange(len(sample)) * 0.618 % 1 - 0.5) * (len(sample) > 1)
        ax.plot(place + jitter, sample, **look | {"linestyle": "none"})
        if len(sample):
            ax.hlines(np.median(sample), place - 0.3, place + 0.3, color=look["color"])
    slanted = {"rotation": 40, "ha": "right"} if sum(map(_style.width_of, labels)) > 28 else {}
    ax.set_xticks(range(len(labels)), labels, parse_math=False, **slanted)
    ax.set_xlim(-0.6, len(labels) - 0.4)
    _label_measure(ax, panel)
    return finish(ax)


def _styled(panel: Panel) -> Iterator[tuple[Series, dict[str, Any]]]:
    """Yield each method that has runs, with a look that does not depend on the others' runs."""
    for index, series in enumerate(panel.series):
        if len(series.finals):
            yield series, style(index) | {"label": series.label}


def _drawable(panel: Panel, values: Array) -> Array:
    """Return the values, with gaps raised to what a logarithmic axis can show."""
    return np.maximum(values, _LEAST_GAP) if panel.is_gap else values


def _label_measure(ax: Any, panel: Panel) -> None:
    """Label the vertical axis. For a gap, make it logarithmic, in percent, over whole decades."""
    ax.set_ylabel(panel.measure)
    if panel.is_gap:
        drawn = np.concatenate([[], *(line.get_ydata() for line in ax.lines)])
        powers = np.log10(drawn[np.isfinite(drawn)]) if np.isfinite(drawn).any() else np.zeros(1)
        ax.set_ylim(0.8 * 10 ** np.floor(powers.min()), 1.25 * 10 ** np.ceil(powers.max()))
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter(lambda gap, _: f"{100 * gap:,.10g}%")
        ax.yaxis.set_minor_formatter(NullFormatter())


def radar(
    source: Any, problem: str | None = None, *, indicator: str | None = None, ax: Any = None
) -> Figure:
    """Plot the design of each method's median run on polar axes. Nearer the centre is better.

    Args:
        source: A study, a result, a list of results, or a dict from labels to results.
        problem: The label of one of a study's problems.
        indicator: The name of the indicator that picks the median run.
        ax: The polar axes to draw on. The default is a new figure.

    Returns:
        The figure.
    """
    panel = as_panel(source, problem, indicator)
    if ax is not None and ax.name != "polar":
        raise ValueError("radar needs polar axes: add_subplot(polar=True).")
    ax = axes(ax, panel.title, height=3.2, polar=True)
    ax.set(xlabel=_units(panel), theta_zero_location="N", theta_direction=-1, rlabel_position=5)
    ax.tick_params(axis="y", labelsize="x-small", labelcolor="0.35")
    ax.yaxis.set_major_locator(MaxNLocator(4))
    return _draw_designs(ax, panel, is_polar=True)


def parallel(
    source: Any, problem: str | None = None, *, indicator: str | None = None, ax: Any = None
) -> Figure:
    """Plot the design of each method's median run on parallel axes. Lower is better.

    Args:
        source: A study, a result, a list of results, or a dict from labels to results.
        problem: The label of one of a study's problems.
        indicator: The name of the indicator that picks the median run.
        ax: The axes to draw on. The default is a new figure.

    Returns:
        The figure.
    """
    panel = as_panel(source, problem, indicator)
    ax = axes(ax, panel.title, height=4 if len(panel.names or ()) > _SIDE_BY_SIDE else 2.5)
    ax.set(xlabel="objective", ylabel=_units(panel))
    return _draw_designs(ax, panel, is_polar=False)


def _units(panel: Panel) -> str:
    return "shortfall / scale" if panel.names else "(f - utopian) / scale"


def _draw_designs(ax: Any, panel: Panel, is_polar: bool) -> Figure:
    """Draw the design of each method's median run as a line through its objectives."""
    lines, low, high = [], 0.0, 0.0
    for series, look in _styled(panel):
        design = series.designs[series.median_run]
        m = len(design)
        x, step = np.arange(m) * (2 * np.pi / m if is_polar else 1), m // 21 + 1
        labels = (panel.names or [f"f{i + 1}" for i in range(m)])[::step]
        upright = {"rotation": 90} if panel.names and m > _SIDE_BY_SIDE and not is_polar else {}
        labels = [label.replace("\n", ", ") for label in labels] if upright else labels
        ax.set_xticks(x[::step], labels, parse_math=False, **upright)
        if np.isfinite(design).all():
            around = np.arange(m + is_polar) % m
            lines += ax.plot(x[around], design[around], clip_on=False, **look)
            low, high = min(low, design.min()), max(high, design.max())
    ax.set_ylim(low, 1.05 * high or 1)
    if is_polar:  # A hole in the middle keeps the small values apart.
        ax.set_rorigin(low - 0.25 * (high - low or 1))
        for label, side in zip(ax.get_xticklabels(), np.sign(np.sin(ax.get_xticks()).round(1))):
            label.set_horizontalalignment(("center", "left", "right")[int(side)])
        ax.tick_params(axis="x", pad=-1)
    return finish(ax, lines, has_tall_ticks=is_polar or bool(panel.names))


def objective_space(
    study: Any, problem: str | None = None, *, indicator: str | None = None, ax: Any = None
) -> Figure:
    """Plot each run's design against the front and its best compromise, two objectives a panel.

    The units are (f - utopian) / scale.

    Args:
        study: The study to show.
        problem: The label of one of its problems.
        indicator: The name of the indicator that picks each run's design.
        ax: The axes to draw on, as a list if there are several panels. The default is a new figure.

    Returns:
        The figure.
    """
    panel, front = _with_front(study, problem, indicator)
    m = front.shape[1]
    pairs = [[first, (first + 1) % m] for first in range(0, m, 2)]
    for own, pair in zip(_grid(ax, len(pairs), f"{m} objectives", panel.title), pairs):
        look = {"color": _style.GREY, "markersize": 1.5, "alpha": 0.6, "label": panel.front_label}
        lines = own.plot(*front[:, pair].T, ".", **look) + _draw_pair(own, panel, pair)
        finish(own)
    return finish(own, lines, has_tall_ticks=True)


def _grid(ax: Any, count: int, what: str, title: str, **kind: Any) -> Any:
    """Return `count` axes for `what`: the user's, or new ones in two columns under the title."""
    if ax is None:
        height = 2.8 if count == 1 else 0.3 + (1.75 if kind else 1.55) * math.ceil(count / 2)
        height += 0.14 * title.count("\n")
        ax = _style.grid_of_axes(count, min(count, 2), (_style.COLUMN_WIDTH, height), **kind)
        ax[0].figure.suptitle(title, fontsize=_style.FONT_SIZE, parse_math=False)
    if np.size(ax) != count:
        raise ValueError(f"{what} need {count} axes, not {np.size(ax)}.")
    return np.ravel(ax)


def _label_objectives(ax: Any, panel: Panel, objectives: Iterable[int]) -> None:
    """Label the two or three axes with these objectives."""
    for letter, objective in zip("xyz", objectives):
        name = f"f{objective + 1}"
        if panel.names:  # A bare name would be read as the value, which may be maximised.
            name = f"{_style.shortened(panel.names[objective])}\n{_units(panel)}"
        getattr(ax, f"{letter}axis").set_label_text(name, parse_math=False)


def _draw_pair(ax: Any, panel: Panel, pair: list[int]) -> list[Any]:
    """Draw the designs and the best compromise in two objectives, and return their lines."""
    lines, hollow = [], {"linestyle": "none", "fillstyle": "none", "markeredgewidth": 0.7}
    for series, look in _styled(panel):
        lines += ax.plot(*np.array(series.designs)[:, pair].T, **look | hollow)
    if panel.best is not None:
        lines += ax.plot(*panel.best[pair], "k+", markersize=11, mew=0.9, label="best compromise")
    sides = (ax.xaxis, ax.set_xscale), (ax.yaxis, ax.set_yscale)
    _label_objectives(ax, panel, pair)
    for (axis, set_scale), farthest in zip(sides, ax.dataLim.max):
        if farthest > _FAR:
            set_scale("symlog", linthresh=1, linscale=2)
            axis.set_major_formatter("{x:g}")
    return lines


def fronts(
    study: Any, problem: str | None = None, *, indicator: str | None = None, ax: Any = None
) -> Figure:
    """Plot the front and the design of each method's median run against the problem's front.

    Each method has a panel: a scatter plot for two or three objectives, and else parallel axes.

    Args:
        study: The study to show.
        problem: The label of one of its problems.
        indicator: The name of the indicator that picks the median run.
        ax: A list of axes, one for each method that has runs. Three objectives need 3D axes.

    Returns:
        The figure.
    """
    panel, front = _with_front(study, problem, indicator)
    m, methods = front.shape[1], list(_styled(panel))
    if m < 2 or not methods:
        raise ValueError(f"{panel.title} has no front: it has one objective, or no finished run.")
    if m == 3 and ax is not None and any(own.name != "3d" for own in np.ravel(ax)):
        raise ValueError('Three objectives need 3D axes: add_subplot(projection="3d").')
    title = f"{panel.title}: the median run by {panel.measure}"
    if panel.names and m > 2 and ax is None:  # The small panels have no room for names.
        key = (f"f{i}:\u00a0{_style.shortened(name)}" for i, name in enumerate(panel.names, 1))
        title += "\n" + textwrap.fill(f"{_units(panel)} of {', '.join(key)}", 56)
        panel = replace(panel, names=None)
    kind = {"projection": "3d", "computed_zorder": False} if m == 3 else {}
    grid = _grid(ax, len(methods), f"{len(methods)} methods", title, **kind)
    for own, (series, look) in zip(grid, methods):
        found, design = series.evaluated[series.median_run], series.designs[series.median_run]
        # Half of a formula could not be typeset.
        name = series.label if "$" in series.label else _style.shortened(series.label)
        axes(own, name + ("" if len(found) else "\nnothing feasible"))
        lines = _draw_set(own, panel, front, color="0.75", markersize=1.5, label=panel.front_label)
        _draw_set(own, panel, found[non_dominated(found)], color=look["color"], markersize=4)
        lines += _draw_set(own, panel, design[None], **_DESIGN)
        _label_set(own, panel, m)
        finish(own)
    return finish(own, lines, has_tall_ticks=True)


def _with_front(study: Any, problem: str | None, indicator: str | None) -> tuple[Panel, Array]:
    """Return the panel of a study's problem, and that problem's front."""
    if (panel := as_panel(study, problem, indicator)).front is None:
        raise TypeError("This plot takes a Study. For one result, use plots.front.")
    return panel, panel.front


def _draw_set(ax: Any, panel: Panel, F: Array, **look: Any) -> list[Any]:
    """Draw objective vectors (n, m) as dots or on parallel axes, and return their one line."""
    if F.shape[1] <= 3:
        return ax.plot(*panel.as_drawn(F).T, **{"marker": ".", "linestyle": "none"} | look)
    broken = np.pad(F, [(0, 0), (0, 1)], constant_values=np.nan)  # Many lines would be slow.
    return ax.plot(
        np.indices(broken.shape)[1].ravel(),
        broken.ravel(),
        **{"linewidth": 0.4} | look | {"marker": ""},
    )


def _label_set(ax: Any, panel: Panel, m: int) -> None:
    """Label a small panel of `fronts`, and turn a 3D one so that the front faces the reader."""
    if m <= 3:
        _label_objectives(ax, panel, range(m))
    else:
        step, upright = (1, 90) if panel.names else (math.ceil(m / 5), 0)
        names = list(map(_style.shortened, panel.names or [f"f{i + 1}" for i in range(m)]))
        ax.set_xticks(range(0, m, step), names[::step], parse_math=False, rotation=upright)
        place = ax.get_subplotspec()
        ax.set_ylabel(_units(panel) if place is None or place.is_first_col() else "")
    if m == 3:
        ax.view_init(elev=25, azim=45)
        ax.set_box_aspect((1, 1, 1), zoom=0.82)
        ax.tick_params(pad=-4)
        ax.tick_params(axis="z", pad=-2.5)  # These labels are centred, and would touch their axis.
        ax.locator_params(nbins=3)
        for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
            axis.labelpad = -2 if panel.names else -5.5
            axis.label.set_fontsize(ax.xaxis.label.get_fontsize())


def attainment(study: Any, problem: str | None = None, *, ax: Any = None) -> Figure:
    """Plot each method's median attainment surface, in a band from the 25% to the 75% surface.

    The p% surface bounds what at least p% of the runs have dominated (Fonseca and Fleming, 1996).

    Args:
        study: The study to show.
        problem: The label of one of its problems, which has two objectives.
        ax: The axes to draw on. The default is a new figure.

    Returns:
        The figure.
    """
    panel, front = _with_front(study, problem, None)
    if (m := front.shape[1]) != 2:
        raise ValueError(f"Attainment surfaces need 2 objectives, and {panel.title} has {m}.")
    ax = axes(ax, f"{panel.title}: median attainment, and quartiles")
    lines = _draw_set(ax, panel, front, color="0.6", markersize=1.5, label=panel.front_label)
    methods = [
        ([panel.as_drawn(np.unique(F[non_dominated(F)], axis=0)) for F in series.evaluated], look)
        for series, look in _styled(panel)
    ]
    for runs, _ in methods:
        ax.update_datalim(np.vstack(runs))
    ax.autoscale_view()
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    right, top = ax.viewLim.max + ax.viewLim.size  # The surfaces run on, out of sight.
    for runs, look in methods:
        x = np.unique(np.append(np.vstack(runs)[:, 0], right))
        x = np.insert(x, 0, np.nextafter(x[0], -np.inf))
        # Each run's least f2 up to each f1. A run with nothing feasible counts, and attains none.
        attained = [np.append(top, F[:, 1])[np.searchsorted(F[:, 0], x, "right")] for F in runs]
        low, median, high = np.percentile(attained, [25, 50, 75], axis=0, method="inverted_cdf")
        ax.fill_between(x, low, high, step="post", color=look["color"], alpha=0.18, linewidth=0)
        lines += ax.step(x, median, where="post", **look | {"marker": ""})
    _label_objectives(ax, panel, range(2))
    return finish(ax, lines, has_tall_ticks=bool(panel.names))


def critical_difference(
    study: Any, indicator: str | None = None, *, budget: int | None = None, ax: Any = None
) -> Figure:
    """Plot each method's mean rank. A bar joins methods that Nemenyi's test cannot tell apart.

    Args:
        study: The study to show.
        indicator: The indicator that ranks the methods. The default is the study's first.
        budget: The number of evaluations after which they are ranked. The default is all.
        ax: The axes to draw on. The default is a new figure.

    Returns:
        The figure.
    """
    return draw_ranks(_checked(study)._ranks(indicator, budget), ax)  # noqa: SLF001


def data_profile(
    study: Any, indicator: str | None = None, *, tolerance: float = TOLERANCE, ax: Any = None
) -> Figure:
    """Plot the share of runs that have solved their problem, against evaluations / (d + 1).

    Args:
        study: The study to show.
        indicator: The indicator that measures progress. The default is the study's first.
        tolerance: A run has solved its problem once it has come all but this share of the way
            from the typical first value to the best that any run reached.
        ax: The axes to draw on. The default is a new figure.

    Returns:
        The figure.
    """
    times = _checked(study)._solving_times(indicator, fraction("tolerance", tolerance))  # noqa: SLF001
    return draw_profiles(times, study.algorithms, ax)


def _checked(study: Any) -> Any:
    """Return the study, or raise a TypeError if it is something else."""
    if not hasattr(study, "_ranks"):
        raise TypeError(f"This plot takes a Study, not a {type(study).__name__}.")
    return study


def draw_ranks(ranks: Any, ax: Any = None) -> Figure:
    """Draw the critical difference diagram of a study's `Ranks`."""
    order, distance = np.argsort(ranks.means, kind="stable"), ranks.critical_difference
    means, k = ranks.means[order], len(order)
    title = f"{len(ranks.ranks)} problems, critical difference {distance:.2f}"
    ax = axes(ax, title, height=0.9 + 0.19 * k)
    ax.plot(means, np.arange(k), "o", color="black", markersize=3.5)
    labels = [f"{ranks.methods[method]} ({mean:.2f})" for method, mean in zip(order, means)]
    ax.set_yticks(range(k), labels, parse_math=False)

    # A bar runs from a method to the last that it cannot be told from, unless another covers it.
    lasts = np.searchsorted(means, means + distance) - 1
    firsts = np.flatnonzero((lasts > np.arange(k)) & (lasts > np.append(-1, lasts[:-1])))
    spacing = 0.035 * k
    for column, first in enumerate(firsts, start=1):
        ax.vlines(k + column * spacing, first - 0.2, lasts[first] + 0.2, color="0.3", linewidth=2)
    ax.set_xlabel(f"mean rank by {ranks.measure}", parse_math=False)
    ax.set(xticks=range(1, k + 1), ylim=(k - 0.5, -0.5))
    ax.set_xlim(1 - spacing, k + (len(firsts) + 1) * spacing)
    return finish(ax)


def draw_profiles(times: dict[str, Array], algorithms: list[str], ax: Any = None) -> Figure:
    """Draw data profiles from each method's solving times. `algorithms` fixes the looks."""
    ax, lines = axes(ax, "Data profiles"), []
    everyone = np.concatenate([np.empty(0), *times.values()])
    x = np.linspace(0, 1.05 * everyone[np.isfinite(everyone)].max(initial=1), 400)
    for index, name in enumerate(algorithms):
        if name in times:
            solved = np.mean(times[name][:, None] <= x, axis=0)
            lines += ax.step(x, solved, where="post", markevery=50, label=name, **style(index))
    ax.set(xlabel="evaluations / (variables + 1)", ylabel="share of runs solved")
    ax.set_ylim(-0.02, 1.02)
    return finish(ax, lines)
