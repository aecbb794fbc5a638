"""Give a far point of the front the incumbent's values in the inputs that do not set it apart.

With many objectives, a point stays on the front however poor it is in the inputs that all of them
agree on, and so inflates the range. The incumbent has those inputs right. Copying them is one step
of path relinking (Glover, 1997).
"""

import numpy as np

from pymoo_spmo._search.step import Step
from pymoo_spmo._support.arrays import Array

_KEPT = (0.2, 0.6)  # an input is kept if it differs by this share of the largest difference
_APART = 0.02  # and the point is tried only if some other input differs by this much
_HARMLESS, _HARMLESS_SPREAD = 0.03, 10  # a share of the largest loss, drawn up to this many times


def relinked_by_distance(step: Step, row: int) -> Array | None:
    """The point of this row, keeping the inputs in which it lies farthest from the incumbent."""
    point, incumbent = step.observations.U[row].clip(0, 1), step.incumbent
    offsets = np.abs(point - incumbent) * step.space.smooth
    differences = offsets / step.assessment.surrogate.last_lengthscales.min(axis=0)
    is_copied = step.space.smooth & (differences <= differences.max() * step.rng.uniform(*_KEPT))
    if offsets[is_copied].max(initial=0) < _APART:
        return None
    return _offer_copy(step, point, is_copied)


def relinked_by_model(step: Step, point: Array) -> Array | None:
    """The point, keeping the inputs whose copying the model expects to cost some objective much."""
    smooth = step.space.smooth
    if not smooth.any():
        return None
    single_copies = np.where(np.diag(smooth)[smooth], step.incumbent, point)
    predicted, _ = step.surrogate.predict_objectives(np.vstack([single_copies, point]))
    changes = (predicted[:-1] - predicted[-1]) / step.ranking.scalarisation.scale
    losses = changes.max(axis=1)
    harmless = losses.max() * _HARMLESS * _HARMLESS_SPREAD ** step.rng.random()
    is_copied = smooth.copy()
    is_copied[smooth] = losses <= harmless
    return _offer_copy(step, point, is_copied)


def _offer_copy(step: Step, point: Array, is_copied: Array) -> Array | None:
    return step.offer(step.first_promising(np.where(is_copied, step.incumbent, point)[None]))
