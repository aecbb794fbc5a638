"""Compare algorithms on problems, and report it as the paper does."""

import os
from functools import partial
from typing import Any

from pymoo_spmo.study._plan import Suite
from pymoo_spmo.study._runner import run_suite
from pymoo_spmo.study._store import is_saved, read_study
from pymoo_spmo.study._study import Study

__all__ = ["Study", "compare", "load"]


def compare(
    problems: Any,
    algorithms: Any,
    *,
    budget: int = 200,
    seeds: Any = 10,
    out: str | os.PathLike[str] | None = None,
    n_jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    redo: bool | list[str] = False,
    **settings: Any,
) -> Study:
    """Run every algorithm on every problem with every seed. docs/study.md has the details.

    Args:
        problems, algorithms: Lists of names, of dicts as in a suite file, or of pymoo objects;
            or dicts from labels to those.
        budget: The evaluations that each run is scored on.
        seeds: How many, counted from 0, or a list of them.
        out: A folder for the runs and the report. Runs that it already holds are not repeated.
        n_jobs: Worker processes. None runs everything in this process.
        scheduler: The address of a Dask scheduler, to use instead.
        progress: Whether to show a bar.
        redo: Whether to repeat the saved runs that an earlier state of our code made; or the
            labels of the algorithms whose runs to repeat.
        **settings: A suite's other keys, such as indicators, metric, weights and references.
    """
    given = {"problems": problems, "algorithms": algorithms, "budget": budget, "seeds": seeds}
    suite = Suite(given | settings, ".", partial(is_saved, out))
    return run_suite(suite, out, n_jobs, scheduler, progress, redo)


def load(out: str | os.PathLike[str]) -> Study:
    """Open the study in this folder. It runs nothing, and imports none of its problems."""
    return Study(*read_study(out))
