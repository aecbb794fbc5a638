"""The ways to declare a variable, ours and pymoo's, and their checks."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from pymoo.core import variable as pymoo_variable

from pymoo_spmo._space.variables import Variable, choice
from pymoo_spmo._support.checks import finite_number, is_number, optional_text, whole_number
from pymoo_spmo._support.limits import MAX_STEPS, MAX_VARIABLES
from pymoo_spmo._support.pickling import exported_from


@exported_from("pymoo_spmo")
@dataclass(frozen=True)
class Range:
    """A number from `lower` to `upper`. Equal bounds hold it fixed.

    Attributes:
        lower: The least value.
        upper: The largest value.
        step: If given, the values are `lower`, `lower + step` and so on, up to `upper`. They are
            integers if `lower` and `step` are.
        log: Whether to search it on a log scale, as suits a range of several decades.
        unit: Shown beside its values.
    """

    lower: float
    upper: float
    _: KW_ONLY
    step: float | None = None
    log: bool = False
    unit: str | None = None

    def __post_init__(self) -> None:
        lower, upper = finite_number("lower", self.lower), finite_number("upper", self.upper)
        optional_text("unit", self.unit)
        if lower > upper:
            raise ValueError(f"The lower bound {lower} is above the upper bound {upper}.")
        if not math.isfinite(upper - lower):
            raise ValueError(f"The bounds are too far apart: [{lower}, {upper}].")
        if not isinstance(self.log, bool):
            raise ValueError(f"log must be true or false, not {self.log!r}.")
        if self.log and lower <= 0:
            raise ValueError(f"A log scale needs a positive lower bound, not {lower}.")
        if self.step is None:
            return
        if finite_number("step", self.step) <= 0:
            raise ValueError(f"step must be positive, not {self.step}.")
        if 0 < upper - lower < self.step * (1 - 1e-9):
            raise ValueError(f"step {self.step} is larger than the range [{lower}, {upper}].")
        if (upper - lower) / self.step > MAX_STEPS:
            raise ValueError(f"step {self.step} gives over {MAX_STEPS:,} values. Leave it out.")


@exported_from("pymoo_spmo")
@dataclass(frozen=True)
class Levels:
    """One of a few ordered values. The search takes them as equally far apart.

    Attributes:
        values: Numbers, which are sorted, or labels from the least to the largest.
        unit: Shown beside its values.
    """

    values: Sequence[Any]
    _: KW_ONLY
    unit: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.values, Iterable) or isinstance(self.values, str | Mapping):
            raise ValueError(f"The levels must be a list, not {self.values!r}.")
        values = tuple(v.item() if isinstance(v, np.generic) else v for v in self.values)
        optional_text("unit", self.unit)
        if not values:
            raise ValueError("There must be at least one level.")
        for index, value in enumerate(values):
            if not isinstance(value, str | bool):
                finite_number("A level that is not text", value)
            if value in values[:index]:
                raise ValueError(f"The level {value!r} appears twice.")
        object.__setattr__(self, "values", values)


def _of_range(name: Any, declared: Range) -> Variable:
    lower, upper = float(declared.lower), float(declared.upper)
    variable = Variable(name, "real", lower, upper, log=declared.log, unit=declared.unit)
    if declared.step is None:
        return variable
    lower, step = finite_number("lower", declared.lower), finite_number("step", declared.step)
    grid = replace(variable, kind="grid", lower=lower, step=step)
    return replace(grid, upper=float(grid.at(np.floor((upper - lower) / step + 1e-9))))


def _of_levels(name: Any, declared: Levels) -> Variable:
    if not all(map(is_number, declared.values)):
        return choice(name, declared.values, ordered=True, unit=declared.unit)
    levels = tuple(sorted(declared.values))
    return Variable(name, "grid", levels[0], levels[-1], levels=levels, unit=declared.unit)


def _bounded(name: Any, kind: str, lower: Any, upper: Any) -> Variable:
    for bound in (lower, upper):
        if not isinstance(bound, numbers.Real) or not math.isfinite(bound):
            raise ValueError(f"Variable {name} needs finite bounds, not [{lower}, {upper}].")
    if lower > upper:
        raise ValueError(
            f"Variable {name} has its lower bound {lower} above its upper bound {upper} (xl > xu)."
        )
    if not math.isfinite(float(upper) - float(lower)):
        raise ValueError(f"Variable {name} has bounds too far apart: [{lower}, {upper}].")
    if kind != "real":
        if math.ceil(lower) > math.floor(upper):
            raise ValueError(
                f"Variable {name} has no whole number in its bounds [{lower}, {upper}]."
            )
        lower, upper = math.ceil(lower), math.floor(upper)
    return Variable(name, kind, float(lower), float(upper))


def as_variable(name: Any, declared: Any) -> Variable:
    if isinstance(declared, Range):
        return _of_range(name, declared)
    if isinstance(declared, Levels):
        return _of_levels(name, declared)
    if isinstance(declared, pymoo_variable.Choice):
        if declared.options is None or not len(declared.options):
            raise ValueError(
                f"Variable {name} is a Choice without options. Write Choice(options=[...])."
            )
        return choice(name, declared.options)
    if isinstance(declared, pymoo_variable.Binary):
        return Variable(name, "binary", 0, 1)
    if isinstance(declared, pymoo_variable.Real | pymoo_variable.Integer):
        kind = "real" if isinstance(declared, pymoo_variable.Real) else "integer"
        return _bounded(name, kind, *declared.bounds)
    raise ValueError(
        f"Variable {name} is a {type(declared).__name__}, and not a Real, Integer, "
        "Binary or Choice, nor a Range or Levels."
    )


def read_variables(problem: Any) -> tuple[Variable, ...]:
    """The variables of `problem.vars`, or else of `n_var`, `xl`, `xu` and `vtype`."""
    if getattr(problem, "vars", None) is not None:
        whole_number("The number of variables", len(problem.vars), most=MAX_VARIABLES)
        return tuple(as_variable(*item) for item in problem.vars.items())
    n_var = problem.n_var
    if n_var == -1 and np.ndim(problem.xl) == 1:
        raise ValueError(f"The problem must declare n_var; its bounds suggest {len(problem.xl)}.")
    n_var = whole_number("The number of variables (n_var)", n_var, most=MAX_VARIABLES)
    kinds = {"b": "binary", "i": "integer", "u": "integer"}
    kind = kinds.get(np.dtype(problem.vtype or float).kind, "real")
    xl, xu = problem.xl, problem.xu
    if kind == "binary":
        xl, xu = 0 if xl is None else xl, 1 if xu is None else xu
    for label, bound in (("xl", xl), ("xu", xu)):
        if bound is None:
            raise ValueError(f"The problem needs finite bounds, and its {label} is missing.")
        if np.ndim(bound) > 1 or np.size(bound) not in (1, n_var):
            raise ValueError(
                f"The bounds {label} have shape {np.shape(bound)}, for {n_var} variables."
            )
    pairs = zip(np.broadcast_to(xl, n_var).tolist(), np.broadcast_to(xu, n_var).tolist())
    return tuple(_bounded(f"x{i + 1}", kind, *pair) for i, pair in enumerate(pairs))
