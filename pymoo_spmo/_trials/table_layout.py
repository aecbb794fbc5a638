"""Find a problem's table in a file, and which of its columns is which variable or output."""

import functools
import re
import unicodedata
from pathlib import Path
from typing import Any

from pymoo_spmo._problem.outputs import Outputs
from pymoo_spmo._sheets import cells as reading
from pymoo_spmo._sheets.cells import Blank, Conversion, blank_in, is_numeral, is_prose
from pymoo_spmo._sheets.curves import holds_array
from pymoo_spmo._sheets.tables import DETAILS, ID, MOST_LINES, STATUS, Line, Table, tables_in, warn
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.values import listed, lookalike
from pymoo_spmo.constants import MAX_EVALUATIONS

# A unit at the end of a header. The [3] of an array's element is none.
_BRACKETS = re.compile(r"(?!(?<=\w)\[\d+])[(\[]((?:[^()\[\]]|\([^()]*\))*)[)\]]\s*$")


def column_names(space: Space, outputs: Outputs) -> list[str]:
    """Return the columns of the variables, and then those of the measured outputs.

    A variable that is named like an output, such as h1, has the column var_h1.
    """
    variables = [f"var_{name}" if name in outputs.columns else name for name in space.names]
    return variables + outputs.columns


def detail_column(detail: str, names: list[str]) -> str:
    """Return the column of one of the `DETAILS`, which gives way if one of `names` is like it."""
    return f"trial_{detail}" if _loose(detail) in map(_loose, names) else detail


def find_tables(path: Path, space: Space, outputs: Outputs) -> list[Table]:
    """Return the table whose header has the most of a problem's columns, and further sheets.

    A further sheet counts if it has an output, and either the variables or ids.
    """
    names = column_names(space, outputs)
    variables, number = set(names[: len(space.names)]), detail_column(ID, names)

    def found_in(header: list[Any], wanted: list[str]) -> set[str]:
        return set(_match(_in_our_terms(header, names, outputs), wanted))

    tables = tables_in(path, lambda header: len(found_in(header, names)) / len(names))
    best, *others = sorted(tables, key=lambda table: -table.score) or [Table("", [])]
    if best.fault or not best.header:
        raise ValueError(best.fault or f"{path} is empty.")
    chosen = [best]
    for sheet in others if best.sheet else ():
        found = found_in(sheet.header, [*names, number])
        if found.isdisjoint(outputs.columns) or found.isdisjoint([*variables, number]):
            continue
        if found >= variables or found.isdisjoint(variables):
            chosen.append(sheet)
        else:
            warn(f"{sheet.source} is not read: it lacks {listed(sorted(variables - found))}.")
    return chosen


