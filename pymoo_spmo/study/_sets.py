"""The set of designs that a run offers."""

import numpy as np

from pymoo_spmo._objectives.front import proper_front
from pymoo_spmo._objectives.scalarisation import Distance, Scalarisation
from pymoo_spmo._steering.belief import Belief
from pymoo_spmo._steering.designs import choose_designs
from pymoo_spmo._steering.posterior import Posterior
from pymoo_spmo._support.arrays import Array
from pymoo_spmo.study._store import Record


def set_rows(record: Record, n_eval: int, first: int, size: int) -> list[int]:
    """Its own designs, at the end of a run that has them. `first` is its recommendation.

    For any other run they are picked from its first evaluations, as SPMO picks its own.
    """
    if "designs" in record and n_eval >= len(record["F"]):
        return list(record["designs"])
    F, rows = record["F"], np.flatnonzero(record["counts"][:n_eval])
    front = rows[proper_front(F[rows])]
    return choose_designs(_prior_belief(F, front), first, size)


def _prior_belief(F: Array, front: Array) -> Belief:
    m, spans = F.shape[1], np.ptp(F[front], axis=0)
    own = Scalarisation(F[front].min(axis=0), np.where(spans > 0, spans, 1), np.ones(m), Distance())
    no_designs = np.empty((m, 0))
    prior = Posterior(own, np.ones(m, dtype=bool), no_designs, no_designs, np.empty(0, dtype=bool))
    return Belief(prior, F.T, front)
