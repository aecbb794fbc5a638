"""A design's variables and outputs, with each goal and limit met, missed or uncertain."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pymoo_spmo._models.chance import SURE, chance_within, needed
from pymoo_spmo._models.output_model import sample_moments
from pymoo_spmo._preference.preference import Preference
from pymoo_spmo._problem.aims import Output, Role
from pymoo_spmo._support.pickling import exported_from
from pymoo_spmo._trials.observations import split_bound


@exported_from("pymoo_spmo")
@dataclass(frozen=True)
class Verdict:
    """How a design stands against one limit or goal.

    Attributes:
        status: "met" at a chance of 0.95, or at the limit's own `chance`. "missed" at 0.05 or
            less, or below the limit's own. Else "uncertain".
        chance: The chance that the design keeps it. Under scatter, the share of parts that do.
        kind: "at most", "at least", "equal to", "goal" or "worst".
        bound: The limit or the goal, in natural units.

    Example:
        >>> print(Verdict("uncertain", 0.62, "at most", 200))
        at most 200: uncertain (chance 62%)
    """

    status: str
    chance: float
    kind: str
    bound: float
    _wording: str | None = field(default=None, repr=False)  # in place of the kind and the bound

    @property
    def is_met(self) -> bool:
        """Whether the status is "met"."""
        return self.status == "met"

    def __str__(self) -> str:
        if self.kind == "worst":
            return self._wording or f"worse than the acceptable {self.bound:.6g}"
        text = f"{self._wording or f'{self.kind} {self.bound:.6g}'}: {self.status}"
        is_plain = self.chance in (0, 1) or "of parts" in text
        return text if is_plain else f"{text} (chance {chance_text(self.chance)})"


def chance_text(chance: float) -> str:
    """Return a chance in whole percent, rounded down so that it never seems surer than it is."""
    return f"{math.floor(100 * chance + 1e-9)}%"


class Line(NamedTuple):
    """One variable or output of a design."""

    name: str
    value: Any
    unit: str | None
    verdicts: tuple[Verdict, ...] = ()
    predicted: tuple[float, float] | None = None  # mean and deviation, under noise
    relation: str = ""  # such as ">=", if the value is only a bound

    @property
    def text(self) -> str:
        """The value with its unit, as it is printed."""
        value = f"{self.value:.6g}" if isinstance(self.value, float) else str(self.value)
        return self.relation + (f"{value} {self.unit}" if self.unit else value)


def goals_of(preference: Preference) -> dict[str, float]:
    """Return the natural goal of each objective that has one, by name. No misfit reaches 0."""
    stated = preference.stated
    pairs = zip(preference.observations.outputs, stated.utopian.tolist())
    goals = {
        output.name: output.direction * value + 0.0
        for output, value in pairs
        if value or not output.data
    }
    return {n: goal for n, goal in goals.items() if stated.are_goals and not math.isnan(goal)}


def variable_lines(preference: Preference, row: int) -> list[Line]:
    """Return a line for each variable that this row's design has, at the given ambient values."""
    pairs = preference.observations.space.used(preference.data.as_given.codes[row])
    return [Line(str(v.name), v.readable(v.plain(code)), v.unit) for v, code in pairs]


def output_lines(preference: Preference, row: int) -> list[Line]:
    """Return a line for each output of the design in this row, with its verdicts.

    A plain pymoo problem's constraints have theirs only where the reading leaves doubt.
    """
    evaluation, outputs = preference.observations.evaluations[row], preference.observations.outputs
    natural, predicted = evaluation.natural(outputs), _predicted(preference, row)
    relations = {name: split_bound(text)[0] for name, text in evaluation.bounds(outputs).items()}
    units = {output.name: output.unit for output in (*outputs, *outputs.ruled)}
    verdicts, goals = {name: list[Verdict]() for name in units}, goals_of(preference)
    for output in outputs.each[outputs.objectives]:
        belief = predicted.get(output.name, (natural[output.name], 0.0))
        verdicts[output.name] += _of_objective(output, goals.get(output.name), *belief)
    if outputs.named or preference.data.is_in_doubt:
        for name, verdict in limit_verdicts(preference, row):
            verdicts[name].append(verdict)
    return [
        Line(n, natural[n], unit, tuple(verdicts[n]), predicted.get(n), relations.get(n, ""))
        for n, unit in units.items()
    ]


