"""Evaluate a design by running an external program."""

import contextlib
import itertools
import json
import os
import re
import shutil
import signal
import subprocess
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pymoo_spmo._support.checks import finite_number, suggestion
from pymoo_spmo._support.limits import MAX_FILE_BYTES
from pymoo_spmo._support.pickling import exported_from
from pymoo_spmo._support.plain import to_plain

INPUT, OUTPUT, STDOUT, STDERR = "input.json", "output.json", "stdout.txt", "stderr.txt"
_FILES = {"input": INPUT, "output": OUTPUT}
_PLACEHOLDER = re.compile(r"\{\{(\w+)\}\}|\{([^{}]+)\}")
_LAST_WORDS = 300  # bytes of the program's error output that a reason quotes

_running: set[subprocess.Popen[bytes]] = set()


class EvaluationFailed(RuntimeError):
    """The program gave no usable outputs for this design."""


@exported_from("pymoo_spmo")
class Command:
    """An external program as the function of a `NamedProblem`.

    Each evaluation runs it without a shell, in a new numbered folder, which keeps `input.json`,
    `output.json`, `stdout.txt` and `stderr.txt`. A crash, a timeout or a missing output is a failed
    evaluation, with its reason under the key `error`.

    Args:
        run: The program and its arguments. In them, `{input}` is the path of a JSON file of the
            variables, `{output}` that of the JSON file of outputs that the program must write, and
            `{gauge}` the value of that variable. `{{word}}` gives `{word}`. An argument that names
            an existing file is made absolute.
        timeout: Seconds, after which the program and its children are ended.
        folder: Where the evaluations' folders go.
    """

    def __init__(
        self,
        run: Sequence[str | os.PathLike[str]],
        timeout: float | None = None,
        *,
        folder: str | os.PathLike[str] = "evaluations",
    ) -> None:
        is_list = isinstance(run, list | tuple) and bool(run)
        if not (is_list and all(isinstance(part, str | os.PathLike) for part in run)):
            raise ValueError(
                'run must be a list of text, the program first, such as ["./solve", "{input}", '
                f'"{{output}}"], not {run!r}.'
            )
        if timeout is not None and finite_number("timeout", timeout) <= 0:
            raise ValueError(f"timeout must be positive, not {timeout}.")
        program, *arguments = (os.fspath(part) for part in run)
        self.run = [_found(program), *(anchored(argument, Path.cwd()) for argument in arguments)]
        self.timeout = timeout
        self.folder = os.path.abspath(os.path.expanduser(folder))

    def __repr__(self) -> str:
        return f"Command({self.run!r}, timeout={self.timeout!r}, folder={self.folder!r})"

    def __call__(self, design: Mapping[str, Any]) -> dict[str, Any]:
        """The outputs that the program wrote for this design, and its `folder`."""
        folder, values = self._new_folder(), to_plain(design)
        (folder / INPUT).write_text(json.dumps(values, indent=2) + "\n", encoding="utf-8")
        values |= {key: str(folder / name) for key, name in _FILES.items()}
        try:
            self._execute([_filled(part, values) for part in self.run], folder)
            return {"folder": str(folder)} | _read_outputs(folder / OUTPUT)
        except EvaluationFailed as error:
            raise EvaluationFailed(f"{error}{_last_words(folder)} See {folder}") from None

    def _new_folder(self) -> Path:
        """Making a folder is atomic, so no two workers get the same one."""
        os.makedirs(self.folder, exist_ok=True)
        taken = (int(name) for name in os.listdir(self.folder) if name.isdecimal())
        numbers = itertools.count(max(taken, default=0) + 1)
        while True:
            folder = Path(self.folder, f"{next(numbers):04}")
            with contextlib.suppress(FileExistsError):
                folder.mkdir()
                return folder

    def _execute(self, arguments: list[str], folder: Path) -> None:
        with open(folder / STDOUT, "wb") as stdout, open(folder / STDERR, "wb") as stderr:
            process = subprocess.Popen(
                arguments,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,  # a group of its own, which can be ended as one
            )
        _running.add(process)
        try:
            status = process.wait(self.timeout)
        except subprocess.TimeoutExpired:
            raise EvaluationFailed(f"The program timed out after {self.timeout:g} s.") from None
        finally:
            _end(process)
            _running.discard(process)
        if status < 0:
            raise EvaluationFailed(f"The program was ended by signal {-status}.")
        if status > 0:
            raise EvaluationFailed(f"The program ended with exit status {status}.")


def check_placeholders(command: Command, names: Iterable[str]) -> None:
    known = {*names, *_FILES}
    for found in itertools.chain.from_iterable(map(_PLACEHOLDER.finditer, command.run)):
        if (word := found[2]) and word.isidentifier() and word not in known:
            raise ValueError(
                f"The command has {{{word}}}, which is no variable. {suggestion(word, known)} "
                f"For the text itself, write {{{{{word}}}}}."
            )


def anchored(argument: str, folder: Path) -> str:
    """The absolute path, if the argument names a file in that folder, and else the argument."""
    return os.path.abspath(folder / argument) if os.path.isfile(folder / argument) else argument


def end_running_programs() -> None:
    """For a process that is about to exit, while its threads still wait for programs."""
    for process in list(_running):
        _end(process)


def _found(program: str) -> str:
    if path := shutil.which(os.path.expanduser(program)):
        return os.path.abspath(path)
    if os.path.isfile(program):
        raise ValueError(
            f"The program {program!r} is not executable as it is named. Give its path, make it "
            "executable, or put its interpreter first."
        )
    raise ValueError(
        f"The program {program!r} was not found. Each argument is an entry of its own."
    )


def _filled(argument: str, values: dict[str, Any]) -> str:
    def replacement(found: re.Match[str]) -> str:
        if found[1]:
            return f"{{{found[1]}}}"
        if found[2] not in values:
            return found[0]
        value = values[found[2]]
        return value if isinstance(value, str) else json.dumps(value)

    return _PLACEHOLDER.sub(replacement, argument)


def _end(process: subprocess.Popen[bytes]) -> None:
    """End the program's group, and those of its children that have left the group."""
    import psutil

    family = []
    if process.poll() is None:
        with contextlib.suppress(psutil.Error):
            family = psutil.Process(process.pid).children(recursive=True)
    if hasattr(os, "killpg"):
        with contextlib.suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    for child in family:
        with contextlib.suppress(psutil.Error):
            child.kill()
    process.wait()


def _read_outputs(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise EvaluationFailed(f"The program wrote no {OUTPUT}.")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise EvaluationFailed(f"{OUTPUT} is past the limit of {MAX_FILE_BYTES // 10**6} MB.")
    try:
        outputs = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise EvaluationFailed(f"{OUTPUT} is not JSON: {error}.") from None
    if not isinstance(outputs, dict):
        raise EvaluationFailed(f"{OUTPUT} must hold an object, from names to values.")
    return outputs


def _last_words(folder: Path) -> str:
    with contextlib.suppress(OSError), open(folder / STDERR, "rb") as file:
        file.seek(max(os.fstat(file.fileno()).st_size - _LAST_WORDS, 0))
        if lines := file.read(_LAST_WORDS).decode(errors="replace").strip().splitlines():
            return f" It last said {lines[-1]!r}."
    return ""
