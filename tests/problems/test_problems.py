import copy
import pickle

import numpy as np
import pymoo.problems
import pytest
import torch
from botorch.test_functions import multi_objective as botorch_problems
from numpy.testing import assert_allclose, assert_array_equal
from pymoo.problems.many.dtlz import InvertedDTLZ1
from scipy.optimize import minimize
from toys import ROUNDING

from pymoo_spmo.indicators import log_distance
from pymoo_spmo.problems import NAMES, get_problem


def uniform(problem, n=40):
    return np.random.default_rng(0).uniform(problem.xl, problem.xu, (n, problem.n_var))


@pytest.mark.parametrize("m", [2, 3, 5, 10])
@pytest.mark.parametrize("name", [*NAMES[:7], "convex_dtlz2", "inverted_dtlz1"])
def test_equals_pymoo(name, m):
    ours = get_problem(name, n_obj=m)
    size = {"n_obj": m, "n_var": ours.n_var}
    theirs = (
        InvertedDTLZ1(**size)
        if name == "inverted_dtlz1"
        else pymoo.problems.get_problem(name, **size)
    )
    assert ours.n_var == m + {"dtlz1": 4, "inverted_dtlz1": 4, "dtlz7": 19}.get(name, 9)
    assert_allclose(ours.evaluate(uniform(ours)), theirs.evaluate(uniform(ours)), **ROUNDING)


@pytest.mark.parametrize("name", ["dtlz1", "dtlz2", "dtlz3", "dtlz7", "car_side_impact"])
def test_equals_botorch(name):
    ours = get_problem(name)
    theirs = (
        botorch_problems.CarSideImpact()
        if name[0] == "c"
        else getattr(botorch_problems, name.upper())(ours.n_var, 3)
    )
    X = uniform(ours)
    assert_allclose(ours.evaluate(X), theirs.evaluate_true(torch.tensor(X)), **ROUNDING)


def test_scaled_dtlz2_is_dtlz2_after_its_scale():
    plain, scaled = get_problem("dtlz2", n_obj=4), get_problem("scaled_dtlz2", n_obj=4)
    assert_array_equal(scaled.ref_point, 1.1 * np.array([1, 2, 4, 8]))
    assert_allclose(scaled.evaluate(uniform(plain)) / scaled.scale, plain.evaluate(uniform(plain)))


@pytest.mark.parametrize("shift", [None, 4])
@pytest.mark.parametrize(
    ("name", "m", "optimum"),
    [
        ("dtlz1", 3, -1.242453), ("dtlz1", 10, -1.844440), ("inverted_dtlz1", 5, -0.111572),
        ("inverted_dtlz2", 3, -0.311905), ("inverted_dtlz2", 10, 0.771162), ("dtlz3", 5, 0),
        ("convex_dtlz2", 5, -2.108911), ("convex_dtlz2", 10, -3.298565), ("dtlz6", 5, 0),
        ("dtlz7", 5, 1.296236), ("scaled_dtlz2", 5, 0), ("dtlz4", 3, 0), ("dtlz5", 3, 0),
    ],
)  # fmt: skip
def test_smallest_log_distance(name, m, optimum, shift):
    p = get_problem(name, n_obj=m, shift=shift)

    def on_front(position):
        return log_distance(p.true_objectives(np.append(position, p.optimum)), p.utopian, p.scale)

    best = min(
        minimize(on_front, np.full(m - 1, x), bounds=[(0, 1)] * (m - 1), tol=1e-12).fun
        for x in (0.4, 0.85)
    )
    assert best == pytest.approx(optimum, abs=2e-6)


def test_car_side_impact_optimum():
    p = get_problem("car_side_impact")
    found = [
        minimize(
            lambda x: log_distance(p.evaluate(x), p.utopian, p.scale),
            x,
            bounds=list(zip(p.xl, p.xu)),
        ).fun
        for x in uniform(p, 6)
    ]
    assert min(found) == pytest.approx(-0.342858, abs=2e-6)


def test_shift_moves_every_distance_variable_off_the_centre():
    a, b = (get_problem("dtlz2", shift=k).optimum for k in (0, 1))
    assert np.abs(a - 0.5).min() >= 0.1
    assert not np.allclose(a, b)
    assert_array_equal(a, get_problem("dtlz2", shift=0).optimum)


@pytest.mark.parametrize("options", [{"name": "car_cab"}, {"name": "dtlz2", "noise": [0.1, 0, 2]}])
def test_true_objectives_are_the_expectation(options):
    p = get_problem(**options)
    x = uniform(p, 1)[0]
    F = p.evaluate(np.tile(x, (8000, 1)))
    assert (
        np.abs(F.mean(axis=0) - p.true_objectives(x)) <= 4 * F.std(axis=0) / np.sqrt(8000) + 1e-9
    ).all()
    if "noise" in options:
        assert_allclose(F.std(axis=0), options["noise"], rtol=0.05, atol=1e-9)


def test_noise_is_seeded_and_differs_between_points_replicates_and_copies():
    def noise(problem, X):
        return problem.evaluate(X) - problem.true_objectives(X)

    p = get_problem("dtlz2", noise=0.1, seed=3)
    X = uniform(p, 2)
    copies = [pickle.loads(pickle.dumps(p)), pickle.loads(pickle.dumps(p)), copy.deepcopy(p)]
    draws = np.array(
        [noise(q, X) for q in (p, p, *copies, get_problem("dtlz2", noise=0.1, seed=4))]
    )
    assert len(np.unique(draws.round(12))) == draws.size
    assert_array_equal(draws[0], noise(get_problem("dtlz2", noise=0.1, seed=3), X))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("dtlz_2", {}, "Did you mean 'dtlz2'"), ("dtlz2", {"n_obj": 1}, "n_obj"),
        ("dtlz2", {"n_obj": 5, "n_var": 3}, "n_var"), ("dtlz2", {"noise": -1}, "noise"),
        ("car_cab", {"n_obj": 3}, "n_obj=9"), ("car_cab", {"shift": 1}, "shift"),
    ],
)  # fmt: skip
def test_bad_arguments(name, options, message):
    with pytest.raises(ValueError, match=message):
        get_problem(name, **options)
