"""What a `Command` gets of a design: formulas and properties too, and values as its formats round.

The design that is recorded must be the one that the program got.
"""

import itertools
import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pymoo.core.variable import Real

from pymoo_spmo._problem.calculation import column
from pymoo_spmo._problem.command import (
    FILES,
    INPUT,
    Command,
    names_file,
    readable_outputs,
    texts_of,
)
from pymoo_spmo._problem.outputs import Outputs
from pymoo_spmo._problem.solver_files import placeholders
from pymoo_spmo._space.declared import Range
from pymoo_spmo._space.region import rounded
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.pickling import to_plain
from pymoo_spmo._support.values import Array, lookalike, suggestion

_FEW = 200  # values. A format that leaves no more of a range is coarse


def derived(space: Space, outputs: Outputs, codes: Array, scenario: str | None) -> dict[str, Any]:
    """Return a design's properties, and the formulas that need no measurement, by name."""
    values: dict[str, Any] = {}
    for variable, code in zip(space.variables, codes):
        for key, found in variable.properties.items():
            n = float(found.of(code))
            is_label = found.labels and n >= 0
            values[f"{variable.name}.{key}"] = found.labels[int(n)] if is_label else n
    if outputs.calculation:
        computed = outputs.calculation.computed_values({}, codes)
        values |= {name: computed[name] for name in _inputs(outputs)}
    own = {key.rpartition(".")[0]: v for key, v in values.items() if key.endswith(f".{scenario}")}
    return dict(to_plain(values | own))


def _inputs(outputs: Outputs) -> dict[str, list[Any]]:
    """Return the variables' positions behind each computed value that needs no measurement."""
    if (calculation := outputs.calculation) is None:
        return {}
    behind = {n: calculation.graph.inputs_of([node]) for n, node in calculation.computed.items()}
    return {n: keys for n, keys in behind.items() if not calculation.measured.keys() & keys}


def _uses(command: Command, known: Any) -> list[tuple[str, str]]:
    """Return the name and the format of each placeholder of a command that has a known name."""
    return [use for use in placeholders(texts_of(command), frozenset(known)) if use[0] in known]


def check(command: Command, space: Space, outputs: Outputs) -> None:
    """Refuse an unread output, a faulty placeholder, and a variable that would not get through."""
    if readable := readable_outputs(command):
        _check_measurable(outputs, readable)
    scenario, behind = next(iter(outputs.scenarios), None), _inputs(outputs)
    known = {*space.names, *space.arrays, *derived(space, outputs, space.lower, scenario)}
    _check_placeholders(command, known, outputs.scenarios)
    uses = _uses(command, known)
    reached = {stem for name, _ in uses for stem in (name, name.rpartition(".")[0])}
    for name, _ in uses:
        places = behind.get(column(name, scenario), behind.get(name, ()))
        reached |= {space.names[place] for place in places}
    reached |= set(re.findall(r"\w+", " ".join(v.when or "" for v in space.variables)))  # switches
    reads_json = names_file(command, "input") or not (uses or command.read)
    for v in space.variables:
        if not (reads_json or v.count == 1 or reached & {v.name, v.array}):
            raise ValueError(
                f"No template or argument has {{{v.name}}}, so the program would never get it. If "
                f"it needs none, or reads {INPUT}, put {{{v.name}}} in a comment or an argument."
            )
        for spec in (spec for name, spec in uses if name == v.name and v.is_numeric):
            asked = v.nearest(np.linspace(v.lower, v.upper, 12))
            got = np.array([rounded(code, spec) for code in asked])
            if np.any((v.nearest(got) != got) & (abs(v.share(got) - v.share(asked)) > 1 / _FEW)):
                raise ValueError(f"{{{v.name}:{spec}}} has too few digits for {v.describe()}.")


def _check_placeholders(
    command: Command, variables: Collection[str], scenarios: Mapping[str, Collection[str]]
) -> None:
    """Refuse a placeholder in a command that is misspelt, ambiguous or missing in a scenario."""
    known = frozenset(variables).union(*scenarios.values())
    # Each placeholder, with the file that has it. One in an argument has none.
    texts = [*command.templates.items(), *((None, argument) for argument in command.run)]
    used = {n: file for file, text in texts for n, _ in placeholders((text,), known)}
    for name, file in used.items():
        is_element = name.partition("[")[0] in known  # of an array that has none such
        if not (name.isidentifier() or is_element) or name in known or name in FILES:
            continue
        if file is None or is_element:
            raise ValueError(
                f"The command has {{{name}}}, which is no variable. "
                f"{suggestion(name, {*known, *FILES})} For the text itself, write {{{{{name}}}}}."
            )
        if meant := lookalike(name, known - used.keys()):
            raise ValueError(
                f"The template for {file} has {{{name}}}, and nothing has {{{meant}}}. If that is "
                f"no slip, put {{{meant}}} in a comment there."
            )
    for name, (file, text) in itertools.product(known, texts):
        if name in text and (
            found := re.search(rf"\{{ *{re.escape(name)} *= *[-+.\deE]+ *\}}", text)
        ):
            raise ValueError(
                f"{file or 'The command'} has {found[0]}. To pass {name}, write {{{name}}}."
            )
    for name in known & used.keys():
        if name in FILES:
            raise ValueError(
                f"In the command, {{{name}}} could mean the variable {name} or the path of "
                f"{FILES[name]}. Rename the variable, or write {FILES[name]} for the file."
            )
        for scenario in (s for s in scenarios if name not in {*variables, *scenarios[s]}):
            raise ValueError(f"The command has {{{name}}}, which the scenario {scenario} lacks.")


def _check_measurable(outputs: Outputs, readable: Sequence[str]) -> None:
    """Refuse a measurement that is not among the outputs that the problem's command reads."""
    calculation = outputs.calculation
    names = calculation.measured.values() if calculation else outputs.columns
    for name in (name for name in names if name not in readable):
        fault = f"{name!r}, which the command does not read. {suggestion(name, readable)}"
        for expression in calculation.expressions.values() if calculation else ():
            for token in (token for token in expression.names if token.value == name):
                expression.fail(token, f"has {fault}")
        raise ValueError(f"The objectives or constraints have {fault}")


def with_steps(command: Command, variables: Mapping[str, Any]) -> dict[str, Any]:
    """Return the declared variables, with a step for each range that has a coarse format."""
    stepped = dict(variables)
    for name, spec in _uses(command, variables):
        given = Range(*stepped[name].bounds) if type(stepped[name]) is Real else stepped[name]
        if (digits := re.search(r"\.(\d+)[fF]$", spec)) and isinstance(given, Range):
            n = 10 ** int(digits[1])
            low, high = math.ceil(round(given.lower * n, 9)), math.floor(round(given.upper * n, 9))
            if given.step is None and 0 < high - low <= _FEW:
                stepped[name] = replace(given, lower=low / n, upper=high / n, step=1 / n)
    return stepped


def precisions(problem: Any, space: Space) -> list[tuple[int, str]]:
    """Return the index and the format of each real variable that a problem's command formats."""
    if not isinstance(command := getattr(problem, "simulate", None), Command):
        return []
    uses = ((space.names.index(name), spec) for name, spec in _uses(command, space.names) if spec)
    return [(index, spec) for index, spec in uses if not space.discrete[index]]
