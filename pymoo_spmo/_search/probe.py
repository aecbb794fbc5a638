"""Leave a local optimum by one input: try a value that no good point has had.

A model that has seen only one basin of an input can be sure, and wrong, about the rest of it.
"""

from dataclasses import dataclass

import numpy as np

from pymoo_spmo._search.context import Context, step_of
from pymoo_spmo._search.maximise import best_new
from pymoo_spmo._search.protocol import Answer
from pymoo_spmo._search.settings import SearchSettings
from pymoo_spmo._search.step import CONVERGED, STALL_STEPS, Step
from pymoo_spmo._space.region import lattice
from pymoo_spmo._support.arrays import Array
from pymoo_spmo._support.pickling import exported_from

_INSIDE_GAP = (0.2, 0.8)  # the part of a gap in which a probe lands
_IDLE_BOOST = 1.4  # of its share, once the run is idle
_VALUES_PER_INPUT, _MOST_MOVES = 8, 512  # the single moves among which NESPI chooses


@exported_from("pymoo_spmo.search")
@dataclass(frozen=True, kw_only=True)
class Probe(SearchSettings):
    """Moves one input of the incumbent to an untried option, or into a gap between tried values.

    With constraints most such moves would be infeasible, so NESPI chooses among many.

    Attributes:
        stalled: Recent gains below this share of the scores' spread start the probing.
        constrained_stalled: The same with constraints, where basins are harder to leave.
        stalled_share: Its share of the steps then, or while an option of a `Choice` is untried.
        converged_share: Its share once there are no gains at all. It grows if that lasts.
    """

    name: str = "probe"
    stalled: float = 1e-2
    constrained_stalled: float = 0.5
    stalled_share: float = 0.2
    converged_share: float = 0.35

    def share(self, context: Context) -> float:
        step = step_of(context)
        if not step.ranking.feasible.any() or len(step.progress.gains) < STALL_STEPS:
            return 0.0
        if step.progress.is_idle:
            return min(_IDLE_BOOST * self.converged_share, 1.0)
        if step.progress.is_below(CONVERGED):
            return self.converged_share
        stalled = (
            self.constrained_stalled if step.training_set.outputs.has_inequality else self.stalled
        )
        is_due = step.progress.is_below(stalled) or self._untried_option(step) is not None
        return self.stalled_share if is_due else 0.0

    def propose(self, context: Context) -> Answer:
        step = step_of(context)
        smooth = step.space.smooth
        codes = self._untried_option(step)
        if codes is None and not smooth.all() and step.rng.random() >= smooth.mean():
            codes = self._rarest_value(step)
        elif codes is None:
            codes = self._move_smooth_input(step)
        return step.offer(codes), None

    def _move_smooth_input(self, step: Step) -> Array | None:
        if not step.training_set.outputs.has_inequality:
            return self._wide_gap(step)
        # In a run that has converged, the model may be sure and wrong, so a gap comes first.
        codes = self._wide_gap(step) if step.progress.is_below(CONVERGED) else None
        return _best_single_move(step) if codes is None else codes

    def _tried(self, step: Step) -> Array:
        """The better half of the points, every probe, and those under way."""
        tried = step.observations.origins == self.name
        tried[step.ranking.order[: len(tried) // 2 + 1]] = True
        return np.vstack([step.observations.U[tried], step.pending])

    def _moves(self, step: Step) -> tuple[Array, Array]:
        """Each change of a variable with few values, and how many tried points share the value."""
        space, centre, tried = step.space, step.incumbent, self._tried(step)
        U = space.encode(lattice.neighbours(space, space.decode(centre[None])[0]))
        moved = (centre != U) & ~space.smooth
        U, moved = U[moved.any(axis=1)], moved[moved.any(axis=1)]
        counts = [(tried[:, inputs] == u[inputs]).all(axis=1).sum() for u, inputs in zip(U, moved)]
        return U, np.array(counts)

    def _untried_option(self, step: Step) -> Array | None:
        """The incumbent with an option that no tried point has. Other options say nothing of it."""
        if not step.space.has_choices:
            return None
        U, counts = self._moves(step)
        is_option = (step.incumbent != U).sum(axis=1) == 2  # one-hot
        U = U[is_option & (counts == 0)]
        return step.first_promising(step.rng.permutation(U)) if len(U) else None

    def _rarest_value(self, step: Step) -> Array | None:
        U, counts = self._moves(step)
        if not len(U):
            return None
        return step.first_promising(U[np.argsort(counts + step.rng.random(len(U)))])

    def _wide_gap(self, step: Step) -> Array | None:
        space, point = step.space, step.incumbent
        bounds = [np.zeros(space.dim), np.ones(space.dim)]
        values = np.sort(np.vstack([self._tried(step), *bounds]).clip(0, 1), axis=0)
        gaps = np.diff(values, axis=0) * space.smooth
        relevance = np.mean(1 / step.assessment.surrogate.last_lengthscales, axis=0)
        weights = gaps.max(axis=0) ** 2 * relevance
        if not weights.any():
            return None
        column = step.rng.choice(space.dim, p=weights / weights.sum())
        row = gaps[:, column].argmax()
        point[column] = values[row, column] + step.rng.uniform(*_INSIDE_GAP) * gaps[row, column]
        return step.first_promising(point[None])


def _best_single_move(step: Step) -> Array | None:
    """Of random values for one smooth input at a time, the move with the largest NESPI."""
    inputs = np.repeat(np.flatnonzero(step.space.smooth), _VALUES_PER_INPUT)
    inputs = step.rng.permutation(inputs)[:_MOST_MOVES]
    U = np.tile(step.incumbent, (len(inputs), 1))
    U[np.arange(len(U)), inputs] = step.rng.random(len(U))
    nespi = step.surrogate.model.log_nespi(step.surrogate_improvement())
    return best_new(nespi, step.region, step.region.allowed_near(U))
