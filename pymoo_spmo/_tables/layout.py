"""Find the table in a file or a data frame: its header, its columns and its rows of data."""

import itertools
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pymoo_spmo._support.checks import whole_number
from pymoo_spmo._support.errors import SPMOWarning
from pymoo_spmo._support.limits import MAX_EVALUATIONS, MAX_FILE_BYTES
from pymoo_spmo._tables.cells import Row, is_empty
from pymoo_spmo._tables.columns import Columns, Wanted
from pymoo_spmo._tables.other_rows import check_quotes, is_units, without_labelled
from pymoo_spmo._tables.text_file import DELIMITERS, LONGEST_LINE, decode, text_rows
from pymoo_spmo._tables.workbook import ZIP_OPENING, read_sheets
from pymoo_spmo._tables.write import EXPORT_MARK, csv_text

_HEADER_SEARCH = 100  # non-blank rows


@dataclass(frozen=True)
class Grid:
    source: str
    columns: Columns
    rows: list[Row]
    delimiter: str | None = None  # None if the cells have types of their own
    is_export: bool = False  # whether it looks as `to_csv` or `to_frame` leaves it


def frame_grid(frame: Any, wanted: Wanted, source: str) -> Grid:
    whole_number(f"The number of rows of {source}", len(frame), most=MAX_EVALUATIONS)
    columns = wanted.locate(list(frame.columns), source)
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return Grid(source, columns, list(enumerate(cells, start=1)), None, EXPORT_MARK in frame.attrs)


def file_grid(path: Path, wanted: Wanted) -> Grid:
    with open(path, "rb") as file:
        data = file.read(MAX_FILE_BYTES + 1)
    if len(data) > MAX_FILE_BYTES:
        raise ValueError(
            f"{path} is past the limit of {MAX_FILE_BYTES // 10**6} MB for a data file."
        )
    if data.startswith(ZIP_OPENING):
        return _workbook_grid(read_sheets(data, path), wanted, path)
    return _text_grid(decode(data, path), wanted, path)


def _workbook_grid(sheets: dict[str, list[Row]], wanted: Wanted, path: Path) -> Grid:
    headers = {name: _likeliest_header(rows, wanted) for name, rows in sheets.items() if rows}
    if not headers:
        raise ValueError(f"{path} is empty.")
    name = max(headers, key=lambda name: headers[name][0])
    if len(whole := [n for n in headers if headers[n][0] == len(wanted.names)]) > 1:
        warnings.warn(
            f"{path}: the sheets {', '.join(whole)} all have the columns. Only {name} is read.",
            SPMOWarning,
            stacklevel=2,
        )
    _, top, header = headers[name]
    source = f"{path}, sheet {name}" if len(sheets) > 1 else str(path)
    columns = wanted.locate(header, f"{source}, row {top}")
    padded = ((number, cells + [""] * (len(header) - len(cells))) for number, cells in sheets[name])
    return Grid(source, columns, _data_rows(_body(padded, top, header), columns, source, top))


def _text_grid(text: str, wanted: Wanted, path: Path) -> Grid:
    delimiter, top, header = _find_header(text, wanted, path)
    first = next(_body(text_rows(text, delimiter, path), top, header), None)
    if header[0] == "#" and delimiter == " " and first and len(first[1]) == len(header) - 1:
        header = header[1:]  # numpy.savetxt writes its header as a comment
    columns = wanted.locate(header, f"{path}, row {top}")
    body = _body(text_rows(text, delimiter, path), top, header)
    checked = (_checked(row, header, columns, delimiter, path) for row in body)
    rows = _data_rows(checked, columns, str(path), top)
    return Grid(str(path), columns, rows, delimiter, text.startswith(csv_text([wanted.names])))


def _likeliest_header(rows: Iterable[Row], wanted: Wanted) -> tuple[int, int, list[Any]]:
    """Of the first row that has the most names: their number, its own, and its cells."""
    best: tuple[int, int, list[Any]] = (-1, 1, [])
    for number, cells in itertools.islice(rows, _HEADER_SEARCH):
        if (count := wanted.count_in(cells)) > best[0]:
            best = (count, number, cells)
        if count == len(wanted.names):
            break
    return best


def _find_header(text: str, wanted: Wanted, path: Path) -> tuple[str, int, list[str]]:
    """The delimiter, the row number and the cells of the row that has the most names."""
    found, errors = {}, []
    for delimiter in DELIMITERS:
        try:
            rows = text_rows(text[: 2 * LONGEST_LINE], delimiter, path)
            found[delimiter] = _likeliest_header(rows, wanted)
        except ValueError as error:
            errors.append(error)
            continue
        if found[delimiter][0] == len(wanted.names):
            break
    if not found:
        raise errors[0]
    delimiter = max(found, key=lambda delimiter: found[delimiter][0])
    if found[delimiter][0] < 0:
        raise ValueError(f"{path} is empty.")
    return delimiter, *found[delimiter][1:]


def _body(rows: Iterable[Row], top: int, header: list[Any]) -> Iterator[Row]:
    """The rows under the header, less its repeats and the comments."""
    for number, cells in rows:
        is_comment = str(cells[0]).startswith("#") and len(cells) < len(header)
        if number > top and cells != header and not is_comment:
            yield number, cells


def _checked(row: Row, header: list[str], columns: Columns, delimiter: str, path: Path) -> Row:
    """A row of text, filled up to the header's length."""
    check_quotes(row, delimiter, columns.needed, path)
    number, cells = row
    if "".join(cells[len(header) :]).strip():
        raise ValueError(
            f"{path}, row {number}, column {len(header) + 1}: the row has more cells than the "
            "header. If these are decimal commas, quote them or separate with semicolons."
        )
    for column in columns.needed:
        if column >= len(cells):
            raise ValueError(
                f"{path}, row {number}, column {header[column]}: the row ends before this column."
            )
    return number, cells + [""] * (len(header) - len(cells))


def _data_rows(body: Iterable[Row], columns: Columns, source: str, top: int) -> list[Row]:
    rows: list[Row] = []
    for place, row in enumerate(body):
        needed = [row[1][column] for column in columns.needed]
        is_second_header = place == 0 and bool(columns.variables) and is_units(needed)
        if not (all(map(is_empty, needed)) or is_second_header):
            rows.append(row)
        if len(rows) > MAX_EVALUATIONS:
            raise ValueError(f"{source} is past the limit of {MAX_EVALUATIONS:,} evaluations.")
    if 0 not in columns.needed:
        rows = without_labelled(rows, source)
    if not rows:
        raise NoRows(f"{source}, row {top}: there is a header, and no rows of data under it.")
    return rows


class NoRows(ValueError):
    pass
