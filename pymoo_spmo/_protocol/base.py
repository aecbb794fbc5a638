"""pymoo's algorithm protocol, all but the step itself, which is in `algorithm.py`.

`run` goes through `next`, `ask`, `infill`, `tell`, `advance` and pymoo's hooks, so that a subclass
changes them as it would on any of pymoo's own algorithms.
"""

import contextlib
import copy
import inspect
import time
import traceback
from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.optimize import minimize
from pymoo.util.misc import termination_from_tuple

from pymoo_spmo._evaluation.loop import EvaluationLoop
from pymoo_spmo._protocol.attributes import RunAttributes, bounds_of
from pymoo_spmo._protocol.batch import Batch
from pymoo_spmo._protocol.display import SingleDesignDisplay
from pymoo_spmo._protocol.options import check_termination, check_wrapper
from pymoo_spmo._protocol.questions import (
    Pair,
    answered,
    checked_choice,
    due_question,
    next_question,
    shown,
    warn_of_unexplained,
)
from pymoo_spmo._protocol.run import (
    tell_individuals,
    tell_table,
    told_ids,
    told_individuals,
    told_rows,
)
from pymoo_spmo._protocol.start import start
from pymoo_spmo._result.result import SPMOResult
from pymoo_spmo._support.values import is_instance, whole_number
from pymoo_spmo._trials import journal as inbox
from pymoo_spmo._trials.budget import DEFAULT_BUDGET, allowance, is_forced
from pymoo_spmo._trials.intake import is_table
from pymoo_spmo._trials.journal_file import JournalFile
from pymoo_spmo._trials.observations import Judgement, as_population
from pymoo_spmo.errors import Unsupported


