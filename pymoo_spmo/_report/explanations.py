"""The report's sections on what the evaluations and the models say."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymoo_spmo import plots
from pymoo_spmo._loop.result import SPMOResult, assessment_of
from pymoo_spmo._loop.verdicts import output_lines
from pymoo_spmo._report.page import Section, StyledText, number, percent
from pymoo_spmo.explain import (
    _alternatives,
    _importance,
    _predictions,
    _robustness,
    _tradeoffs,
    _what_if,
)
from pymoo_spmo.explain._checks import design_row
from pymoo_spmo.explain._forecast import LIKELY
from pymoo_spmo.explain._predictor import Z90

_MOST_MISSED_GOALS = 4  # that each get a `what_if`
_SCATTER = 0.01  # of each real variable's range, unless the user gives deviations
_MOODS = {"good": "good", "poor": "bad", "constant": "quiet", "too few": "quiet"}


def _labels(result: SPMOResult) -> dict[str, str]:
    """Each variable's and output's name with its unit."""
    observations = assessment_of(result).observations
    variables = {
        str(v.name): f"{v.name} ({v.unit})" for v in observations.space.variables if v.unit
    }
    return variables | {output.name: output.label for output in observations.outputs}


def _readable(result: SPMOResult, name: Any, values: list[Any]) -> list[Any]:
    """A row of values, which may be a variable's."""
    space = assessment_of(result).observations.space
    if str(name) not in space.names:
        return values
    readable = space.variables[space.names.index(str(name))].readable
    return [None if value is None or value != value else readable(value) for value in values]


def _opened(title: str, table: pd.DataFrame, lead: str) -> Section:
    section = Section(title)
    section.say(None if table.empty else lead, table.attrs.get("message"))
    return section


def front(result: SPMOResult) -> Section:
    section = Section("Among the other evaluations")
    if assessment_of(result).observations.outputs.n_obj > 1:
        section.say(
            f"{len(result.front)} feasible evaluations are beaten by no other in every objective.",
            "The search spent its budget near the design, so they are not the whole Pareto front.",
        )
        section.draw(plots.front(result), "The design among the evaluated front")
    return section


def progress(result: SPMOResult) -> Section:
    section, trace = Section("Progress"), result.trace
    has_others = assessment_of(result).as_given.is_foreign.any()
    near_the_end = int(np.argmax(trace <= trace[-1] + 0.01 * abs(trace[-1]))) + 1
    section.say(
        "The line is the best design so far, and the dots are feasible evaluations.",
        "Those at a cheap level or another site are left out." if has_others else None,
        f"The score was within 1% of its last value after {near_the_end} of {len(trace)}.",
    )
    section.draw(plots.progress(result), "Each objective against the evaluations")
    return section


def missed_goals(result: SPMOResult) -> Section:
    section = Section("What a missed goal would take")
    lines = output_lines(assessment_of(result), design_row(result))
    goals = [(line.name, v) for line in lines for v in line.verdicts if v.kind == "goal"]
    missed = [(name, verdict.bound) for name, verdict in goals if not verdict.is_met]
    answers = {}
    for name, goal in missed[:_MOST_MISSED_GOALS]:
        answer, target = _what_if.what_if(result, {name: goal}), f"{name} {number(goal)}"
        if answer.chance >= LIKELY:
            answers[f"To reach {target}"] = answer
            section.say(answer.message)
        elif answer.design is not None:
            section.say(f"No design that the models can be trusted on reaches {target}.")
    if answers:
        section.say("Predictions, with 90% intervals. Evaluate a design before you rely on it.")
        section.tabulate(["", "The design", *answers], _beside(result, list(answers.values())))
    return section


def _beside(result: SPMOResult, answers: list[Any]) -> Iterator[list[Any]]:
    """The rows of a table that has the design, and then each answer, as a column."""
    labels, now = _labels(result), result.outputs or {}
    yield ["Chance", None, *(percent(answer.chance) for answer in answers)]
    for name in answers[0].outputs:
        predicted = [_with_doubt(each.outputs[name], each.deviations[name]) for each in answers]
        yield [labels[name], now[name], *predicted]
    designs = [result.design or {}, *(answer.design for answer in answers)]
    for name in dict.fromkeys(name for design in designs for name in design):
        values = [design.get(name) for design in designs]
        yield [labels.get(str(name), name), *_readable(result, name, values)]


def _with_doubt(value: float, deviation: float) -> StyledText:
    doubt = f" ± {float(f'{Z90 * deviation:.2g}'):g}" if deviation > 1e-3 * abs(value) else ""
    return StyledText(f"{number(value)}{doubt}", "number")


def _change(change: float, deviation: float, span: float) -> StyledText:
    """To a thousandth of the range, or a little finer."""
    decimals = 3 - math.floor(math.log10(abs(span)))
    change, doubt = (float(f"{round(each, decimals):.3g}") for each in (change, Z90 * deviation))
    return StyledText((f"{change:+g}" if change else "0") + f" ± {doubt:g}" * bool(doubt), "number")


