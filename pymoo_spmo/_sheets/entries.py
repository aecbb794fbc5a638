"""Read a table whose columns no problem has declared, and find out what each column holds.

A catalogue is such a table, with a row for each named entry and a column for each property. So is
the record of experiments from which `pymoo-spmo init` drafts a campaign.
"""

import contextlib
import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pymoo_spmo._sheets import cells as reading
from pymoo_spmo._sheets import tables
from pymoo_spmo._sheets.cells import DecimalMark, Percentage, blank_in, holds_number, is_empty
from pymoo_spmo._support.values import is_number

# A catalogue's properties by name. Each is an array of numbers with NaN for a blank, or a list of
# labels with None for a blank.
Table = dict[str, Any]
Faults = dict[str, str]  # For each numeric property with a cell that is no number, a message.

_MOSTLY = 0.8  # A column with this share of numbers is numeric, and its other cells are typos.
_NAME_WITH_UNIT = re.compile(r"(.+?)(?:\s+\(([^()]+)\)|\s*\[([^\[\]]+)])")


@dataclass(frozen=True, eq=False)
class Column:
    """A column of numbers or of labels, with its cells read."""

    name: str
    unit: str | None
    cells: list[Any]  # Each is a float, a label, a bound such as ">=90", a `Blank`, or a date.
    is_numeric: bool

    @property
    def label(self) -> str:
        """The name with its unit, as in "time (s)"."""
        return f"{self.name} ({self.unit})" if self.unit else self.name

    @cached_property
    def values(self) -> list[Any]:
        """The numbers of a numeric column, or the labels of any other."""
        return [cell for cell in self.cells if isinstance(cell, float if self.is_numeric else str)]

    @cached_property
    def distinct(self) -> list[Any]:
        """The values without repeats, in the order in which they first appear."""
        return list(dict.fromkeys(self.values))

    @cached_property
    def normalised(self) -> Any:
        """The numbers, centred and of length 1. The dot product of two is their correlation."""
        centred = self.values - np.mean(self.values)
        return centred / np.linalg.norm(centred)


def file_columns(path: Path, of_curves: bool = False) -> tuple[str, list[Column]]:
    """Return what to call the largest table in a file, and its columns.

    A row with only one cell is taken for a remark, and is skipped. In a table `of_curves` it is a
    gap unless it is prose, and the header may be missing.
    """
    table = _largest_table(path, of_curves)
    lines = [line for line in table.lines if tables.count_filled(line[1]) > 1]
    lines = _lines_of_curves(table) if of_curves else lines
    table, units = _without_units(replace(table, lines=lines))
    places = _named_places(table)
    lines = tables.without_labelled(table.lines, table.source, design=places[1:])
    table = replace(table, lines=lines)
    mark = DecimalMark(itertools.chain(*map(table.cells, places)), table.delimiter)
    columns = [_column(table, place, mark, units.get(place, "")) for place in places]
    counts = Counter(column.name for column in columns)
    for index, place in enumerate(places):
        if counts[columns[index].name] > 1:  # "time (s)" and "time (min)" keep their units.
            columns[index] = replace(columns[index], name=str(table.header[place]).strip())
    return table.source, columns


def _lines_of_curves(table: tables.Table) -> list[tables.Line]:
    """Return the rows but for remarks, unless some were not read, or cells may have shifted."""
    if table.n_lines >= tables.MOST_LINES:
        raise ValueError(f"{table.source} is past the limit of {tables.MOST_LINES - 1:,} rows.")
    for number in (number for number, cells in table.lines if table.overflows(cells)):
        raise ValueError(f"{table.source}, row {number}: it has more cells than the header.")
    filled, is_prose = tables.count_filled, reading.is_prose
    return [(n, row) for n, row in table.lines if filled(row) > 1 or not is_prose(str(row[0]))]


def file_entries(path: Path) -> tuple[list[Any], Table, Faults]:
    """Return the names, properties and faults of the catalogue in a CSV file or a workbook."""
    table = _largest_table(path)
    table = replace(table, lines=tables.without_labelled(table.lines, table.source, comment="# "))
    first = _first_place(table)
    table, units = _without_units(table) if is_empty(table.cells(first)[0]) else (table, {})
    places = [first, *(place for place in _named_places(table) if place > first)]
    named = places.pop(_place_of_names([table.header[p] for p in places], map(table.cells, places)))
    _check_rows(table, named)
    mark = DecimalMark(itertools.chain(*map(table.cells, places)), table.delimiter)
    faults = Faults()
    properties = [_property(table, place, mark, units.get(place, ""), faults) for place in places]
    names = [str(_label(cell, table)) for cell in table.cells(named)]
    return names, _by_name(properties, table.source), faults


