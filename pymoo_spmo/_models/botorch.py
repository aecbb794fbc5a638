"""The engine on BoTorch and GPyTorch: for the user's own model or device, and as an oracle.

It shares no numerics with the fast engine. Its gradients come from autograd.
"""

import math
from collections.abc import Callable
from typing import Any

import gpytorch
import numpy as np
import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.utils.safe_math import log_fatplus, logmeanexp
from gpytorch.constraints import GreaterThan
from gpytorch.kernels import MaternKernel, ScaleKernel
from gpytorch.likelihoods import GaussianLikelihood
from gpytorch.priors import LogNormalPrior
from linear_operator.utils.cholesky import psd_safe_cholesky
from torch import Tensor
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from pymoo_spmo._models.engine import Training
from pymoo_spmo._models.improvement import Improvement
from pymoo_spmo._models.torch_bridge import (
    TorchAcquisition,
    TorchSampler,
    contained,
    score,
    tensor,
    to_array,
)
from pymoo_spmo._support.arrays import Array
from pymoo_spmo._support.pickling import exported_from, is_versioned, versioned


def _in_logs(floor: float, initial: float) -> GreaterThan:
    return GreaterThan(floor, transform=torch.exp, inv_transform=torch.log, initial_value=initial)


def matern_gp(
    train_X: Tensor, train_Y: Tensor, train_Yvar: Tensor | None = None, noisy: bool = False
) -> SingleTaskGP:
    """The paper's model: a constant mean and a Matérn 5/2 ARD kernel."""
    level, noise = 0.5 * math.sqrt(train_X.shape[-1]), 0.03 if noisy else 1e-7
    matern = MaternKernel(
        2.5,
        ard_num_dims=train_X.shape[-1],
        lengthscale_prior=LogNormalPrior(math.log(level) + 1, 1.0),
        lengthscale_constraint=_in_logs(1e-3, level),
    )
    likelihood = (
        None
        if train_Yvar is not None
        else GaussianLikelihood(LogNormalPrior(math.log(noise) + 6.25, 2.5), _in_logs(1e-8, noise))
    )
    kernel = ScaleKernel(matern, outputscale_constraint=_in_logs(1e-3, 1.0))
    return SingleTaskGP(train_X, train_Y, train_Yvar, likelihood, kernel, outcome_transform=None)


