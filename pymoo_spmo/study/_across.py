"""Comparisons across problems: mean ranks, data profiles, and the summary of all gaps."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2, gmean, rankdata, studentized_range

from pymoo_spmo._support.values import Array, quartiles
from pymoo_spmo.study import _table
from pymoo_spmo.study._scores import kind_of, measure_of
from pymoo_spmo.study._store import Record
from pymoo_spmo.study._table import ALPHA, Results, Sheet, percent, styled

_GAP_LIMITS = (1e-3, 10.0)  # A gap is clipped to these for a geometric mean.
_CLOSE = 0.05  # A run within this gap counts as a success.


def friedman(ranks: Array) -> float:
    """Return the p-value of Friedman's test for ranks (problems, methods), corrected for ties."""
    n, k = ranks.shape
    centred = ranks - (k + 1) / 2
    if not centred.any():
        return 1.0
    statistic = (k - 1) * np.sum(centred.sum(axis=0) ** 2) / np.sum(centred**2)
    return float(chi2.sf(statistic, k - 1)) if n > 1 else math.nan


def critical_difference(n_methods: int, n_problems: int) -> float:
    """Return Nemenyi's critical difference of mean ranks.

    See Demšar, "Statistical comparisons of classifiers over multiple data sets" (2006).
    """
    q = studentized_range.ppf(1 - ALPHA, n_methods, np.inf) / math.sqrt(2)
    return float(q * math.sqrt(n_methods * (n_methods + 1) / (6 * n_problems)))


class Ranks(NamedTuple):
    """The methods' `ranks` (problems, methods), with their means and the tests of those."""

    methods: list[str]
    ranks: Array
    means: Array
    p_value: float
    critical_difference: float
    measure: str  # The name of the indicator that they are ranked by.


def mean_ranks(indicator: str, n_eval: int, manifest: Record, results: Results) -> Ranks | None:
    """Rank the methods by their medians, on the problems that they all ran on.

    A method that the suite leaves out of some problems would shrink that set, so it is not ranked.
    Nor is a problem on which a method is still in its initial design.
    The result is None unless at least two methods share a problem.
    """
    methods = [
        name
        for name in manifest["algorithms"]
        if any(r.scored(name, indicator) for r in results.values())
        and not any(r.problem["cells"][name].get("left_out") for r in results.values())
    ]
    shared = [r for r in results.values() if all(r.scored(name, indicator) for name in methods)]
    shared = [r for r in shared if all(r.has_begun(name, n_eval) for name in methods)]
    if len(methods) < 2 or not shared:
        return None
    medians = [[quartiles(r.sample(m, indicator, n_eval))[1] for m in methods] for r in shared]
    tied = [_table.comparable(indicator, manifest, [row])[0] for row in np.array(medians)]
    ranks = rankdata(tied, axis=1)
    tests = friedman(ranks), critical_difference(len(methods), len(shared))
    return Ranks(methods, ranks, ranks.mean(axis=0), *tests, measure_of(indicator, manifest))


def _split(results: Results, flag: str) -> tuple[Results, Results]:
    """Return the problems that have this flag in the manifest, and the rest."""
    flagged = {label: r for label, r in results.items() if r.problem.get(flag)}
    return flagged, {label: r for label, r in results.items() if label not in flagged}


def by_references(results: Results) -> dict[str, Results]:
    """Group the problems into "shown" and "hidden", or into one unnamed group if all are alike."""
    hidden, shown = _split(results, "hidden")
    return {"shown": shown, "hidden": hidden} if hidden and shown else {"": results}


def _groups(results: Results) -> dict[str, Results]:
    """Return the groups of `by_references`, and the held-out and other problems of each."""
    groups = by_references(results)
    for name, part in list(groups.items()):
        held, rest = _split(part, "held_out")
        if held and rest:
            prefix = f"{name}, " if name else ""
            groups |= {f"{prefix}held out": held, f"{prefix}not held out": rest}
    return groups


def ranks_sheets(indicator: str, manifest: Record, results: Results) -> Iterator[Sheet]:
    """Yield the table of mean ranks by group and checkpoint, unless nothing can be ranked."""
    algorithms, budgets = manifest["algorithms"], [*manifest["checkpoints"], manifest["budget"]]
    header = ["Evaluations", *algorithms, "Problems", "Friedman's p", "Critical difference"]
    grid = [styled(header, "head")]
    for (group, part), n_eval in itertools.product(_groups(results).items(), budgets):
        ranks = mean_ranks(indicator, n_eval, manifest, part)
        if ranks is None or len(ranks.ranks) < 2:
            continue
        cells = dict.fromkeys(algorithms, ("n/a", ""))
        for name, mean in zip(ranks.methods, ranks.means):
            cells[name] = f"{mean:.2f}", "best" if mean == ranks.means.min() else ""
        tests = [str(len(ranks.ranks)), f"{ranks.p_value:.2g}", f"{ranks.critical_difference:.2f}"]
        limit = "up to " if any(r.budget < n_eval for r in part.values()) else ""
        grid.append([(f"{limit}{n_eval} {group}".strip(), ""), *cells.values(), *styled(tests)])
    notes = [
        "Methods are ranked by their median on each problem that they all ran on. Two mean ranks "
        f"differ if they are a critical difference apart (Nemenyi's test, at {ALPHA}).",
        *_table.reference_notes(indicator, results),
    ]
    if manifest["checkpoints"]:
        notes.append("A checkpoint leaves out the problems on which a method had not begun.")
    if len(grid) > 1:
        yield Sheet(
            f"{indicator}_ranks", f"{kind_of(indicator, manifest).title}: mean ranks", grid, notes
        )


