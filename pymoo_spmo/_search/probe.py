"""Leave a local optimum by one input: try a value that no good point has had.

A model that has seen only one basin of an input can be sure, and wrong, about the rest of it.
"""

import numpy as np

from pymoo_spmo._common import Array
from pymoo_spmo._search.step import Step


def propose_probe(step: Step) -> Array | None:
    review, space, rng, U = step.review, step.domain.space, step.rng, step.incumbent
    tried = np.array([e.origin == "probe" for e in review.observations.evaluations])
    tried[review.order[: len(tried) // 2 + 1]] = True
    bounds = np.array([[0.0], [1.0]]) + 0 * U
    values = np.sort(
        np.vstack([review.observations.U[tried], step.pending, bounds]).clip(0, 1), axis=0
    )
    gaps = np.diff(values, axis=0) * space.smooth
    # Wide gaps first, in the inputs that matter.
    weights = gaps.max(axis=0) ** 2 * np.mean(1 / step.global_model().lengthscales, axis=0)
    if not weights.any():
        return None
    column = rng.choice(space.dim, p=weights / weights.sum())
    row = gaps[:, column].argmax()
    U[column] = values[row, column] + rng.uniform(0.2, 0.8) * gaps[row, column]
    return step.first_promising(U[None])
