"""Put questions to a judge, and record the choices between two designs that come back."""

import math
import numbers
import queue
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from pymoo_spmo._preference.choices import best_question, questions_due
from pymoo_spmo._protocol.options import check_trade_off
from pymoo_spmo._protocol.run import Run
from pymoo_spmo._result.summary import unexplained_text
from pymoo_spmo._support.runtime import numerics
from pymoo_spmo._support.values import whole_number
from pymoo_spmo._trials.budget import DEFAULT_BUDGET, Limits
from pymoo_spmo._trials.observations import Evaluation, Judgement
from pymoo_spmo._trials.trials import Trials

Pair = tuple[int, int]  # of ids
# Given a pair, it makes the function that waits for the answer. That runs on another thread, and
# may raise EOFError for no more questions.
Asker = Callable[[Run, Pair], Callable[[], Any]]


def next_question(run: Run) -> Pair:
    """Return the pair to ask about now, or raise a ValueError that says why there is none."""
    check_trade_off("A question", run.trials.outputs.n_obj)
    with numerics():
        pair = best_question(run.preference(run.trials.everything()).choices)
    if pair is None:
        raise ValueError(
            "There is nothing to ask yet: a question needs two feasible designs that trade "
            "off, and that you have not compared. Evaluate more points first."
        )
    return pair


def due_question(run: Run, limits: Limits) -> Pair | None:
    """Return the judge's next question, if its time in the budget has come.

    That rests on finished steps alone, so a resumed run asks what an unbroken one would.
    """
    observations, is_endless = run.trials.observations, min(limits) == math.inf
    total = observations.loaded.sum() + (DEFAULT_BUDGET if is_endless else limits.n_eval)
    if len(observations) >= total and not is_endless:
        return None
    # The share that will be spent at the next chance to ask.
    n_then = len(observations) + run.options.batch_size - 1
    spent = max(n_then / total, observations.cost / limits.cost)
    if len(run.trials.judgements) >= questions_due(run.options.n_questions, spent):
        return None
    with numerics():
        return best_question(run.preference().choices)


def shown(run: Run, pair: Pair) -> list[dict[str, Any]]:
    """Return what a judge sees of each design: its outputs by name."""
    evaluations = run.trials.evaluations()
    return [evaluations[number].natural(run.trials.outputs) for number in pair]


def warn_of_unexplained(run: Run) -> None:
    """Warn if no utility function explains all the choices."""
    with numerics():
        text = unexplained_text(run.preference(run.trials.everything()).choices)
    if text:
        run.notices.warn(text, text)


def checked_choice(trials: Trials, better: Any, worse: Any, is_tie: bool) -> Judgement:
    """Return the user's choice between two ids, once both are known to be whole evaluations."""
    check_trade_off("A choice", trials.outputs.n_obj)
    better, worse = (whole_number("The id", number, least=0) for number in (better, worse))
    if better == worse:
        raise ValueError(f"A choice is between two designs, and both ids are {better}.")
    for number in (better, worse):
        trial = trials.find(number)
        if not isinstance(trial, Evaluation) or number in trials.retracted:
            fate = "pending" if number in trials.pending else "withdrawn"
            raise ValueError(f"A choice is between evaluated designs, and id {number} is {fate}.")
        if not np.isfinite(trial.values[trials.outputs.objectives]).all():
            raise ValueError(f"Id {number} has failed or lacks an objective, so it is no design.")
    return Judgement(better, worse, bool(is_tie))


def answered(pair: Pair, answer: Any) -> Judgement:
    """Return the choice that a judge's answer stands for.

    True and False are refused, since `a["mass"] < b["mass"]` would choose the heavier design.
    """
    if answer is None:
        return Judgement(*pair, is_tie=True)
    if isinstance(answer, bool) or not isinstance(answer, numbers.Integral) or answer not in (0, 1):
        raise ValueError(
            "judge must return 0 if the first design is better, 1 if the second is, or None for a "
            f"tie. It returned {answer!r}."
        )
    return Judgement(pair[int(answer)], pair[1 - int(answer)])


class Interview:
    """Questions that are put beside a run, whose workers go on while the judge thinks.

    One question is open at a time. One that is open when the run ends is dropped.

    Args:
        run: The run.
        asker: How a question is put.
        record: What is called with each choice.
    """

    def __init__(self, run: Run, asker: Asker, record: Callable[[Judgement], None]) -> None:
        self._run, self._asker, self._record, self._may_ask = run, asker, record, True
        self._answers: queue.SimpleQueue[Judgement | Exception] = queue.SimpleQueue()

    def ask_if_due(self, limits: Limits) -> None:
        """Open the next question, if its time has come and none is open."""
        if self._may_ask and (pair := due_question(self._run, limits)):
            self._may_ask = False
            wait = self._asker(self._run, pair)
            threading.Thread(target=self._listen, args=(pair, wait), daemon=True).start()

    def take_answer(self) -> None:
        """Record the answer if it has come, or raise what the judge raised."""
        if self._answers.empty():
            return
        if isinstance(answer := self._answers.get(), Judgement):
            self._record(answer)
            self._may_ask = True
        elif not isinstance(answer, EOFError):
            raise answer

    def _listen(self, pair: Pair, wait: Callable[[], Any]) -> None:
        try:
            self._answers.put(answered(pair, wait()))
        except Exception as error:
            self._answers.put(error)
