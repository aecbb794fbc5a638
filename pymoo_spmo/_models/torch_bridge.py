"""The bridge between torch and the NumPy search."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from botorch.exceptions.errors import ModelFittingError, OptimizationGradientError
from linear_operator.utils.errors import NanError, NotPSDError
from torch import Tensor

from pymoo_spmo._objectives.scalarisation import (
    AUGMENTATION,
    Distance,
    Metric,
    Tchebycheff,
    WeightedSum,
)
from pymoo_spmo._support.arrays import Array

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
    return torch.tensor(np.array(array, dtype=float), dtype=torch.float64, device=device)


def to_array(value: Tensor) -> Array:
    return value.detach().cpu().numpy().astype(float)


class _ThroughNumPy(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, R: Tensor, metric: Metric) -> Tensor:
        ctx.metric, ctx.R = metric, np.moveaxis(to_array(R), -1, 0)
        ctx.value = metric.value(ctx.R)
        return tensor(ctx.value).to(R)

    @staticmethod
    def backward(ctx: Any, by_value: Tensor) -> tuple[Tensor, None]:
        gradient = tensor(np.moveaxis(ctx.metric.gradient(ctx.R, ctx.value), 0, -1))
        return by_value.unsqueeze(-1) * gradient.to(by_value), None


def score(metric: Metric, R: Tensor) -> Tensor:
    """The metric of residuals (..., m) -> (...), differentiable by torch."""
    if isinstance(metric, Distance) and metric.weights is None:
        if metric.one_sided:
            return R.clamp_min(0).norm(dim=-1) + R.amax(dim=-1).clamp_max(0)
        return R.norm(dim=-1)
    if isinstance(metric, Tchebycheff) and metric.weights is None:
        return R.amax(dim=-1) / R.shape[-1] + AUGMENTATION * R.mean(dim=-1)
    if isinstance(metric, WeightedSum):
        return R.mean(dim=-1)
    return _ThroughNumPy.apply(R, metric)


class TorchAcquisition:
    """A torch function (c, 1, d) -> (c,), as the search wants it. `rough` is a cheaper stand-in."""

    def __init__(
        self,
        function: Callable[[Tensor], Tensor],
        device: Any = "cpu",
        rough: Callable[[Tensor], Tensor] | None = None,
    ) -> None:
        self._function, self._device, self._rough = function, device, rough

    def __call__(self, U: Array, n_samples: int | None = None) -> Array:
        function = self._function if n_samples is None or self._rough is None else self._rough
        with contained(), torch.no_grad():
            chunks = tensor(U, self._device).unsqueeze(1).split(_CHUNK)
            return to_array(torch.cat([function(chunk) for chunk in chunks]))

    def with_gradient(self, U: Array) -> tuple[Array, Array]:
        with contained():
            X = tensor(U, self._device).requires_grad_()
            value = self._function(X.unsqueeze(1))
            return to_array(value), to_array(torch.autograd.grad(value.sum(), X)[0])


class TorchSampler:
    """A torch function (c, 1, d) -> (k, c, S), as an engine's `Sampler`."""

    def __init__(
        self, function: Callable[[Tensor], Tensor], at_baseline: Array, device: Any
    ) -> None:
        self._function, self.at_baseline, self._device = function, at_baseline, device

    def samples(self, U: Array, n_samples: int | None = None) -> Array:
        with contained(), torch.no_grad():
            chunks = tensor(U, self._device).unsqueeze(1).split(_CHUNK)
            return to_array(torch.cat([self._function(c)[:, :, :n_samples] for c in chunks], dim=1))

    def with_gradient(self, U: Array) -> tuple[Array, Callable[[Array], Array]]:
        with contained():
            X = tensor(U, self._device).requires_grad_()
            samples = self._function(X.unsqueeze(1))

        def pull_back(by_samples: Array) -> Array:
            with contained():
                return to_array(
                    torch.autograd.grad(samples, X, tensor(by_samples, self._device))[0]
                )

        return to_array(samples), pull_back
