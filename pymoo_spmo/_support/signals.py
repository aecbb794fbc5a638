"""Turn the signals that end a process into an exception, so that it can clean up first."""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator
from types import FrameType

# What a scheduler and a closed terminal send. Windows has no SIGHUP.
_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


class _Exit:
    def __init__(self) -> None:
        self.process, self._is_exiting = os.getpid(), False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        if os.getpid() != self.process:  # a forked worker, which is to end as usual
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
        if not self._is_exiting:  # a second signal must not break off the cleaning up
            self._is_exiting = True
            raise SystemExit(128 + number)


def _ends_at_once(number: int) -> bool:
    handler = signal.getsignal(number)
    is_inherited = isinstance(handler, _Exit) and handler.process != os.getpid()
    return is_inherited or handler is signal.SIG_DFL


@contextlib.contextmanager
def signals_as_exits() -> Iterator[None]:
    """Let SIGTERM and SIGHUP raise SystemExit, unless the user handles or ignores them."""
    is_main = threading.current_thread() is threading.main_thread()
    ours, handler = [number for number in _SIGNALS if is_main and _ends_at_once(number)], _Exit()
    for number in ours:
        signal.signal(number, handler)
    try:
        yield
    finally:
        for number in ours:
            if signal.getsignal(number) is handler:
                signal.signal(number, signal.SIG_DFL)
