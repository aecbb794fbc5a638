"""The `pymoo-spmo` command: its arguments, and how it reports an error.

Each subcommand is a function that takes its arguments by name. It returns the exit status, or None
for 0. It is imported only once it is called, so that `--help` answers at once.
docs/campaign.md is the manual.
"""

import argparse
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pymoo_spmo import __version__

_CAMPAIGN = "the campaign's TOML file"
_CAMPAIGN_OR_JOURNAL = f"{_CAMPAIGN}, or a journal"


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command.

    Args:
        arguments: The command line without the program's name. By default it is the process's.

    Returns:
        The exit status: 0, 1 if a run failed or is stuck, 2 for bad input, or 130 after Ctrl-C.
    """
    parser = argparse.ArgumentParser(prog="pymoo-spmo", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(required=True, dest="command")
    for add_commands in (_add_starting, _add_lab, _add_reading, _add_study):
        add_commands(commands)
    options = parser.parse_args(arguments)
    values = {key: v for key, v in vars(options).items() if key not in ("command", "function")}

    from pymoo_spmo._support.runtime import escaping_output, signals_as_exits
    from pymoo_spmo.errors import JournalError, SPMOWarning

    try:
        # A signal becomes an exception, so that programs and workers end with the command.
        with signals_as_exits(), escaping_output(), warnings.catch_warnings():
            if options.command != "study":  # A campaign's user has no use for a line of Python.
                warnings.simplefilter("always", SPMOWarning)
                warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
            return options.function(**values) or 0
    except argparse.ArgumentTypeError as error:
        commands.choices[options.command].error(str(error))
    except JournalError as error:  # Its last note names the rescue file.
        note(" ".join([str(error), *getattr(error, "__notes__", [])[-1:]]))
    except (OSError, ValueError) as error:
        note(error)
    except KeyboardInterrupt:
        note("Interrupted. What has finished is saved, and the same command resumes.")
        return 130
    return 2


def note(text: object) -> None:
    """Print a message on standard error, so that standard output holds only the result."""
    print(f"pymoo-spmo: {text}", file=sys.stderr)


def _add_starting(commands: Any) -> None:
    """Add the commands that write a campaign's file, and run its program."""
    command = _command(commands, "init.init", "write a commented campaign file to start from")
    text = "a CSV or xlsx file of experiments, whose columns, units and ranges it takes"
    command.add_argument("--from", dest="table", type=Path, metavar="TABLE", help=text)

    command = _command(commands, "run.run", "run a campaign's program until its budget is spent")
    text = "evaluations at a time (default: 1, or one for each of the cluster's threads)"
    _add_workers(command, text)
    _add_given(command)
    _add_flag(command, "--ask", "steer the run by choosing between designs as it goes")
    command.add_argument("--report", type=Path, metavar="PAGE", help="an HTML page to keep current")

    text = "let a run's jobs finish, and start no more"
    command = _command(commands, "run.stop", text, _CAMPAIGN_OR_JOURNAL)
    _add_flag(command, "--now", "cancel the jobs, also those of a run that has died")


def _add_lab(commands: Any) -> None:
    """Add the commands with which people run the experiments, and choose among designs."""
    text = "give the next points to evaluate, as a table to fill in"
    command = _command(commands, "lab.suggest", text)
    which = command.add_mutually_exclusive_group()
    text = "how many (default: the rest of the initial design, and then batch_size)"
    which.add_argument("-n", type=_at_least_one, help=text)
    _add_flag(which, "--pending", "list the pending ones again instead")
    _add_given(command)
    _add_out(command)

    text = "take in results: suggestions that are filled in, corrections, or earlier ones"
    command = _command(commands, "lab.tell", text)
    command.add_argument("table", type=Path, metavar="TABLE", help="a CSV or xlsx file")
    _add_flag(command, "--dry-run", "list what it would change, and change nothing")
    text = "take the table at its word, even if it undoes a correction or a retraction"
    _add_flag(command, "--overwrite", text)

    command = _command(commands, "lab.cancel", "withdraw pending points")
    command.add_argument("ids", type=int, nargs="+", metavar="ID")
    command = _command(commands, "lab.retract", "withdraw evaluations; the journal keeps them")
    command.add_argument("ids", type=int, nargs="+", metavar="ID")

    command = _command(commands, "lab.prefer", "record that one design is better than another")
    command.add_argument("better", type=int, metavar="BETTER", help="the better design's id")
    command.add_argument("worse", type=int, metavar="WORSE", help="the other's")
    _add_flag(command, "--tie", "the two are about as good")


