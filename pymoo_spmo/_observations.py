"""The evaluations of a run, in order, as pymoo individuals and as arrays."""

import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population

from pymoo_spmo._common import Array
from pymoo_spmo._space import Space

LOADED, TOLD, DESIGN = "loaded", "told", "design"  # origins; a proposer names its own


@dataclass(frozen=True)
class Outputs:
    """How many objectives, inequalities and equalities a problem has."""

    n_obj: int
    n_ieq: int
    n_eq: int

    @property
    def counts(self) -> dict[str, int]:
        return {"F": self.n_obj, "G": self.n_ieq, "H": self.n_eq}

    @property
    def names(self) -> list[str]:
        return [f"{key.lower()}{i + 1}" for key, n in self.counts.items() for i in range(n)]

    def split(self, values: Array) -> dict[str, Array]:
        """F, G and H, which lie side by side on the last axis."""
        m, g = self.n_obj, self.n_obj + self.n_ieq
        return {"F": values[..., :m], "G": values[..., m:g], "H": values[..., g:]}

    def join(self, parts: dict[str, Any], n: int, what: str) -> Array:
        """(n, F + G + H) from separate arrays, in which None is a blank."""
        columns = []
        for key, count in self.counts.items():
            given = parts.get(key)
            if given is None and count:
                raise ValueError(f"{what} has no {key}, and the problem has {count} of them.")
            if isinstance(given, list | tuple) and len(given) == n and count > 1:
                given = [[None] * count if row is None else row for row in given]
            try:
                part = np.array(() if given is None else given, dtype=float)
            except (TypeError, ValueError) as error:
                raise ValueError(f"{what}: {key} must be a table of numbers ({error}).") from None
            is_flat = part.ndim < 2 and min(n, count) <= 1
            if part.size != n * count or not (part.shape == (n, count) or is_flat or not count):
                raise ValueError(f"{what}: {key} has shape {part.shape}, not ({n}, {count}).")
            columns.append(part.reshape(n, count))
        return np.hstack(columns)


@dataclass(frozen=True)
class Evaluation:
    serial: int  # counts the run's points, in the order that they were asked or arrived
    codes: Array
    values: Array  # F, G and H as they came back; not finite where the evaluation failed
    origin: str
    extras: dict[str, Any] = field(default_factory=dict)


class Observations:
    """Immutable: `extended` returns a new one."""

    def __init__(self, space: Space, outputs: Outputs) -> None:
        self.space, self.outputs = space, outputs
        self.evaluations: list[Evaluation] = []
        self.individuals: list[Individual] = []
        self.keys: frozenset[bytes] = frozenset()
        self.codes = np.empty((0, len(space.variables)))
        self.U = np.empty((0, space.dim))
        self.values = np.empty((0, len(outputs.names)))
        self.loaded = np.empty(0, dtype=bool)
        self.violation = np.empty(0)  # pymoo's CV; inf for a failure

    def __len__(self) -> int:
        return len(self.evaluations)

    def extended(self, evaluations: list[Evaluation], generations: list[int]) -> "Observations":
        if not evaluations:
            return self
        codes = np.array([e.codes for e in evaluations])
        individuals = list(map(self._individual, evaluations, self.space.to_X(codes), generations))
        new = copy.copy(self)
        new.evaluations = self.evaluations + evaluations
        new.individuals = self.individuals + individuals
        new.keys = self.keys.union(self.space.keys(codes))
        new.codes = np.vstack([self.codes, codes])
        new.U = np.vstack([self.U, self.space.encode(codes)])
        new.values = np.vstack([self.values, [e.values for e in evaluations]])
        new.loaded = np.append(self.loaded, [e.origin == LOADED for e in evaluations])
        new.violation = np.append(self.violation, [individual.cv for individual in individuals])
        return new

    def _individual(self, evaluation: Evaluation, x: Any, n_gen: int) -> Individual:
        values = evaluation.values
        failed = not np.isfinite(values).all()
        # A row of NaN would crash pymoo's hypervolume, and +inf is harmless.
        parts = self.outputs.split(np.where(np.isfinite(values), values, np.inf))
        individual = Individual(X=x.copy(), **parts)
        if failed:
            individual.F, individual.CV = np.full(self.outputs.n_obj, np.inf), np.array([np.inf])
        for key in ("dF", "dG", "dH"):  # attributes, which would hide the same key in `data`
            if key in evaluation.extras:
                individual.set(key, evaluation.extras[key])
        individual.data.update(
            evaluation.extras,
            failed=failed,
            F_raw=values[: self.outputs.n_obj].copy(),
            proposed_by=evaluation.origin,
            n_gen=n_gen,
            n_iter=n_gen,
        )
        individual.evaluated.update("FGH")
        return individual


def as_population(individuals: list[Individual]) -> Population:
    """Much faster than `Population(individuals)`, which probes each one for a length."""
    return np.fromiter(individuals, dtype=object, count=len(individuals)).view(Population)
