"""From points as a user gives them to their codes, with errors that name the row and variable."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pymoo_spmo._space.variables import Variable
from pymoo_spmo._support.arrays import Array

if TYPE_CHECKING:
    from pymoo_spmo._space.space import Space


class LacksValue(ValueError):
    """A point has a blank for a variable whose condition holds."""


def as_points(space: "Space", X: Any, what: str) -> Any:
    """X as a sequence of points."""
    if isinstance(X, Mapping):
        X = [X]
    elif hasattr(X, "columns"):
        X = X.to_dict("records") if set(space.names) <= set(X.columns) else X.to_numpy()
    if not hasattr(X, "__len__") or isinstance(X, str) or getattr(X, "ndim", 1) == 0:
        raise ValueError(f"{what} must hold points, not {X!r}.")
    if len(X) and (isinstance(X[0], str) or not hasattr(X[0], "__len__")):
        return [X] if len(space.variables) > 1 else [[x] for x in X]
    return X


def values_of(space: "Space", x: Any, where: str) -> Any:
    """One point's values, in the order of the variables."""
    if isinstance(x, Mapping):
        if missing := [str(v.name) for v in space.variables if not (v.name in x or v.when)]:
            raise ValueError(f"{where} lacks {', '.join(missing)}.")
        x = [x.get(v.name) for v in space.variables]
    if len(x) != len(space.variables):
        raise ValueError(f"{where} has {len(x)} values, for {len(space.variables)} variables.")
    return x


def codes_of(space: "Space", x: Any, where: str) -> Array:
    """Of one point. A value that is given for an absent variable is ignored."""
    codes = []
    for variable, value in zip(space.variables, values_of(space, x, where)):
        with blaming(where, variable):
            codes.append(math.nan if is_absent(variable, value) else variable.code(value))
    point = space.conditions.applied(np.array(codes, dtype=float))
    for index in np.flatnonzero(np.isnan(point)):
        point[index] = _code_of_none(space.variables[index], where)
    return point


def is_absent(variable: Variable, value: Any) -> bool:
    is_blank = value is None or (isinstance(value, float) and math.isnan(value))
    return is_blank and variable.when is not None


@contextlib.contextmanager
def blaming(where: str, variable: Variable) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{where}, column {variable.name}: {error}.") from None


def _code_of_none(variable: Variable, where: str) -> float:
    """A blank where the variable exists is a mistake, unless None is one of its options."""
    with contextlib.suppress(ValueError):
        return variable.code(None)
    raise LacksValue(f"{where} lacks {variable.name}, which exists where {variable.when}.")
