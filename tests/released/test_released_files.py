"""Journals, tables, campaigns and studies that a release stored open whole, and go on."""

import json
import shutil
import sys
import warnings

import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from released_problems import Awkward, Labelled, Plain, cubic_norm
from released_problems_0_2 import Nudge, panel
from releases import V0_1, V0_2, cells, stored

from pymoo_spmo import SPMO, SPMOWarning, baselines, load, study
from pymoo_spmo._cli import main
from pymoo_spmo.problems import get_problem


@pytest.mark.parametrize(
    ("release", "name", "problem", "options", "pending"),
    [
        (V0_1, "plain", Plain(), {}, 0),
        (V0_1, "awkward", Awkward(), {}, 0),
        (V0_1, "noisy", get_problem("dtlz2", n_var=4, noise=0.05), {}, 2),
        (V0_2, "plain", Plain(), {"utopian": 0}, 0),
        (V0_2, "awkward", Awkward(), {}, 0),
        (V0_2, "named", panel(120), {"weights": {"mass": 2}}, 0),
    ],
)
def test_journals_open_whole_and_extend(release, name, problem, options, pending, tmp_path):
    """Any warning fails it, such as a false one that the problem's code was edited."""
    if release is V0_1:  # its journals hold no preferences, so these count as a change
        warnings.filterwarnings("ignore", "The journal")
    original = release.folder / f"{name}.jsonl"
    path = shutil.copy(original, tmp_path / "run.jsonl")
    algorithm = SPMO(journal=path, **options).setup(problem, termination=("n_eval", 30))
    release.assert_holds(algorithm.result(), name)
    assert len(algorithm.pending) == pending
    result = algorithm.run()
    assert sum(result.pop.get("proposed_by") != "loaded") == 30
    assert path.read_bytes().startswith(original.read_bytes())
    again = SPMO(journal=path, **options).setup(problem).result()
    assert_array_equal(again.pop.get("X"), result.pop.get("X"))


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="the journal has 3.11's bytecode")
def test_an_edit_since_the_release_is_still_noticed(tmp_path, monkeypatch):
    path = shutil.copy(V0_2.folder / "plain.jsonl", tmp_path)
    monkeypatch.setattr(Plain, "_evaluate", lambda self, x, out: out.update(F=x[:2]))
    with pytest.warns(SPMOWarning, match="code was edited"):
        SPMO(journal=path, utopian=0).setup(Plain())


@pytest.mark.parametrize("name", ["plain", "awkward", "named", "every_key"])
def test_journals_open_without_their_problem(name):
    result = load(V0_2.folder / f"{name}.jsonl")
    V0_2.assert_holds(result, name)
    assert result.design == V0_2.expected[name]["design"]


@stored("awkward.csv")
def test_an_export_is_written_alike(release, name, tmp_path):
    original = release.folder / f"{name}.csv"
    SPMO(initial_data=original).setup(Awkward()).result().to_csv(tmp_path / "again.csv")
    assert (tmp_path / "again.csv").read_bytes() == original.read_bytes()


@pytest.mark.filterwarnings("ignore::pymoo_spmo.SPMOWarning")  # of the rows that were withdrawn
@pytest.mark.parametrize("ending", [".csv", ".xlsx", "_details.csv", "_details.xlsx"])
@pytest.mark.parametrize(("name", "problem"), [("awkward", Awkward()), ("named", panel(120))])
def test_exports_read_whole(name, problem, ending):
    result = SPMO(initial_data=V0_2.folder / f"{name}{ending}").setup(problem).result()
    assert cells(result.to_frame())["data"] == V0_2.expected[name]["rows"]
    assert result.pop.get("failed").any()


@pytest.mark.parametrize("sheet", ["sheet.csv", "sheet.xlsx"])
def test_a_campaign_takes_its_sheet_and_runs_on(sheet, tmp_path, monkeypatch, capsys):
    def shell(command, *arguments):
        assert main([command, "campaign.toml", *arguments]) == 0
        printed = capsys.readouterr()
        assert "warning" not in printed.err
        return printed.out

    for name in ("campaign.toml", "earlier.csv", "every_key.jsonl", sheet):
        shutil.copy(V0_2.folder / name, tmp_path)
    monkeypatch.chdir(tmp_path)
    assert json.loads(shell("status", "--json")).items() >= V0_2.expected["status"].items()

    is_csv = sheet.endswith(".csv")
    rows = pd.read_csv(sheet) if is_csv else pd.read_excel(sheet)
    rows = rows.assign(mass=[0.41, 0.42], speed=0.2, heat=20)
    (rows.to_csv if is_csv else rows.to_excel)(sheet, index=False)
    shell("tell", sheet)
    shell("run")
    status = json.loads(shell("status", "--json"))
    assert (status["spent"], status["pending"], status["failed"]) == (12, 0, 0)
    assert status["outputs"]["mass"] == 0.41


@stored("study.pickle")
def test_studies_keep_their_figures(release, name):
    for opened in (study.load(release.folder / "study"), release.unpickled(name)):
        frame = opened.to_frame()
        for column, values in release.expected["study"].items():
            assert frame[column].tolist() == pytest.approx(values, nan_ok=True)


@pytest.mark.filterwarnings("ignore:.* saved runs of .* were made before")
@pytest.mark.parametrize(
    ("release", "more_problems", "algorithm", "budget"),
    [
        pytest.param(
            *(V0_1, [], baselines.Sobol(n_initial=3), 12),
            marks=pytest.mark.skipif(
                sys.version_info[:2] != (3, 11), reason="its keys rest on 3.11's bytecode"
            ),
        ),
        (V0_2, [panel()], Labelled(n_initial=3, metric=cubic_norm, strategy=Nudge()), 8),
    ],
)
def test_studies_resume_without_running_again(
    release, more_problems, algorithm, budget, tmp_path, no_report
):
    def runs():
        return {path.name: path.read_bytes() for path in out.glob("runs/*")}

    out = shutil.copytree(release.folder / "study", tmp_path / "study")
    before = runs()
    problems = [{"name": "dtlz2", "n_var": 4}, {"name": "released_problems:Plain", "utopian": 0}]
    problems += [Plain(), *more_problems]
    study.compare(problems, ["spmo", "nsga2", algorithm], budget=budget, seeds=2, out=out)
    assert runs() == before
