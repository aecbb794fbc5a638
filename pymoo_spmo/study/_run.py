"""One run of a study: exactly the first `budget` evaluations, recorded at the problem."""

import contextlib
import copy
import functools
import io
import math
import platform
import time
import traceback
import warnings
from collections.abc import Mapping
from dataclasses import replace
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np
from pymoo.core.population import Population
from pymoo.core.termination import TerminateIfAny
from pymoo.termination import get_termination

from pymoo_spmo import __version__, baselines
from pymoo_spmo._evaluation.faults import no_rescue
from pymoo_spmo._preference.score import StatedPreference
from pymoo_spmo._problem.outputs import Outputs
from pymoo_spmo._protocol.options import Options
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.pickling import to_plain
from pymoo_spmo._support.runtime import numerics
from pymoo_spmo._support.values import Array, given_or_declared, one_of, whole_number
from pymoo_spmo._trials.budget import Budget, real_cost
from pymoo_spmo._trials.observations import DESIGN, RANDOM
from pymoo_spmo.algorithm import SPMO
from pymoo_spmo.baselines import Baseline
from pymoo_spmo.errors import SPMOWarning, Unsupported
from pymoo_spmo.search import Paper, Strategy
from pymoo_spmo.study import _scores
from pymoo_spmo.study._entries import AlgorithmEntry, ProblemEntry, code_of
from pymoo_spmo.study._objective import BudgetSpent, Objective, PaperWithPayoffs, Peer, is_noisy
from pymoo_spmo.study._store import Record, usable_rows, with_arrays

PREFERENCE_KEYS = ("utopian", "scale", "weights", "metric")
_PACKAGES = ("pymoo", "numpy", "scipy", "torch", "botorch", "gpytorch")
_ROUNDING = 1e-6  # A replay's numbers may differ from the saved ones by this share.
_IDLE_STEPS = 20  # After so many steps without an evaluation, an algorithm has nothing left to try.


class _Search(NamedTuple):
    """What an algorithm did in a run."""

    population: Population
    design_size: int
    recommended: list[list[int]] | None = None  # Pairs of evaluations made and the row chosen.
    fallbacks: int = 0
    is_real: Array | bool = True  # False for the rows of a cheap level or of another site.


