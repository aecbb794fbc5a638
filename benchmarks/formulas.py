"""What modelling the measurements gains, beside outputs that are folded by hand.

pymoo-spmo study problems/measured.toml --out results/measured
python benchmarks/formulas.py results/measured
"""

import harness  # isort: skip

import sys
from pathlib import Path

import numpy as np

from pymoo_spmo import study

sys.path.insert(0, str(Path(__file__).parents[1] / "problems"))
import measured

PARTS = 20_000


def evaluations_to_match(result):
    """For each seed, when the score first equals the folded form's median at the end."""
    curves = result.curves("score")
    by_problem = {
        name: group.pivot(index="seed", columns="evaluations", values="score").to_numpy()
        for name, group in curves.groupby("problem", sort=False)
    }
    rows = []
    for name in (name for name in by_problem if f"{name} folded" in by_problem):
        ours, folded = by_problem[name], by_problem[f"{name} folded"]
        final = np.median(folded[:, -1])
        needed = [_when(ours, final), _when(ours, 1.01 * final), _when(folded, 1.01 * final)]
        rows.append([name, *map(harness.quartiles, (ours[:, -1], folded[:, -1], *needed))])
    header = ["Score", "Folded", "To match", "To within 1%", "Folded"]
    harness.table(["Problem", *header], rows)


def _when(scores, bound):
    reached = scores <= bound
    return np.where(reached.any(axis=1), reached.argmax(axis=1) + 1, np.inf)


def true_shares(result):
    """Of the recommended designs' welds that hold, by Monte Carlo on the function itself."""
    designs, variables = result.designs(), measured.ScatteredBeam().declaration()["variables"]
    rng, shares = np.random.default_rng(0), []
    for _, design in designs[designs["problem"] == "ScatteredBeam"].iterrows():
        parts = [rng.normal(design[name], v.scatter, PARTS) for name, v in variables.items()]
        shear = [measured.welded_beam(dict(zip(variables, x)))["shear"] for x in zip(*parts)]
        shares.append(np.mean(np.less_equal(shear, 13_600)))
    print("True shares for chance=0.95:", ", ".join(f"{share:.3f}" for share in sorted(shares)))


if __name__ == "__main__":
    for folder in sys.argv[1:]:
        result = study.load(folder)
        evaluations_to_match(result)
        true_shares(result)
