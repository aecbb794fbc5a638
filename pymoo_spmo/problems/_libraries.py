"""The problems of other libraries: adapters for some, and the fronts of pymoo's own.

An adapter imports its library only when it is built.
"""

import functools
import inspect
import re
import warnings
from importlib.util import find_spec
from typing import Any

import numpy as np
from pymoo.problems.many import wfg

from pymoo_spmo._support.pickling import exported_from
from pymoo_spmo._support.runtime import import_extra, install_hint
from pymoo_spmo._support.values import Array, one_of, suggestion, whole_number
from pymoo_spmo.problems._base import Benchmark, searched_front
from pymoo_spmo.problems._dtlz import wfg_front, wfg_positions

# These are HPA's constrained problems with four or more objectives.
HPA_NAMES = ("HPA441", "HPA422", "HPA443", "HPA541", "HPA542", "HPA641", "HPA941")
PYMOOS_WFG = {getattr(wfg, f"WFG{number}"): number for number in range(1, 10)}
_COCO_SIZES = (2, 3, 5, 10, 20, 40)
_require = functools.partial(import_extra, extra="problems")


class NotInstalled(ValueError):
    """A problem needs code or data that none of our extras can install. A study skips it."""


@functools.cache
def _bocode_problem(name: str) -> Any:
    bocode = _require("bocode")
    known = [*bocode.list_problems(), *bocode.list_synthetic()]
    if name not in known:
        raise ValueError(f"bocode has no problem {name!r}. {suggestion(name, known)}")
    try:
        with warnings.catch_warnings():  # Importing a problem turns all warnings off.
            return bocode.get_problem(name)()
    except ImportError as error:
        hint = install_hint("problems")
        raise ValueError(f"bocode:{name} needs more. {hint} ({error})") from None


@exported_from("pymoo_spmo.problems")
class BoCoDe(Benchmark):
    """A problem of bocode. That library maximises, so its objectives are negated."""

    def __init__(self, name: str, noise: Any, seed: int | None) -> None:
        self._name, inner = name, _bocode_problem(name)
        xl, xu = np.array(inner.bounds, dtype=float).T
        shape = {"n_var": inner.dim, "n_obj": inner.num_objectives, "xl": xl, "xu": xu}
        super().__init__(f"bocode:{name}", noise, seed, n_ieq_constr=inner.num_constraints, **shape)
        self.is_cheap = name.startswith(("RE", "CRE"))

    def _outputs(self, X: Array) -> tuple[Array, Array | None]:
        inner, torch = _bocode_problem(self._name), _require("torch")
        with warnings.catch_warnings(action="ignore"):
            values, constraints = inner.evaluate(inner.enforce_variable_types(torch.tensor(X)))
        return -values.numpy(), constraints.numpy() if self.n_ieq_constr else None


@exported_from("pymoo_spmo.problems")
class BoTorch(Benchmark):
    """One of BoTorch's multi-objective test functions. Its slacks are negated to give G."""

    def __init__(
        self, name: str, n_obj: int | None, n_var: int | None, noise: Any, seed: int | None
    ) -> None:
        module = _require("botorch.test_functions.multi_objective")
        kinds: dict[str, Any] = {
            key: kind
            for key, kind in inspect.getmembers(module, inspect.isclass)
            if issubclass(kind, module.MultiObjectiveTestProblem) and not inspect.isabstract(kind)
        }
        kind = kinds[one_of("BoTorch's problem", name, kinds)]
        parameters = inspect.signature(kind).parameters
        needs_size = "dim" in parameters and parameters["dim"].default is inspect.Parameter.empty
        if needs_size and not n_var:
            raise ValueError(f"botorch:{name} needs n_var.")
        sizes = {"dim": n_var, "num_objectives": n_obj}
        sizes = {key: size for key, size in sizes.items() if size is not None and key in parameters}
        self._function = function = kind(**sizes)
        xl, xu = function.bounds.numpy()
        shape = {"n_var": function.dim, "n_obj": function.num_objectives, "xl": xl, "xu": xu}
        n_ieq = getattr(function, "num_constraints", 0)
        super().__init__(f"botorch:{name}", noise, seed, n_ieq_constr=n_ieq, **shape)

    def _outputs(self, X: Array) -> tuple[Array, Array | None]:
        # BoTorch refuses a point that lies outside the bounds by a rounding error.
        points = _require("torch").tensor(X.clip(self.xl, self.xu))
        G = -self._function.evaluate_slack_true(points).numpy() if self.n_ieq_constr else None
        return self._function.evaluate_true(points).numpy(), G


@functools.lru_cache(maxsize=8)
def _coco_problem(function: int, n_var: int, instance: int) -> tuple[Any, Any]:
    """Return COCO's problem, and the suite that owns its memory. Neither can be pickled."""
    options = f"dimensions: {n_var} function_indices: {function}"
    suite = _require("cocoex").Suite("bbob-biobj", f"instances: {instance}", options)
    return suite[0], suite


