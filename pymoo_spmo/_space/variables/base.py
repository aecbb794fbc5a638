"""What every kind of variable can do. The rest of the package knows no more of a variable.

value: what the user's function gets, such as 0.25 or "steel".
code: one float that holds a value exactly: the number itself, or an option's position.
inputs: what a model sees of a code: one or more numbers, from 0 to 1 within the variable's range.
"""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from pymoo_spmo._support.arrays import Array

Record = dict[str, Any]
NumberReader = Callable[[Any], float]  # of a table's cells: NaN for a blank, else a ValueError

MARKS = ("log", "unit", "scatter")  # what a `Range` and its variable have alike
_ROLES = ("when", "per_batch", "ambient")  # what a variable of any kind may have
MISSING = "a variable's value is missing"
MOST_LISTED = 50  # values in a text for people


class Property(NamedTuple):
    """What an expression gets for `variable.name`."""

    of: Callable[[Array], Array]  # from codes to numbers, or else to places among the labels
    labels: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Variable(ABC):
    """A new point has a code from `lower` to `upper`. An earlier one may lie outside.

    The defaults are those of a discrete variable whose codes are whole numbers, and which a model
    sees as one input.
    """

    kind: ClassVar[str]  # its name in records
    dtype: ClassVar[type] = object  # of an array that holds only such variables
    is_discrete: ClassVar[bool] = True
    has_even_steps: ClassVar[bool] = True  # whether a discrete one's codes are equally far apart
    is_numeric: ClassVar[bool] = False  # whether codes are the values, so that rules may use them
    can_scatter: ClassVar[bool] = False  # whether a value can be made a little too large or small
    is_order: ClassVar[bool] = False  # whether a value is an order of items, which few methods take

    name: Any
    lower: float
    upper: float
    _: KW_ONLY
    log: bool = False  # whether a model sees the logarithm
    unit: str | None = None
    scatter: float = 0.0  # the standard deviation of its value in manufacture
    when: str | None = None  # the condition under which it exists
    per_batch: bool = False  # whether all the points of one ask share its value
    ambient: bool = False  # whether it is observed, and not chosen

    # Declarations and records

    @classmethod
    @abstractmethod
    def from_declaration(cls, name: Any, declared: Any) -> Self | None:
        """From what the user wrote, such as a `Range`. None if that is of another kind."""

    @abstractmethod
    def record(self) -> Record:
        """For a journal, as docs/formats.md defines it."""

    @classmethod
    @abstractmethod
    def declaration(cls, record: Record) -> Any:
        """What the user would write for the variable of this record."""

    @classmethod
    def wrote(cls, record: Record) -> bool:
        return bool(record["kind"] == cls.kind)

    @classmethod
    def conflict(cls, earlier: Record, record: Record) -> str | None:
        """Why the variable of this record cannot take the values of a journal's, if it cannot."""
        return None

    def _record(self, **own: Any) -> Record:
        marks = {key: getattr(self, key) for key in (*MARKS, *_ROLES) if getattr(self, key)}
        return {"name": str(self.name), "kind": self.kind} | own | marks

    def to_pickle(self) -> Record:
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return fields | {"kind": self.kind}

    @classmethod
    def from_pickle(cls, record: Record) -> Self:
        """The pickles of release 0.2.0 have the fields of all kinds in each variable."""
        own = {field.name for field in dataclasses.fields(cls)}
        return cls(**{key: value for key, value in record.items() if key in own})

    def to_pymoo(self) -> Any:
        """What pymoo's operators should take it for."""
        return self.declaration(self.record())

    def pymoo_value(self, code: float) -> Any:
        """The value as those operators hold it."""
        return self.value(code)

    def from_pymoo(self, value: Any) -> Any:
        """Undo `pymoo_value`. Any other value stays as it is."""
        return value

    @abstractmethod
    def describe(self) -> str:
        """The values that it takes, for people."""

    # Values

    @abstractmethod
    def code(self, value: Any) -> float:
        """The code of a value, or a ValueError with the cause."""

    @abstractmethod
    def value(self, code: float) -> Any:
        """The value in its declared type."""

    def plain(self, code: float) -> Any:
        """The value as a journal holds it: a number or text."""
        return self.value(code)

    def from_plain(self, plain: Any, earlier: Record) -> Any:
        """Undo `plain`, which was written while the variable had the record `earlier`."""
        if "values" in earlier and plain in earlier["options"]:
            return earlier["values"][earlier["options"].index(plain)]
        return plain

    def cell(self, code: float) -> Any:
        """The value as a sheet holds it. A str is to be a text cell."""
        return self.plain(code)

    @abstractmethod
    def read(self, cell: Any, number: NumberReader, typed: bool = False) -> Any:
        """The value in a table's cell, or a ValueError with the cause.

        An unknown option is returned too, for `admitting`. `typed` says that the table tells text
        from numbers, as a CSV file does not. It matters only for options such as 1 beside "1".
        """

    def readable(self, value: Any) -> Any:
        """The value without rounding error, for people."""
        return value

    @property
    def absent(self) -> float:
        """Its code while it does not exist. To an expression, that is 0 or none of the options."""
        return 0.0 if self.is_numeric else -1.0

    @property
    def costs(self) -> tuple[float, ...]:
        """By code, if it says how exactly a design is evaluated. `upper` is then the real thing."""
        return ()

    @property
    def properties(self) -> Mapping[str, Property]:
        """What else an expression may know of a value."""
        return {}

    def used_in(self, expressions: Sequence[str]) -> Self:
        """The variable as these formulas, rules and conditions need it."""
        return self

    # Earlier evaluations

    def check_column(self, values: Sequence[Any]) -> None:  # noqa: B027
        """Raise a ValueError if these values, taken together, must be those of something else."""

    def admitting(self, values: Iterable[Any]) -> Self:
        """A variable that has a code for each of these values; itself, if it has already."""
        return self

    def spanning(self, codes: Array) -> Self:
        """A variable that a model can tell these codes apart by; itself, if it can already."""
        return self

    @property
    def retired(self) -> tuple[str, ...]:
        """The labels of the options that only earlier evaluations have."""
        return ()

    # New points. These methods take arrays of codes, or of shares from 0 to 1.

    @property
    def count(self) -> float:
        """How many values a new point may have."""
        return round(self.upper - self.lower) + 1

    def index(self, codes: Array) -> Array:
        """Positions among a discrete variable's values; fractional between two of them."""
        return codes - self.lower

    def at(self, indices: Array) -> Array:
        """Undo `index`."""
        return self.lower + indices + 0.0  # adding 0 clears -0.0

    def steps_between(self, first: float, second: float) -> float:
        return float(np.ptp(self.index(np.array([first, second]))))

    def stepped(self, codes: Array, strides: Array | int) -> Array:
        """The codes after so many steps, within the bounds."""
        indices = np.rint(self.index(codes)) + strides
        return self.at(np.minimum(np.maximum(indices, 0), self.count - 1))

    def nearest(self, codes: Array) -> Array:
        """The nearest codes that a new point may have."""
        return self.stepped(codes, 0)

    def neighbours(self, code: float) -> Array:
        """The codes that a hill climb tries next: 1, 2, 4, ... steps to either side."""
        strides = 2.0 ** np.arange(int(self.count - 1).bit_length())
        return np.unique(self.stepped(np.array(code), np.append(strides, -strides)))

    def sample(self, shares: Array) -> Array:
        """Codes that are evenly spread if the shares are."""
        return self.nearest(self.at(np.floor(shares * self.count)))

    def quantile(self, shares: Array) -> Array:
        """As `sample`, and rising with the shares if the values have an order."""
        return self.sample(shares)

    def within(self, lower: float, upper: float) -> Self:
        """A variable that leaves out what lies beyond these codes, if it gains by that."""
        return self

    # What a model sees

    @property
    def is_modelled(self) -> bool:
        """False for a variable that is fixed, and was so in all earlier evaluations."""
        return self.count > 1

    @property
    def is_ordered(self) -> bool:
        """Whether it has one input, which rises with the value."""
        return True

    @property
    def is_plain(self) -> bool:
        """Whether it takes every real or whole number in its bounds, on a linear scale.

        `Space` encodes, rounds and samples all such variables at once.
        """
        return False

    @property
    def n_inputs(self) -> int:
        return 1

    @property
    def groups(self) -> tuple[int, ...]:
        """For each input a number, counted from 0. Those with the same one share a lengthscale."""
        return tuple(range(self.n_inputs))

    @property
    def span(self) -> float:
        """The length of its range, on the scale that a model sees."""
        return (self.upper - self.lower) or 1.0

    def share(self, codes: Array) -> Array:
        """How far along the range each code lies, on the scale that a model sees."""
        return (codes - self.lower) / self.span

    def encode(self, codes: Array) -> Array:
        """(n,) -> (n, n_inputs)"""
        return self.share(codes)[:, None]

    @abstractmethod
    def decode(self, inputs: Array) -> Array:
        """(n, n_inputs) -> (n,). A number may lie between two steps, until `nearest` rounds it."""


def interpolated(x: Array, xs: Array, ys: Array) -> Array:
    """Linearly, and past both ends at the mean slope."""
    slope = (ys[-1] - ys[0]) / (xs[-1] - xs[0]) if xs[-1] > xs[0] else 1.0
    return np.interp(x, xs, ys) + slope * (x - np.clip(x, xs[0], xs[-1]))
