"""A broad suite of cheap problems, on which benchmarks/aiming.py judges what the search aims at.

It needs the extra [problems], and HPA's code: see many.toml. Every problem stands behind a plain
pymoo class, and declares nothing but its bounds. A synthetic one also has random units and offsets,
and variables that are shuffled and warped, which moves its optimum.

Do not look at the HELD_OUT families while you tune a method.
"""

import functools
import zlib
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pymoo.problems
import simulators
from pymoo.core.problem import Problem

from pymoo_spmo import problems

HELD_OUT = {"MaF", "Packages", "Filters", "Control"}


class Entry(NamedTuple):
    """A problem as a function from the unit box to F and G, with its front if that is known."""

    function: Callable
    n_var: int
    front: Callable | None = None
    is_synthetic: bool = False
    references: tuple | None = None  # the recorded ideal point and range, if a long run is too dear


class Plain(Problem):
    """An entry as the search sees it."""

    def __init__(self, name):
        self.entry = entry = SUITE[name]()
        F, G = entry.function(np.full((1, entry.n_var), 0.4))
        rng, m, d = np.random.default_rng(zlib.crc32(name.encode())), F.shape[1], entry.n_var
        self.units, self.offsets, self.odds, self.order = np.ones(m), 0, np.ones(d), np.arange(d)
        if entry.is_synthetic:
            self.units = 10 ** rng.uniform(-3, 3, m)
            self.offsets = self.units * rng.uniform(-5, 5, m)
            self.odds = np.exp(rng.uniform(0.3, 0.9, d) * rng.choice([-1, 1], d))
            self.order = rng.permutation(d)
        n_limits = 0 if G is None else G.shape[1]
        super().__init__(n_var=d, n_obj=m, n_ieq_constr=n_limits, xl=0.0, xu=1.0)

    def disguised(self, F):
        return F * self.units + self.offsets

    def _evaluate(self, X, out, *args, **kwargs):
        F, G = self.entry.function((X / (X + self.odds * (1 - X)))[:, self.order].clip(0, 1))
        out["F"] = self.disguised(F)
        if self.n_ieq_constr:
            out["G"] = G


def _wrapped(problem, **more):
    def function(U):
        X = problem.xl + U * (problem.xu - problem.xl)
        return problem.evaluate(X, return_values_of=["F", "G"])

    return Entry(function, problem.n_var, **more)


def library(name, is_cheap=True):
    problem = problems.get_problem(name)
    recorded = {"front": problem.pareto_front, "references": (problem.utopian, problem.scale)}
    return _wrapped(problem, **({} if is_cheap else recorded))


def ours(name, m, d):
    problem = problems.get_problem(name, n_obj=m, n_var=d)
    return _wrapped(problem, front=partial(problem.pareto_front, n_points=2000), is_synthetic=True)


def pymoos(name, m, d):
    """WFG4 to WFG9 and C2-DTLZ2 have parts of a sphere as their front, and WFG2 has MaF11's."""
    problem, front = pymoo.problems.get_problem(name, n_obj=m, n_var=d), None
    if name == "c2dtlz2":
        front = lambda: np.vstack([np.eye(m), np.full(m, m**-0.5)])  # noqa: E731
    elif name == "wfg2":
        front = ours("maf11", m, m + 9).front
    elif name.startswith("wfg") and int(name[3:]) >= 4:
        front = lambda: ours("dtlz2", m, d).front() * 2 * np.arange(1, m + 1)  # noqa: E731
    return _wrapped(problem, front=front, is_synthetic=True)


@functools.cache
def _bbob(number, d, instance):
    import cocoex

    return cocoex.BareProblem("bbob", number, d, instance)


def coco(numbers, d, n_limits=0):
    """One of COCO's single-objective functions for each objective, perhaps within random planes."""
    normals = np.random.default_rng(d).normal(size=(d, n_limits))

    def function(U):
        X = np.ascontiguousarray(10 * U - 5)
        F = np.column_stack([_bbob(number, d, i + 1)(X) for i, number in enumerate(numbers)])
        return F, X @ normals + 0.5 if n_limits else None

    return Entry(function, d, is_synthetic=True)


