"""The outputs as a function of the variables and of the measurements, with its gradient.

The models are of what is measured, and the objectives and constraints are computed from their
samples, as in Astudillo and Frazier, "Bayesian optimization of composite functions" (2019).

Shapes: q measurements, k outputs, c points, S samples, l limits, and r evaluations whose margins
are known.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.spatial.distance import cdist

from pymoo_spmo import constants
from pymoo_spmo._expressions.graph import REDUCTIONS, Graph, Node, Program
from pymoo_spmo._models.parts import parts_of
from pymoo_spmo._models.training_set import FLAT, TrainingSet, usual_spans
from pymoo_spmo._models.transforms import Arcsinh, OutcomeTransform, Warp
from pymoo_spmo._problem.aims import Output, Role
from pymoo_spmo._problem.calculation import Calculation
from pymoo_spmo._problem.outputs import NOISELESS, UNKNOWN_NOISE, Outputs
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.values import Array
from pymoo_spmo._trials.observations import Observations

_STEP = 1e-6  # of an input, for the slope of its variable
_ON_A_STEP = 1e-9  # of a range: so near to a step, a decoded value is that step
_FAILURE = ("failure",)  # the failure label's key, which no measurement can have

# From the gradient by the outputs to those by the measurements (q, c, S) and by the points (c, d).
PullBack = Callable[[Array], tuple[Array, Array]]


_TOUCHING = 1e-12  # a squared distance


@dataclass(frozen=True)
class Margins:
    """How far each limit is tightened, interpolated by inverse distance (Shepard, 1968)."""

    outputs: Array  # (l,) the limits' places
    U: Array  # (r, d)
    values: Array  # (l, r)

    @property
    def keys(self) -> list[tuple[str, int]]:
        """The name of each limit's margin in the graph of the formulas."""
        return [("margin", output) for output in self.outputs.tolist()]

    def at(self, U: Array) -> Array:
        """Return the margins (l, c) at the encoded points U."""
        return self.values @ self._weights(U)[0].T

    def pull_back(self, U: Array, by_margins: Array) -> Array:
        """Return the gradient (c, d) by U, from the gradient (l, c) by the margins."""
        weights, squared = self._weights(U)
        by_weights = by_margins.T @ self.values
        centred = by_weights - (weights * by_weights).sum(axis=1, keepdims=True)
        pulls = -4 * weights * centred / squared
        return pulls.sum(axis=1, keepdims=True) * U - pulls @ self.U

    def _weights(self, U: Array) -> tuple[Array, Array]:
        """Return each evaluation's weight (c, r) at U, and the squared distances to them."""
        squared = cdist(U, self.U, "sqeuclidean") + _TOUCHING
        weights = squared**-2
        return weights / weights.sum(axis=1, keepdims=True), squared


