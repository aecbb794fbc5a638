"""The adaptive strategy with each of its parts taken out. 25 minutes."""

from unittest import mock

import harness
import numpy as np
from peers import run_spmo

from pymoo_spmo import _spmo
from pymoo_spmo._search import adaptive, additive, local

SEEDS = range(10)
LABELS = ["dtlz1 shift", "dtlz7", "convex_dtlz2", "convex_dtlz2 noise", "dtlz2 d=50 shift"]
PARTS = {
    "nothing": (adaptive, "ARMS", adaptive.ARMS),
    **{
        arm: (adaptive, "ARMS", tuple(a for a in adaptive.ARMS if a != arm))
        for arm in adaptive.ARMS
    },
    "local and score": (adaptive, "ARMS", ("global", "additive", "probe")),
    "roots": (local, "_has_heavy_tails", lambda step: False),
    "ripples": (additive, "MOST_RIPPLED_INPUTS", 0),
    "sharing by gain": (adaptive, "FLOOR", 1.0),
    "small design": (_spmo, "design_size", lambda n_var: 2 * (n_var + 1)),
}


def run(label, part, seed):
    with mock.patch.object(*PARTS[part]):
        return run_spmo(label, seed)["scores"]


if __name__ == "__main__":
    means = {
        (label, part): np.mean(
            list(harness.measure("ablation", run, [(label, part, s) for s in SEEDS]).values()),
            axis=0,
        )
        for label in LABELS
        for part in PARTS
    }
    for checkpoint, column in (("100", 1), ("200", 2)):
        rows = [[part, *(means[label, part][column] for label in LABELS)] for part in PARTS]
        harness.table([f"Taken out (after {checkpoint})", *LABELS], rows)
