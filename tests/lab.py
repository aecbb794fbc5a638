"""A campaign that is run from a shell."""

import io
import json
import sys

import pandas as pd
from toys import SOLVER, panel

from pymoo_spmo import load
from pymoo_spmo._cli import main

LAB = """
budget = 20
rules = ["a + 2*b <= 1"]

[variables]
gauge = { min = 0.5, max = 3, step = 0.25, unit = "mm" }
rate = { min = 1e-6, max = 0.1, log = true }
temperature = { levels = [20, 40, 80] }
alloy = { options = ["steel", "AlMg3"] }
a = { min = 0, max = 1 }
b = { min = 0, max = 1 }

[objectives]
mass = { direction = "minimize", unit = "kg", goal = 20, worst = 30 }
stiffness = { direction = "maximize" }

[constraints]
stress = { max = 200 }

[spmo]
seed = 1
"""
SIMULATOR = """
budget = 12
variables.x = {{ min = 0, max = 1 }}
objectives.near = {{ direction = "minimize", goal = 0, worst = 1 }}
objectives.far = {{ direction = "maximize", goal = 0, worst = -1 }}
spmo.seed = 1
command.run = [{python!r}, "-S", "solver.py", "{{input}}", "{{output}}", "{mode}"]
"""
OUTPUTS = ["mass", "stiffness", "stress"]


class Shell:
    def __init__(self, folder, capsys):
        self.file, self.sheet, self._capsys = folder / "lab.toml", folder / "sheet.csv", capsys
        self.file.write_text(LAB)

    def __call__(self, command, *more, status=0):
        found = main([command, str(self.file), *map(str, more)])
        self.out, self.err = self._capsys.readouterr()
        assert found == status, self.err
        return self.out

    def status(self):
        return json.loads(self("status", "--json"))

    def counts(self):
        return tuple(map(self.status().get, ["evaluations", "pending"]))

    def suggest(self, n):
        return pd.read_csv(io.StringIO(self("suggest", "-n", n)))

    def tell(self, table, *flags, status=0):
        table.to_csv(self.sheet, index=False)
        return self("tell", self.sheet, *flags, status=status)

    @property
    def journal(self):
        return self.file.with_suffix(".jsonl")

    def trials(self):
        return load(self.journal).to_frame(details=True).set_index("id").sort_index()

    def simulate(self, mode):
        self.file.write_text(SIMULATOR.format(python=sys.executable, mode=mode))
        self.file.with_name("solver.py").write_text(SOLVER.read_text())


def measured(table):
    """With the settings rounded down, so that they keep the rule."""
    table = table.assign(**{name: (table[name] - 0.00499).round(2).abs() for name in "ab"})
    return table.assign(**pd.DataFrame(map(panel, table.to_dict("records")), table.index)[OUTPUTS])
