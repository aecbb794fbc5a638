"""What comes back from a worker, and adapters for pools that would lose or wait for a result.

An outcome always survives the way back. A value that cannot be pickled, or unpickled again, would
hang a process pool or Dask's executor.
"""

import contextlib
import os
import pickle
import queue
import tempfile
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pymoo_spmo._problem.job import is_abandoned
from pymoo_spmo._support.values import Array
from pymoo_spmo._trials.observations import Out


def _packed(value: Any) -> tuple[bytes, str]:
    """Return a value's pickle, which is empty if it has none, and a text to stand in for it."""
    text = "" if isinstance(value, np.ndarray) and value.dtype != object else repr(value)
    try:
        return pickle.dumps(value), text
    except Exception:
        return b"", text


def _unpacked(data: bytes, text: str) -> Any:
    try:
        return pickle.loads(data)
    except Exception:
        return text


@dataclass
class Success:
    """A call that returned, with pymoo's `out` for its point."""

    out: Out

    def __reduce__(self) -> tuple[Any, ...]:
        return _success, ({key: _packed(value) for key, value in self.out.items()},)


@dataclass
class Crash:
    """An exception in the problem."""

    error: Exception

    def __reduce__(self) -> tuple[Any, ...]:
        return _crash, (_packed(self.error), "".join(traceback.format_exception(self.error)))


Outcome = Success | Crash


def _success(packed: dict[str, tuple[bytes, str]]) -> Success:
    return Success({key: _unpacked(*value) for key, value in packed.items()})


def _crash(packed: tuple[bytes, str], trace: str) -> Crash:
    error = _unpacked(*packed)
    if not isinstance(error, Exception):
        error = RuntimeError(error)
    error.add_note(f"In the worker:\n{trace}")
    return Crash(error)


_PATIENCE = 0.5  # seconds without a result, after which the workers are checked


def _announced(function: Callable[[Any], Outcome], x: Any, note: Path) -> Outcome:
    """Call the function on a worker, after noting which process has taken the point."""
    note.write_text(str(os.getpid()))
    return function(x)


def _has_died(note: Path) -> bool:
    """Return whether the process that wrote this note is gone."""
    import multiprocessing

    process = note.read_text() if note.exists() else ""
    living = {str(child.pid) for child in multiprocessing.active_children()}
    return bool(process) and process not in {*living, str(os.getpid())}  # ours: a thread pool


def evaluate_on_pool(
    pool: Any, function: Callable[[Any], Outcome], X: Array
) -> Iterator[tuple[int, Outcome]]:
    """Yield (row, outcome) as the rows finish on a `multiprocessing` pool.

    The pool by itself would wait for ever on a worker that died. Here that counts as a crash.
    """
    finished: queue.SimpleQueue[int] = queue.SimpleQueue()
    with tempfile.TemporaryDirectory(prefix="pymoo-spmo-", ignore_cleanup_errors=True) as folder:
        jobs: dict[int, Any] = {}
        for row, x in enumerate(X):
            report = partial(_report, finished, row)
            arguments = (function, x, Path(folder, str(row)))
            jobs[row] = pool.apply_async(_announced, arguments, {}, report, report)
        suspects: set[int] = set()
        while jobs:
            try:
                row = finished.get(timeout=_PATIENCE)
            except queue.Empty:
                # Twice running, since a worker that retires may have sent its result just before.
                dead = {row for row in jobs if _has_died(Path(folder, str(row)))}
                for row in dead & suspects:
                    yield row, _given_up(jobs.pop(row))
                suspects = dead
                continue
            if row in jobs:
                yield row, jobs.pop(row).get()


def _report(finished: "queue.SimpleQueue[int]", row: int, _: Any) -> None:
    finished.put(row)


def _given_up(job: Any) -> Crash:
    """Return the crash of a job whose worker died."""
    error = RuntimeError("The worker process died during this evaluation.")
    with contextlib.suppress(AttributeError):  # or else the pool's `join` would wait for the job
        job._set(0, (False, error))  # noqa: SLF001
    return Crash(error)


class DaskExecutor(Executor):
    """A Dask client as an executor.

    Dask's own, from `Client.get_executor`, reads a task's status after it has fetched the result.
    If the worker has retired in between, it drops that result and raises.
    """

    def __init__(self, client: Any) -> None:
        self._client = client

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        import asyncio

        task = self._client.submit(until_cancelled, function, *args, pure=False, **kwargs)
        return asyncio.run_coroutine_threadsafe(_result(task), self._client.loop.asyncio_loop)


def until_cancelled(function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    """Call the function on a Dask worker, and abandon its job if the task is cancelled.

    Dask cannot stop a task that has started. It marks one as cancelled also when its client goes
    away.
    """
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    return until(lambda: task.state == "cancelled", function, *args, **kwargs)


def until(is_over: Callable[[], bool], function: Any, /, *args: Any, **kwargs: Any) -> Any:
    """Call the function. Any wait for a job within it is abandoned once `is_over()` holds."""
    token = is_abandoned.set(is_over)
    try:
        return function(*args, **kwargs)
    finally:
        is_abandoned.reset(token)


async def _result(task: Any) -> Any:
    try:
        return await task
    finally:
        task.release()  # frees the result on the cluster, or drops a task that was cancelled
