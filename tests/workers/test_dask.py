"""Evaluations on a Dask cluster, and on one of SLURM jobs."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose
from toys import (
    BEST_F,
    Bowls,
    bowls,
    dawdle,
    wait_until,
)

from pymoo_spmo import SPMO, minimize_async
from pymoo_spmo._evaluation.workers import DaskExecutor
from pymoo_spmo.problems import get_problem

HERE = Path(__file__).parents[1]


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

dask.config.set({{"distributed.scheduler.worker-ttl": "1s"}})  # the snippet must lift it
{snippet}
print(len(res.pop), res.pop.get("failed").sum(), len(set(res.pop.get("process"))))
"""


def test_the_slurm_snippet_outlives_its_jobs(tmp_path):
    snippet = (HERE.parent / "examples" / "slurm" / "dask_workers.py").read_text()
    local = 'host="127.0.0.1", dashboard_address="127.0.0.1:0"'
    for hours, seconds in {
        '"23h"': '"5s"', "200": "5", "N_JOBS = 8": "N_JOBS = 1",
        'get_problem("car_side_impact")': "Bowls(hog_and_fork)", "print(res)": "",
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


def test_dask_with_a_killed_worker(dask_client, tmp_path):
    before = set(dask_client.run(os.getpid).values())

    def kill_one(algorithm):
        if algorithm.n_gen == 8:
            os.kill(min(before), signal.SIGKILL)

    algorithm = SPMO(journal=tmp_path / "run.jsonl")
    res = minimize_async(
        Bowls(dawdle),
        algorithm,
        ("n_eval", 30),
        executor=dask_client.get_executor(),
        n_workers=2,
        seed=0,
        callback=kill_one,
    )
    dask_client.wait_for_workers(2)
    assert min(before) not in dask_client.run(os.getpid).values()
    assert (
        len(np.unique(res.pop.get("X"), axis=0))
        == (tmp_path / "run.jsonl").read_text().count('"tell"')
        == 30
    )
    assert_allclose(res.F[0], BEST_F, atol=0.01)


def test_replicates_on_dask_get_their_own_noise(dask_client):
    problem = get_problem("dtlz2", noise=0.1)
    algorithm = SPMO(sampling=np.full((4, 12), 0.5))
    res = minimize_async(problem, algorithm, ("n_eval", 4), executor=dask_client, n_workers=2)
    assert len(np.unique(res.pop.get("F"))) == 12


def test_a_result_is_kept_when_its_dask_worker_retires_on_delivery(dask_client, monkeypatch):
    gather = dask_client._gather

    async def gather_then_lose(tasks):
        results = await gather(tasks)
        tasks[0]._state.lose()  # as when the scheduler reports that the worker has left
        return results

    monkeypatch.setattr(dask_client, "_gather", gather_then_lose)
    res = minimize_async(Bowls(), SPMO(), ("n_eval", 3), executor=dask_client, n_workers=1)
    assert_allclose(res.pop.get("F"), bowls(res.pop.get("X")))
    assert len(res.pop) == 3


def test_a_cancelled_evaluation_leaves_the_dask_cluster(dask_client):
    def count_tasks():
        return dask_client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))

    assert wait_until(lambda: count_tasks() == 0, 30)
    future = DaskExecutor(dask_client).submit(int, resources={"none has this": 1})
    assert wait_until(lambda: count_tasks() == 1, 30)
    future.cancel()
    assert wait_until(lambda: count_tasks() == 0, 30)
