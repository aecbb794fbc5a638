"""Where a study's runs ended, against the known front."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from pymoo_spmo.plots._panel import Panel, as_panel
from pymoo_spmo.plots._style import COLUMN_WIDTH, FONT_SIZE, GREY, finish, shortened, style

_FAR = 4  # ranges of the front. With a design so far off, an axis is logarithmic past the front


def objective_space(
    study: Any, problem: str | None = None, *, indicator: str | None = None, ax: Any = None
) -> Figure:
    """Each run's design against the front and its best compromise, two objectives to a panel.

    The units are (f - utopian) / scale. `ax` is a list of axes if there are several panels.
    """
    panel = as_panel(study, problem, indicator)
    if panel.front is None:
        raise TypeError("This plot takes a Study. For one result, use plots.front.")
    m = panel.front.shape[1]
    pairs = [(first, (first + 1) % m) for first in range(0, m, 2)]
    every = _new_axes(panel.title, len(pairs)) if ax is None else list(np.ravel(ax))
    if len(every) != len(pairs):
        raise ValueError(f"{m} objectives need {len(pairs)} axes, not {len(every)}.")
    for own, pair in zip(every, pairs):
        lines = _draw_pair(own, panel, list(pair))
    return finish(every[-1], lines, has_tall_ticks=True)


def _new_axes(title: str, count: int) -> list[Any]:
    columns = min(count, 2)
    rows = math.ceil(count / columns)
    height = 2.8 if count == 1 else 0.3 + 1.55 * rows
    figure = Figure(figsize=(COLUMN_WIDTH, height), layout="constrained")
    figure.suptitle(title, fontsize=FONT_SIZE, parse_math=False)
    every = [figure.add_subplot(rows, columns, place + 1, gid="ours") for place in range(count)]
    for ax in every:
        ax.tick_params(labelsize=FONT_SIZE - 1)
        ax.xaxis.label.set_fontsize(FONT_SIZE)
        ax.yaxis.label.set_fontsize(FONT_SIZE)
    return every


def _draw_pair(ax: Any, panel: Panel, pair: list[int]) -> list[tuple[Any, str]]:
    assert panel.front is not None
    (front,) = ax.plot(*panel.front[:, pair].T, ".", color=GREY, markersize=1.5, alpha=0.6)
    lines = [(front, panel.front_label)]
    for index, series in enumerate(panel.series):
        if series.designs:
            look = style(index) | {"linestyle": "none", "fillstyle": "none", "markeredgewidth": 0.7}
            lines.append((ax.plot(*np.array(series.designs)[:, pair].T, **look)[0], series.label))
    if panel.best is not None:
        (best,) = ax.plot(*panel.best[pair], "+", color="black", markersize=11, markeredgewidth=0.9)
        lines.append((best, "best compromise"))
    for letter, objective, farthest in zip("xy", pair, ax.dataLim.max):
        name = f"f{objective + 1}"
        if panel.names:  # a bare name would be read as the value, which may be maximised
            name = f"{shortened(panel.names[objective])}\nshortfall / scale"
        axis = getattr(ax, f"{letter}axis")
        axis.set_label_text(name, parse_math=False)
        if farthest > _FAR:
            getattr(ax, f"set_{letter}scale")("symlog", linthresh=1, linscale=2)
            axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    return lines
