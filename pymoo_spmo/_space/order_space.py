"""pymoo's permutation problems, in which each point is an order of 0, 1, ..., n - 1."""

import itertools
import math
from typing import Any

import numpy as np
from pymoo.operators.sampling import rnd

from pymoo_spmo._space.space import Space
from pymoo_spmo._space.variables import PERMUTATION_PROBLEMS, Variable, permutation
from pymoo_spmo._support.values import Array, is_instance


def space_of(problem: Any, sampling: Any = None) -> Space:
    """Return the space of a problem, which is an `OrderSpace` for a permutation problem.

    pymoo has no kind of variable for a permutation, so its users declare one by their `sampling`.
    They declare whole numbers and bits in the same way, since pymoo itself ignores `vtype`.
    """
    is_order = isinstance(sampling, rnd.PermutationRandomSampling)
    vtype = int if is_order or isinstance(sampling, rnd.IntegerRandomSampling) else float
    space = Space.of(problem, bool if isinstance(sampling, rnd.BinaryRandomSampling) else vtype)
    if is_order or is_instance(problem, *PERMUTATION_PROBLEMS):
        return OrderSpace(space.declared, space.named)
    return space


class OrderSpace(Space):
    """A space whose variables are the n places of one permutation, which a model sees whole."""

    is_one_order = True

    def __init__(self, variables: tuple[Variable, ...], named: bool) -> None:
        super().__init__(variables, named)
        n = len(variables)
        holds_orders = self.discrete.all() and (self.lower <= 0).all() and n > 1
        if named or not (holds_orders and (self.upper >= n - 1).all()):
            raise ValueError(
                f"A permutation of {n} variables takes the values 0 to {n - 1}, so the problem "
                f"must declare vtype=int, xl=0 and xu={n - 1}. Among named variables, use "
                "Permutation in place of this sampling."
            )
        self.groups = np.array(permutation.groups(n))
        self.dim = len(self.groups)
        self.owners = (np.arange(self.dim) % n).tolist()
        self.real = self.smooth = np.zeros(self.dim, dtype=bool)
        self.one_hot = np.ones(n, dtype=bool)
        self.has_choices = self.has_orders = True
        self.size = math.factorial(n)

    def everything(self) -> Array:
        return np.array(list(itertools.permutations(range(len(self.variables)))), dtype=float)

    def _encoded(self, codes: Array) -> Array:
        return permutation.encode(codes)

    def _decoded(self, U: Array) -> Array:
        return permutation.decode(U, len(self.variables)).astype(float)

    def nearest(self, codes: Array) -> Array:
        return permutation.ranks(codes).astype(float)

    def from_cube(self, cube: Array) -> Array:
        return self.nearest(cube)
