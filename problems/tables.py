"""Rewrite the manual's tables from the stored runs in results/: python problems/tables.py

In a page, a table follows the comment `<!-- table: NAME -->`, and TABLES says how each is made.
"""

import re
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from results import FOLDER, RESULTS, read_results, read_suite
from scipy.stats import gmean, mannwhitneyu

ROOT = FOLDER.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), RESULTS / "README.md"]
PLACE = re.compile(r"(<!-- table: ([\w -]+) -->\n\n)(?:\|.*\n)*")
# fmt: off
METHODS = {
    "spmo": "SPMO", "spmo-paper": "The paper's strategy", "optuna_gp": "Optuna's GPSampler",
    "parego": "ParEGO", "krvea": "K-RVEA", "moead_ego": "MOEA/D-EGO", "cobyqa": "COBYQA",
    "dfols": "DFO-LS", "cmaes": "CMA-ES", "nsga3": "NSGA-III", "moead": "MOEA/D",
}
# fmt: on
INDICATORS = {"score": "distance", "igd_plus": "IGD+"}
Rows = list[list[object]]


def runs_of(suite: str) -> pd.DataFrame:
    """Return a suite's runs, each with its gap to the best score that is known on its problem."""
    runs = read_results(suite)
    best = runs.groupby("problem")["best"].transform("min")
    return runs.assign(gap=(runs["score"] / best - 1).clip(lower=0).fillna(np.inf))


def methods_in(runs: pd.DataFrame) -> list[str]:
    return [name for name in METHODS if name in set(runs["algorithm"])]


def digits(value: float) -> str:
    """Return a number with two significant digits, or all those before the point."""
    return f"{value:,.0f}" if abs(value) >= 99.5 else f"{value:#.2g}".rstrip(".")


def percent(share: float) -> str:
    return f"{digits(100 * share)}%" if share else "0%"


def typical_gap(runs: pd.DataFrame) -> float:
    """Return the geometric mean of the gaps, each clipped to between 0.1% and 1,000%."""
    return float(gmean(runs["gap"].clip(1e-3, 10)))


def with_seeds(runs: pd.DataFrame, figure: Callable[[pd.DataFrame], float]) -> str:
    """Return a figure of all the runs, and its range over the seeds."""
    each = [figure(part) for _, part in runs.groupby("seed")]
    return f"{percent(figure(runs))} ({digits(100 * min(each))} to {digits(100 * max(each))})"


def real_problems(references: str) -> Rows:
    """Each method over the real problems that it ran on."""
    runs = runs_of("many").query("references == @references")
    rows: Rows = [
        ["Method", "Problems", "Runs", "Within 5%", "Mean gap", "Typical gap", "SPMO's on those"]
    ]
    for name in methods_in(runs):
        own = runs[runs["algorithm"] == name]
        ours = runs[(runs["algorithm"] == "spmo") & runs["problem"].isin(own["problem"])]
        counts = [own["problem"].nunique(), len(own), f"{(own['gap'] <= 0.05).mean():.0%}"]
        gaps = [percent(own["gap"].clip(upper=1).mean()), with_seeds(own, typical_gap)]
        rows.append([METHODS[name], *counts, *gaps, percent(typical_gap(ours))])
    return rows


def headline() -> Rows:
    """The best-known methods that take constraints, on the real problems, told nothing."""
    runs = runs_of("many").query("references == 'hidden'")
    rows: Rows = [
        [
            "Method",
            "Problems",
            "Runs",
            "Runs that end within 5% of the best",
            "Mean gap to the best",
        ]
    ]
    for name in ("spmo", "optuna_gp", "parego", "cobyqa", "nsga3"):
        own = runs[runs["algorithm"] == name]
        gaps = own["gap"]
        figures = [f"{(gaps <= 0.05).mean():.0%}", percent(gaps.clip(upper=1).mean())]
        rows.append([METHODS[name], own["problem"].nunique(), len(own), *figures])
    return rows


def mean_and_deviation(values: pd.Series) -> str:
    """Return a cell of one method's runs on one problem. An infinite value found nothing."""
    found = values[np.isfinite(values)]
    if found.empty:
        return "none feasible" if len(values) else "n/a"
    cell = f"{found.mean():.3f}" if found.abs().max() < 10 else f"{found.mean():.3g}"
    cell += f" ({found.std():.2g})" if len(found) > 1 and found.std() >= 5e-4 else ""
    return cell.replace("-0.000", "0.000") + f", {len(found)} runs" * (len(found) < len(values))


