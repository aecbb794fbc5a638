"""What a study says about gaps: across problems, under other weights, and in each format."""

import csv
import json
import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from toys import Bowls, run

from pymoo_spmo import plots
from pymoo_spmo.study import Study, compare


def made_up(designs, front=((1, 0), (0.6, 0.6), (0, 1)), best=1, **problem_keys):
    """designs[problem][method][seed] is a run's one point: its objectives; None if infeasible."""
    runs, problems = {}, []
    for label, row in designs.items():
        cells = {}
        for name, points in row.items():
            keys = [f"{label}{name}{seed}" for seed in range(len(points))]
            cells[name] = {"runs": keys, "published": {}, "left_out": not points}
            for seed, (key, F) in enumerate(zip(keys, points)):
                runs[key] = {"X": [[0.0]], "F": [F or [0, 0]], "CV": [float(F is None)]}
                runs[key] |= {"F_true": None, "recommended": None, "seconds": 1, "seed": seed}
                runs[key] |= {"warnings": [], "versions": {}}
        references = {"utopian": [0, 0], "scale": [1, 1], "ref_point": [9, 9], "front": front}
        problems.append({"label": label, "n_obj": 2, "noisy": False, "cells": cells, "best": best})
        problems[-1] |= references | {"held_out": label.startswith("held")} | problem_keys
    manifest = {"title": "", "budget": 1, "seeds": [0, 1], "problems": problems, "checkpoints": []}
    manifest |= {"algorithms": list(row), "reference": next(iter(row))}
    return Study(manifest | {"indicators": ["gap", "weighted_gap"]}, runs)


def gaps(*values):
    return [None if gap is None else [1 + gap, 0] for gap in values]


def summary(study, title="Gaps across problems"):
    head, *rows = next(sheet for sheet in study._sheets if sheet.title == title).grid
    return {row[0][0]: {name: text for (name, _), (text, _) in zip(head, row)} for row in rows}


def test_the_summary_on_a_worked_example():
    study = made_up(
        {
            "easy": {"a": gaps(0, 0.001), "b": gaps(0.02, 0.02), "slow": []},
            "held": {"a": gaps(0.1, None), "b": gaps(0.04, 0.16), "slow": gaps(0.3)},
        }
    )
    a, b, slow = summary(study).values()
    assert list(a.values())[1:8] == ["2", "4", "3.2%", "5.0%", "100% held", "50%", "75%"]
    assert list(b.values())[1:8] == ["2", "4", "4.0%", "3.0%", "8.0% held", "75%", "100%"]
    assert (slow["Problems"], slow["Geometric mean"], slow["a on the same problems"]) == (
        "1",
        "30%",
        "100%",
    )
    assert summary(study, "Gaps across problems: held out")["b"]["Geometric mean"] == "8.0%"
    assert summary(study, "Gaps across problems: not held out")["b"]["Geometric mean"] == "2.0%"
    assert study.ranks("gap").to_dict() == {"a": 1.5, "b": 1.5}
    assert "not run" in study.table("gap")
    assert "slow has only 1" in study.table("gap")


def test_the_gap_under_random_weights_against_its_integral():
    front = np.array([[1, 0], [0.6, 0.6], [0, 1]])
    study = made_up({"p": {"a": [[0.6, 0.6], [1, 0]]}})
    weights = np.exp(0.8 * np.random.default_rng(1).standard_normal((100_000, 2)))
    scores = np.linalg.norm(weights[:, None] * front, axis=2)
    expected = (scores / scores.min(axis=1, keepdims=True) - 1).mean(axis=0)
    assert_allclose(study.to_frame().weighted_gap, expected[[1, 0]], rtol=0.25)


def test_a_run_that_beats_the_best_known_score_lowers_it_unless_it_was_stated():
    designs = {"p": {"a": [[0.5, 0], [1, 0]]}}
    assert made_up(designs, best_may_fall=True).to_frame().gap.tolist() == [0, 1]
    assert made_up(designs).to_frame().gap.tolist() == [-0.5, 0]


def test_a_best_score_near_zero_brings_the_plain_difference():
    designs = {"p": {"a": [[0.003, 0]] * 2}}
    assert re.search(
        r"Difference from the best.*p +0\.002000 ", str(made_up(designs, best=1e-3)), re.S
    )
    assert "Difference" not in str(made_up(designs))


