"""Leave a local optimum by one input: try a value that no good point has had.

A model that has seen only one basin of an input can be sure, and wrong, about the rest of it.
"""

import numpy as np

from pymoo_spmo._common import Array
from pymoo_spmo._search.step import Step


def propose_probe(step: Step) -> Array | None:
    review, smooth = step.review, step.domain.space.smooth
    tried = np.array([e.origin == "probe" for e in review.observations.evaluations])
    tried[review.order[: len(tried) // 2 + 1]] = True
    if not smooth.all() and step.rng.random() >= smooth.mean():
        return _rarest_option(step, review.observations.U[tried])
    return _wide_gap(step, review.observations.U[tried])


def _rarest_option(step: Step, tried: Array) -> Array | None:
    """Change a variable that has few values to the one that the fewest tried points share."""
    space, centre = step.domain.space, step.incumbent
    U = step.rng.permutation(space.encode(space.neighbours(space.decode(centre[None])[0])))
    moved = (centre != U) & ~space.smooth
    U, moved = U[moved.any(axis=1)], moved[moved.any(axis=1)]
    shared = [(tried[:, part] == u[part]).all(axis=1).sum() for u, part in zip(U, moved)]
    return step.first_promising(U[np.argsort(shared, kind="stable")]) if shared else None


def _wide_gap(step: Step, tried: Array) -> Array | None:
    space, rng, U = step.domain.space, step.rng, step.incumbent
    bounds = np.array([[0.0], [1.0]]) + 0 * U
    values = np.sort(np.vstack([tried, step.pending, bounds]).clip(0, 1), axis=0)
    gaps = np.diff(values, axis=0) * space.smooth
    # Wide gaps first, in the inputs that matter.
    weights = gaps.max(axis=0) ** 2 * np.mean(1 / step.global_model().lengthscales, axis=0)
    if not weights.any():
        return None
    column = rng.choice(space.dim, p=weights / weights.sum())
    row = gaps[:, column].argmax()
    U[column] = values[row, column] + rng.uniform(0.2, 0.8) * gaps[row, column]
    return step.first_promising(U[None])
