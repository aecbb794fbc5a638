"""The fast engine, and its fit: maximum a posteriori hyperparameters, with exact gradients.

Each output has a constant mean and the covariance v A, where A = R + nugget I. The symbols are
those of `gp_posterior`, and:

    theta   (k, d + 1) the log lengthscales, relative to the data's width, and the log nugget
    a       A^-1 (y - mean)
    q       (y - mean)' a
    W       A^-1 - a a' / v

The mean and v have closed-form optima, so they are not searched.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotri, dpotrs

from pymoo_spmo import constants
from pymoo_spmo._models.engine import Training
from pymoo_spmo._models.gp_posterior import (
    ROOT5,
    FastPosterior,
    as_columns,
    cholesky,
    correlation,
    diagonal,
    signal_variance,
    to_covariance,
)
from pymoo_spmo._models.transforms import InputWarp
from pymoo_spmo._support.lbfgs import minimise_each
from pymoo_spmo._support.values import Array

# Beyond these, rounding decides.
LENGTHSCALE_BOUNDS = np.log([1e-3, 1e3])
NUGGET_BOUNDS = np.log([1e-11, 1e2])
# Outputs x inputs x points^2, past which even a first fit is a short one, and later ones go on.
_LARGE_FIT = 2e8


def usual_lengthscale(d: int) -> float:
    """Return the prior's median lengthscale for d inputs."""
    return float(constants.LENGTHSCALE * np.sqrt(d))


def _invert(A: Array, targets: Array) -> tuple[Array, Array]:
    """Overwrite each A (n, n) with the lower triangle of its inverse.

    Returns A^-1 applied to each row of `targets` (r, 2, n), and the Cholesky pivots (r, n), which
    are NaN for a matrix that is not positive definite.
    """
    solved, pivots = np.ones(targets.shape), np.full(A.shape[:2], np.nan)
    for i, matrix in enumerate(A):
        if cholesky(matrix):
            pivots[i] = matrix.diagonal()
            solved[i] = dpotrs(matrix.T, targets[i].T)[0].T
            dpotri(matrix.T, overwrite_c=1)
    return solved, pivots


class _Likelihood(NamedTuple):
    """The negative log likelihood of r outputs, and what its gradients need.

    By symmetry, the lower triangle of W E stands for both halves.
    """

    value: Array  # (r,)
    by_nugget: Array  # (r,)
    rates: Array  # (r, 1, d)
    Z: Array  # (r, n, d)
    WE: Array  # (r, n, n)
    margins: Array  # (r, n, 1) the sum of each row of the whole W E

    def by_theta(self) -> Array:
        """Return the gradient (r, d + 1) by the hyperparameters.

        By log l_j it is the sum of W E (z_j - z_j')^2 / 6 over all pairs, with the square expanded.
        """
        Z = self.Z
        by_lengthscales = np.einsum("knd,knd->kd", Z, self.margins * Z - 2 * (self.WE @ Z)) / 3
        return np.column_stack([by_lengthscales, self.by_nugget])

    def by_inputs(self) -> Array:
        """Return the gradient (n, d) by the inputs, summed over the outputs."""
        pulls = self.WE @ self.Z + self.WE.transpose(0, 2, 1) @ self.Z - self.margins * self.Z
        return (pulls * self.rates).sum(axis=0) / 3


