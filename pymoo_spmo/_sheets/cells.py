"""Read single cells as people write them, and as spreadsheets convert them.

A cell may hold a number with either decimal mark, a percentage, a bound, or a word that says why
it has no number. A cell with two possible readings is an error, and never a guess. A column in
another unit than the declared one is converted.

On opening a CSV file, a spreadsheet turns "007" into the number 7, "1/2" into a date and "1:2"
into a time. `sources` and `sources_of_number` find the options that such a cell may have been.
"""

import contextlib
import datetime
import functools
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from enum import Enum, auto
from fractions import Fraction
from typing import Any

import numpy as np

from pymoo_spmo._support.values import is_number, undo_float32

_TRUE = ("true", "yes", "y", "wahr", "vrai", "verdadero")
_FALSE = ("false", "no", "n", "falsch", "faux", "falso")
_MONTHS = (
    "jan(?:uary)?", "feb(?:ruary)?", "mar(?:ch)?|mrz", "apr(?:il)?", "ma[yi]", "june?", "july?",
    "aug(?:ust)?", "sep(?:t|tember)?", "o[ck]t(?:ober)?", "nov(?:ember)?", "de[cz](?:ember)?",
)  # fmt: skip
_YEAR = r"(?:20)?[2-4]\d"  # The year that a spreadsheet adds to a day and a month.
_ISO_DATE = re.compile(r"(\d{4})[-/](\d\d?)[-/](\d\d?)(?:[ t]00:00(?::00)?)?")
_LOCAL_DATE = re.compile(rf"(\d\d?)[-/.](\d\d?)[-/.]{_YEAR}")
_TIME = re.compile(r"(\d{1,4}):(\d\d?)(?::(\d\d?))?(?: ([ap])m)?")
_DIGITS = 1e-8  # The relative error of a number that was saved with 9 digits.
_TEMPERATURE = re.compile(r"(?:\u00b0 ?|\b(?:deg(?:rees?)? ?|o)?)([CF])\b")
_REGIONAL_UNIT = re.compile(r"\b(ton|gal|gallon)s?\b")  # Each has several sizes.

Conversion = tuple[Fraction, Fraction]  # A factor, and an offset that is added after it.


class Percentage(float):
    """A workbook's number that is formatted as a percentage, such as 0.85 for 85%."""


class Uncomputed(str):
    """The text of a formula that was saved without its value."""


class Blank(Enum):
    """What a cell says in place of a number."""

    EMPTY = auto()  # A formula's error counts as empty too, since its inputs may be.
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
# The pattern of a number, by its decimal mark.
# The other mark, a space or an apostrophe may group the thousands.
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} '\u2019]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[ed][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_AS_PYTHON = {m: str.maketrans(f"{m}d", ".e", f"{other} '\u2019") for m, other in (".,", ",.")}


def tidy(text: str) -> str:
    """Return text without differences of case, width and outer space, or a leading apostrophe."""
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").strip(" \t\r\n\u200b\ufeff")
    return text.removeprefix("'").lower()


def truth(cell: Any) -> bool | None:
    """Return the truth value that a word such as "yes" states, or None for any other cell."""
    word = tidy(cell) if isinstance(cell, str) else None
    return word in _TRUE if word in _TRUE + _FALSE else None


def plain_number(text: str) -> float | None:
    """Return the number that a spreadsheet makes of a label such as "007" or "50%", if any."""
    try:
        number = float(text.removesuffix("%").replace("_", " "))
    except ValueError:
        return None
    return number / 100 if text.endswith("%") else number


def is_date_or_time(cell: Any) -> bool:
    """Return whether a cell holds a date, a time of day or a duration."""
    return isinstance(cell, datetime.date | datetime.time | datetime.timedelta)


def sources_of_number(number: float, options: Sequence[Any]) -> list[int]:
    """Return the positions of the options that a spreadsheet may have turned into this number."""
    readings = [plain_number(o) if isinstance(o, str) else o for o in options]
    exact = [i for i, r in enumerate(readings) if type(r) in (int, float) and r == number]
    return exact or [i for i, r in enumerate(readings) if type(r) is float and _is_near(r, number)]


def sources(cell: Any, labels: Sequence[str]) -> list[int]:
    """Return the positions of the labels that may have become this text, truth, date or time."""
    if not (isinstance(cell, str | bool) or is_date_or_time(cell)):
        return []
    text, tidied = tidy(_as_text(cell)), list(map(tidy, labels))
    if text in tidied:
        return [index for index, label in enumerate(tidied) if label == text]
    if time := _time(text):
        return [index for index, label in enumerate(tidied) if _time(label) == time]
    dates = _dates(text)
    return [index for index, label in enumerate(tidied) if dates and _date_parts(label) in dates]


def _is_near(option: float, number: float) -> bool:
    """Return whether the number is the option, saved in single precision or with fewer digits."""
    if undo_float32(np.array(number), np.array(option)) == option:
        return not option.is_integer()
    return math.isclose(option, number, rel_tol=1e-15 if option.is_integer() else _DIGITS)


