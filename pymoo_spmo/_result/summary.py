"""A result as a person reads it: its designs, and what choices show."""

import textwrap
from collections.abc import Sequence
from html import escape

import numpy as np

from pymoo_spmo._preference.choices import COVERAGE, Choices, Rate, exchange_rates, unexplained
from pymoo_spmo._preference.preference import Preference
from pymoo_spmo._problem.aims import Output
from pymoo_spmo._result.changes import change_table
from pymoo_spmo._result.remarks import remarks
from pymoo_spmo._result.verdicts import Line, output_lines, variable_lines
from pymoo_spmo._sheets.files import aligned
from pymoo_spmo._support.values import counted, listed
from pymoo_spmo._trials.budget import real_cost
from pymoo_spmo._trials.observations import RANDOM, Judgement

Table = list[list[str]]
BEST = "*"


def output_table(preference: Preference, rows: Sequence[int]) -> Table:
    """Return a row for each output: its name, and each design's value, with the best marked."""
    observations = preference.observations
    F, names = observations.F[list(rows)].T, observations.outputs.names
    is_best = (F.min(axis=1, keepdims=True) == F) & (np.ptp(F, axis=1, keepdims=True) > 0)
    marks = dict(zip(names, is_best))  # of the objectives, which come first
    table = []
    for lines in zip(*(output_lines(preference, row) for row in rows)):
        flags = marks.get(lines[0].name, [False] * len(rows))
        cells = [f"{line.text} {BEST}" if flag else line.text for line, flag in zip(lines, flags)]
        table.append([lines[0].name, *cells])
    return table


def variable_table(preference: Preference, rows: Sequence[int]) -> Table:
    """Return a row for each variable: its name, and its value in each design."""
    columns = [{v.name: v.text for v in variable_lines(preference, row)} for row in rows]
    names = dict.fromkeys(name for column in columns for name in column)
    return [[name, *(column.get(name, "") for column in columns)] for name in names]


def id_cells(preference: Preference, rows: Sequence[int]) -> list[str]:
    """Return the heading of each design's column."""
    return [f"id {preference.observations.evaluations[row].id}" for row in rows]


def designs_lines(preference: Preference, rows: Sequence[int]) -> list[str]:
    """Return several designs side by side, as lines of text."""
    heading = f"The {len(rows)} designs, with the best of each objective marked {BEST}"
    table = [["", *id_cells(preference, rows)]]
    table += variable_table(preference, rows) + output_table(preference, rows)
    return [f"{heading}:", *aligned(table)]


def question_lines(preference: Preference, ids: Sequence[int], labels: Sequence[str]) -> list[str]:
    """Return the two designs of a question side by side. `labels` precede their ids."""
    observations = preference.observations
    rows = [observations.rows[number] for number in ids]
    natural = [observations.evaluations[row].natural(observations.outputs) for row in rows]
    differences = {
        output.name: " ".join(filter(None, [f"{rise:+.3g}", output.unit]))
        for output in observations.outputs.each[observations.outputs.objectives]
        if (rise := natural[1][output.name] - natural[0][output.name])
    }
    header = [label + cell for label, cell in zip(labels, id_cells(preference, rows))]
    table = [["", *header, "difference"]]
    table += [[*row, differences.get(row[0], "")] for row in output_table(preference, rows)]
    table += [[*row, ""] for row in variable_table(preference, rows)]
    return [f"Which design is better? {BEST} marks the better value.", *aligned(table)]


_WIDTH = 88


def summary(preference: Preference, rows: list[int], message: str | None) -> str:
    """Return the printed form of a result that recommends these rows, which may be none."""
    best = next(iter(rows), None)
    lines = [headline(preference, best) + "." * (best is None)]
    lines += [] if best is None else _design(preference, best)
    lines += [textwrap.fill(remark, _WIDTH) for remark in remarks(preference, best)]
    return "\n".join(filter(None, [*lines, message, *_comparisons(preference, rows)]))


def summary_html(preference: Preference, rows: list[int], message: str | None) -> str:
    """Return a result for a notebook, in which a dollar sign in a name must not start a formula."""
    best, more = next(iter(rows), None), escape("\n".join(_comparisons(preference, rows)))
    lines = (
        [] if best is None else variable_lines(preference, best) + output_lines(preference, best)
    )
    cells = [
        f"<tr><th>{escape(line.name)}</th><td>{escape(line.text)}</td>"
        f'<td style="text-align: left">{escape(_notes(preference, line))}</td></tr>'
        for line in lines
    ]
    sentences = [f"{headline(preference, best)}.", *remarks(preference, best), message]
    text = escape(" ".join(filter(None, sentences)))
    table = f"<table>{''.join(cells)}</table>" if cells else ""
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{text}</p>{table}</div>' + (
        more and f"<pre>{more}</pre>"
    )


