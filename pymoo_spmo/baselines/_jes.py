"""Joint entropy search, with BoTorch's lower-bound estimate."""

import moocore
import numpy as np
import torch
from botorch.acquisition.multi_objective.joint_entropy_search import (
    qLowerBoundMultiObjectiveJointEntropySearch,
)
from botorch.acquisition.multi_objective.utils import compute_sample_box_decomposition
from botorch.sampling.pathwise import draw_matheron_paths
from torch import Tensor

from pymoo_spmo._common import Array
from pymoo_spmo._search.step import Step
from pymoo_spmo._torch import TorchAcquisition, tensor
from pymoo_spmo.baselines._plain_gp import PlainGP
from pymoo_spmo.baselines._surrogate import Surrogate

N_SETS = N_POINTS = 10
_SEARCHED = 1024  # random points for each sampled Pareto set, as in BoTorch's own search
_LEAST_NOISE = 1e-4  # BoTorch's default floor; without noise the information is unbounded


def _pareto_sets(s: Surrogate) -> tuple[Tensor, Tensor]:
    """Non-dominated points (sets, points, d) of posterior samples, and their values."""
    rng, space = s.step.rng, s.step.domain.space
    U = tensor(space.encode(space.from_cube(rng.random((_SEARCHED, len(space.variables))))))
    U = torch.cat([U, s.X])
    with torch.no_grad():
        paths = draw_matheron_paths(s.model, torch.Size([N_SETS]))
        samples = torch.cat([paths(chunk) for chunk in U.split(256)], dim=-1).mT
    fronts = [rng.permutation(np.flatnonzero(moocore.is_nondominated(-Y.numpy()))) for Y in samples]
    # BoTorch's own search raises where a front has too few points. Here the sets shrink instead.
    size = min(N_POINTS, *map(len, fronts))
    rows = torch.tensor(np.array([front[:size] for front in fronts]))
    return U[rows], samples[torch.arange(N_SETS)[:, None], rows]


def propose(step: Step) -> Array | None:
    s = Surrogate(step, _LEAST_NOISE)
    sets, fronts = _pareto_sets(s)
    acquisition = qLowerBoundMultiObjectiveJointEntropySearch(
        PlainGP(s.model, s.X, s.model.train_targets.mT),
        sets,
        fronts,
        compute_sample_box_decomposition(fronts),
        s.pending,
        "LB",
    )
    return s.maximise(TorchAcquisition(acquisition))
