"""NESPI in a trust region, with a model of the nearest points only.

Such a model resolves differences far below those that a model of the whole box can. The idea is
that of TuRBO (Eriksson et al., 2019); the radius here follows from the data, and needs no state.
"""

import contextlib
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pymoo_spmo._models.fitting import Fit
from pymoo_spmo._models.refitting import local_wait
from pymoo_spmo._models.surrogate import LARGEST_MODEL, model_size, thinned
from pymoo_spmo._models.training_set import TrainingSet
from pymoo_spmo._models.transforms import RootAbove
from pymoo_spmo._objectives.outputs import NOISELESS, UNKNOWN_NOISE, Output, Role
from pymoo_spmo._objectives.scalarisation import Scalarisation, WeightedSum
from pymoo_spmo._search.context import Context, step_of
from pymoo_spmo._search.maximise import Box, Effort, FlatAcquisition, maximise_nespi
from pymoo_spmo._search.protocol import Answer
from pymoo_spmo._search.settings import SearchSettings
from pymoo_spmo._search.step import CONVERGED, TEMPERATURE, Step
from pymoo_spmo._search.whole_box import maximise_on_surrogate
from pymoo_spmo._support.arrays import Array
from pymoo_spmo._support.pickling import exported_from

EFFORT = Effort(n_uniform=16, n_nearby=48, n_restarts=3, n_evaluations=15, n_screening=32)
STRETCH = 30  # the most that a region is widened along an input that hardly matters
LARGEST_RADIUS, SMALLEST_RADIUS = 0.3, 1e-6
NOISY_RADIUS = 0.15  # fixed: under noise a miss says little, and close points tell nothing new
SHRINK, CYCLE = 0.65, 12  # the radius shrinks with each miss, and starts over after a cycle
FEW_INPUTS, FEW_SHARE = 6, 0.3  # a sparse step moves this many inputs, or this share if it is more
POINTS_PER_VARIABLE, EXTRA_POINTS = 4, 8  # in a local model


class View(NamedTuple):
    """What a local model is fitted to, and how its objectives give the score."""

    training_set: TrainingSet
    scalarisation: Scalarisation
    is_warped: bool = False  # already, so that the model is to choose no warps


def of_objectives(step: Step) -> View:
    return View(step.training_set, step.ranking.scalarisation)


def of_roots(step: Step) -> View:
    """The square root of each objective's excess over its utopian value."""
    warps = tuple(map(RootAbove, step.ranking.scalarisation.utopian))
    return View(step.training_set.with_warps(warps), step.ranking.scalarisation, is_warped=True)


def of_score(step: Step) -> View:
    """One output in place of the objectives."""
    training_set, scalarisation = step.training_set, step.ranking.scalarisation
    output = Output(
        "score", Role.OBJECTIVE, UNKNOWN_NOISE if training_set.outputs.noisy else NOISELESS
    )
    flat_spread = TEMPERATURE * step.score_spread(np.arange(len(training_set.U)))
    folded = training_set.with_objectives(
        [output], scalarisation.score(training_set.F)[None], flat_spread
    )
    return View(folded, Scalarisation.unscaled(WeightedSum(), 1))


def radius_after(step: Step, row: int, misses: int) -> float:
    """Twice the stride that found this row, less for each miss since."""
    if step.denoises:
        return NOISY_RADIUS
    U, order = step.observations.U, step.ranking.order
    earlier = order[order < row]
    stride = 0.0
    if len(earlier) and row >= step.since:
        stride = np.abs(U[row] - U[earlier[0]])[step.space.smooth].max(initial=0)
    radius = np.clip(2 * stride or LARGEST_RADIUS, SMALLEST_RADIUS, LARGEST_RADIUS)
    return float(radius * SHRINK ** (misses % CYCLE))


def around_incumbent(step: Step, name: str) -> Box:
    """The trust region of the search of this name."""
    later = step.observations.origins[max(step.ranking.best + 1, step.since) :]
    misses = int(np.sum(later == name))
    return trust_region(step, step.incumbent, radius_after(step, step.ranking.best, misses))


def trust_region(step: Step, centre: Array, radius: float) -> Box:
    """Discrete variables with few values are not confined."""
    return Box.around(centre, np.where(step.space.smooth, radius, 1.0))


def sparse(step: Step, box: Box) -> Box:
    """The box with all but a few random inputs held at its centre.

    Whatever a model gets wrong about the held inputs then does no harm, which helps where outputs
    are rough or nearly separable. A turned valley needs steps in all of them.
    """
    return box.holding(step.rng.permutation(np.flatnonzero(step.space.smooth))[: _held(step)])


def _held(step: Step) -> int:
    """How many inputs a sparse step holds."""
    n_smooth = int(step.space.smooth.sum())
    return max(n_smooth - max(FEW_INPUTS, int(FEW_SHARE * n_smooth)), 0)


