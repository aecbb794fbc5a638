"""The public classes that declare a variable, beside pymoo's own, and their checks.

A `Catalogue` also reduces its properties to the few descriptors by which a model knows each entry.
"""

import hashlib
import math
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pymoo.core.variable import Choice

from pymoo_spmo._sheets.cells import tidy
from pymoo_spmo._sheets.entries import Faults, Table, file_entries, frame_entries
from pymoo_spmo._sheets.tables import warn
from pymoo_spmo._support.pickling import exported_from, is_versioned, versioned
from pymoo_spmo._support.values import Array, finite_number, listed, optional_text, whole_number
from pymoo_spmo.constants import MAX_ENTRIES, MAX_ITEMS, MAX_STEPS, MAX_VARIABLES, MAX_WHOLE_STEPS

MOST_DESCRIPTORS = 8  # numbers by which a model knows a catalogue's entry
_OUTLYING = 4  # standard deviations, at which a catalogue's property is clipped
_NEGLIGIBLE = 1e-9  # a smaller relative spread of a property is rounding error
_DECIMALS = 6  # of a descriptor


@exported_from("pymoo_spmo")
@dataclass(frozen=True)
class Range:
    """A number from `lower` to `upper`. Equal bounds hold it fixed.

    Attributes:
        lower: The least value.
        upper: The largest value.
        step: If given, the values are `lower`, `lower + step` and so on, up to `upper`. They are
            integers if `lower` and `step` are.
        log: Whether to search it on a log scale, as suits a range of several decades.
        unit: Shown beside its values.
        scatter: Its standard deviation in manufacture, which a limit with a `chance` allows for.
        size: If given, it is an array of so many such numbers. Your function gets a NumPy array,
            and tables have a column for each element, such as `areas[0]`.

    Example:
        >>> gauge = Range(0.5, 3, step=0.25, unit="mm")
        >>> Range(0, 1, log=True)
        Traceback (most recent call last):
        ValueError: A log scale needs a positive lower bound, not 0.
    """

    lower: float
    upper: float
    _: KW_ONLY
    step: float | None = None
    log: bool = False
    unit: str | None = None
    scatter: float = 0.0
    size: int | None = None

    def __post_init__(self) -> None:
        lower, upper = finite_number("lower", self.lower), finite_number("upper", self.upper)
        optional_text("unit", self.unit)
        if self.size is None:  # A saved study's keys are a digest of the attributes that are set.
            del vars(self)["size"]
        else:
            whole_number("size", self.size, most=MAX_VARIABLES)
        if finite_number("scatter", self.scatter) < 0:
            raise ValueError(f"scatter must not be negative, as {self.scatter} is.")
        object.__setattr__(self, "scatter", float(self.scatter))
        if self.scatter and lower == upper:
            raise ValueError(
                "A variable that is held fixed cannot scatter: its effect is never seen."
            )
        if lower > upper:
            raise ValueError(f"The lower bound {lower} is above the upper bound {upper}.")
        if not math.isfinite(upper - lower):
            raise ValueError(f"The bounds are too far apart: [{lower}, {upper}].")
        if not isinstance(self.log, bool):
            raise ValueError(f"log must be true or false, not {self.log!r}.")
        if self.log and lower <= 0:
            raise ValueError(f"A log scale needs a positive lower bound, not {lower}.")
        if self.step is None:
            return
        if finite_number("step", self.step) <= 0:
            raise ValueError(f"step must be positive, not {self.step}.")
        if 0 < upper - lower < self.step * (1 - 1e-9):
            raise ValueError(f"step {self.step} is larger than the range [{lower}, {upper}].")
        is_whole = float(lower).is_integer() and float(self.step).is_integer()
        most = MAX_WHOLE_STEPS if is_whole else MAX_STEPS
        if (upper - lower) / self.step > most:
            raise ValueError(f"step {self.step} gives over {most:,} values. Leave it out.")


@exported_from("pymoo_spmo")
@dataclass(frozen=True)
class Levels:
    """One of a few ordered values. The search takes them as equally far apart.

    Attributes:
        values: Numbers, which are sorted, or labels from the least to the largest.
        unit: Shown beside its values.
    """

    values: Sequence[Any]
    _: KW_ONLY
    unit: str | None = None

    def __post_init__(self) -> None:
        optional_text("unit", self.unit)
        object.__setattr__(self, "values", _distinct("level", self.values))


