"""A cluster's queue, through PSI/J, which knows each scheduler's commands and syntax."""

import contextlib
import logging
import os
import re
import subprocess
import threading
from collections.abc import Mapping
from datetime import timedelta
from typing import Any

from pymoo_spmo._support.runtime import import_extra
from pymoo_spmo._support.values import one_of, whole_number

QUEUES = ("slurm", "pbs", "pbs_classic", "lsf", "cobalt")
POLL = 10  # seconds between queries of the queue. Results come sooner, through the folders
_MARGIN = 120  # seconds of wall time beyond a timeout, so that the timeout comes first
_NAMES = {"partition": "queue_name", "account": "account", "reservation": "reservation_id"}
_COUNTS = {"nodes": "node_count", "processes": "process_count"}
_COUNTS |= {"cores": "cpu_cores_per_process", "gpus": "gpu_cores_per_process"}

_lock = threading.Lock()
_executors: dict[tuple[str, int], Any] = {}  # by queue and process, since each one polls


def requested(queue: str, resources: Any, timeout: float | None) -> tuple[dict[str, Any], ...]:
    """Return the arguments of PSI/J's attributes and resources, or raise a ValueError."""
    one_of("queue", queue, QUEUES)
    if not isinstance(resources, Mapping):
        raise ValueError(f'resources must be a dict, such as {{"cores": 8}}, not {resources!r}.')
    prefix = queue.removesuffix("_classic") + "."
    own = {key: value for key, value in resources.items() if str(key).startswith(prefix)}
    for key in resources.keys() - own.keys():
        one_of("In resources, the key", key, [*_NAMES, *_COUNTS, "memory", "time", prefix + "NAME"])
    attributes: dict[str, Any] = {_NAMES[k]: str(v) for k, v in resources.items() if k in _NAMES}
    counts = {_COUNTS[k]: whole_number(k, v) for k, v in resources.items() if k in _COUNTS}
    if "memory" in resources:
        size, unit = _parts(resources, "memory", r"(\d+\.?\d*) ?([MGT])i?B?", "16GB")
        counts["memory"] = int(float(size) * 1024 ** (2 + "MGT".index(unit)))
    seconds = timeout and timeout + _MARGIN
    if "time" in resources:
        parts = _parts(resources, "time", r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", "3:00:00")
        seconds = sum(int(n or 0) * unit for n, unit in zip(parts, (86400, 3600, 60, 1)))
    if queue != "slurm" and not seconds:
        raise ValueError(f"A job on {queue} needs a timeout, or a time among its resources.")
    duration = timedelta(seconds=seconds) if seconds else None  # None is the partition's default
    return attributes | {"custom_attributes": own, "duration": duration}, counts


def _parts(resources: Mapping[str, Any], key: str, pattern: str, example: str) -> tuple[str, ...]:
    if not (found := re.fullmatch(pattern, str(resources[key]))):
        raise ValueError(f'In resources, {key} must be like "{example}", not {resources[key]!r}.')
    return found.groups()


def executor(queue: str) -> Any:
    """Return this process's one executor of a queue, which asks after all its jobs at once."""
    with _lock:
        if (key := (queue, os.getpid())) not in _executors:
            batch = import_extra("psij.executors.batch.batch_scheduler_executor", "queue")
            logging.getLogger(batch.__name__).addHandler(logging.NullHandler())
            # By default, PSI/J gives up every job once three queries have gone unanswered.
            config = batch.BatchSchedulerExecutorConfig(
                queue_polling_interval=POLL, queue_polling_error_threshold=10**9
            )
            _executors[key] = batch.JobExecutor.get_instance(queue, config=config)
        return _executors[key]


def job(run: list[str], name: str, queue: str, resources: Any, timeout: float | None) -> Any:
    """Return PSI/J's job for a program, ready to be submitted."""
    psij, (settings, counts) = import_extra("psij", "queue"), requested(queue, resources, timeout)
    spec = psij.JobSpec(run[0], run[1:], name=f"spmo-{name}", attributes=psij.JobAttributes())
    for key, value in settings.items():  # the constructor takes no duration of None
        setattr(spec.attributes, key, value)
    spec.resources = psij.ResourceSpecV1(**counts)
    return psij.Job(spec)


def attach(queue: str, note: Mapping[str, Any]) -> Any:
    """Return PSI/J's job for the `id` that the queue gave to any process."""
    executor(queue).attach(found := import_extra("psij", "queue").Job(), note["id"])
    return found


def answers(queue: str) -> bool:
    """Return whether the queue can be reached."""
    with contextlib.suppress(OSError, subprocess.SubprocessError):
        return executor(queue).list() is not None
    return False
