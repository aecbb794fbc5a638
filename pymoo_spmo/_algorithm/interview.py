"""Questions that are put beside a run, whose workers go on while the judge thinks."""

import queue
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

from pymoo_spmo._algorithm.steerable import (
    Pair,
    Steerable,
    answered,
    due_question,
    record_choice,
    shown,
)
from pymoo_spmo._loop.optimiser import Optimiser
from pymoo_spmo._trials.events import Judgement

# Given a pair, it makes the function that waits for the answer. That runs on another thread, and
# may raise EOFError for no more questions.
Asker = Callable[[Optimiser, Pair], Callable[[], Any]]


def asker_of(judge: Callable[..., Any]) -> Asker:
    return lambda optimiser, pair: partial(judge, *shown(optimiser, pair))


class Interview:
    """One question is open at a time. One that is open when the run ends is dropped."""

    def __init__(self, algorithm: Steerable, asker: Asker) -> None:
        self._algorithm = algorithm
        self._asker = asker
        self._answers: queue.SimpleQueue[Judgement | Exception] = queue.SimpleQueue()
        self._may_ask = True

    def ask_if_due(self) -> None:
        if self._may_ask and (pair := due_question(self._algorithm)):
            self._may_ask = False
            wait = self._asker(self._algorithm.optimiser, pair)
            threading.Thread(target=self._listen, args=(pair, wait), daemon=True).start()

    def take_answer(self) -> None:
        """Record it if it has come, or raise what the judge raised."""
        if self._answers.empty():
            return
        answer = self._answers.get()
        if isinstance(answer, Judgement):
            record_choice(self._algorithm, answer)
            self._may_ask = True
        elif not isinstance(answer, EOFError):
            raise answer

    def _listen(self, pair: Pair, wait: Callable[[], Any]) -> None:
        try:
            self._answers.put(answered(pair, wait()))
        except Exception as error:
            self._answers.put(error)
