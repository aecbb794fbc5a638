"""pymoo's permutation problems: each point is an order of 0, 1, ..., n - 1.

The models see n integers, and every candidate is replaced by the ranks of its values.
"""

from typing import Any

import numpy as np
from pymoo.core.population import Population
from pymoo.core.repair import Repair
from pymoo.operators.sampling.rnd import PermutationRandomSampling

from pymoo_spmo._space.space import Space
from pymoo_spmo._space.variables import PERMUTATION_PROBLEMS


def is_permutation(problem: Any, sampling: Any) -> bool:
    """pymoo has no such kind of variable. Its users say so by their sampling."""
    return isinstance(sampling, PermutationRandomSampling) or isinstance(
        problem, PERMUTATION_PROBLEMS
    )


class ToPermutation(Repair):
    """The ranks of the values, with ties broken at random, and then the user's own repair."""

    def __init__(self, space: Space, then: Repair | None) -> None:
        super().__init__()
        last = len(space.variables) - 1
        holds_orders = space.discrete.all() and (space.lower <= 0).all()
        if space.named or not (holds_orders and (space.upper >= last).all()):
            raise ValueError(
                f"A permutation of {last + 1} variables takes the values 0 to {last}, so the "
                f"problem must declare vtype=int, xl=0 and xu={last}."
            )
        self.then = then

    def do(self, problem: Any, pop: Population, **kwargs: Any) -> Population:
        X = pop.get("X")
        keys = X + kwargs["random_state"].random(X.shape)
        pop.set("X", np.argsort(np.argsort(keys, axis=1), axis=1))
        return pop if self.then is None else self.then(problem, pop, **kwargs)
