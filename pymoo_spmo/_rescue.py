"""When a run is cut short by an exception, hand its evaluations to the user."""

import contextlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

from pymoo_spmo._journal_file import JournalError
from pymoo_spmo._result import SPMOResult


def attach_result(
    error: BaseException, build: Callable[[], SPMOResult], journal: Path | None
) -> None:
    """Put the result so far on the exception, with a note that says how to go on.

    A script that does not catch the exception exits, so without a journal they go to a file too.
    """
    with contextlib.suppress(Exception):  # the user's own exception matters more
        result = build()
        if not len(result.pop):
            return
        error.spmo_result = result  # type: ignore[attr-defined]
        error.add_note(
            f"The {len(result.pop)} finished evaluations are in this exception's "
            "`spmo_result`, which `initial_data=` accepts."
        )
        if journal is not None and not isinstance(error, JournalError):
            error.add_note(f"They are also in {journal}: run the script again to resume.")
            return
        handle, path = tempfile.mkstemp(prefix="pymoo-spmo-", suffix=".csv")
        os.close(handle)
        result.to_csv(path)
        error.add_note(f"They are also saved to a file. To go on, pass initial_data={path!r}.")
