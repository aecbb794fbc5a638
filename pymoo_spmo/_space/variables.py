"""One variable: the values that it takes, and the scale on which a model sees them.

code: a float that holds a value exactly: the number itself, or the index of an option.
index: a value's position among those of a discrete variable; fractional between two of them.
place: its position on the fitting scale: its logarithm, its rank, or else its code.
"""

import contextlib
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from typing import Any, Self

import numpy as np

from pymoo_spmo._support.arrays import Array

_MANY_NUMBERS = 5  # so many numeric options of a Choice are a scale, and not labels
_ON_GRID = 1e-9  # of a step or a range: a smaller difference is rounding


@dataclass(frozen=True)
class Variable:
    """Options past `upper` are retired: earlier evaluations have them, and no new one will."""

    name: Any
    kind: str  # "real", "integer", "binary", "choice", or "grid" for steps and numeric levels
    lower: float
    upper: float
    options: tuple[Any, ...] = ()
    labels: tuple[str, ...] = ()  # the options as distinct text, for files
    step: float = 1
    levels: tuple[float, ...] = ()  # ascending, in place of steps
    log: bool = False
    ordered: bool = False  # whether the options were declared in order
    unit: str | None = None
    earlier_span: float = 0.0  # of a fixed variable: how far earlier evaluations varied it

    @cached_property
    def count(self) -> float:
        """The number of values that a new point may have."""
        if self.kind == "real":
            return math.inf if self.upper > self.lower else 1
        return len(self.levels) or round((self.upper - self.lower) / self.step) + 1

    @property
    def has_retired(self) -> bool:
        return len(self.options) > self.count

    @property
    def has_numbers(self) -> bool:
        """Whether it has options, and they are all numbers."""
        return bool(self.options) and all(type(option) in (int, float) for option in self.options)

    @cached_property
    def is_ranked(self) -> bool:
        """Whether a model takes the options in order, and not one by one."""
        if self.ordered:
            return not self.has_retired
        if not self.has_numbers or self.count == 1:
            return False
        return len(set(self.options)) >= _MANY_NUMBERS or self.has_retired

    @property
    def is_plain(self) -> bool:
        """Whether places are codes, and the values any real or whole numbers within the bounds."""
        return not (self.log or self.kind == "grid" or self.is_ranked)

    def value(self, code: float) -> Any:
        """The value in its declared type."""
        if self.kind == "choice":
            return self.options[int(code)]
        if self.kind == "binary":
            return bool(code)
        return int(code) if self._is_whole and float(code).is_integer() else float(code)

    def plain(self, code: float) -> Any:
        """The value as a file holds it."""
        return self.labels[int(code)] if self.kind == "choice" else self.value(code)

    def readable(self, value: Any) -> Any:
        """For a person, to whom 1e-12 in a range of 1 is 0."""
        is_dust = (
            self.kind == "real"
            and not self.log
            and abs(value) < _ON_GRID * (self.upper - self.lower)
        )
        return 0.0 if is_dust else value

    def code(self, value: Any) -> float:
        """The code of a value, which may lie out of bounds or between two steps."""
        if self.kind == "choice":
            if (index := self.find(value)) is None:
                raise ValueError(f"{value!r} is not one of the options {', '.join(self.labels)}")
            return index
        try:
            code = float(value)
        except (TypeError, ValueError, OverflowError):
            code = math.nan
        if not math.isfinite(code):
            raise ValueError(f"{value!r} is not a finite number")
        if self.kind == "binary" and code not in (0, 1):
            raise ValueError(f"{value!r} is neither true nor false")
        if self.log and code <= 0:
            raise ValueError(f"{value!r} is not positive, and the variable has a log scale")
        if self.kind == "grid":
            steps = self.index(np.array(code))
            if abs(steps - np.rint(steps)) < _ON_GRID:
                return float(self.at(np.rint(steps)))
        return code

    def find(self, value: Any) -> int | None:
        """The index of the option that has this value or label."""
        value = value.item() if isinstance(value, np.generic) else value
        # From strict to lenient, since 1 == 1.0 == True, and pymoo samples options as text.
        for matches in (
            lambda option, _: option is value or (type(option) is type(value) and option == value),
            lambda _, label: label == value,
            lambda option, _: option == value,
        ):
            for index, pair in enumerate(zip(self.options, self.labels)):
                with contextlib.suppress(ValueError):  # an array has no one truth value
                    if matches(*pair):
                        return index
        return None

    def admitting(self, values: Iterable[Any]) -> Self:
        """With those of the values that are no option as retired ones."""
        wider = self
        for value in values if self.options else ():
            if wider.find(value) is None:
                option = value.item() if isinstance(value, np.generic) else value
                labels = (*wider.labels, str(option))
                wider = replace(wider, options=(*wider.options, option), labels=labels)
        return wider

    def index(self, codes: Array) -> Array:
        if self.levels:
            return _linear(codes, np.array(self.levels), np.arange(len(self.levels)))
        return (codes - self.lower) / self.step

    def at(self, indices: Array) -> Array:
        """Undo `index`."""
        if self.levels:
            return _linear(indices, np.arange(len(self.levels)), np.array(self.levels))
        codes = self.lower + indices * self.step
        # Rounding makes three steps of 0.1 come to 0.3.
        return np.where(indices == np.rint(indices), np.round(codes, self._decimals), codes) + 0.0

    def nearest(self, codes: Array) -> Array:
        """The nearest values that a new point may have."""
        if self.kind == "real":
            return np.clip(codes, self.lower, self.upper)
        return self.at(np.clip(np.rint(self.index(codes)), 0, self.count - 1))

    def place(self, codes: Array) -> Array:
        if self.options:
            return self._ranks[codes.astype(int)]
        if self.log:
            return np.log(codes)
        return self.index(codes) if self.levels else codes

    def from_place(self, places: Array) -> Array:
        """Undo `place`. An option is rounded to the nearest, and a number is not."""
        if self.options:
            ascending = np.argsort(self._ranks[: int(self.count)])
            return ascending[np.clip(np.rint(places), 0, self.upper).astype(int)].astype(float)
        if self.log:  # exp would miss the bounds by a digit
            codes = np.where(places <= np.log(self.lower), self.lower, np.exp(places))
            return np.where(places >= np.log(self.upper), self.upper, codes)
        return self.at(places) if self.levels else places

    @cached_property
    def _is_whole(self) -> bool:
        declared = self.levels or (self.lower, self.step)
        is_whole_grid = self.kind == "grid" and all(isinstance(n, int) for n in declared)
        return self.kind == "integer" or is_whole_grid

    @cached_property
    def _decimals(self) -> int:
        return max(-int(Decimal(repr(n)).as_tuple().exponent) for n in (self.lower, self.step))

    @cached_property
    def _ranks(self) -> Array:
        """Of each option. A retired number lies between its neighbours."""
        if self.ordered:
            return np.arange(len(self.options), dtype=float)
        current = np.array(self.options[: int(self.count)], dtype=float)
        retired = np.array(self.options[len(current) :], dtype=float)
        between = _linear(retired, np.sort(current), np.arange(len(current)))
        return np.append(np.argsort(np.argsort(current)), between)


def _linear(x: Array, xs: Array, ys: Array) -> Array:
    """Interpolate, and go on past both ends at the mean slope."""
    slope = (ys[-1] - ys[0]) / (xs[-1] - xs[0]) if xs[-1] > xs[0] else 1.0
    return np.interp(x, xs, ys) + slope * (x - np.clip(x, xs[0], xs[-1]))


def choice(name: Any, given: Iterable[Any], **fields: Any) -> Variable:
    options = tuple(o.item() if isinstance(o, np.generic) else o for o in given)
    return Variable(name, "choice", 0, len(options) - 1, options, _labels(options), **fields)


def _labels(options: tuple[Any, ...]) -> tuple[str, ...]:
    """Text that tells the options apart, and is the same in every process."""
    for write in (lambda option: str(getattr(option, "__name__", option)), repr):
        labels = tuple(map(write, options))
        if len(set(labels)) == len(labels) and all(s.strip() and " at 0x" not in s for s in labels):
            return labels
    return tuple(f"option {index}" for index in range(len(options)))
