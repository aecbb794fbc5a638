"""The evaluations of a run, in order, as pymoo individuals and as arrays."""

import copy
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population

from pymoo_spmo._objectives.outputs import Outputs
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.arrays import Array
from pymoo_spmo._support.checks import real_array

# Origins of evaluations. Those that a search proposed have its name.
LOADED, TOLD, DESIGN, RANDOM = "loaded", "told", "design", "random"

Out = dict[str, Any]  # one point's F, G, H and extra keys, as a pymoo problem gives them
_OUR_KEYS = {"failed", "F_raw", "proposed_by", "n_gen", "n_iter"}


@dataclass(frozen=True)
class Trial:
    """A point that has been asked."""

    id: int  # counts the run's points, in the order that they were asked or arrived
    codes: Array
    origin: str


@dataclass(frozen=True)
class Evaluation:
    """A trial that has come back."""

    id: int
    codes: Array
    values: Array  # F, G and H as they came back; not finite where the evaluation failed
    origin: str
    extras: dict[str, Any] = field(default_factory=dict)

    def natural(self, outputs: Outputs) -> dict[str, Any]:
        """The outputs by name, as a person reads them, with a named problem's further ones."""
        raw = self.extras.get("outputs") if outputs.named else None
        derived: dict[str, Any] = {}
        for name, value in zip(outputs.names, outputs.to_natural(self.values).tolist()):
            derived.setdefault(name, value)
        if not isinstance(raw, dict):
            return derived
        agree = np.array_equal(comparable(self.values), comparable(outputs.from_natural(raw)))
        return dict(raw) if agree else raw | derived  # a subclass may have changed F

    def may_have_gaps(self, outputs: Outputs) -> bool:
        """Whether a blank is only an empty cell, and no sign of a bad region."""
        raw = self.extras.get("outputs") if outputs.named else None
        is_partial = isinstance(raw, dict) and not raw.keys() >= set(outputs.names)
        return self.origin == LOADED or is_partial


Unfinished = list[tuple[str, Trial | Evaluation]]  # trials that do not count, with their status


def comparable(values: Array) -> Array:
    """With inf for each blank, so that rows are equal whichever way they failed."""
    return np.where(np.isfinite(values), values, np.inf)


def have_failed(blank: Array, may_have_gaps: Array | bool, outputs: Outputs) -> Array:
    """Given which values (k, ...) are blank. A row with gaps fails only if it has no objective."""
    has_blank = np.asarray(blank.any(axis=0))
    if not has_blank.any():
        return has_blank
    return np.where(may_have_gaps, blank[outputs.objectives].all(axis=0), has_blank)


