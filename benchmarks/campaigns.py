"""Whether a campaign and its jobs survive being killed.

python benchmarks/campaigns.py [kills] [busy]
scripts/with-slurm python benchmarks/campaigns.py [jobs] [mishaps] [polls]
"""

import harness  # isort: skip

import csv
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from pymoo_spmo import load

PROGRAM = str(Path(sys.executable).with_name("pymoo-spmo"))
SLURM = 'command.queue = "slurm"'


def campaign_file(folder, n_var, n_obj, budget, run=None):
    lines = [f"budget = {budget}", "spmo.seed = 1"] + [f"command.run = {json.dumps(run)}"] * bool(
        run
    )
    lines += [f"variables.x{i} = {{ min = 0, max = 1 }}" for i in range(n_var)]
    lines += [f'objectives.f{i}.direction = "minimize"' for i in range(n_obj)]
    Path(folder, "campaign.toml").write_text("\n".join(lines))
    return str(Path(folder, "campaign.toml"))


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


class Jobs:
    """A campaign whose program notes each start and end, and in between runs a shell's `body`."""

    def __init__(self, folder, budget, body, *keys):
        note = 'echo "$0 $1 $(date +%s.%N)" >>../../'
        script = f"{note}starts; {body}; {note}ends; "
        script += """printf '{"f0": %s, "f1": %s}' $0 $1 >"$2" """
        self.folder, self.run = Path(folder), ["sh", "-c", script, "{x0}", "{x1}", "{output}"]
        self.write(budget, *keys)

    def write(self, budget, *keys):
        self.file = campaign_file(self.folder, 2, 2, budget, self.run)
        with open(self.file, "a") as file:
            file.write("\n".join(["", *keys]))

    def start(self, n_jobs, **options):
        command = [PROGRAM, "run", self.file, "--jobs", str(n_jobs)]
        return subprocess.Popen(command, stdout=subprocess.DEVNULL, **options)

    def noted(self, name):
        """A row of x0, x1 and the time for each of the "starts" or the "ends"."""
        path = self.folder / name
        return np.array(path.read_text().split() if path.exists() else [], float).reshape(-1, 3)

    def wait_for(self, n_starts):
        while len(self.noted("starts")) < n_starts:
            time.sleep(0.05)

    def trials(self):
        return load(self.folder / "campaign.jsonl").to_frame(details=True)


def slurm(*command):
    assert "TEST_SLURM" in os.environ, "Run this under scripts/with-slurm."
    return subprocess.check_output(command, text=True).split()


def killed_runs(place, n_kills):
    """Each kill comes at a random moment of the first 1.5 s after the run has taken its place."""
    rng, keys = random.Random(0), [SLURM] * (place == "slurm")
    with tempfile.TemporaryDirectory() as folder:
        jobs = Jobs(folder, 2000, "sleep $(shuf -i 0-3 -n 1).$(shuf -i 0-9 -n 1)", *keys)
        driver = jobs.folder / "campaign.jsonl.run" / "driver"
        for _ in range(n_kills):
            child = jobs.start(4)
            while not (driver.exists() and f'"pid": {child.pid},' in driver.read_text()):
                assert child.poll() is None
                time.sleep(0.005)
            time.sleep(rng.uniform(0, 1.5) * rng.choice([0.1, 1, 1]))
            child.kill()
            child.wait()
        jobs.write(len(jobs.trials()), *keys)
        assert jobs.start(4).wait() == 0
        n_left = len(slurm("squeue", "-h", "-o", "%i", "-t", "PD,R")) if keys else 0
        time.sleep(5)
        trials, starts = jobs.trials(), [tuple(row[:2]) for row in jobs.noted("starts")]
        done = trials[trials["status"] == "done"]
        return {
            "evaluations": len(done),
            "failed or pending": len(trials) - len(done),
            "results lost": len(set(starts) - set(zip(done["f0"], done["f1"]))),
            "run twice": len(starts) - len(set(starts)),
            "jobs left": n_left + len(starts) - len(jobs.noted("ends")),
            "folders": len(os.listdir(jobs.folder / "campaign-evaluations")),
        }


def mishap(name):
    """The first two jobs are slow. What becomes of a run of six evaluations?"""
    seconds = {"scancel": 20, "wall time": 300, "restart": 20, "timeout": 300}[name]
    keys = {"wall time": ['command.resources.time = "0:01:00"'], "timeout": ["command.timeout = 5"]}
    with tempfile.TemporaryDirectory() as folder:
        body = f"case $PWD in */0000|*/0001) sleep {seconds};; esac"
        jobs = Jobs(folder, 6, body, SLURM, *keys.get(name, []))
        slurm("sinfo")
        child = jobs.start(2)
        jobs.wait_for(2)
        if name == "scancel":
            slurm("scancel", "--me")
        if name == "restart":
            (outage := Path(os.environ["TEST_SLURM"], "outage")).touch()
            os.kill(int(outage.with_name("slurmctld.pid").read_text()), signal.SIGTERM)
            time.sleep(50)
            outage.unlink()
        outcome = {"exit status": child.wait(), "starts": len(jobs.noted("starts"))}
        return outcome | jobs.trials()["status"].value_counts().to_dict()


def busy_share(repeat):
    """From the first start to the last end of 200 local jobs of 1 to 5 s, eight at a time."""
    with tempfile.TemporaryDirectory() as folder:
        jobs = Jobs(folder, 200, "sleep $(shuf -i 1-4 -n 1).$(shuf -i 0-9 -n 1)5")
        assert jobs.start(8).wait() == 0
        starts, ends = jobs.noted("starts")[:, 2], jobs.noted("ends")[:, 2]
        return 100 * (ends.sum() - starts.sum()) / (8 * (ends.max() - starts.min()))


def queries(n_jobs):
    """The calls of squeue within a minute, at a poll every 10 s, once all jobs are under way."""
    with tempfile.TemporaryDirectory() as folder:
        jobs = Jobs(folder, n_jobs, "sleep 900", SLURM, f"spmo.n_initial = {n_jobs}")
        calls, spy = jobs.folder / "calls", jobs.folder / "squeue"
        spy.write_text(f'#!/bin/sh\necho >>{calls}\nexec {shutil.which("squeue")} "$@"\n')
        spy.chmod(0o755)
        slurm("sinfo")
        child = jobs.start(n_jobs, env=os.environ | {"PATH": f"{folder}:{os.environ['PATH']}"})
        while len(slurm("squeue", "-h", "-o", "%i")) < n_jobs:
            assert child.poll() is None
            time.sleep(2)
        calls.write_text("")
        before = sum(psutil.Process(child.pid).cpu_times()[:2])
        time.sleep(60)
        found = {"queries": len(calls.read_text())}
        found["CPU seconds"] = sum(psutil.Process(child.pid).cpu_times()[:2]) - before
        subprocess.run([PROGRAM, "stop", jobs.file, "--now"], check=True)
        return found | {
            "exit status": child.wait(),
            "left": len(slurm("squeue", "-h", "-t", "PD,R")),
        }


PARTS = {
    "jobs": (killed_runs, [("local", 50), ("slurm", 50)]),
    "mishaps": (mishap, [("scancel",), ("wall time",), ("restart",), ("timeout",)]),
    "busy": (busy_share, [(0,), (1,), (2,)]),
    "polls": (queries, [(500,)]),
}

if __name__ == "__main__":
    for part in sys.argv[1:] or ["kills", "busy"]:
        if part in PARTS:
            print(part, harness.measure(part, *PARTS[part]), flush=True)
        else:
            {"kills": kills}[part]()
