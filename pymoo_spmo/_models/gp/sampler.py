"""Samples at candidates, given joint samples at a baseline. Symbols are those of `nespi`."""

from collections.abc import Callable

import numpy as np

from pymoo_spmo._models.gp.whitening import VARIANCE_FLOOR, Whitening
from pymoo_spmo._support.arrays import Array


class FastSampler:
    def __init__(
        self, whitening: Whitening, level: Array, amplitude: Array, baseline: Array, normals: Array
    ) -> None:
        k, b, S = len(level), len(baseline), normals.shape[2]
        self._n, self._level = whitening.w.shape[1], level[:, None, None]
        samples = np.empty((k, 0, S))
        if b:
            whitening, samples = whitening.extended(baseline, normals[:, :b])
        self._whitening = whitening
        self.at_baseline = self._level + amplitude[:, None, None] * samples
        self._B = amplitude[:, None, None] * np.concatenate([np.ones((k, 1, S)), normals], axis=1)

    def samples(self, U: Array, n_samples: int | None = None) -> Array:
        return self._sampled(self._whitening.project(U)[2], n_samples)[0]

    def with_gradient(self, U: Array) -> tuple[Array, Callable[[Array], Array]]:
        Z, E, V = self._whitening.project(U)
        samples, deviation = self._sampled(V, None)

        def pull_back(by_samples: Array) -> Array:
            by_C = by_samples @ self._B.transpose(0, 2, 1)
            shrinkage = by_C[:, :, -1] / deviation * (deviation > np.sqrt(VARIANCE_FLOOR))
            by_V = by_C[:, :, :1] * self._whitening.w[:, None, :] - shrinkage[:, :, None] * V
            by_V[:, :, self._n :] += by_C[:, :, 1:-1]
            return self._whitening.pull_back(Z, E, by_V)

        return samples, pull_back

    def _sampled(self, V: Array, n_samples: int | None) -> tuple[Array, Array]:
        mean, deviation = self._whitening.moments(V)
        C = np.concatenate([mean[:, :, None], V[:, :, self._n :], deviation[:, :, None]], axis=2)
        return C @ self._B[:, :, :n_samples] + self._level, deviation
