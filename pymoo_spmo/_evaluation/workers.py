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
from pymoo_spmo._support.runtime import holding
from pymoo_spmo._support.values import Array
from pymoo_spmo._trials.observations import Out


class _Packed:
    """A value that comes out of a pickle as itself, or as its repr if it cannot."""

    def __init__(self, value: Any) -> None:
        self._value = value

    def __reduce__(self) -> tuple[Any, ...]:
        value, data = self._value, b""
        text = "" if isinstance(value, np.ndarray) and value.dtype != object else repr(value)
        with contextlib.suppress(Exception):
            data = pickle.dumps(value)
        return _unpacked, (data, text)


def _unpacked(data: bytes, text: str) -> Any:
    try:
        return pickle.loads(data)
    except Exception:
        return text


def _each_packed(out: Out) -> Out:
    """Pack each value and each named output by itself, so that none takes the others with it."""
    packed: Out = {key: _Packed(value) for key, value in out.items()}
    if type(named := out.get("outputs")) is dict:
        packed["outputs"] = _each_packed(named)
    return packed


@dataclass
class Success:
    """A call that returned, with pymoo's `out` for its point."""

    out: Out

    def __reduce__(self) -> tuple[Any, ...]:
        return Success, (_each_packed(self.out),)


@dataclass
class Crash:
    """An exception in the problem."""

    error: Exception

    def __reduce__(self) -> tuple[Any, ...]:
        return _crash, (_Packed(self.error), "".join(traceback.format_exception(self.error)))


Outcome = Success | Crash


def _crash(unpacked: Any, trace: str) -> Crash:
    error = unpacked if isinstance(unpacked, Exception) else RuntimeError(unpacked)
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
            report = partial(lambda row, _: finished.put(row), row)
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
    with holding(is_abandoned, is_over):
        return function(*args, **kwargs)


async def _result(task: Any) -> Any:
    try:
        return await task
    finally:
        task.release()  # frees the result on the cluster, or drops a task that was cancelled
