"""What each part of the default strategy is for, on problems that were not used to tune it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymoo.problems.functional import FunctionalProblem
from toys import Bowls, Mixed, finds_a_feasible_point, run

from pymoo_spmo._search.coarse import Coarse
from pymoo_spmo._search.portfolio import Portfolio
from pymoo_spmo._search.probe import Probe
from pymoo_spmo._search.strategies import default_searches
from pymoo_spmo._search.trust_region import Local, Score


def offset_problem(n_var, cost):
    optimum = np.random.default_rng(n_var).uniform(0.15, 0.85, n_var)
    return FunctionalProblem(n_var, lambda x: cost(x - optimum), xl=0, xu=1), optimum


WAVES = {
    "cosine": lambda t: -np.cos(2 * np.pi * t),
    "triangle": lambda t: 4 * np.abs(t - np.rint(t)),
}


@pytest.mark.parametrize("shape", WAVES)
@pytest.mark.parametrize("cycles", [7.3, [3.7, 16.9, 7.3, 11.0]], ids=["shared", "own"])
def test_periodic_basins_of_any_frequency_and_shape_are_jumped(cycles, shape):
    problem, optimum = offset_problem(4, lambda x: np.sum(5 * x**2 + WAVES[shape](x * cycles)))
    assert_allclose(run(problem, 150).X, optimum, atol=0.01)


def test_a_narrow_turned_valley():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]
    problem, optimum = offset_problem(
        5, lambda x: np.sum((np.geomspace(1, 1e3, 5) * (rotation @ x)) ** 2)
    )
    assert_allclose(run(problem, 120).X, optimum, atol=1e-4)


def test_a_trend_under_teeth():
    def toothed(x):
        return np.sum(x**2) + 0.02 * (np.prod(1 + x) * 137 % 1)

    problem, optimum = offset_problem(8, toothed)
    assert np.linalg.norm(run(problem, 120).X - optimum) < 0.12


def inputs_moved(res, first):
    """For each point from this one on, the fewest inputs that set it apart from an earlier one."""
    X = res.pop.get("X")
    return np.array([(~np.isclose(X[:i], X[i])).sum(axis=1).min() for i in range(first, len(X))])


@pytest.mark.parametrize("kind", [Local, Score])
def test_sparse_steps_move_few_inputs_and_the_others_move_many(kind):
    def moved(share):
        res = run(Bowls(n_var=16), 30, strategy=kind(sparse_share=share), n_initial=15)
        return inputs_moved(res, 15)

    assert moved(1).max() <= 6 < np.median(moved(0))


def toothed_wall(height, teeth, n_var):
    def margin(x, out, _):
        out["G"] = height - x.mean() + teeth * (np.prod(2 + x) * 137 % 1 - 0.5)

    return Bowls(margin, n_var=n_var, n_ieq_constr=1)


def test_coarse_steps_are_claimed_for_a_constraint_with_teeth():
    def claims(problem):
        seen = []

        class Watched(Coarse):
            def share(self, context):
                seen.append(super().share(context))
                return seen[-1]

        run(problem, 90, strategy=Portfolio([Watched(), Local()]), n_initial=60)
        return seen

    assert any(claims(toothed_wall(0.2, teeth=1, n_var=3)))
    assert set(claims(toothed_wall(0.2, teeth=0, n_var=3))) == {None}
    assert set(claims(Bowls())) == {0}


@pytest.mark.filterwarnings("ignore:No feasible point")
def test_a_feasible_point_is_found_beyond_teeth():
    problem = toothed_wall(0.7, teeth=0.3, n_var=8)
    assert sum(finds_a_feasible_point(problem, 50, seed) for seed in range(8)) >= 7


def test_probes_keep_to_the_constraints():
    def tube(x, out, _):
        out["G"] = np.sum((x[:3] - 0.7) ** 2) - 0.1

    problem = Bowls(tube, n_var=4, n_ieq_constr=1)
    X = np.vstack([[0.7, 0.7, 0.7, -0.5], np.random.default_rng(0).uniform(-0.6, 1, (39, 4))])
    res = run(problem, 52, strategy=Probe(), sampling=X)
    assert (inputs_moved(res, 40) == 1).all()
    assert res.pop[40:].get("feas").mean() > 0.7


def test_a_bowl_in_many_dimensions():
    problem, optimum = offset_problem(40, lambda x: np.sum(np.linspace(1, 3, 40) * x**2))
    assert_allclose(run(problem, 120).X, optimum, atol=0.01)


def test_local_models_converge_on_a_rotated_valley():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    problem, optimum = offset_problem(4, lambda x: np.sum(np.cosh([1, 2, 4, 6] * (rotation @ x))))
    res = run(problem, 100)
    assert_allclose(res.X, optimum, atol=5e-3)
    assert "probe" in run(problem, 30, initial_data=res).pop.get("proposed_by")


@pytest.mark.parametrize("seed", range(3))
def test_a_converged_run_finds_a_deeper_basin_off_its_axes(seed):
    def wells(x):
        wide, deep = np.sum((x - [0.2, 0.25]) ** 2), np.sum((x - [0.8, 0.7]) ** 2)
        return 3 - np.exp(-wide / 0.02) - 2 * np.exp(-deep / 0.01)

    start = np.random.default_rng(seed).uniform(0, 0.45, (8, 2))
    res = run(FunctionalProblem(2, wells, xl=0, xu=1), 130, seed, sampling=start)
    assert_allclose(res.X, [0.8, 0.7], atol=1e-3)


def test_a_stalled_run_probes_each_other_option():
    res = run(Mixed(options=list("abcde")), 90)
    probes = res.pop.get("X")[res.pop.get("proposed_by") == "probe"]
    moves = [(x["kind"], x["flag"]) for x in probes if (x["kind"], x["flag"]) != ("a", True)]
    assert set(moves) == {("a", False), *((kind, True) for kind in "bcde")}


@pytest.mark.parametrize("seed", range(3))
def test_options_are_probed_before_progress_stalls(seed):
    others = [search for search in default_searches() if search.name != "probe"]
    strategy = Portfolio([*others, Probe(stalled=0, converged_share=0)])
    res = run(Mixed(options=list("abcdefgh")), 60, seed, strategy=strategy)
    kinds = [x["kind"] for x in res.pop.get("X")[res.pop.get("proposed_by") == "probe"]]
    assert len(set(kinds)) == len(kinds) > 0
    assert res.pop[res.pop.get("F").sum(axis=1).argmin()].X["kind"] == "a"


@pytest.mark.parametrize("engine", ["fast", "botorch"])
def test_objectives_that_span_orders_of_magnitude(engine):
    objectives = [
        lambda x: np.exp(9 * x[0] + 5 * (x[1] - 0.3) ** 2),
        lambda x: np.exp(7 - 9 * x[0]),
    ]
    problem = FunctionalProblem(2, objectives, xl=0, xu=1)
    res = run(problem, 60 if engine == "fast" else 30, utopian=0, engine=engine, n_initial=10)
    assert res.trace[-1] == pytest.approx(np.sqrt(2) * np.exp(3.5), rel=0.01)


@pytest.mark.parametrize(("options", "size"), [({"utopian": 0}, 7), ({}, 12)])
def test_the_design_is_larger_where_it_must_show_the_scale(options, size):
    res = run(offset_problem(12, lambda x: np.sum(x**2))[0], 14, **options)
    assert res.pop.get("proposed_by").tolist().count("design") == size


def test_the_centre_of_the_box_is_not_favoured():
    problem, _ = offset_problem(6, lambda x: np.sum(x**2))
    X = run(problem, 60).pop.get("X")
    assert np.abs(X - 0.5).min() > 1e-6