def test_gaps_are_in_percent_and_on_a_log_axis():
    study = made_up({"p": {"a": gaps(0, 0.004), "b": gaps(0.5, 30)}})
    assert re.search(r"p +0\.20% \(0\.28%\) \* +1525% \(2086%\)", study.table("gap"))
    for draw in (plots.convergence, plots.violin):
        ax = draw(study).axes[0]
        assert (ax.get_yscale(), ax.yaxis.get_major_formatter()(0.001, 0)) == ("log", "0.1%")
        assert ax.get_ylim()[0] > 0
    heights = ax.collections[2].get_paths()[0].vertices[:, 1]
    assert_allclose([heights.min(), heights.max()], [0.5, 30])


def test_no_difference_is_not_called_equivalence(tmp_path, no_report):
    made_up({"p": {"a": gaps(0.1, 0.3), "b": gaps(0.2, 0.4)}}).write(tmp_path)
    with open(tmp_path / "tables.csv", encoding="utf-8-sig") as file:
        assert list(csv.DictReader(file))[1]["versus_reference"] == "not significant"
    for name in ("tables.md", "tables.tex", "tables.csv"):
        text = (tmp_path / name).read_text()
        assert "not significant" in text
        assert "equivalent" not in text


def test_latex_keeps_each_of_twenty_problems_whole_among_ten_methods():
    row = {f"method{i}": gaps(0.1 * i, 0.3) for i in range(10)}
    latex = made_up({f"problem{i}x": row for i in range(20)}).table("gap", "latex")
    parts = latex.split(r"\begin{tabular}")[1:]
    assert 1 < len(parts) <= 5
    assert all(latex.count(f"problem{i}x") == 1 for i in range(20))
    assert all(f"method{i}" in part for i in range(10) for part in parts)


def test_objective_space_shows_every_design_against_the_front():
    study = made_up({"p": {"a": [[0.7, 0.8], None], "b": [[30, 0.1], [1, 1]]}})
    (ax,) = plots.objective_space(study).axes
    front, a, b, best = (line.get_xydata() for line in ax.lines)
    assert (len(front), b.tolist(), best.tolist()) == (3, [[30, 0.1], [1, 1]], [[0.6, 0.6]])
    assert_allclose(a, [[0.7, 0.8], [np.nan, np.nan]])
    assert (ax.get_xscale(), ax.get_yscale()) == ("symlog", "linear")
    with pytest.raises(TypeError, match="takes a Study"):
        plots.objective_space(run(Bowls(), 5))


def test_objective_space_has_a_panel_for_each_two_objectives():
    study = compare([{"name": "dtlz2", "n_obj": 5}], ["sobol"], budget=5, seeds=1, progress=False)
    figure = plots.objective_space(study)
    assert [ax.get_xlabel() + ax.get_ylabel() for ax in figure.axes] == ["f1f2", "f3f4", "f5f1"]
    own = Figure().subplots(1, 3)
    assert plots.objective_space(study, ax=own) is own[0].figure
    with pytest.raises(ValueError, match="need 3 axes"):
        plots.objective_space(study, ax=own[0])


@pytest.mark.parametrize(
    ("problem", "ideal", "nadir"),
    [
        ({"name": "mw11"}, [0.3707, 0.3306], [2.0635, 2.0414]),
        ({"name": "dascmop1", "difficulty": 8}, [0.5, 0.5975], [1.45, 1.5]),
    ],
)
def test_a_constrained_problem_is_scaled_by_its_whole_front(
    problem, ideal, nadir, tmp_path, no_report
):
    study = compare([problem], ["sobol"], budget=2, seeds=1, out=tmp_path, progress=False)
    (stored,) = json.loads((tmp_path / "study.json").read_text())["problems"]
    assert_allclose(stored["utopian"], ideal, atol=0.01)
    assert_allclose(np.add(stored["utopian"], stored["scale"]), nadir, atol=0.01)
    assert "short search" not in str(study)


def test_a_front_from_a_short_search_is_flagged_in_every_format(tmp_path, rough_fronts):
    problem = {"name": "dascmop1", "difficulty": 1}
    study = compare([problem], ["sobol"], budget=2, seeds=1, out=tmp_path, progress=False)
    assert "short search" in study.table()
    for name in ("tables.md", "tables.tex", "tables.csv", "report.html"):
        assert "short search" in (tmp_path / name).read_text()
