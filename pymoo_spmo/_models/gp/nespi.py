"""Log NESPI over fixed base samples, and its gradient: the paper's equations (3) and (5).

The baseline is sampled jointly once. Given those samples, an output at a candidate is linear in
the base samples:

    C: (k, c, b + 2) the candidate's [mean, loadings on the baseline, own deviation]
    B: (k, b + 2, S) [1, baseline normals, candidate normals]
    sampled outputs = C B

Constraints are not sampled at the candidate: each sample is weighted by their probability, which
has a closed form (Gardner et al., 2014; Letham et al., 2019). t: (l, c, S) their slack, in
deviations. A name that starts with by_ is the gradient by that quantity.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from pymoo_spmo._models.gp.whitening import VARIANCE_FLOOR, Whitening
from pymoo_spmo._models.improvement import Improvement
from pymoo_spmo._support.arrays import Array

_TAIL = 0.1  # weight of the softplus's Cauchy tail, as in BoTorch
_FAR_OUT = -1e3  # below this t, the hazard is -t to rounding
_DEVIATION_FLOOR = np.sqrt(VARIANCE_FLOOR)
_ROOT_2PI = np.sqrt(2 * np.pi)


def fatplus(u: Array) -> tuple[Array, Array]:
    """A softplus with a Cauchy tail, and its derivative: never flat, even in logs.

    From Ament et al., "Unexpected Improvements to Expected Improvement" (2023).
    """
    soft = np.exp(np.minimum(np.maximum(u, -100), 40))  # beyond these, the other terms decide
    cauchy = 1 / (1 + u * u)
    value = np.maximum(np.log1p(soft), u) + _TAIL * cauchy
    return value, soft / (1 + soft) - 2 * _TAIL * u * cauchy * cauchy


def hazard(t: Array, log_cdf: Array) -> Array:
    """phi / Phi, the derivative of log Phi. Far out, the difference of the logs is all rounding."""
    ratio = np.exp(np.minimum(-t * t / 2 - log_cdf, 30)) / _ROOT_2PI
    return np.where(t < _FAR_OUT, -t, ratio)


class _Feasibility(NamedTuple):
    t: Array
    spread: Array  # (l, c, 1), the deviation behind t
    log_each: Array  # log Phi(t)


class _Pass(NamedTuple):
    """The value, and what its gradient needs."""

    value: Array  # (c,)
    deviation: Array  # (k, c)
    residuals: Array  # (m, c, S)
    score: Array  # (c, S)
    gain: Array  # (c, S), up to a factor for each candidate
    slope: Array  # (c, S), of the gain
    feasibility: _Feasibility | None


class LogNESPI:
    """`level`, `amplitude` and `spread` are (k,), and as in `posterior`."""

    def __init__(
        self,
        whitening: Whitening,
        level: Array,
        amplitude: Array,
        spread: Array,
        improvement: Improvement,
    ) -> None:
        k, b, S = len(level), len(improvement.baseline), improvement.normals.shape[2]
        self._improvement = improvement
        self._n = whitening.w.shape[1]
        self._incumbents = np.full(S, improvement.best)
        if b:
            whitening, samples = whitening.extended(
                improvement.baseline, improvement.normals[:, :b]
            )
            self._incumbents = improvement.incumbents((level + amplitude * samples.T).T)
        self._whitening = whitening
        self._unopposed = np.isinf(self._incumbents)  # samples in which nothing is feasible
        self._has_unopposed = bool(self._unopposed.any())

        # The objectives' B is scaled so that C B + origin gives their residuals.
        B = np.concatenate([np.ones((k, 1, S)), improvement.normals], axis=1)
        scalarisation = improvement.scalarisation
        self._objectives = objectives = slice(scalarisation.n_obj)
        rates = amplitude[objectives] * scalarisation.weights / scalarisation.scale
        self._origin = scalarisation.residuals(level[objectives])[:, None, None]
        self._B = B[objectives] * rates[:, None, None]

        # The constraints' slack is in amplitudes. Without a baseline it is alike in all samples.
        constraints = improvement.constraints
        self._constrained = outputs = constraints.outputs
        self._slack = (constraints.slack(level) / amplitude[outputs])[:, None, None]
        self._blur = improvement.blur * (spread / amplitude)[outputs, None, None]
        self._slack_B = -constraints.signs[:, None, None] * B[outputs, :-1, : S if b else 1]

    def __call__(self, U: Array, n_samples: int | None = None) -> Array:
        _, _, V = self._whitening.project(U)
        return self._forward(V, slice(n_samples)).value

    def with_gradient(self, U: Array) -> tuple[Array, Array]:
        Z, E, V = self._whitening.project(U)
        forward = self._forward(V, slice(None))
        return forward.value, self._whitening.pull_back(Z, E, self._backward(V, forward))

    def _forward(self, V: Array, used: slice) -> _Pass:
        temperature = self._improvement.temperature
        mean, deviation = self._whitening.moments(V)
        C = np.concatenate([mean[:, :, None], V[:, :, self._n :], deviation[:, :, None]], axis=2)
        residuals = C[self._objectives] @ self._B[:, :, used]
        residuals += self._origin
        score = self._improvement.scalarisation.metric.value(residuals)
        reduction = self._incumbents[used] - score
        if self._has_unopposed:
            reduction[:, self._unopposed[used]] = self._improvement.reward
        gain, slope = fatplus(reduction / temperature)
        log_factor = np.log(temperature / gain.shape[1])

        feasibility = None
        if len(self._constrained):
            feasibility = self._feasibility(C, deviation, used)
            log_chance = feasibility.log_each.sum(axis=0)
            peak = log_chance.max(axis=1)  # taken out, so that tiny chances do not underflow
            chance = np.exp(log_chance - peak[:, None])
            gain, slope = gain * chance, slope * chance
            log_factor = log_factor + peak
        value = np.log(gain.sum(axis=1)) + log_factor
        return _Pass(value, deviation, residuals, score, gain, slope, feasibility)

    def _feasibility(self, C: Array, deviation: Array, used: slice) -> _Feasibility:
        spread = np.hypot(deviation[self._constrained, :, None], self._blur)
        t = (self._slack + C[self._constrained, :, :-1] @ self._slack_B[:, :, used]) / spread
        return _Feasibility(t, spread, log_ndtr(t))

    def _backward(self, V: Array, forward: _Pass) -> Array:
        """The gradient by V (k, c, n + b)."""
        improvement, deviation = self._improvement, forward.deviation
        total = forward.gain.sum(axis=1)[:, None]
        by_score = forward.slope * (1 / (-improvement.temperature * total))
        if self._has_unopposed:
            by_score[:, self._unopposed] = 0
        by_residuals = improvement.scalarisation.metric.gradient(forward.residuals, forward.score)
        by_C = np.zeros((*deviation.shape, self._B.shape[1]))
        by_C[self._objectives] = (by_residuals * by_score) @ self._B.transpose(0, 2, 1)
        if forward.feasibility is not None:
            through = self._through_constraints(
                forward.feasibility, forward.gain / total, deviation
            )
            np.add.at(by_C, self._constrained, through)

        is_above_floor = deviation > _DEVIATION_FLOOR
        shrinkage = by_C[:, :, -1] / deviation * is_above_floor
        by_V = by_C[:, :, :1] * self._whitening.w[:, None, :] - shrinkage[:, :, None] * V
        if len(improvement.baseline):
            by_V[:, :, self._n :] += by_C[:, :, 1:-1]
        return by_V

    def _through_constraints(
        self, feasibility: _Feasibility, shares: Array, deviation: Array
    ) -> Array:
        """The gradient by the constraints' rows of C. `shares`: each sample's part of the sum."""
        t, spread, log_each = feasibility
        by_slack = hazard(t, log_each) / spread * (shares if t.shape[2] > 1 else 1)
        by_loadings = by_slack @ self._slack_B.transpose(0, 2, 1)
        by_spread = -(by_slack * t).sum(axis=2, keepdims=True)
        by_deviation = by_spread * deviation[self._constrained, :, None] / spread
        return np.concatenate([by_loadings, by_deviation], axis=2)
