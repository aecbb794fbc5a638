"""Decode a user's text, and write a file whole or not at all."""

import os
import shutil
from pathlib import Path

import charset_normalizer

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_MOST_MESS = 2.0  # the default is for prose, and rejects tables full of signs and units


def decode(data: bytes) -> str:
    """The text, less any byte-order mark, of bytes in one of the encodings of docs/data.md."""
    readings = charset_normalizer.from_bytes(
        data, cp_isolation=_ENCODINGS, threshold=_MOST_MESS, preemptive_behaviour=False
    )
    if not readings:
        raise ValueError("It is not text in UTF-8, UTF-16, UTF-32 or Windows-1252.")
    # They come best first, but on a short table "Â°C" can rank above the "°C" of valid UTF-8.
    return str(min(readings, key=lambda reading: reading.encoding != "utf_8"))


def write_whole(path: Path, data: bytes) -> None:
    """After a kill or a full disk there is no half of a file, and an older one is as it was."""
    if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
        path.write_bytes(data)
        return
    target = path.resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"{path} cannot be written: its folder does not exist.")
    draft = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        draft.write_bytes(data)
        with open(draft, "ab") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
