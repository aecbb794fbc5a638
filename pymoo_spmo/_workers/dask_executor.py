"""A Dask client as an executor.

Dask's own, from `Client.get_executor`, reads a task's status after it has fetched the result. If
the worker has retired in between, it drops that result and raises.
"""

import asyncio
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any

from pymoo_spmo._problem.process import is_abandoned


class DaskExecutor(Executor):
    def __init__(self, client: Any) -> None:
        self._client = client

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        task = self._client.submit(until_cancelled, function, *args, pure=False, **kwargs)
        return asyncio.run_coroutine_threadsafe(_result(task), self._client.loop.asyncio_loop)


def until_cancelled(function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    """Runs on a worker. Dask cannot stop a task that has started, but we can end its program.

    It marks a task as cancelled also when its client goes away, however that ends.
    """
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    token = is_abandoned.set(lambda: task.state == "cancelled")
    try:
        return function(*args, **kwargs)
    finally:
        is_abandoned.reset(token)


async def _result(task: Any) -> Any:
    try:
        return await task
    finally:
        task.release()  # frees the result on the cluster, or drops a task that was cancelled
