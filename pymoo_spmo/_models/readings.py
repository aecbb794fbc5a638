"""Readings that are not what they seem: a code in place of a failure, or one with hidden noise.

Noise that nobody declared shows when one design is evaluated twice.

A simulator may return a penalty when it fails, such as 1e12, 9999 or -999.
Such a penalty lies beyond a gap that dwarfs the spread of the other values. So may a real value,
such as one supplier's price or the first draw from a heavy tail. So a penalty must also look made
up: it is huge and round, or it recurs, or it is vast. One on an output's good side would win the
run, so there a single one counts.
"""

import numpy as np

from pymoo_spmo._models.training_set import usual_spans
from pymoo_spmo._problem.aims import Role
from pymoo_spmo._problem.outputs import Outputs
from pymoo_spmo._support.values import Array
from pymoo_spmo._trials.observations import Observations
from pymoo_spmo.constants import NOISE_CHECK, NUDGE

HUGE, HUGE_GAP = 1e6, 1e4  # a value, and its gap as a multiple of the spread below
MADE_UP, MADE_UP_GAP = (999, 1e3, 9999, 1e4, 99999, 1e5, 999999), 100
MOST_LEVELS = 3  # distinct values of a penalty
CERTAIN_GAP = 1e6  # past it, a penalty may have any number of levels
VAST = 1e8  # from here on, a penalty need not be round
ABSURD = 1e20  # no limit makes so large a value real
ROUND = 1e-4  # relative distance from a number with one digit, as of 1e6 plus an objective
NINES = [1 - 10.0**n for n in range(3, 10)] + [-999.9, -999.99, -9999.9, -9999.99]
SHARED_CODES = (-1.0, 0.0)  # that count only if every output has them
SHARED_GAP = 0.2  # of the other values' spread, for such a code that recurs


def penalties(observations: Observations, penalty: float | None) -> Array:
    """Return which values (k, n) stand for a failure. `penalty` is SPMO's option of that name."""
    outputs, Y = observations.outputs, observations.values.T
    found = np.zeros(Y.shape, dtype=bool)
    if penalty is False or not len(observations):
        return found
    natural = outputs.to_natural(Y.T).T
    readings = observations.measurements.T if outputs.calculation else natural
    if penalty is not None and penalty < 0:
        return _spread(np.isclose(readings, penalty, rtol=1e-12), outputs)
    found |= _shared_codes(readings, Y)
    if penalty is not None or np.any(np.abs(np.vstack([natural, readings])) >= min(MADE_UP) - 1):
        found |= _spread(_codes(readings), outputs)
        for index, (y, output) in enumerate(zip(Y, outputs)):
            zero = -output.direction * output.limit  # a constraint is counted from its limit
            is_bad = _guessed(y, zero, output.role) if penalty is None else y >= penalty + zero
            found[index] |= is_bad
    return found & np.isfinite(Y)


def _spread(is_code: Array, outputs: Outputs) -> Array:
    """Return which values (k, n) rest on the readings that are codes."""
    if outputs.calculation is None:
        return is_code
    users = [outputs.calculation.users.get(key, []) for key in outputs.readings]
    return np.array([[place in each for each in users] for place in range(len(outputs))]) @ is_code


def _guessed(y: Array, zero: float, role: Role) -> Array:
    """Return which of an output's values y seem penalties. The user's 0 is `zero` there."""
    is_bad = y >= _least_penalty(y, zero)
    if role is not Role.OBJECTIVE:  # a value within its limit is no penalty
        return is_bad & (y > 0)
    is_nines = np.isin(y, NINES)
    is_huge = (-y >= max(_least_penalty(-y, zero), VAST)) & _is_round(-y)
    rest = y[np.isfinite(y) & ~is_nines]  # A maximised 9999 is among the nines here.
    is_far = len(rest) > 1 and rest.min() - y > MADE_UP_GAP * np.ptp(rest)
    return is_bad | is_huge | (is_nines & is_far)


def _codes(readings: Array) -> Array:
    """Return which readings are like -999 or 1e30, and lie far from their output's others."""
    found = np.zeros(readings.shape, dtype=bool)
    for index in np.flatnonzero(
        ((readings < max(NINES) + 1e-6) | (readings >= ABSURD)).any(axis=1)
    ):
        y = readings[index]
        is_absurd = (np.abs(y) >= ABSURD) & np.isfinite(y) & _is_round(np.abs(y))
        is_code = np.isclose(y[:, None], NINES, rtol=1e-12).any(axis=1) | is_absurd
        if len(rest := y[np.isfinite(y) & ~is_code]):
            gaps = np.maximum(rest.min() - y, y - rest.max())
            is_far = gaps > np.ptp(rest) * np.where(is_absurd, HUGE_GAP, 1)
            found[index] = is_code & (is_far | ((y < 0) & (rest.min() >= 0)))
    return found


