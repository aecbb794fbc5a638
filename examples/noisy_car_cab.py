"""Nine noisy objectives. The model chooses the design, and predicts it better than one look."""

from pymoo.optimize import minimize

from pymoo_spmo import SPMO
from pymoo_spmo.indicators import log_distance
from pymoo_spmo.problems import get_problem

problem = get_problem("car_cab", seed=1)  # it declares noise=True, so the noise is learnt
res = minimize(problem, SPMO(), ("n_eval", 100), seed=1)
print(res)

for name, F in [
    ("luckiest observation", res.pop.get("F")),
    ("predicted for the design", res.F_predicted),
    ("true expectation of the design", problem.true_objectives(res.X)),
]:
    print(f"Log distance, {name}: {log_distance(F, problem.utopian, problem.scale):.3f}")