@exported_from("pymoo_spmo")
@dataclass(frozen=True)
class Ambient:
    """A condition that is observed and not chosen, such as the humidity or the site.

    `ask(given=...)` or `SPMO(given=...)` says what it is now, and the search suits the designs to
    that. What was learnt under other values still helps.

    Attributes:
        lower: The least value that it may have.
        upper: The largest value that it may have.
        options: Its possible values, in place of a range.
        unit: Shown beside its values.
    """

    lower: float | None = None
    upper: float | None = None
    _: KW_ONLY
    options: Sequence[Any] | None = None
    unit: str | None = None

    def __post_init__(self) -> None:
        if (self.options is None) == (self.lower is None and self.upper is None):
            raise ValueError("Ambient takes either two bounds, or options=[...].")
        if self.options is not None:
            object.__setattr__(self, "options", _distinct("option", self.options))
        optional_text("unit", self.unit)
        values_of(self)


def values_of(ambient: Ambient) -> Any:
    """Return the `Range` or the `Choice` of the values that an ambient variable may have."""
    if ambient.options is not None:
        return Choice(options=list(ambient.options))
    bounds = (finite_number(key, getattr(ambient, key)) for key in ("lower", "upper"))
    return Range(*bounds, unit=ambient.unit)


@exported_from("pymoo_spmo")
@dataclass(frozen=True)
class Permutation:
    """An order of some items, such as the steps of a recipe. Your function gets a list of them.

    In a formula or a rule, `order.acid` is the place of that item, from 1 on.

    Attributes:
        items: From 2 to 18 labels or numbers.
    """

    items: Sequence[Any]

    def __post_init__(self) -> None:
        items = _distinct("item", self.items)
        if len(items) > MAX_ITEMS:
            raise ValueError(
                f"A Permutation has {len(items)} items, past the limit of {MAX_ITEMS}. For more, "
                "write a pymoo problem and pass sampling=PermutationRandomSampling()."
            )
        texts = {tidy(str(item)) for item in items}
        if len(texts) < max(len(items), 2) or any(">" in text or not text for text in texts):
            raise ValueError(
                "A Permutation needs two or more items that differ by more than case, and have no "
                f"'>', which a sheet puts between them. These are {list(items)}."
            )
        object.__setattr__(self, "items", items)


@exported_from("pymoo_spmo")
@dataclass(frozen=True)
class Fidelity:
    """How exactly a design is evaluated, such as a mesh's size. The last level is the real thing.

    The search learns how far the other levels can be trusted, and uses them where that saves cost.

    Attributes:
        levels: Numbers or labels, from the roughest to the real one.
        cost: The cost of one evaluation at each level, in the unit of `Budget`.
        unit: Shown beside the levels.
    """

    levels: Sequence[Any]
    cost: Sequence[float]
    _: KW_ONLY
    unit: str | None = None

    def __post_init__(self) -> None:
        levels = _distinct("level", self.levels)
        optional_text("unit", self.unit)
        if len(levels) < 2:
            raise ValueError("A Fidelity needs a cheap level beside the real one.")
        if np.shape(self.cost) != (len(levels),):
            raise ValueError(f"cost must have a number for each of {len(levels)} levels.")
        cost = tuple(finite_number("A cost", each) for each in self.cost)
        if not 0 < min(cost) <= max(cost[:-1]) < cost[-1]:
            raise ValueError(
                f"The costs must be positive, and the last level, which is the real thing, must "
                f"cost most. They are {list(cost)}."
            )
        object.__setattr__(self, "levels", levels)
        object.__setattr__(self, "cost", cost)


def native(value: Any) -> Any:
    """Return a NumPy scalar as Python's own number or text, and any other value as it is."""
    return value.item() if isinstance(value, np.generic) else value


def _distinct(noun: str, given: Any) -> tuple[Any, ...]:
    """Return a list of labels or numbers as a tuple, after checking that none appears twice."""
    if not isinstance(given, Iterable) or isinstance(given, str | Mapping):
        raise ValueError(f"The {noun}s must be a list, not {given!r}.")
    values = tuple(map(native, given))
    if not values:
        raise ValueError(f"There must be at least one {noun}.")
    for value in values:
        if not isinstance(value, str | bool):
            finite_number(f"{'An' if noun[0] in 'io' else 'A'} {noun} that is not text", value)
    value, count = Counter(values).most_common(1)[0]
    if count > 1:
        raise ValueError(f"The {noun} {value!r} appears twice.")
    return values


