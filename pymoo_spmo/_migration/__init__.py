"""Open what earlier releases stored.

`install` lets the names that their pickles hold resolve again. The other functions here turn the
bare attributes that release 0.1.0 pickled into records, for the `__setstate__` of today's classes.
The module `records` has the steps from each earlier version of a record.
"""

import importlib
import importlib.util
import sys
import types
from functools import partial
from typing import Any

from pymoo_spmo._migration.records import Record, variable

# The private modules that pickles of 0.1.0 name. A name that is still public resolves to today's,
# and any other class to a relic.
_FORMER_MODULES = (
    "_common", "_display", "_engines", "_engines.botorch", "_engines.fast", "_journal",
    "_journal_file", "_ledger", "_metrics", "_observations", "_options", "_parallel",
    "_preferences", "_result", "_review", "_run", "_space", "_spmo", "_variables",
    "_algorithm.spmo",  # up to 0.3.0, for a subclass that dill or cloudpickle stored whole
)  # fmt: skip
_STILL_PUBLIC = (
    "SPMO", "SPMOResult", "Snapshot", "SPMOWarning", "JournalError", "BoTorchEngine",
    "minimize_async",
)  # fmt: skip
_METRICS = {"Distance": "distance", "Tchebycheff": "tchebycheff", "WeightedSum": "weighted_sum"}

# The classes that `pymoo_spmo.search` had up to 0.3.0, each with the nearest of today's.
_SUCCESSORS = {
    "Score": "Local",
    "Quadratic": "Local",
    "Feasibility": "Local",
    "Restart": "Global",
    "LeastViolation": "BestScore",
    "Decades": "the search inside it",
}


class _Relic:
    """An instance of a class that is gone. It holds the attributes or arguments of its pickle."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments


class _RetiredSearch:
    """A retired search or goal. It cannot be made, and a pickled one turns into its successor."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        name = type(self).__name__
        raise TypeError(f"search.{name} has been removed. Use {_SUCCESSORS[name]} in its place.")

    def __setstate__(self, state: Record) -> None:
        search, settings = sys.modules["pymoo_spmo.search"], state["settings"]
        if (retired := type(self).__name__) == "LeastViolation":
            successor = search.BestScore(violation_first=True)
        elif retired != "Decades":
            successor = getattr(search, _SUCCESSORS[retired])()
        elif type(successor := settings["search"]) is search.Portfolio:
            successor = successor.searches[0]  # all its members may be in the outer portfolio too
        vars(self).update(vars(successor), **{k: v for k, v in settings.items() if k == "name"})
        self.__class__ = type(successor)


def relic(name: str) -> type:
    """Return a class of this name that only holds what its pickle gives it."""
    return type(name, (_Relic,), {})


def install() -> None:
    """Let pickles find the classes that earlier releases named, without listing them anywhere.

    A former module's name may belong to a real module today, whose own contents then come first.
    """
    for name in (f"pymoo_spmo.{module}" for module in _FORMER_MODULES):
        if name.count(".") == 1 and name not in sys.modules and importlib.util.find_spec(name):
            importlib.import_module(name)
        module = sys.modules.setdefault(name, types.ModuleType(name))
        vars(module)["__getattr__"] = partial(_former_class, name)


def _former_class(module: str, name: str) -> Any:
    """Return what stands for a class that a private module of release 0.1.0 had."""
    if name in _STILL_PUBLIC:
        return getattr(sys.modules["pymoo_spmo"], name)
    if not name.lstrip("_")[:1].isupper():
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    return relic(name)


def retired_search(name: str) -> type:
    """Return what stands for a class that `pymoo_spmo.search` no longer has."""
    if name not in _SUCCESSORS:
        raise AttributeError(f"module 'pymoo_spmo.search' has no attribute {name!r}")
    return type(name, (_RetiredSearch,), {})


def search_settings(stored: Record) -> Record:
    """Return a pickled search's settings. A model of the score becomes one of the objectives."""
    return stored | {"of": "objectives"} if stored.get("of") == "score" else stored


def snapshot(old: Record) -> Record:
    """Return the record of a `Snapshot`, given the attributes that release 0.1.0 pickled."""
    arguments = {key: old[f"_{key}"] for key in ("everyone", "size", "best")}
    arguments |= {"n_gen": old["n_gen"], "n_eval": old["evaluator"].n_eval, "problem": None}
    return {"arguments": arguments}


