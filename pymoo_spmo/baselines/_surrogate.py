"""The fast engine's fit as a BoTorch model, and the maximiser that the baselines share."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from botorch.models import SingleTaskGP
from botorch.sampling.normal import SobolQMCNormalSampler
from botorch.utils.multi_objective.pareto import is_non_dominated
from botorch.utils.multi_objective.scalarization import get_chebyshev_scalarization
from gpytorch.constraints import Positive
from gpytorch.kernels import MaternKernel, ScaleKernel
from gpytorch.likelihoods import GaussianLikelihood
from torch import Tensor

from pymoo_spmo._models.engine import Acquisition
from pymoo_spmo._models.gp.posterior import Posterior
from pymoo_spmo._models.torch_bridge import TorchAcquisition, tensor
from pymoo_spmo._search.aim import aim_at_score
from pymoo_spmo._search.box import Box
from pymoo_spmo._search.maximise import Effort, maximise
from pymoo_spmo._search.nespi import Nespi, maximise_nespi, on_surrogate
from pymoo_spmo._search.run_state import RunState
from pymoo_spmo._support.arrays import Array
from pymoo_spmo.baselines._plain_gp import PlainGP

# The paper allows L-BFGS-B 200 iterations, and does not give the number of starts.
EFFORT = Effort(n_uniform=128, n_nearby=128, n_restarts=4, n_evaluations=200, n_screening=16)
_SMALLEST_NUGGET = 1e-8  # GPyTorch's variances go negative below this


class TorchSurrogate:
    """The objectives standardised and negated, since BoTorch maximises.

    X: (n, d) inputs. Y: (n, m) values; under noise, their posterior means.
    With constraints, an acquisition is weighted by their probability (Gardner et al., 2014).
    """

    def __init__(self, step: RunState, least_noise: float = 0.0) -> None:
        posterior = step.surrogate.model
        assert isinstance(posterior, Posterior)
        self.step, self.posterior = step, posterior
        data, m = posterior.data, step.training_set.outputs.n_obj
        self.noisy = step.training_set.outputs.noisy
        rows = data.observed[:m].all(axis=0)
        self.X, Y = tensor(data.U[rows]), tensor(-data.Y[:m, rows].T)
        self.Y = self.standardised(posterior.fitted()[0][:m, rows].T) if self.noisy else Y
        self._is_constrained = bool(len(step.observations.outputs) > m)
        feasible = step.ranking.trusted[step.surrogate.rows][rows] | (not self._is_constrained)
        self.feasible_X, self.feasible_Y = self.X[feasible], self.Y[feasible]
        # Points that failed count as pending for good, so that they are not tried over and over.
        avoided = np.vstack([data.U[~rows][-2:], step.pending])
        self.pending = tensor(avoided) if len(avoided) else None

        batch = torch.Size([m])
        kernel = ScaleKernel(
            MaternKernel(2.5, ard_num_dims=data.U.shape[1], batch_shape=batch), batch_shape=batch
        )
        likelihood = GaussianLikelihood(noise_constraint=Positive(), batch_shape=batch)
        self.model = SingleTaskGP(self.X, Y, None, likelihood, kernel, outcome_transform=None)
        variance = (posterior.amplitude / data.spread)[:m] ** 2
        noise = np.maximum(
            variance * np.maximum(posterior.nugget[:m], _SMALLEST_NUGGET), least_noise
        )
        kernel.base_kernel.lengthscale = tensor(posterior.lengthscales[:m, None, :])
        kernel.outputscale, likelihood.noise = tensor(variance), tensor(noise[:, None])
        self.model.mean_module.constant = self.standardised(posterior.level[:m])
        self.model.eval().requires_grad_(False)

    def standardised(self, F: Array) -> Tensor:
        """(..., m) in the problem's units -> the model's."""
        data, m = self.posterior.data, self.step.training_set.outputs.n_obj
        return tensor((data.centre[:m] - F) / data.spread[:m])

    def believer(self) -> tuple[PlainGP, Tensor]:
        """The model and the feasible values, as if each pending point had come out at its mean."""
        X, Y = self.X, self.model.train_targets.mT
        if self.pending is None:
            return PlainGP(self.model, X, Y), self.feasible_Y
        believed = self.model.posterior(self.pending).mean
        model = PlainGP(self.model, torch.cat([X, self.pending]), torch.cat([Y, believed]))
        return model, torch.cat([self.feasible_Y, believed])

    def seek_feasibility(self) -> Array | None:
        """While nothing is feasible, NESPI is the probability of feasibility."""
        return maximise_nespi(self.step, self._nespi(), Box.around(self.step.incumbent), EFFORT)

    def random_scalarisation(self) -> Callable[..., Tensor]:
        """Augmented Tchebycheff, with weights uniform on the simplex."""
        weights = self.step.rng.dirichlet(np.ones(self.Y.shape[1]))
        return get_chebyshev_scalarization(tensor(weights), self.feasible_Y)

    def maximise_sampled(
        self, build: Callable[[SobolQMCNormalSampler], Any], cheap_to_build: bool = True
    ) -> Array | None:
        """Maximise the Monte Carlo acquisition `build(sampler)`."""
        seed = int(self.step.rng.integers(2**31))
        full = build(SobolQMCNormalSampler(torch.Size([self.step.settings.n_samples]), seed))
        rough = (
            build(SobolQMCNormalSampler(torch.Size([EFFORT.n_screening]), seed))
            if cheap_to_build
            else None
        )
        return self.maximise(TorchAcquisition(full, rough=rough))

    def maximise(self, acquisition: TorchAcquisition) -> Array | None:
        # These methods have no one incumbent, so the nearby starts go round a random point of
        # the front.
        front = self.feasible_X[is_non_dominated(self.feasible_Y)].numpy()
        box = Box.around(np.clip(self.step.rng.choice(front), 0, 1))
        weighted = (
            _Sum(acquisition, self._log_feasibility()) if self._is_constrained else acquisition
        )
        return maximise(weighted, self.step.region, box, self.posterior.lengthscales, EFFORT)

    def _nespi(self) -> Nespi:
        aim = aim_at_score(self.step, "", self.step.ranking, row=None, hold=())
        return on_surrogate(self.step, aim.task, pessimistic=False)

    def _log_feasibility(self) -> Acquisition:
        """Up to a constant: NESPI with nothing to improve on."""
        usual = self._nespi().improvement
        alone = replace(
            usual, best=np.inf, baseline=usual.baseline[:0], normals=usual.normals[:, -1:]
        )
        return self.posterior.log_nespi(alone)


class _Sum(NamedTuple):
    first: Acquisition
    second: Acquisition

    def __call__(self, U: Array, n_samples: int | None = None) -> Array:
        return self.first(U, n_samples) + self.second(U, n_samples)

    def with_gradient(self, U: Array) -> tuple[Array, Array]:
        (value, gradient), (more, its_gradient) = (part.with_gradient(U) for part in self)
        return value + more, gradient + its_gradient
