"""The commands that evaluate: `run` and `stop` for a campaign, and `study` for a comparison."""

import contextlib
import html
import io
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from pymoo_spmo._cli import note
from pymoo_spmo._cli.campaign import Assignments, Campaign, variables_values
from pymoo_spmo._cli.desk import Desk
from pymoo_spmo._cli.status import page_path, question_text, result_text, run_text
from pymoo_spmo._evaluation.loop import EvaluationLoop
from pymoo_spmo._evaluation.workers import until
from pymoo_spmo._problem.job import Abandoned, JobError, cancel_all
from pymoo_spmo._problem.process import ENDED
from pymoo_spmo._protocol.asynchronous import run_on
from pymoo_spmo._protocol.base import result_of
from pymoo_spmo._protocol.options import check_trade_off
from pymoo_spmo._protocol.questions import Asker, answered
from pymoo_spmo._protocol.run import Run
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.files import write_whole
from pymoo_spmo._support.runtime import import_extra, import_quietly
from pymoo_spmo._support.values import counted
from pymoo_spmo._trials.journal import post
from pymoo_spmo._trials.journal_file import is_journal
from pymoo_spmo.algorithm import SPMO
from pymoo_spmo.constants import FIRST_QUESTION
from pymoo_spmo.errors import BrokenProblem, JournalError, SPMOWarning

_ANSWERS = {"a": 0, "1": 0, "b": 1, "2": 1, "=": None}
_RELOAD = 30  # seconds, after which a browser loads the page again
_AGAIN = "Nothing is charged for it, and the same command tries it again."


def run(
    file: Path,
    jobs: int | None,
    scheduler: str | None,
    given: Assignments,
    ask: bool,
    report: Path | None,
) -> int:
    """Run a campaign's program until the budget is spent. Return 1 if no design is found."""
    live = _LiveRun(file, given, report)
    desk, asker = live.desk, partial(_at_terminal, threading.Lock()) if ask else None
    if ask:
        check_trade_off("--ask", live.campaign.problem.n_obj)
        note(f"The first question comes once {FIRST_QUESTION:.0%} of the budget is spent.")
    algorithm = live.campaign.algorithm(verbose=not ask)  # The table would scroll a question away.
    with contextlib.ExitStack() as stack:
        stack.callback(live.leave)
        executor, size = None, jobs or 1
        if scheduler:
            executor, size = stack.enter_context(_cluster(scheduler))
        elif size > 1 or ask:
            executor = stack.enter_context(ThreadPoolExecutor(size))
        stack.enter_context(desk.staffed(live.folder, size := jobs or size))
        while True:
            try:
                until(live.is_wanted_elsewhere, _evaluate, algorithm, desk, executor, size, asker)
                break
            except (BrokenProblem, JobError) as error:
                note(f"{error} {_AGAIN}" if isinstance(error, JobError) else error)
                return 1
            except Abandoned:
                desk.serve()
                live.reread()
                algorithm = live.campaign.algorithm(verbose=not ask)
                desk.journal.release()
    print(result_text(result := algorithm.result()))
    return 0 if result.success or desk.stop.exists() else 1


def stop(file: Path, now: bool) -> None:
    """Let a run start no more jobs. With `now`, cancel those that are queued or running."""
    desk = Desk(file if is_journal(file) else Campaign(file).options["journal"])
    with desk.turn():
        if is_alive := desk.is_live:
            desk.stop.touch()
        under_way = desk.jobs("queued", "running")
        cancel_all(under_way + [j for j in desk.jobs("lost") if not j.note(ENDED)] if now else [])
    fate = "Cancelled {}" if now else "Waiting for {}" if is_alive else "Under way: {}"
    said = "The run starts no more jobs." if is_alive else "No run is alive."
    print(said, fate.format(counted(len(under_way), "job")) + ".")