class Run(NamedTuple):
    """The recipe for one run, which can be sent to a worker."""

    problem: ProblemEntry
    algorithm: AlgorithmEntry
    shared: dict[str, Any]  # The study's options, for the algorithms that take them.
    scoring: Record  # The problem's entry in the manifest.
    budget: int
    keeps_volumes: bool  # Whether the worker should also compute the run's hypervolumes.
    seed: int = 0
    stop: float = math.inf  # A replay ends once it has made so many evaluations.
    rows: Record | None = None  # The X, F and CV of a run that another tool has made.

    @property
    def is_judged(self) -> bool:
        """Whether the algorithm's `judge` is a table that describes a simulated one."""
        return isinstance(self.algorithm.options.get("judge"), Mapping)

    def set_up(self) -> tuple[Any, Any]:
        """Return the problem and the algorithm, ready to run. Raise Unsupported if they clash."""
        problem = self.problem.build(self.seed)
        if self.scoring["hidden"]:
            problem.utopian = problem.scale = problem.ref_point = None
        judge = {"judge": self._judge(problem)} if self.is_judged else {}
        with contextlib.redirect_stdout(io.StringIO()):  # pymoo prints its advice.
            algorithm = self.algorithm.build(problem, self.shared, **judge)
            if Space.of(problem).ambient.any() and not isinstance(algorithm, SPMO):
                raise Unsupported(f"{type(algorithm).__name__} would choose an Ambient's value.")
            if isinstance(algorithm, Peer):
                algorithm.check(self._objective(problem))
                return problem, algorithm
        if isinstance(algorithm, SPMO) and _needs_payoffs(algorithm, problem):
            search = PaperWithPayoffs(until=self._real_evaluations(problem) // 2)
            algorithm.strategy = replace(Strategy.of(algorithm.strategy), search=search)
        termination = "n_eval", self.budget
        if cost := self.scoring.get("cost"):
            termination = TerminateIfAny(get_termination(*termination), Budget(cost))
        try:
            algorithm.setup(problem, termination=termination, seed=self.seed)
        except AssertionError as error:  # This is how pymoo refuses a problem.
            raise Unsupported(str(error)) from None
        return problem, algorithm

    def run(self) -> Record:
        """Make the run, and return its record as plain data. A failure's has only the error."""
        state = np.random.get_state()  # Some libraries draw from NumPy's global generator.
        np.random.seed(self.seed % 2**32)
        try:
            with warnings.catch_warnings(record=True) as caught, no_rescue():
                warnings.simplefilter("always", SPMOWarning)
                record = self._record() if self.rows is None else self._imported(**self.rows)
        except Exception as error:
            text = "".join(traceback.format_exception_only(error)).splitlines()[0]
            return {"error": text, "traceback": traceback.format_exc()}
        finally:
            np.random.set_state(state)
        notes = sorted({str(w.message) for w in caught if w.category is SPMOWarning})
        return record | {"seed": self.seed, "warnings": notes}

    def is_outdated(self, saved: Record, is_edited: bool) -> bool:
        """Replay a saved run's first steps, and return whether this recipe no longer makes it.

        Args:
            saved: The run's record.
            is_edited: Whether something that the recipe reaches is known to have changed. All of
                the run is then replayed. This also decides where a replay cannot: if it fails, or
                does not repeat itself, or if our code or a library has changed its points.
        """
        for stop in [self.stop, math.inf][: 1 + is_edited]:
            replay = self._replace(stop=stop, keeps_volumes=False).run
            if (key := _first_difference(saved, again := replay())) is not None:
                is_telling = key == "F" or (key == "X" and _made_by(saved) == _made_by(again))
                return is_edited or (is_telling and _first_difference(again, replay()) is None)
        return False

    def _imported(self, X: Array, F: Array, CV: Array) -> Record:
        """Return the record of a run that another tool has made."""
        record = to_plain({"X": X, "F": F, "CV": CV, "seconds": None, "versions": {}})
        centres = _centres_of_front(F, CV, self.shared) if self.scoring["hidden"] else None
        true = _true_values(self.problem.build(self.seed), X)
        return record | {"F_true": true, "recommended": centres}

    def _record(self) -> Record:
        problem, algorithm = self.set_up()
        recorder = problem.evaluate = _Recorder(problem)
        started = time.perf_counter()
        if isinstance(algorithm, SPMO):
            search = _run_ours(algorithm, self.stop)
        elif isinstance(algorithm, Peer):
            search = _run_peer(algorithm, self._objective(problem), recorder)
        else:
            budget = int(min(self._real_evaluations(problem), self.stop))
            search = _run_pymoos(algorithm, recorder, budget)
        seconds = time.perf_counter() - started - recorder.seconds

        X, F, CV = search.population.get("X", "F", "CV")
        CV, recommended = np.where(search.is_real, CV.ravel(), np.inf), search.recommended
        maps_a_front = (
            recommended is None
            or isinstance(algorithm, Baseline)
            or not isinstance(algorithm, SPMO | Peer)
        )
        if self.scoring["hidden"] and maps_a_front:
            recommended = _centres_of_front(F, CV, self.shared)
        record = to_plain({"X": X, "F": F, "CV": CV}) | {
            "F_true": _true_values(problem, X),
            "recommended": recommended,
            "choice": None if maps_a_front else self._choice(problem, algorithm),
            "seconds": seconds,
            "searched": len(F) > search.design_size,
            "fallbacks": search.fallbacks,
            "code": code_of(algorithm),
            "versions": _versions(*getattr(algorithm, "distributions", ())),
        }
        if (space := Space.of(problem)).fidelity is not None:
            record["costs"] = space.costs(space.to_codes(X)).tolist()
        if isinstance(algorithm, SPMO) and algorithm.current_run.options.n_designs > 1:
            record["designs"] = [search.population.tolist().index(each) for each in algorithm.opt]
        return record | {"volumes": self._volumes(with_arrays(record))}

    def _choice(self, problem: Any, algorithm: Any) -> str | None:
        """Return whether a method's recommendation rests on "estimated" or on "told" references.

        It is None if the method was given another aim than the one that the study scores.
        """
        if self._stated(problem, algorithm).estimates:
            return "estimated"
        if isinstance(algorithm, Peer):
            return None
        own = self.algorithm.own_options() & set(PREFERENCE_KEYS)
        return None if own else "told"

    def _stated(self, problem: Any, algorithm: Any) -> StatedPreference:
        """Return what a peer or one of our algorithms is told of its references."""
        told = self.shared if isinstance(algorithm, Peer) else vars(algorithm)
        return StatedPreference.of(problem, told.get("utopian"), told.get("scale"))

    def settings(self, problem: Any, algorithm: Any) -> Record:
        """Return a method's `population`, initial `design` and source of `references`."""
        if not isinstance(algorithm, Peer | SPMO):
            size = to_plain(getattr(algorithm, "pop_size", None))
            return {"population": size, "design": size if isinstance(size, int) else None}
        if isinstance(algorithm, Peer):
            objective = self._objective(problem)
            size, is_aimed = algorithm.design_size(objective), algorithm.needs_references(objective)
            population = size if hasattr(algorithm, "pop_size") else None
        else:
            size = (
                0 if isinstance(algorithm, baselines.Sobol) else algorithm.current_run.design.size
            )
            population, is_aimed = None, not isinstance(algorithm, Baseline)
        sources = self._sources(problem, algorithm) if is_aimed else None
        return {"population": population, "design": int(size), "references": sources}

    def _sources(self, problem: Any, algorithm: Any) -> str:
        """Say where a method's utopian point and its scale come from."""
        stated, sources = self._stated(problem, algorithm), []
        has_table = getattr(algorithm, "payoff_share", 0) or has_payoffs(algorithm)
        for key, name in (("utopian", "utopian point"), ("scale", "scale")):
            if np.isnan(values := getattr(stated, key)).any():
                source = "from a payoff table" if has_table else "estimated"
            elif key in self.algorithm.own_options():
                source = "from its own options"
            elif key in self.shared:
                source = "from the suite"
            elif given_or_declared(key, None, problem)[1] is not None:
                source = "from the problem"
            else:
                source = f"assumed to be {values[0]:g}"
            sources.append(f"{name} {source}")
        return ", ".join(sources)

    def _volumes(self, run: Record) -> Record | None:
        """Return the hypervolumes to keep with the run, if the study wants them and can tell."""
        unit = self.scoring.get("volume_scale", self.scoring["scale"])
        references = unit, self.scoring["ref_point"]
        for key in ("F", "F_true"):
            if self.keeps_volumes and None not in references and run[key] is not None:
                _scores.volume(run, key, self.budget, *references)
        return run.get("volumes")

    def _real_evaluations(self, problem: Any) -> int:
        """Return the budget of a method that evaluates at the real fidelity alone."""
        cost = self.scoring.get("cost", math.inf)
        return int(min(self.budget, cost / real_cost(Space.of(problem)) + 1e-9))

    def _objective(self, problem: Any) -> Objective:
        told = {key: self.shared[key] for key in PREFERENCE_KEYS if key in self.shared}
        preferences = StatedPreference.of(problem, **told)
        objective = Objective(problem, preferences, self._real_evaluations(problem), self.seed)
        objective.stop = int(min(objective.budget, self.stop))
        return objective

    def _judge(self, problem: Any) -> "SimulatedJudge":
        table = self.algorithm.options["judge"]
        for key in table:
            one_of("In judge, the key", key, ("taste", "wrong"))
        count = self.algorithm.options.get("n_questions", Options.n_questions)
        count = whole_number("n_questions", count, least=0)
        return SimulatedJudge(self.scoring, Outputs.of(problem), self.seed, count, **table)


def _needs_payoffs(algorithm: Any, problem: Any) -> bool:
    """Return whether this is the paper's strategy, on a problem whose references it is not told."""
    is_papers = (
        not isinstance(algorithm, Baseline) and Strategy.of(algorithm.strategy).search == Paper()
    )
    stated = StatedPreference.of(problem, algorithm.utopian, algorithm.scale)
    return is_papers and stated.estimates and problem.n_obj > 1


def has_payoffs(algorithm: Any) -> bool:
    """Return whether the study has given the paper's strategy a payoff table."""
    return isinstance(getattr(vars(algorithm).get("strategy"), "search", None), PaperWithPayoffs)


def _true_values(problem: Any, X: Array) -> list[Any] | None:
    """Return the noise-free objectives at X, if the problem is noisy and can give them."""
    is_known = hasattr(problem, "true_objectives") and is_noisy(problem) and X.size
    return to_plain(problem.true_objectives(X)) if is_known else None


def _made_by(record: Record) -> Record:
    """Return the digest of our code and the versions of the libraries that made a run."""
    return record["versions"] | {"python": None, "code": record.get("code")}


def _first_difference(saved: Record, replay: Record) -> str | None:
    """Return where two runs first part: in a point "X", in its values "F", or by an "error"."""
    if "error" in replay:
        return "error"
    for row in range(min(len(saved["F"]), len(replay["F"]))):
        for key, part in (("X", "X"), ("F", "F"), ("CV", "F")):
            if not _are_close(to_plain(saved[key][row]), replay[key][row]):
                return part
    return None


def _are_close(one: Any, other: Any) -> bool:
    """Return whether two plain values are equal but for rounding."""
    if isinstance(one, dict) and isinstance(other, dict):
        return _are_close(sorted(one.items()), sorted(other.items()))
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(_are_close, one, other))
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=_ROUNDING)
    return bool(one == other)


