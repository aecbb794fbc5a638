"""Maximum a posteriori hyperparameters, with the likelihood's gradient in closed form.

Each output has covariance v A, where A = R + nugget I, and a constant mean.
theta: (k, d + 1) log lengthscales, relative to the data's width, then the log nugget.
a = A^-1 (y - mean)        q = (y - mean)' a        W = A^-1 - a a' / v

The mean and v have closed-form optima, so they are not searched. A known noise variance
instead pins v to noise / nugget.
"""

import numpy as np
from scipy.linalg.lapack import dpotri, dpotrs

from pymoo_spmo._models.engine import Training
from pymoo_spmo._models.gp import kernel
from pymoo_spmo._support.arrays import Array
from pymoo_spmo._support.lbfgs import minimise_each

LENGTHSCALE_BOUNDS = np.log([1e-3, 1e3])
NUGGET_BOUNDS = np.log([1e-11, 1e2])

# Normal priors on theta. The lengthscales of one output scatter around a shared level, which
# lets few points in many dimensions agree on that level first.
LEVEL = 0.4  # the expected level is LEVEL * sqrt(d), as in Hvarfner, Hellsten and Nardi (2024)
LEVEL_DEVIATION = 1.0
SHORT_LEVEL_DEVIATION = 0.5  # under noise, where tiny lengthscales would pass luck off as signal
SCATTER_WITHOUT_NOISE, SCATTER_WITH_NOISE = 1.0, 0.5
NUGGET_WITHOUT_NOISE = (np.log(1e-9), 3.0)  # a larger one smooths over real structure
NUGGET_WITH_NOISE = (np.log(0.03), 2.5)

COLD_EVALUATIONS, WARM_EVALUATIONS = 30, 10


def usual_lengthscale(d: int) -> float:
    return float(LEVEL * np.sqrt(d))


def signal_variance(data: Training, rows: Array, q: Array, nugget: Array) -> Array:
    """v for the given outputs. A constant output has q = 0, and gets a nominal variance."""
    free = np.where(q > 0, q, 1) / np.maximum(data.counts[rows], 1)
    noise = data.noise[rows]
    return np.where(noise > 0, noise**2 / nugget, free)


def _invert(A: Array, targets: Array) -> tuple[Array, Array]:
    """Overwrite each A (n, n) with the lower triangle of its inverse.

    Returns A^-1 applied to each row of `targets` (r, 2, n), and the Cholesky pivots (r, n), which
    are NaN for a matrix that is not positive definite.
    """
    solved, pivots = np.ones(targets.shape), np.full(A.shape[:2], np.nan)
    for i, matrix in enumerate(A):
        if kernel.cholesky(matrix):
            pivots[i] = matrix.diagonal()
            solved[i] = dpotrs(matrix.T, targets[i].T)[0].T
            dpotri(matrix.T, overwrite_c=1)
    return solved, pivots


def _by_lengthscales(inverse: Array, a: Array, v: Array, Z: Array, E: Array) -> Array:
    """d/d log l_j = sum of W E (z_j - z_j')^2 / 6 over all pairs. It overwrites `inverse`.

    Expanding the square turns it into one product with Z, and by symmetry the lower triangle of
    the inverse can stand for both halves.
    """
    WE = inverse
    WE -= a[:, :, None] * (a / (2 * v[:, None]))[:, None, :]
    WE *= E
    kernel.diagonal(WE)[:] = 0
    margins = WE.sum(axis=1) + WE.sum(axis=2)
    return np.einsum("knd,knd->kd", Z, margins[:, :, None] * Z - 2 * (WE @ Z)) / 3


def negative_log_likelihood(data: Training, theta: Array, rows: Array) -> tuple[Array, Array]:
    """Its value (r,) and gradient (r, d + 1) for the outputs `rows`, without the 2 pi term.

    Rasmussen and Williams, "Gaussian Processes for Machine Learning", equations (5.8) and (5.9).
    """
    observed, nugget = data.observed[rows], np.exp(theta[:, -1])
    counts, weights = data.counts[rows], data.noise_weights[rows]
    rates = kernel.ROOT5 / data.width * np.exp(-theta[:, None, :-1])
    Z = data.offsets * rates
    A, E = kernel.correlation(Z, kernel.as_columns(Z))
    kernel.to_covariance(A, nugget[:, None] * weights, observed)

    targets = np.stack([data.Y[rows], observed], axis=1)
    solved, pivots = _invert(A, targets)
    mean = solved[:, 0].sum(axis=1) / np.maximum(solved[:, 1].sum(axis=1), 1e-300)
    a = solved[:, 0] - mean[:, None] * solved[:, 1]
    q = np.einsum("kn,kn->k", a, targets[:, 0])
    v = signal_variance(data, rows, q, nugget)
    value = 0.5 * (q / v + counts * np.log(v)) + np.log(pivots).sum(axis=1)

    gradient = np.empty(theta.shape)
    trace_of_W = (kernel.diagonal(A) * weights).sum(axis=1) - (a * a * weights).sum(axis=1) / v
    through_pinned_v = (data.noise[rows] > 0) * (q / v - counts)
    gradient[:, -1] = 0.5 * (nugget * trace_of_W + through_pinned_v)
    gradient[:, :-1] = _by_lengthscales(A, a, v, Z, E)
    return value, gradient


def _prior_mode(data: Training) -> tuple[Array, Array]:
    """The most probable theta (k, d + 1), and the deviation of each log nugget (k,)."""
    d = data.U.shape[1]
    nugget = np.where((data.noise == 0)[:, None], NUGGET_WITHOUT_NOISE, NUGGET_WITH_NOISE)
    mode = np.full((len(data.Y), d + 1), np.log(usual_lengthscale(d)))
    mode[:, -1] = np.where(data.noise > 0, 2 * np.log(np.fmax(data.noise, 1e-100)), nugget[:, 0])
    return mode, nugget[:, 1]


def fit(data: Training, start: Array | None) -> Array:
    """theta, improved from `start` or found from the prior's mode."""
    mode, nugget_deviation = _prior_mode(data)
    k, size = mode.shape
    scatter = np.where(data.noise == 0, SCATTER_WITHOUT_NOISE, SCATTER_WITH_NOISE)[:, None]

    def objective(theta: Array, rows: Array) -> tuple[Array, Array]:
        value, gradient = negative_log_likelihood(data, theta, rows)
        offset = theta - mode[rows]
        level = offset[:, :-1].sum(axis=1, keepdims=True) / (size - 1)
        is_short = (level < 0) & (data.noise[rows, None] != 0)
        deviation = np.where(is_short, SHORT_LEVEL_DEVIATION, LEVEL_DEVIATION)
        pull = (offset - level) / scatter[rows] ** 2 + level / (deviation**2 * (size - 1))
        pull[:, -1] = offset[:, -1] / nugget_deviation[rows] ** 2
        return value + 0.5 * (pull * offset).sum(axis=1), gradient + pull

    lower, upper = np.vstack([np.tile(LENGTHSCALE_BOUNDS, (size - 1, 1)), NUGGET_BOUNDS]).T
    warm = start is not None and start.shape == mode.shape
    theta, values = minimise_each(
        objective,
        np.clip(start if warm and start is not None else mode, lower, upper),
        lower,
        upper,
        units=np.append(np.ones(size - 1), 2.0),
        first_step=np.full(k, 0.5),
        n_evaluations=WARM_EVALUATIONS if warm else COLD_EVALUATIONS,
        tolerance=1e-4,
    )
    theta[~np.isfinite(values), -1] += np.log(100)  # too small a nugget for these points
    return theta