def beside_the_paper() -> Rows:
    """The log distance on DTLZ with five objectives and on the cars, and the printed figures."""
    runs = runs_of("standard")
    printed = pd.read_csv(FOLDER / "published.csv").query(
        "setting == 'noiseless' and indicator == 'log_distance' and method == 'SPMO'"
    )
    names = ["spmo", "nsga3", "moead"]
    rows: Rows = [["Problem", *(METHODS[name] for name in names), "SPMO, as the paper prints it"]]
    for problem in read_suite("standard")["problems"]:
        name, m = problem["name"], problem.get("n_obj")
        if ("dtlz" in name and m == 5) or m is None:
            own = runs[runs["problem"] == problem["label"]]
            cells = [np.log(own.loc[own["algorithm"] == each, "score"]) for each in names]
            theirs = printed[(printed["problem"] == name) & ((printed["n_obj"] == m) | (m is None))]
            figure = (
                "{:g} ({:g})".format(*theirs[["mean", "std"]].iloc[0]) if len(theirs) else "n/a"
            )
            label = problem["label"].removesuffix(" m=5")
            rows.append([label, *map(mean_and_deviation, cells), figure])
    return rows


def by_problem(suite: str, column: str) -> Rows:
    """Every problem of a suite, with each method's mean and deviation."""
    runs = runs_of(suite)
    rows: Rows = [["Problem", *(METHODS[name] for name in methods_in(runs))]]
    for problem in read_suite(suite)["problems"]:
        own = runs[runs["problem"] == problem["label"]]
        cells = [own.loc[own["algorithm"] == name, column] for name in methods_in(runs)]
        rows.append([problem["label"], *map(mean_and_deviation, cells)])
    return rows


def by_family() -> Rows:
    """The geometric means of the distance and of IGD+, by family and number of objectives."""
    runs = runs_of("standard")
    rows: Rows = [["Family", "Objectives", *(METHODS[name] for name in methods_in(runs))]]
    for family in ("DTLZ", "WFG", "MaF"):
        for m in (3, 5, 10):
            own = runs[runs["problem"].str.fullmatch(rf"{family}\d+ m={m}")]
            means = own.groupby("algorithm")[list(INDICATORS)].agg(_geometric_mean)
            cells = ["{:.2f}; {:.2f}".format(*means.loc[name]) for name in methods_in(runs)]
            rows.append([family, m, *cells])
    return rows


def _geometric_mean(values: pd.Series) -> float:
    return float(gmean(values[np.isfinite(values)]))


def _is_better(one: pd.Series, other: pd.Series) -> bool:
    """Return whether one sample is lower by the rank-sum test at 5%, and by 1% in its median."""
    is_clear = one.median() < 0.99 * other.median()
    return bool(is_clear and mannwhitneyu(one, other).pvalue < 0.05)


def wins(suite: str) -> Rows:
    """On how many problems SPMO is better than each peer, and where that is better than SPMO."""
    runs = runs_of(suite)
    rows: Rows = [["Peer", "By", "SPMO is better", "No clear difference", "The peer is better"]]
    for column, title in INDICATORS.items():
        samples = dict(list(runs.groupby(["problem", "algorithm"])[column]))
        for name in methods_in(runs)[1:]:
            pairs = {p: (samples[p, "spmo"], own) for (p, a), own in samples.items() if a == name}
            won = sum(_is_better(ours, theirs) for ours, theirs in pairs.values())
            lost = [label for label, (ours, theirs) in pairs.items() if _is_better(theirs, ours)]
            named = f"{len(lost)}: {', '.join(lost)}" if 0 < len(lost) <= 10 else len(lost)
            rows.append([METHODS[name], title, won, len(pairs) - won - len(lost), named])
    return rows


def constrained() -> Rows:
    """How often each method finds a feasible point, and how good its runs are."""
    runs = runs_of("constrained")
    rows: Rows = [["Method", "Runs with a feasible point", "Within 5%", "Mean gap"]]
    for name in methods_in(runs):
        own = runs[runs["algorithm"] == name]
        found = f"{np.isfinite(own['score']).sum()} of {len(own)}"
        mean = with_seeds(own, lambda part: part["gap"].clip(upper=1).mean())
        rows.append([METHODS[name], found, f"{(own['gap'] <= 0.05).mean():.0%}", mean])
    return rows


