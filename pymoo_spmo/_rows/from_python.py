"""Rows from arrays, from dicts of outputs and from pymoo's individuals."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pymoo.core.population import Population

from pymoo_spmo._objectives.outputs import Outputs
from pymoo_spmo._rows.row import Delivery, Entrance, Row
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.checks import whole_number
from pymoo_spmo._support.limits import MAX_EVALUATIONS
from pymoo_spmo._trials.observations import CENSORED, FAILED
from pymoo_spmo._trials.outs import extras_of, out_of

ARGUMENTS_OF_TELL = "What tell was given"  # as a message names them


def of_arrays(data: Sequence[Any], space: Space, outputs: Outputs, what: str) -> Delivery:
    """Initial data as (X, F), (X, F, G) or (X, F, G, H)."""
    if hasattr(data[0], "__len__"):
        whole_number(f"The number of rows of {what}", len(data[0]), least=0, most=MAX_EVALUATIONS)
    space = space.admitting(data[0], what)
    codes = space.to_codes(data[0], what)
    space.check_steps(codes, what)
    values = outputs.join(dict(zip("FGH", data[1:])), len(codes), what)
    rows = [Row(*pair, line=line) for line, pair in enumerate(zip(codes, values), start=1)]
    return Delivery(rows, what, space, Entrance.INITIAL_DATA)


def of_population(population: Population, space: Space, outputs: Outputs, what: str) -> Delivery:
    """Initial data from another run, whose F and G may be for other directions and limits."""
    space = space.admitting([individual.X for individual in population], what)
    raw = [individual.data.get("outputs") for individual in population]
    if outputs.named and all(isinstance(each, dict) for each in raw):
        codes = space.to_codes([individual.X for individual in population], what)
        rows = [
            Row(x, outputs.from_natural(r, x), {"outputs": dict(r)}) for x, r in zip(codes, raw)
        ]
    else:
        rows = [
            Row(row.codes, row.values) for row in individual_rows(population, space, outputs, what)
        ]
    for row, individual in zip(rows, population):
        row.extras.update({k: v for k in (FAILED, CENSORED) if (v := individual.data.get(k))})
    return Delivery(rows, what, space, Entrance.INITIAL_DATA)


def individual_rows(individuals: Any, space: Space, outputs: Outputs, what: str) -> list[Row]:
    """As they are told, with their further keys."""
    outs = list(map(out_of, individuals))
    if any(np.size(out["F"]) == 0 for out in outs):
        raise ValueError(f"{what} holds individuals that are not evaluated.")
    codes = space.to_codes([individual.X for individual in individuals], what)
    space.check_steps(codes, what)
    values = outputs.join({key: [out[key] for out in outs] for key in "FGH"}, len(outs), what)
    return list(map(Row, codes, values, map(extras_of, outs)))


def named_rows(told: Any, outputs: Outputs, what: str) -> list[Row]:
    """From a dict of natural outputs, or a list of those. None is a failure."""
    rows = []
    for raw in [told] if isinstance(told, Mapping) else told:
        raw = dict.fromkeys(outputs.columns) if raw is None else raw
        if not isinstance(raw, Mapping):
            raise ValueError(f"{what}: outputs must be a dict by name, or a list of those.")
        if lacking := [name for name in outputs.columns if name not in raw]:
            raise ValueError(f"{what} has no number for {', '.join(lacking)}. None is a failure.")
        try:
            rows.append(Row.of_outputs(raw, outputs, None))
        except ValueError as error:
            raise ValueError(f"{what} has {error}. None is a failure.") from None
    return rows
