"""The bridge to torch, and the engine on BoTorch and GPyTorch, for the user's own model or device.

The engine shares no numerics with the fast one, so the tests use it as an oracle. Its gradients
come from autograd.
"""

import contextlib
import math
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import gpytorch
import numpy as np
import torch
from botorch.exceptions.errors import ModelFittingError, OptimizationGradientError
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from gpytorch.constraints import GreaterThan
from gpytorch.kernels import MaternKernel, ScaleKernel
from gpytorch.likelihoods import GaussianLikelihood
from gpytorch.priors import LogNormalPrior
from linear_operator.utils.cholesky import psd_safe_cholesky
from linear_operator.utils.errors import NanError, NotPSDError
from torch import Tensor
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from pymoo_spmo._models.engine import ThroughPosterior, Training
from pymoo_spmo._models.transforms import InputWarp
from pymoo_spmo._support.pickling import exported_from, is_versioned, versioned
from pymoo_spmo._support.values import Array

_CHUNK = 64  # candidates scored at once, which bounds the memory
_NUMERICAL_FAULTS = (
    ModelFittingError,
    OptimizationGradientError,
    NanError,
    NotPSDError,
    torch.linalg.LinAlgError,
)


@contextlib.contextmanager
def contained(seed: int = 0, device: Any = "cpu") -> Iterator[None]:
    """Seed torch, on one thread and without its warnings, and put all three back after.

    One thread is as fast at this size, and cannot hang a problem that forks. Numerical faults
    become ArithmeticError, which the layers above know without importing torch.
    """
    threads = torch.get_num_threads()
    gpus = [torch.device(device)] if torch.device(device).type == "cuda" else []
    with (
        torch.random.fork_rng(devices=gpus),
        torch.enable_grad(),
        warnings.catch_warnings(action="ignore"),
    ):
        torch.default_generator.manual_seed(seed)
        for gpu in gpus:
            with torch.cuda.device(gpu):
                torch.cuda.manual_seed(seed)
        torch.set_num_threads(1)
        try:
            yield
        except _NUMERICAL_FAULTS as error:
            raise ArithmeticError(f"{type(error).__name__}: {error}") from error
        finally:
            torch.set_num_threads(threads)


def tensor(array: Any, device: Any = "cpu") -> Tensor:
    """Return a copy of the array as a tensor of doubles on the device."""
    return torch.tensor(np.array(array, dtype=float), dtype=torch.float64, device=device)


def to_array(value: Tensor) -> Array:
    """Return a tensor's values as a NumPy array."""
    return value.detach().cpu().numpy().astype(float)


class TorchAcquisition:
    """A torch function (c, 1, d) -> (c,) as an acquisition that `maximise` takes."""

    def __init__(self, function: Callable[[Tensor], Tensor], device: Any = "cpu") -> None:
        self._function, self._device = function, device

    def values(self, U: Array, n_samples: int | None = None) -> Array:
        """Return the values (c,) at U. The function has its own samples, and uses them all."""
        with contained(), torch.no_grad():
            chunks = tensor(U, self._device).unsqueeze(1).split(_CHUNK)
            return to_array(torch.cat([self._function(chunk) for chunk in chunks]))

    def with_gradient(self, U: Array) -> tuple[Array, Array]:
        """Return the values (c,) at U, and their gradients (c, d)."""
        with contained():
            X = tensor(U, self._device).requires_grad_()
            value = self._function(X.unsqueeze(1))
            return to_array(value), to_array(torch.autograd.grad(value.sum(), X)[0])


def _in_logs(floor: float, initial: float) -> GreaterThan:
    return GreaterThan(floor, transform=torch.exp, inv_transform=torch.log, initial_value=initial)


