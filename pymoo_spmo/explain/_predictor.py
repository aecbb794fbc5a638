"""Predictions for explaining a design, with a record of how far they can be trusted.

The search's own models are fitted in haste, and some are biased on purpose. Here an `OutputModel`
is fitted anew from the evaluations alone, so a result and its journal give the same answers, and
its deviations are calibrated on the evaluations near the design.

Shapes: k outputs, with a failure label last if any evaluation failed, and c points.
"""

from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from pymoo_spmo import constants
from pymoo_spmo._models.chance import Z90, Chances, chances
from pymoo_spmo._models.dataset import Dataset
from pymoo_spmo._models.engine import antithetic_samples
from pymoo_spmo._models.output_model import OutputModel, in_chunks
from pymoo_spmo._models.recipe import Models, Recipe, at_most, model_size, thinned
from pymoo_spmo._models.training_set import TrainingSet
from pymoo_spmo._models.transforms import InputWarp, OutcomeTransform
from pymoo_spmo._preference.preference import Preference
from pymoo_spmo._support.values import Array

SEPARATION = 0.002  # of the points in a model. Closer ones would leave it blind to the trend
WIDENING = 1.3  # a search's points lie along few directions, so errors among them are too small
REACH = 0.3  # from the nearest evaluation, in the unit box, beyond which nothing is trusted
WIDEST = 0.2  # of an output's range: half the width of a 90% interval that still says something
_MOST_THINNED = 2000  # rows, since thinning is quadratic
_FITS = 3  # the warps and the hyperparameters are fitted in turn
_CHUNK = 64  # points whose means are predicted at once, so that the arrays stay in the cache
_PAIRS = 64  # of antithetic samples behind a computed output's deviation


class Moments(NamedTuple):
    """The mean and the deviation (k, c) of the outputs, after `Predictor.training_set`'s transform.

    With formulas there are further rows: each output as a person reads it, which for a target is
    the value itself and not its distance.
    """

    mean: Array
    deviation: Array