class Observations:
    """Immutable: `extended` returns a new one."""

    def __init__(self, space: Space, outputs: Outputs) -> None:
        self.space = space
        self.outputs = outputs
        self.evaluations: list[Evaluation] = []
        self.individuals: list[Individual] = []
        self.keys: frozenset[bytes] = frozenset()
        self.codes = np.empty((0, len(space.variables)))
        self.U = np.empty((0, space.dim))
        self.values = np.empty((0, len(outputs)))
        self.origins = np.empty(0, dtype=str)
        self.violation = np.empty(0)  # pymoo's CV; inf for a failure
        self.may_have_gaps = np.empty(0, dtype=bool)
        self.rows: dict[int, int] = {}  # by id

    def __len__(self) -> int:
        return len(self.evaluations)

    @property
    def F(self) -> Array:
        return self.values[:, self.outputs.objectives]

    @property
    def loaded(self) -> Array:
        return self.origins == LOADED

    def extended(self, evaluations: list[Evaluation], n_gen: int) -> Self:
        """With these evaluations of step `n_gen` at the end."""
        if not evaluations:
            return self
        X = self.space.to_X(np.array([e.codes for e in evaluations]))
        individuals = [self._individual(e, x, n_gen) for e, x in zip(evaluations, X)]
        return self.with_individuals(evaluations, individuals)

    def with_individuals(
        self, evaluations: list[Evaluation], individuals: list[Individual]
    ) -> Self:
        """As `extended`, for evaluations that have their individuals already."""
        if not evaluations:
            return self
        codes = np.array([e.codes for e in evaluations])
        new = copy.copy(self)
        new.evaluations = self.evaluations + evaluations
        new.individuals = self.individuals + individuals
        new.keys = self.keys.union(self.space.keys(codes))
        new.codes = np.concatenate([self.codes, codes])
        new.U = np.concatenate([self.U, self.space.encode(codes)])
        new.values = np.concatenate([self.values, [e.values for e in evaluations]])
        new.origins = np.concatenate([self.origins, [e.origin for e in evaluations]])
        new.violation = np.concatenate([self.violation, [member.cv for member in individuals]])
        gaps = [e.may_have_gaps(self.outputs) for e in evaluations]
        new.may_have_gaps = np.concatenate([self.may_have_gaps, gaps])
        new.rows = self.rows | {e.id: row for row, e in enumerate(evaluations, start=len(self))}
        return new

    def corrected(self, evaluation: Evaluation) -> Self:
        """With this in place of the evaluation that has its id."""
        row = self.rows[evaluation.id]
        x = self.space.to_X(evaluation.codes[None])[0]
        individual = self._individual(evaluation, x, self.individuals[row].get("n_gen"))
        return self._spliced(row, [evaluation], [individual])

    def without(self, number: int) -> Self:
        return self._spliced(self.rows[number], [], [])

    @property
    def failed(self) -> Array:
        return have_failed(~np.isfinite(self.values.T), self.may_have_gaps, self.outputs)

    def _spliced(
        self, row: int, evaluations: list[Evaluation], individuals: list[Individual]
    ) -> Self:
        return type(self)(self.space, self.outputs).with_individuals(
            [*self.evaluations[:row], *evaluations, *self.evaluations[row + 1 :]],
            [*self.individuals[:row], *individuals, *self.individuals[row + 1 :]],
        )

    def _individual(self, evaluation: Evaluation, x: Any, n_gen: int) -> Individual:
        values = evaluation.values
        blank = ~np.isfinite(values)
        failed = bool(have_failed(blank, evaluation.may_have_gaps(self.outputs), self.outputs))
        # A row of NaN would crash pymoo's hypervolume, and +inf is harmless.
        parts = self.outputs.split(comparable(values))
        if rules := self.space.rules:
            of_rules = rules.split(self.space.rule_excess(evaluation.codes))
            parts |= {key: np.append(parts[key], of_rules[key]) for key in of_rules}
        individual = Individual(X=x.copy(), id=evaluation.id, **parts)
        if self.outputs.named:
            evaluation = replace(
                evaluation, extras=evaluation.extras | {"outputs": evaluation.natural(self.outputs)}
            )
        if blank.any():
            individual.F = np.full(self.outputs.n_obj, np.inf)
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
    """Much faster than `Population(individuals)`, which probes each one for a length."""
    return np.fromiter(individuals, dtype=object, count=len(individuals)).view(Population)


def out_of(individual: Individual) -> Out:
    """What an individual's evaluation returned."""
    out = {key: value for key, value in individual.data.items() if key not in _OUR_KEYS}
    if "proposed_by" in individual.data:  # it comes from a run, whose ids mean nothing elsewhere
        out.pop("id", None)
    was_blank = "F_raw" in individual.data and np.isposinf(individual.F).all()
    raw = individual.data["F_raw"] if was_blank else individual.F
    return out | {"F": raw, "G": individual.G, "H": individual.H}


def values_of(out: Out, outputs: Outputs) -> Array:
    """One point's values (F + G + H,). What is unset or None becomes NaN."""
    parts = []
    for key, count in outputs.counts.items():
        try:
            part = np.ravel(real_array(out.get(key) if count else ()))
        except (TypeError, ValueError):
            raise ValueError(
                f"The problem's {key} must be {count} numbers, not {out[key]!r}."
            ) from None
        part = outputs.without_rules(key, part)
        if len(part) == 1 and not np.isfinite(part[0]):
            part = np.repeat(part, count)
        if len(part) != count:
            raise ValueError(f"The problem declares {count} values of {key}, and gave {len(part)}.")
        parts.append(part)
    return np.concatenate(parts)


def extras_of(out: Out) -> dict[str, Any]:
    """One point's other keys, as pymoo would hold them: a list of numbers is an array."""
    extras = {key: _as_extra(value) for key, value in out.items() if key not in ("F", "G", "H")}
    if isinstance(extras.get("outputs"), dict) and not isinstance(extras.get("error"), str):
        extras.pop("error", None)  # a NamedProblem gives the key with every point, as pymoo needs
    return extras


def _as_extra(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.copy()  # the problem may write into it again
    if not isinstance(value, list | tuple):
        return value
    try:
        array = np.array(value)
    except ValueError:
        return value
    return array if array.dtype.kind in "biuf" else value
