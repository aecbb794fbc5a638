"""`pymoo-spmo cancel` and `pymoo-spmo retract`."""

import argparse
from typing import Any

from pymoo_spmo._cli.campaign import Campaign
from pymoo_spmo._cli.common import campaign_command
from pymoo_spmo._cli.status import progress_text

_SUMMARIES = {
    "cancel": "withdraw pending points",
    "retract": "withdraw evaluations; the journal keeps them",
}


def add_command(commands: Any) -> None:
    for name, summary in _SUMMARIES.items():
        command = campaign_command(commands, name, summary, _run)
        command.add_argument("ids", type=int, nargs="+", metavar="ID")


def _run(options: argparse.Namespace) -> int:
    campaign, ids = Campaign.from_file(options.file), list(dict.fromkeys(options.ids))
    optimiser = campaign.quiet_algorithm().optimiser
    is_cancel = options.command == "cancel"
    (optimiser.trials.cancel if is_cancel else optimiser.trials.retract)(*ids)
    optimiser.end_step()
    print(f"{'Cancelled' if is_cancel else 'Retracted'} id {', '.join(map(str, ids))}.")
    print(progress_text(optimiser.trials, campaign.budget))
    return 0
