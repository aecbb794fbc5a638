"""Open a data file."""

from pathlib import Path

from pymoo_spmo._sheets.cells import Line
from pymoo_spmo._sheets.workbook import ZIP_OPENING, read_sheets
from pymoo_spmo._support.files import decode
from pymoo_spmo._support.limits import MAX_FILE_BYTES

_OTHER_OPENINGS = (b"\xd0\xcf\x11\xe0", b"\x1f\x8b")  # of xls and gzip


def file_contents(path: Path) -> str | dict[str, list[Line]]:
    """A text file's text, or the rows of each sheet of a workbook."""
    with open(path, "rb") as file:
        data = file.read(MAX_FILE_BYTES + 1)
    if len(data) > MAX_FILE_BYTES:
        raise ValueError(
            f"{path} is past the limit of {MAX_FILE_BYTES // 10**6} MB for a data file."
        )
    if data.startswith(ZIP_OPENING):
        return read_sheets(data, path)
    if data.startswith(_OTHER_OPENINGS):
        raise ValueError(
            f"{path} is an old or locked workbook, or an archive. Save it as xlsx or CSV."
        )
    try:
        return decode(data).rstrip("\x00\x1a")  # padding, and DOS's end of a file
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
