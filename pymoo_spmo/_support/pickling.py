"""Pickles that outlive a move of the code, and plain data, which strict JSON can hold.

A pickle names the class of each object. So only classes with a public name are ever pickled, and
each holds a versioned record of plain data, pymoo's objects and the user's own. A problem's worker
pools cannot be pickled, and are left out.
"""

import copyreg
import math
import pickle
import pkgutil
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any, TypeVar

import numpy as np

from pymoo_spmo._support.values import is_instance

VERSION = 2
POOL = "multiprocessing.pool.Pool"
_VERSION_KEY = "pymoo-spmo pickle"
_NOT_FINITE = ("nan", "inf", "-inf")

Class = TypeVar("Class", bound=type)


def exported_from(module: str) -> Callable[[Class], Class]:
    """Make pickles name the class of an instance by the public module that exports it.

    `__module__` still says where it is defined, which `inspect` and editors rely on.
    """

    def register(kind: Class) -> Class:
        copyreg.pickle(kind, partial(_reduced, f"{module}:{kind.__name__}"))
        return kind

    return register


def _reduced(name: str, instance: Any) -> tuple[Any, ...]:
    """Return an instance's usual reduction, with a call of `new_instance` in place of its class."""
    _, arguments, *state = instance.__reduce_ex__(pickle.DEFAULT_PROTOCOL)
    if not isinstance(instance, BaseException):
        arguments = arguments[1:]  # the first is the class
    return new_instance, (name, *arguments), *state


def new_instance(name: str, *arguments: Any) -> Any:
    """Return a blank instance of "module:Class". Stored pickles call this, so it never changes."""
    kind = pkgutil.resolve_name(name)
    return kind.__new__(kind, *arguments)


new_instance.__module__ = "pymoo_spmo"


def versioned(record: dict[str, Any]) -> dict[str, Any]:
    """Return a record with the version of the pickle format, for `__getstate__`."""
    return {_VERSION_KEY: VERSION} | record


def is_versioned(state: dict[str, Any]) -> bool:
    """Return False for the bare attributes that release 0.1.0 pickled. Refuse a later version."""
    version = state.get(_VERSION_KEY)
    if version not in (None, *range(1, VERSION + 1)):
        raise pickle.UnpicklingError(
            f"This pickle has format version {version}, and this release reads up to version "
            f"{VERSION}. Upgrade pymoo-spmo."
        )
    return version is not None


def to_plain(value: Any) -> Any:
    """Return any value as plain data. Non-finite numbers and unknown objects become text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): to_plain(item) for key, item in value.items()}
    return value if value is None or isinstance(value, str | int) else repr(value)


def from_plain(value: Any) -> Any:
    """Return plain data with the non-finite numbers that `to_plain` wrote as text restored."""
    if isinstance(value, list):
        return [from_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: from_plain(item) for key, item in value.items()}
    return float(value) if isinstance(value, str) and value in _NOT_FINITE else value


def is_joblib(runner: Any) -> bool:
    """Return whether a problem's runner is pymoo's runner for joblib."""
    return type(runner).__name__ == "JoblibParallelization"


def _holds_pool(value: Any) -> bool:
    owners = (value, getattr(value, "__self__", None))  # it may be a method, such as pool.starmap
    is_pool = (is_instance(owner, POOL) or isinstance(owner, Executor) for owner in owners)
    return is_joblib(value) or any(is_pool)


def without_pools(problem: Any) -> Any:
    """Return the problem, or a shallow copy with None in place of its worker pools."""
    pools = [key for key, value in getattr(problem, "__dict__", {}).items() if _holds_pool(value)]
    if not pools:
        return problem
    clone = object.__new__(type(problem))
    clone.__dict__.update(problem.__dict__, **dict.fromkeys(pools))
    return clone
