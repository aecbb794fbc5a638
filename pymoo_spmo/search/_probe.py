"""Steps that test what the models take for granted: repeat a design, or move one of its inputs.

A model that has seen only one basin of an input can be sure, and wrong, about the rest of it.
"""

from dataclasses import dataclass

import numpy as np

from pymoo_spmo import constants
from pymoo_spmo._support.pickling import exported_from
from pymoo_spmo._support.values import Array
from pymoo_spmo.constants import NOISE_CHECK, NUDGE
from pymoo_spmo.search._context import Context
from pymoo_spmo.search._model_search import has_feasible_point
from pymoo_spmo.search._protocol import Answer, SearchSettings

_LATEST_CHECK = 20  # evaluations
_PROMISING = 0.8  # the least chance to hold at which replicates may make a design sure


@exported_from("pymoo_spmo.search")
@dataclass(frozen=True, kw_only=True)
class NoiseCheck(SearchSettings):
    """Evaluates next to the run's first point, once and early, unless `noise` was declared.

    If the two evaluations differ, the run goes on as a noisy one. The step is too short to change a
    smooth output, and gets past a simulator's cache. Without a real variable the point itself is
    repeated, and only where a lucky reading could hide a broken limit.
    """

    name: str = NOISE_CHECK

    def share(self, context: Context) -> float:
        """Return 1 while the check is due, and else 0."""
        if context.state or context.noisy or not context.output_model.recipe.finds_noise:
            return 0.0
        is_late = len(context.U) - context.since >= min(context.ranking.data.n_early, _LATEST_CHECK)
        matters = context.real.any() or context.n_inequalities
        return float(bool(is_late and matters) and len(_repeatable(context)) > 0)

    def propose(self, context: Context) -> Answer:
        """Return the point, and a state that says the check is done."""
        if context.state or not len(rows := _repeatable(context)):
            return None, context.state
        observations, space = context.ranking.data.observations, context.region.space
        U = observations.U[rows]
        # A round value, such as a bound, may sit on the very edge of a jump.
        may_move = context.real & (np.abs(U - U.round(4)) > NUDGE)
        first = may_move.any(axis=1).argmax()
        point, codes = U[first], observations.codes[rows[first]]
        inwards = np.where(point < 0.5, NUDGE, -NUDGE) * may_move[first]
        nudged = context.region.whole().allowed(space.decode((point + inwards)[None]))
        is_near = np.isclose(np.abs(space.encode(nudged) - point).max(axis=1), NUDGE, 1e-5, 0)
        return context.offer(nudged[0] if is_near.any() else codes), "done"


def _repeatable(context: Context) -> Array:
    """Return the rows that this run has made, and that could be made again now.

    A loaded row, or one from before the problem changed, may differ for other reasons than noise.
    """
    observations = context.ranking.data.observations
    is_own = context.ranking.allowed & ~observations.loaded & ~observations.is_outdated
    is_own[: context.since] = False
    # A cheap level shows noise as well as the real one.
    is_level = np.arange(observations.codes.shape[1]) == observations.space.fidelity
    codes = np.where(is_level, context.ranking.data.as_given.codes, observations.codes)
    return np.flatnonzero(is_own & context.region.has_pins(codes))


@dataclass(frozen=True, kw_only=True)
class Confirm(SearchSettings):
    """Under noise, repeats a design that beats the recommended one, and probably holds too."""

    name: str = "replicate"

    def share(self, context: Context) -> float:
        """Return a fixed share while there is such a design, and else 0."""
        return 0.0 if self._row(context) is None else constants.CONFIRMING_SHARE

    def propose(self, context: Context) -> Answer:
        """Return the design whose confirmation would gain the most."""
        codes, row = context.ranking.data.as_given.codes, self._row(context)
        return None if row is None else context.offer(codes[row]), context.state

    def _row(self, context: Context) -> int | None:
        ranking = context.ranking
        if not context.n_inequalities or ranking.data.has_scatter:  # no replicate narrows that
            return None
        chances = ranking.assurance.chances.overall
        is_open = ranking.eligible & ~ranking.holding & (chances >= _PROMISING)
        is_open &= context.region.has_pins(ranking.data.as_given.codes)
        if not len(rows := np.flatnonzero(is_open & (ranking.scores < context.scores.min()))):
            return None
        gains = context.scores.min() - ranking.scores[rows] if ranking.holding.any() else 1
        return int(rows[np.argmax(gains * (chances[rows] - _PROMISING))])


def _coarse_moves(context: Context) -> Array:
    """Return the incumbent after each change of one variable that is not smooth."""
    U = context.neighbours(context.incumbent)
    return U[(context.incumbent != U)[:, ~context.smooth].any(axis=1)]


