"""A problem with formulas, scenarios and a target, which other processes can import."""

import math

from pymoo_spmo import AtLeast, AtMost, Maximize, Minimize, NamedProblem, Range, Target

SCENARIOS = {"cold": {"ambient": -40}, "hot": {"ambient": 125}}
COLUMNS = [f"{n}.{s}" for n in ("current", "gain", "offset", "phase") for s in SCENARIOS]


def simulate(d):
    warmth = d["ambient"] / 100
    return {
        "gain": 20 + 5 * math.log(d["width"]) * d["length"] - warmth * d["width"] / 3,
        "current": d["width"] * (1 + 0.2 * warmth),
        "offset": 0.5 + 0.4 * d["length"] + 0.02 * warmth,
        "phase": 85 - 3 * d["width"] - 2 * warmth,
    }


def sensor(function=simulate, objectives=None, scenarios=SCENARIOS, runner=None, **formulas):
    return NamedProblem(
        function,
        {"width": Range(1, 10), "length": Range(0.2, 2)},
        {
            "area": Minimize(),
            "power": Minimize(over="mean"),
            "gain": Maximize(),
            "drift": Minimize(),
            "offset": Target(0.9, tolerance=0.02),
        }
        | (objectives or {}),
        {"phase": AtLeast(60), "area": AtMost(6)},
        formulas={
            "area": "width * length",
            "power": "1.8 * current",
            "drift": "abs(gain.hot - gain.cold)",
        }
        | formulas,
        scenarios=scenarios,
        name="sensor",
        **({"elementwise_runner": runner} if runner else {}),
    )
