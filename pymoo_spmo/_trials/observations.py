"""A run's trials and evaluations, and the evaluations as arrays and as pymoo's individuals.

A measurement may be censored: known only as a bound, such as ">=90" or "<5". It is stored as text
in that form, and the models take it at its limit.
"""

import contextlib
import copy
import operator
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population

from pymoo_spmo._problem.aims import Role
from pymoo_spmo._problem.outputs import Outputs
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.values import Array, listed, real_array

# The origins of evaluations. One that a search proposed has that search's name.
LOADED, TOLD, DESIGN, RANDOM = "loaded", "told", "design", "random"

# The keys of an evaluation's extras, which docs/formats.md defines.
FAILED, CENSORED, LABEL, REPLICATE_OF = "failed", "censored", "label", "replicate_of"
OUTDATED, INEXACT = _MARKS = "outdated", "inexact"

_BOUND = re.compile(r"\s*([<>]=?)\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*")
_BEYOND = np.append(np.geomspace(1e-6, 1e6, 13), np.inf)  # relative distances to try past a limit
_TOWARDS_ZERO = np.geomspace(0.5, 1e-300, 24)  # and factors on it, for a logarithm or a reciprocal


def split_bound(value: Any) -> tuple[str, Any]:
    """Return a bound's relation and limit, such as (">=", 90.0). Any other value gets ""."""
    found = _BOUND.fullmatch(value) if isinstance(value, str) else None
    return (found[1], float(found[2])) if found else ("", value)


@dataclass(frozen=True)
class Trial:
    """A point that has been asked."""

    id: int  # counts the run's points, in the order that they were asked or arrived
    codes: Array
    origin: str
    known: dict[str, Any] = field(default_factory=dict)  # outputs told ahead of the rest, by name


@dataclass(frozen=True)
class Evaluation:
    """A trial that has come back."""

    id: int
    codes: Array
    values: Array  # F, G and H as they came back; not finite where the evaluation failed
    origin: str
    extras: dict[str, Any] = field(default_factory=dict)

    def natural(self, outputs: Outputs) -> dict[str, Any]:
        """Return the outputs by name, as a person reads them: those told and those computed.

        An array that is limited appears as its worst element, and a match as its misfit.
        """
        told, calculation = self.told(outputs), outputs.calculation
        return told | calculation.natural_values(told, self.codes) if calculation else told

    def whole(self, outputs: Outputs) -> dict[str, Any]:
        """Return the outputs by name, told and computed, with each array as it came."""
        told, calculation = self.told(outputs), outputs.calculation
        return told | calculation.computed_values(told, self.codes) if calculation else told

    def recomputed(self, outputs: Outputs) -> Self:
        """Return the evaluation with its values computed afresh, and only measurements stored."""
        if outputs.calculation is None:
            return self
        if not isinstance(raw := self.extras.get("outputs"), dict):
            if np.isfinite(self.values).any():
                raise ValueError(
                    "F and G are computed for this problem, so they cannot be told. Give outputs= "
                    f"or a table, with {listed(outputs.columns)}."
                )
            raw = dict.fromkeys(outputs.columns, np.nan)
        computed = outputs.calculation.computed_values(raw, self.codes)
        told = {k: v for k, v in raw.items() if k not in computed or repr(v) != repr(computed[k])}
        values = outputs.from_natural(told, self.codes)
        return replace(self, values=values, extras=self.extras | {"outputs": told})

    def told(self, outputs: Outputs) -> dict[str, Any]:
        """Return what was measured, by name, with a named problem's further outputs."""
        raw = self.extras.get("outputs") if outputs.named else None
        if outputs.calculation:
            return dict(raw or {})
        natural = outputs.to_natural(self.values).tolist()
        derived = {name: natural[place] for name, place in outputs.places.items()}
        if not isinstance(raw, dict):
            return derived
        agree = np.array_equal(comparable(self.values), comparable(outputs.from_natural(raw)))
        return dict(raw) if agree else raw | derived  # a subclass may have changed F

    def bounds(self, outputs: Outputs) -> dict[str, str]:
        """Return the censored measurements by name, each as the text of its bound."""
        stated = self.extras.get(CENSORED)
        if not isinstance(stated, dict):
            return {}
        natural = self.told(outputs)  # a number that was assigned since then is exact
        return {n: b for n, b in stated.items() if split_bound(b)[1] == natural.get(n)}

    def may_be_worse(self, outputs: Outputs) -> bool:
        """Return whether a censored measurement may hide a worse objective or a broken limit."""
        if not (bounds := self.bounds(outputs)):
            return False
        told = self.told(outputs)
        values = outputs.from_natural(told, self.codes)
        is_open = outputs.having(Role.EQUALITY) & np.isin(outputs.names, list(bounds))
        allowed = np.where(outputs.having(Role.OBJECTIVE), values, np.where(values > 0, np.inf, 0))
        for name, bound in bounds.items():
            relation, limit = split_bound(bound)
            side = 1 if relation.startswith(">") else -1
            tried = np.append(limit + side * (abs(limit) or 1) * _BEYOND, limit * _TOWARDS_ZERO)
            for value in tried[side * (tried - limit) > 0]:
                is_open |= outputs.from_natural(told | {name: value}, self.codes) > allowed
        return bool(is_open.any())

    def has_failed(self, outputs: Outputs) -> bool:
        """Return whether the evaluation counts as a failure."""
        return bool(have_failed(~np.isfinite(self.values), self.may_have_gaps(outputs), outputs))

    def may_have_gaps(self, outputs: Outputs) -> bool:
        """Return whether a blank is only an empty cell, and no sign of a bad region."""
        if self.extras.get(FAILED) is True:
            return False
        if outputs.calculation and outputs.calculation.unknown_property(self.codes):
            return True
        raw = self.extras.get("outputs") if outputs.named else None
        is_partial = isinstance(raw, dict) and not raw.keys() >= set(outputs.columns)
        return self.origin == LOADED or is_partial


