"""How the Gaussian processes are fitted, when, and to which of the evaluations.

A model's cost is cubic in the number of its evaluations, so a large run's model has only some.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.linalg.lapack import dtrtrs
from scipy.spatial.distance import pdist, squareform

from pymoo_spmo import constants
from pymoo_spmo._models.engine import Engine, Training
from pymoo_spmo._models.gp_fit import FastEngine, usual_lengthscale
from pymoo_spmo._models.gp_posterior import ROOT5, as_columns, cholesky, correlation
from pymoo_spmo._models.noise import nearest_rows, noise_pattern, suspects
from pymoo_spmo._models.training_set import TrainingSet
from pymoo_spmo._models.transforms import LEVELS, LOG, InputWarp, distinct_excess, warp_at
from pymoo_spmo._problem.outputs import NOISELESS
from pymoo_spmo._support.pickling import exported_from
from pymoo_spmo._support.runtime import import_quietly
from pymoo_spmo._support.values import Array, finite_number, fraction, is_number

_SCREENINGS = 3  # an outlier drags the model, and with it the residuals of its neighbours
_SKEWED = 1.5  # ratio of the mean excess to the median, below which no output warp is tried
_FEWEST = 5  # distinct values, before an output is warped
_NUGGET = 1e-8  # of the model that compares the warps

# Hyperparameters as plain data, which the journal holds: "engine", "n" (the number of evaluations
# when it was fitted), "theta", "warps" (each objective's level, as in `transforms`) and perhaps
# "noisy" and "bends" (the parameters of the input warp).
Fit = dict[str, Any]


@exported_from("pymoo_spmo.search")
@dataclass(frozen=True, kw_only=True)
class Models:
    """How a strategy's Gaussian processes are made. The defaults are those of `SPMO()`.

    Attributes:
        warps_inputs: Whether a warp of each input is learnt.
        warps_outputs: Whether a noiseless objective may get a logarithmic warp.
        pessimism: A pessimistic search's prior mean lies so many standard deviations above the
            worst value. With None, the mean is fitted.
        separation: Of noiseless points closer than this in the unit box, only the best is modelled.
            With 0, or under scatter, all are.
        screens_outliers: Whether outliers and uneven noise are looked for in noisy outputs.
        nugget: The median and the log deviation of the prior on a noiseless output's nugget.
        refit_growth: The hyperparameters are fitted again once the data has grown by this factor.
    """

    warps_inputs: bool = True
    warps_outputs: bool = True
    pessimism: float | None = constants.PESSIMISM
    separation: float = constants.SEPARATION
    screens_outliers: bool = True
    nugget: tuple[float, float] = constants.ROUGH_NUGGET
    refit_growth: float = constants.REFIT_GROWTH

    def __post_init__(self) -> None:
        for name in ("warps_inputs", "warps_outputs", "screens_outliers"):
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise ValueError(f"{name} must be True or False, not {value!r}.")
        if self.pessimism is not None:
            finite_number("pessimism", self.pessimism)
        fraction("separation", self.separation)
        finite_number("refit_growth", self.refit_growth)
        if np.shape(self.nugget) != (2,) or not all(is_number(v) and v > 0 for v in self.nugget):
            raise ValueError(f"nugget must be two positive numbers, not {self.nugget!r}.")


PAPERS_MODELS = Models(
    warps_inputs=False,
    warps_outputs=False,
    pessimism=None,
    separation=0.0,
    screens_outliers=False,
    nugget=constants.SMOOTH_NUGGET,
    refit_growth=constants.PAPER_REFIT_GROWTH,
)


@dataclass(frozen=True)
class Recipe:
    """The settings of a model's fit.

    Attributes:
        engine: What fits and conditions the Gaussian processes.
        models: The strategy's choices.
        uses_formulas: Whether to model the measurements behind computed outputs.
        penalty: SPMO's option of that name.
        finds_noise: Whether replicates that differ make a run noisy.
        wait: A fit is due at the latest once the data has grown by so many rows.
        is_local: Whether it models one neighbourhood, and so keeps the run's input warp.
        smooths: Whether to take fine detail for noise.
        width: The extent of the inputs. Lengthscales are relative to it.
    """

    engine: Engine
    models: Models
    uses_formulas: bool = True
    penalty: float | None = None
    finds_noise: bool = False
    wait: int = constants.LONGEST_REFIT_WAIT
    is_local: bool = False
    smooths: bool = False
    width: float = 1.0

    def local(self, width: float, smooths: bool) -> Self:
        """Return the recipe of a model of one neighbourhood."""
        wait = constants.LOCAL_REFIT_WAIT
        return replace(self, wait=wait, is_local=True, smooths=smooths, width=width)

    def next_fit(self, n: int) -> float:
        """Return the number of evaluations at which a fit is due, if the last was made at n."""
        return min(math.inf if self.is_local else n * self.models.refit_growth, n + self.wait)

    def reusable(self, fit: Fit | None, training_set: TrainingSet) -> Fit | None:
        """Return an earlier fit, unless the engine has changed since, or noise has been found."""
        noisy = training_set.outputs.noisy
        is_alike = fit and fit["engine"] == self.engine.name and fit.get("noisy", noisy) == noisy
        return fit if is_alike else None

    def standardised(self, training_set: TrainingSet) -> Training:
        """Return the training set as the engine takes it."""
        return training_set.standardised(self.smooths, width=self.width, nugget=self.models.nugget)

    def lengthscales(self, training_set: TrainingSet, fit: Fit | None) -> Array:
        """Return the objectives' lengthscales (m, d) in this fit, or else the prior's."""
        m, d = training_set.outputs.n_obj, training_set.U.shape[1]
        found = None if fit is None else self.engine.lengthscales(np.array(fit["theta"]), d)
        usual = usual_lengthscale(training_set.n_lengthscales)
        return np.full((m, d), usual) if found is None else found[:m]

    def fit(self, training_set: TrainingSet, last: Fit | None, screens: bool) -> Fit:
        """Return output warps and hyperparameters for the set, starting from the `last` ones.

        If it `screens`, outliers are left out and the noise may be uneven. An ArithmeticError says
        that no fit was found.
        """
        levels = self._levels(training_set, last)
        training_set = training_set.with_warps(map(warp_at, training_set.F, levels))
        start = None if last is None else np.array(last["theta"])
        if not screens:
            theta = self._theta(training_set, start)
        elif start is not None and len(start) == len(training_set.outputs):
            theta = self._theta(self.screened(training_set, start), start)
        else:
            theta = self._first_noisy_fit(training_set, start)
        if not np.isfinite(theta).all():
            raise ArithmeticError("the fitted hyperparameters are not finite")
        return {
            "engine": self.engine.name,
            "theta": theta.tolist(),
            "warps": levels,
            "noisy": training_set.outputs.noisy,
        }

    def screened(self, training_set: TrainingSet, theta: Array) -> TrainingSet:
        """Return a noisy set without its outliers, and with the noise's level at each point."""
        neighbours = nearest_rows(training_set.U)
        screened = training_set.without(suspects(training_set, neighbours))
        for _ in range(_SCREENINGS):
            posterior = self.engine.condition(self.standardised(screened), theta)
            outliers, factors = noise_pattern(training_set, neighbours, *posterior.leave_one_out())
            if not outliers.any() and (factors == 1).all():
                return training_set
            last = screened
            screened = replace(training_set.without(outliers), noise_factors=factors)
            if np.array_equal(screened.Y, last.Y, equal_nan=True):
                break
        return screened

    def _theta(self, training_set: TrainingSet, start: Array | None) -> Array:
        return self.engine.fit(self.standardised(training_set), start)

    def _first_noisy_fit(self, training_set: TrainingSet, start: Array | None) -> Array:
        """Return hyperparameters where no earlier fit shows the noise's pattern."""
        plausible = training_set.without(suspects(training_set, nearest_rows(training_set.U)))
        theta = self._theta(plausible, start)
        screened = self.screened(training_set, theta)
        # Under uneven noise that fit took the loud part for signal, so it starts over.
        return self._theta(screened, None) if screened.has_uneven_noise else theta

    def _levels(self, training_set: TrainingSet, last: Fit | None) -> list[float | None]:
        """Return the level of each objective's warp.

        A noisy one has none: it would distort noise.
        """
        U, may_log = training_set.U, training_set.worse_sides is not None
        lengthscales = self.lengthscales(training_set, last) * self.width
        may_warp = self.models.warps_outputs & (training_set.outputs.noise == NOISELESS)
        may_warp &= np.logical_not(training_set.is_component)
        return [
            _best_level(U[np.isfinite(y)], y[np.isfinite(y)], scales, may_log) if allowed else None
            for y, scales, allowed in zip(training_set.F, lengthscales, may_warp)
        ]


