"""The journal's records, as docs/journal.md defines them."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pymoo_spmo._common import Array
from pymoo_spmo._journal_file import FORMAT, JournalError, JournalFile
from pymoo_spmo._observations import Evaluation, Outputs
from pymoo_spmo._space import Space

VERSION = 1
_NOT_FINITE = ("nan", "inf", "-inf")


def to_plain(value: Any) -> Any:
    """Strict JSON data. Non-finite numbers become text, and so do unknown objects."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): to_plain(item) for key, item in value.items()}
    return value if value is None or isinstance(value, str | int) else repr(value)


def from_plain(value: Any) -> Any:
    if isinstance(value, list):
        return [from_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: from_plain(item) for key, item in value.items()}
    return float(value) if value in _NOT_FINITE else value


def as_extra(value: Any) -> Any:
    """An extra output as pymoo would hold it: a list of numbers is an array."""
    if isinstance(value, np.ndarray):
        return value.copy()  # the problem may write into it again
    if isinstance(value, list | tuple):
        try:
            array = np.array(value)
        except ValueError:
            return value
        return array if array.dtype.kind in "biuf" else value
    return value


class Journal:
    def __init__(self, path: Any, name: str, space: Space, outputs: Outputs) -> None:
        self.file = JournalFile(path)
        self._space, self._outputs = space, outputs
        self._problem = {
            "name": name,
            "n_obj": outputs.n_obj,
            "n_ieq_constr": outputs.n_ieq,
            "n_eq_constr": outputs.n_eq,
            "variables": space.describe(),
        }

    def open(self, entropy: int) -> tuple[int, Iterator[tuple[str, Any]]]:
        """The run's seed, and its events so far. A new journal takes the seed given."""
        header, *records = self.file.read() or [None]
        if header is None:
            # The seed is text, since it can have more digits than a JSON reader keeps.
            self.file.append(
                [
                    {
                        "format": FORMAT,
                        "version": VERSION,
                        "seed": str(entropy),
                        "problem": self._problem,
                    }
                ]
            )
            return entropy, iter(())
        path = self.file.path
        if header.get("version") != VERSION:
            raise JournalError(
                f"The journal {path} has format version {header.get('version')}, "
                f"and this release reads version {VERSION}. Upgrade pymoo-spmo."
            )
        if not str(header.get("seed")).isdecimal() or not isinstance(header.get("problem"), dict):
            raise JournalError(f"Line 1 of the journal {path} is damaged.")
        for key, ours in self._problem.items():
            theirs = header["problem"].get(key)
            if theirs != ours:
                if isinstance(ours, list) and isinstance(theirs, list):
                    theirs, ours = next(
                        ((a, b) for a, b in zip(theirs, ours) if a != b), (len(theirs), len(ours))
                    )
                raise JournalError(
                    f"The journal {path} belongs to another problem: its {key} "
                    f"is {theirs!r}, and this one's is {ours!r}."
                )
        return int(header["seed"]), self._events(records)

    def _events(self, records: list[Any]) -> Iterator[tuple[str, Any]]:
        for number, record in enumerate(records, start=2):
            try:
                kind = record["type"]
                if kind == "ask":
                    points = [
                        (int(p["id"]), self._codes(p), str(p["by"])) for p in record["points"]
                    ]
                    event: Any = (points, dict(record["state"]))
                elif kind == "tell":
                    parts = {key: [from_plain(record.get(key, []))] for key in "FGH"}
                    extras = {
                        k: as_extra(from_plain(v)) for k, v in record.get("extras", {}).items()
                    }
                    values = self._outputs.join(parts, 1, "the record")[0]
                    event = Evaluation(
                        int(record["id"]), self._codes(record), values, str(record["by"]), extras
                    )
                elif kind == "step":
                    event = int(record["best"])
                else:
                    raise ValueError(f"unknown type {kind!r}")
            except (AttributeError, KeyError, TypeError, ValueError) as error:
                raise JournalError(
                    f"Line {number} of the journal {self.file.path} is damaged: {error!r}"
                ) from None
            yield kind, event

    def _codes(self, record: dict[str, Any]) -> Array:
        pairs = zip(self._space.variables, record["x"], strict=True)
        return np.array(
            [v.labels.index(x) if v.options else v.code(x) for v, x in pairs], dtype=float
        )

    def _point(self, serial: int, codes: Array, origin: str) -> dict[str, Any]:
        x = [v.plain(code) for v, code in zip(self._space.variables, codes.tolist())]
        return {"id": serial, "by": origin, "x": x}

    def ask(
        self, points: list[tuple[int, Array, str]], state: dict[str, Any], durable: bool
    ) -> None:
        record = {"type": "ask", "points": [self._point(*p) for p in points], "state": state}
        self.file.append([record], durable)

    def tell(self, evaluations: list[Evaluation]) -> None:
        records = []
        for e in evaluations:
            parts = {key: to_plain(v) for key, v in self._outputs.split(e.values).items() if len(v)}
            extras = {"extras": to_plain(e.extras)} if e.extras else {}
            records.append(
                {"type": "tell"} | self._point(e.serial, e.codes, e.origin) | parts | extras
            )
        self.file.append(records)

    def step(self, best: int) -> None:
        self.file.append([{"type": "step", "best": best}], durable=False)
