"""One's own problem, evaluated outside pymoo. Stop it and run it again: it resumes."""

import numpy as np
from pymoo.core.problem import Problem

from pymoo_spmo import SPMO


def simulate(diameter_mm, wall_mm):
    """A steel tube of 1 m under 2 kN at its tip: kilograms, millimetres, and stress in MPa."""
    inner = diameter_mm - 2 * wall_mm
    inertia = np.pi * (diameter_mm**4 - inner**4) / 64
    mass = 7.85e-3 * np.pi * (diameter_mm**2 - inner**2) / 4
    return mass, 2e12 / (3 * 210e3 * inertia), 1e6 * diameter_mm / inertia


problem = Problem(n_var=2, n_obj=2, n_ieq_constr=1, xl=np.array([40, 2]), xu=np.array([90, 10]))
algorithm = SPMO(batch_size=3, journal="tube.jsonl")
algorithm.setup(problem, termination=("n_eval", 40), seed=1)

while algorithm.has_next():
    X = algorithm.ask().get("X")
    mass, deflection, stress = simulate(*X.T)
    algorithm.tell(X=X, F=np.column_stack([mass, deflection]), G=stress - 150)

res = algorithm.result()
print(res)
res.to_csv("tube.csv")
