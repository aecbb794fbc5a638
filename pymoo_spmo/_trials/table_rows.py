"""Turn the lines of a CSV file, a workbook or a data frame into rows of results."""

import contextlib
import difflib
import itertools
import math
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from pymoo_spmo._problem.outputs import Outputs
from pymoo_spmo._sheets import cells as reading
from pymoo_spmo._sheets.cells import Blank, blank_in, is_empty, without_apostrophe
from pymoo_spmo._sheets.curves import array_in, holds_array
from pymoo_spmo._sheets.files import csv_text
from pymoo_spmo._sheets.tables import ERROR, ID, ORIGIN, STATUS, Line, Table, warn, without_labelled
from pymoo_spmo._space.space import Space, codes_of
from pymoo_spmo._space.variables import Variable
from pymoo_spmo._support.values import listed, whole_number
from pymoo_spmo._trials import table_layout as layout
from pymoo_spmo._trials.observations import FAILED, INEXACT
from pymoo_spmo._trials.rows import MARKS, Delivery, Entrance, Id, Row, surplus_of
from pymoo_spmo._trials.table_export import EXPORT_MARK
from pymoo_spmo.constants import MAX_EVALUATIONS, MAX_ID

_DONE = ("done", "complete", "completed")
_UNANSWERED = (Blank.EMPTY, Blank.NOT_RUN)
_TYPO = 0.75  # A label that is this similar to an option, by difflib's ratio, is a misspelling.
_DESIGNATION = re.compile(r"\d+|(?<![a-z])[a-z](?![a-z])")  # It tells "plant A" from "plant B".


