"""Where the calls of a problem run: in this process, on the problem's pool, or on an executor."""

import contextlib
import itertools
import queue
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from types import MethodType
from typing import Any, NamedTuple

import numpy as np
from pymoo.core.evaluator import Evaluator
from pymoo.core.population import Population
from pymoo.core.problem import LoopedElementwiseEvaluation, Problem
from pymoo.gradient import toolbox

from pymoo_spmo._evaluation.faults import SLIP, UNSET, Undeclared
from pymoo_spmo._evaluation.workers import (
    Crash,
    DaskExecutor,
    Outcome,
    Success,
    evaluate_on_pool,
    until,
)
from pymoo_spmo._problem.job import Ticket, current
from pymoo_spmo._problem.named import NamedProblem
from pymoo_spmo._problem.outputs import COUNTS
from pymoo_spmo._support.pickling import POOL, is_joblib
from pymoo_spmo._support.runtime import holding
from pymoo_spmo._support.values import Array, is_instance
from pymoo_spmo._trials.observations import Out, out_of

_WAKE = 0.5  # seconds between looks; on Windows, a wait without a timeout ignores Ctrl-C

Outcomes = Iterator[tuple[int, Outcome]]  # with their rows, as they finish
Stop = Callable[[], bool]


class _Design(dict[str, Any]):
    """A point that takes its trial's ticket along, through any runner, to a `Command`."""

    ticket: Ticket


def with_ticket(x: Any, ticket: Ticket) -> Any:
    """Return a point that is a dict with this ticket on it. A row of numbers stays as it is."""
    if isinstance(x, dict):
        x = _Design(x)
        x.ticket = ticket
    return x


def as_trial(ticket: Ticket) -> contextlib.AbstractContextManager[None]:
    """Let a `Command` that runs within this block know its run and its trial."""
    return holding(current, (ticket, itertools.count()))


@dataclass
class Guarded:
    """A function of one point that returns its crash, so that the rest of its batch is not lost."""

    function: Callable[[Any], Out]

    def __call__(self, x: Any) -> Outcome:
        try:
            if not isinstance(x, _Design):
                return Success(self.function(x))
            with as_trial(x.ticket):
                return Success(self.function(dict(x)))
        except Exception as error:
            return Crash(error)


class Call(NamedTuple):
    """One call of the problem: a whole evaluation, or one scenario of it."""

    id: int  # the trial's
    argument: Any  # the point, or the arguments of `scenario_out`
    ticket: Ticket
    scenario: str | None = None


class Arrival(NamedTuple):
    """A call that has ended. An exception is a fault of the machinery, and not of the design."""

    call: Call
    outcome: Outcome | Exception
    is_journalled: bool = False


@dataclass
class Findings:
    """What the calls of a problem have shown.

    Attributes:
        is_transposed: For F, G and H, whether a batch has a column for each point, and not a row.
        has_returned: Whether `_evaluate` has returned a value, which pymoo ignores.
        extras: The `error` to record, if an output was left unset.
    """

    is_transposed: dict[str, bool] = field(default_factory=dict)
    has_returned: bool = False
    extras: Out = field(default_factory=dict)

    def check(self, problem: Any, out: Out) -> None:
        """Refuse a constraint that is not declared, and note an output that is not set."""
        for attribute, key in COUNTS.items():
            is_declared, value = getattr(problem, attribute), out.get(key)
            if not (is_declared or value is None or getattr(value, "size", None) == 0):
                if not isinstance(value, list | tuple) or any(map(np.size, value)):
                    raise Undeclared(f'The problem sets out["{key}"], and its {attribute} is 0.')
            elif is_declared and value is None and not self.extras:
                slips = {f'set out["{key.lower()}"]': key.lower() in out}
                slips["returned a value"] = self.has_returned and key == "F"
                hint = next((f", and {slip} {SLIP}" for slip in slips if slips[slip]), "")
                self.extras = {"error": f'{UNSET} out["{key}"]{hint}'}

    def by_point(self, key: str, value: Any, n: int, count: int) -> Any:
        """Return a batch's F, G or H with a row for each point, which pymoo takes for granted."""
        if value is None or not count:
            return None
        try:
            block = toolbox.column_stack(value) if isinstance(value, list | tuple) else value
        except ValueError as error:
            raise ValueError(f'The problem\'s out["{key}"] is no table: {error}.') from None
        block = block if hasattr(block, "reshape") else np.asarray(block)
        if n != count:
            self.is_transposed[key] = block.shape == (count, n)
        if self.is_transposed.get(key) and block.shape == (count, n):
            return block.T
        if [size for size in block.shape if size != 1] != [s for s in (n, count) if s != 1]:
            raise ValueError(
                f'The problem\'s out["{key}"] has shape {block.shape}, not {n, count}.'
            )
        return block


