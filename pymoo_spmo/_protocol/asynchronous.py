"""Keep the workers of an executor busy: ask for a point whenever one finishes."""

import copy
from functools import partial
from typing import Any

from pymoo.termination.max_eval import MaximumFunctionCallTermination
from pymoo.termination.max_gen import MaximumGenerationTermination

from pymoo_spmo._evaluation.loop import EvaluationLoop
from pymoo_spmo._protocol.base import PymooProtocol
from pymoo_spmo._protocol.questions import Asker, Interview, shown
from pymoo_spmo._result.result import SPMOResult
from pymoo_spmo._support.values import whole_number
from pymoo_spmo._trials.budget import criteria_of


def minimize_async(
    problem: Any,
    algorithm: PymooProtocol,
    termination: Any = None,
    *,
    executor: Any,
    n_workers: int | None = None,
    **kwargs: Any,
) -> SPMOResult:
    """Run like pymoo's `minimize`, with up to `n_workers` evaluations under way at any time.

    Args:
        problem: Any pymoo problem.
        algorithm: `SPMO`, or one of its baselines.
        termination: As for `minimize`. `n_gen` allows as many evaluations as it would there.
        executor: A `concurrent.futures.Executor`, or a Dask `Client`. It is left running.
        n_workers: By default the size of a thread or process pool; required for anything else.
        **kwargs: As for `minimize`: seed, verbose, callback and so on.

    Returns:
        The result. Its points depend on timing, so a seed does not reproduce them.

    Example:
        >>> from concurrent.futures import ThreadPoolExecutor
        >>> from pymoo.problems import get_problem
        >>> from pymoo_spmo import SPMO, minimize_async
        >>> with ThreadPoolExecutor(2) as pool:
        ...     res = minimize_async(get_problem("dtlz2"), SPMO(), ("n_eval", 9), executor=pool)
        >>> len(res.pop)
        9
    """
    if not isinstance(algorithm, PymooProtocol):
        raise TypeError(
            f"minimize_async takes SPMO or one of its baselines, not {type(algorithm).__name__}."
        )
    if not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor or a Dask Client, not {executor!r}."
        )
    size = getattr(executor, "_max_workers", None) if n_workers is None else n_workers
    n_workers, algorithm = whole_number("n_workers", size), copy.deepcopy(algorithm)
    if algorithm.problem is None:
        algorithm.setup(problem, termination=copy.deepcopy(termination), **kwargs)
    else:
        algorithm.resume_until(copy.deepcopy(termination))
    _count_generations_as_evaluations(algorithm)
    judge = getattr(algorithm, "judge", None)
    asker = None if judge is None else lambda run, pair: partial(judge, *shown(run, pair))
    run_on(executor, n_workers, algorithm, asker)
    return algorithm.result()


def _count_generations_as_evaluations(algorithm: PymooProtocol) -> None:
    """Turn each limit on generations into one on evaluations, since every result is a step here."""
    run = algorithm.current_run
    n_design = max(run.design.size - run.trials.observations.loaded.sum(), len(run.design.given))
    size = run.options.batch_size
    for criterion in criteria_of(algorithm.termination, MaximumGenerationTermination):
        if criterion.n_max_gen is not None:
            criterion.n_max_evals = (n_design or size) + (criterion.n_max_gen - 1) * size
            criterion.__class__ = MaximumFunctionCallTermination  # in place, whatever holds it
            algorithm.resume_until(algorithm.termination)


def run_on(executor: Any, n_workers: int, algorithm: PymooProtocol, asker: Asker | None) -> None:
    """Finish an algorithm that is set up. The questions that `asker` puts hold up no worker.

    Without an executor, it evaluates in batches in this process.
    """
    run = algorithm.current_run
    interview = asker and Interview(run, asker, algorithm.record_choice)

    def follow_interview() -> None:
        if interview:
            interview.take_answer()
            if algorithm.has_next() and algorithm.allowance() > len(run.trials.pending):
                interview.ask_if_due(algorithm.current_limits)

    own = EvaluationLoop(algorithm, executor, n_workers, follow_interview)
    with algorithm.evaluating(own) as loop:
        while algorithm.has_next() or loop.is_busy:
            algorithm.next()
        follow_interview()
