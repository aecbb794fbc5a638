"""A command that fills in templates, and reads a program's own output."""

import json
import os
import shutil
from pathlib import Path

import pytest
from toys import run

from pymoo_spmo import AtMost, Catalogue, Command, Minimize, NamedProblem, Range, SPMOWarning
from pymoo_spmo._cli import main

AMPLIFIER = Path(__file__).parents[2] / "examples" / "amplifier"
Y = {"y": r"y\s*=\s*(\S+)"}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def echo(template, read=Y):
    """It prints its input file."""
    Path("deck.in").write_bytes(template if isinstance(template, bytes) else template.encode())
    return Command(["cat", "deck"], templates={"deck": "deck.in"}, read=read)


def problem(command, **more):
    return NamedProblem(command, {"width": Range(0, 1)}, {"y": Minimize()}, **more)


def test_placeholders_are_filled_and_all_else_stays():
    Path("deck").write_text("a stray file of the same name")
    rest = b" {vdd} {{1}} {a b} {\r\n} \xb5m\r\n"
    command = echo(b"y = {width}\r\n{width:.1e} {2*{width}} {{width}}" + rest)
    outputs = command({"width": 0.25})
    filled = b"y = 0.25\r\n2.5e-01 {2*0.25} {width}" + rest
    assert (outputs["y"], Path(outputs["folder"], "deck").read_bytes()) == (0.25, filled)


@pytest.mark.parametrize(
    ("text", "number"),
    [("1.5D+03", 1500), ("-.5d-1", -0.05), ("1.5-103", 1.5e-103), ("7.", 7), ("1\ny = 2", 2)],
)
def test_numbers_as_solvers_print_them(text, number):
    assert echo(f"y = {text}")({})["y"] == number


@pytest.mark.parametrize(
    ("reader", "reason"),
    [
        (r"mass (\S+)", r"'mass (\S+)' for y matches nothing in stdout.txt"),
        (("report.txt", r"(\d)"), "no such file was written, in report.txt"),
        (("deck", r"stress (\S+)"), "finds '*****', which is no number, in deck"),
    ],
)
def test_a_pattern_without_a_number_is_a_failure_that_keeps_the_rest(reader, reason):
    command = echo("z = {width}\nstress *****", {"y": reader, "z": r"z = (\S+)"})
    with pytest.warns(SPMOWarning, match="No evaluation"):
        frame = run(problem(command), 2).to_frame(details=True)
    assert (frame["status"] == "failed").all() and reason in frame["error"][0]
    assert frame["z"].tolist() == frame["width"].tolist()


def test_a_pattern_that_never_matches_stops_the_run():
    command = echo("z = {width}", Y | {"z": r"z = (\S+)"})
    with pytest.raises(ValueError, match=r"(?s)matches nothing.*No result has had y"):
        run(problem(command), 30)
    assert len(os.listdir("evaluations")) <= 10


