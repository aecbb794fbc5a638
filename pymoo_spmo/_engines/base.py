"""What the search asks of an engine.

d: encoded inputs      n: observations        k: outputs, the m objectives first
c: candidates          b: baseline points     S: Monte Carlo samples
"""

import functools
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from pymoo_spmo._common import Array
from pymoo_spmo._metrics import Goal

PESSIMISM = 1.0  # in deviations of the data


@dataclass(frozen=True)
class Training:
    """Standardised data for k independent Gaussian processes."""

    U: Array  # (n, d), in or near the unit box
    Y: Array  # (k, n), standardised; 0 where not observed
    observed: Array  # (k, n), bool
    centre: Array  # (k,)
    spread: Array  # (k,)
    noise: Array  # (k,), standardised deviation: 0 for none, NaN to learn it
    width: float = 1.0  # extent of the inputs; lengthscales are relative to it
    least_mean: Array | float = -np.inf  # (k,), standardised: a fitted prior mean is raised to it

    @classmethod
    def of(
        cls, U: Array, Y: Array, noise: Array, flat_spread: Array | float = 1.0, width: float = 1.0
    ) -> "Training":
        """Standardise Y (k, n), where NaN is a blank. A constant output gets `flat_spread`."""
        observed = np.isfinite(Y)
        counts = np.maximum(observed.sum(axis=1), 1)
        centre = np.where(observed, Y, 0).sum(axis=1) / counts
        Y = np.where(observed, Y - centre[:, None], 0)
        peak = np.abs(Y).max(axis=1)
        varies = peak > 1e-14 * np.abs(centre)
        Y = Y * varies[:, None] / np.where(varies, peak, 1)[:, None]  # squares must not overflow
        deviation = np.where(varies, np.sqrt((Y * Y).sum(axis=1) / counts), 1)
        spread = np.where(varies, peak * deviation, np.fmax(flat_spread, noise))
        return cls(U, Y / deviation[:, None], observed, centre, spread, noise / spread, width)

    def pessimistic(self, m: int) -> "Training":
        """Far from the data, the first m outputs are expected to be worse than any seen.

        Good points crowd the data, so a fitted mean flatters every unexplored corner of the box.
        A noisy output keeps its mean: there it takes far-flung points to show a trend.
        """
        raised = (np.arange(len(self.Y)) < m) & (self.noise == 0)
        return replace(self, least_mean=np.where(raised, self.Y.max(axis=1) + PESSIMISM, -np.inf))


@dataclass(frozen=True)
class Limits:
    """Constraints on the outputs: feasible where signs * Y[outputs] <= bounds. All are (l,)."""

    outputs: Array
    signs: Array
    bounds: Array

    def slack(self, Y: Array) -> Array:
        """(k, ...) -> (l, ...), non-negative where a limit holds."""
        return (self.bounds - self.signs * Y[self.outputs].T).T


@dataclass(frozen=True)
class Task:
    """One instance of NESPI."""

    goal: Goal
    limits: Limits
    best: float  # the best feasible score that is known exactly; inf if there is none
    baseline: Array  # (b, d), points of uncertain value: pending, or observed with noise
    normals: Array  # (k, b + 1, S), base samples: the baseline's, then the candidate's
    temperature: float  # of the smoothed max(0, improvement), in units of the score
    reward: float  # the improvement of a feasible point where nothing else is feasible
    blur: float = 0.0  # extra deviation of every limit, as a share of its output's spread

    def incumbents(self, samples: Array) -> Array:
        """Joint samples at the baseline (k, b, S) -> the score to beat in each (S,)."""
        scores = self.goal.score(samples[: len(self.goal.utopian)])
        feasible = (self.limits.slack(samples) >= 0).all(axis=0)
        return np.where(feasible, scores, np.inf).min(axis=0, initial=self.best)


class Acquisition(Protocol):
    def __call__(self, U: Array, n_samples: int | None = None) -> Array:
        """(c, d) -> (c,). It may use only the first `n_samples` samples."""

    def with_gradient(self, U: Array) -> tuple[Array, Array]:
        """(c, d) -> (c,), (c, d)"""


class Model(Protocol):
    data: Training
    lengthscales: Array  # (k, d)

    def predict(self, U: Array) -> tuple[Array, Array]:
        """Mean and deviation of the noise-free outputs, each (k, c), in the data's units."""

    def fitted(self) -> tuple[Array, Array]:
        """`predict` at the training inputs."""

    def log_nespi(self, task: Task) -> Acquisition: ...


class Engine(Protocol):
    def check(self, dim: int, noise: Array) -> None:
        """Raise a ValueError if it cannot model such data."""

    def fit(self, data: Training, start: Array | None) -> Array:
        """Hyperparameters, a row for each output. `start` is an earlier fit of any size."""

    def condition(self, data: Training, hyperparameters: Array) -> Model: ...


_BITS = 30


@functools.lru_cache(maxsize=32)
def _sobol_integers(dimension: int, n: int) -> Array:
    if dimension > qmc.Sobol.MAXDIM:
        return np.random.default_rng(0).integers(2**_BITS, size=(dimension, n))
    points = qmc.Sobol(dimension, bits=_BITS, rng=0).random_base2((n - 1).bit_length())
    return np.ascontiguousarray((points[:n].T * 2**_BITS).astype(np.int64))


def base_samples(k: int, b: int, n_samples: int, rng: np.random.Generator) -> Array:
    """(k, b + 1, S) Sobol normals. A random digital shift is far cheaper than a new scramble."""
    integers = _sobol_integers(k * (b + 1), n_samples)
    shifted = integers ^ rng.integers(2**_BITS, size=(len(integers), 1))
    # The candidate's samples get the first, best spread, dimensions.
    return ndtri((shifted + 0.5) / 2**_BITS).reshape(b + 1, k, -1)[::-1].transpose(1, 0, 2)
