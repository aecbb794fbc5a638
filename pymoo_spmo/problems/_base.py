"""What the benchmark problems share: their declared attributes and their noise."""

import copy
import hashlib
import os
from collections import Counter
from typing import Any

import numpy as np
from pymoo.core.problem import Problem
from scipy import optimize

from pymoo_spmo._support.arrays import Array
from pymoo_spmo._support.checks import per_objective, whole_number
from pymoo_spmo._support.pickling import is_versioned, versioned
from pymoo_spmo.problems import _fronts, _recorded

PAPER_NOISE = 0.1
REFERENCE = 1.1  # the hypervolume's reference point, in units of the front's range
FRONT_SIZE = 500


class NoiseSource:
    """Seeded normal draws that differ between points, between replicates and between copies.

    A draw is keyed by the point, so two methods with one seed meet the same noise at the same
    point. A held generator would instead replay one sequence in every worker.
    """

    def __init__(self, seed: int | None) -> None:
        if seed is not None:
            whole_number("seed", seed, least=0)
        self._entropy = np.random.SeedSequence(seed).entropy
        self._lineage: tuple[int, ...] = ()
        self._copies = 0
        self._visits: Counter[bytes] = Counter()
        self._process = os.getpid()

    def draw(self, X: Array, size: int) -> Array:
        """(n, size) standard normals, a row for each row of X."""
        forked = () if os.getpid() == self._process else (os.getpid(),)
        rows = np.empty((len(X), size))
        for row, x in zip(rows, X):
            digest = hashlib.blake2b(x.tobytes(), digest_size=8).digest()
            self._visits[digest] += 1
            key = (int.from_bytes(digest), self._visits[digest], *self._lineage, *forked)
            seed = np.random.SeedSequence(self._entropy, spawn_key=key)
            row[:] = np.random.default_rng(seed).standard_normal(size)
        return rows

    def to_record(self) -> dict[str, Any]:
        """For a copy, whose draws will differ from these and from every other copy's."""
        self._copies += 1
        return {"_entropy": self._entropy, "_lineage": (*self._lineage, self._copies)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _copies=0, _visits=Counter(), _process=os.getpid())


