"""A study's output: statistics, tables in each format, plots and the HTML report."""

import csv
import os
import re
import shutil
import subprocess
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose
from pages import in_chromium, program
from scipy.stats import friedmanchisquare, mannwhitneyu, permutation_test, rankdata
from toys import Bowls, run

from pymoo_spmo import plots
from pymoo_spmo._support.values import quartiles
from pymoo_spmo.baselines import Sobol
from pymoo_spmo.study import Study, compare
from pymoo_spmo.study._across import critical_difference, friedman
from pymoo_spmo.study._table import effect_size, holm, versus

ODD = "=A_1|<b>&$x$ 5% #{é}\\ λ"
ODD_PROBLEM = "[</td><script>document.title='ran'</script>"
PUBLISHED = {
    "file": Path(__file__).parents[2] / "problems" / "published.csv",
    "setting": "noiseless",
}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    out = tmp_path_factory.mktemp("study")
    problems = {
        ODD_PROBLEM: {"name": "dtlz2"},
        "ten": {"name": "inverted_dtlz2", "n_obj": 10, "ref_point": 4},
    }
    algorithms = {"spmo": "spmo", ODD: "sobol", "_nsga3": "nsga3"}
    return compare(
        problems, algorithms, budget=60, seeds=5, out=out, title="<i>&", published=PUBLISHED
    ), out


def test_holm_on_a_worked_example():
    # Sorted: 4 * 0.005, 3 * 0.01, 2 * 0.03, and 0.04, which may not fall below the one before.
    assert_allclose(holm(np.array([0.01, 0.04, 0.03, 0.005])), [0.03, 0.06, 0.06, 0.02])


def test_rank_sum_on_a_worked_example():
    # Two of the 252 ways to split ten ranks in halves separate them fully.
    reference = np.arange(5.0)
    signs, p_values = zip(*versus(reference, [reference + 9, reference - 9, reference]))
    assert signs == ("+", "-", "~")
    assert_allclose(p_values, [3 * 2 / 252, 3 * 2 / 252, 1])
    assert versus(np.ones(5), [np.ones(5), np.full(5, np.inf)])[0] == ("~", 1)


@pytest.mark.parametrize("seed", range(4))
def test_rank_sum_against_scipys_permutation_test(seed):
    a, b = np.random.default_rng(seed).normal([[0], [1]], size=(2, 6))
    exact = permutation_test((a, b), lambda x, y: rankdata([*x, *y])[:6].sum(), vectorized=False)
    assert versus(a, [b])[0][1] == pytest.approx(exact.pvalue)


def test_the_csv_holds_the_statistics_and_no_formula(written):
    study, out = written
    with open(out / "tables.csv", encoding="utf-8-sig", newline="") as file:
        spmo, sobol, *_ = rows = list(csv.DictReader(file))
    runs = study.to_frame()[:5].log_distance
    assert_allclose([float(spmo["mean"]), float(spmo["std"])], [runs.mean(), runs.std()])
    assert (spmo["best"], sobol["best"], sobol["versus_reference"]) == ("True", "False", "worse")
    assert (spmo["published_mean"], sobol["published_mean"]) == ("0.00022", "0.23")
    assert sobol["algorithm"] == f"'{ODD}"
    assert f"'{ODD}" in (out / "runs.csv").read_text(encoding="utf-8-sig")
    assert {(r["indicator"], r["problem"]) for r in rows if "approximate" in r["remark"]} == {
        ("hypervolume", "ten")
    }


def test_terminal_and_markdown(written):
    study, out = written
    assert re.search(r"Tally \+/~/- +2/0/0 +2/0/0", study.table())
    assert ODD in study.table()
    assert study.table(format="markdown") in (
        text := (out / "tables.md").read_text(encoding="utf-8")
    )
    assert {
        len(re.findall(r"(?<!\\)\|", line)) for line in text.splitlines() if line[:1] == "|"
    } == {5, 8, 9}
    assert "<" not in text
    assert r"=A\_1\|&lt;b&gt;&amp;" in text
    assert len(re.findall(r"\| \*\*[^|]+\*\* \|", study.table(format="markdown"))) == 2


@pytest.fixture(scope="session")
def pdflatex():
    """Its scope is the widest, so that a test is skipped before a study is run for it."""
    found = subprocess.run([program("kpsewhich"), "booktabs.sty"], capture_output=True)
    if not found.stdout and not os.environ.get("CI"):
        pytest.skip("LaTeX's booktabs is not installed")
    return program("pdflatex")


def test_the_latex_compiles(pdflatex, written):
    _, out = written
    done = subprocess.run(
        [pdflatex, "-interaction=nonstopmode", "-halt-on-error", "tables.tex"],
        cwd=out,
        capture_output=True,
        text=True,
        errors="replace",
    )
    assert done.returncode == 0, done.stdout
    text = subprocess.run(
        [program("pdftotext"), out / "tables.pdf", "-"], capture_output=True, text=True
    ).stdout
    assert "|<b>&$x$ 5% #{" in text
    assert "[</td><script>" in text
    assert r"\label{tab:log-distance}" in (out / "tables.tex").read_text()


