"""What the variables share whose values are numbers."""

import math
import numbers
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from pymoo_spmo._sheets.spreadsheet import plain_number
from pymoo_spmo._space.variables.base import MISSING, NumberReader, Record, Variable
from pymoo_spmo._support.arrays import Array, undo_float32
from pymoo_spmo._support.checks import as_number

ROUNDING = 1e-9  # of a step or a range
RESOLUTION = 1e-10  # of its range: closer values of a real variable are the same


@dataclass(frozen=True, eq=False, kw_only=True)
class NumberVariable(Variable):
    """A model sees a number's place: the number itself, its logarithm or its rank."""

    is_numeric = True
    can_scatter = True
    default_bounds: ClassVar[tuple[float | None, float | None]] = (None, None)

    earlier_span: float = 0.0  # of a fixed variable: how far earlier evaluations varied it

    @classmethod
    def between(cls, name: Any, lower: Any, upper: Any) -> Self:
        """From bounds that pymoo has not checked."""
        for bound in (lower, upper):
            if not isinstance(bound, numbers.Real) or not math.isfinite(bound):
                raise ValueError(f"Variable {name} needs finite bounds, not [{lower}, {upper}].")
        if lower > upper:
            raise ValueError(
                f"Variable {name} has its lower bound {lower} above its upper bound {upper} "
                "(xl > xu)."
            )
        if not math.isfinite(float(upper) - float(lower)):
            raise ValueError(f"Variable {name} has bounds too far apart: [{lower}, {upper}].")
        return cls(name, float(lower), float(upper))

    def record(self) -> Record:
        return self._record(bounds=[self.lower, self.upper])

    @classmethod
    def conflict(cls, earlier: Record, record: Record) -> str | None:
        has_labels = "items" in earlier or None in map(plain_number, earlier.get("options", ()))
        return "has labels, and this one's has numbers" if has_labels else None

    def code(self, value: Any) -> float:
        """It may lie out of bounds, or between two steps."""
        code = float(value) if isinstance(value, float) else as_number(value)
        if code is None or not math.isfinite(code):
            raise ValueError(f"{value!r} is not a finite real number")
        may_miss_a_step = self.is_discrete and not (self.is_plain and code.is_integer())
        if self.lower <= code <= self.upper and not may_miss_a_step:
            return code
        nearest = self.nearest(np.array(code))
        if nearest == code:
            return float(nearest)
        if self.is_discrete and self.steps_between(code, float(nearest)) < ROUNDING:
            return float(nearest)
        return float(undo_float32(np.array(code), nearest))

    def read(self, cell: Any, number: NumberReader, typed: bool = False) -> Any:
        if math.isnan(value := number(cell)):
            raise ValueError(MISSING)
        return self.code(value)

    def spanning(self, codes: Array) -> Self:
        if self.count > 1:
            return self
        span = np.ptp(self._place(np.append(codes, self.lower)))
        is_wider = span > max(self.earlier_span, RESOLUTION * abs(self.lower))
        return replace(self, earlier_span=span) if is_wider else self

    def sample(self, shares: Array) -> Array:
        return self.nearest(self.decode(shares[:, None])) if self.log else super().sample(shares)

    @property
    def is_modelled(self) -> bool:
        return self.count > 1 or self.earlier_span > 0

    @cached_property
    def span(self) -> float:
        return float(np.ptp(self._ends)) or self.earlier_span or 1.0

    def share(self, codes: Array) -> Array:
        return (self._place(codes) - self._ends[0]) / self.span

    def decode(self, inputs: Array) -> Array:
        return self._from_place(self._ends[0] + inputs[:, 0] * self.span)

    @cached_property
    def _ends(self) -> Array:
        return self._place(np.array([self.lower, self.upper], dtype=float))

    def _place(self, codes: Array) -> Array:
        if not self.log:
            return codes
        # An earlier 0 has no logarithm, so the model sees it a decade below the range.
        return np.log(np.where(codes > 0, codes, self.lower / 10))

    def _from_place(self, places: Array) -> Array:
        if not self.log:
            return places
        low, high = self._ends  # exp would miss the bounds by a digit
        return np.select([places >= high, places <= low], [self.upper, self.lower], np.exp(places))
