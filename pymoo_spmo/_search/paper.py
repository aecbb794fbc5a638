"""Algorithm 1 of the paper: maximise NESPI over the whole space."""

from pymoo_spmo._common import Array
from pymoo_spmo._search.maximise import Effort, Region, maximise
from pymoo_spmo._search.step import Step

EFFORT = Effort(n_uniform=64, n_nearby=96, n_restarts=4, n_evaluations=20, n_screening=32)


def propose_globally(step: Step, effort: Effort | None = None) -> Array | None:
    model = step.global_model()
    acquisition = model.log_nespi(step.task(step.review.model_rows, len(model.data.Y)))
    region = Region.everywhere(step.incumbent)
    return maximise(acquisition, step.domain, region, model.lengthscales, effort or EFFORT)
