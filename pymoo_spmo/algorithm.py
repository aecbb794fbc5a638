"""SPMO, the single point-based multi-objective framework, as a pymoo algorithm.

This is Algorithm 1 of Jiang, Huang and Li, "Do We Really Need to Approach the Entire Pareto Front
in Many-Objective Bayesian Optimisation?":

    given the initial observations D
    1   repeat until the budget is spent                                        `run`
    2       train a Gaussian process for each objective on D                    `_infill`
    3       x = argmax NESPI(x), the expected fall of the score g               `_infill`
    4       y = f(x), perhaps with noise                                        `next`
    5       add (x, y) to D                                                     `_advance`

The score g is the distance to the utopian point, and `nespi.py` has the acquisition. With
`strategy="paper"`, line 3 searches the whole box. The default strategy draws one of six searches at
each step, most of which maximise NESPI in some region: see docs/method.md.
"""

import os
from collections.abc import Callable
from typing import Any

from pymoo.core.population import Population

from pymoo_spmo._protocol.base import PymooProtocol
from pymoo_spmo._support.pickling import exported_from
from pymoo_spmo._support.runtime import numerics

__all__ = ["SPMO"]


@exported_from("pymoo_spmo")
class SPMO(PymooProtocol):
    """Bayesian optimisation of one trade-off: the design nearest to a utopian point.

    Every option is a keyword and an attribute. Without a termination the budget is 200 evaluations.

    Args:
        utopian: A number, one per objective with None for any that is unknown, or "estimate". By
            default the problem's attribute, else 0 for pymoo's DTLZ problems, else estimated.
        scale: What each objective is divided by, in the same forms. By default the problem's
            attribute, else estimated, or 1 with a given utopian point and ranges that are alike.
        weights: Preferences, one per objective. This option, the two above and `noise` also take
            a dict by the objectives' names, with natural signs.
        metric: "distance", "compromise", "tchebycheff", "weighted_sum", or a function of weighted,
            scaled residuals (..., n_obj) -> (...). By default "compromise" where the scale is
            estimated or runs up to `worst` values, else "distance".
        noise: False, True to learn it, or known deviations. By default the problem's attribute,
            else one evaluation is repeated to find out.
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
        penalty: The size from which a bad value stands for a failure, a negative code such as
            -999, or False if nothing does. By default such values are recognised, with a warning.
        given: The values of the `Ambient` variables by name, or a function that returns those. It
            is called before each ask.
        judge: Steers the run. Given the outputs of two designs as dicts, it returns 0 if the first
            is better, 1 if the second is, or None for a tie.
        n_questions: How often the judge is asked.
        n_designs: How many different trade-offs to seek. The first is the compromise.
        baseline: The design in use today: its variables by name or in order, or the id of its
            evaluation. The run seeks a design that is no worse in any objective.
        **kwargs: pymoo's own options, such as seed, verbose and callback.

    Example:
        >>> from pymoo.optimize import minimize
        >>> from pymoo.problems import get_problem
        >>> from pymoo_spmo import SPMO
        >>> res = minimize(get_problem("dtlz2", n_obj=5), SPMO(), ("n_eval", 20), seed=1)
        >>> res.F.shape, len(res.pop)
        ((1, 5), 20)
    """

    def __init__(
        self,
        *,
        utopian: Any = None,
        scale: Any = None,
        weights: Any = None,
        metric: Any = None,
        noise: Any = None,
        strategy: Any = "adaptive",
        batch_size: int = 1,
        n_initial: int | None = None,
        sampling: Any = None,
        n_samples: int = 128,
        engine: Any = "fast",
        repair: Any = None,
        known_constraints: Callable[[Any], Any] | None = None,
        initial_data: Any = None,
        journal: str | os.PathLike[str] | None = None,
        on_error: str = "raise",
        penalty: float | None = None,
        given: Any = None,
        judge: Callable[[dict[str, Any], dict[str, Any]], int | None] | None = None,
        n_questions: int = 8,
        n_designs: int = 1,
        baseline: Any = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(
            utopian=utopian,
            scale=scale,
            weights=weights,
            metric=metric,
            noise=noise,
            strategy=strategy,
            batch_size=batch_size,
            n_initial=n_initial,
            sampling=sampling,
            n_samples=n_samples,
            engine=engine,
            repair=repair,
            known_constraints=known_constraints,
            initial_data=initial_data,
            journal=journal,
            on_error=on_error,
            penalty=penalty,
            given=given,
            judge=judge,
            n_questions=n_questions,
            n_designs=n_designs,
            baseline=baseline,
            **kwargs,
        )

    def next(self) -> None:
        """Take one step: choose points, evaluate them (line 4), and learn from the results."""
        with self.evaluating() as loop:
            if loop.wants_points():
                loop.start(self.ask())
            if len(evaluated := loop.collect()):
                self.tell(infills=evaluated)

    def _infill(self) -> Population:
        """Choose the next points (lines 2 and 3). Each of a batch allows for those before it."""
        batch = self._open_batch()  # it starts with what is left of the initial design
        strategy = self.current_run.strategy
        with numerics():
            if batch.has_room:
                model = batch.preference.model  # a Gaussian process for each measurement
                with batch.surviving_faults():
                    model = model.trained() if strategy.uses_model else model  # line 2
            while batch.has_room:
                context, point = batch.context(model), None  # the data, the models and the score g
                with batch.surviving_faults():
                    # Line 3: the search maximises NESPI.
                    point, batch.search_state = context.consult(strategy.search, batch.search_state)
                batch.add(context, point)
        return batch.hand_out()

    def _advance(self, infills: Any = None, **kwargs: Any) -> None:
        """Add the evaluations to the data (line 5), and recommend the one with the best score."""
        self._take_in(infills)

    # pymoo calls these in the first step. A subclass that overrides the two above leaves them be.
    _initialize_infill = _infill
    _initialize_advance = _advance
