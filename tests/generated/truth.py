"""A generated problem and its true function. Nothing here uses the package.

Variables, objectives and limits are described by the keys that they have in a campaign's file.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from random import Random
from typing import Any, NamedTuple

import numpy as np

EQUALITY_TOLERANCE = 1e-4  # pymoo's
ROUNDING = 1e-9
AXIS, DATA = np.array([0, 0.5, 1, 2, 4]), np.array([1, 1.4, math.nan, 2.5, 3.9])  # of each curve


@dataclass
class Number:
    """A variable between two bounds. `pymoo` declares it in place of a `Range`."""

    keys: dict
    pymoo: Any = None

    def draw(self, random):
        low, high, step = self.keys["min"], self.keys["max"], self.keys.get("step")
        if step:
            return low + step * random.randint(0, round((high - low) / step))
        if self.keys.get("log"):
            return low * (high / low) ** random.random()
        return random.uniform(low, high)

    def place(self, value):
        """Where the value lies, from 0 to 1."""
        low, high = self.keys["min"], self.keys["max"]
        if self.keys.get("log"):
            return math.log(value / low) / math.log(high / low)
        return (value - low) / (high - low or 1)

    def allows(self, value):
        steps = (value - self.keys["min"]) / self.keys.get("step", math.inf)
        return self.keys["min"] <= value <= self.keys["max"] and is_close(steps, round(steps))

    def read(self, cell):
        return float(cell)


class Vector(Number):
    """An array of such variables."""

    def draw(self, random):
        return [Number.draw(self, random) for _ in range(self.keys["size"])]

    def place(self, value):
        return super().place(float(np.average(value, weights=range(1, len(value) + 1))))

    def allows(self, value):
        return len(value) == self.keys["size"] and all(Number.allows(self, v) for v in value)

    def read(self, cell):
        return list(map(float, cell))


@dataclass
class Options:
    """A variable that takes one of a few values."""

    keys: dict
    values: list
    pymoo: Any = None

    def draw(self, random):
        return random.choice(self.values)

    def place(self, value):
        return self.values.index(value) / (len(self.values) - 1)

    def allows(self, value):
        return value in self.values

    def read(self, cell):
        return next(v for v in self.values if v == cell or str(v).lower() == str(cell).lower())


@dataclass
class Order:
    """A variable that is an order of items."""

    keys: dict
    pymoo: Any = None

    def draw(self, random):
        return random.sample(self.keys["permutation"], len(self.keys["permutation"]))

    def place(self, value):
        first, second, *others = self.keys["permutation"]
        return (2 * value.index(first) + value.index(second)) / (3 * len(others) + 3)

    def allows(self, value):
        return sorted(value) == sorted(self.keys["permutation"])

    def read(self, cell):
        return cell.split(" > ") if isinstance(cell, str) else list(cell)


class Expression(NamedTuple):
    """A formula, rule or condition as the package gets it, and the same in Python.

    A rule's function gives the amount by which the rule is broken.
    """

    text: str
    function: Callable


@dataclass
class Measurement:
    """An output of the true function. Its `shape` maps the variables' places to about 1 to 5.

    It may give an array.
    """

    shape: Callable
    scale: float = 1
    offset: float = 0
    noise: float = 0


@dataclass
class Case:
    """One generated problem, and the way in which it is run."""

    seed: int
    features: list[str] = field(default_factory=list)
    variables: dict = field(default_factory=dict)
    catalogue: list = field(default_factory=list)  # the rows of its table
    conditions: dict[str, Expression] = field(default_factory=dict)
    rules: list[Expression] = field(default_factory=list)
    scenarios: dict[str, dict] = field(default_factory=dict)
    magnitudes: tuple = ((1, 0),)  # the scales and offsets that a measurement may have
    measurements: dict[str, Measurement] = field(default_factory=dict)
    curves: dict[str, list] = field(default_factory=dict)  # the axes that are declared
    formulas: dict[str, Expression] = field(default_factory=dict)
    objectives: dict[str, dict] = field(default_factory=dict)
    limits: dict[str, dict] = field(default_factory=dict)
    fails: Callable = lambda places: False
    failure: Any = math.nan  # what a failed call returns for each output, or raises
    spoilt: list | None = None  # the measurements that a failure spoils, unless it spoils all
    real: dict = field(default_factory=dict)  # values without which no row may be recommended
    given: dict[str, list] = field(default_factory=dict)  # the values that come in turn
    n_earlier: int = 0
    budget: int = 16
    cost: float | None = None  # a budget of cost, in place of that
    options: dict = field(default_factory=dict)
    entry: str = "by_minimize"
    killed_at: int | None = None

    def has(self, *features):
        """Whether it has any of these features."""
        return any(name in self.features for name in features)

    @property
    def is_exact(self):
        """Whether one evaluation settles all that is claimed of a design."""
        return not self.has("noise", "scatter", "ambient")

    @property
    def columns(self):
        """The names of the measurements, in each scenario."""
        return [column(name, each) for name in self.measurements for each in self.scenarios or [""]]

    def draw(self, random):
        """A design within the bounds, which may break a rule."""
        design = {name: variable.draw(random) for name, variable in self.variables.items()}
        return {name: value for name, value in design.items() if self.is_present(name, design)}

    def is_present(self, name, design):
        return name not in self.conditions or self.conditions[name].function(design)

    def allows(self, design):
        """Whether the design has the right variables, and keeps their bounds and the rules."""
        return (
            design.keys() == {name for name in self.variables if self.is_present(name, design)}
            and all(self.variables[name].allows(value) for name, value in design.items())
            and all(rule.function(design) <= ROUNDING for rule in self.rules)
        )

    def places(self, design):
        return {name: v.place(design[name]) for name, v in self.variables.items() if name in design}

    def measure(self, design, scenario=""):
        """The measurements without noise or failure."""
        places = self.places(design) | self.scenarios.get(scenario, {})
        return {name: m.offset + m.scale * m.shape(places) for name, m in self.measurements.items()}

    def outputs(self, design):
        """Each measurement and formula, as a list with its true value in each scenario."""
        each = {scenario: self.measure(design, scenario) for scenario in self.scenarios or [""]}
        named = {column(name, s): value for s in each for name, value in each[s].items()}
        for values in each.values():
            for name, formula in self.formulas.items():
                values[name] = formula.function(design | named | values)
        return {name: [values[name] for values in each.values()] for name in values}

    def losses(self, design):
        """The true objectives, each turned so that lower is better."""
        outputs = self.outputs(design)
        return [loss(keys, outputs[name]) for name, keys in self.objectives.items()]

    def broken_limits(self, design):
        """The names of the limits that the design truly breaks, in any scenario."""
        outputs = self.outputs(design)
        return [n for n, keys in self.limits.items() if not keeps_all(keys, outputs[n])]

    def shares_holding(self, design):
        """The share of manufactured parts that work and keep each limit, and all under "all"."""
        random = Random(self.seed)
        scatter = {n: v.keys["scatter"] for n, v in self.variables.items() if "scatter" in v.keys}
        counts, n_parts = dict.fromkeys([*self.limits, "all"], 0), 300 if scatter else 1
        for _ in range(n_parts):
            part = design | {name: random.gauss(design[name], s) for name, s in scatter.items()}
            if not self.fails(self.places(part)):
                broken = self.broken_limits(part)
                for name in [n for n in self.limits if n not in broken] + ["all"] * (not broken):
                    counts[name] += 1
        return {name: count / n_parts for name, count in counts.items()}

    def is_feasible(self, design):
        """Whether the nominal design may be recommended."""
        return (
            self.allows(design)
            and self.real.items() <= design.items()
            and not self.fails(self.places(design))
            and not self.broken_limits(design)
        )

    def quantiles(self, name, *shares):
        """Quantiles of an output, or of an array's largest element, over the box."""
        random = Random(self.seed)
        each = (v for _ in range(30) for v in self.outputs(self.draw(random))[name])
        values = sorted(np.max(value).item() for value in each)
        return [values[round(share * (len(values) - 1))] for share in shares]


