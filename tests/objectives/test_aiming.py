"""What the default score aims at, where goals, scales and the front's shape could mislead it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from toys import run

from pymoo_spmo import SPMO, Levels, Maximize, Minimize, NamedProblem, Range, load


class Lopsided(Problem):
    """A convex front, whose second objective has `ratio` times the range of its first."""

    def __init__(self, ratio):
        super().__init__(n_var=2, n_obj=2, xl=0, xu=1)
        self.units = np.array([1, ratio])

    def _evaluate(self, X, out, *args, **kwargs):
        out["F"] = (np.c_[X[:, 0], 1 - X[:, 0]] ** 2 + 0.2 * X[:, 1:]) * self.units


def test_a_scale_of_one_gives_way_where_the_ranges_differ_widely(tmp_path):
    res = run(Lopsided(50), 40, utopian=[0, 0], journal=tmp_path / "run.jsonl")
    assert_allclose(res.X[0, 0], 0.5, atol=0.05)
    assert_allclose(load(tmp_path / "run.jsonl").scale, res.scale)


@pytest.mark.parametrize(
    ("ratio", "options"), [(3, {}), (50, {"scale": 1}), (50, {"strategy": "paper"})]
)
def test_the_raw_distance_stays(ratio, options, tmp_path):
    path = tmp_path / "run.jsonl"
    res = run(Lopsided(ratio), 25, utopian=[0, 0], journal=path, **options)
    assert res.scale.tolist() == load(path).scale.tolist() == [1, 1]
    assert res.X[0, 0] > 0.6


def circle(d):
    return {"a": np.cos(d["angle"]) * d["radius"], "b": np.sin(d["angle"]) * d["radius"]}


def on_circle(a, b):
    variables = {"angle": Range(0, np.pi / 2), "radius": Range(0.95, 1.3)}
    return NamedProblem(circle, variables, {"a": a, "b": b})


def test_goals_with_worst_values_avoid_the_corners_of_a_concave_front():
    res = run(on_circle(Minimize(goal=0, worst=0.8), Minimize(goal=0, worst=0.8)), 25)
    assert_allclose(res.F[0], 0.95 / 2**0.5, atol=0.02)


def test_a_design_within_every_worst_value_beats_one_that_is_not():
    problem = on_circle(Minimize(goal=0, worst=0.8), Minimize(goal=0, worst=0.8))
    X = [{"angle": angle, "radius": 0.95} for angle in (0.0, 0.569, 0.8)]  # a = 0.95, 0.8003, 0.66
    res = run(problem, 3, sampling=X, weights={"b": 20}, metric="weighted_sum")
    assert res.design == X[2]


def test_asking_for_more_never_gives_less():
    def buffer(d):
        return {"pH": 4 + 2 * d["base"], "cost": d["base"] ** 2}

    X = [{"base": share} for share in np.linspace(0, 1, 101)]

    def reached(goal):
        objectives = {"pH": Maximize(goal=goal), "cost": Minimize()}
        problem = NamedProblem(buffer, {"base": Range(0, 1)}, objectives)
        return run(problem, len(X), sampling=X, noise=False).outputs["pH"]

    values = [reached(goal) for goal in (4.5, 5, 6, 7, 10, 70, 7000)]
    assert values == sorted(values) and values[0] < values[-1] < 6


@pytest.mark.parametrize("seed", range(4))
def test_each_level_that_batches_share_is_tried(seed):
    def bake(d):
        loss = {60: 0.5, 80: 0.0, 120: 0.45}[d["oven"]]
        return {"a": loss + (d["x"] - 0.3) ** 2, "b": loss + (d["x"] - 0.6) ** 2}

    variables = {"oven": Levels([60, 80, 120]), "x": Range(0, 1)}
    objectives = dict.fromkeys("ab", Minimize(goal=0, worst=1))
    problem = NamedProblem(bake, variables, objectives, per_batch=["oven"])
    start = [{"oven": oven, "x": x} for oven in (60, 120) for x in (0.1, 0.5, 0.9)]
    assert run(problem, 27, seed=seed, batch_size=3, sampling=start).design["oven"] == 80


def test_objectives_that_have_met_their_goals_raise_no_alarm():
    def dips(d):
        return {"a": d["x"], "b": 1 - d["x"]} | dict.fromkeys("cd", abs(d["x"] - 0.5) + d["y"])

    objectives = {"a": Minimize(), "b": Minimize()} | dict.fromkeys("cd", Minimize(goal=0.2))
    problem = NamedProblem(dips, {"x": Range(0, 1), "y": Range(0, 1)}, objectives)
    X = [{"x": x, "y": 0} for x in np.linspace(0, 1, 21)]
    res = run(problem, len(X), sampling=X, noise=False)
    assert res.design["x"] == 0.5 and "extreme" not in str(res)


def test_pymoos_dtlz4_keeps_the_raw_distance_without_a_warning(recwarn):
    res = minimize(get_problem("dtlz4", n_var=5), SPMO(), ("n_eval", 25), seed=1)
    assert res.scale.tolist() == [1, 1, 1] and not recwarn


def test_further_designs_on_a_concave_front_are_no_corners():
    F = np.random.default_rng(0).dirichlet(np.full(3, 0.5), 300) ** 0.5
    F = np.vstack([np.eye(3), F])
    data = np.random.default_rng(1).random((len(F), 4)), F
    algorithm = SPMO(initial_data=data, n_designs=4).setup(get_problem("dtlz2", n_var=4))
    designs = algorithm.result().F
    assert len(designs) == 4 and designs.max() < 0.9
    assert set(designs[1:].argmin(axis=1)) == {0, 1, 2}
