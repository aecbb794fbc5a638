"""The gaps of a whole suite in one table, with the failures that a mean would hide."""

import re

import numpy as np
from scipy.stats import gmean

from pymoo_spmo._support.arrays import Array, quartiles
from pymoo_spmo.study._across import groups
from pymoo_spmo.study._store import Record
from pymoo_spmo.study._table import (
    TASTES_NOTE,
    Grid,
    Results,
    Sheet,
    cost_notes,
    percent,
    reference_notes,
)

GAP_LIMITS = (1e-3, 10.0)  # a gap is clipped to these for the geometric mean
CLOSE = 0.05  # the gap within which a run counts as a success
NEAR_ZERO = 0.05  # a best score below this makes a gap large for a trifling difference

Runs = dict[str, list[Record]]  # one method's, by problem


def gap_sheets(results: dict[str, Results], manifest: Record) -> list[Sheet]:
    """One for each group of problems."""
    return [_GapSummary(part, manifest).sheet(group) for group, part in groups(results).items()]


def near_zero(results: dict[str, Results]) -> dict[str, Results]:
    """The problems on which the plain difference says more than the gap."""
    return {label: r for label, r in results.items() if abs(r.yardstick.best) < NEAR_ZERO}


def _geometric_mean(samples: list[Array]) -> float:
    """Each problem counts the same, however many runs it has."""
    return float(gmean([gmean(np.clip(sample, *GAP_LIMITS)) for sample in samples]))


class _GapSummary:
    def __init__(self, results: dict[str, Results], manifest: Record) -> None:
        self._results = results
        self._manifest = manifest
        self._budget = manifest["budget"]
        every = {name: self._runs_of(name) for name in manifest["algorithms"]}
        self._runs = {name: runs for name, runs in every.items() if runs}
        scored = {label for runs in self._runs.values() for label in runs}
        self._partial = [name for name, runs in self._runs.items() if runs.keys() != scored]

    def sheet(self, group: str) -> Sheet:
        rows = {name: self._row(runs) for name, runs in self._runs.items()}
        means = {n: self._mean(runs) for n, runs in self._runs.items() if n not in self._partial}
        leaders = [name for name, mean in means.items() if mean == min(means.values())]
        grid: Grid = [[(text, "head") for text in ["Method", *next(iter(rows.values()), {})]]]
        for name, row in rows.items():
            is_best = [name in leaders and column == "Geometric mean" for column in row]
            grid.append([(name, ""), *((t, "best" * b) for t, b in zip(row.values(), is_best))])
        label = re.sub(r"\W+", "_", f"gap summary {group}".strip())
        return Sheet(label, f"Gaps across problems: {group}".strip(": "), grid, self._notes())

    def _runs_of(self, name: str) -> Runs:
        found = {
            label: [run for run in runs[name] if yardstick.has(run, "gap")]
            for label, (yardstick, runs) in self._results.items()
        }
        return {label: runs for label, runs in found.items() if runs}

    def _samples(self, runs: Runs, indicator: str = "gap", n_eval: int = 0) -> list[Array]:
        n_eval = n_eval or self._budget
        return [
            np.array([self._results[label].yardstick.value(r, indicator, n_eval) for r in column])
            for label, column in runs.items()
        ]

    def _mean(self, runs: Runs, indicator: str = "gap", n_eval: int = 0) -> float:
        return _geometric_mean(self._samples(runs, indicator, n_eval))

    def _row(self, runs: Runs) -> dict[str, str]:
        samples = self._samples(runs)
        gaps = np.concatenate(samples)
        worst, where = max(zip((_geometric_mean([sample]) for sample in samples), runs))
        feasible = [run["counts"].any() for column in runs.values() for run in column]
        clipped = ">" if np.isclose(worst, GAP_LIMITS[1]) else ""
        row = {
            "Problems": str(len(runs)),
            "Runs": str(len(gaps)),
            "Geometric mean": percent(_geometric_mean(samples)),
            "Median": percent(quartiles(gaps)[1]),
            "Worst problem": f"{clipped}{percent(worst)} {where.removesuffix(' hidden')}",
            f"Within {CLOSE:.0%}": f"{np.mean(gaps <= CLOSE):.0%}",
            "Feasible": f"{np.mean(feasible):.0%}",
        }
        if "weighted_gap" in self._manifest["indicators"]:
            row["Untold weights"] = percent(self._mean(runs, "weighted_gap"))
        for n_eval in self._manifest["checkpoints"]:
            row[f"After {n_eval}"] = percent(self._mean(runs, n_eval=n_eval))
        if self._partial:
            row[f"{self._manifest['reference']} there"] = self._reference_on(runs)
        return row

    def _reference_on(self, runs: Runs) -> str:
        """The reference method's geometric mean on the same problems."""
        own = self._runs.get(self._manifest["reference"], {})
        if not runs.keys() <= own.keys():
            return "n/a"
        return percent(self._mean({label: own[label] for label in runs}))

    def _notes(self) -> list[str]:
        low, high = map(percent, GAP_LIMITS)
        notes = [
            f"Each run has {self._budget} evaluations.",
            *cost_notes(self._manifest),
            f"In a geometric mean, as of the worst problem, each gap is clipped to between {low} "
            f"and {high}, which is what a run with nothing feasible gets.",
        ]
        if self._partial:
            notes.append(
                f"{', '.join(self._partial)} did not run on every problem: compare the geometric "
                f"mean with {self._manifest['reference']}'s there, in the last column."
            )
        if "weighted_gap" in self._manifest["indicators"]:
            notes.append(TASTES_NOTE)
        return notes + reference_notes("gap", self._results)
