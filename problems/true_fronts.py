"""What "true" means on the broad suite: the front with bounded trade-offs, and its extent.

A point is on that front unless another gains a whole range in some objectives for under a
thousandth of a range in the others. The points come from a formula where there is one, and from
60,000 evaluations of differential evolution. HPA, MODAct and HYMOD are too slow for that, and keep
their recorded fronts and references.
"""

import functools
from pathlib import Path
from typing import NamedTuple

import broad
import moocore
import numpy as np

CACHE = Path(__file__).resolve().parents[1] / "benchmarks" / "results" / "fronts"
LEAST_TRADE_OFF = 1e-3


class Truth(NamedTuple):
    """A dense front (n, m), with the ideal point and the range that a design is judged by."""

    front: np.ndarray
    ideal: np.ndarray
    span: np.ndarray

    def residuals(self, F):
        return np.maximum((F - self.ideal) / self.span, 0)

    def scores(self, F, weights=1.0):
        return np.linalg.norm(weights * self.residuals(F), axis=-1)

    def gap(self, f, weights=1.0):
        """How far a design's score lies above the front's best, as a share of that, at most 1."""
        ratio = self.scores(f, weights) / self.scores(self.front, weights).min()
        return float(np.clip(np.nan_to_num(ratio - 1, nan=1), 0, 1))


def bounded(F):
    """The rows of F that are on its front with bounded trade-offs."""
    kept = F = F[moocore.is_nondominated(F)]
    for _ in range(6):  # the trade-offs are in units of the range, which they in turn decide
        R = F / np.maximum(np.ptp(kept, axis=0), 1e-12 * np.ptp(F, axis=0) + 1e-300)
        kept = F[moocore.is_nondominated(R + LEAST_TRADE_OFF * R.sum(axis=1, keepdims=True))]
    return kept


def preferred(F, rng):
    """The rows that some weights prefer. The rest may be on the front only for want of search."""
    m, kept = F.shape[1], F
    corners = np.where(rng.random((600, m)) < rng.random((600, 1)), 1, LEAST_TRADE_OFF**0.5)
    weights = np.vstack([np.ones(m), corners, rng.lognormal(0, 0.8, (1400, m))]) ** 2
    for _ in range(3):
        R = ((F - F.min(axis=0)) / (np.ptp(kept, axis=0) + 1e-300)).astype(np.float32)
        rows = [
            (part.astype(np.float32) @ R.T**2).argmin(1) for part in np.array_split(weights, 20)
        ]
        rows.append((corners.astype(np.float32) ** 2 @ R.T).argmin(axis=1))
        kept = bounded(F[np.unique(np.concatenate(rows))])
    return kept


def _search(name):
    from references import long_run

    problem, rng = broad.Plain(name), np.random.default_rng(0)
    if problem.entry.references:
        return Truth(problem.entry.front(), *map(np.asarray, problem.entry.references))
    problem.scale = None
    found = np.vstack([long_run(problem, 30_000, rng, size=100) for _ in range(2)])
    front = ends = preferred(found, rng)
    if problem.entry.front:
        ends = bounded(problem.disguised(problem.entry.front()))
        front = np.vstack([ends, front])
    return Truth(front, ends.min(axis=0), np.ptp(ends, axis=0))


@functools.cache
def truth(name):
    """The problem's Truth, which is searched for once and then read from a file."""
    path = CACHE / f"{name.replace(':', ' ')}.npz"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        np.savez(path, **_search(name)._asdict())
    return Truth(**np.load(path))