def solving_times(results: Results, indicator: str, tolerance: float) -> dict[str, Array]:
    """Return the evaluations that each method's runs took to solve a problem, in units of d + 1.

    A run has solved its problem once it has come all but `tolerance` of the way from the runs'
    median first value to the best that any reached (Moré and Wild, "Benchmarking derivative-free
    optimization algorithms", 2009). The time is inf if it never has.
    """
    times: dict[str, list[float]] = {}
    for problem in results.values():
        scored = [(name, run) for name in problem.runs for run in problem.scored(name, indicator)]
        sign = kind_of(indicator, problem.manifest).sign
        curves = [sign * problem.curve(run, indicator) for _, run in scored]
        target = -np.inf
        if values := [curve[np.isfinite(curve)] for curve in curves if np.isfinite(curve).any()]:
            best = min(part.min() for part in values)
            target = best + tolerance * (np.median([part[0] for part in values]) - best)
        for (name, run), curve in zip(scored, curves):
            n_eval = np.min(np.flatnonzero(curve <= target) + 1.0, initial=np.inf)
            n_var = len(run["X"][0]) or len(problem.problem["variables"])
            times.setdefault(name, []).append(n_eval / (n_var + 1))
    return {name: np.array(found) for name, found in times.items()}


def gap_sheets(manifest: Record, results: Results) -> Iterator[Sheet]:
    """Yield a table for each group of problems, with each method's gaps on all of them."""
    for group, part in _groups(results).items():
        label = re.sub(r"\W+", "_", f"gap summary {group}".strip())
        title = f"Gaps across problems: {group}".strip(": ")
        yield Sheet(label, title, *_gap_summary(manifest, part))


def _gap_summary(manifest: Record, results: Results) -> tuple[list[_table.Row], list[str]]:
    """Return the grid and the notes of one table of gaps.

    A method that did not run on every problem cannot be the best. Its row is compared with the
    reference method on the same problems.
    """
    reference, budget = manifest["reference"], manifest["budget"]
    ran = {
        name: {label: r for label, r in results.items() if r.scored(name, "gap")}
        for name in manifest["algorithms"]
    }
    rows = {name: _gap_row(name, manifest, part) for name, part in ran.items() if part}
    partial = [name for name in rows if ran[name].keys() != set().union(*ran.values())]
    means = {name: _mean_gap(name, ran[name], budget) for name in rows if name not in partial}
    grid = []
    for name, row in rows.items():
        if partial:
            is_shared = ran[name].keys() <= ran[reference].keys()
            there = percent(_mean_gap(reference, ran[name], budget)) if is_shared else "n/a"
            row[f"{reference} on the same problems"] = there
        leads = name in means and means[name] == min(means.values())
        styles = ["best" if leads and column == "Geometric mean" else "" for column in row]
        grid.append([(name, ""), *zip(row.values(), styles)])
    header = styled(["Method", *next(iter(rows.values()), {})], "head")
    return [header, *grid], list(_gap_notes(manifest, results, partial))


def _gap_row(name: str, manifest: Record, results: Results) -> dict[str, str]:
    """Summarise one method's gaps by column, with the failures that a mean would hide."""
    budget = manifest["budget"]
    samples = {label: r.sample(name, "gap", budget) for label, r in results.items()}
    gaps = np.concatenate(list(samples.values()))
    worst, where = max((_geometric_mean([sample]), label) for label, sample in samples.items())
    clipped = ">" if np.isclose(worst, _GAP_LIMITS[1]) else ""
    feasible = [run["counts"].any() for r in results.values() for run in r.scored(name, "gap")]
    row = {
        "Problems": str(len(results)),
        "Runs": str(len(gaps)),
        "Geometric mean": percent(_geometric_mean(samples.values())),
        "Median": percent(quartiles(gaps)[1]),
        "Worst problem": f"{clipped}{percent(worst)} {where.removesuffix(' hidden')}",
        f"Within {_CLOSE:.0%}": f"{np.mean(gaps <= _CLOSE):.0%}",
        "Feasible": f"{np.mean(feasible):.0%}",
    }
    if "weighted_gap" in manifest["indicators"]:
        row["Under random weights"] = percent(_mean_gap(name, results, budget, "weighted_gap"))
    for n_eval in manifest["checkpoints"]:
        has_begun = all(r.has_begun(name, n_eval) for r in results.values())
        row[f"After {n_eval}"] = (
            percent(_mean_gap(name, results, n_eval)) if has_begun else "not begun"
        )
    return row


def _mean_gap(name: str, results: Results, n_eval: int, indicator: str = "gap") -> float:
    return _geometric_mean(r.sample(name, indicator, n_eval) for r in results.values())


def _geometric_mean(samples: Iterable[Array]) -> float:
    """Average clipped gaps so that each problem counts the same, however many runs it has."""
    return float(gmean([gmean(np.clip(sample, *_GAP_LIMITS)) for sample in samples]))


def _gap_notes(manifest: Record, results: Results, partial: list[str]) -> Iterator[str]:
    low, high = map(percent, _GAP_LIMITS)
    yield "A gap is how far a design's score ends above the best known."
    yield f"Within {_CLOSE:.0%} and Feasible are shares of the runs."
    yield from _table.budget_notes(results, manifest["budget"])
    yield (
        "The geometric means, which include the worst problem's, clip each gap to between "
        f"{low} and {high}. A run with nothing feasible counts as {high}."
    )
    if partial:
        yield (
            f"{', '.join(partial)} did not run on every problem: compare the geometric "
            f"mean with {manifest['reference']}'s in the last column."
        )
    if "weighted_gap" in manifest["indicators"]:
        yield _table.WEIGHTS_NOTE
    yield from _table.reference_notes("gap", results)
