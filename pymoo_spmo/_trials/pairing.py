"""Find the trial that each row is about: by its id, by its values, or by the point asked."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from pymoo_spmo._support.values import Array
from pymoo_spmo._trials import comparison
from pymoo_spmo._trials.budget import codes_of
from pymoo_spmo._trials.comparison import Held, cells_of, refuse
from pymoo_spmo._trials.observations import FAILED, LABEL, LOADED, REPLICATE_OF, Evaluation
from pymoo_spmo._trials.rows import MARKS, Delivery, Entrance, Id, Row
from pymoo_spmo._trials.trials import Trials
from pymoo_spmo.constants import NOISE_CHECK

# How far a row without an id may lie from its pending point, as a share of each variable's range.
_SAME_POINT = 1e-4  # This always counts, whatever else is pending.
_NEAR = 0.02  # This counts if the next pending point is twice as far.

_RETYPED = 1e-3  # Values whose relative difference is less than this have only lost digits.


class Pairing:
    """The trial of each row of a delivery. Each trial accounts for one row at most.

    It changes nothing in the trials, and raises a ValueError where it would have to guess.

    Attributes:
        rows: The delivery's rows, with labels turned into ids, and without the ids of other runs.
        trial_of: The trial of each row. A row that is missing here is new to the run.
    """

    def __init__(self, trials: Trials, delivery: Delivery) -> None:
        self._trials, self._delivery, self._space = trials, delivery, delivery.space
        self.rows = delivery.rows
        self.trial_of: dict[Row, Held] = {}
        self._taken: set[int] = set()
        if delivery.entrance is Entrance.CALL:
            self._pair_call()
        else:
            self.rows = self._with_our_ids(delivery.rows)
            self._pair_table()

    def _pair_call(self) -> None:
        """Pair the rows of a call, which repeat no evaluation if the readings are noisy."""
        for row in self.rows:
            if row.id is not None:
                self._pair(row, self._trials.find(row.id))
        for row in self._unpaired(self.rows):
            if asked := self._asked(row):
                self._pair(row, asked)
                continue
            twin = None if self._delivery.replicate else self._twin(row, is_exact=True)
            if not isinstance(twin, Evaluation) or self._is_noisy or MARKS & twin.extras.keys():
                self._pair(row, self._moved(row))
            elif twin.id not in self._trials.retracted:
                self.trial_of[row] = twin

    def _pair_table(self) -> None:
        """Pair the rows of a table by their ids, then by their values, then by their points."""
        groups = _by_id(self.rows)
        comparison.check_ids(self._trials, self._delivery, groups)
        self._taken.update(number for number in groups if isinstance(number, int))
        for number, rows in groups.items():
            if trial := self._trials.get(number):
                self._pair_readings(rows, trial)
        if not self._delivery.overwrite:
            comparison.check_pairs(self._trials, self._delivery, self.trial_of)

        loose = [row for row in self.rows if self._trials.get(row.id) is None]
        if lacking := [row for row in loose if row.codes is None]:
            refuse(self._delivery, lacking, "neither variables nor a trial's id")
        for is_exact in (True, False):
            for row in self._unpaired(loose):
                self._pair(row, self._twin(row, is_exact))
        twins = [row for row in loose if row in self.trial_of]
        check = self._asked(twins[0]) if len(twins) == 1 else None
        if check and check.origin == NOISE_CHECK:  # An old sheet would repeat further rows.
            self._pair(twins[0], check)
        restored = self._pair_rounded(loose) if self._told and self._unpaired(loose) else {}
        self.rows = [restored.get(row, row) for row in self.rows]
        for row in self._unpaired([row for row in loose if row not in restored]):
            self._pair(row, self._asked(row) or self._moved(row))

    def _pair_rounded(self, rows: list[Row]) -> dict[Row, Row]:
        """Pair the rows that equal an evaluation but for the digits which a saved copy has lost.

        Return each such row with those digits restored, so that it corrects nothing.
        """
        outputs, (versions, _), restored = self._trials.outputs, self._versions, {}
        held, told = (comparison.numbers_of(each, outputs) for each in (versions, rows))
        spread = np.fmax.reduce(held) - np.fmin.reduce(held)
        held_doubt, told_doubt = (comparison.lost_digits(each, spread) for each in (held, told))
        for row, numbers, doubt in zip(rows, told, told_doubt):
            near = np.arange(0 if row in self.trial_of else len(versions))
            for column, number in enumerate(numbers):
                allowed = np.maximum(doubt[column], held_doubt[near, column])
                near = near[~(np.abs(held[near, column] - number) > allowed)]
            for index in (index for index in near if self._is_free(versions[index], row)):
                whole = np.where(np.abs(held[index] - numbers) <= doubt, held[index], numbers)
                if versions[index].has_failed(outputs) == (FAILED in row.extras):
                    restored[row] = comparison.with_numbers(row, whole, outputs)
                    self._pair(restored[row], self._trials.get(versions[index].id))
                    break
        return restored

    def _pair(self, row: Row, trial: Held | None) -> None:
        if trial:
            self.trial_of[row] = trial
            self._taken.add(trial.id)

    def _unpaired(self, rows: list[Row]) -> list[Row]:
        return [row for row in rows if row not in self.trial_of]

    def _with_our_ids(self, rows: list[Row]) -> list[Row]:
        """Replace each known label by its id, and drop the ids that another run has given."""
        labels = ((e.extras.get(LABEL), e.id) for e in self._told if e.origin == LOADED)
        ids: dict[Id, Id] = {label: number for label, number in labels if isinstance(label, str)}
        rows = [replace(row, id=ids.get(row.id, row.id)) for row in rows]
        if self._delivery.entrance is Entrance.TABLE:
            return rows
        # Initial data may be joined from several runs, each with its own numbering.
        is_joined = any(comparison.lie_apart(self._space, each) for each in _by_id(rows).values())
        return [replace(r, id=None) if is_joined or self._is_of_another_run(r) else r for r in rows]

    def _is_of_another_run(self, row: Row) -> bool:
        if (trial := self._trials.get(row.id)) is None:
            return False
        if isinstance(trial, Evaluation) and trial.origin == LOADED:
            return comparison.is_unlike(self._trials, self._space, row, trial)
        versions = self._trials.versions(trial) if isinstance(trial, Evaluation) else [trial]
        return not any(self._is_at(row, version) for version in versions)

    def _pair_readings(self, rows: list[Row], trial: Held) -> None:
        """Pair the rows under one id with its readings: equal ones first, and the rest in order."""
        readings = [trial, *(e for e in self._replicates[trial.id] if e.id not in self._taken)]
        held = {reading.id: reading for reading in readings}
        for is_exact in (True, False) if len(rows) > 1 or len(held) > 1 else ():
            for row in self._unpaired(rows):
                if twins := [n for n in held if self._was_told_as(row, held[n], is_exact)]:
                    self._pair(row, held.pop(twins[0]))
        left = self._unpaired(rows)
        if 0 < len(left) < len(held) and not self._delivery.overwrite:
            reason = "that id has several readings, and it is unclear which one this corrects"
            refuse(self._delivery, left, f"{reason}. Tell them all together")
        for row, reading in zip(left, held.values()):
            self._pair(row, reading)

    def _was_told_as(self, row: Row, trial: Held, is_exact: bool) -> bool:
        """Return whether a trial agrees with the row, or did before a correction."""
        versions = self._trials.versions(trial) if isinstance(trial, Evaluation) else []
        return any(self._agrees(row, version, is_exact) for version in versions)

    def _twin(self, row: Row, is_exact: bool) -> Held | None:
        """Return an evaluation at the row's point that agrees with it, or did so once."""
        versions, points = self._versions
        point = comparison.on_levels(self._space, np.array([row.codes]))[0]
        for index in comparison.sieve(points, point, 2 * comparison.LOST_DIGITS * np.abs(point)):
            is_open = self._is_free(old := versions[index], row)
            if is_open and self._is_at(row, old) and self._agrees(row, old, is_exact):
                return self._trials.get(old.id)
        return None

    def _is_free(self, old: Evaluation, row: Row) -> bool:
        """Return whether the row may repeat an evaluation. Under noise, a new id is a reading."""
        has_new_id = row.id is not None and self._delivery.entrance is Entrance.TABLE
        had_another = old.origin == LOADED or old.extras.get(LABEL, row.id) != row.id
        return old.id not in self._taken and not (has_new_id and had_another and self._is_noisy)

    def _is_at(self, row: Row, trial: Held) -> bool:
        point = comparison.point_for(self._space, row, trial)
        return not comparison.changed_settings(self._space, trial.codes, point)

    def _agrees(self, row: Row, evaluation: Evaluation, is_exact: bool) -> bool:
        """Return whether no output differs. If `is_exact`, both must also have the same blanks."""
        outputs = self._trials.outputs
        held, told = cells_of(evaluation, outputs), cells_of(row, outputs)
        if is_exact and any((name in held) != (name in told) for name in outputs.columns):
            return False
        return not comparison.replaced_outputs(held, told, outputs)

    def _waiting(self, row: Row) -> Iterator[Held]:
        """Yield the pending trials near a row that no other row accounts for, nearest first."""
        return (trial for trial in self._pending.of(row) if trial.id not in self._taken)

    def _asked(self, row: Row) -> Held | None:
        """Return the pending trial whose point a row without an id has, but for rounding."""
        is_initial = self._delivery.entrance is Entrance.INITIAL_DATA
        fits = self._is_at if is_initial else partial(comparison.is_rounding_of, self._space)
        return next((trial for trial in self._waiting(row) if fits(row, trial)), None)

    def _moved(self, row: Row) -> Held | None:
        """Return the pending trial that is clearly nearest to a row whose point was moved."""
        waiting = list(itertools.islice(self._waiting(row), 2))
        gaps = [comparison.gaps_to(self._space, row, trial).max() for trial in waiting]
        first, second, *_ = [*gaps, np.inf, np.inf]
        if first > _NEAR or self._delivery.entrance is Entrance.INITIAL_DATA:
            return None
        if first <= max(second / 2, _SAME_POINT):
            return waiting[0]
        if self._delivery.entrance is Entrance.TABLE and not row.is_planned:
            both = f"{waiting[0].id} and {waiting[1].id}"
            refuse(self._delivery, [row], f"the pending points {both} both fit. Add its id")
        return None

    @cached_property
    def _pending(self) -> comparison.Neighbours:
        return comparison.Neighbours(self._space, self._trials.pending.values())

    @cached_property
    def _is_noisy(self) -> bool:
        """Whether noise is declared, or shows in readings of one design that differ."""
        first: dict[bytes, Array] = {}
        return self._trials.outputs.noisy or any(
            not np.allclose(first.setdefault(e.codes.tobytes(), e.values), e.values, _RETYPED, 0)
            for e in self._trials.evaluations().values()
            if np.isfinite(e.values).all() and MARKS.isdisjoint(e.extras)
        )

    @cached_property
    def _told(self) -> list[Evaluation]:
        """Every evaluation of the run, and then the retracted ones."""
        return [*self._trials.evaluations().values(), *self._trials.retracted.values()]

    @cached_property
    def _replicates(self) -> dict[int, list[Evaluation]]:
        """The further readings of each id."""
        found = defaultdict(list)
        for evaluation in self._told:
            if isinstance(first := evaluation.extras.get(REPLICATE_OF), int):
                found[first].append(evaluation)
        return found

    @cached_property
    def _versions(self) -> tuple[list[Evaluation], Array]:
        """The evaluations, followed by their states before corrections, and all of their points."""
        earlier = (old for each in self._told for old in self._trials.versions(each)[1:])
        versions = [*self._told, *earlier]
        return versions, comparison.on_levels(self._space, codes_of(self._space, versions))


def _by_id(rows: list[Row]) -> dict[Id, list[Row]]:
    groups: dict[Id, list[Row]] = {}
    for row in rows:
        if row.id is not None:
            groups.setdefault(row.id, []).append(row)
    return groups
