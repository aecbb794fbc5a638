"""Engineering problems in their own terms, whose best design lies on a limit."""

import math

import numpy as np
from pymoo.core.variable import Choice

from pymoo_spmo import AtLeast, AtMost, Maximize, Minimize, NamedProblem, Range

SUPPLY, LOAD = 1.8, 5e-12  # V, F
N_GAIN, P_GAIN = 280e-6, 70e-6  # mobility times oxide capacitance, in A/V^2
EARLY, OXIDE = 12.0, 8.5e-15  # V/um, F/um^2
THERMAL, SLOPE = 0.026, 1.35  # V, and the slope factor in weak inversion


def transconductance(current, aspect, gain):
    """From weak to strong inversion, by the EKV model's interpolation."""
    inversion = current / (2 * SLOPE * gain * aspect * THERMAL**2)
    return current / (SLOPE * THERMAL * (0.5 + math.sqrt(0.25 + inversion)))


def two_stage_amplifier(d):
    """A Miller-compensated CMOS amplifier, with three poles and a zero in the right half-plane."""
    length, tail, drive, miller = d["length"], d["tail"] * 1e-6, d["drive"] * 1e-6, d["miller"]
    miller *= 1e-12
    pair = transconductance(tail / 2, d["pair"] / length, N_GAIN)
    mirror = transconductance(tail / 2, d["mirror"] / length, P_GAIN)
    driver = transconductance(drive, d["driver"] / length, P_GAIN)
    gain = pair * driver * (EARLY * length) ** 2 / (2 * tail * drive)
    inner = OXIDE * d["driver"] * length
    corners = np.array(
        [
            driver * miller / (inner * LOAD + miller * (inner + LOAD)),  # the output's pole
            mirror / (2 * OXIDE * d["mirror"] * length),  # the mirror's pole
            driver / miller,  # the zero
        ]
    )
    bandwidth = pair / miller
    return {
        "gain": 20 * math.log10(gain),
        "bandwidth": bandwidth / (2e6 * math.pi),
        "power": SUPPLY * (tail + drive) * 1e3,
        "area": length * (2 * d["pair"] + 2 * d["mirror"] + d["driver"]) + 500 * d["miller"],
        "phase": 90 - math.degrees(np.arctan(bandwidth / corners).sum()),
        "slew": min(tail / miller, drive / (miller + LOAD)) * 1e-6,
    }


def amplifier(**limits):
    variables = {
        "pair": Range(1, 100, log=True, unit="um"),
        "mirror": Range(1, 100, log=True, unit="um"),
        "driver": Range(5, 500, log=True, unit="um"),
        "length": Range(0.18, 2, log=True, unit="um"),
        "tail": Range(2, 200, log=True, unit="uA"),
        "drive": Range(20, 2000, log=True, unit="uA"),
        "miller": Range(0.3, 10, log=True, unit="pF"),
    }
    objectives = {
        "gain": Maximize(unit="dB", goal=95, worst=60),
        "bandwidth": Maximize(unit="MHz", goal=60, worst=5),
        "power": Minimize(unit="mW", goal=0.1, worst=2),
        "area": Minimize(unit="um2", goal=300, worst=3000),
    }
    constraints = {"phase": AtLeast(60, "deg"), "slew": AtLeast(10, "V/us")} | limits
    return NamedProblem(two_stage_amplifier, variables, objectives, constraints, name="amplifier")


def amplifier_as_first_written():
    """As a new user might declare it: with no log scales and no goals."""
    known = amplifier()
    variables = {name: Range(*ends) for name, *ends in zip(known.vars, known.xl, known.xu)}
    objectives = {"gain": Maximize(), "bandwidth": Maximize(), "power": Minimize()}
    return NamedProblem(two_stage_amplifier, variables, objectives, {"phase": AtLeast(60, "deg")})


METALS = {"steel": (210, 7850, 1.0), "aluminium": (70, 2700, 3.5), "titanium": (110, 4500, 12)}


def box_beam(d):
    """A cantilever of 1 m, with 2 kN at its tip."""
    modulus, density, price = METALS[d["metal"]]
    width, height, wall = d["width"], d["height"], d["wall"]
    hollow = (width - 2 * wall, height - 2 * wall)
    inertia = (width * height**3 - hollow[0] * hollow[1] ** 3) / 12
    mass = (width * height - hollow[0] * hollow[1]) * density * 1e-6
    stress = 2e6 * height / (2 * inertia)
    return {
        "mass": mass,
        "cost": mass * price + 0.02 * (width + height),
        "deflection": 2e9 / (3 * modulus * inertia),
        "stress": stress,
        "buckling": 3600 * modulus * (wall / max(width, height)) ** 2 / stress,
    }


def beam(**limits):
    variables = {
        "width": Range(20, 100, unit="mm"),
        "height": Range(30, 160, unit="mm"),
        "wall": Range(1, 6, step=0.5, unit="mm"),
        "metal": Choice(options=list(METALS)),
    }
    objectives = {
        "mass": Minimize(unit="kg", goal=0.5, worst=5),
        "cost": Minimize(goal=3, worst=20),
        "deflection": Minimize(unit="mm", goal=1, worst=20),
    }
    constraints = {"stress": AtMost(80, "MPa"), "buckling": AtLeast(2)} | limits
    return NamedProblem(box_beam, variables, objectives, constraints)
