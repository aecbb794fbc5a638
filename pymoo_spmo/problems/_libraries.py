"""Adapters for the problems of other libraries. Each imports its library only when it is built."""

import functools
import inspect
import re
import warnings
from typing import Any

import numpy as np

from pymoo_spmo._support.arrays import Array
from pymoo_spmo._support.checks import one_of, suggestion, whole_number
from pymoo_spmo._support.pickling import exported_from
from pymoo_spmo._support.runtime import import_extra, install_hint
from pymoo_spmo.problems._base import Benchmark

_COCO_BOUND = 5.0  # the optima of both objectives lie within it; COCO's own bounds are 100
_COCO_FUNCTIONS, _COCO_SIZES, _COCO_INSTANCES = 55, (2, 3, 5, 10, 20, 40), 15


def _require(module: str) -> Any:
    return import_extra(module, "problems")


@functools.cache
def _bocode_problem(name: str) -> Any:
    bocode = _require("bocode")
    known = [*bocode.list_problems(), *bocode.list_synthetic()]
    if name not in known:
        raise ValueError(f"bocode has no problem {name!r}. {suggestion(name, known)}")
    try:
        with warnings.catch_warnings():  # importing it turns all warnings off
            return bocode.get_problem(name)()
    except ImportError as error:
        raise ValueError(
            f"bocode:{name} needs more. {install_hint('problems')} ({error})"
        ) from None


@exported_from("pymoo_spmo.problems")
class BoCoDe(Benchmark):
    """bocode maximises, so its objectives are negated. It is feasible at G <= 0 too."""

    def __init__(self, name: str, noise: Any, seed: int | None) -> None:
        self._name, inner = name, _bocode_problem(name)
        xl, xu = np.array(inner.bounds, dtype=float).T
        shape = {"n_var": inner.dim, "n_obj": inner.num_objectives, "xl": xl, "xu": xu}
        super().__init__(f"bocode:{name}", noise, seed, n_ieq_constr=inner.num_constraints, **shape)
        self._declare_recorded(f"bocode:{name}")
        self.is_cheap = name.startswith(("RE", "CRE"))

    def _outputs(self, X: Array) -> tuple[Array, Array | None]:
        inner, torch = _bocode_problem(self._name), _require("torch")
        with warnings.catch_warnings(action="ignore"):
            values, constraints = inner.evaluate(inner.enforce_variable_types(torch.tensor(X)))
        return -values.numpy(), constraints.numpy() if self.n_ieq_constr else None

    def _expected(self, X: Array) -> Array:
        return self._outputs(X)[0]


@exported_from("pymoo_spmo.problems")
class BoTorch(Benchmark):
    """One of BoTorch's multi-objective test functions, minimised. It is feasible at slack >= 0."""

    def __init__(
        self, name: str, n_obj: int | None, n_var: int | None, noise: Any, seed: int | None
    ) -> None:
        functions = _require("botorch.test_functions.multi_objective")
        kinds = {
            key: kind
            for key, kind in vars(functions).items()
            if isinstance(kind, type) and issubclass(kind, functions.MultiObjectiveTestProblem)
        }
        kind = kinds[
            one_of(
                "BoTorch's problem", name, [k for k in kinds if not inspect.isabstract(kinds[k])]
            )
        ]
        parameters = inspect.signature(kind).parameters
        sizes = {"dim": n_var, "num_objectives": n_obj}
        sizes = {key: size for key, size in sizes.items() if size is not None and key in parameters}
        if (
            "dim" in parameters
            and parameters["dim"].default is inspect.Parameter.empty
            and not n_var
        ):
            raise ValueError(f"botorch:{name} needs n_var.")
        self._function = function = kind(**sizes)
        xl, xu = function.bounds.numpy()
        shape = {"n_var": function.dim, "n_obj": function.num_objectives, "xl": xl, "xu": xu}
        n_ieq = getattr(function, "num_constraints", 0)
        super().__init__(f"botorch:{name}", noise, seed, n_ieq_constr=n_ieq, **shape)

    def _tensor(self, X: Array) -> Any:
        return _require("torch").tensor(X.clip(self.xl, self.xu))  # it refuses a rounding error

    def _expected(self, X: Array) -> Array:
        return self._function.evaluate_true(self._tensor(X)).numpy()

    def _constraints(self, X: Array) -> Array:
        return -self._function.evaluate_slack_true(self._tensor(X)).numpy()


@functools.lru_cache(maxsize=8)
def _coco_problem(function: int, n_var: int, instance: int) -> tuple[Any, Any]:
    """The problem, and the suite that owns its memory. Neither can be pickled."""
    options = f"dimensions: {n_var} function_indices: {function}"
    suite = _require("cocoex").Suite("bbob-biobj", f"instances: {instance}", options)
    return suite[0], suite


@exported_from("pymoo_spmo.problems")
class COCO(Benchmark):
    """A problem of bbob-biobj (Brockhoff, Auger, Hansen and Tušar, 2022): two BBOB functions."""

    def __init__(
        self, function: Any, n_var: Any, instance: Any, noise: Any, seed: int | None
    ) -> None:
        function = whole_number("function", function, most=_COCO_FUNCTIONS)
        instance = whole_number("instance", instance, most=_COCO_INSTANCES)
        if n_var not in _COCO_SIZES:
            raise ValueError(f"n_var must be one of {_COCO_SIZES} in bbob-biobj, not {n_var!r}.")
        self._which = (function, int(n_var), instance)
        label = f"coco:bbob-biobj function={function} instance={instance}"
        super().__init__(label, noise, seed, n_var=n_var, n_obj=2, xl=-_COCO_BOUND, xu=_COCO_BOUND)
        inner, _ = _coco_problem(*self._which)
        parts = re.findall(r"bbob_f(\d+)_i(\d+)", inner.name)
        alone = [_require("cocoex").BareProblem("bbob", int(f), n_var, int(i)) for f, i in parts]
        ideal = np.array([part.best_value() for part in alone])
        self._declare(ideal, np.array(inner.largest_fvalues_of_interest))

    def _expected(self, X: Array) -> Array:
        inner, _ = _coco_problem(*self._which)
        return np.array([inner(x) for x in X]).reshape(len(X), 2)
