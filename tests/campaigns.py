"""A campaign whose jobs are shell scripts that note each start, and wait at a gate."""

import contextlib
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

from toys import wait_until

from pymoo_spmo import load
from pymoo_spmo._cli import main

# Its working folder is lab-evaluations/ID.
SCRIPT = """echo "$1 $$ ${PWD##*/}" >>../../starts
[ -e ../../trouble.sh ] && . ../../trouble.sh
while [ ! -e ../../open ] && [ ! -e open ] && [ -d ../../lab-evaluations ]; do sleep 0.05; done
echo "y = $1"
"""
TOML = """budget = {budget}
variables.x = {{ min = 0, max = 1 }}
objectives.y.direction = "minimize"
spmo = {{ seed = 1, n_initial = 8 }}
[command]
run = ["sh", "solve.sh", "{{x}}"]
read.y = 'y = (\\S+)'
"""
# The queue is asked more often than a cluster should be.
MAIN = (
    "import sys, pymoo_spmo._cli as c, pymoo_spmo._problem.queues as q; "
    "q.POLL = 0.5; sys.exit(c.main())"
)


class Lab:
    def __init__(self, folder, capsys, keys=""):
        self.folder, self.file, self._capsys, self._keys = folder, folder / "lab.toml", capsys, keys
        (folder / "solve.sh").write_text(SCRIPT)
        self.write(4)
        self.children = []

    def write(self, budget, more=""):
        self.file.write_text(TOML.format(budget=budget) + self._keys + more)

    def __call__(self, command, *more, status=0):
        found = main([command, str(self.file), *map(str, more)])
        out, self.err = self._capsys.readouterr()
        assert found == status, self.err
        return out

    def start(self, *flags, n_starts):
        """Start `run` in a process of its own, and wait until so many programs have started."""
        with open(self.folder / "log", "a") as log:
            child = subprocess.Popen(
                [sys.executable, "-c", MAIN, "run", self.file, *map(str, flags)],
                stdout=log,
                stderr=log,
                env=os.environ | {"HOME": str(self.folder.parent)},  # where PSI/J keeps its scripts
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
        self.children.append(child)
        self.wait_for(lambda: len(self.starts) >= n_starts)
        return child

    def wait_for(self, holds):
        """Wait until it holds, but no longer than the last run lives, unless that was stopped."""
        wait_until(lambda: holds() or self.children[-1].poll() in (1, 2), 90)
        assert holds(), self.log

    def finish(self, child, status=0):
        self.open()
        assert child.wait(90) == status, self.log

    def open(self, job=""):
        (self.folder / (job and f"lab-evaluations/{job}") / "open").touch()

    def trouble(self, script):
        (self.folder / "trouble.sh").write_text(script)

    def close(self):
        for child in self.children:
            child.kill()
            child.wait()
        self.open()

    @property
    def log(self):
        return (self.folder / "log").read_text()

    @property
    def starts(self):
        """The design, the process id and the folder of each start of the program."""
        with contextlib.suppress(FileNotFoundError):
            lines = Path(self.folder, "starts").read_text().splitlines()
            return [(float(x), int(pid), name) for x, pid, name in map(str.split, lines)]
        return []

    def status(self):
        return json.loads(self("status", "--json"))

    def results(self):
        """The designs of the evaluations, once each is known to have its own result."""
        frame = load(self.file.with_suffix(".jsonl")).to_frame()
        assert frame["y"].tolist() == frame["x"].tolist()
        return sorted(frame["x"])

    def ran_each_once(self):
        return self.results() == sorted(x for x, _, _ in self.starts)
