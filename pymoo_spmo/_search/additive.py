"""Thompson sampling of an additive model of the score, which sees what a Matérn kernel cannot.

The score is modelled as a sum over the inputs of a x + b x^2, by Bayesian linear regression.
That needs few points in many dimensions, and its minimum is found input by input. Where a scan
of the marginal likelihood finds convincing ripples, each term gains c cos(w x) + s sin(w x), and
a step can then jump straight between basins.

X: (n, d) inputs less the incumbent    f: frequencies    p: coefficients
cycles: w / 2 pi, across an input's range; 0 for the model without ripples
ridge: noise variance / prior variance of a coefficient
"""

from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from pymoo_spmo._common import Array
from pymoo_spmo._review import MODEL_SIZE
from pymoo_spmo._search.step import Step

SLOWEST, FASTEST, SPACING = 2.0, 25.0, 0.3  # of the scanned cycles
RIDGES = np.logspace(-11, 1, 9)
CONVINCING = 10.0  # log Bayes factor of ripples against a smooth model
SCAN_GROWTH = 1.3
MOST_INPUTS, MOST_RIPPLED_INPUTS = 200, 40
_DISTINCT = 0.01  # closer points only repeat what the best of them says


def _features(X: Array, cycles: Any) -> Array:
    """(..., n, d, 2 or 4) for cycles of shape (...). All are 0 at the incumbent."""
    phase = 2 * np.pi * np.asarray(cycles)[..., None, None] * X
    ripples = [np.cos(phase) - 1, np.sin(phase)] if np.any(cycles) else []
    return np.stack(np.broadcast_arrays(phase, 2 * X, X * X, *ripples)[1:], axis=-1)


class _Regression:
    def __init__(self, step: Step) -> None:
        review = step.review
        scores = review.goal.score(review.Y[: review.m])
        usable = np.isfinite(scores)
        rows = review.order[usable[review.order]][:MODEL_SIZE]
        X = (review.observations.U[rows] - step.incumbent)[:, step.domain.space.smooth]
        squares = (X * X).sum(axis=1)
        kept = ~np.tril(squares[:, None] + squares - 2 * X @ X.T < _DISTINCT**2, -1).any(axis=1)
        unit = np.std(scores[usable][: review.setting.n_reference]) or 1.0
        self.X, y = X[kept], (scores[rows[kept]] - scores[usable].min()) / unit
        # Additivity holds best among the good points, so the error may grow with the score.
        # Under noise that would favour the lucky ones.
        self._weights = np.ones((len(y), 1)) if review.setting.noisy else 1 / (y[:, None] + 0.1)
        # A curvature that all the inputs share, a constant, and the scores.
        self._last_columns = np.column_stack([2 * squares[kept], np.full(len(y), 3.0), y])

    def gram(self, cycles: Array) -> Array:
        """(f, p + 1, p + 1) products of the weighted features and, last, the scores."""
        P = _features(self.X, cycles).reshape(len(cycles), len(self.X), -1)
        P = np.concatenate([P, np.tile(self._last_columns, (len(cycles), 1, 1))], axis=2)
        P *= self._weights
        return P.transpose(0, 2, 1) @ P

    def evidence(self, gram: Array, ridge: Any) -> tuple[Array, Array]:
        """Log marginal likelihoods, up to a constant, and the Cholesky factors behind them."""
        p = gram.shape[-1] - 1
        ridge = np.maximum(np.atleast_1d(ridge), 1e-15 * p * gram.max())  # else rounding wins
        L = np.linalg.cholesky(gram + ridge[:, None, None] * np.eye(p + 1))
        # The last pivot is the norm of the residual.
        logs = np.log(np.diagonal(L, axis1=1, axis2=2))
        return p / 2 * np.log(ridge) - logs[:, :-1].sum(axis=1) - len(self.X) * logs[:, -1], L


