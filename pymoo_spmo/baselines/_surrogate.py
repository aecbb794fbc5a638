"""The fast engine's fit as a BoTorch model, and the maximiser that the baselines share.

Shapes: n counts evaluations, d inputs, m objectives, and c candidates of q points each.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from botorch.models import SingleTaskGP
from botorch.models.model import Model
from botorch.sampling.normal import SobolQMCNormalSampler
from botorch.utils.multi_objective.pareto import is_non_dominated
from botorch.utils.multi_objective.scalarization import get_chebyshev_scalarization
from gpytorch.constraints import Positive
from gpytorch.kernels import MaternKernel, ScaleKernel
from gpytorch.likelihoods import GaussianLikelihood
from torch import Tensor

from pymoo_spmo._models.botorch import TorchAcquisition, tensor
from pymoo_spmo._models.gp_posterior import FastPosterior
from pymoo_spmo._support.values import Array
from pymoo_spmo.nespi import LogNESPI
from pymoo_spmo.search._context import Context
from pymoo_spmo.search._maximise import Acquisition, Box, Effort, maximise

# The paper allows L-BFGS-B 200 iterations, and does not give the number of starts.
EFFORT = Effort(n_uniform=128, n_nearby=128, n_restarts=4, n_evaluations=200, n_screening=16)
_SMALLEST_NUGGET = 1e-8  # Below this nugget, GPyTorch's variances go negative.


class _Posterior(NamedTuple):
    """As much of BoTorch's posterior as EHVI and JES use.

    Attributes:
        mean: The means (..., q, m) at q points.
        blocks: The covariance (..., m, q, q) of each output among those points.
    """

    mean: Tensor
    blocks: Tensor

    @property
    def variance(self) -> Tensor:
        return self.blocks.diagonal(dim1=-2, dim2=-1).mT

    @property
    def mvn(self) -> "_Posterior":
        return self

    @property
    def covariance_matrix(self) -> Tensor:
        """The block-diagonal covariance (..., m q, m q) of all the outputs."""
        same_output = torch.eye(self.mean.shape[-1]).to(self.mean)[:, None, :, None]
        return (self.blocks.unsqueeze(-2) * same_output).flatten(-2).flatten(-3, -2)


class PlainGP(Model):
    """A Matérn GP in plain torch, with just what EHVI and JES ask of a model.

    GPyTorch copies the training inputs for every candidate and every sampled front, which makes
    JES several times slower. The leading dimension (...) is absent, or counts the sampled fronts.

    Args:
        gp: The batched `SingleTaskGP` whose hyperparameters it takes.
        X: The inputs (..., n, d) to condition on.
        Y: Their values (..., n, m).
    """

    def __init__(self, gp: Any, X: Tensor, Y: Tensor) -> None:
        super().__init__()
        self._gp, self.train_inputs, self._Y = gp, (X,), Y
        self._rates = 5**0.5 / gp.covar_module.base_kernel.lengthscale
        self._variance = gp.covar_module.outputscale[:, None, None]
        self._noise, self._level = gp.likelihood.noise[:, None], gp.mean_module.constant
        identity = torch.eye(X.shape[-2]).to(X)
        root = torch.linalg.cholesky(self._kernel(X, X) + self._noise * identity)
        self._inverse = torch.linalg.solve_triangular(root, identity, upper=False)
        self._whitened = self._inverse @ (Y - self._level).mT.unsqueeze(-1)

    @property
    def num_outputs(self) -> int:
        """The number of objectives."""
        return int(self._Y.shape[-1])

    def _kernel(self, A: Tensor, B: Tensor) -> Tensor:
        """Return the covariances (..., m, a, b) between points (..., a, d) and (..., b, d)."""
        A, B = A.unsqueeze(-3) * self._rates, B.unsqueeze(-3) * self._rates
        squares = A.square().sum(-1, True) + B.square().sum(-1, True).mT - 2 * A @ B.mT
        s = squares.clamp_min(1e-30).sqrt()
        return self._variance * (1 + s + s * s / 3) * (-s).exp()

    def condition_on_observations(self, X: Tensor, Y: Tensor) -> "PlainGP":
        """Return a batch of models, each of which also knows one sampled front."""
        old_X, old_Y = (old.expand(len(X), -1, -1) for old in (*self.train_inputs, self._Y))
        return PlainGP(self._gp, torch.cat([old_X, X], dim=1), torch.cat([old_Y, Y], dim=1))

    def posterior(self, X: Tensor, observation_noise: bool = False) -> _Posterior:
        """Return the posterior at X (c, q, d), or (c, q, 1, 1, d) once conditioned on fronts."""
        points = X.reshape(-1, X.shape[-1])
        V = self._kernel(points, self.train_inputs[0]) @ self._inverse.mT  # (..., m, c q, n)
        mean = (V @ self._whitened).squeeze(-1).mT + self._level
        if V.ndim == 3:
            V = V.unflatten(1, X.shape[:2]).transpose(0, 1)
            mean, blocks = mean.unflatten(0, X.shape[:2]), self._kernel(X, X) - V @ V.mT
        else:
            mean = mean.transpose(0, 1).unflatten(0, X.shape[:2]).unsqueeze(-2)
            explained = V.square().sum(-1).permute(2, 0, 1).unflatten(0, X.shape[:2])
            blocks = self._variance - explained[..., None, None]
        noise = self._noise * torch.eye(blocks.shape[-1]).to(X)
        return _Posterior(mean, blocks + noise if observation_noise else blocks)


class TorchSurrogate:
    """The models of one step, with the objectives standardised and negated for BoTorch.

    With constraints, an acquisition is weighted by their probability (Gardner et al., 2014).

    Args:
        context: The run so far. The baselines' acquisitions know it only through this class.
        least_noise: The least variance of the noise, in standardised units.

    Attributes:
        rng, space, region: The run's random numbers, variables and allowed designs.
        posterior: The fast engine's models.
        model: The objectives' models in GPyTorch.
        X, Y: The inputs (n, d) and the values (n, m), which under noise are posterior means.
        feasible_X, feasible_Y: The rows of X and Y that count as feasible.
        pending: The inputs that are being evaluated or have just failed, or None.
    """

    def __init__(self, context: Context, least_noise: float = 0.0) -> None:
        posterior = context.output_model.posterior
        assert isinstance(posterior, FastPosterior)
        self._context, self.posterior = context, posterior
        self.rng, self.space, self.region = context.rng, context.region.space, context.region
        data, m = posterior.data, len(context.scale)
        self.noisy = context.noisy
        self._centre, self._spread = data.centre[:m], data.spread[:m]
        rows = data.observed[:m].all(axis=0)
        self.X, Y = tensor(data.U[rows]), tensor(-data.Y[:m, rows].T)
        self.Y = self.standardised(posterior.fitted()[0][:m, rows].T) if self.noisy else Y
        self._is_constrained = bool(context.n_inequalities + context.n_equalities)
        feasible = context.ranking.trusted[context.output_model.rows][rows] | (
            not self._is_constrained
        )
        self.feasible_X, self.feasible_Y = self.X[feasible], self.Y[feasible]
        # Points that failed count as pending for good, so that they are not tried over and over.
        avoided = np.vstack([data.U[~rows][-2:], context.pending])
        self.pending = tensor(avoided) if len(avoided) else None

        batch = torch.Size([m])
        matern = MaternKernel(2.5, ard_num_dims=data.U.shape[1], batch_shape=batch)
        kernel = ScaleKernel(matern, batch_shape=batch)
        likelihood = GaussianLikelihood(noise_constraint=Positive(), batch_shape=batch)
        self.model = SingleTaskGP(self.X, Y, None, likelihood, kernel, outcome_transform=None)
        variance = (posterior.amplitude / data.spread)[:m] ** 2
        noise = (variance * posterior.nugget[:m].clip(_SMALLEST_NUGGET)).clip(least_noise)
        matern.lengthscale = tensor(posterior.lengthscales[:m, None, :])
        kernel.outputscale, likelihood.noise = tensor(variance), tensor(noise[:, None])
        self.model.mean_module.constant = self.standardised(posterior.level[:m])
        self.model.eval().requires_grad_(False)

    def standardised(self, F: Array) -> Tensor:
        """Return objectives (..., m) in the model's units, given them in the problem's."""
        return tensor((self._centre - F) / self._spread)

    def unstandardised(self, Y: Tensor) -> Array:
        """Return objectives (..., m) in the problem's units, given them in the model's."""
        return self._centre - Y.numpy() * self._spread

    def believer(self) -> tuple[PlainGP, Tensor]:
        """Return the model and the feasible values, with each pending point at its mean."""
        X, Y = self.X, self.model.train_targets.mT
        if self.pending is None:
            return PlainGP(self.model, X, Y), self.feasible_Y
        believed = self.model.posterior(self.pending).mean
        model = PlainGP(self.model, torch.cat([X, self.pending]), torch.cat([Y, believed]))
        return model, torch.cat([self.feasible_Y, believed])

    def seek_feasibility(self) -> Array | None:
        """Return the point that is likeliest to be feasible, for when no evaluation is."""
        context = self._context  # NESPI is the probability of feasibility then
        proposal = context.proposal_at(
            context.maximize(context.nespi(context.aim()), thorough=True)
        )
        return None if proposal is None else proposal.codes

    def random_scalarisation(self) -> Callable[..., Tensor]:
        """Return an augmented Tchebycheff function, with weights uniform on the simplex."""
        weights = self.rng.dirichlet(np.ones(self.Y.shape[1]))
        return get_chebyshev_scalarization(tensor(weights), self.feasible_Y)

    def maximise_sampled(self, build: Callable[..., Any]) -> Array | None:
        """Return the point that maximises the Monte Carlo acquisition `build(sampler=...)`."""
        size, seed = torch.Size([self._context.n_samples]), int(self.rng.integers(2**31))
        return self.maximise(build(sampler=SobolQMCNormalSampler(size, seed)))

    def maximise(self, function: Any) -> Array | None:
        """Return the new point that maximises a log acquisition in torch, or None.

        These methods have no one incumbent, so the nearby starts lie around a random point of the
        front.
        """
        front = self.feasible_X[is_non_dominated(self.feasible_Y)].numpy()
        box = Box.around(np.clip(self.rng.choice(front), 0, 1))
        acquisition: Acquisition = TorchAcquisition(function)
        if self._is_constrained:
            acquisition = _Sum(acquisition, self._log_feasibility())
        return maximise(acquisition, self.region, box, self.posterior.lengthscales, EFFORT)

    def _log_feasibility(self) -> Acquisition:
        """Return the log probability of feasibility, as NESPI with nothing to improve on."""
        context, normals = self._context, np.zeros((len(self.posterior.data.Y), 1, 1))
        score, none = context.ranking.scalarisation, context.pending[:0]
        return LogNESPI(context.output_model, score, np.inf, none, normals, unit=1.0)


class _Sum(NamedTuple):
    """The sum of two log acquisitions."""

    first: Acquisition
    second: Acquisition

    def values(self, U: Array, n_samples: int | None = None) -> Array:
        return self.first.values(U, n_samples) + self.second.values(U, n_samples)

    def with_gradient(self, U: Array) -> tuple[Array, Array]:
        (value, gradient), (more, its_gradient) = (part.with_gradient(U) for part in self)
        return value + more, gradient + its_gradient
