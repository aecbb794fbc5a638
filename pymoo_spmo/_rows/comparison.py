"""Compare a row with a trial, cell by cell, allowing for the digits that a spreadsheet drops."""

import math
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from pymoo_spmo._objectives.outputs import Outputs
from pymoo_spmo._rows.row import Row
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.arrays import Array, rounding_doubt
from pymoo_spmo._support.checks import is_number
from pymoo_spmo._trials.observations import FAILED, LOADED, Evaluation, Trial

Cells = dict[str, Any]  # by name: a number, a bound, NaN for a failure, or a further output

LOST_DIGITS = 5.001e-6  # relative: a CSV file saved by Excel may keep only six digits
FAR = 0.1  # of a variable's range: no rounding moves a setting further
_ROUND_OFF = 1e-13  # relative: a workbook keeps 15 digits
_SAME_LEVEL = 0.1  # of a step: 40.3 is a reading of the level 40 that was asked


@dataclass(frozen=True)
class Change:
    name: str
    old: Any  # None if the cell was empty
    new: Any

    def __str__(self) -> str:
        return f"{self.name} {cell_text(self.old)} -> {cell_text(self.new)}"


def cell_text(value: Any) -> str:
    if isinstance(value, float):
        return "failed" if math.isnan(value) else f"{value:.15g}"
    return "empty" if value is None else str(value)


def cells_of(told: Row | Trial | Evaluation, outputs: Outputs) -> Cells:
    """The outputs that it states. An empty cell is left out."""
    if isinstance(told, Trial):
        return told.known
    if isinstance(told, Row):
        has_failed = FAILED in told.extras
        told = told.as_evaluation(0, np.empty(0), LOADED)
    else:
        has_failed = told.has_failed(outputs)
    cells = told.told(outputs) | told.bounds(outputs)
    return {name: cell for name, cell in cells.items() if has_failed or not _is_nan(cell)}


def is_same(a: Any, b: Any) -> bool:
    """Whether two cells are equal, or one is the other with fewer digits."""
    if not (is_number(a) and is_number(b)):
        return isinstance(a, str) and isinstance(b, str) and a.split() == b.split()
    if not (math.isfinite(a) and math.isfinite(b)):
        return math.isfinite(a) == math.isfinite(b)  # one failure is like another
    gap, size = abs(a - b), max(abs(a), abs(b))
    if gap <= _ROUND_OFF * size:
        return True
    return gap <= LOST_DIGITS * size and gap <= 0.501 * max(map(_last_digit, (a, b)))


def changed_cells(old: Cells, new: Cells, outputs: Outputs) -> list[Change]:
    """What `new` states and `old` does not. A further output that no cell can hold is skipped."""
    return [
        Change(name, old.get(name), cell)
        for name, cell in new.items()
        if not is_same(old.get(name), cell)
        and (name in outputs.columns or old.get(name) is None or _are_alike(old[name], cell))
    ]


def replaced_outputs(old: Cells, new: Cells, outputs: Outputs) -> list[str]:
    """The declared outputs that both state, with different values."""
    shared = (name for name in outputs.columns if name in old and name in new)
    return [name for name in shared if not is_same(old[name], new[name])]


def changed_settings(space: Space, old: Array, new: Array) -> list[int]:
    """The variables in which two points differ."""
    unequal = np.flatnonzero(old != new).tolist()
    return [i for i in unequal if not (space.variables[i].is_numeric and is_same(old[i], new[i]))]


def setting_change(space: Space, index: int, old: Array, new: Array) -> Change:
    return Change(space.names[index], space.plain(old)[index], space.plain(new)[index])


def point_for(space: Space, row: Row, trial: Trial | Evaluation) -> Array:
    """The row's point, if it is about this trial. A reading of the level asked is that level."""
    if row.codes is None:
        return trial.codes
    point = row.codes.copy()
    in_both = space.conditions.present(np.array([point, trial.codes])).all(axis=0)
    for index in np.flatnonzero(space.discrete & in_both & (point != trial.codes)):
        steps = space.variables[index].steps_between(point[index], trial.codes[index])
        if trial.origin != LOADED and steps <= _SAME_LEVEL:
            point[index] = trial.codes[index]
    return point


def gaps_to(space: Space, row: Row, trial: Trial | Evaluation) -> Array:
    """(n_var,) How far the row lies from the trial, as shares of the ranges.

    A pending point's ambient number, such as the humidity, was only a forecast.
    """
    gaps = space.gaps(trial.codes[None], point_for(space, row, trial))[0]
    return np.asarray(gaps * ~(space.ambient & ~space.discrete & isinstance(trial, Trial)))


def is_rounding_of(space: Space, row: Row, trial: Trial | Evaluation) -> bool:
    """Whether the row has the trial's point, as a lab would round it."""
    point = point_for(space, row, trial)
    if not changed_settings(space, trial.codes, point):
        return True
    doubt = rounding_doubt(point)
    if isinstance(trial, Evaluation):  # it may have been told rounded itself
        doubt = np.maximum(doubt, rounding_doubt(trial.codes))
    is_rounded = (np.abs(point - trial.codes) <= 1.001 * doubt).all()
    return bool(is_rounded and gaps_to(space, row, trial).max() <= FAR)


def _last_digit(number: float) -> float:
    """The unit of its last digit. A spreadsheet shows up to 11 digits before the point."""
    unit = 10.0 ** int(Decimal(repr(float(number))).normalize().as_tuple().exponent)
    return unit if abs(number) >= 1e11 else min(unit, 1.0)


def _are_alike(a: Any, b: Any) -> bool:
    return (is_number(a) and is_number(b)) or (isinstance(a, str) and isinstance(b, str))


def _is_nan(cell: Any) -> bool:
    return isinstance(cell, float) and math.isnan(cell)