def _add_reading(commands: Any) -> None:
    """Add the commands that change nothing in a campaign."""
    text = "show the two designs between which your choice says most"
    command = _command(commands, "status.question", text, _CAMPAIGN_OR_JOURNAL)
    command.add_argument("--json", dest="as_json", action="store_true", help="print them as JSON")

    text = "show the progress, the recommendation, and the goals that are met or missed"
    command = _command(commands, "status.status", text, _CAMPAIGN_OR_JOURNAL)
    command.add_argument("--json", dest="as_json", action="store_true", help="print it as JSON")

    text = "predict the best design that reaches these values, and what it costs in the rest"
    command = _command(commands, "status.what_if", text, _CAMPAIGN_OR_JOURNAL)
    text = "outputs to reach, such as stiffness=5.5, and variables to hold, such as humidity=80"
    command.add_argument("values", type=_name_and_value, nargs="+", metavar="NAME=VALUE", help=text)

    text = "explain the recommended design on one HTML page"
    command = _command(commands, "status.report", text, _CAMPAIGN_OR_JOURNAL)
    text = "the file to write (default: FILE as .html)"
    command.add_argument("--out", type=Path, metavar="PAGE", help=text)

    text = "give every trial as a table, with its id, status and further outputs"
    _add_out(_command(commands, "status.export", text, _CAMPAIGN_OR_JOURNAL))


def _add_study(commands: Any) -> None:
    text = "compare algorithms on problems, and write tables, plots and a report"
    command = _command(commands, "run.study", text, "a TOML file of problems and algorithms")
    text = "where results go; runs already there are not repeated"
    command.add_argument("--out", type=Path, required=True, metavar="DIR", help=text)
    _add_flag(command, "--redo", "repeat the saved runs that an earlier state of our code made")
    text = "as --redo, for this algorithm alone; may be repeated"
    command.add_argument("--redo-only", action="append", metavar="LABEL", help=text)
    _add_workers(command.add_mutually_exclusive_group(), "worker processes (default: one per core)")


def _command(commands: Any, function: str, summary: str, file: str = _CAMPAIGN) -> Any:
    """Add and return the subcommand for a "module.function". `file` says what FILE is."""
    name = function.partition(".")[2].replace("_", "-")
    command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
    path = f"{__name__}.{function}"
    command.set_defaults(function=lambda **values: pkgutil.resolve_name(path)(**values))
    command.add_argument("file", type=Path, metavar="FILE", help=file)
    return command


def _add_flag(command: Any, flag: str, text: str) -> None:
    command.add_argument(flag, action="store_true", help=text)


def _add_workers(command: Any, jobs_text: str) -> None:
    command.add_argument("--jobs", type=_at_least_one, metavar="N", help=jobs_text)
    command.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to run on")


def _add_out(command: Any) -> None:
    text = "a .csv or .xlsx file (default: print CSV)"
    command.add_argument("--out", type=Path, metavar="TABLE", help=text)


def _add_given(command: Any) -> None:
    command.add_argument(
        "--given",
        type=_name_and_value,
        nargs="+",
        action="extend",
        default=[],
        metavar="VARIABLE=VALUE",
        help="an ambient variable's value now, or one at which to hold any other",
    )


def _at_least_one(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number of at least 1, not {text}")
    return int(text)


def _name_and_value(text: str) -> tuple[str, str]:
    name, _, value = map(str.strip, text.partition("="))
    if not (name and value):
        raise argparse.ArgumentTypeError(f"must be a name and a value, such as a=5.5, not {text}")
    return name, value
