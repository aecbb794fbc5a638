"""strategy="paper" against limits of about the paper's mean plus one deviation. Five minutes."""

import harness
import numpy as np
from peers import run_spmo

SEEDS = range(10)
VARIANTS = {
    "": {},
    "batches of 5": {"batch_size": 5},
    "estimated utopian and scale": {"utopian": "estimate", "scale": "estimate"},
}
LIMITS = {
    ("dtlz1", ""): 3.4, ("dtlz1 m=10", ""): 3.35, ("dtlz2", ""): 1.7e-3, ("dtlz2 m=10", ""): 3.9e-3,
    ("scaled_dtlz2", ""): 1.7e-3, ("scaled_dtlz2 m=10", ""): 3.9e-3, ("inverted_dtlz1", ""): 3.4,
    ("inverted_dtlz2", ""): 0.2125, ("convex_dtlz2", ""): -2.05, ("convex_dtlz2 m=10", ""): -3.05,
    ("car_side_impact", ""): -0.342, ("dtlz2 noise", ""): 0.05, ("dtlz2", "batches of 5"): 0.005,
    ("car_side_impact", "estimated utopian and scale"): -0.33,
}  # fmt: skip


def runs(strategy, label, variant="", seeds=SEEDS):
    def run(label, variant, seed):
        return run_spmo(label, seed, strategy=strategy, **VARIANTS[variant])

    return list(harness.measure(strategy, run, [(label, variant, s) for s in seeds]).values())


def main():
    rows = []
    for (label, variant), limit in LIMITS.items():
        finals = [run["scores"][-1] for run in runs("paper", label, variant)]
        mean = np.mean(finals)
        rows.append(
            [
                f"{label} {variant}",
                mean,
                f"{np.std(finals, ddof=1):.1e}",
                limit,
                harness.verdict(mean <= limit),
            ]
        )
    harness.table(["Problem", "Mean", "Deviation", "Limit", ""], rows)


if __name__ == "__main__":
    main()
