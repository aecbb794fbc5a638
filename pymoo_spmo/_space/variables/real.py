"""Any number within bounds: a `Range` without steps, or pymoo's `Real`."""

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np
from pymoo.core.variable import Real

from pymoo_spmo._space.declared import Range
from pymoo_spmo._space.variables.base import MARKS, Record
from pymoo_spmo._space.variables.number import ROUNDING, NumberVariable
from pymoo_spmo._support.arrays import Array


class RealVariable(NumberVariable):
    kind = "real"
    dtype = float
    is_discrete = False

    @classmethod
    def from_declaration(cls, name: Any, declared: Any) -> Self | None:
        if isinstance(declared, Range) and declared.step is None:
            lower, upper = float(declared.lower), float(declared.upper)
            return cls(name, lower, upper, **{key: getattr(declared, key) for key in MARKS})
        return cls.between(name, *declared.bounds) if isinstance(declared, Real) else None

    @classmethod
    def declaration(cls, record: Record) -> Any:
        marks = {key: record[key] for key in MARKS if key in record}
        return Range(*record["bounds"], **marks) if marks else Real(bounds=tuple(record["bounds"]))

    def to_pymoo(self) -> Any:
        return Real(bounds=(self.lower, self.upper))

    def describe(self) -> str:
        return f"{self.lower:g} to {self.upper:g}{', log scale' * self.log}"

    def value(self, code: float) -> Any:
        return float(code)

    def readable(self, value: Any) -> Any:
        """To a person, 1e-12 in a range of 1 is 0."""
        is_dust = not self.log and abs(value) < ROUNDING * (self.upper - self.lower)
        return 0.0 if is_dust else value

    @property
    def count(self) -> float:
        return math.inf if self.upper > self.lower else 1

    def nearest(self, codes: Array) -> Array:
        return np.minimum(np.maximum(codes, self.lower), self.upper)

    def sample(self, shares: Array) -> Array:
        return self.nearest(self.decode(shares[:, None]))

    def within(self, lower: float, upper: float) -> Self:
        return replace(self, lower=lower, upper=upper)

    @property
    def is_plain(self) -> bool:
        return not self.log
