"""Each baseline against the paper's mean log distance. About 70 minutes."""

import time

import harness
import numpy as np
from cases import build, true_score
from pymoo.optimize import minimize

from pymoo_spmo import baselines

# The paper's mean and deviation, and half a unit of the mean's last printed digit.
PAPER = {
    "car_side_impact": {
        "Sobol": (-0.19, 0.025, 5e-3),
        "ParEGO": (-0.33, 6e-3, 5e-3),
        "TSTCH": (-0.27, 0.015, 5e-3),
        "EHVI": (-0.33, 0.01, 5e-3),
        "CEHVI": (-0.33, 0.01, 5e-3),
        "JES": (-0.33, 8.3e-3, 5e-3),
    },
    "dtlz2 m=3": {
        "Sobol": (0.23, 0.051, 5e-3),
        "ParEGO": (4.7e-3, 3.1e-3, 5e-5),
        "TSTCH": (0.14, 0.071, 5e-3),
        "EHVI": (4.6e-3, 2.5e-3, 5e-5),
        "CEHVI": (1.6e-3, 1.7e-3, 5e-5),
        "JES": (5.5e-3, 4.2e-3, 5e-5),
    },
}
LONG_RUN = 600  # seconds of processor time; a method that needs more gets one seed


def run(label, method, seed):
    problem, started = build(label, seed), time.process_time()
    result = minimize(problem, getattr(baselines, method)(), ("n_eval", 200), seed=seed)
    return {"score": true_score(problem, result.X), "seconds": time.process_time() - started}


def main():
    cells = [(label, method) for label in PAPER for method in PAPER[label]]
    first = harness.measure("baselines", run, [(*cell, 0) for cell in cells])
    rows = []
    for label, method in cells:
        seeds = range(1 if first[label, method, 0]["seconds"] > LONG_RUN else 3)
        runs = harness.measure("baselines", run, [(label, method, seed) for seed in seeds]).values()
        mean, deviation, rounding = PAPER[label][method]
        ours, limit = np.mean([r["score"] for r in runs]), mean + 2 * deviation + rounding
        seconds = round(np.mean([r["seconds"] for r in runs]))
        rows.append(
            [label, method, len(seeds), seconds, ours, mean, limit, harness.verdict(ours <= limit)]
        )
    harness.table(
        ["Problem", "Method", "Seeds", "Seconds a run", "Ours", "Paper", "Limit", ""], rows
    )


if __name__ == "__main__":
    main()
