"""MaF against its known fronts, and the adapters against their libraries."""

import pickle
import sys
import warnings

import moocore
import numpy as np
import pytest
import torch
from botorch.test_functions import multi_objective
from numpy.testing import assert_allclose
from pymoo.problems import get_problem as pymoo_problem
from scipy.optimize import differential_evolution
from scipy.spatial import cKDTree

from pymoo_spmo.problems import NAMES, get_problem

M = 5
POWERS = 2.0 ** np.arange(1, M + 1)
# Each is 0 on the front, by the equation in the suite's paper.
FRONTS = {
    "maf1": lambda F: F.sum(axis=1) - (M - 1),
    "maf2": lambda F: np.sum(F**2, axis=1) - 1,
    "maf3": lambda F: np.sqrt(F[:, :-1]).sum(axis=1) + F[:, -1] - 1,
    "maf4": lambda F: np.sum((1 - F / POWERS) ** 2, axis=1) - 1,
    "maf5": lambda F: np.sum((F / POWERS[::-1]) ** 2, axis=1) - 1,
    "maf6": lambda F: np.abs(np.sum(F**2, axis=1) - 1) + np.abs(F[:, 0] - F[:, 1]),
    "maf7": lambda F: F[:, -1] - 2 * M + np.sum(F[:, :-1] * (1 + np.sin(3 * np.pi * F[:, :-1])), 1),
    "maf9": lambda F: F.sum(axis=1) - M * np.cos(np.pi / M),  # Viviani's theorem
    "maf12": lambda F: np.sum((F / (2 * np.arange(1, M + 1))) ** 2, axis=1) - 1,
    "maf13": lambda F: np.sum(F[:, :3] ** 2, axis=1) - 1,
}


def random_points(problem, n=200):
    return np.random.default_rng(0).uniform(problem.xl, problem.xu, (n, problem.n_var))


@pytest.mark.parametrize("name", FRONTS)
def test_a_maf_front_has_its_published_shape(name):
    front = get_problem(name, n_obj=M).pareto_front()
    assert len(front) == 500
    assert_allclose(FRONTS[name](front), 0, atol=1e-5)


@pytest.mark.parametrize("number", range(1, 8))
def test_optimal_distance_variables_reach_a_maf_front(number):
    problem = get_problem(f"maf{number}", n_obj=M)
    X = random_points(problem)
    assert np.abs(FRONTS[f"maf{number}"](problem.evaluate(X))).min() > 1e-3
    X[:, M - 1 :] = 0 if number == 7 else 0.5
    assert_allclose(FRONTS[f"maf{number}"](problem.evaluate(X)), 0, atol=1e-9)


@pytest.mark.parametrize(("maf", "wfg"), [(10, 1), (11, 2), (12, 9)])
def test_three_are_wfg(maf, wfg):
    ours, theirs = get_problem(f"maf{maf}", n_obj=M), pymoo_problem(f"wfg{wfg}", 14, M, k=4)
    assert_allclose(ours.evaluate(random_points(ours)), theirs.evaluate(random_points(ours)))
    assert_allclose(ours.nadir_point(), 2 * np.arange(1, M + 1))
    assert ours.n_var == 14


def test_the_polygon_problems():
    points, lines = get_problem("maf8", n_obj=4), get_problem("maf9", n_obj=6)
    assert_allclose(points.evaluate(np.array([0, 1.0])), [2**0.5, 2, 2**0.5, 0], atol=1e-12)
    assert_allclose(points.nadir_point(), 2)
    # Outside the polygon, only the barred points escape being dominated from within it.
    X = np.random.default_rng(0).uniform(-3, 3, (3000, 2))
    F, G = lines.evaluate(X)
    is_outside = F.sum(axis=1) > 6 * np.cos(np.pi / 6) + 0.3
    front = lines.pareto_front(n_points=3000)
    escapes = np.array([not (front <= f + 0.05).all(axis=1).any() for f in F]) & is_outside
    assert G[escapes].all()
    assert escapes.sum() > 50
    assert not G[np.linalg.norm(X, axis=1) < 0.8].any()


@pytest.mark.parametrize("name", [name for name in NAMES if name != "car_cab"])
def test_no_point_dominates_the_front_which_spans_ideal_to_nadir(name):
    problem = get_problem(name)
    front, span = problem.pareto_front(), problem.nadir_point() - problem.ideal_point()
    F = problem.true_objectives(random_points(problem))
    assert moocore.is_nondominated(np.vstack([front - 0.02 * span, F]))[: len(front)].all()
    assert_allclose((front.min(axis=0) - problem.ideal_point()) / span, 0, atol=0.02)
    if name != "car_side_impact":  # its nadir point is the RE suite's, from another approximation
        assert_allclose((front.max(axis=0) - problem.nadir_point()) / span, 0, atol=0.02)


