"""The one model of the outputs: a Gaussian process for each measurement, and then the formulas.

Without formulas, the measurements are the outputs themselves. The global and local searches and the
explanations all use this class, each with its own rows and `Recipe`.

Shapes: k outputs, m objectives, q measurements, n evaluations, c points and S samples.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from pymoo_spmo import constants
from pymoo_spmo._models.dataset import Dataset
from pymoo_spmo._models.engine import Posterior, Training, antithetic_samples
from pymoo_spmo._models.formulas import Formulas
from pymoo_spmo._models.recipe import Fit, Recipe, global_rows
from pymoo_spmo._models.training_set import OutcomeConstraints, TrainingSet
from pymoo_spmo._models.transforms import InputWarp, OutcomeTransform, warp_at
from pymoo_spmo._problem.outputs import NOISELESS
from pymoo_spmo._support.values import Array, ranks

_PAIRS = 32  # of antithetic samples behind a computed output's mean and deviation
_CHUNK = 256  # points predicted at once, which bounds the memory
_ONE_DEVIATION = (0.1587, 0.5, 0.8413)  # as quantiles

Moments = tuple[Array, Array]  # a mean and a deviation
# From the gradient by sampled outputs to those by the Gaussian samples and by the warped inputs.
ThroughOutputs = Callable[[Array], tuple[Array, Array | float]]


@dataclass(frozen=True, eq=False)
class OutputModel:
    """Gaussian processes of a data set. `trained` fits them, and they are conditioned on first use.

    Attributes:
        data: The evaluations.
        recipe: How to fit.
        choose_rows: Given the input warp, it returns the rows of the data that are modelled.
        warp: From encoded points to the inputs of the Gaussian processes.
        fit: The hyperparameters. Until `trained` is called they may be out of date, or None.
        is_pessimistic: Whether unexplored places are expected to be worse than any seen. That suits
            a search, and biases the predictions.
    """

    data: Dataset
    recipe: Recipe
    choose_rows: Callable[[InputWarp], Array]
    warp: InputWarp
    fit: Fit | None = None
    is_pessimistic: bool = False

    @classmethod
    def of(
        cls, data: Dataset, recipe: Recipe, order: Callable[[], Array], fit: Fit | None = None
    ) -> Self:
        """Return a model of the whole box, with an earlier `fit` to start from.

        `order()` gives the rows from best to worst, and is called if some must be left out.
        """
        fit = recipe.reusable(fit, data.measurements)
        warp = InputWarp.of(data.observations.space)
        parameters = np.array((fit or {}).get("bends", ()))
        parameters = parameters if parameters.shape == warp.parameters.shape else warp.parameters
        warp = replace(warp, parameters=parameters * recipe.models.warps_inputs)
        apart = 0 if data.observations.outputs.noisy else recipe.models.separation
        return cls(data, recipe, partial(global_rows, data.measurements, apart, order), warp, fit)

    def near(self, data: Dataset, rows: Array, centre: int, smooths: bool, fit: Fit | None) -> Self:
        """Return a trained model of these rows of `data`, which lie around the row `centre`."""
        W = self.warp.forward(data.measurements.U[np.append(centre, rows)])
        # The side of a box whose random points lie as far apart.
        mean_square = np.square(W[1:] - W[0]).sum(axis=1).mean()
        width = np.sqrt(6 * mean_square / data.measurements.n_lengthscales)
        recipe = self.recipe.local(float(np.clip(width, 1e-9, 1)), smooths)
        fit = recipe.reusable(fit, data.measurements)
        local = replace(self, data=data, recipe=recipe, choose_rows=lambda _: rows, fit=fit)
        return local.trained()

    # Fitting

    def trained(self) -> Self:
        """Return the model with hyperparameters that suit its data, fitting them if that is due.

        It raises one of NUMERICAL_FAULTS if no fit is found.
        """
        return self._refitted if self._is_due() else self

    @cached_property
    def _refitted(self) -> Self:
        training_set = self.data.measurements.at(self.rows, self.warp)
        fit = self.recipe.fit(training_set, self.fit, self._screens)
        model = replace(self, fit=fit | {"n": len(self.data.observations)})
        learns_warp = self.recipe.models.warps_inputs and not self.recipe.is_local
        return model.with_fitted_warp() if learns_warp else model

    def _is_due(self) -> bool:
        if self.fit is None or len(self.fit["theta"]) != len(self.data.measurements.outputs):
            return True
        n = self.fit["n"]
        has_grown = len(self.data.observations) >= self.recipe.next_fit(n)
        return has_grown or self.data.as_given.has_news(n, self.recipe.models.refit_growth)

    def with_fitted_warp(self) -> Self:
        """Return the model with its input warp and its hyperparameters improved together."""
        theta, warp, modelled = self._theta, self.warp, self.modelled
        has_enough = len(self.rows) >= constants.WARP_POINTS * modelled.n_lengthscales
        if has_enough and not modelled.has_uneven_noise:  # a warp would stretch the loud part
            training = replace(self._training, U=self.data.measurements.U[self.rows])
            theta, warp = self.recipe.engine.fit_warp(training, theta, warp)
        fit = (self.fit or {}) | {"theta": theta.tolist(), "bends": warp.parameters.tolist()}
        return replace(self, fit=fit, warp=warp)

    @property
    def _screens(self) -> bool:
        """Whether to look for outliers.

        Among many rows of another task, a real one looks like one.
        """
        space = self.data.observations.space
        has_tasks = space.fidelity is not None or (space.ambient & space.discrete).any()
        is_noisy = self.data.measurements.outputs.noisy
        return self.recipe.models.screens_outliers and is_noisy and not has_tasks

    @cached_property
    def _theta(self) -> Array:
        if self.fit is None:
            raise ArithmeticError("no model could be fitted")
        return np.array(self.fit["theta"])

    # Conditioning

    @cached_property
    def rows(self) -> Array:
        """The rows of the data that are modelled."""
        return self.choose_rows(self.warp)

    @cached_property
    def modelled(self) -> TrainingSet:
        """The measurements at the model's rows, with the fitted warps and without outliers."""
        training_set = self.data.measurements.at(self.rows, self.warp)
        if any(level is not None for level in (self.fit or {}).get("warps", ())):
            warps = map(warp_at, training_set.F, (self.fit or {})["warps"])
            training_set = training_set.with_warps(warps)
        return self.recipe.screened(training_set, self._theta) if self._screens else training_set

    @cached_property
    def _training(self) -> Training:
        training, sides = self.recipe.standardised(self.modelled), self.modelled.worse_sides
        if not self.is_pessimistic or (margin := self.recipe.models.pessimism) is None:
            return training
        is_objective = np.arange(len(training.Y)) < self.modelled.outputs.n_obj
        return training.pessimistic(is_objective * (1 if sides is None else sides), margin)

    @cached_property
    def posterior(self) -> Posterior:
        """The posterior of the transformed measurements, over the warped inputs."""
        return self.recipe.engine.condition(self._training, self._theta)

    def posterior_of(self, rows: list[int]) -> Posterior:
        """Return the posterior of these measurements alone, whose predictions are cheaper."""
        whole = self._training
        keys = "Y", "observed", "centre", "spread", "noise"
        parts = {key: getattr(whole, key)[rows] for key in keys}
        factors = np.broadcast_to(whole.noise_factors, whole.Y.shape)[rows]
        own = replace(whole, **parts, noise_factors=factors)
        return self.recipe.engine.condition(own, self._theta[rows])

    @cached_property
    def pessimistic(self) -> Self:
        """A copy that expects unexplored places to be bad, in all but noisy outputs."""
        is_all_noisy = self.data.measurements.outputs.noise.all()
        return self if is_all_noisy else replace(self, is_pessimistic=True)

    @property
    def lengthscales(self) -> Array:
        """(m, d) The objectives' lengthscales. A computed one has its measurements' shortest."""
        of_each = self.recipe.lengthscales(self.data.measurements, self.fit)
        if (formulas := self.data.formulas) is None:
            return of_each
        inputs = (formulas.graph.inputs_of([node]) for node in formulas.unclipped)
        used = (np.array([key in own for key in formulas.keys[: len(of_each)]]) for own in inputs)
        longest = of_each.max(axis=0)
        return np.array([of_each[own].min(axis=0) if own.any() else longest for own in used])

    # Samples, for NESPI

    @cached_property
    def sampled(self) -> slice:
        """The measurements that NESPI samples: all but constraints that are measured directly."""
        return slice(None) if self.data.formulas else self.modelled.outputs.objectives

    @property
    def constraints(self) -> OutcomeConstraints:
        """The constraints on the transformed outputs that `predict` gives."""
        return self.data.training_set.constraints

    @cached_property
    def spreads(self) -> Array:
        """(k,) How much each of the transformed outputs varies."""
        training = self.data.training_set.standardised() if self.data.formulas else self._training
        return training.spread

    def outputs(self, W: Array, Z: Array) -> tuple[Array, Array | bool, ThroughOutputs]:
        """Turn Gaussian samples Z of the `sampled` measurements, at warped inputs W, into outputs.

        Returns:
            The outputs (.., c, S) in their own units; which samples (c, S) are undefined, and hold
                the mean of their point's others instead; and the chain rule for a gradient.
        """
        transform, formulas = self.modelled.transform, self.data.formulas
        Y = transform.inverse(Z)
        if formulas is None:
            return Y, False, lambda by_Y: (transform.pull_back(Z, by_Y), 0.0)
        values, through_formulas = formulas.trace(self.warp.inverse(W), Y)
        is_undefined = np.asarray(np.isnan(values).any(axis=0))
        values, through_filling = _filled(values) if is_undefined.any() else (values, np.asarray)

        def through_outputs(by_values: Array) -> tuple[Array, Array]:
            by_Y, by_U = through_formulas(through_filling(by_values))
            return transform.pull_back(Z, by_Y), by_U * self.warp.inverse_slope(W)

        return values, is_undefined, through_outputs

    def outcomes(self, U: Array, Z: Array) -> tuple[Array, Array]:
        """Return the objectives (m, c, S) and the feasibility (c, S) of Gaussian samples Z at U."""
        m, Y = self.data.training_set.outputs.n_obj, self.modelled.transform.inverse(Z)
        if self.data.formulas is None:
            return Y[:m], np.asarray((self.constraints.slack(Z) >= 0).all(axis=0))
        values = self.data.formulas.values(U, Y)
        is_feasible = np.all(values[m:] <= 0, axis=0) & ~np.isnan(values).any(axis=0)
        return _worst_if_undefined(values[:m]), np.asarray(is_feasible)

    def sample_objectives(self, U: Array, n: int, rng: np.random.Generator) -> Array:
        """Return n samples (n, c, m) of the objectives in their own units, each joint over U."""
        normals = rng.standard_normal((len(self.modelled.outputs), len(U), n))
        Z = self.posterior.sampler(self.warp.forward(U), normals).at_baseline
        return self.outcomes(U, Z)[0].T

    # Predictions

    @property
    def transform(self) -> OutcomeTransform:
        """The transform of the outputs whose moments `predict` gives."""
        return (self.data.training_set if self.data.formulas else self.modelled).transform

    def predict_measurements(self, U: Array) -> Moments:
        """Return the mean and the deviation (q, c) of the transformed measurements at U."""
        return in_chunks(self.posterior.predict, self.warp.forward(U))

    def predict(self, U: Array) -> Moments:
        """Return the mean and the deviation (k, c) of the transformed outputs at U."""
        if self.data.formulas is None:
            return self.predict_measurements(U)
        forward = self.transform.forward
        return self.predict_computed(self.data.formulas, U, lambda v: sample_moments(forward(v)))

    def seems_feasible(self, U: Array) -> Array:
        """Return at which points U (c, d) the mean of every constraint is within its bound."""
        constraints = self.constraints
        if self.data.formulas:
            mean, _ = self.predict(U)
        else:  # the objectives' models need not be conditioned
            mean = self.posterior_of(constraints.outputs.tolist()).mean(self.warp.forward(U))
            constraints = replace(constraints, outputs=np.arange(len(constraints)))
        return np.asarray((constraints.slack(mean) >= 0).all(axis=0))

    def predict_beliefs(self, U: Array) -> Moments:
        """Return what `predict` does, but with the objectives in their own units.

        A warped one's mean would be all tail. It gets its median, and half its central 68% range.
        """
        transform, m = self.modelled.transform, self.data.training_set.outputs.n_obj

        def summary(values: Array) -> Moments:
            moments = np.array(sample_moments(self.transform.forward(values)))
            if any(transform.warps):
                moments[:, :m] = _quantiles(values[:m])
            return moments[0], moments[1]

        if self.data.formulas:
            return self.predict_computed(self.data.formulas, U, summary)
        mean, deviation = self.predict_measurements(U)
        if any(transform.warps[:m]):
            low, middle, high = (transform.inverse((mean + z * deviation)[:m]) for z in (-1, 0, 1))
            mean[:m], deviation[:m] = middle, (high - low) / 2
        return mean, deviation

    def predict_objectives(self, U: Array) -> Moments:
        """Return the mean and the deviation (m, c) of the objectives at U, in their own units."""
        (mean, deviation), m = self.predict_beliefs(U), self.data.training_set.outputs.n_obj
        return mean[:m], deviation[:m]

    def predict_computed(
        self, formulas: Formulas, U: Array, summary: Callable[[Array], Moments]
    ) -> Moments:
        """Return the `summary` of samples (.., c, S) of the formulas' results at U."""

        def at(chunk: Array) -> Moments:
            Z = self._samples_of(*self.predict_measurements(chunk))
            return summary(formulas.values(chunk, self.modelled.transform.inverse(Z)))

        return in_chunks(at, U)

    @cached_property
    def beliefs(self) -> Moments:
        """The mean and the deviation (k, n) of each evaluation's noise-free transformed outputs."""
        data, measurements = self.data, self.data.measurements
        if not measurements.outputs.noisy:
            return data.training_set.Z, np.zeros(data.training_set.Z.shape)
        # A row outside the model has no trustworthy value. Nor has an outlier, which may be true.
        mean, deviation = np.full(measurements.Z.shape, np.nan), np.zeros(measurements.Z.shape)
        fitted, deviation[:, self.rows] = self.posterior.fitted()
        is_outlier = np.isnan(self.modelled.Y) & ~np.isnan(measurements.Y[:, self.rows])
        mean[:, self.rows] = np.where(is_outlier, np.nan, fitted)
        exact = measurements.outputs.noise == NOISELESS
        mean[exact], deviation[exact] = measurements.Z[exact], 0
        if data.formulas is None:
            return mean, deviation
        samples = self._samples_of(mean, deviation)
        values = data.formulas.values(measurements.U, samples, data.observations.codes)
        return sample_moments(self.transform.forward(values))

    def _samples_of(self, mean: Array, deviation: Array) -> Array:
        """Return fixed samples (q, c, S) of the measurements, with exactly these moments (q, c)."""
        normals = antithetic_samples(len(mean), _PAIRS)[ranks(self.data.measurements.outputs.names)]
        normals = normals / normals.std(axis=2, keepdims=True)
        return mean[:, :, None] + deviation[:, :, None] * normals


