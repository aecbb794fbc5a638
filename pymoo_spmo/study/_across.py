"""Comparisons across problems: mean ranks, and data profiles."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from pymoo_spmo._support.arrays import Array, quartiles
from pymoo_spmo.study._scores import INDICATORS
from pymoo_spmo.study._statistics import ALPHA, critical_difference, friedman
from pymoo_spmo.study._store import Record
from pymoo_spmo.study._table import Grid, Results, Sheet, reference_notes, tied


@dataclass(frozen=True)
class Ranks:
    """By each method's median, on the problems that all the ranked methods ran on."""

    methods: list[str]
    ranks: Array  # (problems, methods)

    @property
    def means(self) -> Array:
        return self.ranks.mean(axis=0)

    @property
    def p_value(self) -> float:
        return friedman(self.ranks)

    @property
    def critical_difference(self) -> float:
        return critical_difference(len(self.methods), len(self.ranks))


def _complete(
    results: dict[str, Results], indicator: str, n_eval: int
) -> tuple[list[str], list[dict[str, Array]]]:
    """The methods that ran at all, and the samples of the problems on which they all did.

    A method that the suite leaves out of some problems would shrink that set, so it is not taken.
    """
    cells = [item for r in results.values() for item in r.yardstick.problem["cells"].items()]
    left_out = {name for name, cell in cells if cell.get("left_out")}
    samples = [r.samples(indicator, n_eval) for r in results.values()]
    methods = [name for name in samples[0] if any(len(row[name]) for row in samples)]
    methods = [name for name in methods if name not in left_out]
    return methods, [row for row in samples if all(len(row[name]) for name in methods)]


def mean_ranks(
    results: dict[str, Results], manifest: Record, indicator: str, n_eval: int
) -> Ranks | None:
    """None unless at least two methods share a problem."""
    methods, samples = _complete(results, indicator, n_eval)
    if len(methods) < 2 or not samples:
        return None
    medians = [np.array([quartiles(row[name])[1] for name in methods]) for row in samples]
    return Ranks(methods, rankdata([tied(indicator, manifest, [m])[0] for m in medians], axis=1))


def by_references(results: dict[str, Results]) -> dict[str, dict[str, Results]]:
    """The problems, apart by whether their references were hidden, if only some were."""
    hidden = {label: r for label, r in results.items() if r.yardstick.problem.get("hidden")}
    if len(hidden) in (0, len(results)):
        return {"": results}
    return {"shown": {k: r for k, r in results.items() if k not in hidden}, "hidden": hidden}


def groups(results: dict[str, Results]) -> dict[str, dict[str, Results]]:
    """As `by_references`, and then each part again: what is held out of it, and the rest."""
    found = by_references(results)
    for name, part in list(found.items()):
        held = {label: r for label, r in part.items() if r.yardstick.problem.get("held_out")}
        if 0 < len(held) < len(part):
            rest = {label: r for label, r in part.items() if label not in held}
            prefix = f"{name}, " if name else ""
            found |= {f"{prefix}held out": held, f"{prefix}not held out": rest}
    return found


def ranks_sheet(
    results: dict[str, Results], manifest: Record, indicator: str, checkpoints: list[int]
) -> Sheet | None:
    algorithms = manifest["algorithms"]
    header = ["Evaluations", *algorithms, "Problems", "Friedman's p", "Critical difference"]
    grid: Grid = [[(text, "head") for text in header]]
    for (group, part), n_eval in itertools.product(groups(results).items(), checkpoints):
        ranks = mean_ranks(part, manifest, indicator, n_eval)
        if ranks is None or len(ranks.ranks) < 2:
            continue
        means = dict(zip(ranks.methods, ranks.means))
        cells = _row(algorithms, means)
        tests = [str(len(ranks.ranks)), f"{ranks.p_value:.2g}", f"{ranks.critical_difference:.2f}"]
        grid.append([(f"{n_eval} {group}".strip(), ""), *cells, *((text, "") for text in tests)])
    notes = [
        "Methods are ranked by their median on each problem that they all ran on. Two mean ranks "
        f"differ if they are a critical difference apart (Nemenyi's test, at {ALPHA})."
    ]
    title = f"{INDICATORS[indicator].title}: mean ranks"
    notes += reference_notes(indicator, results)
    return Sheet(f"{indicator}_ranks", title, grid, notes) if len(grid) > 1 else None


def _row(algorithms: list[str], values: dict[str, float]) -> list[tuple[str, str]]:
    least = min(values.values(), default=None)
    return [
        (f"{values[name]:.2f}", "best" * bool(values[name] == least))
        if name in values
        else ("n/a", "")
        for name in algorithms
    ]


def solving_times(
    results: dict[str, Results], indicator: str, tolerance: float
) -> dict[str, Array]:
    """For each run, the evaluations that it took to solve its problem, in units of d + 1.

    It has solved it once it has come all but `tolerance` of the way from the runs' median first
    value to the best that any reached (Moré and Wild, "Benchmarking derivative-free optimization
    algorithms", 2009). The time is inf if it never has.
    """
    sign = 1 if INDICATORS[indicator].lower_is_better else -1
    times: dict[str, list[float]] = {}
    for yardstick, runs in results.values():
        scored = [
            (name, r)
            for name, column in runs.items()
            for r in column
            if yardstick.has(r, indicator)
        ]
        curves = [sign * yardstick.curve(run, indicator) for _, run in scored]
        values = [curve[np.isfinite(curve)] for curve in curves if np.isfinite(curve).any()]
        target = -np.inf
        if values:
            best = min(part.min() for part in values)
            target = best + tolerance * (np.median([part[0] for part in values]) - best)
        for (name, run), curve in zip(scored, curves):
            n_eval = np.min(np.flatnonzero(curve <= target) + 1.0, initial=np.inf)
            times.setdefault(name, []).append(n_eval / (len(run["X"][0]) + 1))
    return {name: np.array(found) for name, found in times.items()}
