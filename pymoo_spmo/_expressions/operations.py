"""What an expression can compute on arrays, with each operation's derivatives.

NaN means "undefined". It is the value of a division by zero, an overflow or the root of a negative
number, and of whatever depends on one. True is 1 and false is 0.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

_ROUNDING = 1e-14  # relative: 0.1 * 3 equals 0.3


class Operation(NamedTuple):
    value: Callable[..., Any]
    # (value, *arguments) -> the derivative by each argument. None for a step function.
    slopes: Callable[..., Sequence[Any]] | None = None


def _defined(function: Callable[..., Any]) -> Callable[..., Any]:
    """An infinity becomes NaN, so that a later `min` or division cannot hide it."""

    def checked(*arguments: Any) -> Any:
        value = function(*arguments)
        return value + 0 * value

    return checked


def _power(base: Any, exponent: Any) -> Any:
    return np.power(base, exponent) + 0 * (base + exponent)  # NumPy takes NaN ** 0 for 1


def _extreme(pick: np.ufunc) -> Operation:
    def slopes(value: Any, *arguments: Any) -> list[Any]:
        is_picked = [argument == value for argument in arguments]
        n_tied = np.maximum(sum(is_picked), 1)
        return [each / n_tied for each in is_picked]

    return Operation(lambda *arguments: functools.reduce(pick, arguments), slopes)


def _gap(a: Any, b: Any) -> Any:
    """a - b, or 0 where that is only rounding error."""
    return np.where(np.abs(a - b) <= _ROUNDING * (np.abs(a) + np.abs(b)), 0.0, a - b)


def _comparison(compare: Callable[[Any, Any], Any]) -> Operation:
    return Operation(lambda gap: compare(gap, 0) + 0 * gap)


def _all(*truths: Any) -> Any:
    """One false part decides, even if another is undefined, as in `x > 0 and log(x) < 1`."""
    return np.where(
        functools.reduce(np.fmin, truths) == 0, 0.0, functools.reduce(np.add, truths) * 0 + 1
    )


def _any(*truths: Any) -> Any:
    return 1 - _all(*(1 - truth for truth in truths))


def _where(condition: Any, if_true: Any, if_false: Any) -> Any:
    return np.where(condition == 1, if_true, if_false) + 0 * condition


OPERATIONS: dict[str, Operation] = {
    "+": Operation(np.add, lambda y, a, b: (1.0, 1.0)),
    "-": Operation(np.subtract, lambda y, a, b: (1.0, -1.0)),
    "*": Operation(_defined(np.multiply), lambda y, a, b: (b, a)),
    "/": Operation(_defined(np.divide), lambda y, a, b: (1 / b, -y / b)),
    "**": Operation(_defined(_power), lambda y, a, b: (b * np.power(a, b - 1), y * np.log(a))),
    "negative": Operation(np.negative, lambda y, a: (-1.0,)),
    "abs": Operation(np.abs, lambda y, a: (np.sign(a),)),
    "min": _extreme(np.minimum),
    "max": _extreme(np.maximum),
    "sqrt": Operation(np.sqrt, lambda y, a: (0.5 / y,)),
    "exp": Operation(_defined(np.exp), lambda y, a: (y,)),
    "log": Operation(_defined(np.log), lambda y, a: (1 / a,)),
    "log10": Operation(_defined(np.log10), lambda y, a: (1 / (a * np.log(10)),)),
    "arcsinh": Operation(np.arcsinh, lambda y, a: (1 / np.cosh(y),)),  # for the models' own use
    "sum": Operation(lambda *terms: sum(terms), lambda y, *terms: [1.0] * len(terms)),
    "where": Operation(_where, lambda y, condition, a, b: (0.0, condition == 1, condition == 0)),
    "gap": Operation(_gap, lambda y, a, b: (1.0, -1.0)),
    # A comparison takes the gap between its two sides.
    "<": _comparison(operator.lt),
    "<=": _comparison(operator.le),
    "==": _comparison(operator.eq),
    "!=": _comparison(operator.ne),
    "and": Operation(_all),
    "or": Operation(_any),
    "not": Operation(lambda truth: 1 - truth),
}