@dataclass(frozen=True)
class LocalSearch:
    """NESPI in a box, on a model of the points nearest to its centre."""

    effort: Effort = EFFORT
    refit_every: int = 9  # evaluations
    pessimistic: bool = True
    separation: float = 0.0  # of the points in the model
    breadth: int = 1  # multiplies their number

    def propose(
        self, step: Step, box: Box, view: View, last_fit: Fit | None, best: float | None = None
    ) -> Answer:
        """The best point, and the fit. `best` is the score to beat, if not the incumbent's."""
        rows, width = self._nearest_rows(step, box.centre)
        fitter, training_set = step.settings.fitter, view.training_set.at(rows)
        fitter = replace(fitter, adapts=False) if view.is_warped else fitter
        has_converged = step.progress.is_below(CONVERGED)
        wait = local_wait(
            self.refit_every, training_set.outputs.n_obj, step.denoises, has_converged
        )
        fit = fitter.current(
            training_set, width, last_fit, len(step.observations), lambda n: n + wait
        )
        theta = np.array(fit["theta"])
        training_set = fitter.with_noise_pattern(training_set.warped(fit["warps"]), width, theta)

        improvement = step.improvement(rows, training_set, view.scalarisation)
        if best is not None:
            improvement = replace(improvement, best=best)
        data = training_set.training(width)
        if self.pessimistic:
            data = data.pessimistic(training_set.outputs.n_obj)
        model = fitter.engine.condition(data, theta)
        if not step.denoises:  # noise hides a weak effect, so a long lengthscale proves little
            box = box.stretched(model.lengthscales, STRETCH)
        try:
            codes = maximise_nespi(model, improvement, step.region, box, self.effort)
        except FlatAcquisition:  # a small enough region is always flat
            codes = None
        return step.offer(codes), fit

    def _nearest_rows(self, step: Step, centre: Array) -> tuple[Array, float]:
        """The rows of the model, and the side of a box whose random points lie as far apart."""
        space, size, U = step.space, model_size(step.training_set), step.observations.U
        if not step.denoises:
            size = min(self.breadth * (POINTS_PER_VARIABLE * space.n_free + EXTRA_POINTS), size)
        squared_distances = np.square(U - centre).sum(axis=1)
        rows = np.argsort(squared_distances, kind="stable")
        if self.separation:
            order = step.ranking.order[np.isin(step.ranking.order, rows[:LARGEST_MODEL])]
            rows = rows[np.isin(rows, thinned(U, order, self.separation))]
        rows = rows[:size]
        width = np.sqrt(6 * squared_distances[rows].mean() / space.dim)
        return rows, float(np.clip(width, 1e-9, 1))


def once_feasible(context: Context) -> float | None:
    """The share of a search that needs a feasible incumbent."""
    return None if step_of(context).ranking.feasible.any() else 0.0


@exported_from("pymoo_spmo.search")
@dataclass(frozen=True, kw_only=True)
class Local(SearchSettings):
    """NESPI in a trust region around the incumbent, with a local model of each objective.

    Attributes:
        pessimistic: Whether unexplored places are expected to be worse than any seen.
        roots: Whether to model the square root of each objective's excess over its utopian value,
            which suits squared errors and products. It then needs that value, and no noise.
        sparse_share: The part of its steps that move only a few of many inputs, without noise.
    """

    name: str = "local"
    pessimistic: bool = True
    roots: bool = False
    sparse_share: float = 0.6

    def share(self, context: Context) -> float | None:
        step = step_of(context)
        preferences = step.settings.preferences
        has_floors = not (preferences.are_goals or np.isnan(preferences.utopian).any())
        if self.roots and (step.training_set.outputs.noisy or not has_floors):
            return 0.0
        return once_feasible(context)

    def propose(self, context: Context) -> Answer:
        step = step_of(context)
        if step.denoises:  # averaging out noise takes all the data
            radius = np.where(step.space.smooth, NOISY_RADIUS, 1.0)
            with contextlib.suppress(FlatAcquisition):
                return step.offer(maximise_on_surrogate(step, EFFORT, radius)), context.state
            return None, context.state
        return _near_incumbent(self, context, (of_roots if self.roots else of_objectives)(step))


@exported_from("pymoo_spmo.search")
@dataclass(frozen=True, kw_only=True)
class Score(SearchSettings):
    """Expected improvement in a trust region, with one local model of the score itself.

    Attributes:
        pessimistic: Whether unexplored places are expected to be worse than any seen.
        sparse_share: The part of its steps that move only a few of many inputs, without noise.
    """

    name: str = "score"
    pessimistic: bool = True
    sparse_share: float = 0.6

    def share(self, context: Context) -> float | None:
        return once_feasible(context)

    def propose(self, context: Context) -> Answer:
        return _near_incumbent(self, context, of_score(step_of(context)))


def _near_incumbent(search: Local | Score, context: Context, view: View) -> Answer:
    step = step_of(context)
    box = around_incumbent(step, search.name)
    if not step.denoises and _held(step) and step.rng.random() < search.sparse_share:
        box = sparse(step, box)
    return LocalSearch(pessimistic=search.pessimistic).propose(step, box, view, context.state)
