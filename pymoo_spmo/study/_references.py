"""Fix what a problem's runs are scored by: its front, utopian point, scale and reference point."""

import copy
import math
from typing import Any

import numpy as np
from pymoo.problems.many import cdtlz, dtlz
from pymoo.util.ref_dirs import get_reference_directions

from pymoo_spmo._preference.score import StatedPreference, get_weights
from pymoo_spmo._space.variables import PERMUTATION_PROBLEMS
from pymoo_spmo._support.fingerprint import is_library
from pymoo_spmo._support.pickling import to_plain
from pymoo_spmo._support.values import (
    Array,
    given_or_declared,
    is_instance,
    per_objective,
)
from pymoo_spmo.problems import _libraries, get_problem
from pymoo_spmo.problems._base import REFERENCE, Benchmark, evenly_spread, recorded_front
from pymoo_spmo.problems._dtlz import DTLZ
from pymoo_spmo.study import _scores
from pymoo_spmo.study._entries import ProblemEntry
from pymoo_spmo.study._scores import FRONT_SIZE, SCORING_KEYS
from pymoo_spmo.study._store import Record

_PYMOOS_BENCHMARKS = ("pymoo.problems.single", "pymoo.problems.multi", "pymoo.problems.many")
# pymoo has a formula for these fronts, but past three objectives no directions to put into it.
_BY_DIRECTIONS = (
    dtlz.DTLZ1, dtlz.DTLZ2, dtlz.DTLZ3, dtlz.DTLZ4, cdtlz.C1DTLZ1, cdtlz.C1DTLZ3, cdtlz.C2DTLZ2,
    cdtlz.C3DTLZ4, dtlz.ScaledDTLZ1, dtlz.ConvexDTLZ2, dtlz.ConvexDTLZ4,
)  # fmt: skip
_MOST_DIRECTIONS = 1000  # in one layer


def references_of(entry: ProblemEntry, problem: Any, manifest: Record, as_paper: bool) -> Record:
    """Fix what a problem's runs are scored by, so that a score does not depend on who else ran.

    What neither the suite nor the problem states is taken from the front. If that is unknown too,
    it is None, and has to come from the runs. `rough` lists what rests on a short search.
    Our DTLZ problems declare the paper's reference points, which count only `as_paper`.
    """
    get_weights(manifest["weights"], problem.n_obj)
    needs = {
        key for name in manifest["indicators"] for key in _scores.kind_of(name, manifest).needs
    }
    found = _stated(entry, problem, manifest, "best" in needs)
    if isinstance(problem, DTLZ) and entry.ref_point is None and not as_paper:
        found["ref_point"] = None
    unstated = [key for key, value in found.items() if value is None]
    wants_front = bool({"best", "front"} & needs or set(SCORING_KEYS) & set(unstated))
    front, is_rough = _front_by_directions(problem), False
    found["front_is_even"] = front is not None
    if front is None:
        front, is_rough = _known_front(problem, may_search=wants_front)
    if "ref_point" in unstated:  # A hypervolume is then in units of the front's range.
        found["volume_scale"] = None if front is None else _corner_and_range(problem, front)[1]
    if front is not None:
        ideal, span = _corner_and_range(problem, front)
        box = {"utopian": ideal, "scale": span, "ref_point": ideal + REFERENCE * span}
        found |= {key: value for key, value in box.items() if key in unstated} | {"front": front}
        if "best" in unstated:
            scalarisation = _scores.scalarisation_of(manifest, found["utopian"], found["scale"])
            found["best"] = float(scalarisation.score(front.T).min())
    rough = unstated if front is not None and is_rough else []
    return to_plain(found | {"rough": rough, "best_may_fall": entry.best is None})


def _stated(entry: ProblemEntry, problem: Any, manifest: Record, needs_best: bool) -> Record:
    """Return the references that the suite or the problem states, with None for the rest."""
    stated = StatedPreference.of(problem, entry.utopian, entry.scale)
    utopian, scale = (
        None if np.isnan(part).any() else part for part in (stated.utopian, stated.scale)
    )
    _, ref_point = given_or_declared("ref_point", entry.ref_point, problem)
    if ref_point is not None:
        ref_point = per_objective("ref_point", ref_point, problem.n_obj)
    if (best := entry.best) is not None:
        best = per_objective("best", best, 1, "positive").item()
    is_plain = all(part is None for part in (best, entry.utopian, entry.scale, manifest["weights"]))
    is_distance = manifest["metric"] in (None, "distance")
    if needs_best and is_plain and is_distance and isinstance(problem, Benchmark):
        best = problem.best_distance() or None
    return {"utopian": utopian, "scale": scale, "ref_point": ref_point, "front": None, "best": best}


def _front_by_directions(problem: Any) -> Array | None:
    """Return the exact front of one of pymoo's DTLZ problems with many objectives, or else None.

    The directions are Das and Dennis's and the centre. Where they would all lie on the boundary,
    they get Deb and Jain's inner layer.
    """
    if type(problem) not in _BY_DIRECTIONS or (m := problem.n_obj) <= 3:
        return None
    steps = max(p for p in range(1, 20) if p == 1 or math.comb(m + p - 1, p) <= _MOST_DIRECTIONS)
    outer = get_reference_directions("das-dennis", m, n_partitions=steps)
    layers = [outer, np.full((1, m), 1 / m), *([(outer + 1 / m) / 2] if steps < m else [])]
    directions = np.unique(np.vstack(layers), axis=0)
    return copy.deepcopy(problem)._calc_pareto_front(directions)  # noqa: SLF001


def _known_front(problem: Any, may_search: bool) -> tuple[Array | None, bool]:
    """Return a problem's front if it can be had, and whether it comes from a short search.

    It is recorded, or has a formula, or is searched for on a library's cheap problem. A user's own
    problem is never evaluated for it, and nothing is downloaded.
    """
    points, is_rough = None, False
    is_pymoos = type(problem).__module__.startswith(_PYMOOS_BENCHMARKS)
    if isinstance(problem, Benchmark):
        if (recorded := recorded_front(problem.name())) is not None:
            return recorded, False
        is_rough = problem._on_front is None  # noqa: SLF001
        if not is_rough or (may_search and problem.is_cheap):
            points = problem.pareto_front(n_points=FRONT_SIZE)
    elif type(problem) in (dtlz.DTLZ5, dtlz.DTLZ6, dtlz.DTLZ7):  # pymoo would download these.
        ours = get_problem(type(problem).__name__.lower(), n_obj=problem.n_obj)
        points = ours.pareto_front(n_points=FRONT_SIZE)
    elif is_pymoos and not is_instance(problem, *PERMUTATION_PROBLEMS):
        if (recorded := recorded_front(_libraries.pymoo_name(problem))) is not None:
            return recorded, False
        if may_search:
            points, is_rough = _libraries.pymoo_front(problem)
    elif may_search and not is_library(type(problem)._calc_pareto_front):  # noqa: SLF001
        points = problem.pareto_front()
    return None if points is None else evenly_spread(np.atleast_2d(points), FRONT_SIZE), is_rough


def _corner_and_range(problem: Any, front: Array) -> tuple[Array, Array]:
    """Return the ideal point and the range of a problem's front."""
    if type(problem) in _libraries.PYMOOS_WFG:
        return np.zeros(problem.n_obj), 2.0 * np.arange(1, problem.n_obj + 1)
    if len(front) == 1:  # With one objective, a distance of 0 would have no logarithm.
        size = np.maximum(np.abs(front[0]), 1)
        return front[0] - size, size
    return _scores.bounding_box(front)
