"""When a run is cut short by an exception or a signal, hand its evaluations to the user."""

import contextlib
import secrets
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path

from pymoo_spmo._loop.result import SPMOResult
from pymoo_spmo.errors import JournalError

_is_wanted = ContextVar("is_wanted", default=True)


@contextlib.contextmanager
def no_rescue() -> Iterator[None]:
    """For a study, which starts a failed run afresh and would leave a file for each."""
    token = _is_wanted.set(False)
    try:
        yield
    finally:
        _is_wanted.reset(token)


def attach_result(
    error: BaseException, build: Callable[[], SPMOResult], journal: Path | None
) -> None:
    """Put the result so far on the exception, with a note that says how to go on.

    A script that does not catch the exception exits, so without a journal they go to a file too.
    """
    with contextlib.suppress(Exception):  # the user's own exception matters more
        if not _is_wanted.get() or not len((result := build()).pop):
            return
        error.spmo_result = result  # type: ignore[attr-defined]
        error.add_note(
            f"The {len(result.pop)} finished evaluations are in this exception's "
            "`spmo_result`, which `initial_data=` accepts."
        )
        if journal is not None and not isinstance(error, JournalError):
            note = f"They are also in {journal}: run the script again to resume."
        else:
            note = _save(result, journal)
        error.add_note(note)
        if isinstance(error, SystemExit):  # Python prints nothing for it
            print(f"Stopped after {len(result.pop)} evaluations. {note}", file=sys.stderr)


def _save(result: SPMOResult, journal: Path | None) -> str:
    """Write them as near to the user's work as there is room, and say where."""
    name = f"pymoo-spmo-rescued-{secrets.token_hex(4)}.csv"
    beside_journal = [journal.parent] if journal else []
    for folder in (*beside_journal, Path(), Path(tempfile.gettempdir())):
        with contextlib.suppress(OSError):
            path = str(folder.resolve() / name)
            result.to_csv(path)
            return f"The evaluations are saved to a file. To go on, pass initial_data={path!r}."
    return "No folder could take a file of the evaluations."
