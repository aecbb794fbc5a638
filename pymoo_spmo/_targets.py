"""What the models are fitted to: the raw outputs, made safe for a Gaussian process.

Rows of Y: the objectives, the constraints, the known constraints, and a failure label if any
evaluation has failed. NaN marks a blank.
"""

import numpy as np
from pymoo.core.individual import default_config

from pymoo_spmo._common import Array
from pymoo_spmo._engines.base import Limits
from pymoo_spmo._observations import Observations

EQUALITY_TOLERANCE = default_config()["cv_eq"]["eps"]


def penalties(Y: Array) -> Array:
    """Which cells of Y (k, n) are a stand-in for failure, such as 1e12, and not a measurement.

    A penalty lies beyond a gap that dwarfs the spread of the values below it. Smooth heavy tails
    can have such gaps too, so it must also be huge, or a large constant that recurs.
    """
    found = np.zeros(Y.shape, dtype=bool)
    for i in np.flatnonzero(np.fmax.reduce(Y, axis=1, initial=0) >= 99):
        values, counts = np.unique(Y[i][np.isfinite(Y[i])], return_counts=True)
        gap = np.diff(values)[1:] / (values[1:-1] - values[0])
        above, recurs = values[2:], counts[2:] > 1
        enough = np.arange(len(gap)) >= 1  # two close values say little about the spread
        cut = ((gap > 1e4) & (above >= 1e6)) | ((gap > 100) & (above >= 99) & recurs & enough)
        # Below a penalty the values are ordinary, and above it there are only a few levels.
        cut &= (len(values) - 2 - np.arange(len(gap)) <= 3) | (gap > 1e6) & enough
        if cut.any():
            found[i] = Y[i] >= above[cut.argmax()]
    return found


def _tamed(g: Array, n_reference: int) -> tuple[Array, float]:
    """A constraint with its sign kept and a heavy tail compressed, and the slope at 0."""
    first = np.abs(g[np.isfinite(g)][:n_reference])
    typical = np.median(first) if len(first) else 0.0
    if typical > 0 and first.max() > 8 * typical:
        return np.arcsinh(g / typical), 1 / typical
    return g, 1.0


def _off_the_edge(g: Array) -> Array:
    """A constraint of the form max(0, violation) would put every feasible point on its edge."""
    if (g == 0).sum() > 1 and not (g < 0).any():
        return np.where(g == 0, -g[g > 0].min() if (g > 0).any() else -1.0, g)
    return g


def _refused(G: Array) -> Array:
    """Which columns of G (j, n) break a constraint that only ever says yes or no."""
    broken = np.zeros(G.shape[1], dtype=bool)
    for g in G:
        values = np.unique(g[np.isfinite(g)])
        if len(values) == 2 and values[0] <= 0:
            broken |= g > 0
    return broken


def model_targets(
    observations: Observations, known: Array, n_reference: int
) -> tuple[Array, Limits, Array]:
    """Y (k, n), its limits, and which evaluations failed or broke a yes-or-no constraint.

    `known` (n, j) is the known constraints.
    """
    outputs = observations.outputs
    m, raw = outputs.n_obj, observations.values.T
    Y = np.where(np.isfinite(raw), raw, np.nan)
    Y[penalties(Y)] = np.nan
    blank = np.isnan(Y)
    rows, limits = list(Y[:m]), []
    # The search obeys known constraints exactly. Modelling them too lets it slide along them.
    for i, g in enumerate([*Y[m:], *np.where(np.isfinite(known), known, np.nan).T]):
        if outputs.n_ieq <= i < outputs.n_ieq + outputs.n_eq:
            g, slope = _tamed(g, n_reference)
            limits += [(len(rows), sign, EQUALITY_TOLERANCE * slope) for sign in (1, -1)]
        else:
            g, _ = _tamed(_off_the_edge(g), n_reference)
            limits.append((len(rows), 1, 0.0))
        rows.append(g)
    # A gap in a loaded row is a gap in a spreadsheet, and no sign of a bad region.
    failed = np.where(observations.loaded, blank[:m].all(axis=0), blank.any(axis=0))
    if failed.any():
        limits.append((len(rows), 1, 0.0))
        rows.append(np.where(failed, 1.0, -1.0))
    indices, signs, bounds = np.array(limits).reshape(-1, 3).T
    failed = failed | _refused(Y[m : m + outputs.n_ieq])
    return np.array(rows), Limits(indices.astype(int), signs, bounds), failed
