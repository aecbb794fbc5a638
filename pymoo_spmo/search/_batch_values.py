"""Variables that have one value for all the points of a batch, such as an oven's temperature.

`fix_values` chooses the values before a batch. Where it cannot, `shared_values` takes those of the
batch's first point.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

from pymoo_spmo._space.space import Space
from pymoo_spmo._support.values import Array
from pymoo_spmo.search._context import Context

_N_DRAWS = 8  # allowed points whose values are considered
_N_RIVALS = 6  # values for which a batch is tried
_BATCHES_A_LEVEL = 3  # after so many batches for each level that is tried, another one is
_N_TRIED = 6  # points of such a batch. Later ones add little


def fix_values(context: Context, size: int, uses_model: bool) -> Array | None:
    """Return the codes (n_var,) that a batch of this size is to share, with NaN for the rest.

    If it `uses_model` they promise the largest improvement, and else they are far from those of
    earlier batches. None means that no allowed point was found.
    """
    space = context.region.space
    pins = _best_values(context, min(size, _N_TRIED)) if uses_model else _untried_values(context)
    if uses_model and pins is not None:
        pins = _with_untried_level(context, pins, size)
    if pins is not None and space.fidelity is not None:  # it is chosen with the first point
        pins[space.fidelity] = np.nan
    return pins


def shared_values(space: Space, point: Array) -> Array:
    """Return the codes (n_var,) that the rest of this point's batch must have, or NaN."""
    return np.where(space.per_batch & space.conditions.present(point), point, np.nan)


def _with_untried_level(context: Context, pins: Array, size: int) -> Array:
    """Return the values with a level that no batch has had, every few batches while there is one.

    A model can be sure, and wrong, about a level between two that it has seen.
    """
    space, codes = context.region.space, context.ranking.data.observations.codes
    inputs = np.flatnonzero(~context.smooth)
    is_coarse = space.per_batch & np.isin(np.arange(len(pins)), np.array(space.owners)[inputs])
    for index in np.flatnonzero(is_coarse & ~np.isnan(pins) & ~space.ambient):
        tried = np.unique(codes[:, index])
        if len(codes) < _BATCHES_A_LEVEL * size * len(tried) or index == space.fidelity:
            continue
        for draw in _draws(context):
            changed = np.where(np.arange(len(pins)) == index, draw, pins)
            if draw[index] not in tried and context.region.pinning(changed).any_new() is not None:
                return changed
    return pins


def _untried_values(context: Context) -> Array | None:
    if not len(draws := _draws(context)):
        return None
    space = context.region.space
    visited = np.vstack([context.ranking.data.observations.U, context.pending])
    inputs = space.per_batch[space.owners]
    distances = cdist(space.encode(draws)[:, inputs], visited[:, inputs])
    return shared_values(space, draws[distances.min(axis=1, initial=np.inf).argmax()])


def _best_values(context: Context, size: int) -> Array | None:
    """Return the values under which a greedy batch is expected to improve the score most.

    The rivals are the values of points that would be chosen freely, of the incumbent, and of random
    points.
    """
    region, space = context.region, context.region.space
    points = [
        *greedy_batch(context, _N_RIVALS // 2)[0],
        *space.decode(context.incumbent[None]),
        *_draws(context),
    ]
    rivals = {pins.tobytes(): pins for pins in (shared_values(space, x) for x in points)}
    tried = list(rivals.values())[:_N_RIVALS]
    batches = [greedy_batch(replace(context, region=region.pinning(pins)), size) for pins in tried]
    merits = [(len(points), gain) for points, gain in batches]  # a full batch comes first
    return tried[merits.index(max(merits))] if max(merits)[0] else None


def _draws(context: Context) -> Array:
    points = (context.region.whole().any_new() for _ in range(_N_DRAWS))
    return np.array([point for point in points if point is not None])


def greedy_batch(context: Context, size: int) -> tuple[list[Array], float]:
    """Return the codes of a batch, chosen one by one, and the log of its expected improvement.

    That is the sum of each point's NESPI, given those before it.
    """
    aim, points, gains = context.aim(), [], [-np.inf]
    for _ in range(size):
        nespi, region = context.nespi(aim), context.region
        if (proposal := context.proposal_at(u := context.maximize(nespi))) is None or u is None:
            break
        points.append(proposal.codes)
        gains.append(float(nespi(u[None])[0]))
        if region.taken:
            region = replace(
                region, taken=(*region.taken, set(region.space.keys(proposal.codes[None])))
            )
        context = replace(context, region=region, pending=np.vstack([context.pending, u]))
    return points, float(logsumexp(gains))
