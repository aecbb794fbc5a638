"""Read curves from a file with a column for the axis: measured data, or what a solver writes.

In a table of evaluations, an array takes one cell: a list in brackets, or the name of such a file.
"""

import contextlib
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from pymoo_spmo._sheets.cells import Blank
from pymoo_spmo._sheets.entries import Column, file_columns
from pymoo_spmo._support.values import Array, suggestion

_ARRAY = re.compile(r"\[\s*[-\d\[\"].*]|.+\.(csv|tsv|txt|dat|xlsx)", re.DOTALL | re.IGNORECASE)


class CurveFile:
    """A table whose columns are curves. Without a header, they are "column 1" and so on.

    Attributes:
        source: What a message calls it.
        columns: Its columns, by name.
    """

    def __init__(self, path: Path) -> None:
        self.source, columns = file_columns(path, of_curves=True)
        self.columns = {column.name: column for column in columns}

    def column(self, name: object) -> Column:
        """Return a column by its name, with or without its unit, or by its place from 1 on."""
        for place, column in enumerate(self.columns.values(), start=1):
            if name in (place, column.name, column.label, f"{column.name} [{column.unit}]"):
                return column
        raise ValueError(f"{self.source} has no column {name!r}. {suggestion(name, self.columns)}")

    def numbers(self, name: object) -> Array:
        """Return a column's numbers, with NaN for a blank. Dates give the days since the first."""
        column = self.column(name)
        cells = [None if isinstance(cell, Blank) else cell for cell in column.cells]
        with contextlib.suppress(TypeError, ValueError):
            if column.is_numeric:
                return np.array(cells, dtype=float)
            dates = np.array(cells, dtype="datetime64[ms]")
            return np.asarray((dates - dates[~np.isnat(dates)][0]) / np.timedelta64(1, "D"))
        odd = next(cell for cell in cells if not isinstance(cell, float | None))
        fault = f"{odd!r} is neither a number nor a date such as 2024-03-31"
        raise ValueError(f"{self.source}, column {column.name}: {fault}.")


def holds_array(cell: Any) -> bool:
    """Return whether a cell is an array, a list in brackets, or the name of a table's file."""
    if isinstance(cell, str):
        return bool(_ARRAY.fullmatch(cell.strip()))
    return isinstance(cell, np.ndarray | list | tuple)


def array_in(cell: str, table: Path) -> Any:
    """Return the list in a cell of this table, or the pair (axis, values) in the file it names."""
    try:
        if cell.strip().startswith("["):
            return json.loads(cell)
        file = CurveFile(table.parent / cell.strip())
    except (OSError, RecursionError, json.JSONDecodeError) as error:
        raise ValueError(f"{cell[:40]!r} cannot be read as an array: {error}") from None
    if len(file.columns) != 2:
        raise ValueError(f"{file.source} must have two columns: the axis, and the values")
    return file.numbers(1), file.numbers(2)
