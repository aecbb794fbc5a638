"""NESPI over the whole box, with the models of all the data."""

from dataclasses import dataclass

from pymoo_spmo._search.context import Context, step_of
from pymoo_spmo._search.maximise import Box, Effort, maximise_nespi
from pymoo_spmo._search.protocol import Answer
from pymoo_spmo._search.settings import SearchSettings
from pymoo_spmo._search.step import Step
from pymoo_spmo._support.arrays import Array
from pymoo_spmo._support.pickling import exported_from

_EQUALITY_SHARE = 0.5  # local searches only creep along an equality, though every step gains
_THOROUGH = Effort(n_uniform=64, n_nearby=96, n_restarts=4, n_evaluations=20, n_screening=32)
QUICK = Effort(n_uniform=32, n_nearby=64, n_restarts=3, n_evaluations=15, n_screening=32)


def maximise_on_surrogate(
    step: Step, effort: Effort, radius: Array | float = 1.0, pessimistic: bool = False
) -> Array | None:
    """The codes of the best point within `radius` of the incumbent."""
    surrogate = step.surrogate
    model = surrogate.pessimistic_model if pessimistic else surrogate.model
    box = Box.around(step.incumbent, radius)
    return maximise_nespi(model, step.surrogate_improvement(), step.region, box, effort)


@exported_from("pymoo_spmo.search")
@dataclass(frozen=True, kw_only=True)
class Global(SearchSettings):
    """NESPI over the whole box. It finds the basin, and the first feasible point.

    Attributes:
        pessimistic: Whether unexplored places are expected to be worse than any seen.
        thorough: Whether to spend about twice as long on maximising NESPI.
    """

    name: str = "global"
    pessimistic: bool = True
    thorough: bool = False

    def share(self, context: Context) -> float | None:
        return _EQUALITY_SHARE if step_of(context).training_set.outputs.has_equality else None

    def propose(self, context: Context) -> Answer:
        step, effort = step_of(context), _THOROUGH if self.thorough else QUICK
        return step.offer(maximise_on_surrogate(step, effort, pessimistic=self.pessimistic)), None


PAPER = Global(pessimistic=False, thorough=True)  # the paper's Algorithm 1
