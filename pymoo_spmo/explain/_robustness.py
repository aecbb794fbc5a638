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
from pymoo_spmo.explain._predictor import Z90, Moments, Predictor

EVERY_CONSTRAINT = "every constraint"
_LOG_SIZE = 12
_MOSTLY = 0.9  # of the sample must lie where the models can be trusted


@explanation
def robustness(res: SPMOResult, deviations: Mapping[str, float] | None = None) -> pd.DataFrame:
    """The outputs of the design, if its variables scatter normally within their bounds.

    Args:
        res: A result.
        deviations: Standard deviations by the names of variables, in their natural units. Steps
            and levels scatter smoothly too. By default, each `Range`'s `scatter`.

    Returns:
        A row for each output: its `nominal` value, `mean`, `deviation`, the `low` and `high` ends
        of its central 90%, the shares that are `feasible` and that meet its `goal`, and whether it
        can be `trusted`. The models' doubt puts the feasible share between `feasible_low` and
        `feasible_high`. The last row, "every constraint", has the share that is feasible in all,
        which is also `attrs["feasible"]`, and its interval, `attrs["feasible_interval"]`.
    """
    spreads = _spreads(deviations, assessment_of(res).observations.space)
    predictor = predictor_of(res)
    U = _scattered(predictor, spreads)
    moments, outputs = predictor.moments(U), predictor.outputs
    natural = predictor.natural(moments)
    nominal = predictor.natural(predictor.moments(predictor.centre[None]))[:, 0]
    signed = outputs.to_natural(predictor.values(moments).T).T * outputs.directions[:, None]
    shares = _FeasibleShares(predictor, moments)
    trusted = np.mean(predictor.doubts(U, moments) <= 1, axis=1) >= _MOSTLY
    rows, goals = {}, goals_of(predictor.assessment)
    for name, place in predictor.outputs.places.items():
        limits = [i for i in range(outputs.n_obj, len(outputs)) if outputs.names[i] == name]
        share, low, high = shares.of(limits) if limits else [math.nan] * 3
        y, direction = natural[place], outputs.directions[place]
        rows[name] = {
            "nominal": nominal[place],
            "mean": y.mean(),
            "deviation": y.std(),
            "low": np.quantile(y, 0.05),
            "high": np.quantile(y, 0.95),
            "feasible": share,
            "goal": np.mean(signed[place] <= direction * goals[name])
            if name in goals
            else math.nan,
            "trusted": bool(trusted[place]),
            "feasible_low": low,
            "feasible_high": high,
        }
    share, low, high = shares.of(slice(None))
    rows[EVERY_CONSTRAINT] = {
        "feasible": share,
        "feasible_low": low,
        "feasible_high": high,
        "trusted": bool(trusted[outputs.constraints].all()),
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("output")
    table.attrs |= {"feasible": share, "feasible_interval": (low, high), "gains": predictor.gains}
    if doubted := [name for name in outputs.places if not rows[name]["trusted"]]:
        table.attrs["message"] = f"The models of {', '.join(doubted)} cannot be trusted so far out."
    return table


def share_text(row: Any) -> str:
    """A row's feasible share, such as "43% (24% to 55%)". A table of 0.2.0 has no interval."""
    if math.isnan(row.feasible):
        return ""
    ends = [f"{getattr(row, end, row.feasible):.0%}" for end in ("feasible_low", "feasible_high")]
    return f"{row.feasible:.0%}" + f" ({' to '.join(ends)})" * (ends[0] != ends[1])


class _FeasibleShares:
    """A model that is wrong near the design is wrong for the whole sample at once.

    So the ends of an interval move every prediction to the same end of its own 90% interval.
    """

    def __init__(self, predictor: Predictor, moments: Moments) -> None:
        self._chances = predictor.chances(moments)
        self._ends = [predictor.keeps(moments, deviations) for deviations in (Z90, -Z90)]

    def of(self, outputs: list[int] | slice) -> tuple[float, float, float]:
        """The expected share that keeps the constraints on these, and its low and high ends."""
        share = float(self._chances[outputs].prod(axis=0).mean())
        low, high = (float(keeps[outputs].all(axis=0).mean()) for keeps in self._ends)
        sampling = Z90 * math.sqrt(share * (1 - share) / self._chances.shape[1])
        return share, max(min(low, share) - sampling, 0), min(max(high, share) + sampling, 1)


def _spreads(deviations: Any, space: Space) -> Array:
    if deviations is None and any(variable.scatter for variable in space.variables):
        return np.array([variable.scatter for variable in space.variables])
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
    codes = predictor.design + spreads * ndtri(cube.clip(1e-9, 1 - 1e-9))
    return space.encode(np.clip(codes, space.lower, space.upper))
