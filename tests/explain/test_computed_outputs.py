"""Explanations of formulas, targets, scenarios and chances."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sensor import sensor
from toys import run

from pymoo_spmo import AtLeast, Minimize, NamedProblem, Range, explain


@pytest.fixture(scope="module")
def res():
    return run(sensor(), 25, n_initial=16)  # a design that covers where the target is met


def truth(design):
    return np.ravel(sensor().evaluate(design, return_as_dictionary=True)["outputs"])[0]


def test_predictions_are_natural_values_and_exact_where_the_formula_is(res):
    design = {"width": res.design["width"] * 1.05, "length": res.design["length"] * 0.9}
    table, true = explain.predict(res, design).set_index("output"), truth(design)
    assert_allclose(table["predicted"], [true[name] for name in table.index], rtol=0.01)
    assert table.loc["area", "deviation"] == 0 < table.loc["offset", "deviation"]


def test_what_if_a_target_were_met(res):
    answer = explain.what_if(res, {"offset": 0.9, "gain": 24.6})  # 26.4 is the most there
    true = truth(answer.design)
    assert answer.chance > 0.8 and abs(true["offset"] - 0.9) <= 0.02
    assert answer.outputs["offset"] == pytest.approx(true["offset"], abs=0.002)
    assert true["gain"] >= 24.6 and true["area"] <= 6 + 1e-9


def test_the_report_has_every_section(res, tmp_path):
    explain.report(res, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "target 0.9 +/- 0.02" in page and "area &lt;= 6" in page
    importance = explain.importance(res).set_index(["output", "variable"])["box"]
    assert importance["offset", "length"] > 0.95 > 0.05 > importance["offset", "width"]


def test_a_chance_is_kept_by_what_if_and_shown_by_robustness():
    problem = NamedProblem(
        lambda d: {"strength": 3 * d["x"] + 4 * d["y"]},
        {"x": Range(0, 1, scatter=0.02), "y": Range(0, 1, scatter=0.02)},
        {"a": Minimize(goal=0, worst=1), "b": Minimize(goal=0, worst=1)},
        {"strength": AtLeast(3, chance=0.9)},
        formulas={"a": "x", "b": "y"},
    )
    res, needed = run(problem, 22), 3 + 0.128
    table = explain.robustness(res)
    assert table.attrs["feasible"] == pytest.approx(0.9, abs=0.02)
    assert table.loc["strength", "nominal"] == pytest.approx(needed, abs=0.01)
    design = explain.what_if(res, {"a": res.outputs["a"] - 0.1}).design
    assert 3 * design["x"] + 4 * design["y"] == pytest.approx(needed, abs=0.02)


def test_alternatives_show_the_declared_outputs_and_not_their_parts(res):
    names = ["area", "power", "gain", "drift", "offset", "phase"]
    assert list(explain.alternatives(res)) == ["width", "length", *names, "score"]
