"""What noise and batches cost, told the references. Three minutes; it needs [problems]."""

import harness
import numpy as np
from pymoo.optimize import minimize

from pymoo_spmo import SPMO
from pymoo_spmo.problems import get_problem

PROBLEMS = ["bocode:RE21", "bocode:RE37", "bocode:RE42", "bocode:CRE31", "bocode:CRE51"]
SEEDS, BUDGET = range(5), 96
SETTINGS = {"Plain": (1, 0.0), "Batches of 24": (24, 0.0), "Noise of 3% of each range": (1, 0.03)}


def gap(name, setting, seed):
    """Of the recommended design's noise-free objectives."""
    batch_size, noise = SETTINGS[setting]
    exact = get_problem(name)
    problem = get_problem(name, noise=noise * exact.scale, seed=seed) if noise else exact
    res = minimize(problem, SPMO(batch_size=batch_size), ("n_eval", BUDGET), seed=seed)
    F = exact.evaluate(res.X, return_values_of=["F"])
    distance = np.linalg.norm(np.maximum(F - exact.utopian, 0) / exact.scale)
    return distance / exact.best_distance() - 1


if __name__ == "__main__":
    keys = [(name, setting, seed) for seed in SEEDS for setting in SETTINGS for name in PROBLEMS]
    gaps, rows = harness.measure("noise_and_batches", gap, keys), []
    for setting in SETTINGS:
        logs = np.log([[max(gaps[p, setting, s], 1e-3) for p in PROBLEMS] for s in SEEDS])
        by_seed = 100 * np.exp(logs.mean(axis=1))
        rows.append([setting, 100 * np.exp(logs.mean()), by_seed.min(), by_seed.max()])
    harness.table(["Setting", "Geometric mean gap, %", "Best seed", "Worst seed"], rows)
