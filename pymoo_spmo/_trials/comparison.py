"""Compare rows with trials, allowing for the digits that a spreadsheet drops or a lab rounds off.

The first half compares one row with one trial, cell by cell. The second half compares a whole table
with the run, and refuses it if its ids may not be this run's, since they would then overwrite the
wrong evaluations.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, NoReturn

import numpy as np

from pymoo_spmo._problem.outputs import Outputs
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.values import Array, is_number, listed, rounding_doubt
from pymoo_spmo._trials.budget import codes_of
from pymoo_spmo._trials.observations import FAILED, LOADED, Evaluation, Trial
from pymoo_spmo._trials.rows import Delivery, Entrance, Id, Row
from pymoo_spmo._trials.trials import Trials

Cells = dict[str, Any]  # By name: a number, a bound, NaN for a failure, or a further output.
Held = Trial | Evaluation  # What a run holds under an id.
Pairs = dict[Row, Held]

LOST_DIGITS = 5.001e-6  # The relative error of six digits, which may be all that Excel's CSV keeps.
FAR = 0.1  # No rounding moves a setting by more than this share of its range.
_ROUND_OFF = 1e-13  # The relative error that is allowed for a workbook's 15 digits.
_FOUR_DIGITS = 5.001e-4  # Their relative error. A copy of a table may be off by this much,
_COARSEST = 0.01  # or by this share of the spread of a column.
_SAME_LEVEL = 0.1  # Within this share of a step, 40.3 is a reading of the level 40 that was asked.
_MOVED = 0.02  # A setting that differs by more than this share of its range was not just read off.
_MANY = 3  # It is suspect if this many settings change, or evaluations are replaced, at once.
_RECALIBRATED = 0.999  # One factor and offset give old and new values at least this correlation.
_RENAME = "If the column id is a numbering of your own, rename it"


@dataclass(frozen=True)
class Change:
    """A cell of a trial that gets another value."""

    name: str
    old: Any  # None if the cell was empty.
    new: Any

    def __str__(self) -> str:
        return f"{self.name} {cell_text(self.old)} -> {cell_text(self.new)}"


def cell_text(value: Any) -> str:
    """Return a cell's value as a message shows it."""
    if isinstance(value, float):
        return "failed" if math.isnan(value) else f"{value:.15g}"
    if isinstance(value, np.ndarray):
        return f"[{listed(map(cell_text, value.ravel().tolist()), most=3)}]"
    return "empty" if value is None else str(value)


def cells_of(told: Row | Held, outputs: Outputs) -> Cells:
    """Return the outputs that a row or a trial states, without the empty cells."""
    if isinstance(told, Trial):
        return told.known
    has_failed = FAILED in told.extras if isinstance(told, Row) else told.has_failed(outputs)
    if isinstance(told, Row):
        told = told.as_evaluation(0, np.empty(0), LOADED)
    cells = told.told(outputs) | told.bounds(outputs)
    return {name: cell for name, cell in cells.items() if has_failed or not is_nan(cell)}


def is_same(a: Any, b: Any) -> bool:
    """Return whether two cells are equal, or one is the other with fewer digits."""
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray) and a.dtype == b.dtype == float:
        return a.shape == b.shape and np.allclose(a, b, _ROUND_OFF, 0, equal_nan=True)
    if not (is_number(a) and is_number(b)):
        return isinstance(a, str) and isinstance(b, str) and a.split() == b.split()
    if not (math.isfinite(a) and math.isfinite(b)):
        return math.isfinite(a) == math.isfinite(b)  # One failure is like another.
    gap, size = abs(a - b), max(abs(a), abs(b))
    if gap <= _ROUND_OFF * size:
        return True
    return gap <= LOST_DIGITS * size and gap <= 0.501 * max(map(_last_digit, (a, b)))


def changed_cells(old: Cells, new: Cells, outputs: Outputs) -> list[Change]:
    """Return the cells that `new` states, and that `old` lacks or has with another value.

    A further output that no cell can hold, such as an array, never counts as changed.
    """
    return [
        Change(name, old.get(name), cell)
        for name, cell in new.items()
        if not is_same(old.get(name), cell)
        and (name in outputs.columns or old.get(name) is None or _are_alike(old[name], cell))
    ]


