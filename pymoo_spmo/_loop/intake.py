"""Take evaluations into a run, and tell the user what is odd about them."""

from collections.abc import Sequence

import numpy as np

from pymoo_spmo._loop.notices import Notices
from pymoo_spmo._rows.admission import Receipt, match_sheet, match_told
from pymoo_spmo._rows.row import Table
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.arrays import Array
from pymoo_spmo._trials.observations import TOLD, Evaluation, Observations, Trial
from pymoo_spmo._trials.trials import Trials

_RETYPED = 1e-3  # values that differ by less have only lost digits
_MOST_NAMED = 10  # ids or options in one message


def take_told(trials: Trials, notices: Notices, table: Table, replicate: bool) -> None:
    """Rows that are told one call at a time."""
    receipt = match_told(trials, table, replicate)
    before = _accept(trials, table, receipt)
    if before.outputs.noisy:
        for row in (row for row in receipt.repeats if table.ids[row] is None):
            point = _point_text(table.space, table.codes[row])
            notices.warn(
                f"repeat {point}",
                f"The row for {point} equals an earlier one, so it is ignored. If it is a reading "
                "of its own, tell it with replicate=True.",
            )
    if not replicate:
        _warn_of_contradictions(notices, before, receipt.new)
    told = _taken_codes(table, receipt)
    if text := outside_text(table.space, told, "told"):
        notices.warn("told outside", text)


def take_sheet(trials: Trials, notices: Notices, table: Table, is_reply: bool) -> Receipt:
    """A table that may have been given before. Rows that answer no trial cost no budget."""
    receipt = match_sheet(trials, table, is_reply)
    before = _accept(trials, table, receipt)
    _warn_of_contradictions(notices, before, receipt.new)
    codes = _taken_codes(table, receipt)
    remarks = [outside_text(table.space, codes, "told" if is_reply else "loaded")]
    if table.n_planned and not is_reply:
        remarks.append(
            f"{table.n_planned} rows are planned or retracted, and are left out. For one that was "
            "run and failed, write 'failed' as its outputs."
        )
    if receipt.corrections and not is_reply:
        remarks.append(f"The rows with id {listed_ids(receipt.corrections)} replace the journal's.")
    if text := " ".join(filter(None, remarks)):
        notices.warn(f"{table.source}: {text}", f"{table.source}: {text}")
    return receipt


def outside_text(space: Space, codes: Array, kind: str) -> str | None:
    """A sentence that counts the points which cannot be recommended, if there are any."""
    if not (n_outside := int(np.sum(~space.contains(codes)))):
        return None
    causes = {
        name: int(np.sum(column))
        for name, column in zip(space.names, (space.nearest(codes) != codes).T)
    }
    causes["the rules"] = int(np.sum(space.rules.violation(space.rule_excess(codes)) > 0))
    counted = [f"{count} by {name}" for name, count in causes.items() if count]
    retired = [label for v in space.variables for label in v.retired]
    unknown = f"; no option is {', '.join(map(repr, retired[:_MOST_NAMED]))}" if retired else ""
    return (
        f"{n_outside} of the {len(codes)} {kind} rows lie outside the bounds, steps, options or "
        f"rules ({', '.join(counted[:_MOST_NAMED])}{unknown}). They inform the model, and are "
        "never recommended."
    )


def warn_of_jam(trials: Trials, notices: Notices) -> None:
    """For an `ask` that has no new point to give."""
    told = [e.id for e in trials.evaluations().values() if e.origin == TOLD]
    if stuck := [trial for trial in trials.pending.values() if trial.id < max(told, default=-1)]:
        notices.warn(
            f"jam {stuck[0].id}",
            f"The points with id {listed_ids(stuck)} are still pending, though later results were "
            "told that matched none of them. Tell each with its id, or withdraw it with cancel.",
        )


def listed_ids(trials: Sequence[Trial | Evaluation]) -> str:
    ids = ", ".join(str(trial.id) for trial in trials[:_MOST_NAMED])
    return f"{ids} and {len(trials) - _MOST_NAMED} more" if len(trials) > _MOST_NAMED else ids


def _taken_codes(table: Table, receipt: Receipt) -> Array:
    return np.reshape([e.codes for e in receipt.evaluations], (-1, table.codes.shape[1]))


def _accept(trials: Trials, table: Table, receipt: Receipt) -> Observations:
    """Returns the observations from before."""
    trials.check_room(len(receipt.results) + len(receipt.new))
    codes = _taken_codes(table, receipt)
    trials.widen(table.space.spanning(codes))
    before = trials.observations
    trials.receive(receipt.evaluations)
    return before


def _warn_of_contradictions(notices: Notices, before: Observations, new: list[Evaluation]) -> None:
    """Without noise, a point that is told again with other values has a typo in one row."""
    outputs = before.outputs
    if outputs.noisy or not new:
        return
    is_whole = np.isfinite(before.values).all(axis=1)
    for evaluation in (e for e in new if np.isfinite(e.values).all()):
        for row in np.flatnonzero(is_whole & (before.codes == evaluation.codes).all(axis=1)):
            old, where = before.evaluations[row], _point_text(before.space, evaluation.codes)
            first, second = (
                [e.natural(outputs)[name] for name in outputs.columns] for e in (old, evaluation)
            )
            if not np.allclose(first, second, rtol=_RETYPED, atol=0):
                notices.warn(
                    f"contradiction {where}",
                    f"{where} was told as {first} (id {old.id}) and now as {second} (id "
                    f"{evaluation.id}). Both are kept, and the better may be recommended. If one "
                    "is a typo, retract it. If the problem is noisy, pass noise=True.",
                )


def _point_text(space: Space, codes: Array) -> str:
    values = (variable.plain(code) for variable, code in zip(space.variables, codes.tolist()))
    return ", ".join(f"{name} = {value}" for name, value in zip(space.names, values))
