"""A problem and its user's preferences as plain data, from which a journal can be read alone."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from pymoo.core.problem import Problem

from pymoo_spmo._objectives.outputs import Output, Outputs, Role
from pymoo_spmo._objectives.references import Preferences
from pymoo_spmo._objectives.scalarisation import as_option
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.arrays import Array
from pymoo_spmo._support.fingerprint import bytecode_digest

Record = dict[str, Any]

OWN_METRIC = "own"
COUNTS = {"n_obj": "F", "n_ieq_constr": "G", "n_eq_constr": "H"}
_FUNCTION_LISTS = ("objs", "constr_ieq", "constr_eq")  # of pymoo's FunctionalProblem


def describe_shape(space: Space, outputs: Outputs) -> Record:
    """The variables and the outputs."""
    record: Record = {key: outputs.counts[part] for key, part in COUNTS.items()}
    record |= {"variables": [v.record() for v in space.declared], "dicts": space.named}
    if space.is_one_order:
        record["orders"] = True
    if outputs.named:
        rules = space.rules.texts[: len(space.rules.texts) - len(outputs.ruled)]
        record |= {"outputs": list(map(_output, [*outputs, *outputs.ruled])), "rules": list(rules)}
    if outputs.calculation:
        record |= {"formulas": outputs.formulas, "scenarios": outputs.scenarios}
        record |= {"measurements": outputs.columns}
    return record


def describe_problem(problem: Any, space: Space, outputs: Outputs) -> Record:
    """Its shape, and what tells it from another of that shape."""
    record = {"name": problem.name()} | describe_shape(space, outputs)
    if outputs.named:
        return record | {"functions": _names([getattr(problem, "simulate", None)])}
    functions = [f for key in _FUNCTION_LISTS for f in _functions_in(getattr(problem, key, None))]
    code = bytecode_digest([*_methods(type(problem)), *functions])
    return record | {"class": type(problem).__name__, "functions": _names(functions), "code": code}


def describe_preferences(preferences: Preferences, outputs: Outputs, has_known: bool) -> Record:
    """By objective, with its natural sign. None is estimated."""

    def by_name(values: Array) -> Record:
        return {n: None if math.isnan(v) else v for n, v in zip(outputs.names, values.tolist())}

    noise, metric = outputs.noise[outputs.objectives], as_option(preferences.metric)
    return {
        "utopian": by_name(preferences.utopian * outputs.directions[outputs.objectives] + 0.0),
        "scale": by_name(preferences.scale),
        "scale_assumed": preferences.scale_is_assumed,
        "weights": by_name(preferences.weights),
        "metric": metric if isinstance(metric, str) else OWN_METRIC,
        "noise": by_name(noise) if (noise > 0).any() else bool(np.isnan(noise).any()),
        "goals": preferences.are_goals,
        "known_constraints": has_known,
    }


def _output(output: Output) -> Record:
    record: Record = {"name": output.name}
    if output.role is Role.OBJECTIVE:
        record["direction"] = "minimize" if output.direction > 0 else "maximize"
        record |= {} if output.worst is None else {"worst": float(output.worst)}
        record |= {} if output.over == "worst" else {"over": output.over}
        if output.target is not None:
            record |= {"target": output.target, "tolerance": output.tolerance}
    else:
        record["max" if output.direction > 0 else "min"] = float(output.limit)
        record |= {} if output.chance is None else {"chance": float(output.chance)}
    return record | ({"unit": output.unit} if output.unit else {})


def _functions_in(value: Any) -> list[Any]:
    return list(filter(callable, value)) if isinstance(value, list | tuple) else []


def _names(functions: list[Any]) -> list[str]:
    found = (getattr(getattr(f, "func", f), "__name__", None) for f in functions)
    return [name for name in found if isinstance(name, str)]


def _methods(kind: type) -> Iterator[Any]:
    """Those that may decide what an evaluation returns. Bounds are set in `__init__`."""
    for ancestor in kind.__mro__:
        if ancestor.__module__ != Problem.__module__:
            for name, member in sorted(vars(ancestor).items()):
                if name != "name" and not name.startswith("__"):
                    yield getattr(member, "__func__", member)
