"""An external program as the problem's function."""

import ast
import json
import multiprocessing
import pickle
import sys
from pathlib import Path

import pytest
from pymoo.core.evaluator import Evaluator
from pymoo.core.variable import Choice
from pymoo.parallelization.starmap import StarmapParallelization
from toys import SOLVER, all_end, run

from pymoo_spmo import Command, Maximize, Minimize, NamedProblem, Range


def problem(folder, *more, timeout=None, **variables):
    command = Command(
        [sys.executable, "-S", SOLVER, "{input}", "{output}", *more], timeout, folder=folder
    )
    aims = {"near": Minimize(goal=0, worst=1), "far": Maximize(goal=0, worst=-1)}
    return NamedProblem(command, {"x": Range(0, 1)} | variables, aims)


def test_each_evaluation_has_a_folder_that_keeps_its_output(tmp_path):
    res = run(pickle.loads(pickle.dumps(problem(tmp_path / "runs"))), 15)
    assert res.design["x"] == pytest.approx(0.3, abs=0.01)
    assert (res.outputs["mesh"], len(list((tmp_path / "runs").iterdir()))) == (12, 15)
    folder = Path(res.outputs["folder"])
    assert json.loads((folder / "input.json").read_text()) == res.design
    assert (folder / "stdout.txt").read_text() == "arguments: []\n"


def test_values_reach_the_program_as_they_are_and_no_shell_sees_them(tmp_path):
    text = "$(touch hit); `touch hit` {output} > hit"
    given = problem(tmp_path, "--{word}", "{x}", "{{x}}", word=Choice(options=[text]))
    given.evaluate({"x": 0.25, "word": text})
    expected = [f"--{text}", "0.25", "{x}"]
    assert (tmp_path / "0001" / "stdout.txt").read_text() == f"arguments: {expected}\n"
    assert not list(tmp_path.rglob("hit"))


@pytest.mark.parametrize(
    ("mode", "reason"),
    [
        ("crash", "exit status 1. It last said 'the mesh is tangled'"),
        ("silent", "wrote no output.json"),
        ("garbled", "output.json is not JSON"),
        ("partial", "no number for far"),
    ],
)
def test_a_failure_has_its_reason(tmp_path, mode, reason):
    frame = run(problem(tmp_path, mode), 6).to_frame(details=True)
    failed = frame[frame["status"] == "failed"]
    assert failed.index.tolist() == frame.index[frame["x"] > 0.7].tolist() != []
    assert all(reason in error and str(tmp_path) in error for error in failed["error"])


def test_a_timeout_ends_the_children_too(tmp_path):
    out = problem(tmp_path, "hang", timeout=3).evaluate({"x": 0.9}, return_as_dictionary=True)
    assert "timed out after 3 s" in out["error"]
    assert all_end(json.loads((tmp_path / "0001" / "pids").read_text()))


def test_a_program_that_always_fails_stops_the_run(tmp_path):
    with pytest.raises(RuntimeError, match=r"first 10 .*tangled.*looks broken"):
        run(problem(tmp_path, "broken"), 50)


def test_files_are_found_from_where_the_command_was_made(tmp_path, monkeypatch):
    monkeypatch.chdir(SOLVER.parent)
    command = Command([sys.executable, "solver.py", "{input}", "{output}"], folder=tmp_path)
    monkeypatch.chdir(tmp_path)
    assert command({"x": 0.2})["near"] == 0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Command("./solve {input}"), "must be a list"),
        (lambda: Command(["./no such program"]), "was not found"),
        (lambda: Command([SOLVER]), "not executable"),
        (lambda: Command([sys.executable], timeout=0), "timeout must be positive"),
        (lambda: problem("unused", "{X}"), r"has \{X\}.*Did you mean 'x'"),
        (lambda: problem("unused", "{X:.3f}"), r"has \{X\}.*Did you mean 'x'"),
        (lambda: problem("unused", input=Range(0, 1)), "the variable input or the path"),
        (lambda: problem("unused", output=Range(0, 1)), "the variable output or the path"),
    ],
)
def test_bad_commands_are_refused_before_any_evaluation(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def arguments_for(tmp_path, *arguments, **design):
    outputs = problem(tmp_path, "", *arguments).simulate({"x": 0.25} | design)
    return ast.literal_eval(Path(outputs["folder"], "stdout.txt").read_text().partition(":")[2])[1:]


def test_a_value_is_formatted_and_other_braces_stay(tmp_path):
    changed = {"{x:.3f}": "0.250", "-x={x:+09.2e}": "-x=+2.50e-01", "{{x:.3f}}": "{x:.3f}"}
    kept = ["${x:-1}", "${HOME:0:3}", '{"a": {"b": 1}}', "{print $1}", "{x: 1}", "{}"]
    assert arguments_for(tmp_path, *changed, *kept) == [*changed.values(), *kept]


def test_a_format_that_does_not_fit_stops_before_the_program_runs(tmp_path):
    with pytest.raises(ValueError, match=r"\{x:d\} cannot be filled with 0.25"):
        arguments_for(tmp_path, "{x:d}")
    assert not list(tmp_path.rglob("stdout.txt"))


def test_a_variable_may_be_named_input_where_nothing_clashes(tmp_path):
    command = Command([sys.executable, SOLVER, "input.json", "{output}"], folder=tmp_path)
    named = NamedProblem(command, {"x": Range(0, 1), "input": Range(0, 1)}, {"near": Minimize()})
    assert named.evaluate({"x": 0.2, "input": 0.5}) == [0]


def test_a_trial_that_is_made_again_keeps_its_first_folder(tmp_path):
    first, second = (run(problem(tmp_path / "runs"), 2, seed) for seed in (1, 2))
    for res, names in ((first, ["0000", "0001"]), (second, ["0000-2", "0001-2"])):
        for x, name in zip(res.pop.get("X"), names):
            assert json.loads((tmp_path / "runs" / name / "input.json").read_text()) == x


@pytest.mark.parametrize("route", ["pool", "own runner", "own evaluator"])
def test_the_id_reaches_the_folder_by_every_route(tmp_path, route):
    class Own(Evaluator):
        pass

    named, options = problem(tmp_path / "runs"), {}
    with multiprocessing.Pool(2) as pool:
        if route == "pool":
            named.elementwise_runner = StarmapParallelization(pool.starmap)
        elif route == "own runner":
            named.elementwise_runner = lambda f, X: [f(x) for x in X[::-1]][::-1]
        else:
            options["evaluator"] = Own()
        frame = run(named, 4, **options).to_frame(details=True)
    assert [Path(folder).name for folder in frame["folder"]] == ["0000", "0001", "0002", "0003"]


def test_a_program_may_write_windows_1252(tmp_path):
    script = r"""printf '{"unit": "\260C"}' > output.json"""
    script += r"""; printf 'too hot at 900 \260C' >&2; exit {x}"""
    command = Command(["sh", "-c", script], folder=tmp_path)
    assert command({"x": 0})["unit"] == "°C"
    with pytest.raises(RuntimeError, match="It last said 'too hot at 900 °C'"):
        command({"x": 1})
