"""The control evaluation, which shows whether old results still hold after the code is edited.

`Trials` marks the results of any other code as outdated. The control repeats the design that they
recommend, at no charge. If it agrees with them, they count again.
"""

import contextlib
from pathlib import Path
from typing import Any

import numpy as np

from pymoo_spmo._models.dataset import Dataset
from pymoo_spmo._models.engine import Training
from pymoo_spmo._models.recipe import Recipe
from pymoo_spmo._preference.preference import Preference
from pymoo_spmo._preference.score import StatedPreference
from pymoo_spmo._problem.spec import code_digest
from pymoo_spmo._space.pins import last_given
from pymoo_spmo._space.region.edges import Edges
from pymoo_spmo._support.runtime import numerics
from pymoo_spmo._support.values import Array, counted
from pymoo_spmo._trials.journal import NewCode
from pymoo_spmo._trials.observations import Asked, Cancelled, Evaluation, Observations, Trial
from pymoo_spmo._trials.trials import CONTROL, Trials, marked
from pymoo_spmo.errors import NUMERICAL_FAULTS, Notices

_SLACK = 0.02  # of a reading's size, by which a repeat may differ without declared noise
_SLACK_IN_SPREADS = (0.005, 0.02)  # bounds on that, since a reading may be near 0, or far from it
_ROUNDING = 1e-6  # of a reading's size
_DEVIATIONS = 6  # of the noise. The difference of two readings has 1.4, and the best one was lucky
_NEIGHBOURS = 60  # evaluations that show the noise near a design

# A function may count its calls, or keep a cache. So for each journal that this process has
# extended: the digest that it holds, and the one that the problem had when its run ended.
_digests: dict[Path, tuple[str | None, str | None]] = {}


def note_last_digest(trials: Trials, problem: Any) -> None:
    """Remember what the evaluations of a run have done to its problem's digest."""
    if trials.journal:
        _digests[trials.journal.file.path] = trials.digest, code_digest(problem)


def is_unedited(trials: Trials, journal: Path, digest: str) -> bool:
    """Return whether a problem is as the journal's run found it, or as that left it."""
    return digest == trials.digest or _digests.get(journal) == (trials.digest, digest)


def ask_if_due(trials: Trials, stated: StatedPreference, recipe: Recipe, given: Any) -> None:
    """Make a control pending if the latest result is outdated. After an undo, withdraw it."""
    if not trials.earlier_code:
        trials.defer(*map(Cancelled, trials.controls))
        return
    latest = None
    for each in trials.evaluations().values():  # a control that failed is not repeated
        is_final = each.origin == CONTROL and each.id not in trials.earlier_code
        latest = each.id if is_final or not each.has_failed(trials.outputs) else latest
    if trials.controls or latest not in trials.earlier_code or trials.room <= 0:
        return
    old, space = _results_of(trials, trials.earlier_code[latest]), trials.space
    given = last_given(space, given, trials.state)
    with numerics():
        order = Preference.of(old, stated, recipe, None, given, trials.judgements).ranking.order
        codes = old.codes[order[~old.failed[order] & space.contains(old.codes[order])]]
        if stated.known_constraints is not None and len(codes):
            codes = codes[Edges(space, stated.known_constraints).contains(codes)]
    trials.defer(*(Asked([Trial(trials.next_id, best, CONTROL)], {}) for best in codes[:1]))


def settle(trials: Trials, recipe: Recipe, notices: Notices) -> None:
    """Let the results count again with which a control agrees, if one has arrived."""
    for control in list(trials.arrived.values()):
        if control.origin != CONTROL or control.id in trials.earlier_code:
            continue
        with numerics():
            earlier = (_results_of(trials, code) for code in set(trials.earlier_code.values()))
            agreeing = sorted(n for old in earlier for n in _confirmed(old, control, recipe))
        if agreeing:
            trials.defer(NewCode(str(trials.digest), tuple(agreeing)))
            continue
        trials.restart()
        has_failed = control.has_failed(trials.outputs)
        advice = " If that was an accident, retract the control and resume." * has_failed
        notices.warn(
            f"control {control.id}",
            f"The problem's code was edited, and the control evaluation (id {control.id}) "
            f"{'failed' if has_failed else 'gives other values'}. The models still learn from "
            f"{counted(len(trials.earlier_code), 'earlier evaluation')}, but none is recommended."
            + advice,
        )


def why_nothing(trials: Trials) -> str:
    """Return why there is no design to recommend, when every evaluation is outdated."""
    text = "Every evaluation was made before the problem's code was edited."
    return text + " They count again if the pending control agrees." * bool(trials.controls)


def _results_of(trials: Trials, code: str) -> Observations:
    """Return the evaluations that an earlier code gave, as they were before it was edited."""
    held = trials.evaluations()
    old = [marked(each, False) for n, each in held.items() if trials.earlier_code.get(n) == code]
    return Observations(trials.space, trials.outputs).updated(old, dict.fromkeys(held, 0))


def _confirmed(old: Observations, control: Evaluation, recipe: Recipe) -> list[int]:
    """Return the ids of these evaluations, if the control repeats one of them and agrees."""
    old = Dataset.of(old, {}, recipe).observations  # with any noise that its replicates show
    new = Observations(old.space, old.outputs).updated([control], {control.id: 0})
    twins = np.array([key in new.keys for key in old.space.keys(old.codes)], bool) & ~old.failed
    if not twins.any():
        return []
    before, after = _readings(old)[twins].mean(axis=0), _readings(new)[0]
    is_close = np.abs(after - before) <= _tolerance(old, before, new.U[0], recipe)
    if not (is_close | ~np.isfinite(before)).all():
        return []
    # A difference that is too small to matter may still take a design over a limit.
    G = old.outputs.split(old.values)["G"]
    rise = old.outputs.split(control.values)["G"] - G[twins][-1]
    is_in_doubt = np.any((G <= 0) & (G + rise > 0) & (not old.outputs.noisy), axis=1)
    return [each.id for each, doubt in zip(old.evaluations, is_in_doubt) if not doubt]


def _readings(observations: Observations) -> Array:
    """Return what was measured (n, k), in its natural units."""
    if observations.outputs.calculation:
        return observations.measurements
    return observations.outputs.to_natural(observations.values)


def _tolerance(old: Observations, readings: Array, point: Array, recipe: Recipe) -> Array:
    """Return by how much (k,) a repeat of these readings, at this encoded point, may differ."""
    data = Dataset.of(old, {}, recipe)
    Y, U = _readings(old)[~data.unsafe], old.U[~data.unsafe]
    early = (y[np.isfinite(y)][: data.n_early] for y in Y.T)
    spread = np.array([np.ptp(np.quantile(y, [0.25, 0.75])) if len(y) else 0 for y in early])
    slack = np.clip(_SLACK * np.abs(readings), *np.outer(_SLACK_IN_SPREADS, spread))
    if old.outputs.noisy and len(Y) > 1:
        near = np.argsort(np.linalg.norm(U - point, axis=1))[:_NEIGHBOURS]
        noise = np.full(len(slack), np.nan) if old.outputs.calculation else old.outputs.noise
        with contextlib.suppress(*NUMERICAL_FAULTS):
            training = Training.of(U[near], Y[near].T, noise, flat_spread=_ROUNDING)
            posterior = recipe.engine.condition(training, recipe.engine.fit(training, None))
            slack = np.fmax(slack, _DEVIATIONS * posterior.leave_one_out()[1].min(axis=1))
    return slack + _ROUNDING * np.abs(readings)