class SimulatedJudge:
    """A simulated user who answers SPMO's questions by weights that no method is told.

    It scores a design by the true references and by the norm that its `taste` names. It reverses
    `wrong` of its `n_questions` answers.
    """

    def __init__(
        self,
        problem: Record,
        outputs: Outputs,
        seed: int,
        n_questions: int,
        taste: str = "distance",
        wrong: int = 0,
    ) -> None:
        if problem["utopian"] is None or problem["scale"] is None:
            raise ValueError("A simulated judge needs the problem's utopian point and scale.")
        self._problem, self._objectives = problem, outputs.each[outputs.objectives]
        self._seed, self._norm = seed, one_of("taste", taste, _scores.NORMS)
        order = _scores.judges_generator(problem, seed, 1).permutation(n_questions)
        self._reversed = order[: whole_number("wrong", wrong, least=0, most=n_questions)]
        self.n_answers = 0

    def __call__(self, *designs: Mapping[str, Any]) -> int:
        """Return the index of the preferred one of two designs, given by their named outputs."""
        F = [[_minimised(o, design[o.name]) for o in self._objectives] for design in designs]
        return self.choose(np.array(F))

    def choose(self, F: Array) -> int:
        """Return the index of the preferred one of two rows of objectives."""
        residuals = (F - self._problem["utopian"]) / self._problem["scale"]
        better = _scores.judges_scores(self._problem, self._seed, self._norm, residuals).argmin()
        self.n_answers += 1
        return int(1 - better if self.n_answers - 1 in self._reversed else better)


