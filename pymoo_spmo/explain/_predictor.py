"""Models of every output for explaining a design, with a record of how far they can be trusted.

The search's own models are fitted in haste, and some are biased on purpose. These are fitted anew
from the evaluations alone, so a result and its journal give the same answers.

k: outputs, with a failure label last if any evaluation failed
c: points      Z: the outputs after their transform
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri, stdtr, stdtrit

from pymoo_spmo._models.assessment import Assessment
from pymoo_spmo._models.fitting import Fit, Fitter
from pymoo_spmo._models.gp import FastEngine
from pymoo_spmo._models.input_warp import log_scale_bends
from pymoo_spmo._models.surrogate import model_rows, model_size, thinned
from pymoo_spmo._models.training_set import TrainingSet
from pymoo_spmo._support.arrays import Array

Z90 = float(ndtri(0.95))  # deviations to each end of a 90% interval
SEPARATION = 0.002  # of the points in a model. Closer ones would leave it blind to the trend
WIDENING = 1.3  # a search's points lie along few directions, so errors among them are too small
REACH = 0.3  # from the nearest evaluation, in the unit box, beyond which nothing is trusted
WIDEST = 0.2  # of an output's range: half the width of a 90% interval that still says something
_TAILS = 3  # degrees of freedom of the errors: most are small, and a few far too large for a normal
_MOST_THINNED = 2000  # rows, since thinning is quadratic
_FITS = 3  # the warps and the hyperparameters are fitted in turn
_CHUNK = 512  # points at once, which bounds the memory


class Moments(NamedTuple):
    mean: Array  # (k, c) of Z
    deviation: Array


class Predictor:
    """
    Attributes:
        row: The design's, among the observations.
        design, centre: Its codes and its inputs, at the ambient values last given.
        rows: Those of the observations in the models.
        warp: From inputs to what `training_set` and `model` hold. Distances are measured there,
            since a steep wall is short in the inputs and long after the warp.
    """

    def __init__(
        self,
        assessment: Assessment,
        row: int,
        rows: Array | None = None,
        source: TrainingSet | None = None,
    ) -> None:
        """`source` is what to model, by default the outputs."""
        self.assessment, self.row = assessment, row
        self._source = source or assessment.training_set
        self.space, self.outputs = assessment.observations.space, assessment.observations.outputs
        self.design, self.centre = assessment.as_given.codes[row], assessment.as_given.U[row]
        fitter = Fitter(FastEngine(), adapts=True, screens=assessment.settings.screens)
        log_bends = log_scale_bends(self.space)
        fit: Fit = {}
        self.warp = fitter.input_warp(None, log_bends)
        for _ in range(_FITS):
            self.rows = self._chosen_rows() if rows is None else rows
            training_set = self._source.at(self.rows)
            seen = training_set.seen_through(self.warp)
            fit = fitter.current(seen, 1.0, fit or None, len(self.rows), lambda _: 0)
            fit = fitter.with_input_warp(fit, training_set, self.warp, log_bends)
            self.warp = fitter.input_warp(fit, log_bends)
        theta, seen = np.array(fit["theta"]), training_set.seen_through(self.warp)
        self.training_set = fitter.with_noise_pattern(seen.warped(fit["warps"]), 1.0, theta)
        self.model = FastEngine().condition(self.training_set.training(), theta)

    @cached_property
    def near(self) -> Array:
        """The places in `rows` of the design's neighbours."""
        distances = np.linalg.norm(self.training_set.U - self.warp.forward(self.centre), axis=1)
        return np.argsort(distances, kind="stable")[: 3 * self.space.n_free + 10]

    @cached_property
    def left_out(self) -> Moments:
        """At each of `rows`, from all the others."""
        return Moments(*self.model.leave_one_out())

    @cached_property
    def widening(self) -> Array:
        """(k,) The factor on each deviation. It is more where errors near the design are larger."""
        mean, deviation = self.left_out
        errors = (np.abs(self.training_set.Z - mean) / deviation)[:, self.near]
        known = [each[np.isfinite(each)] for each in errors]
        found = [np.quantile(each, 0.9) / Z90 if len(each) else 1 for each in known]
        return WIDENING * np.maximum(found, 1)

    @cached_property
    def ranges(self) -> Array:
        """(F + G + H,) The scale for an objective, and else how much the output usually varies."""
        Y = self.assessment.measured[:, self.rows]
        spans = np.array([_usual_span(y[np.isfinite(y)]) for y in Y])
        if not self.assessment.settings.preferences.scale_is_assumed:
            spans[self.outputs.objectives] = self.assessment.ranking.scalarisation.scale
        return spans

    @cached_property
    def spreads(self) -> Array:
        """(k,) How much each of Z varies."""
        return self.model.data.spread

    @cached_property
    def gains(self) -> dict[str, float]:
        """By name: the natural change that is a whole range for the better."""
        gains = -self.outputs.directions * self.ranges
        return {name: float(gains[place]) for name, place in self.outputs.places.items()}

    @cached_property
    def constant(self) -> Array:
        """(F + G + H,) The outputs that have never varied."""
        Y = self.assessment.measured
        return np.fmin.reduce(Y, axis=1) == np.fmax.reduce(Y, axis=1)

    def moments(self, U: Array) -> Moments:
        U = self.warp.forward(U)
        chunks = np.array_split(U, len(U) // _CHUNK + 1)
        mean, deviation = np.concatenate([self.model.predict(chunk) for chunk in chunks], axis=2)
        closeness = np.exp(-cdist(self.training_set.U, U, "sqeuclidean") / (2 * SEPARATION) ** 2)
        hidden = np.sqrt(self._unresolved**2 @ closeness)
        return Moments(mean, np.hypot(deviation * self.widening[:, None], hidden))

    def with_margins(self, U: Array, moments: Moments) -> Moments:
        """With each limit that has a chance tightened for the scatter."""
        return moments

    def means(self, U: Array) -> Array:
        chunks = np.array_split(self.warp.forward(U), len(U) // _CHUNK + 1)
        return np.hstack([self.model.mean(chunk) for chunk in chunks])

    def medians(self, U: Array) -> Array:
        """`values` without the cost of the deviations."""
        mean = self.means(U)
        return self.values(Moments(mean, 0 * mean))

    def values(self, moments: Moments, deviations: Array | float = 0.0) -> Array:
        """(F + G + H, c) So many deviations from the median, signed as in F and G."""
        Z = moments.mean + deviations * moments.deviation
        return np.maximum(
            self.training_set.transform.inverse(Z)[: len(self.outputs)].T, self._floors
        ).T

    def unclipped(self, moments: Moments, deviations: float) -> Array:
        """As `values`, but negative for a target that is within its tolerance."""
        return self.values(moments, deviations)

    def natural(self, moments: Moments, deviations: float = 0.0) -> Array:
        """The same values as a person reads them."""
        return self.outputs.to_natural(self.values(moments, deviations).T).T

    def deviations(self, moments: Moments) -> Array:
        """(F + G + H, c) Those of normal distributions that have as wide a 90% interval."""
        return (self.values(moments, Z90) - self.values(moments, -Z90)) / (2 * Z90)

    def chances(self, moments: Moments) -> Array:
        """(k, c) That each output keeps its constraint; 1 for an objective."""
        constraints, chances = self.training_set.constraints, np.ones(moments.mean.shape)
        slack, deviations = constraints.slack(moments.mean), moments.deviation[constraints.outputs]
        np.subtract.at(chances, constraints.outputs, chance_within(-slack, deviations))
        return chances.clip(0, 1)

    def keeps(self, moments: Moments, deviations: float) -> Array:
        """(k, c) Whether each output keeps its constraint, if it is so many deviations worse."""
        constraints, keeps = self.training_set.constraints, np.ones(moments.mean.shape, dtype=bool)
        errors = deviations * moments.deviation[constraints.outputs]
        np.logical_and.at(keeps, constraints.outputs, constraints.slack(moments.mean) >= errors)
        return keeps

    def doubts(self, U: Array, moments: Moments) -> Array:
        """(F + G + H, c) At most 1 where a prediction can be trusted."""
        distances = cdist(self.warp.forward(U), self.training_set.U).min(axis=1) / REACH
        widths = Z90 * self.deviations(moments) / (WIDEST * self.ranges[:, None])
        return np.maximum(np.where(self.constant[:, None], 0, widths), distances)

    def apart(self, separation: float) -> "Predictor":
        """Without the clusters, in which each point gives its neighbours away."""
        U = self.training_set.U
        rows = self.rows[thinned(U, np.arange(len(U)), separation)]
        return self if len(rows) == len(U) else self.at_rows(rows)

    def at_rows(self, rows: Array) -> "Predictor":
        return Predictor(self.assessment, self.row, rows)

    @cached_property
    def for_validation(self) -> dict[str, "Predictor"]:
        return {"near": self.apart(0.01), "box": self.apart(0.1 * np.sqrt(self.space.n_free))}

    @cached_property
    def _unresolved(self) -> Array:
        """(k, rows) Deviations for what goes on within a cluster, such as a steep wall.

        Of a cluster the models have one point, so its others are a test of them.
        """
        everything, found = self._source, np.zeros(self.training_set.Y.shape)
        distances = cdist(self.warp.forward(everything.U), self.training_set.U)
        others = np.flatnonzero((distances.min(axis=1) < SEPARATION) & (not self.outputs.noisy))
        if len(others):
            Z = self.training_set.transform.forward(everything.Y[:, others])
            errors = np.nan_to_num(np.abs(Z - self.means(everything.U[others]))) / Z90
            np.maximum.at(found.T, distances[others].argmin(axis=1), errors.T)
        return found

    @cached_property
    def _floors(self) -> Array:
        """An output such as max(0, violation) never goes below a least value that recurs."""
        Y = self.assessment.measured
        least = np.fmin.reduce(Y, axis=1)
        return np.where((least == 0) & (np.sum(Y == 0, axis=1) > 1), 0, -np.inf)

    def _chosen_rows(self) -> Array:
        assessment, size = self.assessment, model_size(self._source)
        U, order = self.warp.forward(assessment.training_set.U), assessment.ranking.order
        order = np.append(self.row, order[order != self.row])
        if not self.outputs.noisy:
            order = thinned(U, _at_most(U, order, _MOST_THINNED), SEPARATION)
        return np.sort(_at_most(U, order, size))


def chance_within(slack: Array, deviation: Array) -> Array:
    """That an error is at most the slack, by the Student's t that has the same 90% interval."""
    scale = np.maximum(deviation, 1e-150) * Z90 / stdtrit(_TAILS, 0.95)
    return np.asarray(stdtr(_TAILS, slack / scale))


def _at_most(U: Array, order: Array, size: int) -> Array:
    """So many of the rows, still in their order."""
    if len(order) <= size:
        return order
    rows = np.sort(order)
    kept = rows[model_rows(U[rows], np.searchsorted(rows, order), size)]
    return order[np.isin(order, kept)]


def _usual_span(y: Array) -> float:
    """From the lower to the upper decile, which a heavy tail does not sway."""
    return float(np.ptp(np.quantile(y, [0.1, 0.9])) or np.ptp(y) or 1.0) if len(y) else 1.0
