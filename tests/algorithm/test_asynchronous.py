"""minimize_async on executors."""

import threading
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from toys import (
    BEST_F,
    Bowls,
    crash_on_the_right,
    dawdle,
    die_once,
    wait_until,
)

from pymoo_spmo import SPMO, minimize_async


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