class Benchmark(Problem):
    """A problem with `utopian`, `scale`, `ref_point`, `noise` and `true_objectives`.

    A subclass whose front has a formula gives `_on_front`. Any other front is a recorded one, or
    else is searched for.
    """

    utopian: Any = None
    scale: Any = None
    ref_point: Any = None
    is_cheap = True  # enough to search for its front
    _best_known: float | None = None
    _on_front: Any = None  # positions (n, _front_dimension) in the unit cube -> objectives
    n_random = 0  # the problem's own random variables

    def __init__(self, label: str, noise: Any, seed: int | None, **shape: Any) -> None:
        super().__init__(vtype=float, **shape)
        if noise is None or isinstance(noise, bool):
            noise = PAPER_NOISE if noise else 0.0
        self._added = per_objective("noise", noise, self.n_obj, "non-negative")
        self._source = NoiseSource(seed)
        self._label = label
        self.noise: Any = False
        if self._added.any():
            self.noise = float(noise) if np.ndim(noise) == 0 else self._added.copy()
            self._label += f" noise={np.asarray(self.noise).tolist()}"
        if self.n_random:
            self.noise = True

    def name(self) -> str:
        return self._label

    def __getstate__(self) -> dict[str, Any]:
        return versioned({"attributes": vars(self) | {"_source": self._source.to_record()}})

    def __setstate__(self, state: dict[str, Any]) -> None:
        if not is_versioned(state):
            self.__dict__.update(state)
            return
        source = NoiseSource(0)
        source.__setstate__(state["attributes"]["_source"])
        self.__dict__.update(state["attributes"], _source=source)

    def reseed(self, seed: int) -> None:
        self._source = NoiseSource(seed)

    def true_objectives(self, X: Any) -> Array:
        """The noise-free objectives, or their expectation: (n, d) -> (n, m), (d,) -> (m,)."""
        X = np.asarray(X, dtype=float)
        if X.ndim not in (1, 2) or X.shape[-1] != self.n_var:
            raise ValueError(f"X must have {self.n_var} columns; its shape is {X.shape}.")
        return self._expected(X) if X.ndim == 2 else self._expected(X[None])[0]

    def best_distance(self) -> float | None:
        """The least known norm of max(0, (f - utopian) / scale), or None."""
        if self._on_front is None:
            return self._best_known

        def distances(P: Array) -> Array:
            residuals = (self._on_front(np.atleast_2d(P)) - self.utopian) / self.scale
            return np.linalg.norm(np.maximum(residuals, 0), axis=1)

        P = self._front_positions()
        bounds = [(0, 1)] * self._front_dimension
        polished = [
            optimize.minimize(lambda p: distances(p)[0], start, bounds=bounds, tol=1e-15).fun
            for start in P[np.argsort(distances(P))[:5]]
        ]
        return float(min(polished))

    @property
    def _front_dimension(self) -> int:
        return int(self.n_obj) - 1

    def _front_positions(self) -> Array:
        return _fronts.positions(self._front_dimension)

    def _calc_pareto_front(self, n_points: int = FRONT_SIZE, **kwargs: Any) -> Array | None:
        if self._on_front is not None:
            return _fronts.evenly_spread(self._on_front(self._front_positions()), n_points)
        if (recorded := self._recorded_front()) is not None:
            return _fronts.evenly_spread(recorded, n_points)
        noiseless = copy.copy(self)
        noiseless.noise, noiseless.callback = False, None
        F = _fronts.searched_front(noiseless)
        return None if F is None else _fronts.evenly_spread(F, n_points)

    def pareto_front(self, *args: Any, n_points: int = FRONT_SIZE, **kwargs: Any) -> Array | None:
        """Evenly spread points of the front. It is approximate where the front has no formula."""
        fronts = self.__dict__.setdefault("cache", {})
        if ("front", n_points) not in fronts:
            fronts["front", n_points] = self._calc_pareto_front(n_points)
        return fronts["front", n_points]

    def _recorded_front(self) -> Array | None:
        """All the points that a long run left, if the problem has had one."""
        return _recorded.front(self._label.partition(" noise=")[0])

    def ideal_point(self, *args: Any, **kwargs: Any) -> Any:
        if self._on_front is None and self.utopian is not None:
            return self.utopian.copy()
        extremes = self._extremes()
        return None if extremes is None else extremes.min(axis=0)

    def nadir_point(self, *args: Any, **kwargs: Any) -> Any:
        if self._on_front is None and self.utopian is not None:
            return self.utopian + self.scale
        extremes = self._extremes()
        return None if extremes is None else extremes.max(axis=0)

    def _extremes(self) -> Array | None:
        """Points that include the front's extremes."""
        if self._on_front is None:
            return self.pareto_front()
        return self._on_front(self._front_positions()).round(14)

    def _declare(self, ideal: Array, nadir: Array) -> None:
        self.utopian, self.scale = ideal, nadir - ideal
        self.ref_point = ideal + REFERENCE * self.scale

    def _declare_recorded(self, name: str) -> None:
        if known := _recorded.references().get(name):
            ideal = np.array(known["ideal"])
            self._declare(ideal, ideal + known["span"])
            self._best_known = known["best"]

    def _expected(self, X: Array) -> Array:
        raise NotImplementedError

    def _constraints(self, X: Array) -> Array:
        raise NotImplementedError

    def _outputs(self, X: Array) -> tuple[Array, Array | None]:
        """The noise-free F, and G if there is any."""
        return self._expected(X), self._constraints(X) if self.n_ieq_constr else None

    def _realised(self, X: Array, normals: Array) -> Array:
        """The objectives for one draw of the problem's own random variables."""
        raise NotImplementedError

    def _evaluate(self, X: Array, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        X = np.asarray(X, dtype=float)
        out["F"], G = self._outputs(X)
        if G is not None:
            out["G"] = G
        if self.noise is not False:
            draws = self._source.draw(X, self.n_obj + self.n_random)
            added, own = np.hsplit(draws, [self.n_obj])
            out["F"] = (self._realised(X, own) if self.n_random else out["F"]) + self._added * added
