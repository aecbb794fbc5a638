"""Signals, dying workers, clusters, broken programs and the set-up script."""

import errno
import fcntl
import multiprocessing
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal
from pymoo.parallelization.starmap import StarmapParallelization
from toys import Bowls, die_once, run, unsendable, wait_until

from pymoo_spmo import SPMO, JournalError, minimize_async

HERE = Path(__file__).parents[1]
SIGNALLED = """if True:
    import os, sys
    from toys import Bowls, run
    run(Bowls(lambda x, out, call: call == 8 and os.kill(os.getpid(), int(sys.argv[1]))), 30)"""


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_without_a_journal_is_rescued(number, tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", SIGNALLED, str(int(number))],
        env=os.environ | {"PYTHONPATH": str(HERE)},
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),  # as under nohup it is not
        capture_output=True,
        text=True,
    )
    assert done.returncode == 128 + number
    saved = re.search("initial_data='(.*)'", done.stderr)[1]
    assert Path(saved).parent == tmp_path
    assert_array_equal(
        run(Bowls(), 1, initial_data=saved).pop[:7].get("X"), run(Bowls(), 7).pop.get("X")
    )


def test_the_users_handlers_are_respected_and_restored():
    seen = []
    before = signal.signal(signal.SIGHUP, mine := lambda *_: seen.append("mine"))
    try:
        res = run(Bowls(lambda x, out, call: call == 3 and signal.raise_signal(signal.SIGHUP)), 6)
        assert (seen, len(res.pop)) == (["mine"], 6)
        assert signal.getsignal(signal.SIGHUP) is mine
        assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
    finally:
        signal.signal(signal.SIGHUP, before)


def test_a_result_is_journalled_while_a_point_is_being_proposed(tmp_path):
    path, proposing, on_disk = tmp_path / "run.jsonl", threading.Event(), []

    class Slow:
        name = "slow"

        def propose(self, context):
            proposing.set()
            wait_until(lambda: path.read_text().count('"tell"') >= 4, 20)
            on_disk.append(path.read_text().count('"tell"'))
            return context.rng.random(2), None

    problem = Bowls(lambda x, out, call: call == 4 and proposing.wait(20))
    with ThreadPoolExecutor(2) as pool:
        algorithm = SPMO(strategy=Slow(), n_initial=4, journal=path)
        minimize_async(problem, algorithm, ("n_eval", 5), executor=pool)
    assert on_disk == [4]
    assert path.read_text().count('"tell"') == 5


@pytest.mark.parametrize("on_error", ["skip", "raise"])
def test_a_pools_worker_that_dies_is_a_failed_evaluation(on_error, tmp_path):
    with multiprocessing.Pool(2) as pool:
        runner = StarmapParallelization(pool.starmap)
        problem = Bowls(partial(die_once, tmp_path), elementwise_runner=runner)
        if on_error == "skip":
            assert run(problem, 16, n_initial=16, on_error="skip").pop.get("failed").sum() == 1
        else:
            with pytest.raises(RuntimeError, match="worker process died") as caught:
                run(problem, 16, n_initial=16)
            assert len(caught.value.spmo_result.pop) == 15
        pool.close()
        pool.join()


@pytest.mark.parametrize("where", ["pool", "executor", "dask"])
def test_an_extra_output_that_cannot_travel_becomes_text(where, request):
    problem = Bowls(unsendable)
    if where == "pool":
        with multiprocessing.Pool(2) as pool:
            problem.elementwise_runner = StarmapParallelization(pool.starmap)
            res = run(problem, 4)
    else:
        with ProcessPoolExecutor(2) as pool:
            executor = request.getfixturevalue("dask_client") if where == "dask" else pool
            res = minimize_async(problem, SPMO(), ("n_eval", 4), executor=executor, n_workers=2)
    assert not res.pop.get("failed").any()
    assert "lock" in res.pop[0].get("lock")
    assert "OneWay" in res.pop[0].get("one_way")


@pytest.mark.parametrize(
    ("command", "most"), [(["./no-such-solver"], 3), (["sh", "-c", "exit 127"], 10)]
)
@pytest.mark.parametrize("workers", [0, 2])
def test_a_broken_program_stops_the_run_early_and_costs_no_budget(command, most, workers, tmp_path):
    def solve(change):
        problem, options = Bowls(change), {"on_error": "skip", "journal": tmp_path / "j"}
        if not workers:
            return run(problem, 25, **options)
        with ThreadPoolExecutor(workers) as pool:
            return minimize_async(problem, SPMO(**options), ("n_eval", 25), executor=pool, seed=1)

    with pytest.raises(RuntimeError, match=r"raised .*Error.*mend it"):
        solve(lambda x, out, _: subprocess.run([*command, str(x[0])], check=True))
    assert (tmp_path / "j").read_text().count('"tell"') <= most + workers
    mended = solve(None)
    assert len(mended.problem.calls) == len(mended.pop) == 25
    assert not mended.pop.get("failed").any()


