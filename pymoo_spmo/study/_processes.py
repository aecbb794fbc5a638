"""Local worker processes, which stay up from a study's runs to its plots."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, TypeVar

Key = TypeVar("Key")
Value = TypeVar("Value")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Processes:
    """A pool of one for each job, so that a job that kills its process takes no other with it.

    loky sends classes that were defined in a script or notebook, which the standard pool cannot.
    """

    def __init__(self, n_jobs: int) -> None:
        self._n_jobs = n_jobs
        self._started: list[Any] = []
        self._idle: list[Any] = []
        self._running: dict[Future[Any], tuple[Any, Any]] = {}

    def as_completed(
        self, jobs: Mapping[Key, Callable[[], Value]]
    ) -> Iterator[tuple[Key, Future[Value]]]:
        waiting = list(jobs.items())[::-1]
        self._start(waiting)
        while self._running:
            for future in wait(self._running, return_when=FIRST_COMPLETED).done:
                key, pool = self._running.pop(future)
                if future.exception() is None:
                    self._idle.append(pool)
                else:
                    pool.shutdown(kill_workers=True)
                self._start(waiting)  # first, so that the worker does not wait for the caller
                yield key, future

    def share(self, jobs: Sequence[Callable[[], Value]]) -> list[Value]:
        """The values of short jobs. Those that no worker does are done in this process."""
        done = {}
        if min(len(self._idle), len(jobs)) > 1:  # starting a worker would cost more than it saves
            futures = self.as_completed(dict(enumerate(jobs)))
            done = {i: future.result() for i, future in futures if future.exception() is None}
        return [done[i] if i in done else job() for i, job in enumerate(jobs)]

    def close(self) -> None:
        for pool in self._started:
            pool.shutdown(kill_workers=True)

    def _start(self, waiting: list[tuple[Any, Any]]) -> None:
        from joblib.externals.loky import ProcessPoolExecutor

        while waiting and len(self._running) < self._n_jobs:
            if not self._idle:
                # With the timeout, the workers of a killed study end by themselves.
                self._started.append(ProcessPoolExecutor(1, timeout=10, env=_ONE_THREAD))
                self._idle.append(self._started[-1])
            (key, job), pool = waiting.pop(), self._idle.pop()
            self._running[pool.submit(job)] = key, pool