def frame_entries(frame: Any) -> tuple[list[Any], Table, Faults]:
    """Return the names, properties and faults of the catalogue in a DataFrame.

    An index of labels has the names if the first column has numbers.
    """
    from pandas.api.types import is_numeric_dtype

    if not len(frame.columns):
        raise ValueError("The catalogue has no columns.")
    if not is_numeric_dtype(frame.index) and is_numeric_dtype(frame.iloc[:, 0]):
        frame = frame.reset_index()
    columns, faults = [cells for _, cells in frame.items()], Faults()
    names = columns.pop(_place_of_names(list(frame), (cells.dropna() for cells in columns)))
    if names.isna().any():
        raise ValueError(f"The catalogue has no name in row {names.isna().argmax() + 1}.")
    properties = [(str(cells.name), _of_series(cells, faults)) for cells in columns]
    plain = [name if is_number(name) else str(name) for name in names.tolist()]
    return plain, _by_name(properties, "The catalogue"), faults


def _place_of_names(header: list[Any], columns: Iterable[Any]) -> int:
    """Return which column has a catalogue's names: the first, unless it has repeats or decimals.

    Then it is the one that is headed "name", or after decimals the only one of distinct labels.
    """
    texts = ([str(cell).strip() for cell in cells if not is_empty(cell)] for cells in columns)
    first = next(texts)
    has_decimals = all(map(holds_number, first)) and not all(map(str.isdigit, first))
    if len(set(first)) == len(first) and not has_decimals:
        return 0
    if "name" in (titles := [reading.tidy(str(cell)) for cell in header]):
        return titles.index("name")
    is_fit = (len(set(t)) == len(first) and not all(map(holds_number, t)) for t in texts)
    places = [place for place, fits in enumerate(is_fit, start=1) if fits and has_decimals]
    if len(places) > 1:
        raise ValueError(
            f"The catalogue has numbers such as {first[0]} in its first column, which is for the "
            f"entries' names. Move the column {header[places[0]]!r} to the front."
        )
    return max(places, default=0)


def _check_rows(table: tables.Table, named: int) -> None:
    """Refuse a catalogue's row that has no name, or that a comma in its text may have split."""
    short = [line for line in table.lines if len(line[1]) < len(table.header) and table.delimiter]
    for (number, cells), name in zip(table.lines, table.cells(named)):
        where = f"{table.source}, row {number}"
        if table.overflows(cells):
            raise ValueError(
                f"{where}: it has more cells than the header. Put a name or a number that has a "
                "comma in quotes."
            )
        if is_empty(name):
            raise ValueError(f"{where}: the entry has no name.")
        if short == [(number, cells)] and tables.count_filled(cells) > 1 and " " in name.strip():
            raise ValueError(f"{where}: it alone has too few cells. Delete it if it is a remark.")


def _largest_table(path: Path, may_lack_header: bool = False) -> tables.Table:
    """Return the table with the most values. Spaces are the delimiter only if no other will do."""
    if not (found := list(filter(_has_data, tables.tables_in(path, None, may_lack_header)))):
        raise ValueError(
            f"{path} has no table: a header of two or more names, with rows of numbers under it."
        )
    return max(found, key=lambda table: (table.delimiter != " ", _size(table)))


def _has_data(table: tables.Table) -> bool:
    cells = (cell for _, row in table.lines for cell in row)
    return table.score == 1 and not table.fault and any(map(holds_number, cells))


def _size(table: tables.Table) -> int:
    """Return the number of values under the header's names, in the rows that fit the header."""
    fitting = replace(table, lines=[line for line in table.lines if not table.overflows(line[1])])
    return sum(tables.count_filled(fitting.cells(place)) for place in _named_places(table))


def _named_places(table: tables.Table) -> list[int]:
    return [place for place, cell in enumerate(table.header) if not is_empty(cell)]


def _without_units(table: tables.Table) -> tuple[tables.Table, dict[int, str]]:
    """Return the table without any row of units under its header, and that row's cells by place."""
    first = table.lines[0][1] if len(table.lines) > 1 else []
    units = {place: str(cell).strip() for place, cell in enumerate(first) if not is_empty(cell)}
    if units and reading.is_units(list(units.values())):
        return replace(table, lines=table.lines[1:]), units
    return table, {}


