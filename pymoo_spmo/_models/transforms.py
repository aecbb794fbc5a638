"""Outcome transforms: from an output's own values y to the values z that a model is fitted to.

Each is increasing, and has `forward` (y -> z), `inverse` (z -> y) and `derivative` (dy/dz at z).
A warp acts on one output. The other transforms take arrays with the k outputs on axis 0.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pymoo_spmo._objectives.scalarisation import Scalarisation
from pymoo_spmo._support.arrays import Array

_CONSTANT = 1e-14  # an output that varies by less, relative to its size, does not vary
_LARGEST_EXPONENT = 150  # so that the square of a far-fetched sample does not overflow


class Warp(Protocol):
    def forward(self, y: Array) -> Array: ...

    def inverse(self, z: Array) -> Array: ...

    def derivative(self, z: Array) -> Array: ...


@dataclass(frozen=True)
class LogAbove:
    """Logarithmic from about `width` above the `floor`, and linear below.

    A plain logarithm would rule out any value much below the floor, and so any improvement.
    """

    floor: float
    width: float

    def forward(self, y: Array) -> Array:
        excess = (y - self.floor) / self.width
        return np.log1p(np.maximum(excess, 0)) + np.minimum(excess, 0)

    def inverse(self, z: Array) -> Array:
        return self.floor + self.width * (np.expm1(_capped(z)) + np.minimum(z, 0))

    def derivative(self, z: Array) -> Array:
        return self.width * np.exp(_capped(z))


class Log:
    """For a quantity that cannot be negative."""

    def forward(self, y: Array) -> Array:
        return np.log(y)

    def inverse(self, z: Array) -> Array:
        return np.exp(np.minimum(z, _LARGEST_EXPONENT))

    def derivative(self, z: Array) -> Array:
        return self.inverse(z)


@dataclass(frozen=True)
class RootAbove:
    """The square root of the excess over a `floor`, and its mirror image below."""

    floor: float

    def forward(self, y: Array) -> Array:
        return np.sign(y - self.floor) * np.sqrt(np.abs(y - self.floor))

    def inverse(self, z: Array) -> Array:
        return self.floor + z * np.abs(z)

    def derivative(self, z: Array) -> Array:
        return 2 * np.abs(z)


def _capped(z: Array) -> Array:
    return np.minimum(np.maximum(z, 0), _LARGEST_EXPONENT)


@dataclass(frozen=True)
class Arcsinh:
    """Linear within `width` of 0, and logarithmic beyond."""

    width: float

    def forward(self, y: Array) -> Array:
        return np.arcsinh(y / self.width)

    def inverse(self, z: Array) -> Array:
        return self.width * np.sinh(z)

    def derivative(self, z: Array) -> Array:
        return self.width * np.cosh(z)


@dataclass(frozen=True)
class OutcomeTransform:
    """A warp for each output, or None. It also takes arrays of only the first outputs."""

    warps: tuple[Warp | None, ...]

    def forward(self, Y: Array) -> Array:
        return self._by_output("forward", Y, np.array(Y))

    def inverse(self, Z: Array) -> Array:
        return self._by_output("inverse", Z, np.array(Z))

    def derivative(self, Z: Array) -> Array:
        return self._by_output("derivative", Z, np.ones_like(Z))

    def before(self, scalarisation: Scalarisation) -> Scalarisation:
        """The same score, as a function of the transformed objectives."""
        if not any(self.warps[: scalarisation.n_obj]):
            return scalarisation
        return Scalarisation.unscaled(_ScoreOfInverse(self, scalarisation), scalarisation.n_obj)

    def _by_output(self, method: str, values: Array, result: Array) -> Array:
        for output, warp in enumerate(self.warps[: len(values)]):
            if warp is not None:
                result[output] = getattr(warp, method)(values[output])
        return result


@dataclass(frozen=True)
class _ScoreOfInverse:
    """A metric of transformed objectives, differentiated by the chain rule."""

    transform: OutcomeTransform
    scalarisation: Scalarisation

    def value(self, Z: Array) -> Array:
        return self.scalarisation.score(self.transform.inverse(Z))

    def gradient(self, Z: Array, value: Array) -> Array:
        R = self.scalarisation.residuals(self.transform.inverse(Z))
        by_objectives = (
            self.scalarisation.metric.gradient(R, value).T * self.scalarisation.rates
        ).T
        return by_objectives * self.transform.derivative(Z)


def standardise(Y: Array, flat_spread: Array | float) -> tuple[Array, Array, Array]:
    """Y (k, n) with mean 0 and deviation 1, and each output's centre and spread.

    A blank (NaN) becomes 0. A constant output gets `flat_spread`.
    """
    observed = np.isfinite(Y)
    counts = np.maximum(observed.sum(axis=1), 1)
    centre = np.where(observed, Y, 0).sum(axis=1) / counts
    centred = np.where(observed, Y - centre[:, None], 0)
    peak = np.abs(centred).max(axis=1)
    varies = peak > _CONSTANT * np.abs(centre)
    # Divided by the peak first, so that the squares cannot overflow.
    bounded = centred * varies[:, None] / np.where(varies, peak, 1)[:, None]
    deviation = np.where(varies, np.sqrt((bounded * bounded).sum(axis=1) / counts), 1)
    spread = np.where(varies, peak * deviation, flat_spread)
    return bounded / deviation[:, None], centre, spread
