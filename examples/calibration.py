"""Fit a cooling law to two experiments, and see how well they determine each parameter."""

import numpy as np
from pymoo.optimize import minimize
from scipy.integrate import solve_ivp

from pymoo_spmo import SPMO, Match, NamedProblem, Range, explain


def simulate(d):
    """A block that cools by convection and radiation. The solver picks its own time steps."""

    def slope(_, kelvin):
        return -d["convection"] * (kelvin - d["room"]) - d["radiation"] * (
            kelvin**4 - d["room"] ** 4
        )

    solution = solve_ivp(slope, (0, 60), [d["start"]], max_step=0.2, rtol=1e-8)
    return {"temperature": (solution.t, solution.y[0])}


# These stand in for two logs of a thermocouple. A file would be Match("hot.csv").
rng, minutes = np.random.default_rng(0), np.arange(0, 61, 2)
scenarios, objectives = {"warm": {"start": 400}, "hot": {"start": 900}}, {}
for name, settings in scenarios.items():
    true = simulate({"convection": 0.03, "radiation": 8e-11, "room": 294} | settings)
    measured = np.interp(minutes, *true["temperature"]) + rng.normal(0, 1, len(minutes))
    objectives[f"temperature.{name}"] = Match(minutes, measured, sigma=1, unit="K")

problem = NamedProblem(
    simulate,
    variables={
        "convection": Range(0.005, 0.5, log=True, unit="1/min"),
        "radiation": Range(1e-11, 1e-9, log=True, unit="1/(min K3)"),
        "room": Range(270, 320, unit="K"),
    },
    objectives=objectives,
    scenarios=scenarios,
    name="Cooling",
)
res = minimize(problem, SPMO(), ("n_eval", 20), seed=1)
print(res)
print(explain.parameters(res))
print(f"The curves over their data are in {explain.report(res, 'report.html')}")
