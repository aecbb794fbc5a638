"""Advice on a design that lies on a limit, checked by evaluating it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pymoo.core.variable import Choice
from pymoo.problems import get_problem
from pymoo.util.nds.non_dominated_sorting import find_non_dominated
from scipy.stats import t
from toys import run

from pymoo_spmo import SPMO, AtLeast, Maximize, Minimize, NamedProblem, Range, explain, plots
from pymoo_spmo._models.chance import Z90, chance_within

BOUNDS = {"tail": (2, 200), "drive": (20, 2000), "miller": (0.3, 10), "length": (0.2, 2)}


def amplifier(d):
    """Two stages. Its variables act over decades, and its phase margin falls off a wall."""
    first, second = (d["tail"] / d["length"]) ** 0.5, 4 * (d["drive"] / d["length"]) ** 0.5
    bandwidth = first / d["miller"]
    lag = np.arctan(bandwidth * 5 / second) + np.arctan(first / second)
    return {
        "gain": 20 * np.log10(1e4 * first * second * d["length"] ** 2 / d["tail"] / d["drive"]),
        "bandwidth": bandwidth,
        "power": 1.8e-3 * (d["tail"] + d["drive"]),
        "phase": 90 - np.degrees(lag),
    }


@pytest.fixture(scope="module")
def problem():
    aims = {
        "gain": Maximize(goal=80, worst=40),
        "bandwidth": Maximize(goal=20, worst=1),
        "power": Minimize(goal=0.05, worst=2),
    }
    variables = {name: Range(*ends) for name, ends in BOUNDS.items()}
    return NamedProblem(amplifier, variables, aims, {"phase": AtLeast(70)})


@pytest.fixture(scope="module")
def runs(problem):
    return [run(problem, 45, seed=seed, noise=False) for seed in range(3)]


def test_about_as_many_answers_hold_as_their_chances_say(runs):
    assert np.median([res.outputs["phase"] for res in runs]) < 73
    chances, held = [], []
    for res in runs:
        for name, gain in {"gain": 4, "bandwidth": 2, "power": -0.1}.items():
            answer = explain.what_if(res, {name: res.outputs[name] + gain})
            true = amplifier(answer.design)
            chances.append(answer.chance)
            held.append(true["phase"] >= 70 and (true[name] - res.outputs[name]) / gain >= 1)
    assert sum(chances) > 6
    assert abs(sum(held) - sum(chances)) < 2


def test_a_chance_has_the_stated_interval_and_heavier_tails_than_a_normal():
    slack = np.array([-Z90, 0, Z90, 4]) * 2.5
    far = t.cdf(4 / Z90 * t.ppf(0.95, 3), 3)
    assert chance_within(slack, np.full(4, 2.5)) == pytest.approx([0.05, 0.5, 0.95, far])


def test_the_interval_of_robustness_holds_the_true_share(problem):
    # Three runs are stored, since the interval is rightly wide after one run in ten.
    designs = pd.read_csv(Path(__file__).parents[1] / "data" / "amplifier-designs.csv")
    tables = [rows[list(BOUNDS)].to_dict("records") for _, rows in designs.groupby("run")]
    runs = [run(problem, 45, sampling=table, noise=False) for table in tables]
    normals = np.random.default_rng(0).normal(size=(len(BOUNDS), 40_000))
    for res in runs:
        deviations = {name: 0.1 * value for name, value in res.design.items()}
        made = {name: res.design[name] + deviations[name] * z for name, z in zip(BOUNDS, normals)}
        table = explain.robustness(res, deviations)
        low, high = table.attrs["feasible_interval"]
        assert low <= np.mean(amplifier(made)["phase"] >= 70) <= high < low + 0.5
        assert table.loc["phase", ["feasible_low", "feasible_high"]].tolist() == [low, high]
    assert f"({low:.0%} to {high:.0%})" in plots.robustness(table).axes[0].get_title()


def test_alternatives_on_zdt1_are_non_dominated_and_clearly_different():
    problem = get_problem("zdt1", n_var=4)
    on_front = [[x, 0, 0, 0] for x in (0.4, 0.41, 0.1, 0.12, 0.75)]
    dominated = [[0.4, 0.2, 0, 0], [0.42, 0, 0, 0.21], [0.11, 0, 0.2, 0]]
    hardly_better = [[0.399, 0, 0.2, 0]]
    X = np.array(on_front + dominated + hardly_better)
    algorithm = SPMO(initial_data=(X, problem.evaluate(X)), utopian=0, scale=1)
    res = algorithm.setup(problem).result()
    table = explain.alternatives(res)
    assert (res.design["x1"], table["x1"].tolist()) == (0.4, [0.12, 0.75])
    assert set(table.index) <= set(find_non_dominated(res.pop.get("F")))


def test_with_one_objective_an_alternative_need_only_differ():
    problem = NamedProblem(None, {"x": Range(-1, 1)}, {"y": Minimize(goal=0, worst=1)})
    data = pd.DataFrame({"x": [-0.5, -0.45, 0, 0.5], "y": [0.1, 0.11, 0.9, 0.15]})
    res = SPMO(initial_data=data).setup(problem).result()
    assert explain.alternatives(res)["x"].tolist() == [0.5]


def test_a_good_design_that_rounding_leaves_short_of_its_target_takes_one_more_step():
    """A poor design that is sure to reach the target must not win for that."""
    switches = dict.fromkeys("pqrstu", Choice(options=["off", "on"]))
    problem = NamedProblem(
        lambda d: {"yield": d["load"] + 10 * sum(d[name] == "on" for name in switches)},
        {"load": Range(0, 40, step=1)} | switches,
        {"yield": Maximize(goal=100, worst=0), "cost": Minimize(goal=0, worst=400)},
        formulas={"cost": "load"},
    )
    good = [{"load": load} | dict.fromkeys(switches, "on") for load in (15, 40)]
    poor = [{"load": load} | dict.fromkeys(switches, "off") for load in range(0, 40, 4)]
    table = pd.DataFrame(good + poor)
    table["yield"] = table["load"] + 60 * (table["p"] == "on")
    res = SPMO(initial_data=table).setup(problem, seed=1).result()
    assert explain.what_if(res, {"cost": 13.8}).design == good[0] | {"load": 13}


def test_a_printed_answer_has_units():
    problem = NamedProblem(
        lambda d: {"mass": d["wall"] + d["ribs"].sum(), "sag": 1 / d["wall"]},
        {"wall": Range(1, 2, unit="mm"), "ribs": Range(0, 1, size=2, unit="cm")},
        {"mass": Minimize(unit="kg"), "sag": Minimize()},
    )
    _, wall, ribs, mass, sag = str(explain.what_if(run(problem, 20), {"sag": 0.6})).split("\n")[:5]
    assert [line.split()[-1] for line in (wall, ribs, mass)] == ["mm", "cm", "kg"]
    assert sag.split()[-2] == "+/-"


def test_tradeoffs_of_some_objectives_are_rows_of_the_whole_table(panel_result):
    some = explain.tradeoffs(panel_result, objectives=["stiffness"])
    assert some.equals(explain.tradeoffs(panel_result).loc[["stiffness"]])
    with pytest.raises(ValueError, match="Did you mean 'stiffness'"):
        explain.tradeoffs(panel_result, objectives=["stifness"])
