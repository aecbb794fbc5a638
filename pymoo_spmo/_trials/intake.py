"""Read results in each form that `initial_data` and `tell` accept, and take them into a run.

Taking them carries out what `admit` decides, and warns the user of anything odd about them.
"""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pymoo.core.population import Population
from pymoo.core.result import Result

from pymoo_spmo._problem.outputs import Outputs
from pymoo_spmo._problem.spec import describe_shape
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.values import Array, listed
from pymoo_spmo._trials.admission import Decision, Kind, admit, outdated_text
from pymoo_spmo._trials.budget import codes_of
from pymoo_spmo._trials.comparison import refuse
from pymoo_spmo._trials.journal import read_contents
from pymoo_spmo._trials.journal_file import JournalFile, is_journal
from pymoo_spmo._trials.observations import FAILED, REPLICATE_OF, TOLD, Observations
from pymoo_spmo._trials.resume import AnotherProblem, Changes, check_shape, replayed
from pymoo_spmo._trials.rows import Delivery, Entrance, Row, of_arrays, of_population
from pymoo_spmo._trials.table_layout import find_tables
from pymoo_spmo._trials.table_rows import TableReader
from pymoo_spmo._trials.trials import Trials
from pymoo_spmo.errors import Notices

_MOST_CHANGES = 12  # One message lists this many changes of settings.
_ADDED = (Kind.RESULT, Kind.NEW, Kind.REPLICATE, Kind.RESTORED)


def take(trials: Trials, notices: Notices, delivery: Delivery) -> list[Decision]:
    """Add a delivery to the trials, and return the decisions. After an error none is added."""
    decisions = admit(trials, delivery)
    records = [decision.record for decision in decisions if decision.record]
    codes = codes_of(delivery.space, records)
    trials.check_room(sum(decision.kind in _ADDED for decision in decisions))
    trials.widen(delivery.space.spanning(codes))
    trials.receive(records)

    is_call = delivery.entrance is Entrance.CALL
    remarks = _remarks(delivery, decisions, codes)
    is_copy = {(each.kind, each.row.id) for each in decisions} == {(Kind.REPEAT, None)}
    if is_copy and trials.outputs.noisy and delivery.entrance is Entrance.TABLE:
        remarks.append("It is known already. To count equal readings, label each in a column id.")
    if text := " ".join(filter(None, remarks)):
        text = text if is_call else f"{delivery.source}: {text}"
        notices.warn("told outside" if is_call else text, text)
    return decisions


def _outside_text(space: Space, codes: Array, kind: str) -> str | None:
    """Return a sentence that counts the points which cannot be recommended, if there are any."""
    codes = np.where(space.observed, space.nearest(codes), codes)  # Ambient ones may differ.
    if not (n_outside := int(np.sum(~space.contains(codes)))):
        return None
    causes = dict(zip(space.names, np.sum(space.nearest(codes) != codes, axis=0)))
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
    """Warn of points that stay pending while later results arrive, when `ask` has no new one."""
    told = [e.id for e in trials.evaluations().values() if e.origin == TOLD]
    if stuck := [number for number in trials.pending if number < max(told, default=-1)]:
        notices.warn(
            f"jam {stuck[0]}",
            f"The points with id {listed(stuck)} are still pending, though later results were "
            "told that matched none of them. Tell each with its id, or withdraw it with cancel.",
        )


def _remarks(delivery: Delivery, decisions: list[Decision], codes: Array) -> list[str | None]:
    """Return the sentences of a delivery's warning. Initial data has no receipt, and gets more."""
    is_initial = delivery.entrance is Entrance.INITIAL_DATA
    outside = _outside_text(delivery.space, codes, "loaded" if is_initial else "told")
    remarks = [outside, outdated_text(decisions)]
    if not is_initial:
        return remarks
    n_planned = sum(decision.kind in (Kind.PLANNED, Kind.PARTIAL) for decision in decisions)
    if n_left_out := delivery.n_left_out + n_planned:
        remarks.append(
            f"{n_left_out} rows are planned or retracted, and are left out. For one that was run "
            "and failed, write 'failed' as its outputs."
        )
    if revised := [d for d in decisions if d.kind in (Kind.CORRECTION, Kind.RESTORED)]:
        remarks.append(f"These values replace the journal's: {listed(revised, '; ')}.")
    return remarks


def is_table(data: Any) -> bool:
    """Return whether the data is a DataFrame or a path, which `read_table` takes."""
    return isinstance(data, str | os.PathLike) or hasattr(data, "columns")


def read_table(
    data: Any, space: Space, outputs: Outputs, what: str, entrance: Entrance
) -> Delivery:
    """Return the results in a table's file, a journal, or a DataFrame that errors call `what`."""
    source = data if hasattr(data, "columns") else Path(data).expanduser()
    if isinstance(source, Path) and is_journal(source):
        return _of_journal(source, space, outputs, entrance)
    readers, parts = [], []
    for table in find_tables(source, space, outputs) if isinstance(source, Path) else [source]:
        readers.append(reader := TableReader(table, space, outputs, what))
        parts.append(reader.results(entrance))
        space = parts[-1].space
    if not any(reader.lines for reader in readers):
        where = f"{readers[0].table.source}, row {readers[0].table.top}"
        raise ValueError(f"{where}: there is a header, and no rows of data under it.")
    return parts[0] if len(parts) == 1 else _of_sheets(readers, parts, str(source))


