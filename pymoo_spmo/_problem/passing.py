"""What a `Command` gets of a design: formulas and properties too, and values as its formats round.

The design that is recorded must be the one that the program got.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pymoo.core.variable import Real

from pymoo_spmo._problem.calculation import column
from pymoo_spmo._problem.command import INPUT, Command, check_placeholders
from pymoo_spmo._problem.outputs import Outputs
from pymoo_spmo._problem.solver_files import placeholders
from pymoo_spmo._space.declared import Range
from pymoo_spmo._space.region import rounded
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.pickling import to_plain
from pymoo_spmo._support.values import Array

_FEW = 200  # values. A format that leaves no more of a range is coarse


def derived(space: Space, outputs: Outputs, codes: Array, scenario: str | None) -> dict[str, Any]:
    """Return a design's properties, and the formulas that need no measurement, by name."""
    values: dict[str, Any] = {}
    for variable, code in zip(space.variables, codes):
        for key, found in variable.properties.items():
            n = float(found.of(code))
            values[f"{variable.name}.{key}"] = (
                found.labels[int(n)] if found.labels and n >= 0 else n
            )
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
    texts = [*command.run, *command.templates.values()]
    return [use for use in placeholders(tuple(texts), frozenset(known)) if use[0] in known]


def check(command: Command, space: Space, outputs: Outputs) -> None:
    """Refuse a faulty placeholder, and a variable that the program would not get as it is."""
    scenario, behind = next(iter(outputs.scenarios), None), _inputs(outputs)
    known = {*space.names, *space.arrays, *derived(space, outputs, space.lower, scenario)}
    check_placeholders(command, known, outputs.scenarios)
    uses, texts = _uses(command, known), " ".join([*command.run, *command.templates.values()])
    reached = {stem for name, _ in uses for stem in (name, name.rpartition(".")[0])}
    reached |= {
        space.names[i] for n, _ in uses for i in behind.get(column(n, scenario), behind.get(n, ()))
    }
    reached |= set(re.findall(r"\w+", " ".join(v.when or "" for v in space.variables)))  # switches
    reads_json = INPUT in texts or "{input}" in texts or not (uses or command.read)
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
