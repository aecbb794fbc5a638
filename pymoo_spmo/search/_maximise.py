"""Maximise an acquisition in the feasible region: screen many points, and ascend from the best."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np

from pymoo_spmo import constants
from pymoo_spmo._models.output_model import OutputModel
from pymoo_spmo._models.transforms import InputWarp
from pymoo_spmo._space.region import FeasibleRegion
from pymoo_spmo._space.region.edges import along
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.lbfgs import minimise_each
from pymoo_spmo._support.pickling import exported_from
from pymoo_spmo._support.values import Array


@exported_from("pymoo_spmo.search")
@dataclass(frozen=True)
class Box:
    """A box within the encoded unit box.

    Attributes:
        centre: (d,) A good point in it, around which many of the candidates are drawn.
        lower, upper: (d,) Its corners.
        stretch: It may be widened up to this many times along inputs that matter little.
    """

    centre: Array
    lower: Array
    upper: Array
    stretch: float = 1.0

    @classmethod
    def around(cls, centre: Array, radius: Array | float = 1.0) -> Self:
        """Return the part of the unit box within `radius` of `centre`: by default, all of it."""
        return cls(centre, np.maximum(centre - radius, 0), np.minimum(centre + radius, 1))

    def warped(self, warp: InputWarp) -> Self:
        """Return the same box in the models' warped inputs."""
        centre, lower, upper = warp.forward(np.array([self.centre, self.lower, self.upper]))
        return replace(self, centre=centre, lower=lower, upper=upper)

    def holding(self, inputs: Array) -> Self:
        """Return the box with these inputs fixed at the centre."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[inputs] = upper[inputs] = self.centre[inputs]
        return replace(self, lower=lower, upper=upper)


_RETREATS = np.array([1e-6, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.2, 0.4, 0.7])  # of the way back
_SPARE_STARTS = 32  # screened points that stand by, in case every ascent ends on a taken one
_DISCRETE_ROUNDS, _NEIGHBOURS = 6, 256  # of the hill climb over the discrete variables
_SHORTLIST = 32  # of the neighbours that reorder a permutation are evaluated
_DECADES = 3  # of the lengths of the steps from the centre
_FIRST_STEP = 0.3  # of an ascent: this part of its distance from the centre, and at most this
_FLAT_SAMPLE = 8  # over this many starts with one value show that the acquisition is flat


class FlatAcquisition(ArithmeticError):
    """The acquisition gives no direction."""


class Acquisition(Protocol):
    """A function of encoded points, to be maximised."""

    def values(self, U: Array, n_samples: int | None = None) -> Array:
        """Return the values (c,) at U (c, d). They may rest on the first `n_samples` samples."""

    def with_gradient(self, U: Array) -> tuple[Array, Array]:
        """Return the values (c,) at U (c, d), and their gradients (c, d)."""


@dataclass(frozen=True)
class Effort:
    """How hard to look for a maximum.

    Attributes:
        n_uniform, n_nearby: The random points to screen: from the whole box, and near its centre.
        n_restarts, n_evaluations: How often L-BFGS-B starts, and its evaluations each time.
        n_screening: The Monte Carlo samples that rank the random points; None for all.
        is_thorough: Whether a guide adds starts of its own, or takes over a part of the work.
    """

    n_uniform: int
    n_nearby: int
    n_restarts: int
    n_evaluations: int
    n_screening: int | None = None
    is_thorough: bool = True


USUAL = Effort(
    *constants.STARTS, constants.RESTARTS, constants.RESTART_EVALUATIONS, 32, is_thorough=False
)
THOROUGH = Effort(n_uniform=64, n_nearby=96, n_restarts=4, n_evaluations=20, n_screening=32)


@dataclass(frozen=True)
class _LocalOptimiser:
    """L-BFGS-B within a box and a region.

    `units` (d,) is how far each input must move to matter.
    """

    box: Box
    units: Array  # (d,) how far each input must move to matter
    n_evaluations: int
    region: FeasibleRegion

    def ascend(
        self, acquisition: Acquisition, starts: Array, movable: Array
    ) -> tuple[Array, Array]:
        """Return where it ends from each start, moving `movable` inputs, and the values there."""

        def negated(U: Array, rows: Array) -> tuple[Array, Array]:
            if not self.region.has_edges:
                value, gradient = acquisition.with_gradient(U)
                return -value, -gradient
            # A point outside counts as its projection, so the ascent slides along the edge.
            inside, normals = self.region.projected(U, movable)
            value, gradient = acquisition.with_gradient(inside)
            return -value, -along(normals, gradient)

        free = movable & self.region.free_inputs(starts)
        reach = np.linalg.norm((starts - self.box.centre) * free / self.units, axis=1)
        ends, values = minimise_each(
            negated,
            starts,
            np.where(free, np.minimum(self.box.lower, starts), starts),
            np.where(free, np.maximum(self.box.upper, starts), starts),
            units=self.units,
            first_step=np.clip(_FIRST_STEP * reach, 1e-7, _FIRST_STEP),
            n_evaluations=self.n_evaluations,
            tolerance=1e-5,
        )
        return self.region.projected(ends, movable)[0], -values


def _shortest(lengthscales: Array) -> Array:
    """Return one lengthscale (d,) for each input, from the outputs' (k, d).

    The shortest count most.
    """
    return np.mean(lengthscales**-2.0, axis=0) ** -0.5


def _stretched(box: Box, lengthscales: Array) -> Box:
    """Return the box, widened as far as it allows along the inputs that matter little."""
    if box.stretch == 1:
        return box
    shortest = _shortest(lengthscales)
    factors = np.clip(shortest / np.exp(np.log(shortest).mean()), 1, box.stretch)
    radius = np.maximum(box.centre - box.lower, box.upper - box.centre)
    return Box.around(box.centre, radius * factors)


def _units(lengthscales: Array, box: Box) -> Array:
    return np.minimum(_shortest(lengthscales), 5 * (box.upper - box.lower).max())


def _nearby(box: Box, n: int, rng: np.random.Generator) -> Array:
    """Return n points at many distances from the centre, each moved in a random set of inputs.

    This is DYCORS, from Regis and Shoemaker, "Combining radial basis function surrogates and
    dynamic coordinate search in high-dimensional expensive black-box optimization" (2013).
    """
    d = len(box.centre)
    moved = rng.random((n, d)) < d ** -rng.random((n, 1))
    moved[np.arange(n), rng.integers(d, size=n)] = True
    lengths = 10 ** (-_DECADES * rng.random((n, 1)) ** 2) * (box.upper - box.lower) / 2
    steps = lengths * rng.standard_normal((n, d))
    return np.clip(box.centre + moved * steps, box.lower, box.upper)


def _starts(region: FeasibleRegion, box: Box, effort: Effort) -> Array:
    """Return random encoded points in the box that the region allows."""
    rng, space = region.rng, region.space
    uniform = box.lower + (box.upper - box.lower) * rng.random((effort.n_uniform, space.dim))
    U = np.vstack([uniform, _nearby(box, effort.n_nearby, rng)])
    if region.is_plain_box:
        return U
    codes = space.decode(U)
    if space.discrete.any() and not space.is_continuous:  # each start redraws about one of them
        redrawn = space.discrete & (rng.random(codes.shape) < 1 / space.discrete.sum())
        drawn = space.random(len(codes), rng)
        if space.conditions:  # a variable that comes into being has been absent from the start
            redrawn |= ~space.conditions.present(codes)
        codes = np.unique(space.nearest(np.where(redrawn, drawn, codes)), axis=0)
    if region.has_edges:
        return space.encode(region.allowed_near(space.encode(codes)))
    return space.encode(region.allowed(codes))


def _screened(acquisition: Acquisition, U: Array, effort: Effort, may_tie: bool = False) -> Array:
    """Return the points from best to worst.

    Untried options `may_tie`, as nothing tells them apart.
    """
    values = acquisition.values(U, effort.n_screening)
    finite = np.isfinite(values)
    is_flat = finite.sum() > _FLAT_SAMPLE and np.ptp(values[finite]) == 0
    if not finite.any() or (is_flat and not may_tie):
        raise FlatAcquisition("the acquisition is flat or not finite")
    return U[finite][np.argsort(-values[finite], kind="stable")]


def _hop(acquisition: Acquisition, region: FeasibleRegion, point: Array) -> Array:
    """Change one discrete variable at a time while that helps.

    Return the end and its neighbours.
    """
    space = region.space
    for _ in range(_DISCRETE_ROUNDS):
        around = region.rng.permutation(region.neighbours(point))[:_NEIGHBOURS]
        codes = _shortlisted(acquisition, space, np.vstack([point, region.allowed(around)]))
        order = np.argsort(-acquisition.values(space.encode(codes)), kind="stable")
        point = codes[order[0]]
        if order[0] == 0:
            break
    return codes[order]


def _shortlisted(acquisition: Acquisition, space: Space, codes: Array) -> Array:
    """Return a design and its neighbours, less the reorderings that its gradient finds poor.

    A reordering changes few of a permutation's inputs, so a linear guess is a good one. It is not
    for another option or entry, which may lie anywhere.
    """
    is_order = [variable.is_order or space.is_one_order for variable in space.variables]
    rows = np.flatnonzero((codes != codes[0])[:, is_order].any(axis=1))
    if len(rows) <= _SHORTLIST:
        return codes
    gradient = acquisition.with_gradient(space.encode(codes[:1]))[1][0]
    ranked = rows[np.argsort(-space.encode(codes[rows]) @ gradient, kind="stable")]
    return np.delete(codes, ranked[_SHORTLIST:], axis=0)


def maximise(
    acquisition: Acquisition,
    region: FeasibleRegion,
    box: Box,
    lengthscales: Array,
    effort: Effort,
    guide: Acquisition | None = None,
) -> Array | None:
    """Return the codes of the best new point found, or None if every candidate is taken or barred.

    A `guide` is a smoother likeness of the acquisition, whose maxima become further starts.
    """
    space, box = region.space, _stretched(box, lengthscales)
    raw = _starts(region, box, effort)
    if not len(raw):
        return None
    raw = _screened(acquisition, raw, effort, may_tie=not space.smooth.any())
    starts = ends = raw[: effort.n_restarts]
    optimiser = _LocalOptimiser(box, _units(lengthscales, box), effort.n_evaluations, region)
    if space.smooth.any():
        if guide is not None and effort.is_thorough:
            best_by_guide = _screened(guide, raw, effort)[: len(starts)]
            starts = np.vstack([starts, optimiser.ascend(guide, best_by_guide, space.smooth)[0]])
        elif guide is not None:  # it does most of the work
            guided = optimiser.ascend(guide, starts, space.smooth)[0]
            starts = _screened(acquisition, np.vstack([starts, guided]), effort)[: len(starts)]
            optimiser = replace(optimiser, n_evaluations=effort.n_evaluations // 2)
        ends, values = optimiser.ascend(acquisition, starts, space.smooth)
        if region.is_plain_box:
            return region.first_new(space.decode(np.vstack([ends[np.argsort(-values)], raw])))

    hopped = []
    if not space.is_continuous:
        hopped = [_hop(acquisition, region, x) for x in np.unique(space.decode(ends), axis=0)]
        starts = ends = space.encode(np.array([codes[0] for codes in hopped]))
        if space.real.any():
            ends, _ = optimiser.ascend(acquisition, starts, space.real)
    # An ascent may have ended where no point is allowed, so offer points on the way back too.
    way_back = ends + _RETREATS[:, None, None] * (starts - ends)
    candidates = space.decode(np.vstack([ends, *way_back, raw[:_SPARE_STARTS]]))
    point = best_new(acquisition, region, np.vstack([candidates, *hopped]))
    return region.first_new(region.allowed(space.decode(raw))) if point is None else point


def best_new(acquisition: Acquisition, region: FeasibleRegion, codes: Array) -> Array | None:
    """Return the one of these codes that is allowed, new and has the largest acquisition."""
    codes = region.allowed(codes)
    if not len(codes):
        return None
    values = acquisition.values(region.space.encode(codes))
    return region.first_new(codes[np.argsort(-values, kind="stable")])


class Penalised:
    """A user's function of points as an `Acquisition`, less a penalty for broken constraints."""

    EFFORT = Effort(n_uniform=128, n_nearby=128, n_restarts=3, n_evaluations=20)
    _STEP = 1e-6  # of the finite differences
    _PENALTY = 100  # for one spread of a constraint's violation, in spreads of the function
    _CAUTION = 0.5  # deviations of slack, without which half the points on an edge would break it

    def __init__(self, function: Callable[[Array], Any], model: OutputModel) -> None:
        self._function, self._model = function, model
        self._spread: float | None = None  # of the first values, which cover the box

    def values(self, U: Array, n_samples: int | None = None) -> Array:
        """Return the penalised values (c,) at U (c, d)."""
        values = np.asarray(self._function(U), dtype=float)
        if values.shape != (len(U),):
            raise ValueError(
                f"The function given to maximize must return a value for each of its {len(U)} "
                f"points, and not shape {values.shape}."
            )
        if self._spread is None:
            finite = values[np.isfinite(values)]
            self._spread = (np.std(finite) if len(finite) else 0.0) or 1.0
        if not len(constraints := self._model.constraints):
            return values / self._spread
        mean, deviation = self._model.predict(U)
        slack = constraints.slack(mean) - self._CAUTION * deviation[constraints.outputs]
        violation = np.maximum(-slack, 0) / self._model.spreads[constraints.outputs, None]
        return values / self._spread - self._PENALTY * violation.sum(axis=0)

    def with_gradient(self, U: Array) -> tuple[Array, Array]:
        """Return the values and their gradients, by forward differences that stay in the box."""
        c, d = U.shape
        steps = np.where(U + self._STEP <= 1, self._STEP, -self._STEP)
        moved = U[:, None, :] + steps[:, :, None] * np.eye(d)
        values = self.values(np.vstack([U, moved.reshape(c * d, d)]))
        return values[:c], (values[c:].reshape(c, d) - values[:c, None]) / steps
