"""Refuse a table whose ids may not be this run's: they would overwrite the wrong evaluations."""

from collections.abc import Iterator
from typing import NoReturn

import numpy as np

from pymoo_spmo._rows.comparison import (
    FAR,
    Cells,
    cells_of,
    gaps_to,
    is_rounding_of,
    replaced_outputs,
)
from pymoo_spmo._rows.row import Delivery, Entrance, Id, Row
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.checks import is_number, listed
from pymoo_spmo._trials.observations import Evaluation, Trial
from pymoo_spmo._trials.trials import Trials

_MOVED = 0.02  # of a range: a setting that is further from its trial's was not just read off
_MANY = 3  # settings changed, or evaluations replaced whole, at once
_RECALIBRATED = 0.999  # the correlation of old and new values that one factor or offset gives

Pairs = dict[Row, Trial | Evaluation]


def refuse(delivery: Delivery, rows: list[Row], reason: str) -> NoReturn:
    places = [f"{row.line}" if row.id is None else f"{row.line} (id {row.id})" for row in rows]
    raise ValueError(
        f"{delivery.source}, row{'s' * (len(rows) > 1)} {listed(places)}: {reason}. "
        "Nothing was taken from it."
    )


def check_ids(trials: Trials, delivery: Delivery, groups: dict[Id, list[Row]]) -> None:
    """Given the rows under each id."""
    for number, rows in groups.items():
        if lie_apart(delivery.space, rows):
            refuse(delivery, rows, f"the id {number} appears twice, with different settings")
    unknown = [n for n in groups if isinstance(n, int) and trials.get(n) is None]
    is_own_numbering = len(unknown) == len(groups) > 1
    if unknown and trials.pending and delivery.entrance is Entrance.TABLE and not is_own_numbering:
        refuse(
            delivery,
            [groups[number][0] for number in unknown],
            f"no trial has the id {unknown[0]}. If the column id is a numbering of your own, "
            "rename it",
        )


def check_pairs(trials: Trials, delivery: Delivery, pairs: Pairs) -> None:
    """Given the trial that each row names by its id."""
    if delivery.overwrite:
        return
    _check_entries(trials, delivery, pairs)
    for rows, reason in _suspects(trials, delivery.space, pairs):
        if rows:
            remedy = "If the column id is a numbering of your own, rename it"
            if delivery.entrance is Entrance.TABLE:
                remedy += ". If the table is right, tell it with --overwrite, or overwrite=True"
            refuse(delivery, rows, f"{reason}. {remedy}")


def _check_entries(trials: Trials, delivery: Delivery, pairs: Pairs) -> None:
    """No formula can score an entry that the catalogue lacks. In a trial's row, it is a typo."""
    if (calculation := trials.outputs.calculation) is None:
        return
    for row, trial in pairs.items():
        if row.codes is None or not (unknown := calculation.unknown_property(row.codes)):
            continue
        index, key = unknown
        variable = delivery.space.variables[index]
        if row.codes[index] != trial.codes[index]:
            reason = f"the catalogue has no {key} for {variable.plain(row.codes[index])!r}"
            refuse(delivery, [row], f"{reason}. Mend the name, or the catalogue")


def lie_apart(space: Space, rows: list[Row]) -> bool:
    """Whether rows under one id are too far apart to be readings of one design."""
    points = np.array([row.codes for row in rows if row.codes is not None])
    return len(points) > 1 and bool(space.gaps(points, points[0]).max() > _MOVED)


def is_unlike(trials: Trials, space: Space, row: Row, evaluation: Evaluation) -> bool:
    """Whether the row has other settings and other results than this evaluation has ever had."""
    versions, outputs = [evaluation, *trials.superseded.get(evaluation.id, ())], trials.outputs
    if any(is_rounding_of(space, row, version) for version in versions):
        return False
    told = cells_of(row, outputs)
    return all(replaced_outputs(cells_of(each, outputs), told, outputs) for each in versions)


def _suspects(trials: Trials, space: Space, pairs: Pairs) -> Iterator[tuple[list[Row], str]]:
    told = {row: trial for row, trial in pairs.items() if isinstance(trial, Evaluation)}
    asked = {row: trial for row, trial in pairs.items() if isinstance(trial, Trial)}
    strangers = [row for row, old in told.items() if is_unlike(trials, space, row, old)]
    strangers += [row for row, trial in asked.items() if _is_elsewhere(trials, space, row, trial)]
    yield (
        sorted(strangers, key=lambda row: row.line),
        "the settings are nothing like those of that trial, so the ids may have slipped, or be "
        "another campaign's",
    )
    replaced = _replaced_whole(trials, told)
    yield (
        _with_results_of_others(trials, replaced),
        "the results are those of other trials, so the ids may have slipped",
    )
    if len(replaced) >= max(_MANY, len(told) / 2) and not _is_recalibration(trials, replaced):
        yield list(replaced), "every result would be replaced, as by another campaign's sheet"


def _is_elsewhere(trials: Trials, space: Space, row: Row, trial: Trial) -> bool:
    """A lab may change a setting or two of a pending point, but not make it another one."""
    gaps = gaps_to(space, row, trial)
    if gaps.max() <= _MOVED or is_rounding_of(space, row, trial):
        return False
    n_far = (gaps > FAR).sum()
    if n_far >= max(space.n_free / 2, _MANY) or n_far == space.n_free > 1:
        return True
    others: list[Trial | Evaluation] = [*trials.pending.values(), *trials.evaluations().values()]
    return any(is_rounding_of(space, row, other) for other in others)


def _replaced_whole(trials: Trials, told: dict[Row, Evaluation]) -> dict[Row, tuple[Cells, Cells]]:
    """The old and new cells of each row whose every output is new to its evaluation."""
    outputs, found = trials.outputs, {}
    for row, evaluation in told.items():
        new = cells_of(row, outputs)
        olds = [cells_of(version, outputs) for version in trials.versions(evaluation)]
        if all(replaced_outputs(old, new, outputs) == outputs.columns for old in olds):
            found[row] = olds[0], new
    return found


def _with_results_of_others(trials: Trials, replaced: dict[Row, tuple[Cells, Cells]]) -> list[Row]:
    """One such row may be chance."""
    if len(replaced) < 2:
        return []
    held = {_key(evaluation) for evaluation in trials.evaluations().values()}
    rows = [row for row in replaced if np.isfinite(row.values).all() and _key(row) in held]
    return rows if len(rows) >= max(2, len(replaced) / 2) else []


def _key(told: Row | Evaluation) -> tuple[str, ...]:
    return tuple(f"{value:.6g}" for value in told.values.tolist())


def _is_recalibration(trials: Trials, replaced: dict[Row, tuple[Cells, Cells]]) -> bool:
    """Whether each output changes by one factor and one offset in all the rows."""
    for name in trials.outputs.columns:
        pairs = [(old[name], new[name]) for old, new in replaced.values()]
        numbers = [pair for pair in pairs if all(is_number(v) and np.isfinite(v) for v in pair)]
        if len(numbers) < _MANY:
            continue
        old, new = np.transpose(numbers)
        if np.ptp(old) and not (np.ptp(new) and np.corrcoef(old, new)[0, 1] >= _RECALIBRATED):
            return False
    return True
