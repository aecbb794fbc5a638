"""The campaign commands."""

import json
import re
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
from lab import LAB, OUTPUTS, measured
from toys import all_end, panel

from pymoo_spmo import load

PROGRAM = Path(sys.executable).with_name("pymoo-spmo")


def test_days_in_a_lab(shell):
    assert (shell.counts(), shell.status()["design"]) == ((0, 0), None)
    assert list(shell.file.parent.iterdir()) == [shell.file]
    sheet = shell.suggest(8)
    assert list(sheet) == ["id", "gauge", "rate", "temperature", "alloy", "a", "b", *OUTPUTS]
    sheet = pd.concat([measured(sheet[:6]), sheet[6:]])
    assert "Took 6 results" in shell.tell(sheet)
    assert shell.counts() == (6, 2)

    shell("cancel", 7)
    sheet = measured(pd.concat([sheet[:7], shell.suggest(4)], ignore_index=True))
    assert "6 rows known already" in shell.tell(sheet)
    sheet.loc[3, OUTPUTS] = 1.9, 9, 100  # a typo
    assert "1 correction: id 3" in shell.tell(sheet)
    assert shell.status()["outputs"]["mass"] == 1.9
    shell.tell(measured(sheet), "--overwrite")  # back to the first values
    best = shell.status()
    assert best["outputs"] == pytest.approx({k: panel(best["design"])[k] for k in OUTPUTS})

    shell("retract", best["id"])
    assert "1 row retracted" in shell.tell(measured(sheet))
    assert shell.counts() == (10, 0)
    assert shell.status()["id"] != best["id"]
    assert "goal 20: m" in shell("status")


def test_a_change_of_mind_shows_in_status_before_it_is_written(shell):
    shell.tell(measured(shell.suggest(10)))
    journal = shell.file.with_suffix(".jsonl")
    held = journal.read_bytes()
    shell.file.write_text(LAB.replace("max = 200", "max = 100"))
    assert shell.status()["outputs"]["stress"] <= 100
    assert "max of stress went from 200 to 100" in shell.err
    assert journal.read_bytes() == held
    shell.suggest(1)
    assert load(journal).outputs["stress"] <= 100


def test_workbooks_and_untold_results_are_not_overwritten(shell):
    book = shell.file.with_name("next.xlsx")
    shell("suggest", "-n", 3, "--out", book)
    shell("suggest", "--pending", "--out", book)
    measured(pd.read_excel(book)).to_excel(book, index=False)
    shell("suggest", "--out", book, status=2)
    assert "not been told" in shell.err
    shell("tell", book)
    shell("suggest", "-n", 2, "--out", book)
    assert (pd.read_excel(book)["id"].tolist(), shell.counts()) == ([3, 4], (3, 2))


def test_rows_without_ids_and_earlier_results(shell):
    asked = measured(shell.suggest(3))
    earlier = measured(
        asked.assign(gauge=3, alloy="steel", a=0.123, b=0.1, rate=[1e-5, 1e-4, 1e-3])
    )
    for _ in range(2):
        shell.tell(pd.concat([asked[:2], earlier]).drop(columns="id"))
        assert (shell.counts(), shell.status()["spent"]) == ((5, 1), 2)


def test_an_output_that_comes_later_joins_its_row(shell):
    sheet = measured(shell.suggest(2)).assign(stress=100)
    shell.tell(sheet.assign(stiffness=None))
    assert (shell.status()["failed"], shell.status()["design"]) == (0, None)
    shell.tell(sheet[["id", *OUTPUTS]].assign(mass=None))
    joined = load(shell.file.with_suffix(".jsonl")).to_frame()[OUTPUTS]
    pd.testing.assert_frame_equal(joined, sheet[OUTPUTS].astype(float))


@pytest.mark.parametrize(
    ("ids", "message"),
    [
        ([0, 1, 99], "no trial has the id 99"),
        ([0, 1, 1], "id 1 appears twice"),
        ([1, 2, 0], "nothing like"),
    ],
)
def test_doubtful_ids_change_nothing(shell, ids, message):
    sheet = measured(shell.suggest(4))[:3]
    shell.tell(sheet)
    held = shell.file.with_suffix(".jsonl").read_bytes()
    shell.tell(sheet.assign(id=ids), status=2)
    assert message in shell.err
    shell("retract", 0, 3, status=2)
    assert shell.file.with_suffix(".jsonl").read_bytes() == held