@exported_from("pymoo_spmo")
class BoTorchEngine:
    """Fit and sample with BoTorch.

    Args:
        model: `model(train_X, train_Y)` builds the exact GP of one output, a BoTorch or GPyTorch
            model, from inputs (n, d) in the unit box and standardised values (n, 1). Where the
            noise is known it also gets `train_Yvar=`. By default, the paper's Matérn 5/2 model.
        device: A torch device, such as "cuda".
    """

    name = "BoTorchEngine"

    def __init__(self, model: Callable[..., Any] | None = None, device: Any = "cpu") -> None:
        self.model, self.device = model, device
        try:
            torch.zeros(1, dtype=torch.float64, device=device)
        except (AssertionError, RuntimeError, TypeError) as error:
            raise ValueError(f"device={device!r} cannot be used: {error}") from None
        if isinstance(model, torch.nn.Module) or not (model is None or callable(model)):
            raise ValueError(
                "model must be a class or function (train_X, train_Y) -> GP, not an "
                f"instance of {type(model).__name__}."
            )

    def __getstate__(self) -> dict[str, Any]:
        return versioned({"attributes": vars(self)})

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state["attributes"] if is_versioned(state) else state)

    def check(self, dim: int, noise: Array) -> None:
        """Try the user's model on made-up data, so that a fault shows before any evaluation."""
        if self.model is None:
            return
        rng = np.random.default_rng(0)
        data = Training.of(rng.random((5, dim)), rng.random((len(noise), 5)), noise)
        try:
            self.condition(data, self.fit(data, None)).predict(data.U / 2)
        except Exception as error:
            raise ValueError(f"The engine's model failed on trial data: {error!r}") from error

    def fit(self, data: Training, start: Array | None) -> Array:
        gps = self._build(data)
        _load(gps, start)
        with contained(device=self.device):
            for gp, y in zip(gps, data.Y):
                if y.any():  # the likelihood of a constant has no maximum
                    mll = gpytorch.mlls.ExactMarginalLogLikelihood(gp.likelihood, gp)
                    fit_gpytorch_mll(
                        mll,
                        optimizer_kwargs={"options": {"maxiter": 50}},
                        warning_handler=lambda _: True,
                    )
        vectors = [to_array(parameters_to_vector(gp.parameters())) for gp in gps]
        width = max(map(len, vectors))
        return np.array([np.pad(vector, (0, width - len(vector))) for vector in vectors])

    def condition(self, data: Training, hyperparameters: Array) -> "BoTorchModel":
        gps = self._build(data)
        if not _load(gps, hyperparameters):  # a journal, resumed with another model
            _load(gps, self.fit(data, None))
        if self.model is None:  # the user's own keeps its mean
            for row, least, most in np.broadcast(range(len(gps)), data.least_mean, data.most_mean):
                gps[row].mean_module.raw_constant.data.clamp_(float(least), float(most))
        return BoTorchModel(data, gps, self.device)

    def _build(self, data: Training) -> list[Any]:
        gps = []
        with contained(device=self.device):
            for y, seen, noise in zip(data.Y, data.observed, data.noise):
                seen = seen if seen.any() else np.arange(len(seen)) == 0  # a GP needs one point
                X, Y = (
                    _inputs(data, tensor(data.U[seen], self.device)),
                    tensor(y[seen, None], self.device),
                )
                known = {"train_Yvar": torch.full_like(Y, noise**2)} if noise > 0 else {}
                if self.model is None:
                    gp = matern_gp(X, Y, known.get("train_Yvar"), noisy=bool(np.isnan(noise)))
                else:
                    gp = self.model(X, Y, **known)
                if not hasattr(gp, "transform_inputs"):  # all that BoTorch's fit needs of a GP
                    gp.transform_inputs = lambda X: X
                gps.append(gp.to(X))
        return gps


def _inputs(data: Training, U: Tensor) -> Tensor:
    """A local model sees its neighbourhood stretched to about the unit box."""
    return U if data.width == 1 else (U - tensor(data.U.mean(axis=0), U.device)) / data.width + 0.5


def _load(gps: list[Any], hyperparameters: Array | None) -> bool:
    vectors = [parameters_to_vector(gp.parameters()) for gp in gps]
    if hyperparameters is None or hyperparameters.shape != (len(gps), max(map(len, vectors))):
        return False
    for gp, vector, row in zip(gps, vectors, hyperparameters):
        vector_to_parameters(tensor(row[: len(vector)]).to(vector), gp.parameters())
    return True


