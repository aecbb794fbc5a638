"""Process-wide settings that we need, held only while we need them."""

import contextlib
import functools
import importlib
import io
import sys
import threading
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

# Two runs on two threads could otherwise restore each other's limit for good.
_turn = threading.RLock()


@functools.cache
def _blas_libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@contextlib.contextmanager
def _one_blas_thread() -> Iterator[None]:
    """threadpoolctl's own `limit` describes every library each time, which a cheap step feels."""
    counts = {library: library.get_num_threads() for library in _blas_libraries()}
    try:
        for library in counts:
            library.set_num_threads(1)
        yield
    finally:
        for library, count in counts.items():
            library.set_num_threads(count)


def import_quietly(module: str) -> Any:
    """Import a module of ours late. Its dependencies, such as torch, would add warning filters."""
    with warnings.catch_warnings():
        return importlib.import_module(f"pymoo_spmo.{module}")


@contextlib.contextmanager
def numerics() -> Iterator[None]:
    """One BLAS thread, and quiet floating point, whose results the callers check.

    Matrices of this size are fastest on one thread, and the points then do not depend on the
    number of cores.
    """
    with _turn, _one_blas_thread(), np.errstate(all="ignore"):
        yield


@contextlib.contextmanager
def escaping_output() -> Iterator[None]:
    """Print a character that standard output's encoding lacks as its escape, and do not fail."""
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


def install_hint(extra: str) -> str:
    return f'In the project\'s folder, run: pip install ".[{extra}]"'


def import_extra(module: str, extra: str) -> Any:
    """Import a library that comes with one of our extras, and keep the warning filters."""
    try:
        with warnings.catch_warnings():
            return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ValueError(
            f"This needs {error.name}, which is missing. {install_hint(extra)}"
        ) from None
