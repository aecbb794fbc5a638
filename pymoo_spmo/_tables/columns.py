"""Which of a table's columns is which variable or output."""

import re
import unicodedata
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pymoo_spmo._objectives.outputs import Outputs
from pymoo_spmo._space.space import Space
from pymoo_spmo.errors import SPMOWarning

ID, STATUS, ORIGIN, ERROR = DETAILS = ("id", "status", "proposed_by", "error")
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")


def column_names(space: Space, outputs: Outputs) -> list[str]:
    """A variable named like an output, such as h1, has the column var_h1."""
    variables = [f"var_{name}" if name in outputs.places else name for name in space.names]
    return variables + outputs.columns


def detail_column(detail: str, names: list[str]) -> str:
    """The column of one of the DETAILS, which gives way to a variable or output of its name."""
    return f"trial_{detail}" if _loose(detail) in map(_loose, names) else detail


@dataclass(frozen=True)
class Columns:
    """Positions in the header."""

    variables: list[int]  # empty if the rows have only ids
    outputs: list[int]
    numeric: list[int]  # those of both whose text can only be a number
    details: dict[str, int]
    others: dict[str, int]
    is_optunas: bool

    @property
    def needed(self) -> list[int]:
        return self.variables + self.outputs


class Wanted:
    """The columns that a problem needs."""

    def __init__(self, space: Space, outputs: Outputs) -> None:
        self.names = column_names(space, outputs)
        self._n_var = len(space.names)
        self._labelled = {name for name, v in zip(self.names, space.variables) if not v.is_numeric}
        self._objectives = outputs.names[outputs.objectives]
        self.units = dict(zip(self.names, (variable.unit for variable in space.variables)))
        self.units |= outputs.column_units

    def count_in(self, header: list[Any]) -> int:
        return len(_match(self._unprefixed(header), self.names))

    def locate(self, header: list[Any], where: str) -> Columns:
        is_optunas, header = _is_optunas(header), self._unprefixed(header)
        found, details = _match(header, self.names), self._details(header)
        has_only_ids = ID in details and not found.keys() & set(self.names[: self._n_var])
        names = self.names[self._n_var :] if has_only_ids else self.names
        _check_found(found, names, header, where)
        for name in names:
            self._check_unit(name, header[found[name][0]], where)
        needed = [found[name][0] for name in names]
        n_var, taken = 0 if has_only_ids else self._n_var, {*needed, *details.values()}
        others = {cell: i for i, cell in enumerate(header) if i not in taken and cell.strip()}
        numeric = [column for name, column in zip(names, needed) if name not in self._labelled]
        return Columns(needed[:n_var], needed[n_var:], numeric, details, others, is_optunas)

    def _details(self, header: list[str]) -> dict[str, int]:
        names = {detail_column(detail, self.names): detail for detail in DETAILS}
        return {names[name]: columns[0] for name, columns in _match(header, list(names)).items()}

    def _unprefixed(self, header: list[Any]) -> list[str]:
        """As text, and with our names for the columns of Optuna's `trials_dataframe`."""
        cells = ["" if cell is None else str(cell) for cell in header]
        if not _is_optunas(cells):
            return cells
        ours = {f"values_{index}": name for index, name in enumerate(self._objectives)}
        ours |= {"value": self._objectives[0], "state": detail_column(STATUS, self.names)}
        for prefix in ("params_", "values_", "user_attrs_"):  # the first to have a name keeps it
            for cell in (cell for cell in cells if cell.startswith(prefix) and cell not in ours):
                if (name := cell.removeprefix(prefix)) not in map(ours.get, cells):
                    ours[cell] = name
        return [ours.get(cell, cell) for cell in cells]

    def _check_unit(self, name: str, cell: str, where: str) -> None:
        unit, stated = self.units[name], _BRACKETS.search(cell)
        if unit and stated and _loose(cell) != _loose(name) and stated[1].strip() != unit:
            warnings.warn(
                f"{where}: the column {cell!r} is read as {name} in {unit}, with no conversion.",
                SPMOWarning,
                stacklevel=2,
            )


def _is_optunas(header: list[Any]) -> bool:
    return "state" in header and any(str(cell).startswith("params_") for cell in header)


def _loose(name: str) -> str:
    name = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\s_'#\ufeff\u200b-]", "", name)


def _without_unit(name: str) -> str:
    return _loose(_BRACKETS.sub("", name))


def _match(header: list[str], names: list[str]) -> dict[str, list[int]]:
    """The columns that may be each name, by the strictest comparison that finds one."""
    found: dict[str, list[int]] = {}
    forms: tuple[Callable[[str], str], ...] = (
        str,
        lambda s: s.removeprefix("'"),
        _loose,
        _without_unit,
    )
    for form in forms:
        used = {column for columns in found.values() for column in columns}
        columns: dict[str, list[int]] = {}
        for column, cell in enumerate(header):
            if column not in used:
                columns.setdefault(form(cell), []).append(column)
        open_names = [name for name in names if name not in found]
        keys = [name if form in forms[:2] else form(name) for name in open_names]
        found |= {
            n: columns[key]
            for n, key in zip(open_names, keys)
            if key in columns and keys.count(key) == 1
        }
    return found


def _check_found(
    found: dict[str, list[int]], names: list[str], header: list[str], where: str
) -> None:
    if missing := [name for name in names if name not in found]:
        seen = ", ".join(cell[:30] for cell in header[:20])
        raise ValueError(
            f"{where}: column {', '.join(missing[:10])} is missing. The header has: {seen}."
        )
    for name, columns in found.items():
        if len(columns) > 1:
            raise ValueError(
                f"{where}: column {name} appears twice, "
                f"at positions {columns[0] + 1} and {columns[1] + 1}."
            )