def _best_level(U: Array, y: Array, lengthscales: Array, may_log: bool) -> float | None:
    """Return the level of the warp under which one output's values y at U are likeliest.

    As in Snelson, Rasmussen and Ghahramani, "Warped Gaussian processes" (2003), the likelihood of a
    warp is that of the warped values times the warp's Jacobian. The plain logarithm is a candidate
    only if it `may_log`.
    """
    excess = distinct_excess(y)
    if len(excess) < _FEWEST:
        return None
    is_skewed = excess.mean() >= _SKEWED * excess[len(excess) // 2]
    may_log = may_log and y.min() > 0
    if not (is_skewed or may_log):
        return None
    Z = ((U - U.mean(axis=0)) * (ROOT5 / lengthscales))[None]
    A = correlation(Z, as_columns(Z))[0][0] + _NUGGET * np.eye(len(y))
    if not cholesky(A):
        return None

    plain = (y - y.min()) / excess[-1]
    widths = excess[[1 + int(level * (len(excess) - 2)) for level in LEVELS]] / excess[-1]
    if may_log:
        widths = np.append(widths, y.min() / excess[-1])
    warped = np.log1p(plain / widths[:, None])
    log_jacobians = np.append(0, -(warped + np.log(widths)[:, None]).sum(axis=1))
    ones, *whitened = dtrtrs(A.T, np.vstack([np.ones(len(y)), plain, warped]).T, trans=1)[0].T
    residuals = whitened - np.outer(np.dot(whitened, ones), ones) / (ones @ ones)
    evidence = log_jacobians - len(y) / 2 * np.log(np.sum(residuals**2, axis=1))
    evidence[0] += constants.OUTPUT_WARP_EVIDENCE
    evidence[1 : 1 + len(LEVELS)] += 0 if is_skewed else -np.inf
    evidence[1 + len(LEVELS) :] += constants.OUTPUT_WARP_EVIDENCE  # as likely as no warp
    return (None, *LEVELS, LOG)[int(np.nan_to_num(evidence, nan=-np.inf).argmax())]


def get_engine(engine: Any) -> Engine:
    """Return the engine that SPMO's option `engine` stands for."""
    if engine == "botorch":
        return import_quietly("_models.botorch").BoTorchEngine()
    return FastEngine() if engine == "fast" else engine


LARGEST_MODEL, SMALLEST_MODEL = 300, 50  # evaluations
_MOST_WORK = 6e8  # outputs x inputs x evaluations^2, which keeps the largest fits to seconds
_GOLDEN = 0.6180339887  # its multiples spread evenly over [0, 1), however many are taken


def global_rows(
    measurements: TrainingSet, separation: float, order: Callable[[], Array], warp: InputWarp
) -> Array:
    """Return the rows for a model of the whole box. `order()` gives all, from best to worst."""
    has_values, size = measurements.has_values, model_size(measurements)
    if has_values.sum() <= size and not separation:
        return np.flatnonzero(has_values)
    W, ranked = warp.forward(measurements.U), order()
    kept = at_most(W, ranked[has_values[ranked]], size)
    return np.sort(thinned(W, kept, separation) if separation else kept)


def nearest_rows_to(
    W: Array, has_values: Array, row: int, scores: Array, size: int, separation: float
) -> Array:
    """Return up to `size` rows of W that have values, nearest to `row` first.

    Of close ones, the best scorer stays.
    """
    rows = np.argsort(np.square(W - W[row]).sum(axis=1), kind="stable")
    rows = rows[has_values[rows]]
    if separation:
        near = rows[:LARGEST_MODEL]
        kept = thinned(W, near[np.argsort(scores[near], kind="stable")], separation)
        rows = rows[np.isin(rows, kept)]
    return rows[:size]


def at_most(U: Array, order: Array, size: int) -> Array:
    """Return up to `size` of the rows in `order`, which runs from best to worst, still in order.

    Those kept are the best, the latest, the best one's neighbours, and an even spread.
    """
    if len(order) <= size:
        return order
    rows, part = np.sort(order), size // 5
    nearest = rows[np.argsort(np.square(U[rows] - U[order[0]]).sum(axis=1), kind="stable")]
    spread = rows[np.argsort(np.arange(len(rows)) * _GOLDEN % 1)]
    wanted = np.concatenate([order[:part], rows[-part:], nearest[:part], spread])
    first_mentions = np.sort(np.unique(wanted, return_index=True)[1])
    return order[np.isin(order, wanted[first_mentions][:size])]


def model_size(training_set: TrainingSet) -> int:
    """Return the most evaluations that one model of this set takes."""
    affordable = math.sqrt(_MOST_WORK / (len(training_set.outputs) * training_set.U.shape[1]))
    return int(min(max(affordable, SMALLEST_MODEL), LARGEST_MODEL))


def thinned(U: Array, order: Array, separation: float) -> Array:
    """Return the rows in `order`, less each that has an earlier one within `separation`.

    A tight cluster says little more than its best point. Across a jump or a kink, it also forces
    lengthscales so short that the model sees nothing of the trend. If one cluster is all that there
    is, it is kept whole.
    """
    is_close = squareform(pdist(U[order]) < separation)
    kept = order[~np.tril(is_close, -1).any(axis=1)]
    return kept if len(kept) > 1 else order