def matern_gp(
    train_X: Tensor, train_Y: Tensor, train_Yvar: Tensor | None = None, noisy: bool = False
) -> SingleTaskGP:
    """Return the paper's model of one output: a constant mean and a Matérn 5/2 ARD kernel."""
    level, noise = 0.5 * math.sqrt(train_X.shape[-1]), 0.03 if noisy else 1e-7
    matern = MaternKernel(
        2.5,
        ard_num_dims=train_X.shape[-1],
        lengthscale_prior=LogNormalPrior(math.log(level) + 1, 1.0),
        lengthscale_constraint=_in_logs(1e-3, level),
    )
    prior = LogNormalPrior(math.log(noise) + 6.25, 2.5)
    likelihood = GaussianLikelihood(prior, _in_logs(1e-8, noise)) if train_Yvar is None else None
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

    Example:
        >>> from pymoo_spmo import SPMO, BoTorchEngine
        >>> SPMO(engine=BoTorchEngine(device="cpu")).engine.device
        'cpu'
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
        """Return each output's raw parameters as a row, fitted from `start` if that suits."""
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

    def fit_warp(self, data: Training, theta: Array, warp: InputWarp) -> tuple[Array, InputWarp]:
        """Return both as they are: this engine does not learn a warp of the inputs."""
        return theta, warp

    def lengthscales(self, theta: Array, dim: int) -> None:
        """Return None: the meaning of the hyperparameters is the model's own."""

    def condition(self, data: Training, theta: Array) -> "BoTorchPosterior":
        """Return the posterior given the data, with these hyperparameters."""
        gps = self._build(data)
        if not _load(gps, theta):  # a journal, resumed with another model
            _load(gps, self.fit(data, None))
        if self.model is None:  # the user's own keeps its mean
            for row, least, most in np.broadcast(range(len(gps)), data.least_mean, data.most_mean):
                gps[row].mean_module.raw_constant.data.clamp_(float(least), float(most))
        return BoTorchPosterior(data, gps, self.device)

    def _build(self, data: Training) -> list[Any]:
        gps = []
        with contained(device=self.device):
            for y, seen, noise in zip(data.Y, data.observed, data.noise):
                seen = seen if seen.any() else np.arange(len(seen)) == 0  # a GP needs one point
                X = _inputs(data, tensor(data.U[seen], self.device))
                Y = tensor(y[seen, None], self.device)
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
    """Return the models' inputs. A local model sees its neighbourhood stretched to the unit box."""
    return U if data.width == 1 else (U - tensor(data.U.mean(axis=0), U.device)) / data.width + 0.5


def _load(gps: list[Any], theta: Array | None) -> bool:
    """Put the hyperparameters into the models, and return whether they had the right shape."""
    vectors = [parameters_to_vector(gp.parameters()) for gp in gps]
    if theta is None or theta.shape != (len(gps), max(map(len, vectors))):
        return False
    for gp, vector, row in zip(gps, vectors, theta):
        vector_to_parameters(tensor(row[: len(vector)]).to(vector), gp.parameters())
    return True