def test_each_scenario_has_its_settings_and_its_folder():
    scenarios = {"cold": {"t": -40}, "a/b": {"t": 125}}
    res = run(problem(echo("y = {t} {width}"), scenarios=scenarios), 1)
    assert (res.outputs["y.cold"], res.outputs["y"]) == (-40, 125)
    assert sorted(os.listdir("evaluations")) == ["0000-a_b", "0000-cold"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: echo("", {"y": r"\S+"}), "one group"),
        (lambda: echo("", {"y": "(a"}), "faulty"),
        (lambda: echo("", {"y": ("../a", "(a)")}), "own folder"),
        (lambda: Command(["cat"], templates={"a": "absent.in"}), "is no file"),
        (lambda: problem(echo("{widht}")), r"has \{widht\}, and nothing has \{width\}"),
        (lambda: problem(echo("{width=2.0}")), r"deck has \{width=2.0\}.*write \{width\}"),
        (lambda: problem(echo("", {"z": "(a)"})), "'y', which the command does not read"),
        (lambda: problem(echo(""), formulas={"z": "2 * q"}), r"not read.*\n  2 \* q\n      \^"),
        (lambda: problem(echo("{t}"), scenarios={"a": {"t": 1}, "b": {}}), "scenario b lacks"),
    ],
)
def test_what_is_refused_before_any_evaluation(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.skipif(not (shutil.which("ngspice") or "CI" in os.environ), reason="needs ngspice")
def test_the_amplifier(tmp_path, capsys):
    toml = shutil.copytree(AMPLIFIER, tmp_path / "amplifier") / "amp.toml"
    toml.write_text(toml.read_text().replace("budget = 80", "budget = 20"))
    assert main(["run", str(toml)]) == 0
    capsys.readouterr()
    main(["status", str(toml), "--json"])
    status = json.loads(capsys.readouterr().out)
    outputs, corners = status["outputs"], ("slow", "typical", "fast")
    assert status["evaluations"] == 20 and status["failed"] <= 3
    assert outputs["phase"] == min(outputs[f"phase.{corner}"] for corner in corners) >= 60
    assert outputs["gain"] > 65 and outputs["bandwidth"] > 10


@pytest.mark.parametrize(
    "word",
    [
        "Länge für Träger".encode("cp850"),
        "╔══╗".encode("cp437"),
        "解析が終了".encode("shift_jis"),
        b"\x81",
        b"\0\x9d\0",
    ],
)
@pytest.mark.parametrize("pad", [b"", b" "])
def test_a_log_may_hold_any_bytes(word, pad):
    assert echo(word + pad + b"\ny = 1.5\n" + word)({})["y"] == 1.5


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_pattern_finds_a_sign_in_any_usual_encoding(encoding):
    command = echo("T = 21.5 °C\r\n".encode(encoding), {"y": r"^T = (\S+) °C$"})
    assert command({})["y"] == 21.5


def test_a_progress_line_that_is_overwritten_gives_its_last_value():
    command = echo("step 1 drag 0.95\rstep 2 drag 0.018\n", {"y": r"^step \d+ drag (\S+)"})
    assert command({})["y"] == 0.018


def test_nastrans_exponents_are_read_and_a_range_is_not():
    assert [echo(f"y = {text}")({})["y"] for text in ("7.85-9", "-.2+11")] == [7.85e-9, -2e10]
    with pytest.raises(RuntimeError, match="no number"):
        echo("y = 3-4")({})


def test_spaces_and_any_format_are_filled_in():
    kept = " ${n:1} {{ n }} { other } {other:5} {n: 1}"
    command = echo("y = { w } {w:8}|{n:<3}|{n:04}|{n:x}|{w:.0%}|{ w:.1f }|{k:d}" + kept)
    folder = command({"w": 0.25, "n": 12, "k": 3.0})["folder"]
    assert Path(folder, "deck").read_text() == "y = 0.25     0.25|12 |0012|c|25%|0.2|3" + kept


@pytest.mark.parametrize("source", ["run.sh", "run.in"])
@pytest.mark.parametrize("program", ["./run.sh", "run.sh"])
def test_a_template_may_be_the_program(source, program):
    Path(source).write_text("#!/bin/sh\necho y = {width}\n")
    Path(source).chmod(0o755)
    assert Command([program], templates={"run.sh": source}, read=Y)({"width": 3})["y"] == 3


def test_a_folder_of_templates_is_copied_and_its_text_filled_in():
    for name in ("case/system", "case/empty", "shared"):
        Path(name).mkdir(parents=True)
    Path("case/system/deck").write_text("y = {width}")
    Path("shared/mesh").write_bytes(binary := b"\0{width}\xff")
    Path("case/linked").symlink_to("../shared")
    command = Command(["grep", "-rh", "y =", "case"], templates={"case": "case"}, read=Y)
    outputs = command({"width": 2})
    copy = Path(outputs["folder"], "case")
    assert (outputs["y"], (copy / "linked/mesh").read_bytes()) == (2, binary)
    assert (copy / "empty").is_dir() and Path("case/system/deck").read_text() == "y = {width}"


@pytest.mark.parametrize("argument", ["meshes", "meshes/", "./meshes", "meshes/fine/.."])
def test_an_argument_may_name_a_folder(argument):
    Path("meshes/fine").mkdir(parents=True)
    Path("meshes/wing").write_text("y = 4")
    assert Command(["sh", "-c", 'cat "$0"/wing', argument], read=Y)({})["y"] == 4


def test_a_word_that_happens_to_be_a_folders_name_stays():
    Path("run").mkdir()
    assert Command(["echo", "run", ".", "7"], read={"y": r"^run \. (7)"})({})["y"] == 7


def test_a_variable_that_the_program_never_gets_is_refused():
    variables, aims = {"width": Range(0, 1), "depth": Range(0, 1)}, {"y": Minimize()}
    with pytest.raises(ValueError, match=r"No template or argument has \{depth\}"):
        NamedProblem(echo("y = {width}"), variables, aims, formulas={"a": "depth * y"})
    for deck in ("{width} { depth }", "{width} {input}", "{both}"):
        NamedProblem(echo(deck), variables, aims, formulas={"both": "width * depth"})
    command = echo("{a[0]:.3f} {a[1]}")
    NamedProblem(command, {"a": Range(0, 1, size=2)}, aims)
    with pytest.raises(ValueError, match=r"has \{a\[2\]\}"):
        NamedProblem(command, {"a": Range(0, 1, size=3)}, aims)


def test_whatever_a_formula_can_name_is_filled_in():
    Path("beams.csv").write_text("name,h,grade\nA,100,mild\nB,200,hard\n")
    command = echo("y = 1 {half:.2f} {hot} {hot.b} {beam.h:d} {beam.grade} {twice}")
    formulas = {"half": "width / 2", "hot": "t + width", "twice": "2 * y"}
    variables = {"width": Range(0, 1), "beam": Catalogue("beams.csv")}
    more = {"formulas": formulas, "scenarios": {"a": {"t": 1}, "b": {"t": 2}}}
    NamedProblem(command, variables, {"y": Minimize()}, **more).evaluate(
        {"width": 0.5, "beam": "B"}
    )
    assert Path("evaluations/0001-a/deck").read_text() == "y = 1 0.25 1.5 2.5 200 hard {twice}"


@pytest.mark.parametrize(("spec", "best"), [(".1f", 1.6), (".3f", 1.531), (".3g", 1.54)])
def test_the_design_is_the_one_that_the_solver_got(spec, best):
    command, limits = echo(f"y = {{wall:{spec}}}"), {"stress": AtMost(196)}
    beam = NamedProblem(
        command, {"wall": Range(0.55, 3)}, {"y": Minimize()}, limits, formulas={"stress": "300 / y"}
    )
    res = run(beam, 12)
    assert res.to_frame()["wall"].tolist() == res.to_frame()["y"].tolist()
    assert res.design["wall"] == pytest.approx(best, abs=0.02)


def test_rounding_neither_repeats_a_design_nor_breaks_a_known_constraint():
    beam = NamedProblem(echo("y = {wall:.3g}"), {"wall": Range(11, 400)}, {"y": Minimize()})
    beam_run = run(beam, 14, noise=False).to_frame()
    assert beam_run["wall"].tolist() == beam_run["y"].tolist() and beam_run["wall"].is_unique
    limited = run(beam, 12, known_constraints=lambda X: [20.24 - x["wall"] for x in X])
    assert limited.to_frame()["wall"].min() >= 20.24


@pytest.mark.parametrize(
    "wall", [Range(1, 2, step=0.25), Range(0.21, 0.24), Range(1e-6, 100, log=True)]
)
def test_a_format_that_cannot_hold_a_variables_values_is_refused(wall):
    with pytest.raises(ValueError, match=r"\{wall:.1f\} has too few digits"):
        NamedProblem(echo("y = {wall:.1f}"), {"wall": wall}, {"y": Minimize()})
