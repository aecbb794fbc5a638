"""`baseline=`: a design that is no worse than today's in any objective, with balanced gains."""

import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pymoo.core.problem import Problem
from pymoo.operators.sampling.rnd import PermutationRandomSampling
from pymoo.problems.single.traveling_salesman import create_random_tsp_problem
from toys import DIFFERENCES, Bowls, Mixed, bowls, central_differences, run

from pymoo_spmo import (
    SPMO,
    Ambient,
    AtMost,
    Match,
    Maximize,
    Minimize,
    NamedProblem,
    Range,
    SPMOWarning,
    load,
)
from pymoo_spmo._cli import main
from pymoo_spmo._preference.ceilings import Capped, Gains
from pymoo_spmo._preference.score import Compromise

TODAY = {"x": 0.3, "waste": 0.5}


def plant(d):
    """The front is cost = x, output = x, and all waste is a loss in both."""
    return {"cost": d["x"] + 0.4 * d["waste"], "output": d["x"] - 0.4 * d["waste"], "load": d["x"]}


def named(function=plant, cost=None, output=None, constraints=None, **variables):
    variables = {"x": Range(0, 1), "waste": Range(0, 1)} | variables
    objectives = {"cost": cost or Minimize(unit="EUR"), "output": output or Maximize()}
    return NamedProblem(function, variables, objectives, constraints or {})


class Circle(Problem):
    """A concave front, in very different units."""

    units = np.array([1e-3, 1e4])

    def __init__(self):
        super().__init__(n_var=2, n_obj=2, xl=0, xu=1)

    def _evaluate(self, X, out, *args, **kwargs):
        angle, radius = X[:, 0] * np.pi / 2, 1 + X[:, 1:]
        out["F"] = radius * np.column_stack([np.cos(angle), np.sin(angle)]) * self.units


def test_the_gains_are_balanced_and_each_change_is_shown():
    res = run(named(), 25, baseline=TODAY)
    assert res.pop[0].X == TODAY
    assert res.changes == pytest.approx({"cost": -0.2, "output": 0.2}, abs=0.02)
    assert res.message is None
    assert "baseline (id 0)" in str(res) and "0.5 EUR" in str(res) and "(-" in str(res)
    assert run(named(), 8).changes == {}


def test_it_is_nashs_solution_by_brute_force_whatever_the_units():
    today = np.array([0.3, 0.25])
    res = run(Circle(), 35, baseline=today)
    angles = np.linspace(0, np.pi / 2, 10_001)
    gains = Circle().evaluate(today) / Circle.units - np.c_[np.cos(angles), np.sin(angles)]
    best = gains[gains.clip(0).prod(axis=1).argmax()]
    assert_allclose(-np.array([*res.changes.values()]) / Circle.units, best, atol=0.02)


def test_more_weight_gains_more_and_a_goal_ends_a_gain():
    heavy = run(named(), 25, baseline=TODAY, weights={"cost": 3}).changes
    assert heavy == pytest.approx({"cost": -0.3, "output": 0.1}, abs=0.03)
    content = run(named(cost=Minimize(goal=0.45)), 30, baseline=TODAY).changes
    assert content == pytest.approx({"cost": -0.05, "output": 0.35}, abs=0.03)


def test_an_objective_that_cannot_improve_does_not_hold_the_others_back():
    def floor(x, out, _):
        out["F"] = np.append(out["F"], max(x[0] - 0.8, 0))

    res = run(Bowls(floor, n_obj=3), 30, baseline=[0.1, 0.9], utopian="estimate")
    assert res.changes["f3"] == 0
    assert_allclose(res.X[0], 0.5, atol=0.05)


def test_a_baseline_on_the_front_stays():
    with pytest.warns(SPMOWarning, match="the baseline stays"):
        res = run(named(), 20, baseline={"x": 0.3, "waste": 0})
    assert res.design == pytest.approx({"x": 0.3, "waste": 0}, abs=1e-6)
    assert "the baseline stays" in res.message
    assert "Against the baseline" not in str(res)


