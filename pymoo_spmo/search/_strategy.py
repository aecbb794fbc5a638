"""A strategy, which is a search with its initial design and its kind of models."""

import functools
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Self

import numpy as np
from pymoo.core.population import Population
from pymoo.core.sampling import Sampling

from pymoo_spmo._models.engine import sobol_points
from pymoo_spmo._models.recipe import PAPERS_MODELS, Models
from pymoo_spmo._space.region import FeasibleRegion
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.pickling import exported_from
from pymoo_spmo._support.values import Array, one_of, whole_number
from pymoo_spmo.search._additive import Additive
from pymoo_spmo.search._extremes import Extremes
from pymoo_spmo.search._gauss_newton import GaussNewton
from pymoo_spmo.search._model_search import Coarse, Global, Local, Paper
from pymoo_spmo.search._portfolio import Portfolio
from pymoo_spmo.search._probe import Probe
from pymoo_spmo.search._protocol import Search, SearchSettings, check_search

_LARGEST_DESIGN = 30
_PATIENCE = 256  # Sobol points to try before turning to random ones
_LONGEST_SEQUENCE = 2e7  # numbers; a longer one would take too much memory


def default_searches() -> list[Search]:
    """Return the members of the default portfolio, as a new list."""
    return [Global(), Local(), Coarse(), Additive(), Extremes(), Probe()]


@exported_from("pymoo_spmo.search")
@dataclass(frozen=True)
class Strategy(SearchSettings):
    """How an algorithm chooses its points. The defaults are those of `SPMO()`.

    Attributes:
        search: Proposes each point after the initial design.
        models: How the Gaussian processes are made.
        design: The usual size of the initial design: "small", "paper" for 2 (d + 1), or a function
            of the number d of free variables.
        widens: Whether an estimated range allows for the part of the front that is not found yet.
        estimator: Your own estimate of the references. It maps the objectives (n, m) of the
            feasible evaluations, or of all while there are none, to the ideal and the nadir point.
        prefers_balance: Whether the most balanced of equally near designs is recommended.
        restores_equalities: Whether Newton steps mend equalities that the search keeps roughly.
        uses_structure: Whether it makes use of formulas, cheap levels and models of a batch's
            shared values, and looks for undeclared noise. The baselines do not.
        uses_model: Whether the search reads the run's models, so that they must be trained.

    Example:
        >>> from pymoo_spmo import SPMO, search
        >>> unwarped = search.Strategy(models=search.Models(warps_inputs=False))
        >>> algorithm = SPMO(strategy=unwarped)
    """

    search: Search = field(default_factory=lambda: Portfolio(default_searches()))
    _: KW_ONLY
    models: Models = field(default_factory=Models)
    design: str | Callable[[int], int] = "small"
    widens: bool = True
    estimator: Callable[[Array], Any] | None = None
    prefers_balance: bool = True
    restores_equalities: bool = True
    uses_structure: bool = True
    uses_model: bool = True

    def __post_init__(self) -> None:
        check_search(self.search, "strategy")
        if not isinstance(self.models, Models):
            raise ValueError(f"models must be an instance of search.Models, not {self.models!r}.")
        if not callable(self.design):
            one_of("design", self.design, ("small", "paper"))
        if not (self.estimator is None or callable(self.estimator)):
            raise ValueError(f"estimator must be a function, not {self.estimator!r}.")

    @classmethod
    def of(cls, option: Any) -> Self:
        """Return the strategy that SPMO's option `strategy` stands for."""
        if isinstance(option, str):
            is_paper = one_of("strategy", option, ("adaptive", "paper")) == "paper"
            return cls.paper() if is_paper else cls()
        if isinstance(option, cls):
            return option
        return cls.paper(search=option) if isinstance(option, Paper) else cls(option)

    @classmethod
    def paper(cls, **changes: Any) -> Self:
        """Return the published algorithm's strategy, with these attributes changed."""
        papers: dict[str, Any] = {"search": Paper(), "models": PAPERS_MODELS, "design": "paper"}
        papers |= {"widens": False, "prefers_balance": False, "restores_equalities": False}
        return cls(**papers | changes)

    def for_fit(self) -> "Strategy":
        """Return the strategy where all objectives are matches: the default gains `GaussNewton`."""
        return Strategy(Portfolio([self.search, GaussNewton()])) if self == Strategy() else self

    def design_size(self, n_var: int, estimates: bool) -> int:
        """Return the usual size of the initial design, for so many free variables.

        The searches place points better than Sobol does, so the default's is small. They do not
        show each objective's range, though, so it is larger if the run `estimates` its scale.
        """
        if callable(self.design):
            return whole_number("The size that design returns", self.design(n_var), least=0)
        small = min(n_var // 2 + 6 if estimates else n_var // 4 + 4, _LARGEST_DESIGN)
        return small if self.design == "small" else 2 * (n_var + 1)


@dataclass(frozen=True)
class InitialDesign:
    """The first points of a run: the user's own, and then a scrambled Sobol sequence.

    Attributes:
        size: How many there are. Loaded evaluations count toward it.
        given: The codes of the user's points.
        entropy: The run's seed.
    """

    size: int
    given: Array
    entropy: int


_sequence = functools.lru_cache(maxsize=4)(sobol_points)


def given_design(sampling: Any, problem: Any, space: Space, size: int, entropy: int) -> Array:
    """Return the codes of the points that the option `sampling` asks for."""
    if isinstance(sampling, Sampling):
        X = sampling(problem, size, random_state=np.random.default_rng(entropy)).get("X")
        if X.dtype.kind == "f" and X.shape[1:] == space.lower.shape:
            X = space.nearest(X)  # it may be an operator for reals, on integer variables
        return space.nearest(space.to_codes(X, "sampling"))
    if isinstance(sampling, Population):
        sampling = sampling.get("X")
    codes = space.to_codes([] if sampling is None else sampling, "sampling")
    if not space.contains(codes).all():
        raise ValueError(f"sampling, row {np.argmin(space.contains(codes)) + 1}, is out of bounds.")
    return codes


def next_given(region: FeasibleRegion, given: Array, position: int) -> tuple[Array | None, int]:
    """Return the next usable point of the user's design, or None, and the position after it."""
    for index in range(position, len(given)):
        point = region.first_new(region.allowed(given[index : index + 1]))
        if point is not None:
            return point, index + 1
    return None, max(position, len(given))


def next_sobol(region: FeasibleRegion, entropy: int, position: int) -> tuple[Array | None, int]:
    """Return the next usable Sobol point, or None for no new one, and the next position."""
    n_var = len(region.space.variables)
    if region.space.rules.is_equality.any():  # no point of the sequence would keep it
        return region.any_new(), position
    for index in range(position, position + _PATIENCE):
        if index * n_var > _LONGEST_SEQUENCE:
            break
        cube = _sequence(n_var, 2 ** max(index.bit_length(), 8), entropy)[index : index + 1]
        point = region.first_new(region.allowed(region.space.from_cube(cube)))
        if point is not None:
            return point, index + 1
    return region.any_new(), index + 1