@pytest.fixture(scope="session")
def chromium():
    return program("chromium")


@pytest.mark.usefixtures("chromium")
def test_the_report_in_chromium(written, tmp_path):
    alone = shutil.copy(written[1] / "report.html", tmp_path)
    page = in_chromium(alone, tmp_path)
    assert {ODD, ODD_PROBLEM, "<i>&", "published"} <= set(page.texts)
    assert not {"script", "b", "i", "link"} & set(page.tags)
    assert page.tags.count("table") == 7
    assert [link[:27] for link in page.links] == ["data:image/png;base64,iVBOR"] * 14


def test_plots_of_a_study(written):
    study, out = written
    assert len(list(out.glob("plots/*.png"))) == len(list(out.glob("plots/*.pdf"))) == 14
    assert (out / "plots" / "02_ten_fronts.pdf").exists()
    assert imread(out / "plots" / "02_ten_violin.png").shape[1] == 3.5 * 150
    ax = plots.convergence(study, "ten").axes[0]
    medians = (
        study.to_frame()
        .query("problem == 'ten'")
        .groupby("algorithm", sort=False)
        .log_distance.median()
    )
    assert_allclose([line.get_ydata()[-1] for line in ax.lines], medians)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == study.algorithms
    assert (
        len({line.get_marker() for line in ax.lines})
        == len({line.get_linestyle() for line in ax.lines})
        == 3
    )
    designs = [line.get_ydata() for line in plots.parallel(study, "ten").axes[0].lines]
    assert_allclose(np.log(np.linalg.norm(designs, axis=1)), medians)
    with pytest.raises(ValueError, match="Name one"):
        plots.radar(study)


def test_plots_of_results(tmp_path):
    res = run(Bowls(), 15)
    assert_allclose(plots.convergence(res).axes[0].lines[0].get_ydata(), np.log(res.trace))
    assert_allclose(plots.radar(res).axes[0].lines[0].get_ydata(), res.F[0, [0, 1, 0]])
    assert len(plots.violin(res).axes[0].lines[0].get_ydata()) == 15
    both = {"a": res, "b": [run(Bowls(), 9, seed, Sobol, noise=0.1) for seed in range(3)]}
    for draw in (plots.convergence, plots.violin, plots.radar, plots.parallel):
        figure = draw(both)
        figure.savefig(tmp_path / "plot.png")
        assert len(figure.axes[0].lines) == 2
    with pytest.raises(TypeError, match="A plot takes"):
        plots.violin(res.F)


def test_workers_draw_the_same_plots_in_the_callers_style(tmp_path):
    def pictures(name, **where):
        out = tmp_path / name
        compare(["dtlz1", "dtlz2"], ["sobol"], budget=9, seeds=2, out=out, progress=False, **where)
        return [imread(path) for path in sorted(out.glob("plots/*.png"))]

    with matplotlib.rc_context({"figure.facecolor": "red"}):
        here, there = pictures("here"), pictures("there", n_jobs=2)
    for ours, theirs in zip(here, there, strict=True):
        assert_allclose(theirs, ours)
    assert [picture[0, 0].tolist() for picture in there] == [[1, 0, 0, 1]] * 12


def test_friedman_against_scipy_and_nemenyi_against_demsars_table():
    values = np.random.default_rng(0).integers(5, size=(9, 4)) + np.array([0, 0, 1, 2])
    assert friedman(rankdata(values, axis=1)) == pytest.approx(friedmanchisquare(*values.T).pvalue)
    assert critical_difference(4, 14) == pytest.approx(1.25, abs=0.005)


def test_quartiles_and_the_effect_size():
    a, b = np.random.default_rng(0).integers(6, size=(2, 10)).astype(float)
    assert_allclose(quartiles(a), np.percentile(a, [25, 50, 75]))
    assert quartiles(np.array([1, 2, 3, np.inf, np.inf])).tolist() == [2, 3, np.inf]
    assert effect_size(a, b) == pytest.approx(mannwhitneyu(b, a).statistic / 100)


def made_up(distances, budget=4):
    """A study in which distances[problem][algorithm][seed] are each run's values, in order."""
    runs, problems = {}, []
    for p, row in enumerate(distances):
        cells = {}
        for name, seeds in row.items():
            keys = [f"{p}{name}{seed}" for seed in range(len(seeds))]
            cells[name] = {"runs": keys, "published": {}}
            for seed, (key, values) in enumerate(zip(keys, seeds)):
                runs[key] = {"X": [[0.0]] * budget, "F": [[v] for v in values], "CV": [0] * budget}
                runs[key] |= {"F_true": None, "recommended": None, "seconds": 1, "seed": seed}
                runs[key] |= {"warnings": [], "versions": {}}
        references = {"utopian": [0], "scale": [1], "ref_point": [9]}
        problems.append(
            {"label": f"p{p}", "n_obj": 1, "noisy": False, "cells": cells, **references}
        )
    manifest = {
        "title": "",
        "budget": budget,
        "seeds": list(range(len(seeds))),
        "problems": problems,
    }
    return Study(manifest | {"algorithms": list(row), "reference": next(iter(row))}, runs)


