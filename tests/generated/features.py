"""The features that a generated problem may have. Each is one function, which edits the `Case`.

They apply in the order of this file. Each has random numbers of its own, so adding or dropping one
leaves the others of a seed as they were.
"""

import math
from random import Random

import numpy as np
from pymoo.core.variable import Binary, Choice, Integer, Real
from truth import AXIS, Case, Expression, Measurement, Number, Options, Order, Vector, bowl

FEATURES = []


def feature(share, needs="", unless=""):
    """Give a feature to this share of the cases that have one of `needs`, and none of `unless`."""

    def register(function):
        FEATURES.append((function, share, needs.split(), unless.split()))
        return function

    return register


def generate(seed, without=()):
    """Return the case of a seed, less the features that are named."""
    case = Case(seed)
    for function, share, needs, unless in FEATURES:
        name, random = function.__name__, Random(f"{seed} {function.__name__}")
        fits = (not needs or case.has(*needs)) and not case.has(*unless)
        if fits and random.random() < share and (share == 1 or name not in without):
            function(case, random)
            case.features += [name] * (share < 1)
    return case


# The form of the problem. Without `plain` it is a NamedProblem.


@feature(0.25)
def plain(case, random):
    """A pymoo problem. It is elementwise, and its variables are an array."""


@feature(0.3, needs="plain")
def mixed(case, random):
    """Its variables are `vars`."""


@feature(0.4, needs="plain")
def vectorised(case, random):
    """It evaluates many points in a call."""


@feature(0.4, needs="vectorised")
def columns(case, random):
    """It gives each of F, G and H as a list of columns."""


@feature(0.4, needs="plain", unless="mixed vectorised")
def functional(case, random):
    """It is a FunctionalProblem."""


# Variables


@feature(1)
def two_reals(case, random):
    for name in ("x1", "x2"):
        low = random.choice([0, 1, -3, 200])
        high = low + random.choice([1, 5, 40])
        declared = Real(bounds=(low, high)) if case.has("mixed") else None
        case.variables[name] = Number({"min": low, "max": high}, declared)


@feature(0.15, unless="mixed")
def fixed(case, random):
    case.variables["x3"] = Number({"min": 2.5, "max": 2.5})


@feature(0.2, unless="plain")
def logarithmic(case, random):
    case.variables["rate"] = Number({"min": 1e-6, "max": 0.1, "log": True})


@feature(0.2, unless="plain")
def steps(case, random):
    case.variables["gauge"] = Number({"min": 0.5, "max": 3, "step": 0.25})


@feature(0.2, unless="plain")
def levels(case, random):
    values = random.choice([[20, 40, 80], ["low", "middle", "high"]])
    case.variables["oven"] = Options({"levels": values}, values)


@feature(0.15, unless="plain")
def integer(case, random):
    case.variables["turns"] = Number({"min": 1, "max": 9, "step": 1}, Integer(bounds=(1, 9)))


@feature(0.1, unless="plain")
def binary(case, random):
    case.variables["coated"] = Options({"options": [False, True]}, [False, True], Binary())


@feature(0.3, unless="plain")
def choice(case, random):
    values = ["water", *random.choice([["DMF", "THF"], ["007", "1/2"], ["None", "NA"]])]
    case.variables["solvent"] = Options({"options": values}, values, Choice(options=values))


@feature(1, needs="mixed")
def pymoo_kinds(case, random):
    for kind in random.sample([integer, binary, choice], 2):
        kind(case, random)


@feature(0.12, unless="plain")
def catalogue(case, random):
    case.catalogue = [{"name": f"L{i}", "angle": 110 + 5 * i, "price": 1 + i % 3} for i in range(7)]
    names = [row["name"] for row in case.catalogue]
    case.variables["ligand"] = Options({"catalogue": "ligands.csv"}, names)


@feature(0.1, unless="plain")
def permutation(case, random):
    case.variables["order"] = Order({"permutation": ["acid", "base", "salt", "dye"]})


@feature(0.12, unless="plain")
def array_variable(case, random):
    case.variables["ribs"] = Vector({"min": 1, "max": 5, "size": 3})