def test_a_baseline_that_breaks_a_limit_gives_the_design_that_loses_least():
    problem = named(constraints={"load": AtMost(0.6)})
    with pytest.warns(SPMOWarning, match="loses least"):
        res = run(problem, 25, baseline={"x": 0.9, "waste": 0})
    assert res.changes == pytest.approx({"cost": -0.3, "output": -0.3, "load": -0.3}, abs=0.01)
    assert "loses least, in output" in res.message


def test_a_failed_baseline_is_named_and_not_repeated():
    problem = Bowls(lambda x, out, _: x[0] > 0.85 and out.clear())
    with pytest.warns(SPMOWarning, match="baseline failed"):
        res = run(problem, 12, baseline=[0.9, 0.1])
    assert sum(x[0] == 0.9 for x in problem.calls) == 1
    assert res.changes == {} and "The baseline failed" in res.message


def test_earlier_data_has_it_by_its_values_or_its_id():
    X = np.array([[0.0, 0.0], [0.1, 1.5], [0.9, 0.2]])  # the second is out of bounds
    for baseline in (X[1], 1):
        problem = Bowls()
        with pytest.warns(SPMOWarning, match="outside the bounds"):
            res = run(problem, 12, baseline=baseline, initial_data=(X, bowls(X)))
        assert max(x[1] for x in problem.calls) <= 1
        assert_allclose([*res.changes.values()], res.F[0] - bowls(X[1]))


@pytest.mark.parametrize(
    ("baseline", "message"),
    [
        ({"x": 0.3}, "baseline.*waste"),
        (TODAY | {"wast": 1}, "wast"),
        (TODAY | {"x": 2}, "bounds, the steps or the rules"),
        ([TODAY, TODAY], "one design"),
        (3, "id 3"),
        (0.5, "as an id"),
        (True, "as an id"),
    ],
)
def test_a_faulty_baseline_is_refused_before_any_evaluation(baseline, message):
    with pytest.raises(ValueError, match=message):
        run(named(lambda d: pytest.fail("evaluated")), 5, baseline=baseline)


def test_under_noise_the_changes_are_predicted_and_hold():
    rng = np.random.default_rng(0)
    noisy = named(lambda d: {k: v + 0.03 * rng.normal() for k, v in plant(d).items()})
    res = run(noisy, 40, baseline=TODAY, noise=0.03)
    true = {name: plant(res.design)[name] - plant(TODAY)[name] for name in res.changes}
    assert true["cost"] < -0.1 < 0.1 < true["output"]
    assert res.changes == pytest.approx(true, abs=0.04)
    assert "predicted change" in str(res)


def test_choices_and_several_designs_stay_within_it():
    res = run(named(), 50, baseline=TODAY, judge=lambda a, b: int(b["output"] > a["output"]))
    assert res.changes["cost"] <= 0 and res.changes["output"] > 0.3
    several = run(named(), 50, baseline=TODAY, n_designs=3)
    assert len(several.F) > 1 and (several.F <= several.pop[0].F).all()


def test_an_ambient_value_is_not_part_of_it():
    def humid(d):
        return {name: value + 0.1 * d["air"] for name, value in plant(d).items()}

    res = run(named(humid, air=Ambient(0, 1)), 20, baseline=TODAY, given={"air": 0.4})
    assert res.pop[0].X == TODAY | {"air": 0.4}
    assert res.changes["cost"] < -0.1


