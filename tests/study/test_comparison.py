"""A researcher's comparison: edits, fair set-ups, any indicator, others' runs, and protocols."""

import ast
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pymoo.core.variable import Choice
from pymoo.indicators.epsilon import Epsilon
from pymoo.indicators.gd import GD
from pymoo.indicators.gd_plus import GDPlus
from pymoo.indicators.hv import HV
from pymoo.indicators.igd import IGD
from pymoo.indicators.rmetric import RMetric
from pymoo.optimize import minimize
from pymoo.problems import get_problem as pymoo_problem
from pymoo.problems.functional import FunctionalProblem
from pymoo.problems.many.dtlz import DTLZ1
from toys import Bowls

from pymoo_spmo import SPMO, Minimize, NamedProblem, Range, plots
from pymoo_spmo._support.values import non_dominated
from pymoo_spmo.indicators import hypervolume
from pymoo_spmo.problems import get_problem
from pymoo_spmo.study import compare, load

pytestmark = pytest.mark.usefixtures("no_report")
SMALL = {"name": "dtlz2", "n_var": 4, "label": "p"}


def study(problems, algorithms, **settings):
    result = compare(problems, algorithms, **{"seeds": 1, "progress": False} | settings)
    assert not result.failures
    return result


def evaluations(result, kind="f"):
    result.export_runs("exported.csv")
    table = pd.read_csv("exported.csv", dtype=str)
    return table.filter(regex=rf"^{kind}\d").to_numpy(dtype=float)


def saved_problem(folder):
    return json.loads((folder / "study.json").read_text())["problems"][0]


def files(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("runs/*")}


SETTINGS = {"step": 0.1, "late": 0.1}


class Stepper:
    name = "stepper"

    def propose(self, context):
        step = SETTINGS["late" if len(context.F) > 16 else "step"]
        return (context.incumbent + step * context.rng.standard_normal(2)).clip(0, 1), None


@pytest.mark.parametrize("constant", ["step", "late"])
def test_runs_are_made_again_after_an_edit_that_no_key_shows(constant, tmp_path, monkeypatch):
    def points(**where):
        problem = {"name": "dtlz2", "n_obj": 2, "n_var": 2}
        result = study([problem], [SPMO(strategy=Stepper())], budget=20, seeds=2, **where)
        return evaluations(result, "x")

    old, before = points(out=tmp_path), files(tmp_path)
    assert_array_equal(points(out=tmp_path), old)
    assert files(tmp_path) == before
    monkeypatch.setitem(SETTINGS, constant, 0.3)
    assert_array_equal(points(out=tmp_path), new := points())
    assert not np.array_equal(new, old)
    assert {path.name for path in tmp_path.glob("outdated/*/*")} == set(before)


def from_a_file(x):
    return float(np.loadtxt("data.txt")) + x[1] - x[0]


@pytest.mark.parametrize("method", ["spmo", "nsga2", "cobyqa"])
def test_runs_are_made_again_after_the_problems_data_file_is_edited(method, tmp_path):
    def least(text, seeds):
        (tmp_path / "data.txt").write_text(text)
        problem = FunctionalProblem(2, [np.sum, from_a_file], xl=0, xu=1)
        return evaluations(study([problem], [method], budget=9, seeds=seeds, out=tmp_path))[
            :, 1
        ].min()

    assert least("1", 2) < 2
    assert least("50", 1) > 40
    assert least("50", 2) > 40


def unseeded(x):
    return x[0] + np.random.default_rng().random()


def test_runs_that_cannot_be_repeated_are_kept(tmp_path):
    saved = []
    for _ in range(2):
        problem = FunctionalProblem(2, [np.sum, unseeded], xl=0, xu=1)
        study([problem], ["nsga2"], budget=5, out=tmp_path)
        saved.append(files(tmp_path))
    assert saved[0] == saved[1]


def test_a_key_does_not_depend_on_how_python_writes_source(tmp_path, monkeypatch):
    def keys():
        study(
            [FunctionalProblem(2, [np.sum, unseeded], xl=0, xu=1)],
            ["nsga2"],
            budget=2,
            out=tmp_path,
        )
        return set(files(tmp_path))

    first, unparse = keys(), ast.unparse
    monkeypatch.setattr(ast, "unparse", lambda node: unparse(node).replace(" + ", "+"))
    assert keys() == first