def likelihood(data: Training, theta: Array, rows: Array) -> _Likelihood:
    """Return the negative log marginal likelihood of the outputs `rows`, less its 2 pi term.

    See Rasmussen and Williams, "Gaussian Processes for Machine Learning", equations (5.8) and
    (5.9).
    """
    observed, nugget = data.observed[rows], np.exp(theta[:, -1])
    counts, weights = data.counts[rows], data.noise_weights[rows]
    rates = ROOT5 / data.width * np.exp(-theta[:, None, :-1])
    Z = data.offsets * rates
    A, E = correlation(Z, as_columns(Z))
    to_covariance(A, nugget[:, None] * weights, observed)

    targets = np.stack([data.Y[rows], observed], axis=1)
    solved, pivots = _invert(A, targets)
    mean = solved[:, 0].sum(axis=1) / np.maximum(solved[:, 1].sum(axis=1), 1e-300)
    a = solved[:, 0] - mean[:, None] * solved[:, 1]
    q = np.einsum("kn,kn->k", a, targets[:, 0])
    v = signal_variance(data, rows, q, nugget)
    value = 0.5 * (q / v + counts * np.log(v)) + np.log(pivots).sum(axis=1)

    trace_of_W = (diagonal(A) * weights).sum(axis=1) - (a * a * weights).sum(axis=1) / v
    through_pinned_v = (data.noise[rows] > 0) * (q / v - counts)
    WE = A  # it holds the inverse by now
    WE -= a[:, :, None] * (a / (2 * v[:, None]))[:, None, :]
    WE *= E
    diagonal(WE)[:] = 0
    margins = (WE.sum(axis=1) + WE.sum(axis=2))[:, :, None]
    return _Likelihood(value, 0.5 * (nugget * trace_of_W + through_pinned_v), rates, Z, WE, margins)


class _Shared:
    """Converts theta to its distinct parts and back, where some inputs share a lengthscale."""

    def __init__(self, data: Training) -> None:
        groups = np.arange(data.U.shape[1]) if data.groups is None else data.groups
        self._columns = np.append(groups, groups[-1] + 1)
        _, self._firsts, sizes = np.unique(self._columns, return_index=True, return_counts=True)
        self.n_lengthscales = len(sizes) - 1
        self.is_shared = sizes[groups] > 1  # (d,)

    def distinct(self, theta: Array) -> Array:
        return theta.take(self._firsts, axis=1)

    def whole(self, distinct: Array) -> Array:
        return distinct.take(self._columns, axis=1)

    def gradient(self, by_theta: Array) -> Array:
        return np.add.reduceat(by_theta, self._firsts, axis=1)


class _Prior:
    """A normal prior on theta, in which an output's d lengthscales scatter around a shared level.

    That lets few points in many dimensions agree on the level first. Under noise the prior is
    tighter, and more so against short lengthscales, which would pass luck off as signal.
    """

    def __init__(self, data: Training, d: int) -> None:
        is_exact = (data.noise == 0)[:, None]
        nugget = np.where(is_exact, data.nugget, constants.NOISY_NUGGET)
        self.mode = np.full((len(data.Y), d + 1), np.log(usual_lengthscale(d)))
        known = 2 * np.log(np.fmax(data.noise, 1e-100))
        self.mode[:, -1] = np.where(data.noise > 0, known, np.log(nugget[:, 0]))
        self.lower, self.upper = np.vstack([np.tile(LENGTHSCALE_BOUNDS, (d, 1)), NUGGET_BOUNDS]).T
        self.units = np.append(np.ones(d), 2.0)
        self._nugget_deviation = nugget[:, 1]
        self._scatter = np.where(is_exact, *constants.LENGTHSCALE_SCATTER)

    def cost(self, theta: Array, rows: Array) -> tuple[Array, Array]:
        """Return the negative log density (r,) for the outputs `rows`, and its gradient."""
        offset, scatter, d = theta - self.mode[rows], self._scatter[rows], theta.shape[1] - 1
        level = offset[:, :-1].sum(axis=1, keepdims=True) / d
        deviation = np.where(level < 0, scatter, constants.LENGTHSCALE_SCATTER[0])
        pull = (offset - level) / scatter**2 + level / (deviation**2 * d)
        pull[:, -1] = offset[:, -1] / self._nugget_deviation[rows] ** 2
        return 0.5 * (pull * offset).sum(axis=1), pull


