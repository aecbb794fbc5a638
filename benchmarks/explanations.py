"""The explanations and `Converged`, against the true functions of constrained problems.

    python benchmarks/explanations.py [accuracy] [report]

Even seeds are short runs, and odd ones long. The runs are kept under results/.
"""

import harness  # isort: skip

import pickle
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pymoo.problems
from constrained_designs import amplifier, amplifier_as_first_written, beam
from scipy.stats import binomtest, sobol_indices, uniform

from pymoo_spmo import SPMO, Converged, NamedProblem, explain
from pymoo_spmo.problems import get_problem

FAMILIES = {
    "Amplifier": {"amplifier": amplifier, "as first written": amplifier_as_first_written},
    "Structures": {
        "beam": beam,
        "welded_beam": partial(pymoo.problems.get_problem, "welded_beam"),
        "truss2d": partial(pymoo.problems.get_problem, "truss2d"),
    },
    "CRE": {name: partial(get_problem, f"bocode:{name}") for name in ("CRE23", "CRE31")},
    "Synthetic": {
        "osy": partial(pymoo.problems.get_problem, "osy"),
        "ctp1": partial(pymoo.problems.get_problem, "ctp1", n_var=4),
        "c3dtlz4": partial(pymoo.problems.get_problem, "c3dtlz4", n_var=6, n_obj=3),
    },
}
PROBLEMS = {name: make for family in FAMILIES.values() for name, make in family.items()}
SEEDS, BUDGETS = range(3), (60, 200)
GAIN = 0.05  # of an objective's scale
NEAR, SCATTER = 0.05, 0.02  # of each variable's range: where intervals are tried, and manufacture
LEAD = 1.5  # times the runner-up's index, for a variable to lead


def saved_run(name, seed):
    """The result, and where `Converged` would have stopped it, with the objectives there."""
    path = harness.RESULTS / f"run {name} {seed}.pickle"
    if not path.exists():
        converged, stops = Converged(), []

        def watch(algorithm):
            if not stops and converged.update(algorithm) >= 1:
                stops.append((algorithm.evaluator.n_eval, algorithm.opt.get("F")))

        termination = ("n_eval", BUDGETS[seed % 2])
        algorithm = SPMO().setup(PROBLEMS[name](), termination=termination, seed=seed)
        algorithm.callback = watch
        res = algorithm.run()
        res.algorithm = None
        path.write_bytes(pickle.dumps((res, stops)))
    return pickle.loads(path.read_bytes())


def truth(problem, designs):
    """The outputs by name, the signed objectives, and which designs are feasible."""
    if isinstance(problem, NamedProblem):
        F, G, outputs = problem.evaluate(designs, return_values_of=["F", "G", "outputs"])
        return pd.DataFrame(list(outputs)), F, (G <= 0).all(axis=1)
    F, G = problem.evaluate(pd.DataFrame(designs).to_numpy(), return_values_of=["F", "G"])
    names = [f"{key}{i + 1}" for key, part in (("f", F), ("g", G)) for i in range(part.shape[1])]
    return pd.DataFrame(np.hstack([F, G]), columns=names), F, (G <= 0).all(axis=1)


def checked(res, name, target, sign):
    """A `what_if` with its chance, whether it held, and its intervals' hits."""
    answer = explain.what_if(res, {name: target})
    outputs, _, feasible = truth(res.problem, [answer.design])
    true = outputs.iloc[0]
    hits = [
        bool(abs(true[output] - value) <= 1.645 * answer.deviations[output])
        for output, value in answer.outputs.items()
        if answer.deviations[output]
    ]
    holds = feasible[0] and sign * (true[name] - target) >= 0
    return {"chance": answer.chance, "holds": bool(holds), "hits": hits}


def what_ifs(res, gains):
    """For each objective: the question of `tradeoffs`, and one at the edge of what can be reached.

    At the edge the answer is the design of which the model is most hopeful.
    """
    answers = []
    for name in list(gains)[: res.F.shape[1]]:
        gain, now = gains[name], res.outputs[name]
        answers.append(checked(res, name, now + GAIN * gain, np.sign(gain)) | {"edge": False})
        farthest = explain.what_if(res, {name: now + 5 * gain})
        target = farthest.outputs[name] - np.sign(gain) * farthest.deviations[name] / 2
        answers.append(checked(res, name, target, np.sign(gain)) | {"edge": True})
    return answers


def box(res):
    """The bounds of the variables that are real."""
    problem = res.problem
    bounds = zip(res.design.items(), problem.xl, problem.xu)
    return {n: (a, b) for (n, value), a, b in bounds if n != "wall" and isinstance(value, float)}


def moved(res, offsets, within_bounds=True):
    columns = {n: res.design[n] + offsets[n] for n in box(res)}
    if within_bounds:
        columns = {n: np.clip(columns[n], *ends) for n, ends in box(res).items()}
    return [res.design | row for row in pd.DataFrame(columns).to_dict("records")]


def reach(res, share):
    """That share of each range; on a log scale, what it comes to at the design."""
    is_log = res.problem.name() == "amplifier"
    return {
        name: share * (res.design[name] * np.log(b / a) if is_log else b - a)
        for name, (a, b) in box(res).items()
    }


def coverage(res, rng):
    designs = moved(res, {n: r * rng.uniform(-1, 1, 200) for n, r in reach(res, NEAR).items()})
    table = explain.predict(res, designs)
    y = truth(res.problem, designs)[0][table["output"].unique()].to_numpy().ravel()
    return float(np.mean((table["low"] <= y) & (y <= table["high"])))