def _paired(task: str, first: str, second: str) -> pd.DataFrame:
    """Return two versions' gaps on the broad suite, for each problem and seed that both ran."""
    runs = read_results("broad").query("task == @task")
    return runs.pivot(index=["problem", "seed"], columns="version")["gap"][[first, second]].dropna()


def paired_change(first: pd.Series, second: pd.Series) -> str:
    """Return the second less the first, in points, with a 90% bootstrap interval over problems."""
    each = (second - first).groupby(level=0).mean().to_numpy()
    draws = np.random.default_rng(0).choice(each, (2000, len(each))).mean(axis=1)
    low, high = 100 * np.quantile(draws, [0.05, 0.95])
    return f"{100 * each.mean():+.1f} ({low:+.1f} to {high:+.1f})"


def held_out() -> Rows:
    """The families of the broad suite that nothing was tuned on, by what the user gives."""
    runs = read_results("broad").query("version == 'default' and seed < 100")
    rows: Rows = [["The user gives", "Runs", "Within 5%", "Over 20%", "Mean gap", "By seed"]]
    for task, title in {"nothing": "Nothing", "choices": "Eight choices"}.items():
        own = runs[runs["task"] == task]
        shares = [f"{each.mean():.0%}" for each in (own["gap"] <= 0.05, own["gap"] > 0.2)]
        seeds = ", ".join(map(percent, own.groupby("seed")["gap"].mean()))
        rows.append([title, len(own), *shares, percent(own["gap"].mean()), seeds])
    return rows


def ablation() -> Rows:
    """What changes on the broad suite without each search."""
    rows: Rows = [["Without", "Runs", "Runs within 5%, change in points", "Mean gap, change"]]
    versions = read_results("broad")["version"]
    for version in sorted(set(versions[versions.str.startswith("no ")])):
        pair = _paired("nothing", "all six", version)
        within = (pair <= 0.05).astype(float)
        changes = [paired_change(each["all six"], each[version]) for each in (within, pair)]
        rows.append([f"`{version.removeprefix('no ')}`", len(pair), *changes])
    return rows


def ablation_given() -> Rows:
    """How the design's distance changes without a search, on the suites that give the scale."""
    rows: Rows = [["Without", "Suite", "Runs", "Log distance, change x 100", "Feasible runs lost"]]
    for suite in ("standard", "constrained"):
        runs = read_results(suite).pivot(index=["problem", "seed"], columns="algorithm")["score"]
        for name in runs.columns[runs.columns.str.startswith("no ")]:
            logs = np.log(runs[["spmo", name]].dropna())
            is_found = np.isfinite(logs)
            both, lost = logs[is_found.all(axis=1)], is_found["spmo"].sum() - is_found[name].sum()
            change = paired_change(both["spmo"], both[name])
            rows.append([f"`{name.removeprefix('no ')}`", suite, len(logs), change, lost])
    return rows


TABLES: dict[str, Callable[[], Rows]] = {
    "beside the paper": beside_the_paper,
    "headline": headline,
    "real problems told nothing": partial(real_problems, "hidden"),
    "real problems told": partial(real_problems, "shown"),
    "held out": held_out,
    "ablation": ablation,
    "ablation given": ablation_given,
    "families": by_family,
    "constrained": constrained,
    **{f"{suite} wins": partial(wins, suite) for suite in ("standard", "constrained")},
    **{
        f"{suite} {column}": partial(by_problem, suite, column)
        for suite in ("standard", "constrained")
        for column in INDICATORS
    },
}


def markdown(rows: Iterable[list[object]]) -> str:
    header, *body = rows
    lines = [header, ["---"] * len(header), *body]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def rebuilt(page: Path) -> str:
    """Return a page's text, with each of its tables made anew from the stored runs."""
    text = page.read_text("utf-8")
    return PLACE.sub(lambda found: found[1] + markdown(TABLES[found[2]]()), text)


if __name__ == "__main__":
    for each in PAGES:
        each.write_text(rebuilt(each), "utf-8")
