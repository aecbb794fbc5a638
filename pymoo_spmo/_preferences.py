"""The utopian point, the scale and the noise: given, declared by the problem, or estimated."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pymoo.problems.many import dtlz

from pymoo_spmo._common import Array, per_objective
from pymoo_spmo._metrics import Distance, Goal, Metric

MARGIN = 0.1  # of its range: how far an estimated utopian value lies below the best one seen

# The paper puts the utopian point of these at 0. A subclass may have moved its objectives.
_ZERO_UTOPIAN = (
    dtlz.DTLZ1, dtlz.DTLZ2, dtlz.DTLZ3, dtlz.DTLZ4, dtlz.DTLZ5, dtlz.DTLZ6, dtlz.DTLZ7,
    dtlz.InvertedDTLZ1, dtlz.ConvexDTLZ2, dtlz.ConvexDTLZ4,
)  # fmt: skip


def _given_or_declared(name: str, given: Any, problem: Any) -> tuple[str, Any]:
    if given is not None:
        return name, given
    declared = getattr(problem, name, None)
    return f"The problem's {name} attribute", None if callable(declared) else declared


def _vector(name: str, value: Any, n_obj: int | None, sign: str) -> Array | None:
    if isinstance(value, str):
        if value != "estimate":
            raise ValueError(
                f"{name} must be a number, one per objective or 'estimate', not {value!r}."
            )
        return None
    return per_objective(name, value, n_obj, sign)


def get_anchors(utopian: Any, scale: Any, problem: Any) -> tuple[Array | None, Array | None, bool]:
    """The utopian point and the scale, None where estimated, and whether scale 1 was assumed."""
    n_obj = getattr(problem, "n_obj", None)
    name, value = _given_or_declared("utopian", utopian, problem)
    if value is None:
        value = 0.0 if type(problem) in _ZERO_UTOPIAN else "estimate"
    point = _vector(name, value, n_obj, "any")
    name, value = _given_or_declared("scale", scale, problem)
    assumed = value is None and point is not None
    if value is None:
        value = 1.0 if assumed else "estimate"
    return point, _vector(name, value, n_obj, "positive"), assumed


def get_noise(noise: Any, problem: Any) -> Array:
    """Each objective's noise deviation: 0 for none, NaN where it is to be learnt."""
    n_obj = getattr(problem, "n_obj", None)
    name, value = _given_or_declared("noise", noise, problem)
    if value is None or isinstance(value, bool | np.bool_):
        return np.full(n_obj or 1, np.nan if value else 0.0)
    return per_objective(name, value, n_obj, "non-negative")


def ranges(F: Array, n_reference: int) -> Array:
    """From each objective's best value to its worst early one; F is (m, n), NaN for a blank.

    A few points understate a range, and the search soon finds its lower end. Later bad values are
    left out, because each one would move the optimum.
    """
    rows = np.flatnonzero(np.isfinite(F).all(axis=0))[:n_reference]
    result, best = np.ones(len(F)), np.fmin.reduce(F, axis=1, initial=np.inf)
    for part in (F, F[:, rows]):
        span = np.fmax.reduce(part, axis=1, initial=-np.inf) - best
        result = np.where(span > 0, span, result)
    return result


@dataclass(frozen=True)
class Preferences:
    utopian: Array | None
    scale: Array | None
    scale_is_assumed: bool
    weights: Array
    metric: Metric

    def goal(self, F: Array, spans: Array, one_sided: bool) -> Goal:
        """The goal, given the objectives F (m, n) so far and their `ranges`."""
        utopian, metric = self.utopian, self.metric
        if utopian is None:
            best = np.fmin.reduce(F, axis=1, initial=np.inf)
            utopian = np.where(np.isfinite(best), best, 0) - MARGIN * spans
        if isinstance(metric, Distance) and (one_sided or self.utopian is None):
            metric = Distance(one_sided=True)
        return Goal(utopian, spans if self.scale is None else self.scale, self.weights, metric)
