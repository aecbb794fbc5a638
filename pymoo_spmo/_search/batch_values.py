"""The values that all the points of a batch share, chosen for the batch's sake."""

import copy
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

from pymoo_spmo._search.aim import aim_at_score
from pymoo_spmo._search.box import Box
from pymoo_spmo._search.maximise import usual_effort
from pymoo_spmo._search.nespi import maximise_nespi, on_surrogate
from pymoo_spmo._search.run_state import RunState
from pymoo_spmo._support.arrays import Array

_N_DRAWS = 8  # allowed points whose values are considered
_N_RIVALS = 6  # values for which a batch is tried
_N_TRIED = 6  # points of such a batch. Later ones add little


def shared_pins(run: RunState, point: Array) -> Array:
    """Those that give a batch this point's values."""
    return np.where(run.space.per_batch & run.space.conditions.present(point), point, np.nan)


def untried_values(run: RunState) -> Array | None:
    """For a batch of the initial design: pins far from those of the earlier batches."""
    if not len(draws := _draws(run)):
        return None
    space, visited = run.space, np.vstack([run.observations.U, run.pending])
    inputs = space.per_batch[space.owners]
    distances = cdist(space.encode(draws)[:, inputs], visited[:, inputs])
    return shared_pins(run, draws[distances.min(axis=1, initial=np.inf).argmax()])


def best_values(run: RunState, size: int) -> Array | None:
    """The pins under which a batch of this size is expected to improve the score most.

    The rivals are the values of points that would be chosen freely, of the incumbent, and of random
    points. A batch's expected improvement is the sum of each point's, given those before it.
    """
    size = min(size, _N_TRIED)
    points = [*greedy_batch(run, _N_RIVALS // 2)[0], run.space.decode(run.incumbent[None])[0]]
    rivals = {
        pins.tobytes(): pins for pins in (shared_pins(run, x) for x in (*points, *_draws(run)))
    }
    tried = list(rivals.values())[:_N_RIVALS]
    batches = [greedy_batch(_with_pins(run, pins), size) for pins in tried]
    merits = [(len(points), gain) for points, gain in batches]  # a full batch comes first
    return tried[merits.index(max(merits))] if max(merits)[0] else None


def _draws(run: RunState) -> Array:
    points = (run.region.whole().any_new() for _ in range(_N_DRAWS))
    return np.array([point for point in points if point is not None])


def _with_pins(run: RunState, pins: Array) -> RunState:
    other = copy.copy(run)
    other.region = run.region.pinning(pins)
    return other


def greedy_batch(run: RunState, size: int) -> tuple[list[Array], float]:
    """Its points, and the log of its expected improvement."""
    run, points, gains = copy.copy(run), [], [-np.inf]
    aim = aim_at_score(run, "", run.ranking, row=None, hold=())
    for _ in range(size):
        nespi = on_surrogate(run, aim.task, pessimistic=False)
        if (point := maximise_nespi(run, nespi, Box.around(aim.centre), usual_effort())) is None:
            break
        u = run.space.encode(point[None])
        points.append(point)
        gains.append(float(nespi(u)[0]))
        run.pending = np.vstack([run.pending, u])
        if taken := run.region.taken:
            run.region = replace(run.region, taken=(*taken, set(run.space.keys(point[None]))))
    return points, float(logsumexp(gains))
