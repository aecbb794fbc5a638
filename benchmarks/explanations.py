"""The explanations and `Converged`, against the true functions of the RE and CRE problems.

    python benchmarks/explanations.py [accuracy] [report]

Even seeds are told the utopian point and scale, and odd ones estimate them.
"""

import harness  # isort: skip

import functools
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from pymoo.optimize import minimize
from scipy.stats import sobol_indices, uniform

import pymoo_spmo
from pymoo_spmo import SPMO, explain
from pymoo_spmo.problems import get_problem

RE = [21, 22, 23, 24, 25, 31, 32, 33, 35, 36, 37, 42, 61]
CRE = [21, 22, 23, 24, 25, 31, 32, 51]
PROBLEMS = [f"bocode:RE{n}" for n in RE] + [f"bocode:CRE{n}" for n in CRE]
SEEDS = range(10)
GAIN = 0.05  # of an objective's range
NEAR, SCATTER = 0.05, 0.02  # of each variable's range: where intervals are tried, and manufacture
LEAD = 1.5  # times the runner-up's index, for a variable to lead


def truth(problem, X):
    """(n, F + G)"""
    return np.hstack(problem.evaluate(np.atleast_2d(X), return_values_of=["F", "G"]))


@functools.cache
def feasible_sample(name):
    """The objectives of many feasible points, to tell which gains can be reached."""
    problem = get_problem(name)
    X = np.random.default_rng(0).uniform(problem.xl, problem.xu, (4000, problem.n_var))
    Y = truth(problem, X)
    feasible = Y[(Y[:, problem.n_obj :] <= 0).all(axis=1), : problem.n_obj]
    return np.vstack([feasible, problem.pareto_front()])


def what_ifs(name, res):
    """For each reachable gain: whether it was delivered, its chance, and the intervals' hits."""
    problem, found = res.problem, []
    for index, span in enumerate(problem.scale):
        target = res.F[0, index] - GAIN * span
        if feasible_sample(name)[:, index].min() <= target:
            answer = explain.what_if(res, {f"f{index + 1}": target})
            y = truth(problem, list(answer.design.values()))[0]
            is_feasible = (y[problem.n_obj :] <= 0).all()
            delivered = is_feasible and res.F[0, index] - y[index] >= 0.7 * GAIN * span
            deviations = np.array(list(answer.deviations.values()))
            hits = np.abs(y - list(answer.outputs.values())) <= 1.645 * deviations
            found.append([bool(delivered), answer.chance, hits[deviations > 0].tolist()])
    return found


def coverage(res, rng):
    problem = res.problem
    offsets = NEAR * (problem.xu - problem.xl) * rng.uniform(-1, 1, (200, problem.n_var))
    X = np.clip(res.X + offsets, problem.xl, problem.xu)
    table, y = explain.predict(res, X), truth(problem, X).ravel()
    return float(np.mean((table["low"] <= y) & (y <= table["high"])))


def robustness_error(res, rng):
    """None without constraints."""
    problem = res.problem
    if not problem.n_ieq_constr:
        return None
    deviations = SCATTER * (problem.xu - problem.xl)
    X = np.clip(res.X + deviations * rng.normal(size=(4000, problem.n_var)), problem.xl, problem.xu)
    true = np.mean((truth(problem, X)[:, problem.n_obj :] <= 0).all(axis=1))
    return abs(explain.robustness(res, dict(zip(res.design, deviations))).attrs["feasible"] - true)


def leaders(res, region):
    """For each output that one variable truly leads, whether `importance` names it."""
    problem, reach = res.problem, 0.1 if region == "near" else 1
    span = problem.xu - problem.xl
    low, high = (
        np.clip(res.X[0] + side * reach * span, problem.xl, problem.xu) for side in (-1, 1)
    )
    boxes = [uniform(a, b - a) for a, b in zip(low, high)]
    true = sobol_indices(
        func=lambda X: truth(problem, X.T).T, n=1024, dists=boxes, rng=0
    ).total_order
    ours = explain.importance(res)[region].to_numpy().reshape(true.shape)
    ranked = np.sort(true, axis=1)
    leads = ranked[:, -1] > LEAD * ranked[:, -2]
    return (ours.argmax(axis=1) == true.argmax(axis=1))[leads].tolist()


def checks(name, res, seed):
    rng = np.random.default_rng(seed)
    return {
        "what_if": what_ifs(name, res),
        "coverage": coverage(res, rng),
        "robustness": robustness_error(res, rng),
        "near": leaders(res, "near"),
        "box": leaders(res, "box"),
    }


