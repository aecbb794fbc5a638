"""One indicator's table, apart from how it is written."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pymoo_spmo._support.arrays import Array, quartiles
from pymoo_spmo.study._judge import TASTE_SPREAD
from pymoo_spmo.study._scores import GAPS, INDICATORS, Yardstick
from pymoo_spmo.study._statistics import ALPHA, effect_size, versus, with_ties
from pymoo_spmo.study._store import Record

PRECISION = 1e-8  # unless the suite sets one. Rounding alone moves a converged run's score by less
TASTES_NOTE = (
    "The gap under untold weights is that of the same design, averaged over log-normal weights "
    f"with sigma {TASTE_SPREAD}."
)

Grid = list[list[tuple[str, str]]]  # each cell's text and style: "head", "best", "published" or ""


class Results(NamedTuple):
    """The finished runs on one problem."""

    yardstick: Yardstick
    runs: dict[str, list[Record]]  # by algorithm

    def samples(self, indicator: str, n_eval: int) -> dict[str, Array]:
        yardstick = self.yardstick
        return {
            name: np.array(
                [yardstick.value(r, indicator, n_eval) for r in runs if yardstick.has(r, indicator)]
            )
            for name, runs in self.runs.items()
        }


@dataclass(frozen=True)
class Sheet:
    """A table as text, which every format can write."""

    label: str
    title: str
    grid: Grid
    notes: list[str]


@dataclass(frozen=True)
class Cell:
    n: int = 0  # runs behind it
    mean: float = math.nan
    std: float = math.nan
    quartiles: tuple[float, ...] = (math.nan,) * 3
    sign: str = ""
    p_value: float = math.nan
    effect: float = math.nan  # the chance that a run is worse than one of the reference's
    best: bool = False
    best_median: bool = False
    remark: str = ""
    published: tuple[float, float] | None = None

    def text(self, statistic: str, precision: float, in_percent: bool) -> str:
        def written(value: float) -> str:
            return (
                "0" if abs(value) < precision else percent(value) if in_percent else f"{value:.4g}"
            )

        figure = effect = ""
        if self.n and statistic == "mean":
            deviation = written(self.std) if in_percent else f"{self.std:.1e}"
            figure = written(self.mean) + f" ({deviation})" * math.isfinite(self.std)
        elif self.n:
            low, median, high = map(written, self.quartiles)
            figure = f"{median} [{low}, {high}]"
            effect = f"A={self.effect:.2f}" if self.sign else ""
        return " ".join(filter(None, [figure, self.sign, effect, self.remark]))


def percent(share: float) -> str:
    """To two significant digits, or to a whole percent."""
    if not math.isfinite(share):
        return str(share)
    if 0 < share < 1e-4:
        return "<0.01%"
    return f"{share:.0%}" if abs(share) >= 0.0995 or not share else f"{100 * share:#.2g}%"


def tied(indicator: str, manifest: Record, samples: list[Array]) -> list[Array]:
    """The samples with ties made exact, and their sign turned so that lower is better."""
    kind = INDICATORS[indicator]
    signed = [sample if kind.lower_is_better else -sample for sample in samples]
    # A hypervolume may be tiny in earnest, so its precision is relative.
    return with_ties(signed, manifest.get("precision", PRECISION), not kind.lower_is_better)


class Table:
    def __init__(
        self, indicator: str, n_eval: int, manifest: Record, results: dict[str, Results]
    ) -> None:
        self.indicator = indicator
        self.n_eval = n_eval
        self.algorithms: list[str] = manifest["algorithms"]
        self._manifest = manifest
        self._results = {label: r for label, r in results.items() if self._applies(r)}
        self.rows = {label: self._cells(r) for label, r in self._results.items()}

    def sheet(self, statistic: str = "mean") -> Sheet:
        kind = INDICATORS[self.indicator]
        precision = self._manifest.get("precision", PRECISION) * kind.lower_is_better
        grid: Grid = [[(name, "head") for name in ["Problem", *self.algorithms]]]
        for problem, cells in self.rows.items():
            is_best = [cell.best if statistic == "mean" else cell.best_median for cell in cells]
            texts = [cell.text(statistic, precision, self.indicator in GAPS) for cell in cells]
            grid.append([(problem, ""), *((t, "best" * b) for t, b in zip(texts, is_best))])
            if statistic == "mean" and any(cell.published for cell in cells):
                figures = [
                    "{:.2g} ({:.1e})".format(*c.published) if c.published else "" for c in cells
                ]
                grid.append([(text, "published") for text in ["published", *figures]])
        if any(tallies := self._tallies()):
            grid.append([(text, "") for text in ["Tally +/~/-", *tallies]])
        label, title = self.indicator, kind.title
        if self.n_eval < self._manifest["budget"]:
            label, title = f"{label}_{self.n_eval}", f"{title} after {self.n_eval} evaluations"
        if statistic == "median":
            label, title = f"{label}_median", f"{title}: medians"
        return Sheet(label, title, grid, self._notes(statistic))

    def doubts(self, problem: str) -> list[str]:
        """Marks for references that are not firm, where a file has no room for notes."""
        needs, yardstick = set(INDICATORS[self.indicator].needs), self._results[problem].yardstick
        marks = {
            "[reference from all runs]": yardstick.pooled,
            "[reference from a short search]": yardstick.rough,
        }
        return [mark for mark, keys in marks.items() if needs & set(keys)]

    def _applies(self, results: Results) -> bool:
        runs = [run for column in results.runs.values() for run in column]
        if not runs:
            return not self.indicator.startswith("observed")
        return any(results.yardstick.has(run, self.indicator) for run in runs)

    def _cells(self, results: Results) -> list[Cell]:
        samples = results.samples(self.indicator, self.n_eval)
        comparable = dict(zip(samples, tied(self.indicator, self._manifest, [*samples.values()])))
        reference = comparable.pop(self._manifest["reference"])
        rivals = {name: s for name, s in comparable.items() if len(s) and len(reference)}
        tests = dict(zip(rivals, versus(reference, list(rivals.values()))))
        cells = []
        for name, sample in samples.items():
            cell = self._described(sample, results, name)
            if name in tests:
                sign, p_value = tests[name]
                effect = effect_size(reference, rivals[name])
                cell = replace(cell, sign=sign, p_value=p_value, effect=effect)
            cells.append(cell)
        by_mean = self._leaders([cell.mean for cell in cells])
        by_median = self._leaders([cell.quartiles[1] for cell in cells])
        return [replace(c, best=a, best_median=b) for c, a, b in zip(cells, by_mean, by_median)]

    def _leaders(self, values: list[float]) -> list[bool]:
        (signed,) = tied(self.indicator, self._manifest, [np.array(values)])
        least = np.fmin.reduce(signed, initial=np.inf)
        return [bool(value == least < np.inf) for value in signed]

    def _described(self, sample: Array, results: Results, name: str) -> Cell:
        problem = results.yardstick.problem
        planned, published = problem["cells"][name], None
        # Under noise the paper scores observations, so its figures belong beside those.
        is_like_paper = self.indicator.startswith("observed") == problem["noisy"]
        if is_like_paper and self.n_eval == self._manifest["budget"]:
            published = planned["published"].get(INDICATORS[self.indicator].published)
        if not len(sample):
            remark = (
                "n/a" if "unsupported" in planned else "failed" if planned["runs"] else "not run"
            )
            return Cell(remark=remark, published=published)
        has_spread = len(sample) > 1 and np.isfinite(sample).all()
        return Cell(
            len(sample),
            float(sample.mean()),
            float(sample.std(ddof=1)) if has_spread else math.nan,
            tuple(quartiles(sample).tolist()),
            remark=" ".join(f"[{text}]" for text in self._remarks(sample, results, name)),
            published=published,
        )

    def _remarks(self, sample: Array, results: Results, name: str) -> Iterator[str]:
        runs, yardstick = results.runs[name], results.yardstick
        if len(sample) < (n_planned := len(yardstick.problem["cells"][name]["runs"])):
            yield f"{len(sample)} of {n_planned} runs"
        marks = {
            "found nothing feasible": np.sum(sample == np.inf),
            "never left the initial design": sum(not run.get("searched", True) for run in runs),
            "fell back to random points": sum(map(_fell_back, runs)),
        }
        yield from (f"{count} {mark}" for mark, count in marks.items() if count)
        is_volume = self.indicator.removeprefix("observed_") == "hypervolume"
        if is_volume and not all(yardstick.volume(r, self.indicator, self.n_eval)[1] for r in runs):
            yield "approximate"

    def _tallies(self) -> list[str]:
        columns = [[cell.sign for cell in column] for column in zip(*self.rows.values())]
        return ["/".join(str(c.count(sign)) for sign in "+~-") if any(c) else "" for c in columns]

    def _notes(self, statistic: str) -> list[str]:
        kind, n_seeds = INDICATORS[self.indicator], len(self._manifest["seeds"])
        form = "Mean (standard deviation)" if statistic == "mean" else "Median [quartiles]"
        notes = [
            f"{form} of {n_seeds} runs of {self.n_eval} evaluations. "
            f"{'Lower' if kind.lower_is_better else 'Higher'} is better."
        ]
        notes += cost_notes(self._manifest)
        fewer = _fewer_seeds(self._manifest)
        notes += [f"{name} has only {count} on each problem." for name, count in fewer.items()]
        if self.indicator == "weighted_gap":
            notes.append(TASTES_NOTE)
        if len(self.algorithms) > 1:
            notes += self._notes_on_tests(statistic, n_seeds, min(fewer.values(), default=n_seeds))
        problems = [results.yardstick.problem for results in self._results.values()]
        if kind.needs and not self.indicator.startswith("observed"):
            if any(problem["noisy"] for problem in problems):
                notes.append("Under noise, the values are noise-free.")
            if any(problem["noisy"] or problem.get("hidden") for problem in problems):
                notes.append(
                    "Under noise or with hidden references, a single design is the method's own "
                    "recommendation."
                )
        if statistic == "mean" and any(c.published for row in self.rows.values() for c in row):
            notes.append("Published rows are the paper's: 30 runs of 200 evaluations.")
        return notes + reference_notes(self.indicator, self._results)

    def _notes_on_tests(self, statistic: str, n_seeds: int, fewest: int) -> list[str]:
        reference, precision = (
            self._manifest["reference"],
            self._manifest.get("precision", PRECISION),
        )
        notes = [
            f"+ and - mark a method as worse and better than {reference}, and ~ a difference that "
            "is not significant "
            f"(Wilcoxon rank-sum test with Holm's correction within each problem, at {ALPHA}). "
            f"Values within {precision:g} tie."
        ]
        if statistic == "median":
            notes.append(f"A is the chance that a run is worse than one of {reference}'s.")
        if 2 * (len(self.algorithms) - 1) / math.comb(n_seeds + fewest, fewest) >= ALPHA:
            notes.append("These seeds are too few for the test to show a difference reliably.")
        return notes


def _fell_back(run: Record) -> bool:
    if "fallbacks" in run:
        return bool(run["fallbacks"])
    return any(text.startswith("The search failed") for text in run["warnings"])


def cost_notes(manifest: Record) -> list[str]:
    costs = [f"{p['cost']:g} on {p['label']}" for p in manifest["problems"] if "cost" in p]
    return [f"A run ends sooner if it has spent its cost: {', '.join(costs)}."] if costs else []


def _fewer_seeds(manifest: Record) -> dict[str, int]:
    """The algorithms that the suite gives fewer seeds than the rest, and how many."""
    return {
        name: len(cell["runs"])
        for problem in manifest["problems"]
        for name, cell in problem["cells"].items()
        if 0 < len(cell["runs"]) < len(manifest["seeds"])
    }


def reference_notes(indicator: str, results: dict[str, Results]) -> list[str]:
    """Where the references that this indicator rests on are not firm."""
    needs = set(INDICATORS[indicator].needs)
    doubts = {
        "a reference is taken from the front of all runs, so the values depend on which methods "
        "ran": [label for label, r in results.items() if needs & set(r.yardstick.pooled)],
        "a reference is taken from a short search, which may have missed much of the front": [
            label for label, r in results.items() if needs & set(r.yardstick.rough)
        ],
    }
    return [
        f"On {'every problem' if len(labels) == len(results) > 3 else ', '.join(labels)}, {doubt}."
        for doubt, labels in doubts.items()
        if labels
    ]