class Columns:
    """The positions of a problem's columns in a table's header.

    Attributes:
        variables: One for each variable, or none if the table names its trials only by id.
        outputs: One for each measured output that the table has.
        needed: Those of the variables, and then those of the outputs.
        details: Those of the `DETAILS` that the table has, by name.
        others: Those of all further columns, by their header.
        names: The name of each of these columns, by position.
        units: The unit in which each needed column is written, by position.
        is_optunas: Whether the table is Optuna's `trials_dataframe`.
    """

    def __init__(self, table: Table, space: Space, outputs: Outputs) -> None:
        where = f"{table.source}, row {table.top}" if table.top else table.source
        names, n_var = column_names(space, outputs), len(space.names)
        units = dict(zip(names, (v.unit for v in space.variables))) | outputs.column_units
        header = _in_our_terms(table.header, names, outputs)
        details = {detail_column(detail, names): detail for detail in DETAILS}
        self.details = {details[name]: at[0] for name, at in _match(header, list(details)).items()}
        found = _match(header, names)
        if ID in self.details and found.keys().isdisjoint(names[:n_var]):
            names, n_var = names[n_var:], 0
        _check_found(found, names, n_var, header, where)
        names = [name for name in names if name in found]
        self.needed = [found[name][0] for name in names]
        self.variables, self.outputs = self.needed[:n_var], self.needed[n_var:]
        taken = {*self.needed, *self.details.values()}
        self.others = {cell: i for i, cell in enumerate(header) if i not in taken and cell.strip()}
        self.names = {column: name for name, column in (self.details | self.others).items()}
        self.names |= dict(zip(self.needed, names))
        self._declared = {c: units.get(n) or _unit_in(n) for c, n in zip(self.needed, names)}
        self.units = dict(self._declared)
        self._stated: dict[int, Conversion | None] = {}
        self.is_optunas = _is_optunas(table.header)
        for column, name in zip(self.needed, names):
            if _unit_in(header[column]) != _unit_in(name):
                self._state_unit(column, _unit_in(header[column]), where)

    def without_units(self, lines: list[Line], source: str) -> list[Line]:
        """Take note of a row of units under the header, and return the other rows."""
        if not (lines and self._is_units(lines[0][1])):
            return lines
        number, cells = lines[0]
        for column in self.needed:
            text = str(cells[column] or "").strip()
            unit = _unit_in(text) if _BRACKETS.fullmatch(text) else text
            self._state_unit(column, unit, f"{source}, row {number}")
        return lines[1:]

    def _is_units(self, cells: list[Any]) -> bool:
        needed = [cells[column] for column in self.needed]
        if any(reading.holds_number(c) or reading.is_bound(c) or holds_array(c) for c in needed):
            return False
        if not self.variables and not blank_in(cells[self.details[ID]]):
            return False
        measured = (cells[c] for c in self.needed if c in self.outputs or self._declared[c])
        has_unit = any(type(cell) is str and is_prose(cell.removeprefix("1/")) for cell in measured)
        return has_unit or reading.is_units(needed)

    def _state_unit(self, column: int, unit: str, where: str) -> None:
        """Read a column in this unit. A dash says nothing, but for % it could mean a fraction."""
        declared = self._declared[column]
        if not declared or not (unit.strip("-:\u2013\u2014") or (unit and declared == "%")):
            return
        try:
            if found := reading.conversion(unit, declared):
                self.units[column] = unit
            if self._stated.setdefault(column, found) != found:
                raise ValueError(f"{unit!r} is not the unit that its header states")
        except ValueError as error:
            raise ValueError(
                f"{where}, column {self.names[column]}: {error}. Give the column in {declared}, "
                "and name that unit or none."
            ) from None

    @property
    def conversions(self) -> dict[int, Conversion]:
        """The way to the declared unit, for each column that is written in another."""
        return {column: found for column, found in self._stated.items() if found}


def data_lines(table: Table, columns: Columns) -> list[Line]:
    """Return a file's rows, padded to the header's width, without comments and notes."""
    lines, width = table.lines, len(table.header)
    if table.delimiter:
        lines = [(n, cells) for n, cells in lines if cells[0][:1] != "#" or len(cells) >= width]
        for line in lines:
            _check_line(table, line, columns.needed)
        _check_short_lines(table, lines)
    data = [(number, table.padded(cells)) for number, cells in lines]
    data = [d for d in data if any(blank_in(d[1][c]) is not Blank.EMPTY for c in columns.needed)]
    if len(data) > MAX_EVALUATIONS or table.n_lines >= MOST_LINES:
        raise ValueError(f"{table.source} is past the limit of {MAX_EVALUATIONS:,} evaluations.")
    return data


def _is_optunas(header: list[Any]) -> bool:
    return "state" in header and any(str(cell).startswith("params_") for cell in header)


def _in_our_terms(header: list[Any], names: list[str], outputs: Outputs) -> list[str]:
    """Return a header as text, with our names for the columns of Optuna's `trials_dataframe`."""
    cells = ["" if cell is None else str(cell) for cell in header]
    if not _is_optunas(cells):
        return cells
    objectives = outputs.names[outputs.objectives]
    ours = {f"values_{index}": name for index, name in enumerate(objectives)}
    ours |= {"value": objectives[0], "state": detail_column(STATUS, names)}
    for prefix in ("params_", "values_", "user_attrs_"):  # The first to have a name keeps it.
        for cell in (cell for cell in cells if cell.startswith(prefix) and cell not in ours):
            if (name := cell.removeprefix(prefix)) not in map(ours.get, cells):
                ours[cell] = name
    return [ours.get(cell, cell) for cell in cells]


