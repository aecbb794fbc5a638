"""At which fidelity to evaluate a design: the level that says most of the real one for its cost.

A search chooses each design as if it were to be evaluated for real. `choose_level` then puts a
cheap level in its place, while that would remove more of the result's variance for each unit of
cost (Huang, Allen, Notz and Miller, "Sequential kriging optimization using multiple-fidelity
evaluations", 2006). The initial design is fixed at the cheapest of `affordable_levels`.
"""

from typing import cast

import numpy as np
from scipy.spatial.distance import cdist

from pymoo_spmo import constants
from pymoo_spmo._models.output_model import OutputModel
from pymoo_spmo._space.pins import pinned
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.values import Array
from pymoo_spmo._trials.budget import Limits, least_cost, real_cost
from pymoo_spmo.search._context import Context, Proposal

CONFIRMATION = "confirm"  # the origin of a real evaluation of a design that did well cheaply
_CHEAP_DESIGNS = 3  # the most times that a cheap initial design is larger than the usual one


def cheap_design_size(usual_size: int, space: Space) -> int:
    """Return a few times the usual size of a design, if that costs under half a real evaluation."""
    affordable = int(real_cost(space) / least_cost(space) / 2)
    return int(np.clip(affordable, usual_size, _CHEAP_DESIGNS * usual_size))


def affordable_levels(space: Space, made: Array, left: Limits) -> list[Array]:
    """Return the cheap levels that leave enough of the budget for real evaluations, cheapest first.

    Args:
        space: The variables, one of which is a `Fidelity`.
        made: The codes of the points that are evaluated or under way, in order.
        left: What is left of the budget.

    Returns:
        For each level, the codes (n_var,) that fix it, with NaN for the other variables.
    """
    index = cast(int, space.fidelity)
    real = int(space.upper[index])
    n_since_real = [*made[::-1, index], real].index(real)
    costs = np.array(space.variables[index].costs[:real])
    levels = [n for n in np.argsort(costs) if costs[n] + real_cost(space) <= left.cost]
    is_level = np.arange(len(space.variables)) == index
    return (
        [np.where(is_level, n, np.nan) for n in levels]
        if left.n_eval > max(n_since_real, 1)
        else []
    )


def choose_level(context: Context, proposal: Proposal, made: Array, left: Limits) -> Proposal:
    """Return the proposal at the best level, or a cheaply tried design to confirm in its place.

    The best cheap design is confirmed while no real evaluation is feasible, since the searches
    would then seek nothing but feasibility. It also gets the last real evaluation, if it promises
    more. `made` and `left` are as for `affordable_levels`.
    """
    space = context.region.space
    awaits_real = (space.costs(made[len(context.U) :]) == real_cost(space)).any()
    if not (context.ranking.feasible.any() or awaits_real) and (
        first := _best_cheap_design(context)
    ):
        return first
    codes = _at_best_level(context, proposal.codes, affordable_levels(space, made, left))
    is_last = left.n_eval <= 1 or left.cost < 2 * real_cost(space)
    if is_last and codes is proposal.codes and (rival := _best_cheap_design(context)):
        own, theirs = context.nespi(context.aim())(space.encode(np.array([codes, rival.codes])))
        return rival if theirs > own else proposal
    return proposal._replace(codes=codes)


def _at_best_level(context: Context, point: Array, levels: list[Array]) -> Array:
    """Return the design at one of these cheap levels, or else as it is, at the real one."""
    space = context.region.space
    cheap = [codes for pins in levels if (codes := _at_level(context, point, pins)) is not None]
    if not cheap:
        return point
    codes = np.array([*cheap, point])
    costs, shares = space.costs(codes), explained_shares(context.output_model, space.encode(codes))
    return [*cheap, point][np.argmax(np.where(_are_due(context, codes, costs), shares / costs, -1))]


def _best_cheap_design(context: Context) -> Proposal | None:
    """Return the best design that was only tried cheaply and seems feasible, at the real level."""
    scores = context.ranking.scores
    rows = np.flatnonzero(context.ranking.data.as_given.is_other_task & np.isfinite(scores))
    u = (
        context.first_promising(context.U[rows[scores[rows].argsort(kind="stable")]])
        if len(rows)
        else None
    )
    proposal = context.proposal_at(u)
    return proposal and proposal._replace(origin=CONFIRMATION)


def _at_level(context: Context, point: Array, pins: Array) -> Array | None:
    """Return the design at a level; None if it is barred there, or too near to a known point."""
    space, observations = context.region.space, context.ranking.data.observations
    codes = pinned(space, point[None], pins)
    if not np.array_equal(context.region.whole().pinning(pins).allowed(codes), codes):
        return None
    nearest = cdist(space.encode(codes), np.vstack([observations.U, context.pending])).min()
    return codes[0] if context.ranking.denoises or nearest > constants.SEPARATION else None


def explained_shares(model: OutputModel, U: Array) -> Array:
    """Return the share (c,) of the variance at the last point of U that evaluating each removes."""
    posterior, data = model.posterior, model.posterior.data
    normals = np.tile(np.eye(len(U), len(U) + 1, 1), (len(data.Y), 1, 1))
    samples = (
        posterior.sampler(model.warp.forward(U), normals).at_baseline / data.spread[:, None, None]
    )
    factors = samples[:, :, 1:] - samples[:, :, :1]
    covariances = factors @ factors.transpose(0, 2, 1)
    fitted = (posterior.fitted()[0] - data.centre[:, None]) / data.spread[:, None]
    noise = np.sum(data.observed * (fitted - data.Y) ** 2, axis=1) / np.maximum(data.counts, 1)
    variances = np.diagonal(covariances, axis1=1, axis2=2) + noise[:, None]
    removed = (covariances[:, -1] ** 2 / np.maximum(variances, 1e-300)).sum(axis=0)
    return removed / max(removed[-1], 1e-300)


def _are_due(context: Context, codes: Array, costs: Array) -> Array:
    """Return whether each level (c,) has had less than its share. The last, real one always has.

    A level with correlation r gets sqrt(r^2 / (1 - r^2) / its relative cost) evaluations for each
    real one, as in Peherstorfer, Willcox and Gunzburger, "Optimal model management for
    multifidelity Monte Carlo estimation" (2016). So one that misleads gets next to none. No level
    gets more of the budget than the real one.
    """
    space = context.region.space
    model = context.output_model
    observations = context.ranking.data.observations
    made = np.vstack([observations.codes[~observations.loaded], space.decode(context.pending)])
    counts = (made[:, space.fidelity][:, None] == codes[:, space.fidelity]).sum(axis=0)
    W = model.warp.forward(space.encode(codes))
    s = np.sqrt(5) * np.linalg.norm((W - W[-1])[:, None] / model.posterior.lengthscales, axis=2)
    squared = np.mean(((1 + s + s**2 / 3) * np.exp(-s)) ** 2, axis=1)
    at_equal_cost = costs[-1] / costs
    ratios = np.minimum(
        np.sqrt(squared / np.maximum(1 - squared, 1e-12) * at_equal_cost), at_equal_cost
    )
    return np.append(counts[:-1] + 1 <= ratios[:-1] * (counts[-1] + 1), True)