def in_chunks(predict: Callable[[Array], Moments], U: Array) -> Moments:
    """Return `predict(U)`, computed for a few points at a time."""
    chunks = np.array_split(U, len(U) // _CHUNK + 1)
    mean, deviation = np.concatenate(list(map(predict, chunks)), axis=2)
    return mean, deviation


def _worst_if_undefined(values: Array) -> Array:
    """Return the samples (k, c, S), each undefined one replaced by the worst at its point."""
    return np.where(np.isnan(values), np.fmax.reduce(values, axis=2, keepdims=True), values)


def sample_moments(values: Array) -> Moments:
    """Return the mean and the deviation (k, c) of samples (k, c, S)."""
    values = _worst_if_undefined(values)
    offsets = values - values[:, :, :1]  # so that an exact value stays so
    return values[:, :, 0] + offsets.mean(axis=2), offsets.std(axis=2)


def _quantiles(values: Array) -> Moments:
    """Return the median and half the central 68% range (k, c) of samples (k, c, S)."""
    low, middle, high = np.quantile(_worst_if_undefined(values), _ONE_DEVIATION, axis=2)
    return middle, (high - low) / 2


def _filled(values: Array) -> tuple[Array, Callable[[Array], Array]]:
    """Return the samples, each undefined one replaced by its point's mean, and the chain rule."""
    is_defined = ~np.isnan(values)
    shares = is_defined / np.maximum(is_defined.sum(axis=2, keepdims=True), 1)
    mean = (np.nan_to_num(values) * shares).sum(axis=2, keepdims=True)

    def backward(by_filled: Array) -> Array:
        by_mean = (by_filled * ~is_defined).sum(axis=2, keepdims=True)
        return by_filled * is_defined + by_mean * shares

    return np.where(is_defined, values, mean), backward
