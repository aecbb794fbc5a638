"""Thompson sampling of an additive model of the score, which sees what a Matérn kernel cannot.

The model is a Bayesian linear regression on one term for each input. A term is a x + b x^2 and,
where the marginal likelihood supports it, a periodic wave with a frequency of its own. Such a model
needs few points in many dimensions, and its minimum is found input by input. Where it has found
waves, a step can jump straight between basins.

    X       (n, d) the inputs less the incumbent, so that every term is 0 there
    cycles  (d,) how many each wave has across its input's range; 0 for no wave
    ridge   the noise variance over the prior variance of each of the p coefficients
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from pymoo_spmo import constants
from pymoo_spmo._models.recipe import thinned
from pymoo_spmo._support.pickling import exported_from
from pymoo_spmo._support.values import Array
from pymoo_spmo.search._context import Context
from pymoo_spmo.search._model_search import has_feasible_point
from pymoo_spmo.search._protocol import Answer, SearchSettings

SLOWEST, FASTEST = constants.WAVE_CYCLES
SPACING = 0.3  # of the scanned cycles
HARMONICS = (1.0, 0.1, 0.1)  # prior deviations of the fundamental's coefficients, and the others'
RIDGES = np.logspace(-11, 1, 9)
_SCAN_RIDGE = 0.3  # one large ridge ranks the frequencies well enough for a start
_ZOOMS = 3  # grids around the best frequency, each a quarter as wide as the last


def terms(X: Array, cycles: Array) -> Array:
    """Return the q features (..., d, q) of each input, at X (..., d)."""
    columns = [2 * X, X * X]
    if cycles.any():
        for order, deviation in enumerate(HARMONICS, start=1):
            columns += [deviation * part for part in _wave(X, order * cycles)]
    return np.stack(columns, axis=-1)


def _wave(X: Array, cycles: Any) -> tuple[Array, Array]:
    phase = 2 * np.pi * cycles * X
    return np.cos(phase) - 1, np.sin(phase)


class AdditiveFit(NamedTuple):
    """The regression for one set of frequencies."""

    cycles: Array
    ridge: float
    evidence: float  # the log marginal likelihood, up to a constant
    factor: Array  # Cholesky, of the products of the features and, last, the scores


class _Regression(NamedTuple):
    """A ridge regression of the scores y (n, 1) on the features Q (n, p), factorised once."""

    Q: Array
    y: Array
    ridge: float
    factor: tuple[Array, bool]

    @classmethod
    def of(cls, columns: Array, ridge: float) -> Self:
        Q, y = columns[:, :-1], columns[:, -1:]
        gram = Q.T @ Q
        ridge = max(ridge, 1e-14 * len(gram) * gram.max())
        return cls(Q, y, ridge, cho_factor(gram + ridge * np.eye(len(gram)), check_finite=False))

    def residuals(self, values: Array) -> Array:
        """Return what the features leave unexplained of each column of values (n, c)."""
        return values - self.Q @ cho_solve(self.factor, self.Q.T @ values, check_finite=False)


class AdditiveModel:
    """The regression of the scores y (n,) on X, with `weights` inverse to the errors' sizes."""

    def __init__(self, X: Array, y: Array, weights: Array) -> None:
        self.X = X
        self._weights = weights[:, None]
        # A curvature that all the inputs share, a constant, and the scores.
        self._last_columns = np.column_stack([2 * (X * X).sum(axis=1), np.full(len(y), 3.0), y])

    def fit(self, cycles: Array) -> AdditiveFit:
        """Return the regression for these frequencies, with the likeliest ridge."""
        P = self._columns(cycles)
        gram, p = P.T @ P, P.shape[1] - 1
        ridges = np.maximum(RIDGES, 1e-15 * p * gram.max())  # or else rounding decides
        L = np.linalg.cholesky(gram + ridges[:, None, None] * np.eye(p + 1))
        logs = np.log(np.diagonal(L, axis1=1, axis2=2))  # the last pivot is the residual's norm
        evidence = p / 2 * np.log(ridges) - logs[:, :-1].sum(axis=1) - len(P) * logs[:, -1]
        best = evidence.argmax()
        return AdditiveFit(cycles, float(ridges[best]), float(evidence[best]), L[best])

    def likeliest_waves(self, rng: np.random.Generator) -> Array:
        """Return two sets of cycles to start from: the best for all inputs, and each one's own."""
        grid = self._grid(rng)
        smooth = _Regression.of(self._columns(np.zeros(self.X.shape[1])), _SCAN_RIDGE)
        gains = np.array([self._gains(smooth, x, grid) for x in self.X.T])
        return np.array(
            [np.full(len(gains), grid[gains.sum(axis=0).argmax()]), grid[gains.argmax(axis=1)]]
        )

    def retuned(self, fit: AdditiveFit, inputs: Array, rng: np.random.Generator) -> AdditiveFit:
        """Return the fit with these inputs' frequencies chosen anew, each given all the others."""
        cycles = fit.cycles.copy()
        for index in inputs:
            last, cycles[index] = cycles[index], 0
            others = _Regression.of(self._columns(cycles), fit.ridge)
            grid = np.append(self._grid(rng), last)
            for spacing in SPACING / 4.0 ** np.arange(1, _ZOOMS + 2):
                gains = self._gains(others, self.X[:, index], grid)
                best = grid[gains.argmax()]
                grid = best + spacing * np.arange(-2, 3)
            cycles[index] = best if gains.max() > 0 and best >= SLOWEST / 2 else 0
        return self.fit(cycles)

    def coefficients(self, fit: AdditiveFit, normals: Array) -> Array:
        """Return a posterior sample (d, q) of the terms' coefficients, from p standard normals."""
        L = fit.factor
        scatter = L[-1, -1] / np.sqrt(len(self.X)) * normals
        sample = solve_triangular(L[:-1, :-1], L[-1, :-1] + scatter, trans="T", lower=True)
        coefficients = sample[:-2].reshape(self.X.shape[1], -1)
        coefficients[:, 1] += 2 * sample[-2]
        return coefficients

    def _grid(self, rng: np.random.Generator) -> Array:
        return np.arange(SLOWEST, FASTEST, SPACING) + SPACING * rng.random()

    def _columns(self, cycles: Array) -> Array:
        features = terms(self.X, cycles).reshape(len(self.X), -1)
        return np.hstack([features, self._last_columns]) * self._weights

    def _gains(self, others: _Regression, x: Array, grid: Array) -> Array:
        """Return the rise in evidence from a plain wave in x at each frequency: a rank-2 update."""
        y, ridge = others.y, others.ridge
        cos, sin = (self._weights * part for part in _wave(x[:, None], grid))
        left = others.residuals(np.hstack([cos, sin, y]))
        left_cos, left_sin, left_y = np.hsplit(left, [len(grid), 2 * len(grid)])
        cc, ss = (cos * left_cos).sum(axis=0) + ridge, (sin * left_sin).sum(axis=0) + ridge
        cs = (cos * left_sin).sum(axis=0)
        cy = (cos * left_y).sum(axis=0)
        sy = (sin * left_y).sum(axis=0)
        determinant = np.maximum(cc * ss - cs * cs, ridge**2)
        explained = (
            (ss * cy * cy - 2 * cs * cy * sy + cc * sy * sy) / determinant / (y * left_y).sum()
        )
        misfit = np.log(np.clip(1 - explained, 1e-12, 1))
        return np.nan_to_num(-len(x) / 2 * misfit - np.log(determinant / ridge**2) / 2, nan=-np.inf)


