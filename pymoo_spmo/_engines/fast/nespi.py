"""Log NESPI over fixed base samples (the paper's Monte Carlo estimator), and its gradient.

The baseline is sampled jointly once. Given those samples, an output at a candidate is linear in
the base samples:

    C: (k, c, b + 2) the candidate's [mean, loadings on the baseline, own deviation]
    B: (k, b + 2, S) [1, baseline normals, candidate normals]
    sampled outputs = C B

Constraints are not sampled at the candidate: their probability has a closed form.
"""

import numpy as np
from scipy.special import log_ndtr

from pymoo_spmo._common import Array
from pymoo_spmo._engines.base import Task
from pymoo_spmo._engines.fast.whitening import VARIANCE_FLOOR, Whitening


def fatplus(u: Array) -> tuple[Array, Array]:
    """A softplus with a Cauchy tail, and its derivative: never flat, even in logs."""
    soft = np.exp(np.minimum(np.maximum(u, -100), 40))
    cauchy = 1 / (1 + u * u)
    value = np.maximum(np.log1p(soft), u) + 0.1 * cauchy
    return value, soft / (1 + soft) - 0.2 * u * cauchy * cauchy


class LogNESPI:
    def __init__(
        self, whitening: Whitening, level: Array, amplitude: Array, spread: Array, task: Task
    ) -> None:
        k, b, S = len(level), len(task.baseline), task.normals.shape[2]
        self._task, self._n = task, whitening.w.shape[1]
        self._incumbents = np.full(S, task.best)
        if b:
            whitening, samples = whitening.extended(task.baseline, task.normals[:, :b])
            self._incumbents = task.incumbents((level + amplitude * samples.T).T)
        self._whitening = whitening
        self._unbeaten = np.isinf(self._incumbents)

        B = np.concatenate([np.ones((k, 1, S)), task.normals], axis=1)
        goal, limits = task.goal, task.limits
        m = len(goal.utopian)
        self._origin = goal.residuals(level[:m])[:, None, None]
        self._B = B[:m] * (amplitude[:m] * goal.weights / goal.scale)[:, None, None]
        # The slack of each limit, in amplitudes. Without a baseline it is alike in all samples.
        self._slack = (limits.slack(level) / amplitude[limits.outputs])[:, None, None]
        self._blur = task.blur * (spread / amplitude)[limits.outputs, None, None]
        self._limit_B = -limits.signs[:, None, None] * B[limits.outputs, :-1, : S if b else 1]

    def __call__(self, U: Array, n_samples: int | None = None) -> Array:
        return self._evaluate(U, slice(n_samples), differentiate=False)[0]

    def with_gradient(self, U: Array) -> tuple[Array, Array]:
        return self._evaluate(U, slice(None), differentiate=True)

    def _evaluate(self, U: Array, used: slice, differentiate: bool) -> tuple[Array, Array]:
        task, n, m = self._task, self._n, len(self._B)
        metric, outputs = task.goal.metric, task.limits.outputs
        Z, E, V = self._whitening.project(U)
        mean, deviation = self._whitening.moments(V)
        C = np.concatenate([mean[:, :, None], V[:, :, n:], deviation[:, :, None]], axis=2)

        R = C[:m] @ self._B[:, :, used]
        R += self._origin
        score = metric.value(R)
        unbeaten = self._unbeaten[used]
        improvement = self._incumbents[used] - score
        if unbeaten.any():
            improvement[:, unbeaten] = task.reward
        gain, slope = fatplus(improvement / task.temperature)
        offset = np.log(task.temperature / gain.shape[1])
        if len(outputs):
            spread = np.hypot(deviation[outputs, :, None], self._blur)
            t = (self._slack + C[outputs, :, :-1] @ self._limit_B[:, :, used]) / spread
            log_each = log_ndtr(t)
            log_all = log_each.sum(axis=0)
            peak = log_all.max(axis=1)
            chance = np.exp(log_all - peak[:, None])
            gain, slope, offset = gain * chance, slope * chance, offset + peak
        total = gain.sum(axis=1)
        value = np.log(total) + offset
        if not differentiate:
            return value, U

        by_C = np.zeros(C.shape)
        slope *= ~unbeaten / (-task.temperature * total[:, None])
        by_C[:m] = (metric.gradient(R, score) * slope) @ self._B.transpose(0, 2, 1)
        if len(outputs):
            # phi / Phi. Far out, the difference of the logs is all rounding, and it tends to -t.
            hazard = np.where(
                t < -1e3, -t, np.exp(np.minimum(-t * t / 2 - log_each, 30)) / _ROOT_2PI
            )
            by_t = hazard / spread * (gain / total[:, None] if t.shape[2] > 1 else 1)
            by_limit = by_t @ self._limit_B.transpose(0, 2, 1)
            by_spread = (
                -(by_t * t).sum(axis=2, keepdims=True) * deviation[outputs, :, None] / spread
            )
            np.add.at(by_C, outputs, np.concatenate([by_limit, by_spread], axis=2))
        shrink = by_C[:, :, -1] / deviation * (deviation > np.sqrt(VARIANCE_FLOOR))
        by_V = by_C[:, :, :1] * self._whitening.w[:, None, :] - shrink[:, :, None] * V
        by_V[:, :, n:] += by_C[:, :, 1:-1]
        return value, self._whitening.pull_back(Z, E, by_V)


_ROOT_2PI = np.sqrt(2 * np.pi)
