"""The record of a result that is handed in, before it is admitted to a run.

Workers, the arguments of `tell`, tables and initial data all give `Row`s, in one `Delivery`. This
module also makes rows from pymoo's `out` dicts and individuals, from arrays and from named outputs.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, Self

import numpy as np
from pymoo.core.population import Population

from pymoo_spmo._problem.outputs import Outputs
from pymoo_spmo._sheets.cells import as_bound, blank_in
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.values import Array, as_number, whole_number
from pymoo_spmo._trials.observations import (
    CENSORED,
    FAILED,
    INEXACT,
    OUTDATED,
    Evaluation,
    Out,
    extras_of,
    out_of,
    split_bound,
)
from pymoo_spmo.constants import MAX_EVALUATIONS

Id = int | str | None  # A trial's id, a label of the user's own, or neither.

MARKS = frozenset([INEXACT, OUTDATED])  # A row with one of these extras only informs the models.
ARGUMENTS_OF_TELL = "What tell was given"  # What a message calls the arguments of `tell`.


class Entrance(Enum):
    """The way in which rows came, which decides how far they are taken at their word."""

    CALL = auto()  # From a worker or the arguments of `tell`. They are meant once, for this run.
    TABLE = auto()  # A told table, which may come again, be an old copy or be the wrong file.
    INITIAL_DATA = auto()  # Like a table, except that its ids may be those of another run.


@dataclass(frozen=True, eq=False)
class Row:
    """One result, as its source states it."""

    codes: Array | None  # The point, or None if the row names its trial only by id.
    values: Array  # F, G and H, with NaN where there is no number.
    extras: dict[str, Any] = field(default_factory=dict)  # Further keys, as in an `Evaluation`.
    id: Id = None
    line: int = 0  # The row's number in its source, for messages.
    sheet: str | None = None  # The name of its sheet, if the source has several.
    awaited: tuple[str, ...] = ()  # The outputs whose cells are still to be filled in.
    is_planned: bool = False  # Whether the row says that it has not been run yet.

    @classmethod
    def of_outputs(
        cls, by_name: Mapping[str, Any], outputs: Outputs, codes: Array | None, **fields: Any
    ) -> Self:
        """Make a row from outputs in their natural units and signs.

        Args:
            by_name: Each declared output is a number, an array, a bound, NaN for a failure, or left
                out. Any other name is a further output.
            outputs: The problem's outputs.
            codes: The point, if the row has one.
            **fields: The row's other fields.
        """
        numbers, bounds = {}, {}
        for name in (name for name in outputs.columns if name in by_name):
            relation, value = split_bound(by_name[name])
            if (number := outputs.reading(name, value)) is None:
                raise ValueError(f"no number for {name}, but {value!r}")
            numbers[name] = number
            if relation:
                bounds[name] = as_bound(relation, number)
        declared = {*numbers, *outputs.computed}
        further = {name: value for name, value in by_name.items() if name not in declared}
        extras: dict[str, Any] = {"outputs": numbers | further} if outputs.named else further
        if bounds:
            extras[CENSORED] = bounds
        if any(np.isnan(number).all() for number in numbers.values()):
            extras[FAILED] = True
        extras |= fields.pop("extras", {})
        return cls(codes, outputs.from_natural(numbers, codes), extras, **fields)

    def as_evaluation(self, number: int, codes: Array, origin: str) -> Evaluation:
        """Return the row as the evaluation of this id, point and origin."""
        return Evaluation(number, codes, self.values, origin, self.extras)


@dataclass(frozen=True)
class Delivery:
    """Rows that are taken together or not at all."""

    rows: list[Row]
    source: str  # What a message calls the rows.
    space: Space  # The run's space, with any options that only these rows have.
    entrance: Entrance = Entrance.CALL
    n_left_out: int = 0  # The source's other rows, which have no results or are retracted.
    replicate: bool = False  # Whether a row that equals an earlier one is a reading of its own.
    overwrite: bool = False  # Whether a table is taken at its word, however suspect it looks.


def of_arrays(data: Sequence[Any], space: Space, outputs: Outputs, what: str) -> Delivery:
    """Return the initial data that is given as (X, F), (X, F, G) or (X, F, G, H)."""
    if hasattr(data[0], "__len__"):
        whole_number(f"The number of rows of {what}", len(data[0]), least=0, most=MAX_EVALUATIONS)
    space = space.admitting(data[0], what)
    rows = _array_rows(data[0], dict(zip("FGH", data[1:])), space, outputs, what)
    _mark_altered(rows, data[0], space)
    return Delivery(rows, what, space, Entrance.INITIAL_DATA)


def of_population(population: Population, space: Space, outputs: Outputs, what: str) -> Delivery:
    """Return the initial data that is given as another run's individuals.

    Their named outputs count where they have them, as F and G may be for other limits and signs.
    """
    X = [individual.X for individual in population]
    space = space.admitting(X, what)
    raw = [individual.data.get("outputs") for individual in population]
    if outputs.named and all(isinstance(each, dict) for each in raw):
        pairs = zip(space.to_codes(X, what), raw)
        rows = [Row(x, outputs.from_natural(told, x), {"outputs": dict(told)}) for x, told in pairs]
    else:
        rows = [Row(r.codes, r.values) for r in individual_rows(population, space, outputs, what)]
    for row, individual in zip(rows, population):
        row.extras.update({k: v for k in (FAILED, CENSORED) if (v := individual.data.get(k))})
        row.extras.update({mark: True for mark in MARKS if individual.data.get(mark) is True})
    _mark_altered(rows, X, space)
    return Delivery(rows, what, space, Entrance.INITIAL_DATA)


def surplus_of(space: Space, x: Any, codes: Array) -> list[Any]:
    """Return the names of the variables that have a value in x, though its design lacks them."""
    if not space.has_conditions:
        return []
    values = map(space.by_element(x).get, space.names) if isinstance(x, Mapping) else x
    return [
        variable.name
        for variable, value, exists in zip(space.variables, values, space.conditions.present(codes))
        if not (exists or as_number(value) == 0 or blank_in(str(value)))
    ]


def _mark_altered(rows: list[Row], X: Any, space: Space) -> None:
    """Mark as inexact each row whose point in X has a variable that its design cannot have."""
    points = X.to_dict("records") if hasattr(X, "columns") else X
    for row, x in zip(rows, points if len(points) == len(rows) else [points]):
        if surplus_of(space, x, np.asarray(row.codes)):
            row.extras[INEXACT] = True


def individual_rows(individuals: Any, space: Space, outputs: Outputs, what: str) -> list[Row]:
    """Return a row for each evaluated individual, with its further keys."""
    outs = list(map(out_of, individuals))
    if any(np.size(out["F"]) == 0 for out in outs):
        raise ValueError(f"{what} holds individuals that are not evaluated.")
    parts = {key: [out[key] for out in outs] for key in "FGH"}
    rows = _array_rows([individual.X for individual in individuals], parts, space, outputs, what)
    return [Row(row.codes, row.values, extras_of(out)) for row, out in zip(rows, outs)]


def _array_rows(X: Any, parts: Out, space: Space, outputs: Outputs, what: str) -> list[Row]:
    """Return a numbered row for each point of X, given the arrays F, G and H by name."""
    codes = space.to_codes(X, what)
    space.check_steps(codes, what)
    values = outputs.join(parts, len(codes), what)
    return [Row(*pair, line=line) for line, pair in enumerate(zip(codes, values), start=1)]


def named_rows(told: Any, outputs: Outputs, what: str) -> list[Row]:
    """Return the rows for a dict of natural outputs, or a list of those. None is a failure."""
    rows = []
    for raw in [told] if isinstance(told, Mapping) else told:
        raw = dict.fromkeys(outputs.columns) if raw is None else raw
        if not isinstance(raw, Mapping):
            raise ValueError(f"{what}: outputs must be a dict by name, or a list of those.")
        if lacking := [name for name in outputs.columns if name not in raw]:
            raise ValueError(f"{what} has no number for {', '.join(lacking)}. None is a failure.")
        try:
            rows.append(Row.of_outputs(raw, outputs, None))
        except ValueError as error:
            raise ValueError(f"{what} has {error}. None is a failure.") from None
    return rows
