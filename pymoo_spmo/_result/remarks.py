"""What a reader should know before trusting a recommendation, and what to state instead."""

import math

import numpy as np

from pymoo_spmo import constants
from pymoo_spmo._models.training_set import EQUALITY_TOLERANCE
from pymoo_spmo._preference.ceilings import uncapped
from pymoo_spmo._preference.preference import Preference
from pymoo_spmo._preference.ranking import NEAR_FAILURE
from pymoo_spmo._preference.relaxation import relaxations
from pymoo_spmo._preference.score import Compromise, Distance
from pymoo_spmo._problem.aims import Output, Role
from pymoo_spmo._result.verdicts import chance_text
from pymoo_spmo._space.pins import pins_text
from pymoo_spmo._support.values import Array, counted
from pymoo_spmo.errors import NUMERICAL_FAULTS

# A design is an extreme of its front if it is near the best seen on half the objectives, and
# well away from it on another. Both are shares of the front's range.
_NEAR, _AWAY = 0.03, 0.4
_CASES = 3  # distinct settings for each variable that whole batches share, to tell their effects
_BALANCED = 0.55  # least residual / largest. Above it, the front is just barely explored


def remarks(preference: Preference, best: int | None) -> list[str]:
    """Return the remarks on a result that recommends the row `best`, or None."""
    if best is None:
        return []
    if not preference.ranking.feasible.any():
        return [conflict_text(preference)]
    if not preference.ranking.feasible[best]:
        return []
    found = [_on_noise(preference), _on_doubt(preference, best), _on_failure(preference, best)]
    found += [_on_ambient(preference, best), on_confounding(preference)]
    if preference.observations.outputs.n_obj > 1 and not preference.ranking.goes_by_gains:
        found += [
            _on_extreme(preference, best),
            _on_ranges(preference) or _on_references(preference),
        ]
    return [remark for remark in found if remark]


def _on_noise(preference: Preference) -> str | None:
    """Return a remark if noise was found that nobody declared."""
    if not (names := preference.data.found_noisy):
        return None
    return (
        f"Two evaluations of one design differed in {_joined(names)}, so the run went on as a "
        "noisy one. noise=False forbids that."
    )


def _on_doubt(preference: Preference, best: int) -> str | None:
    """Return a remark if no design holds, so that the surest is recommended."""
    if preference.ranking.holding[best]:
        return None
    chance = chance_text(preference.ranking.assurance.chances.overall[best])
    return (
        f"No design is sure to hold yet. This is the surest, with a chance of {chance} to keep "
        "every limit and not to fail. Evaluate more before you rely on it."
    )


def _on_failure(preference: Preference, best: int) -> str | None:
    """Return a remark if an evaluation has failed near the design."""
    data, space = preference.data, preference.observations.space
    if not preference.ranking.clearances[best] < NEAR_FAILURE:
        return None
    rows = np.flatnonzero(data.failed)
    row = rows[np.linalg.norm(data.observations.U[rows] - data.as_given.U[best], axis=1).argmin()]
    gaps = space.gaps(data.observations.codes[[row]], data.as_given.codes[best])[0]
    where = f"{100 * gaps.max():.2g}% of the range of {space.names[gaps.argmax()]}"
    return (
        f"The nearest failure is id {data.observations.evaluations[row].id}. It differs from this "
        f"design by {where}, and by no more in any other variable."
    )


def _on_ambient(preference: Preference, best: int) -> str | None:
    """Return a remark if the design was measured at other ambient values than the given ones."""
    if not preference.data.as_given.is_moved[best]:
        return None
    space, pins = preference.observations.space, preference.data.as_given.pins
    codes = preference.observations.codes[best]
    wanted, had = (
        pins_text(space, np.where(np.abs(codes - pins) > 0, each, np.nan)) for each in (pins, codes)
    )
    return (
        f"Of the settings that were tried, the models expect these to be best at {wanted}, which "
        f"was last given. They were measured at {had}, and the predictions are for the given value."
    )


def on_confounding(preference: Preference) -> str | None:
    """Return a remark if too few days or plates were seen to tell their variables' effects apart.

    A model explains what differs between them by any one thing, and is sure of it.
    """
    space, codes = preference.observations.space, preference.observations.codes
    is_shared = space.observed | space.per_batch
    n_cases = len(np.unique(codes[:, is_shared], axis=0))
    is_moved = (codes != preference.data.as_given.pins)[:, space.observed].any()
    if not is_moved or n_cases >= _CASES * is_shared.sum():
        return None
    names = " and ".join(np.array(space.names)[is_shared])
    return (
        f"The evaluations have only {counted(n_cases, 'setting')} of {names}, which is too few to "
        "tell what each does. Predictions for another setting may be far off, whatever their "
        "deviations say."
    )


def _on_extreme(preference: Preference, best: int) -> str | None:
    """Return a remark if the design is an extreme point of the front found."""
    metric = uncapped(preference.ranking.scalarisation.metric)
    is_distance = isinstance(metric, Distance) or metric == Compromise(steepness=0)
    is_chosen = (is_distance or isinstance(metric, Compromise)) and not preference.stated.is_fit
    if not (is_chosen and _is_extreme(preference, best)):
        return None
    if is_distance:
        return (
            "This design is an extreme of the front found, which distance can prefer on a concave "
            'front. For a balanced one, try metric="tchebycheff".'
        )
    return (
        "This design is an extreme of the front found, which has no better compromise so far. To "
        f"aim elsewhere, {_what_to_state(preference)}."
    )


