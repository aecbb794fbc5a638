"""Two made-up problems with every kind of variable."""

import numpy as np
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Binary, Choice, Integer, Real


class MixedSphere(ElementwiseProblem):
    """DTLZ2's front. Where the real variables are best depends on the discrete ones."""

    def __init__(self):
        variables = {name: Real(bounds=(0, 1)) for name in ("p", "q", "r1", "r2", "r3")}
        variables |= {name: Integer(bounds=(0, 12)) for name in ("i1", "i2", "i3")}
        variables |= {name: Choice(options=list("abcde")) for name in ("c1", "c2")}
        super().__init__(vars=variables | {"b1": Binary(), "b2": Binary()}, n_obj=3)

    def _evaluate(self, x, out, *args, **kwargs):
        c1, c2 = "cadeb".index(x["c1"]), "dbeac".index(x["c2"])
        g = (x["r1"] - 0.2 - 0.1 * c1) ** 2 + (x["r2"] - x["i1"] / 12) ** 2
        g += (x["r3"] - (0.3 if x["b1"] else 0.8)) ** 2 + 0.1 * (x["b1"] == x["b2"])
        g += ((x["i1"] - 9) ** 2 + (x["i2"] - 2) ** 2 + (x["i3"] - 8) ** 2) / 144 + 0.05 * (c1 + c2)
        p, q = x["p"] * np.pi / 2, x["q"] * np.pi / 2
        sphere = np.array([np.cos(p) * np.cos(q), np.cos(p) * np.sin(q), np.sin(p)])
        out["F"] = 1 + g - sphere


class Cantilever(ElementwiseProblem):
    """Parallel hollow beams under a tip load: log mass, log deflection and log cost."""

    def __init__(self):
        variables = {
            "height": Real(bounds=(0.05, 0.3)),
            "width": Real(bounds=(0.03, 0.2)),
            "taper": Real(bounds=(0.3, 1.0)),
            "wall_mm": Integer(bounds=(2, 12)),
            "beams": Integer(bounds=(1, 6)),
            "material": Choice(options=["steel", "aluminium", "titanium", "composite"]),
            "section": Choice(options=["box", "ellipse", "channel"]),
            "braced": Binary(),
        }
        super().__init__(vars=variables, n_obj=3)

    def _evaluate(self, x, out, *args, **kwargs):
        density, modulus, price = {
            "steel": (7850, 210e9, 1.0), "aluminium": (2700, 70e9, 3.5),
            "titanium": (4500, 114e9, 30.0), "composite": (1600, 120e9, 60.0),
        }[x["material"]]  # fmt: skip
        share, stiffness = {"box": (1, 1), "ellipse": (0.785, 0.589), "channel": (0.7, 0.6)}[
            x["section"]
        ]
        h, w, t = x["height"], x["width"], x["wall_mm"] / 1000
        area = share * (h * w - (h - 2 * t) * (w - 2 * t)) * (1 + x["taper"]) / 2
        inertia = stiffness * (w * h**3 - (w - 2 * t) * (h - 2 * t) ** 3) / 12 * x["taper"] ** 0.7
        slender = 1 + (h / t / (120 if x["braced"] else 60)) ** 2 + (h / w / 6) ** 2
        mass = 2 * density * area * x["beams"] * (1.08 if x["braced"] else 1)
        deflection = 1e4 * 8 / (3 * modulus * inertia * x["beams"]) * slender
        cost = price * mass + x["beams"] * (20 + 15 * x["braced"] + 30 * (1 - x["taper"]))
        out["F"] = np.log([mass, deflection, cost])
