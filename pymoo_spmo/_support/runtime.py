"""Process-wide settings, held only while they are needed, and imports that are made late."""

import contextlib
import functools
import importlib
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from types import FrameType
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

# Without this lock, two runs on two threads could restore each other's BLAS limit for good.
_turn = threading.RLock()

# A scheduler and a closed terminal send these signals. Windows has no SIGHUP.
_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@functools.cache
def _blas_libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def import_quietly(module: str) -> Any:
    """Import a module of this package, and undo the warning filters that torch and others add."""
    with warnings.catch_warnings():
        return importlib.import_module(f"pymoo_spmo.{module}")


@contextlib.contextmanager
def numerics() -> Iterator[None]:
    """Use one BLAS thread and silence floating-point warnings. Callers check their results.

    Matrices of this size are fastest on one thread, and the proposed points then do not depend on
    the number of cores.
    """
    with _turn, np.errstate(all="ignore"), contextlib.ExitStack() as undo:
        for library in _blas_libraries().lib_controllers:  # `limit` is too slow for every step
            if (n_threads := library.get_num_threads()) != 1:
                library.set_num_threads(1)
                undo.callback(library.set_num_threads, n_threads)
        yield


@contextlib.contextmanager
def escaping_output() -> Iterator[None]:
    """Let standard output print an escape for a character that its encoding lacks."""
    stream = sys.stdout
    if not isinstance(stream, io.TextIOWrapper):
        yield
        return
    errors = stream.errors
    stream.reconfigure(errors="backslashreplace")
    try:
        yield
    finally:
        stream.reconfigure(errors=errors)


@contextlib.contextmanager
def holding(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    """Give a context variable this value within the block."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def install_hint(extra: str) -> str:
    """Return the sentence that tells the user how to install one of this package's extras."""
    return f'In the project\'s folder, run: pip install ".[{extra}]"'


def import_extra(module: str, extra: str) -> Any:
    """Import an optional library, or raise a ValueError that names the extra which installs it."""
    try:
        with warnings.catch_warnings():
            return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ValueError(
            f"This needs {error.name}, which is missing. {install_hint(extra)}"
        ) from None


class _Exit:
    """A signal handler that raises SystemExit once, in the process that installed it."""

    def __init__(self) -> None:
        self.process, self._is_exiting = os.getpid(), False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        if os.getpid() != self.process:  # A forked worker ends as usual.
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
        if not self._is_exiting:  # A second signal must not interrupt the cleaning up.
            self._is_exiting = True
            raise SystemExit(128 + number)


def _ends_at_once(number: int) -> bool:
    """Return whether a signal would now end this process without letting it clean up."""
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
