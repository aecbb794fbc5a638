"""Choices that no weights explain."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from pymoo_spmo._steering.posterior import Posterior
from pymoo_spmo._steering.steering import Steering
from pymoo_spmo._support.arrays import Array
from pymoo_spmo._trials.events import Judgement

_NEAR_ENOUGH = 0.02  # a taste explains a choice that it would reverse by less than this lead


def unexplained(steering: Steering) -> list[Judgement]:
    """Those that go round in a circle; or else the fewest without which one taste explains all."""
    if not steering.counted:
        return []
    is_odd = _in_circles(steering.posterior)
    if not is_odd.any():
        is_odd = _against_the_best_taste(steering.posterior)
    return [each for each, odd in zip(steering.counted, is_odd) if odd]


def _in_circles(posterior: Posterior) -> Array:
    """(c,) A design that dominates another counts as chosen over it."""
    F, is_strict = np.hstack([posterior.better, posterior.worse]).T, ~posterior.is_tie
    better, worse = np.arange(len(F)).reshape(2, -1)
    beats: Array = np.all(F[:, None] <= F[None], axis=2)
    are_equal = beats[better, worse] & beats[worse, better]
    beats[better[is_strict], worse[is_strict]] = True
    _, circles = connected_components(beats, connection="strong")
    return (circles[better] == circles[worse]) & is_strict & ~are_equal


def _against_the_best_taste(posterior: Posterior) -> Array:
    is_against = posterior.leads(posterior.tastes) < -_NEAR_ENOUGH
    is_against[posterior.is_tie] = False
    return is_against[:, is_against.sum(axis=0).argmin()]
