"""The commands that only read a campaign."""

import io
import re

import openpyxl
import pandas as pd
import pytest
from lab import measured
from openpyxl.comments import Comment
from toys import panel

from pymoo_spmo._cli import main

READERS = {".csv": pd.read_csv, ".xlsx": pd.read_excel}


@pytest.fixture
def asked(shell):
    """Five points, of which the first three are told."""
    table = measured(shell.suggest(5))
    shell.tell(table[:3])
    return table


@pytest.mark.parametrize("suffix", READERS)
def test_an_export_has_every_trial_and_follows_the_campaign(shell, asked, suffix):
    out = shell.file.with_name(f"all{suffix}")
    shell("export", "--out", out)
    asked.loc[0, "mass"] = 21.5
    shell.tell(asked[:4])
    shell("retract", 1)
    shell("cancel", 4)
    shell.suggest(1)
    journal = shell.journal.read_bytes()
    for _ in range(2):
        shell("export", "--out", out)
    table = READERS[suffix](out).set_index("id").sort_index()
    assert table["status"].tolist() == ["done", "retracted", "done", "done", "cancelled", "pending"]
    assert table["mass"][:4].tolist() == pytest.approx(asked["mass"][:4].tolist())
    assert len(pd.read_csv(io.StringIO(shell("export")))) == 6
    assert shell.journal.read_bytes() == journal


EDITS = {
    "a result": lambda book: book.active.__setitem__("H6", 12.5),
    "a correction": lambda book: book.active.__setitem__("H2", 12.5),
    "a setting": lambda book: book.active.__setitem__("B6", 2.6),
    "a status": lambda book: book.active.__setitem__("K6", "failed"),
    "a column": lambda book: book.active.__setitem__("N1", "notes"),
    "a note beside it": lambda book: book.active.__setitem__("P3", "odd smell"),
    "a note under it": lambda book: book.active.__setitem__("A9", "ask Monday"),
    "a comment": lambda book: setattr(book.active["B2"], "comment", Comment("bent", "lab")),
    "a sheet": lambda book: book.create_sheet("plans"),
}


def refused(shell, path):
    before = path.read_bytes()
    shell("export", "--out", path, status=2)
    return path.read_bytes() == before


def test_an_export_that_was_typed_in_is_kept(shell, asked):
    for name, edit in EDITS.items():
        shell("export", "--out", out := shell.file.with_name(f"{name}.xlsx"))
        edit(book := openpyxl.load_workbook(out))
        book.save(out)
        assert refused(shell, out), name


def test_no_other_file_is_replaced(shell, asked):
    for source in (shell.journal, shell.file):
        (link := source.with_name(f"{source.suffix[1:]}.csv")).symlink_to(source)
        assert refused(shell, source) and refused(shell, link)
    assert refused(shell, shell.sheet)
    assert "not an earlier export" in shell.err


def test_what_if_gives_a_design_that_reaches_the_target(shell):
    shell.file.write_text(shell.file.read_text().replace("= 20\n", "= 40\n", 1) + "n_initial = 40")
    shell.tell(measured(shell.suggest(40)))
    target = shell.status()["outputs"]["stiffness"] + 0.5
    lines = shell("what-if", f"stiffness={target}").splitlines()
    rows = {cells[0]: cells[1:] for cells in (re.split(r"\s\s+", n.strip()) for n in lines[2:-1])}
    assert list(rows)[-3:] == ["mass (kg)", "stiffness", "stress"]
    design = {name.split()[0]: cells[1] for name, cells in rows.items()}
    design |= {name: float(design[name]) for name in ("gauge", "rate", "temperature", "a", "b")}
    assert panel(design)["stiffness"] >= target > float(rows["stiffness"][0])
    assert "No design that the models" in shell("what-if", "stiffness=1e6", "mass=1")


def test_what_if_says_why_there_is_no_answer(shell, asked):
    shell("what-if", "stiffness=5", status=1)
    assert re.search("too little data|No evaluation is feasible", shell.err)
    shell("what-if", "stifness=5", status=2)
    assert "Did you mean 'stiffness'" in shell.err
    shell("what-if", "mass=5", "mass=6", status=2)
    for target in ("mass", "mass=5kg", "=5", "mass=nan"):
        with pytest.raises(SystemExit, match="2"):
            main(["what-if", str(shell.file), target])
