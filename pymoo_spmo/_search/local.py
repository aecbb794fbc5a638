"""NESPI in a trust region around the incumbent, with a model of the nearest points only.

Such a model resolves differences far below those that a model of the whole box can. The "local"
search models each objective, or their square roots where they have heavy tails. The "score" search
models their score, which is often simpler.
"""

from dataclasses import dataclass, replace

import numpy as np

from pymoo_spmo._common import Array
from pymoo_spmo._engines.base import Task, Training
from pymoo_spmo._metrics import Goal, Metric, WeightedSum
from pymoo_spmo._review import MODEL_SIZE, current_fit
from pymoo_spmo._search.maximise import Effort, Region, maximise_nespi
from pymoo_spmo._search.paper import propose_globally
from pymoo_spmo._search.step import Step

EFFORT = Effort(n_uniform=16, n_nearby=48, n_restarts=3, n_evaluations=15, n_screening=32)
REFIT_EVERY = 6
LARGEST_RADIUS, NOISY_RADIUS = 0.3, 0.15
SHRINK, CYCLE = 0.65, 12  # the radius shrinks with each miss, and starts over after a cycle


def _radius(step: Step, origin: str) -> float:
    """Twice the step that found the incumbent, less for each miss since. It needs no state."""
    review = step.review
    if review.smoothed:  # under noise a miss says little, and close points tell nothing new
        return NOISY_RADIUS
    U, best = review.observations.U, review.order[0]
    earlier = review.order[review.order < best]
    stride = (
        np.abs(U[best] - U[earlier[0]])[step.domain.space.smooth].max(initial=0)
        if len(earlier)
        else 0
    )
    misses = sum(e.origin == origin for e in review.observations.evaluations[best + 1 :])
    return float(np.clip(2 * stride or 1, 1e-6, LARGEST_RADIUS) * SHRINK ** (misses % CYCLE))


def _of_the_score(step: Step, rows: Array, data: Training, task: Task) -> tuple[Training, Task]:
    """The same data and task, with the objectives folded into one output."""
    review, m = step.review, step.review.m
    Y = np.vstack([review.goal.score(review.Y[:m, rows]), review.Y[m:, rows]])
    noise = np.append(np.nan if review.setting.noisy else 0.0, review.noise[m:])
    flat = np.append(task.temperature, data.spread[m:])
    itself = Goal(np.zeros(1), np.ones(1), np.ones(1), WeightedSum())
    limits = replace(task.limits, outputs=task.limits.outputs - (m - 1))
    task = replace(task, goal=itself, limits=limits, normals=task.normals[m - 1 :])
    return Training.of(data.U, Y, noise, flat, data.width), task


@dataclass(frozen=True)
class _OfSquares:
    """A metric of residuals, given their signed square roots."""

    metric: Metric

    def value(self, R: Array) -> Array:
        return self.metric.value(R * np.abs(R))

    def gradient(self, R: Array, value: Array) -> Array:
        return self.metric.gradient(R * np.abs(R), value) * 2 * np.abs(R)


def _of_the_roots(step: Step, rows: Array, data: Training, task: Task) -> tuple[Training, Task]:
    """The same data and task, with each objective as the square root of its residual."""
    review, m = step.review, step.review.m
    R = review.goal.residuals(review.Y[:m, rows])
    Y = np.vstack([np.sign(R) * np.sqrt(np.abs(R)), review.Y[m:, rows]])
    flat = np.append(np.full(m, 1e-12), data.spread[m:])
    goal = Goal(np.zeros(m), np.ones(m), np.ones(m), _OfSquares(review.goal.metric))
    return Training.of(data.U, Y, review.noise, flat, data.width), replace(task, goal=goal)


def _has_heavy_tails(step: Step) -> bool:
    """Whether the mean residual is over twice the median, in half the objectives."""
    review = step.review
    first = review.Y[: review.m, review.complete][:, : review.setting.n_reference]
    if review.setting.noisy or not first.size:  # a root would distort the noise
        return False
    R = np.abs(review.goal.residuals(first))
    return bool(np.mean(R.mean(axis=1) > 2 * np.median(R, axis=1)) >= 0.5)


def propose_locally(step: Step, origin: str) -> Array | None:
    """`origin` is "local" or "score"."""
    return search_near(step, origin, step.incumbent, _radius(step, origin))


def search_near(
    step: Step, origin: str, centre: Array, reach: float, best: float | None = None
) -> Array | None:
    """`best` is the score to improve on, if not the incumbent's. Only "local" models objectives."""
    review, space = step.review, step.domain.space
    radius = np.where(space.smooth, reach, 1.0)
    if review.smoothed and origin == "local":  # averaging out noise takes all the data
        return propose_globally(step, EFFORT, radius)
    distances = np.square(review.observations.U - centre).sum(axis=1)
    size = MODEL_SIZE if review.smoothed else min(4 * space.n_free + 8, MODEL_SIZE)
    rows = np.argsort(distances, kind="stable")[:size]
    # The side of a box whose random points would lie this far apart.
    width = float(np.clip(np.sqrt(6 * distances[rows].mean() / space.dim), 1e-9, 1))
    data, task = review.training(rows, width), step.task(rows, len(review.Y))
    if best is not None:
        task = replace(task, best=best)
    if origin != "local":
        data, task = _of_the_score(step, rows, data, task)
    elif _has_heavy_tails(step):
        data, task = _of_the_roots(step, rows, data, task)
    engine = review.setting.engine
    fit = step.state[origin] = current_fit(
        engine, data, step.state.get(origin), len(distances), lambda n: n + REFIT_EVERY
    )
    model = engine.condition(data.pessimistic(len(task.goal.utopian)), np.array(fit["theta"]))
    return maximise_nespi(model, task, step.domain, Region.around(centre, radius), EFFORT)
