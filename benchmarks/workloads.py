"""The jobs that benchmarks/speed.py times: each feature, through each interface that users call.

A workload takes a size, a seed and an empty folder, and sets its job up. It returns the job: a
function, or a command line. A function may return the seconds that count, if not all do.
"""

import compileall
import json
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from pymoo.core.variable import Choice
from pymoo.optimize import minimize

import pymoo_spmo as spmo
from pymoo_spmo import SPMO, AtMost, Minimize, NamedProblem, Range, _cli, explain, plots, study
from pymoo_spmo.problems import get_problem

PROGRAM = str(Path(sys.executable).with_name("pymoo-spmo"))
N_STEPS = 30
AXIS = np.linspace(0, 1, 1000)


class Bowls:
    """Wavy bowls with random centres, of whatever numbers a design has, and limits on them."""

    def __init__(self, seed, n_var=8, n_obj=4, n_limits=2, noise=0.0):
        self.rng, self.noise = np.random.default_rng(seed), noise
        self.names = [f"f{i}" for i in range(n_obj)] + [f"g{i}" for i in range(n_limits)]
        self.centres, self.n_obj = self.rng.random((len(self.names), n_var)), n_obj

    def __call__(self, design):
        x = np.array([design[f"x{i}"] for i in range(self.centres.shape[1])], dtype=float)
        y = np.mean((x - self.centres) ** 2 + 0.02 * np.sin(7 * x * self.centres), axis=1)
        y += 0.01 * np.sin(self.further(design) * np.arange(1, len(y) + 1))
        y += self.noise * self.rng.standard_normal(len(y))
        return dict(zip(self.names, y)) | {"curve": np.sin(3 * x[0] * AXIS + x[1]) + x[2] * AXIS}

    def further(self, design):
        """One number for the variables of other kinds, and for the scenario."""
        places = np.argsort(design["order"]) if "order" in design else np.zeros(3)
        own = design.get("other", 0) + design.get("case", 0)
        return own + (places[0] - places[1] + abs(places[2] - 5)) / 18

    def problem(self, scatter=0.0, chance=None, variables=(), objectives=(), **more):
        reals = {f"x{i}": Range(0, 1, scatter=scatter) for i in range(self.centres.shape[1])}
        aims = {name: Minimize() for name in self.names[: self.n_obj]}
        limits = {name: AtMost(0.2, chance=chance) for name in self.names[self.n_obj :]}
        return NamedProblem(self, reals | dict(variables), aims | dict(objectives), limits, **more)


def by_first_objective(first, second):
    return int(second["f0"] < first["f0"])


OTHER = {
    "options": Choice(options=[0.1, 0.3, 0.5, 0.9]),
    "Ambient": spmo.Ambient(0, 1),
    "Fidelity": spmo.Fidelity([0.2, 0.1, 0.0], cost=[1, 5, 25]),
}
# The problem's further arguments, and the algorithm's.
FEATURES = {
    "plain": ({}, {}),
    "chance": ({"scatter": 0.02, "chance": 0.95}, {}),
    "noise": ({}, {"noise": True}),
    "18 items in order": ({"variables": {"order": spmo.Permutation(list(range(18)))}}, {}),
    **{name: ({"variables": {"other": each}}, {}) for name, each in OTHER.items()},
    "rules": ({"rules": ["x0 + x1 <= 1.2", "x2 * x3 <= 0.6"]}, {}),
    "formulas": ({"formulas": {"r": "f0 / (1 + f1)"}, "objectives": {"r": Minimize()}}, {}),
    "3 scenarios": ({"scenarios": {f"case{i}": {"case": i} for i in range(3)}}, {}),
    "a curve": ({"objectives": {"curve": spmo.Match(AXIS, np.sin(AXIS + 0.3))}}, {}),
    "choices": ({}, {"judge": by_first_objective}),
    "4 designs": ({}, {"n_designs": 4}),
    "a baseline": ({}, {"baseline": [0.5] * 8}),
    "batches of 10": ({}, {"batch_size": 10}),
}


