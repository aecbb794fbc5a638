"""`pymoo-spmo init`, which writes a campaign's file: an example, or a draft from a table."""

import math
import os
import shlex
import statistics
from collections.abc import Iterable
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from pathlib import Path
from typing import Any

import tomlkit

from pymoo_spmo._cli import note
from pymoo_spmo._cli.guesses import Guesses, direction_of, guess, limit_of
from pymoo_spmo._sheets.entries import Column, file_columns
from pymoo_spmo._support.files import write_whole
from pymoo_spmo._support.values import counted, listed

_FEW_LEVELS = 6  # A column with no more values than this may have been meant as levels.
_DECADES = 1000  # A range whose ends have at least this ratio may be on a log scale.
_DIGITS = 4  # A bound has at least this many digits.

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
_CONSTRAINTS = "# What you measure and must keep within a min, a max or both.\n[constraints]"
_CLOSING = """\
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


def init(file: Path, table: Path | None) -> None:
    """Write a new campaign's file, and print what to do next. No file is ever overwritten."""
    if file.suffix.lower() != ".toml":
        raise ValueError(f"FILE is the campaign to write, and must end in .toml, unlike {file}.")
    if table is None:
        _create(file, "\n".join([_OPENING, _EXAMPLE, _CONSTRAINTS, _CLOSING]))
        print(f"Wrote {file}. Put your own variables and outputs in it, and then:")
        print(f"  {shlex.join(['pymoo-spmo', 'suggest', str(file), '--out', 'sheet.xlsx'])}")
    else:
        _from_table(file, table)
    if (journal := file.with_suffix(".jsonl")).exists():
        note(f"warning: {journal} exists already, and would be taken for this campaign's journal.")


def _from_table(file: Path, table: Path) -> None:
    from pymoo_spmo._cli.campaign import Campaign  # The example needs neither SciPy nor pymoo.

    source, columns = file_columns(table)
    guesses = guess(columns)
    if not (guesses.variables and guesses.outputs):
        reasons = listed((f"{c.name}: {why}" for c, why in guesses.left_out.items()), "; ")
        raise ValueError(
            f"{source} needs a column that varies and another with an output. "
            f"{f'Left out were {reasons}. ' if reasons else ''}Without --from you get an example."
        )
    _create(file, _draft(guesses, source))
    try:
        Campaign(file)
    except ValueError:  # The table may be past one of the limits on a problem.
        file.unlink()
        raise
    print(f"Wrote {file} from {source}, with these guesses:")
    print(f"  {counted(len(guesses.variables), 'variable')}: {_names(guesses.variables)}")
    print(f"  {counted(len(guesses.outputs), 'output')}: {_names(guesses.outputs)}")
    if guesses.left_out:
        print(f"  {len(guesses.left_out)} left out: {_names(guesses.left_out)}")
    print("Check them in the file. Then take the table's results in:")
    print(f"  {shlex.join(['pymoo-spmo', 'tell', str(file), str(table)])}")


def _names(columns: Iterable[Column]) -> str:
    return listed(column.name for column in columns)


def _create(path: Path, text: str) -> None:
    if os.path.lexists(path):
        raise ValueError(f"{path} exists already, and is left as it is. Name a new file.")
    write_whole(path, text.encode(errors="replace"))


def _draft(guesses: Guesses, source: str) -> str:
    """Return the text of a campaign's file, in which a comment explains each guess."""
    lines = [
        _comment(f"Drafted from {source}. The role of each column is a GUESS: check them all."),
        _OPENING,
        "# What you can choose. Ranges and options are those in the table: widen them as you can.",
        "[variables]",
        *(_line(column, *_variable(column)) for column in guesses.variables),
    ]
    if guesses.left_out:
        lines += ["", "# GUESS: these columns are neither variables nor outputs."]
    for column, reason in guesses.left_out.items():
        entry = _line(column, _variable(column)[0]) if _could_vary(column) else column.name
        lines.append(_comment(f"{entry}  # {reason}"))
    lines += [
        "",
        "# What you measure and want better. You can add `goal` and `worst`: a value that would",
        "# satisfy you, and one that you would only just accept.",
        "[objectives]",
    ]
    limits = []
    for column, reason in guesses.outputs.items():
        if limit := limit_of(column, guesses):
            limits.append(_line(column, limit, "GUESS: its name is usual for such a constraint"))
        else:
            lines += _objective(column, reason)
    return "\n".join([*lines, "", _CONSTRAINTS, *limits, _CLOSING])


def _could_vary(column: Column) -> bool:
    """Return whether a column that is left out can be offered as a variable, in a comment."""
    if column.is_numeric:
        return bool(column.values) and all(map(math.isfinite, column.values))
    return 0 < len(column.distinct) <= 20


def _objective(column: Column, reason: str) -> list[str]:
    """Return the lines that declare an objective."""
    direction, values = direction_of(column), column.values
    seen = f"The table has {min(values):.4g} to {max(values):.4g}" if values else None
    certainty = "is a guess too" if direction else "is NOT KNOWN"
    return [
        _comment(f"GUESS: an output, since {reason}. Its direction {certainty}."),
        _line(column, {"direction": direction or "minimize"}, seen),
    ]


def _variable(column: Column) -> tuple[dict[str, Any], str | None]:
    """Return the keys that declare a variable, and perhaps a remark on them."""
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
    """Return `min` and `max`, rounded outward to the fewest digits that hardly widen the range."""
    for digits in range(_DIGITS, 18):
        least = float(Context(digits, ROUND_FLOOR).create_decimal(repr(low)))
        most = float(Context(digits, ROUND_CEILING).create_decimal(repr(high)))
        if most - least <= 1.01 * (high - low):
            break
    return {"min": _plain(least), "max": _plain(most)}


def _plain(number: float) -> float:
    """Return a whole number as an int, which is written without a decimal point."""
    return int(number) if number.is_integer() and abs(number) < 1e15 else number


def _line(column: Column, keys: dict[str, Any], remark: str | None = None) -> str:
    """Return the line of TOML that gives a column these keys and its unit."""
    keys = keys | ({"unit": column.unit} if column.unit and "options" not in keys else {})
    pairs = ", ".join(f"{key} = {tomlkit.item(value).as_string()}" for key, value in keys.items())
    entry = f"{tomlkit.key([column.name]).as_string()} = {{ {pairs} }}"
    return f"{entry}  {_comment(remark)}" if remark else entry


def _comment(text: str) -> str:
    """Return a text as a comment. A line break in it would end that, and becomes a space."""
    return "# " + "".join(character if character.isprintable() else " " for character in text)
