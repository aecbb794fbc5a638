"""A Dask client as an executor.

Dask's own, from `Client.get_executor`, reads a task's status after it has fetched the result. If
the worker has retired in between, it drops that result and raises.
"""

import asyncio
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any


class DaskExecutor(Executor):
    def __init__(self, client: Any) -> None:
        self._client = client

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        task = self._client.submit(function, *args, pure=False, **kwargs)
        return asyncio.run_coroutine_threadsafe(_result(task), self._client.loop.asyncio_loop)


async def _result(task: Any) -> Any:
    try:
        return await task
    finally:
        task.release()  # frees the result on the cluster, or drops a task that was cancelled
