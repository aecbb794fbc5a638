"""The declaration of a catalogue, and the few numbers by which a model knows each entry."""

import hashlib
import os
import warnings
from collections import Counter
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pymoo_spmo._sheets.cells import is_numeral
from pymoo_spmo._sheets.entries import Table, file_entries, frame_entries
from pymoo_spmo._support.arrays import Array
from pymoo_spmo._support.checks import listed, whole_number
from pymoo_spmo._support.limits import MAX_ENTRIES
from pymoo_spmo._support.pickling import exported_from, is_versioned, versioned
from pymoo_spmo.errors import SPMOWarning

MOST_DESCRIPTORS = 8
_OUTLYING = 4  # deviations, beyond which a value counts as no farther out
_NEGLIGIBLE = 1e-9  # relative: a smaller spread is rounding
_DECIMALS = 6


class Entries(NamedTuple):
    names: list[Any]
    table: Table
    descriptors: Array  # (entries, at most MOST_DESCRIPTORS), from 0 to 1
    digest: str


@exported_from("pymoo_spmo")
class Catalogue:
    """One of some entries whose properties are known, such as ligands, alloys or motors.

    Your function gets an entry's name. The models see its numeric properties, so they learn across
    entries. Formulas and rules may use any property, as in `ligand.price <= 40`.

    Args:
        table: The path of a CSV file or an xlsx workbook, or a DataFrame, with the names in the
            first column and a property in each other. It is read once, here. Cells may be blank.
    """

    def __init__(self, table: Any) -> None:
        if isinstance(table, str | os.PathLike):
            source, (names, properties) = str(table), file_entries(Path(table).expanduser())
        elif hasattr(table, "columns"):
            source, (names, properties) = "The catalogue", frame_entries(table)
        else:
            raise ValueError(
                f"A catalogue is the path of a table or a DataFrame, not a {type(table).__name__}. "
                "For options without properties, use Choice."
            )
        _check_names(names, source)
        numeric = [values for values in properties.values() if isinstance(values, np.ndarray)]
        if not numeric:
            raise ValueError(f"{source} has no column of numbers beside the names. Use Choice.")
        _check_first_column(names, properties, source)
        _warn_of_bare_names(names, properties, source)
        descriptors = _descriptors(np.column_stack(numeric))
        self._entries = Entries(names, properties, descriptors, _digest(names, properties))

    def __repr__(self) -> str:
        return f"<Catalogue of {len(self._entries.names)} entries>"

    def __getstate__(self) -> dict[str, Any]:
        return versioned({"entries": self._entries._asdict()})

    def __setstate__(self, state: dict[str, Any]) -> None:
        is_versioned(state)
        self._entries = Entries(**state["entries"])


def entries_of(catalogue: Catalogue) -> Entries:
    return catalogue._entries  # noqa: SLF001


def stored_catalogue(names: list[Any], table: Table, descriptors: Any, digest: str) -> Catalogue:
    """From the part of it that a journal holds."""
    catalogue = object.__new__(Catalogue)
    catalogue._entries = Entries(names, table, np.array(descriptors, float), digest)
    return catalogue


def _check_names(names: list[Any], source: str) -> None:
    whole_number(f"The number of entries of {source}", len(names), most=MAX_ENTRIES)
    name, count = Counter(map(str, names)).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{source} has {count} entries named {name!r}. Each needs its own name.")


def _check_first_column(names: list[Any], table: Table, source: str) -> None:
    """Decimal numbers may be names, as of gauges, but not beside a column that looks like them."""
    texts = list(map(str, names))
    if not all(map(is_numeral, texts)) or all(map(str.isdigit, texts)):
        return
    for key, values in table.items():
        if isinstance(values, list) and len(set(values) - {None}) == len(names):
            raise ValueError(
                f"{source} has numbers such as {names[0]} in its first column, which is for the "
                f"entries' names. Move the column {key!r} to the front."
            )


def _warn_of_bare_names(names: list[Any], table: Table, source: str) -> None:
    is_bare = np.ones(len(names), dtype=bool)
    for values in table.values():
        is_numeric = isinstance(values, np.ndarray)
        is_bare &= np.isnan(values) if is_numeric else np.array([v is None for v in values])
    if bare := list(compress(names, is_bare)):
        warnings.warn(
            f"{source} gives no property of {listed(bare)}. Such an entry can still be suggested, "
            "so delete the row if it is a remark.",
            SPMOWarning,
            stacklevel=3,
        )


def _descriptors(values: Array) -> Array:
    """A few properties as they are, so that a model can find the one that matters.

    Of many, the leading principal components, on which correlated ones count once.
    """
    scores = _standardised(values)
    if scores.shape[1] > MOST_DESCRIPTORS:
        left, sizes, _ = np.linalg.svd(scores, full_matrices=False)
        scores = (left * sizes)[:, sizes > _NEGLIGIBLE * sizes[0]][:, :MOST_DESCRIPTORS]
        scores *= np.sign(scores[np.abs(scores).argmax(axis=0), np.arange(scores.shape[1])])
        spans = np.ptp(scores, axis=0).max()
    else:
        spans = np.ptp(scores, axis=0)
    return np.round((scores - scores.min(axis=0)) / spans, _DECIMALS)


def _standardised(values: Array) -> Array:
    """Those that vary. One of many decades is on its log scale, and a blank at the mean."""
    least, most = np.fmin.reduce(values), np.fmax.reduce(values)
    varies = most - least > _NEGLIGIBLE * np.abs(most)
    values, is_wide = values[:, varies], ((least > 0) & (most > 100 * least))[varies]
    values[:, is_wide] = np.log(values[:, is_wide])
    scores = (values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0)
    return np.nan_to_num(scores).clip(-_OUTLYING, _OUTLYING)


def _digest(names: list[Any], table: Table) -> str:
    digest = hashlib.sha256(repr(names).encode())
    for key, values in table.items():
        is_numeric = isinstance(values, np.ndarray)
        digest.update(key.encode() + (values.tobytes() if is_numeric else repr(values).encode()))
    return digest.hexdigest()[:16]
