"""Carry out what `admit` decides, and tell the user what is odd about it."""

import numpy as np

from pymoo_spmo._loop.notices import Notices
from pymoo_spmo._rows.admission import Decision, Kind, admit
from pymoo_spmo._rows.receipt import change_text, outdated_text
from pymoo_spmo._rows.row import Delivery, Entrance
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.arrays import Array
from pymoo_spmo._support.checks import listed
from pymoo_spmo._trials.observations import REPLICATE_OF, TOLD, Evaluation
from pymoo_spmo._trials.trials import Trials

_RETYPED = 1e-3  # values that differ by less have only lost digits
_ADDED = (Kind.RESULT, Kind.NEW, Kind.REPLICATE, Kind.RESTORED)


def take(trials: Trials, notices: Notices, delivery: Delivery) -> list[Decision]:
    """All of the rows, or after an error none."""
    decisions = admit(trials, delivery)
    records = [decision.record for decision in decisions if decision.record]
    codes = np.reshape([record.codes for record in records], (-1, len(delivery.space.names)))
    trials.check_room(sum(decision.kind in _ADDED for decision in decisions))
    trials.widen(delivery.space.spanning(codes))
    held = trials.evaluations()
    trials.receive(records)

    if trials.outputs.noisy:
        _warn_of_ignored_readings(notices, delivery, decisions)
    elif not delivery.replicate:
        _warn_of_contradictions(notices, trials, held, decisions)
    if text := " ".join(filter(None, _remarks(delivery, decisions, codes))):
        is_call = delivery.entrance is Entrance.CALL
        text = text if is_call else f"{delivery.source}: {text}"
        notices.warn("told outside" if is_call else text, text)
    return decisions


def outside_text(space: Space, codes: Array, kind: str) -> str | None:
    """A sentence that counts the points which cannot be recommended, if there are any."""
    codes = np.where(space.observed, space.nearest(codes), codes)  # the models carry those over
    if not (n_outside := int(np.sum(~space.contains(codes)))):
        return None
    causes = {
        name: int(np.sum(column))
        for name, column in zip(space.names, (space.nearest(codes) != codes).T)
    }
    causes["the rules"] = int(np.sum(space.rules.violation(space.rule_excess(codes)) > 0))
    counted = [f"{count} by {name}" for name, count in causes.items() if count]
    retired = [
        label
        for variable, column in zip(space.variables, codes.T)
        for code, label in enumerate(variable.retired, start=int(variable.upper) + 1)
        if code in column
    ]
    unknown = f"; no option is {listed(map(repr, retired))}" if retired else ""
    return (
        f"{n_outside} of the {len(codes)} {kind} rows lie outside the bounds, steps, options or "
        f"rules ({listed(counted)}{unknown}). They inform the model, and are never recommended."
    )


def warn_of_jam(trials: Trials, notices: Notices) -> None:
    """For an `ask` that has no new point to give."""
    told = [e.id for e in trials.evaluations().values() if e.origin == TOLD]
    if stuck := [number for number in trials.pending if number < max(told, default=-1)]:
        notices.warn(
            f"jam {stuck[0]}",
            f"The points with id {listed(stuck)} are still pending, though later results were "
            "told that matched none of them. Tell each with its id, or withdraw it with cancel.",
        )


def _remarks(delivery: Delivery, decisions: list[Decision], codes: Array) -> list[str | None]:
    """Initial data has no receipt, so what it changes or leaves out is said here."""
    is_initial = delivery.entrance is Entrance.INITIAL_DATA
    remarks = [
        outside_text(delivery.space, codes, "loaded" if is_initial else "told"),
        outdated_text(decisions),
    ]
    if not is_initial:
        return remarks
    n_planned = sum(decision.kind in (Kind.PLANNED, Kind.PARTIAL) for decision in decisions)
    if n_left_out := delivery.n_left_out + n_planned:
        remarks.append(
            f"{n_left_out} rows are planned or retracted, and are left out. For one that was run "
            "and failed, write 'failed' as its outputs."
        )
    revised = [d for d in decisions if d.kind in (Kind.CORRECTION, Kind.RESTORED)]
    if revised:
        changes = listed(map(change_text, revised), "; ")
        remarks.append(f"These values replace the journal's: {changes}.")
    return remarks


def _warn_of_ignored_readings(
    notices: Notices, delivery: Delivery, decisions: list[Decision]
) -> None:
    """Under noise, a call that repeats an evaluation may have been meant as a further reading."""
    for row in (decision.row for decision in decisions if decision.kind is Kind.REPEAT):
        if delivery.entrance is Entrance.CALL and row.id is None:
            point = _point_text(delivery.space, np.asarray(row.codes))
            notices.warn(
                f"repeat {point}",
                f"The row for {point} equals an earlier one, so it is ignored. If it is a reading "
                "of its own, tell it with replicate=True.",
            )


def _warn_of_contradictions(
    notices: Notices, trials: Trials, held: dict[int, Evaluation], decisions: list[Decision]
) -> None:
    """Without noise, a point that is told again with other values has a typo in one row.

    `held` has the evaluations from before these decisions.
    """
    replicates = [d.record for d in decisions if d.kind is Kind.REPLICATE]
    first_at = {e.codes.tobytes(): e for e in reversed(held.values())} if replicates else {}
    for new in (each for each in replicates if isinstance(each, Evaluation)):
        old = trials.get(new.extras.get(REPLICATE_OF)) or first_at.get(new.codes.tobytes())
        if not (isinstance(old, Evaluation) and np.isfinite([old.values, new.values]).all()):
            continue
        outputs, where = trials.outputs, _point_text(trials.space, new.codes)
        first, second = ([e.told(outputs)[name] for name in outputs.columns] for e in (old, new))
        if not np.allclose(first, second, rtol=_RETYPED, atol=0):
            notices.warn(
                f"contradiction {where}",
                f"{where} was told as {first} (id {old.id}) and now as {second} (id {new.id}). "
                "Both are kept, and the better may be recommended. If one is a typo, retract it. "
                "If the problem is noisy, pass noise=True.",
            )


def _point_text(space: Space, codes: Array) -> str:
    return ", ".join(f"{v.name} = {v.plain(code)}" for v, code in space.used(codes))
