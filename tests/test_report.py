"""A study's output: statistics, tables in each format, plots and the HTML report."""

import csv
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose
from scipy.stats import permutation_test, rankdata
from toys import Bowls, run

from pymoo_spmo import plots
from pymoo_spmo.baselines import Sobol
from pymoo_spmo.study import compare
from pymoo_spmo.study._statistics import holm, versus

ODD = "=A_1|<b>&$x$ 5% #{é}\\ λ"
ODD_PROBLEM = "[</td><script>document.title='ran'</script>"
PUBLISHED = {
    "file": Path(__file__).parents[1] / "problems" / "published.csv",
    "setting": "noiseless",
}


def program(name):
    """CI must run these checks; a user without the program need not."""
    if not (found := shutil.which(name)) and not os.environ.get("CI"):
        pytest.skip(f"{name} is not installed")
    return found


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
    } == {5}
    assert "<" not in text
    assert r"=A\_1\|&lt;b&gt;&amp;" in text
    assert len(re.findall(r"\| \*\*[^|]+\*\* \|", study.table(format="markdown"))) == 2


def test_the_latex_compiles(written):
    _, out = written
    done = subprocess.run(
        [program("pdflatex"), "-interaction=nonstopmode", "-halt-on-error", "tables.tex"],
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


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts, self.links = [], [], []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_the_report_in_chromium(written, tmp_path):
    alone = shutil.copy(written[1] / "report.html", tmp_path)
    flags = [
        "headless",
        "disable-gpu",
        "disable-quic",
        "no-first-run",
        "disable-background-networking",
        "disable-component-update",
        "disable-sync",
        f"user-data-dir={tmp_path / 'profile'}",
        "dump-dom",
    ]
    flags += ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    done = subprocess.run(
        [program("chromium"), *(f"--{flag}" for flag in flags), Path(alone).as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
    )
    page = Page(done.stdout)
    assert {ODD, ODD_PROBLEM, "<i>&", "published"} <= set(page.texts)
    assert not {"script", "b", "i", "link"} & set(page.tags)
    assert page.tags.count("table") == 4
    assert [link[:27] for link in page.links] == ["data:image/png;base64,iVBOR"] * 2


def test_plots_of_a_study(written):
    study, out = written
    assert len(list(out.glob("plots/*.png"))) == 2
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
    assert_allclose(there, here)
    assert [picture[0, 0].tolist() for picture in there] == [[1, 0, 0, 1]] * 2