def _minimised(objective: Any, value: float) -> float:
    """Return an objective's natural value as it stands in F."""
    if objective.target is None:
        return float(objective.direction * value)
    return float(max(abs(value - objective.target) - objective.tolerance, 0))


class _Recorder:
    """A stand-in for `problem.evaluate`, which times and records every evaluation.

    The algorithm cannot be asked for them, since an evolutionary one forgets rejected offspring.
    """

    def __init__(self, problem: Any) -> None:
        self._problem, self.seconds = problem, 0.0
        self._counts = {"F": problem.n_obj, "G": problem.n_ieq_constr, "H": problem.n_eq_constr}
        self.rows: dict[str, list[Any]] = {key: [] for key in "XFGH"}

    def population(self, budget: int) -> Population:
        """Return the first `budget` evaluations."""
        return Population.new(**{key: rows[:budget] for key, rows in self.rows.items()})

    def __call__(self, X: Any, *args: Any, **options: Any) -> Any:
        wanted = options.get("return_values_of") or [key for key, n in self._counts.items() if n]
        keys = list(dict.fromkeys([*wanted, *"FGH"]))
        whole = {"return_values_of": keys, "return_as_dictionary": True}
        started = time.perf_counter()
        try:
            out = type(self._problem).evaluate(self._problem, X, *args, **options | whole)
        finally:
            self.seconds += time.perf_counter() - started
        is_one = isinstance(X, Mapping) or (np.ndim(X) == 1 and not isinstance(X[0], Mapping))
        points = [X] if is_one else list(X)
        self.rows["X"] += map(copy.copy, points)
        for key, count in self._counts.items():
            self.rows[key] += list(np.array(out[key], dtype=float).reshape(len(points), count))
        if options.get("return_as_dictionary"):
            return out
        return out[wanted[0]] if len(wanted) == 1 else tuple(out[key] for key in wanted)


