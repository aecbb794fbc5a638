"""A generated case in the forms that the package takes: a problem and options, or a campaign."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from pymoo.core.problem import Problem
from pymoo.problems.functional import FunctionalProblem
from truth import AXIS, DATA

import pymoo_spmo as spmo

JOURNAL, EARLIER = "run.jsonl", "earlier.csv"


def problem_of(case, simulate=None, **more):
    """The case's problem. `simulate` maps a design to its measurements."""
    return (plain_problem if case.has("plain") else named_problem)(case, simulate, **more)


def options_of(case):
    """The options that decide which of some rows is recommended."""
    options = dict(case.options)
    if case.has("plain") and case.has("goals"):
        options["utopian"] = [keys["goal"] for keys in case.objectives.values()]
        options["scale"] = [keys["worst"] - keys["goal"] for keys in case.objectives.values()]
    if case.has("plain") and case.rules:
        options["known_constraints"] = lambda X: np.array(
            [[rule.function(design_of(case, x)) for rule in case.rules] for x in X]
        )
    return options


def has_journal(case):
    return case.has("journal", "kill", "command_line")


def files_of(case):
    """The options that name files."""
    files = {"journal": JOURNAL} if has_journal(case) else {}
    return files | ({"initial_data": EARLIER} if case.n_earlier else {})


def termination_of(case):
    return spmo.Budget(cost=case.cost) if case.cost else ("n_eval", case.budget)


def design_of(case, x):
    """A row of pymoo's X as a dict."""
    return dict(x) if isinstance(x, dict) else dict(zip(case.variables, map(float, x)))


def write_data(case):
    if case.has("match"):
        pd.DataFrame({"time (s)": AXIS, "level": DATA}).to_csv("trace.csv", index=False)


def named_problem(case, simulate, **more):
    write_data(case)
    return spmo.NamedProblem(
        simulate,
        variables={name: v.pymoo or variable(case, v.keys) for name, v in case.variables.items()},
        objectives={name: objective(**keys) for name, keys in case.objectives.items()},
        constraints={name: limits(**keys) for name, keys in case.limits.items()},
        rules=[rule.text for rule in case.rules],
        formulas={name: formula.text for name, formula in case.formulas.items()},
        conditions={name: condition.text for name, condition in case.conditions.items()},
        curves=case.curves,
        scenarios=case.scenarios or None,
        per_batch=[name for name, v in case.variables.items() if v.keys.get("per_batch")],
        **more,
    )


def variable(case, keys):
    match keys:
        case {"ambient": True, "options": options}:
            return spmo.Ambient(options=options)
        case {"ambient": True}:
            return spmo.Ambient(keys["min"], keys["max"])
        case {"levels": levels, "cost": cost}:
            return spmo.Fidelity(levels, cost)
        case {"levels": levels}:
            return spmo.Levels(levels)
        case {"catalogue": _}:
            return spmo.Catalogue(pd.DataFrame(case.catalogue))
        case {"permutation": items}:
            return spmo.Permutation(items)
    further = {key: keys[key] for key in ("step", "log", "unit", "scatter", "size") if key in keys}
    return spmo.Range(keys["min"], keys["max"], **further)


def objective(direction=None, target=None, match=None, **keys):
    if match:
        return spmo.Match(match, **keys)
    if direction is None:
        return spmo.Target(target, **keys)
    return (spmo.Minimize if direction == "minimize" else spmo.Maximize)(**keys)


def limits(min=None, max=None, **keys):
    sides = [(spmo.AtLeast, min), (spmo.AtMost, max)]
    return [kind(limit, **keys) for kind, limit in sides if limit is not None]


def pymoo_outputs(case):
    """The names of a plain problem's outputs, under F, G and H."""
    names = {key: [name for name in case.measurements if name[0] == key.lower()] for key in "FGH"}
    return {key: each for key, each in names.items() if each}


class Plain(Problem):
    def __init__(self, case, simulate, **keywords):
        sizes = (len(pymoo_outputs(case).get(key, [])) for key in "FGH")
        counts = dict(zip(["n_obj", "n_ieq_constr", "n_eq_constr"], sizes))
        super().__init__(elementwise=not case.has("vectorised"), **counts, **keywords)
        self.measure, self.names = lambda x: simulate(design_of(case, x)), pymoo_outputs(case)
        self.arrange = (lambda table: list(table.T)) if case.has("columns") else np.asarray

    def _evaluate(self, x, out, *args, **kwargs):
        rows = [self.measure(each) for each in ([x] if self.elementwise else x)]
        for key, names in self.names.items():
            table = [[row[name] for name in names] for row in rows]
            out[key] = table[0] if self.elementwise else self.arrange(np.array(table, dtype=float))


def plain_problem(case, simulate, **more):
    if case.has("mixed"):
        return Plain(case, simulate, vars={n: v.pymoo for n, v in case.variables.items()}, **more)
    xl, xu = (np.array([v.keys[end] for v in case.variables.values()]) for end in ("min", "max"))
    if not case.has("functional"):
        return Plain(case, simulate, n_var=len(xl), xl=xl, xu=xu, **more)
    latest, names = {}, pymoo_outputs(case)

    def output(name):  # FunctionalProblem has a function for each, and they share one simulation.
        def function(x):
            if name not in latest.get(key := tuple(x), ()):
                latest[key] = dict(simulate(design_of(case, x)))
            return latest[key].pop(name)

        return function

    F, G, H = ([output(name) for name in names.get(key, [])] for key in "FGH")
    return FunctionalProblem(len(xl), F, constr_ieq=G, constr_eq=H, xl=xl, xu=xu, **more)


def write_campaign(case, path):
    """Write the case as a campaign's file, with its catalogue and its data beside it."""
    write_data(case)
    if case.catalogue:
        pd.DataFrame(case.catalogue).to_csv("ligands.csv", index=False)
    tables = {
        "budget": {"cost": case.cost} if case.cost else case.budget,
        "rules": [rule.text for rule in case.rules],
        "variables": {name: v.keys for name, v in case.variables.items()},
        "scenarios": case.scenarios,
        "curves": case.curves,
        "formulas": {name: formula.text for name, formula in case.formulas.items()},
        "objectives": case.objectives,
        "constraints": case.limits,
        "spmo": options_of(case) | files_of(case) | {"seed": case.seed},
    }
    tables["baseline"] = tables["spmo"].pop("baseline", None)
    Path(path).write_text("".join(f"{key} = {toml(v)}\n" for key, v in tables.items() if v))


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {toml(each)}" for key, each in value.items()) + " }"
    return json.dumps(value)
