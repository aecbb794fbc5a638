"""pymoo's protocol, for any proposer: the budget, ask and tell, the history and the result."""

import contextlib
import copy
import dataclasses
import time
from collections.abc import Iterator
from typing import Any, Self

from pymoo.core.algorithm import Algorithm
from pymoo.core.individual import Individual
from pymoo.core.population import Population

from pymoo_spmo._budget import DEFAULT_BUDGET, budget_of
from pymoo_spmo._common import Array, suggestion, whole_number
from pymoo_spmo._display import SingleDesignDisplay
from pymoo_spmo._evaluation import (
    evaluate,
    out_of,
    unpack,
    without_pools,
)
from pymoo_spmo._ledger import Pending
from pymoo_spmo._observations import as_population
from pymoo_spmo._options import PYMOO_OPTIONS, Options, check_seed
from pymoo_spmo._rescue import attach_result
from pymoo_spmo._result import Snapshot, SPMOResult
from pymoo_spmo._review import Review
from pymoo_spmo._run import Run
from pymoo_spmo._runtime import numerics
from pymoo_spmo._search.step import Step
from pymoo_spmo._tables.read import read_evaluations


class SingleDesignAlgorithm(Algorithm):
    """A subclass gives `_propose`, and may extend `_Options` with options of its own."""

    _Options = Options
    _run: Run
    _asked: Population | None = None
    problem: Any
    archive: Any
    history: list[Snapshot]

    def __init__(self, **options: Any) -> None:
        self._options = self._Options()
        pymoo_options = self._take_options(options)
        self._progress = pymoo_options.pop("progress", False)
        super().__init__(**pymoo_options)

    def _propose(self, step: Step) -> tuple[Array | None, str]:
        """The codes of the next point, or None if none was found, and a word for their origin."""
        raise NotImplementedError

    def _design_size(self, n_var: int, estimates_scale: bool) -> int:
        return 2 * (n_var + 1)

    def _check_problem(self, problem: Any) -> None:
        """Raise a ValueError for a problem that this algorithm cannot take."""

    def _take_options(self, given: dict[str, Any]) -> dict[str, Any]:
        """Keep our own options, and return pymoo's. pymoo would drop a misspelt one silently."""
        ours = [field.name for field in dataclasses.fields(self._Options)]
        for key in given.keys() - {*ours, *PYMOO_OPTIONS}:
            hint = suggestion(key, [*ours, *PYMOO_OPTIONS])
            raise TypeError(f"{type(self).__name__} has no option {key!r}. {hint}")
        self._options = dataclasses.replace(
            self._options, **{k: given[k] for k in ours if k in given}
        )
        return {key: value for key, value in given.items() if key not in ours}

    def setup(self, problem: Any, **kwargs: Any) -> Self:
        kwargs = self._take_options(kwargs)
        check_seed(kwargs.get("seed", self.seed))
        verbose = kwargs.pop("verbose", self.verbose)
        progress = kwargs.pop("progress", self._progress)
        if kwargs.get("termination") is None:
            kwargs["termination"] = self.termination or ("n_eval", DEFAULT_BUDGET)
        if kwargs.get("display", self.display) is None:
            output = copy.deepcopy(kwargs.get("output", self.output))
            kwargs["display"] = SingleDesignDisplay(output, verbose, progress)
        try:
            super().setup(problem, **kwargs)
        except BaseException:
            self.problem = None  # so that it does not count as set up
            raise
        return self

    def _setup(self, problem: Any, **kwargs: Any) -> None:
        self._check_problem(problem)
        self._run = Run(
            problem, self._options, self.seed, self._design_size, budget_of(self.termination)
        )
        self.start_time, self.history = time.time(), []
        self._everyone: list[Individual] = []
        ledger = self._run.ledger
        rows = {e.serial: row for row, e in enumerate(ledger.observations.evaluations)}
        for size, best in ledger.steps:
            self._remember(size, rows.get(best, 0))
        self.evaluator.n_eval, self.n_iter = ledger.n_eval, len(ledger.steps)
        self.pop = as_population(ledger.observations.individuals)
        self.opt = self.history[-1].opt if self.history else None
        self.is_initialized = bool(self.history)
        if self.history:
            self.termination.update(self)
        self.n_iter += 1
        if ledger.arrived and not ledger.pending:  # killed just before the step ended
            self._close_step()

    @property
    def pending(self) -> Population:
        """The points that are asked and not yet told."""
        return self._population(list(self._ready().ledger.pending.values()))

    def has_next(self) -> bool:
        run = self._ready()
        out_of_points = run.exhausted and not run.ledger.pending
        return super().has_next() and self._allowance() > 0 and not out_of_points

    def ask(self, n: int | None = None, *, fresh: bool = False) -> Population:
        """Up to n points: by default the rest of the initial design, and then `batch_size`.

        It is empty once the budget is spoken for. Points that an earlier process left pending in
        the journal come first; with `fresh` they are taken to be still under way.
        """
        points = self._issue(n if n is None else whole_number("n", n), fresh, durable=True)
        self._asked = self._population(points)
        return self._asked

    def infill(self) -> Population:
        return self.ask()

    def advance(
        self, infills: Any = None, *, X: Any = None, F: Any = None, G: Any = None, H: Any = None
    ) -> Any:
        """Take evaluated individuals, or arrays. They may be late, partial or never asked."""
        run = self._ready()
        if (infills is None) == (X is None):
            raise ValueError("tell takes either evaluated individuals, or X= with F=.")
        if infills is not None and not isinstance(infills, Population):
            infills = as_population([infills] if isinstance(infills, Individual) else list(infills))
            if not all(isinstance(member, Individual) for member in infills):
                raise ValueError("tell takes individuals. Give arrays by name: tell(X=X, F=F).")
        if (
            self._asked is not None
            and infills is self._asked
            and not len(self._asked)
            and self.has_next()
        ):
            raise RuntimeError(
                "The rest of the budget is pending, so ask has no more points. Tell "
                "the points in `algorithm.pending`, as NaN if they failed."
            )
        told = (X, F, G, H) if infills is None else infills
        codes, values = read_evaluations(told, run.space, run.outputs, "What tell was given")
        members = [None] * len(codes) if infills is None else list(infills)
        extras = [{} if m is None else unpack(out_of(m), run.outputs)[1] for m in members]
        run.ledger.receive(run.ledger.identify(codes, values, extras, members))
        self._close_step()
        return self.opt if self.has_next() else self.result()

    def next(self) -> None:
        with self._guarded():
            self._step()

    def run(self) -> SPMOResult:
        with self._guarded():
            while self.has_next():
                self._step()
        return self.result()

    def result(self) -> SPMOResult:
        run = self._ready()
        with numerics():
            review = run.review(run.ledger.everything())
            result = SPMOResult(review, self.return_least_infeasible)
        result.start_time, result.end_time = self.start_time, time.time()
        result.exec_time = result.end_time - self.start_time
        result.problem, result.archive, result.data = self.problem, self.archive, self.data
        result.history, result.algorithm = list(self.history), self
        result.message = result.message or run.early_end(budget_of(self.termination))
        if result.message and not self.has_next():
            run.warn("end", result.message)
        return result

    def __getstate__(self) -> dict[str, Any]:
        state = self.__dict__ | {"problem": without_pools(self.problem)}
        if self.problem is not None:  # it is in the ledger by now
            state["_options"] = dataclasses.replace(self._options, initial_data=None)
        return state

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        # Only read, and they may hold pools, locks or open files.
        for shared in (self.problem, self._options.initial_data):
            memo[id(shared)] = shared
        clone = memo[id(self)] = object.__new__(type(self))
        clone.__dict__.update(copy.deepcopy(self.__dict__, memo))
        return clone

    def _ready(self) -> Run:
        if self.problem is None:
            raise RuntimeError("Call setup(problem) first.")
        return self._run

    def _review(self) -> Review:
        return self._run.review()

    def _allowance(self) -> int:
        ledger = self._run.ledger
        return int(min(budget_of(self.termination) - ledger.n_eval, ledger.room))

    def _issue(self, n: int | None, fresh: bool, durable: bool) -> list[Pending]:
        run = self._ready()
        pending, allowance = run.ledger.pending, max(self._allowance(), 0)
        points = [p for p in pending.values() if p.individual is None and not fresh][:allowance][:n]
        if n is None:
            n = len(points) or run.design_left() or self._options.batch_size
        if (wanted := min(n - len(points), allowance - len(pending))) > 0:
            points += run.propose(wanted, self.problem, self._propose, durable)
        for point, x in zip(points, run.X(points)):
            point.individual = Individual(X=x.copy(), n_gen=self.n_iter, n_iter=self.n_iter)
        return points

    def _population(self, points: list[Pending]) -> Population:
        pairs = zip(points, self._run.X(points))
        return as_population([point.individual or Individual(X=x) for point, x in pairs])

    def _step(self) -> None:
        run = self._run
        run.ledger.reclaim()
        points = self._issue(None, fresh=False, durable=False)
        errors: list[Exception] = []
        X, chunk = run.X(points), self._options.batch_size
        for row, outcome in evaluate(self.problem, X, self.evaluator, chunk, self, errors):
            errors += run.record(points[row], outcome)
        if errors:
            raise errors[0]
        self._close_step()

    def _remember(self, size: int, best: int) -> None:
        observations = self._run.ledger.observations
        self._everyone += observations.individuals[len(self._everyone) : size]
        n_eval = size - int(observations.loaded[:size].sum())
        self.history.append(Snapshot(self._everyone, size, best, len(self.history) + 1, n_eval))

    def _close_step(self) -> None:
        run, ledger = self._run, self._run.ledger
        self.evaluator.n_eval = ledger.n_eval
        if n_new := len(ledger.arrived):
            observations = ledger.everything()
            with numerics():
                review = run.review(observations)
                best, concerns = int(review.order[0]), review.concerns()
            ledger.close_step(observations, best)
            self._remember(len(observations), best)
            self.pop, self.opt = self.history[-1].pop, self.history[-1].opt
            self.off, self.is_initialized = self.pop[-n_new:], True
            self.n_iter = len(self.history)
            for key, message in concerns.items():
                run.warn(key, message)
            if self.archive is not None:
                self.archive = self.archive.add(self.off)
            self.termination.update(self)
            self.display(self)
            if self.callback is not None:
                self.callback(self)
            self.n_iter += 1
        if not self.has_next():
            self.finalize()

    def _finalize(self) -> None:
        if self._run.ledger.journal:
            self._run.ledger.journal.file.release()

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        """Hold the journal, and let no exception take the finished evaluations with it."""
        journal = self._ready().ledger.journal
        try:
            if journal:
                journal.file.acquire(running=True)
            yield
        except BaseException as error:
            self.evaluator.n_eval = self._run.ledger.n_eval
            self.finalize()
            attach_result(error, self.result, journal.file.path if journal else None)
            raise
        finally:
            self._finalize()
