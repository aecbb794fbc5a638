"""Write a program's input files from templates, and read its results from what it writes.

A placeholder such as `{gauge}` or `{gauge:.3f}` takes a design's value, and other braces stay.
Results come from a JSON file, are found in text by regular expressions, or are a table's columns.
"""

import codecs
import contextlib
import glob
import json
import math
import os
import re
import shutil
from collections.abc import Container, Mapping
from functools import cache, lru_cache
from pathlib import Path, PurePath
from typing import Any

from pymoo_spmo._problem.process import STDOUT
from pymoo_spmo._sheets.curves import CurveFile
from pymoo_spmo._support.files import decode
from pymoo_spmo.constants import MAX_FILE_BYTES

Templates = dict[str, str]  # the text of each file to write, by its name
Sources = dict[str, str]  # the path of each file or folder of the templates, by its name
Readers = dict[str, tuple[str, Any]]  # for each output, its file, and a pattern or two columns

NO_MATCH = "matches nothing"  # how the reason of a failure says that a pattern found nothing
_ANY_BYTES = {"encoding": "utf-8", "errors": "surrogateescape"}  # other bytes pass through
# Fortran writes 1.5D+03, and leaves the letter out of 1.5-103, as Nastran does out of 7.85-9.
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([-+]?\d+)|([-+]\d+))?", re.ASCII)
_TAIL = 100_000  # bytes of a log in which the cause of a failure is sought
# A format must end in a type or a precision, which tells it from a shell's ${x:-1} or ${x:0:3}.
_FORMAT = r"(?:.?[<>^=])?[-+ ]?#?\d*[,_]?(?:\.\d+[eEfFgG%s]?|[deEfFgG%s])"
_PLACEHOLDER = re.compile(
    rf"\{{(?P<escaped>\{{\w+(?::{_FORMAT})?\}})\}}"
    rf"|\{{(?P<name>[^{{}}]+?)(?::(?P<format>{_FORMAT}))?\}}"
)
# Around a known name, there may also be spaces, and any of Python's formats.
_LOOSE = re.compile(
    r"\{ *(.+?) *(?::((?:.?[<>^=])?[-+]?z?#?\d*[,_]?(?:\.\d+)?[a-gnosxEFGX%]?))? *\}"
)


@lru_cache(8)  # A run asks for each of its points.
def placeholders(texts: tuple[str, ...], known: frozenset[str]) -> list[tuple[str, str]]:
    """Return the name and the format of each distinct placeholder in some texts."""
    every = (found for text in texts for found in _PLACEHOLDER.finditer(text) if found["name"])
    return list(dict.fromkeys(_parsed(found, known) for found in every))


def _parsed(found: re.Match[str], known: Container[str]) -> tuple[str, str]:
    """Return a placeholder's name and format. `${x:1}` and `{{ x }}` are another program's."""
    is_foreign = found.string.endswith(("$", "{"), 0, found.start())
    loose = None if is_foreign or found["name"] in known else _LOOSE.fullmatch(found[0])
    if loose and loose[1] in known:
        return loose[1], loose[2] or ""
    return found["name"], found["format"] or ""


def filled(text: str, values: Mapping[str, Any], in_file: bool = False) -> str:
    """Return a text with these values in its placeholders, and `{{name}}` as `{name}`.

    With `in_file`, double braces are halved only around the name of a value.
    """

    def replacement(found: re.Match[str]) -> str:
        if in_file and found["escaped"] and found["escaped"][1:-1].partition(":")[0] not in values:
            return found[0]
        name, spec = _parsed(found, values)
        if name not in values:
            return found["escaped"] or found[0]
        if isinstance(value := values[name], float) and value.is_integer() and spec.endswith("d"):
            value = int(value)
        if not spec:
            return value if isinstance(value, str) else json.dumps(value)
        try:
            return format(value, spec)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{found[0]} cannot be filled with {value!r}: {error}.") from None

    return _PLACEHOLDER.sub(replacement, text)


def _own_file(what: str, name: Any) -> str:
    """Return a file's name, after checking that it lies within an evaluation's folder."""
    path = PurePath(name) if isinstance(name, str | os.PathLike) else None
    if path is None or not path.parts or path.anchor or ".." in path.parts:
        raise ValueError(f"{what} must name a file in the evaluation's own folder, not {name!r}.")
    return str(path)


def compiled(name: str, pattern: Any) -> re.Pattern[str]:
    """Return a user's regular expression, or raise a ValueError that says what it is for."""
    try:
        return re.compile(pattern)
    except (re.error, OverflowError, TypeError) as error:
        raise ValueError(f"The pattern for {name}, '{pattern}', is faulty: {error}.") from None


def checked_readers(given: Any) -> Readers:
    """Return the argument `read` of a `Command`, checked, with a file for each pattern."""
    if not isinstance(given, Mapping):
        raise ValueError(f"read must be a dict from outputs to patterns, not {given!r}.")
    readers = {}
    for name, reader in given.items():
        match (STDOUT, reader) if isinstance(reader, str) else reader:
            case [file, str() | int() as axis, str() | int() as values]:
                where: Any = axis, values
            case [file, str(where)]:
                if compiled(name, where).groups != 1:
                    fault = f"The pattern for {name}, '{where}', must have one group, such as"
                    advice = "Write any other group as (?:...)."
                    raise ValueError(rf"{fault} (\S+), around the number. {advice}")
            case _:
                forms = "a pattern or (file, pattern), or a curve's (file, axis, values)"
                raise ValueError(f"To read {name}, give {forms}, not {reader!r}.")
        readers[name] = _own_file(f"The source of {name}", file), where
    return readers


