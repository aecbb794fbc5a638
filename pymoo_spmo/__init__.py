"""Bayesian optimisation of one good trade-off, for expensive many-objective pymoo problems.

The public interface is `__all__`, here and in the modules `acquisition`, `baselines`,
`indicators`, `plots`, `problems` and `study`.
"""

from typing import TYPE_CHECKING, Any

from pymoo_spmo import _runtime
from pymoo_spmo._common import SPMOWarning
from pymoo_spmo._journal_file import JournalError
from pymoo_spmo._parallel import minimize_async
from pymoo_spmo._result import SPMOResult
from pymoo_spmo._spmo import SPMO

if TYPE_CHECKING:
    from pymoo_spmo._engines.botorch import BoTorchEngine

__all__ = ["SPMO", "BoTorchEngine", "JournalError", "SPMOResult", "SPMOWarning", "minimize_async"]
__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    if name == "BoTorchEngine":  # importing torch takes longer than a whole default run
        return _runtime.import_quietly("_engines.botorch").BoTorchEngine
    if name in ("acquisition", "baselines", "indicators", "plots", "problems", "study"):
        return _runtime.import_quietly(name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
