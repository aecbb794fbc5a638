"""One indicator's table, with the paper's statistical tests within each problem."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import mannwhitneyu

from pymoo_spmo._support.values import Array, quartiles
from pymoo_spmo.indicators import ESTIMATOR
from pymoo_spmo.problems._base import REFERENCE
from pymoo_spmo.study._scores import (
    AGAINST_FRONT,
    GAPS,
    WEIGHT_SPREAD,
    Yardstick,
    kind_of,
    label_of,
)
from pymoo_spmo.study._store import Record, cells_of, settings_of

ALPHA = 0.05
PRECISION = 1e-8  # Closer values tie by default. Rounding moves a converged run's score by less.
WEIGHTS_NOTE = (
    "The gap under random weights is that of the same design for users who weight the objectives "
    f"otherwise: its mean over log-normal weights with sigma {WEIGHT_SPREAD}, which no method knew."
)
TALLY = "Tally +/~/-"
CSV_COLUMNS = (
    "indicator", "problem", "algorithm", "runs", "mean", "std", "best", "versus_reference",
    "p_holm", "remark", "published_mean", "published_std", "evaluations", "lower_quartile",
    "median", "upper_quartile", "effect_size",
)  # fmt: skip

Results = dict[str, Yardstick]  # The finished runs, by the label of their problem.
Row = list[tuple[str, str]]  # Each cell's text and its style: "head", "best", "published" or "".


class Sheet(NamedTuple):
    """A table as text, which every format can write. The first row of its grid is the header."""

    label: str
    title: str
    grid: list[Row]
    notes: list[str]
    math: bool = False  # Whether what stands between dollar signs is mathematics.

    @property
    def has_best(self) -> bool:
        """Whether any cell is marked as the best."""
        return any(style == "best" for row in self.grid for _, style in row)


def styled(texts: Iterable[str], style: str = "") -> Row:
    """Return cells of a sheet that all have this style."""
    return [(text, style) for text in texts]


def percent(share: float) -> str:
    """Write a share in percent, to two significant digits or to a whole percent."""
    if not math.isfinite(share):
        return str(share)
    if 0 < share < 1e-4:
        return "<0.01%"
    return f"{share:.0%}" if abs(share) >= 0.0995 or not share else f"{100 * share:#.2g}%"


def holm(p_values: Array) -> Array:
    """Return the p-values with Holm's correction, in the order given."""
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def effect_size(reference: Array, other: Array) -> float:
    """Return Vargha and Delaney's A: the chance that `other` is higher, with ties as halves."""
    return float(np.mean((other[:, None] > reference) + 0.5 * (other[:, None] == reference)))


def versus(reference: Array, others: list[Array]) -> list[tuple[str, float]]:
    """Test each sample against the reference, and return its sign and its corrected p-value.

    The sign is "+" if the sample is significantly higher, "-" if it is lower, and "~" otherwise.
    The Mann-Whitney form of the rank-sum test is exact for small samples, and allows for ties.
    """
    p_values = np.nan_to_num([mannwhitneyu(other, reference).pvalue for other in others], nan=1.0)
    signs = ["+" if effect_size(reference, other) > 0.5 else "-" for other in others]
    return [(sign if p < ALPHA else "~", float(p)) for sign, p in zip(signs, holm(p_values))]


def comparable(indicator: str, manifest: Record, samples: list[Array]) -> list[Array]:
    """Return the samples signed so that lower is better, with values within the precision equal.

    The precision is relative above 1, and always for a hypervolume, which may be tiny in earnest.
    """
    sign = kind_of(indicator, manifest).sign
    levels = np.unique(sign * np.concatenate([np.empty(0), *samples]))
    levels = levels[~np.isnan(levels)]
    leaders = levels.copy()
    for index in range(1, len(levels)):
        leader = leaders[index - 1]
        size = max(abs(leader), 1) if sign > 0 else abs(leader)
        if np.isfinite(leader) and levels[index] - leader <= manifest["precision"] * size:
            leaders[index] = leader
    return [np.append(leaders, np.nan)[np.searchsorted(levels, sign * s)] for s in samples]


@dataclass
class Cell:
    """The statistics of one algorithm's runs on one problem."""

    n: int = 0
    mean: float = math.nan
    std: float = math.nan
    quartiles: tuple[float, ...] = (math.nan,) * 3
    sign: str = ""
    p_value: float = math.nan
    effect: float = math.nan  # The chance that a run is worse than one of the reference method's.
    remark: str = ""
    has_begun: bool = True  # A method within its initial design is not compared with the others.
    published: tuple[float, float] | None = None


