"""The initial design: the user's points, then a scrambled Sobol sequence."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymoo.core.population import Population
from pymoo.core.sampling import Sampling
from scipy.stats import qmc

from pymoo_spmo._space.region import FeasibleRegion
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.arrays import Array

_PATIENCE = 256  # Sobol points to try before turning to random ones
_LONGEST_SEQUENCE = 2e7  # numbers; a longer one would take too much memory


@dataclass(frozen=True)
class InitialDesign:
    size: int  # loaded evaluations count toward it
    given: Array  # codes of the user's points
    entropy: int  # the run's seed


@functools.lru_cache(maxsize=4)
def _sequence(dimension: int, entropy: int, log_length: int) -> Array:
    return qmc.Sobol(dimension, rng=np.random.default_rng(entropy)).random_base2(log_length)


def given_design(sampling: Any, problem: Any, space: Space, size: int, entropy: int) -> Array:
    """The codes of the points that the `sampling` option asks for."""
    if isinstance(sampling, Sampling):
        X = sampling(problem, size, random_state=np.random.default_rng(entropy)).get("X")
        if X.dtype.kind == "f" and X.shape[1:] == space.lower.shape:
            X = space.nearest(X)  # it may be an operator for reals, on integer variables
        return space.nearest(space.to_codes(X, "sampling"))
    if isinstance(sampling, Population):
        sampling = sampling.get("X")
    codes = space.to_codes([] if sampling is None else sampling, "sampling")
    if not space.contains(codes).all():
        raise ValueError(f"sampling, row {np.argmin(space.contains(codes)) + 1}, is out of bounds.")
    return codes


def next_given(region: FeasibleRegion, given: Array, position: int) -> tuple[Array | None, int]:
    """The next usable point of the user's design, or None, and the position after it."""
    for index in range(position, len(given)):
        point = region.first_new(region.allowed(given[index : index + 1]))
        if point is not None:
            return point, index + 1
    return None, max(position, len(given))


def next_sobol(region: FeasibleRegion, entropy: int, position: int) -> tuple[Array | None, int]:
    """The next usable point, or None if the space has no new one, and the position after it."""
    n_var = len(region.space.variables)
    if region.space.rules.is_equality.any():  # no point of the sequence would keep it
        return region.any_new(), position
    for index in range(position, position + _PATIENCE):
        if index * n_var > _LONGEST_SEQUENCE:
            break
        cube = _sequence(n_var, entropy, max(index.bit_length(), 8))[index : index + 1]
        point = region.first_new(region.allowed(region.space.from_cube(cube)))
        if point is not None:
            return point, index + 1
    return region.any_new(), index + 1
