"""A measurement that is known only as a bound, such as ">=90" or "<5".

A bound is text in this form wherever it is stored. The models take it at its limit.
"""

import re
from typing import Any

from pymoo_spmo._objectives.outputs import Output, Role

_BOUND = re.compile(r"\s*([<>]=?)\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*")


def as_bound(relation: str, limit: float) -> str:
    return f"{relation}{limit!r}".removesuffix(".0")


def split_bound(value: Any) -> tuple[str, Any]:
    """The relation and the limit of a bound. Any other value comes back with an empty relation."""
    found = _BOUND.fullmatch(value) if isinstance(value, str) else None
    return (found[1], float(found[2])) if found else ("", value)


def may_be_worse(output: Output, relation: str) -> bool:
    """Whether the true value may be worse than the limit, as with ">5" for a cost."""
    is_above = relation.startswith(">")
    return output.role is Role.EQUALITY or is_above == (output.direction > 0)
