"""How the outputs scatter when the design is not made exactly."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import qmc

from pymoo_spmo._loop.result import SPMOResult, assessment_of
from pymoo_spmo._loop.verdicts import goals_of
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.arrays import Array
from pymoo_spmo._support.checks import finite_number, one_of
from pymoo_spmo.explain._checks import explanation, predictor_of
from pymoo_spmo.explain._predictor import Predictor

EVERY_CONSTRAINT = "every constraint"
_LOG_SIZE = 12
_MOSTLY = 0.9  # of the sample must lie where the models can be trusted


@explanation
def robustness(res: SPMOResult, deviations: Mapping[str, float]) -> pd.DataFrame:
    """The outputs of the design, if its variables scatter normally within their bounds.

    Args:
        res: A result.
        deviations: Standard deviations by the names of variables, in their natural units. Steps
            and levels scatter smoothly too.

    Returns:
        A row for each output: its `nominal` value, `mean`, `deviation`, the `low` and `high` ends
        of its central 90%, the shares that are `feasible` and that meet its `goal`, and whether it
        can be `trusted`. The last row, "every constraint", has the share that is feasible in all,
        which is also `attrs["feasible"]`.
    """
    spreads = _spreads(deviations, assessment_of(res).observations.space)
    predictor = predictor_of(res)
    U = _scattered(predictor, spreads)
    moments, outputs = predictor.moments(U), predictor.outputs
    natural = outputs.to_natural(predictor.values(moments).T).T
    nominal = outputs.to_natural(predictor.medians(predictor.centre[None])[:, 0])
    chances = predictor.chances(moments)
    trusted = np.mean(predictor.doubts(U, moments) <= 1, axis=1) >= _MOSTLY
    rows, goals = {}, goals_of(predictor.assessment)
    for name, place in predictor.outputs.places.items():
        limits = [i for i in range(outputs.n_obj, len(outputs)) if outputs.names[i] == name]
        y, direction = natural[place], outputs.directions[place]
        rows[name] = {
            "nominal": nominal[place],
            "mean": y.mean(),
            "deviation": y.std(),
            "low": np.quantile(y, 0.05),
            "high": np.quantile(y, 0.95),
            "feasible": chances[limits].prod(axis=0).mean() if limits else math.nan,
            "goal": np.mean(direction * (y - goals[name]) <= 0) if name in goals else math.nan,
            "trusted": bool(trusted[place]),
        }
    feasible = float(chances.prod(axis=0).mean())
    rows[EVERY_CONSTRAINT] = {
        "feasible": feasible,
        "trusted": bool(trusted[outputs.constraints].all()),
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("output")
    table.attrs |= {"feasible": feasible, "gains": predictor.gains}
    if doubted := [name for name in outputs.places if not rows[name]["trusted"]]:
        table.attrs["message"] = f"The models of {', '.join(doubted)} cannot be trusted so far out."
    return table


def _spreads(deviations: Any, space: Space) -> Array:
    if not isinstance(deviations, Mapping) or not deviations:
        example = f"{{{space.names[0]!r}: 0.05}}"
        raise ValueError(f"The deviations must be a dict, such as {example}, not {deviations!r}.")
    spreads = np.zeros(len(space.names))
    for name, deviation in deviations.items():
        index = space.names.index(one_of("The variable", str(name), space.names))
        variable = space.variables[index]
        if not variable.can_scatter:
            raise ValueError(f"{name} has options, which cannot scatter.")
        if variable.count == 1:
            raise ValueError(f"{name} is held fixed. To see it scatter, give it a range.")
        if finite_number(f"The deviation of {name}", deviation) < 0:
            raise ValueError(f"The deviation of {name} must not be negative.")
        spreads[index] = deviation
    return spreads


def _scattered(predictor: Predictor, spreads: Array) -> Array:
    space = predictor.space
    cube = qmc.Sobol(len(spreads), rng=0).random_base2(_LOG_SIZE)
    design = predictor.assessment.observations.codes[predictor.row]
    codes = design + spreads * ndtri(cube.clip(1e-9, 1 - 1e-9))
    return space.encode(np.clip(codes, space.lower, space.upper))
