"""One run of a search on one problem, apart from pymoo's protocol: set-up and proposals."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from pymoo.core.population import Population

from pymoo_spmo._common import MAX_EVALUATIONS, MAX_OBJECTIVES, Array, SPMOWarning, whole_number
from pymoo_spmo._domain import Domain
from pymoo_spmo._evaluation import Crash, Out, unpack
from pymoo_spmo._journal import Journal
from pymoo_spmo._journal_file import JournalError
from pymoo_spmo._ledger import Ledger, Pending
from pymoo_spmo._observations import DESIGN, Evaluation, Observations, Outputs
from pymoo_spmo._options import Options
from pymoo_spmo._preferences import get_noise
from pymoo_spmo._review import Review, Setting
from pymoo_spmo._runtime import numerics
from pymoo_spmo._search.design import given_design, next_given, next_sobol
from pymoo_spmo._search.step import Step
from pymoo_spmo._space import Space
from pymoo_spmo._tables.read import read_evaluations

Proposer = Callable[[Step], tuple[Array | None, str]]  # -> codes, and a word for their origin


class Run:
    """A proposal depends only on the ledger and the seed, which is what makes a resume exact."""

    def __init__(
        self,
        problem: Any,
        options: Options,
        seed: Any,
        design_size: Callable[[int, bool], int],
        budget: float,
    ) -> None:
        self.space = Space(problem)
        n_obj = whole_number("The number of objectives", problem.n_obj, most=MAX_OBJECTIVES)
        self.outputs = Outputs(n_obj, problem.n_ieq_constr, problem.n_eq_constr)
        n_free = max(self.space.n_free, 1)
        self.setting = Setting(
            options.preferences(problem),
            get_noise(options.noise, problem),
            options.build_engine(),
            options.n_samples,
            int(np.clip(2 * (n_free + 1), 10, 60)),
            options.known_constraints,
        )
        usual_size = design_size(n_free, self.setting.preferences.scale is None)
        self.n_initial = usual_size if options.n_initial is None else options.n_initial
        self.setting.engine.check(self.space.dim, self.setting.noise)
        self.repair = options.repair
        self._nan, self._skips_errors = problem.replace_nan_values_by, options.on_error == "skip"
        self.exhausted = False
        self._warned: set[str] = set()
        self._review: Review | None = None
        self.entropy = int(
            seed if isinstance(seed, Integral) else np.random.default_rng(seed).integers(2**63)
        )

        sampling, earlier = self._earlier_data(options)
        n_loaded = sum(len(codes) for codes, _ in earlier)
        if np.isfinite(budget):
            name = "The budget plus the initial data" if n_loaded else "The budget"
            whole_number(name, int(budget) + n_loaded, most=MAX_EVALUATIONS)
        if self._domain(problem, (), np.random.default_rng(0)).any_new() is None:
            raise ValueError(
                "No point within the bounds was found that known_constraints and repair allow."
            )

        self.ledger = Ledger(Observations(self.space, self.outputs), None)
        if options.journal is not None:
            self.ledger.journal = Journal(options.journal, problem.name(), self.space, self.outputs)
            entropy, events = self.ledger.journal.open(self.entropy)
            self.ledger.replay(events)
            if seed is not None and entropy != self.entropy:
                self.warn(
                    "seed",
                    f"The journal was started with another seed than {seed}, and keeps its own.",
                )
            self.entropy = entropy
        size = max(self.n_initial - n_loaded, 1)
        self._given = given_design(sampling, problem, self.space, size, self.entropy)
        if (
            options.n_initial is None
            and options.sampling is not None
            and hasattr(options.sampling, "__len__")
        ):
            self.n_initial = len(self._given)
        if earlier:
            self.ledger.load(*map(np.vstack, zip(*earlier)))

    def _earlier_data(self, options: Options) -> tuple[Any, list[tuple[Array, Array]]]:
        """What is left of `sampling` to evaluate, and the codes and values that cost nothing."""
        sampling, sources = options.sampling, {"initial_data": options.initial_data}
        if isinstance(sampling, Population):  # as in pymoo, its evaluated members stay so
            done = np.array([np.size(individual.F) > 0 for individual in sampling], dtype=bool)
            sampling, sources["sampling"] = sampling[~done], sampling[done]
        given = {name: data for name, data in sources.items() if data is not None}
        return sampling, [
            read_evaluations(d, self.space, self.outputs, n) for n, d in given.items()
        ]

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_review": None}

    def warn(self, key: str, message: str) -> None:
        if key not in self._warned:
            self._warned.add(key)
            warnings.warn(message, SPMOWarning, stacklevel=2)

    def review(self, observations: Observations | None = None) -> Review:
        """The review of these observations, by default the ledger's. Use it under `numerics`."""
        if observations is None:
            observations = self.ledger.observations
        if self._review is None or self._review.observations is not observations:
            self._review = Review(self.setting, observations, self.ledger.state.get("fit"))
        return self._review

    def design_left(self) -> int:
        """How many points of the initial design are still to be asked."""
        ledger = self.ledger
        held = len(ledger.observations) + len(ledger.arrived) + len(ledger.pending)
        return max(self.n_initial - held, len(self._given) - ledger.state.get("given", 0), 0)

    def propose(self, n: int, problem: Any, proposer: Proposer, durable: bool) -> list[Pending]:
        """Make up to n points pending, each aware of those before it."""
        ledger, space = self.ledger, self.space
        state, n_design = dict(ledger.state), self.design_left()
        out = [p.codes for p in ledger.pending.values()] + [e.codes for e in ledger.arrived]
        pending = np.array(out).reshape(len(out), len(space.variables))
        keys = set(space.keys(pending))
        points: list[tuple[int, Array, str]] = []
        with numerics():
            review = self.review()
            if review.smoothed:  # the ranking needs the model at every step, so keep it warm
                state["fit"] = review.fit
            for serial in range(ledger.next_serial, ledger.next_serial + n):
                rng = np.random.default_rng([self.entropy, serial])
                taken = () if self.setting.noisy else (review.observations.keys, keys)
                step = Step(
                    review, self._domain(problem, taken, rng), space.encode(pending), state, rng
                )
                codes, origin = next_given(step, self._given), DESIGN
                if codes is None and (len(points) < n_design or not review.can_model):
                    codes = next_sobol(step, self.entropy)
                elif codes is None:
                    codes, origin = self._search(step, proposer)
                if codes is None:
                    self.exhausted = True
                    break
                points.append((serial, codes, origin))
                pending = np.vstack([pending, codes])
                keys.update(space.keys(codes[None]))
        if points:
            ledger.ask(points, state, durable)
        return [ledger.pending[serial] for serial, _, _ in points]

    def X(self, points: list[Pending]) -> Array:
        codes = np.array([point.codes for point in points])
        return self.space.to_X(codes.reshape(len(points), len(self.space.variables)))

    def record(self, point: Pending, outcome: Out | Crash) -> list[Exception]:
        """Book one evaluation. Returns what is to be raised once those under way are in too."""
        if not isinstance(outcome, Crash):
            try:
                values, extras = unpack(outcome, self.outputs, self._nan)
            except ValueError as error:
                outcome = Crash(error)
        if isinstance(outcome, Crash):
            if not self._skips_errors:
                return [outcome.error]
            values = np.full(len(self.outputs.names), np.nan)
            extras = {"error": repr(outcome.error)}
        try:
            self.ledger.receive(
                [Evaluation(point.serial, point.codes, values, point.origin, extras)]
            )
        except JournalError as error:
            return [error]
        return []

    def early_end(self, budget: float) -> str | None:
        """Why the run cannot use its budget, if it cannot."""
        if self.exhausted:
            return (
                f"Stopped after {self.ledger.n_eval} evaluations: every distinct point that is "
                "allowed has been evaluated."
            )
        if self.ledger.room <= 0 < budget - self.ledger.n_eval:
            return f"Stopped at the limit of {MAX_EVALUATIONS:,} evaluations."
        return None

    def _search(self, step: Step, proposer: Proposer) -> tuple[Array | None, str]:
        try:
            domain = step.domain.avoiding(step.review.observations.U, step.review.failed)
            codes, origin = proposer(replace(step, domain=domain))
        except Exception as error:  # hours of evaluations must not end on one bad fit
            self.warn(
                "search",
                f"The search failed ({error!r}), so a random point is evaluated "
                "instead. It is tried again at each step, without more warnings.",
            )
            codes = None
        return (step.domain.any_new(), "random") if codes is None else (codes, origin)

    def _domain(self, problem: Any, taken: Any, rng: np.random.Generator) -> Domain:
        return Domain(self.space, problem, self.repair, self.setting.known_constraints, taken, rng)
