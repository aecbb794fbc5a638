"""Read cells as people write them. Where a cell has two readings, never guess."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from pymoo_spmo._space.variables import Variable

Row = tuple[int, list[Any]]  # its number in the file, and its cells

_WRITTEN_NUMBER = re.compile(r"-?\d+(\.\d*)?(e[+-]?\d+)?")
_FAILURES = ("fail", "failed", "error")
_BLANKS = {
    "", "nan", "na", "n/a", "null", "none", "-", "--", "\u2013", "\u2014", "<na>", "#n/a", "#nv",
    "#div/0!", "#num!", "#value!", "#ref!", "#name?", "#null!", *_FAILURES,
}  # fmt: skip
# By decimal mark. The other mark, a space or an apostrophe may group the thousands.
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} '\u2019]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[ed][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


def as_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = text[:1] in ("\t", "\r", "\n") or text.lstrip()[:1] in ("=", "+", "-", "@", "'")
    return f"'{text}" if risky and not _WRITTEN_NUMBER.fullmatch(text) else text


def is_empty(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _tidy(cell: str) -> str:
    cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").strip(" \t\r\n\u200b\ufeff")
    return cell.removeprefix("'").lower()


def _readings(text: str) -> dict[str, float]:
    """The value of tidy text under each decimal mark that can read it."""
    return {
        mark: float(re.sub(rf"[^\d{mark}ed+-]", "", text).replace(mark, ".").replace("d", "e"))
        for mark, pattern in _NUMBERS.items()
        if pattern.fullmatch(text)
    }


def is_failure(cell: Any) -> bool:
    return isinstance(cell, str) and len(cell) < 20 and _tidy(cell) in _FAILURES


def is_number(cell: str) -> bool:
    return bool(_readings(_tidy(cell)))


def is_text(cell: str) -> bool:
    """Whether a cell is neither a number nor a blank."""
    text = _tidy(cell)
    return text not in _BLANKS and not re.match(r"[-+.,]*(\d|inf|\u221e)", text)


class CellReader:
    """Reads the cells of one table. Its unambiguous numbers settle what 1,234 or 1.234 means."""

    def __init__(self, numeric_cells: Iterable[Any], delimiter: str | None) -> None:
        """Without a delimiter the cells have types of their own."""
        self._typed = delimiter is None
        marks: set[str] = set()
        for cell in numeric_cells:
            if isinstance(cell, str) and any(mark in cell for mark in {".", ","} - marks):
                readings = _readings(_tidy(cell))
                marks.update(readings if len(readings) == 1 else ())
        self._marks = marks
        self._usual = "," if delimiter == ";" else "."

    def number(self, cell: Any) -> float:
        """The value, or NaN for a blank."""
        if not isinstance(cell, str):
            try:
                return math.nan if cell is None else float(cell)
            except (TypeError, OverflowError):
                raise ValueError(f"{cell!r} is not a number") from None
        if self._marks == {"."} and "_" not in cell:
            try:
                return float(cell)  # the common case, quickly
            except ValueError:
                pass
        text = _tidy(cell)
        if text in _BLANKS:
            return math.nan
        if text.lstrip("+-") in ("inf", "infinity", "\u221e"):
            return -math.inf if text[0] == "-" else math.inf
        readings = _readings(text)
        if not readings:
            raise ValueError(f"{cell[:40]!r} is not a number")
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        if len(self._marks) == 1:
            return readings[next(iter(self._marks))]
        if not self._marks and self._usual in text:
            return readings[self._usual]
        raise ValueError(
            f"{cell!r} could be {readings['.']:g} or {readings[',']:g}. Save the "
            "table with one decimal mark and no thousands separators"
        )

    def value(self, variable: Variable, cell: Any) -> Any:
        """A value of the variable; or for one with options, perhaps one that is not among them."""
        if not self._typed and isinstance(cell, str) and as_text(cell[1:]) == cell:
            cell = cell[1:]
        return variable.read(cell, self.number, self._typed)
