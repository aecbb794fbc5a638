"""The manual's tables are those that the stored runs give, and the broad suite is as it says."""

import importlib
from pathlib import Path

import numpy as np
import pytest

PROBLEMS = Path(__file__).parents[1] / "problems"


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(PROBLEMS)
    return importlib.import_module


def test_the_tables_follow_from_the_stored_runs(script):
    tables, shown = script("tables"), set()
    for page in tables.PAGES:
        text = page.read_text("utf-8")
        assert tables.rebuilt(page) == text, "Run python problems/tables.py"
        shown |= {name for _, name in tables.PLACE.findall(text)}
    assert shown == tables.TABLES.keys()


def test_a_peers_stored_runs_can_be_made_again(script):
    results = script("results")
    suite = results.read_suite("standard")
    problem = next(each for each in suite["problems"] if each["label"] == "WFG4 m=3")
    again = results.measure(suite, problem, {"name": "moead", "label": "moead"}, ["shown"])
    stored = results.read_results("standard").query("problem == 'WFG4 m=3' & algorithm == 'moead'")
    assert again.columns.tolist() == stored.columns.tolist()
    assert again["seed"].tolist() == stored["seed"].tolist()
    # Another machine's rounding can give other runs, so only the level is compared.
    assert again["igd_plus"].mean() == pytest.approx(stored["igd_plus"].mean(), rel=0.3)


def test_redone_runs_replace_their_own_lines_alone(script, tmp_path, monkeypatch):
    results = script("results")
    lines = results.read_results("many").query("problem == 'RE41'")
    monkeypatch.setattr(results, "RESULTS", tmp_path)
    results.store("many", lines)
    results.store("many", lines.query("algorithm == 'spmo'").assign(score=7.0))
    kept = results.read_results("many")
    assert len(kept) == len(lines)
    assert ((kept["score"] == 7) == (kept["algorithm"] == "spmo")).all()
    assert results.missing("many", "RE41", "spmo", ["hidden", "declared"]) == ["declared"]


def test_a_disguise_moves_the_optimum_and_keeps_the_front(script):
    problem = script("broad").Plain("DTLZ dtlz2 5 14")
    middle = problem.odds / (1 + problem.odds)  # where each variable of the original is 0.5
    F = problem.evaluate(np.array([middle, np.full(14, 0.5)]))
    radii = np.linalg.norm((F - problem.offsets) / problem.units, axis=1)
    assert radii[0] == pytest.approx(1) and radii[1] > 1.05


def test_the_true_front_leaves_out_a_trade_off_that_nobody_would_make(script):
    F = np.array([[0, 1], [0.4, 0.4], [1, 0], [-1e-5, 50], [2, 2]]) * [1, 1e6]
    assert script("true_fronts").bounded(F).tolist() == F[:3].tolist()
