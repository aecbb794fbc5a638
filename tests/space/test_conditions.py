"""Variables that exist only in some designs, and rules on which may be combined."""

import itertools
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pymoo.core.mixed import MixedVariableDuplicateElimination, MixedVariableGA, MixedVariableMating
from pymoo.core.variable import Binary, Choice
from pymoo.optimize import minimize
from toys import run

from pymoo_spmo import (
    SPMO,
    Ambient,
    Command,
    JournalError,
    Levels,
    Minimize,
    NamedProblem,
    Range,
    SPMOWarning,
    explain,
    load,
)

VARIABLES = {
    "solvent": Choice(options=["water", "DMF", "oil"]),
    "buffer": Range(0.1, 1),
    "salt": Choice(options=["none", "NaCl", "KCl"]),
    "dose": Range(1e-3, 1, log=True),
    "heat": Range(0, 1),
}
CONDITIONS = {
    "dose": "salt != 'none'",
    "salt": "solvent == 'water'",
    "buffer": "solvent == 'water'",
}


def brew(d):
    """Best in water with buffer 0.8, KCl at a dose of 0.01, and heat 0.2."""
    loss = (d["heat"] - 0.2) ** 2
    if d["solvent"] != "water":
        return {"y": loss + 0.6}
    if d["salt"] == "none":
        return {"y": loss + (d["buffer"] - 0.8) ** 2 + 0.4}
    miss = 0.1 * (np.log10(d["dose"]) + 2) ** 2 + 0.2 * (d["salt"] != "KCl")
    return {"y": loss + (d["buffer"] - 0.8) ** 2 + miss}


def brewing(simulate=brew, variables=VARIABLES, **terms):
    terms = {"conditions": CONDITIONS, "objectives": {"y": Minimize(goal=-1, worst=1)}} | terms
    return NamedProblem(simulate, variables, **terms)


def names_due(d):
    of_water = ["buffer", "salt", *["dose"] * (d.get("salt") != "none")]
    return {"solvent", "heat", *of_water * (d["solvent"] == "water")}


@pytest.mark.parametrize("options", [{}, {"strategy": "paper", "batch_size": 4}])
def test_a_function_gets_just_the_variables_that_exist(options):
    res = run(brewing(), 44, **options)
    assert all(set(x) == names_due(x) for x in res.pop.get("X"))
    assert res.design == {
        "solvent": "water",
        "buffer": pytest.approx(0.8, abs=0.08),
        "salt": "KCl",
        "dose": pytest.approx(0.01, rel=0.5),
        "heat": pytest.approx(0.2, abs=0.08),
    }


def test_designs_that_differ_only_in_an_absent_variable_are_one():
    variables = {"on": Binary(), "level": Levels([1, 2, 3])}
    problem = brewing(lambda d: {"y": d.get("level", 5)}, variables, conditions={"level": "on"})
    with pytest.warns(SPMOWarning, match="every distinct point"):
        assert len(run(problem, 9).pop) == 4
    algorithm = SPMO().setup(problem)
    for level in (1, 3):
        algorithm.tell(X={"on": False, "level": level}, outputs={"y": 5})
    assert algorithm.pop.get("X").tolist() == [{"on": False}]


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "jsonl"])
def test_an_absent_variable_is_blank_in_every_file(suffix):
    res = run(brewing(), 12, journal="run.jsonl")
    res.to_csv("run.csv")
    res.to_excel("run.xlsx")
    table = pd.read_csv("run.csv")
    assert (table["buffer"].isna() == (table["solvent"] != "water")).all()
    for data in (f"run.{suffix}", res.to_frame()):
        again = SPMO(initial_data=data).setup(brewing()).result()
        for x, original in zip(again.pop.get("X"), res.pop.get("X"), strict=True):
            assert x == pytest.approx(original)
    assert load("run.jsonl").design == res.design


