"""Wrote the fixtures in this folder, with commit 8f99b23 and tests/ on the import path.

It is kept to show what they hold. Never run it with later code.
"""

import argparse
import contextlib
import importlib
import inspect
import io
import json
import os
import pickle
import shutil
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
from pymoo.core.termination import TerminateIfAny
from pymoo.optimize import minimize
from pymoo.termination import get_termination
from released_problems import Awkward, Labelled, Plain, cubic_norm
from released_problems_0_2 import Nudge, panel

import pymoo_spmo
from pymoo_spmo import (
    SPMO,
    BoTorchEngine,
    Command,
    Converged,
    JournalError,
    Maximize,
    Minimize,
    NamedProblem,
    Range,
    SPMOWarning,
    baselines,
    explain,
    search,
    study,
)
from pymoo_spmo._cli import main
from pymoo_spmo.problems import NAMES, get_problem

assert pymoo_spmo.__version__ == "0.2.0"
os.chdir(Path(__file__).parent)
expected = {}
WHAT_IF = ("design", "outputs", "deviations", "chance", "message")


def cells(frame):
    return json.loads(frame.to_json(orient="split", double_precision=15, index=False))


def note(name, result):
    expected[name] = {
        "rows": cells(result.to_frame())["data"],
        "details": cells(result.to_frame(details=True)),
        "by": result.pop.get("proposed_by").tolist(),
        "best": [step.pop.tolist().index(step.opt[0]) for step in result.history],
        "design": result.design,
        "F_predicted": np.ravel(result.F_predicted).tolist(),
    }


def store(name, thing):
    Path(f"{name}.pickle").write_bytes(pickle.dumps(thing))


def solve(problem, algorithm, budget):
    return minimize(problem, algorithm, ("n_eval", budget), seed=3)


def checkpoint(name, problem, algorithm, steps, termination=("n_eval", 30)):
    algorithm.setup(problem, termination=termination, seed=3)
    for _ in range(steps):
        algorithm.next()
    algorithm.ask()
    store(name, algorithm)
    note(name, algorithm.result())


def shell(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert main(arguments) == 0
    return out.getvalue()


# Names and flags
def arguments_of(thing):
    if not callable(thing) or (isinstance(thing, type) and issubclass(thing, Exception)):
        return None
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(thing).parameters.values()
    ]


def own_members(kind):
    for ancestor in kind.__mro__[::-1]:
        if ancestor.__module__.startswith("pymoo_spmo"):
            yield from (key for key in vars(ancestor) if not key.startswith("_"))


signatures = {}
for part in ["", ".acquisition", ".baselines", ".explain", ".indicators", ".plots", ".problems",
             ".search", ".study"]:  # fmt: skip
    module = importlib.import_module(f"pymoo_spmo{part}")
    for name in module.__all__:
        thing = getattr(module, name)
        signatures[f"{module.__name__}:{name}"] = arguments_of(thing)
        for key in own_members(thing) if isinstance(thing, type) else ():
            signatures[f"{module.__name__}:{name}.{key}"] = arguments_of(getattr(thing, key))
signatures["pymoo_spmo.search:Context"] = None  # a search is given one, and never builds it
lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in signatures.items())
Path("signatures.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")

with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse:
    main([])
commands = parse.call_args.args[0]._subparsers._group_actions[0].choices
expected["flags"] = {
    name: [[a.option_strings, a.nargs, a.required] for a in command._actions]
    for name, command in commands.items()
}
expected["problems"] = NAMES

# Journals and tables
note("plain", solve(Plain(), SPMO(utopian=0, journal="plain.jsonl"), 16))
awkward = solve(Awkward(), SPMO(journal="awkward.jsonl"), 14)
note("awkward", awkward)

earlier = solve(panel(), baselines.Sobol(), 3).to_frame()
lab = SPMO(journal="named.jsonl", initial_data=earlier).setup(panel(), seed=4)
for _ in range(4):
    lab.next()
lab.retract(2)
lab.cancel(lab.ask(3).get("id")[0])
typo = lab.result().to_frame(details=True).query("status == 'done'").tail(1)
typo.assign(mass=typo["mass"] + 1).to_csv("typo.csv", index=False)
lab.tell("typo.csv")
del lab
lab = SPMO(journal="named.jsonl", weights={"mass": 2}).setup(panel(120))
lab.next()
named = lab.result()
note("named", named)
for name, result in {"awkward": awkward, "named": named}.items():
    for details, stem in {False: name, True: f"{name}_details"}.items():
        result.to_csv(f"{stem}.csv", details=details)
        result.to_excel(f"{stem}.xlsx", details=details)

