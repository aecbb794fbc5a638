"""Named problems and campaigns: variables, goals, the commands' cost, and kills.

python benchmarks/campaigns.py [variables] [goals] [cost] [kills]
"""

import harness  # isort: skip

import csv
import json
import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from pymoo.core.variable import Integer, Real
from pymoo.optimize import minimize

from pymoo_spmo import SPMO, AtMost, Levels, Minimize, NamedProblem, Range, load
from pymoo_spmo.problems import get_problem

SEEDS = range(10)
PROGRAM = str(Path(sys.executable).with_name("pymoo-spmo"))
SIZES = [1, 2, 3, 5, 8, 12, 20, 35, 60, 100]
# Ours, the same by hand, and from each one's value to a share of the range.
VARIABLES = {
    "log": (
        Range(1e-7, 0.1, log=True),
        lambda x: (np.log10(x) + 7) / 6,
        Real(bounds=(-7, -1)),
        lambda x: (x + 7) / 6,
    ),
    "step": (
        Range(0.5, 8, step=0.25),
        lambda x: (x - 0.5) / 7.5,
        Integer(bounds=(0, 30)),
        lambda x: x / 30,
    ),
    "levels": (
        Levels(SIZES),
        lambda x: SIZES.index(x) / 9,
        Integer(bounds=(0, 9)),
        lambda x: x / 9,
    ),
}
GOAL_PROBLEMS = ["car_side_impact", "bocode:RE37", "bocode:RE42"]
MARGIN = 0.03  # of the front's range, by which goals are easier than a point of the front


def spread(values):
    return f"{np.median(values):.3g} ({min(values):.3g} to {max(values):.3g})"


def excess_score(kind, is_ours, seed):
    """Three variables of that kind and two real ones, in two bowls, after 40 evaluations."""
    variable, share = VARIABLES[kind][:2] if is_ours else VARIABLES[kind][2:]
    centres = np.random.default_rng(seed).uniform(0.1, 0.9, (2, 5))

    def bowls(design):
        u = [share(design[name]) for name in "abc"] + [design["d"], design["e"]]
        return dict(zip("uv", np.sum((u - centres) ** 2, axis=1)))

    variables = dict.fromkeys("abc", variable) | dict.fromkeys("de", Range(0, 1))
    problem = NamedProblem(bowls, variables, dict.fromkeys("uv", Minimize(goal=0, worst=1)))
    best = np.sum((centres[0] - centres[1]) ** 2) / 4 * 2**0.5
    return minimize(problem, SPMO(), ("n_eval", 40), seed=seed).trace[-1] / best - 1


def variables():
    keys = [(kind, ours, seed) for kind in VARIABLES for ours in (True, False) for seed in SEEDS]
    found = harness.measure("variables", excess_score, keys)
    rows = [
        [
            kind,
            *(spread([100 * found[kind, ours, seed] for seed in SEEDS]) for ours in (True, False)),
        ]
        for kind in VARIABLES
    ]
    harness.table(["Variable", "Gap in %", "By hand"], rows)


def with_goals(name, seed, margin):
    """Goals near a random point of the front, and worst values a range of the front above."""
    plain = get_problem(name)
    front = plain.pareto_front()
    goals = front[np.random.default_rng(seed).integers(len(front))] + margin * plain.scale
    names = [f"f{i}" for i in range(plain.n_obj)] + [f"g{i}" for i in range(plain.n_ieq_constr)]

    def simulate(design):
        parts = plain.evaluate(np.array(list(design.values())), return_values_of=["F", "G"])
        return dict(zip(names, np.concatenate(parts)))

    return NamedProblem(
        simulate,
        {f"x{i}": Range(*bounds) for i, bounds in enumerate(zip(plain.xl, plain.xu))},
        {n: Minimize(goal=g, worst=g + s) for n, g, s in zip(names, goals, plain.scale)},
        dict.fromkeys(names[plain.n_obj :], AtMost(0)),
    )