def replaced_outputs(old: Cells, new: Cells, outputs: Outputs) -> list[str]:
    """Return the declared outputs that both `old` and `new` state, with different values."""
    shared = (name for name in outputs.columns if name in old and name in new)
    return [name for name in shared if not is_same(old[name], new[name])]


def changed_settings(space: Space, old: Array, new: Array) -> list[int]:
    """Return the positions of the variables in which two points differ by more than digits."""
    unequal = np.flatnonzero(old != new).tolist()
    return [i for i in unequal if not (space.variables[i].is_numeric and is_same(old[i], new[i]))]


def point_for(space: Space, row: Row, trial: Held) -> Array:
    """Return the row's point if it is about this trial. A reading of a level is that level."""
    if row.codes is None:
        return trial.codes
    point = row.codes.copy()
    in_both = space.conditions.present(np.array([point, trial.codes])).all(axis=0)
    for index in np.flatnonzero(space.discrete & in_both & (point != trial.codes)):
        steps = space.variables[index].steps_between(point[index], trial.codes[index])
        if trial.origin != LOADED and steps <= _SAME_LEVEL:
            point[index] = trial.codes[index]
    return point


def gaps_to(space: Space, row: Row, trial: Held) -> Array:
    """Return the row's distance from the trial in each variable, as a share of its range.

    An ambient number of a pending point, such as the humidity, was only a forecast and is ignored.
    """
    gaps = space.gaps(trial.codes[None], point_for(space, row, trial))[0]
    return np.asarray(gaps * ~(space.observed & isinstance(trial, Trial)))


def is_rounding_of(space: Space, row: Row, trial: Held) -> bool:
    """Return whether the row has the trial's point, as a lab might round it."""
    point = point_for(space, row, trial)
    if not changed_settings(space, trial.codes, point):
        return True
    error = rounding_doubt(point)
    if isinstance(trial, Evaluation):  # Its own point may have been told rounded.
        error = np.maximum(error, rounding_doubt(trial.codes))
    is_rounded = (np.abs(point - trial.codes) <= 1.001 * error).all()
    return bool(is_rounded and gaps_to(space, row, trial).max() <= FAR)


def on_levels(space: Space, codes: Array) -> Array:
    """Return the points with each discrete variable at its nearest level."""
    return np.where(space.discrete, space.nearest(codes), codes)


def sieve(points: Array, point: Array, tolerance: Array) -> Array:
    """Return the positions of the points within a tolerance of this one in every column.

    It stops once one is left, which may therefore lie further away.
    """
    kept = np.arange(len(points))
    for column, value in enumerate(point.tolist()):
        if len(kept) > 1:
            kept = kept[~(np.abs(points[kept, column] - value) > tolerance[column])]
    return kept


class Neighbours:
    """Some trials, among which those near a row are found without comparing it with each."""

    def __init__(self, space: Space, trials: Iterable[Held]) -> None:
        self._space, self._trials = space, list(trials)
        self._points = on_levels(space, codes_of(space, self._trials))
        self._shares = space.shares(self._points)

    def of(self, row: Row) -> list[Held]:
        """Return the trials within `FAR` of a row, ambient numbers aside, nearest first."""
        space, point = self._space, on_levels(self._space, np.array([row.codes]))
        kept = sieve(self._shares, space.shares(point)[0], np.where(space.observed, np.inf, FAR))
        gaps = (space.gaps(self._points[kept], point[0]) * ~space.observed).max(axis=1)
        return [self._trials[kept[i]] for i in np.argsort(gaps, kind="stable") if gaps[i] <= FAR]


def numbers_of(told: Sequence[Row | Evaluation], outputs: Outputs) -> Array:
    """Return the settings and the measurements of each, with NaN for a cell that is no number."""
    cells = (map(cells_of(each, outputs).get, outputs.columns) for each in told)
    numbers = np.array([[cell if is_number(cell) else np.nan for cell in row] for row in cells])
    table = np.hstack([np.array([each.codes for each in told]), numbers])
    return np.where(np.isfinite(table), table, np.nan)


