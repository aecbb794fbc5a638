"""How exactly a design is evaluated: a `Fidelity`."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from pymoo.core.variable import Choice

from pymoo_spmo._space.declared import Fidelity
from pymoo_spmo._space.variables.base import Record
from pymoo_spmo._space.variables.choice import ChoiceVariable
from pymoo_spmo._support.arrays import Array

_STEP = 0.3  # of an input. With the usual lengthscale, a level starts out with a correlation of 0.9


@dataclass(frozen=True, eq=False, kw_only=True)
class FidelityVariable(ChoiceVariable):
    """The last level, whose code is `upper`, is the real thing.

    A model sees each other level as a step away from it, along an input of its own. So the
    lengthscale of that input says how far the level can be trusted.
    """

    kind = "fidelity"
    is_ordered = False

    cost: tuple[float, ...] = ()

    @classmethod
    def from_declaration(cls, name: Any, declared: Any) -> Self | None:
        if not isinstance(declared, Fidelity):
            return None
        levels = cls._of(name, declared.levels, unit=declared.unit)
        return replace(levels, cost=tuple(declared.cost))

    def record(self) -> Record:
        return super().record() | {"cost": list(self.cost)}

    @classmethod
    def declaration(cls, record: Record) -> Any:
        return Fidelity(record["values"], cost=record["cost"], unit=record.get("unit"))

    def to_pymoo(self) -> Any:
        """pymoo's own algorithms would take a cheap result for a real one."""
        return Choice(options=[self.value(self.upper)])

    def describe(self) -> str:
        levels = (f"{label} at a cost of {cost:g}" for label, cost in zip(self.labels, self.cost))
        return ", ".join(levels)

    @property
    def costs(self) -> tuple[float, ...]:
        """A retired level costs what the last one does."""
        return self.cost + self.cost[-1:] * len(self.retired)

    @property
    def n_inputs(self) -> int:
        return len(self.options) - 1

    def encode(self, codes: Array) -> Array:
        return (codes[:, None] == self._others) * _STEP

    def decode(self, inputs: Array) -> Array:
        cheap = inputs[:, : int(self.upper)]
        return np.where(cheap.max(axis=1) > _STEP / 2, cheap.argmax(axis=1), self.upper).astype(
            float
        )

    @property
    def _others(self) -> Array:
        return np.delete(np.arange(len(self.options)), int(self.upper))
