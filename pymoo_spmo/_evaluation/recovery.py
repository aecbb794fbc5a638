"""The recovery journal, which keeps the slow evaluations of a run without a journal."""

import contextlib
import secrets
import weakref
from pathlib import Path
from typing import Any

from pymoo_spmo._evaluation.faults import wants_rescue
from pymoo_spmo._problem.spec import code_digest, describe_problem
from pymoo_spmo._support.values import plain_copy
from pymoo_spmo._trials.journal import Journal
from pymoo_spmo._trials.journal_file import JournalFile
from pymoo_spmo._trials.observations import Asked, Cancelled, Retracted, StepEnded
from pymoo_spmo.errors import JournalError

_NAME = "pymoo-spmo-recovery-{}.jsonl"
recoveries: "weakref.WeakKeyDictionary[Any, Recovery]" = weakref.WeakKeyDictionary()


class Recovery:
    """A journal in the working folder that follows a run's trials, once they are worth keeping.

    It is no part of the run, whose copies and pickles know nothing of it. It is removed when the
    run ends, or Python does, so only a kill leaves it behind. A new one points to those.

    Attributes:
        name: The run's random name.
        seconds: The time that its evaluations have taken.
    """

    def __init__(self, run: Any) -> None:
        self.name, self.seconds, self._n_steps = secrets.token_hex(4), 0.0, 0
        self._journal: Journal | None = None
        self._written: dict[int, Any] = {}
        self._removal: Any = None
        recoveries[run] = self
        for path in Path().glob(_NAME.format("*")) if wants_rescue.get() else ():
            with contextlib.suppress(JournalError):  # its run is alive
                (file := JournalFile(path)).acquire()
                file.release()
                advice = "To go on from it, rename it and pass it as journal=. Else delete it."
                run.notices.warn(str(path), f"A run that was killed left {file.path}. {advice}")

    def update(self, run: Any) -> None:
        """Write what has become of the run's trials since the last call."""
        trials = run.trials
        now, old = trials.evaluations() | trials.pending, self._written
        new = {number: each for number, each in now.items() if old.get(number) is not each}
        gone = old.keys() - now.keys()
        events: list[Any] = [kind(number) for number in gone for kind in (Cancelled, Retracted)]
        events += [new[n] for n in trials.finished if n in new]
        events += [StepEnded(best) for _, best in trials.steps[self._n_steps :][-1:]]
        events += [new[n] for n in trials.arrived if n in new]
        asked = [new[n] for n in trials.pending if n in new]
        with contextlib.suppress(JournalError, OSError):  # the run itself needs no disk
            if (events or asked) and wants_rescue.get():
                self._opened(run).write([*events, Asked(asked, trials.state)])
                self._written, self._n_steps = now, len(trials.steps)

    def _opened(self, run: Any) -> Journal:
        """Return the journal, which is begun on first use."""
        if self._journal is None:
            file = JournalFile(_NAME.format(self.name))
            self._removal = weakref.finalize(self, _remove, file)
            file.acquire(running=True)
            journal = Journal(file, run.trials.space, run.trials.outputs)
            problem = describe_problem(run.problem, run.trials.space, run.trials.outputs)
            digest = {"digest": code} if (code := code_digest(run.problem)) else {}
            journal.begin(run.design.entropy, {"problem": plain_copy(problem)} | digest, self.name)
            self._journal = journal
        self._journal.space = run.trials.space
        return self._journal

    def remove(self) -> None:
        """Delete the journal, if there is one."""
        if self._removal:
            self._removal()
        self._journal, self._written, self._n_steps = None, {}, 0

    def leave(self) -> None:
        """Let the journal outlive this process."""
        if self._removal:
            self._removal.detach()


def _remove(file: JournalFile) -> None:
    if file.is_running:  # and so not in a forked worker
        file.release()
        for path in (file.path, Path(f"{file.path}.lock")):
            path.unlink(missing_ok=True)
