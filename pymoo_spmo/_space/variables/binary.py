"""True or false: pymoo's `Binary`."""

from typing import Any, Self

from pymoo.core.variable import Binary

from pymoo_spmo._sheets.spreadsheet import truth
from pymoo_spmo._space.variables.base import NumberReader, Record
from pymoo_spmo._space.variables.integer import IntegerVariable


class BinaryVariable(IntegerVariable):
    kind = "binary"
    dtype = bool
    can_scatter = False
    default_bounds = (0, 1)

    @classmethod
    def from_declaration(cls, name: Any, declared: Any) -> Self | None:
        return cls(name, 0, 1) if isinstance(declared, Binary) else None

    @classmethod
    def declaration(cls, record: Record) -> Any:
        return Binary()

    def describe(self) -> str:
        return "True, False"

    def code(self, value: Any) -> float:
        if (code := super().code(value)) not in (0, 1):
            raise ValueError(f"{value!r} is neither true nor false")
        return code

    def value(self, code: float) -> Any:
        return bool(code)

    def read(self, cell: Any, number: NumberReader, typed: bool = False) -> Any:
        said = truth(cell)
        return super().read(cell, number) if said is None else said
