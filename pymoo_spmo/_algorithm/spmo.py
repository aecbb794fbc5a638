"""SPMO as a pymoo algorithm."""

from dataclasses import dataclass
from typing import Any

from pymoo.core.variable import Choice

from pymoo_spmo._algorithm.steerable import Steerable
from pymoo_spmo._algorithm.tunable import Tunable
from pymoo_spmo._loop.options import SteeringOptions
from pymoo_spmo._search.protocol import Search
from pymoo_spmo._search.strategies import (
    get_search,
    is_published,
    papers_design_size,
    small_design_size,
)
from pymoo_spmo._support.pickling import exported_from


@dataclass(frozen=True)
class _SPMOOptions(SteeringOptions):
    strategy: Any = "adaptive"

    def __post_init__(self) -> None:
        super().__post_init__()
        get_search(self.strategy)

    @property
    def adapts(self) -> bool:
        return not is_published(self.strategy)

    @property
    def composes(self) -> bool:
        return True


@exported_from("pymoo_spmo")
class SPMO(Steerable):
    """Bayesian optimisation of one trade-off: the design nearest to a utopian point.

    Every option is a keyword and an attribute, and pymoo's own (seed, verbose, callback, ...) work
    too. Without a termination the budget is 200 evaluations.

    Args:
        utopian: A number, one per objective with None for any that is unknown, or "estimate". By
            default the problem's attribute, else 0 for pymoo's DTLZ problems, else estimated.
        scale: What each objective is divided by, in the same forms. By default the problem's
            attribute, else estimated where the utopian point is, else 1.
        weights: Preferences, one per objective. This option, the two above and `noise` also take
            a dict by the objectives' names, with natural signs.
        metric: "distance", "compromise", "tchebycheff", "weighted_sum", or a function of weighted,
            scaled residuals (..., n_obj) -> (...). By default "compromise" where the utopian point
            and the scale are estimated, else "distance".
        noise: False, True to learn it, or known deviations. By default the problem's attribute.
        strategy: "adaptive", "paper" for the published algorithm, or a search: see `search`.
        batch_size: Points a step.
        n_initial: Size of the initial design.
        sampling: The initial design, as a pymoo Sampling, an array or a Population.
        n_samples: Monte Carlo samples of the acquisition.
        engine: "fast", "botorch", or a BoTorchEngine.
        repair: A pymoo Repair, applied to every point.
        known_constraints: A cheap function X -> G. A point with G > 0 is never evaluated.
        initial_data: Earlier evaluations, which cost no budget: (X, F), (X, F, G), a Population,
            a result, a DataFrame, or the path of a CSV file, an xlsx workbook or a journal.
        journal: A file that records each evaluation. If it exists, the run resumes.
        on_error: "raise", or "skip" to record an exception as a failed evaluation.
        penalty: The size from which a bad value stands for a failure, or False if none does. By
            default a value such as 1e12 or 9999 is recognised, with a warning.
        given: The values of the `Ambient` variables by name, or a function that returns those. It
            is called before each ask.
        judge: Steers the run. Given the outputs of two designs as dicts, it returns 0 if the first
            is better, 1 if the second is, or None for a tie.
        n_questions: How often the judge is asked.
        n_designs: How many different trade-offs to seek. The first is the compromise.
    """

    _Options = _SPMOOptions
    strategy = Tunable(Choice, options=["adaptive", "paper"])

    def _search(self, options: Any, problem: Any) -> Search:
        return get_search(options.strategy)

    def _design_size(self, n_var: int, estimates_scale: bool) -> int:
        size = papers_design_size if is_published(self.strategy) else small_design_size
        return size(n_var, estimates_scale)
