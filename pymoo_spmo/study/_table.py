"""One indicator's table, apart from how it is written."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymoo_spmo.study._scores import INDICATORS, Scored
from pymoo_spmo.study._statistics import ALPHA, versus


@dataclass(frozen=True)
class Cell:
    n: int = 0  # runs behind it
    mean: float = math.nan
    std: float = math.nan
    sign: str = ""
    p_value: float = math.nan
    best: bool = False
    remark: str = ""
    published: tuple[float, float] | None = None

    def __str__(self) -> str:
        deviation = f" ({self.std:.1e})" if math.isfinite(self.std) else ""
        figure = f"{self.mean:.4g}{deviation}" if self.n else ""
        return " ".join(filter(None, [figure, self.sign, self.remark]))


@dataclass(frozen=True)
class Table:
    indicator: str
    title: str
    algorithms: list[str]
    rows: dict[str, list[Cell]]  # by problem
    notes: list[str]

    def grid(self) -> list[list[tuple[str, str]]]:
        """Each cell's text and style ("head", "best", "published" or ""), row by row."""
        grid = [[(name, "head") for name in ["Problem", *self.algorithms]]]
        for problem, cells in self.rows.items():
            grid.append([(problem, ""), *((str(c), "best" * c.best) for c in cells)])
            if any(c.published for c in cells):
                figures = [
                    "{:.2g} ({:.1e})".format(*c.published) if c.published else "" for c in cells
                ]
                grid.append([(text, "published") for text in ["published", *figures]])
        signs = [[cell.sign for cell in column] for column in zip(*self.rows.values())]
        tallies = [
            "/".join(str(column.count(s)) for s in "+~-") if any(column) else "" for column in signs
        ]
        return [*grid, [(text, "") for text in ["Tally +/~/-", *tallies]]] if any(tallies) else grid


def _row(
    indicator: str, problem: dict[str, Any], runs: dict[str, list[Scored]], reference: str
) -> list[Cell]:
    kind = INDICATORS[indicator]
    direction = 1 if kind.lower_is_better else -1
    samples = {
        name: np.array([s.values[indicator] for s in scored if indicator in s.values])
        for name, scored in runs.items()
    }
    rivals = [
        name
        for name in samples
        if name != reference and len(samples[name]) and len(samples[reference])
    ]
    tests = dict(
        zip(
            rivals,
            versus(direction * samples[reference], [direction * samples[name] for name in rivals]),
        )
    )
    # Under noise the paper scores observations, so its figures belong beside those.
    comparable = indicator.startswith("observed") == problem["noisy"]
    cells = []
    for name, sample in samples.items():
        planned = problem["cells"][name]
        cell = Cell(published=planned["published"].get(kind.published) if comparable else None)
        if len(sample):
            remarks = [f"[{len(sample)} of {len(planned['runs'])} runs]"] * (
                len(sample) < len(planned["runs"])
            )
            if (sample == np.inf).any():
                remarks.append(f"[{np.sum(sample == np.inf)} found nothing feasible]")
            if indicator.removeprefix("observed_") == "hypervolume" and not all(
                s.exact for s in runs[name]
            ):
                remarks.append("[approximate]")
            std = sample.std(ddof=1) if len(sample) > 1 and np.isfinite(sample).all() else math.nan
            sign, p_value = tests.get(name, ("", math.nan))
            cell = Cell(
                len(sample),
                float(sample.mean()),
                float(std),
                sign,
                p_value,
                False,
                " ".join(remarks),
                cell.published,
            )
        else:
            cell = replace(cell, remark="n/a" if "unsupported" in planned else "failed")
        cells.append(cell)
    best = min((direction * cell.mean for cell in cells if cell.n), default=math.inf)
    return [replace(cell, best=direction * cell.mean == best < math.inf) for cell in cells]


def build_table(
    indicator: str, manifest: dict[str, Any], scored: dict[str, dict[str, list[Scored]]]
) -> Table:
    kind, reference, n_seeds = INDICATORS[indicator], manifest["reference"], len(manifest["seeds"])
    problems = []
    for problem in manifest["problems"]:
        runs = [run for column in scored[problem["label"]].values() for run in column]
        if any(indicator in run.values for run in runs) or not (
            runs or indicator.startswith("observed")
        ):
            problems.append(problem)
    rows = {p["label"]: _row(indicator, p, scored[p["label"]], reference) for p in problems}
    notes = [
        f"Mean (standard deviation) of {n_seeds} runs of {manifest['budget']} evaluations. "
        f"{'Lower' if kind.lower_is_better else 'Higher'} is better."
    ]
    if n_rivals := len(manifest["algorithms"]) - 1:
        notes.append(
            f"+, ~ and - mark a method as worse than, equivalent to and better than {reference} "
            f"(Wilcoxon rank-sum test with Holm's correction within each problem, at {ALPHA})."
        )
        if 2 * n_rivals / math.comb(2 * n_seeds, n_seeds) >= ALPHA:
            notes.append("These seeds are too few for the test to show a difference reliably.")
    if (
        any(p["noisy"] for p in problems)
        and kind.published
        and not indicator.startswith("observed")
    ):
        what = (
            "all evaluated points" if indicator == "hypervolume" else "each method's recommendation"
        )
        notes.append(f"Under noise, this is the noise-free value of {what}.")
    if any(cell.published for cells in rows.values() for cell in cells):
        notes.append("Published rows are the paper's: 30 runs of 200 evaluations.")
    return Table(indicator, kind.title, manifest["algorithms"], rows, notes)
