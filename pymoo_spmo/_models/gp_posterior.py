"""The posterior of k stacked Gaussian processes with Matérn 5/2 kernels, on NumPy and LAPACK.

It is the paper's equations (6) to (8), with a constant mean. The symbols are:

    Z   (k, n, d) the inputs times sqrt(5) / lengthscale, with s the distance between two rows
    R   the correlation (1 + s + s^2 / 3) exp(-s)
    E   (1 + s) exp(-s), so that dR/dz = -E (z - z') / 3
    L   the Cholesky factor of A = R + nugget I
    V   (k, c, n) R(candidates, inputs) L^-T
    w   (k, n) L^-1 (y - mean) / sqrt(v), for the signal variance v

An output at a candidate is level + amplitude (V w + sqrt(1 - |V|^2) e), with e standard normal.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from pymoo_spmo._models.engine import ThroughPosterior, Training
from pymoo_spmo._support.values import Array

ROOT5 = np.sqrt(5.0)


def as_columns(Z: Array) -> Array:
    """Return (k, d + 2, n): the right-hand side of one product that gives squared distances."""
    k, n, d = Z.shape
    columns = np.empty((k, d + 2, n))
    np.multiply(Z.transpose(0, 2, 1), -2, out=columns[:, :d])
    columns[:, d] = np.einsum("knd,knd->kn", Z, Z)
    columns[:, d + 1] = 1
    return columns


def correlation(Z: Array, columns: Array) -> tuple[Array, Array]:
    """Return R and E, each (k, c, n), between Z (k, c, d) and the inputs behind `columns`."""
    k, c, d = Z.shape
    rows = np.empty((k, c, d + 2))
    rows[:, :, :d] = Z
    rows[:, :, d] = 1
    rows[:, :, d + 1] = np.einsum("kcd,kcd->kc", Z, Z)
    # In place throughout: allocating temporaries would cost more than the arithmetic.
    R = rows @ columns
    np.abs(R, out=R)
    E = np.sqrt(R)
    decay = np.negative(E)
    np.exp(decay, out=decay)
    E += 1
    E *= decay
    R *= decay
    R *= 1 / 3
    R += E
    return R, E


def diagonal(A: Array) -> Array:
    """Return a writable view (k, n) of the diagonals of A (k, n, n)."""
    return A.reshape(len(A), -1)[:, :: A.shape[1] + 1]


def to_covariance(R: Array, nuggets: Array, observed: Array) -> Array:
    """Turn R into R + diag(nuggets), in place.

    A blank value gets a row of the identity, so that it has no effect.
    """
    if not observed.all():
        R *= observed[:, :, None] & observed[:, None, :]
    diagonal(R)[:] = 1 + nuggets
    return R


def cholesky(A: Array) -> bool:
    """Overwrite A (n, n) with its lower factor, and return whether it is positive definite.

    LAPACK reads the transpose, which is Fortran-ordered, so nothing is copied.
    """
    return bool(dpotrf(A.T, lower=0, clean=1, overwrite_a=1)[1] == 0)


VARIANCE_FLOOR = 1e-14  # 1 - |V|^2 is rounding error below this
_JITTERS = (0.0, *np.logspace(-12, -2, 11))


def inverse_factors(A: Array) -> tuple[Array, Array]:
    """Return L^-1 for each matrix of A (k, n, n), and the jitter (k,) that each needed."""
    inverse, jitters = A.copy(), np.zeros(len(A))
    for i, matrix in enumerate(inverse):
        for jitter in _JITTERS:
            if jitter:
                matrix[:] = A[i] + jitter * np.eye(len(matrix))
            if cholesky(matrix):
                break
        else:
            raise np.linalg.LinAlgError("the covariance matrix is not positive definite")
        dtrtri(matrix.T, overwrite_c=1)
        jitters[i] = jitter
    return inverse, jitters


@dataclass(frozen=True)
class Whitening:
    """The basis in which the values that are conditioned on are independent standard normals."""

    origin: Array  # (d,)
    rates: Array  # (k, 1, d), sqrt(5) / lengthscale
    Z: Array  # (k, n, d)
    columns: Array  # as_columns(Z)
    inverse: Array  # (k, n, n), L^-1
    w: Array  # (k, n)

    def project(self, U: Array) -> tuple[Array, Array, Array]:
        """Return the candidates' scaled inputs, derivative factors and whitened correlations."""
        Z = (U - self.origin) * self.rates
        R, E = correlation(Z, self.columns)
        return Z, E, R @ self.inverse.transpose(0, 2, 1)

    def moments(self, V: Array) -> tuple[Array, Array]:
        """Return the mean and the deviation, each (k, c), in units of the amplitude."""
        variance = 1 - np.einsum("kcn,kcn->kc", V, V)
        return (V @ self.w[:, :, None])[:, :, 0], np.sqrt(np.maximum(variance, VARIANCE_FLOOR))

    def pull_back(self, Z: Array, E: Array, by_V: Array) -> Array:
        """Return the gradient by the candidates (c, d), from the gradient by V (k, c, n)."""
        P = by_V @ self.inverse
        P *= E
        return ((P @ self.Z - P.sum(axis=2)[:, :, None] * Z) * self.rates).sum(axis=0) / 3

    def extended(self, U: Array, normals: Array) -> tuple["Whitening", Array]:
        """Condition also on the unknown values at U (b, d), and sample them: (k, b, S).

        The factor gains b rows. Their whitened values differ by sample: they are `normals`.
        """
        Z, _, V = self.project(U)
        columns = as_columns(Z)
        R = correlation(Z, columns)[0]
        diagonal(R)[:] = 1 + VARIANCE_FLOOR
        corner, _ = inverse_factors(R - V @ V.transpose(0, 2, 1))
        k, b, n = V.shape
        inverse = np.zeros((k, n + b, n + b))
        inverse[:, :n, :n], inverse[:, n:, n:] = self.inverse, corner
        inverse[:, n:, :n] = -corner @ (V @ self.inverse)
        wider = Whitening(
            self.origin,
            self.rates,
            np.concatenate([self.Z, Z], axis=1),
            np.concatenate([self.columns, columns], axis=2),
            inverse,
            np.concatenate([self.w, np.zeros((k, b))], axis=1),
        )
        return wider, V @ self.w[:, :, None] + np.linalg.inv(corner) @ normals


