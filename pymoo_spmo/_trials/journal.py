"""Read and write the events of a run as the journal's records, which docs/formats.md defines."""

import contextlib
import json
import os
import secrets
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pymoo_spmo._expressions.arrays import Axis
from pymoo_spmo._migration import records
from pymoo_spmo._problem.curves import as_array
from pymoo_spmo._problem.outputs import Outputs
from pymoo_spmo._problem.spec import stored_axes
from pymoo_spmo._space.space import LacksValue, Space, codes_of
from pymoo_spmo._space.variables import Variable
from pymoo_spmo._support.files import write_whole
from pymoo_spmo._support.pickling import from_plain, to_plain
from pymoo_spmo._support.values import as_number, whole_number
from pymoo_spmo._trials import observations as events
from pymoo_spmo._trials.journal_file import FORMAT, JournalFile
from pymoo_spmo._trials.observations import INEXACT, Evaluation, Judgement, Trial, extras_of
from pymoo_spmo._trials.rows import surplus_of
from pymoo_spmo.constants import MAX_ID
from pymoo_spmo.errors import JournalError

VERSION = 4

Record = dict[str, Any]
Description = dict[str, Any]  # "problem", and from version 2 "preferences"


class NewCode(NamedTuple):
    """The event that the problem's code has this digest from here on."""

    digest: str
    confirmed: tuple[int, ...] = ()  # the ids of earlier evaluations that hold for it too


Event = events.Event | NewCode


class Contents:
    """The records of a journal that is not empty.

    Attributes:
        description: The latest description of the problem and of the preferences.
        version: The highest version of the format that a record declares.
        entropy: The run's seed.
    """

    def __init__(self, path: Any, lines: list[Any]) -> None:
        self._path, self._records = path, lines
        self.description: Description = {}
        self.version = 1
        for number, record in enumerate(lines, start=1):
            with self.damage(f"Line {number}"):
                if number == 1 or record["type"] == "change":
                    self._describe(record)
        with self.damage("Line 1"):
            self.entropy = whole_number("The seed", int(lines[0]["seed"]), least=0)
            dict(lines[0]["problem"])

    def _describe(self, record: Record) -> None:
        """Take the version and the description of the header, or of a `change` record."""
        if (version := record.get("version")) not in range(1, VERSION + 1):
            raise JournalError(
                f"The journal {self._path} has format version {version}, and this release reads "
                f"up to version {VERSION}. Upgrade pymoo-spmo."
            )
        self.version = max(self.version, record["version"])
        if "problem" in record:
            self.description["problem"] = records.journal_problem(record["problem"])
        if "preferences" in record:
            self.description["preferences"] = dict(record["preferences"])

    @contextlib.contextmanager
    def damage(self, where: str) -> Iterator[None]:
        """Turn what goes wrong with a record's contents into an error that says where it is."""
        try:
            yield
        except LacksValue as error:
            raise JournalError(
                f"The journal {self._path} was written under another condition: {error} Put that "
                "back, or fill in an export and start a new journal from it."
            ) from None
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
            raise JournalError(
                f"{where} of the journal {self._path} is damaged: {error!r}"
            ) from None

    def read(self, space: Space, outputs: Outputs) -> tuple[Space, list[Event]]:
        """Return the space, widened by the values that only the journal has, and the events."""
        numbered = list(self._with_values(space, outputs))
        X = [point["x"] for _, record in numbered for point in _points_in(record)]
        with self.damage("A point"):
            space = space.admitting(X, "The journal")
        found: list[Event] = []
        for number, record in numbered:
            with self.damage(f"Line {number}"):
                if event := _event(record, space, outputs):
                    found.append(event)
        codes = [event.codes for event in found if isinstance(event, Evaluation)]
        return space.spanning(np.reshape(codes, (len(codes), len(space.variables)))), found

    def _with_values(self, space: Space, outputs: Outputs) -> Iterator[tuple[int, Record]]:
        """Yield each line's number and record, with every `x` as values of today's variables."""
        stored: list[Record] = []
        declared: list[str] = []
        axes: dict[str, Axis] = {}
        for number, record in enumerate(self._records, start=1):
            with self.damage(f"Line {number}"):
                if "problem" in record:
                    stored = record["problem"]["variables"]
                    names = [output["name"] for output in record["problem"].get("outputs", [])]
                    declared = record["problem"].get("measurements", names)
                    axes = stored_axes(record["problem"])
                _check_numbers(record, declared)
                for point in _points_in(record):
                    by_name = {v["name"]: (x, v) for v, x in zip(stored, point["x"], strict=True)}
                    point["x"] = [_value(v, *by_name[str(v.name)]) for v in space.variables]
                    _restore_arrays(point.get("outputs") or point.get("known", {}), axes, outputs)
            yield number, record if number > 1 else record | {"type": "change"}


