"""The one record of a result that is handed in, before it is admitted to a run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, Self

from pymoo_spmo._objectives.outputs import Outputs
from pymoo_spmo._sheets.cells import as_bound
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.arrays import Array
from pymoo_spmo._support.checks import as_number
from pymoo_spmo._trials.bounds import split_bound
from pymoo_spmo._trials.observations import CENSORED, FAILED, Evaluation

Id = int | str | None  # a trial's, a label of the user's own, or none


class Entrance(Enum):
    """How rows came, which decides how far they are taken at their word."""

    CALL = auto()  # from a worker or from tell's arguments: meant once, and for this run
    TABLE = auto()  # told as a file, which may come again, be an old copy or be the wrong file
    INITIAL_DATA = auto()  # the same, and its ids may be those of another run


@dataclass(frozen=True, eq=False)
class Row:
    codes: Array | None  # None if it names its trial only by id
    values: Array  # F, G and H; NaN where there is no number
    extras: dict[str, Any] = field(default_factory=dict)  # as an evaluation holds them
    id: Id = None
    line: int = 0  # its number in its source, for messages
    awaited: tuple[str, ...] = ()  # the outputs whose cells are still to be filled in
    is_planned: bool = False  # whether it says that it has not been run

    @classmethod
    def of_outputs(
        cls, by_name: Mapping[str, Any], outputs: Outputs, codes: Array | None, **fields: Any
    ) -> Self:
        """From natural values. Each declared output is a number, a bound, NaN or left out.

        NaN is a failure. Names that are not declared are further outputs.
        """
        numbers, bounds = {}, {}
        for name in (name for name in outputs.columns if name in by_name):
            relation, value = split_bound(by_name[name])
            if (number := as_number(value)) is None:
                raise ValueError(f"no number for {name}, but {value!r}")
            numbers[name] = number
            if relation:
                bounds[name] = as_bound(relation, number)
        declared = {*numbers, *outputs.computed}
        further = {name: value for name, value in by_name.items() if name not in declared}
        extras: dict[str, Any] = {"outputs": numbers | further} if outputs.named else further
        if bounds:
            extras[CENSORED] = bounds
        if any(map(math.isnan, numbers.values())):
            extras[FAILED] = True
        return cls(
            codes, outputs.from_natural(numbers, codes), extras | fields.pop("extras", {}), **fields
        )

    def as_evaluation(self, number: int, codes: Array, origin: str) -> Evaluation:
        return Evaluation(number, codes, self.values, origin, self.extras)


@dataclass(frozen=True)
class Delivery:
    """Rows that are taken together or not at all."""

    rows: list[Row]
    source: str  # what to call it in a message
    space: Space  # of the codes: the run's, with any retired options that the rows have
    entrance: Entrance = Entrance.CALL
    n_left_out: int = 0  # rows without results, and those that say they are retracted
    replicate: bool = False  # whether a row that equals an earlier one is a reading of its own
    overwrite: bool = False  # whether a table is taken at its word, however doubtful
