"""Fixed references for a problem, so that a score never depends on who else ran."""

from typing import Any

import numpy as np
from pymoo.problems.many import wfg

from pymoo_spmo._objectives.references import get_references
from pymoo_spmo._objectives.scalarisation import Distance, Scalarisation, get_metric, get_weights
from pymoo_spmo._support.arrays import Array
from pymoo_spmo._support.checks import given_or_declared, per_objective
from pymoo_spmo._support.fingerprint import is_library
from pymoo_spmo._support.plain import to_plain
from pymoo_spmo.problems import _fronts, _wfg
from pymoo_spmo.problems._base import REFERENCE, Benchmark

SCORING_KEYS = ("utopian", "scale", "ref_point")
_FRONT_SIZE = 300
_WFG = {getattr(wfg, f"WFG{number}"): number for number in range(1, 10)}


def known_front(problem: Any) -> Array | None:
    """The front, where it has a formula or the problem is a cheap one from a library.

    A user's own problem is never evaluated for it, and nothing is downloaded.
    """
    if isinstance(problem, Benchmark):
        return problem.pareto_front(n_points=_FRONT_SIZE) if problem.is_cheap else None
    front: Array | None
    if type(problem) in _WFG:
        front = _wfg.front(_WFG[type(problem)], _fronts.positions(problem.n_obj - 1))
    elif type(problem).__module__.startswith("pymoo.problems.") and _is_pymoos_benchmark(problem):
        front = _fronts.searched_front(problem) if _must_search(problem) else problem.pareto_front()
    elif not is_library(type(problem)._calc_pareto_front):  # noqa: SLF001
        front = problem.pareto_front()
    else:
        return None
    return None if front is None else _fronts.evenly_spread(np.atleast_2d(front), _FRONT_SIZE)


def _is_pymoos_benchmark(problem: Any) -> bool:
    return type(problem).__module__.split(".")[2] in ("single", "multi", "many")


def _must_search(problem: Any) -> bool:
    """Whether pymoo has no formula for the front, but nothing, a download or a few points."""
    method = type(problem)._calc_pareto_front  # noqa: SLF001
    lacks_formula = method.__module__.startswith("pymoo.core") or problem.n_obj > 3
    return lacks_formula or "Remote" in method.__code__.co_names or problem.n_obj == 1


def known_box(problem: Any) -> tuple[Array, Array] | None:
    """The ideal point and the front's range, where they can be known."""
    if type(problem) in _WFG:
        return np.zeros(problem.n_obj), _wfg.scale(problem.n_obj)
    front = known_front(problem)
    if front is None:
        return None
    ideal, span = front.min(axis=0), np.ptp(front, axis=0)
    if len(front) == 1:  # as with one objective. A distance of 0 would have no log
        size = np.maximum(np.abs(ideal), 1)
        return ideal - size, size
    return ideal, np.where(span > 0, span, 1)


def fixed_references(problem: Any, own: dict[str, Any], manifest: dict[str, Any]) -> dict[str, Any]:
    """What the runs are scored by, as plain data. None has to come from the runs themselves.

    `own` is what the suite gives for this problem.
    """
    get_weights(manifest["weights"], problem.n_obj)
    *given, _ = get_references(own.get("utopian"), own.get("scale"), problem)
    utopian, scale = (None if np.isnan(part).any() else part for part in given)
    _, ref_point = given_or_declared("ref_point", own.get("ref_point"), problem)
    is_open = utopian is None or scale is None or ref_point is None
    if is_open and (box := known_box(problem)) is not None:
        utopian = box[0] if utopian is None else utopian
        scale = box[1] if scale is None else scale
        ref_point = box[0] + REFERENCE * box[1] if ref_point is None else ref_point
    if ref_point is not None:
        ref_point = per_objective("ref_point", ref_point, problem.n_obj)
    front = known_front(problem) if "igd_plus" in manifest["indicators"] else None
    found = {"utopian": utopian, "scale": scale, "ref_point": ref_point, "front": front}
    return to_plain(found | {"best": _best_score(problem, own, manifest, found)})


def _best_score(
    problem: Any, own: dict[str, Any], manifest: dict[str, Any], found: dict[str, Any]
) -> float | None:
    if "best" in own:
        return per_objective("best", own["best"], 1, "positive").item()
    if "gap" not in manifest["indicators"] or found["utopian"] is None or found["scale"] is None:
        return None
    is_rescored = manifest["metric"] not in (None, "distance") or manifest["weights"] is not None
    is_as_declared = not is_rescored and not {"utopian", "scale"} & own.keys()
    if isinstance(problem, Benchmark) and is_as_declared and (best := problem.best_distance()):
        return best
    front = known_front(problem)
    if front is None:
        return None
    return float(scalarisation_of(manifest, found["utopian"], found["scale"]).score(front.T).min())


def scalarisation_of(manifest: dict[str, Any], utopian: Array, scale: Array) -> Scalarisation:
    """A study's score. Its distance does not penalise passing the utopian point."""
    metric = get_metric(manifest.get("metric") or "distance", len(utopian))
    metric = Distance(one_sided=True) if isinstance(metric, Distance) else metric
    return Scalarisation(utopian, scale, get_weights(manifest.get("weights"), len(utopian)), metric)
