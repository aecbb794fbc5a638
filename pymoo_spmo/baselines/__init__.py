"""The methods that the paper compares with, K-RVEA and MOEA/D-EGO, as pymoo algorithms.

They take SPMO's options, but for `strategy` and `engine`, and give the same kind of result.
`utopian`, `scale`, `weights` and `metric` choose only the recommendation: they do not steer
these searches.

Example:
    >>> from pymoo.optimize import minimize
    >>> from pymoo_spmo import baselines
    >>> from pymoo_spmo.problems import get_problem
    >>> res = minimize(get_problem("dtlz2"), baselines.Sobol(), ("n_eval", 20), seed=1)
    >>> len(res.pop)
    20
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from pymoo_spmo import _migration
from pymoo_spmo._problem.outputs import get_noise
from pymoo_spmo._protocol.base import PymooProtocol
from pymoo_spmo._protocol.options import Options
from pymoo_spmo._support.runtime import import_quietly
from pymoo_spmo._support.values import given_or_declared, per_objective
from pymoo_spmo._trials.budget import limits_of
from pymoo_spmo.algorithm import SPMO
from pymoo_spmo.errors import Unsupported
from pymoo_spmo.search._aim import Aim
from pymoo_spmo.search._context import Context
from pymoo_spmo.search._model_search import GlobalModel, ModelSearch
from pymoo_spmo.search._protocol import Answer, Search
from pymoo_spmo.search._strategy import Strategy, next_sobol

__all__ = ["CEHVI", "EHVI", "JES", "KRVEA", "MOEADEGO", "TSTCH", "ParEGO", "Sobol"]

_ONLY_FOR_SPMO = ("strategy", "judge", "n_questions", "n_designs", "baseline")


def _plain(search: Search, **changes: Any) -> Strategy:
    """Return a baseline's strategy: this search, with the paper's models and initial design."""
    return Strategy.paper(search=search, uses_structure=False, **changes)


class _SobolSearch:
    """The search that continues the initial design. Its state is its place in the sequence."""

    name = "sobol"

    def propose(self, context: Context) -> Answer:
        entropy, position = context.sobol
        codes, position = next_sobol(
            context.region.whole(), entropy, max(context.state or 0, position)
        )
        return context.offer(codes), position


class Baseline(SPMO):
    """SPMO's loop with a strategy of its own, and without the options that choose or steer one."""

    option_names = tuple(name for name in SPMO.option_names if name not in _ONLY_FOR_SPMO)

    def __init__(self, **options: Any) -> None:
        PymooProtocol.__init__(self, **options)


class Sobol(Baseline):
    """The scrambled Sobol sequence that the initial design starts, continued to the end."""

    def _strategy(self, options: Options, problem: Any) -> Strategy:
        return _plain(_SobolSearch(), uses_model=False)


class _RandomTchebycheff:
    """ParEGO's goal: a Tchebycheff function over the range seen, with new weights at each step."""

    def aim(self, context: Context) -> tuple[Aim, None]:
        F = context.F[np.isfinite(context.scores)]
        if not len(F):  # NESPI is then the probability of feasibility
            return context.aim(), None
        spans, weights = np.ptp(F, axis=0), context.rng.dirichlet(np.ones(F.shape[1]))
        box = {"utopian": F.min(axis=0), "scale": np.where(spans > 0, spans, 1)}
        return context.aim(**box, weights=weights, metric="tchebycheff"), None


@dataclass(frozen=True)
class _TorchSearch:
    """The search of the method with this name in `_acquisitions`, which is imported late."""

    name: str
    arguments: tuple[Any, ...] = ()

    def propose(self, context: Context) -> Answer:
        propose = import_quietly("baselines._acquisitions").propose
        return context.offer(propose(context, self.name, *self.arguments)), None


class _Bayesian(Baseline):
    """A baseline with models. Its module is imported at set-up, and so not in a timed step."""

    _method: ClassVar[str]
    _module: ClassVar[str] = "baselines._acquisitions"
    _most_objectives: ClassVar[int] = 100
    _takes_constraints: ClassVar[bool] = False

    def _strategy(self, options: Options, problem: Any) -> Strategy:
        name, most = type(self).__name__, self._most_objectives
        if problem.has_constraints() and not self._takes_constraints:
            n = problem.n_constr
            raise Unsupported(f"{name} does not model constraints, and the problem has {n}.")
        if not 2 <= (m := problem.n_obj) <= most:
            raise Unsupported(f"{name} takes 2 to {most} objectives, and the problem has {m}.")
        if options.engine != "fast":
            raise ValueError(f"{name} takes no engine: it always fits with the fast one.")
        return _plain(self._search())

    def _search(self) -> Search:
        import_quietly(self._module)
        return _TorchSearch(self._method)


class ParEGO(_Bayesian):
    """Log expected improvement of a random Tchebycheff scalarisation. With noise, NParEGO."""

    _takes_constraints = True

    def _search(self) -> Search:
        model = GlobalModel(pessimistic=False)
        return ModelSearch(goal=_RandomTchebycheff(), model=model, name="parego", thorough=True)


class TSTCH(_Bayesian):
    """Thompson sampling of a random Tchebycheff scalarisation, over 1000 d Sobol points."""

    _method = "tstch"


class EHVI(_Bayesian):
    """Log expected hypervolume improvement. With noise, NEHVI.

    Past 6 objectives a step would take from minutes to hours, so it refuses them.

    Args:
        ref_point: The hypervolume's reference point. The default is the problem's attribute of
            that name. Without either, it is inferred from the front so far.
    """

    _method = "ehvi"
    _most_objectives = 6
    _takes_constraints = True
    option_names = (*Baseline.option_names, "ref_point")
    ref_point: Any

    def _strategy(self, options: Options, problem: Any) -> Strategy:
        super()._strategy(options, problem)
        if np.any(get_noise(options.noise, problem) != 0):
            import_quietly(self._module).prepare()
        name, given = given_or_declared("ref_point", self.ref_point, problem)
        reference = None if given is None else per_objective(name, given, problem.n_obj)
        return _plain(_TorchSearch(self._method, (reference,)))


class CEHVI(_Bayesian):
    """Log expected hypervolume improvement, with the reference point at the front's centre."""

    _method = "cehvi"


class JES(_Bayesian):
    """Joint entropy search, from 10 sampled Pareto sets of 10 points each."""

    _method = "jes"
    _most_objectives = 10


class _Evolutionary(_Bayesian):
    """A baseline that evolves a population on its models, and then evaluates five of them."""

    _module = "baselines._evolutionary"

    def _strategy(self, options: Options, problem: Any) -> Strategy:
        super()._strategy(options, problem)
        most = max(limits_of(self.termination).n_eval / 2, 2)
        search = import_quietly(self._module).SEARCHES[self._method]
        return _plain(search, design=lambda n_var: int(min(11 * n_var - 1, most)))


class KRVEA(_Evolutionary):
    """RVEA on Gaussian processes, five evaluations at a time (Chugh et al., 2018).

    Its design has the paper's 11 d - 1 points, or half the budget if that is less.
    """

    _method = "krvea"


class MOEADEGO(_Evolutionary):
    """MOEA/D on expected Tchebycheff improvements, five evaluations at a time (Zhang et al., 2010).

    Its design has the paper's 11 d - 1 points, or half the budget if that is less. Unlike the
    paper's, it has one Gaussian process for each objective, without fuzzy clustering, and about 100
    subproblems. It measures the objectives in units of their range.
    """

    _method = "moead_ego"


_EHVIOptions = _migration.relic("_EHVIOptions")  # Released pickles name this class.
