"""Problems whose objectives come from a simulator: an aircraft's wing, and a river's catchment."""

import functools
from importlib.util import find_spec
from typing import Any

import numpy as np

from pymoo_spmo._support.arrays import Array
from pymoo_spmo._support.checks import one_of
from pymoo_spmo._support.pickling import exported_from
from pymoo_spmo._support.runtime import import_extra
from pymoo_spmo.problems._base import Benchmark

# The constrained problems with four or more objectives.
HPA_NAMES = ("HPA441", "HPA422", "HPA443", "HPA541", "HPA542", "HPA641", "HPA941")


class NotInstalled(ValueError):
    """A problem's code is missing, and none of our extras can bring it."""


@functools.cache
def _aircraft(name: str) -> Any:
    if find_spec("hpa") is None:
        raise NotInstalled(
            "The HPA problems need their author's code, which is on no package index. Run: "
            "pip install git+https://github.com/Nobuo-Namura/hpa"
        )
    return getattr(import_extra("hpa.problem", "problems"), name)(n_div=4, level=0)


@exported_from("pymoo_spmo.problems")
class HPA(Benchmark):
    """The main wing of a human-powered aircraft, in four segments, at difficulty level 0.

    From Namura, "Single and multi-objective optimization benchmark problems focusing on
    human-powered aircraft design" (2025).
    """

    is_cheap = False

    def __init__(self, name: str, noise: Any, seed: int | None) -> None:
        self._name = one_of("HPA problem", name, HPA_NAMES)
        inner = _aircraft(name)
        shape = {"n_var": inner.nx, "n_obj": inner.nf, "n_ieq_constr": inner.ng}
        super().__init__(f"hpa:{name}", noise, seed, xl=0.0, xu=1.0, **shape)
        self._declare_recorded(f"hpa:{name}")

    def _outputs(self, X: Array) -> tuple[Array, Array]:
        F, G = zip(*map(_aircraft(self._name), X))
        return np.array(F, dtype=float), np.array(G, dtype=float)

    def _expected(self, X: Array) -> Array:
        return self._outputs(X)[0]


@functools.cache
def _catchment() -> Any:
    return import_extra("spotpy.examples.spot_setup_hymod_python", "problems").spot_setup()


@exported_from("pymoo_spmo.problems")
class HYMOD(Benchmark):
    """Calibrate spotpy's rainfall-runoff model to four years of a catchment's daily discharge.

    The objectives are 1 - NSE, which stresses floods; 1 - NSE of the logarithms, which stresses
    low flows; 1 - KGE; and the absolute bias of the volume, in percent.
    """

    is_cheap = False

    def __init__(self, noise: Any, seed: int | None) -> None:
        setup = _catchment()
        parameters = [setup.cmax, setup.bexp, setup.alpha, setup.Ks, setup.Kq]
        xl, xu = np.array([parameter.rndargs for parameter in parameters], dtype=float).T
        super().__init__("spotpy:HYMOD", noise, seed, n_var=5, n_obj=4, xl=xl, xu=xu)
        self._declare_recorded("spotpy:HYMOD")

    def _expected(self, X: Array) -> Array:
        return np.array([self._errors(x) for x in X.tolist()]).reshape(len(X), 4)

    @staticmethod
    def _errors(parameters: list[float]) -> list[float]:
        measures = import_extra("spotpy.objectivefunctions", "problems")
        observed = np.array(_catchment().evaluation())
        simulated = np.array(_catchment().simulation(parameters))
        offset = observed.mean() / 100  # so that a dry day has a logarithm
        return [
            1 - measures.nashsutcliffe(observed, simulated),
            1 - measures.lognashsutcliffe(observed, simulated, epsilon=offset),
            1 - measures.kge(observed, simulated),
            abs(measures.pbias(observed, simulated)),
        ]
