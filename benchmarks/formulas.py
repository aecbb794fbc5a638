"""What modelling the measurements gains and costs, beside outputs that are folded by hand.

pymoo-spmo study problems/measured.toml --out results/measured
python benchmarks/formulas.py results/measured
"""

import harness  # isort: skip

import sys
import time
from pathlib import Path

import numpy as np

from pymoo_spmo import SPMO, Minimize, Range, study

sys.path.insert(0, str(Path(__file__).parents[1] / "problems"))
import measured

PARTS = 20_000
CENTRES = np.random.default_rng(0).uniform(0.2, 0.8, (3, 10, 10))  # scenario, output, variable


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


def bowls(design):
    x = np.array([design[f"x{i}"] for i in range(10)])
    squares = np.square(x - CENTRES[design["case"]]).sum(axis=1)
    return {f"y{i}": value for i, value in enumerate(squares + 0.1 * np.sin(5 * x))}


class Bowls(measured.Foldable):
    def declaration(self):
        return {
            "simulate": bowls,
            "variables": {f"x{i}": Range(0, 1) for i in range(10)},
            "scenarios": {f"case{i}": {"case": i} for i in range(3)},
            "objectives": {f"y{i}": Minimize(goal=0, worst=2) for i in range(10)},
        }


def step_time(folded, seed):
    """CPU milliseconds in `ask` and `tell`, as a mean over a run of 100 evaluations."""
    problem = Bowls(folded)
    algorithm, spent = SPMO().setup(problem, termination=("n_eval", 100), seed=seed), 0.0
    while algorithm.has_next():
        started = time.process_time()
        points = algorithm.ask()
        spent += time.process_time() - started
        algorithm.evaluator.eval(problem, points)
        started = time.process_time()
        algorithm.tell(points)
        spent += time.process_time() - started
    return 10 * spent


if __name__ == "__main__":
    for folder in sys.argv[1:]:
        result = study.load(folder)
        evaluations_to_match(result)
        true_shares(result)
    keys = [(folded, seed) for seed in range(10) for folded in (True, False)]
    times = np.reshape(list(harness.measure("formulas", step_time, keys).values()), (-1, 2))
    print("10 objectives from 30 measurements, in ms a step:", harness.quartiles(times[:, 1]))
    print(
        "Folded:",
        harness.quartiles(times[:, 0]),
        "Ratio:",
        harness.quartiles(times[:, 1] / times[:, 0]),
    )