_DRAWS = 32  # moves, of which the first that is expected to be feasible is taken


@exported_from("pymoo_spmo.search")
@dataclass(frozen=True, kw_only=True)
class Probe(SearchSettings):
    """Moves one input of the incumbent to an untried option, or into a gap between tried values.

    Attributes:
        stalled: Recent gains below this share of the scores' spread start the probing.
        constrained_stalled: That share for a problem with inequality constraints.
        stalled_share: Its share of the steps then, or while an option of a `Choice` is untried.
        converged_share: Its share once there are no gains at all.
        checks_noise: Whether it also makes the replicates: the one of `NoiseCheck`, and under
            noise those that confirm a design.
    """

    name: str = "probe"
    stalled: float = constants.STALLED
    constrained_stalled: float = constants.STALLED
    stalled_share: float = constants.STALLED_SHARE
    converged_share: float = constants.CONVERGED_SHARE
    checks_noise: bool = True

    def share(self, context: Context) -> float:
        """Return its share of the steps: 0 while the run gains, and nothing needs a check."""
        check = self._check(context)
        return max(self._own_share(context), check.share(context) if check else 0.0)

    def _check(self, context: Context) -> NoiseCheck | Confirm | None:
        if not self.checks_noise:
            return None
        return Confirm() if context.noisy else NoiseCheck()

    def _own_share(self, context: Context) -> float:
        progress = context.progress
        if not has_feasible_point(context) or len(progress.gains) < constants.STALL_STEPS:
            return 0.0
        if progress.has_converged:
            return self.converged_share
        stalled = self.constrained_stalled if context.n_inequalities else self.stalled
        is_due = progress.is_below(stalled) or self._untried_option(context) is not None
        return self.stalled_share if is_due else 0.0

    def propose(self, context: Context) -> Answer:
        """Return a replicate if one is due, or else the incumbent with one input moved."""
        share = check.share(context) if (check := self._check(context)) else 0.0
        if check and share and context.rng.random() * self._own_share(context) < share:
            return context.consult(check, context.state)
        return self._moved(context), context.state

    def _moved(self, context: Context) -> Array | None:
        if (point := self._untried_option(context)) is not None:
            return point
        if context.rng.random() < context.smooth.mean():
            return self._wide_gap(context)
        U = _coarse_moves(context)
        counts = self._n_tried(context, U)
        return context.first_promising(U[np.argsort(counts + context.rng.random(len(U)))])

    def _tried(self, context: Context) -> Array:
        """Return the better half of the evaluated points, every probe, and the pending points."""
        tried = context.origins == self.name
        tried[context.order[: len(tried) // 2 + 1]] = True
        return np.vstack([context.U[tried], context.pending])

    def _n_tried(self, context: Context, U: Array) -> Array:
        """Return how many tried points have the coarse value that each of these neighbours has."""
        tried, moved = self._tried(context), (context.incumbent != U) & ~context.smooth
        return np.array([(tried[:, new] == u[new]).all(axis=1).sum() for u, new in zip(U, moved)])

    def _untried_option(self, context: Context) -> Array | None:
        """Return the incumbent with an option that no tried point has, if there is one."""
        if context.smooth.all():
            return None
        U = _coarse_moves(context)
        U = U[(context.incumbent != U).sum(axis=1) == 2]  # one-hot
        U = U[self._n_tried(context, U) == 0]
        return context.first_promising(context.rng.permutation(U)) if len(U) else None

    def _wide_gap(self, context: Context) -> Array | None:
        """Return the incumbent with one input in a gap.

        Wide gaps and short lengthscales come first.
        """
        centre, rng, warp = context.incumbent, context.rng, context.model.warp
        bounds = [np.zeros(len(centre)), np.ones(len(centre))]
        values = np.sort(
            np.vstack([warp.forward(self._tried(context)), *bounds]).clip(0, 1), axis=0
        )
        gaps = np.diff(values, axis=0) * context.smooth
        weights = gaps.max(axis=0) ** 2 * np.mean(1 / context.model.lengthscales, axis=0)
        if not weights.any():
            return None
        columns = rng.choice(len(centre), _DRAWS, p=weights / weights.sum())
        rows, U = gaps[:, columns].argmax(axis=0), np.tile(centre, (_DRAWS, 1))
        rows[_DRAWS // 2 :] = rng.integers(len(gaps), size=_DRAWS // 2)  # if those are infeasible
        inside = rng.triangular(0, 0.5, 1, _DRAWS) * gaps[rows, columns]
        moved = warp.inverse(np.outer(values[rows, columns] + inside, np.ones(len(centre))))
        U[np.arange(_DRAWS), columns] = moved[np.arange(_DRAWS), columns]
        return context.first_promising(U)
