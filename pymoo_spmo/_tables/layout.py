"""Find the table in a file or a data frame: its header, its columns and its rows of data."""

import itertools
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from pymoo_spmo._sheets.cells import Blank, DecimalMark, Line, blank_in, is_prose
from pymoo_spmo._sheets.contents import file_contents
from pymoo_spmo._sheets.other_rows import check_quotes, is_units, without_labelled
from pymoo_spmo._sheets.text_file import DELIMITERS, LONGEST_LINE, text_rows
from pymoo_spmo._sheets.workbook import MOST_LINES
from pymoo_spmo._sheets.write import EXPORT_MARK, csv_text
from pymoo_spmo._support.checks import whole_number
from pymoo_spmo._support.limits import MAX_EVALUATIONS
from pymoo_spmo._tables.columns import Columns, Wanted
from pymoo_spmo.errors import SPMOWarning

_HEADER_SEARCH = 100  # non-blank rows


@dataclass(frozen=True)
class Grid:
    """A table as it stands in its file."""

    source: str
    header: list[Any]
    columns: Columns
    lines: list[Line]  # of data
    top: int = 0  # the header's number
    delimiter: str | None = None  # None if the cells have types of their own
    sheet: str | None = None  # of a workbook
    is_export: bool = False  # whether it looks as `to_csv` or `to_frame` leaves it
    n_other_lines: int = 0  # titles, units, comments and summaries
    ends_with_summary: bool = False

    @cached_property
    def decimal_mark(self) -> DecimalMark:
        cells = (cells[column] for _, cells in self.lines for column in self.columns.numeric)
        return DecimalMark(cells, self.delimiter)


def frame_grid(frame: Any, wanted: Wanted, source: str) -> Grid:
    whole_number(f"The number of rows of {source}", len(frame), most=MAX_EVALUATIONS)
    header = list(frame.columns)
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    lines, is_export = list(enumerate(cells, start=1)), EXPORT_MARK in frame.attrs
    return Grid(source, header, wanted.locate(header, source), lines, is_export=is_export)


def file_grid(path: Path, wanted: Wanted) -> Grid:
    contents = file_contents(path)
    if isinstance(contents, str):
        return _text_grid(contents, wanted, path)
    return _workbook_grid(contents, wanted, path)


def _workbook_grid(sheets: dict[str, list[Line]], wanted: Wanted, path: Path) -> Grid:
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
    grid = Grid(source, header, columns, [], top, sheet=name)
    return _filled(grid, _body(padded, top, header), len(sheets[name]))


def _text_grid(text: str, wanted: Wanted, path: Path) -> Grid:
    delimiter, top, header = _find_header(text, wanted, path)
    first = next(_body(text_rows(text, delimiter, path), top, header), None)
    if header[0] == "#" and delimiter == " " and first and len(first[1]) == len(header) - 1:
        header = header[1:]  # numpy.savetxt writes its header as a comment
    columns = wanted.locate(header, f"{path}, row {top}")
    is_export = text.startswith(csv_text([wanted.names]))
    grid = Grid(str(path), header, columns, [], top, delimiter, is_export=is_export)
    lines = list(itertools.islice(text_rows(text, delimiter, path), MOST_LINES))
    body = list(_body(lines, top, header))
    _check_lengths(grid, body)
    padded = ((number, cells + [""] * (len(header) - len(cells))) for number, cells in body)
    return _filled(grid, padded, len(lines))


def _likeliest_header(rows: Iterable[Line], wanted: Wanted) -> tuple[int, int, list[Any]]:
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


def _body(rows: Iterable[Line], top: int, header: list[Any]) -> Iterator[Line]:
    """The rows under the header, less its repeats and the comments."""
    for number, cells in rows:
        is_comment = str(cells[0]).startswith("#") and len(cells) < len(header)
        if number > top and cells != header and not is_comment:
            yield number, cells


def _check_lengths(grid: Grid, lines: list[Line]) -> None:
    """A cell too many or too few would shift the rest into the wrong columns."""
    header, needed = grid.header, grid.columns.needed
    for number, cells in lines:
        where = f"{grid.source}, row {number}"
        check_quotes((number, cells), str(grid.delimiter), needed, grid.source)
        if "".join(cells[len(header) :]).strip():
            raise ValueError(
                f"{where}, column {len(header) + 1}: the row has more cells than the header. If "
                "these are decimal commas, quote them or separate with semicolons."
            )
        if lacking := [column for column in needed if column >= len(cells)]:
            raise ValueError(
                f"{where}, column {header[lacking[0]]}: the row ends before this column."
            )
    short = [(number, cells) for number, cells in lines if len(cells) < len(header)]
    ends = [cells[-1] for _, cells in lines if len(cells) >= len(header)]
    ends_with_notes = all(map(is_prose, ends))
    # In a file that is typed by hand, many rows may simply leave out their empty last cells.
    if short and len(short) + ends_with_notes <= len(ends):
        raise ValueError(
            f"{grid.source}, row {short[0][0]}: it has {len(short[0][1])} cells, and the header "
            f"and other rows have {len(header)}. Add a delimiter where a cell is missing."
        )


def _filled(grid: Grid, body: Iterable[Line], n_lines: int) -> Grid:
    """With those lines of the body that are data. The file has `n_lines` that are not empty."""
    columns, lines = grid.columns, []
    for place, (number, cells) in enumerate(body):
        needed = [cells[column] for column in columns.needed]
        is_second_header = place == 0 and bool(columns.variables) and is_units(needed)
        if not (all(blank_in(cell) is Blank.EMPTY for cell in needed) or is_second_header):
            lines.append((number, cells))
    if len(lines) > MAX_EVALUATIONS or n_lines >= MOST_LINES:
        raise ValueError(f"{grid.source} is past the limit of {MAX_EVALUATIONS:,} evaluations.")
    data = lines if 0 in columns.needed else without_labelled(lines, grid.source)
    return replace(
        grid,
        lines=data,
        n_other_lines=n_lines - len(data) - 1,
        ends_with_summary=data[-1:] != lines[-1:],
    )
