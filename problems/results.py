"""Make the runs behind the manual's tables, and keep a line for each in results/SUITE.csv.

    python problems/results.py many                      # makes the runs that many.csv lacks
    python problems/results.py many --only spmo --redo   # after a change to the search
    python problems/tables.py                            # then rewrites the manual's tables

Each algorithm's runs on a problem are saved as they finish, so the script can be stopped, and
several copies can work on one suite with different algorithms or problems.
"""

import argparse
import contextlib
import itertools
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from filelock import FileLock

from pymoo_spmo import search, study

FOLDER = Path(__file__).resolve().parent
RESULTS = FOLDER / "results"
KEY = ["problem", "references", "algorithm", "seed"]
Table = dict[str, Any]


def read_suite(name: str) -> Table:
    """Return a suite in which each problem and each algorithm is a table with a label."""
    suite = tomllib.loads((FOLDER / f"{name}.toml").read_text())
    algorithms = [{"name": a} if isinstance(a, str) else a for a in suite["algorithms"]]
    problems = [each for table in suite["problems"] for each in _by_size(table)]
    return suite | {
        "algorithms": [{"label": each["name"]} | each for each in algorithms],
        "problems": problems,
    }


def _by_size(problem: Table) -> Iterator[Table]:
    """Yield a problem's table once for each number of objectives that it lists."""
    if isinstance(problem.get("n_obj"), list):
        for m in problem["n_obj"]:
            yield problem | {"n_obj": m, "label": f"{problem['label']} m={m}"}
    else:
        yield problem


def read_results(name: str) -> pd.DataFrame:
    """Return the stored line of each run of a suite."""
    path = RESULTS / f"{name}.csv"
    return pd.read_csv(path) if path.exists() else pd.DataFrame(columns=KEY)


def measure(suite: Table, problem: Table, algorithm: Table, told: list[str]) -> pd.DataFrame:
    """Run one algorithm on one problem under each of `told`, and return a line for each run.

    A gap is not stored, since a later run may lower the best known score. `best` is the best
    score that these runs or the problem's front show.
    """
    table = {key: value for key, value in algorithm.items() if key != "seeds"}
    own = [name for name in suite["indicators"] if name.endswith("_gap")]
    with contextlib.chdir(FOLDER):
        runs = study.compare(
            [problem],
            [table],
            seeds=algorithm.get("seeds", suite["seeds"]),
            indicators=["score", "difference", "igd_plus", *own],
            budget=suite["budget"],
            references=told if len(told) > 1 else told[0],
            progress=False,
        )
    if runs.failures:
        raise RuntimeError("\n".join(runs.failures))
    lines = runs.to_frame()
    if lines.empty:  # the algorithm refuses the problem
        return lines
    is_hidden = lines["problem"].str.endswith(" hidden")
    lines.insert(1, "references", np.where(is_hidden, "hidden", told[0]))
    best = lines["score"] - lines.pop("difference")
    return lines.assign(problem=problem["label"], best=best)


def store(name: str, lines: pd.DataFrame) -> None:
    """Put these lines into the suite's file, in place of older ones of the same runs."""
    path = RESULTS / f"{name}.csv"
    with FileLock(path.with_suffix(".lock")):
        kept = pd.concat([read_results(name), lines]) if path.exists() else lines
        kept = kept.drop_duplicates(KEY, keep="last").sort_values(KEY)
        kept.to_csv(path, index=False, float_format="%.7g")


def missing(name: str, problem: str, algorithm: str, told: list[str]) -> list[str]:
    """Return those ways of telling the references under which an algorithm has no stored run."""
    stored = read_results(name)
    done = stored[(stored["problem"] == problem) & (stored["algorithm"] == algorithm)]
    return [each for each in told if each not in set(done["references"])]


def without(name: str) -> Table:
    """Return the table of an algorithm that is the default with one search taken out."""
    kept = search.Portfolio([each for each in search.default_searches() if each.name != name])
    return {"name": "spmo", "label": f"no {name}", "strategy": kept, "seeds": 2}


def main() -> None:
    parser = argparse.ArgumentParser(description="Make the runs that a suite's results lack.")
    parser.add_argument("suite", help="the name of a TOML file in this folder, such as many")
    parser.add_argument("--only", nargs="+", metavar="LABEL", help="run only these algorithms")
    parser.add_argument("--problems", nargs="+", metavar="LABEL", help="on only these problems")
    parser.add_argument("--references", choices=["shown", "hidden"], help="told only in this way")
    parser.add_argument("--redo", action="store_true", help="repeat the runs that are stored")
    parser.add_argument("--without", metavar="SEARCH", help="run only SPMO, without this search")
    given = parser.parse_args()
    suite = read_suite(given.suite)
    ways = np.atleast_1d(given.references or suite["references"]).tolist()
    algorithms = [without(given.without)] if given.without else suite["algorithms"]
    for algorithm, problem in itertools.product(algorithms, suite["problems"]):
        method, label = algorithm["label"], problem["label"]
        if method not in (given.only or [method]) or label not in (given.problems or [label]):
            continue
        if told := ways if given.redo else missing(given.suite, label, method, ways):
            print(method, "on", label, flush=True)
            if len(lines := measure(suite, problem, algorithm, told)):
                store(given.suite, lines)


if __name__ == "__main__":
    main()
