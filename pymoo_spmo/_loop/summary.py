"""A result in words."""

from html import escape

import numpy as np

from pymoo_spmo._loop.verdicts import Line, output_lines, variable_lines
from pymoo_spmo._models.assessment import Assessment
from pymoo_spmo._objectives.scalarisation import Compromise, Distance
from pymoo_spmo._support.arrays import Array
from pymoo_spmo._trials.observations import RANDOM, Observations

# A design is an extreme of its front if it is near the best seen on half the objectives, and
# well away from it on another. Both are shares of the front's range.
_NEAR, _AWAY = 0.03, 0.4
_BALANCED = 0.55  # least residual / largest. Above it, the front is just barely explored


def summary(assessment: Assessment, best: int | None, front: Array, message: str | None) -> str:
    """`best` is the recommended row, and `front` the objectives of the non-dominated ones."""
    lines = [headline(assessment, best) + "." * (best is None)]
    if best is not None:
        lines += _design(assessment, best)
        if _is_extreme(assessment, assessment.observations.F[best], front):
            lines.append("This design is an extreme of the front found, which distance can prefer")
            lines.append('on a concave front. For a balanced one, try metric="tchebycheff".')
    return "\n".join([*lines, message] if message else lines)


def summary_html(assessment: Assessment, best: int | None, message: str | None) -> str:
    """For a notebook, in which a dollar sign in a name must not start a formula."""
    lines = (
        [] if best is None else variable_lines(assessment, best) + output_lines(assessment, best)
    )
    rows = [
        f"<tr><th>{escape(line.name)}</th><td>{escape(line.text)}</td>"
        f'<td style="text-align: left">{escape(_remarks(assessment, line))}</td></tr>'
        for line in lines
    ]
    text = escape(" ".join(filter(None, [f"{headline(assessment, best)}.", message])))
    table = f"<table>{''.join(rows)}</table>" if rows else ""
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{text}</p>{table}</div>'


def headline(assessment: Assessment, best: int | None) -> str:
    total = _count(assessment.observations)
    if best is None:
        return f"No design to recommend from {total}"
    kind = "Recommended" if assessment.ranking.feasible[best] else "Least infeasible"
    return f"{kind} design of {total} (score {assessment.ranking.scores[best]:.6g})"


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
    return [
        f"  {line.name:<{width}} = {line.text:<12} {_remarks(assessment, line)}".rstrip()
        for line in lines
    ]


def _remarks(assessment: Assessment, line: Line) -> str:
    remarks = list(map(str, line.verdicts))
    if line.predicted:
        label = "predicted" if assessment.observations.outputs.named else "F_predicted"
        mean, deviation = line.predicted
        remarks.insert(0, f"observed, {label} = {mean:.6g} +/- {deviation:.2g}")
    return ", ".join(remarks)


def _is_extreme(assessment: Assessment, f: Array, front: Array) -> bool:
    scalarisation = assessment.ranking.scalarisation
    is_near_utopian = np.all(f - scalarisation.utopian < _AWAY * scalarisation.scale)
    if is_near_utopian and not assessment.settings.preferences.scale_is_assumed:
        return False  # however far one point stretches the front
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
