"""A simulator that is an external program: the beam solver in beam/.

From a shell, `pymoo-spmo run examples/beam/beam.toml` does the same.
"""

import sys
from pathlib import Path

from pymoo.core.variable import Choice
from pymoo.optimize import minimize

from pymoo_spmo import SPMO, AtMost, Command, Maximize, Minimize, NamedProblem, Range

solver = Path(__file__).parent / "beam" / "solve.py"
problem = NamedProblem(
    Command([sys.executable, solver, "{input}", "{output}"], timeout=60, folder="beam-evaluations"),
    variables={
        "height": Range(30, 160, unit="mm"),
        "width": Range(20, 120, unit="mm"),
        "wall": Range(1, 6, step=0.5, unit="mm"),
        "alloy": Choice(options=["steel", "aluminium"]),
    },
    objectives={
        "mass": Minimize(unit="kg", goal=4, worst=10),
        "frequency": Maximize(unit="Hz", goal=40, worst=20),
        "cost": Minimize(unit="EUR", goal=15, worst=40),
    },
    constraints={"stress": AtMost(120, unit="MPa")},
    rules=["height <= 3*width"],
)
res = minimize(problem, SPMO(journal="beam.jsonl"), ("n_eval", 50), seed=1)
print(res)

trials = res.to_frame(details=True)
for reason in trials["error"].dropna()[:1]:
    print("The first failure:", reason)
res.to_excel("beam.xlsx", details=True)
