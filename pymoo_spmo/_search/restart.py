"""Once the incumbent has converged, look for another basin and descend it.

A model fitted to one deep cluster is sure that nothing better lies elsewhere, so NESPI stays put.
"""

import numpy as np
from scipy.spatial.distance import cdist

from pymoo_spmo._common import Array
from pymoo_spmo._search.local import LARGEST_RADIUS, SHRINK, search_near
from pymoo_spmo._search.step import Step

# Distances are root mean squares over the inputs.
APART = 0.1  # a point this far from every better one may lie in a basin of its own
CLOSE, CROWD = 0.01, 3  # a basin is done when its best point has this many others this close
MOST_MISSES = 3
EXPLORING = 0.3  # the part of the restarts that go to an empty place
N_RIVALS, N_DRAWS = 300, 32


def _rival(step: Step) -> tuple[int, float] | None:
    """The row of the best point that leads an unfinished basin, and a radius to search in."""
    review, U = step.review, step.review.observations.U
    rows = review.order[review.trusted[review.order]][:N_RIVALS]
    distances = cdist(U[rows], U) / np.sqrt(U.shape[1])
    restarts = np.array([e.origin == "restart" for e in review.observations.evaluations])
    for rank, row in enumerate(rows[1:], start=1):
        better = rows[distances[rank, rows[:rank]].argmin()]
        if distances[rank, better] < APART or np.sum(distances[rank] < CLOSE) > CROWD:
            continue
        radius = min(np.abs(U[better] - U[row]).max() / 2, LARGEST_RADIUS)
        reach = np.abs(U - U[row])[:, step.domain.space.smooth].max(axis=1, initial=0)
        misses = np.sum((restarts & (reach <= radius + 1e-9))[row + 1 :])
        if misses < MOST_MISSES:
            return int(row), radius * SHRINK**misses
    return None


def propose_restart(step: Step) -> Array | None:
    space, U = step.domain.space, step.review.observations.U
    if step.rng.random() >= EXPLORING and (rival := _rival(step)) is not None:
        row, radius = rival
        return search_near(step, "restart", U[row].clip(0, 1), radius, step.review.scores[row])
    draws = space.encode(space.from_cube(step.rng.random((N_DRAWS, len(space.variables)))))
    room = cdist(draws, np.vstack([U, step.pending])).min(axis=1)
    return step.first_promising(draws[np.argsort(-room)])
