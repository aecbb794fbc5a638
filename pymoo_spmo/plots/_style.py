"""What the plots share: their size, and a style for each method."""

import math
import textwrap
from typing import Any

from matplotlib.figure import Figure

COLUMN_WIDTH = 3.5  # inches: one column of a two-column journal
PAGE_WIDTH = 4.2  # of a plot with names, which still reads on a phone
FONT_SIZE = 8

# Okabe and Ito's palette for the colour-blind without its yellow, which fades on white, and then
# five of Paul Tol's muted colours.
_COLOURS = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000",
    "#882255", "#999933", "#332288", "#888888", "#44AA99",
)  # fmt: skip
BLUE, ORANGE, GREEN, GREY = *_COLOURS[:3], "#AAAAAA"
_LONGEST_NAME = 28  # characters
_LINES = ("-", "--", "-.", ":")
_MARKERS = "os^DvPX*<>h"
_LEGEND_ROW = 0.16  # inches
_LEGEND_CHARACTERS = 54  # that fit side by side, with each handle counting as 7


def style(index: int) -> dict[str, Any]:
    """Methods differ in line and marker as well as in colour."""
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "linestyle": _LINES[index % len(_LINES)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linewidth": 1.1,
        "markersize": 3.5,
    }


def axes(
    ax: Any, title: str, polar: bool = False, height: float = 2.5, width: float = COLUMN_WIDTH
) -> Any:
    """The user's axes, or new ones at a journal's column width."""
    if ax is None:
        ax = Figure(figsize=(width, height), layout="constrained").add_subplot(polar=polar)
        ax.tick_params(labelsize=FONT_SIZE)
        for text in (ax.xaxis.label, ax.yaxis.label, ax.yaxis.get_offset_text()):
            text.set_fontsize(FONT_SIZE)
        ax.set_gid("ours")
    elif polar and ax.name != "polar":
        raise ValueError("radar needs polar axes: add_subplot(polar=True).")
    ax.set_title(title, parse_math=False, fontsize=ax.xaxis.label.get_fontsize())
    ax.grid(alpha=0.3)
    return ax


def shortened(name: object) -> str:
    """On one line, and without its middle if it is long."""
    text, half = " ".join(str(name).split()), _LONGEST_NAME // 2
    return text if len(text) <= _LONGEST_NAME else f"{text[: half - 1]}\u2026{text[-half:]}"


def named_ticks(axis: Any, names: list[Any], **look: Any) -> None:
    axis.set_ticks(range(len(names)), list(map(shortened, names)), parse_math=False, **look)


def small_text(ax: Any, x: Any, y: Any, text: str, **look: Any) -> None:
    ax.text(x, y, text, va="center", fontsize=FONT_SIZE - 1, parse_math=False, **look)


def sentence(ax: Any, text: str) -> Figure:
    """In place of a plot that has nothing to show."""
    ax.set_axis_off()
    small_text(ax, 0.5, 0.5, textwrap.fill(text, 60), ha="center", transform=ax.transAxes)
    return finish(ax, [])


def finish(ax: Any, lines: list[tuple[Any, str]], has_tall_ticks: bool = False) -> Figure:
    """Add the legend, below the axes."""
    figure = ax.get_figure(root=True)
    if not lines:
        return figure
    handles, labels = zip(*lines)
    columns = max(_LEGEND_CHARACTERS // (max(map(len, labels)) + 7), 1)
    options = {"ncols": min(columns, len(lines)), "frameon": False, "columnspacing": 1}
    options["fontsize"] = ax.xaxis.label.get_fontsize()
    # The labels are set afterwards, since matplotlib hides one that starts with _.
    blanks = ["-"] * len(lines)
    if ax.get_gid() == "ours":
        figure.set_figheight(figure.get_figheight() + _LEGEND_ROW * math.ceil(len(lines) / columns))
    if has_tall_ticks and ax.get_gid() == "ours":
        legend = figure.legend(handles, blanks, loc="outside lower center", **options)
    else:
        below = {"bbox_to_anchor": (0.5, 0), "borderaxespad": 3.6 - 2.1 * (ax.name == "polar")}
        legend = ax.legend(handles, blanks, loc="upper center", **below, **options)
    for text, label in zip(legend.get_texts(), labels):
        text.set(text=label, parse_math=False)
    return figure
