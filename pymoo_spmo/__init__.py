"""Bayesian optimisation of one good trade-off, for expensive many-objective pymoo problems.

The public interface is `__all__`, here and in the modules `acquisition`, `baselines`,
`explain`, `indicators`, `plots`, `problems`, `search` and `study`. To see how SPMO works, read
`algorithm.py`, and then `nespi.py`.

Each name is imported on first use, so that nobody waits for a library that they do not need.
"""

from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from pymoo_spmo import _migration

if TYPE_CHECKING:
    from pymoo_spmo._load import load
    from pymoo_spmo._models.botorch import BoTorchEngine
    from pymoo_spmo._problem.aims import AtLeast, AtMost, Maximize, Minimize, Target
    from pymoo_spmo._problem.command import Command
    from pymoo_spmo._problem.curves import Match
    from pymoo_spmo._problem.named import NamedProblem
    from pymoo_spmo._protocol.asynchronous import minimize_async
    from pymoo_spmo._protocol.converged import Converged
    from pymoo_spmo._result.result import Snapshot, SPMOResult
    from pymoo_spmo._result.verdicts import Verdict
    from pymoo_spmo._space.declared import Ambient, Catalogue, Fidelity, Levels, Permutation, Range
    from pymoo_spmo._trials.budget import Budget
    from pymoo_spmo.algorithm import SPMO
    from pymoo_spmo.errors import JournalError, SPMOWarning

__all__ = [
    "SPMO",
    "Ambient",
    "AtLeast",
    "AtMost",
    "BoTorchEngine",
    "Budget",
    "Catalogue",
    "Command",
    "Converged",
    "Fidelity",
    "JournalError",
    "Levels",
    "Match",
    "Maximize",
    "Minimize",
    "NamedProblem",
    "Permutation",
    "Range",
    "SPMOResult",
    "SPMOWarning",
    "Snapshot",
    "Target",
    "Verdict",
    "load",
    "minimize_async",
]
__version__ = "0.4.0"

# The names that each module gives. Those that `__all__` lacks are for stored pickles.
_NAMES = {
    "_load": ["load"],
    "_models.botorch": ["BoTorchEngine"],
    "_problem.aims": ["AtLeast", "AtMost", "Maximize", "Minimize", "Target"],
    "_problem.command": ["Command"],
    "_problem.curves": ["Match"],
    "_problem.named": ["NamedProblem", "NamedRepair"],
    "_problem.spec": ["StoredProblem"],
    "_protocol.asynchronous": ["minimize_async"],
    "_protocol.converged": ["Converged"],
    "_result.result": ["Snapshot", "SPMOResult"],
    "_result.verdicts": ["Verdict"],
    "_space.declared": ["Ambient", "Catalogue", "Fidelity", "Levels", "Permutation", "Range"],
    "_support.pickling": ["new_instance"],
    "_trials.budget": ["Budget"],
    "algorithm": ["SPMO"],
    "errors": ["JournalError", "SPMOWarning"],
}

_migration.install()


def __getattr__(name: str) -> Any:
    home = next((module for module, names in _NAMES.items() if name in names), None)
    is_public = name.isidentifier() and not name.startswith("_")
    if not (home or (is_public and find_spec(f"{__name__}.{name}"))):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from pymoo_spmo._support.runtime import import_quietly

    globals()[name] = getattr(import_quietly(home), name) if home else import_quietly(name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
