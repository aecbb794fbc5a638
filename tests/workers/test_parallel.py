import copy
import multiprocessing
import os
import pickle
import signal
import threading
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing.pool import ThreadPool

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pymoo.parallelization.joblib import JoblibParallelization
from pymoo.parallelization.starmap import StarmapParallelization
from toys import BEST_F, Bowls, bowls, crash_on_the_right, dawdle, die_once, run, wait_until

from pymoo_spmo import SPMO, minimize_async
from pymoo_spmo._workers.dask_executor import DaskExecutor
from pymoo_spmo.problems import get_problem


@pytest.fixture(params=["threads", "processes", "joblib", "own"])
def runner(request):
    if request.param == "joblib":
        yield JoblibParallelization(n_jobs=2)
    elif request.param == "own":
        yield StarmapParallelization(lambda f, rows: [f(*row) for row in rows])
    else:
        with (ThreadPool if request.param == "threads" else multiprocessing.Pool)(3) as pool:
            yield StarmapParallelization(pool.starmap)


def test_runners_give_the_points_of_a_serial_run(runner, tmp_path):
    options = {"batch_size": 4, "on_error": "skip"}
    res = run(
        Bowls(crash_on_the_right, xl=0, elementwise_runner=runner),
        23,
        journal=tmp_path / "j",
        **options,
    )
    assert_array_equal(
        res.pop.get("X"), run(Bowls(crash_on_the_right, xl=0), 23, **options).pop.get("X")
    )
    assert "mesh" in res.pop[res.pop.get("failed")][0].get("error")


def test_a_crash_keeps_the_rest_of_its_batch(runner):
    with pytest.raises(OSError, match="mesh") as caught:
        run(
            Bowls(crash_on_the_right, xl=0, elementwise_runner=runner), 8, n_initial=8, batch_size=8
        )
    assert len(caught.value.spmo_result.pop) == 6


def test_a_problem_that_holds_a_pool_can_be_checkpointed(runner):
    problem = Bowls(elementwise_runner=runner)
    algorithm = SPMO(batch_size=3, save_history=True).setup(
        problem, termination=("n_eval", 16), seed=1
    )
    algorithm.next()
    with ThreadPool(1) as problem.pool:
        saved = pickle.dumps(algorithm)
        clones = [copy.deepcopy(algorithm), pickle.loads(saved)]
    assert len(saved) < 20_000
    del problem.pool
    assert_array_equal(*(clone.run().pop.get("X") for clone in clones))


def test_each_evaluation_of_a_parallel_batch_is_on_disk_at_once(tmp_path):
    path, first = tmp_path / "run.jsonl", threading.Lock()

    def straggle(x, out, call):
        if first.acquire(blocking=False):
            wait_until(lambda: path.read_text().count('"tell"') >= 3, 30)
            out["others"] = path.read_text().count('"tell"')

    with ThreadPool(2) as pool:
        res = run(
            Bowls(straggle, elementwise_runner=StarmapParallelization(pool.starmap)),
            4,
            journal=path,
        )
    assert 3 in res.pop.get("others")


@pytest.mark.parametrize("engine", ["fast", "botorch"])
def test_a_problem_that_forks_after_a_fit(engine):
    def fork(x, out, call):
        with multiprocessing.get_context("fork").Pool(1) as pool:
            out["F"] = pool.apply_async(bowls, (x,)).get(timeout=60)

    assert run(Bowls(fork), 9, engine=engine).pop[-1].get("proposed_by") != "design"


def test_every_worker_is_kept_busy():
    # The first three calls wait for all the others, which only a fourth worker can make.
    others_done, count = threading.Event(), iter(range(1, 100))

    def block(x, out, _):
        call = next(count)
        if call == 20:
            others_done.set()
        out["released"] = call > 3 or others_done.wait(60)

    with ThreadPoolExecutor(4) as pool:
        res = minimize_async(Bowls(block), SPMO(), ("n_eval", 20), executor=pool, seed=0)
    assert res.pop.get("released").tolist() == [True] * 20


def test_a_process_pool_with_a_journal_survives_a_dead_worker(tmp_path):
    problem = Bowls(partial(die_once, tmp_path))
    algorithm = SPMO(journal=tmp_path / "run.jsonl", on_error="skip")
    with ProcessPoolExecutor(3) as pool, pytest.raises(BrokenExecutor):
        minimize_async(problem, algorithm, ("n_eval", 36), executor=pool, seed=0)
    with ProcessPoolExecutor(3) as pool:
        res = minimize_async(problem, algorithm, ("n_eval", 36), executor=pool, seed=0)
    assert len(np.unique(res.pop.get("X"), axis=0)) == len(res.pop) == 36
    assert not res.pop.get("failed").any()
    assert_allclose(res.F[0], BEST_F, atol=0.01)


def test_an_exception_waits_for_what_is_running():
    all_started = threading.Barrier(4)

    def slow_or_crash(x, out, call):
        all_started.wait(30)
        crash_on_the_right(x, out, call)
        dawdle(x, out, call)

    problem = Bowls(slow_or_crash, xl=0)
    with ThreadPoolExecutor(4) as pool, pytest.raises(OSError, match="mesh") as caught:
        minimize_async(problem, SPMO(), ("n_eval", 30), executor=pool, seed=0)
    assert len(caught.value.spmo_result.pop) == sum(x[0] < 0.75 for x in problem.calls) >= 3


def test_bad_executors():
    with pytest.raises(TypeError, match="executor"):
        minimize_async(Bowls(), SPMO(), executor=4)
    with ThreadPoolExecutor(1) as pool, pytest.raises(ValueError, match="n_workers"):
        minimize_async(Bowls(), SPMO(), executor=pool, n_workers=0)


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
