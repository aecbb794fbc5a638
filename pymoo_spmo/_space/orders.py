"""Orders of n items: how a model sees them, and the moves between them.

An order is a row of the items' numbers, 0 to n - 1, from the first item to the last.

What an output owes to an order may lie in each item's place, in which of two items comes first, or
in which items are neighbours. A model gets inputs for all three. The distances between those are
Spearman's, Kendall's and the adjacency distance, and its lengthscales learn which of them matter
(Zaefferer, Stork and Bartz-Beielstein, "Distance measures for permutations in combinatorial
efficient global optimization", 2014).
"""

import functools
import itertools

import numpy as np

from pymoo_spmo._support.arrays import Array

_MOST_PAIRED = 32  # items. With more, a model sees their places alone
_MOST_STRETCHES = 600  # of an order that its moves work on


def places(orders: Array) -> Array:
    """Where each item stands. Any other row of numbers counts as the order of their ranks."""
    return np.argsort(orders, axis=-1, kind="stable")


def ranks(keys: Array) -> Array:
    """The order whose numbers rise as these do."""
    return places(places(keys))


def groups(n: int) -> tuple[int, ...]:
    """The inputs of each of the three kinds share a lengthscale."""
    n_pairs = len(_pairs(n)[0])
    return (0,) * n + (1,) * n_pairs + (2,) * n_pairs


def encode(orders: Array) -> Array:
    """(c, n) -> (c, inputs). Each kind spreads random orders about as far as one real variable."""
    n, where = orders.shape[1], places(orders)
    first, second = _pairs(n)
    leads = where[:, second] - where[:, first]
    precedes = (leads > 0) / np.sqrt(3 * max(len(first), 1))
    adjoins = (np.abs(leads) == 1) / np.sqrt(12 * (n - 1))
    return np.hstack([where / ((n - 1) * np.sqrt(n)), precedes, adjoins])


def decode(inputs: Array, n: int) -> Array:
    """(c, inputs) -> (c, n), by the places alone."""
    return np.argsort(inputs[:, :n], axis=1, kind="stable")


def neighbours(order: Array) -> Array:
    """The orders after two items swap, one moves elsewhere, or a stretch is reversed."""
    return order[_moves(len(order))]


@functools.cache
def _pairs(n: int) -> tuple[Array, ...]:
    return np.triu_indices(n if n <= _MOST_PAIRED else 0, 1)


@functools.cache
def _moves(n: int) -> Array:
    stretches = np.array(list(itertools.combinations(range(n), 2)))
    moves = []
    for first, last in np.random.default_rng(0).permutation(stretches)[:_MOST_STRETCHES].tolist():
        part = list(range(first, last + 1))
        swapped = [last, *part[1:-1], first]
        for moved in (swapped, [*part[1:], first], [last, *part[:-1]], part[::-1]):
            moves.append([*range(first), *moved, *range(last + 1, n)])
    return np.unique(moves, axis=0)
