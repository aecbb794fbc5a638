"""Thompson sampling with a random Tchebycheff scalarisation.

The sample is pathwise: an exact joint draw at 1000 d points would need their Cholesky factor.
"""

import numpy as np
import torch
from botorch.sampling.pathwise import get_matheron_path_model
from scipy.stats import qmc

from pymoo_spmo._models.torch_bridge import tensor
from pymoo_spmo._search.run_state import RunState
from pymoo_spmo._support.arrays import Array
from pymoo_spmo.baselines._surrogate import TorchSurrogate

POINTS_PER_VARIABLE = 1000
_MOST_POINTS = 100_000


def propose(step: RunState) -> Array | None:
    s, space = TorchSurrogate(step), step.space
    cube = qmc.Sobol(len(space.variables), rng=step.rng).random(
        min(POINTS_PER_VARIABLE * space.n_free, _MOST_POINTS)
    )
    codes = step.region.allowed(space.from_cube(cube))
    if not len(codes):
        return None
    with torch.no_grad():
        path = get_matheron_path_model(s.model)
        sample = torch.cat([path(chunk) for chunk in tensor(space.encode(codes)).split(256)])
    return step.region.first_new(codes[np.argsort(-s.random_scalarisation()(sample).numpy())])
