"""Constrained and mixed-variable problems: SPMO after 100 evaluations against the peers.

All are scored with the ideal point and the range of the front of a long NSGA-II run, and SPMO
and the single-objective peers search with those too. Ten minutes.
"""

import warnings

import harness
import numpy as np
from cases import front_box
from mixed_problems import Cantilever, MixedSphere
from pymoo.core.mixed import MixedVariableGA
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Binary, Choice, Integer
from pymoo.optimize import minimize
from pymoo.problems import get_problem

from pymoo_spmo import SPMO
from pymoo_spmo.study import compare

SEEDS = range(10)
CONSTRAINED = ["carside", "welded_beam", "osy", "c2dtlz2"]
MIXED = {"mixed_sphere": MixedSphere, "cantilever": Cantilever}


class Distance(ElementwiseProblem):
    def __init__(self, problem, utopian, scale):
        super().__init__(vars=problem.vars)
        self.problem, self.utopian, self.scale, self.seen = problem, utopian, scale, []

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = np.linalg.norm((self.problem.evaluate([x])[0] - self.utopian) / self.scale)
        self.seen.append(out["F"])


def run_optuna(distance, seed):
    import optuna

    def suggest(trial, name, variable):
        if isinstance(variable, Choice | Binary):
            return trial.suggest_categorical(name, getattr(variable, "options", [False, True]))
        draw = trial.suggest_int if isinstance(variable, Integer) else trial.suggest_float
        return draw(name, *variable.bounds)

    def objective(trial):
        x = {name: suggest(trial, name, variable) for name, variable in distance.vars.items()}
        return distance.evaluate([x]).item()

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        sampler = optuna.samplers.GPSampler(seed=seed, deterministic_objective=True)
        optuna.create_study(sampler=sampler).optimize(objective, n_trials=100)


def run(name, method, seed):
    """The best feasible log distance; inf if nothing is feasible."""
    problem = MIXED[name]() if name in MIXED else get_problem(name)
    utopian, scale = front_box(name, problem)
    if method == "SPMO":
        result = minimize(problem, SPMO(utopian=utopian, scale=scale), ("n_eval", 100), seed=seed)
        return np.log(result.trace[-1])
    if name in CONSTRAINED:
        entry = {"name": name, "utopian": utopian, "scale": scale}
        study = compare([entry], [method], budget=500, seeds=[seed], progress=False)
        return study.to_frame()["log_distance"].item()
    distance = Distance(problem, utopian, scale)
    if method == "GPSampler":
        run_optuna(distance, seed)
    else:
        minimize(distance, MixedVariableGA(pop_size=20), ("n_eval", 500), seed=seed)
    return np.log(min(distance.seen[:500]))


def report(names, peers):
    rows = []
    for name in names:
        ours, *theirs = (
            np.mean(
                list(
                    harness.measure(
                        "any_spmo" if method == "SPMO" else "any_peers",
                        run,
                        [(name, method, s) for s in SEEDS],
                    ).values()
                )
            )
            for method in ["SPMO", *peers]
        )
        rows.append(
            [name, *(f"{v:.6g}" for v in (ours, *theirs)), harness.verdict(ours <= min(theirs))]
        )
    harness.table(["Problem", "SPMO, 100", *(f"{p}, {n}" for p, n in peers.items()), ""], rows)


if __name__ == "__main__":
    report(CONSTRAINED, {"nsga2": 500, "nsga3": 500})
    report(MIXED, {"MixedVariableGA": 500, "GPSampler": 100})
