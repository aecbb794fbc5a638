"""The posterior of k stacked Gaussian processes, factorised when built.

It is the paper's equations (6) to (8), with a constant mean.

L: Cholesky factor of A = R + nugget I     V = R(candidates, inputs) L^-T: (k, c, n)
w = L^-1 (y - mean) / sqrt(v)              amplitude: sqrt(v), in the data's units
An output at a candidate is level + amplitude * (V w + sqrt(1 - |V|^2) z), z standard normal.
"""

import numpy as np

from pymoo_spmo._models.engine import Training
from pymoo_spmo._models.gp import kernel
from pymoo_spmo._models.gp.fit import signal_variance
from pymoo_spmo._models.gp.nespi import LogNESPI
from pymoo_spmo._models.gp.sampler import FastSampler
from pymoo_spmo._models.gp.whitening import Whitening, inverse_factors
from pymoo_spmo._models.improvement import Improvement
from pymoo_spmo._support.arrays import Array


class Posterior:
    def __init__(self, data: Training, theta: Array) -> None:
        self.data = data
        self.lengthscales = np.exp(theta[:, :-1]) * data.width
        origin = data.U.mean(axis=0)
        rates = (kernel.ROOT5 / self.lengthscales)[:, None, :]
        Z = (data.U - origin) * rates
        columns = kernel.as_columns(Z)
        nugget = np.exp(theta[:, -1])
        R, _ = kernel.correlation(Z, columns)
        A = kernel.to_covariance(R, nugget[:, None] * data.noise_weights, data.observed)
        inverse, jitter = inverse_factors(A)
        if not data.observed.all():
            inverse *= data.observed[:, None, :]
        self.nugget = nugget + jitter

        # The mean is the generalised least-squares one, from the whitened values and constant.
        y, ones = (inverse @ np.stack([data.Y, data.observed], axis=2)).transpose(2, 0, 1)
        mean = (y * ones).sum(axis=1) / np.maximum((ones * ones).sum(axis=1), 1e-300)
        mean = np.minimum(np.maximum(mean, data.least_mean), data.most_mean)
        w = y - mean[:, None] * ones
        root = np.sqrt(signal_variance(data, np.arange(len(w)), (w * w).sum(axis=1), self.nugget))
        self.level = data.centre + data.spread * mean
        self.amplitude = data.spread * root
        self.whitening = Whitening(origin, rates, Z, columns, inverse, w / root[:, None])

    def predict(self, U: Array) -> tuple[Array, Array]:
        _, _, V = self.whitening.project(U)
        return self._in_units(*self.whitening.moments(V))

    def mean(self, U: Array) -> Array:
        """`predict`'s first part alone, which is linear in the observations and not quadratic."""
        whitening = self.whitening
        R, _ = kernel.correlation((U - whitening.origin) * whitening.rates, whitening.columns)
        weights = (whitening.w[:, None, :] @ whitening.inverse).transpose(0, 2, 1)
        return self.level[:, None] + self.amplitude[:, None] * (R @ weights)[:, :, 0]

    def fitted(self) -> tuple[Array, Array]:
        if not self.data.observed.all():
            return self.predict(self.data.U)
        # At its own inputs R = A - nugget I, which spares the kernel and a cubic product.
        inverse, nugget = self.whitening.inverse, self.nugget[:, None] * self.data.noise_factors
        y = self.data.centre[:, None] + self.data.spread[:, None] * self.data.Y
        correction = nugget * (self.whitening.w[:, None, :] @ inverse)[:, 0]
        variance = nugget * (1 - nugget * np.einsum("kij,kij->kj", inverse, inverse))
        amplitude = self.amplitude[:, None]
        return y - amplitude * correction, amplitude * np.sqrt(np.maximum(variance, 0))

    def leave_one_out(self) -> tuple[Array, Array]:
        """In closed form: Rasmussen and Williams, equation (5.12). A blank is just predicted."""
        inverse, observed = self.whitening.inverse, self.data.observed
        precision = np.where(observed, np.einsum("kij,kij->kj", inverse, inverse), 1)
        residuals = (self.whitening.w[:, None, :] @ inverse)[:, 0] / precision
        y = self.data.centre[:, None] + self.data.spread[:, None] * self.data.Y
        amplitude = self.amplitude[:, None]
        mean, deviation = y - amplitude * residuals, amplitude / np.sqrt(precision)
        if len(blank := np.flatnonzero(~observed.all(axis=0))):
            predicted, spread = self.predict(self.data.U[blank])
            noise = amplitude * np.sqrt(self.nugget[:, None] * self.data.noise_factors)
            spread = np.hypot(spread, np.broadcast_to(noise, y.shape)[:, blank])
            mean[:, blank] = np.where(observed[:, blank], mean[:, blank], predicted)
            deviation[:, blank] = np.where(observed[:, blank], deviation[:, blank], spread)
        return mean, deviation

    def sample(self, U: Array, normals: Array) -> Array:
        _, samples = self.whitening.extended(U, normals)
        return (self.level + self.amplitude * samples.T).T

    def log_nespi(self, improvement: Improvement) -> LogNESPI:
        return LogNESPI(self.whitening, self.level, self.amplitude, self.data.spread, improvement)

    def sampler(self, baseline: Array, normals: Array) -> FastSampler:
        return FastSampler(self.whitening, self.level, self.amplitude, baseline, normals)

    def _in_units(self, mean: Array, deviation: Array) -> tuple[Array, Array]:
        amplitude = self.amplitude[:, None]
        return self.level[:, None] + amplitude * mean, amplitude * deviation
