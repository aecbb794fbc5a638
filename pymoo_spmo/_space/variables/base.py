"""The base class of the variables. The rest of the package knows a variable only through it.

A variable converts between three forms:

    value    What the user's function gets, such as 0.25 or "steel".
    code     One float that identifies a value exactly: the number itself, or an option's position.
    inputs   What a model sees of a code: one or more numbers, from 0 to 1 within the range.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from pymoo.core.variable import Choice

from pymoo_spmo._sheets.cells import is_empty
from pymoo_spmo._support.values import Array

Record = dict[str, Any]
NumberReader = Callable[[Any], float]  # parses a cell: NaN for a blank, a ValueError for text

MISSING = "a variable's value is missing"
MOST_LISTED = 50  # values that a message or a description shows


class Property(NamedTuple):
    """What an expression gets for `variable.name`, such as the price of a catalogue's entry.

    Attributes:
        of: Maps codes to the property's numbers, or to positions in `labels` if it is text.
        labels: The distinct values of a property that is text.
    """

    of: Callable[[Array], Array]
    labels: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Variable(ABC):
    """One variable of a problem. A new point has a code from `lower` to `upper`.

    An earlier evaluation may have a code outside that range.

    A new kind is a dataclass that sets `kind`, and defines the five abstract members:
    `from_declaration`, `upper`, `describe`, `code` and `value`. Its fields are its stored record,
    so they must be numbers, text or lists. The defaults of all other members suit a variable with
    the codes 0, 1, ..., `upper`, which a model sees as one input. A kind with several inputs also
    sets `is_ordered = False`, and defines `groups`, `encode` and `decode`.

    Attributes:
        name: Its key in a design.
        log: Whether a model sees its logarithm.
        unit: The unit that is shown beside its values.
        scatter: The standard deviation of its value in manufacture.
        when: The condition under which a design has it, or None if every design does.
        per_batch: Whether all the points of one batch share its value.
        ambient: Whether its value is observed, and not chosen.
        array: The name of the array of which it is an element, or None.
    """

    kind: ClassVar[str]  # the class's name in a stored record
    dtype: ClassVar[type] = object  # the type of an X that holds only such variables
    is_discrete: ClassVar[bool] = True
    has_even_steps: ClassVar[bool] = True  # whether a discrete one's codes are equally far apart
    is_numeric: ClassVar[bool] = False  # whether codes are the values, so that rules may use them
    can_scatter: ClassVar[bool] = False  # whether a value can be made a little too large or small
    is_order: ClassVar[bool] = False  # whether a value is an order of items, which few methods take

    name: Any
    _: KW_ONLY
    log: bool = False
    unit: str | None = None
    scatter: float = 0.0
    when: str | None = None
    per_batch: bool = False
    ambient: bool = False
    array: str | None = None

    # What each kind must define

    @classmethod
    @abstractmethod
    def from_declaration(cls, name: Any, declared: Any) -> Self | None:
        """Return the variable that the user has declared, or None if that is of another kind."""

    @property
    @abstractmethod
    def upper(self) -> float:
        """The largest code that a new point may have."""

    @abstractmethod
    def describe(self) -> str:
        """Return the values that the variable takes, as text for people."""

    @abstractmethod
    def code(self, value: Any) -> float:
        """Return the code of a value, or raise a ValueError with the cause."""

    @abstractmethod
    def value(self, code: float) -> Any:
        """Return the value of a code, in its declared type."""

    # The stored record

    def record(self) -> Record:
        """Return the kind and the fields that are set, except those marked `repr=False`."""
        own = [(each, getattr(self, each.name)) for each in fields(self) if each.repr]
        kept = {each.name: value for each, value in own if value or each.default}
        return {"name": self.name, "kind": self.kind} | kept

    @classmethod
    def from_record(cls, record: Record) -> Self:
        """Return the variable of a stored record. Keys that are not its fields are ignored."""
        own = {field.name for field in fields(cls) if field.init}
        return cls(**{key: value for key, value in record.items() if key in own})

    @classmethod
    def conflict(cls, earlier: Record, record: Record) -> str | None:
        """Return why values stored under `earlier` cannot be those of `record`, or None."""
        return None

    # Values in journals, in tables and in pymoo's operators

    def plain(self, code: float) -> Any:
        """Return the value of a code as a journal holds it: a number or text."""
        return self.value(code)

    def from_plain(self, plain: Any, earlier: Record) -> Any:
        """Return the value that a journal stored while the variable had the record `earlier`."""
        if "values" in earlier and plain in earlier["options"]:
            return earlier["values"][earlier["options"].index(plain)]
        return plain

    def cell(self, code: float) -> Any:
        """Return the value of a code as a sheet holds it. A str becomes a text cell."""
        return self.plain(code)

    def read(self, cell: Any, number: NumberReader, typed: bool = False) -> Any:
        """Return the value in a table's cell, or raise a ValueError with the cause.

        Args:
            cell: The cell's contents. An unknown option is returned too, for `admitting`.
            number: Parses a cell as a number, by the table's conventions.
            typed: Whether the table tells text from numbers, as a CSV file does not. This matters
                only for options such as 1 beside "1".
        """
        if is_empty(cell):
            raise ValueError(MISSING)
        return self.value(self.code(cell))

    def readable(self, value: Any) -> Any:
        """Return a value as it is shown to people, without rounding error."""
        return value

    def to_pymoo(self) -> Any:
        """Return the pymoo variable that pymoo's operators should take this one for."""
        return Choice(options=list(map(self.value, self.at(np.arange(self.count)))))

    def pymoo_value(self, code: float) -> Any:
        """Return the value of a code as pymoo's operators hold it."""
        return self.value(code)

    def from_pymoo(self, value: Any) -> Any:
        """Undo `pymoo_value`. Any other value is returned as it is."""
        return value

    # Expressions and costs

    @property
    def absent(self) -> float:
        """The code in a design that lacks the variable. Expressions see 0, or no option."""
        return 0.0 if self.is_numeric else -1.0

    @property
    def properties(self) -> Mapping[str, Property]:
        """The properties of a value that an expression may use, by name."""
        return {}

    def used_in(self, expressions: Sequence[str]) -> Self:
        """Return the variable, prepared for the texts of these formulas, rules and conditions."""
        return self

    @property
    def costs(self) -> tuple[float, ...]:
        """The cost of an evaluation at each code, if the variable is a fidelity. Else empty."""
        return ()

    # Earlier evaluations

    def check_column(self, values: Sequence[Any]) -> None:  # noqa: B027
        """Raise a ValueError if a table's column, taken as a whole, cannot be this variable's."""

    def admitting(self, values: Iterable[Any]) -> Self:
        """Return a variable that has a code for each of these values: itself, if it has already."""
        return self

    def spanning(self, codes: Array) -> Self:
        """Return a variable by which a model can tell these codes apart: itself, if it can."""
        return self

    @property
    def retired(self) -> Sequence[str]:
        """The labels of the options that earlier evaluations have, and no new point may have."""
        return ()

    # New points. These methods take arrays of codes, or of shares from 0 to 1.

    @property
    def lower(self) -> float:
        """The least code that a new point may have."""
        return 0

    @property
    def count(self) -> float:
        """The number of values that a new point may have. It is infinite for a real variable."""
        return round(self.upper - self.lower) + 1

    def index(self, codes: Array) -> Array:
        """Return each code's position among the discrete values; a fraction between two of them."""
        return codes - self.lower

    def at(self, indices: Array) -> Array:
        """Return the codes at these positions among the discrete values."""
        return self.lower + indices + 0.0  # adding 0 clears -0.0

    def steps_between(self, first: float, second: float) -> float:
        """Return how many steps apart two codes of a discrete variable are."""
        return float(np.ptp(self.index(np.array([first, second]))))

    def stepped(self, codes: Array, strides: Array | int) -> Array:
        """Return the codes that lie so many steps further, clipped to the bounds."""
        indices = np.rint(self.index(codes)) + strides
        return self.at(np.minimum(np.maximum(indices, 0), self.count - 1))

    def nearest(self, codes: Array) -> Array:
        """Return the nearest codes that a new point may have."""
        return self.stepped(codes, 0)

    def neighbours(self, code: float) -> Array:
        """Return the codes that a local search tries next: 1, 2, 4, ... steps to either side."""
        strides = 2.0 ** np.arange(int(self.count - 1).bit_length())
        return np.unique(self.stepped(np.array(code), np.append(strides, -strides)))

    def sample(self, shares: Array) -> Array:
        """Return a code for each share. The codes are evenly spread if the shares are."""
        return self.nearest(self.at(np.floor(shares * self.count)))

    def quantile(self, shares: Array) -> Array:
        """Return a code for each share, with values that rise with the shares if they can."""
        return self.sample(shares)

    def within(self, lower: float, upper: float) -> Self:
        """Return the variable narrowed to these codes, or itself if it cannot be."""
        return self

    # What a model sees

    @property
    def is_modelled(self) -> bool:
        """False for a variable that is fixed, and was so in all earlier evaluations."""
        return self.count > 1

    @property
    def is_ordered(self) -> bool:
        """Whether a model sees one input, which rises with the value."""
        return True

    @property
    def is_plain(self) -> bool:
        """Whether the variable takes every real or whole number in its bounds, on a linear scale.

        `Space` encodes, rounds and samples all such variables at once.
        """
        return False

    @property
    def groups(self) -> tuple[int, ...]:
        """A number for each input, counted from 0. Inputs with one number share a lengthscale."""
        return (0,)

    @property
    def n_inputs(self) -> int:
        """The number of inputs that a model sees."""
        return len(self.groups)

    @property
    def span(self) -> float:
        """The length of the range, on the scale that a model sees."""
        return (self.upper - self.lower) or 1.0

    def share(self, codes: Array) -> Array:
        """Return how far along the range each code lies, on the scale that a model sees."""
        return (codes - self.lower) / self.span

    def encode(self, codes: Array) -> Array:
        """Return the model's inputs, of shape (n, n_inputs), for n codes."""
        return self.share(codes)[:, None]

    def decode(self, inputs: Array) -> Array:
        """Return a code for each row of inputs. It may lie between steps until `nearest` rounds."""
        return self.lower + inputs[:, 0] * self.span


def interpolated(x: Array, xs: Array, ys: Array) -> Array:
    """Interpolate linearly, and extrapolate past both ends at the mean slope."""
    slope = (ys[-1] - ys[0]) / (xs[-1] - xs[0]) if xs[-1] > xs[0] else 1.0
    return np.interp(x, xs, ys) + slope * (x - np.clip(x, xs[0], xs[-1]))