def first_within(trace, score):
    return int(np.argmax(trace <= score)) + 1 if (trace <= score).any() else len(trace) + 1


def until_goals_are_met(name, seed):
    res = minimize(with_goals(name, seed, MARGIN), SPMO(), ("n_eval", 100), seed=seed)
    return first_within(res.trace, 0)


def after_a_change(name, seed):
    """Further evaluations to come within 0.01 of the best score: of the run, and of a fresh one."""
    first, second = with_goals(name, seed, MARGIN), with_goals(name, seed + 100, MARGIN)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        algorithm = SPMO(journal=Path(folder, "run.jsonl"))
        minimize(first, algorithm, ("n_eval", 100), seed=seed)
        changed = minimize(second, algorithm, ("n_eval", 200), seed=seed).trace[100:]
    fresh = minimize(second, SPMO(), ("n_eval", 100), seed=seed).trace
    near_best = min(changed[-1], fresh[-1]) + 0.01
    return first_within(changed, near_best), first_within(fresh, near_best)


def goals():
    keys = [(name, seed) for name in GOAL_PROBLEMS for seed in SEEDS]
    met = harness.measure("goals", until_goals_are_met, keys)
    changed = harness.measure("change_of_goals", after_a_change, keys)
    rows = []
    for name in GOAL_PROBLEMS:
        counts = [met[name, seed] for seed in SEEDS]
        going_on, fresh = np.array([changed[name, seed] for seed in SEEDS]).T
        within = sum(count <= 60 for count in counts)
        rows.append([name, within, *map(spread, (counts, going_on, fresh, going_on / fresh))])
    header = ["Problem", "Met within 60", "Evaluations", "After a change", "Fresh", "Ratio"]
    harness.table(header, rows)


def campaign_file(folder, n_var, n_obj, budget, run=None):
    lines = [f"budget = {budget}", "spmo.seed = 1"] + [f"command.run = {json.dumps(run)}"] * bool(
        run
    )
    lines += [f"variables.x{i} = {{ min = 0, max = 1 }}" for i in range(n_var)]
    lines += [f'objectives.f{i}.direction = "minimize"' for i in range(n_obj)]
    Path(folder, "campaign.toml").write_text("\n".join(lines))
    return str(Path(folder, "campaign.toml"))


def timed(*command):
    """Seconds, and the peak memory in MB."""
    started = time.perf_counter()
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0, command
    return time.perf_counter() - started, usage.ru_maxrss / 1024


def command_costs(size):
    plain = get_problem("dtlz2", n_obj=5, shift=1)
    problem = NamedProblem(
        lambda d: {f"f{i}": f for i, f in enumerate(plain.evaluate(np.array(list(d.values()))))},
        {f"x{i}": Range(0, 1) for i in range(plain.n_var)},
        {f"f{i}": Minimize() for i in range(plain.n_obj)},
        name="campaign",
    )
    with tempfile.TemporaryDirectory() as folder:
        file, kept = (
            campaign_file(folder, plain.n_var, plain.n_obj, size + 10),
            Path(folder, "kept"),
        )
        minimize(problem, SPMO(journal=kept), ("n_eval", size), seed=1)
        shutil.copy(kept, Path(folder, "campaign.jsonl"))
        commands = {
            "import": [sys.executable, "-c", "import pymoo_spmo"],
            "status": [PROGRAM, "status", file],
            "suggest": [PROGRAM, "suggest", file],
        }
        return [{name: timed(*command) for name, command in commands.items()} for _ in range(7)]


def cost():
    rows = []
    for (size,), rounds in harness.measure("commands", command_costs, [(200,), (2000,)]).items():
        for name in ("status", "suggest"):
            ratios = [each[name][0] / each["import"][0] for each in rounds]
            rows.append([name, size, spread(ratios), max(each[name][1] for each in rounds)])
    harness.table(["Command", "Evaluations", "Time / import's", "Peak MB"], rows)


