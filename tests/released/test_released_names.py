"""Programs that were written against a release keep working."""

import argparse
import importlib
import inspect
import json
import pkgutil
from unittest import mock

import pytest
from released_problems import Plain
from releases import V0_3

from pymoo_spmo import SPMO, baselines, search
from pymoo_spmo._cli import main
from pymoo_spmo.problems import NAMES, get_problem

OPTIONS = {
    "utopian": 0, "scale": 1, "weights": [1, 2], "metric": "tchebycheff", "noise": False,
    "batch_size": 2, "n_initial": 3, "sampling": None, "n_samples": 16, "engine": "fast",
    "repair": None, "known_constraints": None, "initial_data": None, "journal": None,
    "on_error": "skip", "termination": ("n_eval", 4), "output": None, "display": None,
    "callback": None, "archive": None, "return_least_infeasible": True, "save_history": True,
    "verbose": False, "seed": 1, "evaluator": None, "progress": False,
}  # fmt: skip
RETIRED = {"Score", "Quadratic", "Restart", "Feasibility", "Decades", "LeastViolation"}
# These now default to the values that the default portfolio has always given them.
ALIGNED = {"Coarse": "rough_share", "Extremes": "stalled_share"}
ALIGNED["Probe"] = "constrained_stalled converged_share checks_noise"
# These now default to the study's first indicator, as its report and its other plots always have.
ALIGNED |= dict.fromkeys(["Study.ranks", "critical_difference", "data_profile"], "indicator")
SIGNATURES = json.loads((V0_3.folder / "signatures.json").read_text())


def is_retired(name):
    module, _, path = name.partition(":")
    return module == "pymoo_spmo.search" and path.partition(".")[0] in RETIRED


@pytest.mark.parametrize("name", [name for name in SIGNATURES if not is_retired(name)])
def test_every_released_name_takes_its_released_arguments(name):
    arguments = SIGNATURES[name]
    module, _, path = name.partition(":")
    if path.removeprefix("Context.") in inspect.get_annotations(search.Context):
        return
    found = pkgutil.resolve_name(name)
    assert path.partition(".")[0] in [*importlib.import_module(module).__all__, "__version__"]
    if arguments is None:
        return
    parameters = inspect.signature(found).parameters
    for place, (key, kind, default) in enumerate(arguments):
        if kind.startswith("VAR"):
            assert kind in [p.kind.name for p in parameters.values()]
            continue
        if kind == "POSITIONAL_OR_KEYWORD":
            assert (list(parameters)[place], parameters[key].kind.name) == (key, kind)
        assert default in (None, repr(parameters[key].default)) or key in ALIGNED.get(path, "")
    released = [key for key, _, _ in arguments]
    added = [p for key, p in parameters.items() if key not in released]
    assert all(p.default is not p.empty or p.kind.name.startswith("VAR") for p in added)


@pytest.mark.parametrize("command", V0_3.expected["flags"])
def test_every_released_command_takes_its_released_flags(command):
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse:
        main([])
    actions = parse.call_args.args[0]._subparsers._group_actions[0].choices[command]._actions
    today = [[action.option_strings, action.nargs, action.required] for action in actions]
    released = V0_3.expected["flags"][command]
    assert [flag for flag in today if flag in released or flag[2]] == released


@pytest.mark.parametrize(
    ("kind", "own"),
    [(SPMO, {"strategy": "adaptive"}), (SPMO, {"strategy": "paper"}), (baselines.Sobol, {})],
)
def test_every_released_option_and_field(kind, own):
    res = kind(**OPTIONS, **own).setup(Plain()).run()
    for field in ("X", "F", "G", "H", "CV", "opt", "F_predicted", "front", "utopian", "scale"):
        assert getattr(res, field) is not None
    assert (len(res.pop), len(res.trace), res.message) == (4, 4, None)
    assert set(res.pop[0].data) >= {"failed", "F_raw", "proposed_by", "n_gen"}
    last = res.history[-1]
    assert (len(last.pop), len(last.opt), last.n_gen, last.evaluator.n_eval) == (4, 1, 2, 4)


def test_every_released_problem():
    assert set(NAMES) >= set(V0_3.expected["problems"])
    forms = [f"dtlz{i}" for i in range(1, 8)] + ["inverted_dtlz1", "inverted_dtlz2"]
    for name in [*forms, "convex_dtlz2", "scaled_dtlz2", "car_side_impact", "car_cab"]:
        problem = get_problem(name, noise=0.1, seed=None)
        assert problem.noise
        truth = problem.true_objectives(problem.xl)
        assert truth.shape == problem.utopian.shape == problem.scale.shape
        assert truth.shape == problem.ref_point.shape
