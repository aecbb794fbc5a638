"""The Matérn 5/2 correlation of k stacked Gaussian processes, and its Cholesky factor.

Z: (k, n, d) inputs times sqrt(5) / lengthscale      s: distance between two rows of Z
R = (1 + s + s^2 / 3) exp(-s)                        E = (1 + s) exp(-s), so dR/dz = -E (z - z') / 3
"""

import numpy as np
from scipy.linalg.lapack import dpotrf

from pymoo_spmo._support.arrays import Array

ROOT5 = np.sqrt(5.0)


def as_columns(Z: Array) -> Array:
    """(k, d + 2, n): the right-hand side of the one product that gives squared distances."""
    k, n, d = Z.shape
    columns = np.empty((k, d + 2, n))
    np.multiply(Z.transpose(0, 2, 1), -2, out=columns[:, :d])
    columns[:, d] = np.einsum("knd,knd->kn", Z, Z)
    columns[:, d + 1] = 1
    return columns


def correlation(Z: Array, columns: Array) -> tuple[Array, Array]:
    """R and E, each (k, c, n), between Z (k, c, d) and the inputs behind `columns`."""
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
    """A writable (k, n) view of the diagonals of A (k, n, n)."""
    return A.reshape(len(A), -1)[:, :: A.shape[1] + 1]


def to_covariance(R: Array, nuggets: Array, observed: Array) -> Array:
    """R + diag(nuggets), in place. A blank cell gets a row of the identity, so it has no effect."""
    if not observed.all():
        R *= observed[:, :, None] & observed[:, None, :]
    diagonal(R)[:] = 1 + nuggets
    return R


def cholesky(A: Array) -> bool:
    """Overwrite A (n, n) with its lower factor; False if it is not positive definite.

    LAPACK reads the transpose, which is Fortran-ordered, so nothing is copied.
    """
    return bool(dpotrf(A.T, lower=0, clean=1, overwrite_a=1)[1] == 0)
