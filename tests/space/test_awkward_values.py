"""Huge integers, many levels, single precision, and earlier rows that no longer fit."""

import numpy as np
import pandas as pd
import pytest
from pymoo.core.variable import Choice, Integer
from toys import Bowls, run

from pymoo_spmo import SPMO, Levels, Minimize, NamedProblem, Range, SPMOWarning, load


def problem(cost, rules=(), **variables):
    return NamedProblem(lambda d: {"y": cost(**d)}, variables, {"y": Minimize()}, rules=list(rules))


def test_a_whole_number_over_twelve_decades():
    res = run(problem(lambda n: np.log(n / 3e10) ** 2, n=Range(1, 1e12, step=1, log=True)), 20)
    assert all(x["n"] % 1 == 0 for x in res.pop.get("X"))
    assert res.design["n"] == pytest.approx(3e10, rel=0.02)


@pytest.mark.parametrize("huge", [Integer(bounds=(0, 4 * 10**9)), Range(0, 4 * 10**9, step=1)])
def test_rules_on_huge_integers(huge):
    res = run(problem(lambda n, m: (n / 1e9 - 3) ** 2, ["n + m == 5e9"], n=huge, m=huge), 15)
    assert {x["n"] + x["m"] for x in res.pop.get("X")} == {5 * 10**9}
    assert res.design["n"] == pytest.approx(3e9, rel=0.01)

    res = run(
        problem(lambda n, m: np.hypot(n - 700, m - 100), ["n + m <= 1000"], n=huge, m=huge), 40
    )
    assert max(x["n"] + x["m"] for x in res.pop.get("X")) <= 1000
    assert res.outputs["y"] < 20


def test_a_rule_that_narrows_a_range_can_be_lifted_again(tmp_path):
    path, wide = tmp_path / "run.jsonl", Range(0, 1e6)
    run(problem(lambda x: -x, ["x <= 10"], x=wide), 8, journal=path)
    with pytest.warns(SPMOWarning, match="settings: the rule 'x <= 10' was dropped. The"):
        assert run(problem(lambda x: -x, x=wide), 20, journal=path).design["x"] > 1e5


@pytest.mark.parametrize("write", [int, "size {}".format])
def test_a_hundred_thousand_levels(write, tmp_path):
    def cost(size):
        return (int(str(size).split()[-1]) / 1e5 - 0.3) ** 2

    levels = Levels([write(i) for i in range(100_000)])
    res = run(problem(cost, size=levels), 14, journal=tmp_path / "run.jsonl")
    assert res.outputs["y"] < 1e-4
    assert load(tmp_path / "run.jsonl").design == res.design


def test_as_many_options_without_an_order_are_refused():
    with pytest.raises(ValueError, match="past the limit of 5,000"):
        problem(len, word=Choice(options=[f"w{i}" for i in range(100_000)]))


def test_single_precision_on_a_bound_a_step_a_level_or_a_rule():
    algorithm = SPMO().setup(Bowls(xl=-0.3, xu=0.1))
    algorithm.tell(X=np.float32([[-0.3, 0.1]]), F=[[1, 1]])
    assert algorithm.result().X.tolist() == [[-0.3, 0.1]]

    declared = {"a": Range(0, 0.1), "s": Range(0, 1, step=0.1), "v": Levels([0.7, 2])}
    declared |= {"b": Range(0, 1), "c": Range(0, 1)}
    algorithm = SPMO().setup(problem(None, ["a + b <= 0.4", "b + c == 1"], **declared))
    algorithm.tell(X=np.float32([[0.1, 0.3, 0.7, 0.3, 0.7]]), F=[[1]])
    assert list(algorithm.result().design.values())[:3] == [0.1, 0.3, 0.7]
    with pytest.warns(SPMOWarning, match="1 by a"):
        algorithm.tell(X=np.float32([[0.100001, 0.3, 0.7, 0.2, 0.8]]), F=[[0]])


def as_table(res, path):
    return res.to_frame()


def as_journal(res, path):
    return path


@pytest.mark.parametrize("source", [as_table, as_journal, None])
@pytest.mark.parametrize(
    ("before", "after", "notice"),
    [
        (Choice(options=["brass"]), Choice(options=["steel", "zinc"]), "no option is 'brass'"),
        (Levels(["tiny"]), Levels(["low", "high"]), "no option is 'tiny'"),
        (Range(0, 0), Range(1e-3, 1, log=True), "4 by v"),
        (Range(0, 0), Range(1, 100, step=1, log=True), "4 by v"),
    ],
)
def test_the_run_goes_on_when_no_earlier_row_fits(before, after, notice, source, tmp_path):
    def cost(v, x):
        return (x - 0.3) ** 2

    path = tmp_path / "run.jsonl"
    earlier = run(problem(cost, v=before, x=Range(0, 1)), 4, journal=path)
    options = {"initial_data": source(earlier, path)} if source else {"journal": path}
    with pytest.warns(SPMOWarning, match=notice):
        res = run(problem(cost, v=after, x=Range(0, 1)), 14, **options)
    assert res.design["v"] != earlier.design["v"]
    assert res.design["x"] == pytest.approx(0.3, abs=0.05)
    assert (res.n_fallbacks, res.pop[0].X) == (0, earlier.pop[0].X)


def test_positions_in_place_of_labels_are_refused():
    alloys = problem(None, v=Choice(options=["steel", "zinc"]))
    with pytest.raises(ValueError, match=r"column v: 0 is not one of the options steel, zinc"):
        SPMO(initial_data=pd.DataFrame({"v": [0, 1], "y": [1, 2]})).setup(alloys)


@pytest.mark.parametrize("name", ["run.csv", "run.xlsx"])
def test_labels_that_look_like_something_else_survive_a_file(name, tmp_path):
    labels = ["007", "7", "304", "1/2", "1:2", "TRUE", "=1+1", "-x", "n/a", 0.57]
    coded = problem(lambda v: labels.index(v), v=Choice(options=labels))
    res = run(coded, len(labels))
    (res.to_csv if name.endswith("csv") else res.to_excel)(tmp_path / name)
    again = SPMO(initial_data=tmp_path / name).setup(coded).result()
    assert again.pop.get("X").tolist() == res.pop.get("X").tolist()
