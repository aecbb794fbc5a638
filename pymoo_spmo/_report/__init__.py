"""The HTML page that explains a result, and its sections on what was done and observed.

Each section is a generator of parts. A section that yields nothing is left out of the page.
"""

import os
import platform
import warnings
from collections import defaultdict
from collections.abc import Mapping
from importlib import metadata, resources
from itertools import compress
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from pymoo_spmo._preference.choices import exchange_rates, unexplained
from pymoo_spmo._preference.score import as_option
from pymoo_spmo._protocol.options import Options
from pymoo_spmo._report import explanations
from pymoo_spmo._report.page import Cell, Part, Section, number, table, text
from pymoo_spmo._result import summary
from pymoo_spmo._result.changes import change_table
from pymoo_spmo._result.remarks import remarks
from pymoo_spmo._result.result import SPMOResult, preference_of, row_of, rows_of
from pymoo_spmo._result.summary import headline
from pymoo_spmo._result.verdicts import Line, Verdict, output_lines, variable_lines
from pymoo_spmo._space.variables import Variable
from pymoo_spmo._support.files import write_whole
from pymoo_spmo._support.runtime import numerics
from pymoo_spmo._support.values import without_particulars
from pymoo_spmo._trials.budget import limits_of, real_cost
from pymoo_spmo.errors import SPMOWarning
from pymoo_spmo.explain._checks import check_result

_PACKAGES = ("pymoo-spmo", "pymoo", "numpy", "scipy")
_ROLES = {1: "minimised", -1: "maximised"}
_MOST_REASONS, _MOST_IDS = 10, 8


def report(
    res: SPMOResult, path: str | os.PathLike[str], *, deviations: Mapping[str, float] | None = None
) -> Path:
    """Write one HTML page for a colleague, which needs no network and runs no script.

    Args:
        res: The result to explain.
        path: The file to write.
        deviations: The variables' standard deviations, for `robustness`. The default is the
            declared `scatter`, or else a hundredth of each real variable's range.

    Returns:
        The path of the page.
    """
    check_result(res)
    sections = {"The design": _design(res), "The options": _several_designs(res)}
    sections["What your choices say"] = _choices(res)
    sections |= explanations.sections(res, deviations)
    sections |= {"Failures": _failures(res), "How to reproduce it": _reproduction(res)}
    with warnings.catch_warnings(), numerics():
        warnings.simplefilter("ignore", SPMOWarning)  # The page itself says these things.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        filled = {key: [part for part in parts if part.content] for key, parts in sections.items()}
    name = "Result" if res.problem is None else res.problem.name()
    source = resources.files(__package__).joinpath("report.html.jinja").read_text("utf-8")
    template = jinja2.Template(source, autoescape=True, trim_blocks=True)
    page = template.render(title="Result" if name == "NamedProblem" else name, sections=filled)
    write_whole(path := Path(path).expanduser(), page.encode(errors="replace"))
    return path


def _design(res: SPMOResult) -> Section:
    """Yield the recommended design: its outputs against their goals and limits, and its values."""
    preference, row = preference_of(res), row_of(res)
    observations, space = preference.observations, preference.observations.space
    yield text(f"{headline(preference, row)}.", *remarks(preference, row), res.message)
    if space.fidelity is not None:
        total = f"The evaluations of this run cost {observations.cost:g} in all"
        yield text(f"{total}, and a real one costs {real_cost(space):g}.")
    if row is None:
        return
    lines, outputs = output_lines(preference, row), observations.outputs
    goals = [each.is_met for line in lines for each in line.verdicts if each.kind == "goal"]
    met = f"Goals met: {sum(goals)} of {len(goals)}." if goals else None
    yield text(f"It is the evaluation with id {observations.evaluations[row].id}.", met)
    objectives = outputs.each[outputs.objectives]
    roles = {o.name: _ROLES[o.direction] if o.target is None else "target" for o in objectives}
    roles |= {o.name: "RMS misfit" for o in objectives if o.data}
    rows = [_output_row(line, roles.get(line.name, "constraint")) for line in lines]
    yield table(["Output", "Value", "Predicted", "Goal", "Limit", "Role"], rows)
    if changes := change_table(preference, row):
        yield table(["Output", *(title.capitalize() for title in changes[0][1:])], changes[1:])
    declared = compress(space.declared, space.conditions.present(observations.codes[row]))
    rows = list(map(_variable_row, variable_lines(preference, row), declared))
    yield table(["Variable", "Value", "Declared as"], rows)
    if rules := space.rules.texts:
        yield text(f"Rules: {'; '.join(rules)}.")


