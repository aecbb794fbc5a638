"""The results of a study, as its user sees them."""

import os
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymoo_spmo import _migration
from pymoo_spmo._sheets.files import write_csv
from pymoo_spmo._support.pickling import exported_from, is_versioned, versioned
from pymoo_spmo._support.values import Array, one_of, whole_number
from pymoo_spmo.study import _across, _report, _scores
from pymoo_spmo.study._scores import INDICATORS, SCORING_KEYS, USUAL_INDICATORS, Yardstick, label_of
from pymoo_spmo.study._store import Record, notices, with_arrays
from pymoo_spmo.study._table import CSV_COLUMNS, PRECISION, Sheet, Table, settings_sheet

# The manifests of earlier releases lack these keys.
_DEFAULTS: Record = {
    "indicators": USUAL_INDICATORS,
    "checkpoints": [],
    "precision": PRECISION,
    "skipped": {},
    "math": False,
}
_KEY_COLUMNS = ["problem", "algorithm", "seed"]
_NEAR_ZERO = 0.05  # Below this best score, a trifling difference makes a large gap.


@exported_from("pymoo_spmo.study")
class Study:
    """The results that `compare` and `load` return. Printing a study shows all its tables.

    An `indicator` is "log_distance", "point_hypervolume", "hypervolume", "score", "tchebycheff",
    "gap", "difference", "weighted_gap", "set_gap", "judged_gap", "judged_sum_gap",
    "judged_maximum_gap", "igd", "igd_plus", "gd", "gd_plus", "epsilon", "r_metric" or "seconds".
    Under noise, it may also be one of the first three with the prefix `observed_`. It may be a
    label of the study's `indicators`, one of pymoo's indicators, or a function of a run.

    Attributes:
        problems: The labels of the problems.
        algorithms: The labels of the algorithms.
        failures: A line for each run that failed or has not been made.
    """

    def __init__(
        self, manifest: Record, runs: dict[str, Record], functions: Record | None = None
    ) -> None:
        self._manifest, self._runs, self._budget = _DEFAULTS | manifest, runs, manifest["budget"]
        self._functions = dict(functions or {})  # The user's own indicators, which are not saved.
        self.algorithms: list[str] = list(manifest["algorithms"])
        self.failures: list[str] = []
        self._results = {each["label"]: self._gather(each) for each in manifest["problems"]}
        self.problems: list[str] = list(self._results)

    def table(
        self,
        indicator: Any = "log_distance",
        format: str = "text",
        *,
        statistic: str = "mean",
        budget: int | None = None,
    ) -> str:
        """Write the table of one indicator.

        Args:
            indicator: The indicator to tabulate, or "settings" for how each method was set up.
            format: "text", "markdown" or "latex".
            statistic: "mean" with standard deviations, or "median" with quartiles and effect sizes.
            budget: The number of evaluations after which to score the runs. By default it is all.

        Returns:
            The table with its title and notes, with a row for each problem.
        """
        if indicator == "settings":
            sheet = settings_sheet(self._results)
        else:
            table = self._table(*self._checked(indicator, budget))
            sheet = table.sheet(one_of("statistic", statistic, ("mean", "median")))
        write = _report.WRITERS[one_of("format", format, _report.WRITERS)]
        return write(sheet._replace(math=self._manifest["math"]))

    def to_frame(self) -> pd.DataFrame:
        """Return a DataFrame with a row for each run, and a column for each tabulated indicator."""
        names = list(self._main_tables)
        rows = [
            [*key, *(r.value(run, n, self._budget) if r.has(run, n) else np.nan for n in names)]
            for key, r, run in self._each_run()
        ]
        labels = [label_of(name, self._manifest) for name in names]
        return pd.DataFrame(rows, columns=[*_KEY_COLUMNS, *labels])

    def curves(self, indicator: Any = "log_distance") -> pd.DataFrame:
        """Follow an indicator through every run.

        Args:
            indicator: The indicator to follow.

        Returns:
            A DataFrame with a row for each evaluation of each run. If a problem has a `Fidelity`,
            it also has a column with the `cost` so far.
        """
        name = self._named(indicator)
        runs = [(key, r, run) for key, r, run in self._each_run() if r.has(run, name)]
        frame = pd.DataFrame([key for key, _, _ in runs], columns=_KEY_COLUMNS)
        frame = frame.loc[frame.index.repeat([r.budget for _, r, _ in runs])]
        frame["evaluations"] = frame.groupby(level=0).cumcount() + 1
        column = indicator if isinstance(indicator, str) else label_of(name, self._manifest)
        frame[column] = [value for _, r, run in runs for value in r.curve(run, name)]
        if any("costs" in run for *_, run in runs):
            frame["cost"] = np.hstack([_report.cost_curve(run, r.budget) for _, r, run in runs])
        return frame.reset_index(drop=True)

    def designs(self, indicator: Any = "score") -> pd.DataFrame:
        """List the design that each run ended with.

        Args:
            indicator: The indicator by which a run's design is chosen.

        Returns:
            A DataFrame with a row for each run, which has the design's objectives and variables.
        """
        indicator = self._named(indicator)
        rows = []
        for key, results, run in self._each_run():
            row, F = results.design(run, indicator)
            x = run["X"][row] if row >= 0 else {}
            variables = x if isinstance(x, dict) else {f"x{i}": v for i, v in enumerate(x, 1)}
            ours = dict(zip(_KEY_COLUMNS, key)) | {f"f{i}": f for i, f in enumerate(F, 1)}
            rows.append(ours | {f"var_{k}" if k in ours else k: v for k, v in variables.items()})
        return pd.DataFrame(rows)

    def ranks(self, indicator: Any = None, *, budget: int | None = None) -> pd.Series:
        """Rank the algorithms on each problem that they all ran on, and average the ranks.

        Args:
            indicator: The indicator whose medians are ranked. The default is the study's first.
            budget: The number of evaluations after which to score the runs. By default it is all.

        Returns:
            A Series of mean ranks. Its `attrs` has Friedman's `p_value` and Nemenyi's
            `critical_difference`.
        """
        ranks = self._ranks(indicator, budget)
        series = pd.Series(ranks.means, index=ranks.methods, name="mean_rank")
        series.attrs = {"p_value": ranks.p_value, "critical_difference": ranks.critical_difference}
        return series

    def export_runs(self, path: str | os.PathLike[str]) -> None:
        """Write every evaluation of every run to a CSV file, which a suite's `runs` can read.

        Args:
            path: The file. Its columns are algorithm, problem, seed, f1 to fm, cv, and x1 to xd.
        """
        m, rows = max(r.problem["n_obj"] for r in self._results.values()), []
        for (label, name, seed), results, run in self._each_run():
            names = results.problem.get("variables") or run["X"][0]
            for x, f, cv in zip(run["X"], run["F"].tolist(), run["CV"].tolist()):
                values = [x.get(key) for key in names] if isinstance(x, dict) else x.tolist()
                rows.append([name, label, seed, *f, *[None] * (m - len(f)), cv, *values])
        header = ["algorithm", "problem", "seed", *(f"f{i + 1}" for i in range(m)), "cv"]
        width = max(map(len, rows), default=0)
        header += [f"x{i + 1}" for i in range(width - len(header))]
        write_csv(path, [header, *(row + [None] * (width - len(row)) for row in rows)])

    def write(self, out: str | os.PathLike[str]) -> None:
        """Write tables.csv, tables.md, tables.tex, runs.csv, plots/ and report.html.

        Args:
            out: The folder to write to, which is made if need be.
        """
        self._write(Path(out), lambda jobs: [job() for job in jobs])

    def __repr__(self) -> str:
        remarks = "\n".join(map(_report.one_line, self._remarks()))
        return "\n\n".join([*map(_report.as_text, self._sheets), remarks]).strip()

    def __getstate__(self) -> dict[str, Any]:
        for name in self._functions:  # The manifest then has their values.
            for n_eval in (*self._manifest["checkpoints"], self._budget):
                self._table(name, n_eval)
        return versioned({"manifest": self._manifest, "runs": self._runs})

    def __setstate__(self, state: dict[str, Any]) -> None:
        record = state if is_versioned(state) else _migration.study(state)
        Study.__init__(self, record["manifest"], record["runs"])

    def _gather(self, problem: Record) -> Yardstick:
        """Collect the finished runs on a problem, and add the others to `failures`."""
        runs: dict[str, list[Record]] = {name: [] for name in self.algorithms}
        for name, cell in problem["cells"].items():
            for seed, key in zip(cell.get("seeds", self._manifest["seeds"]), cell["runs"]):
                run = self._runs.get(key, {"error": "not run yet"})
                if "error" in run:
                    where = f"{name} on {problem['label']}, seed {seed}"
                    self.failures.append(f"{where}: {run['error']}")
                else:
                    runs[name].append(with_arrays(run))
                    runs[name][-1]["key"] = key
        return Yardstick(problem, self._manifest, runs, self._functions)

    def _each_run(self) -> Iterator[tuple[tuple[str, str, int], Yardstick, Record]]:
        """Yield each run's problem, algorithm and seed, then its yardstick and its record."""
        for label, results in self._results.items():
            for name, runs in results.runs.items():
                yield from (((label, name, run["seed"]), results, run) for run in runs)

    def _named(self, indicator: Any) -> str:
        """Return the name of an indicator that is given by a name, by a label or as a callable.

        None stands for the leading one.
        """
        if indicator is None:
            return self._leading
        labels = self._manifest.get("labels", {})
        if not callable(indicator):
            names = {name: name for name in (*INDICATORS, *labels)}
            names |= {label: name for name, label in labels.items()}
            return names[one_of("indicator", indicator, names)]
        for name, function in self._functions.items():
            if function is indicator:
                return name
        label = _scores.indicator_label(indicator)
        while label in labels.values():  # Another function has that name.
            label += "'"
        return _scores.add_indicator(self._manifest, self._functions, indicator, label)

    def _checked(self, indicator: Any, budget: int | None) -> tuple[str, int]:
        """Check the user's arguments, and return the indicator and the number of evaluations."""
        indicator = self._named(indicator)
        n_eval = self._budget if budget is None else whole_number("budget", budget, 1, self._budget)
        if indicator == "seconds" and n_eval < self._budget:
            raise ValueError("seconds is measured once a run, at its end.")
        return indicator, n_eval

    def _table(self, indicator: str, n_eval: int) -> Table:
        return Table(indicator, n_eval, self._manifest, self._results)

    @cached_property
    def _main_tables(self) -> dict[str, Table]:
        """The tables of the suite's indicators, but for those that suit none of the problems."""
        tables = {name: self._table(name, self._budget) for name in self._manifest["indicators"]}
        return {name: table for name, table in tables.items() if table.rows}

    @property
    def _leading(self) -> str:
        """The indicator that also gets medians, checkpoints, ranks and plots."""
        return next((name for name in self._main_tables if name != "seconds"), "log_distance")

    @cached_property
    def _tables(self) -> list[Table]:
        """The main tables, those at the checkpoints, and differences where a gap would mislead."""
        tables = list(self._main_tables.values())
        tables += [self._table(self._leading, n_eval) for n_eval in self._manifest["checkpoints"]]
        if "gap" in self._main_tables and "difference" not in self._main_tables:
            small = {label: r for label, r in self._results.items() if abs(r.best) < _NEAR_ZERO}
            tables += [Table("difference", self._budget, self._manifest, small)] if small else []
        return tables

    @cached_property
    def _sheets(self) -> list[Sheet]:
        """Every table of the report, as text."""
        sheets = [table.sheet() for table in self._tables]
        sheets.append(self._table(self._leading, self._budget).sheet("median"))
        sheets += _across.ranks_sheets(self._leading, self._manifest, self._results)
        if "gap" in self._main_tables:
            sheets += _across.gap_sheets(self._manifest, self._results)
        sheets.append(settings_sheet(self._results))
        return [sheet._replace(math=self._manifest["math"]) for sheet in sheets]

    def _remarks(self) -> Iterator[str]:
        """Yield the lines on failures, skipped problems, stale runs, refusals and warnings."""
        yield from (f"Failed: {failure}" for failure in self.failures)
        yield from notices(self._manifest, self._runs)
        for label, results in self._results.items():
            if pooled := [key for key in results.pooled if key in SCORING_KEYS]:
                yield f"{label}: {', '.join(pooled)} taken from the front of all runs."
            for name, cell in results.problem["cells"].items():
                if "unsupported" in cell:
                    yield f"{name} on {label} is n/a: {cell['unsupported']}"
                warned = Counter(text for run in results.runs[name] for text in run["warnings"])
                yield from (f"{name} on {label}, in {n} runs: {text}" for text, n in warned.items())

    def _write(self, folder: Path, do_all: Callable[[list[Any]], list[Any]]) -> None:
        """Write every file of the report. `do_all` calls the functions that draw the plots."""
        folder.mkdir(parents=True, exist_ok=True)
        cells = [row for table in self._tables for row in table.csv_rows()]
        write_csv(folder / "tables.csv", [list(CSV_COLUMNS), *cells])
        runs = self.to_frame()
        write_csv(folder / "runs.csv", [list(runs), *runs.itertuples(index=False)])
        tables = {"sheets": self._sheets, "remarks": list(self._remarks())}
        page: Record = {"title": self._manifest["title"], **tables}
        _report.write_tables(folder, **page)
        _report.write_report(folder, self._leading, self._manifest, self._results, page, do_all)

    def _ranks(self, indicator: Any, budget: int | None) -> _across.Ranks:
        """Return the mean ranks, which `plots.critical_difference` also draws."""
        ranks = _across.mean_ranks(*self._checked(indicator, budget), self._manifest, self._results)
        if ranks is None:
            raise ValueError(
                "Ranks need at least two methods with runs on the same problem, and none there "
                "that had not begun."
            )
        return ranks

    def _solving_times(self, indicator: Any, tolerance: float) -> dict[str, Array]:
        """Return the times that `plots.data_profile` draws."""
        return _across.solving_times(self._results, self._named(indicator), tolerance)

    def _panel(self, problem: str | None, indicator: str | None) -> Any:
        """Return the runs on one problem, in the form that `plots` draws."""
        if problem is None and len(self.problems) > 1:
            raise ValueError(f"Name one of the study's problems: {', '.join(self.problems)}.")
        # Where no other problem has its name, "dtlz2" stands for "dtlz2 m=3".
        alike = [label for label in self.problems if problem in (None, label.split(" ")[0])]
        is_short = len(alike) == 1 and problem not in self.problems
        label = alike[0] if is_short else one_of("problem", problem, self.problems)
        return _report.panel_of(self._results[label], self._named(indicator))