def _shared_codes(readings: Array, Y: Array) -> Array:
    """Return which evaluations (n,) have -1, or 0, in every reading, and would gain by it.

    A true optimum of 0 is approached by its neighbours, so it lies beyond no gap.
    """
    found = np.zeros(readings.shape[1], dtype=bool)
    for code in SHARED_CODES:
        if len(readings) < 2 or not (is_code := (readings == code).all(axis=0)).any():
            continue
        is_rest = np.isfinite(readings).all(axis=0) & ~is_code
        if is_rest.sum() < MOST_LEVELS:
            continue
        low, high = readings[:, is_rest].min(axis=1), readings[:, is_rest].max(axis=1)
        least_gap = (high - low) * (SHARED_GAP if is_code.sum() > 1 else 1)
        is_far = (np.maximum(low - code, code - high) > least_gap) & (high > low)
        would_gain = (Y[:, is_code].min(axis=1) < Y[:, is_rest].min(axis=1)).any()
        found |= is_code & is_far.any() & would_gain
    return found


def _least_penalty(y: Array, zero: float) -> float:
    """Return the least of the values y that looks like a penalty, or inf if none does."""
    if not np.any(y >= min(MADE_UP) + zero):
        return np.inf
    levels, counts = np.unique(y[np.isfinite(y)], return_counts=True)
    candidates = levels[2:]  # each needs two values below it, which give the spread
    gaps = np.diff(levels)[1:] / (levels[1:-1] - levels[:1])
    well_founded = np.arange(len(gaps)) >= 1  # two close values say little about the spread
    is_huge = candidates >= HUGE + zero
    is_made_up = is_huge | np.isin(candidates, np.add(MADE_UP, zero))
    recurs = is_made_up & (gaps > MADE_UP_GAP) & (counts[2:] > 1) & well_founded
    is_suspect = (is_huge & _is_round(candidates - zero)) | (candidates >= VAST + zero)
    stands_out = recurs | (is_suspect & (gaps > HUGE_GAP))
    has_few_levels = np.arange(len(gaps), 0, -1) <= MOST_LEVELS
    is_certain = (gaps > CERTAIN_GAP) & well_founded
    return candidates[stands_out & (has_few_levels | is_certain)].min(initial=np.inf)


def _is_round(values: Array) -> Array:
    leading = 10 ** (np.log10(np.nan_to_num(values, nan=1, posinf=1).clip(1)) % 1)
    return np.abs(leading / leading.round() - 1) < ROUND


_NOTICEABLE = 1e-3  # of an output's usual range: less noise does no harm
_FEWEST = 10  # rows that show that range
_STEEPEST = 1e4  # the largest relative slope that a smooth function is taken to have
_ROUNDING = 1e-8  # of its size


def replicates(observations: Observations, has_checks: bool) -> Array:
    """Return the pairs of rows (p, 2) that read one design: its first row, and a later one.

    If the run `has_checks` for noise, those count too.
    """
    pairs = []
    is_current = ~(observations.is_outdated | observations.is_inexact)
    if len(observations.keys) < is_current.sum():
        rows, first = np.flatnonzero(is_current).tolist(), dict[bytes, int]()
        keys = observations.space.keys(observations.codes[rows])
        pairs = [(first[key], r) for r, key in zip(rows, keys) if first.setdefault(key, r) != r]
    exact = np.array(pairs, dtype=int).reshape(-1, 2)
    if not has_checks:
        return exact
    return np.vstack([exact, _nudged(observations, np.flatnonzero(is_current))])


def _nudged(observations: Observations, rows: Array) -> Array:
    """Return the pairs (p, 2) among these rows of a design and its noise check.

    A table has no origins, so a check is also known by its exact distance. Other close points may
    straddle a jump.
    """
    U = observations.U
    direction = np.sqrt(np.arange(2.0, U.shape[1] + 2))  # any that tells points apart
    along = U[rows] @ direction
    order = np.argsort(along)
    close = np.flatnonzero(np.diff(along[order]) <= 2 * NUDGE * direction.sum())
    pairs = np.sort(rows[order][np.column_stack([close, close + 1])], axis=1)
    nudges = np.abs(U[pairs[:, 0]] - U[pairs[:, 1]]).max(axis=1) / NUDGE
    is_check = (observations.origins[pairs[:, 1]] == NOISE_CHECK) & (nudges <= 2)
    return pairs[is_check | (np.abs(nudges - 1) < 0.02)]


def noisy_names(Y: Array, pairs: Array, outputs: Outputs) -> list[str]:
    """Return the outputs whose values Y (k, n) differ noticeably within some pair of rows.

    Each pair is judged by the rows up to it, so that a finding is never taken back.
    """
    gaps = np.abs(Y[:, pairs[:, 0]] - Y[:, pairs[:, 1]])
    differs = gaps > _ROUNDING * np.abs(Y[:, pairs[:, 0]])
    for pair in np.flatnonzero(differs.any(axis=0)):
        so_far = Y[:, : max(pairs[pair, 1] + 1, _FEWEST)]
        height = Y[:, pairs[pair, 1]] - np.fmin.reduce(so_far, axis=1)
        least = np.maximum(_NOTICEABLE * usual_spans(so_far), _STEEPEST * NUDGE * height)
        if (is_noisy := differs[:, pair] & (gaps[:, pair] > least)).any():
            return list(dict.fromkeys(outputs.names[place] for place in np.flatnonzero(is_noisy)))
    return []
