"""Log NESPI through a composition, for either engine, and its gradient.

A sample in which an output is undefined improves nothing. The constraints' samples are smoothed
with a Gaussian kernel, after a shrinkage that keeps their variance (Liu and West, 2001), and each
sample is weighted by the probability that this gives. t: (l, c, S) the slack, in kernel widths.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from pymoo_spmo._models.composite.composition import Composition
from pymoo_spmo._models.engine import Model
from pymoo_spmo._models.gp.nespi import fatplus, hazard
from pymoo_spmo._models.improvement import Improvement
from pymoo_spmo._models.input_warp import InputWarp
from pymoo_spmo._models.transforms import OutcomeTransform
from pymoo_spmo._support.arrays import Array

_KEPT = 0.9  # of a sample's distance from the mean. The kernel supplies the rest of the variance
_LEAST_BLUR = 1e-7  # of a constraint's usual range, for one that is known exactly
_HOPELESS = -1e20  # the log probability of an undefined sample
_STEP = 1e-7  # for the slope of the input warp

Backward = Callable[[Array], Array]


@dataclass(frozen=True)
class CompositeModel:
    """A model of the transformed measurements, over the warped inputs, and what follows it."""

    model: Model
    composition: Composition
    transform: OutcomeTransform
    warp: InputWarp

    @property
    def lengthscales(self) -> Array:
        return self.model.lengthscales

    def log_nespi(self, improvement: Improvement) -> "CompositeNESPI":
        return CompositeNESPI(self, improvement)


class CompositeNESPI:
    """Its points are in the warped inputs."""

    def __init__(self, parts: CompositeModel, improvement: Improvement) -> None:
        self._composition, self._transform = parts.composition, parts.transform
        self._warp, self._improvement = parts.warp, improvement
        self._sampler = parts.model.sampler(improvement.baseline, improvement.normals)
        self._incumbents = np.full(improvement.normals.shape[2], improvement.best)
        if len(improvement.baseline):
            self._incumbents = self._sampled_incumbents()
        spans = self._composition.spans[self._composition.n_obj :, None, None]
        self._blur = max(improvement.blur, _LEAST_BLUR) * spans

    def __call__(self, U: Array, n_samples: int | None = None) -> Array:
        Y = self._transform.inverse(self._sampler.samples(U, n_samples))
        return self._log_gain(self._composition.values(self._warp.inverse(U), Y))[0]

    def with_gradient(self, U: Array) -> tuple[Array, Array]:
        Z, through_model = self._sampler.with_gradient(U)
        unwarped = self._warp.inverse(U)
        values, through_formulas = self._composition.trace(unwarped, self._transform.inverse(Z))
        value, by_values = self._log_gain(values)
        by_Y, by_unwarped = through_formulas(by_values())
        by_U = through_model(by_Y * self._transform.derivative(Z))
        if by_unwarped.any():
            steps = np.where(U < 0.5, _STEP, -_STEP)
            by_U = by_U + by_unwarped * (self._warp.inverse(U + steps) - unwarped) / steps
        return value, by_U

    def _sampled_incumbents(self) -> Array:
        """(S,) The score to beat, given each joint sample of the baseline."""
        improvement, n_obj = self._improvement, self._composition.n_obj
        U = self._warp.inverse(improvement.baseline)
        values = self._composition.values(U, self._transform.inverse(self._sampler.at_baseline))
        scores = improvement.scalarisation.score(np.nan_to_num(values[:n_obj]))
        counts = ~np.isnan(values).any(axis=0) & (values[n_obj:] <= 0).all(axis=0)
        return np.where(counts, scores, np.inf).min(axis=0, initial=improvement.best)

    def _log_gain(self, values: Array) -> tuple[Array, Callable[[], Array]]:
        """(c,) from the outputs' samples (k, c, S), and a function that gives its gradient."""
        improvement, n_obj = self._improvement, self._composition.n_obj
        scalarisation, temperature = improvement.scalarisation, improvement.temperature
        is_undefined = np.isnan(values).any(axis=0)
        values, through_filling = _filled(values) if is_undefined.any() else (values, np.asarray)
        residuals = scalarisation.residuals(values[:n_obj])
        score = scalarisation.metric.value(residuals)
        incumbents = self._incumbents[: values.shape[2]]
        is_opposed = np.isfinite(incumbents)
        reduction = np.where(is_opposed, incumbents - score, improvement.reward)
        gain, slope = fatplus(reduction / temperature)

        log_chance, through_constraints = self._log_chance(values[n_obj:])
        log_chance = log_chance + _HOPELESS * is_undefined
        peak = log_chance.max(axis=1)  # taken out, so that tiny chances do not underflow
        chance = np.exp(log_chance - peak[:, None])
        total = (gain * chance).sum(axis=1, keepdims=True)

        def gradient() -> Array:
            by_score = slope * chance * is_opposed / (-temperature * total)
            by_residuals = scalarisation.metric.gradient(residuals, score) * by_score
            by_objectives = by_residuals * scalarisation.rates[:, None, None]
            by_constraints = through_constraints(gain * chance / total)
            return through_filling(np.concatenate([by_objectives, by_constraints]))

        return np.log(total[:, 0]) + np.log(temperature / gain.shape[1]) + peak, gradient

    def _log_chance(self, G: Array) -> tuple[Array | float, Backward]:
        """(c, S) That all the constraints (l, c, S) hold."""
        if not len(G):
            return 0.0, lambda _: G
        mean = G.mean(axis=2, keepdims=True)
        offsets = G - mean
        variance = (1 - _KEPT**2) * np.mean(offsets**2, axis=2, keepdims=True) + self._blur**2
        width = np.sqrt(variance)
        t = -(mean + _KEPT * offsets) / width
        log_each = log_ndtr(t)

        def backward(by_log_chance: Array) -> Array:
            by_t = hazard(t, log_each) * by_log_chance
            by_mean = (1 - _KEPT) * by_t.mean(axis=2, keepdims=True)
            by_variance = np.mean(by_t * t, axis=2, keepdims=True) / variance
            return -(_KEPT * by_t + by_mean) / width - (1 - _KEPT**2) * by_variance * offsets

        return log_each.sum(axis=0), backward


def _filled(values: Array) -> tuple[Array, Backward]:
    """With the mean of a point's other samples for each that is undefined."""
    is_defined = ~np.isnan(values)
    shares = is_defined / np.maximum(is_defined.sum(axis=2, keepdims=True), 1)
    mean = (np.nan_to_num(values) * shares).sum(axis=2, keepdims=True)

    def backward(by_filled: Array) -> Array:
        by_mean = (by_filled * ~is_defined).sum(axis=2, keepdims=True)
        return by_filled * is_defined + by_mean * shares

    return np.where(is_defined, values, mean), backward
