"""Memory, large data, the journal's cost and the use of workers. Run it on an idle machine."""

import json
import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import harness
import numpy as np
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize

from pymoo_spmo import SPMO, minimize_async
from pymoo_spmo.problems import get_problem
from pymoo_spmo.study import compare, load

N_WORKERS = 8


def alone(function, *arguments):
    """Run in a new process. Returns the value, and the process's peak memory in MB."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(with_peak, (function, *arguments))


def with_peak(function, *arguments):
    return function(*arguments), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def with_history():
    minimize(get_problem("dtlz2", n_obj=10), SPMO(), ("n_eval", 200), seed=0, save_history=True)


def step_seconds(n):
    """The mean of 40 steps after n random observations, the first fit included."""
    problem = get_problem("dtlz2", n_obj=5)
    X = np.random.default_rng(0).random((n, problem.n_var))
    algorithm = SPMO(initial_data=(X, problem.evaluate(X)))
    return minimize(problem, algorithm, ("n_eval", 40), seed=0).exec_time / 40


def journal_cost():
    seconds = {False: 0.0, True: 0.0}
    with tempfile.TemporaryDirectory(dir=harness.RESULTS) as folder:
        for seed in range(10):
            for on in (seed % 2 == 0, seed % 2 == 1):
                algorithm = SPMO(journal=Path(folder, f"{seed}.jsonl") if on else None)
                started = time.perf_counter()
                minimize(get_problem("dtlz2", n_obj=5), algorithm, ("n_eval", 200), seed=seed)
                seconds[on] += time.perf_counter() - started
    return 100 * (seconds[True] / seconds[False] - 1)


class Sleepy(ElementwiseProblem):
    def __init__(self):
        super().__init__(n_var=14, n_obj=5, xl=0, xu=1)
        self.inner = get_problem("dtlz2", n_obj=5)

    def _evaluate(self, x, out, *args, **kwargs):
        out["slept"] = np.random.default_rng().uniform(1, 5)
        time.sleep(out["slept"])
        out["F"] = self.inner.evaluate(x)


def busy_share():
    """Start-up and the last stragglers count as idle time."""
    with (
        tempfile.TemporaryDirectory(dir=harness.RESULTS) as folder,
        ProcessPoolExecutor(N_WORKERS) as pool,
    ):
        started = time.perf_counter()
        algorithm = SPMO(utopian=0, journal=Path(folder, "run.jsonl"))
        result = minimize_async(Sleepy(), algorithm, ("n_eval", 200), executor=pool, seed=0)
        return 100 * result.pop.get("slept").sum() / (N_WORKERS * (time.perf_counter() - started))


def largest_step():
    """The longest of 12 steps with 1,000 variables, 100 objectives and 2,000 observations.

    That is a search's first fit. One seed may draw no such search, so three are run.
    """
    problem, seconds = get_problem("dtlz2", n_obj=100, n_var=1000), []
    X = np.random.default_rng(0).random((2000, problem.n_var))
    for seed in range(3):
        algorithm = SPMO(initial_data=(X, problem.evaluate(X))).setup(problem, seed=seed)
        for _ in range(12):
            started = time.process_time()
            algorithm.next()
            seconds.append(time.process_time() - started)
    return max(seconds)


def write_large_study(folder):
    """30 problems, 10 methods and 30 seeds. Each run is a copy of one of 10 real ones."""
    compare([{"name": "dtlz2", "n_obj": 5}], ["sobol"], seeds=10, out=folder, progress=False)
    manifest = json.loads(Path(folder, "study.json").read_text())
    runs = [json.loads(path.read_text()) for path in Path(folder).glob("runs/*.json")]
    (problem,), rng = manifest["problems"], np.random.default_rng(0)
    methods = [f"method {i}" for i in range(10)]
    manifest |= {
        "algorithms": methods,
        "reference": methods[0],
        "seeds": list(range(30)),
        "problems": [],
    }
    for number in range(30):
        cells = {
            m: {"runs": [f"{number} {m} {s}" for s in range(30)], "published": {}} for m in methods
        }
        manifest["problems"].append(problem | {"label": f"problem {number}", "cells": cells})
        for key in (key for cell in cells.values() for key in cell["runs"]):
            run = runs[rng.integers(len(runs))] | {"seed": int(key.split()[-1])}
            Path(folder, "runs", f"{key}.json").write_text(json.dumps(run))
    Path(folder, "study.json").write_text(json.dumps(manifest))


def report_seconds(folder):
    started = time.perf_counter()
    load(folder).write(folder)
    return time.perf_counter() - started


def large_study():
    with tempfile.TemporaryDirectory(dir=harness.RESULTS) as folder:
        write_large_study(folder)
        return alone(report_seconds, folder)


MEASURES = {
    "Peak MB of a run with 10 objectives and save_history=True": lambda: alone(with_history)[1],
    "Seconds a step at 200 observations, and peak MB": lambda: alone(step_seconds, 200),
    "Seconds a step at 2,000 observations, and peak MB": lambda: alone(step_seconds, 2000),
    "Seconds of the longest step at the limits of size, and peak MB": lambda: alone(largest_step),
    "Seconds to load a large study and write its report, and peak MB": large_study,
    "Time that the journal adds, %": journal_cost,
    "Time that 8 workers are busy, %": busy_share,
}

if __name__ == "__main__":
    found = harness.measure("resources", lambda name: MEASURES[name](), [(n,) for n in MEASURES])
    rows = [
        [name, ", ".join(f"{v:.3g}" for v in np.ravel(value))] for (name,), value in found.items()
    ]
    harness.table(["Quantity", "Measured"], rows)
