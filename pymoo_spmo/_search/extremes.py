"""Find the extremes of the front, on which an estimated utopian point and scale rest.

Each objective has two: the point of the front where it is least, and the one where it is largest.
The first is a row of the payoff table. The second is sought as a corner, where all the others are
least (Singh, Isaacs and Ray, 2011), and is put to the test by trying to dominate it. Steps go to
an extreme only while they still move it, so this search fades by itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pymoo_spmo._models.fitting import Fit
from pymoo_spmo._objectives.scalarisation import Scalarisation, Tchebycheff, WeightedSum
from pymoo_spmo._search.context import Context, step_of
from pymoo_spmo._search.maximise import Effort, FlatAcquisition
from pymoo_spmo._search.protocol import Answer
from pymoo_spmo._search.relinking import relinked_by_distance, relinked_by_model
from pymoo_spmo._search.settings import SearchSettings
from pymoo_spmo._search.step import Step
from pymoo_spmo._search.trust_region import LocalSearch, View, radius_after, trust_region
from pymoo_spmo._search.whole_box import maximise_on_surrogate
from pymoo_spmo._support.arrays import Array
from pymoo_spmo._support.pickling import exported_from

FEW_OBJECTIVES = 3  # with more, a poor point easily stays on the front
MOVED = 0.01  # of the front's range: an extreme that moves by less has not moved
_AUGMENTATION = 1e-3  # weight of the objectives that only break ties
_MOST_MISSES = 12  # that count, so that each extreme is still tried now and then
_STALLED, _PATIENCE = 1e-3, 0.2  # recent gains below the first raise the doubts to the second
_YIELD = 0.1  # weight of the objective that a dominating point is to lower most
_BY_SLOPE = 0.5  # of the tries along a floor, whose edge is then sought by extending the slope

# Its steps are long, and a model of only the nearest points would repeat those that failed.
_CAREFUL = LocalSearch(breadth=3)
# With many objectives each extreme sways the design less, so a rough try is enough.
_HASTY = LocalSearch(
    Effort(16, 16, n_restarts=2, n_evaluations=5, n_screening=16, guided=False), refit_every=25
)

# Plain data: "mark" (where it was when it last moved), "tries", and "misses" since then.
Extreme = dict[str, Any]


class _Aim(NamedTuple):
    """What one try minimises, and from which row."""

    score: Scalarisation
    is_local: bool
    row: int | None = None  # by default, the best by that score
    floors: Sequence[int] = ()  # the objectives to hold where that row has them


@exported_from("pymoo_spmo.search")
@dataclass(frozen=True, kw_only=True)
class Extremes(SearchSettings):
    """NESPI for the ends of the front, while the utopian point or the scale is estimated.

    Attributes:
        largest_share: Its share of the steps while every extreme still moves.
        stalled_share: The same, but fading more slowly, once the incumbent hardly improves.
        fading: Each try that does not move an extreme multiplies its share by this.
    """

    name: str = "extreme"
    largest_share: float = 0.6
    stalled_share: float = 0.5
    fading: float = 0.7

    def share(self, context: Context) -> float:
        step = step_of(context)
        if not (step.settings.preferences.estimates and _has_front(step)):
            return 0.0
        doubts = self._doubts(_extremes(step, context.state))
        share = self.largest_share * doubts.mean()
        if step.progress.is_below(_STALLED):  # steps are cheap then, so it is more patient
            share = max(share, self.stalled_share * np.mean(doubts**_PATIENCE))
        return float(share)

    def propose(self, context: Context) -> Answer:
        step = step_of(context)
        if not _has_front(step):
            return None, context.state
        extremes = _extremes(step, context.state)
        doubts = self._doubts(extremes)
        index = int(step.rng.choice(len(extremes), p=doubts / doubts.sum()))
        fits = context.state["fits"] if context.state else {}
        point, extremes[index] = _try(step, index, extremes[index], fits)
        return point, {"extremes": extremes, "fits": fits}

    def _doubts(self, extremes: list[Extreme]) -> Array:
        return self.fading ** np.minimum([extreme["misses"] for extreme in extremes], _MOST_MISSES)


def _has_front(step: Step) -> bool:
    return bool(
        step.training_set.outputs.n_obj > 1
        and step.ranking.feasible.any()
        and step.ranking.counted.any()
    )


def _extremes(step: Step, state: Any) -> list[Extreme]:
    """The m lower ones, then the m upper ones."""
    front, scale = step.ranking.front, step.ranking.scalarisation.scale
    F = step.ranking.believed_objectives[0].T[front]
    marks = np.concatenate([F[F.argmin(axis=0)], np.diag(F.max(axis=0))])
    if not state:
        return [{"mark": mark, "tries": 0, "misses": 0} for mark in marks.tolist()]
    before = state["extremes"]
    have_moved = (np.abs(marks - [old["mark"] for old in before]) / scale).max(axis=1) > MOVED
    return [
        old | {"mark": mark, "misses": 0} if has_moved else old
        for old, mark, has_moved in zip(before, marks.tolist(), have_moved)
    ]


def _try(
    step: Step, index: int, extreme: Extreme, fits: dict[str, Fit]
) -> tuple[Array | None, Extreme]:
    """A point for the extreme of this index, and that extreme with the try counted."""
    n_obj = step.training_set.outputs.n_obj
    is_upper, objective = divmod(index, n_obj)
    relinks = is_upper and n_obj > FEW_OBJECTIVES
    if relinks and extreme["misses"] == 0:
        point = relinked_by_distance(step, _largest(step, objective))
        if point is not None:
            return point, extreme | {"misses": 1}
    tried = extreme | {key: extreme[key] + 1 for key in ("tries", "misses")}
    aim = (_upper_aim if is_upper else _lower_aim)(step, objective, extreme["tries"])
    try:
        point = _pursue(step, aim, extreme["misses"] // 2, fits)
    except FlatAcquisition:
        return None, tried
    relinked = relinked_by_model(step, point) if relinks and point is not None else None
    return (point if relinked is None else relinked), tried


def _lower_aim(step: Step, objective: int, tries: int) -> _Aim:
    F, front = step.ranking.believed_objectives[0].T, step.ranking.front
    row = int(front[F[front, objective].argmin()])
    is_own = np.arange(F.shape[1]) == objective
    turn, is_local = divmod(tries, 2)
    if _floors(step, row)[objective]:  # all that is left to do is to lower the others
        return _Aim(_weighted(step, ~is_own), bool(is_local), row, [objective])
    return _Aim(_weighted(step, np.where(is_own, 1, _AUGMENTATION * (turn % 2))), bool(is_local))


def _upper_aim(step: Step, objective: int, tries: int) -> _Aim:
    F = step.ranking.believed_objectives[0].T
    is_own = np.arange(F.shape[1]) == objective
    is_local, is_test = divmod(tries % 4, 2)
    row = _largest(step, objective)
    floors = _floors(step, row)
    is_corner = floors[~is_own].all()  # already, so there is none to seek
    if not (is_test or is_corner):
        return _Aim(_weighted(step, np.where(is_own, _AUGMENTATION, 1)), bool(is_local))
    weights = np.where(is_own, _YIELD, 1.0) * ~floors
    dominating = Scalarisation(F[row], step.ranking.scalarisation.scale, weights, Tchebycheff())
    return _Aim(dominating, bool(is_local), row, np.flatnonzero(floors).tolist())


def _largest(step: Step, objective: int) -> int:
    """The row of the front where the objective is largest."""
    front = step.ranking.front
    return int(front[step.ranking.believed_objectives[0][objective, front].argmax()])


def _floors(step: Step, row: int) -> Array:
    """(m,) The objectives that this row has at a least value which recurs, as a violation at 0."""
    F = step.training_set.F[:, step.ranking.counted]
    is_least = step.training_set.F[:, row] == F.min(axis=1)
    return is_least & (np.equal(F.T, F.min(axis=1)).sum(axis=0) > 1)


def _weighted(step: Step, weights: Array) -> Scalarisation:
    return replace(step.ranking.scalarisation, weights=weights * 1.0, metric=WeightedSum())


def _pursue(step: Step, aim: _Aim, misses: int, fits: dict[str, Fit]) -> Any:
    """A point for this aim. It updates `fits`, which the extremes share, by number of outputs."""
    aimed, training_set = step.aimed_at(aim.score), step.training_set
    search = _CAREFUL if step.training_set.outputs.n_obj <= FEW_OBJECTIVES else _HASTY
    if aim.row is None and (step.denoises or not aim.is_local):
        return step.offer(maximise_on_surrogate(aimed, search.effort))
    row = aimed.ranking.best if aim.row is None else aim.row
    if aim.floors:
        training_set = training_set.with_limit(
            aim.floors, row, by_slope=step.rng.random() < _BY_SLOPE
        )
    centre = step.observations.U[row].clip(0, 1)
    box = trust_region(aimed, centre, radius_after(aimed, row, misses) if aim.is_local else 1.0)
    key, view = str(len(training_set.outputs)), View(training_set, aim.score)
    point, fits[key] = search.propose(aimed, box, view, fits.get(key), aimed.ranking.scores[row])
    return point
