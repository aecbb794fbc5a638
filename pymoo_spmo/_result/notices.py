"""The warnings of a run. Each check returns its text, or None, and each warning is given once."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from pymoo.problems.dyn import DynamicProblem

from pymoo_spmo._preference.preference import Preference
from pymoo_spmo._space.region import FeasibleRegion
from pymoo_spmo._trials.observations import Observations
from pymoo_spmo.errors import Notices

_N_DRAWS = 256


def _beaten_utopian(preference: Preference) -> str | None:
    """Check whether a feasible evaluation has beaten a given utopian point."""
    if preference.stated.are_goals:
        return None
    ranking, names = preference.stated_ranking, preference.observations.outputs.names
    beaten = ranking.beats_utopian[:, ranking.feasible].any(axis=1)  # an infeasible one may
    if not beaten.any():
        return None
    listed = ", ".join(names[i] for i in np.flatnonzero(beaten))
    return (
        f"An evaluation is better than the utopian point in {listed}. Going past it is no longer "
        "penalised; to reward that too, lower it or use utopian='estimate'."
    )


def _constant_outputs(preference: Preference) -> str | None:
    """Check whether many evaluations have all given the same outputs."""
    training_set = preference.data.training_set
    if len(training_set.U) < 2 * preference.data.n_early or not (
        training_set.can_be_modelled and training_set.is_constant
    ):
        return None
    values = ", ".join(
        f"{output.name} = {output.direction * y[0] + 0:.6g}"
        for output, y in zip(training_set.outputs, training_set.F)
    )
    return (
        f"All {len(training_set.U)} evaluations so far gave the same outputs ({values}), so the "
        "search explores the box until one differs. Narrower bounds, or one better point as "
        "initial_data, would help."
    )


def _guessed_penalty(preference: Preference, index: int) -> str | None:
    """Check whether a value of this output is being taken for a penalty."""
    values = preference.observations.values[:, index]
    guessed = values[
        np.isfinite(values) & np.isnan(preference.data.measured[index]) & preference.data.failed
    ]
    if preference.model.recipe.penalty is not None or not len(guessed):
        return None
    output = preference.observations.outputs.each[index]
    least = output.direction * guessed[0] + output.limit
    return (
        f"{output.name} = {least:.6g} lies so far from the other values that it is taken for a "
        "penalty: the search avoids such points, as it does failures. If it is a measurement, pass "
        "penalty=False. To name the code, or the size from which a value is one, pass it."
    )


def _undefined(preference: Preference) -> str | None:
    """Check whether a formula is undefined at an evaluation that measured all it needs."""
    observations = preference.observations
    if observations.outputs.calculation is None:
        return None
    is_measured = np.isfinite(observations.measurements).all(axis=1, keepdims=True)
    for row, place in np.argwhere(is_measured & np.isnan(observations.values)):
        if unknown := observations.outputs.calculation.unknown_property(observations.codes[row]):
            return _unknown_property(observations, row, *unknown)
        return (
            f"The formula for {observations.outputs.names[place]} is undefined at id "
            f"{observations.evaluations[row].id}, as after a division by zero or the root of a "
            "negative number. Such an evaluation counts as failed."
        )
    return None


def _unknown_property(observations: Observations, row: int, index: int, key: str) -> str:
    variable = observations.space.variables[index]
    entry = variable.plain(observations.codes[row, index])
    return (
        f"{variable.name}.{key} is not known for {entry!r}, as at id "
        f"{observations.evaluations[row].id}, so the formulas that use it are blank there. Give it "
        f'in the catalogue. To bar an entry, keep its row and add the rule "{variable.name} != '
        f'{entry!r}".'
    )


_CHECKS: dict[str, Callable[[Preference], str | None]] = {
    "utopian": _beaten_utopian,
    "level": _constant_outputs,
    "undefined": _undefined,
}


def review_problem(notices: Notices, problem: Any, region: FeasibleRegion) -> None:
    """Warn of a dynamic problem, and of a rule that bars every design without some variable."""
    if isinstance(problem, DynamicProblem):
        notices.warn(
            "dynamic",
            "This problem is dynamic, and the search takes every evaluation to hold for good. "
            "If its time moves on, the design will be stale: start a new run for each time.",
        )
    space = region.space
    if not (space.conditions and space.rules):
        return
    drawn = space.random(_N_DRAWS, region.rng)
    allowed = region.allowed_near(space.encode(drawn))
    before, after = (~space.conditions.present(codes) for codes in (drawn, allowed))
    is_barred = (before.sum(axis=0) >= _N_DRAWS / 20) & ~after.any(axis=0) & bool(len(allowed))
    if names := " or ".join(itertools.compress(space.names, is_barred)):
        notices.warn(
            "barred",
            f"The rules seem to bar every design without {names}. In a rule, an absent "
            'variable counts as 0. To spare those designs, write "not (condition) or (rule)".',
        )


def review(notices: Notices, preference: Preference) -> None:
    """Warn of what the evaluations show to be wrong with the options."""
    checks, observations = dict(_CHECKS), preference.observations
    is_guessed = (
        np.isfinite(observations.values.T)
        & np.isnan(preference.data.measured)
        & preference.data.failed
    )
    for index in np.flatnonzero(is_guessed.any(axis=1)).tolist():
        checks[f"penalty in {observations.outputs.names[index]}"] = partial(
            _guessed_penalty, index=index
        )
    for key, check in checks.items():
        if key not in notices.given and (message := check(preference)):
            notices.warn(key, message)
