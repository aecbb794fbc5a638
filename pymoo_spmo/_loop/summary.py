"""A result in words."""

import textwrap
from html import escape

from pymoo_spmo._loop.budget import real_cost
from pymoo_spmo._loop.remarks import remarks
from pymoo_spmo._loop.verdicts import Line, output_lines, variable_lines
from pymoo_spmo._models.assessment import Assessment
from pymoo_spmo._trials.observations import RANDOM

_WIDTH = 88


def summary(assessment: Assessment, best: int | None, message: str | None) -> str:
    """`best` is the recommended row."""
    lines = [headline(assessment, best) + "." * (best is None)]
    if best is not None:
        lines += _design(assessment, best)
    lines += [textwrap.fill(remark, _WIDTH) for remark in remarks(assessment, best)]
    return "\n".join([*lines, message] if message else lines)


def summary_html(assessment: Assessment, best: int | None, message: str | None) -> str:
    """For a notebook, in which a dollar sign in a name must not start a formula."""
    lines = (
        [] if best is None else variable_lines(assessment, best) + output_lines(assessment, best)
    )
    rows = [
        f"<tr><th>{escape(line.name)}</th><td>{escape(line.text)}</td>"
        f'<td style="text-align: left">{escape(_notes(assessment, line))}</td></tr>'
        for line in lines
    ]
    sentences = [f"{headline(assessment, best)}.", *remarks(assessment, best), message]
    text = escape(" ".join(filter(None, sentences)))
    table = f"<table>{''.join(rows)}</table>" if rows else ""
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{text}</p>{table}</div>'


def headline(assessment: Assessment, best: int | None) -> str:
    total = _count(assessment)
    if best is None:
        return f"No design to recommend from {total}"
    kind = "Recommended" if assessment.ranking.feasible[best] else "Least infeasible"
    return f"{kind} design of {total} (score {assessment.ranking.scores[best]:.6g})"


def _count(assessment: Assessment) -> str:
    observations, space = assessment.observations, assessment.observations.space
    kinds = {
        "loaded": observations.loaded,
        "at a cheap level": space.costs(observations.codes) < real_cost(space),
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
        f"  {line.name:<{width}} = {line.text:<12} {_notes(assessment, line)}".rstrip()
        for line in lines
    ]


def _notes(assessment: Assessment, line: Line) -> str:
    notes = list(map(str, line.verdicts))
    if line.predicted:
        label = "predicted" if assessment.observations.outputs.named else "F_predicted"
        mean, deviation = line.predicted
        notes.insert(0, f"observed, {label} = {mean:.6g} +/- {deviation:.2g}")
    return ", ".join(notes)
