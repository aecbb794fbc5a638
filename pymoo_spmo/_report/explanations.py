"""The report's sections that show the plots and the answers of `explain`."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymoo_spmo import explain, plots
from pymoo_spmo._models.chance import Z90
from pymoo_spmo._report.page import Cell, Part, Section, number, percent, picture, table, text
from pymoo_spmo._result.result import SPMOResult, preference_of
from pymoo_spmo._result.verdicts import output_lines
from pymoo_spmo.explain._advice import figures_frame
from pymoo_spmo.explain._analysis import share_text
from pymoo_spmo.explain._checks import design_row
from pymoo_spmo.explain._reach import LIKELY
from pymoo_spmo.plots._curves import arrays_of

_MOST_MISSED_GOALS = 4  # At most this many missed goals each get a `what_if`.
_MOST_TRADEOFFS = 12  # Each takes a search on the models of all the objectives.
_LAGGING = (
    f"The rows are the {_MOST_TRADEOFFS} objectives that fall shortest of their utopian values. "
    "explain.tradeoffs gives the others."
)
_SCATTER = 0.01  # By default, a real variable scatters by this share of its range.
_STYLES = {"good": "good", "poor": "bad", "constant": "quiet", "too few": "quiet"}


def sections(res: SPMOResult, deviations: Mapping[str, float] | None) -> dict[str, Section]:
    """Return the sections by their headings. Those on the design need a feasible one."""
    found = {"Curves": _curves(res)}
    if res.success and preference_of(res).stated.is_fit:  # Parameters are not traded, nor made.
        return found | {"The fitted parameters": _parameters(res), "Progress": _progress(res)}
    if res.success:
        has_tradeoffs = preference_of(res).observations.outputs.n_obj > 1
        found |= {
            "Among the other evaluations": _front(res) if has_tradeoffs else iter(()),
            "What a missed goal would take": _missed_goals(res),
            "Trade-offs": _tradeoffs(res) if has_tradeoffs else iter(()),
            "Alternatives": _alternatives(res),
            "If it is not made exactly": _robustness(res, deviations),
            "Progress": _progress(res),
        }
    return found | {"What matters": _importance(res), "Can the models be trusted?": _accuracy(res)}


def _label(res: SPMOResult, name: Any) -> str:
    """Return the name of a variable or an output, with its unit."""
    observations = preference_of(res).observations
    labels = {str(v.name): f"{v.name} ({v.unit})" for v in observations.space.variables if v.unit}
    labels |= {output.name: output.label for output in observations.outputs}
    return labels.get(str(name), str(name))


def _row(res: SPMOResult, name: Any, values: list[Any]) -> list[Any]:
    """Return a table's row: the label, and then the values, made readable if of a variable."""
    space = preference_of(res).observations.space
    if str(name) in space.names:
        readable = space.variables[space.names.index(str(name))].readable
        values = [None if value is None or value != value else readable(value) for value in values]
    return [_label(res, name), *values]


def _lead(answer: pd.DataFrame, *sentences: str) -> Part:
    """Return the sentences that introduce an answer, if there is one, and then its message."""
    return text(*() if answer.empty else sentences, answer.attrs.get("message"))


def _curves(res: SPMOResult) -> Section:
    """Yield the plot of the design's curves and arrays, if it has any."""
    if arrays_of(res):
        yield text("Solid lines are the design's. Any dots are data, and dashed lines are limits.")
        yield picture(plots.curves(res), "The design's curves")


def _parameters(res: SPMOResult) -> Section:
    """Yield each fitted parameter with its interval, and their correlations."""
    yield _lead(found := explain.parameters(res), "With 90% intervals, and their correlations.")
    correlation, rows = pd.DataFrame(found.attrs.get("correlation")).round(2), []
    for name, *values in found.join(correlation.add_suffix(" ")).itertuples(name=None):
        rows.append([_label(res, name), *values])
    yield table(["Variable", "Value", "5%", "95%", *correlation], rows)


def _front(res: SPMOResult) -> Section:
    """Yield the plot of the design among the non-dominated evaluations."""
    yield text(
        f"{len(res.front)} feasible evaluations are beaten by no other in every objective.",
        "The search spent its budget near the design, so they are not the whole Pareto front.",
    )
    yield picture(plots.front(res), "The design among the evaluated front")