@pytest.mark.parametrize("kind", ["mixed", "order"])
def test_it_is_stored_and_evaluated_once(kind, tmp_path):
    make, options = Mixed, {"baseline": {"r": -0.5, "n": 2, "flag": False, "kind": 2.5}}
    if kind == "order":
        make = lambda: create_random_tsp_problem(6, seed=1)  # noqa: E731
        options = {"baseline": [0, 2, 4, 1, 3, 5], "sampling": PermutationRandomSampling()}
    path = tmp_path / "run.jsonl"
    run(make(), 6, journal=path, **options)
    res = run(make(), 14, journal=path, **options)
    assert res.pop.get("proposed_by").tolist().count("baseline") == 1
    assert max(res.changes.values()) < 0
    assert load(path).changes == pickle.loads(pickle.dumps(res)).changes == res.changes


def test_it_can_be_given_in_mid_run_and_a_moved_one_is_not_asked_again():
    algorithm = SPMO().setup(Bowls(), termination=("n_eval", 30), seed=1)
    algorithm.next()
    algorithm.baseline = [0.9, 0.1]
    (asked,) = algorithm.ask(1)
    assert_array_equal(asked.X, [0.9, 0.1])
    algorithm.tell(X=[0.91, 0.1], F=bowls([0.91, 0.1]), id=asked.get("id"))
    assert not np.array_equal(algorithm.ask(1)[0].X, [0.9, 0.1])


@pytest.mark.parametrize("seed", range(3))
def test_gradients(seed):
    rng = np.random.default_rng(seed)
    weights, R = np.array([0.5, 1, 1.5]), rng.normal(0.1, 0.5, (3, 40))
    gains = Gains(rng.normal(0.3, 0.3, 3), weights, np.array([True, False, True]))
    given = Compromise(is_given=True).for_weights(weights)
    for metric in (gains, given, Capped(gains, np.array([0.4, np.inf, 0.1]))):
        numeric = central_differences(lambda rows, metric=metric: metric.value(rows.T), R.T)
        assert_allclose(metric.gradient(R, metric.value(R)), numeric.T, **DIFFERENCES)


CAMPAIGN = """
[variables]
x = { min = 0, max = 1 }
waste = { min = 0, max = 1 }
[objectives]
cost = { direction = "minimize" }
output = { direction = "maximize" }
"""


@pytest.mark.parametrize("by_id", [False, True])
def test_a_campaign_shows_the_changes_in_its_status_and_its_report(by_id, tmp_path, capsys):
    path, table = tmp_path / "plant.toml", tmp_path / "rows.csv"
    path.write_text(CAMPAIGN + "[baseline]\nx = 0.3\nwaste = 0.5\n" * (not by_id))
    designs = [TODAY, {"x": 0.3, "waste": 0.25}, {"x": 0.9, "waste": 0}]
    pd.DataFrame([d | plant(d) for d in designs]).drop(columns="load").to_csv(table, index=False)
    assert main(["tell", str(path), str(table)]) == 0
    path.write_text("baseline = 0\n" * by_id + path.read_text())
    capsys.readouterr()
    with warnings.catch_warnings(action="ignore", category=SPMOWarning):  # that the file changed
        assert main(["status", str(path), "--json"]) == 0
        changes = json.loads(capsys.readouterr().out)["changes"]
        assert main(["report", str(path)]) == 0
    assert changes == pytest.approx({"cost": -0.1, "output": 0.1})
    assert "-0.1 (-20.0%)" in path.with_suffix(".html").read_text("utf-8")


def test_a_fit_starts_from_it():
    t = np.linspace(0, 2, 20)
    problem = NamedProblem(
        lambda d: {"y": d["a"] * np.exp(-d["k"] * t)},
        {"a": Range(0, 3), "k": Range(0, 3)},
        {"y": Match(t, 2 * np.exp(-0.5 * t), sigma=0.01)},
    )
    res = run(problem, 20, baseline={"a": 3, "k": 1})
    steps = np.abs(np.diff(res.to_frame()[["a", "k"]].to_numpy()[[1, 0, 2]], axis=0))
    assert_allclose(steps, 0.3 * np.eye(2), atol=1e-9)
    assert res.design == pytest.approx({"a": 2, "k": 0.5}, abs=1e-3)
