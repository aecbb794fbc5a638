"""Choices made while another process writes the journal. They wait in a folder beside it."""

import json
import os
import time
from collections.abc import Iterator
from pathlib import Path

from pymoo_spmo._journal.records import choice_record, judgement_of
from pymoo_spmo._support.errors import JournalError
from pymoo_spmo._support.files import write_whole
from pymoo_spmo._trials.events import Judgement


def post(journal: Path, judgement: Judgement) -> None:
    _folder(journal).mkdir(exist_ok=True)
    path = _folder(journal) / f"{time.time_ns()}-{os.getpid()}.json"
    write_whole(path, json.dumps(choice_record(judgement)).encode())


def collect(journal: Path) -> Iterator[Judgement]:
    """The oldest first. Each is removed only once the caller has dealt with it."""
    for path in sorted(_folder(journal).glob("*.json")):
        try:
            judgement = judgement_of(json.loads(path.read_bytes()))
        except (LookupError, TypeError, ValueError) as error:
            raise JournalError(f"The choice in {path} is damaged: {error!r}. Delete it.") from None
        yield judgement
        path.unlink()


def _folder(journal: Path) -> Path:
    return Path(f"{journal}.choices")
