"""A run that is told nothing of the utopian point and the scale."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymoo.problems.functional import FunctionalProblem
from toys import DIFFERENCES, Bowls, central_differences, run

from pymoo_spmo import SPMO
from pymoo_spmo._preference.score import Compromise
from pymoo_spmo.problems import get_problem

UNKNOWN = {"utopian": "estimate", "scale": "estimate"}


@pytest.mark.parametrize("xl", [-0.6, -20])
def test_the_estimate_is_of_the_front_and_not_of_the_box_or_the_seed(xl):
    problem = Bowls(lambda x, out, _: out.update(F=out["F"] * [1, 1e4] + [7, 0]), n_var=3, xl=xl)
    runs = [run(problem, 100, seed, **UNKNOWN) for seed in range(3)]
    errors = [np.abs((res.utopian - [7, 0]) / res.scale).max() for res in runs]
    assert np.median(errors) < 1e-3
    for res in runs:
        assert_allclose(res.scale, [1.08, 1.08e4], rtol=0.03)
        assert_allclose(res.X, 0.5, atol=0.01)


def test_an_objective_with_a_floor_has_its_end_at_the_floors_edge():
    def violation(x):
        return max(0.3 - x[0], 0) + max(0.2 - x[1], 0)

    problem = FunctionalProblem(2, [lambda x: x[0] + 2 * x[1], violation], xl=0, xu=5)
    scales = [run(problem, 80, seed).scale for seed in range(7)]
    assert_allclose(np.median(scales, axis=0), [0.7, 0.5], rtol=0.05)


def test_the_estimate_is_of_the_feasible_front():
    problem = Bowls(lambda x, out, _: out.update(G=x.sum() - 1.2), n_ieq_constr=1)
    res = run(problem, 80, **UNKNOWN)
    assert_allclose([res.utopian, res.utopian + res.scale], [[0, 0.08], [0.32, 0.72]], atol=0.02)


def test_only_what_is_not_given_is_estimated():
    res = run(Bowls(), 70, utopian=[None, -1.0], scale=[2, None])
    assert_allclose([res.utopian, res.scale], [[0, -1], [2, (0.72 * 1.72) ** 0.5]], atol=0.02)
    assert (res.utopian[1], res.scale[0]) == (-1, 2)


def test_an_estimate_ignores_dominated_points_and_slivers():
    F = np.array([[1, 30], [2, 10], [1.5, 15], [900, 900], [1 - 1e-13, 500]])
    data = np.random.default_rng(0).random((len(F), 2)), F
    res = SPMO(initial_data=data, **UNKNOWN).setup(Bowls()).result()
    assert_allclose([res.utopian, res.scale], [[1, 10], [1, 20]])


@pytest.mark.parametrize(("n_obj", "most"), [(2, 0.75), (4, 0.58)])
def test_a_concave_front_gives_a_compromise_unless_the_distance_is_chosen(n_obj, most):
    problem = get_problem("scaled_dtlz2", n_obj=n_obj, n_var=n_obj + 2, shift=1)
    residuals = [run(problem, 120, seed, **UNKNOWN).F[0] / problem.scale for seed in (1, 2, 3)]
    assert np.median(np.max(residuals, axis=1)) < most
    assert np.linalg.norm(residuals, axis=1).max() < 1.01
    chosen = run(problem, 30, metric="distance", **UNKNOWN)
    assert chosen.trace[-1] == pytest.approx(
        np.linalg.norm((chosen.F - chosen.utopian) / chosen.scale)
    )


def test_the_compromise_is_the_distance_below_its_knee_and_has_its_gradient():
    metric, R = Compromise(), np.random.default_rng(0).uniform(-0.3, 1, (20, 3))
    assert metric.value(np.array([0.3, 0.4])) == pytest.approx(0.5)
    expected = central_differences(lambda R: metric.value(R.T), R)
    assert_allclose(metric.gradient(R.T, metric.value(R.T)).T, expected, **DIFFERENCES)


def test_no_step_goes_to_the_extremes_when_the_references_are_given():
    assert "extreme" not in run(Bowls(), 40).pop.get("proposed_by")
