"""Values and arrays: checks of the user's input that name the cause, and what NumPy lacks."""

import difflib
import inspect
import math
import numbers
import re
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import moocore
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def quartiles(values: Array) -> Array:
    """Return the three quartiles along axis 0. Unlike NumPy's, they allow infinite values."""
    ranked = np.sort(values, axis=0)
    places = (len(values) - 1) * np.array([0.25, 0.5, 0.75])
    below, above = ranked[np.floor(places).astype(int)], ranked[np.ceil(places).astype(int)]
    with np.errstate(invalid="ignore"):
        between = (below.T + (places % 1) * (above - below).T).T
    return np.where(below == above, below, between)


def rounding_doubt(values: Array) -> Array:
    """Return how far rounding may have moved each value: half a unit of its last decimal."""
    error = np.zeros(values.shape)
    for decimals in range(12, -1, -1):
        error[np.round(values, decimals) == values] = 0.5 * 10.0**-decimals
    return error


def undo_float32(values: Array, originals: Array) -> Array:
    """Replace each value by its original, if it equals that original in single precision."""
    with np.errstate(over="ignore"):
        return np.where(originals.astype(np.float32).astype(float) == values, originals, values)


def float32_error(values: Array) -> Array:
    """Return how far single precision may have moved each value. A short one like 0.25 is exact."""
    with np.errstate(over="ignore"):
        is_single = (values.astype(np.float32) == values) & (np.round(values, 4) != values)
    return is_single * np.abs(values) * float(np.finfo(np.float32).eps)


def non_dominated(F: Array) -> Array:
    """Return a mask of the rows of F (n, m) that no other row dominates, under minimisation."""
    if F.shape[1] == 1 or len(F) < 2:
        return (F.min(axis=0, initial=np.inf) == F).all(axis=1)
    return np.asarray(moocore.is_nondominated(F, keep_weakly=True))


def lookalike(word: object, known: Iterable[str]) -> str | None:
    """Return the known name of which `word` may be a misspelling, or None."""
    by_lower_case = {name.lower(): name for name in sorted(known)}
    close = difflib.get_close_matches(str(word).lower(), by_lower_case, n=1)
    return by_lower_case[close[0]] if close else None


def suggestion(word: object, known: Iterable[str]) -> str:
    """Return a sentence for an error message that offers the nearest known name, or all of them."""
    names = sorted(known)
    if meant := lookalike(word, names):
        return f"Did you mean {meant!r}?"
    return f"Choose from: {', '.join(names)}."


def one_of(name: str, value: object, known: Iterable[str]) -> str:
    """Return the value, checked to be one of the known words."""
    names = list(known)
    if not isinstance(value, str) or value not in names:
        raise ValueError(f"{name}={value!r} is unknown. {suggestion(value, names)}")
    return value


