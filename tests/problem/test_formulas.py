"""Formulas, targets and scenarios: what they mean, and what is refused before any evaluation."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.variable import Choice
from pymoo.optimize import minimize
from sensor import sensor, simulate
from toys import run

from pymoo_spmo import SPMO, AtLeast, AtMost, Maximize, Minimize, NamedProblem, Range, Target

X = {"x": Range(0, 1)}
COLD_AND_HOT = {"cold": {"t": -1}, "hot": {"t": 2}}


def evaluated(problem, **design):
    out = problem.evaluate(design, return_as_dictionary=True)
    return np.ravel(out["F"]), np.ravel(out.get("G", [])), np.ravel(out["outputs"])[0]


def test_f_and_g_against_a_calculation_by_hand():
    design = {"width": 3.0, "length": 0.5}
    cold, hot = (simulate(design | {"ambient": t}) for t in (-40, 125))
    F, G, outputs = evaluated(sensor(), **design)
    offset = max(cold["offset"], hot["offset"], key=lambda value: abs(value - 0.9))
    expected = {
        "area": 1.5,
        "power": 0.9 * (cold["current"] + hot["current"]),
        "gain": -min(cold["gain"], hot["gain"]),
        "drift": abs(hot["gain"] - cold["gain"]),
        "offset": abs(offset - 0.9) - 0.02,
    }
    assert_allclose(F, list(expected.values()))
    assert_allclose(G, [60 - min(cold["phase"], hot["phase"]), 1.5 - 6])
    assert (outputs["offset"], outputs["gain.hot"]) == (offset, hot["gain"])
    assert outputs["power.cold"] == pytest.approx(1.8 * cold["current"])


@pytest.mark.parametrize(
    ("aim", "f", "shown"),
    [
        (Target(1, 0.5), 1.5, -1), (Target(1, 3), 0, -1), (Target(1, over="mean"), 0.5, 0.5),
        (Minimize(), 2, 2), (Maximize(), 1, -1), (Maximize(over="mean"), -0.5, 0.5),
    ],
)  # fmt: skip
def test_what_over_makes_of_the_scenarios(aim, f, shown):
    problem = NamedProblem(lambda d: {"y": d["t"]}, X, {"y": aim}, scenarios=COLD_AND_HOT)
    F, _, outputs = evaluated(problem, x=0)
    assert (F[0], outputs["y"]) == (f, shown)


def test_one_scenario_as_an_objective_and_limits_on_both_sides():
    problem = NamedProblem(
        lambda d: {"y": d["t"], "z": 3 * d["t"]},
        X,
        {"y.cold": Minimize()},
        {"z": [AtLeast(-2), AtMost(10)]},
        scenarios=COLD_AND_HOT,
    )
    F, G, outputs = evaluated(problem, x=0)
    assert (F.tolist(), G.tolist(), outputs["z"]) == ([-1], [1, -4], -3)


def test_formulas_use_options_settings_and_each_other():
    problem = NamedProblem(
        lambda d: {"peak stress": 5.0},
        {"x": Range(0, 1), "metal": Choice(options=["tin", "lead"])},
        {"cost": Minimize(over="mean")},
        formulas={
            "cost": "mass * where(site == 'sea', 2, 1) + t * `peak stress`",
            "mass": "x * where(metal == 'lead', 11, 7)",
        },
        scenarios={"a": {"site": "sea", "t": 1}, "b b": {"site": "land", "t": 0}},
    )
    assert evaluated(problem, x=1.0, metal="lead")[0] == (22 + 5 + 11) / 2


def test_a_limit_on_a_formula_of_the_variables_is_a_rule():
    res = run(sensor(), 14)
    frame = res.to_frame()
    assert (frame["width"] * frame["length"] <= 6 + 1e-12).all()
    assert_allclose(frame["area"], frame["width"] * frame["length"])
    assert "at most 6: met" in str(res) and "target 0.9 +/- 0.02" in str(res)
    again = pickle.loads(pickle.dumps(res))
    assert (str(again), again.outputs) == (str(res), res.outputs)


@pytest.mark.filterwarnings("ignore:.*undefined")
def test_a_row_whose_formula_is_undefined_is_a_failure_and_keeps_its_measurements():
    problem = NamedProblem(None, X, {"ratio": Maximize()}, formulas={"ratio": "1 / sqrt(y)"})
    algorithm = SPMO().setup(problem, seed=1)
    algorithm.tell(X=[[0.1], [0.2], [0.3]], outputs=[{"y": 0}, {"y": -1}, {"y": 4}])
    res = algorithm.result()
    frame = res.to_frame(details=True)
    assert res.outputs == {"ratio": 0.5, "y": 4}
    assert frame["status"].tolist() == ["failed", "failed", "done"]
    assert frame["y"].tolist() == [0, -1, 4]


def test_a_bound_counts_only_where_nothing_worse_can_hide_behind_it():
    problem = NamedProblem(None, X, {"loss": Minimize()}, formulas={"loss": "100 - purity + dirt"})
    algorithm = SPMO().setup(problem, seed=1)
    told = [{"purity": ">=90", "dirt": 1}, {"purity": 99, "dirt": ">1"}]
    algorithm.tell(X=[[0.1], [0.2]], outputs=told)
    assert algorithm.result().outputs["loss"] == 11


def test_f_cannot_be_told_in_place_of_the_measurements():
    algorithm = SPMO().setup(NamedProblem(None, X, {"pH": Target(7)}), seed=1)
    with pytest.raises(ValueError, match=r"cannot be told. Give outputs= or a table, with pH"):
        algorithm.tell(X=[[0.5]], F=[[0.1]])


def test_an_evolutionary_algorithm_solves_the_same_problem():
    problem = sensor()
    res = minimize(problem, NSGA2(pop_size=12, repair=problem.repair), ("n_gen", 3), seed=1)
    assert (res.X.prod(axis=1) <= 6 + 1e-12).all()
    assert_allclose(res.F[:, 0], res.X.prod(axis=1))


@pytest.mark.parametrize(
    ("formula", "message", "place"),
    [
        ("widht * length", "Did you mean 'width'", "widht"),
        ("2 * Length", "Did you mean 'length'", "Length"),
        ("gain.hott - 1", "no scenario. Did you mean 'hot'", "gain.hott"),
        ("1 + area", "area depends on itself", "area"),
        ("width * (length", "not closed", "("),
        ("__import__('os')", "no such function", "__import__"),
    ],
)
def test_a_faulty_formula_is_pointed_at(formula, message, place):
    with pytest.raises(ValueError, match=f"The formula .*{message}") as caught:
        sensor(area=formula)
    shown, pointer = str(caught.value).splitlines()[-2:]
    assert shown[pointer.index("^") : len(pointer)] == place


@pytest.mark.parametrize("name", ["`widht`", "width2", "width_out", "vidth"])
def test_a_measurement_may_resemble_a_variable(name):
    assert sensor(power=f"2 * {name}").n_obj == 5


@pytest.mark.parametrize(
    ("declared", "message"),
    [
        ({"formulas": {"x": "2"}}, "x is a variable and a formula"),
        ({"formulas": {"y": "2 * x"}}, "nothing to evaluate"),
        ({"formulas": {"y": 2}}, "must be text"),
        ({"formulas": {"z": "y"}, "rules": ["z <= 1"]}, "nor a formula of variables alone"),
        ({"scenarios": {"a": {"x": 1}}}, "x is a variable, and a setting"),
        ({"scenarios": {"a": {"y": 1}}}, "y is set and not measured"),
        ({"scenarios": {"a": 3}}, "dict of settings"),
        ({"scenarios": {"1.8V": {}}}, "has a dot"),
        ({"scenarios": {"a": {"t": math.nan}}}, "finite"),
        ({"scenarios": {"a": {"t": 1}, "b": {}}, "formulas": {"y": "t * z"}}, "b does not set"),
        ({"constraints": {"z": AtMost(1, chance=0.9)}}, "no Range has a scatter"),
    ],
)
def test_declarations_that_cannot_work(declared, message):
    with pytest.raises(ValueError, match=message):
        NamedProblem(None, X, {"y": Minimize()}, **declared)


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: Minimize(over="wrost"), "Did you mean 'worst'"),
        (lambda: Target(7, tolerance=-1), "negative"),
        (lambda: Target(7, 1, worst=7.5), "outside"),
        (lambda: AtMost(1, chance=95), "below 1"),
        (lambda: Range(0, 1, scatter=-1), "negative"),
        (lambda: Range(1, 1, scatter=0.1), "held fixed"),
    ],
)
def test_bad_arguments(declare, message):
    with pytest.raises(ValueError, match=message):
        declare()