class _LiveRun:
    """A campaign that is being run. It follows its TOML file, and keeps a page up to date.

    Attributes:
        campaign: As the file last was without a fault.
        folder: That of its jobs.
        desk: Where other commands leave their notes.
    """

    def __init__(self, file: Path, given: Assignments, page: Path | None) -> None:
        self._file, self._given, self._page = file, given, page and page_path(page, "--report")
        self._text, self._page_is_due = file.read_bytes(), 0.0
        self._made: tuple[Any, str] = None, ""  # what the last report was made from, and its text
        self.campaign = self._read()
        self.folder, journal = _places(self.campaign)
        self.desk = Desk(journal)

    def is_wanted_elsewhere(self) -> bool:
        """Do what is due, and return whether a command or an edit calls for a resume."""
        if time.monotonic() > self._page_is_due:
            self.write_page(reloads=True)
        try:
            is_edited = self._file.read_bytes() not in (self._text, b"")
        except OSError:  # an editor is replacing it
            is_edited = False
        return bool((is_edited and self.reread()) or self.desk.guests())

    def reread(self) -> bool:
        """Take the file as it is now, and return whether it is without a fault."""
        try:
            self._text = self._file.read_bytes()
            if _places(new := self._read()) != _places(self.campaign):
                raise ValueError("Its journal and its folder cannot change during a run.")
            with warnings.catch_warnings(action="ignore", category=SPMOWarning):  # a resume warns
                new.read_only_algorithm()
        except (OSError, ValueError, JournalError) as error:
            note(f"The run goes on without the edit of {self._file}. {error}")
            return False
        self.campaign = new
        return True

    def write_page(self, reloads: bool) -> None:
        """Write the report, under the state of the run. That takes at most a tenth of the time."""
        if (page := self._page) is None:
            return
        began, draft = time.monotonic(), page.with_name(f".{page.name}")
        try:
            with warnings.catch_warnings(action="ignore", category=SPMOWarning):
                result = result_of(self.campaign.read_only_algorithm(), None)
                sources = self._text, self.desk.journal.path.stat().st_size
                if sources != self._made[0]:
                    import_quietly("explain").report(result, draft)
                    self._made = sources, draft.read_text("utf-8")
                    draft.unlink()
            state = html.escape(run_text(result, self.campaign.budget))
            top = f"</h1>\n<pre>As of {time.strftime('%Y-%m-%d %H:%M')}: {state}</pre>"
            refresh = f'<meta http-equiv="refresh" content="{_RELOAD}">\n' * reloads
            text = self._made[1].replace("</head>", f"{refresh}</head>", 1).replace("</h1>", top, 1)
            write_whole(page, text.encode())
        except Exception as error:  # no page is worth ending the run for
            note(f"{page} was not written: {error}")
        now = time.monotonic()
        self._page_is_due = now + max(10 * (now - began), _RELOAD)

    def leave(self) -> None:
        """Write the last page, and say what goes on without the run."""
        if left := self.desk.jobs("queued", "running"):
            n_jobs = counted(len(left), "job")
            note(f"Under way: {n_jobs}. `run` takes them over; `stop --now` cancels.")
        self.write_page(reloads=False)

    def _read(self) -> Campaign:
        campaign = Campaign(self._file, runs=True)
        if values := variables_values(Space.of(campaign.problem), self._given):
            campaign.options["given"] = campaign.options.get("given", {}) | values
        return campaign


def _places(campaign: Any) -> tuple[str, Path]:
    return campaign.problem.simulate.folder, campaign.options["journal"]


def _evaluate(algorithm: SPMO, desk: Desk, executor: Any, size: int, asker: Asker | None) -> None:
    """Run until the budget is spent or a stop is asked for, and take in the jobs that are left."""
    pending = algorithm.current_run.trials.pending
    cancel_all([job for job in desk.jobs("queued", "running") if job.order["id"] not in pending])
    if not desk.stop.exists():
        run_on(executor, size, algorithm, asker)
    left = desk.jobs("queued", "running", "finished")
    with algorithm.evaluating(EvaluationLoop(algorithm, executor, size)) as loop:
        loop.take_over({(job.order["id"], job.order["scenario"]) for job in left})
        while loop.is_busy:
            if len(evaluated := loop.collect()):
                algorithm.tell(infills=evaluated)


def study(
    file: Path, out: Path, redo: bool, redo_only: Any, jobs: int | None, scheduler: str | None
) -> int:
    """Run a suite, and write its tables and its report. Return 1 if any of its runs failed."""
    # The imports are late, so that the other commands do not wait for pandas and matplotlib.
    from joblib import cpu_count

    from pymoo_spmo.study._plan import Suite
    from pymoo_spmo.study._runner import run_suite

    suite = Suite.from_file(file)
    result = run_suite(suite, out, jobs or cpu_count(), scheduler, True, redo_only or redo)
    print(f"{result}\n\nThe report is {out / 'report.html'}")
    return 1 if result.failures else 0


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[tuple[Any, int]]:
    """Yield a client of a Dask scheduler and the number of its threads, once it has any."""
    with import_extra("distributed", "dask").Client(address, set_as_default=False) as client:
        if not client.nthreads():
            note("Waiting for the cluster's first worker.")
            client.wait_for_workers(1)
        yield client, sum(client.nthreads().values())


def _at_terminal(keyboard: Any, current: Run, pair: tuple[int, int]) -> Callable[[], int | None]:
    """Return a function that asks which of two designs is better, and waits for the answer."""
    question, journal = question_text(current, pair, ("a: ", "b: ")), current.trials.journal

    def ask() -> int | None:
        with keyboard:
            answer = _answer(question)
        if journal and not journal.file.is_running:  # the run has resumed since it asked
            post(journal.file.path, answered(pair, answer))
        return answer

    return ask


def _answer(question: str) -> int | None:
    """Return 0 or 1 for the design that the user prefers, or None for a tie. EOFError quits."""
    print(question)
    while True:
        print("Type a or b, = for a tie, or q for no more questions. The run goes on.", flush=True)
        line = _typed_line()
        if not line or (word := line.strip().lower()) == "q":
            raise EOFError
        if word in _ANSWERS:
            return _ANSWERS[word]


def _typed_line() -> str:
    """Read a line without buffering, as Python cannot exit while a thread waits in the buffer."""
    if not isinstance(sys.stdin, io.TextIOWrapper):
        return sys.stdin.readline()
    with open(sys.stdin.fileno(), "rb", buffering=0, closefd=False) as keys:
        return keys.readline().decode(errors="replace")
