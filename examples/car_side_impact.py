"""Four objectives in different units: with their ranges known, unknown, and with a preference."""

from pymoo.optimize import minimize

from pymoo_spmo import SPMO, plots
from pymoo_spmo.problems import get_problem

problem = get_problem("car_side_impact")
variants = {
    "declared ranges": SPMO(),
    "estimated ranges": SPMO(utopian="estimate", scale="estimate"),
    "weight counts double": SPMO(weights=[2, 1, 1, 1]),
}
results = {name: minimize(problem, spmo, ("n_eval", 60), seed=1) for name, spmo in variants.items()}

print(f"{'':22}{'weight':>10}{'force':>10}{'velocity':>10}{'violation':>10}")
for name, res in results.items():
    print(f"{name:22}" + "".join(f"{value:10.3f}" for value in res.F[0]))
plots.radar(results).savefig("car_side_impact.png")