@feature(0.5, needs="choice")
def condition(case, random):
    case.conditions["buffer"] = Expression("solvent == 'water'", lambda d: d["solvent"] == "water")
    case.variables["buffer"] = Number({"min": 0.1, "max": 1, "when": "solvent == 'water'"})


@feature(0.12, unless="plain")
def ambient(case, random):
    case.variables["humidity"] = Number({"min": 20, "max": 90, "ambient": True})
    case.given["humidity"] = [random.randint(20, 90) for _ in range(5)]


@feature(0.08, unless="plain")
def sister_site(case, random):
    sites = ["pilot", "plant"]
    case.variables["site"] = Options({"options": sites, "ambient": True}, sites)
    case.given["site"], case.real["site"], case.n_earlier = ["plant"], "plant", 6


@feature(0.1, unless="plain")
def fidelity(case, random):
    case.variables["mesh"] = Options({"levels": [8, 64], "cost": [1, 4]}, [8, 64])
    case.real["mesh"], case.cost = 64, random.choice([None, 36])


@feature(0.4, needs="levels")
def per_batch(case, random):
    case.variables["oven"].keys["per_batch"] = True
    case.options["batch_size"] = 4


@feature(0.15, unless="plain")
def scatter(case, random):
    keys = case.variables["x1"].keys
    keys["scatter"] = random.uniform(0.01, 0.04) * (keys["max"] - keys["min"])


# Rules


@feature(0.2)
def linear_rule(case, random):
    one, two = case.variables["x1"].keys, case.variables["x2"].keys
    most = one["min"] + 2 * two["min"] + 0.75 * (one["max"] - one["min"])
    most += 1.5 * (two["max"] - two["min"])
    case.rules.append(Expression(f"x1 + 2 * x2 <= {most}", lambda d: d["x1"] + 2 * d["x2"] - most))


@feature(0.1, unless="plain")
def curved_rule(case, random):
    keys = case.variables["x2"].keys
    middle, radius = (keys["min"] + keys["max"]) / 2, (keys["max"] - keys["min"]) / 8
    text = f"(x2 - {middle}) ** 2 >= {radius**2}"
    case.rules.append(Expression(text, lambda d: radius**2 - (d["x2"] - middle) ** 2))


@feature(0.1, unless="plain")
def mixture(case, random):
    case.variables |= {name: Number({"min": 0, "max": 1}) for name in "abc"}
    case.rules.append(Expression("a + b + c == 1", lambda d: abs(d["a"] + d["b"] + d["c"] - 1)))


@feature(0.4, needs="mixture")
def few_ingredients(case, random):
    text = "count(a > 0, b > 0, c > 0) <= 2"
    case.rules.append(Expression(text, lambda d: all(d[name] > 0 for name in "abc")))


@feature(0.3, needs="choice")
def forbidden_pair(case, random):
    keys = case.variables["x1"].keys
    middle = (keys["min"] + keys["max"]) / 2
    text = f"not (solvent == 'water' and x1 > {middle})"
    case.rules.append(Expression(text, lambda d: d["solvent"] == "water" and d["x1"] > middle))


@feature(0.5, needs="array_variable")
def rule_on_array(case, random):
    text = "sum(ribs[1:]) + mean(2 * ribs) <= 14"
    case.rules.append(Expression(text, lambda d: sum(d["ribs"][1:]) + 2 * np.mean(d["ribs"]) - 14))


@feature(0.5, needs="permutation")
def rule_on_order(case, random):
    def is_broken(design):
        return design["order"].index("acid") > design["order"].index("base")

    case.rules.append(Expression("order.acid < order.base", is_broken))


# Objectives


@feature(0.15, unless="plain")
def scenarios(case, random):
    case.scenarios = {"cold": {"load": 0.2}, "hot": {"load": 0.7}}


@feature(0.3)
def magnitudes(case, random):
    case.magnitudes = (1e-7, 0), (1e8, 0), (1, 273.15), (30, -100), (1000, 0)


