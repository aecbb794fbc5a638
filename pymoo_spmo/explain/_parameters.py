"""How well measured data determines the parameters that were fitted to it.

The covariance is that of least squares, linearised at the design, with the slopes taken from the
evaluations nearby. The bounds count as a weak prior, so a parameter that the data leaves open gets
about its whole range.
"""

import math

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from pymoo_spmo._models.residuals import residuals_near
from pymoo_spmo._models.transforms import InputWarp
from pymoo_spmo._preference.preference import Preference
from pymoo_spmo._problem.aims import Output
from pymoo_spmo._result.result import SPMOResult, preference_of
from pymoo_spmo._support.values import Array, listed
from pymoo_spmo.explain._checks import NoAnswer, design_row, empty_table, explanation, with_attrs

_STEP = 1e-4  # of an input, for a slope
_PRIOR = 12  # the precision of a uniform law on the unit interval
_HELD = 1e12  # the precision across a rule that is an equality
_WIDE = 0.1  # of its range: the data leaves a parameter with a larger deviation open
_CLEARLY = 3  # deviations by which a statistic must exceed what independent errors would give
_EARLY = "The best fit seems to lie elsewhere: a bound or a limit bars it, or the run should go on."
_ROUGH = "The simulation is noisy, so the intervals are rough."


@explanation(otherwise=empty_table)
def parameters(res: SPMOResult) -> pd.DataFrame:
    """Estimate each fitted parameter's 90% interval, where all objectives are a `Match`.

    The intervals widen where the residuals are larger than the sigmas, or run in streaks.

    Args:
        res: The result of the fit.

    Returns:
        A row for each variable: its `value`, and the `low` and `high` ends of its interval, which
        are NaN if it has few values. `attrs["correlation"]` has the correlations, by name and name.
        The message names the parameters that the data cannot tell apart or leaves open, and those
        that lie on a bound.
    """
    preference, row = preference_of(res), design_row(res)
    data, space = preference.data, preference.observations.space
    if not preference.stated.is_fit:
        raise NoAnswer("Parameters have intervals only where every objective is a Match.")
    codes, warp = data.as_given.codes[row], InputWarp.of(space)
    is_fitted = space.smooth & (space.conditions.present(codes) & ~space.ambient)[space.owners]
    owners, moves = np.array(space.owners)[is_fitted], np.eye(space.dim)[is_fitted]
    if not 0 < len(moves) < data.training_set.complete.sum() - 1:
        raise NoAnswer("Intervals need a real variable, and two more evaluations than variables.")
    centre, names = warp.forward(data.as_given.U[row]), [space.names[owner] for owner in owners]
    reach, correlation, remarks = _linearised(preference, row, centre, moves, names)
    if on_bounds := listed(np.array(names)[np.abs(moves @ centre - 0.5) > 0.5 - _STEP]):
        remarks.append(f"The fit has {on_bounds} on a bound, where an interval cannot be trusted.")
    table = pd.DataFrame({"value": {str(v.name): v.value(code) for v, code in space.used(codes)}})
    for end, side in {"low": -1, "high": 1}.items():
        ends = warp.inverse(np.clip(centre + side * reach[:, None] * moves, 0, 1))
        table[end] = pd.Series(space.unrounded(ends)[:, owners].diagonal(), names)
    message, by_name = " ".join(filter(None, remarks)), pd.DataFrame(correlation, names, names)
    return with_attrs(table.rename_axis("variable"), message or None, correlation=by_name.to_dict())


def _linearised(
    preference: Preference, row: int, centre: Array, moves: Array, names: list[str]
) -> tuple[Array, Array, list[str | None]]:
    """Return half of each interval along the `moves` (p, d), the correlations, and remarks."""
    space, outputs = preference.observations.space, preference.observations.outputs
    counts = np.array([match.data.count for match in outputs if match.data])
    rates = preference.ranking.scalarisation.rates * math.sqrt(counts.sum())
    try:
        model = residuals_near(preference.data, row, rates)
    except ValueError:  # LAPACK's errors are among these
        raise NoAnswer("The evaluations near the design do not vary every variable.") from None
    ends, residuals = [centre + side * _STEP * moves for side in (1, -1)], model(centre[None])[0]
    J, freedom = (model(ends[0]) - model(ends[1])) / (2 * _STEP), max(counts.sum() - len(moves), 1)
    by_match = np.split(residuals * math.sqrt(counts.sum() / freedom), counts.cumsum()[:-1])
    variances, remarks = zip(*map(_error_variance, outputs, by_match, rates))

    above, below = (space.unrounded(InputWarp.of(space).inverse(end)) for end in ends)
    normals = space.rules.A[space.rules.is_equality[space.rules.n_nonlinear :]] @ (above - below).T
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + np.finfo(float).tiny
    prior = _PRIOR * np.eye(len(J)) + _HELD * normals.T @ normals
    inverse = np.linalg.inv(J @ J.T + prior)
    covariance = inverse @ ((J * np.repeat(variances, counts)) @ J.T + prior) @ inverse
    deviations, step = np.sqrt(covariance.diagonal()), inverse @ J @ residuals
    correlation = covariance / np.outer(deviations, deviations)
    said = _open_parameters(names, deviations, correlation, np.sum(J * J, axis=1))
    said += [*remarks, _EARLY if (np.abs(step) > deviations).any() else None]
    # Where only the bounds hold a parameter, its valley may curve, and it gets its whole range.
    unbounded = np.linalg.inv(J @ J.T + prior - 0.99 * _PRIOR * np.eye(len(J)))
    is_open = unbounded.diagonal() > _CLEARLY**2 * inverse.diagonal()
    reach = np.where(is_open, 1, stdtrit(freedom, 0.95) * deviations)
    return reach, correlation, [*said, _ROUGH * outputs.noisy]


def _error_variance(match: Output, residuals: Array, rate: float) -> tuple[float, str | None]:
    """Return the variance of independent errors that would tell as much as these, and a remark."""
    n, found, remark = len(residuals), float(np.mean(residuals**2)), None
    stated = (rate * match.data.sigma) ** 2 / n if match.data else math.nan
    if found > stated * (1 + _CLEARLY * math.sqrt(2 / n)):
        remark = f"The misfit of {match.name} is {math.sqrt(found / stated):.2g} times its sigma."
    variance = found if remark or math.isnan(stated) else stated
    streak = min(residuals[1:] @ residuals[:-1] / (n * variance or 1), 1 - 2 / (n + 1))
    if streak * math.sqrt(n) < _CLEARLY:
        return variance, remark
    remark = f"The residuals of {match.name} run in streaks, as when the model lacks an effect."
    return variance * (1 + streak) / (1 - streak), remark


def _open_parameters(
    names: list[str], deviations: Array, correlation: Array, precisions: Array
) -> list[str | None]:
    """Return sentences on the parameters that make up for each other, or that hardly matter.

    `precisions` are those that each would have if all the others were known.
    """
    is_wide, matters = deviations > _WIDE, deviations**2 * precisions > _CLEARLY**2
    is_tangled = (np.abs(correlation[is_wide & matters]) > 0.9).any(axis=0)
    is_tangled &= is_tangled.sum() > 1
    groups = {"cannot tell apart": is_tangled, "says little about": is_wide & ~is_tangled}
    named = {words: listed(np.array(names)[own]) for words, own in groups.items()}
    return [f"The data {words} {own}." for words, own in named.items() if own]
