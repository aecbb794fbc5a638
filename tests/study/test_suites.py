"""A suite's ways to save runs: both tellings at once, fewer runs, missing code, a partial redo."""

import json
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from toys import Bowls, bowls

from pymoo_spmo import SPMOWarning
from pymoo_spmo._cli import main
from pymoo_spmo.problems import _simulators
from pymoo_spmo.study import compare, load

QUICK = {"budget": 6, "seeds": 2, "progress": False}


def evaluated(study, method):
    (results,) = study._results.values()
    return results.runs[method][0]["X"]


def test_a_list_of_tellings_equals_two_entries_and_spares_the_blind_runs(tmp_path, no_report):
    methods, settings = ["cobyqa", "nsga3", "sobol"], QUICK | {"budget": 30, "seeds": 1}
    both = compare(["dtlz2"], methods, references=["shown", "hidden"], out=tmp_path, **settings)
    apart = compare(["dtlz2", {"name": "dtlz2", "references": "hidden"}], methods, **settings)
    assert both.to_frame().drop(columns="seconds").equals(apart.to_frame().drop(columns="seconds"))
    assert len(list(tmp_path.glob("runs/*"))) == 4


def test_a_slow_method_takes_fewer_seeds_and_problems():
    slow = {"name": "nsga2", "seeds": 1, "problems": ["maf1"]}
    study = compare(["dtlz2", "maf1"], ["sobol", slow], **QUICK)
    runs = study.to_frame().query("algorithm == 'nsga2'")
    assert runs[["problem", "seed"]].values.tolist() == [["maf1", 0]]
    assert not study.failures


@pytest.mark.parametrize(
    ("problem", "algorithm", "message"),
    [
        ({}, {"problems": ["dtlz3"]}, r"algorithms\[0\].*'dtlz3'"),
        ({}, {"seeds": 3}, r"algorithms\[0\]: seeds"),
        ({}, {"payoff_share": 2}, "payoff_share must be"),
        ({"held_out": "yes"}, {}, "held_out must be"),
        ({"references": ["shown", "declared"]}, {}, 'must hold "hidden"'),
    ],
)
def test_a_faulty_key_is_named(problem, algorithm, message):
    with pytest.raises(ValueError, match=message):
        compare(
            [{"name": "dtlz2", "label": "p"} | problem], [{"name": "cobyqa"} | algorithm], **QUICK
        )


def test_without_hpa_a_suite_says_how_to_get_it_and_runs_the_rest(monkeypatch):
    _simulators._aircraft.cache_clear()
    monkeypatch.setattr(_simulators, "find_spec", lambda _: None)
    methods = ["sobol", {"name": "nsga2", "problems": ["hpa:HPA441"]}]
    with pytest.warns(SPMOWarning, match="Skipped hpa:HPA441.*pip install git"):
        study = compare(["hpa:HPA441", "dtlz2"], methods, **QUICK)
    assert (study.problems, len(study.to_frame()), study.failures) == (["dtlz2"], 2, [])
    assert "pip install git" in str(study)
    with pytest.raises(ValueError, match="pip install git"):
        compare(["hpa:HPA441"], ["sobol"], **QUICK)


def test_one_algorithm_is_redone_alone(tmp_path, no_report):
    (tmp_path / "suite.toml").write_text(
        'budget = 4\nseeds = 1\nalgorithms = ["spmo", "sobol"]\nproblems = ["dtlz2"]'
    )
    compare(["dtlz2"], ["spmo", "sobol"], budget=4, seeds=1, out=tmp_path, progress=False)
    for path in tmp_path.glob("runs/*"):
        path.write_text(json.dumps(json.loads(path.read_text()) | {"code": "older", "seconds": 99}))
    command = ["study", str(tmp_path / "suite.toml"), "--out", str(tmp_path), "--jobs", "1"]
    with pytest.warns(SPMOWarning, match="1 saved runs of sobol "):
        main([*command, "--redo-only", "spmo"])
    assert [seconds == 99 for seconds in load(tmp_path).to_frame().seconds] == [False, True]
    with pytest.raises(ValueError, match="redo='smpo'"):
        compare(["dtlz2"], ["spmo"], redo=["smpo"], **QUICK)


def steep(x, out, _):
    """The same front, but the second objective is huge away from it, which misleads a sample."""
    out["F"] = bowls(x) + np.array([0, 50 * (x[0] - x[1]) ** 2])


@pytest.mark.parametrize("peer", ["cobyqa", "dfols", "cmaes"])
def test_told_nothing_a_peer_finds_both_ends_and_then_the_compromise(peer):
    methods = {
        "table": {"name": peer, "payoff_share": 0.5},
        "sample": {"name": peer, "payoff_share": 0},
    }
    budget = 600 if peer == "cmaes" else 200
    study = compare([Bowls(steep)], methods, references="hidden", budget=budget, seeds=1)
    early = evaluated(study, "table")[: int(0.5 * budget)]
    assert np.all(bowls(early).min(axis=0) < 0.01)
    table, sample = study.designs()[["x1", "x2"]].to_numpy()
    assert_allclose(table, 0.5, atol=0.04)
    assert np.abs(sample - 0.5).max() > 0.1


def test_optuna_builds_a_payoff_table_if_asked():
    peer = {"name": "optuna_gp", "label": "gp", "payoff_share": 0.7, "n_startup_trials": 5}
    study = compare([Bowls()], [peer], references="hidden", budget=32, seeds=1)
    assert np.all(bowls(evaluated(study, "gp")[:22]).min(axis=0) < 0.02)
    assert_allclose(study.designs()[["x1", "x2"]], 0.5, atol=0.08)


def test_optuna_moves_on_from_a_failure_and_uses_nothing_deprecated(monkeypatch):
    def fail_near_the_best(x, out, _):
        out.update(F=[np.nan] * 2 if x.sum() > 0.7 else out["F"], G=-1)

    raised = []
    monkeypatch.setattr(warnings, "warn", lambda message, *_, **__: raised.append(str(message)))
    study = compare([Bowls(fail_near_the_best, n_ieq_constr=1)], ["optuna_gp"], budget=22, seeds=1)
    X = evaluated(study, "optuna_gp")
    assert len(np.unique(X.round(2), axis=0)) >= 20
    assert np.mean(X[10:].sum(axis=1) <= 0.7) > 0.3
    assert not [message for message in raised if "constraints_func" in message]


@pytest.mark.parametrize("seed", range(3))
def test_cobyqa_spends_nothing_on_a_start_that_it_then_moves(seed):
    problem = Bowls(lambda x, out, _: out.update(G=x[0] - 0.4), n_var=8, n_ieq_constr=1)
    X = evaluated(compare([problem], ["cobyqa"], budget=34, seeds=[seed]), "cobyqa")
    assert np.count_nonzero(X[1:17] - X[0], axis=1).tolist() == [1] * 16