class Entries(NamedTuple):
    """What a catalogue holds: its entries' names, properties and descriptors, and a checksum."""

    names: list[Any]
    table: Table
    descriptors: Array  # (entries, at most MOST_DESCRIPTORS), from 0 to 1
    digest: str
    faults: Faults | None = None  # They matter only if a formula or a rule uses that property.


@exported_from("pymoo_spmo")
class Catalogue:
    """One of some entries whose properties are known, such as ligands, alloys or motors.

    Your function gets an entry's name. The models see its numeric properties, so they learn across
    entries. Formulas and rules may use any property, as in `ligand.price <= 40`.

    Args:
        table: The path of a CSV file or an xlsx workbook, or a DataFrame, with the names in the
            first column and a property in each other. It is read once, here. Cells may be blank,
            but a row without any property is left out.

    Example:
        >>> import pandas as pd
        >>> Catalogue(pd.DataFrame({"name": ["XPhos", "SPhos"], "price": [40, 25]}))
        <Catalogue of 2 entries>
    """

    def __init__(self, table: Any) -> None:
        if isinstance(table, str | os.PathLike):
            source, (names, properties, faults) = str(table), file_entries(Path(table).expanduser())
        elif hasattr(table, "columns"):
            source, (names, properties, faults) = "The catalogue", frame_entries(table)
        else:
            raise ValueError(
                f"A catalogue is the path of a table or a DataFrame, not a {type(table).__name__}. "
                "For options without properties, use Choice."
            )
        numeric = [key for key, values in properties.items() if isinstance(values, np.ndarray)]
        if not numeric:
            raise ValueError(f"{source} has no column of numbers beside the names. Use Choice.")
        if faults.keys() >= set(numeric):
            raise ValueError(faults[numeric[0]])
        names, properties = _without_remarks(names, properties, source)
        _check_names(names, source)
        descriptors = _descriptors(np.column_stack([properties[key] for key in numeric]))
        self._entries = Entries(names, properties, descriptors, _digest(names, properties), faults)

    def __repr__(self) -> str:
        return f"<Catalogue of {len(self._entries.names)} entries>"

    def __getstate__(self) -> dict[str, Any]:
        return versioned({"entries": self._entries._asdict()})

    def __setstate__(self, state: dict[str, Any]) -> None:
        is_versioned(state)
        self._entries = Entries(**state["entries"])


def entries_of(catalogue: Catalogue) -> Entries:
    """Return what a catalogue holds, which is no part of its public interface."""
    return catalogue._entries  # noqa: SLF001


def _check_names(names: list[Any], source: str) -> None:
    whole_number(f"The number of entries of {source}", len(names), most=MAX_ENTRIES)
    name, count = Counter(map(str, names)).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{source} has {count} entries named {name!r}. Each needs its own name.")


def _without_remarks(names: list[Any], table: Table, source: str) -> tuple[list[Any], Table]:
    """Leave out, with a warning, the rows that have no property, such as headings and footnotes."""
    kept = [any(v is not None and v == v for v in row) for row in zip(*table.values())]
    if bare := [name for name, is_kept in zip(names, kept) if not is_kept]:
        fault = f"{source} gives no property of {listed(bare)}. Such a row is taken for a remark"
        warn(f"{fault}, and is left out. If it is an entry, give it a property.")
    return [*compress(names, kept)], {
        key: values[kept] if isinstance(values, np.ndarray) else [*compress(values, kept)]
        for key, values in table.items()
    }


def _descriptors(values: Array) -> Array:
    """Return at most `MOST_DESCRIPTORS` numbers from 0 to 1 for each row of properties.

    A few properties are kept as they are, so that a model can find the one that matters. Many are
    reduced to their leading principal components, in which correlated ones count once.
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
    """Return z-scores of the columns that vary: on a log scale if they span decades, 0 if blank."""
    least, most = np.fmin.reduce(values), np.fmax.reduce(values)
    varies = most - least > _NEGLIGIBLE * np.abs(most)
    values, is_wide = values[:, varies], ((least > 0) & (most > 100 * least))[varies]
    values[:, is_wide] = np.log(values[:, is_wide])
    scores = (values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0)
    return np.nan_to_num(scores).clip(-_OUTLYING, _OUTLYING)


def _digest(names: list[Any], table: Table) -> str:
    """Return the checksum of a catalogue. Journals store it, so it must never change."""
    digest = hashlib.sha256(repr(names).encode())
    for key, values in table.items():
        is_numeric = isinstance(values, np.ndarray)
        digest.update(key.encode() + (values.tobytes() if is_numeric else repr(values).encode()))
    return digest.hexdigest()[:16]
