"""Read cells as people write them. Where a cell has two readings, never guess."""

import math
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from enum import Enum, auto
from typing import Any

from pymoo_spmo._sheets.spreadsheet import tidy

Line = tuple[int, list[Any]]  # a row's number in its file, and its cells


class Percentage(float):
    """A workbook's number that shows as a percentage: 0.85 for 85%."""


class Uncomputed(str):
    """The text of a formula that was saved without its value."""


class Blank(Enum):
    """What a cell says in place of a number."""

    EMPTY = auto()  # or the error of a formula whose inputs are empty
    NOT_RUN = auto()
    NOT_MEASURED = auto()
    FAILED = auto()


_WORDS = {
    Blank.EMPTY: ["", "#n/a", "#nv", "#div/0!", "#num!", "#value!", "#ref!", "#name?", "#null!"],
    Blank.NOT_RUN: [
        "pending", "planned", "tbd", "todo", "to do", "waiting", "queued", "running",
        "in progress", "not run", "pruned", "cancelled", "canceled",
    ],
    Blank.NOT_MEASURED: [
        "nan", "na", "n/a", "null", "none", "-", "--", "\u2013", "\u2014", "<na>",
    ],
    Blank.FAILED: ["fail", "failed", "error"],
}  # fmt: skip
_BLANKS = {word: blank for blank, words in _WORDS.items() for word in words}
_RELATIONS = {">=": ">=", "<=": "<=", "\u2265": ">=", "\u2264": "<=", ">": ">", "<": "<"}
_BOUND = re.compile(rf"({'|'.join(_RELATIONS)}) *([-+.,\d].*)")
# By decimal mark. The other mark, a space or an apostrophe may group the thousands.
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} '\u2019]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[ed][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


def as_bound(relation: str, limit: float) -> str:
    return f"{relation}{limit!r}".removesuffix(".0")


def is_empty(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def blank_in(cell: Any) -> Blank | None:
    if isinstance(cell, str):
        return _BLANKS.get(_tidy(cell))
    return Blank.EMPTY if cell is None else None


def is_numeral(cell: str) -> bool:
    return bool(_readings(_tidy(cell)))


def is_prose(cell: str) -> bool:
    """Whether a cell is neither a number, a bound nor a blank."""
    text = _tidy(cell)
    is_value = re.match(r"[-+.,]*(\d|inf|\u221e)", text) or _BOUND.fullmatch(text)
    return not (is_value or text in _BLANKS or isinstance(cell, Uncomputed))


def check_computed(cell: Any) -> None:
    if isinstance(cell, Uncomputed):
        raise ValueError(
            f"{cell[:40]!r} is not a number, but a formula that has not been computed. Open the "
            "workbook in a spreadsheet, recalculate it and save it"
        )


class DecimalMark:
    """Of one table, whose unambiguous numbers settle what 1,234 or 1.234 means."""

    def __init__(self, numeric_cells: Iterable[Any], delimiter: str | None) -> None:
        self._seen: set[str] = set()
        for cell in numeric_cells:
            if isinstance(cell, str) and any(mark in cell for mark in {".", ","} - self._seen):
                readings = _readings(_tidy(cell).lstrip("".join(_RELATIONS)).strip(" %"))
                self._seen.update(readings if len(readings) == 1 else ())
        self._usual = "," if delimiter == ";" else "."

    @property
    def character(self) -> str:
        """To write further numbers with."""
        return next(iter(self._seen)) if len(self._seen) == 1 else self._usual

    def number(self, text: str) -> float:
        readings = _readings(text)
        if not readings:
            raise ValueError(f"{text[:40]!r} is not a number")
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        # Between semicolons, a comma is hardly ever a separator of thousands.
        is_odd = self._usual == "," and "," in text and self._seen == {"."}
        if (len(self._seen) == 1 and not is_odd) or (not self._seen and self._usual in text):
            return readings[self.character]
        raise ValueError(
            f"{text!r} could be {readings['.']:g} or {readings[',']:g}. Save the "
            "table with one decimal mark and no thousands separators"
        )


class ColumnReader:
    """Reads the numbers of one column. If its unit has a percent sign, 85% is 85."""

    def __init__(self, mark: DecimalMark, cells: Iterable[Any], unit: str | None) -> None:
        self._mark = mark
        self._is_in_percent = "%" in (unit or "")
        self._holds_fractions = any(isinstance(cell, Percentage) for cell in cells)

    def number(self, cell: Any) -> float:
        """The value, or NaN for a blank."""
        check_computed(cell)
        if blank_in(cell):
            return math.nan
        if isinstance(cell, str):
            return self._of_text(_tidy(cell))
        if isinstance(cell, Percentage) and self._is_in_percent:
            return _shifted(cell, 2)
        try:
            return float(cell)
        except (TypeError, OverflowError):
            raise ValueError(f"{cell!r} is not a number") from None

    def output(self, cell: Any) -> float | str | Blank:
        """A number, a bound, or why there is none."""
        if isinstance(cell, str) and (bound := _BOUND.fullmatch(_tidy(cell))):
            return as_bound(_RELATIONS[bound[1]], self._of_text(bound[2]))
        return blank_in(cell) or self.number(cell)

    def _of_text(self, text: str) -> float:
        if text.lstrip("+-") in ("inf", "infinity", "\u221e"):
            return -math.inf if text[0] == "-" else math.inf
        if not text.endswith("%"):
            return self._mark.number(text)
        number = self._mark.number(text[:-1].rstrip())
        if self._is_in_percent:
            return number
        if self._holds_fractions:
            return _shifted(number, -2)
        raise ValueError(
            f'{text!r} could be {number:g} or {number / 100:g}. Declare its unit as "%", or write '
            "plain numbers"
        )


def _shifted(number: float, places: int) -> float:
    """With its decimal point moved, so that 0.57 gives 57 and not 56.99999999999999."""
    return float(Decimal(repr(float(number))).scaleb(places))


def _tidy(cell: str) -> str:
    """A power or a fraction is left as it is, since `tidy` would make 102 of 10²."""
    has_power = not cell.isascii() and "No" in map(unicodedata.category, cell)
    return cell if has_power else tidy(cell)


def _readings(text: str) -> dict[str, float]:
    """The value of tidy text under each decimal mark that can read it."""
    return {
        mark: float(re.sub(rf"[^\d{mark}ed+-]", "", text).replace(mark, ".").replace("d", "e"))
        for mark, pattern in _NUMBERS.items()
        if pattern.fullmatch(text)
    }