class Table:
    """One indicator after `n_eval` evaluations. `rows` has the cells of each problem it suits."""

    def __init__(self, indicator: str, n_eval: int, manifest: Record, results: Results) -> None:
        self.indicator, self.n_eval = indicator, n_eval
        self._kind, self._manifest = kind_of(indicator, manifest), manifest
        self._is_observed = indicator.startswith("observed_")
        self._results = {label: r for label, r in results.items() if self._suits(r)}
        with np.errstate(all="ignore"):
            self.rows = {label: self._cells(r) for label, r in self._results.items()}

    def sheet(self, statistic: str = "mean") -> Sheet:
        """Return the table as text, with each cell's "mean" or its "median"."""
        grid = [styled(["Problem", *self._manifest["algorithms"]], "head")]
        for problem, cells in self.rows.items():
            styles = ["best" if is_best else "" for is_best in self._leaders(cells, statistic)]
            grid.append([(problem, ""), *zip((self._text(c, statistic) for c in cells), styles)])
            figures = ["{:.2g} ({:.1e})".format(*c.published) if c.published else "" for c in cells]
            if statistic == "mean" and any(figures):
                grid.append(styled(["published", *figures], "published"))
        signs = [[cell.sign for cell in column] for column in zip(*self.rows.values())]
        tallies = ["/".join(str(s.count(sign)) for sign in "+~-") if any(s) else "" for s in signs]
        if any(tallies):
            grid.append(styled([TALLY, *tallies]))
        label, title = self.indicator, self._kind.title
        if self.n_eval < self._manifest["budget"]:
            label, title = f"{label}_{self.n_eval}", f"{title} after {self.n_eval} evaluations"
        if statistic == "median":
            label, title = f"{label}_median", f"{title}: medians"
        return Sheet(label, title, grid, list(self._notes(statistic)))

    def csv_rows(self) -> Iterator[list[Any]]:
        """Yield a row of `CSV_COLUMNS` for each cell.

        The signs become words, since a spreadsheet takes + and - for the start of a formula.
        """
        words = {"+": "worse", "~": "not significant", "-": "better", "": ""}
        for problem, cells in self.rows.items():
            results, leaders = self._results[problem], self._leaders(cells, "mean")
            marks = [f"[reference from {each}]" for each in _weak_sources(self.indicator, results)]
            for name, cell, is_best in zip(self._manifest["algorithms"], cells, leaders):
                row = [label_of(self.indicator, self._manifest), problem, name]
                row += [cell.n, cell.mean, cell.std, is_best, words[cell.sign], cell.p_value]
                row += [" ".join([cell.remark, *marks]).strip(), *(cell.published or (None, None))]
                yield [*row, min(self.n_eval, results.budget), *cell.quartiles, cell.effect]

    def _suits(self, results: Yardstick) -> bool:
        """Return whether the indicator has a value on this problem, or could have had one."""
        if not results.every_run:
            return not self._is_observed
        return any(results.has(run, self.indicator) for run in results.every_run)

    def _cells(self, results: Yardstick) -> list[Cell]:
        """Describe each algorithm's runs on one problem, and test them against the reference's."""
        samples = {name: results.sample(name, self.indicator, self.n_eval) for name in results.runs}
        cells = {name: self._described(sample, results, name) for name, sample in samples.items()}
        tied = dict(zip(samples, comparable(self.indicator, self._manifest, [*samples.values()])))
        tied |= {name: np.empty(0) for name, cell in cells.items() if not cell.has_begun}
        reference = tied.pop(self._manifest["reference"])
        rivals = {name: sample for name, sample in tied.items() if len(sample) and len(reference)}
        for name, test in zip(rivals, versus(reference, list(rivals.values()))):
            cells[name].sign, cells[name].p_value = test
            cells[name].effect = effect_size(reference, rivals[name])
        return list(cells.values())

    def _described(self, sample: Array, results: Yardstick, name: str) -> Cell:
        planned, cell = results.problem["cells"][name], Cell(len(sample))
        # Under noise the paper scores observations, so its figures belong beside those.
        if self._is_observed == results.problem["noisy"] and self.n_eval >= results.budget:
            cell.published = planned["published"].get(self._kind.published)
        if not cell.n:
            reason = "n/a" if results.runs[name] else "failed" if planned["runs"] else "not run"
            cell.remark = "n/a" if "unsupported" in planned else reason
            return cell
        cell.mean, cell.quartiles = float(sample.mean()), tuple(quartiles(sample).tolist())
        cell.has_begun = results.has_begun(name, self.n_eval)
        if cell.n > 1:
            cell.std = float(sample.std(ddof=1))
        cell.remark = " ".join(f"[{text}]" for text in self._remarks(sample, results, name))
        return cell

    def _remarks(self, sample: Array, results: Yardstick, name: str) -> Iterator[str]:
        """Yield what a reader must know of the runs behind a cell."""
        runs = results.runs[name]
        if len(sample) < (n_planned := len(results.problem["cells"][name]["runs"])):
            yield f"{len(sample)} of {n_planned} runs"
        if not results.has_begun(name, self.n_eval):
            yield "had not begun"
        n_wanted = min(self.n_eval, results.budget) * ("imported" in results.problem["cells"][name])
        marks = {
            "found nothing feasible": np.sum(self._kind.sign * sample == np.inf),
            "ended short of the budget": sum(len(run["F"]) < n_wanted for run in runs),
            "never left the initial design": sum(not run.get("searched", True) for run in runs),
            "fell back to random points": sum(map(_fell_back, runs)),
        }
        yield from (f"{count} {mark}" for mark, count in marks.items() if count)
        is_volume = self.indicator.removeprefix("observed_") == "hypervolume"
        if is_volume and not all(results.volume(r, self.indicator, self.n_eval)[1] for r in runs):
            yield "approximate"

    def _leaders(self, cells: list[Cell], statistic: str) -> list[bool]:
        """Return whether each cell of a row is the best, or ties with it."""
        values = [cell.mean if statistic == "mean" else cell.quartiles[1] for cell in cells]
        values = [value if cell.has_begun else math.nan for value, cell in zip(values, cells)]
        (signed,) = comparable(self.indicator, self._manifest, [np.array(values)])
        least = np.fmin.reduce(signed, initial=np.inf)
        return [bool(value == least < np.inf) for value in signed]

    def _text(self, cell: Cell, statistic: str) -> str:
        figure = effect = ""
        if cell.n and statistic == "mean":
            spread = self._number(cell.std) if self.indicator in GAPS else f"{cell.std:.1e}"
            figure = self._number(cell.mean) + (f" ({spread})" if math.isfinite(cell.std) else "")
        elif cell.n:
            low, median, high = map(self._number, cell.quartiles)
            figure = f"{median} [{low}, {high}]"
            effect = f"A={cell.effect:.2f}" if cell.sign else ""
        return " ".join(filter(None, [figure, cell.sign, effect, cell.remark]))

    def _number(self, value: float) -> str:
        if self._kind.sign > 0 and abs(value) < self._manifest["precision"]:
            return "0"
        return percent(value) if self.indicator in GAPS else f"{value:#.4g}".rstrip(".")

    def _notes(self, statistic: str) -> Iterator[str]:
        """Yield the sentences that stand under the table."""
        manifest, n_seeds = self._manifest, len(self._manifest["seeds"])
        form = "Mean (standard deviation)" if statistic == "mean" else "Median [quartiles]"
        better = "Lower" if self._kind.sign > 0 else "Higher"
        yield f"{form} of {n_seeds} runs. {better} is better."
        yield from budget_notes(self._results, self.n_eval)
        if self.indicator in AGAINST_FRONT:
            yield "A run's set is all its non-dominated evaluations."
            if scaled := [label for label, r in self._results.items() if (r.scale != 1).any()]:
                yield f"On {_where(scaled, self._results)}, objectives are divided by their scale."
        if "ref_point" in self._kind.needs:
            yield from _volume_notes(self._results)
        if not all(cell.has_begun for row in self.rows.values() for cell in row):
            yield "A method that is still in its initial design is not compared."
        if any("approximate" in cell.remark for row in self.rows.values() for cell in row):
            yield f"An approximate one is moocore's estimate {ESTIMATOR}, up to 31 objectives."
        counts = [(name, len(cell["runs"])) for _, name, cell in cells_of(manifest)]
        fewer = {name: count for name, count in counts if 0 < count < n_seeds}
        yield from (f"{name} has only {count} on each problem." for name, count in fewer.items())
        if self.indicator == "weighted_gap":
            yield WEIGHTS_NOTE
        if len(manifest["algorithms"]) > 1:
            yield from self._test_notes(statistic, n_seeds, min(fewer.values(), default=n_seeds))
        problems = [results.problem for results in self._results.values()]
        if self._kind.needs and not self._is_observed:
            if any(problem["noisy"] for problem in problems):
                yield "Under noise, the values are noise-free."
            if any(problem["noisy"] or problem.get("hidden") for problem in problems):
                yield (
                    "Under noise or with hidden references, a single design is the method's own "
                    "recommendation."
                )
            yield from _source_notes(self._results)
        if statistic == "mean" and any(c.published for row in self.rows.values() for c in row):
            yield "Published rows are the paper's: 30 runs of 200 evaluations."
        yield from reference_notes(self.indicator, self._results)

    def _test_notes(self, statistic: str, n_seeds: int, fewest: int) -> Iterator[str]:
        """Yield the sentences that explain the tests, and say if they have too few runs."""
        reference = self._manifest["reference"]
        yield (
            f"+ and - mark a method as worse and better than {reference}, and ~ a difference that "
            "is not significant (Wilcoxon rank-sum test with Holm's correction within each "
            f"problem, at {ALPHA}). Values within {self._manifest['precision']:g} tie."
        )
        if statistic == "median":
            yield f"A is the chance that a run is worse than one of {reference}'s."
        n_tests = len(self._manifest["algorithms"]) - 1
        if 2 * n_tests / math.comb(n_seeds + fewest, fewest) >= ALPHA:
            yield "These seeds are too few for the test to show a difference reliably."


