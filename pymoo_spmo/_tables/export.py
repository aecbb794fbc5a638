"""A run's evaluations and pending points as tables."""

import json
import math
from collections.abc import Iterable
from typing import Any

from pymoo_spmo._objectives.outputs import Outputs
from pymoo_spmo._sheets.write import EXPORT_MARK
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.plain import to_plain
from pymoo_spmo._tables.columns import DETAILS, ID, column_names, detail_column
from pymoo_spmo._trials.observations import (
    CENSORED,
    FAILED,
    Evaluation,
    Observations,
    Trial,
    Unfinished,
)


def export_rows(observations: Observations, details: Unfinished | None) -> list[list[Any]]:
    """The header and the rows, for a file. With `details`, those trials follow the evaluations."""
    header, rows = _table(observations, details, lambda v, code: v.cell(code))
    if observations.outputs.named and details is None:  # an empty row would read as planned
        for row, has_failed in zip(rows, observations.failed):
            row[:] = ["failed" if has_failed and _is_nan(cell) else cell for cell in row]
    return [header, *rows]


def export_frame(observations: Observations, details: Unfinished | None) -> Any:
    import pandas as pd

    header, rows = _table(observations, details, lambda v, code: v.value(code))
    names = column_names(observations.space, observations.outputs)
    choices = {name for name, v in zip(names, observations.space.variables) if not v.is_numeric}
    columns = {
        name: pd.Series([row[i] for row in rows], dtype=object if name in choices else None)
        for i, name in enumerate(header)
    }
    frame = pd.DataFrame(columns)
    frame.attrs[EXPORT_MARK] = "export"
    return frame


def suggestion_rows(space: Space, outputs: Outputs, trials: Iterable[Trial]) -> list[list[Any]]:
    """The header, and each trial's id and variables, with a cell for each output."""
    rows = [
        [
            t.id,
            *space.written(t.codes, lambda variable, code: variable.cell(code)),
            *map(t.known.get, outputs.columns),
        ]
        for t in trials
    ]
    return [[ID, *column_names(space, outputs)], *rows]


def _table(
    observations: Observations, details: Unfinished | None, cell: Any
) -> tuple[list[str], list[list[Any]]]:
    space, outputs = observations.space, observations.outputs
    names = column_names(space, outputs) + outputs.computed
    statuses = ["failed" if has_failed else "done" for has_failed in observations.failed]
    trials = [*zip(statuses, observations.evaluations), *(details or ())]
    rows, further = [], []
    for _, trial in trials:
        told = _told(trial, outputs)
        point = space.written(trial.codes, cell)
        rows.append([*point, *(told.pop(name, math.nan) for name in names[len(space.names) :])])
        further.append(told)
    if details is None:
        return names, rows

    number, status, origin, error = (detail_column(detail, names) for detail in DETAILS)
    header = [number, *names, status, origin, error]
    others = list(dict.fromkeys(name for told in further for name in told))
    for row, (state, trial), told in zip(rows, trials, further):
        reason = trial.extras.get("error") if isinstance(trial, Evaluation) else None
        more = [_as_cell(told.get(name)) for name in others]
        row[:] = [trial.id, *row, state, trial.origin, _as_cell(reason), *more]
    return header + [f"extra_{name}" if name in header else name for name in others], rows


def _told(trial: Trial | Evaluation, outputs: Outputs) -> dict[str, Any]:
    """Every output by name, the further ones too."""
    if not isinstance(trial, Evaluation):
        return dict(trial.known)
    shown_apart = ("error", FAILED, CENSORED, *["outputs"] * outputs.named)
    extras = {str(key): value for key, value in trial.extras.items() if key not in shown_apart}
    natural = {str(name): value for name, value in trial.natural(outputs).items()}
    return extras | natural | trial.bounds(outputs)


def _as_cell(value: Any) -> Any:
    plain = value if isinstance(value, float) else to_plain(value)
    return json.dumps(plain) if isinstance(plain, list | dict) else plain


def _is_nan(cell: Any) -> bool:
    return isinstance(cell, float) and math.isnan(cell)