def column(name, scenario):
    return f"{name}.{scenario}" if scenario else name


def loss(objective, values):
    """What an objective makes of its values in the scenarios. Lower is better."""
    if "match" in objective:  # It takes the curve, or its misfit.
        return math.sqrt(np.nanmean((values[0] - DATA) ** 2)) if np.ndim(values[0]) else values[0]
    if objective.get("over") == "mean":
        values = [sum(values) / len(values)]
    if "target" in objective:
        return max(0, max(abs(v - objective["target"]) for v in values) - objective["tolerance"])
    return max(values) if objective["direction"] == "minimize" else -min(values)


def keeps_all(limit, values):
    return all(keeps(limit, value) for value in np.ravel(values).tolist())


def keeps(limit, value):
    slack = EQUALITY_TOLERANCE * limit.get("equality", 0)
    low, high = limit.get("min", -math.inf) - slack, limit.get("max", math.inf) + slack
    return low <= value <= high or is_close(value, low) or is_close(value, high)


def bowl(key):
    """A smooth function of the places, from about 0 to 2, which the key determines."""

    @cache
    def term(name):
        random = Random(f"{key} {name}")
        return random.uniform(0.5, 2), random.uniform(-0.1, 1.1), random.uniform(-2, 2)

    def shape(places):
        terms = [(place, *term(name)) for name, place in places.items()]
        squares = sum(weight * (place - centre) ** 2 for place, weight, centre, _ in terms)
        wave = math.sin(sum(place * rate for place, _, _, rate in terms))
        return 2 * squares / len(terms) + 0.1 * (1 + wave)

    return shape


def is_close(a, b):
    """Whether two values, or two lists or dicts of them, are the same but for rounding."""
    a, b = (each.tolist() if isinstance(each, np.ndarray) else each for each in (a, b))
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(is_close, a, b))
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(is_close(a[name], b[name]) for name in a)
    if isinstance(a, int | float) and isinstance(b, int | float):
        return math.isclose(a, b, rel_tol=1e-11, abs_tol=1e-20)
    return a == b
