"""What an engine supplies: Gaussian processes that are fitted, conditioned and sampled.

Shapes: d encoded inputs, n evaluations, k outputs with the objectives first, c candidates, b
baseline points and S Monte Carlo samples.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
from scipy.special import ndtri

from pymoo_spmo import constants
from pymoo_spmo._models.transforms import InputWarp
from pymoo_spmo._support.values import Array

_CONSTANT = 1e-14  # an output that varies by less, relative to its size, does not vary

# From the gradients by a mean and by a deviation to the gradient (c, d) by the candidates.
ThroughPosterior = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class Training:
    """Standardised data for k independent Gaussian processes.

    Attributes:
        U: (n, d) The inputs, in or near the unit box.
        Y: (k, n) The standardised values, with 0 for a blank.
        observed: (k, n) Which values are not blank.
        centre, spread: (k,) What each output was standardised by.
        noise: (k,) The standardised deviation of the noise: 0 for none, and NaN to learn it.
        width: The extent of the inputs. Lengthscales are relative to it.
        least_mean, most_mean: (k,) Standardised bounds on each fitted prior mean.
        noise_factors: (k, n) The factor on each value's noise variance.
        groups: (d,) Rising numbers. Inputs with the same one share a lengthscale.
        nugget: The median and the log deviation of the prior on a noiseless output's nugget.
    """

    U: Array
    Y: Array
    observed: Array
    centre: Array
    spread: Array
    noise: Array
    width: float = 1.0
    least_mean: Array | float = -np.inf
    most_mean: Array | float = np.inf
    noise_factors: Array | float = 1.0
    groups: Array | None = None
    nugget: tuple[float, float] = constants.SMOOTH_NUGGET

    @classmethod
    def of(
        cls, U: Array, Y: Array, noise: Array, flat_spread: Array | float = 1.0, **settings: Any
    ) -> Self:
        """Standardise Y (k, n), in which NaN is a blank. A constant output gets `flat_spread`."""
        observed = np.isfinite(Y)
        counts = np.maximum(observed.sum(axis=1), 1)
        centre = np.where(observed, Y, 0).sum(axis=1) / counts
        centred = np.where(observed, Y - centre[:, None], 0)
        peak = np.abs(centred).max(axis=1)
        varies = peak > _CONSTANT * np.abs(centre)
        # Divided by the peak first, so that the squares cannot overflow.
        bounded = centred * varies[:, None] / np.where(varies, peak, 1)[:, None]
        deviation = np.where(varies, np.sqrt((bounded * bounded).sum(axis=1) / counts), 1)
        spread = np.where(varies, peak * deviation, np.fmax(flat_spread, noise))
        standard = bounded / deviation[:, None]
        return cls(U, standard, observed, centre, spread, noise / spread, **settings)

    @cached_property
    def noise_weights(self) -> Array:
        """(k, n) The factor on each value's noise variance, with 0 for a blank."""
        return self.observed * self.noise_factors

    @cached_property
    def counts(self) -> Array:
        """(k,) The number of values that each output has."""
        return self.observed.sum(axis=1)

    @cached_property
    def offsets(self) -> Array:
        """(n, d) The inputs less their mean, which keeps rounding out of the distances."""
        return self.U - self.U.mean(axis=0)

    def pessimistic(self, worse_sides: Array, margin: float = constants.PESSIMISM) -> Self:
        """Return the data with prior means that are worse than any value seen.

        Good points crowd the data, so a fitted mean flatters every unexplored corner of the box (De
        Ath, Fieldsend and Everson, "What do you mean?", 2020). A noisy output keeps its mean, since
        it takes far-flung points to show a trend there.

        Args:
            worse_sides: (k,) 1 where more of an output is worse, -1 where less is, and 0 to leave
                its mean as fitted.
            margin: How far past the worst value the mean lies, in standard deviations.
        """
        sides = (self.noise == 0) * worse_sides
        least_mean = np.where(sides > 0, self.Y.max(axis=1) + margin, -np.inf)
        most_mean = np.where(sides < 0, self.Y.min(axis=1) - margin, np.inf)
        return replace(self, least_mean=least_mean, most_mean=most_mean)


