"""Arrays and curves: calibration against DFO-LS, the intervals, a truss, a filter.

    python benchmarks/calibration.py [fits] [intervals] [truss] [resonances]

The cell needs `pip install pybamm`, and HYMOD `spotpy`. The circuit was held out while tuning.
"""

import functools
import os
import sys
import time
import warnings

import harness
import numpy as np
from pymoo.optimize import minimize
from scipy.linalg import expm
from scipy.optimize import least_squares

from pymoo_spmo import SPMO, AtMost, Match, Minimize, NamedProblem, Range, SPMOWarning, explain

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
warnings.simplefilter("ignore", SPMOWarning)
SEEDS, BUDGET = range(101, 111), 100  # tuning used seeds below 100


class Calibration:
    """A model from parameters to curves (curves, samples), with data and its sigma by curve.

    Without `measured`, the data is made from parameters that the seed draws, plus noise.
    """

    def __init__(self, model, bounds, axis, sigmas, seed, measured=None):
        self.model, self.axis, self.sigmas = model, axis, np.array(sigmas)[:, None]
        self.ranges = {k: Range(a, b, log=a > 0 and b > 20 * a) for k, (a, b) in bounds.items()}
        self.rng, self.is_made = np.random.default_rng(seed), measured is None
        self.truth = self.rng.uniform(0.15, 0.85, len(bounds))
        if measured is None:
            exact = model(*self.values(self.truth))
            measured = exact + self.sigmas * self.rng.standard_normal(exact.shape)
        self.measured, self.misfits = measured, []

    def values(self, u):
        return [
            r.lower * (r.upper / r.lower) ** x if r.log else r.lower + x * (r.upper - r.lower)
            for r, x in zip(self.ranges.values(), u)
        ]

    def places(self, design):
        ends = [(r, np.array([r.lower, design[k], r.upper])) for k, r in self.ranges.items()]
        low, value, high = np.transpose([np.log(x) if r.log else x for r, x in ends])
        return (value - low) / (high - low)

    def simulate(self, values):
        curves = self.model(*values)
        self.misfits.append(np.sqrt(np.mean(((curves - self.measured) / self.sigmas) ** 2)))
        return curves

    def residuals(self, u):
        return ((self.simulate(self.values(u)) - self.measured) / self.sigmas).ravel()

    def problem(self, knows_sigma=True):
        matches = {
            f"curve{i}": Match(self.axis, y, sigma.item() if knows_sigma else None)
            for i, (y, sigma) in enumerate(zip(self.measured, self.sigmas))
        }
        return NamedProblem(
            lambda d: dict(zip(matches, self.simulate(list(d.values())))), self.ranges, matches
        )

    def best(self):
        """The least misfit that SciPy finds, from the truth or else from several starts."""
        starts = [self.truth] if self.is_made else self.rng.random((4, len(self.truth)))
        ends = [
            least_squares(self.residuals, u, bounds=(0, 1), diff_step=1e-4, ftol=1e-5)
            for u in starts
        ]
        self.misfits.clear()
        return min(np.sqrt(np.mean(end.fun**2)) for end in ends)


@functools.cache
def river():
    from spotpy.examples.spot_setup_hymod_python import spot_setup

    return spot_setup()


def hymod(seed):
    """spotpy's rainfall-runoff model, against four years of a real river's daily discharge."""
    setup = river()
    bounds = {k: getattr(setup, k).rndargs for k in ("cmax", "bexp", "alpha", "Ks", "Kq")}
    measured = np.array([setup.evaluation()])
    days = np.arange(measured.size)
    case = Calibration(
        lambda *x: np.array([setup.simulation(x)]), bounds, days, [1], seed, measured
    )
    case.ranges = {name: Range(*pair) for name, pair in bounds.items()}  # as spotpy has them
    return case


CELL = {
    "Negative particle diffusivity [m2.s-1]": (5e-15, 2e-13),
    "Positive particle diffusivity [m2.s-1]": (2e-15, 5e-14),
    "Negative electrode active material volume fraction": (0.65, 0.8),
    "Positive electrode active material volume fraction": (0.58, 0.72),
    "Contact resistance [Ohm]": (0.002, 0.02),
    "Cation transference number": (0.2, 0.45),
    "Positive electrode Bruggeman coefficient (electrolyte)": (1.2, 1.9),
}


@functools.cache
def cell_simulation():
    import pybamm

    values = pybamm.ParameterValues("Chen2020")
    values.update(dict.fromkeys([*CELL, "Current function [A]"], "[input]"))
    model = pybamm.lithium_ion.SPMe({"contact resistance": "true"})
    model.events = []
    solver = pybamm.IDAKLUSolver(rtol=1e-6, atol=1e-8, output_variables=["Voltage [V]"])
    return pybamm.Simulation(model, parameter_values=values, solver=solver)