def lost_digits(numbers: Array, spread: Array) -> Array:
    """Return how far saving a table with fewer decimals or digits may have moved each number.

    The longest number in a column shows how many were kept: beside 12.37, 12.3 is 12.30.
    """
    size = np.abs(np.nan_to_num(numbers))
    own = rounding_doubt(size)
    first_digit = 10.0 ** np.floor(np.log10(np.where(size > 0, size, np.inf)))
    doubt = np.broadcast_to(own.min(axis=0), size.shape)
    for digits in range(8, 2, -1):
        unit = np.where(size > 0, first_digit, 0) * 10.0 ** (1 - digits)
        steps = size / np.where(size > 0, unit, 1)
        fits = (np.abs(steps - np.rint(steps)) < 1e-6).all(axis=0)
        doubt = np.maximum(doubt, fits * unit / 2)
    return np.asarray(1.001 * np.minimum(doubt, np.fmax(_FOUR_DIGITS * size, _COARSEST * spread)))


def with_numbers(row: Row, numbers: Array, outputs: Outputs) -> Row:
    """Return the row with these settings and measurements, as `numbers_of` lays them out."""
    codes, measured = np.split(numbers, [len(numbers) - len(outputs.columns)])
    cells = {name: n for name, n in zip(outputs.columns, measured.tolist()) if not math.isnan(n)}
    new = Row.of_outputs(cells_of(row, outputs) | cells, outputs, codes)
    return replace(row, codes=codes, values=new.values, extras=row.extras | new.extras)


def _last_digit(number: float) -> float:
    """Return the unit of the last digit. A spreadsheet shows 11 digits before the point."""
    unit = 10.0 ** int(Decimal(repr(float(number))).normalize().as_tuple().exponent)
    return unit if abs(number) >= 1e11 else min(unit, 1.0)


def _are_alike(a: Any, b: Any) -> bool:
    return (is_number(a) and is_number(b)) or (isinstance(a, str) and isinstance(b, str))


def is_nan(cell: Any) -> bool:
    """Return whether a cell of any type is NaN."""
    return isinstance(cell, float) and math.isnan(cell)


def refuse(delivery: Delivery, rows: list[Row], reason: str) -> NoReturn:
    """Raise the ValueError that refuses a whole delivery because of these rows."""
    lines = [f"{row.line} of sheet {row.sheet}" if row.sheet else f"{row.line}" for row in rows]
    places = [n if row.id is None else f"{n} (id {row.id})" for n, row in zip(lines, rows)]
    where = f"{delivery.source}, row{'s' * (len(rows) > 1)} {listed(places)}"
    raise ValueError(f"{where}: {reason}. Nothing was taken from it.")


def check_ids(trials: Trials, delivery: Delivery, groups: dict[Id, list[Row]]) -> None:
    """Refuse an id with two designs, or an unknown id. `groups` has the rows under each id."""
    for number, rows in groups.items():
        if lie_apart(delivery.space, rows):
            refuse(delivery, rows, f"the id {number} appears twice, with different settings")
    unknown = [n for n in groups if isinstance(n, int) and trials.get(n) is None]
    is_own_numbering = len(unknown) == len(groups) > 1
    if unknown and trials.pending and delivery.entrance is Entrance.TABLE and not is_own_numbering:
        rows = [groups[number][0] for number in unknown]
        refuse(delivery, rows, f"no trial has the id {unknown[0]}. {_RENAME}")


def check_pairs(trials: Trials, delivery: Delivery, pairs: Pairs) -> None:
    """Refuse a table whose rows do not fit the trials that `pairs` has for their ids."""
    _check_entries(trials, delivery, pairs)
    remedy = _RENAME
    if delivery.entrance is Entrance.TABLE:
        remedy += ". If the table is right, tell it with --overwrite, or overwrite=True"
    space = delivery.space
    others = Neighbours(space, (trials.pending | trials.evaluations()).values())
    if rows := [row for row in pairs if _is_misplaced(trials, space, row, pairs[row], others)]:
        reason = "the settings are nothing like those of that trial, so the ids may have slipped"
        rows.sort(key=lambda row: row.line)
        refuse(delivery, rows, f"{reason}, or be another campaign's. {remedy}")
    told = {row: trial for row, trial in pairs.items() if isinstance(trial, Evaluation)}
    replaced = _replaced_whole(trials, told)
    if rows := _with_results_of_others(trials, list(replaced)):
        reason = "the results are those of other trials, so the ids may have slipped"
        refuse(delivery, rows, f"{reason}. {remedy}")
    if len(replaced) >= max(_MANY, len(told) / 2) and not _is_recalibration(trials, replaced):
        reason = "every result would be replaced, as by another campaign's sheet"
        refuse(delivery, list(replaced), f"{reason}. {remedy}")


