"""A failure of the machinery is not a failure of the design, and slow runs are kept."""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from campaigns import Lab
from numpy.testing import assert_array_equal
from toys import Bowls, run

from pymoo_spmo import Command, Minimize, NamedProblem, Range, SPMOWarning, load


@pytest.fixture
def pauses(monkeypatch):
    """The seconds before each further try, which are not waited."""
    noted = []
    monkeypatch.setattr("pymoo_spmo._problem.command._pause", lambda _, s: noted.append(s))
    return noted


@pytest.fixture
def lab(tmp_path, capsys, pauses):
    (lab := Lab(tmp_path, capsys)).open()
    return lab


def in_folders(pattern, script):
    return f"case ${{PWD##*/}} in {pattern}) {script};; esac"


@pytest.mark.parametrize(
    "message",
    [
        "Licence server busy",
        "ERROR: License checkout failed.",
        "Licensed number of users already reached.",
        "Cannot connect to license server system.",
        "No solver licenses are available",
        "the broker is asleep",
    ],
)
def test_a_busy_licence_is_tried_again_at_no_charge(lab, message):
    lab.write(2, "retry = 'broker is'")
    lab.trouble(in_folders("0001|0001-2", f"echo '{message}' >&2; exit 1"))
    lab("run")
    assert [name for _, _, name in lab.starts] == ["0000", "0001", "0001-2", "0001-3"]
    assert lab.results() == sorted({x for x, _, _ in lab.starts})


def test_a_banner_or_a_wait_for_a_licence_is_no_reason_to_try_again(lab):
    banner = "echo 'License server: a. Licenses in use: 3. License checkout succeeded.'; exit 1"
    lab.trouble(in_folders("0001", banner) + "\necho 'Licence server busy, waiting'")
    lab("run")
    assert (len(lab.starts), lab.status()["failed"]) == (4, 1)


def test_the_tries_are_bounded_and_the_point_stays_pending(lab, pauses):
    lab.trouble(in_folders("0001*", "echo 'license server is down'; exit 3"))
    lab("run", status=1)
    assert "0001-4 said 'license server is down'" in lab.err and len(pauses) == 3
    assert (lab.status()["spent"], lab.status()["pending_ids"][0]) == (1, 1)
    lab.trouble("")
    lab("run")
    assert lab.results() == sorted({x for x, _, _ in lab.starts})


def test_tries_do_not_count_while_the_runs_own_job_holds_the_licence(lab, monkeypatch):
    monkeypatch.setattr("pymoo_spmo._problem.command._pause", lambda *_: time.sleep(0.05))
    lab.write(2)
    lab.trouble(
        "if mkdir ../../licence; then\n"
        "  until [ $(wc -l <../../starts) -gt 8 ]; do sleep 0.05; done; touch ../../free\n"
        "elif [ ! -e ../../free ]; then echo 'all licences are in use'; exit 1; fi"
    )
    lab("run", "--jobs", 2)
    assert len(lab.results()) == 2


def test_a_point_that_is_always_lost_is_cancelled_and_three_stop_the_run(lab):
    lab.trouble(in_folders("0001*", "kill $PPID; sleep 9"))
    lab("run")
    assert "Id 1 is cancelled" in lab.err and (len(lab.results()), len(lab.starts)) == (4, 8)
    lab.write(5)
    lab.trouble("kill $PPID; sleep 9")
    lab("run", status=1)
    assert (len(lab.results()), len(lab.starts)) == (4, 20)


@pytest.mark.parametrize(
    "script",
    [
        "echo 'y = -5'; ln -s /dev/full .job/probe; exit 0",  # the keeper's next write fails
        "ln -s /dev/full .job/probe; exit 1",
        "cat ../../starts >/dev/full; exit 1",
    ],
)
@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_stops_the_run_and_names_the_folder(lab, script):
    lab.file.write_text(lab.file.read_text().replace("seed = 1", 'seed = 1, on_error = "skip"'))
    lab.trouble(in_folders("0001", script))
    lab("run", status=1)
    assert re.search("lab-evaluations/0001 .*No space left", lab.err)
    assert lab.status()["spent"] == 1
    lab("run")
    assert lab.results() == sorted({x for x, _, _ in lab.starts})


def test_a_function_may_call_a_command_twice_with_the_same_values():
    command = Command(["sh", "-c", "echo $$"], read={"y": r"(\d+)"})
    problem = NamedProblem(
        lambda d: {"y": command(d)["y"] - command(d)["y"]}, {"x": Range(0, 1)}, {"y": Minimize()}
    )
    assert run(problem, 1).outputs["y"] != 0


KILLED = """if True:
    import os, pymoo_spmo._evaluation.loop as loop
    from toys import Bowls, run
    loop.WORTH_KEEPING = 0
    run(Bowls(lambda x, out, call: call == 19 and os.kill(os.getpid(), 9)), 30)"""


def test_a_killed_script_leaves_a_journal_that_the_next_run_points_to():
    tests = os.pathsep.join([str(Path(__file__).parents[1]), *sys.path])
    done = subprocess.run([sys.executable, "-c", KILLED], env=os.environ | {"PYTHONPATH": tests})
    assert done.returncode == -signal.SIGKILL
    (left,) = Path().glob("*.jsonl")
    with pytest.warns(SPMOWarning, match=f"killed left .*{left.name}"):
        whole = run(Bowls(), 22)
    assert_array_equal(load(left).pop.get("X"), whole.pop[:18].get("X"))
    resumed = run(Bowls(), 22, journal=left.rename("run.jsonl"))
    assert_array_equal(resumed.pop.get("X"), whole.pop.get("X"))


@pytest.mark.parametrize(("seconds", "n_files"), [(0, 1), (1000, 0)])
def test_only_a_slow_run_writes_and_its_end_removes_that(monkeypatch, seconds, n_files):
    monkeypatch.setattr("pymoo_spmo._evaluation.loop.WORTH_KEEPING", seconds)
    seen = []
    run(Bowls(), 5, callback=lambda _: seen.append(len(list(Path().glob("*.jsonl")))))
    assert (set(seen), os.listdir()) == ({n_files}, [])
