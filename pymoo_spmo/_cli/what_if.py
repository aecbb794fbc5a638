"""`pymoo-spmo what-if`."""

import argparse
import math
from typing import TYPE_CHECKING, Any

from pymoo_spmo._cli.campaign import read_result
from pymoo_spmo._cli.common import campaign_command
from pymoo_spmo._loop.result import SPMOResult, assessment_of
from pymoo_spmo._support.runtime import import_quietly

if TYPE_CHECKING:
    from pymoo_spmo.explain import WhatIf


def add_command(commands: Any) -> None:
    summary = "predict the best design that reaches these values, and what it costs in the rest"
    command = campaign_command(commands, "what-if", summary, _run, takes_journal=True)
    command.add_argument(
        "targets", type=_target, nargs="+", metavar="OUTPUT=VALUE", help="such as stiffness=5.5"
    )


def _target(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    try:
        number = float(value)
    except ValueError:
        number = math.nan
    if not (name.strip() and math.isfinite(number)):
        raise argparse.ArgumentTypeError(
            f"must be a name and a number without its unit, such as stiffness=5.5, not {text}"
        )
    return name.strip(), number


def _run(options: argparse.Namespace) -> int:
    targets = dict(options.targets)
    if len(targets) < len(options.targets):
        raise ValueError("An output has two targets. Give each one once.")
    result, _ = read_result(options.file)
    answer = import_quietly("explain").what_if(result, targets)
    if answer.design is None:  # a warning has said why
        return 1
    print(f"Chance of reaching the targets within every limit: {answer.chance:.0%}")
    print(_aligned(_side_by_side(result, answer)))
    is_measured = not any(answer.deviations.values())
    print(answer.message or ("It has been evaluated." if is_measured else _EVALUATE_IT))
    return 0


_EVALUATE_IT = "It is a prediction, with standard deviations. Evaluate it before you rely on it."


def _side_by_side(result: SPMOResult, answer: "WhatIf") -> list[list[str]]:
    assert result.design and result.outputs
    assert answer.design and answer.outputs and answer.deviations
    observations, rows = assessment_of(result).observations, [["", "now", "what if"]]
    for variable in observations.space.variables:
        label = f"{variable.name} ({variable.unit})" if variable.unit else str(variable.name)
        values = [design[variable.name] for design in (result.design, answer.design)]
        rows.append([label, *(_text(variable.readable(value)) for value in values)])
    for name, place in observations.outputs.places.items():
        doubt = f" +/- {answer.deviations[name]:.2g}" if answer.deviations[name] else ""
        label = observations.outputs.each[place].label
        rows.append([label, _text(result.outputs[name]), _text(answer.outputs[name]) + doubt])
    return rows


def _text(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _aligned(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows)]
    return "\n".join("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
