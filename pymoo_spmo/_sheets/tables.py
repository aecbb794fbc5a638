"""Find the table in a text file or a workbook: its header, and the rows below it.

People put titles above a table, units and summaries in it, and other sheets beside it, and a text
file does not say what its delimiter is. So `tables_in` gives every way to read a file, and its
caller picks the one that suits it best.
"""

import csv
import io
import math
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pymoo_spmo._sheets import cells as reading
from pymoo_spmo._sheets.cells import Percentage, Uncomputed, blank_in, holds_number, is_empty
from pymoo_spmo._support.files import decode
from pymoo_spmo._support.values import listed, rounding_doubt
from pymoo_spmo.constants import MAX_EVALUATIONS, MAX_FILE_BYTES
from pymoo_spmo.errors import SPMOWarning

Line = tuple[int, list[Any]]  # A row's number in its file, and its cells.
Score = Callable[[list[Any]], float]  # How well a row's cells would do as the header, from 0 to 1.

# The columns that an export with details has beside the variables and the outputs.
ID, STATUS, ORIGIN, ERROR = DETAILS = ("id", "status", "proposed_by", "error")
MOST_LINES = 2 * MAX_EVALUATIONS  # Further rows are not read, as the table is past its limit.
_HEADER_SEARCH = 100  # The header must be among this many rows that are not empty.
_LONGEST_LINE = 1_000_000
_MOST_ROWS = 2**20  # The xlsx format allows a sheet this many rows.
_MOST_CELLS = 20_000_000  # This counts empty cells too, which take no room in the file.
_SIZE_LIMIT = f"past the limit of {MAX_FILE_BYTES // 10**6} MB for a data file"
_DELIMITERS = ",;\t| "
_NEVER_COMPUTED = re.compile(rb'fullCalcOnLoad="(1|true)"')  # A spreadsheet clears it on saving.
_FORMAT_LITERALS = re.compile(r'"[^"]*"|\\.')
_FENCE = re.compile(r"\s*(```+|~~~+)\s*\w*\s*")  # Markdown puts such lines around a file.
_SUMMARY = re.compile(  # Each group has the name that pandas gives its statistic.
    r"(?:(?P<min>min(?:imum)?)|(?P<max>max(?:imum)?)|(?P<mean>mean|av(?:era)?ge?)|(?P<median>median)"
    r"|(?P<std>std?\.? ?(?:dev)?|sd)|(?P<sum>sum|total)|(?P<count>count))[.:]?"
)


@dataclass(frozen=True)
class Table:
    """One sheet of a workbook, a text file as one delimiter splits it, or a data frame."""

    source: str  # What a message calls it.
    lines: list[Line]  # The rows below the header, except empty ones and repeats of the header.
    header: list[Any] = field(default_factory=list)
    top: int = 0  # The number of the header's row in a file.
    score: float = -1  # The header's score, or -1 if there is no row at all.
    n_lines: int = 0  # The number of rows that are not empty, with the header and all above it.
    sheet: str | None = None  # The name of a workbook's sheet.
    delimiter: str | None = None  # None if the cells have types of their own.
    text: str = ""  # The whole of a text file.
    fault: str = ""  # A message, if the delimiter could not split the whole text.
    path: Path = Path()  # Its file, beside which lie any files that its cells name.

    def cells(self, column: int) -> list[Any]:
        """Return the cells of one column. A row that ends before it gives an empty one."""
        return [cells[column] if column < len(cells) else "" for _, cells in self.lines]

    def padded(self, cells: list[Any]) -> list[Any]:
        """Return a row with empty cells added, up to the width of the header."""
        return cells + [""] * (len(self.header) - len(cells))

    def overflows(self, cells: list[Any]) -> bool:
        """Return whether a row has a value to the right of the header's last cell."""
        return not all(map(is_empty, cells[len(self.header) :]))


def tables_in(path: Path, score: Score | None = None, may_lack_header: bool = False) -> list[Table]:
    """Return a table for each visible sheet of a workbook, or for each delimiter in a text file.

    Args:
        path: The file, whose content decides whether it is a workbook.
        score: Rates a row as the header, and the first of the best rows is taken. By default that
            is the first row that has no number and about as many cells as most rows.
        may_lack_header: Whether a table that starts with numbers gets the header "column 1" and on.
    """
    sheets = map(_with_numbered_columns, _sheets(path)) if may_lack_header else _sheets(path)
    return [_with_header(replace(s, path=path), score or _header_test(s.lines)) for s in sheets]