def feasible_share(res, stated, rng):
    """The true share, the stated one, and the ends of its interval."""
    offsets = {n: r * rng.normal(size=4000) for n, r in reach(res, SCATTER).items()}
    designs = moved(res, offsets, within_bounds=False)  # a part may lie past them
    if isinstance(res.problem, NamedProblem):  # their sizes and currents must be positive
        designs = [design for design in designs if min(design[n] for n in offsets) > 0]
    true = float(truth(res.problem, designs)[2].sum() / 4000)
    return [true, stated["feasible"], *stated["feasible_interval"]]


def leaders(res, region):
    """For each output that one variable truly leads, whether `importance` names it."""
    problem, share = res.problem, 0.1 if region == "near" else 1
    span = problem.xu - problem.xl
    low, high = (np.clip(res.X[0] + s * share * span, problem.xl, problem.xu) for s in (-1, 1))
    true = sobol_indices(
        func=lambda X: truth(problem, X.T)[0].to_numpy(copy=True).T,
        n=1024,
        dists=[uniform(a, b - a) for a, b in zip(low, high)],
        rng=0,
    ).total_order
    ours = explain.importance(res)[region].to_numpy().reshape(true.shape)
    ranked = np.sort(true, axis=1)
    leads = ranked[:, -1] > LEAD * ranked[:, -2]
    return (ours.argmax(axis=1) == true.argmax(axis=1))[leads].tolist()


def stopping(res, stops):
    """The share of the budget that is saved, and how much farther the design is from the ideal."""
    n_eval, F = stops[0] if stops else (len(res.pop), res.F)
    early, late = (np.linalg.norm(np.maximum((f - res.utopian) / res.scale, 0)) for f in (F, res.F))
    return [1 - n_eval / len(res.pop), float(early / late - 1)]


def one_run(name, seed):
    with warnings.catch_warnings(action="ignore"):
        (res, stops), rng = saved_run(name, seed), np.random.default_rng(seed)
        stated = explain.robustness(res, reach(res, SCATTER)).attrs
        is_plain = not isinstance(res.problem, NamedProblem)
        return {
            "what_if": what_ifs(res, stated["gains"]),
            "coverage": coverage(res, rng),
            "robustness": feasible_share(res, stated, rng),
            "near": leaders(res, "near") if is_plain else [],
            "box": leaders(res, "box") if is_plain else [],
            "stopping": [stopping(res, stops)] if seed % 2 else [],
        }


def calibration(title, answers):
    n, held = len(answers), sum(answer["holds"] for answer in answers)
    if not n:
        return [title, 0, "", "", ""]
    low, high = binomtest(held, n).proportion_ci(0.9, "wilson")
    stated = np.mean([answer["chance"] for answer in answers])
    return [title, n, f"{stated:.0%}", f"{held / n:.0%}", f"{low:.0%} to {high:.0%}"]


def chances(runs):
    """An answer that has been evaluated is certain, and is left out."""
    answers = [a | {"problem": key[0]} for key, run in runs.items() for a in run["what_if"]]
    answers = [answer for answer in answers if answer["chance"] < 1]
    rows = [
        calibration(f"Chance {low} to {high}", [a for a in answers if low <= a["chance"] < high])
        for low, high in ((0, 0.2), (0.2, 0.8), (0.8, 0.9), (0.9, 1))
    ]
    likely = [answer for answer in answers if answer["chance"] >= 0.5]
    rows += [
        calibration(family, [answer for answer in likely if answer["problem"] in names])
        for family, names in FAMILIES.items()
    ]
    rows.append(calibration("A twentieth", [answer for answer in likely if not answer["edge"]]))
    rows.append(calibration("At the edge", [answer for answer in likely if answer["edge"]]))
    harness.table(["Answers", "Number", "Stated", "Held", "90% interval"], rows)


def shares(runs):
    robust = [run["robustness"] for run in runs]
    stops = [each for run in runs for each in run["stopping"]]
    return {
        "what_if's intervals hold": [h for r in runs for a in r["what_if"] for h in a["hits"]],
        "predict's do, near the design": [run["coverage"] for run in runs],
        "robustness's interval holds": [low <= true <= high for true, _, low, high in robust],
        "  its width": [high - low for _, _, low, high in robust],
        "  its share is within 0.05": [abs(true - share) <= 0.05 for true, share, _, _ in robust],
        "  a tenth or more truly break a limit": [true <= 0.9 for true, *_ in robust],
        "importance names the leader, near": [hit for run in runs for hit in run["near"]],
        "  across the box": [hit for run in runs for hit in run["box"]],
        "Converged saves": [saved for saved, _ in stops],
        "  and ends within 1%": [excess <= 0.01 for _, excess in stops],
    }


def accuracy():
    runs = harness.measure("explanations", one_run, [(n, s) for s in SEEDS for n in PROBLEMS])
    chances(runs)
    by_seed = [shares([runs[name, seed] for name in PROBLEMS]) for seed in SEEDS]
    rows = []
    for check, cases in shares(runs.values()).items():
        each = [np.mean(found[check]) for found in by_seed if found[check]]
        rows.append(
            [check, len(cases), f"{np.mean(cases):.0%}", f"{min(each):.0%} to {max(each):.0%}"]
        )
    harness.table(["", "Cases", "All", "By seed"], rows)


def report_cost(name, seed):
    """Its CPU seconds, and its size in MB."""
    res, started = saved_run(name, seed)[0], time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        path = explain.report(res, Path(folder, "report.html"))
        return time.process_time() - started, path.stat().st_size / 1e6


def report():
    cases = [(name, 1) for name in ("amplifier", "beam", "CRE31")]
    found = harness.measure("report", report_cost, cases)
    harness.table(["Problem", "Seed", "Seconds", "MB"], [[*key, *found[key]] for key in cases])


if __name__ == "__main__":
    for part in sys.argv[1:] or ["accuracy", "report"]:
        {"accuracy": accuracy, "report": report}[part]()