def _as_text(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60}:{seconds}"
    return str(cell)


def _time(text: str) -> tuple[int, ...] | None:
    """Return the hours, minutes and seconds that a text states, or None if it is no time."""
    if not (found := _TIME.fullmatch(text)):
        return None
    hours, minutes, seconds = (int(part or 0) for part in found.groups()[:3])
    if found[4]:
        hours = hours % 12 + 12 * (found[4] == "p")
    return hours + minutes // 60, minutes % 60, seconds


def _date_parts(text: str) -> list[int]:
    """Return the numbers in "1/2", "2-jan" or "sept2", sorted, as locales differ in order."""
    for month, name in enumerate(_MONTHS, start=1):
        text = re.sub(rf"(?<![a-z])(?:{name})(?![a-z])", f" {month} ", text)
    parts = re.split(r"[-/. ]+", text.strip(". "))
    if len(parts) not in (2, 3) or not all(re.fullmatch(r"\d\d?|\d{4}", part) for part in parts):
        return []
    return sorted(int(part) % 100 for part in parts)


def _dates(text: str) -> list[list[int]]:
    """Return the `_date_parts` of each label that a spreadsheet may have shown as this date."""
    if found := _ISO_DATE.fullmatch(text):
        year, month, day = map(int, found.groups())
        readings = [[month, day], [year % 100, month, day], *[[year % 100, month]] * (day == 1)]
        return list(map(sorted, readings))
    if found := _LOCAL_DATE.fullmatch(text):
        return [sorted(map(int, found.groups()))]
    has_month_name = re.search("[a-z]", text) and _date_parts(text)
    return [_date_parts(text)] if has_month_name else []


def as_bound(relation: str, limit: float) -> str:
    """Return the text in which a bound is stored, such as ">=90"."""
    return f"{relation}{limit!r}".removesuffix(".0")


def is_empty(cell: Any) -> bool:
    """Return whether a cell holds nothing, or only white space."""
    return cell is None or (isinstance(cell, str) and not cell.strip())


def blank_in(cell: Any) -> Blank | None:
    """Return what a cell says in place of a value, or None if it has a value."""
    if isinstance(cell, str):
        return _BLANKS.get(_tidy(cell))
    return Blank.EMPTY if cell is None else None


def is_numeral(cell: str) -> bool:
    """Return whether a text is a number under either decimal mark."""
    return any(pattern.fullmatch(_tidy(cell)) for pattern in _NUMBERS.values())


def holds_number(cell: Any) -> bool:
    """Return whether a cell is a number, or the text of a number or a percentage."""
    return is_numeral(cell.strip().removesuffix("%")) if isinstance(cell, str) else is_number(cell)


def is_bound(cell: Any) -> bool:
    """Return whether a cell is a bound, such as "<5"."""
    return isinstance(cell, str) and bool(_BOUND.fullmatch(_tidy(cell)))


def is_units(cells: list[Any]) -> bool:
    """Return whether these are the cells of a second header row, which gives units or types."""
    texts = list(map(str, cells))
    return not any(map(is_numeral, texts)) and (is_prose(texts[-1]) or texts[-1].strip() == "-")


def is_prose(cell: str) -> bool:
    """Return whether a text is neither a number, a bound, a blank nor a formula."""
    text = _tidy(cell)
    is_value = re.match(r"[-+.,]*(\d|inf|\u221e)", text) or is_bound(cell)
    return not (is_value or text in _BLANKS or isinstance(cell, Uncomputed))


