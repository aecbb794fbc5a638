"""Predictions of every output, and the test of them against the evaluations."""

import math
from typing import Any

import numpy as np
import pandas as pd

from pymoo_spmo._loop.result import SPMOResult
from pymoo_spmo._support.arrays import Array
from pymoo_spmo.explain._checks import constant_text, explanation, predictor_of
from pymoo_spmo.explain._predictor import Z90, Moments, Predictor

GOOD, FAIR = 0.9, 0.5  # shares of the variance that a model explains
_FEWEST = 5  # evaluations behind a verdict
_NEGLIGIBLE = 0.01  # of an output's range: errors that do not matter, however little it varies


@explanation
def predict(res: SPMOResult, X: Any) -> pd.DataFrame:
    """Every output at these points, the constraints too.

    Args:
        res: A result.
        X: One point or many, as dicts, a DataFrame or an array.

    Returns:
        A row for each `point` and `output`: the `predicted` value, its `deviation`, the `low` and
        `high` ends of its 90% interval, and whether it can be `trusted`.
    """
    predictor = predictor_of(res, needs_design=False)
    U = predictor.space.encode(predictor.space.to_codes(X))
    moments = predictor.moments(U)
    low, middle, high = (predictor.natural(moments, z).T for z in (-Z90, 0, Z90))
    columns = {
        "predicted": middle,
        "deviation": predictor.deviations(moments).T,
        "low": np.minimum(low, high),
        "high": np.maximum(low, high),
        "trusted": predictor.doubts(U, moments).T <= 1,
    }
    places = predictor.outputs.places
    index = pd.MultiIndex.from_product([range(len(U)), places], names=["point", "output"])
    table = pd.DataFrame(
        {k: v[:, list(places.values())].ravel() for k, v in columns.items()}, index
    )
    return table.reset_index()


@explanation
def cross_validation(res: SPMOResult) -> pd.DataFrame:
    """How well each evaluation is predicted from the others, in closed form.

    Near the design that is judged on its nearest neighbours, of those that lie 0.01 apart. Across
    the box it is judged on evaluations that lie well apart. Each has models of those alone.

    Args:
        res: A result.

    Returns:
        A row for each `output` and `region`, "near" or "box": the number `n` of evaluations, `r2`,
        `rmse`, the `coverage` of 90% intervals before they are calibrated, and a `verdict`: "good",
        "fair", "poor", "constant" or "too few".
    """
    near, box = predictor_of(res, needs_design=False).for_validation.values()
    rows = []
    for region, predictor, kept in (("near", near, near.near), ("box", box, slice(None))):
        observed, predicted, covered = _left_out(predictor, kept)
        for name, place in near.outputs.places.items():
            is_known = np.isfinite(observed[place])
            y, guess = observed[place, is_known], predicted[place, is_known]
            figures = _figures(y, guess, covered[place, is_known], near.ranges[place])
            figures |= {"r2": math.nan, "verdict": "constant"} if near.constant[place] else {}
            rows.append({"output": name, "region": region} | figures)
    table = pd.DataFrame(rows)
    table.attrs["message"] = constant_text(near)
    return table


def _left_out(predictor: Predictor, kept: Array | slice) -> tuple[Array, Array, Array]:
    """Natural values, their predictions, and whether the interval has them; each (k, n)."""
    moments = Moments(*(part[:, kept] for part in predictor.left_out))
    observed = predictor.assessment.measured[:, predictor.rows[kept]]
    low, middle, high = (predictor.values(moments, z) for z in (-Z90, 0, Z90))
    natural = predictor.outputs.to_natural
    return natural(observed.T).T, natural(middle.T).T, (low <= observed) & (observed <= high)


def _figures(y: Array, predicted: Array, covered: Array, span: float) -> dict[str, Any]:
    if len(y) < _FEWEST:
        return (
            {"n": len(y)}
            | dict.fromkeys(["r2", "rmse", "coverage"], math.nan)
            | {"verdict": "too few"}
        )
    rmse = float(np.sqrt(np.mean((y - predicted) ** 2)))
    r2 = 1 - rmse**2 / np.var(y) if np.ptp(y) else math.nan
    is_good = r2 >= GOOD or rmse <= _NEGLIGIBLE * span
    verdict = "good" if is_good else "fair" if r2 >= FAIR else "poor"
    return {"n": len(y), "r2": r2, "rmse": rmse, "coverage": covered.mean(), "verdict": verdict}