class Sampler(Protocol):
    """A posterior that is further conditioned on each of S joint samples at baseline points.

    Attributes:
        at_baseline: (k, b, S) Those samples.
    """

    at_baseline: Array

    def moments(
        self, U: Array, n_samples: int | None = None
    ) -> tuple[Array, Array, ThroughPosterior]:
        """Return the mean (k, c, S) and the deviation (k, c, 1) at U, and their chain rule.

        Only the first `n_samples` are used. Without a baseline the mean is (k, c, 1).
        """


class Posterior(Protocol):
    """Conditioned Gaussian processes: equations (6) to (8) of the paper's appendix, unscaled.

    Attributes:
        data: What they are conditioned on.
        lengthscales: (k, d) Those of the kernels, in the units of the inputs.
    """

    data: Training
    lengthscales: Array

    def predict(self, U: Array) -> tuple[Array, Array]:
        """Return the mean and the deviation of the noise-free outputs at U, each (k, c)."""

    def mean(self, U: Array) -> Array:
        """Return the mean (k, c) alone, which may be much cheaper."""

    def fitted(self) -> tuple[Array, Array]:
        """Return the mean and the deviation of the noise-free outputs at the training inputs."""

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return the mean and the deviation (k, n) of each reading, predicted from the others."""

    def sampler(self, baseline: Array, normals: Array) -> Sampler:
        """Sample jointly at the baseline (b, d), from standard normals (k, b, S)."""


class Engine(Protocol):
    """A way to fit and condition Gaussian processes.

    Attributes:
        name: Journals record it beside the hyperparameters, so it never changes.
    """

    name: str

    def check(self, dim: int, noise: Array) -> None:
        """Raise a ValueError if it cannot model data with so many inputs, and this noise."""

    def fit(self, data: Training, start: Array | None) -> Array:
        """Return hyperparameters, a row for each output. `start` is an earlier fit of any size."""

    def fit_warp(self, data: Training, theta: Array, warp: InputWarp) -> tuple[Array, InputWarp]:
        """Return the hyperparameters and the warp of the data's inputs, improved together."""

    def lengthscales(self, theta: Array, dim: int) -> Array | None:
        """Return the lengthscales (k, d) in these hyperparameters, or None if they are hidden."""

    def condition(self, data: Training, theta: Array) -> Posterior:
        """Return the posterior given the data, with these hyperparameters."""


_BITS = 30  # of each Sobol coordinate
_MOST_DIMENSIONS = 21201  # of SciPy's Sobol sequence


def sobol_points(dimension: int, n: int, seed: int) -> Array:
    """Return the first points (n, dimension) of a scrambled Sobol sequence in the unit box."""
    from scipy.stats import qmc  # importing it takes longer than importing all the rest

    sequence = qmc.Sobol(dimension, bits=_BITS, rng=np.random.default_rng(seed))
    return sequence.random_base2((n - 1).bit_length())[:n]


@functools.lru_cache(maxsize=32)
def _sobol_integers(dimension: int, n: int) -> Array:
    if dimension > _MOST_DIMENSIONS:
        return np.random.default_rng(0).integers(2**_BITS, size=(dimension, n))
    return np.ascontiguousarray((sobol_points(dimension, n, 0).T * 2**_BITS).astype(np.int64))


def base_samples(k: int, b: int, n_samples: int, rng: np.random.Generator) -> Array:
    """Return Sobol normals (k, b + 1, S), for b baseline points and a candidate.

    They are randomised by a digital shift, which is far cheaper than a new scramble.
    """
    integers = _sobol_integers(k * (b + 1), n_samples)
    shifted = integers ^ rng.integers(2**_BITS, size=(len(integers), 1))
    normals = ndtri((shifted + 0.5) / 2**_BITS).reshape(b + 1, k, -1)
    # Reversed, so that the candidate's samples get the first, best spread, dimensions.
    return normals[::-1].transpose(1, 0, 2)


def antithetic_samples(k: int, n_pairs: int) -> Array:
    """Return fixed Sobol normals (k, 1, 2 n_pairs), in pairs of opposite sign."""
    half = base_samples(k, 0, n_pairs, np.random.default_rng(0))
    return np.concatenate([half, -half], axis=2)