def true_score(problem, F):
    return float(np.linalg.norm(np.maximum((F - problem.utopian) / problem.scale, 0)))


def one_run(name, seed):
    """A run does not depend on its budget, so `Converged` is only watched, and the run goes on."""
    problem, converged, stops = get_problem(name), pymoo_spmo.Converged(), []

    def watch(algorithm):
        if not stops and converged.update(algorithm) >= 1:
            stops.append((algorithm.evaluator.n_eval, algorithm.opt.get("F")))

    untold = {"utopian": "estimate", "scale": "estimate"} if seed % 2 else {}
    with warnings.catch_warnings(action="ignore"):
        res = (
            SPMO(**untold)
            .setup(problem, termination=("n_eval", 200), seed=seed, callback=watch)
            .run()
        )
        if res.X is None:
            return None
        n_eval, F = stops[0] if stops else (200, res.F)
        excess = true_score(problem, F) / true_score(problem, res.F) - 1
        return checks(name, res, seed) | {"stop": n_eval, "excess": excess}


def shares(runs):
    answers = [answer for run in runs for answer in run["what_if"]]
    errors = [run["robustness"] for run in runs if run["robustness"] is not None]
    found = {
        "what_if delivers 70% of the gain": [delivered for delivered, _, _ in answers],
        "  where its chance is over a half": [d for d, chance, _ in answers if chance > 0.5],
        "its 90% intervals hold the truth": [hit for _, _, hits in answers for hit in hits],
        "predict's do, near the design": [run["coverage"] for run in runs],
        "robustness is within 0.05": [error <= 0.05 for error in errors],
        "importance names the leader, near": [hit for run in runs for hit in run["near"]],
        "  across the box": [hit for run in runs for hit in run["box"]],
        "Converged saves": [1 - run["stop"] / 200 for run in runs if "stop" in run],
        "  and ends within 1%": [run["excess"] <= 0.01 for run in runs if "stop" in run],
    }
    return {key: (np.mean(hits) if hits else np.nan, len(hits)) for key, hits in found.items()}


def accuracy():
    runs = harness.measure("explanations", one_run, [(n, s) for s in SEEDS for n in PROBLEMS])
    print("Nothing feasible:", [key for key, run in runs.items() if run is None])
    runs = {key: run for key, run in runs.items() if run is not None}

    def of(keep):
        return shares([run for key, run in runs.items() if keep(*key)])

    groups = {
        "All": of(lambda name, seed: True),
        "Told": of(lambda name, seed: seed % 2 == 0),
        "Untold": of(lambda name, seed: seed % 2 == 1),
        "CRE": of(lambda name, seed: "CRE" in name),
    }
    by_seed = [of(lambda name, seed, wanted=wanted: seed == wanted) for wanted in SEEDS]
    rows = []
    for key, (_, count) in groups["All"].items():
        each = [found[key][0] for found in by_seed]
        cells = [f"{group[key][0]:.1%}" for group in groups.values()]
        rows.append([key, count, *cells, f"{min(each):.0%} to {max(each):.0%}"])
    harness.table(["", "Cases", *groups, "By seed"], rows)


def report_cost(name, n_obj, budget, seed):
    """The report's time as a multiple of the search's, and its size in MB."""
    problem = get_problem(name, n_obj=n_obj)
    started = time.perf_counter()
    res = minimize(problem, SPMO(), ("n_eval", budget), seed=seed)
    searched = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        explain.report(res, path := Path(folder, "report.html"))
        seconds = time.perf_counter() - searched
        return seconds, seconds / (searched - started), path.stat().st_size / 1e6


def report():
    cases = [
        ("car_side_impact", None, 200),
        ("bocode:CRE31", None, 200),
        ("dtlz2", 10, 200),
        ("dtlz2", 10, 2000),
    ]
    found = harness.measure(
        "report", report_cost, [(*case, seed) for case in cases for seed in range(3)]
    )
    rows = []
    for case in cases:
        columns = np.array([found[(*case, seed)] for seed in range(3)]).T
        rows.append([*case, *(f"{min(each):.2g} to {max(each):.2g}" for each in columns)])
    harness.table(
        ["Problem", "Objectives", "Evaluations", "Seconds", "Report / search", "MB"], rows
    )


if __name__ == "__main__":
    for part in sys.argv[1:] or ["accuracy", "report"]:
        {"accuracy": accuracy, "report": report}[part]()
