"""Linear rules on the variables: A x <= b, or A x == b.

codes: (n, n_var) points in natural units      j: the comparisons, inequalities first
"""

from collections.abc import Sequence

import numpy as np

from pymoo_spmo._space.rule_text import parse_rule
from pymoo_spmo._space.variables import Variable
from pymoo_spmo._support.arrays import Array

_EXACT = 1e-14  # of the size of a rule's terms: a smaller excess is floating-point error
_SLIVER = 1e-3  # of a variable's range


class Rules:
    """
    Attributes:
        texts: As the user wrote them.
        sources: (j,) The text that each comparison comes from.
        involved: (n_var,) The variables that some rule has.
    """

    def __init__(self, texts: Sequence[str], variables: Sequence[Variable]) -> None:
        self.texts = tuple(texts)
        names = [str(variable.name) for variable in variables]
        parsed = [(each, text) for text in self.texts for each in parse_rule(text, names)]
        parsed.sort(key=lambda pair: pair[0].is_equality)
        forms = np.reshape([each.form for each, _ in parsed], (len(parsed), len(names) + 1))
        self.A, self.b = forms[:, :-1], -forms[:, -1]
        self.is_equality = np.array([each.is_equality for each, _ in parsed], dtype=bool)
        self.sources = [text for _, text in parsed]
        self.involved = self.A.any(axis=0)
        for variable, column in zip(variables, self.A.T):
            if not variable.is_numeric and column.any():
                raise ValueError(
                    f"The rule {self.sources[np.flatnonzero(column)[0]]!r} has {variable.name}, "
                    "whose options are labels. For numbers, declare it as Levels."
                )
        largest = [max(abs(variable.lower), abs(variable.upper)) for variable in variables]
        self._tolerance = _EXACT * (np.abs(self.A) @ largest + np.abs(self.b))

    def __len__(self) -> int:
        return len(self.b)

    @property
    def counts(self) -> dict[str, int]:
        """How many values they add to a problem's G and H."""
        return {"G": int(np.sum(~self.is_equality)), "H": int(np.sum(self.is_equality))}

    def narrowed(self, variables: tuple[Variable, ...]) -> tuple[Variable, ...]:
        """With narrower bounds for each variable of whose range the rules leave only a sliver.

        With n up to 4e9 and n + m <= 1000, a model could not tell the allowed points apart.
        """
        if not len(self):
            return variables
        lower, upper = np.array([(v.lower, v.upper) for v in variables], dtype=float).T
        A = np.vstack([self.A, -self.A[self.is_equality]])
        b = np.append(self.b, -self.b[self.is_equality])
        room = b - np.minimum(A * lower, A * upper).sum(axis=1)  # where each sum is least
        reach = room[:, None] / np.where(A == 0, 1, np.abs(A)) * (1 + 100 * _EXACT)
        highest = np.fmin(upper, np.where(A > 0, lower + reach, np.inf).min(axis=0))
        lowest = np.fmax(lower, np.where(A < 0, upper - reach, -np.inf).max(axis=0))
        left, whole = highest - lowest, upper - lower
        is_sliver = (left < _SLIVER * whole) & (left > 1000 * _EXACT * whole)
        narrowed = list(variables)
        for index in np.flatnonzero(is_sliver):
            within = variables[index].within(float(lowest[index]), float(highest[index]))
            if not within.log and within.upper > within.lower:
                narrowed[index] = within
        return tuple(narrowed)

    def excess(self, codes: Array, doubt: Array | None = None, error: Array | None = None) -> Array:
        """(n, j) A x - b.

        An equality is met within any `doubt` (n, n_var) about the values, and every rule within
        their floating-point `error`.
        """
        excess, tolerance = codes @ self.A.T - self.b, self._tolerance
        if doubt is not None:
            tolerance = tolerance + self.is_equality * (doubt @ np.abs(self.A.T))
        if error is not None:
            tolerance = tolerance + error @ np.abs(self.A.T)
        return np.where(np.abs(excess) <= tolerance, 0.0, excess)

    def violation(self, excess: Array) -> Array:
        """(..., j) -> (...)"""
        return np.where(self.is_equality, np.abs(excess), np.maximum(excess, 0)).sum(axis=-1)

    def hold(self, codes: Array) -> Array:
        return np.asarray(self.violation(self.excess(codes)) == 0)

    def split(self, excess: Array) -> dict[str, Array]:
        return {"G": excess[..., ~self.is_equality], "H": excess[..., self.is_equality]}