def told(*rows):
    Path("told.csv").write_text("\n".join(["solvent,buffer,salt,dose,heat,y", *rows]))
    return SPMO(initial_data="told.csv").setup(brewing()).result().pop.get("X").tolist()


def test_cells_of_absent_variables_as_people_fill_them_in():
    found = told("DMF,-,n/a,,0.5,1", "water,0.5,none,N/A,0.5,2", "oil,0,,,0.1,3")
    assert found == [
        {"solvent": "DMF", "heat": 0.5},
        {"solvent": "water", "buffer": 0.5, "salt": "none", "heat": 0.5},
        {"solvent": "oil", "heat": 0.1},
    ]
    with pytest.warns(SPMOWarning, match="row 2: buffer has a value, and exists only where"):
        assert told("DMF,0.4,,,0.5,1") == found[:1]
    with pytest.raises(ValueError, match="row 3 lacks dose, which exists where salt != 'none'"):
        told("DMF,,,,0.5,1", "water,0.5,KCl,,0.5,2")


@pytest.mark.parametrize("buffer", [{"buffer": "solvent != 'oil'"}, {}])
def test_a_journal_refuses_a_condition_that_needs_values_which_it_lacks(buffer):
    run(brewing(), 9, journal="run.jsonl")
    conditions = {key: CONDITIONS[key] for key in ("dose", "salt")} | buffer
    with pytest.raises(JournalError, match=r"buffer.* exists (only )?where"):
        run(brewing(conditions=conditions), 10, journal="run.jsonl")


def test_an_absent_number_counts_as_zero_and_a_rule_on_it_alone_is_void():
    problem = brewing(
        formulas={"cost": "10 * buffer + heat"},
        objectives={"y": Minimize(), "cost": Minimize()},
        rules=["buffer >= 0.3", "buffer + heat <= 0.9", "log(dose) < -1"],
    )
    table = run(problem, 18).to_frame().fillna({"buffer": 0, "dose": 0})
    assert table["cost"].tolist() == pytest.approx(10 * table["buffer"] + table["heat"])
    assert ((table["buffer"] >= 0.3 - 1e-12) == (table["solvent"] == "water")).all()
    assert table["solvent"].nunique() > 1
    assert (table["buffer"] + table["heat"]).max() <= 0.9 + 1e-12
    assert table["dose"].max() < np.exp(-1)


def test_a_rule_that_bars_every_design_without_a_variable_draws_a_warning():
    with pytest.warns(SPMOWarning, match="bar every design without buffer"):
        SPMO().setup(brewing(rules=["heat + buffer >= 1.5"]))


def test_forbidden_combinations_are_never_suggested():
    rule = "not (solvent == 'water' and (heat < 0.5 or salt == 'KCl'))"
    designs = run(brewing(rules=[rule]), 25).pop.get("X")
    in_water = [d for d in designs if d["solvent"] == "water"]
    assert in_water
    assert all(d["heat"] >= 0.5 and d["salt"] != "KCl" for d in in_water)


NAMES = list("abcdefgh")
RECIPE = np.array([0, 0.5, 0, 0, 0.3, 0, 0.2, 0])
AT_MOST_THREE = f"count({', '.join(f'{name} > 0' for name in NAMES)}) <= 3"
ADDS_UP = f"{' + '.join(NAMES)} == 1"


def blended(rules, budget, declared=Range(0, 1), **options):  # noqa: B008
    problem = NamedProblem(
        lambda d: {"y": np.square([d[name] for name in NAMES] - RECIPE).sum()},
        dict.fromkeys(NAMES, declared),
        {"y": Minimize(goal=-1, worst=1)},
        rules=rules,
    )
    res = run(problem, budget, **options)
    assert res.n_fallbacks == 0
    return res.to_frame()[NAMES].to_numpy(dtype=float), list(res.design.values())


