"""The trials of a run: what is asked, what has come back, and the state of the search.

A trial goes from `pending` to `arrived` to `finished`, unless it is cancelled or retracted. A
step's evaluations are finished in the order that they were asked, so a run does not depend
on which worker is faster. Every change is an event of the journal, and replaying them restores it.
"""

from collections.abc import Container, Iterable, Sequence
from dataclasses import replace
from typing import Any

from pymoo_spmo._problem.outputs import Outputs
from pymoo_spmo._space.space import Space
from pymoo_spmo._trials import observations as events
from pymoo_spmo._trials.journal import Event, Journal, NewCode
from pymoo_spmo._trials.observations import LOADED, Evaluation, Observations, Trial, Unfinished
from pymoo_spmo.constants import MAX_EVALUATIONS

CONTROL = "control"  # the origin of a trial that repeats an old design after an edit, at no charge
_LASTING_STATE = ("sobol", "given", "ambient", "ambient option", "seconds")  # kept by a restart


def is_charged(trial: Trial | Evaluation) -> bool:
    """Return whether a trial counts against the budget."""
    return trial.origin not in (LOADED, CONTROL)


def marked(evaluation: Evaluation, is_outdated: bool) -> Evaluation:
    """Return the evaluation with or without the mark of an outdated one."""
    extras = {key: value for key, value in evaluation.extras.items() if key != events.OUTDATED}
    return replace(evaluation, extras=extras | ({events.OUTDATED: True} if is_outdated else {}))


