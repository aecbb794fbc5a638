"""One run of SPMO or of a peer. The single-objective peers minimise the same distance."""

import contextlib
import functools
import time
import warnings

import numpy as np
from cases import build, true_score
from pymoo.optimize import minimize
from pymoo.util.ref_dirs import get_reference_directions
from scipy.optimize import minimize as scipy_minimize
from scipy.stats import qmc

from pymoo_spmo import SPMO

CHECKPOINTS = (50, 100, 200)


class Spent(Exception):
    pass


class Recorder:
    """The problem in the unit box. It keeps every evaluation and stops at the budget."""

    def __init__(self, problem, budget):
        self.problem, self.budget, self.d = problem, budget, problem.n_var
        self.noisy = getattr(problem, "noise", False) is not False
        self.X, self.distances = [], []

    def residuals(self, u):
        if len(self.X) == self.budget:
            raise Spent
        p = self.problem
        self.X.append(p.xl + np.clip(u, 0, 1) * (p.xu - p.xl))
        r = (p.evaluate(self.X[-1]) - p.utopian) / p.scale
        self.distances.append(float(np.linalg.norm(r)))
        return r

    def __call__(self, u):
        self.residuals(u)
        return self.distances[-1]


def best_of_design(f, seed):
    """The best of 2(d + 1) Sobol points, or of 30 where there would be more than 60."""
    n = 2 * (f.d + 1)
    U = qmc.Sobol(f.d, rng=seed).random(256)[: n if n <= 60 else 30]
    return U[np.argmin([f(u) for u in U])]


def cobyqa(f, seed):
    rng, start = np.random.default_rng(seed), best_of_design(f, seed)
    while True:
        options = {"initial_tr_radius": 0.2}
        scipy_minimize(f, start, method="COBYQA", bounds=[(0, 1)] * f.d, options=options)
        start = rng.random(f.d)


def cmaes(f, seed):
    import cma

    options = {"bounds": [0, 1], "seed": seed + 1, "verbose": -9}
    strategy = cma.CMAEvolutionStrategy(best_of_design(f, seed), 0.2, options)
    while True:
        U = strategy.ask()
        strategy.tell(U, [f(u) for u in U])


def optuna_gp(f, seed):
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.GPSampler(seed=seed, deterministic_objective=not f.noisy)
    optuna.create_study(sampler=sampler).optimize(
        lambda trial: f(np.array([trial.suggest_float(f"x{i}", 0, 1) for i in range(f.d)])),
        n_trials=f.budget,
    )


@functools.cache
def directions(n_obj):
    return get_reference_directions("energy", n_obj, 20, seed=1)


def nsga3(f, seed):
    from pymoo.algorithms.moo.nsga3 import NSGA3
    from pymoo.core.problem import ElementwiseProblem

    class Unit(ElementwiseProblem):
        def _evaluate(self, u, out, *args, **kwargs):
            out["F"] = f.residuals(u)

    m = f.problem.n_obj
    algorithm = NSGA3(directions(m))
    minimize(Unit(n_var=f.d, n_obj=m, xl=0, xu=1), algorithm, ("n_gen", 10**6), seed=seed)


PEERS = {"COBYQA": cobyqa, "CMA-ES": cmaes, "GPSampler": optuna_gp, "NSGA-III": nsga3}


def run_spmo(label, seed, **options):
    """As `run_peer`, for SPMO's recommendation. `g` is DTLZ2's distance function there."""
    problem = build(label, seed)
    result = minimize(problem, SPMO(**options), ("n_eval", CHECKPOINTS[-1]), seed=seed)
    steps = [
        [h for h in result.history if h.evaluator.n_eval <= n] or result.history[:1]
        for n in CHECKPOINTS
    ]
    scores = [true_score(problem, step[-1].opt.get("X")) for step in steps]
    optimum = getattr(problem, "optimum", None)
    g = None if optimum is None else np.sum((result.X[0, -len(optimum) :] - optimum) ** 2)
    return {"scores": scores, "seconds": result.exec_time, "g": g}


def run_peer(label, peer, seed):
    """The true score of the best observed design at each checkpoint, and the seconds taken."""
    problem = build(label, seed)
    f = Recorder(problem, CHECKPOINTS[-1])
    started = time.perf_counter()
    with contextlib.suppress(Spent), warnings.catch_warnings(action="ignore"):
        PEERS[peer](f, seed)
    seconds = time.perf_counter() - started
    scores = [true_score(problem, f.X[np.argmin(f.distances[:n])]) for n in CHECKPOINTS]
    return {"scores": scores, "seconds": seconds}
