"""The user changes their mind, and a journal is read without its problem."""

import codecs
import random
import re
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pymoo.core.variable import Choice
from pymoo.problems import get_problem as pymoo_problem
from pymoo.problems.functional import FunctionalProblem
from toys import Bowls, Mixed, bowls, panel, panel_problem, run

from pymoo_spmo import (
    SPMO,
    AtMost,
    JournalError,
    Levels,
    Maximize,
    Minimize,
    Range,
    SPMOWarning,
    load,
)
from pymoo_spmo.problems import get_problem

DATA = Path(__file__).parents[1] / "data"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


@pytest.fixture(scope="module")
def panel_journal(tmp_path_factory):
    path = tmp_path_factory.mktemp("panel") / "run.jsonl"
    run(panel_problem(), 30, journal=path)
    return path


NEW_GOALS = {"mass": Minimize(unit="kg", goal=27, worst=30), "stiffness": Maximize(goal=7)}


@pytest.mark.parametrize(
    ("change", "said", "holds"),
    [
        ({"objectives": NEW_GOALS}, "goal of stiffness went from 5 to 7", "stiffness > 7"),
        (
            {"constraints": {"stress": AtMost(110)}},
            "max of stress went from 200 to 110",
            "stress <= 110",
        ),
        ({"constraints": {"cost": AtMost(6)}}, "max of cost went from none to 6", "cost <= 6"),
        ({"rules": ["a + 2*b <= 0.5"]}, "was added.*by the rules", "a + 2*b <= 0.5"),
        ({"variables": {"b": Range(0.1, 0.1)}}, "bounds of b.*30 by b", "b == 0.1"),
        ({"variables": {"gauge": Range(0.5, 6, step=0.05)}}, "step of gauge", "stiffness > 5"),
        ({"variables": {"temperature": Levels([30, 60])}}, "levels of temp", "temperature == 30"),
        (
            {"variables": {"alloy": Choice(options=["steel"])}},
            "no option is 'AlMg3'",
            "alloy == 'steel'",
        ),
    ],
)
def test_the_run_goes_on_with_all_its_data(panel_journal, path, change, said, holds):
    shutil.copy(panel_journal, path)
    with pytest.warns(SPMOWarning, match=said) as caught:
        res = run(panel_problem(**change), 45, journal=path)
    assert len(caught) == 1
    assert_array_equal(res.pop[:30].get("X"), load(panel_journal).pop.get("X"))
    assert (len(res.pop), res.n_fallbacks) == (45, 0)
    assert pd.DataFrame([res.design | panel(res.design)]).eval(holds).all()
    assert path.read_bytes().startswith(panel_journal.read_bytes())
    assert str(load(path)) == str(res)

    broken = shutil.copy(panel_journal, path.with_name("broken.jsonl"))
    with pytest.warns(SPMOWarning, match=said):
        run(panel_problem(**change), 32, journal=broken)
    resumed = run(panel_problem(**change), 45, journal=broken)  # the change is said only once
    assert_array_equal(resumed.pop.get("F"), res.pop.get("F"))


def test_a_new_output_that_was_never_recorded_is_a_gap_and_no_failure(panel_journal, path):
    shutil.copy(panel_journal, path)
    problem = panel_problem(lambda d: panel(d) | {"sag": d["a"]}, constraints={"sag": AtMost(0.5)})
    with pytest.warns(SPMOWarning, match="30 of them lack sag"):
        res = run(problem, 40, journal=path)
    assert not res.pop.get("failed").any()
    assert res.opt[0].get("id") >= 30


def test_pending_points_that_are_no_longer_allowed_are_cancelled(path):
    X = SPMO(journal=path).setup(Bowls(), seed=1).ask(4).get("X")
    with pytest.warns(SPMOWarning, match="pending points with id .* are cancelled"):
        algorithm = SPMO(journal=path).setup(Bowls(xu=np.array([0.2, 1])))
    assert_array_equal(algorithm.pending.get("X"), X[X[:, 0] <= 0.2])


