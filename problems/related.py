"""Problems that have a likeness to learn from: a cheaper level, or a sister site.

A function here takes a point of the unit box and a level, and gives objectives to minimise.
"""

import functools
import math

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.stats import qmc

from pymoo_spmo import SPMO, Ambient, Fidelity, Minimize, NamedProblem, Range


def momf(name, x, level):
    """BoTorch's, from Irshad, Karsch and Döpp (2021)."""
    import torch
    from botorch.test_functions import multi_objective_multi_fidelity as functions

    return getattr(functions, name)()(torch.tensor([[*x, level]], dtype=torch.double))[0].numpy()


def board(x, cells):
    """Two chips and a cooler on a square board, whose edges lose little heat.

    The objectives are the chips' temperatures, the length of the wires from the socket through
    them, and the cooler's distance from the vent.
    """
    first, second, cooler = 0.1 + 0.8 * np.reshape(x, (3, 2))
    grid = np.stack(np.meshgrid(*[(np.arange(cells) + 0.5) / cells] * 2), axis=-1).reshape(-1, 2)

    def patch(centre, radius):
        return np.exp(-np.square(grid - centre).sum(1) / (2 * radius**2)) / (2 * np.pi * radius**2)

    line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (cells, cells)).tolil()
    line[0, 0] = line[-1, -1] = 1 + 0.5 / cells
    losses = sparse.kronsum(line, line) * cells**2 + sparse.diags(12 * patch(cooler, 0.08))
    chips = np.array([patch(first, 0.06), patch(second, 0.06)])
    temperatures = chips @ spsolve(losses.tocsc(), [1, 0.6] @ chips) / cells**2
    wires = math.dist((0, 0.3), first) + math.dist(first, second)
    return [*temperatures, wires, math.dist(cooler, (1, 1))]


OF_MOMF = {"levels": [0.0, 0.5, 1.0], "cost": [1, 11, 121]}  # their exp(4.8 level)
# The function, its number of variables, its levels, and its front's ideal and nadir points.
FUNCTIONS = {
    "BraninCurrin": (
        functools.partial(momf, "MOMFBraninCurrin"),
        2,
        OF_MOMF,
        [-0.936, -0.733],
        [-0.159, -0.252],
    ),
    "Park": (functools.partial(momf, "MOMFPark"), 4, OF_MOMF, [-0.383, -0.329], [0.272, 0.332]),
    "Board": (
        board,
        6,
        {"levels": [8, 16, 48], "cost": [1, 5, 100]},
        [0.095, 0.068, 0.1, 0.141],
        [0.763, 0.472, 2.213, 1.111],
    ),
}


def unlike(x):
    """Another point, at which the function is of no use as a guide to x."""
    return 1 - np.roll(x, 1)


class Related(NamedProblem):
    def __init__(self, function, **further):
        self.function, self.n, self.fidelity, ideal, nadir = FUNCTIONS[function]
        self.real = self.fidelity["levels"][-1]
        variables = {f"x{i}": Range(0, 1) for i in range(self.n)} | further
        objectives = {
            f"y{i}": Minimize(goal=a, worst=b) for i, (a, b) in enumerate(zip(ideal, nadir))
        }
        super().__init__(self.outputs, variables, objectives)

    def outputs(self, d):
        x = np.array([d[f"x{i}"] for i in range(self.n)])
        return {f"y{i}": y for i, y in enumerate(self.values(x, d))}

    def values(self, x, d):
        return self.function(x, self.real)


class Levelled(Related):
    """If they mislead, the cheap levels evaluate another point."""

    def __init__(self, function, misleads=False):
        self.misleads = misleads
        super().__init__(function, level=Fidelity(**FUNCTIONS[function][2]))

    def values(self, x, d):
        is_wrong = self.misleads and d["level"] != self.real
        return self.function(unlike(x) if is_wrong else x, d["level"])


class Sited(Related):
    """The pilot plant's settings are off by up to 8%, and its outputs have a gain and a bias."""

    def __init__(self, function, unrelated=False, seed=0):
        self.unrelated, self.seed = unrelated, seed
        super().__init__(function, site=Ambient(options=["pilot", "plant"]))

    def values(self, x, d):
        if d["site"] == "plant":
            return self.function(x, self.real)
        signs = (-1) ** np.arange(self.n)
        there = unlike(x) if self.unrelated else x + 0.08 * signs * np.sin(np.pi * x)
        excess = self.function(there, self.real) - self.utopian
        return self.utopian + 0.85 * excess + 0.2 * self.scale

    def pilot_rows(self):
        points = qmc.Sobol(self.n, rng=1000 + self.seed).random_base2(6)[:60]
        designs = [{f"x{i}": v for i, v in enumerate(x)} | {"site": "pilot"} for x in points]
        return pd.DataFrame([design | self.outputs(design) for design in designs])


class WithPilotRows(SPMO):
    """SPMO, with the 60 rows of the problem's pilot plant if it has one."""

    def setup(self, problem, **options):
        if isinstance(problem, Sited):
            options |= {"initial_data": problem.pilot_rows(), "given": {"site": "plant"}}
        return super().setup(problem, **options)
