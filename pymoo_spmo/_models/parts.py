"""Split a reduction of an array into parts that are smoother than it is, and so easier to model.

The same reduction of the parts gives each evaluation's value exactly.

- An RMS, such as a misfit, is bowl-shaped where the curve itself is nearly linear in the variables.
  Its parts are the curve's leading principal components, and the size of what they leave out.
- A maximum has a kink wherever another element takes the lead. Its parts are the maxima of groups
  of elements that move together.

Shapes: n evaluations, and L samples in each array.
"""

import numpy as np

from pymoo_spmo._support.values import Array

_NEGLIGIBLE = 1e-12  # of the largest variance: a component with less is rounding error
_MOST_ROWS = 200  # the smallest, which give the components; finding them is cubic in the rows


def parts_of(reduction: str, arrays: Array, most: int) -> Array:
    """Return at most so many parts (p, n) of a reduction of the arrays (n, L)."""
    if reduction == "rms":
        return _components(arrays, most)
    side = 1 if reduction == "largest" else -1
    return side * _group_maxima(side * arrays, most)


def _components(R: Array, most: int) -> Array:
    """Return the principal components of R, and last the norm of the rest, scaled to R's RMS.

    Each row counts by its offset from the smallest one, relative to its own size. So the components
    are most exact near the best fit.
    """
    sizes = np.linalg.norm(R, axis=1)
    rows = np.sort(np.argsort(sizes, kind="stable")[:_MOST_ROWS])
    offsets = (R[rows] - R[sizes.argmin()]) / np.where(sizes > 0, sizes, 1)[rows, None]
    variances, mixtures = np.linalg.eigh(offsets @ offsets.T)
    kept = np.flatnonzero(variances > _NEGLIGIBLE * variances[-1])[::-1][: most - 1]
    basis = np.linalg.qr(offsets.T @ mixtures[:, kept])[0]
    components = R @ basis
    rest = np.linalg.norm(R - components @ basis.T, axis=1)
    return np.vstack([components.T, rest]) * np.sqrt((len(kept) + 1) / R.shape[1])


def _group_maxima(Y: Array, most: int) -> Array:
    """Return the maxima of groups of Y's columns, each led by one that has often been largest."""
    leaders, counts = np.unique(Y.argmax(axis=1), return_counts=True)
    leaders = np.sort(leaders[np.argsort(-counts, kind="stable")[:most]])
    centred = Y - Y.mean(axis=0)
    directions = centred[:, leaders] / (np.linalg.norm(centred[:, leaders], axis=0) + 1e-300)
    groups = (directions.T @ centred).argmax(axis=0)
    groups[leaders] = np.arange(len(leaders))
    return np.array([Y[:, groups == group].max(axis=1) for group in range(len(leaders))])
