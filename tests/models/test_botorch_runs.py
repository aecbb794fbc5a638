"""Whole runs on the BoTorch engine."""

import gpytorch
import pytest
from botorch.models import SingleTaskGP
from numpy.testing import assert_allclose
from toys import BEST_F, Bowls, run

from pymoo_spmo import BoTorchEngine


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


def test_an_unusable_device():
    with pytest.raises(ValueError, match="device='nowhere'"):
        BoTorchEngine(device="nowhere")
