"""Each evaluation's design at the ambient values last given, and at the real fidelity."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pymoo_spmo._space.pins import no_pins, pinned
from pymoo_spmo._support.arrays import Array
from pymoo_spmo._trials.observations import Observations


@dataclass(frozen=True)
class AsGiven:
    """
    Attributes:
        pins: (n_var,) Those values' codes, with NaN for every other variable.
        codes, U: (n, ..) The designs with them.
        is_moved: (n,) The evaluations that were made at other values, so a model must judge them.
        is_foreign: (n,) Those of them from another site or level. They are never recommended.
    """

    pins: Array
    codes: Array
    U: Array
    is_moved: Array
    is_foreign: Array

    @classmethod
    def of(cls, observations: Observations, given: Mapping[str, Any]) -> Self:
        """An ambient value that was never given is taken from the latest evaluation."""
        space, codes, pins = observations.space, observations.codes, no_pins(observations.space)
        for index in np.flatnonzero(space.ambient):
            if (name := space.names[index]) in given:
                pins[index] = space.variables[index].code(given[name])
            elif len(codes):
                latest = space.nearest(codes[-1:]) if space.observed[index] else codes[-1:]
                pins[index] = latest[0, index]
        if space.fidelity is not None:
            pins[space.fidelity] = space.upper[space.fidelity]
        differs = (codes != pins) & ~np.isnan(pins)
        is_moved, is_foreign = differs.any(axis=1), differs[:, space.discrete].any(axis=1)
        if not is_moved.any():
            return cls(pins, codes, observations.U, is_moved, is_foreign)
        codes = pinned(space, codes, pins)
        return cls(pins, codes, space.encode(codes), is_moved, is_foreign)

    def has_news(self, since: int) -> bool:
        """Whether a row from this one on shows more of how far the foreign ones can be trusted."""
        return bool(self.is_foreign.any() and not self.is_foreign[since:].all())