def with_apostrophe(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula from a CSV file."""
    risky = text[:1] in ("\t", "\r", "\n") or text.lstrip()[:1] in ("=", "+", "-", "@", "'")
    return f"'{text}" if risky and not re.fullmatch(r"-\d+(\.\d*)?(e[+-]?\d+)?", text) else text


def without_apostrophe(cell: str) -> str:
    """Remove the apostrophe that `with_apostrophe` has put before a text, if there is one."""
    return cell[1:] if cell and with_apostrophe(cell[1:]) == cell else cell


def check_computed(cell: Any) -> None:
    """Raise a ValueError if the cell is a formula that was saved without its value."""
    if isinstance(cell, Uncomputed):
        raise ValueError(
            f"{cell[:40]!r} is not a number, but a formula that has not been computed. Open the "
            "workbook in a spreadsheet, recalculate it and save it"
        )


def conversion(stated: str, declared: str) -> Conversion | None:
    """Return how to turn the stated unit into the declared one, or None if they are the same.

    C and F are temperatures if the other unit is one, and else coulomb and farad.

    Example:
        >>> conversion("C", "K")
        (Fraction(1, 1), Fraction(5463, 20))
    """
    units = [re.sub(r"\*\*|\^", "", unicodedata.normalize("NFKC", u)) for u in (stated, declared)]
    first, second = (re.sub(r"[\s*\u00b7]", "", unit) for unit in units)
    if first == second:
        return None
    for spellings in ([_TEMPERATURE.sub(r"deg\1", unit) for unit in units], units):
        with contextlib.suppress(Exception):  # pint has no single class of error for a bad unit.
            if found := _by_pint(*spellings):
                return None if found == (1, 0) else found
    if first.lower() == second.lower():  # Only now, since mPa and MPa are both units.
        return None
    raise ValueError(f"{stated!r} cannot be converted to its declared unit, {declared!r}")


def _by_pint(*units: str) -> Conversion | None:
    """Return the conversion between two units whose powers are written as in m3, if it is clear."""
    registry = _unit_registry()
    old, new = (registry.Unit(re.sub(r"(?<=[^\W\d]|\))[-\u2212]?\d", _power, u)) for u in units)
    # Unlike dimensions, root units keep the radian, by which pint makes 60 rpm into 6.28 Hz.
    are_alike = registry.get_root_units(old)[1] == registry.get_root_units(new)[1]
    if not are_alike or _REGIONAL_UNIT.search(" ".join(units)):
        return None
    zero, one, two = (Fraction(registry.convert(Fraction(n), old, new)) for n in range(3))
    return (one - zero, zero) if two - one == one - zero else None  # Decibels are not linear.


def _power(digit: re.Match[str]) -> str:
    return "**" + tidy(digit[0])


@functools.cache
def _unit_registry() -> Any:
    import pint

    return pint.UnitRegistry(non_int_type=Fraction)  # So 32 degrees Fahrenheit are exactly 0 C.


class DecimalMark:
    """The decimal mark of a table, whose clear numbers settle what 1,234 or 1.234 means."""

    def __init__(self, numeric_cells: Iterable[Any], delimiter: str | None) -> None:
        self._seen: set[str] = set()
        for cell in numeric_cells:
            if isinstance(cell, str) and any(mark in cell for mark in {".", ","} - self._seen):
                readings = _readings(_tidy(cell).lstrip("".join(_RELATIONS)).strip(" %"))
                self._seen.update(readings if len(readings) == 1 else ())
        self._usual = "," if delimiter == ";" else "."

    @property
    def character(self) -> str:
        """The mark with which to write further numbers into the table."""
        return next(iter(self._seen)) if len(self._seen) == 1 else self._usual

    def number(self, text: str) -> float:
        """Return the value of a tidied text, or raise a ValueError if it has none or two."""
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
    """A reader of the numbers in one column. If the column's unit has a percent sign, 85% is 85.

    `unit` is the one in which the cells are written, and `to` converts their numbers from it.

    Example:
        >>> cells = ["12,5%", "≥90", "failed"]
        >>> reader = ColumnReader(DecimalMark(cells, ";"), cells, unit="%")
        >>> [reader.output(cell) for cell in cells]
        [12.5, '>=90', <Blank.FAILED: 4>]
    """

    def __init__(
        self,
        mark: DecimalMark,
        cells: Iterable[Any],
        unit: str | None,
        to: Conversion | None = None,
    ) -> None:
        self._mark, self._conversion = mark, to
        self._is_in_percent = "%" in (unit or "")
        self._holds_fractions = any(isinstance(cell, Percentage) for cell in cells)

    def number(self, cell: Any) -> float:
        """Return the number in a cell, or NaN for a blank. Anything else is a ValueError."""
        check_computed(cell)
        if blank_in(cell):
            return math.nan
        if isinstance(cell, str):
            return self._converted(self._of_text(_tidy(cell)))
        if isinstance(cell, Percentage) and self._is_in_percent:
            return self._converted(_shifted(cell, 2))
        try:
            return self._converted(float(cell))
        except (TypeError, OverflowError):
            raise ValueError(f"{cell!r} is not a number") from None

    def output(self, cell: Any) -> float | str | Blank:
        """Return the number or the bound in an output's cell, or the reason why it has none."""
        if isinstance(cell, str) and (bound := _BOUND.fullmatch(_tidy(cell))):
            return as_bound(_RELATIONS[bound[1]], self._converted(self._of_text(bound[2])))
        return blank_in(cell) or self.number(cell)

    def _converted(self, number: float) -> float:
        if not (self._conversion and abs(number) < 1e200):  # Any larger one stands for infinity.
            return number
        factor, offset = self._conversion
        return float(Fraction(repr(number)) * factor + offset)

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
    """Move the decimal point exactly, so that 0.57 gives 57 and not 56.99999999999999."""
    return float(Decimal(repr(float(number))).scaleb(places))


def _tidy(cell: str) -> str:
    """Tidy a cell, unless it has a power or a fraction: `tidy` would turn 10² into 102."""
    has_power = not cell.isascii() and "No" in map(unicodedata.category, cell)
    return cell if has_power else tidy(cell)


def _readings(text: str) -> dict[str, float]:
    """Return the value of a tidied text under each decimal mark that can read it."""
    return {
        mark: float(text.translate(_AS_PYTHON[mark]))
        for mark, pattern in _NUMBERS.items()
        if pattern.fullmatch(text)
    }
