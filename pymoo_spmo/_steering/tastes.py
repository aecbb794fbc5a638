"""Many ways to score the same designs, held as arrays."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pymoo_spmo._objectives.scalarisation import Metric
from pymoo_spmo._support.arrays import Array

_STEP = 1e-6  # of a residual, for a slope


@dataclass(frozen=True)
class Tastes:
    """Each of s tastes scores a design by `metric(weights * (residuals - ideal))`.

    Residuals are objectives less the stated utopian point, over the stated scale.

    Attributes:
        weights, ideals: (m, s)
        shapes: (s,) Each one's place in `metrics`.
        blurs: (s,) The relative difference of two scores that each can just tell.
    """

    weights: Array
    ideals: Array
    shapes: Array
    blurs: Array
    metrics: tuple[Metric, ...]

    def __len__(self) -> int:
        return len(self.shapes)

    def __getitem__(self, which: Array | slice) -> Self:
        return replace(
            self,
            weights=self.weights[:, which],
            ideals=self.ideals[:, which],
            shapes=self.shapes[which],
            blurs=self.blurs[which],
        )

    def scores(self, residuals: Array) -> Array:
        """(m, n) -> (n, s)"""
        scores = np.empty((residuals.shape[1], len(self)))
        for shape, metric in enumerate(self.metrics):
            which = np.flatnonzero(self.shapes == shape)
            if len(which):
                weighted = residuals[:, :, None] - self.ideals.take(which, axis=1)[:, None]
                weighted *= self.weights.take(which, axis=1)[:, None]
                scores[:, which] = metric.value(weighted)
        return scores

    def slopes(self, residuals: Array) -> Array:
        """(m,) -> (m, s) How fast each score rises with each residual, at one design."""
        steps = _STEP * np.eye(len(residuals))
        worse = self.scores(residuals[:, None] + steps)
        return (worse - self.scores(residuals[:, None])) / _STEP

    def parts(self, residuals: Array) -> Array:
        """(m,) -> (m, s) The share of each score that is due to each objective, at one design."""
        parts = np.abs(self.slopes(residuals) * (residuals[:, None] - self.ideals))
        return parts / np.maximum(parts.sum(axis=0), np.finfo(float).tiny)
