"""Read a journal without the code of its problem."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination
from pymoo.operators.sampling.rnd import PermutationRandomSampling

from pymoo_spmo._algorithm.base import result_of, set_up_to_read
from pymoo_spmo._algorithm.spmo import SPMO
from pymoo_spmo._journal.description import COUNTS, OWN_METRIC, Record
from pymoo_spmo._journal.file import JournalFile
from pymoo_spmo._journal.records import read_contents
from pymoo_spmo._loop.result import LACKS_CODE, SPMOResult
from pymoo_spmo._objectives.aims import AtLeast, AtMost, Maximize, Minimize, Target
from pymoo_spmo._problem.named import NamedProblem
from pymoo_spmo._space.variables import declaration_of, kind_of
from pymoo_spmo._support.pickling import exported_from
from pymoo_spmo.errors import JournalError, SPMOWarning


def load(path: str | os.PathLike[str]) -> SPMOResult:
    """The result of a journal, finished or still being written. The file is not changed.

    It has the preferences that the journal holds last. Where those cannot be stored, as with a
    metric of your own, the recommendation is the one that the run last made.
    """
    if not Path(path).expanduser().exists():
        raise FileNotFoundError(f"There is no journal {path}.")
    if (contents := read_contents(JournalFile(path, read_only=True))) is None:
        raise JournalError(f"The journal {path} is empty.")
    with contents.damage("The description"):
        preferences = contents.description.get("preferences", {})
        problem = _stand_in(contents.description["problem"])
        algorithm = SPMO(journal=path, **_options(preferences))
        if contents.description["problem"].get("orders"):
            algorithm.sampling = PermutationRandomSampling()
        has_code = preferences.get("metric") == OWN_METRIC or preferences.get("known_constraints")
        with warnings.catch_warnings(action="ignore", category=SPMOWarning):  # the run gave them
            set_up_to_read(algorithm, problem, NoTermination())
    if preferences.get("known_constraints"):
        algorithm.data[LACKS_CODE] = True
    last = algorithm.history[-1].opt[0] if algorithm.history else None
    return result_of(algorithm, last if has_code or not preferences else None)


@exported_from("pymoo_spmo")
class StoredProblem(Problem):
    """The shape of a plain problem, which cannot be evaluated."""

    def __init__(self, label: str, **shape: Any) -> None:
        super().__init__(**shape)
        self.label = label

    def name(self) -> str:
        return self.label

    def _evaluate(self, *args: Any, **kwargs: Any) -> None:
        raise ValueError("A journal does not hold its problem's code. Resume it with the problem.")


def _options(preferences: Record) -> dict[str, Any]:
    if not preferences:  # format 1
        return {}
    options = {key: preferences[key] for key in ("utopian", "scale", "weights", "noise")}
    options["penalty"] = preferences.get("penalty")
    options["n_designs"] = preferences.get("n_designs", 1)
    if preferences["scale_assumed"]:
        del options["scale"]
    if not preferences["goals"]:
        values = list(options["utopian"].values())
        options["utopian"] = "estimate" if None in values else values
    return options | {
        "metric": None if preferences["metric"] == OWN_METRIC else preferences["metric"]
    }


def _stand_in(described: Record) -> Problem:
    variables = described["variables"]
    declared = {record["name"]: declaration_of(record) for record in variables}
    if "outputs" in described:
        return _named(described, declared)
    shape = {key: described[key] for key in COUNTS}
    is_numbered = list(declared) == [f"x{i + 1}" for i in range(len(variables))]
    vtype, *other_types = {kind_of(record).dtype for record in variables}
    if described.get("dicts", not is_numbered or other_types or vtype is object):
        return StoredProblem(described["name"], vars=declared, **shape)
    xl, xu = np.array([variable["bounds"] for variable in variables], dtype=float).T
    return StoredProblem(described["name"], n_var=len(xl), xl=xl, xu=xu, vtype=vtype, **shape)


def _named(described: Record, variables: Record) -> NamedProblem:
    objectives: Record = {}
    constraints: Record = {}
    for output in described["outputs"]:
        if "direction" in output:
            objectives[output["name"]] = _aim(output)
        else:
            kind, limit = (AtMost, output["max"]) if "max" in output else (AtLeast, output["min"])
            limits = constraints.setdefault(output["name"], [])
            limits.append(kind(limit, output.get("unit"), chance=output.get("chance")))
    further: Record = {key: described.get(key) for key in ("formulas", "scenarios", "name")}
    further["conditions"] = {v["name"]: v["when"] for v in described["variables"] if "when" in v}
    further["per_batch"] = [v["name"] for v in described["variables"] if v.get("per_batch")]
    return NamedProblem(None, variables, objectives, constraints, described["rules"], **further)


def _aim(output: Record) -> Any:
    given = {key: output[key] for key in ("unit", "worst", "over") if key in output}
    if "target" not in output:
        return (Minimize if output["direction"] == "minimize" else Maximize)(**given)
    if "worst" in given:  # stored as a distance from the tolerance
        given["worst"] += output["target"] + output["tolerance"]
    return Target(output["target"], output["tolerance"], **given)