class Watched:
    """A stand-in for a problem, which sees its `out` before pymoo fills and reshapes that.

    pymoo's steps from `evaluate` to `_evaluate` run on the stand-in, and all else on the problem.
    """

    _STEPS = ("evaluate", "do", "_evaluate_vectorized")

    def __init__(self, problem: Any, findings: Findings) -> None:
        vars(self).update(_watched=problem, _findings=findings)

    __class__ = property(lambda self: type(self._watched))

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._watched, name)
        if name in self._STEPS and getattr(found, "__self__", None) is self._watched:
            return MethodType(found.__func__, self)
        is_wrapped = name == "__object__"  # by one of pymoo's, such as ConstraintsAsPenalty
        return Watched(found, self._findings) if is_wrapped else found

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self._watched, name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        return Watched, (self._watched, self._findings)

    def _evaluate(self, *args: Any, **kwargs: Any) -> Any:
        returned = self._watched._evaluate(*args, **kwargs)  # noqa: SLF001
        is_status = returned is None or isinstance(returned, int) or returned is args[-1]
        self._findings.has_returned |= not is_status
        return returned

    def _format_dict(self, out: Out, n: int, wanted: list[str]) -> Any:
        self._findings.check(self, out)
        for attribute, key in COUNTS.items():
            out[key] = self._findings.by_point(key, out.get(key), n, getattr(self, attribute))
        return self._watched._format_dict(out, n, wanted)  # noqa: SLF001


def widths_of(problem: Any) -> set[int]:
    """Return the numbers of columns in F, G and H, also of a problem that this one wraps."""
    wrapped = widths_of(problem.__object__) if hasattr(problem, "__object__") else set()
    return wrapped | {getattr(problem, attribute) for attribute in COUNTS}


class InProcess:
    """Runs a batch of calls through the problem's own runner and the algorithm's evaluator.

    Code that returns only once all its rows are done gets `batch_size` of them at a time, which
    bounds what a crash can take. Once `stop()` holds nothing new starts, but a pool's work is paid
    for and still arrives.

    Args:
        algorithm: Its problem is evaluated.
        function: What makes one call, or None to go through pymoo's `Evaluator`.
        stop: Whether to start no more calls.
    """

    def __init__(self, algorithm: Any, function: Guarded | None, stop: Stop) -> None:
        self._algorithm, self._function, self._stop = algorithm, function, stop
        self._calls: list[Call] = []
        self._is_transposed: dict[str, bool] = {}
        self._has_answered = False

    @property
    def is_busy(self) -> bool:
        """Whether calls have been started, and not collected."""
        return bool(self._calls)

    @property
    def has_room(self) -> bool:
        """Whether another call could start at once."""
        return not self._calls

    def start(self, calls: list[Call]) -> None:
        """Queue the calls, which run while `arrivals` is read."""
        self._calls += calls

    def arrivals(self, wait: bool) -> Iterator[Arrival]:
        """Run the calls if it may `wait`, and yield each as it ends."""
        calls, self._calls = self._calls if wait else [], []
        problem, chunk = self._algorithm.problem, self._algorithm.batch_size
        if self._function is not None:
            X: Any = _stacked([call.argument for call in calls])
            chunk *= len(calls) // max(len({call.id for call in calls}), 1) or 1  # of scenarios
            ended = _on_runner(problem.elementwise_runner, self._function, X, chunk, self._stop)
            yield from (Arrival(calls[row], outcome) for row, outcome in ended)
            return
        while calls and not self._stop():
            size = min(chunk, len(calls))
            if not (self._has_answered or problem.elementwise) and size in widths_of(problem):
                size = 1  # a square table would not show whether its rows are the points
            batch, calls, findings = calls[:size], calls[size:], Findings(self._is_transposed)
            ticket = batch[0].ticket if size == 1 else batch[0].ticket._replace(id=None)
            X = [call.argument for call in batch]
            for row, outcome in _through(problem, X, ticket, findings, self._algorithm):
                self._has_answered |= isinstance(outcome, Success) and not findings.extras
                yield Arrival(batch[row], outcome)

    def close(self) -> None:
        """Drop the calls that have not run."""
        self._calls = []


