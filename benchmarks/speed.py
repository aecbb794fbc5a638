"""Speed ratios on one thread, with the sides taking turns. It takes half an hour.

It needs [peers], and HPA's code: see problems/many.toml.
"""

import time

import harness
import numpy as np
from pymoo.optimize import minimize

from pymoo_spmo import SPMO
from pymoo_spmo.problems import get_problem
from pymoo_spmo.study import compare

SEEDS = range(10)
DTLZ2 = {"name": "dtlz2", "n_obj": 5}
WFG4 = {"name": "wfg4", "n_obj": 5, "n_var": 14, "k": 4, "references": "shown"}  # never converges
HPA = {"name": "hpa:HPA422", "references": "shown"}
RUNS = {
    "GPSampler": (DTLZ2, "optuna_gp"),
    "SPMO": (DTLZ2, "spmo"),
    "SPMO, estimating": (DTLZ2 | {"references": "hidden"}, "spmo"),
    "SPMO, 10 objectives": (DTLZ2 | {"n_obj": 10}, "spmo"),
    "SPMO, noise": (DTLZ2 | {"noise": 0.1}, "spmo"),
    "GPSampler on WFG4": (WFG4, "optuna_gp"),
    "GPSampler on HPA422": (HPA, "optuna_gp"),
    "SPMO on HPA422": (HPA, "spmo"),
    "SPMO on WFG4": (WFG4, "spmo"),
    "SPMO on WFG4, estimating": (WFG4 | {"references": "hidden"}, "spmo"),
}
RATIOS = [
    ("GPSampler", "SPMO"),
    ("GPSampler on WFG4", "SPMO on WFG4"),
    ("GPSampler on HPA422", "SPMO on HPA422"),
    ("SPMO, estimating", "SPMO"),
    ("SPMO on WFG4, estimating", "SPMO on WFG4"),
    ("SPMO, 10 objectives", "SPMO"),
    ("SPMO, noise", "SPMO"),
]


def seconds(problem, algorithm, seed, budget=200):
    settings = {"n_initial": "own", "indicators": ["seconds"], "progress": False}
    return (
        compare([problem], [algorithm], budget=budget, seeds=[seed], **settings)
        .to_frame()
        .seconds.item()
    )


def one_round(seed):
    for algorithm in ("optuna_gp", "spmo"):  # so that no import is timed
        seconds(DTLZ2, algorithm, seed, budget=12)
    return {name: seconds(*run, seed) for name, run in RUNS.items()}


def step_times(seed):
    """The milliseconds of every step of a whole run, by the search that made it."""
    ticks = []
    problem = get_problem(**DTLZ2)
    res = minimize(problem, SPMO(), seed=seed, callback=lambda _: ticks.append(time.perf_counter()))
    return list(zip(res.pop.get("proposed_by")[1 - len(ticks) :], 1e3 * np.diff(ticks)))


if __name__ == "__main__":
    rounds = harness.measure("speed", one_round, [(seed,) for seed in SEEDS]).values()
    rows = []
    for slow, fast in RATIOS:
        a, b = (np.array([times[name] for times in rounds]) for name in (slow, fast))
        spread = f"{min(a / b):.3g} to {max(a / b):.3g}"
        rows.append(
            [f"{slow} / {fast}", f"{a.mean():.3g} / {b.mean():.3g}", a.sum() / b.sum(), spread]
        )
    harness.table(["Runs", "Seconds", "Ratio", "By seed"], rows)

    steps = [
        step
        for run in harness.measure("steps", step_times, [(s,) for s in SEEDS]).values()
        for step in run
    ]
    by_search = {name: [ms for by, ms in steps if by == name] for name in sorted(dict(steps))}
    harness.table(
        ["Search", "Steps", "Mean ms"], [[k, len(v), np.mean(v)] for k, v in by_search.items()]
    )
