"""What you gave up, whether to believe it, and what else would do.

Each function takes a result, from a run or from `pymoo_spmo.load`, and spends no evaluations.
Tables are DataFrames in natural names, units and signs, and each has a plot in `plots`. A table's
`attrs["message"]` holds any remark. Where there is no answer the table is empty, and a warning says
why.
"""

from typing import TYPE_CHECKING, Any

from pymoo_spmo._support.runtime import import_quietly
from pymoo_spmo.explain._alternatives import alternatives
from pymoo_spmo.explain._best_for import best_for
from pymoo_spmo.explain._importance import importance
from pymoo_spmo.explain._predictions import cross_validation, predict
from pymoo_spmo.explain._robustness import robustness
from pymoo_spmo.explain._tradeoffs import tradeoffs
from pymoo_spmo.explain._what_if import WhatIf, what_if

if TYPE_CHECKING:
    from pymoo_spmo._report.report import report

__all__ = [
    "WhatIf",
    "alternatives",
    "best_for",
    "cross_validation",
    "importance",
    "predict",
    "report",
    "robustness",
    "tradeoffs",
    "what_if",
]


def __getattr__(name: str) -> Any:
    if name == "report":  # it draws the plots, which import this package
        return import_quietly("_report.report").report
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