def read_json(path: Path) -> dict[str, Any]:
    """Return the outputs in a program's JSON file, or raise a ValueError with the cause."""
    if not path.is_file():
        raise ValueError(f"The program wrote no {path.name}.")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise ValueError(f"{path.name} is past the limit of {MAX_FILE_BYTES // 10**6} MB.")
    try:
        outputs = json.loads(decode(path.read_bytes()))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path.name} is not JSON: {error}.") from None
    if not isinstance(outputs, dict):
        raise ValueError(f"{path.name} must hold an object, from names to values.")
    return outputs


def read_values(readers: Readers, folder: Path) -> tuple[dict[str, Any], list[str]]:
    """Return the numbers and the curves that are found, and a sentence on each one that is not."""
    values, faults, text_of, table_of = dict[str, Any](), [], cache(_text), cache(CurveFile)
    for name, (file, where) in readers.items():
        try:
            if isinstance(where, str):
                values[name] = _last_number(where, text_of(folder / file))
            else:
                values[name] = tuple(map(table_of(folder / file).numbers, where))
        except (OSError, ValueError) as error:
            unfound = f"The pattern '{where}' for {name} {error} in {file}."
            faults.append(unfound if isinstance(where, str) else f"{name} is not read: {error}")
    return values, faults


def _text(path: Path) -> str:
    """Return a file's text. The text of a ValueError continues a sentence on a pattern."""
    if not path.is_file():
        raise ValueError(f"{NO_MATCH}, since no such file was written,")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise ValueError(f"cannot search more than {MAX_FILE_BYTES // 10**6} MB")
    return _decoded(path.read_bytes())


def _decoded(log: bytes) -> str:
    """Return the text of a log, which may hold any bytes. Those that are no UTF-8 are Latin-1."""
    if log.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        log = log.decode("utf-16", "replace").encode()
    text = log.replace(b"\0", b"").decode("utf-8-sig", "surrogateescape")
    text = re.sub("[\udc80-\udcff]", lambda stray: chr(ord(stray[0]) & 0xFF), text)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def tail(path: Path) -> str:
    """Return the end of a log, or nothing if there is none."""
    if path.is_file():
        with contextlib.suppress(OSError), open(path, "rb") as file:
            file.seek(max(path.stat().st_size - _TAIL, 0))
            return _decoded(file.read(_TAIL))
    return ""


def _last_number(pattern: str, text: str) -> float:
    """Return the number in a pattern's last match, where a solver prints its final value."""
    if not (matches := re.findall(pattern, text, re.MULTILINE)):
        raise ValueError(NO_MATCH)
    found = _NUMBER.fullmatch(matches[-1].strip())
    found = None if found and found[3] and "." not in found[1] else found  # a range, or a date
    number = float(f"{found[1]}e{found[2] or found[3] or 0}") if found else math.nan
    if not math.isfinite(number):
        raise ValueError(f"finds {matches[-1][:40]!r}, which is no number,")
    return number


def loaded_templates(given: Any) -> tuple[Templates, Sources]:
    """Return the texts of the templates, given their paths, and the paths of all their files.

    The texts are read once, so that a worker needs no copy, and an edit cannot split a run. In a
    folder, a file that is binary or vast has no text, and is copied as it is.
    """
    if not isinstance(given, Mapping):
        raise ValueError(f'templates must be a dict, such as {{"a.cir": "a.in"}}, not {given!r}.')
    templates, sources = {}, {}
    for key, source in given.items():
        top = (
            Path(source).expanduser().absolute() if isinstance(source, str | os.PathLike) else None
        )
        if top is None or not (top.is_file() or top.is_dir()):
            raise ValueError(f"The template for {key}, {str(source)!r}, is no file or folder.")
        if top.is_file() and top.stat().st_size > MAX_FILE_BYTES:
            raise ValueError(f"{top} is past the limit of {MAX_FILE_BYTES // 10**6} MB.")
        place = key if key == "." and top.is_dir() else _own_file("A key of templates", key)
        within = glob.glob("**", root_dir=top, recursive=True, include_hidden=True)  # links too
        for path in [top, *(top / each for each in sorted(within))]:
            sources[name := str(place / path.relative_to(top))] = str(path)
            is_small = path.is_file() and path.stat().st_size <= MAX_FILE_BYTES
            if is_small and (b"\0" not in (data := path.read_bytes()) or path == top):
                templates[name] = data.decode(**_ANY_BYTES)
    return templates, sources


def write_templates(
    templates: Templates, sources: Sources, values: Mapping[str, Any], folder: Path
) -> None:
    """Write each template into an evaluation's folder, with these values filled in."""
    for name in sources | templates:
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        if name in templates:
            path.write_bytes(filled(templates[name], values, in_file=True).encode(**_ANY_BYTES))
        elif os.path.isdir(sources[name]):
            path.mkdir(exist_ok=True)
        else:
            shutil.copyfile(sources[name], path)
        if os.access(sources.get(name, ""), os.X_OK):
            path.chmod(path.stat().st_mode | 0o100)