def cell(seed):
    """PyBaMM's single-particle model with electrolyte: discharges of 3 Ah at four currents."""
    charge = np.linspace(0, 3, 50)

    def discharge(x, current):
        times, inputs = 3600 * charge / current, dict(zip(CELL, x))
        inputs["Current function [A]"] = current
        solution = cell_simulation().solve(times[[0, -1]], t_interp=times, inputs=inputs)
        return solution["Voltage [V]"].entries

    def model(*x):
        return np.array([discharge(x, current) for current in (1, 2.5, 5, 7.5)])

    return Calibration(model, CELL, charge, [0.002] * 4, seed)


def kinetics(seed, n=25):
    """Five first-order reactions among five species, of which four are measured."""
    hours = np.linspace(0, 10, n)

    def model(a, b, c, d, e):
        rates = np.zeros((5, 5))
        rates[[1, 2, 3, 4, 2], [0, 0, 2, 2, 4]] = a, b, c, d, e
        step, state = expm((rates - np.diag(rates.sum(axis=0))) * hours[1]), np.eye(5)[:1]
        while len(state) < n:
            state, step = np.vstack([state, state @ step.T]), step @ step
        return state[:n, 1:].T

    bounds = {f"k{i}": (0.02, 1) for i in range(5)}
    return Calibration(model, bounds, hours, [0.005, 0.005, 0.002, 0.002], seed)


def circuit(seed):
    """The impedance of a resistor and two depressed arcs, as a magnitude in decades and a phase."""
    hertz = np.geomspace(0.1, 1e5, 60)

    def model(r0, r1, tau1, r2, tau2, power):
        s = 2j * np.pi * hertz
        z = r0 + r1 / (1 + (s * tau1) ** power) + r2 / (1 + (s * tau2) ** power)
        return np.array([np.log10(np.abs(z)), np.angle(z)])

    bounds = {"r0": (1, 30), "r1": (5, 200), "tau1": (1e-5, 1e-3), "r2": (5, 200)}
    bounds |= {"tau2": (3e-3, 0.3), "power": (0.6, 1)}
    return Calibration(model, bounds, hertz, [0.005, 0.01], seed)


CASES = {each.__name__: each for each in (hymod, cell, kinetics, circuit)}


def best(name, seed):
    key = name, 0 if name == "hymod" else seed
    return harness.measure("calibration-best", lambda n, s: CASES[n](s).best(), [key])[key]


def simulations(name, method, seed):
    """How many simulations it takes to come within 5% of the best misfit."""
    target, case = 1.05 * best(name, seed), CASES[name](seed)
    algorithm = SPMO().setup(case.problem(), termination=("n_eval", BUDGET), seed=seed)
    if method == "DFO-LS":  # from our first point and on our scales, with restarts
        import dfols

        np.random.seed(seed)
        start, ones = case.places(algorithm.ask(1)[0].X), np.ones(len(case.truth))
        options = {"restarts.use_restarts": True, "model.abs_tol": target**2 * case.measured.size}
        bounds = 0 * ones, ones
        dfols.solve(
            case.residuals, start, bounds=bounds, maxfun=BUDGET, user_params=options, rhoend=1e-4
        )
    else:
        while algorithm.has_next() and min(case.misfits, default=np.inf) > target:
            algorithm.next()
    reached = np.flatnonzero(np.array(case.misfits) <= target)
    return int(reached[0]) + 1 if len(reached) else np.inf


def fits():
    methods, rows = ("SPMO", "DFO-LS"), []
    keys = [(n, m, s) for n in CASES for m in methods for s in SEEDS]
    found = harness.measure("calibration", simulations, keys)
    for name in CASES:
        ours, theirs = ([found[name, m, s] for s in SEEDS] for m in methods)
        ratio = np.median(ours) / np.median(theirs)
        rows.append([name, harness.quartiles(ours), harness.quartiles(theirs), ratio])
    rows.append(["geometric mean", "", "", np.exp(np.log([row[3] for row in rows]).mean())])
    harness.table(["Simulations", *methods, "Ratio"], rows)


def covered(name, knows_sigma, seed):
    """Whether each parameter's 90% interval holds its true value, after 40 simulations."""
    case = CASES[name](seed)
    found = explain.parameters(
        minimize(case.problem(knows_sigma), SPMO(), ("n_eval", 40), seed=seed)
    )
    truth = case.values(case.truth)
    return ((found["low"] <= truth) & (truth <= found["high"])).tolist()


def intervals():
    seeds, groups = range(101, 116), [(n, k) for n in list(CASES)[1:] for k in (True, False)]
    keys = [(name, knows, seed + 100 * knows) for name, knows in groups for seed in seeds]
    found = harness.measure("calibration-intervals", covered, keys)
    hits = {g: [hit for key in keys if key[:2] == g for hit in found[key]] for g in groups}
    rows = [[*group, len(own), float(np.mean(own))] for group, own in hits.items()]
    every = [hit for own in hits.values() for hit in own]
    rows.append(["all", "", len(every), float(np.mean(every))])
    harness.table(["Problem", "Sigma given", "Intervals", "Coverage"], rows)


