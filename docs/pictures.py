"""Draw the manual's pictures: `python docs/pictures.py`."""

import re
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from pymoo_spmo import plots

HERE = Path(__file__).resolve().parent
BLUE, ORANGE, GREEN = "#0072B2", "#D55E00", "#009E73"


def references():
    goal, scale = np.array([4, 15]), np.array([6, 25])
    mass = np.linspace(4.6, 11, 400)
    front = np.column_stack([mass, 15 + 20 / (mass - 3.9)])
    distances = np.linalg.norm((front - goal) / scale, axis=1)
    design, radii = front[distances.argmin()], distances.min() * scale

    ax = Figure(figsize=(5.2, 3.6), layout="constrained").add_subplot()
    ax.fill_between(*front.T, 48, color=BLUE, alpha=0.08, linewidth=0)
    ax.plot(*front.T, color=BLUE)
    ax.add_patch(Ellipse(goal, *2 * radii, fill=False, linestyle=":", color="0.4"))
    ax.plot(*np.transpose([goal, design]), color=ORANGE)
    ax.plot(*design, "o", color=ORANGE, markersize=8)
    ax.plot(*goal, "*", color=GREEN, markersize=14, zorder=4)
    for end in goal + np.diag(scale):
        ax.annotate("", end, goal, arrowprops={"arrowstyle": "-|>", "color": GREEN})
    ax.text(3.9, 12, "utopian point: the goals", color=GREEN, ha="center")
    ax.text(10, 12.4, "scale: from goal to worst", color=GREEN, ha="right")
    ax.text(3.9, 40, "scale", color=GREEN, ha="right", va="top", rotation=90)
    ax.text(design[0] + 0.15, design[1] + 1, "the nearest design", color=ORANGE)
    ax.text(8, 38, "designs that can be built", color=BLUE, ha="center")
    ax.set(xlim=(2, 11), ylim=(10, 45), xlabel="mass (kg)", ylabel="cost (EUR)")
    return ax.figure


def result():
    """Of the tutorial's bracket, before any choice."""
    first_steps, _ = (HERE / "tutorial.md").read_text().split("## 4.")
    code = re.findall(r"```python\n(.*?)```", first_steps, re.DOTALL)
    names = {}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        exec("\n".join(code), names)
    return plots.front(names["res"])


for picture in (references, result):
    picture().savefig(HERE / f"{picture.__name__}.png", dpi=150)
