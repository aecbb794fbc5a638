"""The parts that a report's sections are made of. The template escapes all their text."""

import base64
import io
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from pymoo_spmo.plots._style import laid_out

_DPI = 170
_MOST_ROWS, _MOST_COLUMNS = 300, 40  # A larger table is cut short, so that the page stays small.


class Cell(NamedTuple):
    """A table's cell. Its `style` is a CSS class: "good", "bad", "quiet" or "number"."""

    text: str
    style: str = ""


class Part(NamedTuple):
    """One element of a section. A part with no content is left out of the page.

    Attributes:
        kind: One of "text", "code", "picture" and "table".
        content: The text, the picture's PNG in base 64, or the table's rows of cells.
        label: The picture's description, or the table's header.
        note: A paragraph that follows the part.
    """

    kind: str
    content: Any
    label: Any = None
    note: str = ""


Section = Iterator[Part]


def text(*sentences: str | None) -> Part:
    """Return a paragraph of the sentences that are not None."""
    return Part("text", " ".join(filter(None, sentences)))


def picture(figure: Figure, description: str) -> Part:
    """Return a figure as an embedded image, with a description for those who cannot see it."""
    figure.set_dpi(_DPI)
    laid_out(figure).savefig(buffer := io.BytesIO(), format="png", dpi=_DPI)
    return Part("picture", base64.b64encode(buffer.getvalue()).decode(), description)


def table(header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> Part:
    """Return a table of cells or plain values, without the columns that are empty throughout."""
    cells = [list(map(_as_cell, row)) for row in rows]
    filled = [i for i in range(len(header)) if any(row[i].text for row in cells)]
    shown, note = filled[:_MOST_COLUMNS], ""
    if len(cells) > _MOST_ROWS or len(filled) > _MOST_COLUMNS:
        note = f"The table is cut short: it has {len(cells)} rows and {len(filled)} columns."
    body = [[row[i] for i in shown] for row in cells[:_MOST_ROWS]]
    return Part("table", body, [header[i] for i in shown], note)


def _as_cell(value: Any) -> Cell:
    if isinstance(value, float | np.floating):
        return Cell("" if math.isnan(value) else number(float(value)), "number")
    return value if isinstance(value, Cell) else Cell("" if value is None else str(value))


def number(value: float) -> str:
    """Return a number to four digits, or whole if it has five to seven before the point."""
    return f"{value + 0:.4g}" if abs(value) < 1e4 or abs(value) >= 1e7 else f"{value:.0f}"


def percent(share: float) -> Cell:
    """Return the cell of a share in percent, which is empty for NaN."""
    return Cell("" if math.isnan(share) else f"{share:.0%}", "number")