def headline(preference: Preference, best: int | None) -> str:
    """Return the first line of a result that recommends the row `best`, or None."""
    total = _count(preference)
    if best is None:
        return f"No design to recommend from {total}"
    kind = "Recommended" if preference.ranking.feasible[best] else "Least infeasible"
    return f"{kind} design of {total} (score {preference.ranking.scores[best]:.6g})"


def _count(preference: Preference) -> str:
    """Return how many evaluations there are, and how many of them are of a special kind."""
    observations, space = preference.observations, preference.observations.space
    kinds = {
        "loaded": observations.loaded,
        "at a cheap level": space.costs(observations.codes) < real_cost(space),
        "failed": preference.data.failed,
        "random for want of a proposal": observations.origins == RANDOM,
    }
    parts = [f"{rows.sum()} {kind}" for kind, rows in kinds.items() if rows.any()]
    return ", ".join([f"{len(observations)} evaluations", *parts])


def _design(preference: Preference, row: int) -> list[str]:
    """Return the design's variables and outputs, one a line."""
    lines = variable_lines(preference, row) + output_lines(preference, row)
    width = max(len(line.name) for line in lines)
    return [
        f"  {line.name:<{width}} = {line.text:<12} {_notes(preference, line)}".rstrip()
        for line in lines
    ]


def _notes(preference: Preference, line: Line) -> str:
    """Return what is printed beside a value: its prediction and its verdicts."""
    notes = list(map(str, line.verdicts))
    if line.predicted:
        outputs = preference.observations.outputs
        is_in_F = not outputs.named and line.name in outputs.names[outputs.objectives]
        label = "F_predicted" if is_in_F else "predicted"
        mean, deviation = line.predicted
        notes.insert(0, f"observed, {label} = {mean:.6g} +/- {deviation:.2g}")
    return ", ".join(notes)


def _comparisons(preference: Preference, rows: list[int]) -> list[str]:
    """Return lines on the baseline, on what choices have shown, and on the further designs."""
    choices, lines = preference.choices, []
    if table := change_table(preference, next(iter(rows), None)):
        lines += ["Against the baseline:", *aligned(table)]
    if choices.counted and rows:
        lines += [
            f"{rates_heading(choices)}:",
            *(f"  {rate_text(r)}" for r in exchange_rates(choices, rows[0])),
        ]
    lines += filter(None, [set_aside_text(choices), unexplained_text(choices)])
    return lines + (designs_lines(preference, rows) if len(rows) > 1 else [])


def rates_heading(choices: Choices) -> str:
    """Return the heading of the learnt exchange rates."""
    number = counted(len(choices.counted), "choice")
    return f"Learnt from {number}, near this design, with {COVERAGE:.0%} ranges"


def rate_text(rate: Rate) -> str:
    """Return an exchange rate as a sentence."""
    gain, price = quantity(rate.amount, rate.objective), quantity(rate.worth, rate.currency)
    return f"{gain} is worth about {price} to you ({rough(rate.low)} to {rough(rate.high)})"


def quantity(amount: float, output: Output) -> str:
    """Return an amount of an objective, such as "2 kg of mass"."""
    name = output.name if output.target is None else f"{output.name}'s distance from its target"
    return " ".join(filter(None, [rough(amount), output.unit, "of", name]))


def rough(value: float) -> str:
    """Return the value with two digits."""
    return f"{float(f'{value:.2g}') + 0:g}"


def choice_text(judgement: Judgement) -> str:
    """Return a choice in words, such as "id 3 over id 7"."""
    relation = "as good as" if judgement.is_tie else "over"
    return f"id {judgement.better} {relation} id {judgement.worse}"


def set_aside_text(choices: Choices) -> str | None:
    """Return a sentence on the choices from which nothing is learnt, if there are any."""
    idle = [each for each in choices.standing if each not in choices.counted]
    if not idle:
        return None
    return (
        f"Nothing is learnt from {listed(map(choice_text, idle))}: a design is withdrawn, lacks an "
        "objective, or is infeasible."
    )


def unexplained_text(choices: Choices) -> str | None:
    """Return a warning of the choices that no weights explain, if there are any."""
    if not (odd := unexplained(choices)):
        return None
    return (
        f"No weights explain all the choices: look again at {listed(map(choice_text, odd))}. The "
        "search goes by most of them. To reverse one, choose between the same two designs again. "
        "If something else mattered, make it an objective or a constraint."
    )
