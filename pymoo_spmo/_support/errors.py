"""The package's warnings and errors."""

from numpy.linalg import LinAlgError

from pymoo_spmo._support.pickling import exported_from

# What a fit or an acquisition may raise on awkward data. Anything else is a bug, and is not hidden.
NUMERICAL_FAULTS = (ArithmeticError, LinAlgError)


@exported_from("pymoo_spmo")
class SPMOWarning(UserWarning):
    """The run goes on, but its user should know."""


@exported_from("pymoo_spmo")
class JournalError(RuntimeError):
    """The journal cannot be used. The file keeps what it held."""


class Unsupported(ValueError):
    """An algorithm cannot take this kind of problem."""


class BrokenProblem(RuntimeError):
    """The first evaluations all failed alike."""


class IncompleteResult(ValueError):
    """A problem's function left out an output. The others are paid for, and worth keeping."""

    outputs: dict[str, object]
