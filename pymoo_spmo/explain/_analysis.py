"""What the models say: predictions, their accuracy, which variables matter, and scatter."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import sobol_indices

from pymoo_spmo._models.chance import Z90
from pymoo_spmo._models.engine import sobol_points
from pymoo_spmo._result.result import SPMOResult, preference_of
from pymoo_spmo._result.verdicts import goals_of
from pymoo_spmo._space.region import FeasibleRegion
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.values import Array, finite_number, one_of
from pymoo_spmo.explain import _checks
from pymoo_spmo.explain._checks import empty_table, explanation, with_attrs
from pymoo_spmo.explain._predictor import Moments, Predictor

GOOD, FAIR = 0.9, 0.5  # A model earns these verdicts by explaining these shares of the variance.
_FEWEST = 5  # A verdict needs this many evaluations.
_NEGLIGIBLE = 0.01  # Errors below this share of an output's range count as good, whatever R² is.

_NEAR = 0.1  # "Near" reaches this share of each variable's range to either side of the design.
_MOST_VARIABLES = 40  # With more variables, those that matter least to the models are held.
_MOST_WORK = 1e9  # This bounds outputs x points x evaluations x inputs for the Sobol indices.
_LOG_SIZES = (5, 11)  # The sample for the Sobol indices has between 2**5 and 2**11 points.
_CHUNK = 1024

_N_SCATTERED = 2**12
_MOSTLY = 0.9  # This share of a scattered sample must lie where the models can be trusted.


@explanation(otherwise=empty_table)
def predict(res: SPMOResult, X: Any) -> pd.DataFrame:
    """Predict every output at some points, the constraints too.

    Args:
        res: The result whose evaluations the models learn from.
        X: One point or many, as dicts, a DataFrame or an array.

    Returns:
        A row for each `point` and `output`: the `predicted` value, its `deviation`, the `low` and
        `high` ends of its 90% interval, and whether it can be `trusted`.
    """
    predictor = _checks.predictor_of(res, needs_design=False)
    U = predictor.space.encode(predictor.space.to_codes(X))
    moments, places = predictor.moments(U), predictor.outputs.places
    low, middle, high = (predictor.natural(moments, z) for z in (-Z90, 0, Z90))
    columns = {
        "predicted": middle,
        "deviation": predictor.deviations(moments),
        "low": np.minimum(low, high),
        "high": np.maximum(low, high),
        "trusted": predictor.distrust(U, moments) <= 1,
    }
    index = pd.MultiIndex.from_product([range(len(U)), places], names=["point", "output"])
    flat = {key: values[list(places.values())].T.ravel() for key, values in columns.items()}
    return with_attrs(pd.DataFrame(flat, index).reset_index())


@explanation(otherwise=empty_table)
def cross_validation(res: SPMOResult) -> pd.DataFrame:
    """Measure how well each evaluation is predicted from the others, in closed form.

    Near the design, the test uses its nearest neighbours among evaluations that lie 0.01 apart.
    Across the box, it uses evaluations that lie well apart. Each test fits models to its own
    evaluations. Near the design, that fit starts from the models of all the evaluations.

    Args:
        res: The result to explain.

    Returns:
        A row for each `output` and `region`, "near" or "box": the number `n` of evaluations, `r2`,
        `rmse`, the `coverage` of 90% intervals before they are calibrated, and a `verdict`: "good",
        "fair", "poor", "constant" or "too few".
    """
    near, box = _checks.predictor_of(res, needs_design=False).for_validation
    rows, natural = [], near.outputs.to_natural
    for region, predictor, kept in (("near", near, near.near), ("box", box, slice(None))):
        moments = Moments(*(part[:, kept] for part in predictor.left_out))
        observed = predictor.preference.data.measured[:, predictor.rows[kept]]
        low, middle, high = (predictor.values(moments, z) for z in (-Z90, 0, Z90))
        is_covered = (low <= observed) & (observed <= high)
        Y, predicted = natural(observed.T).T, natural(middle.T).T
        for name, place in near.outputs.places.items():
            known = place, np.isfinite(Y[place])
            figures = _accuracy(Y[known], predicted[known], is_covered[known], near.ranges[place])
            figures |= {"r2": math.nan, "verdict": "constant"} if near.constant[place] else {}
            rows.append({"output": name, "region": region, "n": len(Y[known])} | figures)
    return with_attrs(pd.DataFrame(rows), _checks.constant_text(near))


def _accuracy(y: Array, predicted: Array, is_covered: Array, span: float) -> dict[str, Any]:
    """Return the figures and the verdict on the predictions of one output with this range."""
    if len(y) < _FEWEST:
        return {"r2": math.nan, "rmse": math.nan, "coverage": math.nan, "verdict": "too few"}
    rmse = float(np.sqrt(np.mean((y - predicted) ** 2)))
    r2 = 1 - rmse**2 / np.var(y) if np.ptp(y) else math.nan
    is_good = r2 >= GOOD or rmse <= _NEGLIGIBLE * span
    verdict = "good" if is_good else "fair" if r2 >= FAIR else "poor"
    return {"r2": r2, "rmse": rmse, "coverage": is_covered.mean(), "verdict": verdict}


@explanation(otherwise=empty_table)
def importance(res: SPMOResult) -> pd.DataFrame:
    """Estimate the share of each output's variance that each variable has a part in.

    These are total Sobol indices, so with interactions they sum to over 1. Near the design, a
    number varies by a tenth of its range to either side, a level by one, and an option freely.

    Args:
        res: The result to explain.

    Returns:
        A row for each `output` and `variable`: the index `near` the design and across the `box`,
        and `near_model` and `box_model`, the verdicts of `cross_validation`.
    """
    predictor, region = _checks.predictor_of(res, needs_design=False), _checks.region_of(res)
    space, shortest = predictor.space, np.full(len(predictor.space.variables), np.inf)
    np.minimum.at(shortest, space.owners, predictor.model.posterior.lengthscales.min(axis=0))
    free = np.flatnonzero([v.count > 1 and not v.costs for v in space.variables])
    varied = np.sort(free[np.argsort(shortest[free], kind="stable")[:_MOST_VARIABLES]])
    near, box = (_total_indices(predictor, region, varied, is_near) for is_near in (True, False))
    verdicts = cross_validation(res).set_index(["output", "region"])["verdict"]
    rows = [
        (name, space.names[variable], *indices, verdicts[name, "near"], verdicts[name, "box"])
        for name, place in predictor.outputs.places.items()
        for variable, *indices in zip(varied, near[place], box[place])
    ]
    columns = ["output", "variable", "near", "box", "near_model", "box_model"]
    return with_attrs(pd.DataFrame(rows, columns=columns), _checks.constant_text(predictor))


def _total_indices(
    predictor: Predictor, region: FeasibleRegion, varied: Array, is_near: bool
) -> Array:
    """Return the total Sobol indices (outputs, varied variables), by Saltelli's scheme."""
    space, k, d = predictor.space, len(predictor.outputs), len(varied)

    def medians(cube: Array) -> Array:
        U = space.encode(_sample(predictor, varied, cube, is_near))
        if space.rules.is_equality.any():  # The other variables make room, as they would have to.
            parts = np.array_split(U, len(U) // _CHUNK + 1)
            U = np.vstack([region.projected(part, space.smooth)[0] for part in parts])
        # The first output is repeated, since SciPy fails on one output with one variable.
        return predictor.medians(U)[[*range(k), 0]]

    work = k * (d + 2) * len(predictor.rows) * (space.dim + 20)
    log_size = int(np.clip(np.log2(_MOST_WORK / work), *_LOG_SIZES))
    A, B = np.hsplit(sobol_points(2 * d, 2**log_size, 0), 2)
    mixed = (np.where(np.arange(d) == column, B, A) for column in range(d))
    samples = {"f_A": medians(A), "f_B": medians(B), "f_AB": np.array(list(map(medians, mixed)))}
    total = sobol_indices(func=samples, n=len(A)).total_order.reshape(k + 1, d)[:k]
    return np.where(predictor.constant[:, None], 0, total.clip(0, 1))


def _sample(predictor: Predictor, varied: Array, cube: Array, is_near: bool) -> Array:
    """Return copies of the design in which the varied variables follow a unit cube's columns."""
    space = predictor.space
    design = np.where(space.conditions.present(predictor.design), predictor.design, space.middle)
    if is_near:
        reach = np.where(space.one_hot, 1, np.maximum(_NEAR, 1.5 / space.counts))
        share = space.shares(design[None])[0]
        centre = np.where(space.discrete, (share * (space.counts - 1) + 0.5) / space.counts, share)
        low, high = np.clip([centre - reach, centre + reach], 0, 1)[:, varied]
        cube = low + cube * (high - low)
    codes = np.tile(design, (len(cube), 1))
    for index, column in zip(varied, cube.T):
        codes[:, index] = space.variables[index].quantile(column)
    return codes


@explanation(otherwise=empty_table)
def robustness(res: SPMOResult, deviations: Mapping[str, float] | None = None) -> pd.DataFrame:
    """Predict the design's outputs if its variables scatter normally, past their bounds too.

    Args:
        res: The result to explain.
        deviations: Standard deviations by the names of variables, in their natural units. Steps
            and levels scatter smoothly too. The default is each `Range`'s `scatter`.

    Returns:
        A row for each output: its `nominal` value, `mean`, `deviation`, the `low` and `high` ends
        of its central 90%, the shares that are `feasible` and that meet its `goal`, and whether it
        can be `trusted`. The models' uncertainty puts the feasible share between `feasible_low` and
        `feasible_high`. The last row, "every constraint", has the share that is feasible in all,
        which is also `attrs["feasible"]`, and its interval, `attrs["feasible_interval"]`.
    """
    space = preference_of(res).observations.space
    spreads, predictor = _spreads(deviations, space), _checks.predictor_of(res)
    normals = ndtri(sobol_points(len(spreads), _N_SCATTERED, 0).clip(1e-9, 1 - 1e-9))
    U = space.encode(predictor.design + spreads * normals)
    moments, outputs = predictor.moments(U), predictor.outputs
    natural, judged = predictor.natural(moments), outputs.to_natural(predictor.values(moments).T).T
    nominal = predictor.natural(predictor.moments(predictor.centre[None]))[:, 0]
    keeps = np.array([predictor.keeps(moments, z) for z in (Z90, -Z90)])
    chances, goals = predictor.chances(moments), goals_of(predictor.preference)
    trusted = np.mean(predictor.distrust(U, moments) <= 1, axis=1) >= _MOSTLY
    rows = {}
    for name, place in outputs.places.items():
        y, sign = natural[place], outputs.directions[place]
        row = rows[name] = {"nominal": nominal[place], "mean": y.mean(), "deviation": y.std()}
        row["low"], row["high"] = np.quantile(y, [0.05, 0.95])
        row |= {"feasible": math.nan, "goal": math.nan, "trusted": bool(trusted[place])}
        if name in goals:
            row["goal"] = np.mean(sign * judged[place] <= sign * goals[name])
        if limits := [i for i in range(outputs.n_obj, len(outputs)) if outputs.names[i] == name]:
            row |= _feasible_share(chances.each[limits[0]], keeps[:, limits])
    untrusted = ", ".join(name for name, row in rows.items() if not row["trusted"])
    overall = _feasible_share(chances.overall, keeps)
    rows["every constraint"] = overall | {"trusted": bool(trusted[outputs.constraints].all())}
    table = pd.DataFrame(rows.values(), pd.Index(rows, name="output"))
    message = f"The models of {untrusted} cannot be trusted so far out." if untrusted else None
    share, low, high = overall.values()
    attrs = {"feasible": share, "feasible_interval": (low, high), "gains": predictor.gains}
    return with_attrs(table, message, **attrs)


def _feasible_share(chances: Array, keeps: Array) -> dict[str, Any]:
    """Return the expected share of a sample that keeps some constraints, and its interval.

    A model that is wrong near the design is wrong for the whole sample at once. So each end of the
    interval moves every prediction to the same end of its own 90% interval.

    Args:
        chances: The chance that each point keeps them all.
        keeps: Whether it keeps each (2, constraints, points), at the bad end and at the good end.
    """
    share = float(chances.mean())
    low, high = keeps.all(axis=1).mean(axis=1).tolist()
    sampling = Z90 * math.sqrt(share * (1 - share) / _N_SCATTERED)
    low, high = max(min(low, share) - sampling, 0), min(max(high, share) + sampling, 1)
    return {"feasible": share, "feasible_low": low, "feasible_high": high}


def share_text(row: Any) -> str:
    """Return the feasible share in a row of `robustness` as text, such as "43% (24% to 55%)".

    A table that release 0.2.0 stored has no interval.
    """
    if math.isnan(row.feasible):
        return ""
    ends = [f"{getattr(row, end, row.feasible):.0%}" for end in ("feasible_low", "feasible_high")]
    return f"{row.feasible:.0%}" + f" ({' to '.join(ends)})" * (ends[0] != ends[1])


def _spreads(deviations: Any, space: Space) -> Array:
    """Check the user's standard deviations, and return one for each variable."""
    if deviations is None and space.scatter.any():
        return space.scatter
    if not isinstance(deviations, Mapping) or not deviations:
        example = f"{{{space.names[0]!r}: 0.05}}"
        raise ValueError(f"The deviations must be a dict, such as {example}, not {deviations!r}.")
    spreads = np.zeros(len(space.names))
    for name, deviation in space.by_element(deviations).items():
        index = space.names.index(one_of("The variable", str(name), space.names))
        if not space.variables[index].can_scatter:
            raise ValueError(f"{name} has options, which cannot scatter.")
        if space.variables[index].count == 1:
            raise ValueError(f"{name} is held fixed. To see it scatter, give it a range.")
        if finite_number(f"The deviation of {name}", deviation) < 0:
            raise ValueError(f"The deviation of {name} must not be negative.")
        spreads[index] = deviation
    return spreads
