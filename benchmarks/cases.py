"""The benchmark problems by label, such as "dtlz2 m=10 shift noise", and their score."""

import numpy as np
from coupled import VALLEYS, Bowls, Valley, Waves
from pymoo.core.problem import Problem
from pymoo.problems import get_problem as pymoo_problem

from pymoo_spmo.indicators import log_distance
from pymoo_spmo.problems import get_problem

DTLZ = [
    "dtlz1", "inverted_dtlz1", "dtlz3", "dtlz2", "dtlz4", "dtlz7", "inverted_dtlz2",
    "convex_dtlz2", "convex_dtlz2 m=10",
]  # fmt: skip
MAIN = [*DTLZ, "car_side_impact"]
SHIFTED = [f"{label} shift" for label in DTLZ]
HELD_OUT = ["wfg1", "wfg3", "wfg4", "wfg5", "wfg6", "wfg7", "vehicle_safety", "gmm"]
NOISY = ["dtlz2 noise", "dtlz2 noise shift", "inverted_dtlz2 noise", "convex_dtlz2 noise"]
WIDE = ["dtlz2 d=50 shift", "dtlz2 d=100 shift"]


class FromBoTorch(Problem):
    """One of BoTorch's test problems, scaled by the ideal and nadir of a long NSGA-II run."""

    def __init__(self, function):
        self.function = function
        xl, xu = function.bounds.numpy()
        super().__init__(n_var=function.dim, n_obj=function.num_objectives, xl=xl, xu=xu)
        self.utopian, self.scale = front_box(type(function).__name__, self)

    def _evaluate(self, X, out, *args, **kwargs):
        import torch

        out["F"] = self.function.evaluate_true(torch.as_tensor(X.clip(self.xl, self.xu))).numpy()


def front_box(name, problem):
    """The ideal point and the range of the front, from 60,000 evaluations of NSGA-II."""
    from harness import measure
    from pymoo.algorithms.moo.nsga2 import NSGA2, RankAndCrowding
    from pymoo.core.mixed import MixedVariableGA
    from pymoo.optimize import minimize

    def run(_):
        mixed = hasattr(problem, "vars")
        long = MixedVariableGA(200, survival=RankAndCrowding()) if mixed else NSGA2(200)
        F = minimize(problem, long, ("n_eval", 60_000), seed=0).F
        return [F.min(axis=0).tolist(), np.ptp(F, axis=0).tolist()]

    return np.array(measure("fronts", run, [(name,)])[name,])


def build(label, seed):
    """The problem with this label. A shift and the noise are drawn from the run's seed."""
    name, *words = label.split()
    sizes = {word[0]: int(word[2:]) for word in words if "=" in word}
    if name.startswith("wfg"):
        m = sizes.get("m", 5)
        problem = pymoo_problem(name, n_var=sizes.get("d", 14), n_obj=m, k=4)
        problem.utopian, problem.scale = np.zeros(m), 2.0 * np.arange(1, m + 1)
        return problem
    if name in VALLEYS:
        return Valley(name, seed, n_var=sizes.get("d", 10))
    if name in ("bowls", "waves"):
        return Bowls(seed, n_var=sizes.get("d", 10)) if name == "bowls" else Waves(seed)
    if name in ("vehicle_safety", "gmm", "penicillin"):
        from botorch.test_functions import multi_objective as functions

        if name == "gmm":
            return FromBoTorch(functions.GMM(num_objectives=4))
        return FromBoTorch(getattr(functions, name.title().replace("_", ""))())
    return get_problem(
        name,
        n_obj=None if name.startswith("car") else sizes.get("m", 5),
        n_var=sizes.get("d"),
        shift=seed if "shift" in words else None,
        noise="noise" in words,
        seed=seed,
    )


def true_score(problem, X):
    """Log distance of a design, by its noise-free or expected objectives."""
    F = getattr(problem, "true_objectives", problem.evaluate)(np.atleast_2d(X))
    return log_distance(F, problem.utopian, problem.scale)
