"""The rows of a text file."""

import csv
import io
from collections.abc import Iterator
from pathlib import Path

from pymoo_spmo._sheets.cells import Line

DELIMITERS = ",;\t| "
LONGEST_LINE = 1_000_000


def text_rows(text: str, delimiter: str, path: Path) -> Iterator[Line]:
    def lines() -> Iterator[str]:
        source = io.StringIO(text, newline="")
        while line := source.readline(LONGEST_LINE):
            if len(line) == LONGEST_LINE:
                raise ValueError(
                    f"{path} has a line past the limit of {LONGEST_LINE:,} characters."
                )
            yield line

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if "".join(cells).strip():
                yield reader.line_num, cells
    except csv.Error as error:
        raise ValueError(f"{path}, row {reader.line_num}: {error}.") from None
