"""The number of evaluations that a pymoo termination allows."""

import math
from typing import Any

from pymoo.core.termination import TerminateIfAll

DEFAULT_BUDGET = 200


def budget_of(termination: Any) -> float:
    """The count at which it is certain to stop; inf if there is none."""
    parts = getattr(termination, "terminations", None) or getattr(termination, "criteria", None)
    if parts:
        return (max if isinstance(termination, TerminateIfAll) else min)(map(budget_of, parts))
    limit = getattr(termination, "n_max_evals", None)
    if limit is None or limit == math.inf:
        return math.inf
    if isinstance(limit, str) or not limit >= 1:
        raise ValueError(f"The budget (n_eval) must be a number of at least 1, not {limit!r}.")
    return math.ceil(limit)