def read_contents(file: JournalFile) -> Contents | None:
    """Return the records of a journal, or None if it is missing or empty."""
    lines = file.read()
    return Contents(file.path, lines) if lines else None


def _value(variable: Variable, plain: Any, earlier: Record) -> Any:
    """Return the value that was stored under the variable's record `earlier`; None if absent."""
    return None if plain is None else variable.from_plain(plain, earlier)


def _restore_arrays(told: Record, axes: dict[str, Axis], outputs: Outputs) -> None:
    """Turn stored lists into arrays. A curve whose axis has changed since gets its earlier one."""
    for key in outputs.columns:
        if (array := as_array(told.get(key))) is not None:
            has_moved = array.ndim == 1 and outputs.axis(key) not in (None, (), axes.get(key))
            told[key] = np.array([axes[key], array]) if has_moved and key in axes else array


def _points_in(record: Record) -> list[Record]:
    """Return the parts of a record that hold an `x`."""
    return {"ask": record.get("points", []), "tell": [record]}.get(record.get("type", ""), [])


def _check_numbers(record: Record, declared: list[str]) -> None:
    """Refuse text in place of a number, unless the record says that a program gave it."""
    if record.get("type") == "tell" and "error" not in record.get("extras", {}):
        for name in declared:
            if as_number(value := record["outputs"].get(name)) is None and as_array(value) is None:
                raise ValueError(f"{name} is {value!r}, which is not a number")


def _event(record: Record, space: Space, outputs: Outputs) -> Event | None:
    """Return the event of a record, or None if it only changes the description."""
    match record["type"]:
        case "ask":
            trials = [_trial(point, space) for point in record["points"]]
            return events.Asked(trials, dict(record["state"]))
        case "tell":
            return _evaluation(record, space, outputs)
        case "cancel":
            return events.Cancelled(int(record["id"]))
        case "retract":
            return events.Retracted(int(record["id"]))
        case "step" if record.get("refund"):
            return events.Refunded()
        case "step":
            return events.StepEnded(int(record["best"]), tuple(map(int, record.get("others", ()))))
        case "choice":
            return _judgement(record)
        case "change" if "digest" in record:
            return NewCode(str(record["digest"]), tuple(map(int, record.get("confirmed", ()))))
        case "change":
            return events.Restarted() if record.get("restart") else None
    raise ValueError(f"unknown type {record['type']!r}")


def _judgement(record: Record) -> Judgement:
    return Judgement(int(record["better"]), int(record["worse"]), bool(record.get("tie")))


def _choice_record(judgement: Judgement) -> Record:
    record = {"type": "choice", "better": judgement.better, "worse": judgement.worse}
    return record | ({"tie": True} if judgement.is_tie else {})


def _trial(point: Record, space: Space) -> Trial:
    codes = codes_of(space, point["x"], f"id {point['id']}")
    number = whole_number("The id", point["id"], least=0, most=2 * MAX_ID)
    known = from_plain(point.get("known", {}))
    return Trial(number, codes, str(point["by"]), dict(known))


def _evaluation(record: Record, space: Space, outputs: Outputs) -> Evaluation:
    trial, extras = _trial(record, space), extras_of(from_plain(record.get("extras", {})))
    if outputs.named:
        extras["outputs"] = dict(from_plain(record["outputs"]))
        values = outputs.from_natural(extras["outputs"], trial.codes)
    else:
        parts = {key: [from_plain(record.get(key, []))] for key in "FGH"}
        values = outputs.join(parts, 1, "the record")[0]
    if surplus_of(space, record["x"], trial.codes):  # a condition was added since
        extras[INEXACT] = True
    return Evaluation(trial.id, trial.codes, values, trial.origin, extras)


