"""A job belongs to its folder, on this machine and on a real Slurm alike."""

import contextlib
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import filelock
import psutil
import pytest
from campaigns import Lab
from toys import all_end

from pymoo_spmo import Command

SLURM = os.environ.get("TEST_SLURM")
needs_slurm = pytest.mark.skipif(
    not (SLURM or "CI" in os.environ), reason="needs Slurm: scripts/with-slurm starts one"
)
on_slurm = pytest.mark.parametrize("lab", [pytest.param("slurm", marks=needs_slurm)], indirect=True)
everywhere = pytest.mark.parametrize(
    "lab", ["here", pytest.param("slurm", marks=needs_slurm)], indirect=True
)


@pytest.fixture
def lab(request, tmp_path, capsys):
    is_queued = getattr(request, "param", "here") == "slurm"
    (folder := tmp_path / "my lab").mkdir()
    turn = filelock.FileLock(f"{SLURM}/turn") if is_queued else contextlib.nullcontext()
    with turn, contextlib.closing(Lab(folder, capsys, 'queue = "slurm"\n' * is_queued)) as lab:
        yield lab


def squeue(columns="%i"):
    return subprocess.check_output(["squeue", "-h", "-o", columns], text=True).split()


def states(lab):
    return [job["state"] for job in lab.status()["run"]["jobs"]]


@everywhere
def test_a_killed_run_reads_a_finished_job_and_waits_for_a_running_one(lab):
    child = lab.start("--jobs", 2, n_starts=2)
    assert "The run is alive" in lab("status")
    child.kill()
    child.wait()
    lab.open("0000")
    lab.wait_for(lambda: sorted(states(lab)) == ["finished", "running"])
    said = lab("status")
    assert "The run has died" in said and "0001: running for " in said
    child = lab.start("--jobs", 2, n_starts=3)
    assert lab.status()["run"]["expected_end"]
    lab.finish(child)
    assert len(lab.starts) == 4 and lab.ran_each_once()
    assert lab.status()["run"]["state"] == "ended"


def test_a_campaign_that_was_never_run_has_not_ended(lab):
    assert lab.status()["run"]["state"] == "none"
    lab("suggest", "-n", 1)
    assert lab.status()["run"]["state"] == "none"
    lab.open()
    lab("run")
    assert lab.status()["run"]["state"] == "ended"


def test_a_new_journal_takes_nothing_from_an_old_ones_jobs(lab):
    lab.open()
    lab("run")
    lab.file.with_suffix(".jsonl").unlink()
    lab("run")
    assert len(lab.starts) == 8


def test_a_job_of_an_edited_program_is_ended_and_made_anew(lab):
    lab.start(n_starts=1).kill()
    lab.children[0].wait()
    with open(lab.folder / "solve.sh", "a") as script:
        script.write("# mended\n")
    child = lab.start(n_starts=2)
    assert all_end([lab.starts[0][1]]) and lab.starts[1][2] == "0000-2"
    lab.finish(child)


def test_a_job_whose_keeper_is_killed_is_ended_and_tried_again(lab):
    child = lab.start(n_starts=1)
    note = lab.folder / "lab-evaluations/0000/.job/program"
    lab.wait_for(lambda: note.exists() and note.read_text())
    psutil.Process(lab.starts[0][1]).parent().kill()
    lab.wait_for(lambda: len(lab.starts) == 2)
    assert all_end([lab.starts[0][1]]) and lab.starts[0][0] == lab.starts[1][0]
    lab.finish(child)
    assert (lab.status()["spent"], lab.status()["failed"]) == (4, 0)


def test_a_live_run_takes_results_retractions_and_edits(lab):
    child = lab.start("--jobs", 2, n_starts=2)
    lab.open("0000")
    lab.wait_for(lambda: len(lab.starts) == 3)
    (table := lab.folder / "old.csv").write_text("id,x,y\nold,0.125,0.125\n")
    assert "Took 1 earlier result" in lab("tell", table)
    assert "Retracted id 0" in lab("retract", 0)
    lab("cancel", 1)
    cancelled = next(start for start in lab.starts if start[2] == "0001")
    assert all_end([cancelled[1]])
    lab.write(5, "timeuot = 3")
    lab.wait_for(lambda: "goes on without the edit" in lab.log and "timeuot" in lab.log)
    lab.write(6)
    lab.wait_for(lambda: lab.status()["budget"] == 6)
    lab.finish(child)
    kept = [x for x, _, name in lab.starts if name not in ("0000", "0001")]
    assert len(kept) == 6 and lab.results() == sorted([0.125, *kept])


