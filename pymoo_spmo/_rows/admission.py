"""Decide what each told row is: a trial's result, a correction, a repeat, or a new evaluation."""

import itertools
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pymoo_spmo._rows.row import Id, Table
from pymoo_spmo._support.arrays import Array, rounding_doubt
from pymoo_spmo._support.checks import is_number
from pymoo_spmo._trials.observations import LOADED, TOLD, Evaluation, Trial, comparable
from pymoo_spmo._trials.trials import Trials

# As shares of each variable's range: how far a row without an id may lie from its pending point.
_SAME_POINT = 1e-4  # whatever else is pending
_CLEARLY_NEAREST = 0.02  # if the next one is twice as far
_ROUNDED = 0.1  # if the pending point rounds to it
_SAME_LEVEL = 0.1  # of a step: 40.3 is a reading of the level 40 that was asked
_LOST_DIGITS = 1e-13  # a spreadsheet keeps 15
_MANY_STRANGERS = 3  # corrections of whole rows at once, which show that the ids are not ours


@dataclass
class Receipt:
    """What became of the rows."""

    results: list[Evaluation] = field(default_factory=list)  # of trials that were asked
    new: list[Evaluation] = field(default_factory=list)
    corrections: list[Evaluation] = field(default_factory=list)
    repeats: list[int] = field(default_factory=list)  # rows
    retracted: list[int] = field(default_factory=list)  # ids, whose rows stay out

    @property
    def evaluations(self) -> list[Evaluation]:
        return [*self.corrections, *self.results, *self.new]


def match_told(trials: Trials, table: Table, replicate: bool) -> Receipt:
    """For rows that are told one call at a time. A new one is charged."""
    matcher = _Matcher(trials, table, TOLD)
    for row, number in enumerate(table.ids):
        if number is not None:
            matcher.by_id(row, trials.find(number).id, restores=True)
    for row in (row for row, number in enumerate(table.ids) if number is None):
        twin = None if replicate else matcher.twin(row)
        if trial := matcher.take_nearest(row, only_rounded=twin is not None):
            matcher.settle(row, trial)
        elif twin is not None and twin not in trials.retracted:
            matcher.receipt.repeats.append(row)
        else:
            matcher.add(row)
    return matcher.receipt


def match_sheet(trials: Trials, table: Table, is_reply: bool) -> Receipt:
    """For a table that may come again as it grows. Each evaluation accounts for one equal row.

    A reply to suggestions has our ids, and may be rounded. Initial data need have neither.
    """
    matcher = _Matcher(trials, table, LOADED)
    ids = matcher.ids_of_reply() if is_reply else matcher.ids_of_initial_data()
    for row, number in enumerate(ids):
        if number in matcher.known:
            matcher.by_id(row, number, restores=False)
    for row in (row for row, number in enumerate(ids) if number not in matcher.known):
        if (twin := matcher.twin(row)) is not None:
            matcher.repeat(row, twin)
        elif trial := matcher.take_nearest(row, exactly=not is_reply):
            matcher.settle(row, trial)
        else:
            matcher.add(row, ids[row])
    return matcher.receipt