SCAN_COST = 3.0  # the evidence that scanning gains by luck, for each input
SCAN_GROWTH, FIRST_SCAN = 1.3, 12  # of the data between scans, and its least size
SWEEPS = 3  # over the inputs, in a scan
WELL_FITTED = 1e-3  # a smooth model with a smaller ridge leaves no room for waves
MOST_INPUTS, MOST_WAVY_INPUTS = 200, 40  # past these, the regression is too slow
MOST_POINTS = 300  # in the regression: the best ones
N_MOVES = 8  # candidates, each of which moves a random part of the inputs
_GRIDS = 6  # ever finer grids, on which a term's minimum is found


@exported_from("pymoo_spmo.search")
@dataclass(frozen=True, kw_only=True)
class Additive(SearchSettings):
    """Moves some of the incumbent's inputs to their best values under an additive model.

    While nothing is feasible, it models and lowers the violation.

    Attributes:
        waves: Whether to look for a periodic wave in each input.
        wavy_share: Its share of the steps once it has found some, which pay only later.
    """

    name: str = "additive"
    waves: bool = True
    wavy_share: float = constants.WAVY_SHARE

    def share(self, context: Context) -> float | None:
        if not _applies(context):
            return 0.0
        if context.state and any(context.state["cycles"]):
            return self.wavy_share
        return None

    def propose(self, context: Context) -> Answer:
        """Return the best move by an additive model, and the next state."""
        scores = _scores(context)
        if not (_applies(context) and np.isfinite(scores).any()):
            return None, context.state
        model, smooth = _model(context, scores), context.smooth
        d, n = model.X.shape[1], int(np.isfinite(context.F).all(axis=1).sum())
        state = context.state or {"scanned": 0, "cycles": []}
        fit = model.fit(np.array(state["cycles"]) if len(state["cycles"]) == d else np.zeros(d))
        is_due = n >= max(2 * d, FIRST_SCAN, state["scanned"] * SCAN_GROWTH)
        if self.waves and d <= MOST_WAVY_INPUTS and is_due:
            fit, state["scanned"] = _scan(model, fit, context.rng), n
        elif fit.cycles.any():
            fit = model.retuned(fit, context.rng.permutation(d), context.rng)

        # The mean, or a sample at half the deviation: a full one strays too far.
        normals = context.rng.choice([0, 0.5]) * context.rng.standard_normal(len(fit.factor) - 1)
        move = _lowest_points(
            model.coefficients(fit, normals), fit.cycles, context.incumbent[smooth]
        )
        moved = context.rng.random((N_MOVES, d)) < context.rng.uniform(0.3, 1.3, (N_MOVES, 1))
        U = np.tile(context.incumbent, (N_MOVES, 1))
        U[:, smooth] += move * moved
        point = context.first_promising(U) if has_feasible_point(context) else U[0]
        return point, state | {"cycles": fit.cycles.tolist()}