def test_failures_of_different_kinds_do_not_stop_the_run():
    def crash(x, out, call):
        if call <= 14:
            raise ValueError(["no mesh", "no convergence"][call % 2])

    assert run(Bowls(crash), 20, on_error="skip").pop.get("failed").sum() == 14


@pytest.mark.parametrize("code", ["ENOTSUP", "ENOLCK", "EINVAL", "EIO", "EACCES", "EAGAIN"])
def test_only_a_held_lock_means_another_process(code, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(getattr(errno, code), code)

    monkeypatch.setattr(fcntl, "lockf", refuse)
    if code in ("EACCES", "EAGAIN"):
        with pytest.raises(JournalError, match="another process"):
            run(Bowls(), 3, journal=tmp_path / "j")
    else:
        assert len(run(Bowls(), 3, journal=tmp_path / "j").pop) == 3


# A job is a local process, which is killed at its wall time.
SBATCH = """#!/bin/sh
cp "$1" "$PWD/job-$$.sh"
setsid timeout -s KILL 60 bash "$PWD/job-$$.sh" >"$PWD/job-$$.log" 2>&1 &
echo "Submitted batch job $!"
"""
SCANCEL = '#!/bin/sh\nkill -- "-$1" 2>/dev/null || true\n'
CLUSTER_SCRIPT = """
import dask
from toys import Bowls, hog_and_fork
from pymoo_spmo import SPMO, minimize_async

dask.config.set({{"distributed.scheduler.worker-ttl": "1s"}})  # the snippet must lift it
problem = Bowls(hog_and_fork)
{snippet}
print(len(res.pop), res.pop.get("failed").sum(), len(set(res.pop.get("process"))))
"""


def test_the_slurm_snippet_outlives_its_jobs(tmp_path):
    manual = (HERE.parent / "docs" / "parallel.md").read_text()
    snippet = re.search(r"needs a cluster -->\n```python\n(.*?)```", manual, re.DOTALL)[1]
    local = 'host="127.0.0.1", dashboard_address="127.0.0.1:0"'
    for hours, seconds in {
        '"23h"': '"5s"', "200": "5", "N_JOBS = 8": "N_JOBS = 1",
        # Imports could take a whole lifetime on a slow machine. Preloaded, they come before it.
        '"20m"': '"0s", "--preload", "toys"',
        "cores=1,": f"cores=1, scheduler_options=dict({local}),",
    }.items():  # fmt: skip
        assert hours in snippet
        snippet = snippet.replace(hours, seconds)
    for name, text in {"sbatch": SBATCH, "scancel": SCANCEL}.items():
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o755)
    paths = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "PYTHONPATH": str(HERE)}
    done = subprocess.run(
        [sys.executable, "-c", CLUSTER_SCRIPT.format(snippet=snippet)],
        cwd=tmp_path,
        env=os.environ | paths,
        capture_output=True,
        text=True,
        timeout=240,
    )
    assert done.returncode == 0, done.stderr
    evaluations, failed, jobs = map(int, done.stdout.split())
    assert (evaluations, failed) == (5, 0), done.stderr
    assert jobs > 1


# It logs its arguments, copies itself as a venv's interpreter, and finds no pinned torch.
FAKE_PYTHON = """#!/bin/sh
echo "$*" >>"$LOG"
case "$*" in
    --version) echo "Python {version}" ;;
    -c*) exit {is_old} ;;
    "-m venv --clear"*) rm -rf "$4"; mkdir -p "$4/bin"; cp "$0" "$4/bin/python" ;;
    *torch==*) exit 1 ;;
esac
"""


def test_the_set_up_script_with_an_old_python_and_no_pinned_torch(tmp_path):
    shutil.copytree(HERE.parent / "scripts", tmp_path / "scripts")
    shutil.copy(HERE.parent / "pyproject.toml", tmp_path)
    (tmp_path / ".venv" / "bin").mkdir(parents=True)
    (tmp_path / ".venv" / "left-over").touch()

    def set_up(version, is_old):
        python = tmp_path / f"python{version}"
        python.write_text(FAKE_PYTHON.format(version=version, is_old=int(is_old)))
        python.chmod(0o755)
        settings = os.environ | {"PYTHON": str(python), "LOG": str(tmp_path / "log")}
        command = [tmp_path / "scripts" / "run", "echo", "ran"]
        return subprocess.run(command, env=settings, capture_output=True, text=True)

    refused = set_up("3.9", is_old=True)
    assert (refused.returncode, refused.stdout) == (1, "")
    assert re.search(r"needs Python 3\.11.*Python 3\.9", refused.stderr)
    done = set_up("3.12", is_old=False)
    assert done.stdout == "ran\n"
    assert "another release" in done.stderr
    assert not (tmp_path / ".venv" / "left-over").exists()
    assert "--editable" in (log := (tmp_path / "log").read_text())
    assert "--quiet" not in log
