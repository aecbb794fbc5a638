"""Signs of noise in a problem that is declared to have none."""

import numpy as np
from scipy.spatial.distance import pdist

from pymoo_spmo._models.assessment import Assessment
from pymoo_spmo._models.training_set import TrainingSet
from pymoo_spmo._objectives.front import usual_spans
from pymoo_spmo._support.arrays import Array

TOUCHING = 1e-7  # closer points differ only by noise
_STEEPEST = 1e3  # the largest relative slope that a smooth function is taken to have
_PAIRS, _MOST_ROWS = 10, 200  # that are compared
_NOTICEABLE = 1e-3  # of an objective's usual range: less noise does no harm
_ROUNDING = 1e-8  # of its size


def _first_own_row(assessment: Assessment, since: int) -> int | None:
    """The first complete evaluation that this run has made from row `since` on.

    A loaded row, or one from before the problem changed, may differ from a new reading for other
    reasons than noise.
    """
    rows = np.flatnonzero(assessment.training_set.complete & ~assessment.observations.loaded)
    rows = rows[rows >= since]
    return int(rows[0]) if len(rows) else None


def _compared_rows(training_set: TrainingSet) -> Array:
    """The first and the latest rows that have every objective."""
    rows = np.flatnonzero(training_set.complete)
    return np.union1d(rows[:_PAIRS], rows[-_MOST_ROWS:])


def _are_noticeable(differences: Array, F: Array) -> Array:
    first = F[:, :_PAIRS]
    rounding = _ROUNDING * np.abs(first).min(axis=1, initial=np.inf)
    return differences > np.maximum(_NOTICEABLE * usual_spans(first), rounding)[:, None]


def _are_touching(assessment: Assessment, rows: Array) -> Array:
    """For each pair. An earlier row that is no permutation has the inputs of one that is."""
    observations = assessment.observations
    discrete = observations.codes[rows][:, observations.space.discrete]
    return pdist(np.hstack([assessment.training_set.U[rows], discrete])) < TOUCHING


def shows_noise(assessment: Assessment, since: int) -> Array:
    """(m,) Whether each objective differs between points that all but coincide.

    One such pair may straddle a jump, unless it holds the run's first point, which was not chosen
    for lying at one.
    """
    training_set = assessment.training_set
    first_own = _first_own_row(assessment, since)
    rows = _compared_rows(training_set)
    if first_own is not None:
        rows = np.union1d(rows, [first_own])
    F = training_set.F[:, rows]
    is_touching = _are_touching(assessment, rows)
    first, second = (places[is_touching] for places in np.triu_indices(len(rows), 1))
    differences = np.abs(F[:, first] - F[:, second])
    heights = F[:, first] - F.min(axis=1, keepdims=True, initial=np.inf)
    differ = _are_noticeable(differences, F) & (differences > _STEEPEST * TOUCHING * heights)
    by_many = (len(first) >= _PAIRS / 2) & (differ.sum(axis=1) >= 0.8 * len(first))
    return by_many | differ[:, rows[first] == first_own].any(axis=1)
