"""`pymoo-spmo report`."""

import argparse
from pathlib import Path
from typing import Any

from pymoo_spmo._cli.campaign import read_result
from pymoo_spmo._cli.common import campaign_command
from pymoo_spmo._support.runtime import import_quietly


def add_command(commands: Any) -> None:
    summary = "explain the recommended design on one HTML page"
    command = campaign_command(commands, "report", summary, _run, takes_journal=True)
    command.add_argument(
        "--out", type=Path, metavar="PAGE", help="the file to write (default: FILE as .html)"
    )


def _run(options: argparse.Namespace) -> int:
    out = options.out or options.file.with_suffix(".html")
    if out.suffix.lower() not in (".html", ".htm"):  # or it might replace a journal or a table
        raise ValueError(f"--out must end in .html, unlike {out}.")
    result, _ = read_result(options.file)
    print(f"The report is {import_quietly('explain').report(result, out)}")
    return 0
