"""The feasible region, judged against each restriction written by hand."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymoo.core.population import Population

from pymoo_spmo import Range
from pymoo_spmo._space.region import FeasibleRegion
from pymoo_spmo._space.space import Space
from pymoo_spmo._space.variables import as_variable

SQUARE_ROOT = SimpleNamespace(forward=np.sqrt, inverse=np.square, is_identity=False)


def region_of(rules=(), step=None, **restrictions):
    variables = tuple(as_variable(name, Range(0, 1, step=step)) for name in "ab")
    return FeasibleRegion(Space(variables, False, rules), np.random.default_rng(0), **restrictions)


def in_a_disc(X):
    return np.linalg.norm(X - 0.3, axis=1) - 0.01


def sort(population, random_state):
    return Population.new(X=np.sort(population.get("X"), axis=1))


RESTRICTIONS = {
    "steps": ({"step": 0.25}, lambda X: (X % 0.25 == 0).all(axis=1)),
    "rules": ({"rules": ["a + 2*b <= 0.5"]}, lambda X: X @ [1, 2] <= 0.5 + 1e-12),
    "known": ({"known_constraints": in_a_disc}, lambda X: in_a_disc(X) <= 0),
    "repair": ({"repair": sort}, lambda X: X[:, 0] <= X[:, 1]),
}


@pytest.mark.parametrize(("restriction", "holds"), RESTRICTIONS.values(), ids=RESTRICTIONS)
def test_projections_samples_and_allowed_points_lie_in_the_region(restriction, holds):
    region = region_of(**restriction)
    anywhere = region.rng.random((200, 2))
    assert not holds(anywhere).all()
    assert holds(region.allowed(region.space.decode(anywhere))).all()
    projected = region.allowed_near(anywhere)
    assert len(projected) == len(anywhere)
    for points in (projected, np.array([region.any_new() for _ in range(100)])):
        assert len(np.unique(points, axis=0)) >= 20
        assert holds(points).all()
        assert np.array_equal(region.allowed(points), points)
        assert np.array_equal(region.allowed_near(points), points)


def test_random_walks_find_a_region_that_random_points_miss():
    region = region_of(known_constraints=lambda X: np.linalg.norm(X - 0.3, axis=1) - 1e-5)
    assert np.linalg.norm(region.any_new() - 0.3) <= 1e-5


def test_one_failure_bars_no_place_and_two_do():
    U = np.array([[0, 0], [0.1, 0], [0.9, 1], [1, 1]])
    region = region_of().avoiding(U, np.array([True, True, True, False]))
    assert region.allowed(np.array([[0.05, 0.1], [0.9, 0.99]])).tolist() == [[0.9, 0.99]]


def test_a_warped_region_takes_warped_inputs_and_gives_the_same_codes():
    plain = region_of(["a + b <= 1"])
    warped, codes = plain.warped(SQUARE_ROOT), np.array([[0.04, 0.25]])
    assert_allclose(warped.space.encode(codes), [[0.2, 0.5]])
    assert_allclose(warped.allowed_near(np.array([[0.2, 0.5]])), codes)
    assert_allclose(warped.projected(np.array([[0.9, 0.9]]))[0], np.sqrt(0.5), atol=1e-5)
    assert_allclose(plain.space.encode(codes), codes)


def test_a_warped_region_measures_the_distance_to_failures_in_warped_inputs():
    U = np.array([[0, 0], [0.01, 0], [0.64, 0], [0.81, 0]])
    plain, codes = region_of().avoiding(U, np.arange(4) < 2), np.array([[0.1, 0], [0.25, 0]])
    assert not len(plain.allowed(codes))
    assert plain.warped(SQUARE_ROOT).allowed(codes).tolist() == [[0.25, 0]]


@pytest.mark.parametrize("term", ["{}", "{}**2"])
def test_points_are_moved_onto_more_rules_than_there_are_variables(term):
    rng = np.random.default_rng(7)
    triples = [rng.choice(12, 3, replace=False) for _ in range(40)]
    rules = [" + ".join(term.format(f"x{i}") for i in each) + " <= 1" for each in triples]
    variables = tuple(as_variable(f"x{i}", Range(0, 1)) for i in range(12))
    moved = FeasibleRegion(Space(variables, True, rules), rng).allowed_near(rng.random((50, 12)))
    sums = (moved ** (1 if term == "{}" else 2))[:, triples].sum(axis=2)
    assert len(moved) >= 45 and sums.max() <= 1 + 1e-12
