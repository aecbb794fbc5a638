"""Which option a cell was before a person retyped it, or a spreadsheet converted it.

On opening a CSV file, a spreadsheet makes "007" the number 7, "1/2" a date and "1:2" a time.
"""

import datetime
import math
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from pymoo_spmo._support.arrays import undo_float32

_TRUE = ("true", "yes", "y", "wahr", "vrai", "verdadero")
_FALSE = ("false", "no", "n", "falsch", "faux", "falso")
_MONTHS = (
    "jan(?:uary)?", "feb(?:ruary)?", "mar(?:ch)?|mrz", "apr(?:il)?", "ma[yi]", "june?", "july?",
    "aug(?:ust)?", "sep(?:t|tember)?", "o[ck]t(?:ober)?", "nov(?:ember)?", "de[cz](?:ember)?",
)  # fmt: skip
_YEAR = r"(?:20)?[2-4]\d"  # that a spreadsheet adds to a day and a month
_ISO_DATE = re.compile(r"(\d{4})[-/](\d\d?)[-/](\d\d?)(?:[ t]00:00(?::00)?)?")
_LOCAL_DATE = re.compile(rf"(\d\d?)[-/.](\d\d?)[-/.]{_YEAR}")
_TIME = re.compile(r"(\d{1,4}):(\d\d?)(?::(\d\d?))?(?: ([ap])m)?")
_DIGITS = 1e-8  # the relative error of a number that was saved with 9 digits


def tidy(text: str) -> str:
    """Without differences of case, width and outer space, or the apostrophe that marks text."""
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").strip(" \t\r\n\u200b\ufeff")
    return text.removeprefix("'").lower()


def truth(cell: Any) -> bool | None:
    word = tidy(cell) if isinstance(cell, str) else None
    return word in _TRUE if word in _TRUE + _FALSE else None


def plain_number(text: str) -> float | None:
    """The number that a label such as "007" or "50%" reads as, if any."""
    try:
        number = float(text.removesuffix("%").replace("_", " "))
    except ValueError:
        return None
    return number / 100 if text.endswith("%") else number


def is_date_or_time(cell: Any) -> bool:
    return isinstance(cell, datetime.date | datetime.time | datetime.timedelta)


def sources_of_number(number: float, options: Sequence[Any]) -> list[int]:
    """The positions of the options that may have become this number."""
    readings = [plain_number(o) if isinstance(o, str) else o for o in options]
    exact = [i for i, r in enumerate(readings) if type(r) in (int, float) and r == number]
    return exact or [i for i, r in enumerate(readings) if type(r) is float and _is_near(r, number)]


def sources(cell: Any, labels: Sequence[str]) -> list[int]:
    """The positions of the labels that may have become this text, truth value, date or time."""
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
    if undo_float32(np.array(number), np.array(option)) == option:
        return not option.is_integer()
    return math.isclose(option, number, rel_tol=1e-15 if option.is_integer() else _DIGITS)


def _as_text(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60}:{seconds}"
    return str(cell)


def _time(text: str) -> tuple[int, ...] | None:
    """Hours, minutes and seconds."""
    if not (found := _TIME.fullmatch(text)):
        return None
    hours, minutes, seconds = (int(part or 0) for part in found.groups()[:3])
    if found[4]:
        hours = hours % 12 + 12 * (found[4] == "p")
    return hours + minutes // 60, minutes % 60, seconds


def _date_parts(text: str) -> list[int]:
    """The numbers in "1/2", "2-jan" or "sept2", sorted, since their order depends on the locale."""
    for month, name in enumerate(_MONTHS, start=1):
        text = re.sub(rf"(?<![a-z])(?:{name})(?![a-z])", f" {month} ", text)
    parts = re.split(r"[-/. ]+", text.strip(". "))
    if len(parts) not in (2, 3) or not all(re.fullmatch(r"\d\d?|\d{4}", part) for part in parts):
        return []
    return sorted(int(part) % 100 for part in parts)


def _dates(text: str) -> list[list[int]]:
    """The `_date_parts` of each label that a spreadsheet may have shown as this date."""
    if found := _ISO_DATE.fullmatch(text):
        year, month, day = map(int, found.groups())
        readings = [[month, day], [year % 100, month, day], *[[year % 100, month]] * (day == 1)]
        return list(map(sorted, readings))
    if found := _LOCAL_DATE.fullmatch(text):
        return [sorted(map(int, found.groups()))]
    has_month_name = re.search("[a-z]", text) and _date_parts(text)
    return [_date_parts(text)] if has_month_name else []