@dataclass(frozen=True)
class Formulas:
    """The map from measurements Y (q, ...) to objectives, and to constraints that must be <= 0.

    Attributes:
        space: The variables, which the formulas may read.
        measurements: The training set of Y. All its rows count as objectives, but a failure label.
        keys: The name of each row of Y in the graph. The parts of an array's reduction share one.
        parts: For each such key, the reduction's name and the rows of its parts.
        signs: (q,) Y holds each measurement times its sign. That puts its long tail on top, where a
            warp can compress it.
        graph: The steps of the calculation.
        results: The node of each output.
        unclipped: The node of each objective, with a target's negative within its tolerance.
        spans: (k,) How much each output usually varies.
        margins: By how much the limits are tightened.
    """

    space: Space
    measurements: TrainingSet
    keys: tuple[Any, ...]
    parts: Mapping[str, tuple[str, slice]]
    signs: Array
    graph: Graph
    results: tuple[Node, ...]
    unclipped: tuple[Node, ...]
    spans: Array
    margins: Margins | None = None

    @property
    def n_obj(self) -> int:
        """The number of objectives."""
        return len(self.unclipped)

    @cached_property
    def program(self) -> Program:
        """The part of the graph that the results need."""
        return Program(self.graph, self.results)

    def values(self, U: Array, Y: Array, codes: Array | None = None) -> Array:
        """Return the outputs (k, c, S) for Y (q, c, S) at U (c, d). NaN is undefined."""
        return self.trace(U, Y, codes)[0]

    def trace(self, U: Array, Y: Array, codes: Array | None = None) -> tuple[Array, PullBack]:
        """Return the outputs, and the chain rule for their gradient. `codes` spare decoding U."""
        Y = Y * self.signs[:, None, None]
        inputs = self.inputs(Y)
        if self._variables:
            codes = self._decoded(U) if codes is None else codes
            inputs |= {index: codes[:, index, None] for index in self._variables}
        if self.margins:
            inputs |= dict(zip(self.margins.keys, self.margins.at(U)[:, :, None]))
        values, by_inputs = self.program.trace(inputs, Y.shape[1:])

        def pull_back(by_values: Array) -> tuple[Array, Array]:
            by_key, zero = by_inputs(by_values), np.zeros(Y.shape[1:])
            by_Y = np.array([by_key.get(key, zero) for key in self.keys])
            for key, (reduction, rows) in self.parts.items():
                by_Y[rows] *= REDUCTIONS[reduction].slope(inputs[key], Y[rows])
            return by_Y * self.signs[:, None, None], self._by_inputs(U, by_key)

        return values, pull_back

    def inputs(self, Y: Array) -> dict[Any, Array]:
        """Return the graph's inputs for the measurements Y (q, ...), which have their own signs."""
        whole = {key: REDUCTIONS[name].value(Y[rows]) for key, (name, rows) in self.parts.items()}
        return dict(zip(self.keys, Y)) | whole

    def with_margins(self, margins: Margins) -> Self:
        """Return a copy in which the limits are tightened by these margins."""
        graph, results = self.graph.copy(), list(self.results)
        for output, key in zip(margins.outputs, margins.keys):
            results[output] = graph.apply("+", results[output], graph.input(key))
        return replace(self, graph=graph, results=tuple(results), margins=margins)

    def with_labels(self, labels: Array) -> Self:
        """Return a copy with other failure labels (n,)."""
        Y = np.vstack([self.measurements.Y[:-1], labels])
        return replace(self, measurements=replace(self.measurements, Y=Y))

    def limiting(self, limits: Sequence[Output], nodes: Mapping[str, Node]) -> Self:
        """Return a copy with further limits, on the formulas that have these nodes by name."""
        graph, results = self.graph.copy(), list(self.results)
        for limit in limits:
            excess = graph.apply("-", nodes[limit.name], graph.constant(limit.limit))
            results.append(graph.apply("*", excess, graph.constant(limit.direction)))
        return replace(self, graph=graph, results=tuple(results))

    def giving(self, results: Iterable[Node]) -> Self:
        """Return a copy whose `values` are those of these nodes."""
        return replace(self, results=tuple(results))

    def holding(self, objectives: Sequence[int], F: Array) -> Self:
        """Return a copy with one more constraint: these objectives are no worse than in F (m,)."""
        graph, each = self.graph.copy(), []
        for index in objectives:
            excess = graph.apply("-", self.unclipped[index], graph.constant(F[index]))
            each.append(graph.apply("/", excess, graph.constant(self.spans[index])))
        limit = graph.apply("-", graph.apply("max", *each), graph.constant(_STEP))
        results, spans = (*self.results, limit), np.append(self.spans, 1)
        return replace(self, graph=graph, results=results, spans=spans)

    def of_constraints(self, warps: Sequence[Warp | None]) -> Self:
        """Return a copy whose objectives are this one's constraints, each after its warp."""
        graph, results = self.graph.copy(), []
        for node, warp in zip(self.results[self.n_obj :], warps[self.n_obj :]):
            if isinstance(warp, Arcsinh):
                node = graph.apply("arcsinh", graph.apply("/", node, graph.constant(warp.width)))
            results.append(node)
        nodes, spans = tuple(results), self.spans[self.n_obj :]
        return replace(self, graph=graph, results=nodes, unclipped=nodes, spans=spans)

    @cached_property
    def _variables(self) -> list[int]:
        """The places of the variables that the formulas read."""
        return [key for key in self.program.inputs if isinstance(key, int)]

    def _decoded(self, U: Array) -> Array:
        """Return the codes of U, which may lie between steps."""
        space, codes = self.space, self.space.unrounded(U)
        if space.is_continuous:
            return codes
        nearest = space.nearest(codes)
        is_there = np.abs(codes - nearest) <= _ON_A_STEP * (space.upper - space.lower)
        return np.where(is_there, nearest, codes)

    def _by_inputs(self, U: Array, by_key: dict[Any, Array]) -> Array:
        """Return the part (c, d) of the gradient by U that does not pass through a measurement."""
        space, by_U = self.space, np.zeros(U.shape)
        if self._variables:
            by_codes = np.zeros((len(U), len(space.variables)))
            by_codes[:, self._variables] = np.array([by_key[i] for i in self._variables]).sum(2).T
            # Each ordered variable has one input, so one difference gives all their slopes.
            above, below = np.minimum(U + _STEP, 1), np.maximum(U - _STEP, 0)
            rises = (space.unrounded(above) - space.unrounded(below)) * ~space.one_hot
            by_U += (by_codes * rises)[:, space.owners] / np.maximum(above - below, _STEP)
        if self.margins:
            by_margins = np.array([by_key[key] for key in self.margins.keys]).sum(axis=2)
            by_U += self.margins.pull_back(U, by_margins)
        return by_U


