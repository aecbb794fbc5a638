"""Pickles that outlive a move of the code.

A pickle names the class of each object. So only classes with a public name are ever pickled, and
each holds a versioned record of plain data, pymoo's objects and the user's own.
"""

import copyreg
import pickle
import pkgutil
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from pymoo_spmo._support.keywords import suggests_keywords

VERSION = 1
_VERSION_KEY = "pymoo-spmo pickle"

Class = TypeVar("Class", bound=type)


def exported_from(module: str) -> Callable[[Class], Class]:
    """Make pickles name the class of an instance by the public module that exports it.

    `__module__` still says where it is defined, which `inspect` and editors rely on. As with
    any public class, a misspelt keyword gets a suggestion.
    """

    def register(kind: Class) -> Class:
        copyreg.pickle(kind, partial(_reduced, f"{module}:{kind.__name__}"))
        return suggests_keywords(kind)

    return register


def _reduced(name: str, instance: Any) -> tuple[Any, ...]:
    _, arguments, *state = instance.__reduce_ex__(pickle.DEFAULT_PROTOCOL)
    if not isinstance(instance, BaseException):
        arguments = arguments[1:]  # the first is the class
    return new_instance, (name, *arguments), *state


def new_instance(name: str, *arguments: Any) -> Any:
    """A blank instance of "module:Class". Stored pickles call this, so it must never change."""
    kind = pkgutil.resolve_name(name)
    return kind.__new__(kind, *arguments)


new_instance.__module__ = "pymoo_spmo"


def versioned(record: dict[str, Any]) -> dict[str, Any]:
    return {_VERSION_KEY: VERSION} | record


def is_versioned(state: dict[str, Any]) -> bool:
    """False for the bare attributes that release 0.1.0 pickled. A later version is refused."""
    version = state.get(_VERSION_KEY)
    if version not in (None, VERSION):
        raise pickle.UnpicklingError(
            f"This pickle has format version {version}, and this release reads version "
            f"{VERSION}. Upgrade pymoo-spmo."
        )
    return version is not None
