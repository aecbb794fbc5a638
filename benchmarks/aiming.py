"""Does a run end at the right trade-off? The broad suite of problems/broad.py says.

    python benchmarks/aiming.py run new                  # told nothing, on the tuning families
    python benchmarks/aiming.py run "no probe" --without probe
    python benchmarks/aiming.py compare new "no probe"   # paired, with bootstrap intervals
    python benchmarks/aiming.py keep new                 # adds to the manual's stored runs
    python benchmarks/aiming.py estimates new            # judges estimators without searching

Add --held-out only before and after a piece of work. --task is what the user gives. To run another
release, put its folder on PYTHONPATH. Each run's evaluations are kept, so none is made twice.
"""

import argparse
import sys
import time
import warnings
import zlib
from pathlib import Path

import harness
import numpy as np
import pandas as pd
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

from pymoo_spmo import SPMO, search

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "problems"))
import broad
from tables import paired_change
from true_fronts import truth

PROBLEMS = Path(broad.__file__).parent
BUDGET, BASELINE_BUDGET = 200, 100
JUDGED_AT = 130  # evaluations, after which a right estimate still leaves time to reach its design
N_DESIGNS = 4
CORNERED = ["dtlz2 5 14", "dtlz4 5 14", "wfg4 5 12"]  # with C2-DTLZ2 and convex DTLZ2, five names


def untold_weights(name, seed, n=None):
    rng = np.random.default_rng([zlib.crc32(name.encode()), seed])
    m = len(truth(name).ideal)
    return rng.lognormal(0, 0.8, m if n is None else (n, m))


def judge(name, seed):
    """A user who is never wrong, and goes by a weighted distance in the true references."""
    weights = untold_weights(name, seed)

    def choose(*designs):
        F = [[outputs[f"f{i + 1}"] for i in range(len(weights))] for outputs in designs]
        return int(truth(name).scores(np.array(F), weights).argmin())

    return choose


def dominated_design(name, seed):
    """The best of 30 random designs that the front clearly dominates, or None if there is none."""
    problem, true = broad.Plain(name), truth(name)
    X = np.random.default_rng(seed).random((30, problem.n_var))
    F, G = problem.evaluate(X, return_values_of=["F", "G"])
    margins = ((F[:, None] - true.front) / true.span).min(axis=2).max(axis=1)
    rows = np.flatnonzero((margins > 0.01) & (G <= 0).all(axis=1))
    return X[rows[true.scores(F[rows]).argmin()]] if len(rows) else None


TASKS = {
    "nothing": lambda name, seed: {},
    "corners": lambda name, seed: {},
    "told": lambda name, seed: {"utopian": truth(name).ideal, "scale": truth(name).span},
    "choices": lambda name, seed: {"judge": judge(name, seed)},
    "designs": lambda name, seed: {"n_designs": N_DESIGNS},
    "baseline": lambda name, seed: {"baseline": dominated_design(name, seed)},
}


def path_of(label, task, name, seed):
    return harness.RESULTS / "aiming" / task / label / f"{name.replace(':', ' ')} {seed}.npz"


def run(label, task, name, seed, without=()):
    """Make one run, and keep its evaluations and its recommended designs."""
    options = TASKS[task](name, seed)
    if path_of(label, task, name, seed).exists() or options.get("baseline", 0) is None:
        return
    if without:
        kept = [each for each in search.default_searches() if each.name not in without]
        options["strategy"] = search.Portfolio(kept)
    budget, started = BASELINE_BUDGET if task == "baseline" else BUDGET, time.process_time()
    with warnings.catch_warnings(action="ignore"):
        res = minimize(broad.Plain(name), SPMO(**options), ("n_eval", budget), seed=seed)
    X, F, feasible, origins = res.pop.get("X", "F", "feas", "proposed_by")
    kept = {"X": X, "F": F, "feasible": feasible, "origins": origins, "scale": res.scale}
    kept |= {"designs": np.nan * F[:1] if res.F is None else res.F, "utopian": res.utopian}
    path_of(label, task, name, seed).parent.mkdir(parents=True, exist_ok=True)
    np.savez(path_of(label, task, name, seed), seconds=time.process_time() - started, **kept)


def stored(label, task, names, seeds):
    """{(name, seed): run} of the runs that have been made."""
    paths = {(name, seed): path_of(label, task, name, seed) for name in names for seed in seeds}
    return {key: dict(np.load(path)) for key, path in paths.items() if path.exists()}


def gap_of(task, name, seed, run):
    """A run's gap, at most 1. For the tasks "baseline" and "corners" it is 0 or 1."""
    true, designs = truth(name), run["designs"]
    if task == "corners":
        return float(not is_compromise(name, designs[0]))
    if task == "baseline":
        return float(not ((designs[0] <= run["F"][0]).all() and (designs[0] < run["F"][0]).any()))
    if task == "designs":
        draws = untold_weights(name, seed, 50)
        return np.mean([min(true.gap(f, weights) for f in designs) for weights in draws])
    return true.gap(designs[0], untold_weights(name, seed) if task == "choices" else 1.0)