@functools.lru_cache(maxsize=10_000)
def _loose(name: str) -> str:
    """Return a name without its case, its spaces and the signs that people add or drop."""
    name = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\s_'#\ufeff\u200b-]", "", name)


def _unquoted(name: str) -> str:
    return name.removeprefix("'")


def _unit_in(name: str) -> str:
    found = _BRACKETS.search(unicodedata.normalize("NFKC", name))
    return found[1].strip() if found else ""


def _without_unit(name: str) -> str:
    return _loose(_BRACKETS.sub("", unicodedata.normalize("NFKC", name)))


def _match(header: list[str], names: list[str]) -> dict[str, list[int]]:
    """Return the columns that may be each name, by the strictest comparison that finds any."""
    found: dict[str, list[int]] = {}
    for form in (str, _unquoted, _loose, _without_unit):
        used = {column for columns in found.values() for column in columns}
        columns: dict[str, list[int]] = {}
        for column, cell in enumerate(header):
            if column not in used:
                columns.setdefault(form(cell), []).append(column)
        keys = {name: form(name) for name in names if name not in found}
        matched = [key for key in keys.values() if key in columns]
        found |= {name: columns[key] for name, key in keys.items() if matched.count(key) == 1}
    return found


def _check_found(
    found: dict[str, Any], names: list[str], n_var: int, header: list[str], where: str
) -> None:
    """Raise a ValueError unless each name has exactly one column.

    Some outputs may have none, unless another column looks like a misspelling of one.
    """
    used = {column for columns in found.values() for column in columns}
    spare = [_loose(cell) for column, cell in enumerate(header) if column not in used]
    if missing := [name for name in names if name not in found]:
        seen = ", ".join(cell[:30] for cell in header[:20])
        text = f"{where}: column {listed(missing)} is missing. The header has: {seen}."
        keys = map(_loose, missing)
        is_misspelt = any(lookalike(key, spare) or key in " ".join(spare) for key in keys)
        if is_misspelt or missing[0] in names[:n_var] or found.keys().isdisjoint(names[n_var:]):
            raise ValueError(text)
        warn(f"{text} It is read as an empty column.")
    for name, columns in found.items():
        if len(columns) > 1:
            places = f"{columns[0] + 1} and {columns[1] + 1}"
            raise ValueError(f"{where}: column {name} appears twice, at positions {places}.")


def _check_line(table: Table, line: Line, needed: list[int]) -> None:
    """Refuse a row of a text file that has swallowed others, or has too many or too few cells."""
    (number, cells), where = line, f"{table.source}, row"
    inner = [text for cell in cells for text in cell.strip().splitlines()[1:]]
    for parts in (text.split(table.delimiter) for text in inner):
        if len(parts) > max(needed) and is_numeral(parts[needed[-1]]):
            raise ValueError(
                f"{where} {number - len(inner)}: a quote is not closed, so the rows after it are "
                "read as one cell. Close or remove the quote."
            )
    if table.overflows(cells):
        raise ValueError(
            f"{where} {number}, column {len(table.header) + 1}: the row has more cells than the "
            "header. If these are decimal commas, quote them or separate with semicolons."
        )
    if lacking := [table.header[column] for column in needed if column >= len(cells)]:
        raise ValueError(f"{where} {number}, column {lacking[0]}: the row ends before this column.")


def _check_short_lines(table: Table, lines: list[Line]) -> None:
    """Refuse a row that is shorter than most, since its cells may have shifted.

    In a file that is typed by hand, many rows may simply leave out their empty last cells.
    """
    width = len(table.header)
    short = [(number, cells) for number, cells in lines if len(cells) < width]
    ends = [cells[-1] for _, cells in lines if len(cells) >= width]
    ends_with_notes = all(map(is_prose, ends))
    if short and len(short) + ends_with_notes <= len(ends):
        raise ValueError(
            f"{table.source}, row {short[0][0]}: it has {len(short[0][1])} cells, and the header "
            f"and other rows have {width}. Add a delimiter where a cell is missing."
        )
