"""SPMO against NSGA-III and MOEA/D in a plain pymoo script, with one seed."""

import numpy as np
from pymoo.algorithms.moo.moead import MOEAD
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.optimize import minimize
from pymoo.util.ref_dirs import get_reference_directions

from pymoo_spmo import SPMO
from pymoo_spmo.indicators import hypervolume, log_distance
from pymoo_spmo.problems import get_problem

BUDGET = 200
directions = get_reference_directions("energy", 5, 20, seed=1)
algorithms = {
    "SPMO": SPMO(),
    "NSGA-III": NSGA3(directions),
    "MOEA/D": MOEAD(directions, n_neighbors=5),
}

for name, algorithm in algorithms.items():
    # An evolutionary algorithm forgets rejected offspring and may overrun the budget, so the
    # evaluations are recorded at the problem and then cut to it.
    problem, seen = get_problem("inverted_dtlz2", n_obj=5), []
    problem.callback = lambda X, out, seen=seen: seen.append(out["F"])
    minimize(problem, algorithm, ("n_eval", BUDGET), seed=1)
    F = np.vstack(seen)[:BUDGET]
    print(f"{name:9} log distance {log_distance(F):.4f}, hypervolume {hypervolume(F, 1.1):.4f}")
