"""What is called met is met: under noise, scatter and ambient values, and beside failures."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import cdist
from toys import Bowls, run

from pymoo_spmo import SPMO, Ambient, AtLeast, AtMost, Minimize, NamedProblem, Range, explain
from pymoo_spmo._models.chance import chance_within, error_at
from pymoo_spmo._models.scatter import _may_fail

NORMALS = np.random.default_rng(0).standard_normal(100_000)


def sized(function, limits, wall=Range(1, 10), **more):  # noqa: B008
    """The thinnest wall that keeps a limit on the stress."""
    return NamedProblem(
        function and (lambda d: {"mass": d["wall"], "stress": function(d["wall"])}),
        variables={"wall": wall},
        objectives={"mass": Minimize()},
        constraints={"stress": limits},
        **more,
    )


def told(problem, **columns):
    return SPMO(initial_data=pd.DataFrame(columns)).setup(problem).result()


def test_errors_follow_students_t_with_a_normal_90_percent_interval():
    law = stats.t(3, scale=2 * stats.norm.ppf(0.95) / stats.t.ppf(0.95, 3))
    slack = np.linspace(-9, 9, 19)
    assert_allclose(chance_within(slack, np.full(19, 2.0)), law.cdf(slack))
    assert_allclose(2 * error_at(law.cdf(slack)), slack, atol=1e-6)
    assert chance_within(np.array([-1e-300, 0, 1]), np.zeros(3)).tolist() == [0, 1, 1]


def test_without_doubt_the_chance_is_1_or_0():
    res = told(sized(None, AtMost(200)), wall=[4, 6], mass=[4, 6], stress=[250, 170])
    assert (res.chance, res.verdicts["stress"].status, res.verdicts["stress"].chance) == (
        1,
        "met",
        1,
    )
    data = pd.DataFrame({"wall": [4, 6], "mass": [4, 6], "stress": [250, 210]})
    nothing = SPMO(initial_data=data).setup(sized(None, AtMost(200))).result()
    assert (nothing.chance, nothing.verdicts) == (None, {})
    algorithm = SPMO(initial_data=data, return_least_infeasible=True)
    nearest = algorithm.setup(sized(None, AtMost(200))).result()
    assert (nearest.chance, nearest.verdicts["stress"].status) == (0, "missed")


def test_a_plain_problems_constraints_have_verdicts():
    res = run(Bowls(lambda x, out, _: out.update(G=0.6 - x[0]), n_ieq_constr=1), 15)
    assert {name: each.status for name, each in res.verdicts.items()} == {"g1": "met"}
    assert pickle.loads(pickle.dumps(res.verdicts)) == res.verdicts


def test_under_noise_the_design_holds_and_its_estimate_is_shown():
    walls = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        problem = sized(lambda wall, rng=rng: 400 - 40 * wall + 15 * rng.normal(), AtMost(200))
        res = run(problem, 30, seed, noise=True)
        assert res.verdicts["stress"].status == "met"
        assert 0.95 <= res.chance < 1
        assert ", predicted = " in repr(res).partition("stress")[2]
        walls.append(res.design["wall"])
    assert np.mean(np.array(walls) >= 5) >= 0.85
    assert np.mean(walls) < 5.5


def test_a_limit_that_noise_hides_is_uncertain():
    rng = np.random.default_rng(0)
    res = run(sized(lambda _: 199 + 30 * rng.normal(), AtMost(200)), 15, noise=True)
    assert res.verdicts["stress"].status == "uncertain"
    assert "No design is sure to hold yet" in repr(res)
    assert 0.05 < res.chance < 0.95


@pytest.mark.parametrize("chance", [None, 0.8, 0.99])
def test_under_scatter_the_stated_share_is_the_true_one(chance):
    problem = sized(lambda wall: 1000 / wall, AtMost(200, chance=chance), Range(1, 10, scatter=0.2))
    res = run(problem, 30)
    share = np.mean(res.design["wall"] + 0.2 * NORMALS >= 5)
    assert res.verdicts["stress"].status == "met"
    assert res.chance == pytest.approx(share, abs=0.01)
    assert -0.005 < share - (chance or 0.95) < 0.02


def test_a_limit_on_a_formula_of_the_variables_allows_for_scatter():
    problem = NamedProblem(
        lambda d: {"mass": d["wall"]},
        variables={"wall": Range(1, 10, scatter=0.2)},
        formulas={"stress": "1000 / wall"},
        objectives={"mass": Minimize()},
        constraints={"stress": AtMost(200)},
    )
    res = run(problem, 25)
    assert 0.945 < np.mean(res.design["wall"] + 0.2 * NORMALS >= 5) < 0.97
    assert explain.robustness(res).attrs["feasible"] == pytest.approx(res.chance, abs=0.02)


def test_failures_count_against_the_chance():
    limit, wall = AtMost(2000, chance=0.95), Range(1, 10, scatter=0.2)
    res = run(sized(lambda wall: 1000 / wall if wall > 4 else math.nan, limit, wall), 40)
    share = np.mean(res.design["wall"] + 0.2 * NORMALS > 4)
    assert res.verdicts["stress"].status == "met"
    assert 0.93 < share < 0.999


@pytest.mark.filterwarnings("ignore:No feasible point")
def test_the_chance_is_of_the_window():
    limits = [AtLeast(4.6, chance=0.95), AtMost(5.4, chance=0.95)]
    res = run(sized(lambda wall: wall, limits, Range(1, 10, scatter=0.19)), 40)
    share = np.mean(np.abs(res.design["wall"] + 0.19 * NORMALS - 5) <= 0.4)
    assert res.verdicts["stress"].chance == pytest.approx(share, abs=0.005)
    assert share > 0.945
    too_narrow = run(sized(lambda wall: wall, limits, Range(1, 10, scatter=0.228)), 25)
    assert too_narrow.design is None  # each side alone holds in 96%, and both in 92%


def test_scatter_passes_the_bounds():
    problem = sized(lambda wall: 100 / wall, AtMost(102), Range(1, 2))
    walls = np.linspace(1, 2, 30)
    res = told(problem, wall=walls, mass=walls, stress=100 / walls)
    assert explain.robustness(res, {"wall": 0.05}).attrs["feasible"] == pytest.approx(
        0.65, abs=0.03
    )


@pytest.mark.parametrize("least_heat", [0.0, 0.2])
def test_a_design_holds_at_the_ambient_value_last_given_or_there_is_none(least_heat):
    problem = NamedProblem(
        None,
        variables={"heat": Range(0, 1), "humidity": Ambient(0, 100)},
        objectives={"time": Minimize()},
        constraints={"stress": AtMost(100)},
    )
    rng = np.random.default_rng(0)
    heat, humidity = np.linspace(least_heat, 1, 40), rng.uniform(25, 75, 40)
    data = {"heat": heat, "humidity": humidity, "time": 2 - heat, "stress": 100 * heat + humidity}
    res = SPMO(initial_data=pd.DataFrame(data), given={"humidity": 95}).setup(problem).result()
    if least_heat:
        assert res.design is None
        assert "sure to keep the limits at humidity" in res.message
    else:
        assert 100 * res.design["heat"] + 95 <= 100


def test_among_near_ties_the_margin_from_failure_decides():
    problem = NamedProblem(None, variables={"fuel": Range(0, 1)}, objectives={"cost": Minimize()})
    fuel = [0.49, 0.5, 0.58, 0.7, 0.9]
    res = told(problem, fuel=fuel, cost=["failed", 100, 100.003, 110, 130])
    assert res.design["fuel"] == 0.58
    assert "nearest failure is id 0. It differs from this design by 9% of" in " ".join(
        repr(res).split()
    )
    assert told(problem, fuel=fuel, cost=["failed", 100, 101, 110, 130]).design["fuel"] == 0.5


@pytest.mark.parametrize(
    ("formula", "limit"),
    [("log10(dose)", AtLeast(0)), ("1 / dose", AtMost(1)), ("dose", AtLeast(1))],
)
def test_a_censored_value_that_may_break_a_limit_is_not_met(formula, limit):
    problem = NamedProblem(
        None,
        variables={"x": Range(0, 1)},
        formulas={"effect": formula},
        objectives={"cost": Minimize()},
        constraints={"effect": limit},
    )
    assert told(problem, x=[0.1, 0.9], cost=[1, 2], dose=["<5", "7"]).design["x"] == 0.9


@pytest.mark.parametrize("size", [1e3, 1e6])
def test_an_equality_in_large_units_is_kept_at_the_best_design(size):
    def duct(x, out, _):
        out.update(F=np.sum((x - 0.2) ** 2), H=size * (x[0] ** 2 + x[1] * x[2] - 0.4))

    res = run(Bowls(duct, n_var=3, n_obj=1, n_eq_constr=1, xl=0, xu=1), 50)
    assert abs(res.H[0]) <= 1e-4
    assert res.F[0] == pytest.approx(0.14725, abs=0.002)  # by SLSQP
    assert res.verdicts["h1"].status == "met"


def test_what_if_finds_the_best_trusted_design_with_variables_held():
    def mix(d):
        return {"cost": 9 - 4 * d["cement"] + d["slag"], "CO2": 400 * d["cement"] - 50 * d["slag"]}

    problem = NamedProblem(
        mix,
        variables={"cement": Range(0, 1), "slag": Range(0, 1)},
        objectives={"cost": Minimize(goal=4, worst=6), "CO2": Minimize(goal=0, worst=2000)},
    )
    res = run(problem, 20, n_initial=18)
    assert 297 < explain.what_if(res, {"CO2": 300}).outputs["CO2"] <= 300
    answer = explain.what_if(res, {"CO2": 300, "slag": 0.4})
    assert answer.design == pytest.approx({"cement": 0.8, "slag": 0.4}, abs=0.01)


@pytest.mark.parametrize("seed", range(5))
def test_the_parts_that_may_fail_by_brute_force(seed):
    rng = np.random.default_rng(seed)
    evaluated, failed = rng.random((40, 2)), np.arange(40) < 8
    reaches = np.where(failed, cdist(evaluated, evaluated[~failed]).min(axis=1), 0)
    for design in evaluated:
        parts = np.vstack([design, design + 0.04 * rng.standard_normal((200, 2))])
        distances = cdist(parts, evaluated)
        expected = failed[distances.argmin(axis=1)] | (distances < reaches).any(axis=1)
        assert (_may_fail(parts, evaluated, failed, reaches) == expected).all()


def test_a_step_that_scatters_few_designs_recommends_one_that_holds():
    def stress(wall):  # steep where the wall is thin, so that no design varies as a far one does
        return 600 / wall**3

    problem = sized(stress, AtMost(200, chance=0.95), Range(1, 10, scatter=0.1))
    walls = np.random.default_rng(0).permutation(np.geomspace(1, 10, 80))
    table = pd.DataFrame({"wall": walls, "mass": walls, "stress": stress(walls)})
    algorithm = SPMO(initial_data=table, noise=False).setup(problem, seed=1)
    algorithm.next()
    wall = algorithm.opt[0].X["wall"]
    assert 0.945 <= np.mean(stress(wall + 0.1 * NORMALS) <= 200) <= 0.985
