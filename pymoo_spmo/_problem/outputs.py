"""The outputs of a problem: its objectives and constraints, and their noise.

An array of values has the outputs side by side on its last axis, in the order F, G, H. A model's
outputs may extend the problem's with a failure label.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from pymoo_spmo._expressions.arrays import Axis
from pymoo_spmo._expressions.graph import REDUCTIONS
from pymoo_spmo._problem.aims import Output, Role
from pymoo_spmo._problem.calculation import Calculation, Scenarios
from pymoo_spmo._problem.curves import array_reading, as_array
from pymoo_spmo._space.variables import Variable
from pymoo_spmo._support.values import (
    Array,
    as_number,
    given_or_declared,
    one_of,
    per_objective,
    real_array,
)

NOISELESS, UNKNOWN_NOISE = 0.0, math.nan
COUNTS = {"n_obj": "F", "n_ieq_constr": "G", "n_eq_constr": "H"}  # what pymoo's attributes count


@dataclass(frozen=True)
class Outputs:
    """A sequence of outputs, objectives first, with their attributes as arrays.

    Attributes:
        each: The outputs that are modelled.
        named: Whether the user named them. Several may then share a name.
        n_rules: How many values of rules follow the outputs in the problem's G, and in its H.
        ruled: The limits on formulas of the variables alone. They are the space's last rules.
        calculation: How the outputs follow from the measurements, or None if each is measured.
    """

    each: tuple[Output, ...]
    named: bool = False
    n_rules: tuple[int, ...] = (0, 0)
    ruled: tuple[Output, ...] = ()
    calculation: Calculation | None = None

    @classmethod
    def of(cls, problem: Any) -> Self:
        """Return a problem's outputs, without their noise."""
        if isinstance(outputs := getattr(problem, "_outputs", None), cls):
            return outputs
        return cls.numbered({key: getattr(problem, key) for key in COUNTS})

    @classmethod
    def numbered(cls, counts: Mapping[str, int]) -> Self:
        """Return the outputs f1.., g1.. and h1.., given pymoo's three counts of them by name."""
        each = []
        for key, part in COUNTS.items():
            each += [Output(f"{part.lower()}{n + 1}", Role(part)) for n in range(counts[key])]
        return cls(tuple(each))

    def with_arrays(self, told: Iterable[Mapping[str, Any]], variables: Sequence[Variable]) -> Self:
        """Return the outputs, knowing that whatever is an array in these measurements is one."""
        keys = [k for k in self.columns if self.axis(k) is None and k not in self._needed_numbers]
        values = ((key, each.get(key)) for each in told for key in keys)
        found = {k: () for k, v in values if as_number(v) is None and as_array(v) is not None}
        if not found:
            return self
        declared = self.formulas, self.scenarios, self.curves | found
        return replace(self, calculation=Calculation(variables, self.each, *declared))

    def axis(self, key: str) -> Axis | None:
        """Return a column's axis: empty for an array without one, and None for a number."""
        return self.calculation.axis(key) if self.calculation else None

    def reading(self, key: str, value: Any) -> Any:
        """Return a column's value as a number or an array, NaN for None, and None if it is neither.

        An array that cannot be this column's raises a ValueError, whose text is a phrase.
        """
        number, axis = as_number(value), self.axis(key) or ()
        if number is not None and axis and math.isfinite(number):
            return array_reading(key, [number], axis)
        is_settled = number is not None or key in self._needed_numbers
        return number if is_settled else array_reading(key, value, axis)

    @cached_property
    def _needed_numbers(self) -> Collection[Any]:
        """The columns that an objective takes as they are, so that none can be an array."""
        if calculation := self.calculation:
            return calculation.graph.inputs_of(calculation.results[self.objectives], REDUCTIONS)
        return self.names[self.objectives] if self.named else self.names

    @property
    def curves(self) -> dict[str, Axis]:
        """The axes that were declared, and an empty one for each other array that has come."""
        return self.calculation.curves if self.calculation else {}

    @property
    def readings(self) -> list[str]:
        """The `columns`, with each reduction of the arrays among them in place of those."""
        return self.calculation.readings if self.calculation else self.columns

    def with_noise(self, noise: Array) -> Self:
        """Return the outputs with each objective's noise. With any, constraints are noisy too."""
        of_constraints = UNKNOWN_NOISE if np.any(noise != NOISELESS) else NOISELESS
        deviations = noise.tolist() + [of_constraints] * (len(self) - len(noise))
        each = (replace(output, noise=deviation) for output, deviation in zip(self, deviations))
        return replace(self, each=tuple(each))

    def __len__(self) -> int:
        return len(self.each)

    def __iter__(self) -> Iterator[Output]:
        return iter(self.each)

    @cached_property
    def names(self) -> list[str]:
        """The name of each output."""
        return [output.name for output in self]

    @cached_property
    def columns(self) -> list[str]:
        """What an evaluation must measure: the outputs' names, or what they are computed from."""
        return list(self.calculation.measured if self.calculation else self.places)

    @property
    def column_units(self) -> dict[str, str | None]:
        """The unit of each of `columns`, or None."""
        units = {output.name: output.unit for output in self}
        names = self.calculation.measured if self.calculation else {}
        return {key: units.get(key) or units.get(names.get(key, key)) for key in self.columns}

    @cached_property
    def computed(self) -> list[str]:
        """The names whose values follow from the measurements and the variables, but for those."""
        if (calculation := self.calculation) is None:
            return []
        return [name for name in calculation.computed if name not in calculation.variables]

    @property
    def formulas(self) -> Mapping[str, str]:
        """The text of each formula, by name."""
        return self.calculation.formulas if self.calculation else {}

    @property
    def scenarios(self) -> Scenarios:
        """The settings of each scenario, by name."""
        return self.calculation.scenarios if self.calculation else {}

    def measured_in(self, scenario: str | None) -> list[str]:
        """Return the names that the problem's function must return in a scenario."""
        return self.calculation.measured_in(scenario) if self.calculation else self.columns

    @cached_property
    def places(self) -> dict[str, int]:
        """The position of each name. An objective that is also limited has the objective's."""
        return {name: self.names.index(name) for name in dict.fromkeys(self.names)}

    @cached_property
    def _limits(self) -> Array:
        return np.array([output.limit for output in self], dtype=float)

    @cached_property
    def noise(self) -> Array:
        """The standard deviation of each output's noise: 0 for none, and NaN if unknown."""
        return np.array([output.noise for output in self])

    @cached_property
    def directions(self) -> Array:
        """For each output, -1 if its natural value has the opposite sign, and else 1."""
        return np.array([output.direction for output in self])

    @cached_property
    def counts(self) -> dict[str, int]:
        """The numbers of objectives, inequalities and equalities, under "F", "G" and "H"."""
        return {part: int(self.having(Role(part)).sum()) for part in COUNTS.values()}

    @cached_property
    def n_obj(self) -> int:
        """The number of objectives."""
        return self.counts["F"]

    @cached_property
    def objectives(self) -> slice:
        """The slice of a row of values that holds the objectives."""
        return slice(self.n_obj)

    @cached_property
    def constraints(self) -> slice:
        """The slice of a row of values that holds all but the objectives."""
        return slice(self.n_obj, None)

    @cached_property
    def noisy(self) -> bool:
        """Whether any objective has noise, known or unknown."""
        return bool(np.any(self.noise[self.objectives] != NOISELESS))

    @cached_property
    def windows(self) -> Array:
        """A mask (k, k) of the pairs of constraints that limit the same output."""
        is_limit = self.having(Role.INEQUALITY, Role.EQUALITY)
        same = np.equal.outer(self.names, self.names) & np.outer(is_limit, is_limit)
        return np.asarray(same | np.diag(self.having(Role.FAILURE)))

    def having(self, *roles: Role) -> Array:
        """Return a mask of the outputs that have one of these roles."""
        return np.array([output.role in roles for output in self])

    def to_natural(self, values: Array) -> Array:
        """Return values that are signed as in F and G as a person reads them."""
        return values * self.directions + self._limits if self.named else values

    def from_natural(self, by_name: Mapping[str, Any], codes: Array | None = None) -> Array:
        """Return a row of values, signed as in F and G, from natural measurements by name.

        What is missing or no number gives NaN. Formulas need the `codes` of the design.
        """
        if self.calculation:
            return self.calculation.values(by_name, codes)
        natural = [_worst(by_name.get(output.name), output) for output in self]
        return (np.array(natural, dtype=float) - self._limits) * self.directions

    def without_rules(self, key: str, block: Array) -> Array:
        """Return F, G or H as the problem gave it, less any values of rules at its end."""
        count, n_rules = self.counts[key], dict(zip("GH", self.n_rules)).get(key, 0)
        return block[..., :count] if n_rules and block.shape[-1:] == (count + n_rules,) else block

    def split(self, values: Array) -> dict[str, Array]:
        """Return the parts "F", "G" and "H" of an array of values."""
        start, end = self.n_obj, self.n_obj + self.counts["G"]
        return {"F": values[..., :start], "G": values[..., start:end], "H": values[..., end:]}

    def join(self, parts: dict[str, Any], n: int, what: str) -> Array:
        """Return n rows of values from their parts by key. Errors call the parts `what`."""
        return np.hstack([_block(parts.get(key), key, n, self, what) for key in self.counts])


