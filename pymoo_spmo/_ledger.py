"""The books of a run: what is asked, what has come back, and the search state.

A point goes from `pending` to `arrived` to `observations`. A step's evaluations join the
observations in the order that they were asked, so a run does not depend on which worker is faster.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymoo.core.individual import Individual

from pymoo_spmo._common import MAX_EVALUATIONS, Array
from pymoo_spmo._journal import Journal
from pymoo_spmo._observations import LOADED, TOLD, Evaluation, Observations

_SAME_POINT = 1e-4  # of the range: a told point may have lost digits on its way through a file


@dataclass
class Pending:
    serial: int
    codes: Array
    origin: str
    individual: Individual | None = None  # as handed out; None if that was in an earlier process


def _identity(codes: Array, values: Array) -> bytes:
    return (np.concatenate([codes, np.where(np.isfinite(values), values, np.inf)]) + 0.0).tobytes()


class Ledger:
    def __init__(self, observations: Observations, journal: Journal | None) -> None:
        self.observations, self.journal = observations, journal
        self.pending: dict[int, Pending] = {}
        self.arrived: list[Evaluation] = []
        self.state: dict[str, Any] = {}
        self.next_serial = 0
        self.n_eval = 0  # charged to the budget
        self.steps: list[tuple[int, int]] = []  # (observations, the best one's serial) after each

    def replay(self, events: Iterable[tuple[str, Any]]) -> None:
        closed: list[Evaluation] = []
        generations: list[int] = []
        for kind, event in events:
            if kind == "ask":
                points, changes = event
                self._add_pending(points)
                self.state.update(changes)
            elif kind == "tell" and event.origin == LOADED:
                self.next_serial = max(self.next_serial, event.serial + 1)
                closed.append(event)
                generations.append(0)
            elif kind == "tell":
                self._add_arrived([event])
            else:
                closed += sorted(self.arrived, key=lambda e: e.serial)
                generations += [len(self.steps) + 1] * len(self.arrived)
                self.arrived = []
                self.steps.append((len(closed), event))
        self.observations = self.observations.extended(closed, generations)

    def load(self, codes: Array, values: Array) -> None:
        """Add earlier evaluations, free of charge, except those that the journal already holds.

        A row for a pending point is that point's result, which a full disk may have kept out.
        """
        waiting = {p.codes.tobytes(): p for p in self.pending.values()}
        held = Counter(_identity(e.codes, e.values) for e in self.everything().evaluations)
        new: list[Evaluation] = []
        for row in zip(codes, values):
            held[_identity(*row)] -= 1
            if held[_identity(*row)] >= 0:
                continue
            if (point := waiting.pop(row[0].tobytes(), None)) is not None:
                self.receive([Evaluation(point.serial, *row, point.origin)])
            else:
                new.append(Evaluation(self.next_serial + len(new), *row, LOADED))
        self._check_room(len(new))
        if new and self.journal:
            self.journal.tell(new)
        self.next_serial += len(new)
        self.observations = self.observations.extended(new, [0] * len(new))

    def ask(
        self, points: list[tuple[int, Array, str]], state: dict[str, Any], durable: bool
    ) -> None:
        if self.journal:
            changes = {key: value for key, value in state.items() if self.state.get(key) != value}
            self.journal.ask(points, changes, durable)
        self._add_pending(points)
        self.state = state

    def reclaim(self) -> None:
        """Let the points that are still pending be handed out again."""
        for point in self.pending.values():
            point.individual = None

    def receive(self, evaluations: list[Evaluation]) -> None:
        self._add_arrived(evaluations)  # first, so that a full disk does not lose them
        if evaluations and self.journal:
            self.journal.tell(evaluations)

    def identify(
        self, codes: Array, values: Array, extras: list[dict[str, Any]], individuals: list[Any]
    ) -> list[Evaluation]:
        """Match told rows to pending points. A row that was told before is dropped."""
        self._check_room(len(codes))
        waiting = dict(self.pending)
        handed_out = {id(p.individual): p.serial for p in waiting.values() if p.individual}
        everything = self.everything()
        found: list[Evaluation] = []
        serial = self.next_serial
        for x, y, extra, individual in zip(codes, values, extras, individuals):
            match = waiting.pop(handed_out.get(id(individual), -1), None)
            if match is None:
                same_x = np.flatnonzero((everything.codes == x).all(axis=1))
                repeated = any(
                    _identity(x, everything.values[i]) == _identity(x, y) for i in same_x
                )
                if waiting:
                    gaps = everything.space.separation(
                        np.array([p.codes for p in waiting.values()]), x
                    )
                    if gaps.min() <= (0 if repeated else _SAME_POINT):
                        match = waiting.pop(list(waiting)[gaps.argmin()])
                if match is None and repeated:
                    continue
            if match is None:
                match, serial = Pending(serial, x, TOLD), serial + 1
            found.append(Evaluation(match.serial, x, y, match.origin, extra))
        return found

    def everything(self) -> Observations:
        """The observations, and those of the step under way."""
        arrived = sorted(self.arrived, key=lambda e: e.serial)
        return self.observations.extended(arrived, [len(self.steps) + 1] * len(arrived))

    def close_step(self, observations: Observations, best: int) -> None:
        """`observations` is `everything()`, and `best` a row of it."""
        serial = observations.evaluations[best].serial
        self.observations, self.arrived = observations, []
        self.steps.append((len(observations), serial))
        if self.journal:
            self.journal.step(serial)

    @property
    def room(self) -> int:
        return MAX_EVALUATIONS - len(self.observations) - len(self.arrived)

    def _check_room(self, n: int) -> None:
        if n > self.room:
            raise ValueError(
                f"{n:,} more evaluations would pass the limit of {MAX_EVALUATIONS:,} in one run."
            )

    def _add_pending(self, points: list[tuple[int, Array, str]]) -> None:
        for point in points:
            self.pending[point[0]] = Pending(*point)
            self.next_serial = max(self.next_serial, point[0] + 1)

    def _add_arrived(self, evaluations: list[Evaluation]) -> None:
        self.arrived += evaluations
        self.n_eval += len(evaluations)
        for evaluation in evaluations:
            self.pending.pop(evaluation.serial, None)
            self.next_serial = max(self.next_serial, evaluation.serial + 1)
