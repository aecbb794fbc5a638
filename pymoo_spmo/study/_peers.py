"""The methods of other libraries that seek one point, each set up for a small budget.

They start from a Sobol point and not from the centre of the box, where many benchmarks have their
optimum. A local method that converges early starts again from the next Sobol point.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from pymoo.algorithms.moo.rnsga2 import RNSGA2
from pymoo.algorithms.moo.rnsga3 import RNSGA3
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from scipy import optimize

from pymoo_spmo._preference.score import Compromise, Distance
from pymoo_spmo._support.runtime import import_extra
from pymoo_spmo._support.values import Array, per_objective
from pymoo_spmo.errors import Unsupported
from pymoo_spmo.study import _objective
from pymoo_spmo.study._objective import BudgetSpent, Objective, Peer, SingleObjective

_MARGIN = 1e-6  # Without this share of a constraint's size, COBYQA ends just outside an active one.


def _constraint_sizes(objective: Objective, start: Array) -> Array:
    """Return the size of each constraint at the start, or 1 where it has none."""
    sizes = np.abs(objective.outputs(start)[1])
    return np.where(np.isfinite(sizes) & (sizes > 0), sizes, 1)


@dataclass(frozen=True)
class COBYQA(SingleObjective):
    """Ragonneau and Zhang's quadratic trust-region method, with its own constraint handling."""

    radius: float = 0.2

    def design_size(self, objective: Objective) -> int:
        """Return the usual 2d + 1, unless that takes over half the budget. The least is d + 2."""
        d = objective.space.dim
        return min(2 * d + 1, max(objective.budget // 2, d + 2))

    def check(self, objective: Objective) -> None:
        super().check(objective)
        self._minimiser(objective)

    def solve(self, objective: Objective) -> None:
        def score(u: Array) -> float:
            return float(
                objective.scalarisation.score(objective.or_worst(*objective.outputs(u))[0])
            )

        def slack(u: Array) -> Array:
            return objective.or_worst(*objective.outputs(u))[1] / sizes

        minimise = self._minimiser(objective)
        while True:
            start = self._off_the_bounds(objective.next_start())
            sizes = _constraint_sizes(objective, start)
            limits = [optimize.NonlinearConstraint(slack, -np.inf, -_MARGIN)] if len(sizes) else []
            if np.isfinite(objective.score(start)):  # Around a failure, its model would be flat.
                minimise(score, start, bounds=[(0, 1)] * len(start), constraints=limits)

    def _off_the_bounds(self, start: Array) -> Array:
        """Move a start onto a bound or a radius from it, as COBYQA would after evaluating it."""
        radius = min(self.radius, 0.5)
        is_close = np.minimum(start, 1 - start) <= radius / 2
        return np.where(is_close, start.round(), start.clip(radius, 1 - radius))

    def _minimiser(self, objective: Objective) -> Any:
        """Return SciPy's COBYQA, or the original if the interpolation points must be fewer."""
        size = self.design_size(objective)
        if size == 2 * objective.space.dim + 1:
            options = {"initial_tr_radius": self.radius}
            return partial(optimize.minimize, method="COBYQA", options=options)
        options = {"radius_init": self.radius, "nb_points": size}
        return partial(import_extra("cobyqa", "peers").minimize, options=options)


@dataclass(frozen=True)
class CMAES(SingleObjective):
    """Hansen's CMA-ES. It ranks the feasible points by score, and then the rest by violation."""

    library = "cma"
    distributions = ("cma",)
    payoff_share: float = 0.3
    sigma: float = 0.2
    pop_size: int | None = None

    def design_size(self, objective: Objective) -> int:
        return self.pop_size or 4 + int(3 * math.log(objective.space.dim))

    def check(self, objective: Objective) -> None:
        super().check(objective)
        if objective.space.dim < 2:
            raise Unsupported("CMA-ES needs at least 2 variables.")

    def solve(self, objective: Objective) -> None:
        def fitness(u: Array) -> float:
            violation = min(_objective.violation(*objective.outputs(u)), 1e300)
            return math.asinh(objective.score(u)) if violation == 0 else 1e3 + math.log1p(violation)

        cma, rng = import_extra("cma", "peers"), np.random.default_rng(objective.seed)
        grid = _IntegerGrid(objective.space)
        options = {"bounds": [0 * grid.sizes, grid.sizes], "popsize": self.design_size(objective)}
        options |= {"seed": np.nan, "randn": lambda *shape: rng.standard_normal(shape)}
        options |= {"integer_variables": list(grid.stepped), "CMA_stds": grid.sizes, "verbose": -9}
        while True:
            start = grid.from_unit(objective.next_start())
            strategy = cma.CMAEvolutionStrategy(start, self.sigma, options)
            while not strategy.stop():
                Z = strategy.ask()
                strategy.tell(Z, [fitness(grid.to_unit(z)) for z in Z])


class _IntegerGrid:
    """The unit box, stretched so that the levels of each discrete variable are 0, 1, 2 and so on.

    A logarithmic variable is left as it is, since its levels lie too close at one end.
    """

    def __init__(self, space: Any) -> None:
        inputs = enumerate(space.variables[owner] for owner in space.owners)
        self.stepped = {i: v for i, v in inputs if v.is_numeric and v.is_discrete and not v.log}
        self.sizes = np.ones(space.dim)
        self.sizes[list(self.stepped)] = [max(v.count - 1, 1) for v in self.stepped.values()]

    def from_unit(self, u: Array) -> Array:
        z = np.array(u)
        for i, v in self.stepped.items():
            z[i] = v.index(np.array(v.lower + u[i] * v.span))
        return z

    def to_unit(self, z: Array) -> Array:
        u = np.array(z)
        for i, v in self.stepped.items():
            u[i] = v.share(v.at(np.clip(np.round(z[i : i + 1]), 0, v.count - 1)))[0]
        return u


@dataclass(frozen=True)
class DFOLS(SingleObjective):
    """Cartis, Fiala, Marteau and Roberts's Gauss-Newton trust-region method, on the residuals.

    A residual counts only above 0, as in the study's distance.
    A constraint is one more residual: `penalty` times its violation, relative to its size at the
    start and with a `margin`.
    """

    library = "dfols"
    distributions = ("DFO-LS",)
    payoff_share: float = 0.75
    radius: float = 0.2
    penalty: float = 100.0
    margin: float = 1e-3

    def design_size(self, objective: Objective) -> int:
        return objective.space.dim + 1

    def check(self, objective: Objective) -> None:
        super().check(objective)
        # Where the other peers seek the compromise, the distance is near enough to that.
        if not isinstance(objective.scalarisation.metric, Distance | Compromise):
            raise Unsupported("DFO-LS minimises a sum of squares, so only the distance.")

    def solve(self, objective: Objective) -> None:
        dfols, is_noisy = import_extra("dfols", "peers"), _objective.is_noisy(objective.problem)
        bounds = np.zeros(objective.space.dim), np.ones(objective.space.dim)
        options = {"rhobeg": self.radius, "objfun_has_noise": is_noisy, "do_logging": False}
        while True:
            start = objective.next_start()
            residuals = partial(self._residuals, objective, _constraint_sizes(objective, start))
            dfols.solve(residuals, start, bounds=bounds, maxfun=10 * objective.budget, **options)

    def _residuals(self, objective: Objective, sizes: Array, u: Array) -> Array:
        F, G = objective.or_worst(*objective.outputs(u))
        violations = self.penalty * np.maximum(G / sizes + self.margin, 0)
        residuals = np.concatenate([objective.scalarisation.residuals(F).clip(0), violations])
        return np.nan_to_num(residuals, nan=self.penalty)


@dataclass(frozen=True)
class OptunaGP(SingleObjective):
    """Optuna's GPSampler on the score.

    Without references it works on all the objectives, unless it is given a `payoff_share`.
    """

    distributions = ("optuna",)
    # A sampler may ask for a point again. That is free, so trials are capped at so many budgets.
    most_trials: ClassVar[int] = 2
    # GPSampler would draw a variable at random unless every trial has it.
    skips_absent: ClassVar[bool] = False
    payoff_share: float = 0.0
    n_startup_trials: int = 10

    def check(self, objective: Objective) -> None:
        import_extra("optuna", "peers")
        if objective.space.has_orders:
            raise Unsupported("Optuna takes no permutations.")

    def needs_references(self, objective: Objective) -> bool:
        return objective.has_references or bool(self.payoff_share)

    def design_size(self, objective: Objective) -> int:
        return self.n_startup_trials

    def solve(self, objective: Objective) -> None:
        optuna = import_extra("optuna", "peers")
        make = self._sampler(optuna.samplers, objective)
        sampler = make(seed=objective.seed, n_startup_trials=self.n_startup_trials)
        n_values = 1 if self.needs_references(objective) else objective.problem.n_obj
        verbosity = optuna.logging.get_verbosity()
        optuna.logging.set_verbosity(optuna.logging.CRITICAL)
        try:
            study = optuna.create_study(sampler=sampler, directions=["minimize"] * n_values)
            # What a payoff table has evaluated so far is told again, which costs nothing.
            for codes in objective.evaluated:
                filled = np.where(
                    objective.space.conditions.present(codes), codes, objective.space.lower
                )
                parameters = map(_parameter, objective.space.variables, filled)
                study.enqueue_trial({str(index): value for index, value in enumerate(parameters)})
            study.optimize(partial(self._value, objective), self.most_trials * objective.budget)
        finally:
            optuna.logging.set_verbosity(verbosity)

    def _sampler(self, samplers: Any, objective: Objective) -> Any:
        is_noisy = _objective.is_noisy(objective.problem)
        return partial(samplers.GPSampler, deterministic_objective=not is_noisy)

    def _value(self, objective: Objective, trial: Any) -> Any:
        """Ask a trial for its variables, evaluate it, and return its value or its objectives."""
        if objective.n_eval == objective.budget:
            raise BudgetSpent
        space = objective.space
        codes = space.upper.copy()  # A fidelity stays at its real level.
        for index in space.conditions.order:
            is_skipped = self.skips_absent and not space.conditions.present(codes)[index]
            if not is_skipped and index != space.fidelity:
                codes[index] = _suggested_code(trial, str(index), space.variables[index])
        F, G = objective.or_worst(*objective.outputs_at(space.conditions.applied(codes)))
        for index, slack in enumerate(np.nan_to_num(G, nan=1.0)):
            trial.set_constraint(str(index), slack)
        is_scored = self.needs_references(objective)
        return float(objective.scalarisation.score(F)) if is_scored else F.tolist()


@dataclass(frozen=True)
class OptunaTPE(OptunaGP):
    """Optuna's TPESampler, multivariate and by groups, as its manual advises for conditions."""

    skips_absent = True
    most_trials = 10  # On a grid it often asks for a point again.

    def _sampler(self, samplers: Any, objective: Objective) -> Any:
        return partial(samplers.TPESampler, multivariate=True, group=True)


def _is_asked_by_index(v: Any) -> bool:
    """Return whether Optuna chooses among a numeric variable's levels by their index."""
    if not (v.is_numeric and v.is_discrete) or v.is_plain:
        return False
    return not (v.log and float(v.lower).is_integer() and v.count == v.upper - v.lower + 1)


def _suggested_code(trial: Any, name: str, v: Any) -> Any:
    """Ask an Optuna trial for the value of one variable, and return its code."""
    if not v.is_numeric:
        return trial.suggest_categorical(name, list(range(int(v.count))))
    if not v.is_discrete:
        return trial.suggest_float(name, v.lower, v.upper, log=v.log)
    if _is_asked_by_index(v):
        return v.at(np.array(trial.suggest_int(name, 0, int(v.count) - 1)))
    return trial.suggest_int(name, int(v.lower), int(v.upper), log=v.log)


def _parameter(v: Any, code: float) -> float:
    """Return the value of the Optuna parameter that stands for a variable's code."""
    value = float(v.index(np.array(code)) if _is_asked_by_index(v) else code)
    return round(value) if v.is_discrete else value


class _Residuals(Problem):
    """An objective as a pymoo problem, whose objectives are the weighted, scaled residuals."""

    def __init__(self, objective: Objective) -> None:
        problem, self._objective = objective.problem, objective
        keys = ["vars"] if objective.space.named else ["n_var", "xl", "xu", "vtype"]
        variables = {key: getattr(problem, key) for key in keys}
        n_limits = problem.n_ieq_constr + 2 * problem.n_eq_constr
        super().__init__(n_obj=problem.n_obj, n_ieq_constr=n_limits, **variables)

    def _evaluate(self, X: Array, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        objective = self._objective
        F, G = map(np.array, zip(*map(objective.outputs_at, objective.space.to_codes(X))))
        out["F"] = np.nan_to_num(objective.scalarisation.residuals(F.T).T, nan=1e9)
        out["G"] = np.nan_to_num(G, nan=1e9)


@dataclass(frozen=True)
class _ReferencePointEA(Peer):
    """One of pymoo's algorithms, run on the residuals. `ref_points` are in the problem's units."""

    pop_size: int = _objective.POPULATION
    ref_points: Any = None

    def check(self, objective: Objective) -> None:
        if objective.problem.n_obj < 2:
            raise Unsupported(f"{type(self).__name__} needs at least 2 objectives.")
        if objective.space.has_orders:
            raise Unsupported(f"{type(self).__name__} is not set up for permutations.")
        self._algorithm(objective)

    def design_size(self, objective: Objective) -> int:
        return int(self._algorithm(objective).pop_size)

    def solve(self, objective: Objective) -> None:
        endless = ("n_gen", 100 * objective.budget)
        minimize(_Residuals(objective), self._algorithm(objective), endless, seed=objective.seed)

    def _points(self, objective: Objective, default: float) -> Array:
        """Return the reference points as residuals, or one point with these equal residuals."""
        m = objective.problem.n_obj
        if self.ref_points is None:
            return np.full((1, m), default)
        rows = [per_objective("ref_points", row, m) for row in np.atleast_2d(self.ref_points)]
        return objective.scalarisation.residuals(np.transpose(rows)).T

    def _algorithm(self, objective: Objective) -> Any:
        raise NotImplementedError


@dataclass(frozen=True)
class R_NSGA_II(_ReferencePointEA):
    """Deb and Sundar's R-NSGA-II, with the utopian point as its reference point."""

    epsilon: float = 0.001

    def _algorithm(self, objective: Objective) -> Any:
        points, varying = self._points(objective, 0.0), _objective.operators(_Residuals(objective))
        return RNSGA2(points, self.epsilon, normalization="no", pop_size=self.pop_size, **varying)


@dataclass(frozen=True)
class R_NSGA_III(_ReferencePointEA):
    """Vesikar, Deb and Blank's R-NSGA-III, aimed from the ideal point along equal residuals."""

    mu: float = 0.05

    def _algorithm(self, objective: Objective) -> Any:
        m, points = objective.problem.n_obj, self._points(objective, 0.5)
        # Its directions come only in Das and Dennis's sizes, and it adds the m axes.
        sizes = [math.comb(m + partitions - 1, partitions) for partitions in range(1, 100)]
        size = min(sizes, key=lambda n: abs(len(points) * n + m - self.pop_size))
        return RNSGA3(points, size, self.mu, **_objective.operators(_Residuals(objective)))


PEERS: dict[str, type[Peer]] = {
    "cobyqa": COBYQA,
    "cmaes": CMAES,
    "dfols": DFOLS,
    "optuna_gp": OptunaGP,
    "optuna_tpe": OptunaTPE,
    "rnsga2": R_NSGA_II,
    "rnsga3": R_NSGA_III,
}
