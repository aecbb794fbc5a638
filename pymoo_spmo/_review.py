"""Everything that follows from the observations so far: the goal, the ranking and the model.

A review is a pure function of its arguments, so it is a cache that need not be saved.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pymoo_spmo._common import Array
from pymoo_spmo._domain import known_values
from pymoo_spmo._engines.base import Engine, Model, Training, base_samples
from pymoo_spmo._metrics import Goal
from pymoo_spmo._observations import Observations
from pymoo_spmo._preferences import Preferences, ranges
from pymoo_spmo._targets import model_targets

MODEL_SIZE = 300  # most observations in one model
REFIT_GROWTH = 1.1
SWAMPING = 100  # ratio of two objectives' ranges

Fit = dict[str, Any]  # plain data: "engine", "n" (observations when fitted) and "theta"


@dataclass(frozen=True)
class Setting:
    """What stays fixed through a run."""

    preferences: Preferences
    noise: Array  # (m,) deviations: 0 for none, NaN to learn it
    engine: Engine
    n_samples: int
    n_reference: int  # how many of the first evaluations set the estimated scales
    known_constraints: Callable[[Array], Any] | None

    @property
    def noisy(self) -> bool:
        return bool((self.noise != 0).any())


def current_fit(
    engine: Engine, data: Training, last: Fit | None, n: int, due: Callable[[int], float]
) -> Fit:
    """`last`, or a fit to `data` that starts from it once n reaches due(its n)."""
    name = type(engine).__name__
    if last is not None and last["engine"] != name:  # a journal, resumed with another engine
        last = None
    if last is None or n >= due(last["n"]) or len(last["theta"]) != len(data.Y):
        start = None if last is None else np.array(last["theta"])
        theta = engine.fit(data, start)
        if not np.isfinite(theta).all():  # it must not reach the state, which is journalled
            raise ArithmeticError("the fitted hyperparameters are not finite")
        last = {"engine": name, "n": n, "theta": theta.tolist()}
    return last


class Review:
    def __init__(self, setting: Setting, observations: Observations, last_fit: Fit | None) -> None:
        self.setting, self.observations, self._last_fit = setting, observations, last_fit
        space, codes = observations.space, observations.codes
        self.m = observations.outputs.n_obj
        known = known_values(setting.known_constraints if len(codes) else None, space, codes)
        self.Y, self.limits, self.failed = model_targets(observations, known, setting.n_reference)
        self.spans = ranges(self.Y[: self.m], setting.n_reference)
        self.complete = np.isfinite(self.Y[: self.m].sum(axis=0))
        # Only these may be recommended. The others still inform the model.
        self.eligible = (
            np.isfinite(observations.violation) & space.contains(codes) & (known <= 0).all(axis=1)
        )
        self.feasible = self.eligible & (observations.violation <= 0)
        # Constraints are as noisy as the objectives may be; the failure label always is.
        self.noise = np.concatenate(
            [
                setting.noise,
                np.full(observations.values.shape[1] - self.m, np.nan if setting.noisy else 0.0),
                np.zeros(known.shape[1]),
                [np.nan],
            ]
        )[: len(self.Y)]

    def __reduce__(self) -> tuple[Any, ...]:
        return Review, (self.setting, self.observations, self._last_fit)

    @property
    def can_model(self) -> bool:
        return bool(np.isfinite(self.Y[: self.m]).sum(axis=1).min() >= 2 and self.complete.any())

    @cached_property
    def smoothed(self) -> bool:
        """Whether the model, and not the raw observations, ranks the evaluations."""
        with contextlib.suppress(Exception):  # the search meets the same fault, and reports it
            return self.setting.noisy and self.can_model and self.model is not None
        return False

    def training(self, rows: Array, width: float = 1.0) -> Training:
        Y = self.Y[:, rows]
        # A constant objective is taken as flat. A constant constraint may yet change sign.
        size = np.fmax.reduce(np.abs(Y[self.m :]), axis=1, initial=0)
        flat = np.concatenate([1e-12 * self.spans, np.where(size > 0, size, 1)])
        return Training.of(self.observations.U[rows], Y, self.noise, flat, width)

    @cached_property
    def model_rows(self) -> Array:
        """All rows, or of many: the best, the latest, the best one's neighbours, and a spread."""
        n = len(self.observations)
        if n <= MODEL_SIZE:
            return np.arange(n)
        goal = self.setting.preferences.goal(self.Y[: self.m], self.spans, one_sided=True)
        order = self._ranking(goal.score(self.Y[: self.m]), self.feasible)
        U, part = self.observations.U, MODEL_SIZE // 5
        nearest = np.argsort(np.square(U - U[order[0]]).sum(axis=1), kind="stable")
        spread = np.argsort(np.arange(n) * 0.6180339887 % 1)  # stays much the same as n grows
        wanted = np.concatenate([order[:part], np.arange(n - part, n), nearest[:part], spread])
        return np.sort(wanted[np.sort(np.unique(wanted, return_index=True)[1])][:MODEL_SIZE])

    @cached_property
    def _data(self) -> Training:
        return self.training(self.model_rows)

    @cached_property
    def fit(self) -> Fit:
        return current_fit(
            self.setting.engine,
            self._data,
            self._last_fit,
            len(self.observations),
            lambda n: min(n * REFIT_GROWTH, n + MODEL_SIZE / 5),
        )

    @cached_property
    def model(self) -> Model:
        return self.setting.engine.condition(self._data, np.array(self.fit["theta"]))

    @cached_property
    def pessimistic_model(self) -> Model:
        """For the search alone: its predictions are biased on purpose."""
        data = self._data.pessimistic(self.m)
        if np.isneginf(data.least_mean).all():  # every objective is noisy
            return self.model
        return self.setting.engine.condition(data, np.array(self.fit["theta"]))

    @cached_property
    def beliefs(self) -> tuple[Array, Array]:
        """The mean and deviation (k, n) of each evaluated point's noise-free outputs."""
        mean, deviation = self.Y.copy(), np.zeros(self.Y.shape)
        if self.smoothed:
            mean[:] = np.nan  # a row outside the model has no trustworthy value
            mean[:, self.model_rows], deviation[:, self.model_rows] = self.model.fitted()
        return mean, deviation

    @cached_property
    def beaten(self) -> Array:
        """(m, n) Where an evaluation has clearly beaten a given utopian point."""
        utopian = self.setting.preferences.utopian
        if utopian is None or (self.setting.noisy and not self.smoothed):
            return np.zeros((self.m, len(self.observations)), dtype=bool)
        mean, deviation = (part[: self.m] for part in self.beliefs)
        # A smooth fit to noisy data can undershoot by about the noise.
        misfit = np.sqrt(np.nansum((self.Y[: self.m] - mean) ** 2, axis=1) / max(mean.shape[1], 1))
        clearly = utopian - 1e-6 * self.spans - misfit
        return mean + 5 * deviation < clearly[:, None]

    @cached_property
    def goal(self) -> Goal:
        return self.setting.preferences.goal(self.Y[: self.m], self.spans, bool(self.beaten.any()))

    @cached_property
    def score_beliefs(self) -> tuple[Array, Array]:
        """Each evaluation's expected score (inf if it has none) and its deviation, both (n,)."""
        if self.smoothed:
            mean, deviation = (part[: self.m, :, None] for part in self.beliefs)
            half = base_samples(self.m, 0, 16, np.random.default_rng(0))
            samples = self.goal.score(mean + deviation * np.concatenate([half, -half], axis=2))
            scores, spread = samples.mean(axis=1), samples.std(axis=1)
        else:
            scores = self.goal.score(self.observations.values[:, : self.m].T)
            spread = np.zeros(len(scores))
        usable = np.isfinite(scores) & np.isfinite(self.observations.violation)
        return np.where(usable, scores, np.inf), np.where(usable, spread, 0)

    @property
    def scores(self) -> Array:
        return self.score_beliefs[0]

    @cached_property
    def trusted(self) -> Array:
        """(n,) The feasible rows; under noise, those that the model also holds feasible, if any."""
        constraints = self.limits.outputs < self.observations.values.shape[1]
        agreed = self.feasible & (self.limits.slack(self.beliefs[0])[constraints] >= 0).all(axis=0)
        return agreed if self.smoothed and agreed.any() else self.feasible

    @cached_property
    def order(self) -> Array:
        """Rows from best to worst: the feasible by score, then the rest by violation."""
        return self._ranking(self.scores, self.trusted)

    def _ranking(self, scores: Array, feasible: Array) -> Array:
        return np.lexsort((scores, self.observations.violation, ~feasible, ~self.eligible))

    def concerns(self) -> dict[str, str]:
        """Warnings for the user, by a key that lets each be given once."""
        found, preferences = {}, self.setting.preferences
        # An infeasible design that beats it is no surprise.
        if (beaten := self.beaten[:, self.feasible].any(axis=1)).any():
            names = ", ".join(f"f{i + 1}" for i in np.flatnonzero(beaten))
            found["utopian"] = (
                f"An evaluation is better than the utopian point in {names}. Going past it is no "
                "longer penalised; to reward that too, lower it or use utopian='estimate'."
            )
        first = self.Y[: self.m, self.complete][:, : self.setting.n_reference]
        if preferences.scale_is_assumed and first.shape[1] == self.setting.n_reference:
            spans = np.ptp(first, axis=1) * preferences.weights
            varying = np.flatnonzero(spans)
            spans = spans[varying]
            if len(spans) > 1 and spans.max() > SWAMPING * np.median(np.sort(spans)[:-1]):
                found["scale"] = (
                    f"f{varying[spans.argmax()] + 1} varies over {SWAMPING} times more than other "
                    "objectives, and swamps them in the score. Give scale=, or scale='estimate'."
                )
        return found