Unfinished = list[tuple[str, Trial | Evaluation]]  # each with its status, such as "pending"


def _asked(evaluation: Evaluation) -> Array:
    """Return the point before the problem corrected it. The models learn what asking it gives."""
    asked = evaluation.extras.get("X_asked")
    is_point = isinstance(asked, np.ndarray) and asked.shape == evaluation.codes.shape
    return np.asarray(asked if is_point else evaluation.codes)


def comparable(values: Array) -> Array:
    """Return values with inf for each blank, so that rows are equal however they failed."""
    return np.where(np.isfinite(values), values, np.inf)


def have_failed(blank: Array, may_have_gaps: Array | bool, outputs: Outputs) -> Array:
    """Return which evaluations have failed, given a mask of blanks with outputs on axis 0.

    An evaluation that `may_have_gaps` has failed only if it has no objective at all.
    """
    has_blank = np.asarray(blank.any(axis=0))
    if not has_blank.any():
        return has_blank
    return np.where(may_have_gaps, blank[outputs.objectives].all(axis=0), has_blank)


class Observations:
    """Some evaluations in order, with a row for each in several arrays. It is immutable.

    Attributes:
        space: The design space.
        outputs: The problem's outputs.
        evaluations: The evaluations.
        individuals: The evaluations as pymoo's individuals, as a result shows them.
        keys: The space's keys of the points, by which a repeated point is recognised.
        codes: The codes of the variables.
        U: The points as a model's inputs.
        values: F, G and H side by side.
        measurements: The value of each of `outputs.readings`, if the outputs are computed.
        arrays: For each row, the array behind each of those readings that is a reduction.
        origins: The name of what proposed each point.
        violation: The total violation of the constraints, pymoo's CV. It is inf for a failure.
        may_have_gaps: Whether a blank in the row is only an empty cell.
        is_outdated: Whether the row was evaluated before the problem's code changed.
        is_inexact: Whether the row's design was filled in or altered to fit the variables.
        rows: The row of each id.
    """

    def __init__(self, space: Space, outputs: Outputs) -> None:
        self.space = space
        self.outputs = outputs
        self.evaluations: list[Evaluation] = []
        self.individuals: list[Individual] = []
        self.keys: frozenset[bytes] = frozenset()
        self.codes = np.empty((0, len(space.variables)))
        self.U = np.empty((0, space.dim))
        self.values = np.empty((0, len(outputs)))
        self.measurements = np.empty((0, len(outputs.readings)))
        self.arrays: list[dict[str, Array]] = []
        self.origins = np.empty(0, dtype=str)
        self.violation = np.empty(0)
        self.may_have_gaps = self.is_outdated = self.is_inexact = np.empty(0, dtype=bool)
        self.rows: dict[int, int] = {}

    def __len__(self) -> int:
        return len(self.evaluations)

    @property
    def F(self) -> Array:
        """The objectives, all to be minimised."""
        return self.values[:, self.outputs.objectives]

    @property
    def loaded(self) -> Array:
        """A mask of the rows that came as initial data."""
        return self.origins == LOADED

    @property
    def cost(self) -> float:
        """The cost of all the evaluations that were not loaded."""
        return float(self.space.costs(self.codes[~self.loaded]).sum())

    def with_noise(self, deviation: float) -> Self:
        """Return the same evaluations, taken to have this noise in every objective."""
        new = copy.copy(self)
        new.outputs = self.outputs.with_noise(np.full(self.outputs.n_obj, deviation))
        return new

    def updated(self, evaluations: list[Evaluation], n_gen: Mapping[int, int]) -> Self:
        """Return observations of these evaluations instead. `n_gen` has each new id's step."""
        is_extension = sum(map(operator.is_, evaluations, self.evaluations)) == len(self)
        base = self if is_extension else type(self)(self.space, self.outputs)
        added = evaluations[len(base) :]
        return base.with_individuals(added, [self._individual_of(e, n_gen) for e in added])

    def with_individuals(
        self, evaluations: list[Evaluation], individuals: list[Individual]
    ) -> Self:
        """Return the observations extended by evaluations that have their individuals already."""
        if not evaluations:
            return self
        if self.outputs.named:  # Only its values show that a limited output is an array.
            told = (evaluation.extras.get("outputs") or {} for evaluation in evaluations)
            if (outputs := self.outputs.with_arrays(told, self.space.declared)) is not self.outputs:
                everything = self.evaluations + evaluations, self.individuals + individuals
                return type(self)(self.space, outputs).with_individuals(*everything)
        codes = np.array([e.codes for e in evaluations])
        new = copy.copy(self)
        new.evaluations = self.evaluations + evaluations
        new.individuals = self.individuals + individuals
        marks = np.array([[e.extras.get(k) is True for e in evaluations] for k in _MARKS])
        new.is_outdated, new.is_inexact = np.hstack([[self.is_outdated, self.is_inexact], marks])
        new.keys = self.keys.union(self.space.keys(codes[~marks.any(axis=0)]))
        new.codes = np.concatenate([self.codes, codes])
        asked = np.array(list(map(_asked, evaluations)))
        new.U = np.concatenate([self.U, self.space.encode(asked)])
        new.values = np.concatenate([self.values, [e.values for e in evaluations]])
        if calculation := self.outputs.calculation:
            read = (calculation.read(e.told(self.outputs), e.codes) for e in evaluations)
            numbers, arrays = zip(*read)
            new.measurements = np.concatenate([self.measurements, numbers])
            new.arrays = [*self.arrays, *arrays]
        new.origins = np.concatenate([self.origins, [e.origin for e in evaluations]])
        new.violation = np.concatenate([self.violation, [member.cv for member in individuals]])
        gaps = [e.may_have_gaps(self.outputs) for e in evaluations]
        new.may_have_gaps = np.concatenate([self.may_have_gaps, gaps])
        new.rows = self.rows | {e.id: row for row, e in enumerate(evaluations, start=len(self))}
        return new

    @property
    def failed(self) -> Array:
        """A mask of the rows that count as failures."""
        return have_failed(~np.isfinite(self.values.T), self.may_have_gaps, self.outputs)

    def _individual_of(self, evaluation: Evaluation, n_gen: Mapping[int, int]) -> Individual:
        """Return an evaluation's individual. If unchanged it keeps its own, with a user's keys."""
        if evaluation.id in n_gen:
            return self._new_individual(evaluation, n_gen[evaluation.id])
        row = self.rows[evaluation.id]
        if self.evaluations[row] is evaluation:
            return self.individuals[row]
        return self._new_individual(evaluation, self.individuals[row].get("n_gen"))

    def _new_individual(self, evaluation: Evaluation, n_gen: int) -> Individual:
        values, failed = evaluation.values, evaluation.has_failed(self.outputs)
        x = self.space.to_X(evaluation.codes[None])[0]
        # A row of NaN would crash pymoo's hypervolume, and +inf is harmless.
        parts = self.outputs.split(comparable(values))
        if self.space.has_rules:
            rules = self.space.rules
            of_rules = rules.split(self.space.rule_excess(evaluation.codes))
            parts |= {key: np.append(parts[key], of_rules[key]) for key in of_rules}
        individual = Individual(X=x.copy(), id=evaluation.id, **parts)
        if self.outputs.named:
            natural = {"outputs": evaluation.whole(self.outputs)}
            evaluation = replace(evaluation, extras=evaluation.extras | natural)
        if has_blank := not np.isfinite(values).all():
            individual.F = np.full(self.outputs.n_obj, np.inf)
        if has_blank or evaluation.may_be_worse(self.outputs):
            individual.CV = np.array([np.inf])
        for key in ("dF", "dG", "dH"):  # attributes, which would hide the same key in `data`
            if key in evaluation.extras:
                individual.set(key, evaluation.extras[key])
        individual.data.update(
            evaluation.extras,
            failed=failed,
            F_raw=values[self.outputs.objectives].copy(),
            proposed_by=evaluation.origin,
            n_gen=n_gen,
            n_iter=n_gen,
        )
        individual.evaluated.update("FGH")
        return individual


