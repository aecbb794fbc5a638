"""Other designs than the recommended one: what they would gain, and at what cost."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pymoo_spmo._problem.aims import Role
from pymoo_spmo._problem.outputs import Outputs
from pymoo_spmo._result.remarks import on_confounding
from pymoo_spmo._result.result import LACKS_CODE, SPMOResult, lack_of_own_rows, preference_of
from pymoo_spmo._sheets.tables import ID
from pymoo_spmo._space.pins import ambient_values, pins_of, pins_text
from pymoo_spmo._space.region import FeasibleRegion
from pymoo_spmo._support.pickling import exported_from
from pymoo_spmo._support.values import finite_number, non_dominated, one_of, whole_number
from pymoo_spmo._trials.table_layout import detail_column
from pymoo_spmo.explain import _checks, _reach
from pymoo_spmo.explain._checks import NoAnswer, empty_table, explanation, with_attrs
from pymoo_spmo.explain._predictor import Predictor

_FEW, _MANY = 5, 12  # With more objectives than these, each trade-off gets less computing.
_DIFFERENT = 0.2  # An alternative differs by this share of some variable's range.
_BETTER = 0.02  # An alternative gains this share of some objective's range.
_CLOSE = 0.5  # An alternative loses at most this share of any objective's range.

_OUT_OF_REACH = (
    "No design that the models can be trusted on is likely to reach this. This one comes closest. "
    "To look farther, make the targets your goals and go on with the run."
)
_INFEASIBLE = "No design that the models can be trusted on is likely to keep the constraints there."
_NOT_TRUSTED = "The models cannot be trusted at this design, so take its figures as a guess."
_UNKNOWN_CONSTRAINTS = (
    "The run had known_constraints, which a journal cannot hold. Check the design against them."
)
_NO_ALTERNATIVE = "No evaluated design that is clearly different comes close and is non-dominated."


@exported_from("pymoo_spmo.explain")
@dataclass(frozen=True)
class WhatIf:
    """The answer of `what_if` or `best_for`, in natural names, units and signs.

    Attributes:
        design: The values of the variables. If the targets cannot be reached, it is the trusted
            design that comes closest. It is None if nothing can be said.
        outputs: The design's predicted outputs, or the observed ones if it has been evaluated.
        deviations: The standard deviation of each prediction. A 90% interval reaches 1.645
            deviations to each side.
        chance: The chance that the design reaches every target and keeps every constraint.
        message: What you should know before you rely on the answer, or None.
    """

    design: dict[Any, Any] | None
    outputs: dict[str, float] | None
    deviations: dict[str, float] | None
    chance: float
    message: str | None = None
    # For the plot: each output's `change` and `deviation`, and the `gain` that is a whole range.
    _changes: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False, compare=False)
    _aim: str = field(default="reaching the targets", repr=False, compare=False)
    _units: dict[Any, str] | None = field(default=None, repr=False, compare=False)  # by name

    def __str__(self) -> str:
        if self.design is None or self.outputs is None or self.deviations is None:
            return str(self.message)
        cells = {name: _text(value) for name, value in self.design.items()}
        cells |= {n: f"{v:.6g} +/- {self.deviations[n]:.2g}" for n, v in self.outputs.items()}
        width = max(len(str(name)) for name in cells)
        units = self._units or {}
        lines = [
            f"  {n!s:<{width}} = {text} {units.get(n, '')}".rstrip() for n, text in cells.items()
        ]
        title = f"Chance of {self._aim}: {self.chance:.0%}"
        return "\n".join(filter(None, [title, *lines, self.message]))


def _text(value: Any) -> str:
    """Return a variable's value as it is printed. A list is the value of a permutation."""
    if isinstance(value, np.ndarray):
        return ", ".join(map(_text, value.tolist()))
    if isinstance(value, list):
        return " > ".join(map(str, value))
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _no_design(reason: str) -> WhatIf:
    """Return the answer for when nothing can be said."""
    return WhatIf(None, None, None, math.nan, reason)


