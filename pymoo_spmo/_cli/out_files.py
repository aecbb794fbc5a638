"""The files that `suggest --out` and `export --out` write. Nothing a person has typed is lost.

Such a file is replaced only if the journal holds everything that is in it.
"""

import contextlib
import itertools
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from pymoo_spmo._sheets.files import KeptFile, write_table
from pymoo_spmo._sheets.tables import ID, STATUS, Line
from pymoo_spmo._support.values import counted, listed
from pymoo_spmo._trials.admission import admit
from pymoo_spmo._trials.comparison import changed_settings
from pymoo_spmo._trials.observations import Trial
from pymoo_spmo._trials.rows import Entrance
from pymoo_spmo._trials.table_export import export_rows, suggestion_rows
from pymoo_spmo._trials.table_rows import TableReader
from pymoo_spmo._trials.trials import Trials

_UNFINISHED = ("pending", "cancelled")


def check_path(path: Path | None) -> None:
    """Raise a ValueError if a path is given, and no table can be written there."""
    if path is None:
        return
    if path.suffix.lower() not in (".csv", ".xlsx"):
        raise ValueError(f"--out must end in .csv or .xlsx, unlike {path}.")
    if not path.parent.is_dir():
        raise ValueError(f"{path} cannot be written: its folder does not exist.")
    locks = map(path.with_name, [f".~lock.{path.name}#", f"~${path.name}"])  # LibreOffice, Excel
    if lock := next(filter(Path.exists, locks), None):
        raise ValueError(
            f"{path} is open in a spreadsheet, whose next save would overwrite the new rows. Save "
            f"and close it. If nobody has it open, delete {lock}."
        )


class Sheet:
    """The file for suggested points. It is replaced if that loses nothing, and else it grows.

    If it cannot grow without a loss, the points go to a new file beside it. Opening it raises a
    ValueError if it is no table of this campaign's, or has results that were not told.
    """

    def __init__(self, path: Path, trials: Trials) -> None:
        self._path, self._trials = path, trials
        self._kept: KeptFile | None = None  # The file, if it is to grow.
        self._ids: set[Any] = set()  # The ids of the rows that are in the file.
        if _has_content(path):
            with _leaving_alone(path):
                self._inspect()

    def write(self, points: list[Trial]) -> list[str]:
        """Write these pending points, and return messages that say what was done."""
        space, outputs = self._trials.space, self._trials.outputs
        if self._kept:
            new = (point for point in points if point.id not in self._ids)
            header, *rows = suggestion_rows(space, outputs, new)
            # A table without a column of ids gets none, as no column has the position -1.
            columns = [self._reader.columns.details.get(ID, -1), *self._reader.columns.variables]
            cells = [dict(zip(columns, row)) for row in rows]
            if rows and not self._kept.append(cells, self._reader.mark.character):
                return self._write_beside([header, *rows])
            return [f"Added {counted(len(rows), 'point')} to the table in {self._path}."]
        write_table(self._path, suggestion_rows(space, outputs, points))
        messages = [f"Wrote {counted(len(points), 'point')} to {self._path}."]
        lost = self._ids - {point.id for point in points}
        if stranded := [number for number in self._trials.pending if number in lost]:
            messages.append(
                f"The points with id {listed(stranded)} were in that file, and are still pending. "
                "`suggest --pending` lists them again, and `cancel` withdraws them."
            )
        return messages

    def _write_beside(self, rows: list[list[Any]]) -> list[str]:
        """Write a table to the first free one of lab-2.xlsx, lab-3.xlsx and so on, and say so."""
        paths = (self._path.with_stem(f"{self._path.stem}-{n}") for n in itertools.count(2))
        write_table(path := next(path for path in paths if not path.exists()), rows)
        return [
            f"{self._path} is left as it is, since adding rows could harm what it holds.",
            f"Wrote {counted(len(rows) - 1, 'point')} to {path}. Fill that in and tell it, or copy "
            "its rows over.",
        ]

    def _inspect(self) -> None:
        """Find the file's ids, and whether it holds anything that the journal does not."""
        reader, file = _open(self._path, self._trials)
        self._reader = reader
        told = admit(self._trials, reader.results(Entrance.TABLE))
        if any(decision.record for decision in told):
            raise ValueError("it holds results that have not been told. Tell it first")
        numbers = {decision.row.line for decision in told}
        planned = [line for line in reader.lines if line[0] not in numbers]
        self._ids = {decision.id for decision in told} | set(map(reader.id_of, planned))
        is_known = all(decision.id is not None and not decision.changes for decision in told)
        is_bare = _is_bare(reader, file, [*reader.columns.needed, reader.columns.details.get(ID)])
        if not (is_known and is_bare and self._are_as_suggested(planned)):
            self._kept = file

    def _are_as_suggested(self, planned: list[Line]) -> bool:
        """Return whether each of these lines has a trial's id, and that trial's settings."""
        try:
            rows = self._reader.delivery(planned, Entrance.TABLE).rows
        except ValueError:  # A person's own plan may have a setting that is still to be chosen.
            return False
        space = self._trials.space
        pairs: list[Any] = [(self._trials.get(row.id), row.codes) for row in rows]
        return all(t and not changed_settings(space, t.codes, codes) for t, codes in pairs)