def _fell_back(run: Record) -> bool:
    """Return whether a run fell back to random points. Release 0.1.0 only kept a warning."""
    has_warned = any(text.startswith("The search failed") for text in run["warnings"])
    return bool(run.get("fallbacks", has_warned))


def budget_notes(results: Results, n_eval: int) -> Iterator[str]:
    """Yield how many evaluations a run has on each problem, and any budget of cost."""
    groups, problems = defaultdict(list), [r.problem for r in results.values()]
    for label, r in results.items():
        groups[min(r.budget, n_eval)].append(label)
    for budget, labels in groups.items():
        where = f" on {', '.join(labels)}" if len(groups) > 1 else ""
        yield f"Each run{where} has {budget} evaluations."
    if costs := [f"{p['cost']:g} on {p['label']}" for p in problems if "cost" in p]:
        yield f"A run ends sooner if it has spent its cost: {', '.join(costs)}."


def _point(values: Array) -> str:
    """Write a point, as one number if its coordinates are equal."""
    texts = [f"{value:.4g}" for value in values]
    return texts[0] if len(set(texts)) == 1 else f"({', '.join(texts)})"


def _where(labels: list[str], results: Results) -> str:
    return "every problem" if len(labels) == len(results) > 3 else ", ".join(labels)


def _volume_notes(results: Results) -> Iterator[str]:
    """Yield the convention of the hypervolumes, and the reference points that depart from it."""
    groups = defaultdict(list)
    for label, r in results.items():
        text = (
            f"the reference point is {_point(r.ref_point)}, and the unit {_point(r.volume_scale)}"
        )
        if "volume_scale" in r.problem or np.allclose(r.residuals(r.ref_point), REFERENCE):
            text = (
                "each objective runs from 0 at the ideal point to 1 at the nadir point, and the "
                f"reference point is {REFERENCE}"
            )
        groups[text].append(label)
    yield from (f"On {_where(labels, results)}, {text}." for text, labels in groups.items())


