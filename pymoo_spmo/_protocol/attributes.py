"""An algorithm's attributes, which are its options and pymoo's, kept in step with its `Run`."""

import copy
import numbers
import time
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, ClassVar, Self

import numpy as np
from pymoo.core import variable
from pymoo.core.algorithm import Algorithm
from pymoo.core.problem import LoopedElementwiseEvaluation
from pymoo.core.variable import Choice, Integer
from pymoo.termination.max_time import TimeBasedTermination
from pymoo.util.misc import termination_from_tuple

from pymoo_spmo import _migration
from pymoo_spmo._evaluation.runners import has_lost_its_pool
from pymoo_spmo._problem.spec import describe_problem
from pymoo_spmo._protocol.display import SingleDesignDisplay
from pymoo_spmo._protocol.options import Options
from pymoo_spmo._protocol.run import Run
from pymoo_spmo._protocol.start import change_options
from pymoo_spmo._result.result import Snapshot, extend_history
from pymoo_spmo._space.order_space import space_of
from pymoo_spmo._support.pickling import is_versioned, versioned, without_pools
from pymoo_spmo._support.values import plain_copy, refuse_unknown
from pymoo_spmo._trials.budget import Limits, codes_of, criteria_of, limits_of, update_progress
from pymoo_spmo._trials.observations import as_population
from pymoo_spmo.search._strategy import Strategy

_PYMOO_OPTIONS = (
    "termination", "output", "display", "callback", "archive", "return_least_infeasible",
    "save_history", "verbose", "seed", "evaluator", "progress",
)  # fmt: skip
# What to give in place of the options by which pymoo's algorithms take preferences.
_COUNTERPARTS = {
    "ref_points": "Give one point to aim at as utopian=, or ask for several designs by n_designs=.",
    "ref_dirs": "Give one direction as weights=1 / direction, or ask for several by n_designs=.",
    "decomposition": "Give it as metric=.",
}
_FIXED_BY_SETUP = ("noise", "n_initial", "sampling", "initial_data", "journal")


class Tunable:
    """An option that pymoo's `get_params` and `HyperparameterProblem` can find.

    It reads as its value, and lies in the algorithm's `__dict__` as a pymoo variable.
    """

    def __init__(self, kind: type, **domain: Any) -> None:
        self._kind = kind
        self._domain = domain

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, algorithm: Any, owner: type | None = None) -> Any:
        if algorithm is None:
            return self
        if self._name not in vars(algorithm):  # a baseline that lacks this option
            raise AttributeError(self._name)
        held = vars(algorithm)[self._name]
        return held.value if isinstance(held, variable.Variable) else held

    def __set__(self, algorithm: Any, value: Any) -> None:
        # Anything else, such as a user's search, is no point of the domain.
        if value is None or isinstance(value, str | numbers.Integral):
            value = self._kind(value=value, **self._domain)
        vars(algorithm)[self._name] = value


