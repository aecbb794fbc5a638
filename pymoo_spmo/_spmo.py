"""SPMO as a pymoo algorithm."""

from dataclasses import dataclass

from pymoo_spmo._algorithm import SingleDesignAlgorithm
from pymoo_spmo._common import Array, one_of
from pymoo_spmo._options import Options
from pymoo_spmo._search.adaptive import design_size, propose_adaptively
from pymoo_spmo._search.paper import propose_globally
from pymoo_spmo._search.step import Step


@dataclass(frozen=True)
class _SPMOOptions(Options):
    strategy: str = "adaptive"

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("strategy", self.strategy, ("adaptive", "paper"))


class SPMO(SingleDesignAlgorithm):
    """Bayesian optimisation of one trade-off: the design nearest to a utopian point.

    Every option is a keyword, and pymoo's own (seed, verbose, callback, ...) work too. Without a
    termination the budget is 200 evaluations.

    Args:
        utopian: A number, one per objective, or "estimate". By default the problem's attribute,
            else 0 for pymoo's DTLZ problems, else estimated.
        scale: What each objective is divided by, in the same forms. By default the problem's
            attribute, else estimated where the utopian point is, else 1.
        weights: Preferences, one per objective.
        metric: "distance", "tchebycheff", "weighted_sum", or a function of weighted, scaled
            residuals (..., n_obj) -> (...).
        noise: False, True to learn it, or known deviations. By default the problem's attribute.
        strategy: "adaptive", or "paper" for the published algorithm.
        batch_size: Points a step.
        n_initial: Size of the initial design.
        sampling: The initial design, as a pymoo Sampling, an array or a Population.
        n_samples: Monte Carlo samples of the acquisition.
        engine: "fast", "botorch", or a BoTorchEngine.
        repair: A pymoo Repair, applied to every point.
        known_constraints: A cheap function X -> G. A point with G > 0 is never evaluated.
        initial_data: Earlier evaluations, which cost no budget: (X, F), (X, F, G), a Population,
            a result, a DataFrame or the path of a CSV file.
        journal: A file that records each evaluation. If it exists, the run resumes.
        on_error: "raise", or "skip" to record an exception as a failed evaluation.
    """

    _Options = _SPMOOptions
    _options: _SPMOOptions

    def _propose(self, step: Step) -> tuple[Array | None, str]:
        if self._options.strategy == "paper":
            return propose_globally(step), "global"
        return propose_adaptively(step)

    def _design_size(self, n_var: int, estimates_scale: bool) -> int:
        if self._options.strategy == "paper":
            return super()._design_size(n_var, estimates_scale)
        return design_size(n_var, estimates_scale)