def result(old: Record) -> Record:
    """Return the record of an `SPMOResult`, given the attributes that release 0.1.0 pickled."""
    attributes = _with_problem_in_history(old)
    setting, observations, fit = attributes.pop("_review").arguments
    settings = _settings(setting)
    # The references were estimated in another way then, and the result's scores rest on them.
    settings["preferences"] |= {key: attributes[key] for key in ("utopian", "scale")}
    return {
        "best": attributes.pop("_best"),
        "attributes": attributes,
        "settings": settings,
        "observations": _observations(observations, setting.noise),
        "fit": fit,
    }


def algorithm(old: Record) -> Record:
    """Return the record of an algorithm, given the attributes that release 0.1.0 pickled."""
    attributes = _with_problem_in_history(old)
    options, run = vars(attributes.pop("_options")), attributes.pop("_run", None)
    attributes.pop("_everyone", None)
    display = None
    if isinstance(attributes["display"], _Relic):
        shown = attributes.pop("display")
        output = None if isinstance(shown.output, _Relic) else shown.output
        progress = vars(shown)["_wants_bar"]
        display = {"output": output, "verbose": shown.verbose, "progress": progress}
    record = {"attributes": attributes, "options": options, "display": display}
    return record | {"optimiser": run and _optimiser(run.__dict__)}


def study(old: Record) -> Record:
    """Return the record of a `Study`, given the attributes that release 0.1.0 pickled."""
    manifest, runs = old["_manifest"], {}
    errors = dict(line.split(": ", 1) for line in old["failures"])
    for problem in manifest["problems"]:
        for name, cell in problem["cells"].items():
            finished = {run["seed"]: run for run in old["_records"][problem["label"]][name]}
            for seed, key in zip(manifest["seeds"], cell["runs"]):
                error = errors.get(f"{name} on {problem['label']}, seed {seed}", "not run yet")
                runs[key] = finished.get(seed, {"error": error})
    return {"manifest": manifest, "runs": runs}


def _with_problem_in_history(old: Record) -> Record:
    """Return a copy of the attributes, after giving each entry of the history its problem."""
    for entry in old["history"] or ():
        entry.problem = old["problem"]
    return dict(old)


def _optimiser(run: Record) -> Record:
    """Return the record of a run under way, given the attributes of its relic."""
    ledger = run["ledger"]
    waiting = ledger.pending.values()
    trials = {
        "observations": _observations(ledger.observations, run["setting"].noise),
        "journal": None,
        "pending": [{"id": p.serial, "codes": p.codes, "origin": p.origin} for p in waiting],
        "arrived": list(map(_evaluation, ledger.arrived)),
        "steps": ledger.steps,
        "state": ledger.state,
        "next_id": ledger.next_serial,
        "n_eval": ledger.n_eval,
    }
    if ledger.journal:
        trials["journal"] = {key.lstrip("_"): v for key, v in vars(ledger.journal.file).items()}
    return {
        "settings": _settings(run["setting"]),
        "design": {"size": run["n_initial"], "given": run["_given"], "entropy": run["entropy"]},
        "trials": trials,
        "warned": run["_warned"],
        "exhausted": run["exhausted"],
        "handed_out": {p.serial: p.individual for p in waiting if p.individual is not None},
    }


def _settings(setting: Any) -> Record:
    """Return the record of a run's settings, given their relic."""
    metric = setting.preferences.metric
    metric = _METRICS.get(type(metric).__name__) or metric.function
    preferences = vars(setting.preferences) | {"metric": metric}
    for key in (key for key in ("utopian", "scale") if preferences[key] is None):
        preferences[key] = setting.noise * float("nan")  # NaN for each objective
    return {
        "preferences": preferences,
        "engine": "fast" if isinstance(setting.engine, _Relic) else setting.engine,
        "n_samples": setting.n_samples,
        "n_early": setting.n_reference,
        "known_constraints": setting.known_constraints,
        "adapts": False,
    }


def _observations(observations: Any, noise: Any) -> Record:
    """Return the record of some observations, given their relic and each objective's noise."""
    space, outputs = observations.space, observations.outputs
    spec = {"n_obj": len(noise), "n_ieq_constr": outputs.n_ieq, "n_eq_constr": outputs.n_eq}
    spec |= {"variables": [variable(vars(v)) for v in space.variables], "dicts": space.named}
    return {
        "spec": spec,
        "noise": noise.tolist(),
        "evaluations": list(map(_evaluation, observations.evaluations)),
        "individuals": observations.individuals,
    }


def _evaluation(evaluation: Any) -> Record:
    record = dict(vars(evaluation))
    return {"id": record.pop("serial")} | record
