"""Export evaluations so that they read back exactly, and no text becomes a formula."""

import csv
import io
import math
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pymoo_spmo._data.observations import Observations
from pymoo_spmo._objectives.outputs import Outputs
from pymoo_spmo._space.encoding import Space
from pymoo_spmo._support.arrays import Array
from pymoo_spmo._support.files import write_whole

_NUMBER = re.compile(r"-?\d+(\.\d*)?(e[+-]?\d+)?")


def as_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = text[:1] in ("\t", "\r", "\n") or text.lstrip()[:1] in ("=", "+", "-", "@", "'")
    return f"'{text}" if risky and not _NUMBER.fullmatch(text) else text


def write_csv(path: str | os.PathLike[str], rows: Iterable[Iterable[Any]]) -> None:
    def cell(value: Any) -> str:
        return (
            ""
            if value is None or (isinstance(value, float) and math.isnan(value))
            else as_text(str(value))
        )

    buffer = io.StringIO()
    for row in rows:
        cells = [cell(value) for value in row]
        # Some spreadsheets split on semicolons or tabs, which would start a new cell.
        splits = any(";" in c or "\t" in c for c in cells)
        csv.writer(buffer, quoting=csv.QUOTE_ALL if splits else csv.QUOTE_MINIMAL).writerow(cells)
    text = buffer.getvalue()
    # Excel needs the byte-order mark to recognise UTF-8.
    write_whole(Path(path), text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def column_names(space: Space, outputs: Outputs) -> list[str]:
    """A variable named like an output, such as h1, gets the column var_h1."""
    return [
        f"var_{name}" if name in outputs.names else name for name in space.names
    ] + outputs.names


def _natural(observations: Observations) -> Array:
    return observations.values * observations.outputs.directions


def export_csv(observations: Observations, path: str | os.PathLike[str]) -> None:
    variables = observations.space.variables
    rows = (
        [v.plain(code) for v, code in zip(variables, codes)] + values
        for codes, values in zip(observations.codes.tolist(), _natural(observations).tolist())
    )
    write_csv(path, [column_names(observations.space, observations.outputs), *rows])


def export_frame(observations: Observations) -> Any:
    import pandas as pd

    columns = [
        pd.Series([v.value(code) for code in codes], dtype=object if v.options else None)
        for v, codes in zip(observations.space.variables, observations.codes.T)
    ]
    names = column_names(observations.space, observations.outputs)
    return pd.DataFrame(dict(zip(names, [*columns, *_natural(observations).T])))