def _on_ranges(preference: Preference) -> str | None:
    """Return a remark if the score rests on an estimate that should not be trusted."""
    stated, estimate = preference.stated, preference.ranking.estimate
    rests_on = np.isnan(stated.scale) & np.isnan(stated.worst) & (stated.weights > 0)
    rests_on &= stated.estimated
    if (collapsed := rests_on & (estimate.found == 0) & (np.nanvar(estimate.F, axis=0) > 0)).any():
        return (
            f"The front found has no range in {_listed(preference, collapsed)}, so the scale there "
            f"is a guess from all the evaluations. If you can, {_what_to_state(preference)}."
        )
    moving = (rests_on | np.isnan(stated.utopian)) & (estimate.leads >= constants.UNSETTLED)
    if moving.any() and estimate.uncertainty == 1:
        return (
            f"The design rests on estimated ranges, and the best {_listed(preference, moving)} had "
            f"not settled. Evaluate more, or {_what_to_state(preference)}."
        )
    return None


def _on_references(preference: Preference) -> str | None:
    """Return a remark on where the references came from, if nobody stated them."""
    if preference.stated.utopian_is_assumed:
        return (
            "The utopian point is taken to be 0, as in the paper, for each of pymoo's own DTLZ "
            'problems. utopian="estimate" makes the run find it.'
        )
    if np.isnan(preference.stated.utopian).all():
        return "The utopian point is estimated from the evaluations."
    return None


def _what_to_state(preference: Preference) -> str:
    if preference.observations.outputs.named:
        return "state each objective's goal and worst value"
    return "state utopian= and scale="


def _listed(preference: Preference, objectives: Array) -> str:
    return ", ".join(preference.observations.outputs.names[i] for i in np.flatnonzero(objectives))


def _is_extreme(preference: Preference, row: int) -> bool:
    """Return whether this row is the front's best in half the objectives, and poor in one."""
    ranking, stated = preference.ranking, preference.stated
    F, scalarisation = ranking.F.T, ranking.scalarisation
    f, front = F[row], F[ranking.front]
    is_near_utopian = np.all(f - scalarisation.utopian < _AWAY * scalarisation.scale)
    if is_near_utopian and not stated.scale_is_assumed:
        return False  # however far one point stretches the front
    if len(front) < (2 if stated.estimates else 3):
        return False
    weighted, spans = scalarisation.weights > 0, np.ptp(front, axis=0)
    residuals = scalarisation.residuals(f)[weighted]
    varying = weighted & (spans > 0) & ~(stated.are_goals & (f <= stated.utopian))  # not yet met
    if varying.sum() < 2 or residuals.min() > _BALANCED * residuals.max():
        return False
    places = (f - front.min(axis=0))[varying] / spans[varying]
    return bool(np.mean(places <= _NEAR) >= 0.5 and places.max() >= _AWAY)


_ROOM = 1.02  # of a relaxation, so that more than a single point becomes feasible


def conflict_text(preference: Preference) -> str:
    """Return why nothing is feasible, and what would be enough. Use it under `numerics`."""
    return f"No feasible point was found. {_advice(preference)}"


def _advice(preference: Preference) -> str:
    """Return which limits conflict by the models, and how far they would have to be relaxed."""
    observations, as_given = preference.observations, preference.data.as_given
    if (preference.ranking.eligible & as_given.is_moved & (preference.data.violation <= 0)).any():
        wanted = pins_text(observations.space, as_given.pins)
        return f"No evaluated design is sure to keep the limits at {wanted}. Evaluate some there."
    n_measured = int((preference.ranking.eligible & ~observations.failed).sum())
    needed = min(observations.space.n_free + 3, 30)
    if n_measured < needed or not preference.data.training_set.can_be_modelled:
        return "There are too few evaluations to say which limits conflict."
    try:
        found = relaxations(preference)
    except NUMERICAL_FAULTS as error:
        return f"No model could be fitted to say which limits conflict ({error})."
    each = observations.outputs.each
    conflicts = [_conflict([_limit(each[i]) for i in conflict]) for conflict in found.conflicts]
    remedies = [
        _joined([_limit(each[i], allowance) for i, allowance in remedy.items()])
        for remedy in found.remedies
    ]
    if not conflicts:
        sentences = ["The models expect that there is one, so more evaluations may find it."]
    else:
        sentences = [f"By the models, {'; and '.join(conflicts)}."]
        sentences += ["They are not sure: more evaluations may find one."] * found.is_doubtful
    if remedies:
        sentences.append(f"It should be enough to allow {'; or else '.join(remedies)}.")
    return " ".join(sentences)


def _conflict(limits: list[str]) -> str:
    if len(limits) == 1:
        return f"no design within the bounds and rules has {limits[0]}"
    return f"{_joined(limits)} conflict"


def _joined(texts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(texts[:-1]), texts[-1]]))


def _limit(output: Output, allowance: float = 0.0) -> str:
    """Return a limit as text, such as "stress <= 215 MPa", relaxed by the allowance."""
    if output.role is Role.EQUALITY and not allowance:
        return f"{output.name} = 0"
    if output.role is Role.EQUALITY:
        return f"|{output.name}| <= {_rounded_up(_ROOM * allowance + EQUALITY_TOLERANCE):.12g}"
    value = output.limit + output.direction * _rounded_up(_ROOM * allowance)
    relation = "<=" if output.direction > 0 else ">="
    return f"{output.name} {relation} {value:.12g} {output.unit or ''}".rstrip()


def _rounded_up(value: float) -> float:
    """Return the value, rounded up in its third digit."""
    step = 10.0 ** (math.floor(math.log10(value)) - 2) if value else 1.0
    return math.ceil(value / step) * step