def _of_sheets(readers: list[TableReader], parts: list[Delivery], source: str) -> Delivery:
    """Return the rows of a workbook's sheets as one delivery.

    A trial whose outputs are spread over sheets is refused, as it would become several readings.
    """
    whole = replace(parts[-1], rows=[], source=source, n_left_out=sum(p.n_left_out for p in parts))
    seen: dict[Any, tuple[Row, set[str]]] = {}
    for reader, part in zip(readers, parts):
        names = {reader.columns.names[column] for column in reader.columns.outputs}
        for row in (replace(row, sheet=reader.table.sheet) for row in part.rows):
            key = np.asarray(row.codes).tobytes() if row.id is None else row.id
            first, its_names = seen.setdefault(key, (row, names))
            if names != its_names:
                refuse(whole, [first, row], "one trial has other outputs on each sheet. Join them")
            whole.rows.append(row)
    return whole


def read_initial_data(sources: dict[str, Any], space: Space, outputs: Outputs) -> Delivery:
    """Return the rows of all the sources, which are keyed by the name of their option."""
    parts = []
    for what, data in sources.items():
        if data is not None:
            parts.append(_of_any(data, space, outputs, what))
            space = parts[-1].space
    rows = [row for part in parts for row in part.rows]
    source = " and ".join(part.source for part in parts)
    n_left_out = sum(part.n_left_out for part in parts)
    return Delivery(rows, source, space, Entrance.INITIAL_DATA, n_left_out)


def _of_any(data: Any, space: Space, outputs: Outputs, what: str) -> Delivery:
    """Return the rows of one source of initial data, in whichever form it comes."""
    if is_table(data):
        return read_table(data, space, outputs, what, Entrance.INITIAL_DATA)
    if isinstance(data, Result | Population):
        return of_population(getattr(data, "pop", data), space, outputs, what)
    if isinstance(data, tuple | list) and 2 <= len(data) <= 4:
        return of_arrays(data, space, outputs, what)
    raise ValueError(
        f"{what} must be (X, F), (X, F, G), (X, F, G, H), a Population, a result, "
        f"a DataFrame or the path of a table or a journal, not a {type(data).__name__}."
    )


def _of_journal(path: Path, space: Space, outputs: Outputs, entrance: Entrance) -> Delivery:
    """Return the evaluations that a journal holds after its corrections and retractions."""
    if contents := read_contents(JournalFile(path, read_only=True)):
        try:
            with contents.damage("The description"):
                check_shape(contents.description["problem"], describe_shape(space, outputs))
        except AnotherProblem as error:
            raise ValueError(
                f"The journal {path} does not fit this problem: {error}. Export it with "
                "pymoo_spmo.load(path).to_csv(..), and give that table the columns of this one."
            ) from None
    trials = replayed(contents, space, outputs)
    rows = []
    for line, held in enumerate(trials.everything().evaluations, start=1):
        extras = {key: value for key, value in held.extras.items() if key != REPLICATE_OF}
        extras |= {FAILED: True} if held.has_failed(outputs) else {}
        rows.append(Row(held.codes, held.values, extras, line=line))
    return Delivery(rows, str(path), trials.space, entrance)


def follow_changes(trials: Trials, notices: Notices, changes: Changes, path: object) -> None:
    """Bring a resumed run into line with a changed problem, and warn of what has changed.

    The searches restart, and pending points that the problem no longer allows are cancelled.
    """
    observations, said = trials.everything(), [*changes.of_terms, *changes.of_code]
    if not said:
        return
    space, remarks = observations.space, []
    if changes.of_terms:
        trials.restart()
        barred = [n for n, t in trials.pending.items() if not space.contains(t.codes[None])[0]]
        trials.cancel(*barred)
        remarks = [_outside_text(space, observations.codes, "earlier"), _lacking_text(observations)]
        if barred:
            remarks.append(f"The pending points with id {listed(barred)} are cancelled.")
            remarks.append("Their results can still be told.")
    text = (
        f"The journal {path} was written for other settings: {listed(said, '; ', _MOST_CHANGES)}. "
        f"The run goes on with the new ones, and with its {len(observations)} evaluations."
    )
    notices.warn("changed", " ".join(filter(None, [text, *remarks])))


def _lacking_text(observations: Observations) -> str | None:
    """Return a sentence that counts the evaluations which lack an output, if there are any."""
    outputs = observations.outputs
    rows = [evaluation.told(outputs) for evaluation in observations.evaluations]
    lacking = [name for name in outputs.columns if any(name not in row for row in rows)]
    count = sum(not row.keys() >= set(lacking) for row in rows)
    text = f"{count} of them lack {' or '.join(lacking)}"
    return f"{text}, and are not recommended until that is told." if count else None
