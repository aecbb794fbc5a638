"""The HTML page that explains a design."""

import pytest
from pages import Page, in_chromium
from pymoo.core.variable import Choice
from toys import run

from pymoo_spmo import AtMost, Maximize, Minimize, NamedProblem, Range, explain
from pymoo_spmo._cli import main


def test_the_report_in_chromium_keeps_names_as_text(tmp_path):
    odd = "<script>alert(1)</script> $\\x$"

    def simulate(d):
        if d["<i>x"] > 0.8:
            raise OSError("<img src=x>")
        return {odd: d["<i>x"] ** 2, "v": d["<i>x"], "w": (d["kind"] == "<b>") + d["<i>x"]}

    variables = {"<i>x": Range(0, 1, unit="<u>"), "kind": Choice(options=["<b>", "&amp;"])}
    aims = {odd: Minimize(goal=0.01, unit="$"), "v": Maximize(goal=0.5), "w": Minimize()}
    res = run(NamedProblem(simulate, variables, aims, name="</title><b>"), 25, on_error="skip")
    page = in_chromium(explain.report(res, tmp_path / "report.html"), tmp_path)
    assert {odd, "<i>x", "</title><b>", "OSError('<img src=x>')", "Trade-offs"} <= set(page.texts)
    assert {link[:22] for link in page.links} == {"data:image/png;base64,"}
    assert any("seed=1" in text for text in page.texts)
    for each in (page, Page(res._repr_html_())):
        assert not {"script", "b", "i", "u", "link"} & set(each.tags)
        assert "table" in each.tags and odd in each.texts


def test_a_report_of_one_objective_and_one_variable(tmp_path):
    res = run(
        NamedProblem(lambda d: {"y": d["x"] ** 2}, {"x": Range(-1, 3)}, {"y": Minimize()}), 12
    )
    assert explain.importance(res)["box"].tolist() == pytest.approx([1], abs=0.02)
    assert "What matters" in explain.report(res, tmp_path / "report.html").read_text()


def test_a_limit_on_the_variables_alone_is_listed_as_a_constraint(tmp_path):
    problem = NamedProblem(
        lambda d: {"y": d["x"] ** 2},
        {"x": Range(-1, 3)},
        {"y": Minimize()},
        {"width": AtMost(4)},
        formulas={"width": "2 * x"},
    )
    page = Page(explain.report(run(problem, 8), tmp_path / "report.html").read_text())
    assert {"width", "constraint", "minimised"} <= set(page.texts)


def test_the_report_command(panel_result, tmp_path):
    journal = panel_result.algorithm.journal
    assert main(["report", str(journal), "--out", str(tmp_path / "page.html")]) == 0
    assert "goal 5: missed" in (tmp_path / "page.html").read_text()
    assert main(["report", str(journal), "--out", str(journal)]) == 2


def test_with_many_objectives_the_trade_offs_are_of_those_that_lag_most(tmp_path):
    aims = {f"y{i}": Minimize(goal=-i, worst=20 - i) for i in range(14)}
    problem = NamedProblem(lambda d: dict.fromkeys(aims, d["x"]), {"x": Range(0, 1)}, aims)
    page = Page(explain.report(run(problem, 8), tmp_path / "report.html").read_text())
    assert any("explain.tradeoffs gives the others" in text for text in page.texts)
    lagging = ", ".join(list(aims)[2:])
    assert any(text.endswith(f"gains so much in {lagging}.") for text in page.texts)