class Trials:
    """All the trials of a run, by id. Each method that changes them writes to the journal.

    Attributes:
        journal: The writer of the run's journal, if it has one.
        pending: The points that have been asked, and have no result yet.
        arrived: The evaluations of the step under way.
        finished: The evaluations of the finished steps, and those that were loaded.
        cancelled: The pending points that were withdrawn.
        retracted: The evaluations that were withdrawn.
        superseded: What each trial held before each correction.
        steps: The number of observations and the recommended id after each step.
        others: The ids of a step's further recommended designs, by the id of its last evaluation.
        judgements: The user's choices between designs.
        judged_at: The value of `next_id` when the latest choice was made.
        state: The state of the search, as plain data.
        next_id: The id that the next new trial gets.
        n_eval: The number of evaluations that are charged to the budget.
        is_revised: Whether the last step's recommendation may no longer hold.
        digest: That of the problem's code, if it is known.
        earlier_code: By id, the digest of any other code that a result came from. Such an
            evaluation is marked as outdated.
    """

    def __init__(self, observations: Observations, journal: Journal | None = None) -> None:
        self.journal = journal
        self.pending: dict[int, Trial] = {}
        self.arrived: dict[int, Evaluation] = {}
        self.finished = {evaluation.id: evaluation for evaluation in observations.evaluations}
        self.cancelled: dict[int, Trial] = {}
        self.retracted: dict[int, Evaluation] = {}
        self.superseded: dict[int, list[Trial | Evaluation]] = {}
        self.steps: list[tuple[int, int]] = []
        self.others: dict[int, tuple[int, ...]] = {}
        self.judgements: tuple[events.Judgement, ...] = ()
        self.judged_at = 0
        self.state: dict[str, Any] = {}
        self.next_id = 0
        self.n_eval = 0
        self.is_revised = False
        self.digest: str | None = None
        self.earlier_code: dict[int, str] = {}
        self._observations = observations
        self._is_stale = False  # whether `finished` has changed since those were built
        self._n_gen: dict[int, int] = {}  # the step of each id that has been finished since then

    @property
    def space(self) -> Space:
        """The design space, with any options that only earlier evaluations have."""
        return self._observations.space

    @property
    def outputs(self) -> Outputs:
        """The problem's outputs, with their noise."""
        return self._observations.outputs

    @property
    def observations(self) -> Observations:
        """The finished evaluations as arrays. They are built on demand, so a replay is linear."""
        if self._is_stale:
            self._keep(self._observations.updated(list(self.finished.values()), self._n_gen))
        return self._observations

    def everything(self) -> Observations:
        """Return the observations, with those of the step under way."""
        if not self.arrived:
            return self.observations
        evaluations = [*self.finished.values(), *(self.arrived[n] for n in sorted(self.arrived))]
        n_gen = dict.fromkeys(self.arrived, len(self.steps) + 1)
        return self.observations.updated(evaluations, n_gen)

    def evaluations(self) -> dict[int, Evaluation]:
        """Return the finished evaluations and those of the step under way, by id."""
        return self.finished | self.arrived

    def get(self, number: Any) -> Trial | Evaluation | None:
        """Return the trial of this id, whatever has become of it, or None."""
        groups = (self.pending, self.arrived, self.finished, self.retracted, self.cancelled)
        return next(filter(None, (group.get(number) for group in groups)), None)

    def find(self, number: Any) -> Trial | Evaluation:
        """Return the trial of this id, or raise a ValueError."""
        if (trial := self.get(number)) is None:
            raise ValueError(f"No trial has the id {number!r}. {self._whereabouts(number)}")
        return trial

    def versions(self, evaluation: Evaluation) -> list[Evaluation]:
        """Return an evaluation, and what it was before each correction."""
        earlier = self.superseded.get(evaluation.id, ())
        return [evaluation, *(each for each in earlier if isinstance(each, Evaluation))]

    def unfinished(self) -> Unfinished:
        """Return the pending, cancelled and retracted trials, each with that status."""
        statuses = ("pending", "cancelled", "retracted")
        return [(status, trial) for status in statuses for trial in getattr(self, status).values()]

    @property
    def controls(self) -> list[int]:
        """The ids of the pending controls."""
        return [number for number, trial in self.pending.items() if trial.origin == CONTROL]

    @property
    def room(self) -> int:
        """How many more evaluations a run can hold."""
        return MAX_EVALUATIONS - len(self.finished) - len(self.arrived)

    @property
    def since(self) -> int:
        """The number of observations when the problem or the preferences last changed."""
        return int(self.state.get("since", 0))

    def check_room(self, n: int) -> None:
        """Raise a ValueError if the run cannot hold n more evaluations."""
        if n > self.room:
            raise ValueError(
                f"{n:,} more evaluations would pass the limit of {MAX_EVALUATIONS:,} in one run."
            )

    def ask(self, trials: list[Trial], state: dict[str, Any]) -> None:
        """Make these points pending, and keep the state of the search that proposed them."""
        changes = {key: value for key, value in state.items() if self.state.get(key) != value}
        self._record(events.Asked(trials, changes))
        self.state = state

    def receive(self, told: Sequence[Trial | Evaluation], journalled: bool = False) -> None:
        """Take results, whole or partial. Each replaces what its id held.

        They go to the journal in one write, unless they are `journalled` already.
        """
        happened = [events.Asked([each], {}) if isinstance(each, Trial) else each for each in told]
        self.replay(happened)  # first, so that a full disk does not lose them
        if happened and self.journal and not journalled:
            self.journal.write(happened)

    def cancel(self, *ids: int) -> None:
        """Withdraw pending points: all of them, or after an error none."""
        self._check_among(ids, self.pending, "pending point")
        self._record(*map(events.Cancelled, ids))

    def retract(self, *ids: int) -> None:
        """Withdraw evaluations: all of them, or after an error none."""
        self._check_among(ids, self.evaluations(), "evaluation")
        self._record(*map(events.Retracted, ids))

    def end_step(self, observations: Observations, best: int, *others: int) -> None:
        """Finish the step under way, given `everything()` and the ids recommended now."""
        self._close(best, others)
        self._keep(observations)
        if self.journal:
            self.journal.write([events.StepEnded(best, others)])

    def judge(self, judgement: events.Judgement) -> None:
        """Keep a choice that the user has made between two designs."""
        self._record(judgement)

    def refund(self) -> None:
        """Set aside every evaluation that was charged, as if it had never been made."""
        self._record(events.Refunded())

    def restart(self) -> None:
        """Let the searches forget their states."""
        self._record(events.Restarted())

    def defer(self, *happened: Event) -> None:
        """Apply events, which the journal gets only with its next one."""
        if self.journal:
            self.journal.hold_back(happened)
        self.replay(happened)

    def widen(self, space: Space) -> None:
        """Go on in a space that has more retired options or inputs, and the same codes."""
        old = self.observations
        if space is old.space:
            return
        if self.journal:
            self.journal.space = space
        if space.dim != old.space.dim and self.state:
            self.restart()
        empty = Observations(space, old.outputs)
        self._keep(empty.with_individuals(old.evaluations, old.individuals))

    def replay(self, happened: Iterable[Event]) -> None:
        """Apply events without writing them to the journal."""
        for event in happened:
            self._apply(event)

    def _record(self, *happened: events.Event) -> None:
        """Write events to the journal, and then apply them."""
        if self.journal:
            self.journal.write(happened)
        self.replay(happened)

    def _apply(self, event: Event) -> None:
        match event:
            case events.Asked(trials, state):
                for trial in trials:
                    self._supersede(trial.id)
                self.pending |= {trial.id: trial for trial in trials}
                if any(trial.origin == CONTROL for trial in trials):  # they go first
                    self.pending = {n: self.pending[n] for n in self.controls} | self.pending
                self._count_past(trials)
                self.state = self.state | state
            case Evaluation():
                self._add(event)
            case events.Cancelled(number) if number in self.pending:
                self.cancelled[number] = self.pending.pop(number)
            case events.Retracted(number):
                self._remove(number)
            case events.StepEnded(best, others):
                self._close(best, others)
            case events.Judgement():
                self.judgements += (event,)
                self.judged_at, self.is_revised = self.next_id, True
            case events.Restarted():
                self.state = {key: self.state[key] for key in _LASTING_STATE if key in self.state}
                self.state["since"] = len(self.finished)
                self.is_revised = True
            case NewCode(digest, confirmed):
                self._follow_code(digest, set(confirmed))
            case events.Refunded():
                self.finished = {n: e for n, e in self.finished.items() if e.origin == LOADED}
                self.arrived, self.steps, self.n_eval, self._is_stale = {}, [], 0, True

    def _follow_code(self, digest: str, confirmed: Container[int]) -> None:
        """Mark the results of any other code than this as outdated, unless they are confirmed."""
        groups, before = (self.finished, self.arrived, self.retracted), self.earlier_code
        own = [n for group in groups for n, e in group.items() if events.OUTDATED not in e.extras]
        own += [number for number, trial in self.pending.items() if trial.known]
        codes = dict.fromkeys(own, self.digest or digest) | before
        self.earlier_code = {n: c for n, c in codes.items() if c != digest and n not in confirmed}
        self.digest = digest
        for group in groups:
            for number in group.keys() & (before.keys() ^ self.earlier_code.keys()):
                group[number] = marked(group[number], number in self.earlier_code)
                self._is_stale = self.is_revised = True

    def _check_among(self, ids: Iterable[int], group: Container[int], kind: str) -> None:
        for number in ids:
            if number not in group:
                raise ValueError(f"No {kind} has the id {number}. {self._whereabouts(number)}")

    def _whereabouts(self, number: int) -> str:
        """Return a sentence for an error message on what has become of an id."""
        if number in self.pending:
            return "That point is pending: cancel it instead."
        if number in self.evaluations():
            return "That point has been evaluated: retract it instead."
        if number in self.cancelled or number in self.retracted:
            return "It has been withdrawn already."
        return f"The ids so far are below {self.next_id}."

    def _count_past(self, trials: Iterable[Trial | Evaluation]) -> None:
        """Make sure that no new trial gets the id of one of these."""
        self.next_id = max([self.next_id, *(trial.id + 1 for trial in trials)])

    def _add(self, evaluation: Evaluation) -> None:
        """Take an evaluation: a correction, a loaded one, or an arrival of this step."""
        number = evaluation.id
        self._supersede(number)
        if number in self.earlier_code:
            evaluation = marked(evaluation, True)
        if number in self.finished:
            self.finished[number] = evaluation
            self._is_stale = self.is_revised = True
        elif evaluation.origin == LOADED:  # it belongs to no step
            self._finish(evaluation, n_gen=0)
            self.is_revised = bool(self.steps)
        else:
            self.n_eval += number not in self.arrived and is_charged(evaluation)
            self.arrived[number] = evaluation
        self._count_past([evaluation])
        for group in (self.pending, self.cancelled, self.retracted):
            group.pop(number, None)

    def _supersede(self, number: int) -> None:
        """Remember the outputs that were told of a trial, to know an old copy of a sheet by."""
        earlier = self.get(number)
        if isinstance(earlier, Evaluation) or (earlier and earlier.known):
            self.superseded.setdefault(number, []).append(earlier)

    def _finish(self, evaluation: Evaluation, n_gen: int) -> None:
        self.finished[evaluation.id] = evaluation
        self._n_gen[evaluation.id] = n_gen
        self._is_stale = True

    def _keep(self, observations: Observations) -> None:
        """Hold observations that are of the finished evaluations as they are now."""
        self._observations, self._is_stale, self._n_gen = observations, False, {}

    def _remove(self, number: int) -> None:
        """Move an evaluation to the retracted ones, and refund it."""
        if number in self.arrived:
            evaluation = self.arrived.pop(number)
        elif number in self.finished:
            row = list(self.finished).index(number)
            evaluation = self.finished.pop(number)
            self.steps = self._steps_without(row, number)
            self._is_stale = self.is_revised = True
        else:
            return
        self.retracted[number] = evaluation
        self.n_eval -= is_charged(evaluation)

    def _steps_without(self, row: int, number: int) -> list[tuple[int, int]]:
        """Return the steps without a row. One that recommended it takes the design before."""
        steps: list[tuple[int, int]] = []
        for size, best in self.steps:
            if size := size - (row < size):
                if best == number:
                    best = steps[-1][1] if steps else next(iter(self.finished))
                steps.append((size, best))
        return steps

    def _close(self, best: int, others: tuple[int, ...]) -> None:
        """Finish the arrivals as a new step. Without arrivals, revise the last step."""
        if not self.arrived:
            del self.steps[-1:]
        for number in sorted(self.arrived):
            self._finish(self.arrived[number], n_gen=len(self.steps) + 1)
        if self.finished:
            self.steps.append((len(self.finished), best))
            self.others[next(reversed(self.finished))] = others
        self.arrived, self.is_revised = {}, False