@pytest.mark.parametrize("name", ["wfg4", "dtlz2"])
def test_spmo_in_a_study_is_what_minimize_returns(name):
    problem = pymoo_problem(name, n_var=6, n_obj=3)
    result = study([problem], ["spmo"], budget=20)
    res = minimize(problem, SPMO(), ("n_eval", 20), seed=0)
    assert_array_equal(evaluations(result), res.pop.get("F"))
    for indicator in ("score", "log_distance"):
        assert_array_equal(result.designs(indicator)[["f1", "f2", "f3"]], res.F)


@pytest.mark.parametrize("name", ["pymoo:dtlz2", "c2dtlz2"])
def test_pymoos_fronts_with_five_objectives_are_exact(name, tmp_path):
    result = study([{"name": name, "n_obj": 5}], ["sobol"], budget=2, out=tmp_path)
    problem = saved_problem(tmp_path)
    assert_allclose(np.linalg.norm(problem["front"], axis=1), 1)
    assert_allclose(np.ptp(np.mean(problem["front"], axis=0)), 0, atol=1e-12)
    assert_allclose(problem["ref_point"], 1.1)
    assert "short search" not in str(result)


def test_told_nothing_the_papers_strategy_gets_a_payoff_table():
    paper = {"name": "spmo", "strategy": "paper", "label": "paper"}
    result = study([{"name": "zdt1", "n_var": 4}], [paper], budget=40)
    assert 0.15 < result.designs().f1.item() < 0.6
    assert "utopian point from a payoff table" in result.table()


def test_a_table_says_where_the_references_came_from():
    class Copy(DTLZ1): ...

    text = study({"own": DTLZ1(), "copy": Copy()}, ["spmo"], budget=3).table()
    assert "For spmo on own: utopian point assumed to be 0" in text
    assert "For spmo on copy: utopian point estimated, scale estimated" in text


def test_hypervolumes_have_one_convention_which_the_caption_states():
    problem = {"name": "dtlz7", "n_obj": 2, "n_var": 2}
    result = study([problem], ["sobol"], budget=40)
    front = get_problem(**problem).pareto_front()
    normalised = (evaluations(result) - front.min(axis=0)) / np.ptp(front, axis=0)
    assert result.to_frame().hypervolume.item() == pytest.approx(hypervolume(normalised, 1.1))
    assert "1 at the nadir point, and the reference point is 1.1" in result.table("hypervolume")
    stated = study([problem | {"ref_point": 15}], ["sobol"], budget=4)
    assert "the reference point is 15" in stated.table("hypervolume")


def test_methods_are_not_compared_within_their_initial_design():
    settings = {
        "budget": 12,
        "seeds": 4,
        "n_initial": 10,
        "checkpoints": [8],
        "indicators": ["gap"],
    }
    result = study([SMALL, "maf1"], ["sobol", "spmo"], **settings)
    table = result.table("gap", budget=8)
    assert table.count("had not begun") == 2
    assert "Tally" not in table
    assert "had not begun" not in result.table("gap", budget=11)
    with pytest.raises(ValueError, match="had not begun"):
        result.ranks("gap", budget=8)


def test_mathematics_in_labels_on_request():
    methods = {r"a_1 $\theta=-5$": "sobol"}
    plain, typeset = (study([SMALL], methods, budget=2, math=math) for math in (False, True))
    for form in ("latex", "markdown"):
        assert r"$\theta" not in plain.table(format=form)
        assert r"a\_1 $\theta=-5$" in typeset.table(format=form)


def test_optunas_gp_models_a_conditional_variable(monkeypatch):
    import optuna

    drawn, sample = [], optuna.samplers.GPSampler.sample_independent

    def spy(self, study, trial, *args):
        drawn.append(trial.number)
        return sample(self, study, trial, *args)

    monkeypatch.setattr(optuna.samplers.GPSampler, "sample_independent", spy)
    variables = {"x": Range(0, 1), "on": Choice(options=["no", "yes"])}
    objectives, conditions = {"y": Minimize(goal=-1, worst=9)}, {"x": "on == 'yes'"}
    problem = NamedProblem(
        lambda d: {"y": d.get("x", 0.5)}, variables, objectives, conditions=conditions
    )
    study([problem], [{"name": "optuna_gp", "n_startup_trials": 6}], budget=7)
    assert max(drawn) == 5


