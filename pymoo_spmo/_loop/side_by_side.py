"""Several designs in one table, in the user's names and units."""

from collections.abc import Sequence

import numpy as np

from pymoo_spmo._loop.verdicts import output_lines, variable_lines
from pymoo_spmo._models.assessment import Assessment

Table = list[list[str]]
BEST = "*"


def output_table(assessment: Assessment, rows: Sequence[int]) -> Table:
    """A row for each output: its name, and its value in each design. The best ones are marked."""
    observations = assessment.observations
    F, names = observations.F[list(rows)].T, observations.outputs.names
    is_best = (F.min(axis=1, keepdims=True) == F) & (np.ptp(F, axis=1, keepdims=True) > 0)
    marks = dict(zip(names, is_best))  # of the objectives, which come first
    table = []
    for lines in zip(*(output_lines(assessment, row) for row in rows)):
        flags = marks.get(lines[0].name, [False] * len(rows))
        cells = [f"{line.text} {BEST}" if flag else line.text for line, flag in zip(lines, flags)]
        table.append([lines[0].name, *cells])
    return table


def variable_table(assessment: Assessment, rows: Sequence[int]) -> Table:
    columns = [{v.name: v.text for v in variable_lines(assessment, row)} for row in rows]
    names = dict.fromkeys(name for column in columns for name in column)
    return [[name, *(column.get(name, "") for column in columns)] for name in names]


def id_cells(assessment: Assessment, rows: Sequence[int]) -> list[str]:
    return [f"id {assessment.observations.evaluations[row].id}" for row in rows]


def designs_lines(assessment: Assessment, rows: Sequence[int]) -> list[str]:
    heading = f"The {len(rows)} designs, with the best of each objective marked {BEST}"
    table = [["", *id_cells(assessment, rows)]]
    table += variable_table(assessment, rows) + output_table(assessment, rows)
    return [f"{heading}:", *aligned(table)]


def question_lines(assessment: Assessment, ids: Sequence[int], labels: Sequence[str]) -> list[str]:
    """The outputs come first, each objective with its difference. `labels` precede the ids."""
    observations = assessment.observations
    rows = [observations.rows[number] for number in ids]
    natural = [observations.evaluations[row].natural(observations.outputs) for row in rows]
    differences = {
        output.name: " ".join(filter(None, [f"{rise:+.3g}", output.unit]))
        for output in observations.outputs.each[observations.outputs.objectives]
        if (rise := natural[1][output.name] - natural[0][output.name])
    }
    header = [label + cell for label, cell in zip(labels, id_cells(assessment, rows))]
    table = [["", *header, "difference"]]
    table += [[*row, differences.get(row[0], "")] for row in output_table(assessment, rows)]
    table += [[*row, ""] for row in variable_table(assessment, rows)]
    return [f"Which design is better? {BEST} marks the better value.", *aligned(table)]


def aligned(table: Table) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table)]
    return ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in table]