class OnExecutor:
    """Runs up to `n_workers` calls at a time on an executor.

    Args:
        problem: What is evaluated, without its pools.
        function: What makes one call, or None to go through pymoo's `Evaluator`.
        stop: Whether to start no more calls.
        executor: A `concurrent.futures.Executor`, or a Dask `Client`.
        n_workers: The most calls under way.
        journal: Called on the executor's thread as each call ends, so that a result is safe while
            the next point is being chosen. It returns whether it has written it.
    """

    def __init__(
        self,
        problem: Any,
        function: Guarded | None,
        stop: Stop,
        executor: Any,
        n_workers: int,
        journal: Callable[[Arrival], bool],
    ) -> None:
        self._problem, self._function, self._stop = problem, function, stop
        self._executor = DaskExecutor(executor) if hasattr(executor, "get_executor") else executor
        self._n_workers, self._journal = n_workers, journal
        self._waiting: deque[Call] = deque()
        self._running: set[Future[Outcome]] = set()
        self._ended: queue.SimpleQueue[tuple[Future[Outcome], Arrival]] = queue.SimpleQueue()
        self._lock, self._is_open = threading.Lock(), True

    @property
    def is_busy(self) -> bool:
        """Whether calls have been started, and not collected."""
        return bool(self._running)

    @property
    def has_room(self) -> bool:
        """Whether another call could start at once."""
        return len(self._running) < self._n_workers

    def start(self, calls: list[Call]) -> None:
        """Submit as many of the calls as there are free workers for. The others wait their turn."""
        self._waiting += calls
        while self._waiting and self.has_room and self._is_open and not self._stop():
            call = self._waiting.popleft()
            task: Any = self._function or partial(_alone, self._problem, call.ticket), call.argument
            if isinstance(self._executor, ThreadPoolExecutor):
                task = (until, lambda: not self._is_open, *task)
            future = self._executor.submit(*task)
            self._running.add(future)
            future.add_done_callback(partial(self._arrive, call))

    def arrivals(self, wait: bool) -> Iterator[Arrival]:
        """Yield the calls that have ended. If it may `wait`, it gives the first one a moment."""
        with contextlib.suppress(queue.Empty):
            while self._running:
                future, arrival = self._ended.get(wait, _WAKE)
                self._running.remove(future)
                wait = False
                yield arrival
        self.start([])

    def close(self) -> None:
        """Cancel what is under way. From now on, a late result does not touch the journal."""
        with self._lock:
            self._is_open = False
        for future in self._running:
            future.cancel()

    def _arrive(self, call: Call, future: Future[Outcome]) -> None:
        with self._lock:
            if self._is_open:
                arrival = Arrival(call, _outcome(future))
                self._ended.put((future, arrival._replace(is_journalled=self._journal(arrival))))


def direct_function(problem: Any, algorithm: Any) -> Guarded | None:
    """Return a function that evaluates one point, or None if that would skip code of the user's."""
    if not is_plain_elementwise(problem):
        return None
    kwargs = {"algorithm": algorithm} if problem.requires_kwargs else {}
    return Guarded(partial(_out_at, problem, kwargs))


def _out_at(problem: Any, kwargs: dict[str, Any], x: Any) -> Out:
    """Return an elementwise problem's `out` for one point, checked against what it declares."""
    findings = Findings()
    out = problem.elementwise_func(Watched(problem, findings), (), kwargs)(x)
    findings.check(problem, out)
    return findings.extras | dict(out)


def _stacked(arguments: list[Any]) -> Array:
    """Return the arguments as pymoo has its points: rows of numbers, or else a row of objects."""
    is_numeric = bool(arguments) and isinstance(arguments[0], np.ndarray)
    return np.array(arguments) if is_numeric else np.fromiter(arguments, dtype=object)


def _alone(problem: Any, ticket: Ticket, x: Any) -> Outcome:
    """Evaluate one point on a worker, through a fresh pymoo `Evaluator`."""
    ((_, outcome),) = _through(problem, [x], ticket, Findings(), None)
    return outcome