def test_cmaes_is_told_which_variables_are_integers(monkeypatch):
    import cma

    told, make = [], cma.CMAEvolutionStrategy
    monkeypatch.setattr(cma, "CMAEvolutionStrategy", lambda *a: told.append(a[2]) or make(*a))
    variables = {"x": Range(0, 1), "n": Range(10, 70, step=3)}
    problem = NamedProblem(
        lambda d: {"y": (d["x"] - 0.3) ** 2 + abs(d["n"] - 61) / 60},
        variables,
        {"y": Minimize(goal=-1, worst=9)},
    )
    assert study([problem], ["cmaes"], budget=100).designs().n.item() == 61
    assert told[0]["integer_variables"] == [1]


def test_dfols_is_not_drawn_back_to_a_goal_that_it_has_passed():
    result = study([{"name": Bowls(), "utopian": [2, -0.1]}], ["dfols"], budget=40)
    assert_allclose(result.designs()[["x1", "x2"]], 0.8, atol=0.02)


def test_cobyqa_recovers_from_a_failure():
    def fail_once(x, out, call):
        out["F"] = [np.nan] * 2 if call == 3 else out["F"]

    result = study([Bowls(fail_once)], ["cobyqa"], budget=30)
    assert_allclose(result.designs()[["x1", "x2"]], 0.5, atol=0.01)


def test_named_indicators_and_pymoos_classes_agree_with_pymoo(tmp_path):
    result = study([SMALL], ["sobol"], budget=30, out=tmp_path)
    F, front = evaluations(result), np.array(saved_problem(tmp_path)["front"])
    F, before = F[non_dominated(F)], files(tmp_path)
    kinds = {"igd": IGD, "gd": GD, "gd_plus": GDPlus, "epsilon": Epsilon}
    indicators = [*kinds, *kinds.values(), "r_metric", HV]
    (row,) = (
        study([SMALL], ["sobol"], budget=30, out=tmp_path, indicators=indicators).to_frame().iloc
    )
    for name, kind in kinds.items():
        assert_allclose([row[name], row[kind.__name__]], kind(front).do(F))
    assert row["r_metric"] == pytest.approx(RMetric(None, np.zeros((1, 3)), pf=front).do(F)[0])
    assert row["HV"] == pytest.approx(hypervolume(F, 1.1))
    assert files(tmp_path) == before
    assert "Higher is better" in load(tmp_path).table(HV)


def test_a_function_is_an_indicator_and_its_values_are_saved(tmp_path):
    def count(run):
        assert len(run.X) == len(run.F)
        return len(run.F)

    count.maximize = True
    indicators = {"worst": lambda run: run.design.max(), "IGD": "igd", "gap": count}
    result = study([SMALL], ["sobol", "nsga2"], budget=9, indicators=indicators, out=tmp_path)
    frame = result.to_frame()
    assert_allclose(frame["worst"], result.designs()[["f1", "f2", "f3"]].max(axis=1))
    assert list(frame)[3:] == list(indicators)
    assert result.curves("gap")["gap"].tolist() == 2 * list(range(1, 10))
    for opened in (load(tmp_path), pickle.loads(pickle.dumps(result))):
        assert opened.to_frame().equals(frame)
        assert str(opened) == str(result)
        assert "Higher is better" in opened.table("gap")
        assert "7" in opened.table(lambda run: 7)
    with pytest.raises(ValueError, match="Pass the function"):
        load(tmp_path).table("worst", budget=3)


def test_exported_runs_come_back_as_another_tools(tmp_path):
    problems = [{"name": "dtlz2", "n_obj": [2, 4]}, "tnk"]
    settings = {"budget": 25, "seeds": 2, "indicators": ["igd", "log_distance", "hypervolume"]}
    ours = study(problems, {"=a": "sobol", "b": "nsga2"}, **settings)
    ours.export_runs("runs.csv")
    study(problems, {"=a": {"runs": "runs.csv"}, "b": "nsga2"}, out=tmp_path, **settings)
    assert load(tmp_path).to_frame().equals(ours.to_frame())
    assert load(tmp_path).ranks("igd").equals(ours.ranks("igd"))


