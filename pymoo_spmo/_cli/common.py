"""What the commands share."""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

Run = Callable[[argparse.Namespace], int]


def new_command(commands: Any, name: str, summary: str, run: Run) -> argparse.ArgumentParser:
    command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
    command.set_defaults(run=run)
    return command


def campaign_command(
    commands: Any, name: str, summary: str, run: Run, takes_journal: bool = False
) -> argparse.ArgumentParser:
    command = new_command(commands, name, summary, run)
    what = "the campaign's TOML file" + ", or a journal" * takes_journal
    command.add_argument("file", type=Path, metavar="FILE", help=what)
    return command


def at_least_one(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number of at least 1, not {text}")
    return int(text)


def show(text: object) -> None:
    """Print, even on a terminal that lacks some of its characters."""
    encoding = sys.stdout.encoding or "utf-8"
    print(str(text).encode(encoding, "replace").decode(encoding))


def note(text: object) -> None:
    print(f"pymoo-spmo: {text}", file=sys.stderr)


def counted(n: int, noun: str) -> str:
    return f"{n} {noun}{'s' * (n != 1)}"
