"""`suggest --out` onto a file that a person has worked in."""

import openpyxl
import pandas as pd
import pytest
from lab import measured
from openpyxl.chart import BarChart
from openpyxl.comments import Comment


@pytest.fixture
def book(shell):
    """A told workbook of three rows."""
    path = shell.file.with_name("lab.xlsx")
    measured(shell.suggest(3)).to_excel(path, index=False)
    shell("tell", path)
    return path


def edited(path, change):
    workbook = openpyxl.load_workbook(path)
    change(workbook)
    workbook.save(path)


def cells(path):
    return {
        (sheet.title, cell.coordinate): (cell.value, cell.comment and cell.comment.text)
        for sheet in openpyxl.load_workbook(path)
        for row in sheet.iter_rows()
        for cell in row
        if cell.value is not None
    }


def put(**values):
    def change(workbook):
        for place, value in values.items():
            workbook.active[place] = value

    return change


@pytest.mark.parametrize(
    "change",
    [
        lambda workbook: workbook.create_sheet("notes").append(["batch 7 was damp"]),
        lambda workbook: setattr(workbook.active["H2"], "comment", Comment("by eye", "lab")),
        lambda workbook: (workbook.active.insert_rows(1), put(A1="Panels, series 2")(workbook)),
        put(K1="note", K2="cloudy"),
        put(K1="twice", K2="=2*H2", K5="=2*H5", K6="=2*H6"),
        put(M3="ask about this"),
    ],
)
def test_new_rows_are_added_below_what_was_typed(shell, book, change):
    edited(book, change)
    shell("tell", book)
    before = cells(book)
    shell("suggest", "-n", 2, "--out", book)
    shell("suggest", "--pending", "--out", book)  # they are there already
    after = cells(book)
    assert before.items() <= after.items()
    assert len(after) == len(before) + 2 * 7
    assert "2 rows without results" in shell("tell", book)


def test_a_plan_that_was_typed_in_is_kept(shell, book):
    edited(book, put(B5=1.5, C5=0.001, D5=40, E5="steel", F5=0.1, G5=0.1))
    shell("suggest", "-n", 1, "--out", book)
    assert pd.read_excel(book)["id"].fillna(-1).tolist() == [0, 1, 2, -1, 3]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda workbook: workbook.active.add_chart(BarChart(), "M2"), "a chart"),
        (put(A5="Mean", H5=20), "a summary"),
        (put(H2=1.5), "not been told"),
        (put(B1="thickness"), "gauge is missing"),
    ],
)
def test_a_workbook_that_cannot_take_rows_is_left_alone(shell, book, change, cause):
    edited(book, change)
    held = book.read_bytes()
    shell("suggest", "--out", book, status=2)
    assert cause in shell.err
    assert "Name a new file" in shell.err
    assert (book.read_bytes(), shell.counts()) == (held, (3, 0))


def test_a_csv_file_with_notes_grows_in_its_own_style(shell):
    sheet = measured(shell.suggest(2)).assign(note="trüb")
    sheet.to_csv(shell.sheet, index=False, sep=";", decimal=",", encoding="cp1252")
    shell("tell", shell.sheet)
    shell("suggest", "-n", 2, "--out", shell.sheet)
    grown = pd.read_csv(shell.sheet, sep=";", decimal=",")
    assert grown["note"].tolist()[:2] == ["trüb"] * 2
    assert grown["rate"][2:].tolist() == pytest.approx(shell.trials()["rate"][2:].tolist(), 1e-12)


def test_a_locked_sheet_says_how_to_get_the_points(shell, book, monkeypatch):
    def locked(*_):
        raise PermissionError("It is being used by another process")

    with monkeypatch.context() as patch:
        patch.setattr("pathlib.Path.replace", locked)
        shell("suggest", "-n", 2, "--out", book, status=2)
    assert "id 3, 4 are pending" in shell.err
    assert f"suggest --pending --out {book}" in shell.err
    shell("suggest", "--pending", "--out", book)
    assert pd.read_excel(book)["id"].tolist() == [3, 4]


def test_pending_points_that_a_new_sheet_replaces_are_named(shell):
    shell("suggest", "-n", 2, "--out", shell.sheet)
    assert "still pending" not in shell.err
    shell("suggest", "-n", 2, "--out", shell.sheet)
    assert "id 0, 1 were in that file, and are still pending" in shell.err
