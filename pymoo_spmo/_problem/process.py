"""The keeper of one job: it runs the program, and notes in the job's folder how that ended.

This file is started as a script, `python process.py FOLDER`, on this machine or on a node of the
queue, and outlives the run. It imports nothing of the package, so that it starts at once.
docs/parallel.md describes the notes.
"""

import contextlib
import json
import os
import signal
import site
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

Note = dict[str, Any]

STDOUT, STDERR = "stdout.txt", "stderr.txt"
NOTES = ".job"  # the folder of the notes, within the job's
ORDER, QUEUED, STARTED, PROGRAM, ENDED = "order", "queued", "started", "program", "ended"
CANCEL = "cancel"
GRACE = 5.0  # seconds from SIGTERM to SIGKILL
_SILENCE = 300.0  # seconds without a heartbeat, after which a process on another host is dead
_PROBE = 16384  # bytes that must fit on the disk


def read_note(path: Path) -> Note:
    """Return the note in a file, which is empty if that is missing or not yet whole."""
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError):
        return {}


def write_note(path: Path, note: Note, mode: str = "w") -> None:
    """Write a note, with the time. In mode "x", only one of several writers succeeds."""
    with open(path, mode) as file:
        json.dump(note | {"time": time.time()}, file)


def presence(pid: int | None = None) -> Note:
    """Return the note by which `is_alive` knows a process: by default this one."""
    host = os.uname().nodename if hasattr(os, "uname") else os.environ.get("COMPUTERNAME")
    return {"host": host, "pid": pid or os.getpid()}


def local_process(path: Path) -> Any:
    """Return psutil's process of a note of presence, or None unless it runs on this host."""
    import psutil

    if (note := read_note(path)).get("host") == presence()["host"]:
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(note["pid"])
            if process.create_time() < note["time"] + GRACE and _runs(process):  # ids are reused
                return process
    return None


def is_alive(path: Path) -> bool:
    """Return whether the process of a note runs. One on another host must touch it now and then."""
    if (note := read_note(path)).get("host") == presence()["host"]:
        return local_process(path) is not None
    with contextlib.suppress(OSError):
        return time.time() - path.stat().st_mtime < (_SILENCE if note else GRACE)
    return False


def in_background(wait: Callable[[], Any]) -> threading.Event:
    """Return an event that is set once `wait` returns. Unlike polling, that adds no delay."""
    event = threading.Event()
    threading.Thread(target=lambda: (wait(), event.set()), daemon=True).start()  # type: ignore[func-returns-value]
    return event


def pace(seconds: float) -> float:
    """Return the pause between two looks at a job of this age, which spares a shared disk."""
    return min(0.1 + seconds / 200, 1.0)


def end_program(notes: Path) -> None:
    """Send SIGTERM to a job's program and its children, and after a short wait SIGKILL."""
    import psutil

    family = []
    with contextlib.suppress(psutil.Error):
        if program := local_process(notes / PROGRAM):
            family = [program, *program.children(recursive=True)]
    for send in (psutil.Process.terminate, psutil.Process.kill):
        for member in family:
            with contextlib.suppress(psutil.Error):
                send(member)
        deadline = time.monotonic() + GRACE
        while any(map(_runs, family)) and time.monotonic() < deadline:
            time.sleep(0.02)


def _runs(process: Any) -> bool:
    import psutil

    with contextlib.suppress(psutil.Error):
        return bool(process.status() != psutil.STATUS_ZOMBIE)
    return False


def _keep(folder: Path) -> None:
    """Run the job of a folder, unless it has been started or withdrawn before."""
    notes, signalled = folder / NOTES, threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: signalled.set())
    with contextlib.suppress(FileExistsError):
        write_note(notes / STARTED, presence(), "x")
        try:
            end = _run(folder, read_note(notes / ORDER), signalled)
        except OSError as error:
            end = {"fault": str(error)}
        write_note(notes / ENDED, end)


def _run(folder: Path, order: Note, signalled: threading.Event) -> Note:
    """Run the program, and return the note on its end. Nothing of its group outlives it."""
    notes, began, timeout = folder / NOTES, time.monotonic(), order["timeout"] or float("inf")
    with open(folder / STDOUT, "wb") as out, open(folder / STDERR, "wb") as err:
        program = subprocess.Popen(
            order["run"], stdout=out, stderr=err, cwd=folder, start_new_session=True
        )
    has_ended = in_background(program.wait)
    try:
        write_note(notes / PROGRAM, presence(program.pid))
        while (age := time.monotonic() - began) < timeout:
            is_over = has_ended.wait(min(pace(age), timeout - age))
            (probe := notes / "probe").write_bytes(os.urandom(_PROBE))  # a full disk cuts logs
            probe.unlink()
            os.utime(notes / STARTED)
            if is_over and order["queue"]:  # a scheduler's signal may reach the program first
                time.sleep(0.2)
            if signalled.is_set() or ((notes / CANCEL).exists() and not is_over):
                return {"lost": "was stopped from outside"}
            if is_over:
                return {"status": program.returncode}
        return {"timeout": timeout}
    finally:
        if not has_ended.is_set():
            site.main()  # psutil is needed only now, and `site` is slow
            end_program(notes)
        with contextlib.suppress(OSError, AttributeError):  # Windows has no groups
            os.killpg(program.pid, signal.SIGKILL)
        program.kill()


if __name__ == "__main__":
    _keep(Path(sys.argv[1]))
    os._exit(0)  # at once, since the next job waits for it
