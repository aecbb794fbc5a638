"""`pymoo-spmo tell`."""

import argparse
from pathlib import Path
from typing import Any

from pymoo_spmo._cli.campaign import Campaign
from pymoo_spmo._cli.common import campaign_command, counted, show
from pymoo_spmo._cli.status import progress_text
from pymoo_spmo._loop.intake import listed_ids


def add_command(commands: Any) -> None:
    summary = "take in results: suggestions that are filled in, corrections, or earlier ones"
    command = campaign_command(commands, "tell", summary, _run)
    command.add_argument("table", type=Path, metavar="TABLE", help="a CSV or xlsx file")


def _run(options: argparse.Namespace) -> int:
    campaign = Campaign.from_file(options.file)
    optimiser = campaign.quiet_algorithm().optimiser
    receipt, n_empty = optimiser.tell_table(options.table)
    optimiser.end_step()
    taken = {
        "result": receipt.results,
        "correction": receipt.corrections,
        "earlier result": receipt.new,
    }
    for kind, evaluations in taken.items():
        if evaluations:
            show(f"Took {counted(len(evaluations), kind)}: id {listed_ids(evaluations)}.")
    skipped = {
        "known already": len(receipt.repeats),
        "retracted (to count one again, tell it with other values)": len(receipt.retracted),
        "without results": n_empty,
    }
    for reason, count in skipped.items():
        if count:
            show(f"Left out {counted(count, 'row')} {reason}.")
    show(progress_text(optimiser.trials, campaign.budget))
    return 0