@explanation(otherwise=_no_design)
def what_if(res: SPMOResult, targets: Mapping[str, Any]) -> WhatIf:
    """Find the best design that, by the models, reaches these values or better ones.

    It keeps to the constraints, rules and variable types, and to where the models can be trusted.

    Args:
        res: The result to explain.
        targets: Natural values by the names of objectives, or of outputs with one limit. For a
            `Target`, any value that is as near to it will do. A variable among them is held at
            its value.

    Returns:
        The design, its predicted outputs, and its chance of reaching the targets.
    """
    observations, held = preference_of(res).observations, {}
    if isinstance(targets, Mapping):
        targets = observations.space.by_element(targets)
        variables = set(observations.space.names) - set(observations.outputs.names)
        held = {name: value for name, value in targets.items() if str(name) in variables}
        targets = {name: value for name, value in targets.items() if name not in held}
    bounds = _bounds(targets, observations.outputs) if targets or not held else {}
    predictor, region = (
        _holding(res, held) if held else (_checks.predictor_of(res), _checks.region_of(res))
    )
    found = _reach.Reach(predictor, region).forecast(bounds, _reach.THOROUGH)
    return _answer(res, predictor, found, _OUT_OF_REACH)


@explanation(otherwise=_no_design)
def best_for(res: SPMOResult, given: Mapping[str, Any]) -> WhatIf:
    """Find the best design, by the models and the run's own score, with some variables fixed.

    Args:
        res: The result to explain.
        given: Values by name, of `Ambient` variables or of any others. An ambient variable that is
            left out keeps the value that was last given.

    Returns:
        The design, its predicted outputs, and its chance of keeping every constraint.
    """
    predictor, region = _holding(res, given)
    found = _reach.Reach(predictor, region).forecast({}, _reach.THOROUGH)
    return replace(_answer(res, predictor, found, _INFEASIBLE), _aim="keeping every constraint")


def _holding(res: SPMOResult, given: Mapping[str, Any]) -> tuple[Predictor, FeasibleRegion]:
    """Return the models and the allowed designs, with these variables held at these values."""
    now = preference_of(res)
    space = now.observations.space
    fixed = pins_of(space, given)
    there = now.at({**now.given, **ambient_values(space, fixed)}, now.ranking.scalarisation)
    if lack := lack_of_own_rows(there):
        raise NoAnswer(f"{lack} Until one does, nothing says how it differs.")
    predictor, region = _checks.new_predictor(there, None), _checks.region_of(res).pinning(fixed)
    if region.any_new() is None:
        limits = "rules and conditions" if space.conditions else "rules"
        raise NoAnswer(f"The {limits} allow no design with {pins_text(space, fixed)}.")
    return predictor, region


def _bounds(targets: Any, outputs: Outputs) -> dict[int, float]:
    """Check the user's targets, and return them as signed upper bounds by the outputs' indices."""
    if not isinstance(targets, Mapping) or not targets:
        example = f"{{{outputs.names[0]!r}: 1.5}}"
        raise ValueError(f"The targets must be a dict by name, such as {example}, not {targets!r}.")
    bounds = {}
    for name, value in targets.items():
        place = outputs.places[one_of("The target", name, outputs.places)]
        output = outputs.each[place]
        sides = {other.direction for other in outputs if other.name == name}
        if output.role is Role.EQUALITY or (output.role is Role.INEQUALITY and len(sides) > 1):
            raise ValueError(f"{name} is limited on both sides, so no value of it is better.")
        number = finite_number(f"The target for {name}", value)
        if output.target is None:
            bounds[place] = output.direction * (number - output.limit)
        else:
            bounds[place] = max(abs(number - output.target) - output.tolerance, 0.0)
    return bounds


def _answer(res: SPMOResult, predictor: Predictor, found: _reach.Forecast, unlikely: str) -> WhatIf:
    """Return a forecast by name, with its remarks. `unlikely` is the remark on a low chance."""
    remarks = [
        found.chance < _reach.LIKELY and unlikely,
        not found.is_trusted and _NOT_TRUSTED,
        (res.data or {}).get(LACKS_CODE) and _UNKNOWN_CONSTRAINTS,
        found.deviations.any() and on_confounding(predictor.preference),
    ]
    message = " ".join(remark for remark in remarks if isinstance(remark, str)) or None
    outputs, changes, deviations = (
        {name: float(values[place]) for name, place in predictor.outputs.places.items()}
        for values in (found.natural, found.changes, found.deviations)
    )
    table = pd.DataFrame({"change": changes, "deviation": deviations, "gain": predictor.gains})
    design = predictor.space.by_name(found.codes)
    units = {v.array or v.name: v.unit for v in predictor.space.variables if v.unit}
    units |= {output.name: output.unit for output in predictor.outputs if output.unit}
    return WhatIf(design, outputs, deviations, found.chance, message, table, _units=units)


