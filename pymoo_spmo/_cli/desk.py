"""The folder `<journal>.run`, through which other commands see a live run, and work with it.

A command that wants to write leaves a note there. The run then lets go of its jobs, which go on,
and of the journal. When the command is done, the run resumes as it would after a kill.
"""

import contextlib
import os
import time
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from statistics import fmean
from typing import Any

from pymoo_spmo._problem.job import Job, jobs_in
from pymoo_spmo._problem.process import ORDER, is_alive, presence, read_note, write_note
from pymoo_spmo._trials.journal_file import JournalFile
from pymoo_spmo.errors import JournalError

_WAKE = 0.05  # seconds between looks
_MOST_JOBS = 20  # that `status` lists
_STATES = {
    "running": "The run is alive, as process {pid} on {host}.",
    "stopping": "The run is alive, as process {pid} on {host}, and stops after these jobs.",
    "dead": "The run has died. `run` resumes it, and takes over its jobs.",
}


class Desk:
    """The notes beside a campaign's journal.

    Attributes:
        journal: The journal's file.
        driver: The note of the latest `run`: its process, its folder of jobs and their number.
        stop: The file that asks it to start no more jobs.
    """

    def __init__(self, journal: Path) -> None:
        self.journal = JournalFile(journal)
        self._folder = Path(f"{self.journal.path}.run")
        self.driver, self.stop = self._folder / "driver", self._folder / "stop"

    @property
    def state(self) -> str:
        """One of "running", "stopping", "dead" and "ended", or "none" before the first `run`."""
        if "pid" not in read_note(self.driver):
            return "ended" if self.driver.exists() else "none"
        if not is_alive(self.driver):
            return "dead"
        return "stopping" if self.stop.exists() else "running"

    @property
    def is_live(self) -> bool:
        """Whether a run is alive."""
        return self.state in ("running", "stopping")

    def jobs(self, *states: str) -> list[Job]:
        """Return the campaign's jobs that are in these states."""
        folder = read_note(self.driver).get("folder")
        found = jobs_in(folder, self.journal.run_name()) if folder else []
        return [job for job in found if job.state in states]

    @contextlib.contextmanager
    def staffed(self, folder: str, n_jobs: int) -> Iterator[None]:
        """Be the campaign's live run within this block. The journal must be ours."""
        self._folder.mkdir(exist_ok=True)
        self.stop.unlink(missing_ok=True)
        write_note(self.driver, presence() | (note := {"folder": folder, "n_jobs": n_jobs}))
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                write_note(self.driver, note)

    def guests(self) -> list[Path]:
        """Give a sign of life, and return the notes of the commands that ask for a turn."""
        with contextlib.suppress(OSError):
            os.utime(self.driver)
        return sorted(self._folder.glob("*.asks"))

    def serve(self) -> None:
        """Give each waiting command its turn, and take the journal back."""
        while True:
            for guest in self.guests():
                with contextlib.suppress(FileNotFoundError):  # it has given up
                    turn = guest.replace(guest.with_suffix(".has"))
                    while is_alive(turn):
                        time.sleep(_WAKE)
                    turn.unlink()
            with contextlib.suppress(JournalError):  # as when `prefer` has found it free
                return self.journal.acquire()
            time.sleep(_WAKE)

    @contextlib.contextmanager
    def turn(self) -> Iterator[None]:
        """Keep any live run away from the journal within this block."""
        note = self._folder / f"{time.time_ns()}-{os.getpid()}.asks"
        try:
            if self.is_live:
                write_note(note, presence())
                while note.exists() and self.is_live:
                    time.sleep(_WAKE)
            yield
        finally:
            note.unlink(missing_ok=True)
            note.with_suffix(".has").unlink(missing_ok=True)

    def record(self, pending: Any, n_left: float | None) -> dict[str, Any]:
        """Return the key `run` of `status --json`, for these pending ids and jobs to do."""
        finished, state = self.jobs("finished"), self.state
        jobs = [j for j in self.jobs("queued", "running", "finished") if j.order["id"] in pending]
        end, under_way = None, [job.seconds(ORDER) for job in jobs if job.state != "finished"]
        if finished and n_left is not None and state in ("running", "stopping"):
            each = fmean(job.seconds(ORDER) for job in finished[-50:])  # with the wait in the queue
            rests = [max(each - seconds, 0) for seconds in under_way]
            work = sum(rests) + each * max(n_left - len(jobs), 0) * (state == "running")
            seconds = max([work / read_note(self.driver).get("n_jobs", 1), *rests])
            then = datetime.now().astimezone() + timedelta(seconds=seconds)
            end = then.isoformat(" ", "seconds")
        listed = [
            {"id": j.order["id"], "folder": str(j.folder), "state": j.state, "seconds": j.seconds()}
            | {"queue_id": j.note("queued").get("id")}
            for j in jobs
        ]
        mean = fmean(job.seconds() for job in finished) if finished else None
        return {"state": state, "jobs": listed, "mean_seconds": mean, "expected_end": end}

    def lines(self, record: dict[str, Any]) -> Iterator[str]:
        """Yield what `status` says of the run, given its record."""
        if record["state"] in _STATES:
            yield _STATES[record["state"]].format(**presence() | read_note(self.driver))
        for job in record["jobs"][:_MOST_JOBS]:
            since = f"{'after' if job['state'] == 'finished' else 'for'} {_clock(job['seconds'])}"
            queued = f", as job {job['queue_id']}" if job["queue_id"] else ""
            yield f"  {Path(job['folder']).name}: {job['state']} {since}{queued}"
        if (n_more := len(record["jobs"]) - _MOST_JOBS) > 0:
            yield f"  and {n_more} more"
        if record["mean_seconds"] and (record["jobs"] or record["state"] != "ended"):
            text, end = f"A job takes {_clock(record['mean_seconds'])}", record["expected_end"]
            yield f"{text} on average." + (f" The run should end at {end[:16]}." if end else "")


def _clock(seconds: float) -> str:
    return f"{max(seconds, 0):.1f} s" if seconds < 60 else str(timedelta(seconds=round(seconds)))