class PymooProtocol(RunAttributes):
    """The base of `SPMO`. It sets a run up, and takes it through pymoo's methods and hooks."""

    _loop: EvaluationLoop | None = None  # while points are being evaluated
    _request: tuple[int | None, bool, Any] = (None, False, None)  # `ask`'s arguments, for `_infill`
    _reply: tuple[list[int] | None, bool] = (None, False)  # `tell`'s, for `_advance`
    _asked: Any = None
    _read_only = False  # whether the journal is only looked at, so that a run may be under way

    @property
    def is_read_only(self) -> bool:
        """Whether `load` or a command has set it up only to look at a journal."""
        return self._read_only

    @property
    def pending(self) -> Population:
        """The points that are asked and not yet told."""
        return as_population(self.current_run.pending())

    # Setting up

    def setup(self, problem: Any, **kwargs: Any) -> Self:
        """Check the options against the problem, and take in the initial data and the journal.

        Args:
            problem: Any pymoo problem.
            **kwargs: Options, pymoo's or our own.

        Returns:
            The algorithm itself.
        """
        if is_instance(self, "pymoo.constraints.adaptive.AdaptiveConstraintHandling"):
            raise Unsupported(
                f"{type(self).__name__} changes how a population is ranked, and this algorithm "
                "has none: it models each constraint instead. Use it without the wrapper."
            )
        kwargs = self._take_options(kwargs)
        seed = kwargs.get("seed", self.seed)
        if not (seed is None or isinstance(seed, np.random.Generator | np.random.SeedSequence)):
            whole_number("seed", seed, least=0)
        self.verbose = kwargs.pop("verbose", self.verbose)
        progress = kwargs.pop("progress", self._progress)
        if kwargs.get("termination") is None:
            kwargs["termination"] = self.termination or ("n_eval", DEFAULT_BUDGET)
        if kwargs.get("display", self.display) is None:
            output = copy.deepcopy(kwargs.get("output", self.output))
            kwargs["display"] = SingleDesignDisplay(output, self.verbose, progress)
        self._run = None
        try:
            super().setup(problem, **kwargs)
            if self._run is None:  # a subclass's `_setup` did not call ours
                PymooProtocol._setup(self, problem)
        except BaseException:
            self.problem = self._run = None  # so that it does not count as set up
            raise
        return self

    def _setup(self, problem: Any, **kwargs: Any) -> None:
        options, limits = self._options(), self.current_limits
        check_wrapper(problem)
        check_termination(self.termination, problem)
        strategy = self._strategy(options, problem)
        self._run = start(problem, options, strategy, self.seed, limits, self._read_only)
        self.history, self._bounds, trials = [], bounds_of(problem), self._run.trials
        self._catch_up()
        self._start_clock()
        self._reopen()
        self.n_iter += 1
        if self._read_only and options.journal is not None:
            trials.replay(inbox.waiting(JournalFile(options.journal).path).values())
        elif not (trials.pending and trials.arrived):  # it may have been killed as a step ended
            self._end_step()
            self._announce_step()
        self._collect_choices()

    # Running

    def has_next(self) -> bool:
        """Return whether the termination, the budget and the space allow another evaluation."""
        run, self.termination = self.current_run, termination_from_tuple(self.termination)
        if set(run.trials.controls) - run.handed_out.keys():  # whatever the termination says
            return True
        is_out_of_points = run.exhausted and not run.trials.pending
        has_ended = is_out_of_points or is_forced(self.termination)
        return super().has_next() and self.allowance() > 0 and not has_ended

    def allowance(self) -> int:
        """Return the most evaluations that the budget still allows, those pending included."""
        return allowance(self.current_run.trials, self.current_limits)

    def run(self) -> SPMOResult:
        """Take steps until the run ends, and return its result. `minimize` calls this."""
        self.resume_until(_dropped_termination(self))
        with self.evaluating() as loop:
            while self.has_next() or loop.is_busy:
                self.next()
        return self.result()

    def resume_until(self, termination: Any) -> None:
        """Go on after a pause, with a new termination unless that is None.

        It is not part of the public interface.
        """
        self._start_clock()
        if termination is not None:
            check_termination(termination_from_tuple(termination), self.problem)
            self.termination = termination
            self._reopen()
        self.termination = termination_from_tuple(self.termination)

    @contextlib.contextmanager
    def evaluating(self, loop: EvaluationLoop | None = None) -> Iterator[EvaluationLoop]:
        """Open a loop that evaluates, unless one is open.

        It is not part of the public interface.
        """
        if self._loop is not None:
            yield self._loop
            return
        try:
            with (loop or EvaluationLoop(self)).opened() as self._loop:
                yield self._loop
        finally:
            self._loop = None

    def result(self) -> SPMOResult:
        """Return the result so far. It may be called at any time after `setup`."""
        self._collect_choices()
        self._follow_options()
        is_overruled = self.history and self.opt[0] is not self.history[-1].opt[0]
        result = result_of(self, self.opt[0] if is_overruled else None)  # by `_set_optimum`
        if result.message and not self.has_next():
            self.current_run.notices.warn("end", result.message)
        return result

    # Asking

    def ask(
        self, n: int | None = None, *, fresh: bool = False, given: Mapping[str, Any] | None = None
    ) -> Population:
        """Get points to evaluate. Those that an earlier process left pending come first.

        Args:
            n: The most points: by default the rest of the initial design, and then `batch_size`.
            fresh: Take the points that an earlier process left pending to be still under way.
            given: Values by name that these points must have: of each `Ambient`, and of any other
                variable that is to be held this once.

        Returns:
            The points, each with an `id`. There are none once the budget is spoken for.

        Example:
            >>> from pymoo.problems import get_problem
            >>> from pymoo_spmo import SPMO
            >>> problem = get_problem("dtlz2")
            >>> algorithm = SPMO().setup(problem, termination=("n_eval", 8), seed=1)
            >>> while algorithm.has_next():
            ...     X = algorithm.ask().get("X")
            ...     _ = algorithm.tell(X=X, F=problem.evaluate(X))
            >>> len(algorithm.result().pop)
            8
        """
        self._request = (n if n is None else whole_number("n", n), fresh, given)
        try:
            return self.infill()
        finally:
            del self._request

    def infill(self) -> Population:
        """Put any question that is due, and return what the hook `_infill` gives."""
        self._follow_options()
        self._collect_choices()
        run, judge = self.current_run, self.current_run.options.judge
        if judge is not None and not (self._loop and self._loop.is_asynchronous):
            while pair := due_question(run, self.current_limits):
                self.record_choice(answered(pair, judge(*shown(run, pair))))
        earlier = set(run.handed_out)
        self._asked = self._infill() if self.is_initialized else self._initialize_infill()
        if self._asked is not None and len(earlier) + len(self._asked) < len(run.handed_out):
            run.cancel_all_but(earlier | run.ids_at(self._asked))  # a subclass has dropped some
        return self._asked

    def _open_batch(self) -> Batch:
        """Return a batch for the arguments that `ask` was given."""
        n, fresh, given = self._request
        n = n or (self._loop.n_wanted if self._loop else None)
        return Batch(self.current_run, self.problem, self.current_limits, n, fresh, given)

    # Telling

    def advance(
        self,
        infills: Any = None,
        *,
        X: Any = None,
        F: Any = None,
        G: Any = None,
        H: Any = None,
        outputs: Any = None,
        id: Any = None,
        replicate: bool = False,
        overwrite: bool = False,
    ) -> Any:
        """Take in evaluations, which may be late, partial or never asked. `tell` calls this.

        Args:
            infills: Evaluated individuals; or a table, as a DataFrame or the path of a file.
            X: Points, in place of `infills`. With `id` they may be left out.
            F, G, H: Their objectives, inequality constraints and equality constraints.
            outputs: In place of F, G and H: a dict of natural values by name, or a list of those.
            id: Each one's trial. One that has been told before is corrected.
            replicate: Whether a row that equals an earlier one is a reading of its own.
            overwrite: Whether a table is taken at its word, even if it undoes a correction or a
                retraction, or looks like another campaign's.

        Returns:
            As in pymoo: the recommendation so far, or the result once the run has ended.
        """
        run, ids, parts = self.current_run, told_ids(id), {"F": F, "G": G, "H": H}
        has_rows = any(part is not None for part in (X, outputs, F))
        if has_rows == (infills is not None) or (has_rows and X is None and ids is None):
            raise ValueError("tell takes either evaluated individuals, or X= or id= with F=.")
        self._follow_options()
        if not isinstance(infills, Population) and is_table(infills):
            tell_table(run, infills, overwrite)
            self.pop = as_population(run.trials.observations.individuals)
            self._end_step()
        else:
            told = told_rows(run.trials, X, ids, parts, outputs) if has_rows else infills
            self._through_hooks(told_individuals(told), ids, replicate)
        self._announce_step()
        if self.has_next():
            return self.opt
        self.finalize()
        return self.opt if self._loop else self.result()

    def _through_hooks(self, infills: Population, ids: list[int] | None, replicate: bool) -> None:
        if infills is self._asked and not len(infills) and self.has_next():
            raise RuntimeError(
                "The rest of the budget is pending, so ask has no more points. Tell "
                "the points in `algorithm.pending`, as NaN if they failed, or cancel them."
            )
        self._n_new, self._reply = None, (ids, replicate)
        try:
            (self._advance if self.is_initialized else self._initialize_advance)(infills=infills)
            if self._n_new is None:  # a subclass's hook did not call ours
                self._take_in(infills)
        finally:
            del self._reply

    def _take_in(self, infills: Population) -> None:
        """Add evaluations to the data, and update the recommendation and pymoo's attributes."""
        tell_individuals(self.current_run, infills, *self._reply)
        self._end_step()

    def cancel(self, id: int) -> None:
        """Withdraw the pending point of this `id`, which frees its place in the budget."""
        self.current_run.trials.cancel(whole_number("The id", id, least=0))
        self.current_run.handed_out.pop(id, None)

    def retract(self, id: int) -> None:
        """Withdraw the evaluation of this `id`, which frees its place in the budget.

        The journal keeps it.
        """
        self.current_run.trials.retract(whole_number("The id", id, least=0))
        self.current_run.exhausted = False
        self._end_step()
        self._reopen()

    # Choices

    def question(self) -> Pair:
        """Find the two feasible designs between which a choice says most. It may go unanswered.

        Returns:
            Their ids. A ValueError says if there is no such pair yet.
        """
        self._follow_options()
        return next_question(self.current_run)

    def prefer(self, better: int, worse: int, *, tie: bool = False) -> None:
        """Record that one design is better than another. It replaces a choice on the same two.

        Args:
            better, worse: The ids of any two evaluations.
            tie: Whether the two are about as good instead.
        """
        self._follow_options()
        self._collect_choices()
        self.record_choice(checked_choice(self.current_run.trials, better, worse, tie))
        self._reopen()

    def record_choice(self, judgement: Judgement) -> None:
        """Record a choice that has been checked. It is not part of the public interface."""
        self.current_run.trials.judge(judgement)
        if not self.current_run.trials.arrived:  # or else the step under way takes it in
            self._end_step()
        warn_of_unexplained(self.current_run)

    def _collect_choices(self) -> None:
        """Record the choices that another process has left beside the journal."""
        if journal := self.current_run.trials.journal:
            for path, judgement in inbox.waiting(journal.file.path).items():
                self.record_choice(judgement)
                path.unlink()

    def _finalize(self) -> None:
        if (journal := self.current_run.trials.journal) and not journal.file.is_running:
            journal.file.release()


