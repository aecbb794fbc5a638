"""Read a table's rows as evaluations."""

import contextlib
import math
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from pymoo_spmo._objectives.outputs import Outputs
from pymoo_spmo._rows.row import Id, Table
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.limits import MAX_ID
from pymoo_spmo._tables.cells import CellReader, Row, is_empty, is_failure
from pymoo_spmo._tables.columns import ERROR, ID, STATUS, Wanted
from pymoo_spmo._tables.layout import Grid, file_grid, frame_grid

_NOT_RUN = ("pending", "planned", "waiting", "running", "pruned", "cancelled", "canceled")


def read_table(data: Any, space: Space, outputs: Outputs, what: str, is_reply: bool) -> Table:
    """From a path or a DataFrame. Errors name the file, or else `what`."""
    wanted = Wanted(space, outputs)
    if isinstance(data, str | os.PathLike):
        grid = file_grid(Path(data).expanduser(), wanted)
    else:
        grid = frame_grid(data, wanted, what)
    rows = _rows_with_results(grid, outputs.named or is_reply)
    return _Parser(grid, space, outputs, wanted.names).table(rows)


def _detail(grid: Grid, row: Row, detail: str) -> str:
    cell = row[1][grid.columns.details[detail]] if detail in grid.columns.details else None
    return "" if is_empty(cell) else str(cell).strip()


def _rows_with_results(grid: Grid, empty_is_planned: bool) -> list[Row]:
    """Less those that are retracted, or planned and not yet run.

    A plain problem's export has a failure as a row without outputs. Such rows are taken as planned
    only if they are most of the table; in what looks like an export, only if they also end it.
    """
    is_bare = [all(is_empty(cells[i]) for i in grid.columns.outputs) for _, cells in grid.rows]
    if grid.is_export and grid.delimiter is None:  # our own frame, in which none is planned
        empty_is_planned = False
    elif sum(is_bare) > len(is_bare) / 2:
        empty_is_planned |= not grid.is_export or is_bare == sorted(is_bare)
    kept = []
    for row, has_nothing in zip(grid.rows, is_bare):
        status = _detail(grid, row, STATUS).lower()
        is_planned = (empty_is_planned and not is_failure(status)) or status in _NOT_RUN
        if status != "retracted" and not (has_nothing and is_planned):
            kept.append(row)
    return kept


class _Parser:
    def __init__(self, grid: Grid, space: Space, outputs: Outputs, names: list[str]) -> None:
        self._grid, self._space, self._outputs = grid, space, outputs
        self._columns = columns = grid.columns
        self._names = dict(zip(columns.needed[::-1], names[::-1]))
        self._variables = dict(zip(columns.variables, space.variables))
        numeric = columns.outputs + [i for i, v in self._variables.items() if v.is_numeric]
        cells = (row[i] for _, row in grid.rows for i in numeric)
        self._reader = CellReader(cells, grid.delimiter)

    def table(self, rows: list[Row]) -> Table:
        X, natural = [], []
        for row in rows:
            X.append([self._value(row, column) for column in self._variables])
            natural.append(self._natural(row))
        space, codes = self._space, np.full((len(rows), len(self._space.variables)), np.nan)
        if self._variables and rows:
            space = space.admitting(X, self._grid.source)
            codes = space.to_codes(X)
            self._check_any_fits(rows, X)
        values = np.reshape(
            list(map(self._outputs.from_natural, natural)), (len(rows), len(self._outputs))
        )
        extras = list(map(self._extras, rows, natural))
        ids = [_id(_detail(self._grid, row, ID)) for row in rows]
        n_planned = len(self._grid.rows) - len(rows)
        return Table(self._grid.source, space, codes, values, extras, ids, n_planned)

    def _read(self, row: Row, column: int, read: Callable[[Any], Any]) -> Any:
        try:
            return read(row[1][column])
        except ValueError as error:
            raise ValueError(
                f"{self._grid.source}, row {row[0]}, column {self._names[column]}: {error}."
            ) from None

    def _value(self, row: Row, column: int) -> Any:
        return self._read(
            row, column, lambda cell: self._reader.value(self._variables[column], cell)
        )

    def _natural(self, row: Row) -> dict[str, Any]:
        """The outputs by name. An empty cell is left out, unless the row has failed."""
        cells = {self._names[column]: column for column in self._columns.outputs}
        said = [_detail(self._grid, row, STATUS), *(row[1][column] for column in cells.values())]
        has_failed = any(map(is_failure, said))
        numbers = {name: self._read(row, i, self._reader.number) for name, i in cells.items()}
        return {name: n for name, n in numbers.items() if has_failed or not math.isnan(n)}

    def _extras(self, row: Row, natural: dict[str, Any]) -> dict[str, Any]:
        error = _detail(self._grid, row, ERROR)
        extras: dict[str, Any] = {"error": error} if error else {}
        if self._outputs.named:
            cells = {name: row[1][column] for name, column in self._columns.others.items()}
            further = {name: self._further(c) for name, c in cells.items() if not is_empty(c)}
            extras["outputs"] = natural | {k: v for k, v in further.items() if k not in natural}
        return extras

    def _further(self, cell: Any) -> Any:
        """A cell of a column that the problem does not use: a number if it is one, else text."""
        with contextlib.suppress(ValueError):
            if not math.isnan(number := self._reader.number(cell)):
                return number
        return str(cell)

    def _check_any_fits(self, rows: list[Row], X: list[list[Any]]) -> None:
        for (column, variable), values in zip(self._variables.items(), zip(*X)):
            try:
                variable.check_column(values)
            except ValueError as error:
                where = f"{self._grid.source}, row {rows[0][0]}, column {self._names[column]}"
                raise ValueError(f"{where}: {error}.") from None


def _id(text: str) -> Id:
    """A spreadsheet may have made 7 into 7.0 or 7,00."""
    whole = re.fullmatch(r"#?([0-9]{1,12})([.,]0{0,2})?", text)
    return int(whole[1]) if whole and int(whole[1]) <= MAX_ID else text or None