def _progress(res: SPMOResult) -> Section:
    """Yield the plot of the best design so far, and when the score stopped improving."""
    trace, has_others = res.trace, preference_of(res).data.as_given.is_other_task.any()
    near_the_end = int(np.argmax(trace <= trace[-1] + 0.01 * abs(trace[-1]))) + 1
    yield text(
        "The line is the best design so far, and the dots are feasible evaluations.",
        "Those at a cheap level or another site are left out." if has_others else None,
        f"The score was within 1% of its last value after {near_the_end} of {len(trace)}.",
    )
    yield picture(plots.progress(res), "Each objective against the evaluations")


def _missed_goals(res: SPMOResult) -> Section:
    """Yield the designs that would each meet one of the goals that the recommended one misses."""
    lines, answers = output_lines(preference_of(res), design_row(res)), {}
    goals = [(line.name, each) for line in lines for each in line.verdicts if each.kind == "goal"]
    missed = [(name, verdict.bound) for name, verdict in goals if not verdict.is_met]
    for name, goal in missed[:_MOST_MISSED_GOALS]:
        answer, target = explain.what_if(res, {name: goal}), f"{name} {number(goal)}"
        if answer.chance >= LIKELY:
            answers[f"To reach {target}"] = answer
            yield text(answer.message)
        elif answer.design is not None:
            yield text(f"No design that the models can be trusted on reaches {target}.")
    if answers:
        yield text("Predictions, with 90% intervals. Evaluate a design before you rely on it.")
        yield table(["", "The design", *answers], _beside(res, list(answers.values())))


def _beside(res: SPMOResult, answers: list[Any]) -> Iterator[list[Any]]:
    """Yield the rows of a table whose columns are the design and some answers of `what_if`."""
    observations = preference_of(res).observations
    own = observations.evaluations[design_row(res)].natural(observations.outputs)
    yield ["Chance", None, *(percent(answer.chance) for answer in answers)]
    for name in answers[0].outputs:
        predicted = [_prediction(each.outputs[name], each.deviations[name]) for each in answers]
        yield [_label(res, name), own[name], *predicted]
    designs = [observations.space.by_element(each.design or {}) for each in (res, *answers)]
    for name in dict.fromkeys(name for design in designs for name in design):
        yield _row(res, name, [design.get(name) for design in designs])


def _prediction(value: float, deviation: float) -> Cell:
    """Return a predicted value, with its 90% interval unless that is negligible."""
    error = f" ± {float(f'{Z90 * deviation:.2g}'):g}" if deviation > 1e-3 * abs(value) else ""
    return Cell(f"{number(value)}{error}", "number")


def _change(change: float, deviation: float, span: float) -> Cell:
    """Return a change with its 90% interval, to about a thousandth of the output's range."""
    decimals = 3 - math.floor(math.log10(abs(span)))
    change, error = (float(f"{round(each, decimals):.3g}") for each in (change, Z90 * deviation))
    return Cell((f"{change:+g}" if change else "0") + f" ± {error:g}" * bool(error), "number")


def _tradeoffs(res: SPMOResult) -> Section:
    """Yield what improving each objective costs in the others, or each of those that lag most."""
    ranking, outputs = preference_of(res).ranking, preference_of(res).observations.outputs
    residuals = ranking.scalarisation.residuals(ranking.F[:, design_row(res)])
    lagging = np.sort(np.argsort(-residuals, kind="stable")[:_MOST_TRADEOFFS])
    yield _lead(
        found := explain.tradeoffs(res, objectives=[outputs.names[i] for i in lagging]),
        "Each row improves one objective by at least a twentieth of its range, as cheaply as the",
        "models allow, and gives the change in every objective with its 90% interval.",
        _LAGGING * (outputs.n_obj > _MOST_TRADEOFFS),
    )
    deviations, spans = found.attrs.get("deviations", {}), found.attrs.get("gains", {})
    if stuck := [name for name in found.index if name not in deviations]:
        names = ", ".join(stuck)
        yield text(f"No design that the models can be trusted on gains so much in {names}.")
    if deviations:
        yield picture(plots.tradeoffs(found.drop(stuck)), "What improving each objective costs")
        rows = [
            [name, percent(chance), *map(_change, changes, deviations[name], spans.values())]
            for name, *changes, chance, _ in found.drop(stuck).itertuples(name=None)
        ]
        yield table(["Improve", "Chance", *(_label(res, name) for name in spans)], rows)


