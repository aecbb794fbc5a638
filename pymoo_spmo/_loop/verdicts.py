"""A design's variables and outputs as a person reads them, with each goal met or missed."""

import math
from typing import Any, NamedTuple

import numpy as np

from pymoo_spmo._models.assessment import Assessment
from pymoo_spmo._objectives.outputs import Role
from pymoo_spmo._trials.bounds import split_bound


class Verdict(NamedTuple):
    kind: str  # "goal", "worst", "at most" or "at least"
    bound: float
    is_met: bool

    def __str__(self) -> str:
        if self.kind == "worst":
            return f"worse than the acceptable {self.bound:.6g}"
        return f"{self.kind} {self.bound:.6g}: {'met' if self.is_met else 'missed'}"


class Line(NamedTuple):
    name: str
    value: Any
    unit: str | None
    verdicts: tuple[Verdict, ...] = ()
    predicted: tuple[float, float] | None = None  # mean and deviation, under noise
    relation: str = ""  # such as ">=", if the value is only a bound

    @property
    def text(self) -> str:
        value = f"{self.value:.6g}" if isinstance(self.value, float) else str(self.value)
        return self.relation + (f"{value} {self.unit}" if self.unit else value)


def goals_of(assessment: Assessment) -> dict[str, float]:
    """The natural goals of those objectives that have one."""
    preferences = assessment.settings.preferences
    pairs = zip(assessment.observations.outputs, preferences.utopian.tolist())
    goals = {output.name: output.direction * value + 0.0 for output, value in pairs}
    return {n: goal for n, goal in goals.items() if preferences.are_goals and not math.isnan(goal)}


def variable_lines(assessment: Assessment, row: int) -> list[Line]:
    observations = assessment.observations
    pairs = zip(observations.space.variables, observations.codes[row].tolist())
    return [Line(str(v.name), v.readable(v.plain(code)), v.unit) for v, code in pairs]


def output_lines(assessment: Assessment, row: int) -> list[Line]:
    """One for each name. Under noise, a goal is judged by the model."""
    observations, goals = assessment.observations, goals_of(assessment)
    outputs, values = observations.outputs, observations.values[row]
    natural, predicted = observations.evaluations[row].natural(outputs), _predicted(assessment, row)
    lines = {
        o.name: Line(o.name, natural[o.name], o.unit, (), predicted.get(o.name)) for o in outputs
    }
    for name, bound in observations.evaluations[row].bounds(outputs).items():
        lines[name] = lines[name]._replace(relation=split_bound(bound)[0])
    for output, value in zip(outputs, values.tolist()):
        line, verdicts = lines[output.name], []
        believed = line.value if line.predicted is None else line.predicted[0]
        if output.role is not Role.OBJECTIVE and outputs.named:
            kind = "at most" if output.direction > 0 else "at least"
            verdicts.append(Verdict(kind, output.limit, value <= 0))
        elif output.name in goals:
            goal = goals[output.name]
            verdicts.append(Verdict("goal", goal, output.direction * (believed - goal) <= 0))
        if output.worst is not None and output.direction * (believed - output.worst) > 0:
            verdicts.append(Verdict("worst", output.worst, False))
        lines[output.name] = line._replace(verdicts=(*line.verdicts, *verdicts))
    return list(lines.values())


def _predicted(assessment: Assessment, row: int) -> dict[str, tuple[float, float]]:
    if not assessment.surrogate.denoises:
        return {}
    outputs = assessment.observations.outputs
    means, deviations = assessment.surrogate.predict_objectives(assessment.observations.U[[row]])
    natural = np.multiply(means[0], outputs.directions[outputs.objectives])
    return dict(zip(outputs.names, zip(natural.tolist(), deviations[0].tolist())))
