"""A program's input files, with placeholders for a design's values."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pymoo_spmo._problem.placeholders import filled
from pymoo_spmo._problem.readers import own_file
from pymoo_spmo._support.limits import MAX_FILE_BYTES

Templates = dict[str, str]  # the text of each file to write

_ANY_BYTES = {"encoding": "utf-8", "errors": "surrogateescape"}  # the rest passes through as it is


def loaded_templates(given: Any) -> Templates:
    """They are read once, so that a worker needs no copy, and an edit cannot split a run."""
    if not isinstance(given, Mapping):
        raise ValueError(f'templates must be a dict, such as {{"a.cir": "a.in"}}, not {given!r}.')
    templates = {}
    for name, source in given.items():
        path = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
        if path is None or not path.is_file():
            raise ValueError(f"The template for {name}, {str(source)!r}, is no file.")
        if path.stat().st_size > MAX_FILE_BYTES:
            raise ValueError(f"{path} is past the limit of {MAX_FILE_BYTES // 10**6} MB.")
        templates[own_file("A key of templates", name)] = path.read_bytes().decode(**_ANY_BYTES)
    return templates


def write_templates(templates: Templates, values: Mapping[str, Any], folder: Path) -> None:
    for name, text in templates.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(filled(text, values, in_file=True).encode(**_ANY_BYTES))