def _source_notes(results: Results) -> Iterator[str]:
    """Yield where the methods that seek one point had their references from."""
    groups = defaultdict(list)
    for label, r in results.items():
        methods = defaultdict(list)
        for name, cell in r.problem["cells"].items():
            if sources := settings_of(cell).get("references"):
                methods[sources].append(name)
        for sources, names in methods.items():
            groups[", ".join(names), sources].append(label)
    for (who, sources), labels in groups.items():
        yield f"For {who} on {_where(labels, results)}: {sources}."


def settings_sheet(results: Results) -> Sheet:
    """Return the table of what each method was set up with on each problem."""
    header = ["Problem", "Method", "Runs", "Evaluations", "Population", "Initial design"]
    grid = [styled([*header, "Utopian point and scale", "Reference point"], "head")]
    for label, r in results.items():
        for name in filter(r.runs.get, r.runs):
            known = settings_of(r.problem["cells"][name])
            texts = [known.get(key) or "" for key in ("population", "design", "references")]
            row = [label, name, len(r.runs[name]), r.budget, *texts, _point(r.ref_point)]
            grid.append(styled(map(str, row)))
    note = "The reference point is the hypervolume's. A blank does not apply, or is not known."
    return Sheet("settings", "Settings", grid, [note])


def _weak_sources(indicator: str, results: Yardstick) -> list[str]:
    """Return the last resorts from which the references of an indicator were taken."""
    taken = {"all runs": results.pooled, "a short search": results.problem.get("rough", [])}
    needs = set(kind_of(indicator, results.manifest).needs)
    return [source for source, keys in taken.items() if needs & set(keys)]


def reference_notes(indicator: str, results: Results) -> Iterator[str]:
    """Yield notes on the problems where the references of an indicator are not firm."""
    explanations = {
        "all runs": "the front of all runs, so the values depend on which methods ran",
        "a short search": "a short search, which may have missed much of the front",
    }
    for source, explanation in explanations.items():
        labels = [label for label, r in results.items() if source in _weak_sources(indicator, r)]
        if labels:
            yield f"On {_where(labels, results)}, the scoring rests on {explanation}."
