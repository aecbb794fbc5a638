"""Notice a broken problem before it spends the budget, and rescue a run that is cut short."""

import contextlib
import itertools
import math
import re
import secrets
import sys
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np

from pymoo_spmo._problem.job import Abandoned
from pymoo_spmo._problem.solver_files import NO_MATCH
from pymoo_spmo._result.result import SPMOResult
from pymoo_spmo._support.runtime import holding
from pymoo_spmo._support.values import is_number, lookalike, without_particulars
from pymoo_spmo._trials.observations import LOADED, Evaluation
from pymoo_spmo._trials.trials import Trials
from pymoo_spmo.errors import JournalError

wants_rescue = ContextVar("wants_rescue", default=True)
_SAVED = "The evaluations are saved to a file."


def no_rescue() -> contextlib.AbstractContextManager[None]:
    """Save no evaluations within this block. A study starts a failed run afresh."""
    return holding(wants_rescue, False)


def attach_result(
    error: BaseException, build: Callable[[], SPMOResult], journal: Path | None
) -> bool:
    """Put the result so far on the exception, with a note that says how to go on.

    A script that does not catch the exception exits, so without a journal the evaluations go to a
    file too. Return whether that file was written.
    """
    if not wants_rescue.get() or isinstance(error, Abandoned):
        return False
    with contextlib.suppress(Exception):  # the user's own exception matters more
        if not len((result := build()).pop):
            return False
        error.spmo_result = result  # type: ignore[attr-defined]
        error.add_note(
            f"The {len(result.pop)} finished evaluations are in this exception's "
            "`spmo_result`, which `initial_data=` accepts."
        )
        if journal is not None and not isinstance(error, JournalError):
            note = f"They are also in {journal}: run the script again to resume."
        else:
            note = _save(result)
        error.add_note(note)
        if isinstance(error, SystemExit):  # Python prints nothing for it
            print(f"Stopped after {len(result.pop)} evaluations. {note}", file=sys.stderr)
        return note.startswith(_SAVED)
    return False


def _save(result: SPMOResult) -> str:
    """Write the evaluations to the working folder, and return a sentence that says where."""
    path = str(Path.cwd() / f"pymoo-spmo-rescued-{secrets.token_hex(4)}.csv")
    try:
        result.to_csv(path)
    except OSError as error:
        return f"The evaluations could not be saved to a file: {error}"
    return f"{_SAVED} To go on, pass initial_data={path!r}."


_PATIENCE = 3  # results. A program may leave an output out only where it fails
_PATIENCE_WITH_PATTERNS = 10


def _own(trials: Trials) -> Iterator[Evaluation]:
    """Return the evaluations that were not loaded, those of finished steps first."""
    every = itertools.chain(trials.finished.values(), trials.arrived.values())
    return (evaluation for evaluation in every if evaluation.origin != LOADED)


def _has_come(value: Any) -> bool:
    return isinstance(value, np.ndarray) or (is_number(value) and not math.isnan(value))


def missing_output(trials: Trials) -> str | None:
    """Return what to tell the user if an output has never come, while others have, or else None."""
    outputs = trials.outputs
    lacking, came, n_results = outputs.columns, dict[str, None](), 0
    for evaluation in _own(trials):
        if not (error := evaluation.extras.get("error")):
            return None
        numbers = [str(name) for name, n in evaluation.told(outputs).items() if _has_come(n)]
        if not (lacking := [name for name in lacking if name not in numbers]):
            return None
        came |= dict.fromkeys(numbers)
        n_results += bool(numbers)
    unused = [name for name in came if name not in outputs.columns]
    meant = next(filter(None, (lookalike(name, unused) for name in lacking)), None)
    is_unread = n_results >= _PATIENCE_WITH_PATTERNS and NO_MATCH in str(error)
    if is_unread:
        return f"No result has had {', '.join(lacking)}. Mend the pattern and run again."
    if not (meant or (unused and n_results >= _PATIENCE)):
        return None
    hint = f"Did you mean {meant!r}? " if meant else ""
    return (
        f"No result has had {', '.join(lacking)}. The outputs that came are {', '.join(came)}. "
        f"{hint}Mend the name and run again: a journal keeps every output so far. If the "
        "name is right, give null or NaN for it where an evaluation fails."
    )


# With on_error="skip", a problem counts as broken once its first evaluations all raise alike.
# These errors hardly depend on the point, so fewer are proof.
_ERRORS_OF_SETUP = (
    "FileNotFoundError", "PermissionError", "NameError", "ImportError", "ModuleNotFoundError",
    "AttributeError", "TypeError",
)  # fmt: skip
_ALIKE_IN_SETUP, _ALIKE = 3, 10
UNSET, SLIP = "The problem did not set", "instead"  # how such an error starts, and may end


def constant_error(trials: Trials) -> str | None:
    """Return how all the first evaluations failed, once that shows a broken problem."""
    texts = []
    for evaluation in _own(trials):
        if "error" not in evaluation.extras:
            return None
        texts.append(str(evaluation.extras["error"]))
        if np.isfinite(evaluation.values).any() and not texts[-1].startswith(UNSET):
            return None
    if len(set(map(without_particulars, texts))) != 1:
        return None
    text, enough = texts[0], _ALIKE_IN_SETUP if texts[0].startswith(_ERRORS_OF_SETUP) else _ALIKE
    if text.startswith(UNSET):
        return text if text.endswith(SLIP) or len(texts) >= enough else None
    is_exception = re.fullmatch(r"\w+\(.*\)", text, re.DOTALL)
    how = f"raised {text}" if is_exception else f'failed with "{text.removesuffix(".")}"'
    return f"Each of the first {len(texts)} evaluations {how}" if len(texts) >= enough else None


class Undeclared(ValueError):
    """A problem gives constraints that it has not declared. No `on_error` passes over that."""