def add_measurement(case, random, name, letter, shape):
    """Add a measurement, and return its name. In a plain problem that is a letter and a number."""
    if case.has("plain"):
        name = f"{letter}{1 + sum(other[0] == letter for other in case.measurements)}"
    case.measurements[name] = Measurement(shape, *random.choice(case.magnitudes))
    return name


def add_objective(case, random, name, direction):
    own, sign = bowl(f"{case.seed} {name}"), 1
    if case.has("plain"):
        direction = "minimize"
    elif direction == "maximize":
        sign = -1
    name = add_measurement(case, random, name, "f", lambda places: 4 + sign * own(places))
    case.objectives[name] = {"direction": direction}


@feature(1)
def first_objective(case, random):
    add_objective(case, random, "mass", "minimize")


@feature(0.7)
def second_objective(case, random):
    add_objective(case, random, "yield", "maximize")


@feature(0.15, needs="second_objective")
def many_objectives(case, random):
    add_objective(case, random, "drag", "minimize")
    add_objective(case, random, "life", "maximize")


@feature(0.12)
def rough(case, random):
    """The first objective has fine steps, as from a mesh. They are not noise."""
    measurement = next(iter(case.measurements.values()))
    smooth = measurement.shape
    measurement.shape = lambda places: smooth(places) + 0.02 * (97 * places["x1"] % 1)


@feature(0.25, unless="plain")
def formula(case, random):
    text = "mass * (1 + 0.01 * abs(x1))"
    case.formulas["cost"] = Expression(text, lambda v: v["mass"] * (1 + 0.01 * abs(v["x1"])))
    case.objectives["cost"] = case.objectives.pop("mass")


@feature(0.5, needs="catalogue")
def formula_of_properties(case, random):
    prices = {row["name"]: row["price"] for row in case.catalogue}
    text = "ligand.price * (5 + x2)"
    case.formulas["spend"] = Expression(text, lambda v: prices[v["ligand"]] * (5 + v["x2"]))
    case.objectives["spend"] = {"direction": "minimize"}


@feature(0.3, needs="scenarios")
def formula_across_scenarios(case, random):
    text = "abs(mass.hot - mass.cold)"
    case.formulas["drift"] = Expression(text, lambda v: abs(v["mass.hot"] - v["mass.cold"]))
    case.objectives["drift"] = {"direction": "minimize"}


def add_curve(case, name):
    level, slope = bowl(f"{case.seed} {name} level"), bowl(f"{case.seed} {name} slope")
    case.measurements[name] = Measurement(lambda p: 0.5 + level(p) + slope(p) * AXIS)


@feature(0.12, unless="plain")
def formula_of_curve(case, random):
    def ripple(values):
        return max(values["gain"][1:4]) - np.interp(0.2, AXIS, values["gain"]) / 2

    add_curve(case, "gain")
    case.curves["gain"] = AXIS.tolist()
    case.formulas["ripple"] = Expression("max(gain[0.5:2]) - gain[0.2] / 2", ripple)
    case.objectives["ripple"] = {"direction": "minimize"}


@feature(0.6)
def goals(case, random):
    for name, keys in case.objectives.items():
        shares = (0, 0.15, 1) if keys["direction"] == "minimize" else (1, 0.85, 0)
        best, good, worst = case.quantiles(name, *shares)
        keys |= {"goal": random.choice([good, best + (best - worst) / 5]), "worst": worst}


@feature(0.2, unless="plain")
def target(case, random):
    name = add_measurement(case, random, "pH", "f", bowl(f"{case.seed} pH"))
    low, middle, high = case.quantiles(name, 0, 0.5, 1)
    case.objectives[name] = {"target": middle, "tolerance": random.choice([0, (high - low) / 10])}


@feature(0.2, unless="plain scenarios")
def match(case, random):
    add_curve(case, "trace")
    case.objectives["trace"] = {"match": "trace.csv"}


@feature(0.4, needs="scenarios")
def mean_of_scenarios(case, random):
    next(iter(case.objectives.values()))["over"] = "mean"


@feature(0.2, needs="second_objective")
def weights(case, random):
    case.options["weights"] = {name: random.choice([0.5, 1, 3]) for name in case.objectives}


