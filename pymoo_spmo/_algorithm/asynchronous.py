"""Keep the workers of an executor busy: ask for a point whenever one finishes."""

import contextlib
import copy
import queue
import threading
from concurrent.futures import Future
from functools import partial
from typing import Any, NamedTuple

from pymoo.util.misc import termination_from_tuple

from pymoo_spmo._algorithm.base import SingleDesignAlgorithm
from pymoo_spmo._loop.result import SPMOResult
from pymoo_spmo._support.checks import whole_number
from pymoo_spmo._support.pools import without_pools
from pymoo_spmo._trials.observations import Evaluation
from pymoo_spmo._workers.dask_executor import DaskExecutor
from pymoo_spmo._workers.driver import Driver, Job
from pymoo_spmo._workers.evaluation import evaluate_alone
from pymoo_spmo._workers.outcome import Crash, Outcome

_WAKE = 0.5  # seconds between looks; on Windows, a wait without a timeout ignores Ctrl-C


def minimize_async(
    problem: Any,
    algorithm: SingleDesignAlgorithm,
    termination: Any = None,
    *,
    executor: Any,
    n_workers: int | None = None,
    **kwargs: Any,
) -> SPMOResult:
    """Like pymoo's `minimize`, with up to `n_workers` evaluations under way at any time.

    Args:
        executor: A `concurrent.futures.Executor`, or a Dask `Client`. It is left running.
        n_workers: By default the size of a thread or process pool; required for anything else.
        **kwargs: As for `minimize`: seed, verbose, callback and so on.
    """
    if not isinstance(algorithm, SingleDesignAlgorithm):
        raise TypeError(
            f"minimize_async takes SPMO or one of its baselines, not {type(algorithm).__name__}."
        )
    if hasattr(executor, "get_executor"):
        executor = DaskExecutor(executor)
    if not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor or a Dask Client, not {executor!r}."
        )
    size = getattr(executor, "_max_workers", None) if n_workers is None else n_workers
    n_workers = whole_number("n_workers", size)
    algorithm = copy.deepcopy(algorithm)
    if algorithm.problem is None:
        algorithm.setup(problem, termination=copy.deepcopy(termination), **kwargs)
    elif termination is not None:
        algorithm.termination = termination_from_tuple(copy.deepcopy(termination))
    with Driver(algorithm).guarded() as driver:
        _Workers(driver, executor, n_workers).run()
    return algorithm.result()


class _Arrival(NamedTuple):
    future: Future[Outcome]
    evaluation: Evaluation | Exception
    journalled: bool


class _Workers:
    """A result is journalled on the executor's thread as it arrives, and booked on this one."""

    def __init__(self, driver: Driver, executor: Any, n_workers: int) -> None:
        self._driver = driver
        self._executor = executor
        self._n_workers = n_workers
        self._problem = without_pools(driver.algorithm.problem)
        self._running: dict[Future[Outcome], Job] = {}
        self._arrivals: queue.SimpleQueue[_Arrival] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._is_open = True  # once the run has ended, a late result must not touch the journal

    def run(self) -> None:
        self._driver.optimiser.handed_out.clear()
        try:
            self._advance()
            while self._running:
                with contextlib.suppress(queue.Empty):
                    self._book(self._arrivals.get(timeout=_WAKE))
                    self._advance()
        finally:
            with self._lock:
                self._is_open = False
            self._book_arrivals()
            for future in self._running:
                future.cancel()
        self._driver.raise_first_error()

    def _advance(self) -> None:
        """After an error or the termination nothing new starts, but what runs is paid for."""
        driver = self._driver
        try:
            while True:
                self._book_arrivals()
                if driver.is_stopping():
                    return
                driver.tell()
                if len(self._running) >= self._n_workers or not self._submit():
                    return
        except Exception as error:
            driver.errors.append(error)

    def _submit(self) -> bool:
        """Whether there was a point to start."""
        driver = self._driver
        if not driver.algorithm.has_next():
            return False
        jobs = driver.jobs(driver.algorithm.ask(1), list(self._running.values()))
        for job in jobs:
            future = self._executor.submit(
                evaluate_alone, self._problem, driver.X([job]), job.trial.id
            )
            self._running[future] = job
            future.add_done_callback(partial(self._arrive, job))
        return bool(jobs)

    def _arrive(self, job: Job, future: Future[Outcome]) -> None:
        with self._lock:
            if not self._is_open:
                return
            evaluation, journalled = self._evaluation(job, future), False
            journal = self._driver.optimiser.trials.journal
            if journal and isinstance(evaluation, Evaluation):
                with contextlib.suppress(Exception):  # booking tries again, and reports it
                    journal.write([evaluation])
                    journalled = True
            self._arrivals.put(_Arrival(future, evaluation, journalled))

    def _evaluation(self, job: Job, future: Future[Outcome]) -> Evaluation | Exception:
        try:
            return self._driver.evaluation(job, future.result())
        except Exception as error:
            # The executor's own faults say nothing of the point, which stays pending. But Dask
            # raises this one for a point that has killed several workers in turn.
            is_killer = type(error).__name__ == "KilledWorker"
            return self._driver.evaluation(job, Crash(error)) if is_killer else error
        except BaseException as error:  # such as sys.exit in the problem; it must reach the caller
            return RuntimeError(f"An evaluation ended with {error!r}.")

    def _book_arrivals(self) -> None:
        while not self._arrivals.empty():
            self._book(self._arrivals.get())

    def _book(self, arrival: _Arrival) -> None:
        self._driver.book(self._running.pop(arrival.future), arrival.evaluation, arrival.journalled)