def _worst(value: Any, output: Output) -> float | None:
    """Return a measurement's number, or for a limit on an array its worst element."""
    number = as_number(value)
    if number is not None or output.is_objective or (array := as_array(value)) is None:
        return number
    worst = array.max() if output.direction > 0 else array.min()
    return float(worst) if np.isfinite(array).all() else None


def _block(given: Any, key: str, n: int, outputs: Outputs, what: str) -> Array:
    """Return the user's F, G or H as an array of n rows, with NaN for None."""
    count = outputs.counts[key]
    shape = (n, count)
    if given is None and count:
        raise ValueError(f"{what} has no {key}, and the problem has {count} of them.")
    if isinstance(given, list | tuple) and len(given) == n and count > 1:
        given = [[None] * count if row is None else row for row in given]
    try:
        block = real_array(() if given is None else given)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{what}: {key} must be a table of numbers ({error}).") from None
    if block.ndim == 2 or n == 1:
        block = outputs.without_rules(key, block)
    is_one_row_or_column = block.ndim < 2 and min(shape) <= 1
    if block.size != n * count or not (block.shape == shape or is_one_row_or_column or not count):
        raise ValueError(f"{what}: {key} has shape {block.shape}, not {shape}.")
    return block.reshape(shape)


def get_noise(noise: Any, problem: Any) -> Array:
    """Return each objective's noise, from the option or else from the problem's attribute."""
    n_obj = getattr(problem, "n_obj", None)
    name, value = given_or_declared("noise", noise, problem)
    value = in_order(name, value, problem, NOISELESS)
    if value is None or isinstance(value, bool | np.bool_):
        return np.full(n_obj or 1, UNKNOWN_NOISE if value else NOISELESS)
    return per_objective(name, value, n_obj, "non-negative")


def in_order(option: str, value: Any, problem: Any, default: Any) -> Any:
    """Return an option that is a dict by objective as a list, with `default` for the rest.

    Any other value is returned as it is. `default` is one value, or one for each objective.
    """
    if not isinstance(value, Mapping):
        return value
    if problem is None:  # only its values can be checked yet
        return [*value.values(), *[default] * np.isscalar(default)]
    names = Outputs.of(problem).names[: problem.n_obj]
    for key in value:
        one_of(f"In {option}, the objective", key, names)
    defaults = np.broadcast_to(np.array(default, dtype=object), len(names))
    return [value.get(name, other) for name, other in zip(names, defaults)]