def steps(feature, size, seed, folder):
    """The seconds in `ask` and `tell` for one point, once there are so many evaluations."""
    arguments, options = FEATURES[feature]
    problem = Bowls(seed, noise=0.005 * (feature == "noise")).problem(**arguments)
    options = {"noise": False, "n_initial": size} | options
    if feature == "Ambient":
        options["given"] = lambda: {"other": problem.simulate.rng.random()}
    if feature == "Fidelity":  # a run of this length has had evaluations at each level
        designs = np.random.default_rng(seed).random((size, 8))
        levels = np.resize([0.2, 0.2, 0.2, 0.1, 0.0], size)
        options["sampling"] = [dict(zip(problem.vars, (*x, at))) for x, at in zip(designs, levels)]
    algorithm = SPMO(**options).setup(problem, termination=("n_eval", size + 60), seed=seed)
    for n in [size // 10] * 10 + [1]:  # the initial design, and the first fit
        algorithm.tell(algorithm.evaluator.eval(problem, algorithm.ask(n)))

    def job():
        seconds, n = 0.0, 0
        while n < N_STEPS:
            started = time.process_time()
            points = algorithm.ask()
            seconds += time.process_time() - started
            algorithm.evaluator.eval(problem, points)
            started = time.process_time()
            algorithm.tell(points)
            seconds, n = seconds + time.process_time() - started, n + len(points)
        return seconds / n

    return job


def whole_run(keeps, size, seed, folder):
    algorithm = SPMO(journal=folder / "run.jsonl" if keeps == "journal" else None)
    settings = {"seed": seed, "save_history": keeps == "history"}
    return partial(minimize, Bowls(seed).problem(), algorithm, ("n_eval", size), **settings)


def asynchronous_run(size, seed, folder):
    run = partial(spmo.minimize_async, Bowls(seed).problem(), SPMO(), ("n_eval", size), seed=seed)
    return partial(run, executor=ThreadPoolExecutor(8))


def initial_design(size, seed, folder):
    algorithm = SPMO(n_initial=size).setup(Bowls(seed).problem(), termination=("n_eval", size))
    return algorithm.ask


def run_of_shape(dimension, size, seed, folder):
    problem = Bowls(seed, **{dimension: size}).problem()
    return partial(minimize, problem, SPMO(), ("n_eval", 100), seed=seed)


def finished(size, seed, journal=None, **shape):
    """A result of so many evaluations, the last 20 of them searched."""
    algorithm = SPMO(n_initial=size - 20, journal=journal)
    return minimize(Bowls(seed, **shape).problem(), algorithm, ("n_eval", size), seed=seed)


EXPLANATIONS = {
    "predict": lambda res, _: explain.predict(res, res.design),
    "what_if": lambda res, _: explain.what_if(res, {"f0": 0.8 * res.outputs["f0"]}),
    "best_for": lambda res, _: explain.best_for(res, {"x0": 0.1}),
    "tradeoffs": lambda res, _: explain.tradeoffs(res),
    "alternatives": lambda res, _: explain.alternatives(res),
    "importance": lambda res, _: explain.importance(res),
    "cross_validation": lambda res, _: explain.cross_validation(res),
    "robustness": lambda res, _: explain.robustness(res, {"x0": 0.02, "x1": 0.02}),
    "plots.front": lambda res, folder: plots.front(res).savefig(folder / "plot.png"),
    "plots.progress": lambda res, folder: plots.progress(res).savefig(folder / "plot.png"),
    "report": lambda res, folder: explain.report(res, folder / "report.html"),
}


def explanation(name, size, seed, folder):
    return partial(EXPLANATIONS[name], finished(size, seed), folder)


def report_of_shape(dimension, size, seed, folder):
    return partial(EXPLANATIONS["report"], finished(100, seed, **{dimension: size}), folder)


def parameters(size, seed, folder):
    match = {"curve": spmo.Match(AXIS, np.sin(AXIS + 0.3))}
    problem = NamedProblem(Bowls(seed, n_var=3), {f"x{i}": Range(0, 1) for i in range(3)}, match)
    res = minimize(problem, SPMO(n_initial=size - 20), ("n_eval", size), seed=seed)
    return partial(explain.parameters, res)


def loading(size, seed, folder):
    finished(size, seed, folder / "run.jsonl")
    return partial(spmo.load, folder / "run.jsonl")


def _suite(size):
    return [{"name": "dtlz2", "n_obj": 5, "shift": i, "label": f"P{i}"} for i in range(size)]


def study_runs(method, size, seed, folder):
    problems, settings = _suite(1), {"budget": size, "seeds": [seed], "progress": False}
    return partial(study.compare, problems, [method], indicators=["score"], **settings)


def study_report(size, seed, folder):
    settings = {"budget": 100, "seeds": range(5 * seed, 5 * seed + 5), "progress": False}
    return partial(study.compare(_suite(size), ["sobol", "nsga3"], **settings).write, folder)


def beside_peer(problem, method, size, seed, folder):
    """A whole run's seconds without the problem's own, given the utopian point and scale.

    A study measures them by the clock, so they need a free core.
    """
    problems, settings = [problem | {"references": "shown"}], {"seeds": [seed], "progress": False}
    run = partial(study.compare, problems, [method], indicators=["seconds"], **settings)
    run(budget=12)  # so that no import is timed
    return lambda: run(budget=size).to_frame().seconds.item()


SOLVER = """import json, sys
x = list(map(float, sys.argv[1:]))
json.dump(dict(f0=x[0], f1=x[1], f2=x[2], f3=3 - sum(x)), open("output.json", "w"))"""
COMMANDS = {
    "--version": ["--version"],
    "--help": ["--help"],
    "init": ["init", "new.toml", "--from", "rows.csv"],
    "tell": ["tell", "empty.toml", "rows.csv"],
    "suggest": ["suggest", "run.toml", "-n", "4", "--out", "lab.xlsx"],
    "status": ["status", "run.toml"],
    "run": ["run", "run.toml"],
    "what-if": ["what-if", "run.toml", "f0=0.05"],
    "report": ["report", "run.toml"],
}


def command(name, size, seed, folder):
    """A command on a campaign of so many evaluations, with 10 more in its budget."""
    bowls, names = Bowls(seed, n_limits=0), [f"x{i}" for i in range(8)]
    rows = pd.DataFrame(bowls.rng.random((size, 8)), columns=names)
    rows = rows.join(pd.DataFrame([bowls(row) for _, row in rows.iterrows()])[bowls.names])
    rows.to_csv(folder / "rows.csv", index=False)
    solver = [sys.executable, "-c", SOLVER, *(f"{{{name}}}" for name in names)]
    lines = ["budget = 10", "spmo.seed = 1", f"command.run = {json.dumps(solver)}"]
    lines += [f"variables.{name} = {{ min = 0, max = 1 }}" for name in names]
    lines += [f'objectives.{name}.direction = "minimize"' for name in bowls.names]
    for file in ("run.toml", "empty.toml"):
        (folder / file).write_text("\n".join(lines))
    _cli.main(["tell", str(folder / "run.toml"), str(folder / "rows.csv")])
    return [PROGRAM, *COMMANDS[name]]


def python(code, size, seed, folder):
    compileall.compile_dir(Path(spmo.__file__).parent, quiet=1)  # as an install does
    return [sys.executable, "-c", code]


def largest_step(size, seed, folder):
    """The longest of 12 steps at the limits of size: 1,000 variables and 100 objectives."""
    problem = get_problem("dtlz2", n_obj=100, n_var=1000)
    X = np.random.default_rng(seed).random((size, problem.n_var))
    algorithm = SPMO(initial_data=(X, problem.evaluate(X))).setup(problem, seed=seed)

    def step():
        started = time.process_time()
        algorithm.next()
        return time.process_time() - started

    return lambda: max(step() for _ in range(12))


LIBRARIES = "import pymoo.core.algorithm, scipy.linalg, scipy.optimize, scipy.special"
PEERS_PROBLEMS = {"DTLZ2": {"name": "dtlz2", "n_obj": 5}, "HPA422": {"name": "hpa:HPA422"}}
SIZES = (100, 1000)
# Each workload, with its sizes: a usual one, and ten times that.
WORKLOADS = {
    **{f"step: {name}": (partial(steps, name), SIZES) for name in FEATURES},
    "step: the longest at the limits of size": (largest_step, (2000,)),
    "minimize": (partial(whole_run, None), SIZES),
    "minimize: journal": (partial(whole_run, "journal"), SIZES),
    "minimize: history": (partial(whole_run, "history"), SIZES),
    "minimize: variables": (partial(run_of_shape, "n_var"), (8, 80)),
    "minimize: objectives": (partial(run_of_shape, "n_obj"), (4, 40)),
    "minimize: constraints": (partial(run_of_shape, "n_limits"), (5, 50)),
    "minimize_async": (asynchronous_run, SIZES),
    "ask: the initial design": (initial_design, SIZES),
    "load": (loading, SIZES),
    **{f"explain: {name}": (partial(explanation, name), SIZES) for name in EXPLANATIONS},
    "explain: parameters": (parameters, SIZES),
    "report: objectives": (partial(report_of_shape, "n_obj"), (4, 40)),
    "report: constraints": (partial(report_of_shape, "n_limits"), (5, 50)),
    "study: sobol": (partial(study_runs, "sobol"), SIZES),
    "study: nsga3": (partial(study_runs, "nsga3"), SIZES),
    "study: report": (study_report, (2, 20)),
    **{f"command: {name}": (partial(command, name), SIZES) for name in COMMANDS},
    "import: libraries": (partial(python, LIBRARIES), (1,)),
    "import: SPMO": (partial(python, "from pymoo_spmo import SPMO"), (1,)),
    **{
        f"peer: {method} on {label}": (partial(beside_peer, problem, method), (200,))
        for label, problem in PEERS_PROBLEMS.items()
        for method in ("optuna_gp", "spmo")
    },
}
