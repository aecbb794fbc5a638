"""Numbers in even steps: a `Range` with a `step`."""

from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from typing import Any, Self

import numpy as np
from pymoo.core.variable import Choice, Real

from pymoo_spmo._space.declared import Range
from pymoo_spmo._space.variables.base import MARKS, Record
from pymoo_spmo._space.variables.number import ROUNDING, NumberVariable
from pymoo_spmo._support.arrays import Array
from pymoo_spmo._support.checks import finite_number

_FEW_VALUES = 20  # pymoo's operators take so few as options, and not as a range


@dataclass(frozen=True, eq=False, kw_only=True)
class SteppedVariable(NumberVariable):
    kind = "grid"

    step: float

    @classmethod
    def from_declaration(cls, name: Any, declared: Any) -> Self | None:
        if not isinstance(declared, Range) or declared.step is None:
            return None
        lower, step = finite_number("lower", declared.lower), finite_number("step", declared.step)
        marks = {key: getattr(declared, key) for key in MARKS}
        grid = cls(name, lower, declared.upper, step=step, **marks)
        return grid.within(lower, float(declared.upper))

    def record(self) -> Record:
        return self._record(bounds=[self.lower, self.upper], step=self.step)

    @classmethod
    def declaration(cls, record: Record) -> Any:
        marks = {key: record[key] for key in ("step", *MARKS) if key in record}
        return Range(*record["bounds"], **marks)

    @classmethod
    def wrote(cls, record: Record) -> bool:
        return super().wrote(record) and not record.get("levels")

    def to_pymoo(self) -> Any:
        if self.count > _FEW_VALUES:
            return Real(bounds=(self.lower, self.upper))
        return Choice(options=list(map(self.value, self.at(np.arange(self.count)))))

    def describe(self) -> str:
        steps = f"in steps of {self.step:g}{', log scale' * self.log}"
        return f"{self.lower:g} to {self.upper:g} {steps}"

    def value(self, code: float) -> Any:
        is_whole = isinstance(self.lower, int) and isinstance(self.step, int)
        return int(code) if is_whole and float(code).is_integer() else float(code)

    @property
    def count(self) -> float:
        return round((self.upper - self.lower) / self.step) + 1

    def index(self, codes: Array) -> Array:
        return (codes - self.lower) / self.step

    def at(self, indices: Array) -> Array:
        codes = self.lower + indices * self.step
        # Rounding makes three steps of 0.1 come to 0.3.
        return np.where(indices == np.rint(indices), np.round(codes, self._decimals), codes) + 0.0

    def within(self, lower: float, upper: float) -> Self:
        first, last = self.index(np.array([lower, upper], dtype=float))
        ends = self.at(np.array([np.ceil(first - ROUNDING), np.floor(last + ROUNDING)]))
        start = self.value(ends[0]) if first else self.lower
        return replace(self, lower=start, upper=float(ends[1]))

    @cached_property
    def _decimals(self) -> int:
        return max(-int(Decimal(repr(n)).as_tuple().exponent) for n in (self.lower, self.step))
