"""Choices made while another process writes the journal. They wait in a folder beside it."""

import contextlib
import json
import os
import time
from pathlib import Path

from pymoo_spmo._journal.records import choice_record, judgement_of
from pymoo_spmo._support.files import write_whole
from pymoo_spmo._trials.events import Judgement
from pymoo_spmo.errors import JournalError


def post(journal: Path, judgement: Judgement) -> None:
    _folder(journal).mkdir(exist_ok=True)
    path = _folder(journal) / f"{time.time_ns()}-{os.getpid()}.json"
    write_whole(path, json.dumps(choice_record(judgement)).encode())


def waiting(journal: Path) -> dict[Path, Judgement]:
    """By file, the oldest first. Whoever writes one to the journal then deletes its file."""
    found = {}
    for path in sorted(_folder(journal).glob("*.json")):
        with contextlib.suppress(FileNotFoundError):  # the writer has just taken it
            found[path] = _read(path)
    return found


def _read(path: Path) -> Judgement:
    try:
        return judgement_of(json.loads(path.read_bytes()))
    except (LookupError, TypeError, ValueError) as error:
        raise JournalError(f"The choice in {path} is damaged: {error!r}. Delete it.") from None


def _folder(journal: Path) -> Path:
    return Path(f"{journal}.choices")
