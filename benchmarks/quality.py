"""The default strategy against its targets, the paper's strategy and the peers. 80 minutes."""

import harness
import numpy as np
from cases import HELD_OUT, MAIN, NOISY, SHIFTED, WIDE
from paper_strategy import SEEDS, runs
from peers import CHECKPOINTS, PEERS, run_peer
from scipy.stats import mannwhitneyu, rankdata

TARGETS = dict(zip(MAIN, [1.4, 2.3, 3.9, 1e-7, 1e-6, 1.31, 0.2120, -2.108, -3.28, -0.3428]))
TARGETS |= dict(zip(NOISY, [0.03, 0.05, 0.28, -1.5]))
TIE = 1e-9  # closer means are equal: they differ by rounding


def scores(label, method):
    """(seeds, checkpoints). The slowest runs get fewer seeds."""
    if method in PEERS:
        slow = label in WIDE or (method == "GPSampler" and label not in HELD_OUT)
        seeds = range(10 if not slow else 5 if label in MAIN else 3)
        found = harness.measure("peers", run_peer, [(label, method, s) for s in seeds]).values()
    else:
        found = runs(method, label, seeds=range(3) if label in WIDE else SEEDS)
    return np.array([run["scores"] for run in found])


def compare(labels):
    rows, ranks = [], []
    for label in labels:
        ours, paper = scores(label, "adaptive"), scores(label, "paper")
        means = np.array([ours.mean(axis=0), *(scores(label, p).mean(axis=0) for p in PEERS)])
        ranks.append(rankdata(np.round(means / TIE), axis=0))
        test = mannwhitneyu(
            *(np.round(s[:, -1] / TIE) for s in (ours, paper)), alternative="greater"
        )
        cells = [f"{value:.6g}" for value in (means[0, -1], paper[:, -1].mean(), *means[1:, -1])]
        target = TARGETS.get(label)
        verdict = "" if target is None else f"{target:g}, {harness.verdict(means[0, -1] <= target)}"
        rows.append([label, *cells, f"{ranks[-1][0, -1]:g}", f"{test.pvalue:.2g}", verdict])
    harness.table(["Problem", "SPMO", "Paper strategy", *PEERS, "Rank", "p(worse)", "Target"], rows)
    by_checkpoint = np.mean(ranks, axis=0).T
    harness.table(
        ["Mean rank after", "SPMO", *PEERS],
        [[n, *(f"{r:.2f}" for r in row)] for n, row in zip(CHECKPOINTS, by_checkpoint)],
    )


def noise_and_estimates():
    rows = []
    for label in NOISY:
        ours, paper = (scores(label, strategy)[:, -1] for strategy in ("adaptive", "paper"))
        p = mannwhitneyu(ours, paper, alternative="greater").pvalue
        rows.append(
            [
                label,
                ours.mean(),
                paper.mean(),
                f"{p:.2g}",
                TARGETS[label],
                harness.verdict(ours.mean() <= TARGETS[label]),
            ]
        )
    harness.table(["Problem", "SPMO", "Paper strategy", "p(worse)", "Target", ""], rows)
    rows = []
    for label in ["dtlz2", "inverted_dtlz2", "convex_dtlz2", "scaled_dtlz2", "car_side_impact"]:
        found = runs("adaptive", label, "estimated utopian and scale")
        score = np.mean([run["scores"][-1] for run in found])
        if label == "car_side_impact":
            rows.append([label, "", score, "log distance -0.335", harness.verdict(score <= -0.335)])
        else:
            g = max(run["g"] for run in found)
            rows.append([label, f"{g:.1e}", score, "g 0.01", harness.verdict(g <= 0.01)])
    harness.table(["Problem", "Largest g", "Mean log distance", "Target", ""], rows)


if __name__ == "__main__":
    for group in (MAIN, SHIFTED, HELD_OUT, [*WIDE, "car_cab"]):
        compare(group)
    noise_and_estimates()