def _run_ours(algorithm: SPMO, stop: float) -> _Search:
    """Run SPMO or a baseline, leaving out any earlier data that a subclass has brought."""
    while algorithm.has_next() and algorithm.evaluator.n_eval < stop:
        algorithm.next()
    is_own = ~algorithm.current_run.trials.observations.loaded
    population, origins = algorithm.pop[is_own], algorithm.pop[is_own].get("proposed_by")
    rows = {id(individual): row for row, individual in enumerate(population)}
    recommended = [[s.evaluator.n_eval, rows.get(id(s.opt[0]), -1)] for s in algorithm.history]
    with numerics():
        is_real = ~algorithm.current_run.preference().data.as_given.is_moved[is_own]
    design_size = 0 if isinstance(algorithm, baselines.Sobol) else int(np.sum(origins == DESIGN))
    return _Search(population, design_size, recommended, int(np.sum(origins == RANDOM)), is_real)


def _run_peer(peer: Peer, objective: Objective, recorder: _Recorder) -> _Search:
    """Run a peer. If it works on a score, it recommends its best evaluation by that score."""
    n_estimating = 0
    with contextlib.suppress(BudgetSpent), warnings.catch_warnings(action="ignore"), numerics():
        if peer.needs_references(objective) and not objective.has_references:
            peer.estimate_references(objective)
            n_estimating = objective.n_eval
        peer.solve(objective)
    population, recommended = recorder.population(objective.budget), None
    if peer.needs_references(objective):
        F, CV = population.get("F", "CV")
        scores = objective.scalarisation.score(F.T)
        recommended = _scores.improvements(scores, usable_rows(F, CV.ravel()))
    return _Search(population, n_estimating + peer.design_size(objective), recommended)


def _run_pymoos(algorithm: Any, recorder: _Recorder, budget: int) -> _Search:
    """Run one of pymoo's algorithms to the budget. RVEA's own termination would stop short."""
    made, idle, design_size = recorder.rows["X"], 0, 0
    while len(made) < budget and idle < _IDLE_STEPS and not algorithm.termination.force_termination:
        before = len(made)
        algorithm.next()
        idle = idle + 1 if len(made) == before else 0
        design_size = design_size or len(made)
    return _Search(recorder.population(budget), design_size)


def _centres_of_front(F: Array, CV: Array, settings: Record) -> list[list[int]]:
    """Return what a method that maps a front recommends, as pairs of evaluations made and row.

    It is the point nearest to the ideal of the method's own front, in units of that front's range.
    """
    front, pairs = np.empty(0, dtype=int), []
    for row in np.flatnonzero(usable_rows(F, CV)).tolist():
        no_worse, no_better = (F[front] <= F[row]).all(axis=1), (F[front] >= F[row]).all(axis=1)
        if not (no_worse & ~no_better).any():
            front = np.append(front[no_worse | ~no_better], row)
            own = _scores.scalarisation_of(settings, *_scores.bounding_box(F[front]))
            centre = int(front[own.score(F[front].T).argmin()])
        pairs.append([row + 1, centre])
    return pairs


@functools.cache
def _versions(*more: str) -> dict[str, str]:
    """Return the versions of Python, of this package, of its main libraries and of `more`."""
    ours = {"python": platform.python_version(), "pymoo-spmo": __version__}
    return ours | {name: metadata.version(name) for name in (*_PACKAGES, *more)}
