"""The result of a run, and the light snapshots in its history."""

import os
from types import SimpleNamespace
from typing import Any

import moocore
import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.result import Result

from pymoo_spmo._common import Array
from pymoo_spmo._metrics import Distance, Goal
from pymoo_spmo._observations import as_population
from pymoo_spmo._review import Review
from pymoo_spmo._runtime import numerics
from pymoo_spmo._tables.write import export_csv, export_frame

_PREDICTION_CHUNK = 512


class Snapshot:
    """The run after one step. All snapshots share one growing list of individuals."""

    def __init__(
        self, everyone: list[Individual], size: int, best: int, n_gen: int, n_eval: int
    ) -> None:
        self._everyone, self._size, self._best = everyone, size, best
        self.n_gen = self.n_iter = n_gen
        self.evaluator = SimpleNamespace(n_eval=n_eval)

    @property
    def pop(self) -> Population:
        return as_population(self._everyone[: self._size])

    @property
    def opt(self) -> Population:
        return as_population([self._everyone[self._best]])


def non_dominated(F: Array) -> Array:
    if F.shape[1] == 1 or len(F) < 2:
        return (F.min(axis=0, initial=np.inf) == F).all(axis=1)
    return np.asarray(moocore.is_nondominated(F, keep_weakly=True))


class SPMOResult(Result):
    """pymoo's `Result`, with the one recommended design in X, F, G, H, CV and opt.

    Attributes:
        pop: Every evaluation in order, loaded ones included.
        front: The feasible non-dominated evaluations.
        trace: The best feasible score after each evaluation; inf until there is one.
        utopian, scale: The values used at the end.
        message: Why the run stopped early, or why there is no recommendation; else None.
    """

    message: str | None

    def __init__(self, review: Review, least_infeasible: bool) -> None:
        super().__init__()
        self._review = review
        observations = review.observations
        self.pop = as_population(observations.individuals)
        self.utopian, self.scale = review.goal.utopian.copy(), review.goal.scale.copy()
        self.trace = np.minimum.accumulate(np.where(review.trusted, review.scores, np.inf))
        feasible = np.flatnonzero(review.feasible)
        self.front = self.pop[feasible[non_dominated(observations.values[feasible, : review.m])]]
        self.success = bool(review.feasible.any())
        self._best: int | None = None
        if self.success or (least_infeasible and review.eligible.any()):
            self._best = int(review.order[0])
            self.opt = self.pop[[self._best]]
            parts = self.opt.get("X", "F", "CV", "G", "H")
            self.X, self.F, self.CV, self.G, self.H = (p[0] if review.m == 1 else p for p in parts)
        elif review.eligible.any():
            self.message = (
                "No feasible point was found. return_least_infeasible=True gives the nearest."
            )
        elif len(observations):
            error = observations.evaluations[-1].extras.get("error")
            self.message = "No evaluation within the bounds succeeded."
            self.message += f" The last one raised {error}." if error else ""

    @property
    def F_predicted(self) -> Array | None:
        """The posterior mean at X, shaped like F. Under noise it is the honest estimate."""
        if self._best is None:
            return None
        if not self._review.can_model:
            return np.array(self.F)
        return self.predict(self.opt.get("X"))[0].reshape(self.F.shape)

    def predict(self, X: Any) -> tuple[Array, Array]:
        """Posterior mean and deviation of the noise-free objectives, each (n, n_obj)."""
        review, space = self._review, self._review.observations.space
        if not review.can_model:
            raise ValueError("A prediction needs at least two successful evaluations.")
        U = space.encode(space.to_codes(X))
        with numerics():
            chunks = np.array_split(U, len(U) // _PREDICTION_CHUNK + 1)
            mean, deviation = np.concatenate([review.model.predict(u) for u in chunks], axis=2)
        return mean[: review.m].T, deviation[: review.m].T

    def to_frame(self) -> Any:
        """The evaluations as a pandas DataFrame. A failed one shows what came back."""
        return export_frame(self._review.observations)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the evaluations to a file that `initial_data` reads back exactly."""
        export_csv(self._review.observations, path)

    def _scores_by(self, goal: Goal) -> Array:
        """(n,) Each evaluation's score under a goal, smoothed under noise; inf if infeasible."""
        review = self._review
        with numerics():
            scores = goal.score(review.beliefs[0][: review.m])
        return np.where(review.trusted & np.isfinite(scores), scores, np.inf)

    def _is_extreme(self) -> bool:
        """Whether it is at the best seen on half the objectives, and far from it on another."""
        review = self._review
        if review.m == 1 or len(self.front) < 3 or not isinstance(review.goal.metric, Distance):
            return False
        F, counts = self.front.get("F"), review.goal.weights > 0
        place = (np.ravel(self.F) - F.min(axis=0)) / np.maximum(np.ptp(F, axis=0), 1e-300)
        place = place[counts & (np.ptp(F, axis=0) > 0)]
        residuals = review.goal.residuals(np.ravel(self.F))[counts]
        if residuals.min() > 0.55 * residuals.max():  # balanced, on a front that is barely explored
            return False
        return bool(len(place) > 1 and np.mean(place <= 0.03) >= 0.5 and place.max() >= 0.4)

    def _lines(self, row: int) -> list[str]:
        """The design's variables and outputs, one a line."""
        review, observations = self._review, self._review.observations
        space = observations.space
        cells = [v.plain(code) for v, code in zip(space.variables, observations.codes[row])]
        cells += observations.values[row].tolist()
        texts = [f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in cells]
        if review.smoothed:
            mean, deviation = self.predict(self.opt.get("X"))
            for i, (mu, sigma) in enumerate(zip(mean[0], deviation[0]), len(space.names)):
                texts[i] = f"{texts[i]:<12} observed, F_predicted = {mu:.6g} +/- {sigma:.2g}"
        names = space.names + observations.outputs.names
        width = max(map(len, names))
        return [f"  {name:<{width}} = {text}" for name, text in zip(names, texts)]

    def __repr__(self) -> str:
        observations = self._review.observations
        counts = {"loaded": observations.loaded, "failed": np.isinf(observations.violation)}
        total = f"{len(observations)} evaluations"
        total += "".join(f", {rows.sum()} {word}" for word, rows in counts.items() if rows.any())
        if self._best is None:
            lines = [f"No design to recommend from {total}."]
        else:
            kind, score = (
                "Recommended" if self.success else "Least infeasible",
                self._review.scores[self._best],
            )
            lines = [f"{kind} design of {total} (score {score:.6g})", *self._lines(self._best)]
            if self._is_extreme():
                lines.append(
                    "This design is an extreme of the front found, which distance can prefer"
                )
                lines.append('on a concave front. For a balanced one, try metric="tchebycheff".')
        return "\n".join([*lines, self.message] if self.message else lines)
