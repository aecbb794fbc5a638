"""A posterior over the user's utility function, given choices between pairs of designs.

A utility function has weights, an ideal point and a shape, and scores a design: lower is better.
The posterior is sampled by sequential Monte Carlo with tempering (Del Moral, Doucet and Jasra,
"Sequential Monte Carlo samplers"). Its seed is fixed, so the same choices always give the same
samples.

Shapes: m objectives, s utility samples, c choices and n designs.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import expit, log_ndtr, ndtri

from pymoo_spmo import constants
from pymoo_spmo._models.engine import sobol_points
from pymoo_spmo._preference.score import (
    Compromise,
    Distance,
    Metric,
    Scalarisation,
    Tchebycheff,
    WeightedSum,
)
from pymoo_spmo._support.values import Array

_STEP = 1e-6  # of a residual, for a slope


@dataclass(frozen=True)
class Utilities:
    """Samples of the utility function.

    Each scores a design by metric(weights * (residuals - ideal)).

    Residuals are the objectives less the stated utopian point, over the stated scale.

    Attributes:
        weights, ideals: (m, s) Each sample's weights and ideal point.
        shapes: (s,) The place of each sample's metric in `metrics`.
        thresholds: (s,) The just-noticeable relative difference of two scores.
    """

    weights: Array
    ideals: Array
    shapes: Array
    thresholds: Array
    metrics: tuple[Metric, ...]

    def __len__(self) -> int:
        return len(self.shapes)

    def __getitem__(self, which: Array | slice) -> Self:
        return replace(
            self,
            weights=self.weights[:, which],
            ideals=self.ideals[:, which],
            shapes=self.shapes[which],
            thresholds=self.thresholds[which],
        )

    def scores(self, residuals: Array) -> Array:
        """Return each sample's scores (n, s) of the residuals (m, n)."""
        scores = np.empty((residuals.shape[1], len(self)))
        for shape, metric in enumerate(self.metrics):
            which = np.flatnonzero(self.shapes == shape)
            if len(which):
                weighted = residuals[:, :, None] - self.ideals.take(which, axis=1)[:, None]
                weighted *= self.weights.take(which, axis=1)[:, None]
                scores[:, which] = metric.value(weighted)
        return scores

    def slopes(self, residuals: Array) -> Array:
        """Return how fast each score rises with each residual (m, s), at one design (m,)."""
        steps = _STEP * np.eye(len(residuals))
        worse = self.scores(residuals[:, None] + steps)
        return (worse - self.scores(residuals[:, None])) / _STEP

    def parts(self, residuals: Array) -> Array:
        """Return the share (m, s) of each score due to each objective, at one design (m,)."""
        parts = np.abs(self.slopes(residuals) * (residuals[:, None] - self.ideals))
        return parts / np.maximum(parts.sum(axis=0), np.finfo(float).tiny)


_LEAST_SIZE = 0.05  # of two scores, so that tiny differences near zero count as ties


def lead(first: Array, second: Array) -> Array:
    """Return by how much the first score is the better one, as a share of their size."""
    return 2 * (second - first) / (np.abs(first) + np.abs(second) + _LEAST_SIZE)


def chance_of_choosing(leads: Array, thresholds: Array) -> Array:
    """Return the chance that a person chooses the design which leads by so much."""
    clear_cut = 0.5 + 0.5 * np.tanh(leads / (2 * thresholds))
    return constants.MISTAKE + (1 - 2 * constants.MISTAKE) * clear_cut


def chance_of_tie(leads: Array, thresholds: Array) -> Array:
    """Return a number in proportion to the chance that two designs are called equal."""
    is_close = expit((constants.TIE_WIDTH + thresholds - np.abs(leads)) / thresholds)
    return constants.MISTAKE + (1 - constants.MISTAKE) * is_close


def log_likelihood(chances: Array) -> Array:
    """Return the log likelihood (s,) of answers that have these chances (c, s), oldest first.

    The person may have had a change of mind, and the answers before it are then as good as random.
    """
    surprises = np.log(2 * chances)
    since = np.cumsum(surprises[::-1], axis=0)[::-1]  # from each answer on
    since[1:] += np.log(constants.CHANGE_OF_MIND)
    peak = since.max(axis=0)
    return peak + np.log(np.exp(since - peak).sum(axis=0))


LogLikelihood = Callable[[Array], Array]  # (d, s) -> (s,)

_LEAST_EFFECTIVE = 0.3  # share of the samples that a stage must leave effective


@functools.lru_cache(maxsize=4)
def prior_samples(dim: int) -> Array:
    """Return fixed standard normal Sobol samples (dim, s)."""
    return np.ascontiguousarray(ndtri(sobol_points(dim, constants.N_PARTICLES, 0)).T)


def posterior_samples(dim: int, log_likelihood: LogLikelihood) -> Array:
    """Return equally weighted samples (dim, s) of a posterior whose prior is standard normal."""
    rng, samples = np.random.default_rng(0), prior_samples(dim)
    logs, power = log_likelihood(samples), 0.0
    while power < 1:
        step = _largest_step(logs, 1 - power)
        power = 1.0 if step == 1 - power else power + step
        kept = _resampled(np.exp(step * (logs - logs.max())), rng)
        samples, logs = samples[:, kept], logs[kept]
        for _ in range(constants.MOVES):
            samples, logs = _moved(samples, logs, power, log_likelihood, rng)
    return samples