def check_export(path: Path, trials: Trials) -> None:
    """Raise a ValueError if the file holds anything but an export that nobody has edited."""
    if not _has_content(path):
        return
    with _leaving_alone(path):
        reader, file = _open(path, trials)
        if STATUS not in reader.columns.details:
            raise ValueError("it is a sheet, and not an earlier export")
        if not _is_bare(reader, file, range(len(reader.table.header))):
            raise ValueError("it has notes, formulas, charts or other sheets")
        _check_unedited(reader, trials)


def _has_content(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0


@contextlib.contextmanager
def _leaving_alone(path: Path) -> Iterator[None]:
    """Look at a file without warnings, and make any ValueError the reason not to write to it."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except ValueError as error:
        raise ValueError(
            f"{path} is left as it is: {str(error).rstrip('.')}. Name a new file with --out, and "
            "copy over what you want to keep."
        ) from None


def _open(path: Path, trials: Trials) -> tuple[TableReader, KeptFile]:
    """Open a table of this campaign, or raise a ValueError if no row could be added to it."""
    reader = TableReader(path, trials.space, trials.outputs)
    if not reader.columns.variables:
        raise ValueError("it has no columns for the variables")
    if reader.ends_with_summary:
        raise ValueError("its table ends with a summary")
    return reader, KeptFile(path, reader.table)


def _is_bare(reader: TableReader, file: KeptFile, columns: Iterable[int | None]) -> bool:
    """Return whether a file holds only a header and trials, as plain values in these columns."""
    width = max([len(reader.table.header), *(len(cells) for _, cells in reader.lines)])
    has_other_rows = reader.table.n_lines > len(reader.lines) + 1
    is_whole = set(columns) >= set(range(width)) and not reader.columns.conversions
    return is_whole and not has_other_rows and file.holds_only_values


def _check_unedited(reader: TableReader, trials: Trials) -> None:
    """Raise a ValueError for the first cell of an export that its trial has never held."""
    header, (names, ever_held) = reader.table.header, _ever_held(trials)
    if unknown := [name for name in header if _key(name) not in names]:
        raise ValueError(f"it has a column of its own, {unknown[0]!r}")
    status, evaluated = reader.columns.details[STATUS], set(map(_key, trials.evaluations()))
    for line, cells in reader.lines:
        number = _key(cells[0])
        skipped = [status] if cells[status] in _UNFINISHED else []
        if skipped and number in evaluated:  # It has been told since, with the settings as used.
            skipped += reader.columns.variables
        for column, (name, cell) in enumerate(zip(header, cells)):
            if column not in skipped and _key(cell) not in {"", *ever_held[number, _key(name)]}:
                raise ValueError(f"row {line} has {cell!r} under {name}, which the journal lacks")


def _ever_held(trials: Trials) -> tuple[list[Any], dict[tuple[Any, Any], set[Any]]]:
    """Return an export's columns, and every value that each cell has had, by id and column."""
    earlier: list[Any] = [
        ("failed" if version.has_failed(trials.outputs) else "done", version)
        for evaluation in (trials.evaluations() | trials.retracted).values()
        for version in trials.versions(evaluation)
    ]
    header, *rows = export_rows(trials.everything(), trials.unfinished() + earlier)
    names, held = list(map(_key, header)), defaultdict(set)
    for row in rows:
        for name, cell in zip(names, row):
            held[_key(row[0]), name].add(_key(cell))
    return names, held


def _key(cell: Any) -> float | str:
    """Return a form in which a value equals what a CSV file or a workbook gives back for it."""
    text = "" if cell is None else str(cell).strip().lstrip("'")
    try:
        return "" if text == "nan" else float(text)
    except ValueError:
        return text