@feature(0.15, needs="second_objective")
def metric(case, random):
    case.options["metric"] = random.choice(["distance", "tchebycheff", "weighted_sum"])


# Limits


def add_limit(case, random, name, side):
    """Add a limit that the best mass breaks, so that the best design lies on a limit."""
    mass, own = bowl(f"{case.seed} mass"), bowl(f"{case.seed} {name}")
    side = "max" if case.has("plain") else side
    sign = 1 if side == "max" else -1
    name = add_measurement(case, random, name, "g", lambda p: 4 + sign * (own(p) / 2 - mass(p)))
    (limit,) = case.quantiles(name, 0.5 + 0.2 * sign)
    if case.has("plain"):
        case.measurements[name].offset -= limit
    case.limits[name] = {side: 0 if case.has("plain") else limit}


@feature(0.8)
def upper_limit(case, random):
    add_limit(case, random, "stress", "max")


@feature(0.15, unless="plain")
def limit_on_array(case, random):
    """Nothing declares that it is an array."""
    members = [bowl(f"{case.seed} member {number}") for number in range(4)]
    name = add_measurement(case, random, "strain", "g", lambda p: np.array([m(p) for m in members]))
    case.limits[name] = {"max": case.quantiles(name, 0.7)[0]}


@feature(0.25)
def lower_limit(case, random):
    add_limit(case, random, "margin", "min")


@feature(0.15, needs="upper_limit", unless="plain")
def window(case, random):
    (case.limits["stress"]["min"],) = case.quantiles("stress", 0.15)


@feature(0.2, needs="second_objective", unless="plain")
def limit_on_objective(case, random):
    case.limits["yield"] = {"min": case.quantiles("yield", 0.3)[0]}


@feature(0.3, needs="formula")
def limit_on_formula(case, random):
    case.formulas["bulk"] = Expression("2 * cost - mass", lambda v: 2 * v["cost"] - v["mass"])
    case.limits["bulk"] = {"max": case.quantiles("bulk", 0.8)[0]}


@feature(0.08, unless="plain")
def limit_on_variables(case, random):
    case.formulas["span"] = Expression("x2 - x1", lambda v: v["x2"] - v["x1"])
    case.limits["span"] = {"max": case.quantiles("span", 0.8)[0]}


@feature(0.25, needs="plain")
def equality(case, random):
    case.measurements["h1"] = Measurement(lambda places: (places["x1"] - places["x2"]) / 100)
    case.limits["h1"] = {"min": 0, "max": 0, "equality": True}


@feature(0.7, needs="match", unless="formula formula_of_properties formula_of_curve weights")
def calibration(case, random):
    """Every objective is a match. The others become limits that most designs keep."""
    for name in [name for name in case.objectives if name != "trace"]:
        del case.objectives[name]
        case.limits.setdefault(name, {"max": case.quantiles(name, 1)[0]})
    add_curve(case, "echo")
    case.objectives["echo"] = {"match": "trace.csv", "sigma": random.choice([0.01, 1])}


@feature(0.8, needs="scatter")
def chance(case, random):
    for keys in case.limits.values():
        keys["chance"] = random.choice([0.9, 0.95, 0.99])


@feature(0.4, unless="plain")
def units(case, random):
    case.variables["x1"].keys["unit"] = "mm"
    for name, unit in {"mass": "kg", "yield": "%", "stress": "MPa"}.items():
        for keys in filter(None, [case.objectives.get(name), case.limits.get(name)]):
            keys["unit"] = unit


# What goes wrong in an evaluation


@feature(0.3, unless="equality")
def noise(case, random):
    share = random.uniform(0.02, 0.05)
    for name, measurement in case.measurements.items():
        low, high = case.quantiles(name, 0, 1)
        measurement.noise = share * (high - low)


@feature(0.6, needs="noise")
def noise_declared(case, random):
    case.options["noise"] = True


@feature(
    0.3, needs="noise_declared", unless="formula formula_of_properties formula_of_curve scenarios"
)
def noise_known(case, random):
    case.options["noise"] = {name: case.measurements[name].noise for name in case.objectives}


