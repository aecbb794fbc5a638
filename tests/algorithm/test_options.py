"""Options are checked before any evaluation, and are attributes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pymoo.core.population import Population
from pymoo.core.variable import Choice, Integer, Real
from pymoo.operators.sampling.lhs import LHS
from pymoo.optimize import minimize
from toys import Bowls, bowls, run

from pymoo_spmo import SPMO, BoTorchEngine


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"utopian": [0, 0, 0]}, "utopian must have one value per objective"),
        ({"utopian": [0]}, "utopian must have one value per objective"),
        ({"utopian": [0, np.nan]}, "utopian must be finite"),
        ({"utopian": "guess"}, "'estimate'"),
        ({"scale": 0}, "scale must be positive"),
        ({"weights": [1, -1]}, "weights must be non-neg"),
        ({"weights": [0, 0]}, "all be zero"),
        ({"metric": "tchebychef"}, "mean 'tchebycheff'"),
        ({"metric": np.linalg.norm}, "axis=-1"),
        ({"noise": -0.1}, "noise"),
        ({"noise": "a"}, "noise"),
        ({"batch_size": 0}, "batch_size"),
        ({"n_samples": 1.5}, "n_samples"),
        ({"strategy": "best"}, "adaptive, paper"),
        ({"engine": "gpu"}, "engine"),
        ({"on_error": "ignore"}, "on_error"),
        ({"repair": len}, "repair"),
        ({"journal": 3}, "journal"),
        ({"sampling": [[0.5, 2]]}, "row 1, is out of bounds"),
        ({"sampling": [[1, 1, 1]]}, "3 values"),
        ({"known_constraints": lambda X: X[:, 0] + 1}, "No point"),
        ({"known_constraints": lambda X: -1.0}, "a row for each"),
        ({"initial_data": (np.zeros((2, 2)), np.zeros((3, 2)))}, r"F has shape \(3, 2\)"),
        ({"initial_data": 7}, "initial_data must be"),
        ({"seed": -1}, "seed must be"),
        ({"engine": BoTorchEngine(lambda X: X)}, "model failed"),
    ],
)
def test_bad_options_cost_no_evaluation(options, message):
    problem = Bowls()
    with pytest.raises(ValueError, match=message):
        run(problem, 10, **options)
    assert not problem.calls


def test_misspelt_keywords():
    with pytest.raises(TypeError, match="Did you mean 'utopian'"):
        SPMO(utopia=0)
    with pytest.raises(TypeError, match="Did you mean 'seed'"):
        minimize(Bowls(), SPMO(), sed=1)


@pytest.mark.parametrize(
    ("declared", "budget", "message"),
    [
        ({"xl": np.array([0, 2])}, 5, "x2 has its lower bound"),
        ({"xu": None}, 5, "xu is missing"),
        ({"xu": np.inf}, 5, "finite bounds"),
        ({"xl": np.nan}, 5, "finite bounds"),
        ({"xl": np.zeros(3)}, 5, "shape"),
        ({"xl": 0.2, "xu": 0.8, "vtype": int}, 5, "no whole"),
        ({"vars": {"a": Real()}}, 5, "a needs finite"),
        ({"vars": {"a": Choice(options=[])}}, 5, "a is a Choice without"),
        ({"vars": {"a": Integer(bounds=(3, 1))}}, 5, "a has its lower"),
        ({}, 0, "budget"),
        ({}, 10_001, "limit of 10,000"),
        ({"n_var": 1001}, 5, "limit of 1,000"),
        ({"n_obj": 101}, 5, "limit of 100"),
    ],
)
def test_unusable_problems_and_budgets(declared, budget, message):
    with pytest.raises(ValueError, match=message):
        run(Bowls(**declared), budget)


def test_initial_designs():
    X = np.array([[0.1, 0.9], [0.7, 0.3], [0.4, 0.4]])
    for sampling in (X, Population.new(X=X)):
        res = run(Bowls(), 5, sampling=sampling)
        assert_array_equal(res.history[0].pop.get("X"), X)
    problem = Bowls()
    assert (
        len(run(problem, 2, sampling=Population.new(X=X, F=bowls(X))).pop)
        == 3 + len(problem.calls)
        == 5
    )
    a, b = (
        run(Bowls(xl=0), 6, sampling=LHS(), n_initial=5).history[0].pop.get("X") for _ in range(2)
    )
    assert_array_equal(a, b)
    assert sorted((5 * a[:, 0]).astype(int)) == list(range(5))


def test_options_are_attributes_before_and_during_a_run():
    def widen(algorithm):
        if algorithm.n_gen == 3:
            algorithm.batch_size, algorithm.weights = 2, [1, 0]

    algorithm = SPMO(n_initial=4)
    algorithm.batch_size = 5
    res = minimize(Bowls(), algorithm, ("n_eval", 30), seed=1, callback=widen)
    assert [len(step.off) for step in res.history[:5]] == [4, 5, 5, 2, 2]
    assert_allclose(res.X, 0.2, atol=0.02)
    algorithm.batch_size = 0
    with pytest.raises(ValueError, match="batch_size"):
        minimize(Bowls(), algorithm)
    res.algorithm.noise = True
    with pytest.raises(ValueError, match="noise cannot be changed"):
        res.algorithm.ask()