def _alternatives(res: SPMOResult) -> Section:
    """Yield the evaluated designs that come close, beside the recommended one."""
    yield _lead(
        found := explain.alternatives(res),
        "Evaluated designs that are clearly different, come close, and that no other beats in",
        "every objective.",
    )
    if not found.empty:
        yield picture(plots.alternatives(found), "How the alternatives differ from the design")
        own = [*figures_frame(res)[found.columns[:-1]].iloc[design_row(res)], res.trace[-1]]
        rows = [_row(res, name, [value, *found[name]]) for name, value in zip(found, own)]
        yield table(["", "The design", *(f"id {each}" for each in found.index)], rows)


def _robustness(res: SPMOResult, deviations: Mapping[str, float] | None) -> Section:
    """Yield how the outputs scatter, with the given, the declared or the default deviations."""
    space = preference_of(res).observations.space
    variables, design = space.variables, space.by_element(res.design or {})
    if deviations is None and any(variable.scatter for variable in variables):
        deviations = {str(v.name): v.scatter for v in variables if v.scatter}
    if deviations is None:
        real = [v for v in variables if v.count == math.inf and v.name in design]
        deviations = {str(v.name): _usual_scatter(v, design[v.name]) for v in real}
        lead = "Here each continuous variable scatters by a standard deviation of 1% of its range."
    else:
        listed = ", ".join(f"{name} by {deviation}" for name, deviation in deviations.items())
        lead = f"Here the variables scatter with these standard deviations: {listed}."
    if not deviations:
        return
    yield _lead(found := explain.robustness(res, deviations), lead)
    if found.empty:
        return
    yield picture(plots.robustness(found), "The scatter of each output")
    if has_constraints := found["feasible"].count() > 1:
        yield text("In brackets is how far the models' uncertainty could move a feasible share.")
    rows = []
    for r in found[: None if has_constraints else -1].itertuples():
        shares = percent(r.goal), Cell(share_text(r), "number")
        warning = Cell("" if r.trusted else "not trusted", "bad")
        rows.append([_label(res, r.Index), r.nominal, r.low, r.high, *shares, warning])
    yield table(["Output", "Nominal", "5%", "95%", "Meets its goal", "Feasible", ""], rows)


def _usual_scatter(variable: Any, value: float) -> float:
    """Return the default standard deviation of a real variable at this value."""
    if variable.log:
        return float(_SCATTER * value * math.log(variable.upper / variable.lower))
    return float(_SCATTER * (variable.upper - variable.lower))


def _importance(res: SPMOResult) -> Section:
    """Yield the plots of the Sobol indices, near the design and across the box."""
    yield _lead(
        found := explain.importance(res),
        "The share of each output's variance that each variable has a part in, by the models.",
        "A question mark says that the model is poor there.",
    )
    if not found.empty:
        yield picture(plots.importance(found, "near"), "What matters near the design")
        yield picture(plots.importance(found, "box"), "What matters across the box")


def _accuracy(res: SPMOResult) -> Section:
    """Yield the cross-validation of each output's model."""
    yield _lead(
        found := explain.cross_validation(res),
        "Each evaluation is predicted from the others. R² is 1 for a perfect model and 0 for a",
        "mere average, and the error is in the output's own unit.",
    )
    if not found.empty:
        yield picture(plots.cross_validation(found), "The quality of each output's model")
        near, box = (found[found["region"] == region].itertuples() for region in ("near", "box"))
        rows = [[_label(res, a.output), *_figures(a), *_figures(b)] for a, b in zip(near, box)]
        header = ["Output", "Near the design", "R²", "Error", "Across the box", "R²", "Error"]
        yield table(header, rows)


def _figures(row: Any) -> list[Cell]:
    """Return the verdict, R² and error in a row of `cross_validation`."""
    r2 = "" if math.isnan(row.r2) else "below 0" if row.r2 < 0 else f"{row.r2:.2f}"
    error = "" if math.isnan(row.rmse) else f"{row.rmse:.2g}"
    verdict = Cell(row.verdict, _STYLES.get(row.verdict, ""))
    return [verdict, Cell(r2, "number"), Cell(error, "number")]
