"""Run the main job, its report and a small study from the copy installed in the folder given."""

import sys
from pathlib import Path

from pymoo.optimize import minimize

import pymoo_spmo
from pymoo_spmo.problems import get_problem
from pymoo_spmo.study import compare

package = Path(pymoo_spmo.__file__).parent
assert package.parent == Path(sys.argv[1]), package
assert (package / "py.typed").exists()
res = minimize(get_problem("dtlz2", n_obj=5), pymoo_spmo.SPMO(), ("n_eval", 200), seed=1)
assert res.trace[-1] < 1.001, res
compare(["dtlz2"], ["sobol"], budget=5, seeds=1, out=package.parent / "study", progress=False)
pymoo_spmo.explain.report(res, package.parent / "report.html")
print(f"The installed copy works: distance {res.trace[-1]:.6f}")
