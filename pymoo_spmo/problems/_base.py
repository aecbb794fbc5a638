"""What the benchmark problems share: their references, their noise and their Pareto fronts.

A front comes from a formula, from a recorded long run, or else from a short run of NSGA-II.
The script problems/references.py writes the recorded fronts and references.
"""

import copy
import functools
import hashlib
import json
import os
from collections import Counter
from collections.abc import Iterable
from importlib import resources
from typing import Any

import moocore
import numpy as np
from pymoo.core.problem import Problem
from scipy import optimize
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from pymoo_spmo._support.pickling import is_versioned, versioned
from pymoo_spmo._support.values import Array, per_objective, whole_number

PAPER_NOISE = 0.1
REFERENCE = 1.1  # The hypervolume's reference point, in units of the front's range.
_POPULATION, _GENERATIONS = 100, 150  # The size of the run that approximates an unknown front.
_FILES = resources.files(__package__)


class NoiseSource:
    """Seeded normal draws that differ between points, between replicates and between copies.

    A draw is keyed by the point, so two methods with one seed meet the same noise at the same
    point. A held generator would instead replay one sequence in every worker.
    """

    def __init__(self, seed: int | None) -> None:
        if seed is not None:
            whole_number("seed", seed, least=0)
        self.__setstate__({"_entropy": np.random.SeedSequence(seed).entropy, "_lineage": ()})

    def draw(self, X: Array, size: int) -> Array:
        """Return `size` standard normal values for each row of X."""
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
        """Return the state of a copy, whose draws differ from these and from any other copy's."""
        self._copies += 1
        return {"_entropy": self._entropy, "_lineage": (*self._lineage, self._copies)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._entropy, self._lineage = state["_entropy"], state["_lineage"]
        self._copies, self._process = 0, os.getpid()
        self._visits: Counter[bytes] = Counter()


class Benchmark(Problem):
    """A problem with `utopian`, `scale`, `ref_point`, `noise` and `true_objectives`.

    A subclass defines `_outputs`. If its front has a formula, it also defines `_on_front`, which
    maps positions in the unit cube to points of the front.
    """

    utopian: Any = None
    scale: Any = None
    ref_point: Any = None
    is_cheap = True  # Whether a study can afford to search for the front.
    n_random = 0  # The number of the problem's own random variables.
    _best_known: float | None = None
    _on_front: Any = None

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
        if known := recorded_references().get(label):
            self._declare(np.array(known["ideal"]), np.add(known["ideal"], known["span"]))
            self._best_known = known["best"]

    def name(self) -> str:
        """Return the problem's name, with its shift, rotation and noise."""
        return self._label

    def reseed(self, seed: int) -> None:
        """Start the noise afresh from this seed."""
        self._source = NoiseSource(seed)

    def true_objectives(self, X: Any) -> Array:
        """Return the noise-free or expected objectives of one point, or of each row of X."""
        X = np.asarray(X, dtype=float)
        if X.ndim not in (1, 2) or X.shape[-1] != self.n_var:
            raise ValueError(f"X must have {self.n_var} columns; its shape is {X.shape}.")
        F, _ = self._outputs(np.atleast_2d(X))
        return F if X.ndim == 2 else F[0]

    def best_distance(self) -> float | None:
        """Return the least known norm of max(0, (f - utopian) / scale), or None."""
        if self._on_front is None:
            return self._best_known

        def distances(P: Array) -> Array:
            residuals = (self._on_front(np.atleast_2d(P)) - self.utopian) / self.scale
            return np.linalg.norm(np.maximum(residuals, 0), axis=1)

        P = self._front_positions()
        bounds = [(0, 1)] * P.shape[1]
        polished = [
            optimize.minimize(lambda p: distances(p)[0], start, bounds=bounds, tol=1e-15).fun
            for start in P[np.argsort(distances(P))[:5]]
        ]
        return float(min(polished))

    def pareto_front(self, *args: Any, n_points: int = 500, **kwargs: Any) -> Array | None:
        """Return evenly spread points of the front, which are approximate if it has no formula."""
        fronts = self.__dict__.setdefault("cache", {})
        if ("front", n_points) not in fronts:
            F = self._front_points()
            fronts["front", n_points] = None if F is None else evenly_spread(F, n_points)
        return fronts["front", n_points]

    def ideal_point(self, *args: Any, **kwargs: Any) -> Any:
        """Return the least value of each objective on the front, or None if none is found."""
        return None if (F := self._extreme_points()) is None else F.min(axis=0)

    def nadir_point(self, *args: Any, **kwargs: Any) -> Any:
        """Return the largest value of each objective on the front, or None if none is found."""
        return None if (F := self._extreme_points()) is None else F.max(axis=0)

    def __getstate__(self) -> dict[str, Any]:
        return versioned({"attributes": vars(self) | {"_source": self._source.to_record()}})

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state["attributes"] if is_versioned(state) else state)
        if is_versioned(state):
            self.reseed(0)
            self._source.__setstate__(state["attributes"]["_source"])

    def _outputs(self, X: Array) -> tuple[Array, Array | None]:
        """Return the noise-free F and G of the rows of X. G is None without constraints."""
        raise NotImplementedError

    def _realised(self, X: Array, normals: Array) -> Array:
        """Return the objectives for one draw of the problem's own random variables."""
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

    def _declare(self, ideal: Array, nadir: Array) -> None:
        """Set the utopian point, the scale and the reference point from the front's corners."""
        self.utopian, self.scale = ideal, nadir - ideal
        self.ref_point = ideal + REFERENCE * self.scale

    def _front_positions(self) -> Array:
        """Return the positions at which `_on_front` is sampled."""
        return positions(self.n_obj - 1)

    def _front_points(self) -> Array | None:
        """Return all the known points of the front, searching for it as a last resort."""
        if self._on_front is not None:
            return self._on_front(self._front_positions())
        if (recorded := recorded_front(self._label)) is not None:
            return recorded
        noiseless = copy.copy(self)
        noiseless.noise, noiseless.callback = False, None
        return searched_front(noiseless)

    def _extreme_points(self) -> Array | None:
        """Return points whose bounding box is that of the front."""
        if self._on_front is not None:
            return self._on_front(self._front_positions()).round(14)
        if self.utopian is not None:
            return np.array([self.utopian, self.utopian + self.scale])
        return self.pareto_front()


