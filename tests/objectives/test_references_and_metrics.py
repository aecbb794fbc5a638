"""The utopian point, the scale, the weights and the metric decide which design is best."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pymoo.problems.many.dtlz import DTLZ2
from toys import BEST_F, Bowls, bowls, run

from pymoo_spmo import SPMO, SPMOWarning


@pytest.mark.parametrize(
    ("metric", "score"),
    [
        ("distance", lambda R: np.linalg.norm(R, axis=-1)),
        ("tchebycheff", lambda R: (R.max(axis=-1) + 0.05 * R.sum(axis=-1)) / 2),
        ("weighted_sum", lambda R: R.mean(axis=-1)),
        (None, lambda R: np.sum(R**3, axis=-1)),
    ],
)
def test_metrics_and_weights_reach_the_optimum_on_a_grid(metric, score):
    res = run(Bowls(), 35, metric=metric or score, weights=[3, 1])
    line = np.linspace([0.2, 0.2], [0.8, 0.8], 5000)
    assert res.trace[-1] == pytest.approx(score(bowls(line) * [1.5, 0.5]).min(), rel=3e-3)
    assert res.trace[-1] == pytest.approx(score(res.F[0] * [1.5, 0.5]))


def test_where_the_utopian_point_and_the_scale_come_from():
    class Moved(DTLZ2):
        pass

    declared = DTLZ2()
    declared.utopian, declared.scale = -1, [1, 2, 3]
    assert_array_equal([(r := run(DTLZ2(), 5)).utopian, r.scale], [[0] * 3, [1] * 3])
    assert_array_equal([(r := run(declared, 5)).utopian, r.scale], [[-1] * 3, [1, 2, 3]])
    assert_array_equal(run(declared, 5, utopian=-2).utopian, [-2] * 3)
    res = run(Moved(), 5)
    F = res.front.get("F")
    assert_allclose([res.utopian, res.scale], [F.min(axis=0), np.ptp(F, axis=0)])


@pytest.mark.parametrize("strategy", ["adaptive", "paper"])
def test_estimates_ignore_units_and_offsets(strategy):
    def in_units(rates, offsets):
        problem = Bowls(lambda x, out, _: out.update(F=out["F"] * rates + offsets))
        return run(problem, 50, utopian="estimate", strategy=strategy)

    plain, odd = in_units(1, 0), in_units([1e-6, 1e7], [0, -3e8])
    assert_array_equal(in_units([2.0**-30, 2.0**12], 0).pop[:12].get("X"), plain.pop[:12].get("X"))
    assert_allclose(odd.pop[:9].get("X"), plain.pop[:9].get("X"), atol=1e-3)
    assert_allclose(odd.X, plain.X, atol=0.02)
    assert_allclose(plain.X, 0.5, atol=0.12)


def test_one_objective_does_not_swamp_the_rest():
    res = run(Bowls(lambda x, out, _: out.update(F=out["F"] * [1, 5000])), 50)
    assert_allclose(res.X, 0.5, atol=0.05)


@pytest.mark.parametrize("utopian", [0.3, [0.9, 0.9]])
def test_beating_the_utopian_point_is_not_penalised(utopian):
    with pytest.warns(SPMOWarning, match="better than the utopian") as caught:
        res = run(Bowls(), 35, utopian=utopian)
    assert len(caught) == 1
    assert_allclose(res.F[0], BEST_F, atol=0.01)


@pytest.mark.parametrize(("scale", "is_extreme"), [(None, True), (1, True), (10, False)])
def test_a_design_that_is_near_the_goals_by_their_scale_is_no_extreme(scale, is_extreme):
    X, F = [[0, 0], [0.5, 0], [1, 0]], [[0, 1], [0.8, 0.8], [1.1, 0]]
    res = SPMO(scale=scale, initial_data=(X, F)).setup(Bowls()).result()
    assert ("extreme" in str(res)) == is_extreme


def test_an_extreme_design_is_pointed_out_and_tchebycheff_balances():
    extreme = run(DTLZ2(n_var=5), 50, utopian=-0.3)
    assert extreme.F.max() > 0.99
    assert 'metric="tchebycheff"' in str(extreme)
    balanced = run(DTLZ2(n_var=5), 50, utopian=-0.3, metric="tchebycheff")
    assert_allclose(balanced.F, 3**-0.5, atol=0.02)
    assert "extreme" not in str(balanced)
