"""What a better value of one output would cost."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pymoo_spmo._explain.predictor import Predictor
from pymoo_spmo._explain.reach import HASTY, QUICK, THOROUGH, Effort, Reach, Targets
from pymoo_spmo._explain.subject import (
    NoAnswer,
    check_result,
    constant_text,
    explanation,
    predictor_of,
    say,
)
from pymoo_spmo._loop.result import LACKS_CODE, SPMOResult, assessment_of
from pymoo_spmo._objectives.outputs import Outputs, Role
from pymoo_spmo._space.region import FeasibleRegion
from pymoo_spmo._support.arrays import Array
from pymoo_spmo._support.checks import finite_number, one_of
from pymoo_spmo._support.pickling import exported_from
from pymoo_spmo._support.runtime import numerics

LIKELY = 0.5  # a design with a lower chance is only the closest one
_FEW, _MANY = 5, 12  # objectives. With more, each row of the trade-offs gets less computing
_SUREST = 0.99  # of a prediction, since the model itself may be wrong
_UNKNOWN_CONSTRAINTS = (
    "The run had known_constraints, which a journal cannot hold. Check the design against them."
)


@exported_from("pymoo_spmo.explain")
@dataclass(frozen=True)
class WhatIf:
    """The answer of `what_if`, in natural names, units and signs.

    Attributes:
        design: The variables. If the targets cannot be reached, those of the trusted design that
            comes closest. None if nothing can be said.
        outputs: Their predicted values; those observed, if the design has been evaluated.
        deviations: Of each prediction. Its 90% interval is 1.645 of them to each side.
        chance: That the design reaches every target and keeps every constraint.
        message: What you should know before you rely on it; else None.
    """

    design: dict[Any, Any] | None
    outputs: dict[str, float] | None
    deviations: dict[str, float] | None
    chance: float
    message: str | None = None
    _changes: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False, compare=False)

    def __str__(self) -> str:
        if self.design is None or self.outputs is None or self.deviations is None:
            return str(self.message)
        cells = {name: f"{v:.6g}" if isinstance(v, float) else v for name, v in self.design.items()}
        cells |= {n: f"{v:.6g} +/- {self.deviations[n]:.2g}" for n, v in self.outputs.items()}
        width = max(len(str(name)) for name in cells)
        lines = [f"  {name!s:<{width}} = {text}" for name, text in cells.items()]
        title = f"Chance of reaching the targets: {self.chance:.0%}"
        return "\n".join(filter(None, [title, *lines, self.message]))


def what_if(res: SPMOResult, targets: Mapping[str, float]) -> WhatIf:
    """The best design that, by the models, reaches these values or better.

    It keeps to the constraints, rules and variable types, and to where the models can be trusted.

    Args:
        res: A result.
        targets: Natural values by the names of objectives, or of outputs with one limit.
    """
    check_result(res)
    wanted = _as_targets(targets, assessment_of(res).observations.outputs)
    try:
        with numerics():
            answer = _answer(res, predictor_of(res), wanted, THOROUGH)
    except NoAnswer as reason:
        say(str(reason))
        return WhatIf(None, None, None, math.nan, str(reason))
    return answer


@explanation
def tradeoffs(res: SPMOResult, gain: float = 0.05) -> pd.DataFrame:
    """What improving each objective costs in the others.

    Args:
        res: A result.
        gain: The improvement, as a share of the objective's scale.

    Returns:
        A row for each objective that is improved, with the change in every objective, the `chance`
        of that gain, and a `note`. Where no trusted design has the gain, the changes are NaN.
    """
    if finite_number("gain", gain) <= 0:
        raise ValueError(f"gain must be positive, not {gain}.")
    predictor = predictor_of(res)
    outputs, rows, doubts = predictor.outputs, {}, {}
    names, now = outputs.names[outputs.objectives], _design_values(predictor)
    effort = THOROUGH if len(names) <= _FEW else QUICK if len(names) <= _MANY else HASTY
    for index, name in enumerate(names):
        bound = now[index] - gain * predictor.ranges[index]
        answer = _answer(res, predictor, Targets(np.array([index]), np.array([bound])), effort)
        is_sure = answer.chance >= LIKELY
        changes = answer._changes.loc[names] if is_sure else answer._changes.loc[names] * math.nan  # noqa: SLF001
        note = "" if is_sure else "No trusted design gains this much."
        note = f"{name} has never varied." if predictor.constant[index] else note
        rows[name] = [*changes["change"], answer.chance if is_sure else math.nan, note]
        doubts[name] = changes["deviation"].tolist()
    own = [f"{column}_" if column in names else column for column in ("chance", "note")]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=[*names, *own])
    table.index.name = "improve"
    table.attrs |= {"message": constant_text(predictor), "deviations": doubts}
    table.attrs["gains"] = {name: predictor.gains[name] for name in names}
    return table


def changes_of(answer: WhatIf) -> pd.DataFrame:
    """By output: the `change` from the recommendation, its `deviation`, and the `gain` that is a
    whole range for the better."""
    return answer._changes  # noqa: SLF001


def _as_targets(given: Any, outputs: Outputs) -> Targets:
    if not isinstance(given, Mapping) or not given:
        example = f"{{{outputs.names[0]!r}: 1.5}}"
        raise ValueError(f"The targets must be a dict by name, such as {example}, not {given!r}.")
    places, bounds = [], []
    for name, value in given.items():
        place = outputs.names.index(one_of("The target", name, outputs.columns))
        output = outputs.each[place]
        sides = {other.direction for other in outputs if other.name == name}
        if output.role is Role.EQUALITY or (output.role is Role.INEQUALITY and len(sides) > 1):
            raise ValueError(f"{name} is limited on both sides, so no value of it is better.")
        places.append(place)
        bounds.append(
            output.direction * (finite_number(f"The target for {name}", value) - output.limit)
        )
    return Targets(np.array(places), np.array(bounds, dtype=float))


def region_of(result: SPMOResult) -> FeasibleRegion:
    assessment = assessment_of(result)
    observations, repair = assessment.observations, getattr(result.algorithm, "repair", None)
    region = FeasibleRegion(
        observations.space,
        np.random.default_rng(0),
        repair and (lambda *args, **kwargs: repair(result.problem, *args, **kwargs)),
        assessment.settings.known_constraints,
    )
    return region.avoiding(observations.U, assessment.unsafe)


def _design_values(predictor: Predictor) -> Array:
    """As observed, or under noise as predicted."""
    if predictor.outputs.noisy:
        return predictor.values(predictor.moments(predictor.centre[None]))[:, 0]
    return predictor.assessment.observations.values[predictor.row]


def _answer(result: SPMOResult, predictor: Predictor, targets: Targets, effort: Effort) -> WhatIf:
    reach = Reach(predictor, region_of(result), targets, effort)
    codes = reach.best()
    moments = predictor.moments(predictor.space.encode(codes[None]))
    values, deviations = predictor.values(moments)[:, 0], predictor.deviations(moments)[:, 0]
    chance, ranking = min(float(reach.chance(moments)[0]), _SUREST), predictor.assessment.ranking
    if (row := _best_evaluated(predictor, targets)) is not None:
        score = ranking.scalarisation.score(values[predictor.outputs.objectives])
        if chance < LIKELY or ranking.scores[row] <= score + 1e-3 * abs(score):
            observations = predictor.assessment.observations
            codes, values, deviations, chance = (
                observations.codes[row],
                observations.values[row],
                0 * deviations,
                1.0,
            )
    remarks = [_UNKNOWN_CONSTRAINTS] * bool((result.data or {}).get(LACKS_CODE))
    if chance < LIKELY:
        remarks.insert(
            0,
            "No design that the models can be trusted on is likely to reach this. This one comes "
            "closest. To look farther, make the targets your goals and go on with the run.",
        )
    return _in_natural_terms(
        predictor, codes, values, deviations, chance, " ".join(remarks) or None
    )


def _best_evaluated(predictor: Predictor, targets: Targets) -> int | None:
    """Without noise, an evaluation that reaches the targets is sure to."""
    ranking, values = predictor.assessment.ranking, predictor.assessment.observations.values
    rows = ranking.order[(ranking.feasible & targets.are_met(values))[ranking.order]]
    return int(rows[0]) if len(rows) and not predictor.outputs.noisy else None


def _in_natural_terms(
    predictor: Predictor,
    codes: Array,
    values: Array,
    deviations: Array,
    chance: float,
    message: str | None,
) -> WhatIf:
    outputs, places = predictor.outputs, predictor.outputs.places
    natural = outputs.to_natural(values)
    columns = {
        "change": natural - outputs.to_natural(_design_values(predictor)),
        "deviation": deviations,
    }
    return WhatIf(
        predictor.space.by_name(codes),
        {name: float(natural[place]) for name, place in places.items()},
        {name: float(deviations[place]) for name, place in places.items()},
        chance,
        message,
        pd.DataFrame(columns, index=outputs.names)
        .iloc[list(places.values())]
        .assign(gain=predictor.gains),
    )
