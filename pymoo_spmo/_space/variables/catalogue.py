"""The variable of a `Catalogue`: one of some entries whose properties are known."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree

from pymoo_spmo._sheets.tables import warn
from pymoo_spmo._space.declared import Catalogue, entries_of
from pymoo_spmo._space.variables.base import Property, Record
from pymoo_spmo._space.variables.choice import ChoiceVariable
from pymoo_spmo._support.pickling import from_plain, to_plain
from pymoo_spmo._support.values import Array, listed

_IDENTITY = 16  # inputs that tell the entries apart, whatever their properties
_NEAR, _FAR = 64, 128  # how many similar and other entries of a large catalogue are neighbours


@dataclass(frozen=True, eq=False, kw_only=True)
class CatalogueVariable(ChoiceVariable):
    """A model sees an entry's descriptors, and inputs in which all entries are equally far apart.

    The latter share one lengthscale, which says how much the descriptors leave unexplained.

    Attributes:
        descriptors: For each entry, a few numbers from 0 to 1 that sum up its properties.
        checksum: A digest of the whole catalogue, by which a journal notices an edit.
        table: For each property, a number or a label for each entry.
        used: The properties that some expression uses. Only those are stored.
        faults: The error for each property that no expression may use, as a cell is unreadable.
    """

    kind = "catalogue"
    is_ordered = False

    descriptors: list[list[float]]
    checksum: str
    table: dict[str, Any] = field(repr=False)
    used: Sequence[str] = field(default=(), repr=False)
    faults: dict[str, str] | None = field(default=None, repr=False)

    @classmethod
    def from_declaration(cls, name: Any, declared: Any) -> Self | None:
        if not isinstance(declared, Catalogue):
            return None
        names, table, descriptors, digest, faults = entries_of(declared)
        known = {"descriptors": descriptors.tolist(), "table": table, "faults": faults}
        return cls._of(name, names, checksum=digest, **known)

    def record(self) -> Record:
        properties = {key: to_plain(self.table[key]) for key in self.used}
        return super().record() | {"properties": properties}

    @classmethod
    def from_record(cls, record: Record) -> Self:
        """Return the variable of a record. A journal's does not count the retired entries."""
        table = from_plain(record["properties"])
        n_lacking = int(_lacking(table, len(record["descriptors"])).sum())
        derived = {"n_retired": n_lacking, "table": table, "used": list(table)}
        return super().from_record(derived | record)

    def used_in(self, expressions: Sequence[str]) -> Self:
        """Return the variable, with the entries retired that lack a property which is used."""
        keys = _mentioned("\n".join(expressions), self.name, list(self.table))
        if faults := [fault for key, fault in (self.faults or {}).items() if key in keys.values()]:
            raise ValueError(faults[0])
        table, used = self.table | {word: self.table[key] for word, key in keys.items()}, list(keys)
        lacks = _lacking({key: table[key] for key in used}, len(self.values))
        if not lacks.any():
            return replace(self, table=table, used=used)
        named = " or ".join(f"{self.name}.{key}" for key in used)
        if lacks.all():
            raise ValueError(f"Every entry of {self.name} lacks {named}.")
        fault = f"{named} is missing for {listed(np.array(self.options)[lacks])}."
        warn(f"{fault} No formula or rule can judge those entries, so they are never suggested.")
        order = np.argsort(lacks, kind="stable")
        return replace(
            self,
            options=[self.options[row] for row in order],
            values=[self.values[row] for row in order],
            descriptors=[self.descriptors[row] for row in order],
            table={key: [values[row] for row in order] for key, values in table.items()},
            n_retired=int(lacks.sum()),
            used=used,
        )

    @cached_property
    def properties(self) -> dict[str, Property]:
        return {key: _property(values) for key, values in self.table.items()}

    def neighbours(self, code: float) -> Array:
        """Return the codes of all entries. Of many: the most similar, and some from all over."""
        count = int(self.count)
        if count <= _NEAR + _FAR:
            return np.arange(count, dtype=float)
        _, near = self._tree.query(self._inputs[int(code)], _NEAR)
        far = (int(code) + np.arange(_FAR) * count // _FAR) % count
        return np.union1d(near, far).astype(float)

    def sample(self, shares: Array) -> Array:
        """Return codes along the first descriptor, so that an even design is spread over it."""
        return self._by_descriptor[super().sample(shares).astype(int)].astype(float)

    @property
    def groups(self) -> tuple[int, ...]:
        n = len(self.descriptors[0])
        return (*range(n), *[n] * _IDENTITY)

    def encode(self, codes: Array) -> Array:
        return self._inputs[codes.astype(int)]

    def decode(self, inputs: Array) -> Array:
        return np.asarray(self._tree.query(inputs)[1], dtype=float)

    @cached_property
    def _inputs(self) -> Array:
        """Each entry's inputs. One that the catalogue no longer has gets the mean descriptors."""
        n, known = len(self.values), np.array(self.descriptors, dtype=float)
        unknown = np.tile(known.mean(axis=0), (n - len(known), 1))
        identity = np.random.default_rng(0).integers(2, size=(n, _IDENTITY)) / np.sqrt(_IDENTITY)
        identity[:_IDENTITY] = np.eye(_IDENTITY)[:n] / 2
        return np.hstack([np.vstack([known, unknown]), identity])

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._inputs[: int(self.count)])

    @cached_property
    def _by_descriptor(self) -> Array:
        """The codes of the current entries, sorted by their first descriptor."""
        return np.argsort(self._inputs[: int(self.count), 0], kind="stable")


def _mentioned(text: str, name: str, keys: list[str]) -> dict[str, str]:
    """Return the property that each `name.word` in a text means, by word.

    The letter case may differ, if only one property then fits.
    """
    found = {}
    for written in re.findall(rf"(?<!\w){re.escape(name)}`?\.(`[^`]+`|\w+)", text):
        word = written.strip("`")
        fitting = [word] if word in keys else [k for k in keys if k.casefold() == word.casefold()]
        if len(fitting) == 1:
            found[word] = fitting[0]
    return found


def _lacking(table: dict[str, Any], n: int) -> Array:
    """Return which of the n entries have a blank for one of the table's properties."""
    blanks = [[value is None or value != value for value in values] for values in table.values()]
    return np.asarray(np.reshape(blanks, (-1, n)).any(axis=0))


def _property(values: Sequence[Any]) -> Property:
    """Return a column of the catalogue as expressions use it."""
    if isinstance(values, np.ndarray) or not any(isinstance(value, str) for value in values):
        return Property(partial(_looked_up, np.array(values, dtype=float), 0.0))
    labels = {label: code for code, label in enumerate(dict.fromkeys(filter(None, values)))}
    codes = np.array([labels.get(value, np.nan) for value in values])
    return Property(partial(_looked_up, codes, -1.0), tuple(labels))


def _looked_up(values: Array, if_absent: float, codes: Array) -> Array:
    """Return a property's value for each code, with NaN for an entry that the catalogue lacks."""
    is_known = np.less(codes, len(values))
    found = np.append(values, if_absent)[np.where(is_known, codes, 0).astype(int)]
    return np.where(is_known, found, np.nan)
