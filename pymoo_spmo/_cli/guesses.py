"""Guess which of a table's columns are variables, which are outputs, and which are neither."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from pymoo_spmo._sheets.cells import Blank
from pymoo_spmo._sheets.entries import Column
from pymoo_spmo._sheets.tables import DETAILS, ORIGIN, STATUS

_WORDS = {
    "maximize": "accuracy conversion ee efficiency gain profit purity quality recovery score "
    "selectivity stiffness strength throughput yield",
    "minimize": "cost defects deflection drag emissions error impurity latency loss mass price "
    "roughness stress waste weight",
}
_DIRECTIONS = {word: direction for direction, words in _WORDS.items() for word in words.split()}
_COUNTING = {"experiment", "id", "index", "no", "nr", "number", "run", "sample", "trial"}
_BOOKKEEPING = {
    *DETAILS[:3], "comment", "comments", "date", "note", "notes", "operator", "priority",
    "remarks", "state", "timestamp",
}  # fmt: skip
# The names that pymoo, Dakota and our own export give to outputs, constraints and variables.
_OUTPUT = re.compile(r"(obj(ective)?|response|result|output|least_sq_term)(_fn)?[ _]?\d*|f_?\d+")
_LIMITS: dict[str, dict[str, float]] = {
    r"g_?\d+|nln_ineq_con_\d+": {"max": 0},
    r"h_?\d+|nln_eq_con_\d+": {"min": -1e-4, "max": 1e-4},
}
_VARIABLE = re.compile(r"x_?\d+|var_.+")
_MOST_OPTIONS = 100
_ENOUGH_REPEATS = 10  # Fewer repeated values cannot show that one column follows from another.


@dataclass
class Guesses:
    """The role of each column. An output and a column that is left out come with the reason."""

    variables: list[Column] = field(default_factory=list)
    outputs: dict[Column, str] = field(default_factory=dict)
    left_out: dict[Column, str] = field(default_factory=dict)


def guess(columns: list[Column]) -> Guesses:
    """Guess the role of each column from its name, its cells and its place."""
    if any(column.name.startswith("params_") for column in columns):
        return _of_optuna(columns)
    found, counts = Guesses(), Counter(column.name for column in columns)
    for column in columns:
        reason = "two columns have this name" if counts[column.name] > 1 else _why_neither(column)
        if reason := reason or _why_further(column, columns):
            found.left_out[column] = reason
        elif reason := _why_an_output(column, found, columns):
            found.outputs[column] = reason
        elif reason := _why_no_variable(column, found.variables):
            found.left_out[column] = reason
        else:
            found.variables.append(column)
    if not found.outputs and (numeric := [c for c in found.variables if c.is_numeric]):
        found.variables.remove(numeric[-1])
        found.outputs[numeric[-1]] = "it is the last column of numbers"
    return found


def direction_of(column: Column) -> str | None:
    """Return "minimize" or "maximize" if the last word of a column's name suggests an output.

    So "total mass" is an output, and "mass flow" is not.
    """
    return _DIRECTIONS.get(_words(column)[-1])


def limit_of(column: Column, found: Guesses) -> dict[str, float] | None:
    """Return the limits that a name such as g1 implies, beside objectives such as f1."""
    is_usual = any(_OUTPUT.fullmatch(output.name.lower()) for output in found.outputs)
    fitting = (keys for name, keys in _LIMITS.items() if re.fullmatch(name, column.name.lower()))
    return next(fitting, None) if is_usual else None


def _of_optuna(columns: list[Column]) -> Guesses:
    """Return the roles in Optuna's `trials_dataframe`, whose prefixes state them."""
    found = Guesses()
    for column in columns:
        short = replace(column, name=re.sub(r"^params_|^values_(?!\d+$)", "", column.name))
        if column.name.startswith("params_") and column.values:
            found.variables.append(short)
        elif column.name.partition("_")[0] in ("value", "values"):
            found.outputs[short] = "it is an objective in Optuna's table"
        else:
            found.left_out[column] = "it is no parameter or objective of Optuna's"
    return found


