"""More problems behind the fixtures of 0.2.0. Stored pickles name them, so never edit this file."""

from pymoo.core.variable import Binary, Choice, Integer, Real

from pymoo_spmo import AtLeast, AtMost, Levels, Maximize, Minimize, NamedProblem, Range


def simulate(design):
    if design["rate"] > 0.05:
        return None
    mass = design["gauge"] * (3 if design["alloy"] == "steel" else 1) + 0.1 * design["ribs"]
    stiffness = design["gauge"] ** 2 + design["a"] + design["oven"] / 80 + design["coated"]
    stress = 100 / design["gauge"] + design["b"]
    return {"mass": mass, "stiffness": stiffness, "stress": stress, "job": f"={design['finish']}"}


def panel(most_stress=150):
    """Every kind of variable, aim, limit and rule."""
    return NamedProblem(
        simulate,
        variables={
            "gauge": Range(0.5, 3, step=0.25, unit="mm"),
            "rate": Range(1e-6, 0.1, log=True),
            "layers": Range(1, 64, step=1, log=True),
            "held": Range(2, 2),
            "oven": Levels([20, 40, 80], unit="°C"),
            "finish": Levels(["rough", "fine"]),
            "alloy": Choice(options=["steel", "=Al", 7]),
            "ribs": Integer(bounds=(0, 12)),
            "coated": Binary(),
            "a": Real(bounds=(0, 1)),
            "b": Range(0, 1),
        },
        objectives={"mass": Minimize(unit="kg", goal=1, worst=9), "stiffness": Maximize()},
        constraints={"stress": [AtLeast(1), AtMost(most_stress, "MPa")]},
        rules=["a + b == 1", "gauge + a <= 3.5"],
        name="panel",
    )


class Nudge:
    """A user's search, with a state."""

    name = "nudge"

    def propose(self, context):
        step = 0.05 * context.rng.standard_normal(len(context.incumbent))
        return (context.incumbent + step).clip(0, 1), (context.state or 0) + 1
