"""Rows from each of the forms that `initial_data` and `tell` take."""

import os
from pathlib import Path
from typing import Any

from pymoo.core.population import Population
from pymoo.core.result import Result

from pymoo_spmo._journal.changes import AnotherProblem, check_shape
from pymoo_spmo._journal.description import describe_shape
from pymoo_spmo._journal.file import JournalFile, is_journal
from pymoo_spmo._journal.records import read_contents
from pymoo_spmo._objectives.outputs import Outputs
from pymoo_spmo._rows.from_python import of_arrays, of_population
from pymoo_spmo._rows.from_table import TableReader
from pymoo_spmo._rows.row import Delivery, Entrance, Row
from pymoo_spmo._space.space import Space
from pymoo_spmo._tables.columns import Wanted
from pymoo_spmo._tables.layout import file_grid, frame_grid
from pymoo_spmo._trials.observations import FAILED, REPLICATE_OF, Observations
from pymoo_spmo._trials.trials import Trials


def is_table(data: Any) -> bool:
    return isinstance(data, str | os.PathLike) or hasattr(data, "columns")


def read_table(
    data: Any, space: Space, outputs: Outputs, what: str, entrance: Entrance
) -> Delivery:
    """From a DataFrame, or the path of a table or a journal. Errors name the file, or `what`."""
    if hasattr(data, "columns"):
        grid = frame_grid(data, Wanted(space, outputs), what)
    elif is_journal(path := Path(data).expanduser()):
        return _of_journal(path, space, outputs, entrance)
    else:
        grid = file_grid(path, Wanted(space, outputs))
    if not grid.lines:
        raise ValueError(
            f"{grid.source}, row {grid.top}: there is a header, and no rows of data under it."
        )
    return TableReader(grid, space, outputs).results(entrance)


def read_initial_data(sources: dict[str, Any], space: Space, outputs: Outputs) -> Delivery:
    """All the rows of the sources, which are given by the name of their option."""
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
    rows = []
    for line, held in enumerate(trials.everything().evaluations, start=1):
        extras = {key: value for key, value in held.extras.items() if key != REPLICATE_OF}
        extras |= {FAILED: True} if held.has_failed(outputs) else {}
        rows.append(Row(held.codes, held.values, extras, line=line))
    return Delivery(rows, str(path), space, entrance)