def whole_number(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    """Return the value, checked to be an integer from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if most is not None and int(value) > most:
        raise ValueError(f"{name} is {int(value):,}, past the limit of {most:,}.")
    return int(value)


def per_objective(name: str, value: Any, n_obj: int | None, sign: str = "any") -> Array:
    """Return a finite number, or one for each objective, as an array (n_obj,).

    `sign` is "any", "positive" or "non-negative". If `n_obj` is None, any length is accepted.
    """
    try:
        if value is None or isinstance(value, str | bool):
            raise TypeError
        vector = np.atleast_1d(np.squeeze(real_array(value)))
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a number or one per objective, not {value!r}.") from None
    if vector.ndim > 1 or (n_obj is not None and np.ndim(value) > 0 and len(vector) != n_obj):
        objectives = "" if n_obj is None else f", and the problem has {n_obj} objectives"
        raise ValueError(
            f"{name} must have one value per objective: it has {vector.size}{objectives}."
        )
    if not np.isfinite(vector).all():
        raise ValueError(f"{name} must be finite, not {value!r}.")
    if (sign == "positive" and (vector <= 0).any()) or (sign != "any" and (vector < 0).any()):
        raise ValueError(f"{name} must be {sign}, not {value!r}.")
    return vector if n_obj is None else np.broadcast_to(vector, n_obj).copy()


def given_or_declared(name: str, given: Any, problem: Any) -> tuple[str, Any]:
    """Return what to call a setting in an error, and its value: `given`, or else the problem's."""
    if given is not None:
        return name, given
    declared = getattr(problem, name, None)
    return f"The problem's {name} attribute", None if callable(declared) else declared


def fraction(name: str, value: Any) -> float:
    """Return the value, checked to be a number from 0 to 1."""
    if not isinstance(value, numbers.Real) or not 0 <= float(value) <= 1:
        raise ValueError(f"{name} must be a number from 0 to 1, not {value!r}.")
    return float(value)


def is_number(value: Any) -> bool:
    """Return whether the value is a real number, and not a bool."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def is_instance(thing: Any, *names: str) -> bool:
    """Return `isinstance` for classes that are given by their full names, and are not imported."""
    return any(f"{kind.__module__}.{kind.__name__}" in names for kind in type(thing).__mro__)


def finite_number(name: str, value: Any) -> float:
    """Return the value as Python's own int or float, checked to be finite."""
    if not is_number(value) or not abs(value) <= sys.float_info.max:
        raise ValueError(f"{name} must be a finite number, not {value!r}.")
    return int(value) if isinstance(value, numbers.Integral) else float(value)


def optional_text(name: str, value: Any) -> None:
    """Raise a ValueError unless the value is text or None."""
    if value is not None and not isinstance(value, str):
        raise ValueError(f"{name} must be text, not {value!r}.")


def real_array(values: Any) -> Array:
    """Return the values as floats, with NaN for None. An imaginary part raises a TypeError."""
    given = np.asarray(values)
    if given.dtype.kind in "cO":
        for value in given.flat:
            if isinstance(value, complex | np.complexfloating | np.ndarray) and np.any(value.imag):
                raise TypeError(f"{value} is a complex number")
        given = given.astype(complex).real
    return np.array(given, dtype=float)


def as_number(value: Any) -> float | None:
    """Return the value as a float: NaN if it is None, and None if it is not one real number."""
    try:
        return float(real_array(value).item())
    except (TypeError, ValueError, OverflowError):
        return None


def listed(items: Iterable[Any], separator: str = ", ", most: int = 10) -> str:
    """Join the first few items for a message, and say how many more there are."""
    texts = list(map(str, items))
    shown = separator.join(texts[:most])
    return f"{shown} and {len(texts) - most} more" if len(texts) > most else shown


def counted(n: int, noun: str) -> str:
    """Return a number with its noun, such as "1 row" or "2 rows"."""
    return f"{n} {noun}{'s' * (n != 1)}"


def keywords_of(*functions: Callable[..., Any]) -> set[str]:
    """Return the names of the keyword arguments that these functions or classes declare."""
    parameters = (p for each in functions for p in inspect.signature(each).parameters.values())
    named = (p.name for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY))
    return set(named) - {"self"}


def refuse_unknown(
    owner: object, given: Iterable[str], known: set[str], advice: Mapping[str, str] = {}
) -> None:
    """Raise a TypeError for a keyword that is not known, with its `advice` or the nearest one."""
    for key in sorted(set(given) - known):
        hint = advice.get(key) or suggestion(key, known)
        raise TypeError(f"{type(owner).__name__} has no option {key!r}. {hint}")


def without_particulars(reason: str) -> str:
    """Remove the numbers and paths from a failure's reason, so that like failures compare equal."""
    return re.sub(r"[-+.\w]*\d[-+.\w]*|/\S+", "", reason)


def plain_copy(value: Any) -> Any:
    """Return a copy that equals what JSON would give back, or name what it cannot hold.

    The text of the ValueError is a phrase such as "the number nan".
    """
    if isinstance(value, np.generic):
        value = value.item()
    if type(value) is float and not math.isfinite(value):
        raise ValueError(f"the number {value}")
    if value is None or type(value) in (float, int, bool, str):
        return value
    if type(value) in (list, tuple):
        if set(map(type, value)) == {float} and math.isfinite(sum(value)):  # the usual case
            return list(value)
        return [plain_copy(item) for item in value]
    if type(value) is not dict:
        raise ValueError(f"an object of type {type(value).__name__}")
    for key in value:
        if not isinstance(key, str):
            raise ValueError(f"the key {key!r}, which is not text")
    return {key: plain_copy(item) for key, item in value.items()}


def ranks(names: Sequence[str]) -> Array:
    """Return each name's place among the sorted names, which no order of declaration changes."""
    return np.argsort(np.argsort(names, kind="stable"))