def kill_once_it_writes(command, journal, rng):
    """Whether it was killed, and what it printed. Importing takes most of a command's time."""
    size = journal.stat().st_size
    with tempfile.TemporaryFile("w+") as printed:
        environment = os.environ | {"PYTHONUNBUFFERED": "1"}
        child = subprocess.Popen(
            command, stdout=printed, stderr=subprocess.DEVNULL, env=environment
        )
        deadline = time.monotonic() + (rng.uniform(0.5, 2) if rng.random() < 0.2 else 60)
        while (
            child.poll() is None and journal.stat().st_size == size and time.monotonic() < deadline
        ):
            time.sleep(0.0002)
        time.sleep(rng.expovariate(1 / (0.15 if command[1] == "run" else 0.01)))
        child.kill()
        was_killed = child.wait() < 0
        assert was_killed or child.returncode == 0, command
        printed.seek(0)
        return was_killed, printed.read()


def killed_campaign(n_kills):
    """Kills by command, and the faults found after them."""
    rng, kills, faults = random.Random(0), dict.fromkeys(["run", "suggest", "tell"], 0), []
    with tempfile.TemporaryDirectory() as folder:
        script = 'echo "{\\"f0\\": $1, \\"f1\\": $2}" > "$3"'
        file = campaign_file(
            folder, 2, 2, 5000, ["sh", "-c", script, "sh", "{x0}", "{x1}", "{output}"]
        )
        journal, sheet = Path(folder, "campaign.jsonl"), Path(folder, "sheet.csv")
        subprocess.run([PROGRAM, "suggest", file, "-n", "1"], check=True, capture_output=True)
        shown, told, spent = set(), set(), 0
        while sum(kills.values()) < n_kills:
            name = min(kills, key=kills.get)
            trials = load(journal).to_frame(details=True)
            answered = trials[trials["status"] == "pending"][:3]
            if name == "tell":  # with some rows that it has had before
                rows = trials[trials["id"].isin([*answered["id"], *sorted(told)[-3:]])]
                rows.assign(f0=rows["x0"], f1=rows["x1"]).iloc[:, :5].to_csv(sheet, index=False)
            more = {"run": [], "suggest": ["-n", "4"], "tell": [str(sheet)]}[name]
            was_killed, printed = kill_once_it_writes([PROGRAM, name, file, *more], journal, rng)
            kills[name] += was_killed
            lines = printed.split("\n")[:-1]
            if name == "suggest":
                shown |= {int(row["id"]) for row in csv.DictReader(lines)}
            elif name == "tell" and lines:
                told |= set(answered["id"])
            elif name == "run":
                counts = [line.split("|")[1].strip() for line in lines if "|" in line]
                spent = max([spent, *(int(count) for count in counts if count.isdecimal())])
            faults += faults_in(load(journal), shown, told, spent)
        return kills | {"evaluations": len(load(journal).pop), "faults": faults}


def faults_in(result, shown, told, spent):
    trials = result.to_frame(details=True)
    done = trials[trials["status"] == "done"]
    checks = {
        "a suggestion is lost": shown <= set(trials["id"]),
        "a told result is lost": told <= set(done["id"]),
        "a reported evaluation is lost": spent <= len(done),
        "a point counts twice": not done.duplicated(["x0", "x1"]).any() and trials["id"].is_unique,
        "the budget is miscounted": result.algorithm.evaluator.n_eval == len(done),
        "a value is wrong": np.array_equal(done[["x0", "x1"]], done[["f0", "f1"]]),
    }
    return [fault for fault, holds in checks.items() if not holds]


def kills():
    print(harness.measure("kills", killed_campaign, [(200,)]))


if __name__ == "__main__":
    for part in sys.argv[1:] or [
        "cost",
        "variables",
        "goals",
        "kills",
    ]:  # a child inherits its peak memory
        {"variables": variables, "goals": goals, "cost": cost, "kills": kills}[part]()
