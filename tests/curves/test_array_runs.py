"""Runs with array variables and array outputs: the search, the journal, sheets and programs."""

import json
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pymoo.core.mixed import MixedVariableGA
from pymoo.optimize import minimize

from pymoo_spmo import (
    SPMO,
    AtMost,
    Command,
    Match,
    Minimize,
    NamedProblem,
    Range,
    SPMOWarning,
    explain,
    load,
    plots,
)
from pymoo_spmo._cli import main
from pymoo_spmo._models.parts import parts_of

FORCES, T = np.array([2.0, 3, 5]), np.linspace(0, 4, 9)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def bars(d):
    return {"mass": d["areas"].sum(), "stress": np.outer(FORCES / d["areas"], [1, 0.9, -0.5])}


def truss(simulate=bars, **more):
    variables = {"areas": Range(1, 9, size=3, unit="cm2")}
    return NamedProblem(simulate, variables, {"mass": Minimize()}, {"stress": AtMost(1)}, **more)


def run(problem, budget, **options):
    return minimize(problem, SPMO(**options), ("n_eval", budget), seed=1)


def test_each_stress_is_brought_to_its_limit():
    res = run(truss(), 30, journal="run.jsonl")
    assert_allclose(res.design["areas"], FORCES, rtol=0.01)
    assert_array_equal(res.outputs["stress"], bars(res.design)["stress"])
    assert f"{res.outputs['stress'].max():.6g}" in str(res) and res.verdicts["stress"].is_met
    assert list(res.to_frame()) == ["areas[0]", "areas[1]", "areas[2]", "mass", "stress"]
    assert_array_equal(load("run.jsonl").outputs["stress"], res.outputs["stress"])
    predicted = explain.predict(res, {"areas": 1.1 * FORCES}).set_index("output")["predicted"]
    assert predicted["stress"] == pytest.approx(1 / 1.1, abs=0.02)
    assert [line.get_ydata()[0] for line in plots.curves(res).axes[0].lines][1] == 1
    assert "areas[2]" in explain.report(res, "page.html").read_text()


def test_an_array_may_change_its_length():
    def remeshed(d):
        return bars(d) | {"stress": np.repeat(FORCES / d["areas"], int(d["areas"][0]))}

    res = run(truss(remeshed), 25)
    assert (FORCES / res.design["areas"]).max() <= 1 and res.outputs["mass"] < 12
    assert res.n_fallbacks == 0


def test_an_array_with_a_gap_is_a_failure_and_an_undeclared_pair_an_error():
    assert np.isinf(truss(lambda d: {"mass": 1, "stress": [0, None]}).evaluate({"areas": 2})[1])
    with pytest.raises(ValueError, match="no axis for it"):
        truss(lambda d: {"mass": 1, "stress": (T, T)}).evaluate({"areas": 2})
    with pytest.raises(ValueError, match="areas has 3 elements, and not 2"):
        truss().evaluate({"areas": [1, 2]})


def test_pymoos_own_algorithms_take_arrays():
    problem = truss()
    res = minimize(problem, MixedVariableGA(pop_size=20), ("n_gen", 4), seed=1)
    assert res.G[0] == pytest.approx(bars(problem.design(res.X))["stress"].max() - 1)


@pytest.mark.parametrize("reduction", ["rms", "largest", "smallest"])
def test_the_parts_of_a_reduction_give_it_exactly(reduction):
    arrays = np.random.default_rng(0).standard_normal((12, 40))
    reduce = {"rms": lambda a: np.sqrt(np.mean(a**2)), "largest": np.max, "smallest": np.min}
    parts = parts_of(reduction, arrays, 5)
    assert len(parts) == 5
    assert_allclose(*([reduce[reduction](row) for row in each] for each in (parts.T, arrays)))


def decay(d):
    return {"y": d["a"] * np.exp(-d["k"] * T)}


def curve_problem(objective, simulate=decay, **more):
    return NamedProblem(simulate, {"a": Range(1, 5), "k": Range(0, 2)}, objective, **more)


