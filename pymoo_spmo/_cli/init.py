"""`pymoo-spmo init`."""

import argparse
import shlex
from pathlib import Path
from typing import Any

from pymoo_spmo._cli.campaign import Campaign
from pymoo_spmo._cli.common import campaign_command, note
from pymoo_spmo._cli.draft import draft, example
from pymoo_spmo._cli.guesses import Guesses, guess
from pymoo_spmo._sheets.survey import survey
from pymoo_spmo._support.checks import counted, listed


def add_command(commands: Any) -> None:
    summary = "write a commented campaign file to start from"
    command = campaign_command(commands, "init", summary, _run)
    command.add_argument(
        "--from",
        dest="table",
        type=Path,
        metavar="TABLE",
        help="a CSV or xlsx file of experiments, whose columns, units and ranges it takes",
    )


def _run(options: argparse.Namespace) -> int:
    path, table = options.file, options.table
    if path.suffix.lower() != ".toml":
        raise ValueError(f"FILE is the campaign to write, and must end in .toml, unlike {path}.")
    if table is None:
        _create(path, example())
        print(f"Wrote {path}. Put your own variables and outputs in it, and then:")
        print(f"  {shlex.join(['pymoo-spmo', 'suggest', str(path), '--out', 'sheet.xlsx'])}")
    else:
        _from_table(path, table)
    if (journal := path.with_suffix(".jsonl")).exists():
        note(f"warning: {journal} exists already, and would be taken for this campaign's journal.")
    return 0


def _from_table(path: Path, table: Path) -> None:
    found = survey(table)
    guesses = guess(found.columns)
    if not (guesses.variables and guesses.outputs):
        reasons = listed((f"{column.name}: {why}" for column, why in guesses.left_out), "; ")
        raise ValueError(
            f"{found.source} needs a column that varies and another with an output. "
            f"{f'Left out were {reasons}. ' if reasons else ''}Without --from you get an example."
        )
    _create(path, draft(guesses, found.source))
    try:
        Campaign.from_file(path)
    except ValueError:  # such as a table past a limit
        path.unlink()
        raise
    print(f"Wrote {path} from {found.source}, with these guesses:")
    print(_summary(guesses))
    print("Check them in the file. Then take the table's results in:")
    print(f"  {shlex.join(['pymoo-spmo', 'tell', str(path), str(table)])}")


def _summary(guesses: Guesses) -> str:
    groups = {
        counted(len(guesses.variables), "variable"): guesses.variables,
        counted(len(guesses.outputs), "output"): [column for column, _ in guesses.outputs],
        f"{len(guesses.left_out)} left out": [column for column, _ in guesses.left_out],
    }
    return "\n".join(
        f"  {title}: {listed(column.name for column in columns)}"
        for title, columns in groups.items()
        if columns
    )


def _create(path: Path, text: str) -> None:
    data = text.encode(errors="replace")
    try:
        with open(path, "xb") as file:
            file.write(data)
    except FileExistsError:
        raise ValueError(f"{path} exists already, and is left as it is. Name a new file.") from None
