"""Maximise an acquisition over the domain: screen many starts, then climb from the best."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from pymoo_spmo._common import Array
from pymoo_spmo._domain import Domain
from pymoo_spmo._engines.base import Acquisition, Model, Task
from pymoo_spmo._lbfgs import minimise_each
from pymoo_spmo._search.step import SearchFailure

_RETREATS = np.array([1e-6, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.2, 0.4, 0.7])
_DISCRETE_ROUNDS = 6
_NEIGHBOURS = 256
_BLUR = 0.02


@dataclass(frozen=True)
class Effort:
    n_uniform: int  # starts drawn from the whole region
    n_nearby: int  # starts that perturb the centre
    n_restarts: int
    n_evaluations: int  # of L-BFGS-B, per restart
    n_screening: int | None = None  # Monte Carlo samples that rank the starts; None for all


@dataclass(frozen=True)
class Region:
    """A box within the unit box, around a centre. All are (d,)."""

    centre: Array
    lower: Array
    upper: Array

    @classmethod
    def around(cls, centre: Array, radius: Array | float = 1.0) -> "Region":
        """By default, the whole unit box."""
        return cls(centre, np.maximum(centre - radius, 0), np.minimum(centre + radius, 1))


def _starts(domain: Domain, region: Region, effort: Effort) -> Array:
    """Uniform points, and steps from the centre at many scales in random sets of coordinates."""
    rng, space, d, n = domain.rng, domain.space, len(region.centre), effort.n_nearby
    width = region.upper - region.lower
    uniform = region.lower + width * rng.random((effort.n_uniform, d))
    moved = rng.random((n, d)) < d ** -rng.random((n, 1))
    moved[np.arange(n), rng.integers(d, size=n)] = True
    steps = 10 ** (-3 * rng.random((n, 1)) ** 2) * width / 2 * rng.standard_normal((n, d))
    U = np.vstack([uniform, np.clip(region.centre + moved * steps, region.lower, region.upper)])
    if domain.is_plain_box:
        return U
    codes = space.decode(U)
    if not space.is_continuous:
        redrawn = space.discrete & (rng.random(codes.shape) < 1 / space.discrete.sum())
        codes = np.where(redrawn, space.from_cube(rng.random(codes.shape)), codes)
        codes = np.unique(codes, axis=0)
    return space.encode(domain.allowed(codes))


def _ascend(
    acquisition: Acquisition,
    starts: Array,
    movable: Array,
    region: Region,
    units: Array,
    n_evaluations: int,
) -> tuple[Array, Array]:
    def negated(U: Array, rows: Array) -> tuple[Array, Array]:
        value, gradient = acquisition.with_gradient(U)
        return -value, -gradient

    reach = np.linalg.norm((starts - region.centre) * movable / units, axis=1)
    U, values = minimise_each(
        negated,
        starts,
        np.where(movable, np.minimum(region.lower, starts), starts),
        np.where(movable, np.maximum(region.upper, starts), starts),
        units=units,
        first_step=np.clip(0.3 * reach, 1e-7, 0.3),
        n_evaluations=n_evaluations,
        tolerance=1e-5,
    )
    return U, -values


def _hop(acquisition: Acquisition, domain: Domain, point: Array) -> Array:
    """Climb by changing one discrete variable at a time. Returns the last point and its rivals."""
    space = domain.space
    for _ in range(_DISCRETE_ROUNDS):
        around = domain.rng.permutation(space.neighbours(point))[:_NEIGHBOURS]
        codes = np.vstack([point, domain.allowed(around)])
        order = np.argsort(-acquisition(space.encode(codes)), kind="stable")
        point = codes[order[0]]
        if order[0] == 0:
            break
    return codes[order]


def _screened(acquisition: Acquisition, U: Array, effort: Effort) -> Array:
    """The points from best to worst."""
    values = acquisition(U, effort.n_screening)
    finite = np.isfinite(values)
    if not finite.any() or (finite.sum() > 8 and np.ptp(values[finite]) == 0):
        raise SearchFailure("the acquisition is flat or not finite")
    return U[finite][np.argsort(-values[finite], kind="stable")]


def maximise(
    acquisition: Acquisition,
    domain: Domain,
    region: Region,
    lengthscales: Array,
    effort: Effort,
    guide: Acquisition | None = None,
) -> Array | None:
    """The codes of the best new point found, or None if every candidate is taken or ruled out.

    A `guide` is a smoother likeness of the acquisition. Its maxima become further starts.
    """
    space = domain.space
    raw = _starts(domain, region, effort)
    if not len(raw):
        return None
    raw = _screened(acquisition, raw, effort)
    starts = ends = raw[: effort.n_restarts]
    # The outputs share the inputs, so the one that varies fastest sets each input's unit.
    units = np.mean(lengthscales**-2.0, axis=0) ** -0.5
    units = np.minimum(units, 5 * (region.upper - region.lower).max())
    ascend = functools.partial(
        _ascend, region=region, units=units, n_evaluations=effort.n_evaluations
    )
    if space.smooth.any():
        if guide is not None:
            guided, _ = ascend(guide, _screened(guide, raw, effort)[: len(starts)], space.smooth)
            starts = np.vstack([starts, guided])
        ends, values = ascend(acquisition, starts, space.smooth)
        if domain.is_plain_box:
            return domain.first_new(space.decode(np.vstack([ends[np.argsort(-values)], raw])))

    found = []
    if not space.is_continuous:
        found = [_hop(acquisition, domain, x) for x in np.unique(space.decode(ends), axis=0)]
        starts = ends = space.encode(np.array([codes[0] for codes in found]))
        if space.real.any():
            ends, _ = ascend(acquisition, starts, space.real)
    # A climb may have crossed a known constraint, so offer points on the way back too.
    way_back = ends + _RETREATS[:, None, None] * (starts - ends)
    codes = domain.allowed(
        np.vstack([space.decode(np.vstack([ends, *way_back, raw[:32]])), *found])
    )
    if len(codes):
        codes = codes[np.argsort(-acquisition(space.encode(codes)), kind="stable")]
    point = domain.first_new(codes)
    return domain.first_new(domain.allowed(space.decode(raw))) if point is None else point


def maximise_nespi(
    model: Model, task: Task, domain: Domain, region: Region, effort: Effort
) -> Array | None:
    # A well-known constraint is a cliff, and an equality a knife's edge. L-BFGS-B can follow
    # neither until it is blurred.
    guide = model.log_nespi(replace(task, blur=_BLUR)) if len(task.limits.outputs) else None
    return maximise(model.log_nespi(task), domain, region, model.lengthscales, effort, guide)
