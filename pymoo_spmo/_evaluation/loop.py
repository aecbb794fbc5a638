"""The one loop that evaluates: it starts calls of the problem, and books each as it completes."""

import contextlib
import secrets
import time
from collections.abc import Callable, Container, Iterator, Mapping
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, Self

import numpy as np
from pymoo.core.evaluator import Evaluator
from pymoo.core.individual import Individual
from pymoo.core.population import Population

from pymoo_spmo._evaluation.faults import Undeclared, attach_result, constant_error, missing_output
from pymoo_spmo._evaluation.recovery import Recovery, recoveries
from pymoo_spmo._evaluation.runners import (
    Arrival,
    Call,
    Guarded,
    InProcess,
    OnExecutor,
    direct_function,
    notify,
    with_ticket,
)
from pymoo_spmo._evaluation.scenarios import ScenarioRuns, scenario_out, splits_scenarios
from pymoo_spmo._evaluation.workers import Crash, Outcome, Success
from pymoo_spmo._problem.command import Command
from pymoo_spmo._problem.job import (
    Abandoned,
    JobError,
    Lost,
    Ticket,
    cancel_all,
    is_abandoned,
    unfinished,
)
from pymoo_spmo._support.pickling import without_pools
from pymoo_spmo._support.runtime import signals_as_exits
from pymoo_spmo._support.values import Array
from pymoo_spmo._trials.observations import (
    Evaluation,
    Trial,
    as_population,
    extras_of,
    out_of,
    values_of,
)
from pymoo_spmo._trials.trials import is_charged
from pymoo_spmo.errors import BrokenProblem, IncompleteResult, JournalError

WORTH_KEEPING = 5.0  # seconds of evaluations, from which a run has a recovery journal
_MOST_LOST = 2  # points in a row that are withdrawn, since their jobs were lost at every try


class _Job(NamedTuple):
    """A point that is being evaluated."""

    individual: Individual
    trial: Trial
    scenarios: ScenarioRuns | None = None


