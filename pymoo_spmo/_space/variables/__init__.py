"""The kinds of variable, and the variable for a declaration, a stored record or a pymoo problem.

To add a kind, subclass `Variable` and list the class in `KINDS`.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pymoo_spmo._space.declared import Ambient, Range, values_of
from pymoo_spmo._space.variables import catalogue, choice, numeric, permutation
from pymoo_spmo._space.variables.base import Record, Variable
from pymoo_spmo._support.values import is_instance, whole_number
from pymoo_spmo.constants import MAX_VARIABLES

KINDS: tuple[type[Variable], ...] = (
    numeric.RealVariable,
    numeric.IntegerVariable,
    numeric.BinaryVariable,
    numeric.SteppedVariable,
    numeric.LevelsVariable,
    choice.ChoiceVariable,
    choice.FidelityVariable,
    catalogue.CatalogueVariable,
    permutation.PermutationVariable,
)
PERMUTATION_PROBLEMS = (
    "pymoo.problems.single.traveling_salesman.TravelingSalesman",
    "pymoo.problems.single.flowshop_scheduling.FlowshopScheduling",
)


def as_variable(name: Any, declared: Any) -> Variable:
    """Return the variable for a user's declaration, such as a `Range` or pymoo's `Choice`."""
    if isinstance(declared, Ambient):
        return replace(as_variable(name, values_of(declared)), ambient=True, unit=declared.unit)
    for kind in KINDS:
        if (variable := kind.from_declaration(name, declared)) is not None:
            return variable
    raise ValueError(
        f"Variable {name} is a {type(declared).__name__}, and not a Real, Integer, "
        "Binary or Choice, nor a Range, Levels, Catalogue, Permutation, Ambient or Fidelity."
    )


def as_variables(name: str, declared: Any) -> list[Variable]:
    """Return the variable for a declaration, or one for each element if that is an array."""
    variable = as_variable(name, declared)
    if not (isinstance(declared, Range) and declared.size):
        return [variable]
    return [replace(variable, name=f"{name}[{i}]", array=name) for i in range(declared.size)]


def arrays_of(variables: Sequence[Variable]) -> dict[str, list[int]]:
    """Return the places of each array's elements among the variables, by the array's name."""
    names = dict.fromkeys(v.array for v in variables if v.array)
    return {name: [i for i, v in enumerate(variables) if v.array == name] for name in names}


def kind_of(record: Record) -> type[Variable]:
    """Return the class of the variable that a stored record describes."""
    if record.get("levels"):  # the format calls both steps and levels a "grid"
        return numeric.LevelsVariable
    for kind in KINDS:
        if kind.kind == record["kind"]:
            return kind
    raise ValueError(f"The kind of variable {record['kind']!r} is unknown. Upgrade pymoo-spmo.")


def read_variables(problem: Any, vtype: type = float) -> tuple[Variable, ...]:
    """Return a pymoo problem's variables: its `vars`, or else x1, x2, ... between `xl` and `xu`.

    The latter are of this `vtype`, unless the problem declares one.
    """
    if getattr(problem, "vars", None) is not None:
        whole_number("The number of variables", len(problem.vars), most=MAX_VARIABLES)
        return tuple(as_variable(*item) for item in problem.vars.items())
    n_var = problem.n_var
    if n_var == -1 and np.ndim(problem.xl) == 1:
        raise ValueError(f"The problem must declare n_var; its bounds suggest {len(problem.xl)}.")
    n_var = whole_number("The number of variables (n_var)", n_var, most=MAX_VARIABLES)
    dtype = np.dtype(problem.vtype or vtype).kind
    lower = _bounds("xl", 0 if problem.xl is None and dtype == "b" else problem.xl, n_var)
    upper = _bounds("xu", 1 if problem.xu is None and dtype == "b" else problem.xu, n_var)
    if is_instance(problem, *PERMUTATION_PROBLEMS):  # a flow shop's xu counts machines, not jobs
        upper = [max(bound, n_var - 1) for bound in upper]
    whole = numeric.BinaryVariable if dtype == "b" else numeric.IntegerVariable
    kind = whole if dtype in "biu" else numeric.RealVariable
    return tuple(kind.between(f"x{i + 1}", *pair) for i, pair in enumerate(zip(lower, upper)))


def _bounds(label: str, bound: Any, n_var: int) -> Any:
    """Return a problem's `xl` or `xu` as a list with a number for each variable."""
    if bound is None:
        raise ValueError(f"The problem needs finite bounds, and its {label} is missing.")
    if np.ndim(bound) > 1 or np.size(bound) not in (1, n_var):
        raise ValueError(f"The bounds {label} have shape {np.shape(bound)}, for {n_var} variables.")
    return np.broadcast_to(bound, n_var).tolist()
