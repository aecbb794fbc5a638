"""A measurement that is known only as a bound, such as ">=90" or "<5".

A bound is text in this form wherever it is stored. The models take it at its limit.
"""

import re
from typing import Any

import numpy as np

from pymoo_spmo._objectives.outputs import Output, Outputs, Role
from pymoo_spmo._support.arrays import Array

_BOUND = re.compile(r"\s*([<>]=?)\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*")
_BEYOND = np.geomspace(1e-6, 1e6, 13)  # places to try past a limit, in units of its size


def split_bound(value: Any) -> tuple[str, Any]:
    """The relation and the limit of a bound. Any other value comes back with an empty relation."""
    found = _BOUND.fullmatch(value) if isinstance(value, str) else None
    return (found[1], float(found[2])) if found else ("", value)


def may_be_worse(output: Output, relation: str) -> bool:
    """Whether the true value may be worse than the limit, as with ">5" for a cost."""
    is_above = relation.startswith(">")
    return output.role is Role.EQUALITY or is_above == (output.direction > 0)


def may_hide_worse(
    outputs: Outputs, told: dict[str, Any], codes: Array, relations: dict[str, str]
) -> bool:
    """Whether a measurement past its bound would worsen an objective, or break a limit."""
    values = outputs.from_natural(told, codes)
    allowed = np.where(outputs.having(Role.OBJECTIVE), values, np.where(values > 0, np.inf, 0))
    for name, relation in relations.items():
        steps = _BEYOND * (abs(told[name]) or 1) * (1 if relation.startswith(">") else -1)
        for step in steps:
            if (outputs.from_natural(told | {name: told[name] + step}, codes) > allowed).any():
                return True
    return False
