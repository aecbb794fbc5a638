"""Algorithm 1 of the paper: maximise NESPI over the whole space."""

from pymoo_spmo._common import Array
from pymoo_spmo._search.maximise import Effort, Region, maximise_nespi
from pymoo_spmo._search.step import Step

EFFORT = Effort(n_uniform=64, n_nearby=96, n_restarts=4, n_evaluations=20, n_screening=32)


def propose_globally(
    step: Step, effort: Effort = EFFORT, radius: Array | float = 1.0, pessimistic: bool = False
) -> Array | None:
    """The best point by the model of all the data, within `radius` of the incumbent."""
    model = step.global_model(pessimistic)
    task = step.task(step.review.model_rows, len(model.data.Y))
    return maximise_nespi(model, task, step.domain, Region.around(step.incumbent, radius), effort)