class FastPosterior:
    """The posterior given the data and the hyperparameters theta, factorised when it is built.

    Attributes:
        level, amplitude: (k,) The prior's mean and deviation, in the data's units.
        nugget: (k,) The noise variance over the signal variance, with any jitter.
    """

    def __init__(self, data: Training, theta: Array) -> None:
        self.data = data
        self.lengthscales = np.exp(theta[:, :-1]) * data.width
        origin = data.U.mean(axis=0)
        rates = (ROOT5 / self.lengthscales)[:, None, :]
        Z = (data.U - origin) * rates
        columns = as_columns(Z)
        nugget = np.exp(theta[:, -1])
        R, _ = correlation(Z, columns)
        A = to_covariance(R, nugget[:, None] * data.noise_weights, data.observed)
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
        """Return the mean and the deviation of the noise-free outputs at U, each (k, c)."""
        mean, deviation = self.whitening.moments(self.whitening.project(U)[2])
        amplitude = self.amplitude[:, None]
        return self.level[:, None] + amplitude * mean, amplitude * deviation

    def mean(self, U: Array) -> Array:
        """Return the mean (k, c) at U, at a cost that is only linear in the evaluations."""
        whitening = self.whitening
        R, _ = correlation((U - whitening.origin) * whitening.rates, whitening.columns)
        weights = (whitening.w[:, None, :] @ whitening.inverse).transpose(0, 2, 1)
        return self.level[:, None] + self.amplitude[:, None] * (R @ weights)[:, :, 0]

    def fitted(self) -> tuple[Array, Array]:
        """Return the mean and the deviation of the noise-free outputs at the training inputs."""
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
        """Return the mean and the deviation (k, n) of each reading, predicted from the others.

        This is equation (5.12) of Rasmussen and Williams. A blank is predicted from all.
        """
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

    def sampler(self, baseline: Array, normals: Array) -> "FastSampler":
        """Sample jointly at the baseline (b, d), from standard normals (k, b, S)."""
        return FastSampler(self, baseline, normals)


def signal_variance(data: Training, rows: Array, q: Array, nugget: Array) -> Array:
    """Return the likeliest signal variance of the outputs `rows`, given q = y' A^-1 y.

    Known noise fixes it at noise / nugget. A constant output has q = 0, and gets a nominal one.
    """
    free = np.where(q > 0, q, 1) / np.maximum(data.counts[rows], 1)
    noise = data.noise[rows]
    return np.where(noise > 0, noise**2 / nugget, free)


class FastSampler:
    """A posterior that is further conditioned on each of S joint samples at baseline points.

    The baseline extends the Cholesky factor by b rows. A candidate's mean is then linear in the
    baseline's standard normals, and its deviation does not depend on them.
    """

    def __init__(self, posterior: FastPosterior, baseline: Array, normals: Array) -> None:
        self._whitening, self._normals = posterior.whitening, normals
        self._n = len(posterior.data.U)
        self._level = posterior.level[:, None, None]
        self._amplitude = posterior.amplitude[:, None, None]
        self.at_baseline = normals
        if len(baseline):
            self._whitening, samples = posterior.whitening.extended(baseline, normals)
            self.at_baseline = self._level + self._amplitude * samples

    def moments(
        self, U: Array, n_samples: int | None = None
    ) -> tuple[Array, Array, ThroughPosterior]:
        """Return the mean (k, c, S) and the deviation (k, c, 1) at U, and their chain rule."""
        whitening, normals = self._whitening, self._normals[:, :, :n_samples]
        Z, E, V = whitening.project(U)
        mean, deviation = whitening.moments(V)
        mean, deviation = mean[:, :, None], deviation[:, :, None]
        if has_baseline := normals.shape[1] > 0:
            mean = mean + V[:, :, self._n :] @ normals

        def through_posterior(by_mean: Array, by_deviation: Array) -> Array:
            shrinkage = by_deviation / deviation * (deviation > VARIANCE_FLOOR**0.5)
            by_V = by_mean.sum(axis=2, keepdims=True) * whitening.w[:, None, :] - shrinkage * V
            if has_baseline:
                by_V[:, :, self._n :] += by_mean @ normals.transpose(0, 2, 1)
            return whitening.pull_back(Z, E, by_V * self._amplitude)

        return self._level + self._amplitude * mean, self._amplitude * deviation, through_posterior