def as_population(individuals: list[Individual]) -> Population:
    """Return a `Population`, much faster than its constructor, which probes each member."""
    return np.fromiter(individuals, dtype=object, count=len(individuals)).view(Population)


@dataclass(frozen=True)
class Asked:
    """Some points have become pending."""

    trials: list[Trial]
    state: dict[str, Any]  # the keys of the search state that changed


@dataclass(frozen=True)
class Cancelled:
    """A pending point has been withdrawn."""

    id: int


@dataclass(frozen=True)
class Retracted:
    """An evaluation has been withdrawn."""

    id: int


@dataclass(frozen=True)
class StepEnded:
    """The evaluations that have arrived since the last step join the history."""

    best: int  # the id of the design that is recommended then
    others: tuple[int, ...] = ()  # the ids of the further recommended designs


@dataclass(frozen=True)
class Judgement:
    """The user's choice between two designs, by their ids."""

    better: int
    worse: int
    is_tie: bool = False


class Refunded:
    """Every charged evaluation so far is set aside."""


class Restarted:
    """The problem or the preferences have changed, so the searches forget their states."""


Event = Asked | Evaluation | Cancelled | Retracted | StepEnded | Judgement | Refunded | Restarted


Out = dict[str, Any]  # What a pymoo problem gives for one point: F, G, H and further keys.


