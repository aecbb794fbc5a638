"""Add rows to a table that a person keeps, and leave the rest of its file as it is."""

import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from pymoo_spmo._sheets.workbook import fill
from pymoo_spmo._sheets.write import csv_text, write_text
from pymoo_spmo._support.files import decode, write_whole
from pymoo_spmo._tables.columns import ID
from pymoo_spmo._tables.layout import Grid

# The parts of a workbook that openpyxl writes back, or that hold nothing of a person's.
_SAFE_PARTS = re.compile(
    r"\[Content_Types]\.xml|.*\.rels|.*/|(docProps|customXml)/.*|xl/(workbook|styles|sharedStrings"
    r"|calcChain|comments|theme/|worksheets/|tables/|printerSettings/|externalLinks/"
    r"|drawings/.*\.vml$).*"
)


class CannotAppend(Exception):
    """Its text says what is in the way."""


class KeptTable:
    """Everything is checked on opening it, before there are any rows to add."""

    def __init__(self, path: Path, grid: Grid) -> None:
        self._path, self._grid = path, grid
        self._book = None if grid.sheet is None else _whole_workbook(path)
        if not grid.columns.variables:
            raise CannotAppend("it has no columns for the variables")
        if grid.ends_with_summary:
            raise CannotAppend("its table ends with a summary")
        if grid.delimiter == " ":
            raise CannotAppend("spaces cannot separate empty cells")

    @property
    def holds_only_the_table(self) -> bool:
        """Whether it has no other column, row, sheet, formula or comment."""
        grid, columns = self._grid, self._grid.columns
        used = {*columns.needed, columns.details.get(ID)}
        width = max([len(grid.header), *(len(cells) for _, cells in grid.lines)])
        if grid.n_other_lines or not used.issuperset(range(width)):
            return False
        if self._book is None:
            return True
        cells = (cell for row in self._book[grid.sheet].iter_rows() for cell in row)
        has_more = any(cell.data_type == "f" or cell.comment or cell.hyperlink for cell in cells)
        return len(self._book.sheetnames) == 1 and not has_more

    def append(self, points: list[list[Any]]) -> None:
        """Each is an id and the variables."""
        columns = [self._grid.columns.details.get(ID), *self._grid.columns.variables]
        rows = [{c: cell for c, cell in zip(columns, point) if c is not None} for point in points]
        (self._append_text if self._book is None else self._append_cells)(rows)

    def _append_text(self, rows: list[dict[int, Any]]) -> None:
        grid, text = self._grid, decode(self._path.read_bytes())
        line_end = "\r\n" if "\r\n" in text else "\n"
        cells = [[row.get(column) for column in range(len(grid.header))] for row in rows]
        added = csv_text(cells, line_end, str(grid.delimiter), grid.decimal_mark.character)
        write_text(self._path, text.rstrip("\r\n") + line_end + added)

    def _append_cells(self, rows: list[dict[int, Any]]) -> None:
        """Below the last design, which may be beside formulas that were filled down."""
        book: Any = self._book
        sheet, columns = book[self._grid.sheet], rows[0].keys()
        cells = (cell for row in sheet.iter_rows() for cell in row if cell.column - 1 in columns)
        last = max(cell.row for cell in cells if cell.value is not None or _is_merged(cell))
        for number, row in enumerate(rows, start=last + 1):
            for column, value in row.items():
                fill(sheet.cell(number, column + 1), value)
        book.save(buffer := io.BytesIO())
        write_whole(self._path, buffer.getvalue())


def _is_merged(cell: Any) -> bool:
    return type(cell).__name__ == "MergedCell"


def _whole_workbook(path: Path) -> Any:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        has_unsafe_part = not all(map(_SAFE_PARTS.fullmatch, archive.namelist()))
    if not has_unsafe_part:
        with warnings.catch_warnings(record=True, action="always") as caught:
            book = openpyxl.load_workbook(path, rich_text=True)
        if not any("will be removed" in str(warning.message) for warning in caught):
            return book
    raise CannotAppend("it has a chart, a picture or another feature that saving it would drop")