def test_the_end_of_the_budget(shell):
    sheet = shell.suggest(25)
    assert (len(sheet), "is pending, under id 0, 1" in shell.err) == (20, True)
    shell("suggest", status=1)
    shell.tell(measured(sheet))
    assert (len(shell.suggest(1)), "is spent" in shell.err) == (0, True)


@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        ("budget = 20", "budgt = 20", "budgt is unknown. Did you mean 'budget'"),
        ("budget = 20", "budget = 2.5", "budget:"),
        ("min = 0.5,", "min = 5,", "variables.gauge.min"),
        ("min = 0.5,", 'min = "0.5",', "variables.gauge.min"),
        ("max = 3, ", "", "variables.gauge.max is missing"),
        ("step = 0.25", "stpe = 0.25", "variables.gauge.stpe"),
        ("step = 0.25", "step = -1", "variables.gauge: step"),
        ("min = 1e-6", "min = 0", "variables.rate: A log scale"),
        ("[20, 40, 80]", "20", "variables.temperature.levels"),
        ('["steel", "AlMg3"]', "[]", "variables.alloy.options"),
        ('"AlMg3"]', '"AlMg3"], min = 1', "variables.alloy.min"),
        ("a = { min = 0, max = 1 }", "a = [0, 1]", "variables.a must be a table"),
        ('"maximize"', '"most"', "objectives.stiffness.direction"),
        ('direction = "maximize"', "", "objectives.stiffness.direction is missing"),
        ("worst = 30", "worst = 10", "objectives.mass: .*worst"),
        ("{ max = 200 }", "{}", "constraints.stress needs"),
        ("2*b", "2*c", "rules: .*'c'"),
        ("seed = 1", "sede = 1", "spmo.sede"),
        ("seed = 1", "seed = -1", "spmo.seed"),
        ("seed = 1", "weights = [1, 2, 3]", "spmo.weights"),
        ("seed = 1", "journal = 3", "spmo.journal"),
        ("[spmo]", "[command]\ntimeout = -1\n[spmo]", "command.timeout"),
        ("[objectives]", "[objectives", "line 13"),
    ],
)
def test_every_fault_in_the_file_names_its_key(shell, old, new, key):
    shell.file.write_text(LAB.replace(old, new))
    shell("suggest", status=2)
    assert re.search(f"lab.toml: .*{key}", shell.err)
    assert list(shell.file.parent.iterdir()) == [shell.file]


@pytest.mark.parametrize("where", ["here", "threads", "cluster"])
def test_run(shell, where, request):
    shell.simulate("crash")
    flags = {"here": [], "threads": ["--jobs", 3]}.get(where)
    if flags is None:
        flags = ["--scheduler", request.getfixturevalue("dask_client").scheduler.address]
    for _ in range(2):  # the second has nothing left to do
        assert "the mesh is tangled" in shell("run", *flags)
    assert shell.counts() == (12, 0)
    assert shell.status()["design"]["x"] == pytest.approx(0.3, abs=0.05)
    assert len(list(shell.file.with_name("lab-evaluations").iterdir())) == 12


def test_run_needs_a_program_that_works(shell):
    shell("run", status=2)
    assert "[command] is missing" in shell.err
    shell.simulate("broken")
    shell("run", status=1)
    assert ("tangled" in shell.err, shell.counts()) == (True, (0, 0))


@pytest.mark.parametrize(("jobs", "stop"), [(1, signal.SIGTERM), (2, signal.SIGINT)])
def test_status_during_a_run_whose_programs_end_with_it(shell, jobs, stop):
    shell.simulate("stuck")
    # A shell's background job ignores Ctrl-C, and so would its child.
    hear_interrupts = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    command = [PROGRAM, "run", shell.file, "--jobs", str(jobs)]
    with subprocess.Popen(command, preexec_fn=hear_interrupts) as child:
        try:
            deadline = time.monotonic() + 90
            while len(
                notes := [p.read_text() for p in shell.file.parent.rglob("pids")]
            ) < jobs or not all(notes):
                assert child.poll() is None and time.monotonic() < deadline
                time.sleep(0.05)
            assert shell.status()["pending"] >= jobs
            shell("suggest", status=2)
            assert "in use by another process" in shell.err
        finally:
            child.send_signal(stop)
    assert child.returncode == 128 + stop
    assert all_end([pid for note in notes for pid in json.loads(note)])
    assert shell.status()["evaluations"] == 0