# A campaign, with two points that are still out on a sheet
shell("run", "campaign.toml")
campaign = Path("campaign.toml")
campaign.write_text(campaign.read_text().replace("budget = 8", "budget = 12"))
shell("suggest", "campaign.toml", "-n", "2", "--out", "sheet.xlsx")
shell("suggest", "campaign.toml", "--pending", "--out", "sheet.csv")
journal = Path("every_key.jsonl")
journal.write_text(journal.read_text().replace(f"{Path.cwd()}/", ""))
expected["status"] = json.loads(shell("status", "campaign.toml", "--json"))
note("every_key", pymoo_spmo.load(journal))

# Pickles
results = {
    "result": solve(Awkward(), SPMO(), 12),
    "result_named": solve(panel(), SPMO(), 12),
    "result_noisy": solve(get_problem("car_cab"), SPMO(metric="tchebycheff"), 12),
    "result_ehvi": solve(Plain(), baselines.EHVI(ref_point=9, n_initial=11), 12),
    "result_loaded": pymoo_spmo.load("awkward.jsonl"),
}
for name, result in results.items():
    result.label = "mine"
    store(name, result)
    note(name, result)

echo = Command(["sh", "-c", """echo '{"low": {x}, "high": {y}}' > output.json"""], timeout=60)
echo.run[0], echo.folder = "sh", "jobs"  # so that they hold on any machine
aims = {"low": Minimize(), "high": Maximize()}
program = NamedProblem(echo, {"x": Range(0, 1), "y": Range(0, 1)}, aims)
searches = [*search.default_searches(), replace(search.Global(), name="bold", pessimistic=False)]
portfolio = search.Portfolio([*searches, Nudge()], equal_share=0.9, memory=0.5)
converged = TerminateIfAny(Converged(0.01, patience=20), get_termination("n_eval", 30))
checkpoint("checkpoint", Plain(), SPMO(strategy="paper", utopian=0, verbose=True), 3)
checkpoint("checkpoint_own", Plain(), Labelled(batch_size=2, metric=cubic_norm), 3)
checkpoint("checkpoint_named", panel(), SPMO(repair=panel().repair), 5)
checkpoint("checkpoint_noisy", get_problem("dtlz2", n_var=4, noise=0.05, shift=1), SPMO(), 4)
checkpoint("checkpoint_command", program, SPMO(), 2)
checkpoint("checkpoint_portfolio", Plain(), SPMO(strategy=portfolio), 12)
checkpoint("checkpoint_converged", Plain(), SPMO(), 4, converged)
checkpoint("checkpoint_botorch", Plain(), SPMO(engine=BoTorchEngine()), 2)

answer = explain.what_if(pymoo_spmo.load("plain.jsonl"), {"f1": 0.5})
store("what_if", answer)
expected["what_if"] = {key: getattr(answer, key) for key in WHAT_IF} | {"text": str(answer)}
store("errors", [JournalError("in use"), SPMOWarning("take care")])
store("baselines", [getattr(baselines, name)(n_initial=3) for name in baselines.__all__])
problems = {name: get_problem(name) for name in NAMES}
store("problems", problems)
expected["values"] = {
    name: problem.true_objectives(0.7 * problem.xl + 0.3 * problem.xu).tolist()
    for name, problem in problems.items()
}

compared = study.compare(
    [
        {"name": "dtlz2", "n_var": 4},
        {"name": "released_problems:Plain", "utopian": 0},
        Plain(),
        panel(),
    ],
    ["spmo", "nsga2", Labelled(n_initial=3, metric=cubic_norm, strategy=Nudge())],
    budget=8,
    seeds=2,
    out="study",
)
store("study", compared)
expected["study"] = compared.to_frame().to_dict("list")
Path("expected.json").write_text(json.dumps(expected, default=lambda value: value.item()))

for path in [*Path("study").iterdir(), *Path().glob("*.lock"), Path("jobs"), Path("typo.csv")]:
    if path.name not in ("runs", "study.json"):
        shutil.rmtree(path) if path.is_dir() else path.unlink()
