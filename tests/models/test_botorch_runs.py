"""Whole runs on the BoTorch engine."""

import gpytorch
import numpy as np
import pytest
import torch
from botorch.models import SingleTaskGP
from numpy.testing import assert_allclose
from toys import BEST_F, Bowls, run

from pymoo_spmo import BoTorchEngine
from pymoo_spmo._models.engine import Training

needs_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no GPU")


class PlainGP(gpytorch.models.ExactGP):
    def __init__(self, train_X, train_Y):
        super().__init__(train_X, train_Y[:, 0], gpytorch.likelihoods.GaussianLikelihood())
        self.mean, self.kernel = (
            gpytorch.means.ConstantMean(),
            gpytorch.kernels.ScaleKernel(gpytorch.kernels.RBFKernel()),
        )

    def forward(self, X):
        return gpytorch.distributions.MultivariateNormal(self.mean(X), self.kernel(X))


@pytest.mark.parametrize(
    "options",
    [
        {"engine": "botorch"},
        {"engine": BoTorchEngine(PlainGP), "strategy": "paper"},
        {"engine": BoTorchEngine(SingleTaskGP, device="cpu"), "noise": 0.01, "batch_size": 3},
    ],
)
def test_the_botorch_engine_finds_the_optimum(options):
    assert_allclose(run(Bowls(), 24, **options).F[0], BEST_F, atol=0.03)


@needs_gpu
@pytest.mark.parametrize("options", [{}, {"noise": 0.01, "batch_size": 3}])
def test_a_run_on_the_gpu_finds_the_optimum_and_leaves_its_generator_alone(options):
    before = torch.cuda.get_rng_state()
    res = run(Bowls(), 24, engine=BoTorchEngine(device="cuda"), **options)
    assert_allclose(res.F[0], BEST_F, atol=0.03)
    assert torch.equal(torch.cuda.get_rng_state(), before)


@needs_gpu
def test_the_gpu_has_the_posterior_and_the_gradients_of_the_cpu():
    rng = np.random.default_rng(0)
    U, points, normals = rng.random((20, 3)), rng.random((6, 3)), rng.normal(size=(3, 2, 8))
    data = Training.of(U, np.sin(3 * U.T), np.array([0, 0.05, np.nan]))
    theta, found = BoTorchEngine().fit(data, None), {}
    for device in ("cpu", "cuda"):
        posterior = BoTorchEngine(device=device).condition(data, theta)
        mean, deviation, backward = posterior.sampler(points[:2], normals).moments(points[2:])
        gradient = backward(np.ones(mean.shape), np.ones(deviation.shape))
        found[device] = [*posterior.predict(points), *posterior.leave_one_out(), mean, gradient]
    for on_gpu, on_cpu in zip(found["cuda"], found["cpu"]):
        assert_allclose(on_gpu, on_cpu, rtol=1e-4, atol=1e-4)


def test_an_unusable_device():
    with pytest.raises(ValueError, match="device='nowhere'"):
        BoTorchEngine(device="nowhere")
