"""The commands that evaluate: `run` and `stop` for a campaign, and `study` for a comparison."""

import contextlib
import io
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from pymoo_spmo._cli import note
from pymoo_spmo._cli.campaign import Assignments, Campaign
from pymoo_spmo._cli.desk import Desk
from pymoo_spmo._cli.live import LiveRun
from pymoo_spmo._cli.status import question_text, result_text
from pymoo_spmo._evaluation.loop import EvaluationLoop
from pymoo_spmo._evaluation.workers import until
from pymoo_spmo._problem.job import Abandoned, JobError, cancel_all
from pymoo_spmo._problem.process import ENDED
from pymoo_spmo._protocol.asynchronous import run_on
from pymoo_spmo._protocol.options import check_trade_off
from pymoo_spmo._protocol.questions import Asker, answered
from pymoo_spmo._protocol.run import Run
from pymoo_spmo._support.runtime import import_extra
from pymoo_spmo._support.values import counted
from pymoo_spmo._trials.journal import post
from pymoo_spmo._trials.journal_file import is_journal
from pymoo_spmo.algorithm import SPMO
from pymoo_spmo.constants import FIRST_QUESTION
from pymoo_spmo.errors import BrokenProblem

_ANSWERS = {"a": 0, "1": 0, "b": 1, "2": 1, "=": None}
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
    live = LiveRun(file, given, report)
    desk, asker = live.desk, partial(_at_terminal, threading.Lock()) if ask else None
    if ask:
        check_trade_off("--ask", live.campaign.problem.n_obj)
        note(f"The first question comes once {FIRST_QUESTION:.0%} of the budget is spent.")
    algorithm = live.campaign.algorithm(verbose=not ask)  # The table would scroll a question away.
    with contextlib.ExitStack() as stack:
        stack.callback(_leave, live)
        executor, size = None, jobs or 1
        if scheduler:
            executor, size = stack.enter_context(_cluster(scheduler))
        elif size > 1 or ask:
            executor = stack.enter_context(ThreadPoolExecutor(size))
        stack.enter_context(desk.staffed(live.folder, jobs or size))
        while True:
            try:
                until(
                    live.is_wanted_elsewhere,
                    _evaluate,
                    algorithm,
                    desk,
                    executor,
                    jobs or size,
                    asker,
                )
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
        if is_alive := desk.state in ("running", "stopping"):
            desk.stop.touch()
        under_way = desk.jobs("queued", "running")
        cancel_all(under_way + [j for j in desk.jobs("lost") if not j.note(ENDED)] if now else [])
    fate = "Cancelled {}" if now else "Waiting for {}" if is_alive else "Under way: {}"
    said = "The run starts no more jobs." if is_alive else "No run is alive."
    print(said, fate.format(counted(len(under_way), "job")) + ".")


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


def _leave(live: LiveRun) -> None:
    """Write the last page, and say what goes on without the run."""
    if n_left := len(live.desk.jobs("queued", "running")):
        note(f"Under way: {counted(n_left, 'job')}. `run` takes them over; `stop --now` cancels.")
    live.write_page(reloads=False)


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