@explanation(otherwise=empty_table)
def tradeoffs(
    res: SPMOResult, gain: float = 0.05, objectives: Sequence[str] | None = None
) -> pd.DataFrame:
    """Find what improving each objective costs in the others.

    Args:
        res: The result to explain.
        gain: The improvement, as a share of the objective's scale.
        objectives: The names of the objectives to improve. The default is all. Each takes a search.

    Returns:
        A row for each objective that is improved, with the change in every objective, the `chance`
        of that gain, and a `note`. Where no trusted design has the gain, the changes are NaN.
        The change in a `Target` is that of its distance.
    """
    if finite_number("gain", gain) <= 0:
        raise ValueError(f"gain must be positive, not {gain}.")
    predictor = _checks.predictor_of(res)
    reach = _reach.Reach(predictor, _checks.region_of(res))
    names = predictor.outputs.names[predictor.outputs.objectives]
    bounds, m = _reach.design_values(predictor) - gain * predictor.ranges, len(names)
    effort = _reach.THOROUGH if m <= _FEW else _reach.QUICK if m <= _MANY else _reach.HASTY
    rows, deviations, blanks = {}, {}, [math.nan] * (m + 1)
    for name in names if objectives is None else np.atleast_1d(objectives).tolist():
        index = names.index(one_of("The objective", name, names))
        if predictor.outputs.each[index].target is not None and bounds[index] < 0:
            rows[name] = [*blanks, "It is nearer than that to its target."]
        elif (found := reach.forecast({index: bounds[index]}, effort)).is_sure:
            rows[name] = [*found.changes[:m], found.chance, ""]
            deviations[name] = found.deviations[:m].tolist()
        else:
            rows[name] = [*blanks, "No trusted design gains this much."]
    own = [f"{column}_" if column in names else column for column in ("chance", "note")]
    table = pd.DataFrame.from_dict(rows, "index", columns=[*names, *own]).rename_axis("improve")
    gains = {name: predictor.gains[name] for name in names}
    return with_attrs(table, _checks.constant_text(predictor), deviations=deviations, gains=gains)


def figures_frame(res: SPMOResult) -> pd.DataFrame:
    """Return each evaluation's variables, and a number for each objective and limited output."""
    observations, frame = preference_of(res).observations, res.to_frame()
    outputs = observations.outputs
    for name in (name for name in outputs.places if outputs.axis(name) is not None):
        frame[name] = [each.natural(outputs)[name] for each in observations.evaluations]
    parts = [name for name in (*outputs.columns, *outputs.computed) if name not in outputs.places]
    return frame.drop(columns=parts)


@explanation(otherwise=empty_table)
def alternatives(res: SPMOResult, n: int = 5) -> pd.DataFrame:
    """List the feasible, non-dominated evaluations that come close to the design, best first.

    Each differs from the recommendation and from those above it, by an option or by a fifth of
    some variable's range, and beats each of them by a fiftieth of some objective's scale. None is
    worse in any objective by over half its scale. With one objective they need only differ.

    Args:
        res: The result to explain.
        n: The most alternatives to list.

    Returns:
        A row for each alternative, by its id, with its variables, outputs and `score`.
    """
    whole_number("n", n)
    preference, rows = preference_of(res), [_checks.design_row(res)]
    observations, ranking = preference.observations, preference.ranking
    space, outputs, codes = observations.space, observations.outputs, observations.codes
    F, shares = ranking.F.T, space.shares(codes)
    is_assumed = preference.stated.scale_is_assumed
    losses = (F - F[rows[0]]) / (ranking.data.spans if is_assumed else ranking.scalarisation.scale)
    is_open = ranking.trusted & (losses <= _CLOSE).all(axis=1)
    if outputs.n_obj > 1:
        rivals = np.flatnonzero(ranking.trusted & np.isfinite(F).all(axis=1))
        is_open[rivals] &= non_dominated(F[rivals])
    while len(rows) <= n:
        gaps = np.where(space.one_hot, codes != codes[rows[-1]], np.abs(shares - shares[rows[-1]]))
        is_open &= gaps.max(axis=1) >= _DIFFERENT
        if outputs.n_obj > 1:
            is_open &= (losses <= losses[rows[-1]] - _BETTER).any(axis=1)
        if not is_open.any():
            break
        rows.append(int(ranking.order[is_open[ranking.order]][0]))

    rows, names = rows[1:], outputs.names[outputs.objectives]
    table = figures_frame(res).iloc[rows].copy()
    ids = [observations.evaluations[row].id for row in rows]
    table.index = pd.Index(ids, name=detail_column(ID, list(table)))
    table["score_" if "score" in table else "score"] = ranking.scores[rows]
    by_id = {i: dict(zip(names, losses[row].tolist())) for i, row in zip(ids, rows)}
    return with_attrs(table, None if ids else _NO_ALTERNATIVE, losses=by_id)
