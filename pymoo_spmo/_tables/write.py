"""Write rows so that they read back exactly, and no text becomes a formula."""

import csv
import io
import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pymoo_spmo._support.files import write_whole
from pymoo_spmo._tables.cells import as_text
from pymoo_spmo._tables.workbook import workbook_bytes

EXPORT_MARK = "pymoo-spmo"  # in the `attrs` of a data frame that is an export

Rows = Iterable[Iterable[Any]]


def csv_text(rows: Rows, line_end: str = "\r\n") -> str:
    buffer = io.StringIO()
    for row in rows:
        cells = list(map(_csv_cell, row))
        # Some spreadsheets split on semicolons or tabs, which would start a new cell.
        splits = any(mark in cell for cell in cells for mark in ";\t\r")
        quoting: Any = csv.QUOTE_ALL if splits else csv.QUOTE_MINIMAL
        csv.writer(buffer, quoting=quoting, lineterminator=line_end).writerow(cells)
    return buffer.getvalue()


def _csv_cell(value: Any) -> str:
    is_blank = value is None or (isinstance(value, float) and math.isnan(value))
    return "" if is_blank else as_text(str(value))


def write_csv(path: str | os.PathLike[str], rows: Rows) -> None:
    text = csv_text(rows)
    # Excel needs the byte-order mark to recognise UTF-8.
    write_whole(Path(path), text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def write_xlsx(path: str | os.PathLike[str], rows: Rows) -> None:
    write_whole(Path(path), workbook_bytes(rows))