class TableReader:
    """A table of one problem's trials. Every error names its source, row and column.

    Args:
        data: One of a file's tables, a DataFrame, or the path of a file to which points may be
            added. Since those are in the declared units, its variables must be too.
        space: The problem's variables.
        outputs: The problem's outputs.
        what: What a message calls a DataFrame.

    Attributes:
        table: The table as it stands in its source.
        columns: The positions of the problem's columns in it.
        lines: Those of its rows that are trials.
        ends_with_summary: Whether a summary or a comment follows the last trial.
        mark: The decimal mark of its numbers.
    """

    def __init__(self, data: Any, space: Space, outputs: Outputs, what: str = "") -> None:
        self._space, self._outputs = space, outputs
        self._altered: set[int] = set()  # The lines whose designs had to be filled in or trimmed.
        may_grow = isinstance(data, Path)
        data = layout.find_tables(data, space, outputs)[0] if may_grow else data
        is_file = isinstance(data, Table)
        table = data if is_file else _of_frame(data, what)
        columns = layout.Columns(table, space, outputs)
        self.table, self.columns = table, columns
        lines = layout.data_lines(table, columns) if is_file else table.lines
        self.lines = lines = columns.without_units(lines, table.source)
        if may_grow and columns.conversions.keys() & columns.variables:
            raise ValueError("its variables are in other units than new points would be")
        if is_file and 0 not in columns.needed:
            design = columns.variables or [columns.details[ID]]
            self.lines = without_labelled(lines, table.source, design=design)
        self.ends_with_summary = self.lines[-1:] != lines[-1:]
        self._is_our_frame = not is_file and EXPORT_MARK in data.attrs

        numeric = [c for c, v in zip(columns.variables, space.variables) if v.is_numeric]
        cells = {column: [row[column] for _, row in self.lines] for column in columns.names}
        numbers = (cell for column in numeric + columns.outputs for cell in cells[column])
        self.mark = reading.DecimalMark(numbers, table.delimiter)
        units, conversions = columns.units, columns.conversions
        self._readers = {
            c: reading.ColumnReader(self.mark, cells[c], units.get(c), conversions.get(c))
            for c in cells
        }

    def results(self, entrance: Entrance) -> Delivery:
        """Return the rows that have a result, or a part of one."""
        empty_is_planned = self._empty_is_planned(entrance)
        lines = [line for line in self.lines if self._has_result(line, empty_is_planned)]
        return self.delivery(lines, entrance)

    def delivery(self, lines: list[Line], entrance: Entrance) -> Delivery:
        """Return a row for each of these lines, whether it has a result or not."""
        # A formula without a value is reported first, since it causes other faults.
        for line, column in itertools.product(lines, self.columns.needed):
            self._read(line, column, reading.check_computed)
        space, points = self._points(lines)
        rows = list(map(self._row, lines, points))
        for row in (row for row in rows if row.line in self._altered):
            row.extras[INEXACT] = True
        return Delivery(rows, self.table.source, space, entrance, len(self.lines) - len(rows))

    def id_of(self, line: Line) -> Id:
        """Return a line's id or label. A spreadsheet may have turned 7 into 7.0 or 7,00."""
        text = self._detail(line, ID)
        whole = re.fullmatch(r"#?([0-9]{1,12})([.,]0{0,2})?", text)
        return int(whole[1]) if whole and int(whole[1]) <= MAX_ID else text or None

    def _empty_is_planned(self, entrance: Entrance) -> bool:
        """Return whether a row without outputs is still to be run, and not a failure.

        A plain problem's export has a failure as a row without outputs. So among its initial data
        such rows are planned only if they are most of the table, and in a file that starts like an
        export only if they also end it.
        """
        if self._is_our_frame:
            return False
        if self._outputs.named or entrance is Entrance.TABLE:
            return True
        header = csv_text([layout.column_names(self._space, self._outputs)])
        is_bare = [self._blanks(line) == {Blank.EMPTY} for line in self.lines]
        are_failures = self.table.text.startswith(header) and is_bare != sorted(is_bare)
        return sum(is_bare) > len(is_bare) / 2 and not are_failures

    def _has_result(self, line: Line, empty_is_planned: bool) -> bool:
        status, blanks = self._detail(line, STATUS), self._blanks(line)
        if status.lower() == "retracted":
            return False
        said = {*blanks, blank_in(status)}
        if None in blanks or Blank.FAILED in said:
            return True
        return Blank.NOT_RUN not in said and not (Blank.EMPTY in blanks and empty_is_planned)

    def _blanks(self, line: Line) -> set[Blank | None]:
        """Return the kinds of blank among a line's outputs, with None if any has a value."""
        return {blank_in(line[1][column]) for column in self.columns.outputs}

    def _row(self, line: Line, codes: Any) -> Row:
        said: dict[str, Any] = dict.fromkeys(self._outputs.columns, Blank.EMPTY)
        said |= {
            self.columns.names[column]: self._read(line, column, partial(self._output, column))
            for column in self.columns.outputs
        }
        values = {name: cell for name, cell in said.items() if not isinstance(cell, Blank)}
        status, error = self._detail(line, STATUS), self._detail(line, ERROR)
        marks = [blank_in(status), *(cell for name, cell in said.items() if name not in values)]
        extras: dict[str, Any] = {"error": error} if error else {}
        extras |= dict.fromkeys(filter(partial(self._is_marked, line), MARKS), True)
        if self._is_marked(line, FAILED):
            extras[FAILED] = True
            marks += [Blank.FAILED] * (len(values) < len(said))
        if blank_in(status) is Blank.FAILED and len(values) == len(said):
            extras["discarded"], values = values, {}
        if not values or Blank.FAILED in marks:
            values = dict.fromkeys(said, math.nan) | values
        awaited = tuple(name for name in said if name not in values and said[name] in _UNANSWERED)
        awaited = () if status.lower() in _DONE else awaited
        return Row.of_outputs(
            self._further(line) | values,
            self._outputs,
            codes,
            extras=extras,
            id=self.id_of(line),
            line=line[0],
            awaited=awaited,
            is_planned=bool(awaited) and Blank.NOT_RUN in marks,
        )

    def _output(self, column: int, cell: Any) -> Any:
        """Return the number, bound or array in an output's cell, or the reason why it has none."""
        if not holds_array(cell):
            cell = self._readers[column].output(cell)
            if not isinstance(cell, float):
                return cell
        elif column in self.columns.conversions:
            raise ValueError("an array must be in its declared unit")
        elif isinstance(cell, str):
            cell = array_in(cell, self.table.path)
        if (value := self._outputs.reading(self.columns.names[column], cell)) is None:
            raise ValueError("this is no number, and no array that the problem could use")
        return value

    def _is_marked(self, line: Line, mark: str) -> bool:
        """Return whether a line has a true value in the column that an export gives this mark."""
        cell = str(line[1][self.columns.others[mark]]) if mark in self.columns.others else ""
        return bool(reading.truth(cell)) or cell in ("1", "1.0")

    def _further(self, line: Line) -> dict[str, Any]:
        """Return the other cells of a line, as numbers or text. Only a named problem keeps them."""
        further: dict[str, Any] = {}
        for name, column in self.columns.others.items() if self._outputs.named else ():
            cell = line[1][column]
            if is_empty(cell) or isinstance(cell, reading.Uncomputed) or name in {FAILED, *MARKS}:
                continue
            further[name] = without_apostrophe(cell) if self.table.delimiter else str(cell)
            with contextlib.suppress(ValueError):
                if not math.isnan(number := self._readers[column].number(cell)):
                    further[name] = number
        return {name: cell for name, cell in further.items() if name not in self._outputs.columns}

    def _points(self, lines: list[Line]) -> tuple[Space, list[Any]]:
        """Return the space with any options that only these lines have, and each line's codes."""
        if not (self.columns.variables and lines):
            return self._space, [None] * len(lines)
        source, pairs = self.table.source, zip(self.columns.variables, self._space.variables)
        columns = [self._values(column, variable, lines) for column, variable in pairs]
        X = list(map(list, zip(*columns)))
        space = self._space.admitting(X, source)
        points = [codes_of(space, x, f"{source}, row {n}") for x, (n, _) in zip(X, lines)]
        for old, new, values in zip(self._space.declared, space.declared, columns):
            for label in new.retired[len(old.retired) :]:
                self._check_spelling(old, label, lines[list(map(str, values)).index(label)])
        surplus = {n: surplus_of(space, x, point) for (n, _), x, point in zip(lines, X, points)}
        for variable in space.variables:
            if rows := [number for number, names in surplus.items() if variable.name in names]:
                self._altered.update(rows)
                warn(
                    f"{source}, row {listed(rows)}: {variable.name} has a value, and exists only "
                    f"where {variable.when}. Such a row only informs the models."
                )
        return space, points

    def _check_spelling(self, variable: Variable, label: str, line: Line) -> None:
        """Refuse a label that is nearly an option. Any other is an option no longer offered."""
        options = {str(o).lower(): o for o in map(variable.plain, range(int(variable.count)))}
        designation = _DESIGNATION.findall(label.lower())
        alike = [option for option in options if _DESIGNATION.findall(option) == designation]
        close = difflib.get_close_matches(label.lower(), alike, n=1, cutoff=_TYPO)
        if close and not (self._is_our_frame or ORIGIN in self.columns.details):
            raise ValueError(
                f"{self.table.source}, row {line[0]}, column {variable.name}: no option is "
                f"{label!r}. Did you mean {options[close[0]]!r}? If not, declare it as an option, "
                "and bar it by a rule."
            )

    def _values(self, column: int, variable: Variable, lines: list[Line]) -> list[Any]:
        """Return a variable's value in each line, with None where it is absent."""
        is_typed, is_converted = self.table.delimiter is None, column in self.columns.conversions
        stand_in = None if variable.when else self._stand_in(column, lines)

        def read(cell: Any) -> Any:
            cell = stand_in if stand_in is not None and is_empty(cell) else cell
            cell = cell if is_typed else without_apostrophe(cell)
            if variable.when and _says_absent(variable, cell):
                return None
            if is_converted:  # An option must not be matched before its number is converted.
                return variable.read(self._readers[column].number(cell), float, True)
            return variable.read(cell, self._readers[column].number, is_typed)

        values = [self._read(line, column, read) for line in lines]
        stated = [value for value in values if value is not None or not variable.when]
        self._read(lines[0], column, lambda _: variable.check_column(stated))
        return values

    def _stand_in(self, column: int, lines: list[Line]) -> Any:
        """Return a value for the trials that did not use a parameter, which Optuna leaves empty."""
        unused = [number for number, cells in lines if is_empty(cells[column])]
        if not self.columns.is_optunas or len(unused) in (0, len(lines)):
            return None
        value = next(cells[column] for _, cells in lines if not is_empty(cells[column]))
        self._altered.update(unused)
        warn(
            f"{self.table.source}: {self.columns.names[column]} is missing in row {listed(unused)}"
            f". It is set to {value} there, and such a row only informs the models."
        )
        return value

    def _detail(self, line: Line, detail: str) -> str:
        """Return the text of a line's id, status or error, which is empty if there is none."""
        if (column := self.columns.details.get(detail)) is None or is_empty(line[1][column]):
            return ""
        self._read(line, column, reading.check_computed)
        return str(line[1][column]).strip()

    def _read(self, line: Line, column: int, read: Callable[[Any], Any]) -> Any:
        """Apply `read` to one cell, and add the cell's place to any ValueError."""
        try:
            return read(line[1][column])
        except ValueError as error:
            place = f"row {line[0]}, column {self.columns.names[column]}"
            raise ValueError(f"{self.table.source}, {place}: {error}.") from None


def _of_frame(frame: Any, source: str) -> Table:
    """Return a DataFrame as a table, with None for each missing value."""
    whole_number(f"The number of rows of {source}", len(frame), most=MAX_EVALUATIONS)
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return Table(source, list(enumerate(cells, start=1)), list(frame.columns))


def _says_absent(variable: Variable, cell: Any) -> bool:
    """Return whether a cell is empty, or has a dash or "n/a" that is none of the options."""
    if not blank_in(cell):
        return False
    with contextlib.suppress(ValueError):
        variable.code(cell)
        return is_empty(cell)
    return True
