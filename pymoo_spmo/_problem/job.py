"""A job is one run of a program, and belongs to its folder.

Whoever finds the folder can wait for the job, read its end or cancel it. That is the same on this
machine and on a queue, which differ only in how the job's keeper, `process.py`, is started.
"""

import contextlib
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple

from pymoo_spmo._problem import process, queues
from pymoo_spmo._problem.process import CANCEL, ENDED, ORDER, QUEUED, STARTED, Note, write_note
from pymoo_spmo._support.runtime import import_extra


class Ticket(NamedTuple):
    """What a run tells a job, so that the run can find it again."""

    run: str = ""  # the run's random name, which its journal keeps
    id: int | None = None  # the trial's
    is_journalled: bool = False  # whether a later process can take the job over


# The evaluation under way, and a count of the jobs that it has asked for.
current: ContextVar[tuple[Ticket, Iterator[int]]] = ContextVar("current")
# No signal reaches a worker's thread. Whoever starts one sets this, to end its wait in time.
is_abandoned: ContextVar[Callable[[], bool]] = ContextVar("is_abandoned", default=bool)


class Abandoned(BaseException):
    """The run no longer waits for this job. As with Ctrl-C, the design has not failed."""


class JobError(RuntimeError):
    """The machinery has failed, and not the design. No `on_error` passes over that."""


class Lost(JobError):
    """A job was ended from outside, as by a wall-time limit, a pre-emption or a lost node."""


class Busy(JobError):
    """A job could not have a licence, or a place in the queue."""


class Outage(Busy):
    """The queue does not answer, as while its controller restarts."""


class Job:
    """The job of a folder.

    Attributes:
        folder: Where its program runs.
        order: What is to be run, and for whom. It is empty until the job is started.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self._notes = folder, folder / process.NOTES
        self.order = self.note(ORDER)
        self._released: threading.Event | None = None  # set once our child or the queue is done

    def note(self, name: str) -> Note:
        """Return one of the job's notes, which is empty if it has not been written."""
        return process.read_note(self._notes / name)

    @property
    def state(self) -> str:
        """One of "queued", "running", "finished" and "lost", as far as the folder shows."""
        if not (self._notes / STARTED).exists():
            return "queued"
        is_alive = not self.note(ENDED) and process.is_alive(self._notes / STARTED)
        if end := self.note(ENDED):  # it may have come just before its keeper went
            return "lost" if end.keys() & {"lost", "fault"} else "finished"
        return "running" if is_alive else "lost"

    def seconds(self, since: str = STARTED) -> float:
        """Return the time from one of its notes, or else from its order, to its end or to now."""
        began = (self.note(since) or self.order)["time"]
        return float(self.note(ENDED).get("time", time.time()) - began)

    def start(self, order: Note, queue: str | None, resources: Any) -> None:
        """Start the keeper, here or on a queue."""
        self._notes.mkdir()
        write_note(self._notes / ORDER, order | {"queue": queue})
        self.order = self.note(ORDER)
        keeper = [sys.executable, "-SP", process.__file__, str(self.folder)]
        if queue is None:
            # In a session or, on Windows, a group of its own, Ctrl-C does not reach it.
            group = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
            quiet: Any = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.DEVNULL)
            child = subprocess.Popen(keeper, start_new_session=True, creationflags=group, **quiet)
            self._released = process.in_background(child.wait)
            return
        queued = queues.job(keeper, self.folder.name, queue, resources or {}, order["timeout"])
        try:
            queues.executor(queue).submit(queued)
        except import_extra("psij", "queue").SubmitException as error:
            self.cancel()  # the queue may have taken it after all
            kind, said = Busy if queues.answers(queue) else Outage, str(error).strip()
            raise kind(f"The queue refused the job in {self.folder}: {said!r}.") from None
        write_note(self._notes / QUEUED, {"id": queued.native_id})
        self._released = process.in_background(queued.wait)

    def wait(self) -> Note:
        """Return the keeper's note on how the program ended, or raise a `JobError`."""
        began, was_cancelled = time.monotonic(), (self._notes / CANCEL).exists()
        if not (self._released or self.note(ENDED)) and (queued := self.note(QUEUED)):
            self._released = process.in_background(queues.attach(self.order["queue"], queued).wait)
        while not is_abandoned.get()():
            held = self._released if self._released and not self._released.is_set() else None
            if not held:
                self._bar()
            state = "running" if held and not self.note(ENDED) else self.state  # or suspended
            if state == "finished":
                return self.note(ENDED)
            if state == "lost":
                if (self._notes / CANCEL).exists() and not was_cancelled:
                    break
                cancel_all([self])  # the queue may hold it again, or its program may be left
                if fault := self.note(ENDED).get("fault"):
                    raise JobError(f"The job in {self.folder} could not go on: {fault}.")
                raise Lost(f"The job in {self.folder} {self.note(ENDED).get('lost', 'died')}.")
            (held.wait if held else time.sleep)(process.pace(time.monotonic() - began))
        raise Abandoned

    def dismiss(self, reason: str) -> None:
        """Note that the job has no result, although its program may have ended."""
        with contextlib.suppress(OSError):
            write_note(self._notes / ENDED, {"lost": reason})

    def cancel(self) -> None:
        """Ask the keeper to end the program, and take the job off its queue."""
        with contextlib.suppress(OSError):
            (self._notes / CANCEL).touch()
            self._bar()
        if queued := self.note(QUEUED):
            with contextlib.suppress(Exception):  # its keeper would see the note, and end at once
                queues.attach(self.order["queue"], queued).cancel()

    def _bar(self) -> None:
        """Make sure that the program never starts, unless it has."""
        with contextlib.suppress(FileExistsError):
            write_note(self._notes / STARTED, process.presence(), "x")
            self.dismiss("was cancelled while queued, or its node lacks this Python or folder")


def jobs_in(folder: str, run: str, prefix: str = "") -> list[Job]:
    """Return the jobs of a run, oldest first, from the folders whose names have this prefix."""
    jobs = map(Job, Path(folder).glob(f"{prefix}*"))
    return sorted((j for j in jobs if j.order.get("by") == run), key=lambda j: j.order["time"])


def cancel_all(jobs: list[Job]) -> None:
    """Cancel jobs, and give their programs the time to end."""
    for job in jobs:
        job.cancel()
    deadline = time.monotonic() + 3 * process.GRACE
    for job in jobs:
        while job.state == "running" and time.monotonic() < deadline:
            time.sleep(0.02)
        if not job.note(ENDED):  # its keeper was killed
            process.end_program(job.folder / process.NOTES)
            job.dismiss("lost its process or its node")


def unfinished(folder: str, run: str) -> list[Job]:
    """Return the jobs of a run whose end has not been noted."""
    return [job for job in jobs_in(folder, run) if not job.note(ENDED)]
