"""What a result with nothing feasible advises, against brute force and against a second run.

python benchmarks/relaxations.py
"""

import harness  # isort: skip

import functools
import re
import warnings

import numpy as np
from constrained_designs import amplifier, beam
from pymoo.optimize import minimize
from scipy.optimize import differential_evolution

from pymoo_spmo import SPMO, AtLeast, AtMost, Minimize, NamedProblem, Range

SEEDS, BUDGET, FURTHER = range(3), 50, 20
LIMIT = re.compile(r"(\w+) ([<>])= ([-+.\de]*\d)")


def balls(**limits):
    """Squared distances from three points of a box in 6 dimensions."""
    centres = {"a": [0.2] * 6, "b": [0.7] * 6, "c": [0.2, 0.7] * 3}

    def simulate(d):
        x = np.array(list(d.values()))
        return {name: float(np.sum((x - c) ** 2)) for name, c in centres.items()} | {"y": x[0]}

    variables = {f"x{i}": Range(0, 1) for i in range(6)}
    return NamedProblem(simulate, variables, {"y": Minimize()}, limits)


CASES = {
    "amplifier": (
        amplifier,
        {"phase": AtLeast(60), "slew": AtLeast(10), "bandwidth": AtLeast(80), "power": AtMost(0.5)},
    ),
    "beam": (
        beam,
        {"stress": AtMost(80), "buckling": AtLeast(2), "mass": AtMost(1), "deflection": AtMost(4)},
    ),
    "balls": (balls, {"a": AtMost(0.2), "b": AtMost(0.2), "c": AtMost(2)}),
}


def excesses(limits, outputs):
    return {n: each.direction * (outputs[n] - each.limit) for n, each in limits.items()}


def least_excess(case, relaxed, kept):
    """Of the worst of the relaxed limits, as a share of it. It is large if the kept cannot hold."""
    make, limits = CASES[case]
    problem = make(**limits)

    def cost(x):
        found = excesses(limits, problem.simulate(problem.design(x)))
        shares = {name: excess / limits[name].limit for name, excess in found.items()}
        return max(shares[n] for n in relaxed) + 1000 * sum(max(shares[n], 0) for n in kept)

    bounds = list(zip(problem.xl, problem.xu))
    return differential_evolution(cost, bounds, popsize=8, maxiter=200, tol=1e-3, rng=0).fun


@functools.cache
def brute_force(case, relaxed, kept=()):
    key = (case, " ".join(relaxed), " ".join(kept))
    found = harness.measure("least_excess", lambda *_: least_excess(case, relaxed, kept), [key])
    return found[key]


def stated(text):
    return {n: (AtMost if s == "<" else AtLeast)(float(v)) for n, s, v in LIMIT.findall(text)}


def one_run(case, seed):
    make, limits = CASES[case]
    with warnings.catch_warnings(action="ignore"):
        res = minimize(make(**limits), SPMO(), ("n_eval", BUDGET), seed=seed)
        conflict, _, advice = res.message.partition("It should be enough")
        remedies = []
        for remedy in map(stated, advice.split("or else")):
            algorithm = SPMO(initial_data=res.to_frame(details=True))
            again = minimize(make(**limits | remedy), algorithm, ("n_eval", FURTHER), seed=seed)
            remedies.append([{name: each.limit for name, each in remedy.items()}, again.success])
    return {"conflict": list(stated(conflict)), "remedies": remedies, "message": res.message}


def is_a_conflict(case, names):
    """They cannot all hold, and any fewer can."""
    parts = [tuple(other for other in names if other != name) for name in names]
    can_hold = [not part or brute_force(case, part) <= 0 for part in parts]
    return bool(names) and brute_force(case, tuple(names)) > 0 and all(can_hold)


def over_the_least(case, name, value):
    limits = CASES[case][1]
    least = brute_force(case, (name,), tuple(other for other in limits if other != name))
    return abs(value / limits[name].limit - 1) / least


if __name__ == "__main__":
    runs = harness.measure("relaxations", one_run, [(c, s) for s in SEEDS for c in CASES])
    rows = []
    for case in CASES:
        mine = [runs[case, seed] for seed in SEEDS]
        remedies = [remedy for run in mine for remedy in run["remedies"]]
        ratios = [over_the_least(case, *r.popitem()) for r, _ in remedies if len(r) == 1]
        rows.append(
            [
                case,
                f"{sum(is_a_conflict(case, run['conflict']) for run in mine)} of {len(mine)}",
                f"{np.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})",
                f"{sum(success for _, success in remedies)} of {len(remedies)}",
            ]
        )
    harness.table(["Problem", "Conflict is right", "Advised / least", "Feasible again"], rows)
