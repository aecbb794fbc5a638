"""Joint entropy search, with BoTorch's acquisition function."""

import moocore
import numpy as np
import torch
from botorch.acquisition.multi_objective.joint_entropy_search import (
    qLowerBoundMultiObjectiveJointEntropySearch,
)
from botorch.acquisition.multi_objective.utils import compute_sample_box_decomposition
from botorch.sampling.pathwise import draw_matheron_paths
from torch import Tensor

from pymoo_spmo._models.torch_bridge import TorchAcquisition, tensor
from pymoo_spmo._search.run_state import RunState
from pymoo_spmo._support.arrays import Array
from pymoo_spmo.baselines._plain_gp import PlainGP
from pymoo_spmo.baselines._surrogate import TorchSurrogate

# BoTorch's estimate for little noise. Its default, "LB", gives no credit to a point that surely
# dominates a sampled front, and did worse on the paper's problems.
_ESTIMATE = "0"
N_SETS = N_POINTS = 10
_SEARCHED, _ROUNDS = 256, 8  # points a round, and rounds, of the search for the Pareto sets
_PROBES = 2048
_LEAST_NOISE = 1e-4  # BoTorch's default floor; without noise the information is unbounded


def _fronts(samples: Tensor) -> list[Array]:
    return [np.flatnonzero(moocore.is_nondominated(-Y.numpy())) for Y in samples]


def _covering(Y: Array, size: int, rng: np.random.Generator) -> list[int]:
    """Rows of a maximised front, each adding the most hypervolume, as in Tu et al.'s JES.

    The volumes are Monte Carlo counts: exact ones would be needed for thousands of points a step.
    """
    probes = Y.min(axis=0) + np.ptp(Y, axis=0) * rng.uniform(-0.1, 1, (_PROBES, Y.shape[1]))
    covers = np.logical_and.reduce([y[:, None] >= p for y, p in zip(Y.T, probes.T)])
    chosen: list[int] = []
    for _ in range(size):
        gains = covers.sum(axis=1)
        gains[chosen] = -1
        chosen.append(int(gains.argmax()))
        covers = covers[:, ~covers[chosen[-1]]]
    return chosen


def _pareto_sets(s: TorchSurrogate) -> tuple[Tensor, Tensor]:
    """Non-dominated points (sets, points, d) of posterior samples, and their values.

    A random search alone stops far short of the front, so its best points are then mutated.
    """
    rng, space = s.step.rng, s.step.space
    with torch.no_grad():
        paths = draw_matheron_paths(s.model, torch.Size([N_SETS]))
        new = space.encode(space.random(_SEARCHED, rng))
        U = torch.cat([tensor(new), s.X])
        samples = paths(U).mT
        for _ in range(_ROUNDS):
            kept = np.unique(np.concatenate(_fronts(samples)))
            parents = U.numpy()[rng.choice(kept, _SEARCHED)]
            moved = rng.random(parents.shape) < rng.random((_SEARCHED, 1))
            steps = 10 ** rng.uniform(-1.5, 0.3, (_SEARCHED, 1)) * rng.normal(size=parents.shape)
            children = tensor(space.encode(space.decode(parents + moved * steps)))
            U = torch.cat([U[kept], children])
            samples = torch.cat([samples[:, kept], paths(children).mT], dim=1)
    fronts = _fronts(samples)
    # BoTorch's own search raises where a front has too few points. Here the sets shrink instead.
    size = min(N_POINTS, *map(len, fronts))
    chosen = [front[_covering(Y.numpy()[front], size, rng)] for Y, front in zip(samples, fronts)]
    rows = torch.tensor(np.array(chosen))
    return U[rows], samples[torch.arange(N_SETS)[:, None], rows]


def propose(step: RunState) -> Array | None:
    s = TorchSurrogate(step, _LEAST_NOISE)
    sets, fronts = _pareto_sets(s)
    acquisition = qLowerBoundMultiObjectiveJointEntropySearch(
        PlainGP(s.model, s.X, s.model.train_targets.mT),
        sets,
        fronts,
        compute_sample_box_decomposition(fronts),
        s.pending,
        _ESTIMATE,
    )
    return s.maximise(TorchAcquisition(acquisition))