class Predictor:
    """A model of every output around one design.

    A computed output's mean is its formula at the measurements' medians, without any scatter.

    Args:
        preference: The run's evaluations and their ranking.
        row: The design's row among the observations.
        rows: Those to model. By default all, but for clusters.
        start: A model of nearly the same rows, from which one fit is enough.

    Attributes:
        design, centre: The design's codes and its encoding, at the ambient values last given.
        model: The model. Distances are measured in its warped inputs, since a steep wall is short
            in the encoded ones and long after the warp.
        training_set: The outputs at the model's rows.
    """

    def __init__(
        self,
        preference: Preference,
        row: int,
        rows: Array | None = None,
        start: OutputModel | None = None,
    ) -> None:
        self.preference, self.row, observations = preference, row, preference.observations
        self.space, self.outputs = observations.space, observations.outputs
        self.design = preference.data.as_given.codes[row]
        self.centre = preference.data.as_given.U[row]
        engine, penalty = preference.model.recipe.engine, preference.model.recipe.penalty
        recipe = Recipe(engine, Models(nugget=constants.SMOOTH_NUGGET), penalty=penalty, wait=0)
        data = Dataset.of(observations, preference.given, recipe)
        chosen = partial(self._chosen_rows, data.measurements)
        choose_rows = chosen if rows is None else lambda _: rows
        warp, fit = (start.warp, start.fit) if start else (InputWarp.of(self.space), None)
        self.model = OutputModel(data, recipe, choose_rows, warp, fit)
        for _ in range(1 if start else _FITS):
            self.model = self.model.trained()
        self.rows, self.training_set, self._formulas = self.model.rows, self.model.modelled, None
        if data.formulas and (calculation := self.outputs.calculation):
            label = data.formulas.results[len(self.outputs) :]
            natural = [calculation.natural[name] for name in self.outputs.names]
            self._formulas = data.formulas.giving([*calculation.unclipped, *label, *natural])
            unwarped = OutcomeTransform((None,) * len(data.training_set.outputs))
            natural_set = replace(data.training_set, transform=unwarped)
            self.training_set = natural_set.at(self.rows, self.model.warp)

    @cached_property
    def near(self) -> Array:
        """The places in `rows` of the design's neighbours."""
        centre = self.model.warp.forward(self.centre)
        distances = np.linalg.norm(self.training_set.U - centre, axis=1)
        return np.argsort(distances, kind="stable")[: 3 * self.space.n_free + 10]

    @cached_property
    def left_out(self) -> Moments:
        """The prediction at each of `rows` from all the others."""
        U = self.preference.observations.U[self.rows]
        return self._of_outputs(U, *self._measurements_left_out)

    @cached_property
    def for_validation(self) -> tuple["Predictor", "Predictor"]:
        """Predictors near the design and across the box, in which no near twins flatter a check."""
        return self._thinned(0.01, self.model), self._thinned(0.1 * self.space.n_free**0.5, None)

    def _thinned(self, separation: float, start: OutputModel | None) -> "Predictor":
        rows = self.rows[thinned(self.training_set.U, np.arange(len(self.rows)), separation)]
        is_whole = len(rows) == len(self.rows)
        return self if is_whole else Predictor(self.preference, self.row, rows, start)

    # What the evaluations show

    @cached_property
    def ranges(self) -> Array:
        """(F + G + H,) An objective's scale, or else how much the output usually varies."""
        measured = self.model.data.measured[:, self.rows]
        spans = np.array([_usual_span(y[np.isfinite(y)]) for y in measured])
        if not self.preference.stated.scale_is_assumed:
            spans[self.outputs.objectives] = self.preference.ranking.scalarisation.scale
        return spans

    @cached_property
    def spreads(self) -> Array:
        """(k,) How much each transformed output varies."""
        return self.training_set.standardised().spread

    @cached_property
    def gains(self) -> dict[str, float]:
        """The natural change in each output, by name, that is a whole range for the better."""
        gains = -self.outputs.directions * self.ranges
        return {name: float(gains[place]) for name, place in self.outputs.places.items()}

    @cached_property
    def constant(self) -> Array:
        """(F + G + H,) Which outputs have never varied."""
        Y = self.model.data.measured
        return np.fmin.reduce(Y, axis=1) == np.fmax.reduce(Y, axis=1)

    # Predictions

    def moments(self, U: Array) -> Moments:
        """Return the calibrated prediction at the encoded points U (c, d)."""
        mean, deviation = self.model.predict_measurements(U)
        squared = cdist(self.training_set.U, self.model.warp.forward(U), "sqeuclidean")
        hidden = np.sqrt(self._unresolved**2 @ np.exp(-squared / (2 * SEPARATION) ** 2))
        return self._of_outputs(U, mean, np.hypot(deviation * self._widening[:, None], hidden))

    def with_margins(self, U: Array, moments: Moments) -> Moments:
        """Return the moments at U with each limit tightened for the scatter, if there is any."""
        if not (parts := self.preference.ranking.assurance.parts):
            return moments
        transform, k = self.training_set.transform, len(self.training_set.outputs)
        Y = transform.inverse(moments.mean[:k]).copy()
        Y[parts.places] += parts.margins.at(U)
        return Moments(np.vstack([transform.forward(Y), moments.mean[k:]]), moments.deviation)

    def chances(self, moments: Moments) -> Chances:
        """Return the chances that designs with these moments hold."""
        return chances(self.training_set, *moments)

    def medians(self, U: Array) -> Array:
        """Return each output's predicted median at U. An undefined one is the worst seen."""
        mean = self._means(U)
        if self._formulas:
            Y = self.model.modelled.transform.inverse(mean)
            mean = self._formulas.values(U, Y[:, :, None])[:, :, 0]
        medians = self.values(Moments(mean, 0 * mean))
        worst = np.fmax.reduce(self.model.data.measured, axis=1)
        return np.where(np.isnan(medians), worst[:, None], medians)

    def values(self, moments: Moments, deviations: float = 0.0) -> Array:
        """Return the outputs (F + G + H, c) so many deviations worse than the median."""
        return np.maximum(self._unfloored(moments, deviations), self._floors[:, None])

    def unclipped(self, moments: Moments, deviations: float) -> Array:
        """Return `values`, but negative for a target that is within its tolerance."""
        return (self._unfloored if self._formulas else self.values)(moments, deviations)

    def natural(self, moments: Moments, deviations: float = 0.0) -> Array:
        """Return `values` as a person reads them."""
        if self._formulas is None:
            return self.outputs.to_natural(self.values(moments, deviations).T).T
        mean, deviation = (part[-len(self.outputs) :] for part in moments)
        return mean + self.outputs.directions[:, None] * deviations * deviation

    def deviations(self, moments: Moments) -> Array:
        """Return the deviations (F + G + H, c) of normal laws with as wide a 90% interval."""
        return (self.unclipped(moments, Z90) - self.unclipped(moments, -Z90)) / (2 * Z90)

    def keeps(self, moments: Moments, deviations: float) -> Array:
        """Return whether each output (k, c) keeps its limit if so many deviations worse."""
        constraints, keeps = self.training_set.constraints, np.ones(moments.mean.shape, dtype=bool)
        errors = deviations * moments.deviation[constraints.outputs]
        np.logical_and.at(keeps, constraints.outputs, constraints.slack(moments.mean) >= errors)
        return keeps

    def distrust(self, U: Array, moments: Moments) -> Array:
        """Return a number (F + G + H, c) that is at most 1 where a prediction can be trusted."""
        distances = cdist(self.model.warp.forward(U), self.training_set.U).min(axis=1) / REACH
        widths = Z90 * self.deviations(moments) / (WIDEST * self.ranges[:, None])
        return np.maximum(np.where(self.constant[:, None], 0, widths), distances)

    def _of_outputs(self, U: Array, mean: Array, deviation: Array) -> Moments:
        """Return the outputs' moments at U, from those of the transformed measurements."""
        if (formulas := self._formulas) is None:
            return Moments(mean, deviation)
        normals = np.dstack([np.zeros((len(mean), 1, 1)), antithetic_samples(len(mean), _PAIRS)])

        def at(places: Array) -> tuple[Array, Array]:
            Z = mean[:, places, None] + deviation[:, places, None] * normals
            values = formulas.values(U[places], self.model.modelled.transform.inverse(Z))
            errors = np.sort(np.abs(values[:, :, 1:] - values[:, :, :1]), axis=2)
            # If over a tenth of the samples are undefined, so is the deviation.
            return values[:, :, 0], errors[:, :, int(0.9 * 2 * _PAIRS)] / Z90

        return Moments(*in_chunks(at, np.arange(len(U))))

    def _means(self, U: Array) -> Array:
        chunks = np.array_split(self.model.warp.forward(U), len(U) // _CHUNK + 1)
        return np.hstack([self.model.posterior.mean(chunk) for chunk in chunks])

    def _unfloored(self, moments: Moments, deviations: float) -> Array:
        Z = moments.mean + deviations * moments.deviation
        return self.training_set.transform.inverse(Z)[: len(self.outputs)]

    @cached_property
    def _floors(self) -> Array:
        """(F + G + H,) The least value of a target's distance, or of a max(0, violation)."""
        Y = self.model.data.measured
        has_floor = (np.fmin.reduce(Y, axis=1) == 0) & (np.sum(Y == 0, axis=1) > 1)
        is_target = [output.target is not None for output in self.outputs]
        return np.where(is_target if self._formulas else has_floor, 0, -np.inf)

    # Calibration

    @cached_property
    def _measurements_left_out(self) -> tuple[Array, Array]:
        return self.model.posterior.leave_one_out()

    @cached_property
    def _widening(self) -> Array:
        """The factor on each measurement's deviation, which grows with the errors nearby."""
        mean, deviation = self._measurements_left_out
        errors = (np.abs(self.model.modelled.Z - mean) / deviation)[:, self.near]
        known = [each[np.isfinite(each)] for each in errors]
        ratios = [np.quantile(each, 0.9) / Z90 if len(each) else 1 for each in known]
        return WIDENING * np.maximum(ratios, 1)

    @cached_property
    def _unresolved(self) -> Array:
        """Each measurement's deviation at each of `rows` for what goes on within a cluster.

        The model has one point of a cluster, so the others test it, and show a steep wall.
        """
        everything, modelled = self.model.data.measurements, self.model.modelled
        distances = cdist(self.model.warp.forward(everything.U), modelled.U)
        found = np.zeros(modelled.Y.shape)
        others = np.flatnonzero((distances.min(axis=1) < SEPARATION) & (not self.outputs.noisy))
        if len(others):
            Z = modelled.transform.forward(everything.Y[:, others])
            errors = np.nan_to_num(np.abs(Z - self._means(everything.U[others])))
            np.maximum.at(found.T, distances[others].argmin(axis=1), errors.T / Z90)
        return found

    def _chosen_rows(self, measurements: TrainingSet, warp: InputWarp) -> Array:
        U, order = warp.forward(measurements.U), self.preference.ranking.order
        order = np.append(self.row, order[order != self.row])
        if not self.outputs.noisy:
            order = thinned(U, at_most(U, order, _MOST_THINNED), SEPARATION)
        return np.sort(at_most(U, order, model_size(measurements)))


def _usual_span(y: Array) -> float:
    """Return the range from the lower to the upper decile, which a heavy tail does not sway."""
    return float(np.ptp(np.quantile(y, [0.1, 0.9])) or np.ptp(y) or 1.0) if len(y) else 1.0
