"""Log NESPI in a plain BoTorch loop. The objectives are minimised: they are not negated."""

import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from botorch.test_functions.multi_objective import DTLZ2
from botorch.utils.sampling import draw_sobol_samples
from gpytorch.mlls import ExactMarginalLogLikelihood

from pymoo_spmo.acquisition import qLogNESPI

torch.manual_seed(0)
problem = DTLZ2(dim=5, num_objectives=3)
X = draw_sobol_samples(problem.bounds, n=12, q=1).squeeze(1)
F = problem(X)

for _ in range(5):
    model = SingleTaskGP(X, F)
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    acquisition = qLogNESPI(model, X_baseline=X, utopian=0.0)
    x, _ = optimize_acqf(acquisition, problem.bounds, q=1, num_restarts=4, raw_samples=128)
    X, F = torch.cat([X, x]), torch.cat([F, problem(x)])
    print(f"Best distance after {len(X)} evaluations: {F.norm(dim=-1).min():.4f}")
