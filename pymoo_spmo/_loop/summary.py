"""A result in words."""

import numpy as np

from pymoo_spmo._data.observations import RANDOM, Observations
from pymoo_spmo._loop.verdicts import output_lines, variable_lines
from pymoo_spmo._models.assessment import Assessment
from pymoo_spmo._objectives.scalarisation import Compromise, Distance, Scalarisation
from pymoo_spmo._support.arrays import Array

# A design is an extreme of its front if it is near the best seen on half the objectives, and
# well away from it on another. Both are shares of the front's range.
_NEAR, _AWAY = 0.03, 0.4
_BALANCED = 0.55  # least residual / largest. Above it, the front is just barely explored


def summary(assessment: Assessment, best: int | None, front: Array, message: str | None) -> str:
    """`best` is the recommended row, and `front` the objectives of the non-dominated ones."""
    total = _count(assessment.observations)
    if best is None:
        lines = [f"No design to recommend from {total}."]
    else:
        kind = "Recommended" if assessment.ranking.feasible[best] else "Least infeasible"
        lines = [f"{kind} design of {total} (score {assessment.ranking.scores[best]:.6g})"]
        lines += _design(assessment, best)
        if _is_extreme(assessment.observations.F[best], front, assessment.ranking.scalarisation):
            lines.append("This design is an extreme of the front found, which distance can prefer")
            lines.append('on a concave front. For a balanced one, try metric="tchebycheff".')
    return "\n".join([*lines, message] if message else lines)


def _count(observations: Observations) -> str:
    kinds = {
        "loaded": observations.loaded,
        "failed": observations.failed,
        "random for want of a proposal": observations.origins == RANDOM,
    }
    parts = [f"{rows.sum()} {kind}" for kind, rows in kinds.items() if rows.any()]
    return ", ".join([f"{len(observations)} evaluations", *parts])


def _design(assessment: Assessment, row: int) -> list[str]:
    """The variables and outputs, one a line."""
    lines = variable_lines(assessment, row) + output_lines(assessment, row)
    width = max(len(line.name) for line in lines)
    label = "predicted" if assessment.observations.outputs.named else "F_predicted"
    texts = []
    for line in lines:
        remarks = list(map(str, line.verdicts))
        if line.predicted:
            remarks.insert(0, "observed, {} = {:.6g} +/- {:.2g}".format(label, *line.predicted))
        texts.append(f"  {line.name:<{width}} = {line.text:<12} {', '.join(remarks)}".rstrip())
    return texts


def _is_extreme(f: Array, front: Array, scalarisation: Scalarisation) -> bool:
    metric = scalarisation.metric
    if len(front) < 3 or not (isinstance(metric, Distance) or metric == Compromise(steepness=0)):
        return False
    weighted, spans = scalarisation.weights > 0, np.ptp(front, axis=0)
    residuals = scalarisation.residuals(f)[weighted]
    counted = weighted & (spans > 0)
    if counted.sum() < 2 or residuals.min() > _BALANCED * residuals.max():
        return False
    places = (f - front.min(axis=0))[counted] / spans[counted]
    return bool(np.mean(places <= _NEAR) >= 0.5 and places.max() >= _AWAY)