def _with_numbered_columns(sheet: Table) -> Table:
    """Return the sheet with a header above its first row, if that has two or more numbers alone."""
    first = [cell for _, cells in sheet.lines[:1] for cell in cells if not is_empty(cell)]
    if len(first) < 2 or not all(map(holds_number, first)):
        return sheet
    header = [f"column {place + 1}" for place in range(len(first))]
    return replace(sheet, lines=[(0, header), *sheet.lines])


def count_filled(cells: list[Any]) -> int:
    """Return the number of cells that are not empty."""
    return sum(not is_empty(cell) for cell in cells)


def without_labelled(
    lines: list[Line], source: str, comment: str | None = None, design: Sequence[int] = ()
) -> list[Line]:
    """Drop, with a warning, the comments and the final summaries.

    Args:
        lines: The rows, whose first cells are labels. One that starts with "# " and has no number
            is a comment.
        source: What the warning calls the table.
        comment: A label that starts with this is a comment whatever follows it, unless all do.
        design: The columns that say what a row is about. If any is filled, a label such as "Max"
            marks a summary only if the row's numbers are that statistic of the rows above it.
    """
    labels = [str(cells[0]).strip().lower() for _, cells in lines]
    is_numbering = all(label.startswith(comment or "#") for label in labels)
    skipped = {
        number
        for (number, cells), label in zip(lines, labels)
        if label.startswith(comment or "# ")
        if (not is_numbering if comment else not any(map(holds_number, cells)))
    }
    for place in range(len(lines) - 1, 0, -1):
        if not (summary := _SUMMARY.fullmatch(labels[place])):
            break
        number, cells = lines[place]
        is_bare = all(blank_in(cells[column]) for column in design)
        if is_bare or _is_statistic(str(summary.lastgroup), lines[: place + 1]):
            skipped.add(number)
    if skipped:
        fault = f"{source}: row {listed(sorted(skipped))} is labelled as a summary or a comment"
        warn(f"{fault}, and is left out. To load it, change its first cell.")
    return [line for line in lines if line[0] not in skipped]


def _is_statistic(name: str, lines: list[Line]) -> bool:
    """Return whether the last row has this statistic of the others, or of the first few of them.

    A formula's range may end above rows that were added later.
    """
    import pandas as pd

    cells = pd.DataFrame([cells[1:] for _, cells in lines], dtype=object)
    reader = reading.ColumnReader(reading.DecimalMark(cells.to_numpy().flat, None), (), "%")
    numbers = cells.map(lambda cell: _number_or_nan(reader, cell)).astype(float)
    numbers = numbers.loc[:, numbers.iloc[-1].notna() & numbers[:-1].notna().any()]
    above, last = numbers[:-1].expanding(), numbers.to_numpy()[-1]
    doubt = rounding_doubt(last) * (name not in ("min", "max")) + 1e-9 * abs(last)
    found = pd.concat([each[1:] for each in [above.agg(name), *[above.std(0)] * (name == "std")]])
    return bool(len(last) and (abs(found - last) <= doubt).all(axis=1).any())


def _number_or_nan(reader: reading.ColumnReader, cell: Any) -> float:
    try:
        return reader.number(cell)
    except ValueError:
        return math.nan


def warn(text: str) -> None:
    """Warn the user about a table."""
    warnings.warn(text, SPMOWarning, stacklevel=2)


