"""The rows of a text file, whatever its encoding."""

import codecs
import csv
import io
from collections.abc import Iterator
from pathlib import Path

from pymoo_spmo._tables.cells import Row

DELIMITERS = ",;\t| "
LONGEST_LINE = 1_000_000


def decode(data: bytes, path: Path) -> str:
    if data.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError(
            f"{path} is an old or locked workbook, or an archive. Save it as xlsx or CSV."
        )
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif data[:400].count(0) > len(data[:400]) / 4:
        encodings = ["utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"]
    else:
        encodings = ["utf-8-sig", "cp1252", "latin-1"]
    for encoding in encodings:
        try:
            return data.decode(encoding).rstrip("\x00\x1a")
        except UnicodeDecodeError:
            continue
    raise ValueError(f"{path} is not readable as {encodings[0]} text.")


def text_rows(text: str, delimiter: str, path: Path) -> Iterator[Row]:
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
