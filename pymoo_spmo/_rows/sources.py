"""Evaluations in each of the forms that `initial_data` and `tell` take."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pymoo.core.population import Population
from pymoo.core.result import Result

from pymoo_spmo._journal.changes import AnotherProblem, check_shape
from pymoo_spmo._journal.description import describe_shape
from pymoo_spmo._journal.file import JournalFile, is_journal
from pymoo_spmo._journal.records import read_contents
from pymoo_spmo._objectives.outputs import Outputs
from pymoo_spmo._rows.from_table import read_table
from pymoo_spmo._rows.row import Table
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.checks import as_number, whole_number
from pymoo_spmo._support.limits import MAX_EVALUATIONS
from pymoo_spmo._trials.observations import Observations, Out, extras_of, out_of
from pymoo_spmo._trials.trials import Trials


def is_table(data: Any) -> bool:
    return isinstance(data, str | os.PathLike) or hasattr(data, "columns")


def read_earlier(
    data: Any, space: Space, outputs: Outputs, what: str, is_reply: bool = False
) -> Table:
    """Errors name the file, or else `what`."""
    if isinstance(data, str | os.PathLike) and is_journal(path := Path(data).expanduser()):
        return _of_journal(path, space, outputs)
    if is_table(data):
        return read_table(data, space, outputs, what, is_reply)
    if isinstance(data, Result):
        data = data.pop
    if isinstance(data, Population):
        X = [individual.X for individual in data]
        return _of_population(data, space.admitting(X, what), outputs, what)
    if not isinstance(data, tuple | list) or not 2 <= len(data) <= 4:
        raise ValueError(
            f"{what} must be (X, F), (X, F, G), (X, F, G, H), a Population, a result, "
            f"a DataFrame or the path of a table or a journal, not a {type(data).__name__}."
        )
    if hasattr(data[0], "__len__"):
        whole_number(f"The number of rows of {what}", len(data[0]), least=0, most=MAX_EVALUATIONS)
    space = space.admitting(data[0], what)
    codes = space.to_codes(data[0], what)
    space.check_steps(codes, what)
    values = outputs.join(dict(zip("FGH", data[1:])), len(codes), what)
    return Table(what, space, codes, values, [{} for _ in codes], [None] * len(codes))


def read_individuals(individuals: Any, space: Space, outputs: Outputs, what: str) -> Table:
    """As they are told, with their further keys."""
    outs = list(map(out_of, individuals))
    if any(np.size(out["F"]) == 0 for out in outs):
        raise ValueError(f"{what} holds individuals that are not evaluated.")
    codes = space.to_codes([individual.X for individual in individuals], what)
    space.check_steps(codes, what)
    values = outputs.join({key: [out[key] for out in outs] for key in "FGH"}, len(outs), what)
    return Table(what, space, codes, values, list(map(extras_of, outs)), [None] * len(outs))


def outs_by_name(told: Any, outputs: Outputs, what: str) -> list[Out]:
    """From a dict of natural outputs, or a list of those. None is a failure."""
    outs = []
    for raw in [told] if isinstance(told, Mapping) else told:
        raw = dict.fromkeys(outputs.columns) if raw is None else raw
        if not isinstance(raw, Mapping):
            raise ValueError(f"{what}: outputs must be a dict by name, or a list of those.")
        numbers = {name: as_number(raw.get(name, "")) for name in outputs.columns}
        if lacking := [name for name, number in numbers.items() if number is None]:
            raise ValueError(f"{what} has no number for {', '.join(lacking)}. None is a failure.")
        further = {name: value for name, value in raw.items() if name not in numbers}
        extras = {"outputs": numbers | further} if outputs.named else further
        outs.append(extras | outputs.split(outputs.from_natural(numbers)))
    return outs


def _of_population(population: Population, space: Space, outputs: Outputs, what: str) -> Table:
    raw = [individual.data.get("outputs") for individual in population]
    if not (outputs.named and len(raw) and all(isinstance(each, dict) for each in raw)):
        table = read_individuals(population, space, outputs, what)
        return replace(table, extras=[{} for _ in raw])
    # Their F and G may be for other directions and limits.
    codes = space.to_codes([individual.X for individual in population], what)
    values = np.array(list(map(outputs.from_natural, raw)))
    extras = [{"outputs": dict(each)} for each in raw]
    return Table(what, space, codes, values, extras, [None] * len(raw))


def _of_journal(path: Path, space: Space, outputs: Outputs) -> Table:
    """What it holds now, after its corrections and retractions."""
    events: list[Any] = []
    if contents := read_contents(JournalFile(path, read_only=True)):
        try:
            with contents.damage("The description"):
                check_shape(contents.description["problem"], describe_shape(space, outputs))
        except AnotherProblem as error:
            raise ValueError(
                f"The journal {path} does not fit this problem: {error}. Export it with "
                "pymoo_spmo.load(path).to_csv(..), and give that table the columns of this one."
            ) from None
        space, events = contents.read(space, outputs)
    trials = Trials(Observations(space, outputs))
    trials.replay(events)
    held = trials.everything()
    extras = [e.extras for e in held.evaluations]
    return Table(str(path), space, held.codes, held.values, extras, [None] * len(held))
