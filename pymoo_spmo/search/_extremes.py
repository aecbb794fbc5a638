"""The search for the front's extreme points, on which an estimated utopian point and scale rest.

Each objective has two. Its best extreme is where it is least: a row of the payoff table. Its worst
extreme is the point of the front where it is largest. That is sought as the corner where all the
others are least (Singh, Isaacs and Ray, 2011), and put to the test by trying to dominate it.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymoo_spmo import constants
from pymoo_spmo._support.pickling import exported_from
from pymoo_spmo._support.values import Array
from pymoo_spmo.search._aim import Aim
from pymoo_spmo.search._context import Context
from pymoo_spmo.search._model_search import (
    GlobalModel,
    LocalModel,
    ModelSearch,
    TrustRegion,
    WholeBox,
    has_feasible_point,
)
from pymoo_spmo.search._protocol import Answer, SearchSettings

# Plain data: "mark" (where it was when it last moved), "tries", and "misses" since it moved.
Extreme = dict[str, Any]


@exported_from("pymoo_spmo.search")
@dataclass(frozen=True, kw_only=True)
class EndsOfFront(SearchSettings):
    """A goal: an extreme point of the front, while the utopian point or the scale is estimated.

    Extreme points that still move get most steps.

    Attributes:
        largest_share: Its share of a portfolio's steps while every extreme point still moves.
        stalled_share: Its least share once the incumbent hardly improves, and steps are to spare.
        fading: Each try that does not move an extreme point multiplies its share by this.
    """

    largest_share: float = constants.EXTREMES_SHARE
    stalled_share: float = constants.STALLED_SHARE
    fading: float = constants.EXTREMES_FADING

    def share(self, context: Context) -> float:
        """Return its share of a portfolio's steps, which is 0 if nothing is estimated."""
        if not (context.estimated.any() and _has_front(context)):
            return 0.0
        share = self.largest_share * self._promise(_extremes(context)).mean()
        return float(max(share, self.stalled_share * context.progress.has_stalled))

    def aim(self, context: Context) -> tuple[Aim | None, Any]:
        """Return an aim at one extreme point, drawn by its promise, and the record of them all."""
        if not _has_front(context):
            return None, context.state
        extremes = _extremes(context)
        promise = self._promise(extremes)
        index = int(context.rng.choice(len(extremes), p=promise / promise.sum()))
        extreme, (is_worst, objective) = extremes[index], divmod(index, len(context.scale))
        extremes[index] = extreme | {"tries": extreme["tries"] + 1, "misses": extreme["misses"] + 1}
        aim = (_at_worst_extreme if is_worst else _at_best_extreme)(
            context, objective, extreme["tries"]
        )
        return replace(aim, misses=extreme["misses"]), extremes

    def _promise(self, extremes: list[Extreme]) -> Array:
        """Return each extreme point's weight.

        It has a floor, so each is still tried now and then.
        """
        return self.fading ** np.minimum(
            [extreme["misses"] for extreme in extremes], constants.MOST_MISSES
        )


def _has_front(context: Context) -> bool:
    return len(context.scale) > 1 and has_feasible_point(context) and len(context.front) > 0


def _extremes(context: Context) -> list[Extreme]:
    """Return the records of the m best extreme points, and then of the m worst."""
    F = context.F[context.front]
    marks = np.concatenate([F[F.argmin(axis=0)], np.diag(F.max(axis=0))])
    if not context.state:
        return [{"mark": mark, "tries": 0, "misses": 0} for mark in marks.tolist()]
    moves = np.abs(marks - [old["mark"] for old in context.state]) / context.scale
    return [
        old | {"mark": mark, "misses": 0} if move > constants.MOVED else old
        for old, mark, move in zip(context.state, marks.tolist(), moves.max(axis=1))
    ]


def _at_best_extreme(context: Context, objective: int, tries: int) -> Aim:
    """Return an aim at the objective alone, and every other time with the rest as a tie-break."""
    row = int(context.front[context.F[context.front, objective].argmin()])
    is_own = np.arange(len(context.scale)) == objective
    if _floors(context, row)[objective]:  # all that is left to do is to lower the others
        return context.aim(weights=1.0 * ~is_own, metric="weighted_sum", row=row, hold=[objective])
    weights = np.where(is_own, 1, constants.TIE_BREAK * (tries % 2))
    return context.aim(weights=weights, metric="weighted_sum")