def model(function, d, *arguments):
    return Entry(lambda U: function(U, *arguments), d)


def _family(name, make, rows):
    """Return makers of entries by their names, such as "WFG wfg4 5 12"."""
    rows = [row if isinstance(row, tuple) else (row,) for row in rows]
    words = [[getattr(part, "__name__", str(part).replace(", ", "-")) for part in r] for r in rows]
    return {" ".join([name, *each]): partial(make, *row) for each, row in zip(words, rows)}


# fmt: off
SUITE = {
    **_family("RE", library, [f"bocode:{name}" for name in (
        "RE31", "RE32", "RE33", "RE34", "RE35", "RE36", "RE37", "RE41", "RE42", "RE61",
        "CRE31", "CRE32", "CRE51")]),
    **_family("HPA", partial(library, is_cheap=False), [
        f"hpa:HPA{number}" for number in (441, 422, 443, 541, 542, 641, 941)]),
    **_family("DTLZ", ours, [
        ("dtlz2", 5, 14), ("dtlz4", 5, 14), ("convex_dtlz2", 5, 14), ("convex_dtlz2", 3, 30),
        ("convex_dtlz2", 8, 12), ("inverted_dtlz2", 4, 10), ("inverted_dtlz2", 10, 14),
        ("dtlz7", 3, 8), ("dtlz7", 5, 10)]),
    **_family("DTLZ", pymoos, [("c2dtlz2", 5, 14), ("c2dtlz2", 3, 8), ("c3dtlz4", 3, 7)]),
    **_family("WFG", pymoos, [
        ("wfg2", 3, 8), ("wfg2", 5, 12), ("wfg3", 3, 8), ("wfg4", 5, 12), ("wfg5", 4, 10),
        ("wfg6", 3, 8), ("wfg7", 6, 14), ("wfg9", 3, 6)]),
    **_family("MW", pymoos, [("mw4", 3, 5), ("mw8", 3, 5), ("mw14", 3, 6), ("mw14", 4, 6)]),
    **_family("COCO", coco, [
        ([1, 2, 8], 3), ([1, 6, 14], 5), ([1, 10, 13, 14], 5), ([1, 1, 9, 11, 14], 10),
        ([1, 5, 7, 13, 14, 17], 5), ([1, 1, 1, 2, 6, 9, 13, 14], 3), ([1, 1, 13], 20),
        ([1, 8, 14], 5, 2), ([1, 2, 13, 14], 10, 2), ([1, 6, 9, 12, 14], 3, 1)]),
    **_family("Trusses", partial(model, simulators.truss), [
        (5, 2, False), (10, 3, False), (15, 5, False), (25, 2, False),
        (5, 3, True), (10, 2, True), (20, 4, True), (30, 7, True)]),
    **_family("MaF", ours, [
        ("maf1", 4, 10), ("maf1", 8, 12), ("maf2", 3, 10), ("maf2", 6, 12), ("maf3", 4, 5),
        ("maf4", 3, 4), ("maf5", 5, 10), ("maf6", 4, 10), ("maf11", 4, 11), ("maf13", 5, 5)]),
    **_family("Packages", partial(library, is_cheap=False), [
        "bocode:CTSE1", "bocode:CTSEI1", "spotpy:HYMOD"]),
    **_family("Filters", partial(model, simulators.fir_filter), [
        (4, 2, False), (6, 4, False), (10, 7, False), (5, 3, True), (8, 5, True), (12, 9, True)]),
    **_family("Control", model, [
        *((simulators.pid_loop, 5, order, delay, is_limited)
          for order, delay in ((2, 2), (3, 1), (4, 4)) for is_limited in (False, True)),
        (simulators.lake, 4), (simulators.lake, 10)]),
}
# fmt: on


def family(name):
    return name.partition(" ")[0]


def names(held_out):
    return [name for name in SUITE if (family(name) in HELD_OUT) == held_out]
