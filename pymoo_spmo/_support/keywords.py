"""Refuse a misspelt keyword with the word that was meant."""

import functools
import inspect
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from pymoo_spmo._support.checks import suggestion

Class = TypeVar("Class", bound=type)


def keywords_of(*functions: Callable[..., Any]) -> set[str]:
    """Those that the functions or classes name."""
    parameters = (p for each in functions for p in inspect.signature(each).parameters.values())
    named = (p.name for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY))
    return set(named) - {"self"}


def refuse_unknown(owner: object, given: Iterable[str], known: set[str]) -> None:
    for key in given:
        if key not in known:
            raise TypeError(
                f"{type(owner).__name__} has no option {key!r}. {suggestion(key, known)}"
            )


def suggests_keywords(kind: Class) -> Class:
    """Make its constructor suggest the right keyword. One with **keywords sees to that itself."""
    init = inspect.getattr_static(kind, "__init__")
    if not inspect.isfunction(init) or inspect.getfullargspec(inspect.unwrap(init)).varkw:
        return kind
    known = keywords_of(init)

    @functools.wraps(init)
    def checked(self: Any, *arguments: Any, **keywords: Any) -> None:
        refuse_unknown(self, keywords, known)
        init(self, *arguments, **keywords)

    kind.__init__ = checked  # type: ignore[misc]
    return kind
