"""`Command`, which evaluates a design by running an external program in a folder of its own."""

import contextlib
import itertools
import json
import logging
import os
import re
import secrets
import shutil
import time
import zlib
from collections.abc import Collection, Mapping, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from pymoo_spmo._migration import records
from pymoo_spmo._problem import job as jobs
from pymoo_spmo._problem import queues, solver_files
from pymoo_spmo._problem.job import Abandoned, Busy, Job, JobError, Lost, Ticket
from pymoo_spmo._problem.process import STDERR, STDOUT, Note
from pymoo_spmo._support.pickling import exported_from, to_plain
from pymoo_spmo._support.runtime import import_extra, signals_as_exits
from pymoo_spmo._support.values import finite_number
from pymoo_spmo.constants import MAX_FILE_BYTES

INPUT, OUTPUT = "input.json", "output.json"
FILES = {"input": INPUT, "output": OUTPUT}
_LAST_WORDS = 300  # characters of the program's error output that a reason quotes
_RETRIES, _MOST_TRIES = 3, 50  # of one job; and with those that do not count
_NO_LICENCE = (
    r"(?i)licen[cs]e (server|manager|check.?out)\b.{0,30}\b(busy|down|unavailable|unreachable|"
    r"not (available|responding)|failed|timed out)\b|licensed number of users already reached|"
    r"\b(no|not enough) (\w+ ){0,2}licen[cs]es?\b.{0,20}(available|left)|"
    r"(cannot|could not|unable to|failed to) (\w+ ){1,4}licen[cs]e|"
    r"\ball (\w+ ){0,2}licen[cs]es (are )?in use"
)
_NO_SPACE = r"No space left on device|Disk quota exceeded"

# What the caller knows of the call under way: its scenario, which is in its folder's name, and the
# values to fill in beside the design's own, by name.
surroundings: ContextVar[tuple[str | None, dict[str, Any]]] = ContextVar("surroundings")


class EvaluationFailed(RuntimeError):
    """The program gave no usable outputs for this design, or only some."""

    def __init__(self, reason: str, outputs: dict[str, Any] | None = None) -> None:
        super().__init__(reason)
        self.outputs = outputs or {}