def _check_entries(trials: Trials, delivery: Delivery, pairs: Pairs) -> None:
    """Refuse a trial's row with an entry that the catalogue lacks, which must be a typo."""
    calculation = trials.outputs.calculation
    for row, trial in pairs.items():
        codes = trial.codes if row.codes is None else row.codes
        index, key = (calculation and calculation.unknown_property(codes)) or (0, None)
        if key is not None and codes[index] != trial.codes[index]:
            name = delivery.space.variables[index].plain(codes[index])
            reason = f"the catalogue has no {key} for {name!r}. Mend the name, or the catalogue"
            refuse(delivery, [row], reason)


def lie_apart(space: Space, rows: list[Row]) -> bool:
    """Return whether rows under one id are too far apart to be readings of one design."""
    points = np.array([row.codes for row in rows if row.codes is not None])
    return len(points) > 1 and bool(space.gaps(points, points[0]).max() > _MOVED)


def is_unlike(trials: Trials, space: Space, row: Row, evaluation: Evaluation) -> bool:
    """Return whether the row has other settings and results than the evaluation ever had."""
    versions, outputs = [evaluation, *trials.superseded.get(evaluation.id, ())], trials.outputs
    if any(is_rounding_of(space, row, version) for version in versions):
        return False
    told = cells_of(row, outputs)
    return all(replaced_outputs(cells_of(each, outputs), told, outputs) for each in versions)


def _is_misplaced(trials: Trials, space: Space, row: Row, trial: Held, others: Neighbours) -> bool:
    """Return whether a row cannot be about the trial that its id names.

    A lab may change a setting or two of a pending point, but not turn it into another point.
    """
    if isinstance(trial, Evaluation):
        return is_unlike(trials, space, row, trial)
    gaps = gaps_to(space, row, trial)
    if gaps.max() <= _MOVED or is_rounding_of(space, row, trial):
        return False
    n_far = (gaps > FAR).sum()
    if n_far >= max(space.n_free / 2, _MANY) or n_far == space.n_free > 1:
        return True
    return any(is_rounding_of(space, row, other) for other in others.of(row))


def _replaced_whole(trials: Trials, told: dict[Row, Evaluation]) -> dict[Row, tuple[Cells, Cells]]:
    """Return the old and new cells of each row whose every output is new to its evaluation."""
    outputs, found = trials.outputs, {}
    for row, evaluation in told.items():
        new = cells_of(row, outputs)
        olds = [cells_of(version, outputs) for version in trials.versions(evaluation)]
        if all(replaced_outputs(old, new, outputs) == outputs.columns for old in olds):
            found[row] = olds[0], new
    return found


def _with_results_of_others(trials: Trials, rows: list[Row]) -> list[Row]:
    """Return the rows that have another evaluation's results, if they are too many for chance."""
    held = set(map(_key, trials.evaluations().values())) if rows else set()
    copies = [row for row in rows if np.isfinite(row.values).all() and _key(row) in held]
    return copies if len(copies) >= max(2, len(rows) / 2) else []


def _key(told: Row | Evaluation) -> tuple[str, ...]:
    return tuple(f"{value:.6g}" for value in told.values.tolist())


def _is_recalibration(trials: Trials, replaced: dict[Row, tuple[Cells, Cells]]) -> bool:
    """Return whether each output changes by one factor and one offset in all the rows."""
    for name in trials.outputs.columns:
        pairs = [(old[name], new[name]) for old, new in replaced.values()]
        numbers = [pair for pair in pairs if all(is_number(v) and np.isfinite(v) for v in pair)]
        if len(numbers) < _MANY:
            continue
        old, new = np.transpose(numbers)
        if np.ptp(old) and not (np.ptp(new) and np.corrcoef(old, new)[0, 1] >= _RECALIBRATED):
            return False
    return True
