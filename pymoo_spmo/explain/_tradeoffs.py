"""What improving each objective costs in the others."""

import math

import numpy as np
import pandas as pd

from pymoo_spmo._loop.result import SPMOResult
from pymoo_spmo._support.checks import finite_number
from pymoo_spmo.explain._checks import constant_text, explanation, predictor_of, region_of
from pymoo_spmo.explain._forecast import best_forecast, design_values, natural_changes
from pymoo_spmo.explain._reach import HASTY, QUICK, THOROUGH, Requirements

_FEW, _MANY = 5, 12  # objectives. With more, each row gets less computing


@explanation
def tradeoffs(res: SPMOResult, gain: float = 0.05) -> pd.DataFrame:
    """What improving each objective costs in the others.

    Args:
        res: A result.
        gain: The improvement, as a share of the objective's scale.

    Returns:
        A row for each objective that is improved, with the change in every objective, the `chance`
        of that gain, and a `note`. Where no trusted design has the gain, the changes are NaN.
        The change in a `Target` is that of its distance.
    """
    if finite_number("gain", gain) <= 0:
        raise ValueError(f"gain must be positive, not {gain}.")
    predictor, region = predictor_of(res), region_of(res)
    objectives = predictor.outputs.objectives
    names = predictor.outputs.names[objectives]
    bounds = design_values(predictor) - gain * predictor.ranges
    effort = THOROUGH if len(names) <= _FEW else QUICK if len(names) <= _MANY else HASTY
    rows, deviations = {}, {}
    for index, name in enumerate(names):
        if predictor.outputs.each[index].target is not None and bounds[index] < 0:
            rows[name] = [
                *[math.nan] * len(names),
                math.nan,
                "It is nearer than that to its target.",
            ]
            continue
        found = best_forecast(
            predictor, region, Requirements(np.array([index]), bounds[[index]]), effort
        )
        if found.is_sure:
            rows[name] = [*natural_changes(predictor, found)[objectives], found.chance, ""]
            deviations[name] = found.deviations[objectives].tolist()
        else:
            rows[name] = [*[math.nan] * len(names), math.nan, "No trusted design gains this much."]

    own = [f"{column}_" if column in names else column for column in ("chance", "note")]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=[*names, *own])
    table.index.name = "improve"
    table.attrs = {
        "message": constant_text(predictor),
        "deviations": deviations,
        "gains": {name: predictor.gains[name] for name in names},
    }
    return table
