"""When a run is cut short by an exception or a signal, hand its evaluations to the user."""

import contextlib
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FrameType

from pymoo_spmo._loop.result import SPMOResult
from pymoo_spmo._support.errors import JournalError

# What a scheduler and a closed terminal send. Windows has no SIGHUP.
_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextlib.contextmanager
def signals_as_exits() -> Iterator[None]:
    """Let a signal that would end the process at once raise SystemExit instead.

    One that the user handles or ignores is left alone.
    """
    process = os.getpid()

    def exit_on(number: int, frame: FrameType | None) -> None:
        if os.getpid() != process:  # a forked worker, which is to end as usual
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
        signal.signal(number, signal.SIG_IGN)  # a second one must not break off the rescue
        raise SystemExit(128 + number)

    is_main = threading.current_thread() is threading.main_thread()
    ours = [number for number in _SIGNALS if is_main and signal.getsignal(number) is signal.SIG_DFL]
    for number in ours:
        signal.signal(number, exit_on)
    try:
        yield
    finally:
        for number in ours:
            if signal.getsignal(number) in (exit_on, signal.SIG_IGN):
                signal.signal(number, signal.SIG_DFL)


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
            note = f"They are also in {journal}: run the script again to resume."
        else:
            note = f"They are also saved to a file. To go on, pass initial_data={_saved(result)!r}."
        error.add_note(note)
        if isinstance(error, SystemExit):  # Python prints nothing for it
            print(f"Stopped after {len(result.pop)} evaluations. {note}", file=sys.stderr)


def _saved(result: SPMOResult) -> str:
    handle, path = tempfile.mkstemp(prefix="pymoo-spmo-", suffix=".csv")
    os.close(handle)
    result.to_csv(path)
    return path
