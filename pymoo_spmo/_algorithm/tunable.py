"""Options that pymoo's `get_params` and `HyperparameterProblem` can find."""

import numbers
from typing import Any

from pymoo.core import variable


class Tunable:
    """An attribute that reads as its value, and lies in `__dict__` as a pymoo variable."""

    def __init__(self, kind: type, **domain: Any) -> None:
        self._kind = kind
        self._domain = domain

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, algorithm: Any, owner: type | None = None) -> Any:
        if algorithm is None:
            return self
        held = vars(algorithm)[self._name]
        return held.value if isinstance(held, variable.Variable) else held

    def __set__(self, algorithm: Any, value: Any) -> None:
        # Anything else, such as a user's search, is no point of the domain.
        if value is None or isinstance(value, str | numbers.Integral):
            value = self._kind(value=value, **self._domain)
        vars(algorithm)[self._name] = value