@feature(0.35)
def failures(case, random):
    """A quarter of the box gives NaN."""
    name, side = random.choice(["x1", "x2"]), random.choice([-1, 1])
    case.fails = lambda places: side * (places[name] - 0.5) > 0.25


@feature(0.35, needs="failures")
def sentinel(case, random):
    """The code is far from every true value."""
    codes = [1e30, -1e30] if case.has("magnitudes") else [-999, -9999, 9999, 1e12, -1e30]
    case.failure = random.choice(codes)


@feature(0.35, needs="failures", unless="sentinel vectorised")
def exception(case, random):
    case.failure, case.options["on_error"] = RuntimeError, "skip"


@feature(0.6, needs="failures", unless="sentinel exception")
def none_or_infinity(case, random):
    case.failure = random.choice([None, None, math.inf, -math.inf])


@feature(0.3, needs="failures", unless="exception")
def one_output_fails(case, random):
    case.spoilt = [random.choice(list(case.measurements))]


# The run


@feature(1)
def budget(case, random):
    case.budget = random.randint(13, 16)


@feature(0.35)
def batches(case, random):
    case.options["batch_size"] = random.randint(2, 5)


@feature(0.15)
def earlier_rows(case, random):
    case.n_earlier = 6


@feature(0.15, needs="second_objective")
def several_designs(case, random):
    case.options["n_designs"] = 3


@feature(0.12, unless="plain mixture limit_on_variables")
def baseline(case, random):
    """Today's design is any that the rules allow, and that the lab can set."""
    drawn = (case.draw(random) for _ in range(999))
    design = next(filter(case.allows, (d | {"x1": round(d["x1"], 3)} for d in drawn)))
    case.options["baseline"] = {k: v for k, v in design.items() if k not in case.given | case.real}


@feature(0.12, needs="second_objective")
def choices(case, random):
    """The user prefers the better first objective."""


@feature(0.12, unless="plain")
def command_line(case, random):
    case.entry = "by_command_line"
    if case.has("binary"):  # A campaign has only options.
        case.variables["coated"].pymoo = Choice(options=[False, True])


@feature(0.2, unless="command_line")
def sheets(case, random):
    case.entry = "by_sheets"


@feature(0.35, unless="command_line sheets")
def ask_and_tell(case, random):
    case.entry = "by_ask_and_tell"


@feature(0.25, unless="command_line sheets ask_and_tell choices")
def workers(case, random):
    case.entry = "by_workers"


@feature(0.4, needs="batches", unless="command_line sheets ask_and_tell workers vectorised")
def pool(case, random):
    """pymoo's runner evaluates each batch on a pool of threads."""


@feature(0.4)
def journal(case, random):
    """A campaign and a run that is killed have one anyway."""


@feature(0.2, unless="pool")
def kill(case, random):
    case.killed_at = random.randint(1, 14)


# The habits of whoever tells the results


@feature(0.3, needs="ask_and_tell sheets command_line")
def out_of_order(case, random):
    """A batch is told backwards."""


@feature(0.3, needs="ask_and_tell sheets command_line")
def no_ids(case, random):
    """Only the settings say which point a result is of."""


@feature(0.25, needs="ask_and_tell sheets command_line", unless="mixture")
def rounded(case, random):
    """x1 is set to three decimals."""


@feature(0.4, needs="sheets command_line")
def workbook(case, random):
    """The sheets are xlsx files."""


@feature(0.3, needs="sheets command_line", unless="workbook")
def decimal_commas(case, random):
    """The CSV files have semicolons between cells, and commas in numbers."""


@feature(0.3, needs="sheets command_line")
def told_twice(case, random):
    """Each sheet is told again."""


@feature(0.3, needs="sheets command_line", unless="sentinel")
def other_units(case, random):
    """The sheets have mass in g, and say so, if it is declared in kg."""


@feature(0.25, needs="sheets command_line", unless="no_ids")
def typo(case, random):
    """Each sheet is first told with a slipped decimal point, and then corrected."""


@feature(0.3, needs="ask_and_tell sheets", unless="kill")
def late(case, random):
    """Two batches are under way at once, and the second is told first."""
