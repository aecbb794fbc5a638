"""Read numbers from what a program prints or writes, by regular expressions."""

import math
import os
import re
from collections.abc import Mapping
from pathlib import Path, PurePath
from typing import Any

from pymoo_spmo._problem.process import STDOUT
from pymoo_spmo._support.files import decode
from pymoo_spmo._support.limits import MAX_FILE_BYTES

Readers = dict[str, tuple[str, str]]  # by output: a file of the evaluation's, and a pattern

NO_MATCH = "matches nothing"
# Fortran writes 1.5D+03, and leaves the letter out of 1.5-103.
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([-+]?\d+)|([-+]\d{3}))?", re.ASCII)


def own_file(what: str, name: Any) -> str:
    """The name, checked to lie within an evaluation's folder."""
    path = PurePath(name) if isinstance(name, str | os.PathLike) else None
    if path is None or not path.parts or path.anchor or ".." in path.parts:
        raise ValueError(f"{what} must name a file in the evaluation's own folder, not {name!r}.")
    return str(path)


def checked_readers(given: Any) -> Readers:
    if not isinstance(given, Mapping):
        raise ValueError(f"read must be a dict from outputs to patterns, not {given!r}.")
    readers = {}
    for name, reader in given.items():
        pair = (STDOUT, reader) if isinstance(reader, str) else reader
        if not (isinstance(pair, list | tuple) and len(pair) == 2 and isinstance(pair[1], str)):
            raise ValueError(f"To read {name}, give a pattern or (file, pattern), not {reader!r}.")
        try:
            n_groups = re.compile(pair[1]).groups
        except (re.error, OverflowError) as error:
            raise ValueError(f"The pattern for {name}, '{pair[1]}', is faulty: {error}.") from None
        if n_groups != 1:
            raise ValueError(
                rf"The pattern for {name}, '{pair[1]}', must have one group, such as (\S+), around "
                "the number. Write any other group as (?:...)."
            )
        readers[name] = own_file(f"The source of {name}", pair[0]), pair[1]
    return readers


def read_values(readers: Readers, folder: Path) -> tuple[dict[str, float], list[str]]:
    """The numbers that were found, and a sentence on each of the others."""
    values, faults, texts = {}, [], dict[str, str]()
    for name, (file, pattern) in readers.items():
        try:
            if file not in texts:
                texts[file] = _text(folder / file)
            values[name] = _last_number(pattern, texts[file])
        except ValueError as error:
            faults.append(f"The pattern '{pattern}' for {name} {error} in {file}.")
    return values, faults


def _text(path: Path) -> str:
    if not path.is_file():
        raise ValueError(f"{NO_MATCH}, since no such file was written,")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise ValueError(f"cannot search more than {MAX_FILE_BYTES // 10**6} MB")
    raw = path.read_bytes()
    try:
        text = decode(raw)
    except ValueError:  # a log may hold a few bytes of anything
        text = raw.decode(errors="replace")
    return text.replace("\r\n", "\n")


def _last_number(pattern: str, text: str) -> float:
    """A solver that iterates prints its final value last."""
    if not (matches := re.findall(pattern, text, re.MULTILINE)):
        raise ValueError(NO_MATCH)
    found = _NUMBER.fullmatch(matches[-1].strip())
    number = float(f"{found[1]}e{found[2] or found[3] or 0}") if found else math.nan
    if not math.isfinite(number):
        raise ValueError(f"finds {matches[-1][:40]!r}, which is no number,")
    return number
