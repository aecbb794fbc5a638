"""Lay out a run's evaluations and pending points as tables, which read back as they were."""

import json
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from pymoo_spmo._problem.outputs import Outputs
from pymoo_spmo._sheets.tables import DETAILS, ID
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.pickling import to_plain
from pymoo_spmo._trials.comparison import is_nan
from pymoo_spmo._trials.observations import (
    CENSORED,
    FAILED,
    INEXACT,
    OUTDATED,
    Evaluation,
    Observations,
    Trial,
    Unfinished,
)
from pymoo_spmo._trials.table_layout import column_names, detail_column

EXPORT_MARK = "pymoo-spmo"  # The key in a DataFrame's `attrs` that marks it as an export.
Rows = list[list[Any]]


def export_rows(observations: Observations, details: Unfinished | None) -> Rows:
    """Return the header and a row for each evaluation, as a file holds them.

    Args:
        observations: The evaluations.
        details: None for the variables and outputs alone. Otherwise these trials follow the
            evaluations, and every row has its id, status, origin, error and further outputs.
    """
    header, *rows = _table(observations, details, _for_a_file)
    rows = list(map(_with_arrays_as_text, rows))
    if observations.outputs.named and details is None:  # An empty row would read as planned.
        for row, has_failed in zip(rows, observations.failed):
            row[:] = ["failed" if has_failed and is_nan(cell) else cell for cell in row]
    return [header, *rows]


def export_frame(observations: Observations, details: Unfinished | None) -> Any:
    """Return the table of `export_rows` as a DataFrame, in which an option is the object itself."""
    import pandas as pd

    header, *rows = _table(observations, details, lambda variable, code: variable.value(code))
    names = column_names(observations.space, observations.outputs)
    choices = {name for name, v in zip(names, observations.space.variables) if not v.is_numeric}
    columns = {
        name: pd.Series([row[i] for row in rows], dtype=object if name in choices else None)
        for i, name in enumerate(header)
    }
    frame = pd.DataFrame(columns)
    frame.attrs[EXPORT_MARK] = "export"
    return frame


def suggestion_rows(space: Space, outputs: Outputs, trials: Iterable[Trial]) -> Rows:
    """Return the header and a row for each pending trial, with cells to fill in for its outputs."""
    rows: Rows = [[ID, *column_names(space, outputs)]]
    for trial in trials:
        point = space.written(trial.codes, _for_a_file)
        rows.append([trial.id, *point, *map(trial.known.get, outputs.columns)])
    return list(map(_with_arrays_as_text, rows))


def _with_arrays_as_text(row: list[Any]) -> list[Any]:
    return [_as_cell(cell) if isinstance(cell, np.ndarray | list) else cell for cell in row]


def _for_a_file(variable: Any, code: float) -> Any:
    return variable.cell(code)


def _table(observations: Observations, details: Unfinished | None, cell: Any) -> Rows:
    """Return the header and the rows of an export. `cell(variable, code)` writes a setting."""
    space, outputs = observations.space, observations.outputs
    names = column_names(space, outputs) + outputs.computed
    statuses = ["failed" if has_failed else "done" for has_failed in observations.failed]
    trials = [*zip(statuses, observations.evaluations), *(details or ())]
    rows, further = [], [_all_outputs(trial, outputs) for _, trial in trials]
    for (_, trial), told in zip(trials, further):
        point = space.written(trial.codes, cell)
        rows.append([*point, *(told.pop(name, math.nan) for name in names[len(space.names) :])])
    if details is None:
        marks = {name: each for name, each in _marks(observations).items() if name not in names}
        return [[*names, *marks], *(row + own for row, *own in zip(rows, *marks.values()))]

    number, status, origin, error = (detail_column(detail, names) for detail in DETAILS)
    header = [number, *names, status, origin, error]
    others = list(dict.fromkeys(n for told in further for n in told if n not in outputs.places))
    for row, (state, trial), told in zip(rows, trials, further):
        reason = trial.extras.get("error") if isinstance(trial, Evaluation) else None
        more = map(_as_cell, [reason, *map(told.get, others)])
        row[:] = [trial.id, *row, state, trial.origin, *more]
    return [header + [f"extra_{name}" if name in header else name for name in others], *rows]


def _marks(observations: Observations) -> dict[str, list[bool]]:
    """Return the further columns without which some row would read back as something else."""
    has_objective = np.isfinite(observations.F).any(axis=1)
    marks = {OUTDATED: observations.is_outdated, INEXACT: observations.is_inexact}
    marks |= {FAILED: observations.failed} if (observations.failed & has_objective).any() else {}
    return {name: rows.tolist() for name, rows in marks.items() if rows.any()}


def _all_outputs(trial: Trial | Evaluation, outputs: Outputs) -> dict[str, Any]:
    """Return a trial's declared, computed and further outputs by name."""
    if not isinstance(trial, Evaluation):
        return dict(trial.known)
    shown_apart = ("error", FAILED, CENSORED, *["outputs"] * outputs.named)
    extras = {str(key): value for key, value in trial.extras.items() if key not in shown_apart}
    natural = {str(name): value for name, value in trial.whole(outputs).items()}
    return extras | natural | trial.bounds(outputs)


def _as_cell(value: Any) -> Any:
    """Return a further output as a number or text. A list or a dict becomes JSON."""
    plain = value if isinstance(value, float) else to_plain(value)
    return json.dumps(plain) if isinstance(plain, list | dict) else plain
