"""What the commands share."""

import argparse
import io
import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from pymoo_spmo.errors import SPMOWarning

Run = Callable[[argparse.Namespace], int]


def new_command(commands: Any, name: str, summary: str, run: Run) -> argparse.ArgumentParser:
    command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
    command.set_defaults(run=run)
    return command


def campaign_command(
    commands: Any, name: str, summary: str, run: Run, takes_journal: bool = False
) -> argparse.ArgumentParser:
    command = new_command(commands, name, summary, partial(_with_plain_warnings, run))
    what = "the campaign's TOML file" + ", or a journal" * takes_journal
    command.add_argument("file", type=Path, metavar="FILE", help=what)
    return command


def _with_plain_warnings(run: Run, options: argparse.Namespace) -> int:
    """Its user is not reading Python, so a warning has no file or line."""
    with warnings.catch_warnings(action="always", category=SPMOWarning):
        warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
        return run(options)


def at_least_one(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number of at least 1, not {text}")
    return int(text)


def show_csv(text: str) -> None:
    """A table must read back as it was, so it is UTF-8 whatever standard output's encoding is."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.flush()
        sys.stdout.buffer.write(text.encode())
    else:
        sys.stdout.write(text)


def note(text: object) -> None:
    print(f"pymoo-spmo: {text}", file=sys.stderr)