def _output_row(line: Line, role: str) -> list[Any]:
    """Return an output's name, value, prediction, verdicts on goals and on limits, and role."""
    limits = [verdict for verdict in line.verdicts if verdict.kind.startswith("at ")]
    goals = [verdict for verdict in line.verdicts if verdict not in limits]
    predicted = line.predicted and f"{number(line.predicted[0])} ± {line.predicted[1]:.2g}"
    verdicts = _verdicts(goals), _verdicts(limits)
    return [line.name, Cell(line.text, "number"), predicted, *verdicts, Cell(role, "quiet")]


def _verdicts(verdicts: list[Verdict]) -> Cell:
    style = "good" if all(verdict.is_met for verdict in verdicts) else "bad"
    return Cell(", ".join(map(str, verdicts)), style)


def _variable_row(line: Line, variable: Variable) -> list[Any]:
    """Return a variable's name, value and declaration."""
    notes = [f"where {variable.when}", "one value a batch", "observed, not chosen"]
    applying = compress(notes, [variable.when, variable.per_batch, variable.ambient])
    declared = "; ".join([variable.describe(), *applying])
    return [line.name, Cell(line.text, "number"), Cell(declared, "quiet")]


def _several_designs(res: SPMOResult) -> Section:
    """Yield the recommended designs side by side, if there are several."""
    preference, rows, best = preference_of(res), rows_of(res), summary.BEST
    if len(rows) < 2:
        return
    yield text(
        f"None of these {len(rows)} designs beats another in every objective. The first is the",
        f"compromise, which the rest of this page explains. {best} marks each objective's best.",
    )
    tables = {"Output": summary.output_table, "Variable": summary.variable_table}
    for title, tabulate in tables.items():
        body = [
            [name, *(Cell(v, "number good" if v.endswith(f" {best}") else "number") for v in cells)]
            for name, *cells in tabulate(preference, rows)
        ]
        yield table([title, *summary.id_cells(preference, rows)], body)


def _choices(res: SPMOResult) -> Section:
    """Yield the exchange rates that the user's choices imply, and a remark on each choice."""
    choices, row = preference_of(res).choices, row_of(res)
    if not choices.standing:
        return
    if choices.counted and row is not None:
        yield text(f"{summary.rates_heading(choices)}. Check these against your own sense.")
        rows = [
            [
                summary.quantity(rate.amount, rate.objective),
                summary.quantity(rate.worth, rate.currency),
                f"{summary.rough(rate.low)} to {summary.rough(rate.high)}",
            ]
            for rate in exchange_rates(choices, row)
        ]
        yield table(["An improvement by", "Is worth a sacrifice of", "Range"], rows)
    notes = dict.fromkeys(choices.standing, Cell("set aside", "quiet"))
    notes |= dict.fromkeys(choices.counted, Cell(""))
    notes |= dict.fromkeys(unexplained(choices), Cell("at odds with others", "bad"))
    yield table(["Choice", "Remark"], zip(map(summary.choice_text, notes), notes.values()))
    yield text(summary.set_aside_text(choices), summary.unexplained_text(choices))


def _failures(res: SPMOResult) -> Section:
    """Yield the counts of failed and infeasible evaluations, and the commonest reasons to fail."""
    observations, n_random = preference_of(res).observations, res.n_fallbacks
    n, failed = len(observations), list(compress(observations.evaluations, observations.failed))
    n_infeasible = np.sum((observations.violation > 0) & np.isfinite(observations.violation))
    yield text(
        f"{len(failed)} of {n} evaluations failed." if failed else "No evaluation failed.",
        f"{n_infeasible} broke a constraint." if n_infeasible else None,
        f"{n_random} points were random, for want of a proposal." if n_random else None,
    )
    reasons = {e.id: str(e.extras.get("error") or "An output was not a number.") for e in failed}
    kinds, rows = defaultdict(list), []
    for identifier, reason in reasons.items():
        kinds[without_particulars(reason)].append(identifier)
    for ids in sorted(kinds.values(), key=len, reverse=True)[:_MOST_REASONS]:
        listed = ", ".join(map(str, ids[:_MOST_IDS])) + ", ..." * (len(ids) > _MOST_IDS)
        rows.append([len(ids), listed, reasons[ids[0]][:500]])
    yield table(["Count", "Ids", "The first one's reason"], rows)


