"""The `out` of a pymoo problem: one point's F, G, H and further keys."""

from typing import Any

import numpy as np
from pymoo.core.individual import Individual

from pymoo_spmo._objectives.outputs import Outputs
from pymoo_spmo._support.arrays import Array
from pymoo_spmo._support.checks import real_array

Out = dict[str, Any]
_OUR_KEYS = {"failed", "F_raw", "proposed_by", "n_gen", "n_iter"}


def out_of(individual: Individual) -> Out:
    """What an individual's evaluation returned."""
    out = {key: value for key, value in individual.data.items() if key not in _OUR_KEYS}
    if "proposed_by" in individual.data:  # it comes from a run, whose ids mean nothing elsewhere
        out.pop("id", None)
    was_blank = "F_raw" in individual.data and np.isposinf(individual.F).all()
    raw = individual.data["F_raw"] if was_blank else individual.F
    return out | {"F": raw, "G": individual.G, "H": individual.H}


def values_of(out: Out, outputs: Outputs) -> Array:
    """One point's values (F + G + H,). What is unset or None becomes NaN."""
    parts = []
    for key, count in outputs.counts.items():
        try:
            part = np.ravel(real_array(out.get(key) if count else ()))
        except (TypeError, ValueError):
            raise ValueError(
                f"The problem's {key} must be {count} real numbers, not {out[key]!r}."
            ) from None
        part = outputs.without_rules(key, part)
        if len(part) == 1 and not np.isfinite(part[0]):
            part = np.repeat(part, count)
        if len(part) != count:
            raise ValueError(f"The problem declares {count} values of {key}, and gave {len(part)}.")
        parts.append(part)
    return np.concatenate(parts)


def extras_of(out: Out) -> dict[str, Any]:
    """One point's other keys, as pymoo would hold them: a list of numbers is an array."""
    extras = {key: _as_extra(value) for key, value in out.items() if key not in ("F", "G", "H")}
    if isinstance(extras.get("outputs"), dict) and not isinstance(extras.get("error"), str):
        extras.pop("error", None)  # a NamedProblem gives the key with every point, as pymoo needs
    return extras


def _as_extra(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.copy()  # the problem may write into it again
    if not isinstance(value, list | tuple):
        return value
    try:
        array = np.array(value)
    except ValueError:
        return value
    return array if array.dtype.kind in "biuf" else value
