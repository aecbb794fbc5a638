"""Memory, large data, the journal's cost and the use of workers. Run it on an idle machine."""

import multiprocessing
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import harness
import numpy as np
from cases import build
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize

from pymoo_spmo import SPMO, minimize_async

N_WORKERS = 8


def alone(function, *arguments):
    """Run in a new process. Returns the value, and the process's peak memory in MB."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(with_peak, (function, *arguments))


def with_peak(function, *arguments):
    return function(*arguments), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def with_history():
    minimize(build("dtlz2 m=10", 0), SPMO(), ("n_eval", 200), seed=0, save_history=True)


def step_seconds(n):
    """The mean of 40 steps after n random observations, the first fit included."""
    problem = build("dtlz2", 0)
    X = np.random.default_rng(0).random((n, problem.n_var))
    algorithm = SPMO(initial_data=(X, problem.evaluate(X)))
    return minimize(problem, algorithm, ("n_eval", 40), seed=0).exec_time / 40


def journal_cost():
    seconds = {False: 0.0, True: 0.0}
    with tempfile.TemporaryDirectory(dir=harness.RESULTS) as folder:
        for seed in range(30):
            for on in (seed % 2 == 0, seed % 2 == 1):
                algorithm = SPMO(journal=Path(folder, f"{seed}.jsonl") if on else None)
                started = time.perf_counter()
                minimize(build("dtlz2", seed), algorithm, ("n_eval", 200), seed=seed)
                seconds[on] += time.perf_counter() - started
    return 100 * (seconds[True] / seconds[False] - 1)


class Sleepy(ElementwiseProblem):
    def __init__(self):
        super().__init__(n_var=14, n_obj=5, xl=0, xu=1)
        self.inner = build("dtlz2", 0)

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


def study_seconds(jobs):
    suite = Path(__file__).parents[1] / "problems" / "quick.toml"
    command = [Path(sys.executable).with_name("pymoo-spmo"), "study", suite, "--jobs", str(jobs)]
    started = time.perf_counter()
    subprocess.run(
        [*command, "--out", tempfile.mkdtemp(dir=harness.RESULTS)], check=True, capture_output=True
    )
    return time.perf_counter() - started


def study_times():
    """In the order 1, 2, 2, 1, which cancels a drift in the machine's speed."""
    a, b, c, d = map(study_seconds, (1, 2, 2, 1))
    return [(a + d) / 2, (b + c) / 2]


def large_data():
    (small, _), (large, megabytes) = alone(step_seconds, 200), alone(step_seconds, 2000)
    return [large / small, megabytes]


MEASURES = {
    "memory": lambda: alone(with_history)[1],
    "large": large_data,
    "journal": journal_cost,
    "busy": busy_share,
    "study": study_times,
}

if __name__ == "__main__":
    found = harness.measure("resources", lambda name: MEASURES[name](), [(n,) for n in MEASURES])
    memory, (ratio, megabytes), journal, busy, (one, two) = found.values()
    rows = [
        ["Peak MB, 10 objectives, save_history=True", memory, "under 600", memory < 600],
        ["A step at 2,000 observations / at 200", ratio, "at most 30", ratio <= 30],
        ["Peak MB at 2,000 observations", megabytes, "under 2000", megabytes < 2000],
        ["Time that the journal adds, %", journal, "under 10", journal < 10],
        ["Time that 8 workers are busy, %", busy, "at least 90", busy >= 90],
        [
            f"quick.toml on 1 process / on 2 ({one:.0f} s / {two:.0f} s)",
            one / two,
            "at least 1.7",
            one / two >= 1.7,
        ],
    ]
    harness.table(
        ["Quantity", "Measured", "Target", ""],
        [[*row[:3], harness.verdict(row[3])] for row in rows],
    )
