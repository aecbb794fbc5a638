"""The methods that the paper compares with, as pymoo algorithms.

They take SPMO's options, but for `strategy` and `engine`, and give the same kind of result.
`utopian`, `scale`, `weights` and `metric` choose only the recommendation: they do not steer
these searches.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

from pymoo_spmo._algorithm import SingleDesignAlgorithm
from pymoo_spmo._common import Array, Unsupported, per_objective
from pymoo_spmo._options import Options
from pymoo_spmo._runtime import import_quietly
from pymoo_spmo._search.design import next_sobol
from pymoo_spmo._search.step import Step

__all__ = ["CEHVI", "EHVI", "JES", "TSTCH", "ParEGO", "Sobol"]


class Sobol(SingleDesignAlgorithm):
    """The scrambled Sobol sequence that the initial design starts, continued to the end."""

    def _propose(self, step: Step) -> tuple[Array | None, str]:
        return next_sobol(step, self._run.entropy), "sobol"


class _Bayesian(SingleDesignAlgorithm):
    _method: ClassVar[str]  # its module, which is imported late because it needs torch
    _most_objectives: ClassVar[int] = 100

    def _check_problem(self, problem: Any) -> None:
        name = type(self).__name__
        if problem.has_constraints():
            raise Unsupported(
                f"{name} does not model constraints, and the problem has {problem.n_constr}."
            )
        if not 2 <= problem.n_obj <= self._most_objectives:
            raise Unsupported(
                f"{name} takes 2 to {self._most_objectives} objectives, "
                f"and the problem has {problem.n_obj}."
            )
        if self._options.engine != "fast":
            raise ValueError(f"{name} takes no engine: it always fits with the fast one.")
        import_quietly(f"baselines._{self._method}")
        if self._method.endswith("ehvi"):
            import_quietly("baselines._ehvi").prepare()

    def _propose(self, step: Step, *arguments: Any) -> tuple[Array | None, str]:
        with import_quietly("_torch").contained(int(step.rng.integers(2**31))):
            return import_quietly(f"baselines._{self._method}").propose(
                step, *arguments
            ), self._method


class ParEGO(_Bayesian):
    """Log expected improvement of a random Tchebycheff scalarisation. With noise, NParEGO."""

    _method = "parego"


class TSTCH(_Bayesian):
    """Thompson sampling of a random Tchebycheff scalarisation, over 1000 d Sobol points."""

    _method = "tstch"


@dataclass(frozen=True)
class _EHVIOptions(Options):
    ref_point: Any = None


class EHVI(_Bayesian):
    """Log expected hypervolume improvement. With noise, NEHVI.

    `ref_point` defaults to the problem's attribute, and else is inferred from the front so far.
    Past 6 objectives a step would take from minutes to hours, so it refuses them.
    """

    _method = "ehvi"
    _most_objectives = 6
    _Options = _EHVIOptions
    _options: _EHVIOptions

    def _check_problem(self, problem: Any) -> None:
        given = self._options.ref_point
        given = getattr(problem, "ref_point", None) if given is None else given
        self._reference = (
            None if given is None else per_objective("ref_point", given, problem.n_obj)
        )
        super()._check_problem(problem)

    def _propose(self, step: Step, *arguments: Any) -> tuple[Array | None, str]:
        return super()._propose(step, self._reference)


class CEHVI(_Bayesian):
    """Log expected hypervolume improvement, with the reference point at the front's centre."""

    _method = "cehvi"


class JES(_Bayesian):
    """Joint entropy search, from 10 sampled Pareto sets of 10 points each."""

    _method = "jes"
    _most_objectives = 10