def is_compromise(name, f):
    """Whether a design is within 5% of its front, with no objective above 0.8 of its range."""
    r = truth(name).residuals(f) / 1.05
    reach = np.sqrt(r[:-1]).sum() + r[-1] if "convex" in name else np.linalg.norm(r)
    return bool(reach <= 1 and truth(name).residuals(f).max() <= 0.8)


def lines(label, task, names, seeds):
    """A line for each stored run."""
    runs = stored(label, task, names, seeds).items()
    rows = [[task, label, *key, gap_of(task, *key, run)] for key, run in runs]
    return pd.DataFrame(rows, columns=["task", "version", "problem", "seed", "gap"])


def compare(gaps):
    """Print each column of gaps by problem and seed, and its paired difference from the first."""
    rows, first = [], gaps.iloc[:, 0]
    for label, column in gaps.items():
        pair = pd.DataFrame({"own": column, "first": first}).dropna()
        within, own = (pair <= 0.05).astype(float), pair["own"]
        changes = [paired_change(each["first"], each["own"]) for each in (within, pair)]
        shares = [
            f"{value:.1%}" for value in (within["own"].mean(), (own > 0.2).mean(), own.mean())
        ]
        rows.append([label, len(pair), *shares, *changes])
    header = ["", "Runs", "Within 5%", "Over 20%", "Mean gap", "Within 5%: change", "Gap: change"]
    harness.table(header, rows)
    families = gaps.groupby(lambda key: broad.family(key[0])).mean() * 100
    harness.table(["Mean gap", *families.index], families.T.round(1).reset_index().values.tolist())


def choice_by(strategy, name, run):
    """The gap of the true front's point that a strategy's estimate picks, from a run's start."""
    problem, true, rows = broad.Plain(name), truth(name), slice(JUDGED_AT)
    shape = {"n_var": problem.n_var, "n_obj": problem.n_obj, "n_ieq_constr": 1}
    data = run["X"][rows], run["F"][rows], np.where(run["feasible"][rows, None], -1.0, 1.0)
    options = {"strategy": strategy, "initial_data": data, "noise": False, "penalty": False}
    with warnings.catch_warnings(action="ignore"):
        res = SPMO(**options).setup(Problem(xl=0, xu=1, **shape)).result()
    distances = np.linalg.norm(((true.front - res.utopian) / res.scale).clip(0), axis=1)
    return true.gap(true.front[distances.argmin()])


def judge_estimators(runs):
    """Compare ways to estimate the utopian point and the scale, without searching. Add yours."""
    strategies = {
        "the default": search.Strategy(),
        "the front found": search.Strategy(widens=False),
        "all feasible points": search.Strategy(estimator=lambda F: (F.min(axis=0), F.max(axis=0))),
    }
    gaps = {
        label: {key: choice_by(strategy, key[0], run) for key, run in runs.items()}
        for label, strategy in strategies.items()
    }
    compare(pd.DataFrame(gaps))


def keep(frame):
    """Put these lines into problems/results/broad.csv, from which the manual's tables are made."""
    path, key = PROBLEMS / "results" / "broad.csv", ["task", "version", "problem", "seed"]
    frame = pd.concat([pd.read_csv(path), frame]) if path.exists() else frame
    frame = frame.drop_duplicates(key, keep="last").sort_values(key)
    frame.to_csv(path, index=False, float_format="%.4f")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("command", choices=["run", "compare", "keep", "estimates"])
    parser.add_argument("labels", nargs="+", help="names for the versions of the search")
    parser.add_argument("--task", choices=TASKS, default="nothing")
    parser.add_argument("--held-out", action="store_true")
    parser.add_argument("--seeds", nargs="+", type=int, default=[100, 101])
    parser.add_argument("--only", nargs="+", help="parts of the problems' names")
    parser.add_argument("--without", nargs="+", default=[], help="searches to take out")
    given = parser.parse_args()
    parts = given.only or (CORNERED if given.task == "corners" else [""])
    names = [name for name in broad.names(given.held_out) if any(part in name for part in parts)]
    if given.command == "run":
        for seed in given.seeds:
            for name in names:
                run(given.labels[0], given.task, name, seed, given.without)
    elif given.command == "estimates":
        judge_estimators(stored(given.labels[0], given.task, names, given.seeds))
    else:
        frame = pd.concat([lines(each, given.task, names, given.seeds) for each in given.labels])
        if missing := set(given.labels) - set(frame["version"]):
            parser.error(f"There is no such run of {', '.join(missing)}.")
        compare(frame.pivot(index=["problem", "seed"], columns="version")["gap"][given.labels])
        if given.command == "keep":
            keep(frame)


if __name__ == "__main__":
    main()