def formulas_of(
    observations: Observations,
    readings: Array,
    calculation: Calculation,
    outer: TrainingSet,
    early: Array,
) -> Formulas:
    """Return the formulas of these measurements (n, q), whose outputs are in `outer`."""
    users, keys = calculation.users, list[Any](calculation.users)
    Y = readings.T[[key in users for key in calculation.readings]]
    is_penalty = np.isfinite(observations.values.T) & np.isnan(outer.Y[: len(observations.outputs)])
    for row, key in enumerate(keys):
        Y[row, is_penalty[users[key]].any(axis=0)] = np.nan
    keys, Y, parts = _in_parts(dict(zip(keys, Y)), observations, calculation)
    signs = np.array([_tail_side(y[np.isfinite(y)]) for y in Y])
    noise = [_noise(key, calculation, observations.outputs, users[key]) for key in keys]
    outputs = [Output(key, Role.OBJECTIVE, deviation) for key, deviation in zip(keys, noise)]
    # A measurement that has been constant is taken as flat, unless it may yet break a limit.
    is_limited = [users[key][-1] >= outer.outputs.n_obj for key in keys]
    sizes = np.fmax.reduce(np.abs(Y), axis=1, initial=0)
    flat_spread = np.where(sizes > 0, sizes, 1) * np.where(is_limited, 1, FLAT)

    graph, results, Y = calculation.reduced.copy(), list(calculation.results), Y * signs[:, None]
    if len(outer.outputs) > len(results):
        keys, Y, signs = [*keys, _FAILURE], np.vstack([Y, outer.Y[-1]]), np.append(signs, 1)
        outputs.append(outer.outputs.each[-1])
        results.append(graph.input(_FAILURE))
    transform = OutcomeTransform((None,) * len(Y))
    measurements = TrainingSet(
        Outputs(tuple(outputs)), outer.U, Y, transform, flat_spread, outer.groups
    )
    nodes = tuple(results), tuple(calculation.unclipped[: outer.outputs.n_obj])
    space, spans = observations.space, usual_spans(outer.Y[:, early])
    formulas = Formulas(space, measurements, tuple(keys), parts, signs, graph, *nodes, spans)
    is_component = np.array([parts.get(key, ("",))[0] == "rms" for key in keys])
    sides = _worse_sides(formulas, observations.codes) * ~is_component
    sided = replace(measurements, worse_sides=sides, is_component=is_component)
    return replace(formulas, measurements=sided)


def _in_parts(
    readings: dict[str, Array], observations: Observations, calculation: Calculation
) -> tuple[list[Any], Array, dict[str, tuple[str, slice]]]:
    """Return the `keys`, Y and `parts` of formulas, with each RMS, min and max of an array split.

    One stays whole if its arrays differ in length, or while rows from before an edit count.
    """
    keys, Y, parts = list[Any](), list[Array](), {}
    most = constants.MOST_PARTS // max(len(readings.keys() & calculation.reductions), 1)
    most = min(most, constants.PARTS_PER_INPUT * (observations.space.dim + 1))
    for key, y in readings.items():
        rows, reduction = y[None], calculation.reductions.get(key, ("",))[0]
        known = np.flatnonzero(np.isfinite(y))
        if reduction in ("rms", "largest", "smallest") and most > 1:
            arrays = [observations.arrays[row][key] for row in known]
            if len(set(map(len, arrays))) == 1 and not observations.is_outdated[known].any():
                found = parts_of(reduction, np.array(arrays), most)
                rows = np.full((len(found), len(y)), np.nan)
                rows[:, known], parts[key] = found, (reduction, slice(len(Y), len(Y) + len(found)))
        keys, Y = keys + [key] * len(rows), [*Y, *rows]
    return keys, np.array(Y), parts


def _worse_sides(formulas: Formulas, codes: Array) -> Array:
    """Return (q,) 1 where more of a measurement has only harmed, -1 where less has, or else 0."""
    Y, U = formulas.measurements.Y[:, :, None], formulas.measurements.U
    values, pull_back = formulas.trace(U, Y, codes)
    rates = (np.arange(len(values)) < formulas.n_obj) / formulas.spans
    by_Y, _ = pull_back(np.ones(values.shape) * rates[:, None, None])
    return np.subtract((by_Y > 0).any(axis=(1, 2)), (by_Y < 0).any(axis=(1, 2)), dtype=float)


def _tail_side(y: Array) -> float:
    """Return 1 if the values have their longer tail above the median, and else -1."""
    if len(y) < 3:
        return 1.0
    return 1.0 if y.max() + y.min() >= 2 * np.median(y) else -1.0


def _noise(key: str, calculation: Calculation, outputs: Outputs, users: list[int]) -> float:
    """Return a measurement's noise: its objective's, or else NaN if any output is noisy."""
    objectives = [outputs.each[index] for index in users if index < outputs.n_obj]
    for output in objectives:
        if output.name in (key, calculation.measured.get(key)):
            return output.noise
    is_exact = any(outputs.each[index].noise == NOISELESS for index in users)
    return NOISELESS if is_exact else UNKNOWN_NOISE
