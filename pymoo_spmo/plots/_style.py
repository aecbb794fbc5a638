"""The look that all plots share: sizes, colours, text and the legend.

Names come from the user, so no text is parsed as mathematics or TeX, and a text that the usual
font cannot show gets an installed font that can.
"""

import contextlib
import math
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import Any

from matplotlib import font_manager, rc_context
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

COLUMN_WIDTH = 3.5  # One column of a two-column journal is this many inches wide.
PAGE_WIDTH = 4.2  # A plot with names is this many inches wide, and still reads on a phone.
FONT_SIZE = 8
TRUE_TYPE: dict[Any, int] = {"pdf.fonttype": 42, "ps.fonttype": 42}

# These are Okabe and Ito's colours for the colour-blind without their yellow, which fades on
# white, and then five of Paul Tol's muted colours.
_COLOURS = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000",
    "#882255", "#999933", "#332288", "#888888", "#44AA99",
)  # fmt: skip
BLUE, ORANGE, GREEN, GREY = *_COLOURS[:3], "#AAAAAA"
_LINES, _MARKERS = ("-", "--", "-.", ":"), "os^DvPX*<>h"
_LONGEST_NAME = 28  # A name with more characters is shortened.
_ROW, _LEGEND_ROW = 0.24, 0.16  # A row of a plot and a row of a legend are this many inches high.
_LEGEND_CHARACTERS = 54  # This many fit across a legend, where a handle counts as 7.
_OURS = "ours"  # This id marks axes whose figure we made, and may therefore resize.


class PrintableFigure(Figure):
    """A figure that is saved with TrueType fonts, since journals refuse the default, type 3."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        """Save the figure, with the arguments of matplotlib's `savefig`."""
        with rc_context(TRUE_TYPE):
            super().savefig(*args, **kwargs)