def is_applicable(step: Step) -> bool:
    return bool(0 < step.domain.space.smooth.sum() <= MOST_INPUTS)


def is_rippled(step: Step) -> bool:
    """Scan the frequencies if the data has grown enough, and say what the last scan found."""
    n, d = int(step.review.complete.sum()), int(step.domain.space.smooth.sum())
    last = step.state.get("ripples", {"n": 0, "cycles": 0})
    if d <= MOST_RIPPLED_INPUTS and n >= max(2 * d, 12, last["n"] * SCAN_GROWTH):
        regression = _Regression(step)
        cycles = np.arange(SLOWEST, FASTEST, SPACING) + SPACING * step.rng.random()
        grams = regression.gram(cycles)
        best = regression.evidence(grams, 0.3)[0].argmax()
        rippled = regression.evidence(grams[best], RIDGES)[0]
        smooth = max(
            regression.evidence(g, RIDGES)[0].max()
            for g in regression.gram(np.arange(0, SLOWEST, 0.5))
        )
        found = float(cycles[best]) if rippled.max() - smooth > CONVINCING else 0
        last = step.state["ripples"] = {
            "n": n,
            "cycles": found,
            "ridge": RIDGES[rippled.argmax()].item(),
        }
    return bool(last["cycles"])


def _lowest_points(coefficients: Array, cycles: float, centre: Array) -> Array:
    """For each input, the offset from the centre that minimises its term within the box."""
    a, b, c, s = np.pad(coefficients, ((0, 0), (0, 4 - coefficients.shape[1]))).T
    w, longest = 2 * np.pi * cycles, 1 / max(2 * np.pi * cycles, 1)
    x = np.linspace(0, 1, int(4 * cycles) + 2)[:, None] - centre
    for _ in range(5 if cycles else 1):  # Newton's method, from a few starts in every basin
        cos, sin = np.cos(w * x), np.sin(w * x)
        slope = 2 * a + 2 * b * x + w * (s * cos - c * sin)
        curvature = np.abs(2 * b - w * w * (c * cos + s * sin)) + 1e-300
        x = np.clip(x - np.clip(slope / curvature, -longest, longest), -centre, 1 - centre)
    values = (_features(x, cycles) * coefficients).sum(axis=-1)
    return x[values.argmin(axis=0), np.arange(len(centre))]


def propose_additively(step: Step) -> Array | None:
    """Move some of the incumbent's inputs to their best values under one posterior sample."""
    rng, space, regression = step.rng, step.domain.space, _Regression(step)
    last = step.state.get("ripples", {"cycles": 0})
    if cycles := last["cycles"]:
        for spacing in SPACING / 4.0 ** np.arange(1, 5):
            nearby = cycles + spacing * np.arange(-2, 3)
            cycles = float(
                nearby[regression.evidence(regression.gram(nearby), last["ridge"])[0].argmax()]
            )
    evidence, factors = regression.evidence(regression.gram(np.array([cycles]))[0], RIDGES)
    if cycles:
        step.state["ripples"] = last | {"cycles": cycles, "ridge": RIDGES[evidence.argmax()].item()}
    L = factors[evidence.argmax()]
    # The mean, or a sample at half the deviation: a full one strays when all inputs move at once.
    scatter = (
        rng.choice([0, 0.5])
        * L[-1, -1]
        / np.sqrt(len(regression.X))
        * rng.standard_normal(len(L) - 1)
    )
    sample = solve_triangular(L[:-1, :-1], L[-1, :-1] + scatter, trans="T", lower=True)
    coefficients = sample[:-2].reshape(regression.X.shape[1], -1)
    coefficients[:, 1] += 2 * sample[-2]
    move = _lowest_points(coefficients, cycles, step.incumbent[space.smooth])
    U = np.tile(step.incumbent, (8, 1))
    U[:, space.smooth] += move * (rng.random((8, len(move))) < rng.uniform(0.3, 1.3, (8, 1)))
    return step.first_promising(U)