def _first_place(table: tables.Table) -> int:
    """Return 0, unless the first column is empty or only has the row numbers that pandas writes."""
    counts = list(map(str, table.cells(0))) == list(map(str, range(len(table.lines))))
    is_filler = counts or all(map(is_empty, table.cells(0)))
    return _named_places(table)[0] if is_empty(table.header[0]) and is_filler else 0


def _name_and_unit(cell: Any) -> tuple[str, str]:
    """Split a header such as "price (EUR)"."""
    stated = _NAME_WITH_UNIT.fullmatch(name := str(cell).strip())
    return (stated[1], (stated[2] or stated[3]).strip()) if stated else (name, "")


def _column(
    table: tables.Table,
    place: int,
    mark: DecimalMark,
    unit_below: str,
    faults: Faults | None = None,
) -> Column:
    """Read one column, given its cell in the row of units.

    A cell that should be a number and is not raises a ValueError, or is blank and joins `faults`.
    """
    cells, (name, unit) = table.cells(place), _name_and_unit(table.header[place])
    unit = unit or unit_below.removeprefix("(").removesuffix(")").strip("[]")
    if not unit and any(isinstance(c, Percentage) or str(c).endswith("%") for c in cells):
        unit = "%"
    said = [cell for cell in cells if not (blank_in(cell) or reading.is_bound(cell))]
    is_numeric = sum(map(holds_number, said)) >= _MOSTLY * len(said)
    reader, read = reading.ColumnReader(mark, cells, unit), []
    for (number, _), cell in zip(table.lines, cells):
        try:
            reading.check_computed(cell)
            read.append(reader.output(cell) if is_numeric else _label(cell, table))
        except ValueError as error:
            fault = f"{table.source}, row {number}, column {name}: {error}."
            if faults is None or isinstance(cell, reading.Uncomputed):
                raise ValueError(fault) from None
            faults.setdefault(name, fault)
            read.append(None)
    return Column(name, unit if unit.strip("-") else None, read, is_numeric)


def _label(cell: Any, table: tables.Table) -> Any:
    """Read a cell as a label. A word such as "none" is then a label like any other."""
    if is_empty(cell):
        return blank_in(cell)
    if isinstance(cell, str):
        return (reading.without_apostrophe(cell) if table.delimiter else cell).strip()
    return str(cell) if isinstance(cell, int | float) else cell


def _property(
    table: tables.Table, place: int, mark: DecimalMark, unit: str, faults: Faults
) -> tuple[str, Any]:
    """Return the name and the values of one column of a catalogue's file."""
    if table.delimiter and mark.character == ".":
        with contextlib.suppress(ValueError):  # NumPy reads plain numbers a hundred times as fast.
            values = [cell or "nan" for cell in table.cells(place)]
            return _name_and_unit(table.header[place])[0], _finite(values)
    column = _column(table, place, mark, unit, faults)
    if column.is_numeric:
        return column.name, _finite([c if isinstance(c, float) else None for c in column.cells])
    return column.name, [cell if isinstance(cell, str) else None for cell in column.cells]


def _of_series(series: Any, faults: Faults) -> Any:
    """Return the values of one column of a catalogue's DataFrame."""
    import pandas as pd

    if pd.api.types.is_numeric_dtype(series):
        return _finite(series.to_numpy(dtype=float, na_value=math.nan))
    cells = series.astype(object).where(series.notna(), None)
    is_blank = cells.map(blank_in).notna()
    numbers = pd.to_numeric(cells.where(~is_blank), errors="coerce")
    is_text = numbers.isna() & ~is_blank
    if is_text.sum() > numbers.notna().sum() / 4:
        return [None if cell is None else str(cell) for cell in cells]
    if is_text.any():
        faults[str(series.name)] = (
            f"The catalogue, row {is_text.argmax() + 1}, column {series.name}: "
            f"{cells[is_text].iloc[0]!r} is not a number."
        )
    return _finite(numbers)


def _finite(values: Any) -> Any:
    """Return the values as an array of floats, with NaN for each that is not finite."""
    numbers = np.array(values, dtype=float)
    return np.where(np.isfinite(numbers), numbers, math.nan)


def _by_name(properties: list[tuple[str, Any]], source: str) -> Table:
    for key, count in Counter(key for key, _ in properties).items():
        if count > 1:
            raise ValueError(f"{source} has {count} columns named {key!r}.")
    return dict(properties)