def test_a_formula_and_the_data_may_change_in_mid_campaign():
    def with_formula(text):
        return curve_problem({"f": Minimize()}, formulas={"f": text}, curves={"y": T})

    first = run(with_formula("max(y[1:])"), 8, journal="run.jsonl")
    curves = np.array([decay(x)["y"] for x in first.pop.get("X")])
    with pytest.warns(SPMOWarning, match="formula of f"):
        res = run(with_formula("integral(y)"), 8, journal="run.jsonl")
    assert_allclose(res.pop.get("F")[:, 0], np.trapezoid(curves, T))
    with pytest.warns(SPMOWarning, match="the curves have other axes"):
        run(curve_problem({"y": Match(T, np.ones(9))}), 8, journal="run.jsonl")
    with pytest.warns(SPMOWarning, match="y has other data"):
        res = run(curve_problem({"y": Match(T / 2, np.zeros(9))}), 8, journal="run.jsonl")
    expected = [np.sqrt(np.mean(np.interp(T / 2, T, y) ** 2)) for y in curves]
    for each in (res, load("run.jsonl")):
        assert_allclose(each.pop.get("F")[:, 0], expected)


def test_a_fit_resumes_exactly():
    problem = curve_problem({"y": Match(T, 2 * np.exp(-0.3 * T) + 0.01 * np.cos(9 * T))})
    run(problem, 6, journal="run.jsonl")
    assert list(run(problem, 16, journal="run.jsonl").pop.get("X")) == list(
        run(problem, 16).pop.get("X")
    )


def test_a_long_curve_reads_back_from_an_export():
    axis = np.linspace(0, 1, 10_000)
    problem = curve_problem({"y": Match(axis, axis)}, lambda d: {"y": d["a"] * axis + d["k"]})
    (res := run(problem, 3)).to_csv("rows.csv")
    again = SPMO(initial_data="rows.csv").setup(problem).result()
    assert_array_equal(again.outputs["y"], res.outputs["y"])


def test_a_sheet_has_a_list_or_the_name_of_a_file(tmp_path):
    algorithm = SPMO().setup(curve_problem({"y": Match(T, T)}, None))
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab/run 1.csv").write_text("time;signal\n0;0,5\n4;4,5\n")
    sheet = tmp_path / "lab/sheet.csv"
    sheet.write_text(f'a,k,y\n2,1,run 1.csv\n3,1,"{(T + 2).tolist()}"\n4,1,failed\n')
    algorithm.tell(sheet)
    algorithm.tell(sheet)
    assert algorithm.result().pop.get("F")[:, 0].tolist() == [0.5, 2, np.inf]
    sheet.write_text('a,k,y\n2,2,"[1, 2]"\n')
    with pytest.raises(ValueError, match="row 2, column y: y with 2 values, for an axis of 9"):
        algorithm.tell(sheet)


SOLVER = """
import sys
a, b = map(float, open("deck.in").read().split())
assert sys.argv[1] == str([a, b])
open("out.txt", "w").write("time  y\\n" + "".join(f"{t}  {a + b * t}\\n" for t in (0, 1.5, 3)))
"""
CAMPAIGN = """
budget = 7
variables.p = { min = 0, max = 4, size = 2 }
curves.y = { min = 0, max = 3, size = 7 }
objectives.y = { match = "data.csv", column = "level", sigma = 0.01 }
[command]
run = [%s, "solve.py", "{p}"]
templates = { "deck.in" = "deck.txt" }
read = { y = ["out.txt", "time", "y"] }
"""


def test_a_campaign_fits_what_a_program_writes(tmp_path, capsys):
    (tmp_path / "solve.py").write_text(SOLVER)
    (tmp_path / "deck.txt").write_text("{p[0]} {p[1]:.17g}")
    (tmp_path / "data.csv").write_text("t,heat,level\n0,20,1.5\n1,20,4\n2.2,21,7\n")
    (tmp_path / "fit.toml").write_text(CAMPAIGN % json.dumps(sys.executable))
    assert main(["run", "fit.toml"]) == 0
    capsys.readouterr()
    assert main(["status", "fit.toml", "--json"]) == 0
    assert_allclose(json.loads(capsys.readouterr().out)["design"]["p"], [1.5, 2.5], atol=0.01)


def test_a_programs_missing_column_is_a_failure_and_a_missing_element_an_error():
    run = [sys.executable, "-c", "print('t,v'); print('0,1'); print('4,{a}')", "{k}"]
    command = Command(run, read={"y": ("stdout.txt", 1, "y")})
    out = curve_problem({"y": Match(T, T)}, command).evaluate(
        {"a": 2, "k": 1}, return_as_dictionary=True
    )
    assert "no column 'y'" in str(out["error"])
    with pytest.raises(ValueError, match=r"\{areas\[3\]\}, which is no"):
        truss(Command([sys.executable, "{areas[3]}"]))
