"""The adaptive strategy with each part taken out, after 100 and 200 evaluations. 20 minutes."""

from unittest import mock

import harness
import numpy as np
from cases import WIDE
from peers import run_spmo

from pymoo_spmo import _spmo
from pymoo_spmo._engines import base
from pymoo_spmo._search import adaptive, additive, local

LABELS = [
    "dtlz1 shift",
    "dtlz7",
    "convex_dtlz2 m=10",
    "convex_dtlz2 noise",
    "dtlz2 d=50 shift",
    "gmm",
    "cone",
]
PARTS = {
    "nothing": (adaptive, "ARMS", adaptive.ARMS),
    **{
        arm: (adaptive, "ARMS", tuple(a for a in adaptive.ARMS if a != arm))
        for arm in adaptive.ARMS
    },
    "roots": (local, "_has_heavy_tails", lambda step: False),
    "ripples": (additive, "MOST_RIPPLED_INPUTS", 0),
    "pessimism": (base, "PESSIMISM", -np.inf),
    "sharing by gain": (adaptive, "FLOOR", 1.0),
    "small design": (_spmo, "design_size", lambda n_var, _: 2 * (n_var + 1)),
}


def run(label, part, seed):
    with mock.patch.object(*PARTS[part]):
        return run_spmo(label, seed)["scores"]


def mean_scores(label, part):
    keys = [(label, part, seed) for seed in range(3 if label in WIDE else 10)]
    return np.mean(list(harness.measure("ablation", run, keys).values()), axis=0)


if __name__ == "__main__":
    means = {(label, part): mean_scores(label, part) for label in LABELS for part in PARTS}
    rows = [
        [part, *("{1:.4g}, {2:.4g}".format(*means[label, part]) for label in LABELS)]
        for part in PARTS
    ]
    harness.table(["Taken out", *LABELS], rows)
