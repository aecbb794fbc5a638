"""One of a list of numbers, which a model takes as equally far apart: `Levels` of numbers."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from pymoo.core.variable import Choice

from pymoo_spmo._space.declared import Levels
from pymoo_spmo._space.variables.base import MOST_LISTED, Record, interpolated
from pymoo_spmo._space.variables.number import NumberVariable
from pymoo_spmo._support.arrays import Array
from pymoo_spmo._support.checks import is_number, listed


@dataclass(frozen=True, eq=False, kw_only=True)
class LevelsVariable(NumberVariable):
    kind = "grid"
    has_even_steps = False

    levels: tuple[float, ...]  # ascending

    @classmethod
    def from_declaration(cls, name: Any, declared: Any) -> Self | None:
        if not isinstance(declared, Levels) or not all(map(is_number, declared.values)):
            return None
        levels = tuple(sorted(declared.values))
        return cls(name, levels[0], levels[-1], levels=levels, unit=declared.unit)

    def record(self) -> Record:
        return self._record(levels=list(self.levels))

    @classmethod
    def declaration(cls, record: Record) -> Any:
        return Levels(record["levels"], unit=record.get("unit"))

    @classmethod
    def wrote(cls, record: Record) -> bool:
        return super().wrote(record) and bool(record.get("levels"))

    def to_pymoo(self) -> Any:
        return Choice(options=list(map(self.value, self.levels)))

    def describe(self) -> str:
        return listed((f"{level:g}" for level in self.levels), most=MOST_LISTED)

    def value(self, code: float) -> Any:
        return int(code) if self._is_whole and float(code).is_integer() else float(code)

    @property
    def count(self) -> float:
        return len(self.levels)

    def index(self, codes: Array) -> Array:
        return interpolated(codes, self._codes, self._ranks)

    def at(self, indices: Array) -> Array:
        return interpolated(indices, self._ranks, self._codes)

    def _place(self, codes: Array) -> Array:
        return self.index(codes)

    def _from_place(self, places: Array) -> Array:
        return self.at(places)

    @cached_property
    def _is_whole(self) -> bool:
        return all(isinstance(level, int) for level in self.levels)

    @cached_property
    def _codes(self) -> Array:
        return np.array(self.levels, dtype=float)

    @cached_property
    def _ranks(self) -> Array:
        return np.arange(len(self.levels), dtype=float)
