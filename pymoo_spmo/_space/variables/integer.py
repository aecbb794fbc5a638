"""A whole number within bounds: pymoo's `Integer`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

from pymoo.core.variable import Integer

from pymoo_spmo._space.variables.base import Record
from pymoo_spmo._space.variables.number import NumberVariable


class IntegerVariable(NumberVariable):
    kind = "integer"
    dtype: ClassVar[type] = int

    @classmethod
    def from_declaration(cls, name: Any, declared: Any) -> Self | None:
        return cls.between(name, *declared.bounds) if isinstance(declared, Integer) else None

    @classmethod
    def between(cls, name: Any, lower: Any, upper: Any) -> Self:
        variable = super().between(name, lower, upper).within(lower, upper)
        if variable.lower > variable.upper:
            raise ValueError(
                f"Variable {name} has no whole number in its bounds [{lower}, {upper}]."
            )
        return variable

    @classmethod
    def declaration(cls, record: Record) -> Any:
        return Integer(bounds=tuple(record["bounds"]))

    def describe(self) -> str:
        return f"{self.lower:g} to {self.upper:g} in steps of 1"

    def value(self, code: float) -> Any:
        return int(code) if float(code).is_integer() else float(code)

    def check_column(self, values: Sequence[Any]) -> None:
        if len(values) and all(value % 1 for value in values):
            raise ValueError(f"{values[0]} is not a whole number")

    def within(self, lower: float, upper: float) -> Self:
        return replace(self, lower=float(math.ceil(lower)), upper=float(math.floor(upper)))

    @property
    def is_plain(self) -> bool:
        return True