class EvaluationLoop:
    """Evaluates an algorithm's points.

    After an error nothing new starts, and the error is raised once what is under way is in.

    Args:
        algorithm: An algorithm that is set up.
        executor: Where the calls run, each as soon as a worker is free. By default they run in
            batches, in this process or on the problem's runner.
        n_workers: The most calls under way on the executor.
        meanwhile: What to do now and then while calls are under way.
    """

    def __init__(
        self,
        algorithm: Any,
        executor: Any = None,
        n_workers: int = 1,
        meanwhile: Callable[[], None] = lambda: None,
    ) -> None:
        self._algorithm, self._run = algorithm, algorithm.current_run
        self._trials = self._run.trials
        self.is_asynchronous = executor is not None
        self._n_workers, self._meanwhile = n_workers, meanwhile
        self._jobs: dict[int, _Job] = {}
        self._booked: list[Individual] = []
        self._errors: list[BaseException] = []
        self._broken: str | None = None  # how every evaluation so far has failed
        self._has_started = False  # whether the last ask gave a point
        self._n_lost = 0  # the points that were withdrawn since the last result

        problem, journal = algorithm.problem, self._trials.journal
        self._command = getattr(problem, "simulate", None)
        self._recovery = None if journal else recoveries.get(self._run) or Recovery(self._run)
        self._ticket = Ticket(self._recovery.name if self._recovery else secrets.token_hex(4))
        if journal and self._trials.outputs.named:  # only such a journal names its run
            self._ticket = Ticket(journal.file.run_name(), is_journalled=True)
        self._splits = bool(self._trials.outputs.scenarios) and splits_scenarios(algorithm)
        problem = without_pools(problem) if self._splits or self.is_asynchronous else problem
        function: Guarded | None = None
        if self._splits:
            function = Guarded(partial(scenario_out, problem))
        elif self.is_asynchronous or type(algorithm.evaluator) is Evaluator:
            function = direct_function(problem, None if self.is_asynchronous else algorithm)
        self._is_direct, stop = function is not None, self._is_stopping
        self._runner: InProcess | OnExecutor = InProcess(algorithm, function, stop)
        if self.is_asynchronous:
            self._runner = OnExecutor(problem, function, stop, executor, n_workers, self._journal)

    @contextlib.contextmanager
    def opened(self) -> Iterator[Self]:
        """Hold the journal, and rescue the evaluations if the run is cut short."""
        journal = self._trials.journal
        has_all = journal and not isinstance(self._command, Command)  # so it may die at once
        with contextlib.nullcontext() if has_all else signals_as_exits():
            try:
                if journal:
                    journal.file.acquire(running=True)
                yield self
                if self._recovery and not self._algorithm.has_next():
                    self._recovery.remove()
            except BaseException as error:
                self._wind_up(error)
                self._algorithm.finalize()
                path = journal.file.path if journal else None
                is_saved = attach_result(error, self._algorithm.result, path)
                if self._recovery:
                    self._recovery.remove() if is_saved else self._recovery.leave()
                raise
            finally:
                if journal:
                    journal.file.release()

    @property
    def is_busy(self) -> bool:
        """Whether any call is under way."""
        return self._runner.is_busy

    @property
    def n_wanted(self) -> int | None:
        """How many points an ask should give; None for its default."""
        if not self.is_asynchronous:
            return None
        size = self._run.options.batch_size if self._run.options.batch_size > 1 else self._n_workers
        return size if self._trials.space.per_batch.any() else 1

    def wants_points(self) -> bool:
        """Return whether new points could start now. Those that share a value wait for the rest."""
        if not self.is_busy:
            self._run.handed_out.clear()  # whoever held a pending point has lost it
            return not self._is_stopping()
        has_room = self._runner.has_room and not self._trials.space.per_batch.any()
        has_room = has_room and self._algorithm.allowance() > len(self._jobs)  # it may be lowered
        return has_room and self._algorithm.has_next() and not self._is_stopping()

    def start(self, infills: Population | None) -> None:
        """Start what `ask` gave, which a subclass may have changed, as far as the budget goes."""
        if infills is None or not len(infills):
            if not self.is_busy and self._algorithm.has_next():
                raise RuntimeError("The algorithm's infill is empty, and its budget is not spent.")
            return
        room = self._algorithm.allowance() - len(self._jobs)
        individuals = list(infills[:room])
        trials = self._run.adopt(individuals)
        self._run.cancel_all_but({*self._jobs, *(trial.id for trial in trials)})
        self._runner.start(list(chain.from_iterable(map(self._calls, individuals, trials))))
        self._has_started = bool(trials)
        self._keep(time.monotonic())

    def take_over(self, begun: Container[tuple[int, str | None]]) -> None:
        """Start only the calls of pending points that have a job, by their ids and scenarios."""
        scenarios = self._trials.outputs.scenarios or [None]
        for trial in list(self._trials.pending.values()):
            if any((trial.id, scenario) in begun for scenario in scenarios):
                calls = self._calls(self._run.hand_out(trial), trial)
                self._runner.start([call for call in calls if (call.id, call.scenario) in begun])

    def collect(self) -> Population:
        """Return the points that have been booked. It waits for one, unless another could start.

        On an executor it waits only a moment, so there may be none.
        """
        has_started, self._has_started = self._has_started, False
        self._meanwhile()
        self._book_arrivals(wait=not (has_started and self.is_busy and self.wants_points()))
        if self._errors:
            raise self._errors[0]
        self._check_problem()
        booked, self._booked = self._booked, []
        return as_population(booked)

    def _calls(self, individual: Individual, trial: Trial) -> list[Call]:
        """Return the calls that make this trial's evaluation, and remember it as under way."""
        job = self._jobs[trial.id] = _Job(individual, trial)
        ticket = self._ticket._replace(id=trial.id)
        if "F" in individual.evaluated:  # a subclass has seen to it
            self._book(job, Success(out_of(individual)))
            return []
        if not self._splits:
            return [Call(trial.id, with_ticket(self._X(job)[0], ticket), ticket)]
        runs = ScenarioRuns(self._algorithm.problem, self._trials, trial, self._skips_errors)
        self._jobs[trial.id] = job._replace(scenarios=runs)
        tasks = {name: {"design": runs.design, "scenario": name} for name in runs.due}
        return [Call(trial.id, with_ticket(tasks[name], ticket), ticket, name) for name in tasks]

    def _X(self, job: _Job) -> Array:
        return self._trials.space.to_X(job.trial.codes[None])

    # Booking

    def _book_arrivals(self, wait: bool) -> None:
        if wait and is_abandoned.get()():
            raise Abandoned
        began = time.monotonic()
        for call, outcome, is_journalled in self._runner.arrivals(wait):
            if (job := self._jobs.get(call.id)) is None:  # another scenario of it was lost
                continue
            if job.scenarios and not isinstance(outcome, Exception):
                if (whole := job.scenarios.add(str(call.scenario), outcome)) is None:
                    continue
                outcome = whole
            self._book(job, outcome, is_journalled)
            began = self._keep(began)
            if self._is_direct and isinstance(outcome, Success):
                notify(self._algorithm.problem, self._algorithm.evaluator, self._X(job), outcome)
        self._keep(began)

    def _keep(self, began: float) -> float:
        """Count the time since `began`, update any recovery journal, and return the time."""
        if recovery := self._recovery:
            recovery.seconds += time.monotonic() - began
            if recovery.seconds > WORTH_KEEPING:
                recovery.update(self._run)
        return time.monotonic()

    def _book(self, job: _Job, outcome: Outcome | Exception, is_journalled: bool = False) -> None:
        """Add a finished evaluation to the trials and to its individual, or else note its error."""
        evaluation, outputs = self._evaluation(job.trial, outcome), self._trials.outputs
        if isinstance(evaluation, Lost) and self._n_lost < _MOST_LOST and is_charged(job.trial):
            self._withdraw(job.trial.id, evaluation)
            return
        if isinstance(evaluation, Exception):  # the point stays pending
            self._errors.append(evaluation)
            return
        del self._jobs[job.trial.id]
        self._n_lost = 0
        try:
            self._trials.receive([evaluation], is_journalled)
        except JournalError as fault:
            self._errors.append(fault)
        if evaluation.codes is not job.trial.codes:
            job.individual.X = self._trials.space.to_X(evaluation.codes[None])[0]
        job.individual.data.update(evaluation.extras)
        job.individual.set_by_dict(**outputs.split(evaluation.values.copy()))
        job.individual.evaluated.update("FGH")
        self._algorithm.evaluator.n_eval = self._trials.n_eval
        self._booked.append(job.individual)
        error = evaluation.extras.get("error")
        self._broken = None if error is None else constant_error(self._trials)
        if outputs.named and error is not None:  # stop for an output that was left out
            advice = missing_output(self._trials)
            if advice or evaluation.may_have_gaps(outputs):
                self._errors.append(ValueError(f"{error}\n{advice}" if advice else error))

    def _withdraw(self, number: int, error: Lost) -> None:
        """Give up a point whose job was lost at every try, at no charge."""
        del self._jobs[number]
        self._n_lost += 1
        self._algorithm.cancel(number)
        advice = "If it ran out of wall time, give it more, or a timeout below that."
        self._run.notices.warn(str(error), f"{error} Id {number} is cancelled. {advice}")

    def _journal(self, arrival: Arrival) -> bool:
        """Write a result to the journal ahead of its booking, and return whether that was done."""
        job, journal = self._jobs.get(arrival.call.id), self._trials.journal
        if journal and job and not job.scenarios:
            with contextlib.suppress(Exception):  # the booking tries again, and reports it
                evaluation = self._evaluation(job.trial, arrival.outcome)
                if isinstance(evaluation, Evaluation):
                    journal.write([evaluation])
                    return True
        return False

    def _evaluation(self, trial: Trial, outcome: Outcome | Exception) -> Evaluation | Exception:
        """Return the evaluation to record, or the error to raise. It changes nothing."""
        outputs, codes = self._trials.outputs, trial.codes
        if isinstance(outcome, Exception):
            return outcome
        if isinstance(outcome, Success):
            try:
                values, extras = values_of(outcome.out, outputs), extras_of(outcome.out)
                if (corrected := extras.pop("X", None)) is not None:
                    x = corrected if isinstance(corrected, Mapping) else np.ravel(corrected)
                    (codes,) = self._trials.space.to_codes([x], 'The problem\'s out["X"]')
                    extras |= {} if self._trials.space.named else {"X_asked": trial.codes}
            except ValueError as error:
                return self._evaluation(trial, Crash(error))
            if (stand_in := self._algorithm.problem.replace_nan_values_by) is not None:
                values[np.isnan(values)] = stand_in
        elif isinstance(slip := outcome.error, IncompleteResult):
            failed = dict.fromkeys(outputs.columns, np.nan) if self._skips_errors else {}
            values = outputs.from_natural(slip.outputs, trial.codes)
            extras = {"outputs": failed | slip.outputs, "error": str(slip)}
        elif self._skips_errors and not isinstance(outcome.error, Undeclared | JobError):
            values, extras = np.full(len(outputs), np.nan), {"error": repr(outcome.error)}
        else:
            return outcome.error
        return Evaluation(trial.id, codes, values, trial.origin, extras).recomputed(outputs)

    # Errors

    @property
    def _skips_errors(self) -> bool:
        return self._run.options.on_error == "skip"

    def _is_stopping(self) -> bool:
        return bool(self._errors or self._broken)

    def _check_problem(self) -> None:
        """Raise BrokenProblem, and refund the evaluations, if the first all failed alike."""
        while self.is_busy and self._broken:  # one that is under way may succeed
            self._book_arrivals(wait=True)
        if self._broken:
            self._trials.refund()
            self._algorithm.history, self._algorithm.evaluator.n_eval = [], 0
            raise BrokenProblem(
                f"{self._broken}, so the problem looks broken. Nothing is charged: mend it and run "
                "again. If these points really fail, give NaN as their outputs instead."
            )

    def _wind_up(self, error: BaseException) -> None:
        """After an interruption, record the finished evaluations and close the runner.

        Jobs are cancelled, but for those on a queue that the journal can find again. A run that
        is only `Abandoned` for a moment leaves them all.
        """
        self._errors.append(error)
        try:
            while self.is_busy and isinstance(error, Exception):
                self._book_arrivals(wait=True)
        except BaseException as further:
            error = further
            raise
        finally:
            self._runner.close()
            self._book_arrivals(wait=False)
            if isinstance(self._command, Command) and not isinstance(error, Abandoned):
                left = unfinished(self._command.folder, self._ticket.run)
                cancel_all([job for job in left if self._recovery or not job.order["queue"]])
