"""`pymoo-spmo suggest`."""

import argparse
import warnings
from pathlib import Path
from typing import Any

from pymoo_spmo._cli.campaign import Campaign
from pymoo_spmo._cli.common import at_least_one, campaign_command, counted, note, show_csv
from pymoo_spmo._loop.intake import listed_ids
from pymoo_spmo._rows.admission import match_sheet
from pymoo_spmo._rows.sources import read_earlier
from pymoo_spmo._tables.export import suggestion_rows
from pymoo_spmo._tables.layout import NoRows
from pymoo_spmo._tables.write import csv_text, write_csv, write_xlsx
from pymoo_spmo._trials.trials import Trials

_WRITERS = {".csv": write_csv, ".xlsx": write_xlsx}


def add_command(commands: Any) -> None:
    summary = "give the next points to evaluate, as a table to fill in"
    command = campaign_command(commands, "suggest", summary, _run)
    which = command.add_mutually_exclusive_group()
    which.add_argument(
        "-n",
        type=at_least_one,
        help="how many (default: the rest of the initial design, and then batch_size)",
    )
    which.add_argument("--pending", action="store_true", help="list the pending ones again instead")
    command.add_argument(
        "--out", type=Path, metavar="TABLE", help="a .csv or .xlsx file (default: print CSV)"
    )


def _run(options: argparse.Namespace) -> int:
    campaign, out = Campaign.from_file(options.file), options.out
    if out and out.suffix.lower() not in _WRITERS:
        raise ValueError(f"--out must end in .csv or .xlsx, unlike {out}.")
    if out and not out.parent.is_dir():
        raise ValueError(f"{out} cannot be written: its folder does not exist.")
    algorithm = campaign.quiet_algorithm()
    optimiser, trials = algorithm.optimiser, algorithm.optimiser.trials
    if out and out.is_file() and out.stat().st_size:
        _check_all_told(out, trials)
    optimiser.end_step()  # a `tell` may have been killed just before that
    asked = algorithm.pending if options.pending else algorithm.ask(options.n, fresh=True)
    points = [trials.pending[individual.get("id")] for individual in asked]
    rows = suggestion_rows(optimiser.space, optimiser.outputs, points)
    if out is None:
        show_csv(csv_text(rows, "\n"))
    elif points:
        _WRITERS[out.suffix.lower()](out, rows)
        note(f"Wrote {counted(len(points), 'point')} to {out}.")
    if options.pending or len(points) >= (options.n or 1):
        return 0
    note(_why_no_more(campaign, trials, optimiser.exhausted))
    return int(not points and bool(trials.pending))


def _check_all_told(path: Path, trials: Trials) -> None:
    """The old table may hold results that exist nowhere else."""
    space, outputs = trials.observations.space, trials.observations.outputs
    try:
        with warnings.catch_warnings(action="ignore"):
            table = read_earlier(path, space, outputs, str(path), is_reply=True)
        untold = match_sheet(trials, table, is_reply=True).evaluations
    except NoRows:
        return
    except ValueError as error:
        raise ValueError(
            f"{path} exists and is not replaced, as it may hold results. {error}"
        ) from None
    if untold:
        raise ValueError(
            f"{path} holds results that have not been told. Tell it first, or name another file."
        )


def _why_no_more(campaign: Campaign, trials: Trials, is_exhausted: bool) -> str:
    if is_exhausted:
        return "There is no further point that is allowed and has not been tried."
    if not trials.pending:
        return f"The budget of {campaign.budget} is spent. To go on, raise it in {campaign.path}."
    return (
        f"The rest of the budget of {campaign.budget} is pending, under id "
        f"{listed_ids(list(trials.pending.values()))}. Tell or cancel those, or raise the budget."
    )