@pytest.mark.parametrize("jobs", [1, 3])
def test_stop_lets_the_jobs_finish_and_starts_no_more(lab, jobs):
    child = lab.start("--jobs", jobs, n_starts=jobs)
    assert f"Waiting for {jobs} job" in lab("stop")
    assert "stops after these jobs" in lab("status")
    lab.finish(child)
    assert len(lab.starts) == jobs and lab.ran_each_once()
    lab("run")
    assert len(lab.starts) == 4 and lab.ran_each_once()


def test_a_lowered_budget_keeps_what_is_under_way(lab):
    lab.write(8)
    child = lab.start("--jobs", 3, n_starts=3)
    lab.write(1)
    (table := lab.folder / "old.csv").write_text("id,x,y\nold,0.125,0.125\n")
    lab("tell", table)
    lab.finish(child)
    assert len(lab.starts) == 3 and len(lab.results()) == 4


@everywhere
@pytest.mark.parametrize("is_alive", [True, False])
def test_stop_now_cancels_the_jobs(lab, is_alive):
    child = lab.start("--jobs", 2, n_starts=2)
    if not is_alive:
        child.kill()
        child.wait()
    assert "Cancelled 2 jobs" in lab("stop", "--now")
    assert all_end([pid for _, pid, _ in lab.starts])
    assert child.wait(60) == (0 if is_alive else -signal.SIGKILL)
    status = lab.status()
    assert (len(lab.starts), status["evaluations"], status["run"]["jobs"]) == (2, 0, [])


def test_the_page_reloads_itself_until_the_run_ends(lab):
    child, page = lab.start("--report", lab.folder / "a.html", n_starts=1), lab.folder / "a.html"
    lab.wait_for(page.exists)
    assert 'http-equiv="refresh"' in page.read_text() and "The run is alive" in page.read_text()
    lab.finish(child)
    assert "refresh" not in page.read_text() and "4 of the budget of 4" in page.read_text()
    lab("run", "--report", lab.file, status=2)


def test_a_dask_worker_that_dies_leaves_its_job_to_the_next(lab, dask_client):
    child = lab.start("--scheduler", dask_client.scheduler.address, "--jobs", 1, n_starts=1)
    worker = psutil.Process(lab.starts[0][1]).parent().parent()
    assert worker.pid in dask_client.run(os.getpid).values()
    worker.kill()
    worker.wait(30)
    lab.finish(child)
    assert len(lab.starts) == 4 and lab.ran_each_once()
    dask_client.wait_for_workers(2)


def test_a_script_that_owns_a_cluster_leaves_no_solver_after_sigterm(lab):
    script = """if __name__ == "__main__":
    from distributed import Client
    from pymoo_spmo import *
    command = Command(["sh", "solve.sh", "{x}"], folder="lab-evaluations", read={"y": "y = (.+)"})
    problem = NamedProblem(command, {"x": Range(0, 1)}, {"y": Minimize()})
    where = {"host": "127.0.0.1", "dashboard_address": None}
    where["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=1, **where) as client:
        minimize_async(problem, SPMO(journal="a.jsonl"), executor=client, n_workers=1)"""
    (lab.folder / "log").touch()
    lab.children.append(child := subprocess.Popen([sys.executable, "-c", script], cwd=lab.folder))
    lab.wait_for(lambda: lab.starts)
    child.terminate()
    assert child.wait(60) == 128 + signal.SIGTERM and all_end([lab.starts[0][1]])


@on_slurm
def test_scancel_and_a_requeue_cost_nothing(lab):
    child = lab.start("--jobs", 2, n_starts=2)
    first, second = (job["queue_id"] for job in lab.status()["run"]["jobs"])
    subprocess.run(["scancel", first], check=True)
    subprocess.run(["scontrol", "requeue", second], check=True)
    lab.wait_for(lambda: len(lab.starts) == 4)
    assert all_end([pid for _, pid, _ in lab.starts[:2]])
    lab.finish(child)
    assert (len(lab.results()), len(lab.starts), lab.status()["failed"]) == (4, 6, 0)
    lab.wait_for(lambda: not squeue())


