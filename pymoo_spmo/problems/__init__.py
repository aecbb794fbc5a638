"""Benchmark problems, as ordinary pymoo problems in their natural units."""

from typing import Any

from pymoo_spmo._support.checks import one_of
from pymoo_spmo.problems import _maf
from pymoo_spmo.problems._base import Benchmark
from pymoo_spmo.problems._car import CarCab, CarSideImpact
from pymoo_spmo.problems._dtlz import DTLZ, FAMILY
from pymoo_spmo.problems._libraries import COCO, BoCoDe, BoTorch
from pymoo_spmo.problems._maf import MaF
from pymoo_spmo.problems._simulators import HPA, HYMOD

__all__ = ["NAMES", "get_problem"]

_CARS = {"car_side_impact": CarSideImpact, "car_cab": CarCab}
_COCO = "coco:bbob-biobj"
NAMES = (*FAMILY, *_CARS, *_maf.NAMES)
LIBRARIES = ("bocode:", "botorch:", "coco:", "hpa:", "spotpy:")


def get_problem(
    name: str,
    *,
    n_obj: int | None = None,
    n_var: int | None = None,
    noise: Any = None,
    shift: int | None = None,
    seed: int | None = 0,
    rotate: int | None = None,
    function: int | None = None,
    instance: int | None = None,
) -> Benchmark:
    """Build one of `NAMES`, or another library's: "bocode:RE41", "hpa:HPA441" and so on.

    The problem carries `utopian`, `scale`, `ref_point`, `noise` and `true_objectives(X)`, and
    answers `pareto_front()`, `ideal_point()` and `nadir_point()`.

    Args:
        n_obj: Objectives of a DTLZ or MaF problem; 3 by default.
        n_var: Variables, where the problem lets them vary; by default its paper's number.
        noise: Deviation of added Gaussian noise, a number or one per objective. True is 0.1.
        shift: Seed of an offset that moves a DTLZ optimum and keeps the front.
        seed: Seed of the noise. None draws a fresh one.
        rotate: Seed of a rotation of DTLZ's distance variables about their optimum.
        function, instance: Which problem of "coco:bbob-biobj". The instance is 1 by default.
    """
    library, _, own_name = str(name).partition(":")
    if not str(name).startswith(LIBRARIES):
        one_of("problem name", name, NAMES)
    if name not in FAMILY:
        _refuse(name, "the DTLZ problems", shift=shift, rotate=rotate)
    if library != "coco":
        _refuse(name, _COCO, function=function, instance=instance)

    problem: Benchmark
    if name in FAMILY:
        problem = DTLZ(name, 3 if n_obj is None else n_obj, n_var, noise, shift, seed, rotate)
    elif name in _maf.NAMES:
        problem = MaF(name, 3 if n_obj is None else n_obj, n_var, noise, seed)
    elif name in _CARS:
        problem = _CARS[name](noise, seed)
    elif library == "bocode":
        problem = BoCoDe(own_name, noise, seed)
    elif library == "botorch":
        problem = BoTorch(own_name, n_obj, n_var, noise, seed)
    elif library == "hpa":
        problem = HPA(own_name, noise, seed)
    elif library == "spotpy":
        one_of("spotpy's problem", own_name, ["HYMOD"])
        problem = HYMOD(noise, seed)
    else:
        one_of("COCO's suite", name, [_COCO])
        problem = COCO(function, n_var, 1 if instance is None else instance, noise, seed)
    for key, given in (("n_obj", n_obj), ("n_var", n_var)):
        if given not in (None, getattr(problem, key)):
            raise ValueError(f"{name} has {key}={getattr(problem, key)}, not {given!r}.")
    return problem


def _refuse(name: str, owners: str, **arguments: Any) -> None:
    for key, value in arguments.items():
        if value is not None:
            raise ValueError(f"{key} applies to {owners} only, not to {name}.")
