"""Keep a model's warps and hyperparameters up to date, without fitting at every step."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymoo_spmo._models.engine import Engine
from pymoo_spmo._models.gp import FastEngine
from pymoo_spmo._models.gp.fit import usual_lengthscale
from pymoo_spmo._models.noise import nearest_rows, noise_pattern, suspects
from pymoo_spmo._models.targets import Targets
from pymoo_spmo._models.warping import choose_levels
from pymoo_spmo._objectives.outputs import NOISELESS
from pymoo_spmo._support.arrays import Array

_SCREENINGS = 3  # a wild value drags the model, and with it the residuals of its neighbours

# Plain data: "engine", "n" (the observations when it was fitted), "theta" (the hyperparameters),
# and "warps" (each objective's level, as in `warping`).
Fit = dict[str, Any]


@dataclass(frozen=True)
class Fitter:
    engine: Engine
    adapts: bool  # whether to warp objectives and to look for uneven noise

    def current(
        self, targets: Targets, width: float, last: Fit | None, n: int, due: Callable[[int], float]
    ) -> Fit:
        """`last`, or a fit that starts from it once the n observations reach due(its n)."""
        if last is not None and last["engine"] != self.engine.name:  # resumed with another one
            last = None
        if last is not None and n < due(last["n"]) and len(last["theta"]) == len(targets.outputs):
            return last
        start = None if last is None else np.array(last["theta"])
        levels = self._levels(targets, width, last)
        targets = targets.warped(levels)
        if start is not None and len(start) == len(targets.outputs):
            screened = self.with_noise_pattern(targets, width, start)
            theta = self.engine.fit(screened.training(width), start)
        elif self._screening_engine(targets):
            theta = self._first_noisy_fit(targets, width, start)
        else:
            theta = self.engine.fit(targets.training(width), start)
        if not np.isfinite(theta).all():
            raise ArithmeticError("the fitted hyperparameters are not finite")
        return {"engine": self.engine.name, "n": n, "theta": theta.tolist(), "warps": levels}

    def with_noise_pattern(self, targets: Targets, width: float, theta: Array) -> Targets:
        """The targets without their wild values, and with the noise's level at each point."""
        if (engine := self._screening_engine(targets)) is None:
            return targets
        neighbours = nearest_rows(targets.U)
        screened = _without(targets, suspects(targets, neighbours))
        for _ in range(_SCREENINGS):
            model = engine.condition(screened.training(width), theta)
            pattern = noise_pattern(targets, neighbours, *model.leave_one_out())
            if pattern.is_plain:
                return targets
            last = screened
            screened = replace(_without(targets, pattern.wild), noise_factors=pattern.factors)
            if np.array_equal(screened.Y, last.Y, equal_nan=True):
                break
        return screened

    def lengthscales(self, targets: Targets, fit: Fit | None) -> Array:
        """(m, d) The objectives', without fitting: that fit's, or else the usual ones."""
        outputs, d = targets.outputs, targets.U.shape[1]
        if fit is None or fit["engine"] != FastEngine.name or len(fit["theta"][0]) != d + 1:
            return np.full((outputs.n_obj, d), usual_lengthscale(d))
        return np.exp(fit["theta"])[outputs.objectives, :-1]

    def _first_noisy_fit(self, targets: Targets, width: float, start: Array | None) -> Array:
        """The hyperparameters, where no earlier fit shows the noise's pattern."""
        plausible = _without(targets, suspects(targets, nearest_rows(targets.U)))
        theta = self.engine.fit(plausible.training(width), start)
        screened = self.with_noise_pattern(targets, width, theta)
        if screened.has_uneven_noise:  # that fit took the loud part for signal, so start over
            return self.engine.fit(screened.training(width), None)
        return theta

    def _screening_engine(self, targets: Targets) -> FastEngine | None:
        """The engine, if it is to look for uneven noise. Only the fast one can."""
        screens = self.adapts and targets.outputs.noisy
        return self.engine if screens and isinstance(self.engine, FastEngine) else None

    def _levels(self, targets: Targets, width: float, last: Fit | None) -> list[float | None]:
        """A warp would distort noise, so a noisy objective has none."""
        may_warp = self.adapts & (targets.outputs.noise[targets.outputs.objectives] == NOISELESS)
        return choose_levels(
            targets.U, targets.F, self.lengthscales(targets, last) * width, may_warp
        )


def _without(targets: Targets, left_out: Array) -> Targets:
    return replace(targets, Y=np.where(left_out, np.nan, targets.Y))