class RunAttributes(Algorithm):
    """Holds a `Run`, which follows the options and the bounds, as pymoo's attributes follow it."""

    option_names: ClassVar[tuple[str, ...]] = tuple(option.name for option in fields(Options))
    n_initial = Tunable(Integer, bounds=(2, 60))
    n_samples = Tunable(Choice, options=[32, 64, 128, 256])
    strategy = Tunable(Choice, options=["adaptive", "paper"])

    problem: Any
    archive: Any
    termination: Any
    verbose: bool
    opt: Any
    n_iter: int
    history: list[Snapshot]
    _run: Run | None = None
    _n_new: int | None = None  # the evaluations that the last step took in
    _bounds: list[Any] | None = None  # the problem's, when they were last looked at

    def __init__(self, **options: Any) -> None:
        self._set_options({})
        for_pymoo = self._take_options(options)
        self._progress = for_pymoo.pop("progress", False)
        super().__init__(**for_pymoo)

    def _strategy(self, options: Options, problem: Any) -> Strategy:
        """Return how the points are chosen, or raise a ValueError for an unsuitable problem."""
        return Strategy.of(options.strategy)

    @property
    def current_run(self) -> Run:
        """The run that `setup` started. It is not part of the public interface."""
        if self._run is None:
            raise RuntimeError("Call setup(problem) first.")
        return self._run

    @property
    def current_limits(self) -> Limits:
        """The budget that the termination sets. It is not part of the public interface."""
        return limits_of(self.termination)

    # Options

    def _options(self, **changes: Any) -> Options:
        """Return the attributes, with these changes, as checked options."""
        held = {name: getattr(self, name) for name in self.option_names} | changes
        return Options(**{name: value for name, value in held.items() if hasattr(Options, name)})

    def _set_options(self, options: Mapping[str, Any]) -> None:
        """Assign the options. One that is left out gets its default."""
        for name in self.option_names:
            setattr(self, name, options.get(name, getattr(Options, name, None)))

    def _take_options(self, given: dict[str, Any]) -> dict[str, Any]:
        """Check and assign our own options, and return pymoo's. pymoo would drop a misspelt one."""
        refuse_unknown(self, given, {*self.option_names, *_PYMOO_OPTIONS}, _COUNTERPARTS)
        ours = {name: given.get(name, getattr(self, name)) for name in self.option_names}
        self._options(**ours)
        self._set_options(ours)
        return {name: value for name, value in given.items() if name not in ours}

    def _follow_options(self) -> None:
        """Take up an option or a bound that was assigned after the set-up, as by a callback."""
        run, before, self._bounds = self.current_run, self._bounds, bounds_of(self.problem)
        if before not in (None, self._bounds) and not run.trials.space.is_one_order:
            _follow_bounds(run, self.problem)
            if not run.trials.arrived:  # or else the step under way takes it in
                self._end_step()
        used = vars(run.options)
        changed = [n for n in self.option_names if n in used and getattr(self, n) is not used[n]]
        if fixed := [name for name in changed if name in _FIXED_BY_SETUP]:
            for name in fixed:
                setattr(self, name, used[name])
            raise ValueError(f"{fixed[0]} cannot be changed once the algorithm is set up.")
        if changed:
            options = self._options()
            change_options(run, self.problem, options, self._strategy(options, self.problem))

    # pymoo's attributes

    def _end_step(self) -> None:
        is_revised = self.current_run.trials.is_revised
        self._n_new = self.current_run.end_step(self.current_limits)
        if is_revised:
            self.history = []
        if is_revised or self._n_new:
            self._catch_up()
            self.n_iter += not self._n_new
        if self._n_new:
            self.off = self.pop[-self._n_new :]

    def _catch_up(self) -> None:
        """Bring pymoo's attributes up to date with the trials."""
        trials = self.current_run.trials
        extend_history(self.history, trials, self.problem)
        self.pop = as_population(trials.observations.individuals)
        self.evaluator.n_eval = trials.n_eval
        self.n_iter, self.is_initialized = len(self.history), bool(self.history)
        self.opt = self.history[-1].opt if self.history else None

    def _announce_step(self) -> None:
        if self._n_new:
            if self.archive is not None:
                self.archive = self.archive.add(self.off)
            self._post_advance()

    def _post_advance(self) -> None:
        self._set_optimum()
        if any(criteria_of(self.termination, TimeBasedTermination)):
            trials = self.current_run.trials
            trials.ask([], trials.state | {"seconds": time.time() - self.start_time})
        update_progress(self.termination, self)
        if not getattr(self.display, "is_silent", False):
            self.display(self)
        if self.callback is not None:
            self.callback(self)
        self.n_iter += 1

    def _set_optimum(self) -> None:
        self.opt = self.history[-1].opt

    def _reopen(self) -> None:
        """Let the termination judge anew, since a run that had ended may have somewhere to go."""
        self.termination = termination_from_tuple(self.termination)
        self.termination.perc = 0.0
        if self.history:
            n_iter, self.n_iter = self.n_iter, len(self.history)  # between steps it is one ahead
            update_progress(self.termination, self)
            self.n_iter = n_iter

    def _start_clock(self) -> None:
        """Set `start_time` back by the time that was spent under a limit, without the pauses."""
        self.start_time = time.time() - self.current_run.trials.state.get("seconds", 0.0)

    # Copies

    def __getstate__(self) -> dict[str, Any]:
        if self._run:
            self._follow_options()
        attributes = self._copyable() | {"problem": without_pools(self.problem)}
        options = {name: getattr(self, name) for name in self.option_names}
        record: dict[str, Any] = {"options": options, "optimiser": None, "display": None}
        if attributes.pop("_run", None):
            record["optimiser"] = self.current_run.to_record()
            options["initial_data"] = None  # it is among the observations by now
        if isinstance(self.display, SingleDesignDisplay):
            record["display"] = attributes.pop("display").to_record()
        record["attributes"] = {k: v for k, v in attributes.items() if k not in options}
        return versioned(record)

    def __setstate__(self, state: dict[str, Any]) -> None:
        record = state if is_versioned(state) else _migration.algorithm(state)
        self.__dict__.update(record["attributes"])
        self._set_options(record["options"])
        if record["display"] is not None:
            self.display = SingleDesignDisplay(**record["display"])
        if record["optimiser"] is not None:
            options = self._options()
            strategy = self._strategy(options, self.problem)
            self._run = Run.from_record(record["optimiser"], options, strategy)
            self._start_clock()
            if has_lost_its_pool(getattr(self.problem, "elementwise_runner", print)):
                self.problem.elementwise_runner = LoopedElementwiseEvaluation()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        # These are only read, and may hold pools, locks, open files or a window.
        for name in ("problem", "initial_data", "given", "judge"):
            shared = getattr(self, name, None)
            memo[id(shared)] = shared
        clone = memo[id(self)] = object.__new__(type(self))
        clone.__dict__.update(copy.deepcopy(self._copyable(), memo))
        return clone

    def _copyable(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_loop"}


def bounds_of(problem: Any) -> list[Any]:
    """Return a copy of the bounds that a problem states, in whichever form."""
    declared = (getattr(problem, "vars", None) or {}).values()
    stated = [problem.xl, problem.xu, *(getattr(each, "bounds", ()) for each in declared)]
    return [dict(each) if isinstance(each, dict) else np.ravel(each).tolist() for each in stated]


def _follow_bounds(run: Run, problem: Any) -> None:
    """Go on within a problem's new bounds. Evaluations outside them only inform the models."""
    trials, declared = run.trials, space_of(problem, run.options.sampling)
    space = trials.space.with_bounds_of(declared)
    old = trials.space
    if space.named and np.array_equal([space.lower, space.upper], [old.lower, old.upper]):
        raise ValueError(
            "The problem's bounds were changed, but named variables keep those that they were "
            "declared with. Resume from a journal, with a problem that declares the new ones."
        )
    trials.widen(space.spanning(codes_of(space, trials.evaluations().values())))
    if trials.journal:
        record = describe_problem(problem, declared, trials.outputs)
        trials.journal.describe({"problem": plain_copy(record)}, now=False)
    trials.restart()
    barred = {n for n, trial in trials.pending.items() if not space.contains(trial.codes[None])[0]}
    trials.cancel(*barred - run.handed_out.keys())
    run.design = replace(run.design, given=space.nearest(run.design.given))
    run.exhausted = False
