"""No solver and no worker outlives a command that is stopped."""

import contextlib
import json
import os
import signal
import subprocess
import sys

import psutil
import pytest
from toys import SOLVER, all_end, wait_until

STUCK = [sys.executable, "-S", str(SOLVER), "{input}", "{output}", "stuck"]
FILES = {
    "lab.toml": f"""
variables.x = {{ min = 0, max = 1 }}
objectives.near.direction = "minimize"
command.run = {STUCK}
""",
    "suite.toml": 'budget = 5\nseeds = 4\nalgorithms = ["sobol"]\nproblems = ["stuck.py:problem"]',
    "stuck.py": f"""
from pathlib import Path
from pymoo_spmo import Command, Minimize, NamedProblem, Range

def problem():
    command = Command({STUCK}, folder=Path(__file__).with_name("jobs"))
    aims = dict.fromkeys(["near", "far"], Minimize(goal=0, worst=1))
    return NamedProblem(command, dict(x=Range(0, 1)), aims)
""",
}
COMMANDS = {"run": ["run", "lab.toml"], "study": ["study", "suite.toml", "--out", "out"]}


def hear_signals():
    """A shell's background job ignores Ctrl-C, as nohup does SIGHUP, and so would its child."""
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)


@pytest.mark.parametrize(
    ("command", "where", "send", "number"),
    [
        ("run", "--jobs", os.kill, signal.SIGTERM),
        ("run", "--jobs", os.killpg, signal.SIGHUP),
        ("run", "--scheduler", os.killpg, signal.SIGINT),
        ("run", "--scheduler", os.kill, signal.SIGTERM),
        ("study", "--jobs", os.kill, signal.SIGTERM),
        ("study", "--jobs", os.killpg, signal.SIGHUP),
        ("study", "--jobs", os.killpg, signal.SIGINT),
        ("study", "--scheduler", os.kill, signal.SIGHUP),
    ],
)
def test_nothing_outlives_the_command(command, where, send, number, tmp_path, request):
    def solvers():
        notes = filter(None, (path.read_text() for path in tmp_path.rglob("pids")))
        return [pid for note in notes for pid in json.loads(note)]

    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    place = "2" if where == "--jobs" else request.getfixturevalue("dask_client").scheduler.address
    arguments = [sys.executable, "-m", "pymoo_spmo", *COMMANDS[command], where, place]
    child = subprocess.Popen(arguments, start_new_session=True, preexec_fn=hear_signals)
    try:
        assert wait_until(lambda: len(solvers()) == 6 or child.poll() is not None, 90)
        workers = [process.pid for process in psutil.Process(child.pid).children(recursive=True)]
        send(child.pid, number)
        assert child.wait(30) == 128 + number
        assert all_end(workers + solvers())
        assert not list(tmp_path.glob("out/runs/*"))
        assert not any('"tell"' in path.read_text() for path in tmp_path.glob("lab.jsonl"))
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(child.pid, signal.SIGKILL)
