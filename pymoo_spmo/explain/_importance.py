"""Which variables matter: total Sobol indices of the models' medians."""

import numpy as np
import pandas as pd
from scipy.stats import qmc, sobol_indices

from pymoo_spmo._loop.result import SPMOResult
from pymoo_spmo._space.region import FeasibleRegion
from pymoo_spmo._support.arrays import Array
from pymoo_spmo.explain._checks import constant_text, explanation, predictor_of, region_of
from pymoo_spmo.explain._predictions import cross_validation
from pymoo_spmo.explain._predictor import Predictor

NEAR = 0.1  # of each variable's range, to either side of the design
MOST_VARIABLES = 40  # with more, those that the models find to matter least are held
_MOST_WORK = 1e9  # outputs x points x evaluations x inputs
_LOG_SIZES = (5, 11)  # of the sample, from the least to the most
_CHUNK = 1024


@explanation
def importance(res: SPMOResult) -> pd.DataFrame:
    """The share of each output's variance that each variable has a part in.

    These are total Sobol indices, so with interactions they sum to over 1. Near the design, a
    number varies by a tenth of its range to either side, a level by one, and an option freely.

    Args:
        res: A result.

    Returns:
        A row for each `output` and `variable`: the index `near` the design and across the `box`,
        and `near_model` and `box_model`, the verdicts of `cross_validation`.
    """
    predictor = predictor_of(res, needs_design=False)
    region, varied = region_of(res), _varied(predictor)
    found = {
        where: _indices(predictor, region, varied, where == "near") for where in ("near", "box")
    }
    verdicts = cross_validation(res).set_index(["output", "region"])["verdict"]
    rows = [
        {"output": name, "variable": predictor.space.names[variable]}
        | {where: indices[place, column] for where, indices in found.items()}
        | {f"{where}_model": verdicts[name, where] for where in found}
        for name, place in predictor.outputs.places.items()
        for column, variable in enumerate(varied)
    ]
    table = pd.DataFrame(rows)
    table.attrs["message"] = constant_text(predictor)
    return table


def _varied(predictor: Predictor) -> Array:
    space, shortest = predictor.space, np.full(len(predictor.space.variables), np.inf)
    np.minimum.at(shortest, space.owners, predictor.model.lengthscales.min(axis=0))
    free = np.flatnonzero([v.count > 1 and not v.costs for v in space.variables])
    return np.sort(free[np.argsort(shortest[free], kind="stable")[:MOST_VARIABLES]])


def _indices(predictor: Predictor, region: FeasibleRegion, varied: Array, is_near: bool) -> Array:
    """(F + G + H, variables), by Saltelli's scheme."""
    k, d = len(predictor.outputs), len(varied)
    work = k * (d + 2) * len(predictor.rows) * (predictor.space.dim + 20)
    log_size = int(np.clip(np.log2(_MOST_WORK / work), *_LOG_SIZES))
    A, B = np.hsplit(qmc.Sobol(2 * d, rng=0).random_base2(log_size), 2)
    mixed = [np.where(np.arange(d) == column, B, A) for column in range(d)]
    f_A, f_B, *f_AB = (
        _medians(predictor, region, _points(predictor, varied, cube, is_near))
        for cube in (A, B, *mixed)
    )
    rows = [*range(k), 0]  # SciPy fails on a single output with a single variable
    samples = {"f_A": f_A[rows], "f_B": f_B[rows], "f_AB": np.array(f_AB)[:, rows]}
    total = sobol_indices(func=samples, n=len(A)).total_order.reshape(k + 1, d)[:k]
    return np.where(predictor.constant[:, None], 0, total.clip(0, 1))


def _points(predictor: Predictor, varied: Array, cube: Array, is_near: bool) -> Array:
    space = predictor.space
    design = np.where(space.conditions.present(predictor.design), predictor.design, space.middle)
    whole = np.full((len(cube), len(design)), 0.5)
    whole[:, varied] = cube
    if is_near:
        reach = np.where(space.one_hot, 1, np.maximum(NEAR, 1.5 / space.counts))
        centre = space.shares(design[None])[0]
        centre = np.where(
            space.discrete, (centre * (space.counts - 1) + 0.5) / space.counts, centre
        )
        low, high = (centre - reach).clip(0, 1), (centre + reach).clip(0, 1)
        whole = low + whole * (high - low)
    codes = np.tile(design, (len(cube), 1))
    for index in varied:
        codes[:, index] = space.variables[index].quantile(whole[:, index])
    return codes


def _medians(predictor: Predictor, region: FeasibleRegion, codes: Array) -> Array:
    U = predictor.space.encode(codes)
    if predictor.space.rules.is_equality.any():  # the others make room, as they would have to
        U = np.vstack(
            [
                region.projected(part, predictor.space.smooth)[0]
                for part in np.array_split(U, len(U) // _CHUNK + 1)
            ]
        )
    return predictor.medians(U)