def _applies(context: Context) -> bool:
    return bool(0 < context.smooth.sum() <= MOST_INPUTS)


def _scores(context: Context) -> Array:
    """Return the evaluations' scores or, while nothing is feasible, their violations."""
    aim = None if has_feasible_point(context) else context.aim_at_feasibility()
    return context.score(context.F) if aim is None else aim.scores


def _model(context: Context, scores: Array) -> AdditiveModel:
    """Return the regression of these scores on the best evaluations' smooth inputs."""
    usable = np.isfinite(scores)
    rows = context.order[usable[context.order]][:MOST_POINTS]
    rows = thinned(context.U, rows, context.output_model.recipe.models.separation)
    X = (context.U[rows] - context.incumbent)[:, context.smooth]
    unit = np.std(scores[usable][: np.clip(2 * (X.shape[1] + 1), 10, 60)]) or 1.0  # the first ones
    y = (scores[rows] - scores[usable].min()) / unit
    # Additivity holds best among the good points, so the error may grow with the score. Under
    # noise that would favour the lucky ones.
    weights = np.ones(len(y)) if context.noisy else 1 / (y + 0.1)
    return AdditiveModel(X, y, weights)


def _scan(model: AdditiveModel, last: AdditiveFit, rng: np.random.Generator) -> AdditiveFit:
    """Return the fit with the likeliest waves if they are convincing, and else the smooth one."""
    d = len(last.cycles)
    smooth = model.fit(np.zeros(d)) if last.cycles.any() else last
    if smooth.ridge < WELL_FITTED:
        return smooth
    starts = [last, *map(model.fit, model.likeliest_waves(rng))]
    best = max(starts, key=_support)
    for _ in range(SWEEPS):
        if _support(best) <= smooth.evidence:  # sweeps would then only fit waves to kinks
            break
        best = max(best, model.retuned(best, rng.permutation(d), rng), key=_support)
    return best if _support(best) - smooth.evidence > constants.WAVE_EVIDENCE else smooth


def _support(fit: AdditiveFit) -> float:
    """Return the fit's evidence, less a penalty for each distinct frequency."""
    return fit.evidence - SCAN_COST * len(np.unique(np.rint(fit.cycles[fit.cycles > 0])))


def _lowest_points(coefficients: Array, cycles: Array, centre: Array) -> Array:
    """Return the offset (d,) from the centre that minimises each input's term within the box."""
    if not cycles.any():
        slope, curvature = coefficients.T
        vertex = np.clip(-slope / (np.abs(curvature) + 1e-300), -centre, 1 - centre)
        x = np.array([vertex, -centre, 1 - centre])
    else:
        n = int(8 * cycles.max())
        x = np.linspace(0, 1, n + 1)[:, None] - centre  # several starts in every basin
        for spacing in 0.5 / n / 2.0 ** np.arange(_GRIDS):
            around = np.clip(x + spacing * np.array([-1, 0, 1])[:, None, None], -centre, 1 - centre)
            lowest = (terms(around, cycles) * coefficients).sum(axis=-1).argmin(axis=0)
            x = np.take_along_axis(around, lowest[None], axis=0)[0]
    values = (terms(x, cycles) * coefficients).sum(axis=-1)
    return x[values.argmin(axis=0), np.arange(len(centre))]
