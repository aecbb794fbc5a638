"""`pymoo-spmo study`."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

from pymoo_spmo._cli.common import at_least_one, new_command

_SUMMARY = "compare algorithms on problems, and write tables, plots and a report"


def add_command(commands: Any) -> None:
    command = new_command(commands, "study", _SUMMARY, _run)
    command.add_argument("suite", type=Path, help="a TOML file that lists problems and algorithms")
    command.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="where results go; runs already there are not repeated",
    )
    command.add_argument(
        "--redo",
        action="store_true",
        help="repeat the saved runs that an earlier state of our code made",
    )
    command.add_argument(
        "--redo-only",
        action="append",
        metavar="LABEL",
        help="as --redo, for this algorithm alone; may be repeated",
    )
    where = command.add_mutually_exclusive_group()
    where.add_argument(
        "--jobs",
        type=at_least_one,
        metavar="N",
        help="worker processes (default: one per core)",
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to run on instead")


def _run(options: argparse.Namespace) -> int:
    # Imported late, since the other commands would wait for pandas and matplotlib.
    from joblib import cpu_count

    from pymoo_spmo.study._plan import Suite
    from pymoo_spmo.study._runner import run_suite
    from pymoo_spmo.study._store import is_saved

    suite = Suite.from_file(options.suite, partial(is_saved, options.out))
    jobs = options.jobs or cpu_count()
    redo = options.redo_only or options.redo
    study = run_suite(suite, options.out, jobs, options.scheduler, True, redo)
    print(f"{study}\n\nThe report is {options.out / 'report.html'}")
    return 1 if study.failures else 0