def _reproduction(res: SPMOResult) -> Section:
    """Yield the definition of the score, the call that repeats the run, and the versions."""
    preference = preference_of(res)
    preferences = preference.stated
    metric = as_option(preferences.metric)
    kind = f"the {metric} metric" if isinstance(metric, str) else "a metric of your own"
    if preference.ranking.goes_by_gains:
        kind = "the negated mean logarithm of the gains over the baseline, as a function"
    if preference.choices.counted:
        kind = "learnt from your choices, as a function"
    formula = "weight \u00d7 shortfall from the utopian value / scale"
    yield text(f"The score is {kind} of {formula}. Lower is better.")
    rows = []
    for i, (output, weight) in enumerate(
        zip(preference.observations.outputs, res.weights.values())
    ):
        utopian = output.direction * res.utopian[i] + (output.target or 0)
        sigma = output.data.sigma if output.data and preferences.is_fit else np.nan
        scale = _reference(res.scale[i], np.fmin(preferences.scale[i], sigma))
        rows.append([output.label, _reference(utopian, preferences.utopian[i]), scale, weight])
    yield table(["Objective", "Utopian value", "Scale", "Weight"], rows)
    if hasattr(type(res.algorithm), "current_run"):
        yield Part("code", _call(res.algorithm))
    versions = [f"{name} {metadata.version(name)}" for name in _PACKAGES]
    yield text(
        "A run of minimize repeats exactly with the same problem, seed, options, versions and "
        "machine. For one that was asynchronous, told by hand or changed on the way, keep its "
        "journal.",
        f"This page was made with {', '.join(versions)} and Python {platform.python_version()}.",
    )


def _reference(value: float, told: float) -> str:
    """Return a utopian value or a scale, marked as estimated if the user told none."""
    return number(value) + " (estimated)" * bool(np.isnan(told))


def _call(algorithm: Any) -> str:
    """Return the Python code that repeats an algorithm's run, or loads it from its journal."""
    run, journal = algorithm.current_run, algorithm.journal
    seed, cost = run.design.entropy, limits_of(algorithm.termination).cost
    budget = f"Budget(cost={cost:g})" if cost < np.inf else f"('n_eval', {run.trials.n_eval})"
    loading = f"pymoo_spmo.load({Path(journal).name!r})" if journal else None
    if algorithm.is_read_only:  # A loaded run does not know its other options.
        return f"res = {loading}  # the run's seed was {seed}"
    defaults = vars(Options()) | {"journal": journal}
    held = {name: getattr(algorithm, name) for name in algorithm.option_names}
    given = {k: v for k, v in held.items() if not _is_same(v, defaults.get(k))}
    options = ", ".join(f"{key}={_short(value)}" for key, value in given.items())
    lines = [
        f"algorithm = {type(algorithm).__name__}({options})",
        f"res = minimize(problem, algorithm, {budget}, seed={seed})",
    ]
    return "\n".join([*lines, f"# Or, with no evaluations: {loading}"] if loading else lines)


def _is_same(value: Any, default: Any) -> bool:
    """Return whether an option has its default, without comparing arrays."""
    return value is default or (isinstance(value, str | int) and value == default)


def _short(value: Any) -> str:
    """Return an option's value as code, or its name in angle brackets if that would not do."""
    value = value.name if isinstance(value, Path) else value
    code = repr(value.tolist() if isinstance(value, np.ndarray) else value)
    name = getattr(value, "__name__", type(value).__name__)
    return code if len(code) <= 200 and " at 0x" not in code else f"<{name}>"
