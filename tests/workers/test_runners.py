"""Batches on pymoo's runners: pools, joblib, and workers that die."""

import copy
import multiprocessing
import pickle
import threading
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing.pool import ThreadPool

import pytest
from numpy.testing import assert_array_equal
from pymoo.parallelization.joblib import JoblibParallelization
from pymoo.parallelization.starmap import StarmapParallelization
from toys import (
    Bowls,
    bowls,
    crash_on_the_right,
    die_once,
    run,
    unsendable,
    wait_until,
)

from pymoo_spmo import SPMO, Minimize, NamedProblem, Range, minimize_async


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


def _with_a_handle(design):
    return {"y": design["x"] ** 2, "note": "kept", "handle": threading.Lock()}


@pytest.mark.parametrize("scenarios", [None, {"hot": {}, "cold": {}}])
def test_a_named_output_that_cannot_travel_takes_no_other_with_it(scenarios):
    declared = {"formulas": {"z": "y + x"}, "scenarios": scenarios}
    problem = NamedProblem(_with_a_handle, {"x": Range(0, 1)}, {"z": Minimize()}, **declared)
    with ProcessPoolExecutor(1) as pool:
        res = minimize_async(problem, SPMO(), ("n_eval", 3), executor=pool, seed=1)
    suffix = ".hot" if scenarios else ""
    for member in res.pop:
        x, outputs = member.X["x"], member.get("outputs")
        assert member.F[0] == pytest.approx(x**2 + x)
        assert outputs[f"note{suffix}"] == "kept" and "lock" in outputs[f"handle{suffix}"]
