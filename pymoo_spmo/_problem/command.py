"""Evaluate a design by running an external program."""

import contextlib
import itertools
import json
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from pymoo_spmo._problem.placeholders import check_known, filled, names_in
from pymoo_spmo._problem.process import STDERR, STDOUT, run_program
from pymoo_spmo._support.checks import finite_number
from pymoo_spmo._support.files import decode
from pymoo_spmo._support.limits import MAX_FILE_BYTES
from pymoo_spmo._support.pickling import exported_from
from pymoo_spmo._support.plain import to_plain

INPUT, OUTPUT = "input.json", "output.json"
_FILES = {"input": INPUT, "output": OUTPUT}
_LAST_WORDS = 300  # characters of the program's error output that a reason quotes
_TAIL = 10_000  # bytes of that output in which they are sought

trial_id: ContextVar[int | None] = ContextVar("trial_id", default=None)  # of the one under way


class EvaluationFailed(RuntimeError):
    """The program gave no usable outputs for this design."""


@exported_from("pymoo_spmo")
class Command:
    """An external program as the function of a `NamedProblem`.

    Each evaluation runs it without a shell, in a new folder that is named by the trial's id and
    keeps `input.json`, `output.json`, `stdout.txt` and `stderr.txt`. A crash, a timeout or a
    missing output is a failed evaluation, with its reason under the key `error`.

    Args:
        run: The program and its arguments. In them, `{input}` is the path of a JSON file of the
            variables, `{output}` that of the JSON file of outputs that the program must write, and
            `{gauge}` or `{gauge:.3f}` the value of that variable. `{{word}}` gives `{word}`. An
            argument that names an existing file is made absolute, unless it is one of the four.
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
            self._execute([filled(part, values) for part in self.run], folder)
            return {"folder": str(folder)} | _read_outputs(folder / OUTPUT)
        except EvaluationFailed as error:
            raise EvaluationFailed(f"{error}{_last_words(folder)} See {folder}") from None

    def _new_folder(self) -> Path:
        """Making a folder is atomic, so no two workers get the same one."""
        os.makedirs(self.folder, exist_ok=True)
        for name in self._folder_names():
            with contextlib.suppress(FileExistsError):
                Path(self.folder, name).mkdir()
                break
        return Path(self.folder, name)

    def _folder_names(self) -> Iterator[str]:
        """0017 for trial 17, then 0017-2 if it is made again. Without an id, the next number."""
        if (trial := trial_id.get()) is None:
            taken = (int(name) for name in os.listdir(self.folder) if name.isdecimal())
            yield from (f"{number:04}" for number in itertools.count(max(taken, default=0) + 1))
        else:
            yield f"{trial:04}"
            yield from (f"{trial:04}-{attempt}" for attempt in itertools.count(2))

    def _execute(self, arguments: list[str], folder: Path) -> None:
        status = run_program(arguments, folder, self.timeout)
        if status is None:
            raise EvaluationFailed(f"The program timed out after {self.timeout:g} s.")
        if status < 0:
            raise EvaluationFailed(f"The program was ended by signal {-status}.")
        if status > 0:
            raise EvaluationFailed(f"The program ended with exit status {status}.")


def check_placeholders(command: Command, names: Iterable[str]) -> None:
    variables = set(names)
    for name in itertools.chain.from_iterable(map(names_in, command.run)):
        check_known(name, {*variables, *_FILES})
        if name in variables and name in _FILES:
            raise ValueError(
                f"In the command, {{{name}}} could mean the variable {name} or the path of "
                f"{_FILES[name]}. Rename the variable, or write {_FILES[name]} for the file."
            )


def anchored(argument: str, folder: Path) -> str:
    """The absolute path, if the argument names a file in that folder, and else the argument."""
    if os.path.normpath(argument) in (INPUT, OUTPUT, STDOUT, STDERR):  # the evaluation's own
        return argument
    return os.path.abspath(folder / argument) if os.path.isfile(folder / argument) else argument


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


def _read_outputs(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise EvaluationFailed(f"The program wrote no {OUTPUT}.")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise EvaluationFailed(f"{OUTPUT} is past the limit of {MAX_FILE_BYTES // 10**6} MB.")
    try:
        outputs = json.loads(decode(path.read_bytes()))
    except (ValueError, RecursionError) as error:
        raise EvaluationFailed(f"{OUTPUT} is not JSON: {error}.") from None
    if not isinstance(outputs, dict):
        raise EvaluationFailed(f"{OUTPUT} must hold an object, from names to values.")
    return outputs


def _last_words(folder: Path) -> str:
    with contextlib.suppress(OSError, ValueError), open(folder / STDERR, "rb") as file:
        file.seek(max(os.fstat(file.fileno()).st_size - _TAIL, 0))
        tail = file.read(_TAIL).rstrip().rpartition(b"\n")[2]  # a whole line has whole characters
        if lines := decode(tail).strip().splitlines():
            return f" It last said {lines[-1][-_LAST_WORDS:]!r}."
    return ""