class BoTorchModel:
    def __init__(self, data: Training, gps: list[Any], device: Any) -> None:
        self.data, self._gps, self._device = data, [gp.eval() for gp in gps], device
        self._centre = self._put(data.centre)[:, None, None]
        self._spread = self._put(data.spread)[:, None, None]
        self.lengthscales = np.full((len(gps), data.U.shape[1]), data.width)
        for row, gp in zip(self.lengthscales, gps):
            for module in gp.modules():
                found = getattr(module, "lengthscale", None)
                if found is not None and found.numel() == len(row):
                    row[:] = to_array(found).ravel() * data.width

    def _joint(self, U: Tensor) -> tuple[Tensor, Tensor]:
        """Standardised mean (k, ..., q) and covariance (k, ..., q, q) at U (..., q, d)."""
        X = _inputs(self.data, U)
        joints = [
            gp.posterior(X).distribution if hasattr(gp, "posterior") else gp(X) for gp in self._gps
        ]
        return torch.stack([j.mean for j in joints]), torch.stack(
            [j.covariance_matrix for j in joints]
        )

    def predict(self, U: Array) -> tuple[Array, Array]:
        with contained(), torch.no_grad():
            mean, covariance = self._joint(tensor(U, self._device))
        variance = np.maximum(to_array(covariance.diagonal(dim1=1, dim2=2)), 0)
        spread = self.data.spread[:, None]
        return self.data.centre[:, None] + spread * to_array(mean), spread * np.sqrt(variance)

    def fitted(self) -> tuple[Array, Array]:
        return self.predict(self.data.U)

    def sample(self, U: Array, normals: Array) -> Array:
        return to_array(self._root_and_samples(self._put(U), self._put(normals))[1])

    def log_nespi(self, improvement: Improvement) -> TorchAcquisition:
        """The paper's equation (5), written for autograd."""
        scalarisation, b = improvement.scalarisation, len(improvement.baseline)
        baseline, normals = self._put(improvement.baseline), self._put(improvement.normals)
        utopian, rates = self._put(scalarisation.utopian), self._put(scalarisation.rates)
        root, samples = self._put(np.zeros((len(normals), 0, 0))), normals[:, :0]
        if b:
            root, samples = self._root_and_samples(baseline, normals[:, :b])
        incumbents = self._put(improvement.incumbents(to_array(samples)))

        def value(X: Tensor) -> Tensor:
            mean, deviation = self._given_baseline(X, baseline, root, normals[:, :b])
            F = (mean + deviation * normals[:, b:])[: len(utopian)].movedim(0, -1)
            scores = score(scalarisation.metric, (F - utopian) * rates)
            reduction = torch.where(incumbents.isinf(), improvement.reward, incumbents - scores)
            log_gain = log_fatplus(reduction, tau=improvement.temperature)
            constraints = improvement.constraints
            limits = constraints.outputs, constraints.signs.tolist(), constraints.bounds.tolist()
            for i, sign, bound in zip(*limits):
                blurred = deviation[i].hypot(improvement.blur * self._spread[i])
                log_gain = log_gain + torch.special.log_ndtr((bound - sign * mean[i]) / blurred)
            return logmeanexp(log_gain, dim=-1)

        return TorchAcquisition(value, self._device)

    def sampler(self, baseline: Array, normals: Array) -> TorchSampler:
        b, points, base = len(baseline), self._put(baseline), self._put(normals)
        root, at_baseline = self._put(np.zeros((len(normals), 0, 0))), base[:, :0]
        if b:
            root, at_baseline = self._root_and_samples(points, base[:, :b])

        def samples(X: Tensor) -> Tensor:
            mean, deviation = self._given_baseline(X, points, root, base[:, :b])
            return mean + deviation * base[:, b:]

        return TorchSampler(samples, to_array(at_baseline), self._device)

    def _put(self, array: Any) -> Tensor:
        return tensor(array, self._device)

    def _root_and_samples(self, U: Tensor, normals: Tensor) -> tuple[Tensor, Tensor]:
        """The Cholesky factor of the standardised covariance at U, and joint samples there."""
        with contained(), torch.no_grad():
            mean, covariance = self._joint(U)
            root = psd_safe_cholesky(covariance, jitter=1e-10, max_tries=8)
            return root, self._centre + self._spread * (mean[:, :, None] + root @ normals)

    def _given_baseline(
        self, X: Tensor, baseline: Tensor, root: Tensor, normals: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Mean (k, c, S) and deviation (k, c, 1) at X (c, 1, d), given each baseline sample."""
        b = len(baseline)
        mean, covariance = self._joint(torch.cat([baseline.expand(len(X), -1, -1), X], dim=1))
        loadings = torch.linalg.solve_triangular(root, covariance[:, :, b, :b].mT, upper=False).mT
        variance = covariance[:, :, b, b:] - loadings.square().sum(dim=2, keepdim=True)
        mean = self._centre + self._spread * (mean[:, :, b:] + loadings @ normals)
        return mean, self._spread * variance.clamp_min(1e-16).sqrt()