def _largest_step(logs: Array, step: float) -> float:
    """Return how far the likelihood's power may rise before too few samples carry the weight."""
    while True:
        weights = np.exp(step * (logs - logs.max()))
        if weights.sum() ** 2 >= _LEAST_EFFECTIVE * len(weights) * (weights @ weights):
            return step
        step *= 0.8


def _resampled(weights: Array, rng: np.random.Generator) -> Array:
    """Return the indices that systematic resampling draws, in random order."""
    marks = (rng.random() + np.arange(len(weights))) / len(weights)
    return rng.permutation(np.searchsorted(np.cumsum(weights)[:-1] / weights.sum(), marks))


def _moved(
    samples: Array,
    logs: Array,
    power: float,
    log_likelihood: LogLikelihood,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Return the samples and their log likelihoods after one Metropolis step.

    The proposal leaves the normal distribution that fits the samples invariant.
    """
    dim, n = samples.shape
    mean = samples.mean(axis=1, keepdims=True)
    root = np.linalg.cholesky(np.cov(samples) + 1e-6 * np.eye(dim))
    whitened = np.linalg.inv(root) @ (samples - mean)
    angles = rng.uniform(0, np.pi / 2, n)  # from a short step to a fresh draw
    turned = np.cos(angles) * whitened + np.sin(angles) * rng.standard_normal((dim, n))
    proposed = mean + root @ turned
    proposed_logs = log_likelihood(proposed)
    of_prior = (samples**2 - proposed**2).sum(axis=0) / 2
    of_proposal = (turned**2 - whitened**2).sum(axis=0) / 2
    accepted = np.log(rng.random(n)) < power * (proposed_logs - logs) + of_prior + of_proposal
    return np.where(accepted, proposed, samples), np.where(accepted, proposed_logs, logs)


@dataclass(frozen=True)
class UtilityPosterior:
    """The posterior given c choices, oldest first.

    Attributes:
        stated: The score without any choice, which is the centre of the prior.
        is_open: (m,) The objectives whose utopian value is only the best seen so far.
        better, worse: (m, c) The objectives of the designs, as the user saw them.
        is_tie: (c,) Which pairs were called equal.
    """

    stated: Scalarisation
    is_open: Array
    better: Array
    worse: Array
    is_tie: Array

    @cached_property
    def utilities(self) -> Utilities:
        """Samples of the posterior."""
        dim = 2 * self.stated.n_obj + 2
        has_choices = len(self.is_tie) > 0
        normals = (
            posterior_samples(dim, self._log_likelihood) if has_choices else prior_samples(dim)
        )
        return self._utilities_at(normals[:, : constants.N_UTILITIES])

    @cached_property
    def weights(self) -> Array:
        """(m,) The median of each objective's weight, scaled to a mean of 1."""
        medians = np.median(self.utilities.weights, axis=1)
        return medians / medians.mean()

    def residuals(self, F: Array) -> Array:
        """Return the unweighted residuals (m, ...) of the objectives F (m, ...)."""
        return ((F.T - self.stated.utopian) / self.stated.scale).T

    def leads(self, utilities: Utilities) -> Array:
        """Return by how much (c, s) each sample agrees with each choice."""
        scores = utilities.scores(self.residuals(np.hstack([self.better, self.worse])))
        return lead(*np.split(scores, 2))

    def is_like(self, other: "UtilityPosterior") -> bool:
        """Return whether another posterior of the same run would have the same samples."""
        ours, theirs = (
            (each.stated.utopian, each.stated.scale, each.better, each.worse, each.is_tie)
            for each in (self, other)
        )
        return all(map(np.array_equal, ours, theirs))

    def _log_likelihood(self, normals: Array) -> Array:
        utilities = self._utilities_at(normals)
        leads = self.leads(utilities)
        chances = chance_of_choosing(leads, utilities.thresholds)
        chances[self.is_tie] = chance_of_tie(leads[self.is_tie], utilities.thresholds)
        return log_likelihood(chances)

    def _shapes(self) -> tuple[Metric, ...]:
        """Return the usual forms of a score. In none is an objective without weight the worst."""
        counts = 1.0 * (self.stated.weights > 0)
        distance, maximum = Distance(one_sided=True), Tchebycheff()
        return distance.for_weights(counts), WeightedSum(), maximum.for_weights(counts)

    def _utilities_at(self, normals: Array) -> Utilities:
        """Return the utility functions that the prior assigns to standard normals (2 m + 2, s)."""
        m = self.stated.n_obj
        weights = self.stated.weights[:, None] * np.exp(constants.WEIGHT_SPREAD * normals[:m])
        # The square of an exponential variable: most ideal values are nearly found, and some not.
        depths = constants.IDEAL_DEPTH * log_ndtr(normals[m : 2 * m]) ** 2
        ideals = -depths * self.is_open[:, None]
        thresholds = constants.THRESHOLD * np.exp(constants.THRESHOLD_SPREAD * normals[-1])
        metrics: tuple[Metric, ...] = (self.stated.metric,)
        shapes = np.zeros(normals.shape[1], dtype=int)
        if isinstance(self.stated.metric, Distance | Compromise):  # the defaults
            cuts = ndtri(np.cumsum(constants.SHAPE_CHANCES)[:-1])
            metrics, shapes = self._shapes(), np.searchsorted(cuts, normals[-2])
        return Utilities(weights / weights.mean(axis=0), ideals, shapes, thresholds, metrics)