@pytest.mark.parametrize("declared", [Range(0, 1), Range(0, 1, step=0.05)])
@pytest.mark.parametrize("rules", [[AT_MOST_THREE], [AT_MOST_THREE, ADDS_UP]])
def test_at_most_three_of_eight_ingredients(rules, declared):
    X, best = blended(rules, 45, declared)
    assert (X > 0).sum(axis=1).max() == 3
    assert ADDS_UP not in rules or X.sum(axis=1) == pytest.approx(1, abs=1e-12)
    assert best == pytest.approx(RECIPE, abs=0.06)


@pytest.mark.parametrize("rule", ["b == 0 or e == 0", "not (b > 0 and e > 0)"])
def test_two_ingredients_of_a_mixture_that_exclude_each_other(rule):
    X, _ = blended([rule, ADDS_UP], 16, batch_size=4)
    assert not (X[:, 1] * X[:, 4]).any()
    assert X[:, [1, 4]].any(axis=0).all()
    assert X.sum(axis=1) == pytest.approx(1, abs=1e-12)


def test_exactly_two_of_eight_switches():
    with pytest.warns(SPMOWarning, match="every distinct point"):
        X, _ = blended([f"count({', '.join(NAMES)}) == 2"], 40, Binary())
    assert sorted(tuple(np.flatnonzero(x)) for x in X) == list(itertools.combinations(range(8), 2))


def test_a_mixture_adds_up_without_its_absent_ingredient():
    variables = {
        "wet": Binary(),
        "water": Range(0.2, 0.6),
        "sand": Range(0, 1),
        "lime": Range(0, 1),
    }
    problem = brewing(
        lambda d: {"y": (d["sand"] - 0.3) ** 2 + (d.get("water", 0) - 0.4) ** 2},
        variables,
        conditions={"water": "wet"},
        rules=["water + sand + lime == 1"],
    )
    res = run(problem, 20)
    table = res.to_frame()
    assert table["wet"].nunique() == 2
    assert table[["water", "sand", "lime"]].sum(axis=1).tolist() == pytest.approx([1] * 20)
    assert res.outputs["y"] < 1e-3


def test_a_program_gets_zero_in_place_of_an_absent_number():
    command = Command(
        [sys.executable, "-S", "-c", "print('y', {buffer:.2f})", "{input}"], read={"y": r"y (\S+)"}
    )
    assert brewing(command).evaluate({"solvent": "oil", "heat": 0.5})[0] == 0
    assert "buffer" not in Path("evaluations/0001/input.json").read_text()


def test_pymoos_own_algorithms_evaluate_only_the_variables_that_exist():
    calls = []
    problem = brewing(lambda d: calls.append(d) or brew(d))
    twins = MixedVariableDuplicateElimination()
    mating = MixedVariableMating(repair=problem.repair, eliminate_duplicates=twins)
    minimize(problem, MixedVariableGA(pop_size=8, mating=mating), ("n_gen", 3), seed=1)
    assert len(calls) == 24
    assert all(set(d) == names_due(d) for d in calls)


def test_advice_keeps_to_the_conditions():
    res = run(brewing(), 30)
    answer = explain.best_for(res, {"solvent": "DMF"})
    assert answer.design == {"solvent": "DMF", "heat": pytest.approx(0.2, abs=0.2)}
    assert explain.best_for(res, {"dose": 0.1}).design["dose"] == 0.1


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"conditions": {"bufer": "heat > 0"}}, "Did you mean 'buffer'"),
        (
            {"conditions": {"buffer": "solvent == 'Water'"}},
            "condition of buffer has a wrong option",
        ),
        ({"conditions": {"buffer": "y > 0"}}, "'y', which is no variable"),
        ({"conditions": {"buffer": True}}, "must be text"),
        ({"conditions": {"buffer": "dose > 0", "dose": "buffer > 0"}}, "depends on itself"),
        ({"variables": VARIABLES | {"buffer": Ambient(0, 1)}}, "buffer is an Ambient"),
    ],
)
def test_a_faulty_condition_is_refused(terms, cause):
    with pytest.raises(ValueError, match=cause):
        brewing(**terms)
