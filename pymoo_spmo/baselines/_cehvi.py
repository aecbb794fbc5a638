"""Centred EHVI (Gaudrie et al.): aim at where the front crosses the ideal-nadir line.

That crossing is the Kalai-Smorodinsky equilibrium. The ideal and nadir points are unknown, so
they are averaged over fronts simulated from the posterior.
"""

import moocore
import numpy as np

from pymoo_spmo._search.run_state import RunState
from pymoo_spmo._support.arrays import Array
from pymoo_spmo.baselines._ehvi import maximise_ehvi
from pymoo_spmo.baselines._surrogate import TorchSurrogate

N_FRONTS = 32
_POOL, _SIMULATED = 2048, 128


def centre(F: Array, ideal: Array, nadir: Array) -> Array:
    """The first point from ideal to nadir that a row of F (n, m) weakly dominates."""
    span = np.maximum(nadir - ideal, 1e-12 * (np.abs(nadir) + np.abs(ideal)) + 1e-300)
    return ideal + ((F - ideal) / span).max(axis=1).min() * span


def _ideal_and_nadir(s: TorchSurrogate, F: Array) -> tuple[Array, Array]:
    posterior, rng, space, m = s.posterior, s.step.rng, s.step.space, F.shape[1]
    # Simulate where it matters: at the points whose optimistic value is least dominated.
    pool = space.encode(space.random(_POOL, rng))
    mean, deviation = posterior.predict(pool)
    ranks = moocore.pareto_rank(np.vstack([(mean - 2 * deviation)[:m].T, F]))[:_POOL]
    U = pool[np.argsort(ranks, kind="stable")[:_SIMULATED]]
    _, draws = posterior.whitening.extended(U, rng.standard_normal((len(mean), len(U), N_FRONTS)))
    fronts = [
        moocore.filter_dominated(
            np.vstack([F, (posterior.level + posterior.amplitude * draw)[:, :m]])
        )
        for draw in draws.T
    ]
    return np.mean([f.min(axis=0) for f in fronts], axis=0), np.mean(
        [f.max(axis=0) for f in fronts], axis=0
    )


def propose(step: RunState) -> Array | None:
    s = TorchSurrogate(step)
    data, m = s.posterior.data, step.training_set.outputs.n_obj
    F = data.centre[:m] - s.Y.numpy() * data.spread[:m]
    return maximise_ehvi(s, s.standardised(centre(F, *_ideal_and_nadir(s, F))))
