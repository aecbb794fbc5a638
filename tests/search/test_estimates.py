"""A run that is told nothing of the utopian point and the scale."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymoo.problems.functional import FunctionalProblem
from toys import DIFFERENCES, Bowls, central_differences, run

from pymoo_spmo import SPMO
from pymoo_spmo._objectives.scalarisation import Compromise
from pymoo_spmo._search.context import step_of
from pymoo_spmo._search.relinking import relinked_by_distance, relinked_by_model
from pymoo_spmo.problems import get_problem

UNKNOWN = {"utopian": "estimate", "scale": "estimate"}


@pytest.mark.parametrize("xl", [-0.6, -20])
@pytest.mark.parametrize("seed", range(3))
def test_the_estimate_is_of_the_front_and_not_of_the_box_or_the_seed(xl, seed):
    problem = Bowls(lambda x, out, _: out.update(F=out["F"] * [1, 1e4] + [7, 0]), n_var=3, xl=xl)
    res = run(problem, 100, seed, **UNKNOWN)
    assert_allclose((res.utopian - [7, 0]) / res.scale, 0, atol=1e-3)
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
    assert_allclose([res.utopian, res.scale], [[0, -1], [2, 1.72]], atol=0.02)
    assert (res.utopian[1], res.scale[0]) == (-1, 2)


def test_an_estimate_ignores_dominated_points_and_slivers():
    F = np.array([[1, 30], [2, 10], [1.5, 15], [900, 900], [1 - 1e-13, 500]])
    data = np.random.default_rng(0).random((len(F), 2)), F
    res = SPMO(initial_data=data, **UNKNOWN).setup(Bowls()).result()
    assert_allclose([res.utopian, res.scale], [[1, 10], [1, 20]])


@pytest.mark.parametrize(("n_obj", "most"), [(2, 0.75), (4, 0.58)])
def test_a_concave_front_gives_a_compromise_unless_the_distance_is_chosen(n_obj, most):
    problem = get_problem("scaled_dtlz2", n_obj=n_obj, n_var=n_obj + 2, shift=1)
    residuals = run(problem, 120, **UNKNOWN).F[0] / problem.scale
    assert residuals.max() < most
    assert np.linalg.norm(residuals) < 1.01
    chosen = run(problem, 30, metric="distance", **UNKNOWN)
    assert chosen.trace[-1] == pytest.approx(
        np.linalg.norm((chosen.F - chosen.utopian) / chosen.scale)
    )


def relinked_objectives(problem, X, relink):
    """The objectives of what 30 tries of `relink(step)` propose, given these evaluated points."""
    tries = []

    class Relink:
        name = "relink"

        def propose(self, context):
            tries.extend(relink(step_of(context)) for _ in range(30))
            return context.rng.random(problem.n_var), None

    run(problem, 1, strategy=Relink(), initial_data=(X, problem.evaluate(X)), **UNKNOWN)
    return problem.evaluate(np.array([point for point in tries if point is not None]))


def test_relinking_keeps_a_poor_corners_place_and_mends_the_rest():
    problem = get_problem("dtlz2", n_obj=5, n_var=24)
    X = np.full((30, 24), 0.5)  # on the front
    X[:, :4] = np.random.default_rng(0).uniform(0.2, 0.8, (30, 4))
    X[0] = [0] * 4 + [0.58] * 20  # the first objective's corner, but 13% too far out
    F = relinked_objectives(problem, X, lambda step: relinked_by_distance(step, row=0))
    assert_allclose(np.linalg.norm(F, axis=1), 1)
    assert F[:, 0].max() > 0.9


def test_relinking_by_model_mends_inputs_that_lie_as_far_off_as_those_that_it_keeps():
    problem = get_problem("dtlz2", n_obj=4, n_var=6)
    X = np.random.default_rng(0).random((100, 6))
    X[0] = [1 / 3, 0.4, 0.5, 0.5, 0.5, 0.5]  # the centre of the front
    poor_corner = np.array([0.02, 0.02, 0.02, 0.1, 0.9, 0.1])  # 48% too far out
    F = relinked_objectives(problem, X, lambda step: relinked_by_model(step, poor_corner))
    assert_allclose(np.median(F, axis=0), [1, 0, 0, 0], atol=0.05)


def test_the_compromise_is_the_distance_below_its_knee_and_has_its_gradient():
    metric, R = Compromise(), np.random.default_rng(0).uniform(-0.3, 1, (20, 3))
    assert metric.value(np.array([0.3, 0.4])) == pytest.approx(0.5)
    expected = central_differences(lambda R: metric.value(R.T), R)
    assert_allclose(metric.gradient(R.T, metric.value(R.T)).T, expected, **DIFFERENCES)


def test_no_step_goes_to_the_extremes_when_the_references_are_given():
    assert "extreme" not in run(Bowls(), 40).pop.get("proposed_by")