class BoTorchPosterior:
    """The posterior of one GPyTorch model for each output."""

    def __init__(self, data: Training, gps: list[Any], device: Any) -> None:
        self.data, self._gps, self.device = data, [gp.eval() for gp in gps], device
        self.lengthscales = np.full((len(gps), data.U.shape[1]), data.width)
        for row, gp in zip(self.lengthscales, gps):
            for module in gp.modules():
                found = getattr(module, "lengthscale", None)
                if found is not None and found.numel() == len(row):
                    row[:] = to_array(found).ravel() * data.width

    def joint(self, U: Tensor) -> tuple[Tensor, Tensor]:
        """Return the standardised means (k, ..., q) and covariances at U (..., q, d)."""
        X = _inputs(self.data, U)
        joints = [
            gp.posterior(X).distribution if hasattr(gp, "posterior") else gp(X) for gp in self._gps
        ]
        means, covariances = [j.mean for j in joints], [j.covariance_matrix for j in joints]
        return torch.stack(means), torch.stack(covariances)

    def predict(self, U: Array) -> tuple[Array, Array]:
        """Return the mean and the deviation of the noise-free outputs at U, each (k, c)."""
        with contained(), torch.no_grad():
            mean, covariance = self.joint(tensor(U, self.device))
        variance = np.maximum(to_array(covariance.diagonal(dim1=1, dim2=2)), 0)
        spread = self.data.spread[:, None]
        return self.data.centre[:, None] + spread * to_array(mean), spread * np.sqrt(variance)

    def mean(self, U: Array) -> Array:
        """Return the mean (k, c) at U."""
        return self.predict(U)[0]

    def fitted(self) -> tuple[Array, Array]:
        """Return the mean and the deviation of the noise-free outputs at the training inputs."""
        return self.predict(self.data.U)

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return the mean and the deviation (k, n) of each reading, predicted from the others."""
        data, (mean, deviation) = self.data, self.fitted()
        for i, (gp, seen) in enumerate(zip(self._gps, data.observed)):
            with contained(), torch.no_grad():
                prior = gp.likelihood(gp.train()(*gp.train_inputs))
                precision = torch.linalg.inv(prior.covariance_matrix)
                residuals = precision @ (gp.train_targets - prior.mean) / precision.diagonal()
                gp.eval()
            standard = data.Y[i, seen] - to_array(residuals)
            mean[i, seen] = data.centre[i] + data.spread[i] * standard
            deviation[i, seen] = data.spread[i] * to_array(precision.diagonal()) ** -0.5
        return mean, deviation

    def sampler(self, baseline: Array, normals: Array) -> "BoTorchSampler":
        """Sample jointly at the baseline (b, d), from standard normals (k, b, S)."""
        return BoTorchSampler(self, baseline, normals)


class BoTorchSampler:
    """A posterior that is further conditioned on each of S joint samples at baseline points."""

    def __init__(self, posterior: BoTorchPosterior, baseline: Array, normals: Array) -> None:
        self._posterior, self._put = posterior, partial(tensor, device=posterior.device)
        self._baseline, self._normals = self._put(baseline), self._put(normals)
        self._centre = self._put(posterior.data.centre[:, None, None])
        self._spread = self._put(posterior.data.spread[:, None, None])
        self.at_baseline = normals
        if len(baseline):
            with contained(), torch.no_grad():
                mean, covariance = posterior.joint(self._baseline)
                self._root = psd_safe_cholesky(covariance, jitter=1e-10, max_tries=8)
                samples = mean[:, :, None] + self._root @ self._normals
            self.at_baseline = to_array(self._centre + self._spread * samples)

    def moments(
        self, U: Array, n_samples: int | None = None
    ) -> tuple[Array, Array, ThroughPosterior]:
        """Return the mean (k, c, S) and the deviation (k, c, 1) at U, and their chain rule."""
        b = len(self._baseline)
        with contained():
            X = self._put(U).requires_grad_()
            points = torch.cat([self._baseline.expand(len(X), -1, -1), X.unsqueeze(1)], dim=1)
            mean, covariance = self._posterior.joint(points)
            mean, variance = mean[:, :, b:], covariance[:, :, b, b:]
            if b:
                cross = covariance[:, :, b, :b].mT
                loadings = torch.linalg.solve_triangular(self._root, cross, upper=False).mT
                mean = mean + loadings @ self._normals[:, :, :n_samples]
                variance = variance - loadings.square().sum(dim=2, keepdim=True)
            mean = self._centre + self._spread * mean
            deviation = self._spread * variance.clamp_min(1e-16).sqrt()

        def through_posterior(by_mean: Array, by_deviation: Array) -> Array:
            with contained():
                weights = self._put(by_mean), self._put(by_deviation)
                return to_array(torch.autograd.grad((mean, deviation), X, weights)[0])

        return to_array(mean), to_array(deviation), through_posterior
