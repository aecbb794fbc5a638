"""Expected hypervolume improvement, and its noisy form."""

from botorch.acquisition.multi_objective.logei import (
    qLogExpectedHypervolumeImprovement,
    qLogNoisyExpectedHypervolumeImprovement,
)
from botorch.utils.multi_objective.box_decompositions import FastNondominatedPartitioning
from botorch.utils.multi_objective.hypervolume import infer_reference_point
from botorch.utils.multi_objective.pareto import is_non_dominated
from torch import Tensor

from pymoo_spmo._common import Array
from pymoo_spmo._search.step import Step
from pymoo_spmo.baselines._surrogate import Surrogate


def maximise_ehvi(s: Surrogate, reference: Tensor) -> Array | None:
    cells = FastNondominatedPartitioning(reference, s.Y)
    return s.maximise_sampled(
        lambda sampler: qLogExpectedHypervolumeImprovement(
            s.model, reference, cells, sampler, X_pending=s.pending
        )
    )


def propose(step: Step, ref_point: Array | None) -> Array | None:
    s = Surrogate(step)
    reference = (
        infer_reference_point(s.Y[is_non_dominated(s.Y)])
        if ref_point is None
        else s.standardised(ref_point)
    )
    if not s.noisy:
        return maximise_ehvi(s, reference)
    return s.maximise_sampled(
        lambda sampler: qLogNoisyExpectedHypervolumeImprovement(
            s.model, reference, s.X, sampler, X_pending=s.pending, prune_baseline=True
        ),
        cheap_to_build=False,
    )
