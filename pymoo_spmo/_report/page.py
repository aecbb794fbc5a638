"""The parts that a report is made of. The template escapes all their text."""

import base64
import io
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.figure import Figure

_DPI = 170
_MOST_ROWS, _MOST_COLUMNS = 300, 40  # of a table, so that the page stays small


@dataclass(frozen=True)
class StyledText:
    text: str
    mood: str = ""  # "good", "bad" or "quiet"; "number" aligns it


@dataclass(frozen=True)
class HtmlTable:
    header: list[str]
    rows: list[list[StyledText]]
    kind: str = "table"


@dataclass(frozen=True)
class Picture:
    data: str
    description: str
    kind: str = "picture"


@dataclass(frozen=True)
class Text:
    text: str
    kind: str = "text"  # or "code"


@dataclass
class Section:
    title: str
    parts: list[HtmlTable | Picture | Text] = field(default_factory=list)

    def say(self, *sentences: str | None) -> None:
        if text := " ".join(filter(None, sentences)):
            self.parts.append(Text(text))

    def draw(self, figure: Figure, description: str) -> None:
        figure.savefig(buffer := io.BytesIO(), format="png", dpi=_DPI)
        self.parts.append(Picture(base64.b64encode(buffer.getvalue()).decode(), description))

    def tabulate(self, header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> None:
        """A column that is empty throughout is left out."""
        cells = [list(map(as_cell, row)) for row in rows]
        filled = [i for i in range(len(header)) if any(row[i].text for row in cells)]
        shown = filled[:_MOST_COLUMNS]
        body = [[row[i] for i in shown] for row in cells[:_MOST_ROWS]]
        self.parts.append(HtmlTable([str(header[i]) for i in shown], body))
        if len(cells) > _MOST_ROWS or len(filled) > _MOST_COLUMNS:
            self.say(f"The table is cut short: it has {len(cells)} rows and {len(filled)} columns.")


def as_cell(value: Any) -> StyledText:
    if isinstance(value, StyledText):
        return value
    if isinstance(value, float | np.floating):
        return StyledText("" if math.isnan(value) else number(float(value)), "number")
    return StyledText("" if value is None else str(value))


def number(value: float) -> str:
    return f"{value + 0:.4g}" if abs(value) < 1e4 or abs(value) >= 1e7 else f"{value:.0f}"


def percent(share: float) -> StyledText:
    return StyledText("" if math.isnan(share) else f"{share:.0%}", "number")
