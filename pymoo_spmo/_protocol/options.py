"""An algorithm's options, checked together and against its problem."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pymoo.core.meta import Meta
from pymoo.core.repair import Repair
from pymoo.termination.fmin import MinimumFunctionValueTermination

from pymoo_spmo._models.recipe import Recipe, get_engine
from pymoo_spmo._preference.baseline import read_baseline
from pymoo_spmo._preference.score import StatedPreference
from pymoo_spmo._problem.outputs import Outputs, get_noise
from pymoo_spmo._space.pins import standing_values
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.values import Array, given_or_declared, is_number, one_of, whole_number
from pymoo_spmo._trials.budget import criteria_of
from pymoo_spmo.constants import MAX_DESIGNS, MAX_EVALUATIONS, MAX_QUESTIONS
from pymoo_spmo.errors import Unsupported
from pymoo_spmo.search._strategy import Strategy

# The types that some options must have unless they are None, and the words for those.
_TYPES: dict[str, tuple[Any, str]] = {
    "repair": (Repair, "an instance of pymoo's Repair"),
    "known_constraints": (Callable, "a function X -> G"),
    "journal": (str | os.PathLike, "a path"),
    "given": ((Mapping, Callable), "a dict by name, or a function"),
    "judge": (Callable, "a function of two dicts of outputs"),
}


@dataclass(frozen=True)
class Options:
    """The options of `SPMO`, which explains each. What needs no problem is checked at once."""

    utopian: Any = None
    scale: Any = None
    weights: Any = None
    metric: Any = None
    noise: Any = None
    strategy: Any = "adaptive"
    batch_size: int = 1
    n_initial: int | None = None
    sampling: Any = None
    n_samples: int = 128
    engine: Any = "fast"
    repair: Any = None
    known_constraints: Callable[[Any], Any] | None = None
    initial_data: Any = None
    journal: str | os.PathLike[str] | None = None
    on_error: str = "raise"
    penalty: float | None = None
    given: Any = None
    judge: Callable[[dict[str, Any], dict[str, Any]], int | None] | None = None
    n_questions: int = 8
    n_designs: int = 1
    baseline: Any = None

    def __post_init__(self) -> None:
        whole_number("batch_size", self.batch_size, most=MAX_EVALUATIONS)
        whole_number("n_samples", self.n_samples, most=2**16)
        if self.n_initial is not None:
            whole_number("n_initial", self.n_initial, least=0, most=MAX_EVALUATIONS)
        one_of("on_error", self.on_error, ("raise", "skip"))
        is_size = is_number(self.penalty) and 0 < abs(self.penalty or 0) < np.inf
        if not (self.penalty is None or self.penalty is False or is_size):
            raise ValueError(
                f"penalty must be a number other than 0, or False, not {self.penalty!r}."
            )
        if not hasattr(self.engine, "condition") or isinstance(self.engine, type):
            one_of("engine", self.engine, ("fast", "botorch"))
        for name, (kind, wanted) in _TYPES.items():
            if not ((value := getattr(self, name)) is None or isinstance(value, kind)):
                raise ValueError(f"{name} must be {wanted}, not {value!r}.")
        whole_number("n_questions", self.n_questions, least=0, most=MAX_QUESTIONS)
        whole_number("n_designs", self.n_designs, most=MAX_DESIGNS)
        StatedPreference.of(None, self.utopian, self.scale, self.weights, self.metric)
        get_noise(self.noise, None)
        Strategy.of(self.strategy)

    def resolved(
        self, problem: Any, space: Space, noise: Array, strategy: Strategy
    ) -> tuple[StatedPreference, Recipe]:
        """Check the options against a problem, and return the stated preference and the recipe."""
        if self.judge is not None:
            check_trade_off("judge", problem.n_obj)
        if self.n_designs > 1:
            check_trade_off(f"n_designs={self.n_designs}", problem.n_obj)
        if not strategy.uses_structure and any(output.chance for output in Outputs.of(problem)):
            raise Unsupported("Only SPMO can keep a limit that has a chance.")
        standing_values(space, self.given)  # it checks the values
        stated = StatedPreference.of(problem, self.utopian, self.scale, self.weights, self.metric)
        stated = replace(
            stated,
            baseline=read_baseline(self.baseline, space),
            may_rescale=stated.may_rescale and strategy.prefers_balance,
            n_designs=int(self.n_designs),
            known_constraints=self.known_constraints,
            prefers_balance=strategy.prefers_balance,
            widens=strategy.widens,
            estimator=strategy.estimator,
        )
        (engine := get_engine(self.engine)).check(space.dim, noise)
        is_undeclared = given_or_declared("noise", self.noise, problem)[1] is None
        finds_noise = is_undeclared and strategy.uses_structure
        # Close points show the slopes that scatter acts on.
        models = replace(strategy.models, separation=0) if space.scatter.any() else strategy.models
        return stated, Recipe(engine, models, strategy.uses_structure, self.penalty, finds_noise)


def check_trade_off(what: str, n_obj: int) -> None:
    """Raise a ValueError that names `what` if there is only one objective."""
    if n_obj < 2:
        raise ValueError(f"{what} needs a trade-off, and the problem has one objective.")


def check_wrapper(problem: Any) -> None:
    """Refuse one of pymoo's wrappers around a `NamedProblem`, whose declarations it would belie."""
    is_pymoos = isinstance(problem, Meta) and type(problem).__base__.__module__.startswith("pymoo.")
    if is_pymoos and Outputs.of(problem).named:
        raise Unsupported(
            f"{type(problem).__name__} cannot wrap a NamedProblem here: its variables and outputs "
            "are modelled as they are declared. Use the problem without the wrapper."
        )


def check_termination(termination: Any, problem: Any) -> None:
    """Refuse an `fmin` that may be meant as the natural value of a maximised objective."""
    for criterion in criteria_of(termination, MinimumFunctionValueTermination):
        for output in Outputs.of(problem).each[: problem.n_obj]:
            if output.direction < 0 < criterion.fmin:
                raise ValueError(
                    f"fmin is compared with F, in which {output.name} is negated. To stop at "
                    f"{criterion.fmin:g}, give {-criterion.fmin:g}. To stop at a negative value, "
                    "call algorithm.termination.terminate() in a callback."
                )