class Journal:
    """The writer of a journal, which turns each event into a record.

    Attributes:
        held_back: The records that are to go in before the next event's.
    """

    def __init__(self, file: JournalFile, space: Space, outputs: Outputs) -> None:
        self.file = file
        self.space = space
        self._outputs = outputs
        self.held_back: list[Record] = []

    def begin(self, entropy: int, description: Description, run: str = "") -> None:
        """Write the header of a new journal. The run's name tells its jobs from any other's."""
        # The seed is text, since it can have more digits than a JSON reader keeps.
        header = {"format": FORMAT, "version": VERSION, "seed": str(entropy)}
        header |= {"run": run or secrets.token_hex(4)} if self._outputs.named else {}
        self.file.append([header | description])

    def describe(self, description: Description, now: bool) -> None:
        """Write a new description: at once if `now`, and else before the next event."""
        self.held_back.append({"type": "change", "version": VERSION} | description)
        if now:
            self.write([])

    def hold_back(self, held: Sequence[Event]) -> None:
        """Keep these events until the next one is written."""
        self.held_back += map(self._record, held)

    def write(self, written: Sequence[Event]) -> None:
        """Append the records of these events, all or none. Results are on the disk on return."""
        # A run's own loop proposes a lost point again, whereas a user may have acted on it.
        may_be_lost = (events.StepEnded, *[events.Asked] * self.file.is_running)
        durable = not all(isinstance(event, may_be_lost) for event in written)
        self.file.append([*self.held_back, *map(self._record, written)], durable)
        self.held_back = []

    def _record(self, event: Event) -> Record:
        match event:
            case events.Asked(trials, state):
                return {"type": "ask", "points": list(map(self._point, trials)), "state": state}
            case Evaluation():
                return {"type": "tell"} | self._point(event) | self._results(event)
            case events.Cancelled(number):
                return {"type": "cancel", "id": number}
            case events.Retracted(number):
                return {"type": "retract", "id": number}
            case events.StepEnded(best, others):
                return {"type": "step", "best": best} | ({"others": others} if others else {})
            case Judgement():
                return _choice_record(event)
            case NewCode():
                return {"type": "change", "version": VERSION} | event._asdict()
            case events.Restarted():
                return {"type": "change", "version": VERSION, "restart": True}
        return {"type": "step", "best": 0, "refund": True}

    def _point(self, trial: Trial | Evaluation) -> Record:
        """Return a trial's id, origin and values, and any outputs that are known so far."""
        x = self.space.plain(trial.codes)
        known = {"known": to_plain(trial.known)} if isinstance(trial, Trial) and trial.known else {}
        return {"id": trial.id, "by": trial.origin, "x": x} | known

    def _results(self, evaluation: Evaluation) -> Record:
        """Return an evaluation's measurements by name, or else its F, G and H, and its extras."""
        if self._outputs.named:
            extras = {key: value for key, value in evaluation.extras.items() if key != "outputs"}
            results = {"outputs": evaluation.told(self._outputs)}
            return to_plain(results | ({"extras": extras} if extras else {}))
        parts: Record = self._outputs.split(evaluation.values) | {"extras": evaluation.extras}
        return {key: to_plain(part) for key, part in parts.items() if len(part)}


def post(journal: Path, judgement: Judgement) -> None:
    """Leave a choice for the process that is writing a journal, in a folder beside that."""
    path = Path(f"{journal}.choices", f"{time.time_ns()}-{os.getpid()}.json")
    path.parent.mkdir(exist_ok=True)
    write_whole(path, json.dumps(_choice_record(judgement)).encode())


def waiting(journal: Path) -> dict[Path, Judgement]:
    """Return the posted choices by file, oldest first. Whoever takes one deletes its file."""
    found = {}
    for path in sorted(Path(f"{journal}.choices").glob("*.json")):
        try:
            with contextlib.suppress(FileNotFoundError):  # the writer has just taken it
                found[path] = _judgement(json.loads(path.read_bytes()))
        except (LookupError, TypeError, ValueError) as error:
            raise JournalError(f"The choice in {path} is damaged: {error!r}. Delete it.") from None
    return found
