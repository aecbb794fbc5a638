"""Journals, tables, campaigns and studies that a release stored open whole, and go on."""

import json
import shutil
import sys
import warnings

import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pymoo.operators.sampling.rnd import PermutationRandomSampling
from released_problems import Awkward, Labelled, Plain, cubic_norm
from released_problems_0_2 import Nudge, panel
from released_problems_0_3 import Tour, amplifier, reaction, wing
from releases import V0_1, V0_2, V0_3, cells, stored

from pymoo_spmo import SPMO, SPMOWarning, baselines, load, study
from pymoo_spmo._cli import main
from pymoo_spmo.problems import get_problem

GIVEN = {"humidity": 55, "site": "plant"}


@pytest.mark.parametrize(
    ("release", "name", "problem", "options", "pending"),
    [
        (V0_1, "plain", Plain(), {}, 0),
        (V0_1, "awkward", Awkward(), {}, 0),
        (V0_1, "noisy", get_problem("dtlz2", n_var=4, noise=0.05), {}, 2),
        (V0_2, "plain", Plain(), {"utopian": 0}, 0),
        (V0_2, "awkward", Awkward(), {}, 0),
        (V0_2, "named", panel(120), {"weights": {"mass": 2}}, 0),
        (V0_3, "amplifier", amplifier(), {}, 0),
        (V0_3, "reaction", reaction(), {"given": GIVEN, "batch_size": 2}, 0),
        (V0_3, "wing", wing(), {}, 0),
        (V0_3, "tour", Tour(), {"sampling": PermutationRandomSampling()}, 0),
        (V0_3, "steered", Plain(), {}, 0),
        (V0_3, "designs", Plain(), {"n_designs": 2}, 0),
    ],
)
def test_journals_open_whole_and_extend(release, name, problem, options, pending, tmp_path):
    """Any warning fails it, such as a false one that the problem's code was edited."""
    if release is V0_1:  # its journals hold no preferences, so these count as a change
        warnings.filterwarnings("ignore", "The journal")
    original = release.folder / f"{name}.jsonl"
    path = shutil.copy(original, tmp_path / "run.jsonl")
    budget = 12 if release is V0_3 else 30
    algorithm = SPMO(journal=path, **options).setup(problem, termination=("n_eval", budget))
    release.assert_holds(algorithm.result(), name)
    assert len(algorithm.pending) == pending
    result = algorithm.run()
    assert sum(result.pop.get("proposed_by") != "loaded") == budget
    assert path.read_bytes().startswith(original.read_bytes())
    again = SPMO(journal=path, **options).setup(problem).result()
    assert_array_equal(again.pop.get("X"), result.pop.get("X"))


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="the journal has 3.11's bytecode")
def test_an_edit_since_the_release_is_still_noticed(tmp_path, monkeypatch):
    path = shutil.copy(V0_2.folder / "plain.jsonl", tmp_path)
    monkeypatch.setattr(Plain, "_evaluate", lambda self, x, out: out.update(F=x[:2]))
    with pytest.warns(SPMOWarning, match="code was edited"):
        SPMO(journal=path, utopian=0).setup(Plain())


@pytest.mark.parametrize(
    ("release", "name"),
    [
        (release, path.stem)
        for release in (V0_2, V0_3)
        for path in sorted(release.folder.glob("*.jsonl"))
    ],
)
def test_journals_open_without_their_problem(release, name):
    result = load(release.folder / f"{name}.jsonl")
    release.assert_holds(result, name)
    assert result.design == release.expected[name]["design"]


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


@pytest.mark.parametrize("ending", [".csv", "_details.xlsx"])
@pytest.mark.parametrize(
    ("name", "problem", "options"),
    [("amplifier", amplifier(), {}), ("reaction", reaction(), {"given": GIVEN})],
)
def test_exports_with_computed_outputs_read_whole(name, problem, options, ending):
    algorithm = SPMO(initial_data=V0_3.folder / f"{name}{ending}", **options)
    rows = cells(algorithm.setup(problem).result().to_frame())["data"]
    assert rows == V0_3.expected[name]["rows"]


def test_a_campaign_with_scenarios_takes_its_sheet_and_runs_on(tmp_path, capsys):
    def shell(command, *arguments):
        assert main([command, "campaign.toml", *arguments]) == 0
        printed = capsys.readouterr()
        assert "warning" not in printed.err
        return printed.out

    for name in ("campaign.toml", "ligands.csv", "deck.in", "every_key.jsonl", "sheet.csv"):
        shutil.copy(V0_3.folder / name, tmp_path)
    status = json.loads(shell("status", "--json"))
    for key in ("spent", "pending", "failed", "design", "outputs"):
        assert status[key] == V0_3.expected["status"][key]

    rows = pd.read_csv("sheet.csv")
    for scenario, force in {"light": 1, "heavy": 2}.items():
        rows[f"thickness.{scenario}"], rows[f"force.{scenario}"] = rows["wall"], force
    rows.to_csv("sheet.csv", index=False)
    shell("tell", "sheet.csv")
    assert main(["run", "campaign.toml"]) == 2  # its solver gets only the wall
    assert "never get it" in capsys.readouterr().err
    with open("deck.in", "a") as deck:
        deck.write("* {ligand} {buffer} {oven} {order} {site}\n")
    shell("run")
    status = json.loads(shell("status", "--json"))
    assert (status["spent"], status["pending"], status["failed"]) == (10, 0, 0)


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


@pytest.mark.filterwarnings("ignore:.* saved runs of .* were made before")
def test_a_study_with_a_fidelity_resumes_without_running_again(tmp_path, no_report):
    out = shutil.copytree(V0_3.folder / "study", tmp_path / "study")
    before = {path.name: path.read_bytes() for path in out.glob("runs/*")}
    algorithms = ["spmo", Labelled(n_initial=3, metric=cubic_norm, strategy=Nudge())]
    study.compare([{"name": "dtlz2", "n_var": 4}, wing()], algorithms, budget=8, seeds=2, out=out)
    assert {path.name: path.read_bytes() for path in out.glob("runs/*")} == before
