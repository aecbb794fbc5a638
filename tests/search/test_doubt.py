"""What a result makes of an estimate that is unsettled, collapsed or lopsided, and what it says."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymoo.core.problem import Problem
from pymoo.problems import get_problem
from toys import Bowls, run

from pymoo_spmo import SPMO


class Replay(Problem):
    """It gives these objectives, one row after another."""

    def __init__(self, F):
        super().__init__(n_var=2, n_obj=len(F[0]), xl=0, xu=1)
        self.rows = [*F]

    def _evaluate(self, X, out, *args, **kwargs):
        out["F"] = np.array([self.rows.pop(0) for _ in X], dtype=float)


def replayed(F, **options):
    return run(Replay(F), len(F), n_initial=len(F), **options)


def words(res):
    return " ".join(str(res).split())


def history(m, ends_come):
    """A front that spans 1 in each objective, among points of which one has 4 in the first."""
    ends, dull = [*(1 - np.eye(m))], [np.full(m, 0.45)] * 90 + [np.r_[4, np.ones(m - 1)]]
    return ends + dull if ends_come == "first" else dull + ends


def test_a_range_is_widened_while_the_ends_still_move_and_the_result_says_so():
    res = replayed(history(4, ends_come="last"))
    assert_allclose(res.scale, [4**0.35, 1, 1, 1])
    assert "best f1, f2, f3, f4 had not settled" in words(res)
    assert "state utopian= and scale=" in words(res)
    assert "had not settled" in res._repr_html_()


@pytest.mark.parametrize("ends_come", ["first", "last"])
def test_a_settled_range_is_the_fronts_own(ends_come):
    res = replayed(history(4, ends_come) + 3 * [*(1 - np.eye(4))])  # each end is reached again
    assert_allclose(res.scale, 1, rtol=1e-3)
    assert "settled" not in words(res)


@pytest.mark.parametrize(("m", "options"), [(3, {}), (4, {"strategy": "paper"})])
def test_few_objectives_and_the_papers_strategy_keep_the_range_found(m, options):
    assert_allclose(replayed(history(m, ends_come="last"), **options).scale, 1)


def test_given_references_are_in_no_doubt():
    assert "settled" not in words(replayed(history(4, ends_come="last"), utopian=0, scale=1))


def test_a_collapsed_range_is_replaced_and_named():
    res = replayed([[0, 1, 3e-71], [1, 0, 0], [0.5, 0.5, 0], [2, 2, 1e-40], [2, 2, 2]])
    assert_allclose(res.scale, [1, 1, 2])
    assert "no range in f3" in words(res)


def test_a_front_without_a_compromise_is_pointed_out():
    data = np.eye(2), [[0, 1], [1, 0]]
    res = SPMO(initial_data=data, utopian="estimate").setup(Bowls()).result()
    assert "extreme of the front found" in words(res)


@pytest.mark.parametrize(("farther", "chosen"), [(1e-8, [0.6, 0.8]), (1e-3, [1, 0])])
def test_balance_decides_only_among_equally_near_points(farther, chosen):
    F = [[1, 0], np.multiply([0.6, 0.8], 1 + farther)]
    res = SPMO(initial_data=(np.eye(2), F)).setup(Bowls()).result()
    assert_allclose(res.F[0], chosen, atol=1e-6)


@pytest.mark.parametrize("name", ["dtlz2", "dtlz4"])
def test_a_spherical_front_gives_no_corner(name):
    F = run(get_problem(name), 200).F
    assert np.linalg.norm(F) == pytest.approx(1, abs=1e-4)
    assert F.min() > 0.3