@exported_from("pymoo_spmo.problems")
class COCO(Benchmark):
    """A pair of BBOB functions from bbob-biobj (Brockhoff, Auger, Hansen and Tušar, 2022).

    The box is [-5, 5], which holds the optima of both objectives. COCO's own bounds are 100.
    """

    def __init__(
        self, function: Any, n_var: Any, instance: Any, noise: Any, seed: int | None
    ) -> None:
        function = whole_number("function", function, most=55)
        instance = whole_number("instance", instance, most=15)
        if n_var not in _COCO_SIZES:
            raise ValueError(f"n_var must be one of {_COCO_SIZES} in bbob-biobj, not {n_var!r}.")
        self._which = (function, int(n_var), instance)
        label = f"coco:bbob-biobj function={function} instance={instance}"
        super().__init__(label, noise, seed, n_var=n_var, n_obj=2, xl=-5.0, xu=5.0)
        inner, _ = _coco_problem(*self._which)
        parts = re.findall(r"bbob_f(\d+)_i(\d+)", inner.name)
        alone = [_require("cocoex").BareProblem("bbob", int(f), n_var, int(i)) for f, i in parts]
        ideal = np.array([part.best_value() for part in alone])
        self._declare(ideal, np.array(inner.largest_fvalues_of_interest))

    def _outputs(self, X: Array) -> tuple[Array, None]:
        inner, _ = _coco_problem(*self._which)
        return np.array([inner(x) for x in X]).reshape(len(X), 2), None


@functools.cache
def _aircraft(name: str) -> Any:
    """Return the simulator of an HPA problem."""
    if find_spec("hpa") is None:
        raise NotInstalled(
            "The HPA problems need their author's code, which is on no package index. Run: "
            "pip install git+https://github.com/Nobuo-Namura/hpa"
        )
    return getattr(_require("hpa.problem"), name)(n_div=4, level=0)


@exported_from("pymoo_spmo.problems")
class HPA(Benchmark):
    """The main wing of a human-powered aircraft, in four segments, at difficulty level 0.

    It is from Namura, "Single and multi-objective optimization benchmark problems focusing on
    human-powered aircraft design" (2025).
    """

    is_cheap = False

    def __init__(self, name: str, noise: Any, seed: int | None) -> None:
        self._name = one_of("HPA problem", name, HPA_NAMES)
        inner = _aircraft(name)
        shape = {"n_var": inner.nx, "n_obj": inner.nf, "n_ieq_constr": inner.ng}
        super().__init__(f"hpa:{name}", noise, seed, xl=0.0, xu=1.0, **shape)

    def _outputs(self, X: Array) -> tuple[Array, Array]:
        F, G = zip(*map(_aircraft(self._name), X))
        return np.array(F, dtype=float), np.array(G, dtype=float)


@functools.cache
def _catchment() -> Any:
    """Return spotpy's set-up of HYMOD, which holds the measured discharge."""
    return _require("spotpy.examples.spot_setup_hymod_python").spot_setup()


def _calibration_errors(parameters: list[float]) -> list[float]:
    """Return HYMOD's four objectives for one set of its parameters."""
    measures = _require("spotpy.objectivefunctions")
    observed = np.array(_catchment().evaluation())
    simulated = np.array(_catchment().simulation(parameters))
    offset = observed.mean() / 100  # This gives a dry day a logarithm.
    return [
        1 - measures.nashsutcliffe(observed, simulated),
        1 - measures.lognashsutcliffe(observed, simulated, epsilon=offset),
        1 - measures.kge(observed, simulated),
        abs(measures.pbias(observed, simulated)),
    ]


@exported_from("pymoo_spmo.problems")
class HYMOD(Benchmark):
    """Calibrate spotpy's rainfall-runoff model to four years of a catchment's daily discharge.

    The objectives are 1 - NSE, which stresses floods; 1 - NSE of the logarithms, which stresses
    low flows; 1 - KGE; and the absolute bias of the volume, in percent.
    """

    is_cheap = False

    def __init__(self, name: str, noise: Any, seed: int | None) -> None:
        one_of("spotpy's problem", name, ["HYMOD"])
        setup = _catchment()
        parameters = [setup.cmax, setup.bexp, setup.alpha, setup.Ks, setup.Kq]
        xl, xu = np.array([parameter.rndargs for parameter in parameters], dtype=float).T
        super().__init__("spotpy:HYMOD", noise, seed, n_var=5, n_obj=4, xl=xl, xu=xu)

    def _outputs(self, X: Array) -> tuple[Array, None]:
        return np.array([_calibration_errors(x) for x in X.tolist()]).reshape(len(X), 4), None


def pymoo_name(problem: Any) -> str:
    """Return the name under which a pymoo problem's front is recorded, with its settings."""
    keys = [key for key in ("n_obj", "difficulty", "r") if hasattr(problem, key)]
    settings = [f"{key}={getattr(problem, key)}" for key in keys]
    return " ".join([f"pymoo:{type(problem).__name__}", *settings])


def pymoo_front(problem: Any) -> tuple[Array | None, bool]:
    """Return the front of one of pymoo's problems, and whether it had to be searched for.

    It is searched for where pymoo has no formula, but nothing, a download or a few points.
    """
    if number := PYMOOS_WFG.get(type(problem)):
        return wfg_front(number, wfg_positions(number, problem.n_obj)), False
    method = type(problem)._calc_pareto_front  # noqa: SLF001
    is_missing = method.__module__.startswith("pymoo.core") or "Remote" in method.__code__.co_names
    if is_missing or problem.n_obj not in (2, 3):
        return searched_front(problem), True
    return problem.pareto_front(), False
