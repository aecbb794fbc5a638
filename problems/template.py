"""A template for your own problem. Copy it, and replace the variables and `_evaluate`.

In a suite file beside it: problems = [{ name = "template:MyProblem" }]
"""

from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Choice, Integer, Real
from pymoo.optimize import minimize

from pymoo_spmo import SPMO


class MyProblem(ElementwiseProblem):
    # All three are optional. Without the first two, SPMO estimates them.
    utopian = (0.0, 0.0)  # a value of each objective that no design can beat
    scale = (10.0, 2.0)  # changes of this size matter equally to you
    noise = False  # True if a second evaluation would differ, or the deviations if you know them

    def __init__(self):
        # For real variables alone, give n_var=, xl= and xu= instead. x is then an array.
        variables = {
            "thickness_mm": Real(bounds=(1.0, 8.0)),
            "ribs": Integer(bounds=(0, 6)),
            "material": Choice(options=["steel", "aluminium"]),
        }
        super().__init__(vars=variables, n_obj=2, n_ieq_constr=1)

    def _evaluate(self, x, out, *args, **kwargs):
        # Run your simulation here. If it fails, leave out["F"] unset or NaN.
        density, stiffness = {"steel": (7.85, 210), "aluminium": (2.7, 70)}[x["material"]]
        mass_kg = density * (0.5 * x["thickness_mm"] + 0.2 * x["ribs"])
        sag_mm = 9000 / (stiffness * x["thickness_mm"] ** 2 * (1 + x["ribs"]))

        out["F"] = [mass_kg, sag_mm]  # minimised: negate what you want to maximise
        out["G"] = [sag_mm - 1.5]  # feasible where at most 0
        out["stiffness"] = stiffness  # other keys stay in the history


if __name__ == "__main__":
    print(minimize(MyProblem(), SPMO(), ("n_eval", 40), seed=1, verbose=True))
