"""The initial design: the user's points, then a scrambled Sobol sequence."""

import functools
from typing import Any

import numpy as np
from pymoo.core.population import Population
from pymoo.core.sampling import Sampling
from scipy.stats import qmc

from pymoo_spmo._common import Array
from pymoo_spmo._search.step import Step
from pymoo_spmo._space import Space

_PATIENCE = 256  # Sobol points to try before turning to random ones


@functools.lru_cache(maxsize=4)
def _sequence(dimension: int, entropy: int, log_length: int) -> Array:
    return qmc.Sobol(dimension, rng=np.random.default_rng(entropy)).random_base2(log_length)


def given_design(sampling: Any, problem: Any, space: Space, size: int, entropy: int) -> Array:
    """The codes of the points that the `sampling` option asks for."""
    if isinstance(sampling, Sampling):
        sampling = sampling(problem, size, random_state=np.random.default_rng(entropy))
        X = sampling.get("X")
        if X.dtype.kind == "f":  # an operator for reals, on integer variables
            X = space.nearest(X) if X.shape[1:] == space.lower.shape else X
        return space.nearest(space.to_codes(X, "sampling"))
    if isinstance(sampling, Population):
        sampling = sampling.get("X")
    codes = space.to_codes([] if sampling is None else sampling, "sampling")
    if not space.contains(codes).all():
        raise ValueError(f"sampling, row {np.argmin(space.contains(codes)) + 1}, is out of bounds.")
    return codes


def next_given(step: Step, given: Array) -> Array | None:
    """The next usable point of the user's design, or None once it is used up."""
    while (index := step.state.get("given", 0)) < len(given):
        step.state["given"] = index + 1
        if (
            point := step.domain.first_new(step.domain.allowed(given[index : index + 1]))
        ) is not None:
            return point
    return None


def next_sobol(step: Step, entropy: int) -> Array | None:
    """The next usable point of the sequence, or None if the space has no new point."""
    domain = step.domain.whole()  # a design learns nothing from failures
    # Loaded rows may be this very sequence, with digits lost on the way through a spreadsheet.
    start = step.state.get("sobol", int(step.review.observations.loaded.sum()))
    for index in range(start, start + _PATIENCE):
        step.state["sobol"] = index + 1
        if index * len(domain.space.variables) > 2e7:  # too long a sequence to hold
            break
        cube = _sequence(len(domain.space.variables), entropy, max(index.bit_length(), 8))
        point = domain.first_new(domain.allowed(domain.space.from_cube(cube[index : index + 1])))
        if point is not None:
            return point
    return domain.any_new()
