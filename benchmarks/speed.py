"""Speed ratios on DTLZ2, on one thread, with the two sides taking turns. Five minutes."""

import time
import warnings

import harness
import numpy as np
import torch
from botorch.acquisition.logei import qLogNoisyExpectedImprovement
from botorch.acquisition.objective import GenericMCObjective
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.models.utils.gpytorch_modules import get_covar_module_with_dim_scaled_prior
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from cases import build
from gpytorch.mlls import ExactMarginalLogLikelihood
from peers import run_peer, run_spmo
from pymoo.optimize import minimize

from pymoo_spmo import SPMO

SEEDS = range(5)


def our_step(strategy, seed):
    """Seconds a step from 90 to 110 observations, refits included, and the first 100 points."""
    clock = {}

    def tick(algorithm):
        clock[algorithm.evaluator.n_eval] = time.perf_counter()

    algorithm = SPMO(strategy=strategy)
    result = minimize(build("dtlz2", seed), algorithm, ("n_eval", 110), seed=seed, callback=tick)
    return (clock[110] - clock[90]) / 20, result.pop[:100]


def stock_step(population):
    X, F = (torch.tensor(part) for part in population.get("X", "F"))
    started = time.perf_counter()
    kernel = get_covar_module_with_dim_scaled_prior(X.shape[1], F.shape[1:], use_rbf_kernel=False)
    model = SingleTaskGP(X, F, covar_module=kernel)
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    objective = GenericMCObjective(lambda Y, X=None: -Y.norm(dim=-1))
    acquisition = qLogNoisyExpectedImprovement(
        model, X, SobolQMCNormalSampler(torch.Size([128])), objective
    )
    bounds = torch.tensor([[0.0], [1.0]], dtype=X.dtype).expand(2, X.shape[1])
    optimize_acqf(acquisition, bounds, q=1, num_restarts=10, raw_samples=512)
    return time.perf_counter() - started


def one_round(seed):
    torch.manual_seed(seed)
    times = {}
    times["default step"], _ = our_step("adaptive", seed)
    times["paper step"], population = our_step("paper", seed)
    with warnings.catch_warnings(action="ignore"):
        times["stock BoTorch step"] = stock_step(population)
    times["GPSampler run"] = run_peer("dtlz2", "GPSampler", seed)["seconds"]
    for name, label, options in [
        ("default run", "dtlz2", {}),
        ("paper run", "dtlz2", {"strategy": "paper"}),
        ("10 objectives", "dtlz2 m=10", {}),
        ("noise", "dtlz2 noise", {}),
        ("batches of 5", "dtlz2", {"batch_size": 5}),
    ]:
        times[name] = run_spmo(label, seed, **options)["seconds"]
    return times


if __name__ == "__main__":
    rounds = harness.measure("speed", one_round, [(seed,) for seed in SEEDS]).values()
    rows = []
    for slow, fast, least, most in [
        ("stock BoTorch step", "default step", 200, np.inf),
        ("stock BoTorch step", "paper step", 50, np.inf),
        ("GPSampler run", "default run", 8, np.inf),
        ("GPSampler run", "paper run", 2, np.inf),
        ("10 objectives", "default run", 0, 2.5),
        ("noise", "default run", 0, 2),
        ("batches of 5", "default run", 0, 2),
    ]:
        a, b = (np.mean([times[name] for times in rounds]) for name in (slow, fast))
        target = f"at least {least}" if least else f"at most {most}"
        rows.append(
            [
                f"{slow} / {fast}",
                f"{a:.3g} / {b:.3g}",
                a / b,
                target,
                harness.verdict(least <= a / b <= most),
            ]
        )
    harness.table(["Ratio", "Seconds", "Measured", "Target", ""], rows)
