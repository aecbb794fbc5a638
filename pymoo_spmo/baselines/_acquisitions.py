"""How TS-TCH, EHVI, C-EHVI and JES each choose their next point. This needs torch.

Each method takes the step's `TorchSurrogate` as `s`, and returns the codes of a point, or None if
it finds no new one. Shapes: n counts evaluations, d inputs, m objectives and c candidates.
"""

import contextlib
import functools
import math
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import moocore
import numpy as np
import torch
from botorch.acquisition.multi_objective import joint_entropy_search
from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
from botorch.acquisition.multi_objective.utils import compute_sample_box_decomposition
from botorch.models import SingleTaskGP
from botorch.sampling.pathwise import draw_matheron_paths, get_matheron_path_model
from botorch.utils.multi_objective import infer_reference_point, is_non_dominated
from botorch.utils.multi_objective.box_decompositions import FastNondominatedPartitioning
from botorch.utils.probability.utils import log_phi
from botorch.utils.safe_math import log1mexp
from scipy.stats import qmc
from torch import Tensor
from torch.utils.cpp_extension import get_default_build_root

from pymoo_spmo._models.botorch import contained, tensor
from pymoo_spmo._support.values import Array
from pymoo_spmo.baselines._surrogate import PlainGP, TorchSurrogate
from pymoo_spmo.search._context import Context

_POINTS_PER_VARIABLE, _MOST_POINTS = 1000, 100_000  # TS-TCH picks among this many Sobol points.

_LONGEST_COMPILE = 180  # A compile's lock that is this many seconds old counts as dead.
_FAR = 1e6  # This standardised value stands for the infinite side of a box.

_N_FRONTS = 32  # C-EHVI simulates this many fronts.
_POOL, _SIMULATED = 2048, 128  # It draws a pool of points, and simulates the most promising.

_N_SETS = _N_POINTS = 10  # JES samples this many Pareto sets, of this many points each.
_SEARCHED, _ROUNDS = 256, 8  # The search for the sets tries this many points in each round.
_PROBES = 2048  # This many random points estimate a hypervolume.
_LEAST_NOISE = 1e-4  # This is BoTorch's floor. Without noise, JES's information is unbounded.
# This is BoTorch's estimate of the entropy for little noise. Its default, "LB", gives no credit to
# a point that surely dominates a sampled front, and did worse on the paper's problems.
_ESTIMATE = "0"


def propose(context: Context, method: str, *arguments: Any) -> Array | None:
    """Return the next point of the method with this name, or None."""
    with contained(int(context.rng.integers(2**31))):
        s = TorchSurrogate(context, _LEAST_NOISE if method == "jes" else 0.0)
        return _METHODS[method](s, *arguments) if len(s.feasible_Y) else s.seek_feasibility()


def _tstch(s: TorchSurrogate) -> Array | None:
    """TS-TCH takes the best of many Sobol points, by one sample and a random scalarisation.

    The sample is pathwise: an exact joint draw at 1000 d points would need their Cholesky factor.
    """
    n = min(_POINTS_PER_VARIABLE * s.space.n_free, _MOST_POINTS)
    cube = qmc.Sobol(len(s.space.variables), rng=s.rng).random(n)
    if not len(codes := s.region.allowed(s.space.from_cube(cube))):
        return None
    with torch.no_grad():
        path = get_matheron_path_model(s.model)
        sample = torch.cat([path(chunk) for chunk in tensor(s.space.encode(codes)).split(256)])
    return s.region.first_new(codes[np.argsort(-s.random_scalarisation()(sample).numpy())])


def _ehvi(s: TorchSurrogate, ref_point: Array | None) -> Array | None:
    """EHVI maximises the expected hypervolume improvement, by Monte Carlo only under noise."""
    if ref_point is None:
        reference = infer_reference_point(s.feasible_Y[is_non_dominated(s.feasible_Y)])
    else:
        reference = s.standardised(ref_point)
    if not s.noisy:
        return _maximise_ehvi(s, reference)
    kind = qLogNoisyExpectedHypervolumeImprovement
    options = {"X_baseline": s.feasible_X, "X_pending": s.pending, "prune_baseline": True}
    return s.maximise_sampled(functools.partial(kind, s.model, reference, **options))


def _log_excess(z: Tensor) -> Tensor:
    """Return log E[max(0, z + standard normal)], without underflow."""
    near, tail = z.clamp_min(-1), (-z).clamp(1, 1e4)
    direct = (near * torch.special.ndtr(near) + log_phi(near).exp()).log()
    mills_ratio = math.sqrt(math.pi / 2) * torch.special.erfcx(tail / math.sqrt(2))
    return torch.where(z > -1, direct, log_phi(z) + torch.log1p(-tail * mills_ratio))


def log_ehvi(mean: Tensor, deviation: Tensor, boxes: Tensor) -> Tensor:
    """Return the log expected hypervolume improvement (c,) of single points, without noise.

    It is the sum, over the boxes that the front leaves undominated, of the products of each
    objective's expected overlap (Emmerich, 2005; Yang, Emmerich, Deutz and Bäck, 2019).

    Args:
        mean: The means (c, m) of the objectives, which are maximised.
        deviation: Their standard deviations (c, m).
        boxes: The lower and upper corners (2, boxes, m).
    """
    mean, deviation = mean[:, None, :], deviation[:, None, :]
    past_lower, past_upper = _log_excess((mean - boxes[:, None].clamp_max(_FAR)) / deviation)
    overlaps = past_lower + log1mexp((past_upper - past_lower).clamp_max(-1e-12))
    return (overlaps + deviation.log()).sum(dim=-1).logsumexp(dim=-1)


