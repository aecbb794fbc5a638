"""A stand-in for a solver: a cantilever of rectangular tube. Usage: solve.py INPUT OUTPUT"""

import json
import math
import sys
from pathlib import Path

LENGTH, LOAD = 2.0, 1500.0  # m, and N at the tip
ALLOYS = {"steel": (210e9, 7850, 1.6), "aluminium": (70e9, 2700, 4.5)}  # Pa, kg/m3, EUR/kg

design = json.loads(Path(sys.argv[1]).read_text())
height, width, wall = (design[name] / 1000 for name in ("height", "width", "wall"))
modulus, density, price = ALLOYS[design["alloy"]]
if height / wall > 130:
    sys.exit("no convergence: the wall buckles")

area = height * width - (height - 2 * wall) * (width - 2 * wall)
inertia = (width * height**3 - (width - 2 * wall) * (height - 2 * wall) ** 3) / 12
mass = density * area * LENGTH
outputs = {
    "mass": mass,
    "frequency": 3.516 / (2 * math.pi * LENGTH**2) * math.sqrt(modulus * inertia / density / area),
    "cost": price * mass,
    "stress": LOAD * LENGTH * height / 2 / inertia / 1e6,
}
Path(sys.argv[2]).write_text(json.dumps(outputs))
