"""Evaluate on a `multiprocessing` pool, which by itself waits for ever on a worker that died."""

import contextlib
import multiprocessing.pool
import os
import queue
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from pymoo_spmo._support.arrays import Array
from pymoo_spmo._workers.outcome import Crash, Guarded, Outcome

_PATIENCE = 0.5  # seconds without a result, after which the workers are checked


def _announced(function: Guarded, x: Any, note: Path) -> Outcome:
    """Runs on a worker. The note says which process has taken the point."""
    note.write_text(str(os.getpid()))
    return function(x)


def _has_died(note: Path) -> bool:
    process = note.read_text() if note.exists() else ""
    living = {str(child.pid) for child in multiprocessing.active_children()}
    return bool(process) and process not in {*living, str(os.getpid())}  # ours: a thread pool


def evaluate_on_pool(
    pool: multiprocessing.pool.Pool, function: Guarded, X: Array
) -> Iterator[tuple[int, Outcome]]:
    """Yield (row, outcome) as the rows finish."""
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
    error = RuntimeError("The worker process died during this evaluation.")
    with contextlib.suppress(AttributeError):  # or else the pool's `join` would wait for the job
        job._set(0, (False, error))  # noqa: SLF001
    return Crash(error)