def _maximise_ehvi(s: TorchSurrogate, reference: Tensor) -> Array | None:
    """Return the point with the best closed-form EHVI. A pending point counts at its mean."""
    model, Y = s.believer()
    boxes = FastNondominatedPartitioning(reference, Y).get_hypercell_bounds()

    def value(X: Tensor) -> Tensor:
        posterior = model.posterior(X)
        deviation = posterior.variance.clamp_min(1e-14).sqrt()
        return log_ehvi(posterior.mean[:, 0], deviation[:, 0], boxes)

    return s.maximise(value)


@functools.cache
def prepare() -> None:
    """Have BoTorch compile NEHVI's C++ kernel now, and not in a timed step or in every worker."""
    if torch.__version__ < "2.14":  # From that version on, a lock's file stays and means nothing.
        _clear_dead_locks()
    with contained():
        X, reference = tensor([[0.0, 1.0], [1.0, 0.0]]), tensor([-1.0, -1.0])
        qLogNoisyExpectedHypervolumeImprovement(SingleTaskGP(X, X), reference, X)(X[:1])


def _clear_dead_locks() -> None:
    """Remove the lock files that killed compiles left, on which torch would wait for ever."""
    root = Path(os.environ.get("TORCH_EXTENSIONS_DIR") or get_default_build_root())
    for lock in root.glob("**/logei_fused_ext/lock"):
        with contextlib.suppress(OSError):  # The file has gone, so its owner finished.
            while abs(time.time() - lock.stat().st_mtime) < _LONGEST_COMPILE:
                time.sleep(0.5)
            lock.unlink()


def _cehvi(s: TorchSurrogate) -> Array | None:
    """C-EHVI (Gaudrie et al.) aims at where the front crosses the line from ideal to nadir.

    That crossing is the Kalai-Smorodinsky equilibrium.
    """
    F = s.unstandardised(s.Y)
    return _maximise_ehvi(s, s.standardised(centre(F, *_ideal_and_nadir(s, F))))


def centre(F: Array, ideal: Array, nadir: Array) -> Array:
    """Return the first point from ideal to nadir that a row of F (n, m) weakly dominates."""
    span = np.maximum(nadir - ideal, 1e-12 * (np.abs(nadir) + np.abs(ideal)) + 1e-300)
    return ideal + ((F - ideal) / span).max(axis=1).min() * span


def _ideal_and_nadir(s: TorchSurrogate, F: Array) -> tuple[Array, Array]:
    """Estimate the ideal and nadir points, as means over fronts simulated from the posterior."""
    posterior, rng, space, m = s.posterior, s.rng, s.space, F.shape[1]
    # Simulate where it matters: at the points whose optimistic value is least dominated.
    pool = space.encode(space.random(_POOL, rng))
    mean, deviation = posterior.predict(pool)
    ranks = moocore.pareto_rank(np.vstack([(mean - 2 * deviation)[:m].T, F]))[:_POOL]
    U = pool[np.argsort(ranks, kind="stable")[:_SIMULATED]]
    _, draws = posterior.whitening.extended(U, rng.standard_normal((len(mean), len(U), _N_FRONTS)))
    samples = (posterior.level + posterior.amplitude * draws.T)[:, :, :m]
    fronts = [moocore.filter_dominated(np.vstack([F, sample])) for sample in samples]
    ideal, nadir = np.mean([(front.min(axis=0), front.max(axis=0)) for front in fronts], axis=0)
    return ideal, nadir


def _jes(s: TorchSurrogate) -> Array | None:
    """JES maximises the information about the Pareto set and front, by BoTorch's function."""
    sets, fronts = _pareto_sets(s)
    model = PlainGP(s.model, s.X, s.model.train_targets.mT)
    boxes = compute_sample_box_decomposition(fronts)
    kind = joint_entropy_search.qLowerBoundMultiObjectiveJointEntropySearch
    return s.maximise(kind(model, sets, fronts, boxes, s.pending, _ESTIMATE))


def _fronts(samples: Tensor) -> list[Array]:
    """Return the indices of the non-dominated points in each sample of maximised objectives."""
    return [np.flatnonzero(moocore.is_nondominated(-Y.numpy())) for Y in samples]


def _covering(Y: Array, size: int, rng: np.random.Generator) -> list[int]:
    """Return rows of a maximised front that each add the most hypervolume, as in Tu et al.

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
    """Return non-dominated points (sets, points, d) of posterior samples, and their values.

    A random search alone stops far short of the front, so its best points are then mutated.
    """
    rng, space = s.rng, s.space
    with torch.no_grad():
        paths = draw_matheron_paths(s.model, torch.Size([_N_SETS]))
        U = torch.cat([tensor(space.encode(space.random(_SEARCHED, rng))), s.X])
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
    size = min(_N_POINTS, *map(len, fronts))
    chosen = [front[_covering(Y.numpy()[front], size, rng)] for Y, front in zip(samples, fronts)]
    rows = torch.tensor(np.array(chosen))
    return U[rows], samples[torch.arange(_N_SETS)[:, None], rows]


_METHODS: dict[str, Callable[..., Array | None]] = {
    "tstch": _tstch,
    "ehvi": _ehvi,
    "cehvi": _cehvi,
    "jes": _jes,
}
