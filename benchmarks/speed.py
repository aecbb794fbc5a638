"""Time and peak memory of each workload in workloads.py, at a usual size and at ten times that.

    python benchmarks/speed.py                       # everything, with three seeds
    python benchmarks/speed.py step import --seeds 0 # the workloads whose names have these words

Times are processor seconds on one thread. Each job has a process of its own, and all the jobs of a
seed run in turn, so that ratios are taken side by side. The workloads "peer" need the extra [peers]
and HPA's code: see problems/many.toml. Delete results/speed.jsonl to measure again.
"""

import argparse
import contextlib
import io
import multiprocessing
import os
import resource
import statistics
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import harness

# A workload and its size, over another.
RATIOS = [
    *(
        ((f"peer: optuna_gp on {label}", 200), (f"peer: spmo on {label}", 200))
        for label in ("DTLZ2", "HPA422")
    ),
    (("step: chance", 100), ("step: plain", 100)),
    *(
        ((f"step: {name}", 1000), ("step: plain", 1000))
        for name in ("chance", "18 items in order", "Fidelity", "Ambient")
    ),
    (("import: SPMO", 1), ("import: libraries", 1)),
    (("command: --help", 100), ("import: SPMO", 1)),
    (("report: objectives", 40), ("report: objectives", 4)),
    (("report: constraints", 50), ("report: objectives", 4)),
    (("minimize: journal", 100), ("minimize", 100)),
]


def apart(function, *arguments):
    """Call a function in a new process. This one stays small, since a command inherits its peak."""
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        return pool.apply(function, arguments)


def sizes_by_name():
    from workloads import WORKLOADS

    return {name: sizes for name, (_, sizes) in WORKLOADS.items()}


def attempt(name, size, seed, folder):
    """Set a job up. Return its seconds and peak MB if it is a function, or else its command."""
    from workloads import WORKLOADS

    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
        job = WORKLOADS[name][0](size, seed, Path(folder))
        if not callable(job):
            return job
        started, answer = time.process_time(), job()
    seconds = answer if isinstance(answer, float) else time.process_time() - started
    return {"seconds": seconds, "MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024}


def measured(seed, name, size):
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(found := apart(attempt, name, size, seed, folder), dict):
            return found
        child = subprocess.Popen(found, cwd=folder, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"{name} ended with status {status}.")
    return {"seconds": usage.ru_utime + usage.ru_stime, "MB": usage.ru_maxrss / 1024}


def spread(values):
    return f"{statistics.median(values):.3g} ({min(values):.3g} to {max(values):.3g})"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("words", nargs="*", default=[""], help="parts of the workloads' names")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    given = parser.parse_args()
    multiprocessing.set_forkserver_preload(["workloads"])
    every = apart(sizes_by_name).items()
    jobs = [
        (name, n) for name, sizes in every for n in sizes if any(w in name for w in given.words)
    ]
    found = harness.measure("speed", measured, [(s, *job) for s in given.seeds for job in jobs])
    seconds = {job: [found[s, *job]["seconds"] for s in given.seeds] for job in jobs}
    peaks = {job: round(max(found[s, *job]["MB"] for s in given.seeds)) for job in jobs}
    rows = [[*job, spread(seconds[job]), peaks[job]] for job in jobs]
    harness.table(["Workload", "Size", "Seconds", "Peak MB"], rows)
    rows = [
        ["{} ({})".format(*slow), "{} ({})".format(*fast), spread(ratios)]
        for slow, fast in RATIOS
        if (ratios := [a / b for a, b in zip(seconds.get(slow, ()), seconds.get(fast, ()))])
    ]
    harness.table(["Workload", "Over", "Ratio"], rows)


if __name__ == "__main__":
    main()