def _words(column: Column) -> list[str]:
    return re.findall(r"[^\W_]+", column.name.lower()) or [""]


def _why_neither(column: Column) -> str | None:
    """Return the reason why a column is neither a variable nor an output, if there is one."""
    is_our_error = column.name == "error" and not (column.is_numeric and column.values)
    if column.name.lower() in _BOOKKEEPING or is_our_error:
        return "it looks like bookkeeping"
    if column.is_numeric and _COUNTING & set(_words(column)) and len(column.values) > 1:
        has_counting_name = _COUNTING.issuperset(_words(column))
        if has_counting_name or np.mean(np.diff(column.values) == 1) > 0.8:
            return "it counts the rows"
    return None


def _why_further(column: Column, columns: list[Column]) -> str | None:
    """Return a reason to leave out the undeclared outputs, with which our own export ends."""
    is_further = any(other.name == ORIGIN for other in columns[: columns.index(column)])
    return "it is a further output in an export" if is_further else None


def _has_usual_name(column: Column, found: Guesses, columns: list[Column]) -> bool:
    """Return whether a column is named as programs name outputs: f1, or y1 at the table's end.

    In a table that opens with f1, those are factors, unless others are named as variables.
    """
    name, later = column.name.lower(), columns[columns.index(column) :]
    if re.fullmatch(r"y_?\d+", name):
        return all(re.fullmatch(r"(?i)y_?\d+", c.name) or _why_neither(c) for c in later)
    has_variables = any(not _OUTPUT.fullmatch(c.name.lower()) for c in found.variables)
    is_clear = name[:1] != "f" or has_variables or any(_VARIABLE.fullmatch(c.name) for c in later)
    return is_clear and bool(_OUTPUT.fullmatch(name))


def _why_an_output(column: Column, found: Guesses, columns: list[Column]) -> str | None:
    """Return the reason to take a column for an output, given the roles to its left."""
    if not column.is_numeric or _VARIABLE.fullmatch(column.name.lower()):
        return None
    if direction_of(column) or limit_of(column, found) or _has_usual_name(column, found, columns):
        return "its name sounds like a result"
    statuses = (other.cells for other in columns if other.name == STATUS)
    is_open = [status in ("pending", "cancelled", "failed") for status in next(statuses, [])]
    if any(is_open) and is_open == [isinstance(cell, Blank) for cell in column.cells]:
        return "it is empty where the status is pending or failed"
    if any(c in (Blank.NOT_RUN, Blank.FAILED) or isinstance(c, str) for c in column.cells):
        return "it has cells that say pending or failed, or give a bound"
    if found.outputs and found.variables and column.values:
        return "it stands after another output"
    return None


def _why_no_variable(column: Column, variables: list[Column]) -> str | None:
    """Return the reason why a column cannot be a variable beside these, if there is one."""
    n_rows, n_distinct = len(column.cells), len(column.distinct)
    if not column.values:
        return "it has no numbers or labels"
    if column.is_numeric and not np.isfinite(column.values).all():
        return "it has an infinite value"
    if len(column.values) < n_rows:
        return f"it has no value in {n_rows - len(column.values)} of {n_rows} rows"
    if n_distinct == 1 and n_rows > 1:
        return "it is the same in every row"
    if not column.is_numeric and (n_distinct > _MOST_OPTIONS or n_distinct == n_rows > 5):
        return "it looks like free text. If it has numbers, move their unit to the header"
    sources = (other.name for other in variables if _follows_from(column, other))
    return next((f"it follows from {name}" for name in sources), None)


def _follows_from(column: Column, other: Column) -> bool:
    """Return whether `other` determines a column, as a ligand's name does its properties."""
    if not other.is_numeric:
        n_pairs = len(set(zip(other.values, column.values)))
        return len(other.values) - _ENOUGH_REPEATS >= n_pairs == len(other.distinct)
    if not column.is_numeric or len(other.distinct) < _ENOUGH_REPEATS:
        return False
    return bool(abs(column.normalised @ other.normalised) > 1 - 1e-9)