def _outcome(future: Future[Outcome]) -> Outcome | Exception:
    """Return what a finished future holds, or the executor's own fault."""
    try:
        return future.result()
    except Exception as error:
        # The executor's own faults say nothing of the point, which stays pending. But Dask
        # raises this one for a point that has killed several workers in turn.
        return Crash(error) if type(error).__name__ == "KilledWorker" else error
    except BaseException as error:  # such as sys.exit in the problem; it must reach the caller
        return RuntimeError(f"An evaluation ended with {error!r}.")


def _starts(X: Array, chunk: int, stop: Stop) -> Iterator[int]:
    """Yield the first row of each chunk, until `stop()` holds."""
    return itertools.takewhile(lambda _: not stop(), range(0, len(X), chunk))


def is_plain_elementwise(problem: Any) -> bool:
    """Return whether going round pymoo's `evaluate` would skip none of the user's code."""
    steps = ("evaluate", "do", "_evaluate_elementwise")
    stock = NamedProblem if isinstance(problem, NamedProblem) else Problem
    return bool(problem.elementwise) and all(
        getattr(getattr(problem, step), "__func__", None) is getattr(stock, step) for step in steps
    )


def has_lost_its_pool(runner: Any) -> bool:
    """Return whether a problem's runner has been through a pickle, which leaves out its workers."""
    pools = {"StarmapParallelization": "starmap", "DaskParallelization": "client"}
    return runner is None or not hasattr(runner, pools.get(type(runner).__name__, "__call__"))


def _numbered(function: Guarded, row: int, x: Any) -> tuple[int, Outcome]:
    return row, function(x)


def _on_runner(runner: Any, function: Guarded, X: Array, chunk: int, stop: Stop) -> Outcomes:
    """Yield the function's outcome for each row of X, as soon as pymoo's runner lets us have it."""
    pool = getattr(getattr(runner, "starmap", None), "__self__", None)
    if has_lost_its_pool(runner) or type(runner) is LoopedElementwiseEvaluation:
        yield from ((row, function(X[row])) for row in _starts(X, 1, stop))
    elif is_instance(pool, POOL):
        yield from evaluate_on_pool(pool, function, X)
    elif is_joblib(runner) and runner.kwargs.get("backend") != "multiprocessing":
        options = runner.kwargs | {"return_as": "generator_unordered", "batch_size": 1}
        calls = (runner.joblib.delayed(_numbered)(function, *item) for item in enumerate(X))
        yield from runner.joblib.Parallel(n_jobs=runner.n_jobs, **options)(calls)
    else:
        for start in _starts(X, chunk, stop):
            yield from enumerate(runner(function, X[start : start + chunk]), start)


def _through(problem: Any, X: Any, ticket: Ticket, findings: Findings, algorithm: Any) -> Outcomes:
    """Yield the outcomes at X, from one call of the algorithm's evaluator or of a new one."""
    evaluator = Evaluator() if algorithm is None else algorithm.evaluator
    population = Population.new(X=_stacked(X))
    asked = [member.X for member in population]

    def outcomes() -> Outcomes:
        for row, member in enumerate(population):
            corrected = {} if member.X is asked[row] else {"X": member.X}
            yield row, Success(findings.extras | out_of(member) | corrected)

    try:
        with as_trial(ticket), _keeping_complex_numbers():
            evaluator.eval(Watched(problem, findings), population, algorithm=algorithm)
    except Exception as error:
        if "F" not in population[0].evaluated:
            yield from enumerate([Crash(error)] * len(X))
            return
        # It was a callback that raised. The values are there, and must be kept.
        yield from outcomes()
        raise
    yield from outcomes()


@contextlib.contextmanager
def _keeping_complex_numbers() -> Iterator[None]:
    """Make NumPy's warning of a dropped imaginary part an error, since pymoo would drop it."""
    if threading.current_thread() is not threading.main_thread():  # all threads share the filters
        yield
        return
    with warnings.catch_warnings():
        warnings.filterwarnings("error", category=np.exceptions.ComplexWarning, module="pymoo.core")
        yield


def notify(problem: Any, evaluator: Evaluator, X: Array, outcome: Success) -> None:
    """Call the problem's and the evaluator's callbacks, as pymoo's own route would have."""
    if problem.callback is None and not evaluator.callback:
        return
    rows = {key: np.array([value]) for key, value in outcome.out.items()}
    rows |= {key: rows[key].reshape(1, -1) for key in "FGH" if key in rows}
    if problem.callback is not None:
        problem.callback(X, rows)
    if evaluator.callback:
        evaluator.callback(Population.new(**{"X": X} | rows))
