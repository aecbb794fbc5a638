"""The `pymoo-spmo` command."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from joblib import cpu_count

from pymoo_spmo import __version__
from pymoo_spmo.study._plan import Suite
from pymoo_spmo.study._runner import run_suite


def main(arguments: Sequence[str] | None = None) -> int:
    """The exit status: 0, 1 if a run failed, 2 for bad input, or 130 after Ctrl-C."""
    parser = argparse.ArgumentParser(prog="pymoo-spmo", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    summary = "compare algorithms on problems, and write tables, plots and a report"
    command = parser.add_subparsers(required=True, dest="command").add_parser(
        "study", help=summary, description=summary, allow_abbrev=False
    )
    command.add_argument("suite", type=Path, help="a TOML file that lists problems and algorithms")
    command.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="where results go; runs already there are not repeated",
    )
    where = command.add_mutually_exclusive_group()
    where.add_argument(
        "--jobs",
        type=int,
        default=cpu_count(),
        metavar="N",
        help="worker processes (default: one per core)",
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to run on instead")
    options = parser.parse_args(arguments)
    if options.jobs < 1:
        parser.error(f"--jobs must be at least 1, not {options.jobs}")
    try:
        study = run_suite(
            Suite.from_file(options.suite),
            options.out,
            options.jobs,
            options.scheduler,
            progress=True,
        )
    except (OSError, ValueError) as error:
        print(f"pymoo-spmo: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print(
            "Interrupted. The finished runs are saved, and the same command resumes.",
            file=sys.stderr,
        )
        return 130
    text = f"{study}\n\nThe report is {options.out / 'report.html'}"
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding))
    return 1 if study.failures else 0
