"""The options: what they do, and how bad ones are refused."""

import gpytorch
import numpy as np
import pytest
from botorch.models import SingleTaskGP
from numpy.testing import assert_allclose, assert_array_equal
from pymoo.core.population import Population
from pymoo.core.variable import Choice, Integer, Real
from pymoo.operators.sampling.lhs import LHS
from pymoo.optimize import minimize
from pymoo.problems.many.dtlz import DTLZ2
from toys import BEST_F, Bowls, bowls, run

from pymoo_spmo import SPMO, BoTorchEngine, SPMOWarning
from pymoo_spmo.problems import get_problem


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


def test_one_objective_that_swamps_the_rest_is_reported():
    with pytest.warns(SPMOWarning, match="f2 varies") as caught:
        run(Bowls(lambda x, out, _: out.update(F=out["F"] * [1, 5000])), 14)
    assert len(caught) == 1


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


@pytest.mark.parametrize("noise", [True, 0.2])
def test_under_noise_the_model_chooses_and_not_luck(noise):
    rng = np.random.default_rng(0)
    X = np.vstack([rng.random((80, 2)), [0.9, 0.15]])
    F = bowls(X) + 0.2 * rng.normal(size=X.shape)
    F[-1] = 0
    res = run(
        Bowls(lambda x, out, _: out.update(F=out["F"] + 0.2 * rng.normal(size=2))),
        10,
        noise=noise,
        initial_data=(X, F),
    )
    assert_allclose(res.X, 0.5, atol=0.17)
    assert_allclose(res.F_predicted, bowls(res.X), atol=0.1)
    assert f"observed, F_predicted = {res.F_predicted[0, 0]:.6g}" in str(res)


def test_an_objective_that_is_nearly_all_noise_is_not_taken_for_signal():
    problem = get_problem("car_cab", seed=1)
    res = run(problem, 100)
    assert res.F_predicted[0, 2] == pytest.approx(problem.true_objectives(res.X)[0, 2], rel=0.6)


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


class PlainGP(gpytorch.models.ExactGP):
    def __init__(self, train_X, train_Y):
        super().__init__(train_X, train_Y[:, 0], gpytorch.likelihoods.GaussianLikelihood())
        self.mean, self.kernel = (
            gpytorch.means.ConstantMean(),
            gpytorch.kernels.ScaleKernel(gpytorch.kernels.RBFKernel()),
        )

    def forward(self, X):
        return gpytorch.distributions.MultivariateNormal(self.mean(X), self.kernel(X))


@pytest.mark.parametrize(
    "options",
    [
        {"engine": "botorch"},
        {"engine": BoTorchEngine(PlainGP), "strategy": "paper"},
        {"engine": BoTorchEngine(SingleTaskGP, device="cpu"), "noise": 0.01, "batch_size": 3},
    ],
)
def test_the_botorch_engine_finds_the_optimum(options):
    assert_allclose(run(Bowls(), 24, **options).F[0], BEST_F, atol=0.03)


def test_an_unusable_device():
    with pytest.raises(ValueError, match="device='nowhere'"):
        BoTorchEngine(device="nowhere")
