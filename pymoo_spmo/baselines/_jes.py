"""Joint entropy search, with BoTorch's lower-bound estimate."""

import numpy as np
import torch
from botorch.acquisition.multi_objective.joint_entropy_search import (
    qLowerBoundMultiObjectiveJointEntropySearch,
)
from botorch.acquisition.multi_objective.utils import compute_sample_box_decomposition
from botorch.sampling.pathwise import get_matheron_path_model
from botorch.utils.multi_objective.pareto import is_non_dominated
from torch import Tensor

from pymoo_spmo._common import Array
from pymoo_spmo._search.step import Step
from pymoo_spmo._torch import TorchAcquisition, tensor
from pymoo_spmo.baselines._surrogate import Surrogate

N_SETS = N_POINTS = 10
_SEARCHED = 1024  # random points for each sampled Pareto set, as in BoTorch's own search
_LEAST_NOISE = 1e-4  # BoTorch's default floor; without noise the information is unbounded


def _pareto_set(s: Surrogate) -> tuple[Tensor, Tensor]:
    """Non-dominated points of one posterior sample, in random order, and their values."""
    rng, space = s.step.rng, s.step.domain.space
    U = tensor(space.encode(space.from_cube(rng.random((_SEARCHED, len(space.variables))))))
    U = torch.cat([U, s.X])[rng.permutation(_SEARCHED + len(s.X))]
    with torch.no_grad():
        path = get_matheron_path_model(s.model)
        Y = torch.cat([path(chunk) for chunk in U.split(256)])
    optimal = is_non_dominated(Y)
    return U[optimal], Y[optimal]


def propose(step: Step) -> Array | None:
    s = Surrogate(step, _LEAST_NOISE)
    samples = [_pareto_set(s) for _ in range(N_SETS)]
    # BoTorch's own search raises where a front has too few points. Here the sets shrink instead.
    size = int(np.min([N_POINTS, *(len(U) for U, _ in samples)]))
    sets, fronts = (torch.stack([part[:size] for part in parts]) for parts in zip(*samples))
    acquisition = qLowerBoundMultiObjectiveJointEntropySearch(
        s.model, sets, fronts, compute_sample_box_decomposition(fronts), s.pending, "LB"
    )
    return s.maximise(TorchAcquisition(acquisition))