def fit(data: Training, start: Array | None) -> Array:
    """Return theta, improved from `start` or else found from the prior's mode."""
    shared = _Shared(data)
    prior = _Prior(data, shared.n_lengthscales)

    def objective(theta: Array, rows: Array) -> tuple[Array, Array]:
        found, (cost, pull) = likelihood(data, shared.whole(theta), rows), prior.cost(theta, rows)
        return found.value + cost, shared.gradient(found.by_theta()) + pull

    warm = start is not None and start.shape == (len(data.Y), data.U.shape[1] + 1)
    is_large = data.Y.size * data.U.size > _LARGE_FIT
    first = shared.distinct(start) if warm and start is not None else prior.mode
    theta, values = minimise_each(
        objective,
        np.clip(first, prior.lower, prior.upper),
        prior.lower,
        prior.upper,
        units=prior.units,
        first_step=np.full(len(data.Y), 0.5),
        n_evaluations=constants.FIT_EVALUATIONS[warm or is_large],
        tolerance=1e-4,
    )
    theta[~np.isfinite(values), -1] += np.log(100)  # too small a nugget for these points
    return shared.whole(theta)


def fit_with_warp(data: Training, theta: Array, warp: InputWarp) -> tuple[Array, InputWarp]:
    """Return theta and the input warp, improved together. The data's inputs are not yet warped.

    A warp parameter's prior is flat from 0 to that of the input's log scale, and falls off as a
    normal beyond. Inputs that share a lengthscale are not warped.
    """
    shared = _Shared(data)
    theta, prior = shared.distinct(theta), _Prior(data, shared.n_lengthscales)
    k, size = theta.shape
    outputs, varies = np.arange(k), np.asarray(data.Y.any(axis=1))

    def objective(points: Array, _: Array) -> tuple[Array, Array]:
        theta, parameters = points[0, : k * size].reshape(k, size), points[0, k * size :]
        trial = replace(warp, parameters=parameters)
        found = likelihood(replace(data, U=trial.forward(data.U)), shared.whole(theta), outputs)
        found = found._replace(rates=found.rates * varies[:, None, None])
        cost, pull = prior.cost(theta, outputs)
        beyond = (parameters - np.clip(parameters, 0, warp.log_scale)) / constants.WARP_DEVIATION
        through_inputs = (found.by_inputs() * trial.by_parameters(data.U)).sum(axis=0)
        by_parameters = through_inputs + beyond / constants.WARP_DEVIATION
        value = (found.value + cost)[varies].sum() + beyond @ beyond / 2
        by_theta = (shared.gradient(found.by_theta()) + pull) * varies[:, None]
        return np.array([value]), np.append(by_theta, by_parameters)[None]

    def joined(of_theta: Array, of_warp: Array | float) -> Array:
        return np.append(np.tile(of_theta, k), np.full(len(warp.log_scale), of_warp))

    (best,), _ = minimise_each(
        objective,
        np.append(np.clip(theta, prior.lower, prior.upper), warp.parameters)[None],
        joined(prior.lower, -constants.LARGEST_WARP * ~shared.is_shared),
        joined(prior.upper, np.maximum(warp.log_scale, constants.LARGEST_WARP) * ~shared.is_shared),
        units=joined(prior.units, 1.0),
        first_step=np.ones(1),
        n_evaluations=constants.WARP_EVALUATIONS,
        tolerance=1e-5,
    )
    theta, parameters = best[: k * size].reshape(k, size), best[k * size :]
    return shared.whole(theta), replace(warp, parameters=parameters)


class FastEngine:
    """The default `Engine`: NumPy and LAPACK, with every derivative in closed form."""

    name = "FastEngine"
    fit = staticmethod(fit)
    fit_warp = staticmethod(fit_with_warp)

    def check(self, dim: int, noise: Array) -> None:
        """Accept any data."""

    def lengthscales(self, theta: Array, dim: int) -> Array | None:
        """Return the lengthscales (k, d), or None if theta is for another number of inputs."""
        return np.exp(theta[:, :-1]) if theta.shape[1] == dim + 1 else None

    def condition(self, data: Training, theta: Array) -> FastPosterior:
        """Return the posterior. Hyperparameters for another encoding are first fitted anew."""
        is_usable = theta.shape[1] == data.U.shape[1] + 1
        return FastPosterior(data, theta if is_usable else fit(data, None))
