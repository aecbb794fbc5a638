"""Explain a result: what its design gave up, whether to believe it, and what else would do.

Each function takes a result, from a run or from `pymoo_spmo.load`, and spends no evaluations.
Tables are DataFrames in natural names, units and signs, and each has a plot in `plots`. A table's
`attrs["message"]` holds any remark. Where there is no answer the table is empty, and a warning says
why.

Example:
    >>> from pymoo.optimize import minimize
    >>> from pymoo_spmo import SPMO, Maximize, Minimize, NamedProblem, Range, explain
    >>> problem = NamedProblem(
    ...     lambda d: {"mass": 1 + d["gauge"] ** 2, "stiffness": 4 * d["gauge"]},
    ...     variables={"gauge": Range(0, 2)},
    ...     objectives={"mass": Minimize(), "stiffness": Maximize()},
    ... )
    >>> res = minimize(problem, SPMO(), ("n_eval", 12), seed=1)
    >>> round(explain.what_if(res, {"stiffness": 6}).design["gauge"], 1)
    1.5
    >>> explain.predict(res, {"gauge": 1})["predicted"].round(1).tolist()
    [2.0, 4.0]
"""

from typing import Any

from pymoo_spmo._support.runtime import import_quietly
from pymoo_spmo.explain._advice import WhatIf, alternatives, best_for, tradeoffs, what_if
from pymoo_spmo.explain._analysis import cross_validation, importance, predict, robustness
from pymoo_spmo.explain._parameters import parameters

__all__ = [
    "WhatIf",
    "alternatives",
    "best_for",
    "cross_validation",
    "importance",
    "parameters",
    "predict",
    "report",
    "robustness",
    "tradeoffs",
    "what_if",
]


def __getattr__(name: str) -> Any:
    """Import `report` on first use, since it needs matplotlib and the plots of this package."""
    if name == "report":
        return import_quietly("_report").report
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
