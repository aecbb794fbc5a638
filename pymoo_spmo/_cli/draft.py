"""The text of a campaign's file to start from."""

import math
import statistics
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

import tomlkit

from pymoo_spmo._cli.guesses import Guesses, direction_of
from pymoo_spmo._sheets.survey import Column

_FEW_LEVELS = 6
_DECADES = 1000  # the ratio of its ends, from which a range may be on a log scale
_DIGITS = 4  # of a bound, at least

_OPENING = """\
budget = 60  # evaluations. Earlier results that you tell cost none
# rules = ["a + 2*b <= 1"]  # conditions on the variables, which no suggestion breaks
"""
_EXAMPLE = """\
# What you can choose. These are examples: put your own in their place.
[variables]
thickness = { min = 0.5, max = 3, step = 0.25, unit = "mm" }
rate = { min = 0.001, max = 1, log = true }  # for a range of several decades
temperature = { levels = [20, 40, 80], unit = "C" }  # only these values
alloy = { options = ["steel", "aluminium"] }
# coating = { min = 0, max = 1, when = "alloy == 'steel'" }  # only some designs have it
# ligand = { catalogue = "ligands.csv" }  # names in the first column, then properties

# What you measure and want better. `goal` and `worst` are optional: a value that would
# satisfy you, and one that you would only just accept.
[objectives]
mass = { direction = "minimize", unit = "kg", goal = 20, worst = 30 }
stiffness = { direction = "maximize" }
"""
_CLOSING = """\
# What you measure and must keep within a min, a max or both.
[constraints]
# stress = { max = 200, unit = "MPa" }

[spmo]
seed = 1
# noise = true  # if a repeated experiment gives another result
# batch_size = 4  # experiments at a time

# For `pymoo-spmo run`: a program that reads the variables from one JSON file, and writes the
# outputs to another. Without it, use `pymoo-spmo suggest` and `pymoo-spmo tell`.
# [command]
# run = ["./solve", "{input}", "{output}"]
# timeout = 600  # seconds
"""


def example() -> str:
    return "\n".join([_OPENING, _EXAMPLE, _CLOSING])


def draft(guesses: Guesses, source: str) -> str:
    lines = [
        _comment(f"Drafted from {source}. The role of each column is a GUESS: check them all."),
        _OPENING,
        "# What you can choose. Ranges and options are those in the table: widen them as you can.",
        "[variables]",
        *(_line(column, *_variable(column)) for column in guesses.variables),
    ]
    if guesses.left_out:
        lines += ["", "# GUESS: these columns are neither variables nor outputs."]
    for column, reason in guesses.left_out:
        entry = _line(column, _variable(column)[0]) if _could_vary(column) else column.name
        lines.append(_comment(f"{entry}  # {reason}"))
    lines += [
        "",
        "# What you measure and want better. You can add `goal` and `worst`: a value that would",
        "# satisfy you, and one that you would only just accept.",
        "[objectives]",
    ]
    for column, reason in guesses.outputs:
        lines += _objective(column, reason)
    return "\n".join([*lines, "", _CLOSING])


def _could_vary(column: Column) -> bool:
    if column.is_numeric:
        return bool(column.values) and all(map(math.isfinite, column.values))
    return 0 < len(column.distinct) <= 20


def _objective(column: Column, reason: str) -> list[str]:
    direction, values = direction_of(column), column.values
    seen = f"The table has {min(values):.4g} to {max(values):.4g}" if values else None
    doubt = "is a guess too" if direction else "is NOT KNOWN"
    return [
        _comment(f"GUESS: an output, since {reason}. Its direction {doubt}."),
        _line(column, {"direction": direction or "minimize"}, seen),
    ]


def _variable(column: Column) -> tuple[dict[str, Any], str | None]:
    """Its keys, and a remark."""
    if not column.is_numeric:
        return {"options": column.distinct}, None
    values = sorted(column.distinct)
    low, high = values[0], values[-1]
    if low > 0 and high >= _DECADES * low and statistics.median(values) < high / 10:
        keys: dict[str, Any] = {**_bounds(low, high), "log": True}
    elif all(value.is_integer() for value in values) and low < high < 1e15:
        keys = {"min": int(low), "max": int(high), "step": 1}
    else:
        keys = _bounds(low, high)
    if 1 < len(values) <= min(_FEW_LEVELS, len(column.values) / 2):
        return keys, f"or only what was tried: levels = {list(map(_plain, values))}"
    return keys, "drop the step if fractions are possible" if "step" in keys else None


def _bounds(low: float, high: float) -> dict[str, Any]:
    """Rounded outward, to as few digits as hardly widen the range."""
    for digits in range(_DIGITS, 18):
        least = float(Context(digits, ROUND_FLOOR).create_decimal(repr(low)))
        most = float(Context(digits, ROUND_CEILING).create_decimal(repr(high)))
        if most - least <= 1.01 * (high - low):
            break
    return {"min": _plain(least), "max": _plain(most)}


def _plain(number: float) -> float:
    return int(number) if number.is_integer() and abs(number) < 1e15 else number


def _line(column: Column, keys: dict[str, Any], remark: str | None = None) -> str:
    keys = keys | ({"unit": column.unit} if column.unit and "options" not in keys else {})
    pairs = ", ".join(f"{key} = {tomlkit.item(value).as_string()}" for key, value in keys.items())
    entry = f"{tomlkit.key([column.name]).as_string()} = {{ {pairs} }}"
    return f"{entry}  {_comment(remark)}" if remark else entry


def _comment(text: str) -> str:
    """A line break in a name would end the comment."""
    return "# " + "".join(character if character.isprintable() else " " for character in text)
