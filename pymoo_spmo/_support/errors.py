"""The errors that the package raises and catches itself."""

from numpy.linalg import LinAlgError

# What a fit or an acquisition may raise on awkward data. Anything else is a bug, and is not hidden.
NUMERICAL_FAULTS = (ArithmeticError, LinAlgError)


class Unsupported(ValueError):
    """An algorithm cannot take this kind of problem."""


class BrokenProblem(RuntimeError):
    """The first evaluations all failed alike."""


class IncompleteResult(ValueError):
    """A problem's function left out an output. The others are paid for, and worth keeping."""

    outputs: dict[str, object]
