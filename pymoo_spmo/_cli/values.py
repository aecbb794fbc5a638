"""Values by name on the command line, as in `--given humidity=55`."""

import argparse
from collections.abc import Sequence
from typing import Any

from pymoo_spmo._sheets.cells import ColumnReader, DecimalMark
from pymoo_spmo._space.pins import place_of
from pymoo_spmo._space.space import Space


def add_given(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--given",
        type=name_and_value,
        nargs="+",
        action="extend",
        default=[],
        metavar="VARIABLE=VALUE",
        help="an ambient variable's value now, or one at which to hold any other",
    )


def name_and_value(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not (name.strip() and value.strip()):
        raise argparse.ArgumentTypeError(f"must be a name and a value, such as a=5.5, not {text}")
    return name.strip(), value.strip()


def variables_values(space: Space, pairs: Sequence[tuple[str, str]]) -> dict[str, Any]:
    """Each is read as a cell of a CSV file would be."""
    values: dict[str, Any] = {}
    for name, text in pairs:
        if name in values:
            raise ValueError(f"{name} has two values. Give each one once.")
        variable = space.variables[place_of(space, name)]
        reader = ColumnReader(DecimalMark([text], ","), [text], variable.unit)
        try:
            values[name] = variable.read(text, reader.number)
        except ValueError as error:
            raise ValueError(f"The value given for {name}: {error}.") from None
    return values