def test_preferences_are_stored_and_a_change_is_noted(path):
    res = run(Bowls(), 15, journal=path, weights=[3, 1], metric="tchebycheff")
    assert_array_equal(load(path).trace, res.trace)
    with pytest.warns(SPMOWarning, match=r"weights went from \[1.5, 0.5\] to \[1, 1\]; metric"):
        again = run(Bowls(), 15, journal=path)
    assert_array_equal(again.history[-1].opt.get("X"), again.X)
    assert_array_equal(load(path).X, again.X)


class Renamed(Bowls):
    pass


def test_a_renamed_class_and_an_added_option(path, tmp_path):
    run(Bowls(), 4, journal=path)
    with pytest.warns(SPMOWarning, match="name went from 'Bowls' to 'Renamed'"):
        assert len(run(Renamed(), 6, journal=path).pop) == 6
    first = run(Mixed((1, 2.5)), 12, journal=tmp_path / "mixed.jsonl")
    with pytest.warns(SPMOWarning, match="options of kind"):
        res = run(Mixed(("a", "1", 2.5, 1)), 40, journal=tmp_path / "mixed.jsonl")
    assert repr(res.pop[:12].get("X")) == repr(first.pop.get("X"))
    assert res.design["kind"] == "a"


def square(x):
    return x[0] ** 2


def cube(x):
    return x[0] ** 3


def functional(function):
    return FunctionalProblem(1, function, xl=0, xu=1)


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (functional(square), functional(cube), "'square'.*'cube'"),
        (pymoo_problem("dtlz1"), pymoo_problem("dtlz3", n_var=7), "DTLZ1"),
        (get_problem("dtlz2", shift=1), get_problem("dtlz2", shift=2), "name"),
        (panel_problem(), panel_problem(variables={"c": Range(0, 1)}), "variables lack c"),
        (panel_problem(), panel_problem(variables={"alloy": Range(0, 1)}), "alloy has labels"),
    ],
)
def test_a_truly_different_problem_is_refused_with_the_remedy(path, first, second, message):
    run(first, 5, journal=path)
    held = path.read_bytes()
    with pytest.raises(JournalError, match=f"another problem.*{message}.*initial_data"):
        run(second, 6, journal=path)
    assert path.read_bytes() == held


def test_another_lambda_is_noticed(path):
    run(functional(lambda x: x[0]), 3, journal=path)
    with pytest.warns(SPMOWarning, match="code was edited"):
        run(functional(lambda x: -x[0]), 3, journal=path)


def test_initial_data_takes_a_journal_with_a_byte_order_mark(path):
    first = run(Bowls(), 6, journal=path)
    path.write_bytes(codecs.BOM_UTF8 + path.read_bytes().replace(b"\n", b"\r\n"))
    assert_array_equal(run(Renamed(), 1, initial_data=path).pop[:6].get("F"), first.pop.get("F"))
    with pytest.raises(ValueError, match="does not fit this problem: its variables lack x3"):
        run(Bowls(n_var=3), 1, initial_data=path)


def test_rows_that_varied_a_fixed_variable_help():
    X = np.random.default_rng(0).uniform(-0.6, 1, (40, 2))
    problem = Bowls(xl=np.array([-0.6, 0.9]), xu=np.array([1, 0.9]))
    with pytest.warns(SPMOWarning, match="40 of the 40"):
        res = run(problem, 3, initial_data=(X, bowls(X)))
    line = np.column_stack([np.linspace(-0.4, 0.8, 7), np.full(7, 0.9)])
    assert_allclose(res.predict(line)[0], bowls(line), atol=0.02)
    assert res.design == pytest.approx(
        {"x1": line[np.argmin(np.hypot(*bowls(line).T))][0], "x2": 0.9}, abs=0.1
    )


