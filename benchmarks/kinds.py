"""What the kinds of variable gain, from their five studies.

for suite in reactions pipeline orders fidelity sites; do
    pymoo-spmo study problems/$suite.toml --out results/$suite
done
python benchmarks/kinds.py results
"""

import harness  # isort: skip

import sys
from pathlib import Path

import numpy as np

from pymoo_spmo import study

BEST_PERCENT = 0.16936  # the score of the 17th best of the 1,728 reactions
PLAIN_BUDGETS = {"BraninCurrin": 30, "Park": 30, "Board": 40}  # evaluations
NEAR = 1.001  # of a score: as good as equal


def runs(folder):
    """(scores, costs so far) by problem and method, each with a row for each seed."""
    curves = study.load(folder).curves("score")
    if "cost" not in curves:
        curves["cost"] = curves["evaluations"]
    return {
        key: [
            group.pivot(index="seed", columns="evaluations", values=v).to_numpy()
            for v in ("score", "cost")
        ]
        for key, group in curves.groupby(["problem", "algorithm"], sort=False)
    }


def cost_of(bound, scores, costs):
    """For each seed, what it took to reach this score; inf if its budget did not."""
    return np.where(scores <= bound, costs, np.inf).min(axis=1)


def reactions(folder):
    rows = []
    for key, (scores, costs) in runs(folder).items():
        needed = cost_of(BEST_PERCENT, scores, costs)
        rows.append([*key, len(needed), harness.quartiles(needed), int(np.isinf(needed).sum())])
    harness.table(["Reagents as", "Method", "Seeds", "Experiments", "Runs that did not"], rows)


def final_scores(folder, early):
    rows = [
        [*key, len(scores), *(harness.quartiles(scores[:, n]) for n in (early - 1, -1))]
        for key, (scores, _) in runs(folder).items()
    ]
    harness.table(["Problem", "Method", "Seeds", f"Score after {early}", "At the end"], rows)


def savings(folder, real_costs):
    """Against the plain problem, whose label is the others' up to their comma."""
    found, rows = {problem: curves for (problem, _), curves in runs(folder).items()}, []
    for problem, (scores, costs) in found.items():
        name = problem.partition(",")[0]
        plain_scores, _ = found[name]
        whole = PLAIN_BUDGETS[name] * (1 if problem == name else real_costs.get(name, 1))
        needed = cost_of(NEAR * np.median(plain_scores[:, -1]), scores, costs / whole)
        rows.append([problem, *map(harness.quartiles, (scores[:, -1], needed))])
    harness.table(["Problem", "Score", "Share of the plain budget for its median score"], rows)


if __name__ == "__main__":
    results = Path(sys.argv[1])
    reactions(results / "reactions")
    final_scores(results / "pipeline", early=30)
    final_scores(results / "orders", early=60)
    savings(results / "fidelity", {"BraninCurrin": 121, "Park": 121, "Board": 100})
    savings(results / "sites", {})
