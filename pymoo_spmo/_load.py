"""Read a journal without the code of its problem."""

import os
import warnings
from pathlib import Path
from typing import Any

from pymoo.core.termination import NoTermination
from pymoo.operators.sampling.rnd import PermutationRandomSampling

from pymoo_spmo._problem.spec import OWN_METRIC, Record, StoredProblem
from pymoo_spmo._protocol.base import result_of, set_up_to_read
from pymoo_spmo._result.result import LACKS_CODE, SPMOResult
from pymoo_spmo._trials.journal import read_contents
from pymoo_spmo._trials.journal_file import JournalFile
from pymoo_spmo.algorithm import SPMO
from pymoo_spmo.errors import JournalError, SPMOWarning


def load(path: str | os.PathLike[str]) -> SPMOResult:
    """Read a journal, finished or still being written. The file is not changed.

    Args:
        path: The journal.

    Returns:
        Its result, with the preferences that the journal holds last. Where those cannot be stored,
            as with a metric of your own, the recommendation is the one that the run last made.
    """
    algorithm, can_rank = opened(path)
    last = algorithm.history[-1].opt[0] if algorithm.history else None
    return result_of(algorithm, None if can_rank else last)


def opened(path: str | os.PathLike[str]) -> tuple[SPMO, bool]:
    """Return an algorithm that only reads a journal, and whether that has all its preferences."""
    if not Path(path).expanduser().exists():
        raise FileNotFoundError(f"There is no journal {path}.")
    if (contents := read_contents(JournalFile(path, read_only=True))) is None:
        raise JournalError(f"The journal {path} is empty.")
    with contents.damage("The description"):
        preferences = contents.description.get("preferences", {})
        problem = StoredProblem(contents.description["problem"])
        algorithm = SPMO(journal=path, **_options(preferences))
        if contents.description["problem"].get("orders"):
            algorithm.sampling = PermutationRandomSampling()
        with warnings.catch_warnings(action="ignore", category=SPMOWarning):  # the run gave them
            set_up_to_read(algorithm, problem, NoTermination())
    if preferences.get("known_constraints"):
        algorithm.data[LACKS_CODE] = True
    has_code = preferences.get("metric") == OWN_METRIC or preferences.get("known_constraints")
    return algorithm, bool(preferences and not has_code)


def _options(preferences: Record) -> dict[str, Any]:
    """Return SPMO's options for the preferences that a journal describes."""
    if not preferences:  # format 1
        return {}
    options = {key: preferences[key] for key in ("utopian", "scale", "weights", "noise")}
    if not (options["noise"] or preferences.get("noiseless")):
        options["noise"] = None
    options["penalty"] = preferences.get("penalty")
    options["n_designs"] = preferences.get("n_designs", 1)
    options["baseline"] = preferences.get("baseline")
    if preferences.get("may_rescale"):
        del options["scale"]
    if not preferences["goals"]:
        values = list(options["utopian"].values())
        options["utopian"] = "estimate" if None in values else values
    is_default = preferences["metric"] == OWN_METRIC or preferences.get("metric_assumed")
    return options | {"metric": None if is_default else preferences["metric"]}