def tradeoffs(result: SPMOResult) -> Section:
    if assessment_of(result).observations.outputs.n_obj == 1:
        return Section("")
    table, labels = _tradeoffs.tradeoffs(result), _labels(result)
    section = _opened(
        "Trade-offs",
        table,
        "Each row improves one objective by at least a twentieth of its range, as cheaply as the "
        "models allow, and gives the change in every objective with its 90% interval.",
    )
    rows, stuck = [], []
    for name, *changes, chance, _ in table.itertuples(name=None):
        if math.isnan(chance):
            stuck.append(name)
            continue
        doubts, spans = table.attrs["deviations"][name], table.attrs["gains"].values()
        rows.append([name, percent(chance), *map(_change, changes, doubts, spans)])
    if stuck:
        section.say(
            f"No design that the models can be trusted on gains so much in {', '.join(stuck)}."
        )
    if rows:
        section.draw(plots.tradeoffs(table.drop(stuck)), "What improving each objective costs")
        section.tabulate(["Improve", "Chance", *map(labels.get, table.index)], rows)
    return section


def alternatives(result: SPMOResult) -> Section:
    table, labels = _alternatives.alternatives(result), _labels(result)
    section = _opened(
        "Alternatives",
        table,
        "Evaluated designs that are clearly different, come close, and that no other beats in "
        "every objective.",
    )
    if not table.empty:
        section.draw(plots.alternatives(table), "How the alternatives differ from the design")
        own = [*result.to_frame()[table.columns[:-1]].iloc[design_row(result)], result.trace[-1]]
        rows = [
            [labels.get(name, name), *_readable(result, name, [value, *table[name]])]
            for name, value in zip(table, own)
        ]
        section.tabulate(["", "The design", *(f"id {number}" for number in table.index)], rows)
    return section


def robustness(result: SPMOResult, deviations: Mapping[str, float] | None) -> Section:
    declared = assessment_of(result).observations.space.variables
    if deviations is None and any(variable.scatter for variable in declared):
        deviations = {str(v.name): v.scatter for v in declared if v.scatter}
    if deviations is None:
        variables = assessment_of(result).observations.space.variables
        design = result.design or {}
        deviations = {
            str(v.name): _usual_scatter(v, design[v.name])
            for v in variables
            if v.count == math.inf and v.name in design
        }
        lead = "Here each continuous variable scatters by a standard deviation of 1% of its range."
    else:
        listed = ", ".join(f"{name} by {deviation}" for name, deviation in deviations.items())
        lead = f"Here the variables scatter with these standard deviations: {listed}."
    if not deviations:
        return Section("")
    table, labels = _robustness.robustness(result, deviations), _labels(result)
    section = _opened("If it is not made exactly", table, lead)
    if not table.empty:
        section.draw(plots.robustness(table), "The scatter of each output")
        has_constraints = len(table.dropna(subset="feasible")) > 1
        rows = [
            [
                labels.get(r.Index, r.Index),
                r.nominal,
                r.low,
                r.high,
                percent(r.goal),
                StyledText(_robustness.share_text(r), "number"),
                StyledText("" if r.trusted else "not trusted", "bad"),
            ]
            for r in table[: None if has_constraints else -1].itertuples()
        ]
        if has_constraints:
            section.say("In brackets is how far the models' doubt could move a feasible share.")
        section.tabulate(["Output", "Nominal", "5%", "95%", "Meets its goal", "Feasible", ""], rows)
    return section


def _usual_scatter(variable: Any, value: float) -> float:
    if variable.log:
        return float(_SCATTER * value * math.log(variable.upper / variable.lower))
    return float(_SCATTER * (variable.upper - variable.lower))


def importance(result: SPMOResult) -> Section:
    table = _importance.importance(result)
    section = _opened(
        "What matters",
        table,
        "The share of each output's variance that each variable has a part in, by the models. A "
        "question mark says that the model is poor there.",
    )
    if not table.empty:
        section.draw(plots.importance(table, "near"), "What matters near the design")
        section.draw(plots.importance(table, "box"), "What matters across the box")
    return section


def model_quality(result: SPMOResult) -> Section:
    table, labels = _predictions.cross_validation(result), _labels(result)
    section = _opened(
        "Can the models be trusted?",
        table,
        "Each evaluation is predicted from the others. R² is 1 for a perfect model and 0 for a "
        "mere average, and the error is in the output's own unit.",
    )
    if not table.empty:
        section.draw(plots.cross_validation(table), "The quality of each output's model")
        near, box = (table[table["region"] == region].itertuples() for region in ("near", "box"))
        rows = [[labels[a.output], *_quality(a), *_quality(b)] for a, b in zip(near, box)]
        section.tabulate(
            ["Output", "Near the design", "R²", "Error", "Across the box", "R²", "Error"], rows
        )
    return section


def _quality(row: Any) -> list[StyledText]:
    r2 = "" if math.isnan(row.r2) else "below 0" if row.r2 < 0 else f"{row.r2:.2f}"
    error = "" if math.isnan(row.rmse) else f"{row.rmse:.2g}"
    return [
        StyledText(row.verdict, _MOODS.get(row.verdict, "")),
        StyledText(r2, "number"),
        StyledText(error, "number"),
    ]