@pytest.mark.parametrize(
    ("difference", "tally", "stars"), [(3e-11, "0/1/0", 2), (3e-6, "1/0/0", 1)]
)
def test_a_difference_below_the_precision_is_a_tie(difference, tally, stars):
    ours = [[2, 2, 2, 1 + 1e-13 * seed] for seed in range(10)]
    table = made_up([{"a": ours, "b": np.add(ours, difference).tolist()}]).table()
    assert tally in table
    assert table.splitlines()[4].count("*") == stars


def test_ranks_and_data_profiles_on_a_worked_example():
    fast, slow, stuck = [[8, 1, 1, 1]], [[8, 8, 8, 1.01]], [[8, 4, 4, 4]]
    study = made_up([{"a": fast, "b": slow, "c": stuck}, {"a": fast, "b": stuck, "c": fast}])
    assert study.ranks().to_dict() == {"a": 1.25, "b": 2.5, "c": 2.25}
    assert study.ranks(budget=2).to_dict() == {"a": 1.25, "b": 3, "c": 1.75}
    labels = [t.get_text() for t in plots.critical_difference(study).axes[0].get_yticklabels()]
    assert labels == ["a (1.25)", "c (2.25)", "b (2.50)"]
    lines = plots.data_profile(study).axes[0].lines  # with one variable, 2 evaluations are 1 unit
    solved = [np.interp([0.9, 1.5, 2.05], *line.get_data()).tolist() for line in lines]
    assert solved == [[0, 1, 1], [0, 0, 0.5], [0, 0.5, 0.5]]


@pytest.mark.parametrize("indicator", ["point_hypervolume", "hypervolume", "tchebycheff"])
def test_every_plot_takes_an_indicator(written, indicator):
    study, _ = written
    curves = study.curves(indicator).query("problem == 'ten' and algorithm == 'spmo'")
    finals = curves.query("evaluations == 60")[indicator]
    assert_allclose(
        plots.violin(study, "ten", indicator=indicator).axes[0].lines[0].get_ydata(), finals
    )
    line = plots.convergence(study, "ten", indicator=indicator).axes[0].lines[0]
    assert_allclose(line.get_ydata(), curves.groupby("evaluations")[indicator].median())
    assert len(plots.radar(study, "ten", indicator=indicator).axes[0].lines) == 3


def test_twelve_methods_have_their_own_colours_and_latex_that_fits():
    study = made_up([{f"method {i}": [[3, 2, 1, 0.5 + i / 99]] * 2 for i in range(12)}])
    assert len({line.get_color() for line in plots.convergence(study).axes[0].lines}) == 12
    latex = study.table(format="latex")
    assert latex.count(r"\begin{table}") == 1
    assert "$-$0.6931" in latex


def test_a_wide_table_spans_two_columns_and_keeps_its_tally_with_the_figures():
    runs = [[3, 2, 1, 0.5], [3, 2, 1, 0.6]]
    narrow = made_up([{"a": runs, "b": runs}]).table(format="latex")
    assert r"\begin{table}" in narrow
    assert "Wilcoxon" in narrow.partition(r"\end{tabular}")[2]
    for n_problems in range(3, 7):
        study = made_up([dict.fromkeys("abcdef", runs)] * n_problems)
        parts = study.table(format="latex", statistic="median").split(r"\begin{table*}")[1:]
        assert all("Method & p" in part for part in parts)
        assert "Tally" in parts[-1]


def test_latex_keeps_the_hyphens_of_names_and_splits_the_settings_by_rows():
    row = dict.fromkeys(["NSGA-III", "Mode-2 " + "long " * 9], ([3, 2, 1, 0.5],))
    latex = made_up([row] * 15).table("settings", "latex")
    assert "$-$" not in latex
    assert latex.count("Problem & Method & Runs") == 2  # 30 rows, half of them of two lines


def test_a_saved_plot_has_no_type_3_font(written, tmp_path):
    plots.violin(written[0], "ten").savefig(tmp_path / "own.pdf")
    for path in (tmp_path / "own.pdf", written[1] / "plots" / "02_ten_violin.pdf"):
        assert b"/CIDFontType2" in path.read_bytes()
        assert b"/Type3" not in path.read_bytes()


def test_a_report_has_attainment_surfaces_and_typesets_a_long_formula(tmp_path):
    methods = {r"$\theta_{\mathrm{maximum}} = \frac{\alpha}{\beta}$": "sobol"}
    problems = {"p": {"name": "dtlz2", "n_obj": 2}}
    compare(problems, methods, budget=4, seeds=1, math=True, out=tmp_path, progress=False)
    assert {"01_p_fronts", "01_p_attainment"} <= {path.stem for path in tmp_path.glob("plots/*")}


def test_results_rank_alike_in_any_order():
    results = {str(seed): run(Bowls(), 8, seed, utopian="estimate") for seed in range(3)}
    forth, back = (
        [line.get_ydata()[-1] for line in plots.convergence(dict(order)).axes[0].lines]
        for order in (results.items(), reversed(results.items()))
    )
    assert forth == back[::-1]
