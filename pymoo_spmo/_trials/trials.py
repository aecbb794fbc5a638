"""The trials of a run: what is asked, what has come back, and the state of the search.

A trial goes from `pending` to `arrived` to `observations`, unless it is cancelled or retracted. A
step's evaluations join the observations in the order that they were asked, so a run does not depend
on which worker is faster. Every change is an event of the journal, and replaying them restores it.
"""

from collections.abc import Container, Iterable
from typing import TYPE_CHECKING, Any

from pymoo_spmo._space.space import Space
from pymoo_spmo._support.limits import MAX_EVALUATIONS
from pymoo_spmo._trials.events import (
    Asked,
    Cancelled,
    Event,
    Refunded,
    Restarted,
    Retracted,
    StepEnded,
)
from pymoo_spmo._trials.observations import LOADED, Evaluation, Observations, Trial, Unfinished

if TYPE_CHECKING:
    from pymoo_spmo._journal.records import Journal

_DESIGN_STATE = ("sobol", "given")  # what still holds after the problem has changed


class Trials:
    def __init__(self, observations: Observations, journal: "Journal | None" = None) -> None:
        self.observations = observations
        self.journal = journal
        self.pending: dict[int, Trial] = {}
        self.arrived: dict[int, Evaluation] = {}
        self.cancelled: dict[int, Trial] = {}
        self.retracted: dict[int, Evaluation] = {}
        self.steps: list[tuple[int, int]] = []  # (observations, the best one's id) after each
        self.state: dict[str, Any] = {}
        self.next_id = 0
        self.n_eval = 0  # charged to the budget
        self.is_revised = False  # whether the last step's recommendation may no longer hold

    def everything(self) -> Observations:
        """The observations, and those of the step under way."""
        arrived = [self.arrived[number] for number in sorted(self.arrived)]
        return self.observations.extended(arrived, n_gen=len(self.steps) + 1)

    def evaluations(self) -> dict[int, Evaluation]:
        """The same, by id."""
        return {e.id: e for e in self.observations.evaluations} | self.arrived

    def by_id(self) -> dict[int, Trial | Evaluation]:
        """Every trial, whatever has become of it."""
        return {**self.cancelled, **self.pending, **self.retracted, **self.evaluations()}

    def find(self, number: Any) -> Trial | Evaluation:
        if (trial := self.by_id().get(number)) is None:
            raise ValueError(f"No trial has the id {number!r}. {self._whereabouts(number)}")
        return trial

    def unfinished(self) -> Unfinished:
        """The trials that are no evaluations of the run, each with its status."""
        groups: dict[str, Any] = {
            "pending": self.pending,
            "cancelled": self.cancelled,
            "retracted": self.retracted,
        }
        return [(status, trial) for status, group in groups.items() for trial in group.values()]

    @property
    def room(self) -> int:
        """How many more evaluations a run can hold."""
        return MAX_EVALUATIONS - len(self.observations) - len(self.arrived)

    @property
    def since(self) -> int:
        """The number of observations when the problem or the preferences last changed."""
        return int(self.state.get("since", 0))

    def check_room(self, n: int) -> None:
        if n > self.room:
            raise ValueError(
                f"{n:,} more evaluations would pass the limit of {MAX_EVALUATIONS:,} in one run."
            )

    def ask(self, trials: list[Trial], state: dict[str, Any]) -> None:
        changes = {key: value for key, value in state.items() if self.state.get(key) != value}
        self._record(Asked(trials, changes))
        self.state = state

    def receive(self, evaluations: list[Evaluation], journalled: bool = False) -> None:
        """One whose id has been told before takes the earlier one's place."""
        self.replay(evaluations)  # first, so that a full disk does not lose them
        if evaluations and self.journal and not journalled:
            self.journal.write(evaluations)

    def cancel(self, *ids: int) -> None:
        """All of them, or after an error none."""
        self._check_among(ids, self.pending, "pending point")
        self._record(*map(Cancelled, ids))

    def retract(self, *ids: int) -> None:
        """All of them, or after an error none."""
        self._check_among(ids, self.evaluations(), "evaluation")
        self._record(*map(Retracted, ids))

    def end_step(self, observations: Observations, best: int) -> None:
        """`observations` is `everything()`, and `best` the id recommended now."""
        self._close(observations, best)
        if self.journal:
            self.journal.write([StepEnded(best)])

    def refund(self) -> None:
        """Set aside every evaluation that was charged, as if it had never been made."""
        self._record(Refunded())

    def restart(self) -> None:
        """Let the searches forget their states."""
        self._record(Restarted())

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
        self.observations = empty.with_individuals(old.evaluations, old.individuals)

    def replay(self, events: Iterable[Event]) -> None:
        loaded: dict[int, Evaluation] = {}  # gathered, since adding them one by one is quadratic
        for event in events:
            if isinstance(event, Evaluation) and self._is_newly_loaded(event):
                loaded[event.id] = event
                continue
            self._add_loaded(list(loaded.values()))
            loaded = {}
            self._apply(event)
        self._add_loaded(list(loaded.values()))

    def _is_newly_loaded(self, evaluation: Evaluation) -> bool:
        return evaluation.origin == LOADED and evaluation.id not in self.observations.rows

    def _record(self, *events: Event) -> None:
        if self.journal:
            self.journal.write(events)
        self.replay(events)

    def _apply(self, event: Event) -> None:
        match event:
            case Asked(trials, state):
                self.pending |= {trial.id: trial for trial in trials}
                self._count_past(trials)
                self.state = self.state | state
            case Evaluation() if event.id in self.observations.rows:
                self.observations = self.observations.corrected(event)
                self.is_revised = True
            case Evaluation():
                self.n_eval += event.id not in self.arrived
                self.arrived[event.id] = event
                self._count_past([event])
                for earlier in (self.pending, self.cancelled, self.retracted):
                    earlier.pop(event.id, None)
            case Cancelled(number) if number in self.pending:
                self.cancelled[number] = self.pending.pop(number)
            case Retracted(number):
                self._remove(number)
            case StepEnded(best):
                self._close(self.everything(), best)
            case Restarted():
                self.state = {key: self.state[key] for key in _DESIGN_STATE if key in self.state}
                self.state["since"] = len(self.observations)
                self.is_revised = True
            case Refunded():
                self._keep_only_loaded()

    def _check_among(self, ids: Iterable[int], group: Container[int], kind: str) -> None:
        for number in ids:
            if number not in group:
                raise ValueError(f"No {kind} has the id {number}. {self._whereabouts(number)}")

    def _whereabouts(self, number: int) -> str:
        if number in self.pending:
            return "That point is pending: cancel it instead."
        if number in self.evaluations():
            return "That point has been evaluated: retract it instead."
        if number in self.cancelled or number in self.retracted:
            return "It has been withdrawn already."
        return f"The ids so far are below {self.next_id}."

    def _count_past(self, trials: Iterable[Trial | Evaluation]) -> None:
        self.next_id = max([self.next_id, *(trial.id + 1 for trial in trials)])

    def _add_loaded(self, evaluations: list[Evaluation]) -> None:
        self.observations = self.observations.extended(evaluations, n_gen=0)
        self._count_past(evaluations)
        for evaluation in evaluations:
            self.retracted.pop(evaluation.id, None)
            self.is_revised = bool(self.steps)

    def _remove(self, number: int) -> None:
        if number in self.arrived:
            evaluation = self.arrived.pop(number)
        elif (row := self.observations.rows.get(number)) is not None:
            evaluation = self.observations.evaluations[row]
            self.observations = self.observations.without(number)
            self.steps = self._steps_without(row, number)
            self.is_revised = True
        else:
            return
        self.retracted[number] = evaluation
        self.n_eval -= evaluation.origin != LOADED

    def _steps_without(self, row: int, number: int) -> list[tuple[int, int]]:
        """A step that recommended that evaluation keeps the recommendation before it."""
        steps: list[tuple[int, int]] = []
        for size, best in self.steps:
            if size := size - (row < size):
                before = steps[-1][1] if steps else self.observations.evaluations[0].id
                steps.append((size, before if best == number else best))
        return steps

    def _close(self, observations: Observations, best: int) -> None:
        """Without arrivals there is no new step, and the last one is revised."""
        kept = self.steps if self.arrived else self.steps[:-1]
        self.steps = [*kept, (len(observations), best)] if len(observations) else []
        self.observations, self.arrived, self.is_revised = observations, {}, False

    def _keep_only_loaded(self) -> None:
        old = self.observations
        loaded = [e for e in old.evaluations if e.origin == LOADED]
        self.observations = Observations(old.space, old.outputs).extended(loaded, n_gen=0)
        self.arrived, self.steps, self.n_eval = {}, [], 0
