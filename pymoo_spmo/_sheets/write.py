"""Write rows so that they read back exactly, and no text becomes a formula."""

import csv
import io
import math
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pymoo_spmo._sheets.workbook import workbook_bytes
from pymoo_spmo._support.files import write_whole

EXPORT_MARK = "pymoo-spmo"  # in the `attrs` of a data frame that is an export
_WRITTEN_NUMBER = re.compile(r"-?\d+(\.\d*)?(e[+-]?\d+)?")

CellRows = Iterable[Iterable[Any]]


def as_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = text[:1] in ("\t", "\r", "\n") or text.lstrip()[:1] in ("=", "+", "-", "@", "'")
    return f"'{text}" if risky and not _WRITTEN_NUMBER.fullmatch(text) else text


def without_apostrophe(cell: str) -> str:
    """Undo `as_text`."""
    return cell[1:] if cell and as_text(cell[1:]) == cell else cell


def csv_text(rows: CellRows, line_end: str = "\r\n", delimiter: str = ",", mark: str = ".") -> str:
    """`mark` is the decimal mark."""
    buffer = io.StringIO()
    for row in rows:
        cells = [_csv_cell(value, mark) for value in row]
        # Some spreadsheets split on semicolons or tabs, which would start a new cell.
        splits = any(other in cell for cell in cells for other in ";\t\r")
        quoting: Any = csv.QUOTE_ALL if splits else csv.QUOTE_MINIMAL
        writer = csv.writer(buffer, delimiter=delimiter, quoting=quoting, lineterminator=line_end)
        writer.writerow(cells)
    return buffer.getvalue()


def _csv_cell(value: Any, mark: str) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else str(value).replace(".", mark)
    return "" if value is None else as_text(str(value))


def write_text(path: Path, text: str) -> None:
    # Excel needs the byte-order mark to recognise UTF-8.
    write_whole(path, text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def write_csv(path: str | os.PathLike[str], rows: CellRows) -> None:
    write_text(Path(path), csv_text(rows))


def write_xlsx(path: str | os.PathLike[str], rows: CellRows) -> None:
    write_whole(Path(path), workbook_bytes(rows))