def test_a_front_is_evenly_spread():
    front = get_problem("dtlz4").pareto_front()
    gaps = cKDTree(front).query(front, 2)[0][:, 1]
    assert gaps.max() < 2 * gaps.min()


@pytest.mark.parametrize(
    ("name", "log_distance"),
    [
        ("dtlz1", -1.497866),
        ("inverted_dtlz2", 0.211935),
        ("convex_dtlz2", -2.108911),
        ("dtlz7", 1.296236),
    ],
)
def test_the_best_distance_is_the_known_one(name, log_distance):
    assert np.log(get_problem(name, n_obj=5).best_distance()) == pytest.approx(
        log_distance, abs=1e-5
    )


def test_a_rotation_keeps_the_front_and_couples_the_variables():
    plain, turned = (get_problem("dtlz1", shift=1, rotate=rotate) for rotate in (None, 2))
    x = np.concatenate([[0.3, 0.6], plain.optimum])
    assert_allclose(turned.evaluate(x), plain.evaluate(x))
    assert not np.allclose(turned.evaluate(x + 0.05), plain.evaluate(x + 0.05))


def test_bocodes_car_is_ours_in_sign_and_value():
    filters = list(warnings.filters)
    theirs, ours = get_problem("bocode:RE41"), get_problem("car_side_impact")
    X = random_points(ours)
    assert_allclose(theirs.evaluate(X)[:, :3], ours.evaluate(X)[:, :3])
    assert list(warnings.filters) == filters
    assert torch.get_default_dtype() == torch.float32


@pytest.mark.parametrize("name", ["RE21", "CRE23"])
def test_a_recorded_best_distance_can_be_reached_and_not_beaten(name):
    problem = get_problem(f"bocode:{name}")

    def penalised(X):
        F, G = problem.evaluate(X.T, return_values_of=["F", "G"])
        residuals = np.maximum(F - problem.utopian, 0) / problem.scale
        return np.linalg.norm(residuals, axis=1) + 1e3 * np.maximum(G, 0).sum(axis=1)

    bounds = list(zip(problem.xl, problem.xu))
    found = differential_evolution(
        penalised, bounds, tol=1e-5, rng=0, vectorized=True, updating="deferred", polish=False
    )
    assert found.fun == pytest.approx(problem.best_distance(), rel=2e-3)


def test_botorchs_problems_are_minimised_and_feasible_at_negative_g():
    problem, function = get_problem("botorch:WeldedBeam"), multi_objective.WeldedBeam()
    X = random_points(problem)
    F, G = problem.evaluate(X)
    assert_allclose(F, function(torch.tensor(X)))
    assert (G <= 0).all(axis=1).tolist() == function.is_feasible(torch.tensor(X)).tolist()
    assert_allclose(get_problem("botorch:ZDT1", n_var=3).nadir_point(), 1, atol=0.01)


def test_cocos_references_are_those_of_two_spheres():
    problem = get_problem("coco:bbob-biobj", function=1, n_var=2, instance=3)
    roots = np.sqrt((problem.pareto_front() - problem.utopian) / problem.scale)
    assert np.median(roots.sum(axis=1)) == pytest.approx(1, abs=0.01)
    assert roots.sum(axis=1).min() > 1 - 1e-9


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("bocode:CT1", {}),
        ("botorch:Penicillin", {}),
        ("coco:bbob-biobj", {"function": 9, "n_var": 5}),
        ("maf9", {}),
    ],
)
def test_they_can_be_pickled(name, options):
    problem = get_problem(name, **options)
    X = random_points(problem, 2)
    assert_allclose(
        pickle.loads(pickle.dumps(problem)).true_objectives(X), problem.true_objectives(X)
    )


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("bocode:RE4", {}, "Did you mean 'RE4"),
        ("botorch:penicillin", {}, "Did you mean 'Penicillin'"),
        ("botorch:DTLZ2", {}, "needs n_var"),
        ("bocode:RE21", {"n_obj": 3}, "has n_obj=2"),
        ("coco:bbob-biobj", {"function": 56, "n_var": 5}, "function"),
        ("coco:bbob-biobj", {"function": 1, "n_var": 4}, "n_var must be one of"),
        ("maf8", {"n_var": 3}, "n_var=2"),
        ("maf1", {"shift": 1}, "DTLZ problems only"),
    ],
)
def test_bad_names_and_sizes(name, options, message):
    with pytest.raises(ValueError, match=message):
        get_problem(name, **options)


def test_a_missing_library_gives_the_command_that_installs_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "cocoex", None)
    with pytest.raises(ValueError, match=r'cocoex.*pip install "\.\[problems\]"'):
        get_problem("coco:bbob-biobj", function=54, n_var=40)