def _at_worst_extreme(context: Context, objective: int, tries: int) -> Aim:
    """Return an aim at the end of the front where this objective is worst."""
    row = int(context.front[context.F[context.front, objective].argmax()])
    is_own, floors = np.arange(len(context.scale)) == objective, _floors(context, row)
    if tries % 2 == 0 and not floors[~is_own].all():
        return context.aim(weights=np.where(is_own, constants.TIE_BREAK, 1), metric="weighted_sum")
    return context.aim(
        utopian=context.F[row],
        weights=np.where(is_own, constants.YIELD, 1.0 * ~floors),
        metric="tchebycheff",
        row=row,
        hold=np.flatnonzero(floors).tolist(),
    )


def _floors(context: Context, row: int) -> Array:
    """Return which objectives (m,) this row has at a least value that recurs, such as 0."""
    F = context.F[np.isfinite(context.scores)]
    least = np.fmin.reduce(F)
    return (context.F[row] == least) & (np.sum(least == F, axis=0) > 1)


_RETEST = 15  # evaluations after which a worst extreme is relinked again
_LARGEST_RELINKED = 5000  # objectives x inputs, beyond which its predictions take too long
_PARTS: dict[str, dict[str, Any]] = {
    "global": {"region": WholeBox(), "model": GlobalModel()},
    "local": {"region": TrustRegion(), "model": LocalModel()},
}


@exported_from("pymoo_spmo.search")
@dataclass(frozen=True, kw_only=True)
class Extremes(SearchSettings):
    """NESPI for the goal `EndsOfFront`, over the whole box and now and then in a trust region.

    With many objectives, a point stays on the front however poor it is in the inputs that all of
    them agree on, and so inflates the range. The incumbent has those inputs right, so each
    worst extreme is now and then tried with them: one step of path relinking (Glover, 1997).

    Attributes:
        largest_share, stalled_share, fading: As for `EndsOfFront`.
    """

    name: str = "extreme"
    largest_share: float = constants.EXTREMES_SHARE
    stalled_share: float = constants.STALLED_SHARE
    fading: float = constants.EXTREMES_FADING

    @property
    def _goal(self) -> EndsOfFront:
        return EndsOfFront(
            largest_share=self.largest_share, stalled_share=self.stalled_share, fading=self.fading
        )

    def share(self, context: Context) -> float:
        return self._goal.share(context.with_state(_state(context)["goal"]))

    def propose(self, context: Context) -> Answer:
        """Return a point that may move one end of the front, and the next state."""
        state, n = _state(context), len(context.U)
        state["tested"] = [[row, at] for row, at in state["tested"] or () if n - at < _RETEST]
        for row in sorted(set(_worst_extremes(context)) - {row for row, _ in state["tested"]}):
            state["tested"].append([row, n])
            if (relinked := _relinked(context, row)) is not None:
                return relinked, state
        reach = "local" if context.rng.random() < constants.EXTREMES_LOCAL_SHARE else "global"
        search = ModelSearch(goal=self._goal, **_PARTS[reach])
        point, new = search.propose(
            context.with_state({"goal": state["goal"], "model": state[reach]})
        )
        return point, state | {"goal": new["goal"], reach: new["model"]}


def _state(context: Context) -> dict[str, Any]:
    """Return the goal's state, each model's, and the rows lately relinked, with when."""
    return {key: (context.state or {}).get(key) for key in ("goal", *_PARTS, "tested")}


def _worst_extremes(context: Context) -> list[int]:
    """Return the rows of the front where an objective is largest, given many objectives."""
    m, d = len(context.scale), len(context.smooth)
    if m < constants.MANY_OBJECTIVES or m * d > _LARGEST_RELINKED or not len(context.front):
        return []
    return context.front[context.F[context.front].argmax(axis=0)].tolist()


def _relinked(context: Context, row: int) -> Array | None:
    """Return that row's point, with the incumbent's value wherever that seems harmless."""
    point, incumbent = context.U[row].clip(0, 1), context.incumbent
    single_copies = np.where(np.diag(context.smooth)[context.smooth], incumbent, point)
    predicted, _ = context.model.predict(np.vstack([single_copies, point]))
    losses = ((predicted[:-1] - predicted[-1]) / context.scale).max(axis=1)
    harmless = constants.HARMLESS * 3 ** context.rng.uniform(-1, 1)  # so that a retest differs
    is_copied = context.smooth.copy()
    is_copied[context.smooth] = losses <= harmless * losses.max(initial=-np.inf)
    candidate = np.where(is_copied, incumbent, point)
    gains = (context.F[row] - context.model.predict(candidate)[0][0]) / context.scale
    return (
        context.first_promising(candidate[None])
        if gains.max() > constants.WORTH_RELINKING
        else None
    )