def _header_test(lines: list[Line]) -> Score:
    """Return the score for a header whose names are not known in advance."""
    widths = sorted(count_filled(cells) for _, cells in lines) or [0]
    usual = widths[len(widths) // 2]
    least = max(2, 0.8 * (usual - (bool(lines) and is_empty(lines[0][1][0]))))  # pandas's index
    return lambda cells: count_filled(cells) >= least and not any(map(holds_number, cells))


def _with_header(sheet: Table, score: Score) -> Table:
    """Split the rows of a whole sheet into the best header and the rows below it."""
    best = sheet
    for number, cells in sheet.lines[:_HEADER_SEARCH]:
        if best.score < 1 and (value := score(cells)) > best.score:
            best = replace(sheet, header=cells, top=number, score=value)
    header = best.header
    below = (line for line in sheet.lines if line[0] > best.top)
    lines = [(number, cells) for number, cells in below if best.padded(cells) != header]
    if sheet.delimiter == " " and header[:1] == ["#"]:  # numpy.savetxt makes it a comment.
        width = next((len(cells) for _, cells in lines if not cells[0].startswith("#")), 0)
        header = header[1:] if width == len(header) - 1 else header
    return replace(best, header=header, lines=lines, n_lines=len(sheet.lines))


def _sheets(path: Path) -> list[Table]:
    """Return each way to read a file, with all of its rows and no header yet."""
    with open(path, "rb") as file:
        data = file.read(MAX_FILE_BYTES + 1)
    if len(data) > MAX_FILE_BYTES:
        raise ValueError(f"{path} is {_SIZE_LIMIT}.")
    if data.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):  # These open an xls and a gzip file.
        raise ValueError(
            f"{path} is an old or locked workbook, or an archive. Save it as xlsx or CSV."
        )
    if not data.startswith(b"PK\x03\x04"):
        text = _text(data, path)
        return [_split(text, each, path) for each in _DELIMITERS if each == "," or each in text]
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns of styles that it skips.
            return list(_worksheets(data, path))
    except Exception as error:  # openpyxl has no single class of error for a damaged file.
        raise ValueError(f"{path} is not a readable xlsx workbook: {error}.") from None


def _text(data: bytes, path: Path) -> str:
    """Return a file's text, without padding or the character with which DOS ends a file."""
    try:
        text = decode(data).rstrip("\x00\x1a")
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if any(len(line) >= _LONGEST_LINE for line in io.StringIO(text, newline="")):
        raise ValueError(f"{path} has a line past the limit of {_LONGEST_LINE:,} characters.")
    return text


def _split(text: str, delimiter: str, path: Path) -> Table:
    table = Table(str(path), [], delimiter=delimiter, text=text)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    usual_limit = csv.field_size_limit(_LONGEST_LINE)  # A cell may hold a whole curve.
    try:
        for cells in reader:
            if (joined := "".join(cells)).strip() and not _FENCE.fullmatch(joined):
                table.lines.append((reader.line_num, cells))
            if len(table.lines) == MOST_LINES:
                break
    except csv.Error as error:
        return replace(table, fault=f"{path}, row {reader.line_num}: {error}.")
    finally:
        csv.field_size_limit(usual_limit)
    return table


def _worksheets(data: bytes, path: Path) -> Iterator[Table]:
    """Yield each visible sheet. A formula gives the value that was saved with it."""
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:  # It never unpacks more than is stated.
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise ValueError(f"it is {_SIZE_LIMIT}, once it is unpacked")
        is_computed = not _NEVER_COMPUTED.search(archive.read("xl/workbook.xml"))
    books = [
        openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only, keep_links=False)
        for only in (True, False)
    ]
    sheets = zip(*(book.worksheets for book in books))
    visible, n_cells = [pair for pair in sheets if pair[0].sheet_state == "visible"], 0
    for values, formulas in visible:
        values.reset_dimensions()  # Some programs state them wrongly, which would cut rows off.
        formulas.reset_dimensions()
        lines: list[Line] = []
        for number, pair in enumerate(zip(values.iter_rows(), formulas.iter_rows()), start=1):
            n_cells += len(pair[0]) + 1
            if n_cells > _MOST_CELLS or number > _MOST_ROWS:
                raise ValueError(f"it is past the limit of {_MOST_CELLS:,} cells")
            cells = [_value(cell, written, is_computed) for cell, written in zip(*pair)]
            if count_filled(cells):
                lines.append((number, cells))
            if len(lines) == MOST_LINES:
                break
        source = f"{path}, sheet {values.title}" if len(visible) > 1 else str(path)
        yield Table(source, lines, sheet=values.title)


def _value(cell: Any, written: Any, is_computed: bool) -> Any:
    """Return what a workbook's cell holds, given the same cell as it was written.

    For a formula that was never computed, openpyxl saves no value and XlsxWriter saves 0.
    """
    if written.data_type == "f":
        has_no_value = cell.value is None and cell.data_type != "str"
        if has_no_value or (cell.value == 0 and not is_computed):
            return Uncomputed(getattr(written.value, "text", written.value))
    if cell.value is None:
        return ""
    if cell.data_type == "n" and "%" in _FORMAT_LITERALS.sub("", cell.number_format):
        return Percentage(cell.value)
    return cell.value