def _dropped_termination(algorithm: PymooProtocol) -> Any:
    """Return the termination that pymoo's `minimize` was given for this algorithm, and has dropped.

    It does so for any algorithm that is set up already, which leaves only its frame to ask.
    """
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        if frame.f_code is minimize.__code__:
            given = frame.f_locals
            if given["algorithm"] is algorithm and "termination" not in given["kwargs"]:
                termination = given["termination"]
                return copy.deepcopy(termination) if given["copy_termination"] else termination
    return None


def set_up_to_read(algorithm: PymooProtocol, problem: Any, termination: Any) -> None:
    """Set an algorithm up on a journal that it neither locks nor writes."""
    algorithm._read_only = True  # noqa: SLF001
    algorithm.setup(problem, termination=termination)


def result_of(algorithm: PymooProtocol, chosen: Individual | None) -> SPMOResult:
    """Return the algorithm's result so far, which recommends `chosen` if that is given."""
    run = algorithm.current_run
    result = run.result(algorithm.current_limits, algorithm.return_least_infeasible, chosen)
    result.start_time, result.end_time = algorithm.start_time, time.time()
    result.exec_time = result.end_time - algorithm.start_time
    for name in ("problem", "archive", "data"):
        setattr(result, name, getattr(algorithm, name))
    result.history = [entry.judged_by(result) for entry in algorithm.history]
    result.algorithm = algorithm
    return result
