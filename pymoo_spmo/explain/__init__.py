"""What you gave up, whether to believe it, and what else would do.

Each function takes a result, from a run or from `pymoo_spmo.load`, and spends no evaluations.
Tables are DataFrames in natural names, units and signs, and each has a plot in `plots`. A table's
`attrs["message"]` holds any remark. Where there is no answer the table is empty, and a warning says
why.
"""

from pymoo_spmo._explain.alternatives import alternatives
from pymoo_spmo._explain.importance import importance
from pymoo_spmo._explain.predictions import cross_validation, predict
from pymoo_spmo._explain.robustness import robustness
from pymoo_spmo._explain.tradeoffs import tradeoffs
from pymoo_spmo._explain.what_if import WhatIf, what_if
from pymoo_spmo.explain._report import report

__all__ = [
    "WhatIf",
    "alternatives",
    "cross_validation",
    "importance",
    "predict",
    "report",
    "robustness",
    "tradeoffs",
    "what_if",
]