def test_a_file_of_runs_needs_no_variables_nor_our_seeds_and_is_read_again(tmp_path):
    def joined(value):
        rows = [f"p,{seed},{value},0,0" for seed in (7, 7, 7, 7, 8, 8)]
        (tmp_path / "csea.csv").write_text("\n".join(["problem,seed,F1,F2,F3", *rows]))
        methods = {"sobol": "sobol", "CSEA": {"runs": "csea.csv"}}
        return study([SMALL, "maf1"], methods, budget=3, seeds=2, out=tmp_path)

    for value in (1, 2):
        runs = (result := joined(value)).to_frame().query("algorithm == 'CSEA'")
        assert runs[["seed", "log_distance"]].values.tolist() == [
            [7, np.log(value)],
            [8, np.log(value)],
        ]
    assert "[1 ended short of the budget]" in result.table()
    assert "not run" in result.table()
    assert len(result.designs()) == 6


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("problem,f1,f2\ntnk,1,2", "lacks the column seed"),
        ("problem,seed,f1,f2,cv\nTNK,1,1,2,0", "no run on any"),
        ("problem,seed,f1,cv\ntnk,1,1,0", "2 objectives"),
        ("problem,seed,f1,f2\ntnk,1,1,2", "column cv"),
        ("problem,seed,f1,f2,cv\ntnk,1,1,abc,0", "abc"),
        ("algorithm,problem,seed,f1\na,tnk,1,1\nb,tnk,1,1", "runs of a, b"),
    ],
)
def test_a_faulty_file_of_runs_is_refused(text, message, tmp_path):
    (tmp_path / "runs.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        study(["tnk"], [{"runs": "runs.csv"}], budget=2)


def test_a_protocol_as_a_paper_states_it():
    problems = {"A": {"name": "dtlz2", "n_var": 4, "n_obj": [2, 3], "budget": 14}, "B": Bowls()}
    result = study(problems, ["spmo", "nsga2"], budget=7, n_initial="3d-1", checkpoints=[12])
    counts = result.curves().groupby("problem").evaluations.max()
    assert counts.to_dict() == {"A m=2": 14, "A m=3": 14, "B": 7}
    assert "on A m=2, A m=3 has 14 evaluations.\nEach run on B has 7 " in result.table()
    assert "Each run has 6 evaluations." in result.table(budget=6)
    rows = [" ".join(line.split()) for line in result.table("settings").splitlines()]
    assert "A m=3 spmo 1 14 11 utopian point from the problem, scale from the problem 1.1" in rows
    assert "A m=2 nsga2 1 14 20 20 1.1" in rows
    assert any(row.startswith("B spmo 1 7 5 ") for row in rows)
    with pytest.raises(ValueError, match="formula"):
        study(problems, ["spmo"], n_initial="11n-1")


def test_ranks_and_their_plot_are_by_the_first_indicator():
    problems = [{"name": "dtlz2", "n_obj": [2, 3]}]
    indicators = {"far": lambda run: -np.linalg.norm(run.design)}
    result = study(problems, ["sobol", "spmo"], budget=20, n_initial=6, indicators=indicators)
    assert result.ranks().equals(result.ranks("far"))
    assert not result.ranks().equals(result.ranks("log_distance"))
    (ax,) = plots.critical_difference(result).axes
    assert ax.get_xlabel() == "mean rank by far"
    assert ax.get_yticklabels()[0].get_text().startswith(result.ranks("far").idxmin())


def test_a_table_of_igd_says_where_the_objectives_are_scaled():
    result = study({"plain": "dtlz2", "wide": "scaled_dtlz2"}, ["sobol"], budget=2)
    assert "On wide, objectives are divided by their scale." in result.table("igd")


def test_moead_ego_has_a_name():
    result = study([SMALL], ["moead_ego", "MOEA/D-EGO"], budget=3)
    assert result.to_frame().log_distance.nunique() == 1
