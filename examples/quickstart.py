"""The main job, then pymoo's own indicators and plots on the result, and the report."""

import numpy as np
from pymoo.indicators.hv import HV
from pymoo.optimize import minimize
from pymoo.visualization.pcp import PCP

from pymoo_spmo import SPMO, explain, plots
from pymoo_spmo.problems import get_problem

problem = get_problem("inverted_dtlz2", n_obj=5)
res = minimize(problem, SPMO(), termination=("n_eval", 200), seed=1)
print(res)

hypervolume = HV(ref_point=problem.ref_point)
print(f"Hypervolume of the design {hypervolume(res.F):.4f}")
print(f"Hypervolume of all evaluations {hypervolume(res.pop.get('F')):.4f}")

plots.convergence(res).savefig("convergence.png")
axes = PCP(bounds=[np.zeros(5), np.full(5, 2.0)])
axes.add(res.front.get("F"), color="grey", alpha=0.3).add(res.F, color="#D55E00", linewidth=3)
axes.save("design.png")
explain.report(res, "report.html")
print("Saved convergence.png, design.png and report.html")
