"""Tell a table's evaluations from the other rows that people put among them."""

import re
import warnings
from typing import Any

from pymoo_spmo._sheets.cells import Line, is_numeral, is_prose
from pymoo_spmo.errors import SPMOWarning

_SUMMARY = re.compile(
    r"(min(imum)?|max(imum)?|mean|av(era)?ge?|median|std?\.? ?(dev)?|sd|sum|total|count)[.:]?"
)


def check_quotes(row: Line, delimiter: str, columns: list[int], source: str) -> None:
    """A quote that is never closed turns the rows after it into one cell."""
    last_line, cells = row
    inner = [line for cell in cells for line in cell.strip().splitlines()[1:]]
    for line in inner:
        parts = line.split(delimiter)
        if len(parts) > max(columns) and is_numeral(parts[columns[-1]]):
            raise ValueError(
                f"{source}, row {last_line - len(inner)}: a quote is not closed, so the rows after "
                "it are read as one cell. Close or remove the quote."
            )


def is_units(cells: list[Any]) -> bool:
    """Whether these are the cells of a second header row, of units or types."""
    texts = list(map(str, cells))
    has_number = any(map(is_numeral, texts))
    return not has_number and (is_prose(texts[-1]) or texts[-1].strip() == "-")


def without_labelled(rows: list[Line], source: str, comment: str = "#") -> list[Line]:
    """Less the rows that a first column of labels marks as a summary or as commented out.

    Where every label starts with #, that is only how the rows are numbered.
    """
    labels = [str(cells[0]).strip().lower() for _, cells in rows]
    is_other = [label.startswith(comment) for label in labels]
    end = len(rows)
    while end and _SUMMARY.fullmatch(labels[end - 1]):
        end -= 1
    if not end:
        return rows
    if all(is_other[:end]):
        is_other = [False] * end
    is_other[end:] = [True] * (len(rows) - end)
    if skipped := [str(number) for (number, _), other in zip(rows, is_other) if other]:
        warnings.warn(
            f"{source}: row {', '.join(skipped[:10])}{' and more' * (len(skipped) > 10)} is "
            "labelled as a summary or a comment, and is left out. To load it, change its first "
            "cell.",
            SPMOWarning,
            stacklevel=2,
        )
    return [row for row, other in zip(rows, is_other) if not other]
