"""Keep the workers of an executor busy: ask for a point whenever one finishes."""

import copy
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

from pymoo.core.evaluator import Evaluator
from pymoo.util.misc import termination_from_tuple

from pymoo_spmo._algorithm import SingleDesignAlgorithm
from pymoo_spmo._common import Array, whole_number
from pymoo_spmo._evaluation import Crash, Out, evaluate, without_pools
from pymoo_spmo._ledger import Pending
from pymoo_spmo._result import SPMOResult


def _evaluate_one(problem: Any, X: Array, serial: int) -> Out | Crash:
    """Runs on a worker. `serial` keeps Dask from taking two replicates for one task."""
    ((_, outcome),) = evaluate(problem, X, Evaluator(), 1, alone=True)
    return outcome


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
        executor = executor.get_executor(pure=False)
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
    with algorithm._guarded():
        algorithm._run.ledger.reclaim()
        _drive(algorithm, executor, n_workers)
    return algorithm.result()


def _drive(algorithm: SingleDesignAlgorithm, executor: Any, n_workers: int) -> None:
    problem = without_pools(algorithm.problem)
    running: dict[Future[Any], Pending] = {}
    errors: list[BaseException] = []

    def collect() -> None:
        for future in [future for future in running if future.done()]:
            point = running.pop(future)
            try:
                outcome = future.result()
            except Exception as error:
                # The executor's own faults say nothing of the point, which stays pending. But
                # Dask raises this one for a point that has killed several workers in turn.
                if type(error).__name__ != "KilledWorker":
                    errors.append(error)
                    continue
                outcome = Crash(error)
            errors.extend(algorithm._run.record(point, outcome))

    def fill() -> None:
        while len(running) < n_workers and algorithm.has_next():
            points = algorithm._issue(1, fresh=False, durable=False)
            if not points:
                return
            X = algorithm._run.X(points)
            running[executor.submit(_evaluate_one, problem, X, points[0].serial)] = points[0]

    try:
        # After an error or the termination nothing new starts, but what runs is paid for.
        while True:
            try:
                if not errors:
                    algorithm._close_step()
                    fill()
            except Exception as error:
                errors.append(error)
            if not running:
                break
            wait(running, return_when=FIRST_COMPLETED)
            collect()
    except BaseException:
        collect()
        for future in running:
            future.cancel()
        raise
    if errors:
        raise errors[0]