def laid_out(figure: Any) -> Figure:
    """Fix a figure's layout, and return it. `savefig` would otherwise draw it all twice."""
    FigureCanvasAgg(figure)  # The layout and the drawing then share their measurements of text.
    for axis in (axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
        if not axis.get_label_text():  # To place it, every tick would be measured again.
            axis.set_label_coords(0.5, 0.5)
    figure.get_layout_engine().execute(figure)
    figure.set_layout_engine(None)
    return figure


def style(index: int) -> dict[str, Any]:
    """Return the look of the method with this index: its own colour, line and marker."""
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "linestyle": _LINES[index % len(_LINES)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linewidth": 1.1,
        "markersize": 3.5,
    }


def grid_of_axes(
    count: int, columns: int, size: tuple[float, float], ticks: int = FONT_SIZE - 1, **kind: Any
) -> list[Any]:
    """Return `count` axes in a new figure of this size in inches, with ticks of this font size."""
    figure, rows = PrintableFigure(figsize=size, layout="constrained"), math.ceil(count / columns)
    for place in range(count):
        ax = figure.add_subplot(rows, columns, place + 1, gid=_OURS, **kind)
        ax.tick_params(labelsize=ticks)
        ax.yaxis.get_offset_text().set_fontsize(ticks)
        for label in (ax.xaxis.label, ax.yaxis.label):
            label.set_fontsize(FONT_SIZE)
    return figure.axes


def axes(ax: Any, title: str, height: float = 2.5, width: float = COLUMN_WIDTH, **kind: Any) -> Any:
    """Return the user's axes, or new ones if `ax` is None, with a title and a grid."""
    if ax is None:
        (ax,) = grid_of_axes(1, 1, (width, height), FONT_SIZE, **kind)
    ax.set_title(title, parse_math=False, fontsize=ax.xaxis.label.get_fontsize())
    ax.grid(alpha=0.3)
    return ax


def named_rows(
    ax: Any, names: Sequence[Any], extra_height: float, title: str = "", width: float = PAGE_WIDTH
) -> Any:
    """Return axes with a row for each name, from the top. New ones get `extra_height` inches."""
    ax = axes(ax, title, extra_height + _ROW * len(names), width)
    named_ticks(ax.yaxis, names)
    ax.set_ylim(len(names) - 0.5, -0.5)
    return ax


def width_of(text: str) -> int:
    """Return a text's width in letters, of which a Chinese character takes two."""
    return sum(1 + (unicodedata.east_asian_width(each) in "WF") for each in text)


def shortened(name: object) -> str:
    """Return a name on one line, and without its middle if it is long."""
    text = " ".join(str(name).split())
    if width_of(text) <= _LONGEST_NAME:
        return text
    half = _LONGEST_NAME * len(text) // width_of(text) // 2
    return f"{text[: half - 1]}\u2026{text[-half:]}"


def named_ticks(axis: Any, names: Sequence[Any], **look: Any) -> None:
    """Put the names along an axis, at 0, 1, 2 and so on."""
    axis.set_ticks(range(len(names)), list(map(shortened, names)), parse_math=False, **look)


def small_text(ax: Any, x: Any, y: Any, text: str, ha: str = "center", **look: Any) -> None:
    """Write a small text at a point. `ha` is its horizontal alignment."""
    ax.text(x, y, text, ha=ha, va="center", fontsize=FONT_SIZE - 1, parse_math=False, **look)


def sentence(ax: Any, text: str | None) -> Figure:
    """Return a figure that has only a sentence, in place of a plot with nothing to show."""
    ax, text = axes(ax, "", 1, PAGE_WIDTH), textwrap.fill(text or "There is nothing to show.", 60)
    ax.set_axis_off()
    small_text(ax, 0.5, 0.5, text, transform=ax.transAxes)
    return finish(ax)


def finish(ax: Any, lines: Sequence[Any] = (), has_tall_ticks: bool = False) -> Figure:
    """Add a legend of these labelled lines, make every text legible, and return the figure."""
    figure = ax.get_figure(root=True)
    if lines:
        _add_legend(figure, ax, lines, has_tall_ticks)
    bars = [image.colorbar.ax for image in ax.images if image.colorbar]
    drawn = [figure] if ax.get_gid() == _OURS else [ax, *bars]
    texts = [text for artist in drawn for text in artist.findobj(Text)]
    for text in texts:
        text.set_usetex(False)
    _find_glyphs([text for text in texts if not text.get_text().isascii()])
    return figure


def _find_glyphs(texts: list[Text]) -> None:
    """Give the texts for which their fonts lack characters the installed font that lacks fewest."""
    lacking = {text: n for text in texts if (n := _n_lacking(text.get_text(), _fonts_of(text)))}
    if not lacking:
        return
    # The system is asked, since matplotlib's own list misses fonts that were installed later.
    paths = sorted(
        font_manager.findSystemFonts(), key=lambda p: ("regular" not in p.lower(), len(p), p)
    )
    wanted = "".join(map(Text.get_text, lacking))
    best = min(paths, key=lambda path: _n_lacking(wanted, [path]), default="")
    for text, n in lacking.items():
        if _n_lacking(text.get_text(), [best]) < n:
            text.get_fontproperties().set_file(best)


def _fonts_of(text: Text) -> list[str]:
    families = (font_manager.FontProperties(family=[name]) for name in text.get_fontfamily())
    return list(map(font_manager.findfont, families))


def _n_lacking(text: str, paths: list[str]) -> int:
    """Return the number of a text's characters that none of these font files has."""
    lacking = set(filter(str.isprintable, text))
    for path in paths:
        with contextlib.suppress(OSError, RuntimeError):  # FreeType cannot open every font.
            font = FT2Font(path)
            lacking = {each for each in lacking if not font.get_char_index(ord(each))}
    return len(lacking)


def _add_legend(figure: Figure, ax: Any, lines: Sequence[Any], has_tall_ticks: bool) -> None:
    """Put a legend of these labelled lines below the axes."""
    labels = [line.get_label() for line in lines]
    columns = max(_LEGEND_CHARACTERS // (max(map(width_of, labels)) + 7), 1)
    options: dict[str, Any] = {
        "ncols": min(columns, len(lines)),
        "frameon": False,
        "columnspacing": 1,
    }
    options["fontsize"] = ax.xaxis.label.get_fontsize()
    if ax.get_gid() == _OURS:
        figure.set_figheight(figure.get_figheight() + _LEGEND_ROW * math.ceil(len(lines) / columns))
    if has_tall_ticks and ax.get_gid() == _OURS:
        legend = figure.legend(lines, labels, loc="outside lower center", **options)
    else:
        below = {"bbox_to_anchor": (0.5, 0), "borderaxespad": 3.6 + (ax.name == "polar")}
        legend = ax.legend(lines, labels, loc="upper center", **below, **options)
    for text in legend.get_texts():
        text.set_parse_math(False)