_OUR_KEYS = {"failed", "F_raw", "proposed_by", "n_gen", "n_iter"}  # A run sets these itself.


def out_of(individual: Individual) -> Out:
    """Return what the evaluation of an individual gave, without the keys that a run adds."""
    out = {key: value for key, value in individual.data.items() if key not in _OUR_KEYS}
    if "proposed_by" in individual.data:  # The id that a run gave it means nothing elsewhere.
        out.pop("id", None)
    was_blank = "F_raw" in individual.data and np.isposinf(individual.F).all()
    raw = individual.data["F_raw"] if was_blank else individual.F
    return out | {"F": raw, "G": individual.G, "H": individual.H}


def values_of(out: Out, outputs: Outputs) -> Array:
    """Return one point's F, G and H as one vector, with NaN for what is unset or None."""
    parts = []
    for key, count in outputs.counts.items():
        try:
            part = np.ravel(real_array(out.get(key) if count else ()))
        except (TypeError, ValueError):
            raise ValueError(
                f"The problem's {key} must be {count} real numbers, not {out[key]!r}."
            ) from None
        part = outputs.without_rules(key, part)
        if len(part) == 1 and not np.isfinite(part[0]):
            part = np.repeat(part, count)
        if len(part) != count:
            raise ValueError(f"The problem declares {count} values of {key}, and gave {len(part)}.")
        parts.append(part)
    return np.concatenate(parts)


def extras_of(out: Out) -> dict[str, Any]:
    """Return one point's keys other than F, G and H. A list of numbers becomes an array."""
    extras = {key: _as_extra(value) for key, value in out.items() if key not in ("F", "G", "H")}
    if isinstance(extras.get("outputs"), dict) and not isinstance(extras.get("error"), str):
        extras.pop("error", None)  # pymoo needs a NamedProblem to give it with every point.
    return extras


def _as_extra(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.copy()  # The problem may write into the array again.
    with contextlib.suppress(ValueError):  # Lists of unequal lengths stay lists.
        if isinstance(value, list | tuple) and (array := np.array(value)).dtype.kind in "biuf":
            return array
    return value
