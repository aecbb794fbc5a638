"""An order of some items: a `Permutation`."""

import math
import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from pymoo.core.variable import Integer

from pymoo_spmo._sheets import spreadsheet
from pymoo_spmo._sheets.cells import is_empty
from pymoo_spmo._space import orders
from pymoo_spmo._space.declared import Permutation
from pymoo_spmo._space.variables.base import MISSING, NumberReader, Property, Record, Variable
from pymoo_spmo._support.arrays import Array
from pymoo_spmo._support.checks import listed

_SEPARATORS = (">", "->", "\u2192", ",", ";", r"\s+", "-")  # that a person may type between items


@dataclass(frozen=True, eq=False, kw_only=True)
class PermutationVariable(Variable):
    """An order's code is its place in the lexicographic list of all orders."""

    kind = "permutation"
    is_ordered = False
    is_order = True

    items: tuple[Any, ...]

    @classmethod
    def from_declaration(cls, name: Any, declared: Any) -> Self | None:
        if not isinstance(declared, Permutation):
            return None
        return cls(name, 0, math.factorial(len(declared.items)) - 1, items=tuple(declared.items))

    def record(self) -> Record:
        return self._record(items=list(self.items))

    @classmethod
    def declaration(cls, record: Record) -> Any:
        return Permutation(record["items"])

    @classmethod
    def conflict(cls, earlier: Record, record: Record) -> str | None:
        if set(map(str, earlier.get("items", ()))) == set(map(str, record["items"])):
            return None
        return f"is no order of {listed(record['items'])}"

    def to_pymoo(self) -> Any:
        """pymoo's mixed variables have no order, so its operators get the code."""
        return Integer(bounds=(0, int(self.upper)))

    def pymoo_value(self, code: float) -> Any:
        return int(code)

    def from_pymoo(self, value: Any) -> Any:
        return self.value(float(value)) if isinstance(value, numbers.Real) else value

    def describe(self) -> str:
        return f"any order of {listed(self.items, most=len(self.items))}"

    def code(self, value: Any) -> float:
        for words in _readings(value):
            order = [self._numbers.get(spreadsheet.tidy(str(word)), -1) for word in words]
            if sorted(order) == list(range(len(self.items))):
                return float(self._codes(np.array([order]))[0])
        raise ValueError(f"{value!r} must have each item once, as {self.plain(0)!r} does")

    def value(self, code: float) -> Any:
        return [self.items[number] for number in self._orders(np.array([code]))[0]]

    def plain(self, code: float) -> Any:
        return " > ".join(map(str, self.value(code)))

    def read(self, cell: Any, number: NumberReader, typed: bool = False) -> Any:
        if is_empty(cell):
            raise ValueError(MISSING)
        return self.value(self.code(cell))

    def readable(self, value: Any) -> Any:
        return self.plain(self.code(value))

    @cached_property
    def properties(self) -> dict[str, Property]:
        """Each item's place, from 1 on."""
        return {str(item): Property(partial(self._place, i)) for i, item in enumerate(self.items)}

    def neighbours(self, code: float) -> Array:
        return self._codes(orders.neighbours(self._orders(np.array([code]))[0]))

    @property
    def n_inputs(self) -> int:
        return len(self.groups)

    @property
    def groups(self) -> tuple[int, ...]:
        return orders.groups(len(self.items))

    def encode(self, codes: Array) -> Array:
        return orders.encode(self._orders(codes))

    def decode(self, inputs: Array) -> Array:
        return self._codes(orders.decode(inputs, len(self.items)))

    def _place(self, item: int, codes: Array) -> Array:
        flat = np.ravel(codes)
        places = orders.places(self._orders(np.nan_to_num(flat)))[:, item] + 1
        return np.reshape(places * (flat != self.absent) + 0 * flat, np.shape(codes))

    def _codes(self, rows: Array) -> Array:
        """The Lehmer code: each digit counts the later items that have a smaller number."""
        digits = np.triu(rows[:, :, None] > rows[:, None, :]).sum(axis=2)
        return (digits @ self._radices).astype(float)

    def _orders(self, codes: Array) -> Array:
        n = len(self.items)
        rows = codes.astype(np.int64)[:, None] // self._radices % np.arange(n, 0, -1)
        for place in range(n - 2, -1, -1):
            rows[:, place + 1 :] += rows[:, place + 1 :] >= rows[:, [place]]
        return rows

    @cached_property
    def _radices(self) -> Array:
        return np.array([math.factorial(k) for k in range(len(self.items))][::-1], dtype=np.int64)

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {spreadsheet.tidy(str(item)): number for number, item in enumerate(self.items)}


def _readings(value: Any) -> list[list[Any]]:
    """The lists of items that it may stand for."""
    if not isinstance(value, str):
        return [list(value)] if isinstance(value, Sequence | np.ndarray) else []
    as_typed = [re.split(separator, value.strip()) for separator in _SEPARATORS]
    as_printed = [word.strip(" '\"") for word in value.strip(" []()").split(",")]
    return [*as_typed, as_printed]