@functools.cache
def recorded_references() -> dict[str, Any]:
    """Return the recorded `ideal` point, `span` and `best` distance of problems, by name."""
    return json.loads(_FILES.joinpath("references.json").read_text())


def recorded_front(name: str) -> Array | None:
    """Return the front that a long run found for this problem, whatever its noise, or None."""
    with _FILES.joinpath("fronts.npz").open("rb") as file, np.load(file) as fronts:
        return fronts.get(name.partition(" noise=")[0])


def searched_front(problem: Any) -> Array | None:
    """Approximate a front by a seeded run of NSGA-II. Return None if nothing is feasible."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize

    F = minimize(problem, NSGA2(_POPULATION), ("n_gen", _GENERATIONS), seed=0).F
    return None if F is None else np.atleast_2d(F)


def positions(dimension: int) -> Array:
    """Return points of the unit cube, many of them on its faces, which map to a front's edges."""
    inside = qmc.Sobol(dimension, rng=0).random_base2(12)
    on_faces = np.clip(1.5 * inside - 0.25, 0, 1)
    staircase, axes = np.tri(dimension + 1, dimension, -1), np.eye(dimension)
    return np.vstack([staircase, 1 - staircase, 1 - axes, axes, inside, on_faces])


def evenly_spread(F: Array, n: int) -> Array:
    """Pick up to n non-dominated rows of F: the extreme points, then always the farthest one."""
    F = np.unique(F.round(14), axis=0)
    F = F[moocore.is_nondominated(F)] if F.shape[1] > 1 else F[:1]
    points = (F - F.min(axis=0)) / np.maximum(np.ptp(F, axis=0), 1e-300)
    extremes = list(dict.fromkeys([*F.argmin(axis=0), *F.argmax(axis=0)]))[:n]
    return F[np.sort(farthest_first(points, extremes, n))]


def farthest_first(points: Array, first: Iterable[int], n: int) -> list[int]:
    """Return up to n rows: the `first` ones, and then always the farthest from those so far."""
    chosen = list(first)
    gaps = cdist(points, points[chosen]).min(axis=1)
    while len(chosen) < min(n, len(points)):
        chosen.append(gaps.argmax())
        gaps = np.minimum(gaps, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return chosen