def timed(problem, budget, seed):
    start = time.process_time()
    res = minimize(problem, SPMO(), ("n_eval", budget), seed=seed)
    return res, time.process_time() - start


@functools.cache
def truss_geometry():
    """A cantilever of 40 cross-braced bays: each bar's length, strains, and group of ten."""
    bars, groups = [], []
    for bay in range(40):
        low, high = 2 * bay, 2 * bay + 1
        bars += [(low, low + 2), (high, high + 2), (low, high + 2), (high, low + 2)]
        bars.append((low + 2, high + 2))
        groups += [bay // 7] * 2 + [6 + bay // 14] * 2 + [9]
    points = np.array([(node // 2, 2.0 * (node % 2)) for node in range(82)])
    spans = np.array([points[b] - points[a] for a, b in bars])
    lengths, strains = np.linalg.norm(spans, axis=1), np.zeros((200, 82, 2))
    for bar, (a, b) in enumerate(bars):
        strains[bar, b] = spans[bar] / lengths[bar] ** 2
        strains[bar, a] = -strains[bar, b]
    return lengths, strains[:, 2:].reshape(200, 160), np.array(groups)


def truss_outputs(areas):
    lengths, strains, groups = truss_geometry()
    volumes, loads = areas[groups] * lengths, np.tile([0, -1.0], 80)
    stress = strains @ np.linalg.solve(strains.T @ (volumes[:, None] * strains), loads)
    return {"mass": volumes.sum(), "stress": np.abs(stress)}


def truss_run(form, seed):
    """The least mass with all 200 stresses within the limit after 80 evaluations, and seconds."""

    def simulate(d):
        found = truss_outputs(d["areas"])
        return found if form == "array" else found | {"stress": found["stress"].max()}

    variables = {"areas": Range(1, 60, size=10, log=True)}
    problem = NamedProblem(simulate, variables, {"mass": Minimize()}, {"stress": AtMost(20)})
    res, seconds = timed(problem, 80, seed)
    return [res.outputs["mass"] if res.success else np.inf, seconds]


def filter_loss(d, ghz):
    """The insertion loss in dB of five coupled resonators, which has sharp resonances."""
    couplings = np.diag(d["k"][[0, 1, 1, 0]], 1)
    A = couplings + couplings.T + np.diag(d["tuning"][[0, 1, 2, 1, 0]]) - 0.004j * np.eye(5)
    A[[0, 4], [0, 4]] -= 1j * d["port"]
    through = np.linalg.inv(A + (10 * (ghz / 2 - 2 / ghz))[:, None, None] * np.eye(5))[:, 4, 0]
    return -20 * np.log10(np.abs(2 * d["port"] * through))


def filter_run(form, seed):
    """The pass band's worst loss after 80 evaluations, with the stop bands kept, and seconds."""
    ghz = np.linspace(1.7, 2.3, 241)
    variables = {"k": Range(0.3, 1.3, size=2), "tuning": Range(-0.6, 0.6, size=3)}
    variables["port"] = Range(0.4, 1.8)
    bands = {"pass": (1.9, 2.1), "below": (1.7, 1.8), "above": (2.2, 2.3)}

    def folded(d):
        loss = filter_loss(d, ghz)
        cut = {k: loss[(a - 1e-9 <= ghz) & (ghz <= b + 1e-9)] for k, (a, b) in bands.items()}
        return {"passing": cut["pass"].max(), "leak": -min(cut["below"].min(), cut["above"].min())}

    aims = {"passing": Minimize()}, {"leak": AtMost(-25)}
    problem = NamedProblem(folded, variables, *aims)
    if form == "array":
        formulas = {"passing": "max(loss[1.9:2.1])"}
        formulas["leak"] = "-min(min(loss[:1.8]), min(loss[2.2:]))"
        problem = NamedProblem(
            lambda d: {"loss": filter_loss(d, ghz)},
            variables,
            *aims,
            formulas=formulas,
            curves={"loss": ghz},
        )
    res, seconds = timed(problem, 80, seed)
    return [res.outputs["passing"] if res.success else np.inf, seconds]


def against_folded(name, run, what):
    forms = ("array", "folded")
    found = harness.measure(f"calibration-{name}", run, [(f, s) for s in SEEDS for f in forms])
    rows = [[f, *map(harness.quartiles, zip(*(found[f, s] for s in SEEDS)))] for f in forms]
    harness.table(["Outputs", what, "Seconds"], rows)


def truss():
    against_folded("truss", truss_run, "Mass")


def resonances():
    against_folded("resonances", filter_run, "Loss in the pass band (dB)")


if __name__ == "__main__":
    for part in (fits, intervals, truss, resonances):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