@on_slurm
def test_resources_reach_the_queue_and_ctrl_c_leaves_the_jobs_there(lab):
    resources = 'partition = "debug", cores = 8, time = "1-02:00:00", "slurm.comment" = "mine"'
    lab.write(2, f"resources = {{ {resources} }}")
    child = lab.start("--jobs", 2, n_starts=1)
    lab.wait_for(lambda: squeue("%C,%l,%k").count("8,1-02:00:00,mine") == 2)
    lab.wait_for(lambda: all(job["queue_id"] for job in lab.status()["run"]["jobs"]))
    child.send_signal(signal.SIGINT)
    assert child.wait(60) == 130 and "Under way: 2 jobs" in lab.log
    (waiting,) = (job for job in lab.status()["run"]["jobs"] if job["state"] == "queued")
    subprocess.run(["scancel", waiting["queue_id"]], check=True)
    lab.finish(lab.start("--jobs", 2, n_starts=1))
    assert len(lab.starts) == 2 and lab.ran_each_once()


@on_slurm
def test_the_run_outlasts_an_outage_of_the_controller(lab):
    child = lab.start("--jobs", 2, n_starts=2)
    (outage := Path(SLURM, "outage")).touch()
    try:
        os.kill(int(Path(SLURM, "slurmctld.pid").read_text()), signal.SIGTERM)
        lab.open("0000")
        lab.wait_for(lambda: "The queue refused" in lab.log)
    finally:
        outage.unlink()
    lab.finish(child)
    assert len(lab.starts) == 4 and lab.ran_each_once()


@on_slurm
def test_a_job_that_the_queue_refuses_stops_the_run_with_its_words(lab, monkeypatch):
    monkeypatch.setattr("pymoo_spmo._problem.command._pause", lambda *_: None)
    monkeypatch.setattr("psij.JobExecutorConfig.DEFAULT_WORK_DIRECTORY", lab.folder.parent)
    lab.write(1, 'resources.partition = "absent"')
    lab("run", status=1)
    assert "invalid partition" in lab.err and lab.status()["spent"] == 0


@on_slurm
def test_a_timeout_on_the_queue_is_the_designs_own_failure(lab):
    lab.write(1, "timeout = 1")
    child = lab.start(n_starts=1)
    assert "3:00" in squeue("%l")  # not PSI/J's ten minutes
    assert child.wait(60) == 1 and "timed out after 1 s" in lab.log
    assert (lab.status()["failed"], len(lab.starts)) == (1, 1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"queue": "slurn"}, "Did you mean 'slurm'"),
        ({"queue": "slurm", "resources": {"core": 2}}, "Did you mean 'cores'"),
        ({"queue": "slurm", "resources": {"pbs.l": "a"}}, "pbs.l"),
        ({"queue": "slurm", "resources": {"cores": 0}}, "cores"),
        ({"queue": "slurm", "resources": {"time": "30:00"}}, 'like "3:00:00"'),
        ({"queue": "slurm", "resources": {"memory": 4000}}, 'like "16GB"'),
        ({"queue": "slurm", "resources": [8]}, "must be a dict"),
        ({"queue": "lsf"}, "needs a timeout"),
        ({"retry": "("}, "retry.*faulty"),
    ],
)
def test_what_a_queue_refuses_at_once(keys, message):
    with pytest.raises(ValueError, match=message):
        Command(["true"], **keys)


def test_a_program_gets_sigterm_and_then_sigkill():
    script = "trap 'sleep 0.3; echo $$ >told' TERM; while true; do sleep 0.05; done"
    with pytest.raises(RuntimeError, match="timed out"):
        Command(["sh", "-c", script], timeout=1)({})
    assert all_end([json.loads(Path("evaluations/0001/told").read_text())])


def test_on_windows_ctrl_c_does_not_reach_a_job(monkeypatch):
    def spy(*arguments, creationflags, **options):
        flags.append(creationflags)
        return start(*arguments, **options)

    flags, start = [], subprocess.Popen
    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 512, raising=False)
    monkeypatch.setattr(subprocess, "Popen", spy)
    assert Command(["echo", "1"], read={"y": "(1)"})({})["y"] == 1 and flags == [512]
