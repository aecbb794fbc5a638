"""Bayesian optimisation of one good trade-off, for expensive many-objective pymoo problems.

The public interface is `__all__`, here and in the modules `acquisition`, `baselines`,
`explain`, `indicators`, `plots`, `problems`, `search` and `study`. To see how SPMO works, read
`algorithm.py`, and then `nespi.py`.
"""

from typing import TYPE_CHECKING, Any

from pymoo_spmo import _migration
from pymoo_spmo._load import load
from pymoo_spmo._problem.aims import AtLeast, AtMost, Maximize, Minimize, Target
from pymoo_spmo._problem.command import Command
from pymoo_spmo._problem.curves import Match
from pymoo_spmo._problem.named import NamedProblem
from pymoo_spmo._problem.named import NamedRepair as NamedRepair  # for pickles
from pymoo_spmo._problem.spec import StoredProblem as StoredProblem
from pymoo_spmo._protocol.asynchronous import minimize_async
from pymoo_spmo._protocol.converged import Converged
from pymoo_spmo._result.result import Snapshot, SPMOResult
from pymoo_spmo._result.verdicts import Verdict
from pymoo_spmo._space.declared import Ambient, Catalogue, Fidelity, Levels, Permutation, Range
from pymoo_spmo._support.pickling import new_instance as new_instance
from pymoo_spmo._support.runtime import import_quietly
from pymoo_spmo._trials.budget import Budget
from pymoo_spmo.algorithm import SPMO
from pymoo_spmo.errors import JournalError, SPMOWarning

if TYPE_CHECKING:
    from pymoo_spmo._models.botorch import BoTorchEngine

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

_migration.install()


def __getattr__(name: str) -> Any:
    if name == "BoTorchEngine":  # importing torch takes longer than a whole default run
        return import_quietly("_models.botorch").BoTorchEngine
    if name in (
        "acquisition",
        "baselines",
        "explain",
        "indicators",
        "plots",
        "problems",
        "search",
        "study",
    ):
        return import_quietly(name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