@exported_from("pymoo_spmo")
class Command:
    """An external program as the function of a `NamedProblem`.

    Each evaluation runs it without a shell, in a new folder that is named by the trial's id and
    keeps `input.json`, `output.json`, `stdout.txt` and `stderr.txt`. A crash, a timeout or a
    missing output is a failed evaluation, with its reason under the key `error`. A job that lacks
    a licence, or is ended from outside, is tried again at no charge. A job outlives a run that is
    killed, and is taken over when that resumes from its journal.

    Args:
        run: The program and its arguments. In them, `{input}` is the path of a JSON file of the
            variables, `{output}` that of the JSON file of outputs that the program must write, and
            `{gauge}` or `{gauge:.3f}` the value of that variable. `{{word}}` gives `{word}`. An
            argument that names an existing file or folder is found, unless it is one of the four.
        timeout: Seconds from the program's start, after which it and its children are ended.
        folder: Where the evaluations' folders go.
        templates: The files to write into an evaluation's folder, each with the path of its
            template. Placeholders such as `{gauge}` are filled in, and other braces stay. A folder
            is copied, and its text files are filled in.
        read: For each output, a regular expression with one group, to find in the standard output;
            or a pair of a file's name and such a pattern. The last match counts. For a curve, the
            name of a table's file, and the columns of its axis and its values. `output.json` is
            then read only if `run` or a template names it.
        queue: Where each evaluation is a job: "slurm", "pbs", "pbs_classic", "lsf" or "cobalt". By
            default it runs on this machine.
        resources: What a job asks of the queue: `partition`, `account`, `reservation`, `nodes`,
            `processes`, `cores` and `gpus` of each process, `memory`, `time`, and the scheduler's
            own options, such as `slurm.qos`.
        retry: A regular expression. A failure that prints it says nothing about the design. The
            usual messages about licences are known without it.

    Example:
        >>> import sys, tempfile
        >>> run = [sys.executable, "-c", "print('MASS =', 2 * {wall})"]
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     Command(run, folder=folder, read={"mass": "MASS = (.+)"})({"wall": 1.5})["mass"]
        3.0
    """

    def __init__(
        self,
        run: Sequence[str | os.PathLike[str]],
        timeout: float | None = None,
        *,
        folder: str | os.PathLike[str] = "evaluations",
        templates: Mapping[str, str | os.PathLike[str]] | None = None,
        read: Mapping[str, str | tuple[Any, ...]] | None = None,
        queue: str | None = None,
        resources: Mapping[str, Any] | None = None,
        retry: str | None = None,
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
        self.templates, self.sources = solver_files.loaded_templates(templates or {})
        self.read = solver_files.checked_readers({} if read is None else read)
        own = own_files(self.sources, self.read)
        program = f"./{program}" if os.path.normpath(program) in own else _found(program)
        self.run = [program, *(anchored(each, Path.cwd(), own) for each in arguments)]
        # A word such as `run` need not mean the folder of that name, so it stays, and gets a link.
        named = (each for each in self.run if each not in own and _is_word(each))
        self.links = {each: os.path.abspath(each) for each in named if os.path.isdir(each)}
        self.timeout, self.queue, self.resources, self.retry = timeout, queue, resources, retry
        if retry is not None:
            solver_files.compiled("retry", retry)
        if queue is not None:
            queues.requested(queue, resources or {}, timeout)
            import_extra("psij", "queue")
        self.folder = os.path.abspath(os.path.expanduser(folder))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(records.command(state))

    def __repr__(self) -> str:
        return f"Command({self.run!r}, timeout={self.timeout!r}, folder={self.folder!r})"

    def __call__(self, design: Mapping[str, Any]) -> dict[str, Any]:
        """Run the program for one design.

        Args:
            design: The values of the variables, and any settings of a scenario, by name.

        Returns:
            The outputs that the program gave, and under `folder` the path where it ran.
        """
        ticket, calls = jobs.current.get((Ticket(secrets.token_hex(8)), iter([0])))
        values, (scenario, _) = to_plain(design), surroundings.get((None, {}))
        order = {"by": ticket.run, "id": ticket.id, "scenario": scenario, "call": next(calls)}
        inputs = ascii([values, command_parts(self)[:2]])
        order["inputs"] = zlib.crc32(inputs.encode())
        with signals_as_exits():
            if job := self._earlier_job(order):
                with contextlib.suppress(JobError, OSError):  # whatever befell it may be over
                    return self._outputs(job, ticket)
            return self._tried(order, values, ticket)

    def _tried(self, order: Note, values: dict[str, Any], ticket: Ticket) -> dict[str, Any]:
        """Return the outputs of a new job, which is tried again if the machinery fails."""
        n_tries = n_counted = 0
        while True:
            began, n_tries = time.time(), n_tries + 1
            try:
                return self._outputs(Job(self._new_folder(order)), ticket, (order, values))
            except OSError as error:
                raise JobError(f"A job cannot be made in {self.folder}: {error}.") from error
            except (Lost, Busy) as trouble:
                others = [] if isinstance(trouble, Lost) else jobs.jobs_in(self.folder, ticket.run)
                # While an older job of this run goes on, that may hold the licence.
                is_behind = any(j.order["time"] < began and j.state == "running" for j in others)
                n_counted += not (is_behind or isinstance(trouble, jobs.Outage))
                if n_counted > _RETRIES or n_tries == _MOST_TRIES:
                    raise type(trouble)(f"{trouble} That was try {n_tries}.") from None
                spans = (job.seconds() / 2 for job in others if job.state != "queued")
                _pause(trouble, max([2 ** min(n_tries - 1, 5), *spans]))

    def _earlier_job(self, order: Note) -> Job | None:
        """Return the job that an earlier process made for this order. An outdated one is ended."""
        found = [] if order["id"] is None else jobs.jobs_in(self.folder, order["by"], _stem(order))
        for job in reversed(found):
            if all(job.order[key] == order[key] for key in ("id", "scenario", "call")):
                if job.order["inputs"] == order["inputs"]:
                    return job
                jobs.cancel_all([job])
                break
        return None

    def _new_folder(self, order: Note) -> Path:
        """Make the folder 0017 for trial 17, or else 0017-2. Without an id, the next number.

        A scenario adds its name, as in 0017-hot. No two workers can get the same folder.
        """
        os.makedirs(self.folder, exist_ok=True)
        if order["id"] is None:
            stems = (name.partition("-")[0] for name in os.listdir(self.folder))
            first = max((int(stem) for stem in stems if stem.isdecimal()), default=0) + 1
            names = (_stem(order | {"id": number}) for number in itertools.count(first))
        else:
            names = (_stem(order) + f"-{n}" * (n > 1) for n in itertools.count(1))
        while True:
            with contextlib.suppress(FileExistsError):
                (folder := Path(self.folder, next(names))).mkdir()
                return folder

    def _start(self, job: Job, order: Note, values: dict[str, Any]) -> None:
        """Write a job's input files, and start it."""
        folder = job.folder
        (folder / INPUT).write_text(json.dumps(values, indent=2) + "\n", encoding="utf-8")
        _, further = surroundings.get((None, {}))
        values = further | values | {key: str(folder / name) for key, name in FILES.items()}
        solver_files.write_templates(self.templates, self.sources, values, folder)
        for name, target in self.links.items():
            (folder / name).symlink_to(target)
        run = [solver_files.filled(part, values) for part in self.run]
        job.start(order | {"run": run, "timeout": self.timeout}, self.queue, self.resources)

    def _outputs(self, job: Job, ticket: Ticket, new: Any = None) -> dict[str, Any]:
        """Wait for a job, which `new` gives an order and values, and return its outputs."""
        try:
            if new:
                self._start(job, *new)
            end = job.wait()
        except (Abandoned, KeyboardInterrupt, SystemExit) as error:
            if not (ticket.is_journalled and (self.queue or isinstance(error, Abandoned))):
                jobs.cancel_all([job])
            raise
        outputs, faults = self._read(job.folder, end)
        if not faults:
            return outputs
        files = {STDERR, STDOUT, *(file for file, _ in self.read.values())}
        printed = "\n".join(solver_files.tail(job.folder / file) for file in files)
        for pattern, kind in ((_NO_SPACE, JobError), (_NO_LICENCE, Busy), (self.retry, Busy)):
            if pattern and (found := re.search(pattern, printed, re.MULTILINE)):
                job.dismiss(reason := f"said {found[0][:_LAST_WORDS]!r}")
                raise kind(f"The job in {job.folder} {reason}.")
        lines = solver_files.tail(job.folder / STDERR).strip().splitlines()
        faults += [f"It last said {line[-_LAST_WORDS:]!r}." for line in lines[-1:]]
        raise EvaluationFailed(f"{' '.join(faults)} See {job.folder}", outputs)

    def _read(self, folder: Path, end: Note) -> tuple[dict[str, Any], list[str]]:
        """Return the outputs of a program that has ended, and a sentence on each fault."""
        if "timeout" in end:
            return {}, [f"The program timed out after {end['timeout']:g} s."]
        if (status := end["status"]) < 0:
            return {}, [f"The program was ended by signal {-status}."]
        if status:
            return {}, [f"The program ended with exit status {status}."]
        try:
            written = {} if readable_outputs(self) else solver_files.read_json(folder / OUTPUT)
        except ValueError as error:
            return {}, [str(error)]
        found, faults = solver_files.read_values(self.read, folder)
        return {"folder": str(folder)} | written | found, faults


def _stem(order: Note) -> str:
    """Return the name of the first folder for an order."""
    suffix = re.sub(r"[^\w+-]", "_", f"-{order['scenario']}")[:51] if order["scenario"] else ""
    return f"{order['id']:04}{suffix}"


def _pause(trouble: JobError, seconds: float) -> None:
    """Report a failure of the machinery, and wait before the next try."""
    logging.getLogger("pymoo_spmo").warning("%s It is tried again in %.0f s.", trouble, seconds)
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        time.sleep(0.1)
        if jobs.is_abandoned.get()():
            raise Abandoned


def readable_outputs(command: Command) -> list[str]:
    """Return all the outputs that a command can give, or none if that is not known beforehand."""
    return [] if names_file(command, "output") else list(command.read)


def texts_of(command: Command) -> tuple[str, ...]:
    """Return the texts in which placeholders are filled in: the templates and the arguments."""
    return (*command.templates.values(), *command.run)


def names_file(command: Command, key: str) -> bool:
    """Return whether a command mentions one of the `FILES`, by its name or its placeholder."""
    return any(FILES[key] in text or f"{{{key}}}" in text for text in texts_of(command))


def command_parts(command: Command) -> list[Any]:
    """Return what decides a command's outputs. A file that it names counts by its content."""
    arguments: list[Any] = list(command.run)
    for place, argument in enumerate(command.run):
        option, _, name = argument.rpartition("=")  # as in --mesh=/data/wing.msh
        if content := _content(Path(name)):
            arguments[place] = (option, *content)
    copied = {
        n: _content(Path(s)) for n, s in command.sources.items() if n not in command.templates
    }
    return [arguments, command.templates | copied, command.read]


def _content(path: Path) -> Any:
    """Return a file's size and checksum, or None for anything else. A vast one has its date."""
    with contextlib.suppress(OSError, ValueError):
        if path.is_absolute() and path.is_file():
            is_vast = (status := path.stat()).st_size > MAX_FILE_BYTES
            return status.st_size, status.st_mtime if is_vast else zlib.crc32(path.read_bytes())
    return None


def own_files(templates: Collection[str], readers: solver_files.Readers) -> set[str]:
    """Return the files and folders in an evaluation's folder that a command writes or reads."""
    files = [INPUT, OUTPUT, STDOUT, STDERR, *templates, *(file for file, _ in readers.values())]
    return {str(path) for file in map(Path, files) for path in (file, *file.parents)}


def anchored(argument: str, folder: Path, own: Collection[str]) -> str:
    """Return an argument as an absolute path, if it names something in `folder`, not in `own`."""
    exists = os.path.isfile if _is_word(argument) else os.path.exists
    is_found = os.path.normpath(argument) not in own and exists(folder / argument)
    return os.path.abspath(folder / argument) if is_found else argument


def _is_word(argument: str) -> bool:
    """Return whether a link could have an argument as its name. Windows allows few users links."""
    return os.name != "nt" and re.fullmatch(r"[^./][^/]*", argument) is not None


def _found(program: str) -> str:
    """Return the absolute path of a program, or raise a ValueError with advice."""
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