class _Matcher:
    """It changes nothing: the receipt holds what is to be done."""

    def __init__(self, trials: Trials, table: Table, origin: str) -> None:
        self.receipt = Receipt()
        self._trials, self._table, self._origin = trials, table, origin
        self._space, self._outputs = table.space, trials.observations.outputs
        self._waiting = dict(trials.pending)
        self._told = trials.retracted | trials.evaluations()
        self.known: dict[Any, Trial | Evaluation] = trials.by_id()
        self._accounted: set[int] = set()
        taken = [number for number in table.ids if isinstance(number, int)]
        self._new_ids = itertools.count(max([trials.next_id - 1, *taken]) + 1)

    def ids_of_reply(self) -> list[Id]:
        ids, source = self._labels_resolved(), self._table.source
        given = [number for number in ids if number is not None]
        if twice := _first_repeat(given):
            raise ValueError(f"{source}: the id {twice[0]} appears twice. Keep the right row.")
        unknown = [n for n in given if isinstance(n, int) and n not in self.known]
        strangers = [n for row, n in enumerate(ids) if n in self.known and self._is_far(row, n)]
        is_own_numbering = len(unknown) == len(given) > 1
        remedy = "If the column id holds a numbering of your own, rename it."
        if unknown and self._waiting and not is_own_numbering:
            raise ValueError(f"{source}: no trial has the id {unknown[0]}. {remedy}")
        told = [number for number in strangers if number in self._told]
        if (strangers and unknown) or len(told) >= _MANY_STRANGERS:
            raise ValueError(
                f"{source}: the row with id {strangers[0]} is nothing like that trial. {remedy} "
                "If it is a correction, tell it alone."
            )
        return ids

    def ids_of_initial_data(self) -> list[Id]:
        """Less those that name another trial than the row's."""
        ids = self._labels_resolved()
        if _first_repeat([number for number in ids if number is not None]):
            return [None] * len(ids)
        return [
            None if self._is_anothers(row, number) else number for row, number in enumerate(ids)
        ]

    def by_id(self, row: int, number: Any, restores: bool) -> None:
        if number not in self._told:
            self._waiting.pop(number, None)
            self.settle(row, self.known[number])
            return
        old = self._told[number]
        new = self._merged(old, self._evaluation(row, old))
        self._accounted.add(number)
        if number in self._trials.retracted and (restores or not _is_same(old, new)):
            self.receipt.results.append(new)
        elif _is_same(old, new):
            self.repeat(row, number)
        else:
            self.receipt.corrections.append(new)

    def twin(self, row: int) -> int | None:
        """The id of an equal evaluation that no other row accounts for."""
        point, values = self._table.codes[row], self._table.values[row]
        if np.isnan(point).any():
            raise ValueError(f"{self._table.source}: a row has neither variables nor a trial's id.")
        ids, firsts = self._first_values
        for number in ids[_is_close(firsts, comparable(values[0]))].tolist():
            old = self._told[number]
            ours = _row(self._snapped(point, old), values)
            if number not in self._accounted and _is_close(_row(old.codes, old.values), ours).all():
                return number
        return None

    def repeat(self, row: int, twin: int) -> None:
        self._accounted.add(twin)
        if twin in self._trials.retracted:
            self.receipt.retracted.append(twin)
        else:
            self.receipt.repeats.append(row)

    def take_nearest(
        self, row: int, only_rounded: bool = False, exactly: bool = False
    ) -> Trial | None:
        """The pending trial that a row without an id is the result of, if that is clear."""
        if not self._waiting:
            return None
        trials = list(self._waiting.values())
        points = np.array([self._snapped(self._table.codes[row], trial) for trial in trials])
        codes = np.array([trial.codes for trial in trials])
        gaps = np.array([self._space.gaps(*pair).max() for pair in zip(codes[:, None], points)])
        is_rounded = (np.abs(codes - points) <= 1.001 * rounding_doubt(points)).all(axis=1)
        fits = gaps == 0 if exactly else (gaps == 0) | (is_rounded & (gaps <= _ROUNDED))
        if not (only_rounded or exactly):
            second = np.sort(np.append(gaps, np.inf))[1]
            fits |= gaps <= max(min(second / 2, _CLEARLY_NEAREST), _SAME_POINT)
        if not fits.any():
            return None
        return self._waiting.pop(trials[np.where(fits, gaps, np.inf).argmin()].id)

    def settle(self, row: int, trial: Trial | Evaluation) -> None:
        self.receipt.results.append(self._evaluation(row, trial))

    def add(self, row: int, number: Id = None) -> None:
        """Under the user's own id, if it is a number, so that the row can be corrected later."""
        codes, values, extras = self._table.codes, self._table.values, self._table.extras[row]
        if isinstance(number, str):
            extras = extras | {"label": number}
        own = number if isinstance(number, int) else next(self._new_ids)
        self.receipt.new.append(Evaluation(own, codes[row], values[row], self._origin, extras))

    @cached_property
    def _first_values(self) -> tuple[Array, Array]:
        """The ids of the evaluations, and each one's first output, which narrows a search."""
        firsts = np.array([evaluation.values[0] for evaluation in self._told.values()])
        return np.array(list(self._told), dtype=int), comparable(firsts)

    def _labels_resolved(self) -> list[Id]:
        labelled = {
            e.extras["label"]: e.id
            for e in self._told.values()
            if e.origin == LOADED and isinstance(e.extras.get("label"), str)
        }
        return [labelled.get(number, number) for number in self._table.ids]

    def _is_far(self, row: int, number: Any) -> bool:
        """Whether neither the point nor the outputs are those of that trial."""
        trial = self.known[number]
        new = self._evaluation(row, trial)
        if isinstance(trial, Evaluation) and _is_close(trial.values, new.values).all():
            return False
        return bool(self._space.gaps(trial.codes[None], new.codes).max() > _ROUNDED)

    def _is_anothers(self, row: int, number: Id) -> bool:
        if number not in self.known:
            return False
        trial = self.known[number]
        if trial.origin == LOADED:
            return self._is_far(row, number)
        return not _is_close(trial.codes, self._evaluation(row, trial).codes).all()

    def _evaluation(self, row: int, trial: Trial | Evaluation) -> Evaluation:
        point = self._table.codes[row]
        codes = trial.codes if np.isnan(point).any() else self._snapped(point, trial)
        extras = dict(self._table.extras[row])
        if is_number(extras.get("id")) and extras["id"] == trial.id:  # ours, from `ask`
            del extras["id"]
        return Evaluation(trial.id, codes, self._table.values[row], trial.origin, extras)

    def _snapped(self, point: Array, trial: Trial | Evaluation) -> Array:
        """With each reading of a level that was asked as that level."""
        snapped = point.copy()
        for index in np.flatnonzero(self._space.discrete & (point != trial.codes)):
            steps = self._space.variables[index].steps_between(point[index], trial.codes[index])
            if trial.origin != LOADED and steps <= _SAME_LEVEL:
                snapped[index] = trial.codes[index]
        return snapped

    def _merged(self, old: Evaluation, new: Evaluation) -> Evaluation:
        """A named output that the new row leaves empty keeps its value."""
        extras = {key: value for key, value in old.extras.items() if key != "error"} | new.extras
        if not (self._outputs.named and "outputs" in new.extras):
            return replace(new, extras=extras)
        raw = old.natural(self._outputs) | new.natural(self._outputs)
        return replace(
            new, values=self._outputs.from_natural(raw), extras=extras | {"outputs": raw}
        )


def _row(codes: Array, values: Array) -> Array:
    return np.concatenate([codes, comparable(values)])


def _is_close(a: Any, b: Any) -> Array:
    return np.isclose(a, b, rtol=_LOST_DIGITS, atol=0, equal_nan=True)


def _is_same(old: Evaluation, new: Evaluation) -> bool:
    """Whether the rows are equal, in the numbers among their further named outputs too."""
    before, after = (e.extras.get("outputs") for e in (old, new))
    if isinstance(before, dict) and isinstance(after, dict):
        for name, value in after.items():
            is_known = is_number(before.get(name)) and is_number(value)
            is_kept = is_known and _is_close(before[name], value)
            if is_number(value) and np.isfinite(value) and not is_kept:
                return False
    return bool(_is_close(_row(old.codes, old.values), _row(new.codes, new.values)).all())


def _first_repeat(ids: list[Any]) -> list[Any]:
    """It in a list, or an empty list."""
    return [number for number, count in Counter(ids).items() if count > 1][:1]
