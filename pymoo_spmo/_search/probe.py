"""Leave a local optimum by one input: try a value that no good point has had.

A model that has seen only one basin of an input can be sure, and wrong, about the rest of it.
"""

import numpy as np

from pymoo_spmo._common import Array
from pymoo_spmo._search.step import Step


def untried_choice(step: Step) -> Array | None:
    """The incumbent with an option that no tried point has. Other options say nothing of it."""
    if not any(variable.kind == "choice" for variable in step.domain.space.variables):
        return None
    U, counts = _moves(step)
    one_hot = (step.incumbent != U).sum(axis=1) == 2
    U = U[one_hot & (counts == 0)]
    return step.first_promising(step.rng.permutation(U)) if len(U) else None


def propose_probe(step: Step) -> Array | None:
    smooth, rng = step.domain.space.smooth, step.rng
    if (codes := untried_choice(step)) is not None:
        return codes
    if not smooth.all() and rng.random() >= smooth.mean():
        U, counts = _moves(step)
        return step.first_promising(U[np.argsort(counts + rng.random(len(U)))]) if len(U) else None
    return _wide_gap(step)


def _tried(step: Step) -> Array:
    """The better half of the points, every probe, and those under way."""
    observations = step.review.observations
    tried = np.array([e.origin == "probe" for e in observations.evaluations])
    tried[step.review.order[: len(tried) // 2 + 1]] = True
    return np.vstack([observations.U[tried], step.pending])


def _moves(step: Step) -> tuple[Array, Array]:
    """Each change of a variable that has few values, and how many tried points share the value."""
    space, centre, tried = step.domain.space, step.incumbent, _tried(step)
    U = space.encode(space.neighbours(space.decode(centre[None])[0]))
    moved = (centre != U) & ~space.smooth
    U, moved = U[moved.any(axis=1)], moved[moved.any(axis=1)]
    return U, np.array([(tried[:, part] == u[part]).all(axis=1).sum() for u, part in zip(U, moved)])


def _wide_gap(step: Step) -> Array | None:
    space, rng, U = step.domain.space, step.rng, step.incumbent
    bounds = np.array([[0.0], [1.0]]) + 0 * U
    values = np.sort(np.vstack([_tried(step), bounds]).clip(0, 1), axis=0)
    gaps = np.diff(values, axis=0) * space.smooth
    # Wide gaps first, in the inputs that matter.
    weights = gaps.max(axis=0) ** 2 * np.mean(1 / step.global_model().lengthscales, axis=0)
    if not weights.any():
        return None
    column = rng.choice(space.dim, p=weights / weights.sum())
    row = gaps[:, column].argmax()
    U[column] = values[row, column] + rng.uniform(0.2, 0.8) * gaps[row, column]
    return step.first_promising(U[None])
