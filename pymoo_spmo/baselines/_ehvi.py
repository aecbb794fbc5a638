"""Expected hypervolume improvement, and its noisy form.

Without noise and for one point it has a closed form: over the boxes that the front leaves
undominated, the sum of the products of each objective's expected overlap (Emmerich, 2005; Yang,
Emmerich, Deutz and Bäck, 2019). A pending point counts as evaluated at its predicted mean.
"""

import contextlib
import functools
import math
import os
import time
from pathlib import Path

import torch
from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
from botorch.models import SingleTaskGP
from botorch.utils.multi_objective.box_decompositions import FastNondominatedPartitioning
from botorch.utils.multi_objective.hypervolume import infer_reference_point
from botorch.utils.multi_objective.pareto import is_non_dominated
from botorch.utils.probability.utils import log_phi
from botorch.utils.safe_math import log1mexp
from torch import Tensor
from torch.utils.cpp_extension import get_default_build_root

from pymoo_spmo._models.torch_bridge import TorchAcquisition, contained, tensor
from pymoo_spmo._search.run_state import RunState
from pymoo_spmo._support.arrays import Array
from pymoo_spmo.baselines._surrogate import TorchSurrogate

_LONGEST_COMPILE = 180  # seconds
_FAR = 1e6  # in standardised units: it stands for the infinite side of a box


@functools.cache
def prepare() -> None:
    """Have BoTorch compile NEHVI's C++ kernel now, and not in a timed step or in every worker."""
    if torch.__version__ < "2.14":  # from then on, the lock's file stays and means nothing
        _clear_dead_locks()
    with contained():
        X, reference = tensor([[0.0, 1.0], [1.0, 0.0]]), tensor([-1.0, -1.0])
        qLogNoisyExpectedHypervolumeImprovement(SingleTaskGP(X, X), reference, X)(X[:1])


def _clear_dead_locks() -> None:
    """A killed compile leaves a lock file, on which torch would wait for ever."""
    root = Path(os.environ.get("TORCH_EXTENSIONS_DIR") or get_default_build_root())
    for lock in root.glob("**/logei_fused_ext/lock"):
        with contextlib.suppress(OSError):  # it has gone: its owner finished
            while abs(time.time() - lock.stat().st_mtime) < _LONGEST_COMPILE:
                time.sleep(0.5)
            lock.unlink()


def _log_excess(z: Tensor) -> Tensor:
    """log E[max(0, z + standard normal)], without underflow."""
    near, tail = z.clamp_min(-1), (-z).clamp(1, 1e4)
    direct = (near * torch.special.ndtr(near) + log_phi(near).exp()).log()
    mills_ratio = math.sqrt(math.pi / 2) * torch.special.erfcx(tail / math.sqrt(2))
    return torch.where(z > -1, direct, log_phi(z) + torch.log1p(-tail * mills_ratio))


def log_ehvi(mean: Tensor, deviation: Tensor, boxes: Tensor) -> Tensor:
    """(c,) from the maximised objectives' moments (c, m), and the boxes' corners (2, boxes, m)."""
    mean, deviation = mean[:, None, :], deviation[:, None, :]
    past_lower, past_upper = _log_excess((mean - boxes[:, None].clamp_max(_FAR)) / deviation)
    overlaps = past_lower + log1mexp((past_upper - past_lower).clamp_max(-1e-12))
    return (overlaps + deviation.log()).sum(dim=-1).logsumexp(dim=-1)


def maximise_ehvi(s: TorchSurrogate, reference: Tensor) -> Array | None:
    model, Y = s.believer()
    boxes = FastNondominatedPartitioning(reference, Y).get_hypercell_bounds()

    def value(X: Tensor) -> Tensor:
        posterior = model.posterior(X)
        deviation = posterior.variance.clamp_min(1e-14).sqrt()
        return log_ehvi(posterior.mean[:, 0], deviation[:, 0], boxes)

    return s.maximise(TorchAcquisition(value))


def propose(step: RunState, ref_point: Array | None) -> Array | None:
    s = TorchSurrogate(step)
    if not len(s.feasible_Y):
        return s.seek_feasibility()
    if ref_point is None:
        reference = infer_reference_point(s.feasible_Y[is_non_dominated(s.feasible_Y)])
    else:
        reference = s.standardised(ref_point)
    if not s.noisy:
        return maximise_ehvi(s, reference)
    return s.maximise_sampled(
        lambda sampler: qLogNoisyExpectedHypervolumeImprovement(
            s.model, reference, s.feasible_X, sampler, X_pending=s.pending, prune_baseline=True
        ),
        cheap_to_build=False,
    )