def limit_verdicts(preference: Preference, row: int) -> list[tuple[str, Verdict]]:
    """Return the name of each limited output, and the verdict on the design in this row."""
    ranking, outputs = preference.ranking, preference.observations.outputs
    assurance, judged = ranking.assurance, preference.data.training_set.outputs.each
    found = []
    for output in (*outputs.each[outputs.constraints], *outputs.ruled):
        chance = float(ranking.eligible[row])  # of a limit that is kept as a rule
        is_met, is_missed = chance == 1, chance == 0
        if output in judged:
            cell = judged.index(output), row
            chance = float(assurance.chances.each[cell])
            is_met, is_missed = assurance.is_met[cell], assurance.is_missed[cell]
        kind = "at most" if output.direction > 0 else "at least"
        kind = "equal to" if output.role is Role.EQUALITY else kind
        wording = None
        if preference.data.has_scatter and output.role is Role.INEQUALITY:
            shares = f"{100 * needed(output):g}% of parts (predicted {chance:.1%})"
            wording = f"{kind} {output.limit:.6g} in {shares}"
        status = "met" if is_met else "missed" if is_missed else "uncertain"
        found.append((output.name, Verdict(status, chance, kind, output.limit, wording)))
    return found


def _of_objective(
    output: Output, goal: float | None, mean: float, deviation: float
) -> list[Verdict]:
    """Return the verdicts on an objective with this natural value: on its goal, and its worst."""
    found, worst = [], output.worst
    if (target := output.target) is not None:
        slacks = output.tolerance + (mean - target) * np.array([-1, 1])
        chance = max(chance_within(slacks, np.array(deviation)).sum() - 1, 0)
        wording = f"target {target:.6g}" + f" +/- {output.tolerance:.6g}" * (output.tolerance > 0)
        found.append(_of_goal(chance, target, wording))
        if worst is not None and abs(mean - target) > (farthest := worst + output.tolerance):
            wording = f"farther off than the acceptable {farthest:.6g}"
            found.append(Verdict("missed", 0.0, "worst", farthest, wording))
        return found
    if goal is not None:
        slack = np.array(output.direction * (goal - mean))
        found.append(_of_goal(float(chance_within(slack, np.array(deviation))), goal))
    if worst is not None and output.direction * (mean - worst) > 0:
        found.append(Verdict("missed", 0.0, "worst", worst))
    return found


def _of_goal(chance: float, goal: float, wording: str | None = None) -> Verdict:
    status = "met" if chance >= SURE else "uncertain" if chance > 1 - SURE else "missed"
    return Verdict(status, float(chance), "goal", goal, wording)


def _predicted(preference: Preference, row: int) -> dict[str, tuple[float, float]]:
    """Return the natural mean and the deviation of each output that a model must judge here."""
    model = preference.ranking.model
    data = preference.data
    outputs = preference.observations.outputs
    if model is None or not (outputs.noisy or data.as_given.is_moved[row]):
        return {}
    names, U = outputs.names[outputs.objectives], data.as_given.U[[row]]
    if (formulas := data.formulas) and outputs.calculation:
        natural = formulas.giving(outputs.calculation.natural[name] for name in names)
        mean, deviation = model.predict_computed(natural, U, sample_moments)
    else:
        mean, deviation = model.predict_objectives(U)
        mean = mean * outputs.directions[outputs.objectives, None]
    found = {
        n: (m.item(), d.item()) for n, m, d in zip(names, mean, deviation) if d or not formulas
    }
    return _predicted_limits(preference, row) | found


def _predicted_limits(preference: Preference, row: int) -> dict[str, tuple[float, float]]:
    """Return the natural median and the deviation by which each limit is judged, if it has one."""
    outputs = preference.observations.outputs
    z, error = (part[:, row] for part in preference.ranking.assurance.estimates)
    ends = preference.data.training_set.transform.inverse(z[:, None] + np.outer(error, [-1, 0, 1]))
    each = list(zip(outputs.names, *outputs.to_natural(ends[: len(outputs)].T).tolist()))
    return {
        name: (middle, abs(high - low) / 2)
        for name, low, middle, high in each[outputs.constraints]
        if abs(high - low) > 0
    }
