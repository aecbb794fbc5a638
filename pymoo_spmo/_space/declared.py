"""Our ways to declare a variable, beside pymoo's, and their checks."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from pymoo_spmo._support.checks import finite_number, optional_text
from pymoo_spmo._support.limits import MAX_STEPS, MAX_WHOLE_STEPS
from pymoo_spmo._support.pickling import exported_from


@exported_from("pymoo_spmo")
@dataclass(frozen=True)
class Range:
    """A number from `lower` to `upper`. Equal bounds hold it fixed.

    Attributes:
        lower: The least value.
        upper: The largest value.
        step: If given, the values are `lower`, `lower + step` and so on, up to `upper`. They are
            integers if `lower` and `step` are.
        log: Whether to search it on a log scale, as suits a range of several decades.
        unit: Shown beside its values.
        scatter: Its standard deviation in manufacture, which a limit with a `chance` allows for.
    """

    lower: float
    upper: float
    _: KW_ONLY
    step: float | None = None
    log: bool = False
    unit: str | None = None
    scatter: float = 0.0

    def __post_init__(self) -> None:
        lower, upper = finite_number("lower", self.lower), finite_number("upper", self.upper)
        optional_text("unit", self.unit)
        if finite_number("scatter", self.scatter) < 0:
            raise ValueError(f"scatter must not be negative, as {self.scatter} is.")
        object.__setattr__(self, "scatter", float(self.scatter))
        if self.scatter and lower == upper:
            raise ValueError(
                "A variable that is held fixed cannot scatter: its effect is never seen."
            )
        if lower > upper:
            raise ValueError(f"The lower bound {lower} is above the upper bound {upper}.")
        if not math.isfinite(upper - lower):
            raise ValueError(f"The bounds are too far apart: [{lower}, {upper}].")
        if not isinstance(self.log, bool):
            raise ValueError(f"log must be true or false, not {self.log!r}.")
        if self.log and lower <= 0:
            raise ValueError(f"A log scale needs a positive lower bound, not {lower}.")
        if self.step is None:
            return
        if finite_number("step", self.step) <= 0:
            raise ValueError(f"step must be positive, not {self.step}.")
        if 0 < upper - lower < self.step * (1 - 1e-9):
            raise ValueError(f"step {self.step} is larger than the range [{lower}, {upper}].")
        is_whole = float(lower).is_integer() and float(self.step).is_integer()
        most = MAX_WHOLE_STEPS if is_whole else MAX_STEPS
        if (upper - lower) / self.step > most:
            raise ValueError(f"step {self.step} gives over {most:,} values. Leave it out.")


@exported_from("pymoo_spmo")
@dataclass(frozen=True)
class Levels:
    """One of a few ordered values. The search takes them as equally far apart.

    Attributes:
        values: Numbers, which are sorted, or labels from the least to the largest.
        unit: Shown beside its values.
    """

    values: Sequence[Any]
    _: KW_ONLY
    unit: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.values, Iterable) or isinstance(self.values, str | Mapping):
            raise ValueError(f"The levels must be a list, not {self.values!r}.")
        values = tuple(v.item() if isinstance(v, np.generic) else v for v in self.values)
        optional_text("unit", self.unit)
        if not values:
            raise ValueError("There must be at least one level.")
        for value in values:
            if not isinstance(value, str | bool):
                finite_number("A level that is not text", value)
        value, count = Counter(values).most_common(1)[0]
        if count > 1:
            raise ValueError(f"The level {value!r} appears twice.")
        object.__setattr__(self, "values", values)