@pytest.mark.parametrize("temperature", [Levels([20, 40, 80]), Choice(options=[20, 40, 80])])
def test_stray_rows_are_used_and_counted_in_one_notice(tmp_path, temperature):
    problem = panel_problem(variables={"temperature": temperature})
    table = run(problem, 12).to_frame().astype({"temperature": float})
    table.loc[0, "temperature"], table.loc[1, "alloy"], table.loc[2, "rate"] = 40.3, "brass", 0.101
    table.loc[:2, ["mass", "stiffness", "stress"]] = 5, 50, 1
    table.to_csv(tmp_path / "old.csv")
    options = {"initial_data": tmp_path / "old.csv", "journal": tmp_path / "run.jsonl"}
    with pytest.warns(SPMOWarning, match="3 of the 12 loaded rows.*'brass'") as caught:
        run(problem, 2, **options)
    res = run(problem, 4, **options)
    assert (len(caught), len(res.pop)) == (1, 16)
    assert (res.pop[0].X["temperature"], res.pop[1].X["alloy"]) == (40.3, "brass")
    assert res.outputs["mass"] > 5
    with pytest.warns(SPMOWarning):  # the rows alone: a search would go there, and refute them
        loaded = SPMO(initial_data=tmp_path / "old.csv").setup(problem).result()
    assert_allclose(loaded.predict(res.pop[0].X)[0], [[5, -50]], rtol=0.05)


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (Mixed(), {}),
        (Bowls(vtype=int, xl=-5, xu=5), {"utopian": "estimate"}),
        (get_problem("dtlz2", noise=0.1), {}),
        (Bowls(), {"metric": lambda r: r[..., 0]}),
        (Bowls(), {"known_constraints": lambda X: X[:, 0] - 0.2}),
    ],
)
def test_load_gives_the_runs_result(path, problem, options):
    res = run(problem, 14, journal=path, **options)
    held, loaded = path.read_bytes(), load(path)
    pd.testing.assert_frame_equal(loaded.to_frame(details=True), res.to_frame(details=True))
    assert repr(loaded.X) == repr(res.X)
    assert (len(loaded.history), path.read_bytes()) == (len(res.history), held)


def test_load_while_the_run_is_writing(path):
    seen = []
    run(Bowls(lambda *_: seen.append(len(load(path).pop))), 6, journal=path)
    assert seen == list(range(6))


@pytest.mark.parametrize("name", ["journal-v1", "release-0.1.0/awkward", "release-0.1.0/plain"])
def test_load_reads_format_1(name):
    lines = (DATA / f"{name}.jsonl").read_text().splitlines()
    res = load(DATA / f"{name}.jsonl")
    assert len(res.pop) == sum('"type":"tell"' in line for line in lines)
    last_step = [line for line in lines if '"type":"step"' in line][-1]
    assert f'"best":{res.opt[0].get("id")}}}' in last_step


def test_the_format_2_fixture_opens_whole_and_extends(path):
    shutil.copy(DATA / "journal-v2.jsonl", path)
    trials = load(path).to_frame(details=True).set_index("id")
    others = {2: "failed", 9: "pending", 8: "cancelled", 1: "retracted"}
    assert trials["status"].to_dict() == dict.fromkeys([0, 3, 4, 5, 6, 7], "done") | others
    for _, row in trials[trials["status"] == "done"].iterrows():  # id 3 was corrected
        assert row[["mass", "stiffness", "stress", "cost"]].to_dict() == pytest.approx(panel(row))
    assert load(path).utopian.tolist() == [27, -7]
    assert len(run(panel_problem(objectives=NEW_GOALS), 10, journal=path).pop) == 10


def test_a_fuzzed_journal_gives_a_clear_error_or_a_result(path):
    rng, outcomes = random.Random(0), set()
    algorithm = SPMO(journal=path).setup(panel_problem(), termination=("n_eval", 5), seed=1)
    algorithm.run()
    algorithm.retract(1)
    pieces = re.split(r"([{}\[\],:\n])", path.read_text())
    junk = ["", "null", "-1", "1e999", '"x"', "[]", "{}", "true", "9" * 400, "NaN", "0.5", "\0"]
    for _ in range(400):
        damaged = list(pieces)
        damaged[rng.randrange(len(pieces))] = rng.choice(junk)
        path.write_text("".join(damaged))
        try:
            with warnings.catch_warnings(action="ignore"):
                outcomes.add(len(str(load(path))) > 0)
        except JournalError as error:
            outcomes.add(False)
            assert path.name in str(error)
    assert outcomes == {True, False}
