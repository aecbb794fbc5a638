"""Rows that the user hands in, before they are matched with the run's trials."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pymoo_spmo._space.space import Space
from pymoo_spmo._support.arrays import Array

Id = int | str | None  # a trial's, a label of the user's own, or none


@dataclass(frozen=True)
class Table:
    source: str  # what to call it in a message
    space: Space  # of the codes: the run's, with any retired options that the rows have
    codes: Array  # (n, n_var); NaN in a row that has only an id
    values: Array  # (n, F + G + H)
    extras: list[dict[str, Any]]
    ids: list[Id]
    n_planned: int = 0  # rows left out, because they have no results yet

    def __len__(self) -> int:
        return len(self.codes)


def joined(tables: list[Table]) -> Table:
    """Each must have been read in the space of the one before it."""
    return Table(
        " and ".join(table.source for table in tables),
        tables[-1].space,
        np.vstack([table.codes for table in tables]),
        np.vstack([table.values for table in tables]),
        [extras for table in tables for extras in table.extras],
        [number for table in tables for number in table.ids],
        sum(table.n_planned for table in tables),
    )
