"""The design in use today, which the option `baseline` gives by its variables or by its id."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from pymoo_spmo._models.dataset import Dataset
from pymoo_spmo._space.pins import pinned
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.values import Array, suggestion, whole_number

BASELINE = "baseline"  # the origin of its evaluation
_SAME = 1e-6  # of each input's range; a spreadsheet may have rounded the design


def read_baseline(option: Any, space: Space) -> Array | int | None:
    """Return the option as the codes of a design, or as an id.

    A design by name may leave out what is not the user's to choose: ambient values and a fidelity.
    """
    if option is None or isinstance(option, numbers.Number):
        return option if option is None else whole_number("baseline, as an id,", option, least=0)
    if isinstance(option, Mapping):
        known = {*space.names, *map(str, space.by_name(space.upper))}
        for name in (name for name in option if str(name) not in known):
            raise ValueError(
                f"baseline has {name!r}, which is no variable. {suggestion(name, known)}"
            )
        unchosen = space.ambient | (np.arange(len(space.names)) == space.fidelity)
        pairs = [(space.variables[i], space.upper[i]) for i in np.flatnonzero(unchosen)]
        option = {variable.name: variable.value(code) for variable, code in pairs} | dict(option)
    if len(codes := space.to_codes(option, "baseline")) != 1:
        raise ValueError(f"baseline must be one design, and it has {len(codes)}.")
    return codes[0]


def is_same_design(space: Space, codes: Array, design: Array) -> Array:
    """Return which of the points (n, n_var) are this design, at any ambient values."""
    return _distances(space, codes, design) <= _SAME


def _distances(space: Space, codes: Array, design: Array) -> Array:
    moved = pinned(space, codes, np.where(space.ambient, design, np.nan))
    return np.abs(space.encode(moved) - space.encode(design[None])).max(axis=1, initial=0)


def baseline_rows(baseline: Array | int, data: Dataset) -> Array:
    """Return the rows that evaluate the baseline, the closest first.

    They are at the real level, and from today's code.
    """
    observations = data.observations
    if isinstance(baseline, int):
        if baseline not in observations.rows:
            return np.empty(0, dtype=int)
        baseline = data.as_given.codes[observations.rows[baseline]]
    distances = _distances(observations.space, observations.codes, np.asarray(baseline))
    rows = np.flatnonzero((distances <= _SAME) & ~data.as_given.is_other_task)
    return rows[distances[rows].argsort(kind="stable")]
