"""`pymoo-spmo what-if`."""

import argparse
import math
from typing import TYPE_CHECKING, Any, cast

from pymoo_spmo._cli.campaign import read_result
from pymoo_spmo._cli.common import campaign_command
from pymoo_spmo._cli.values import name_and_value, variables_values
from pymoo_spmo._loop.result import SPMOResult, assessment_of
from pymoo_spmo._support.checks import as_number
from pymoo_spmo._support.runtime import import_quietly

if TYPE_CHECKING:
    from pymoo_spmo.explain import WhatIf


def add_command(commands: Any) -> None:
    summary = "predict the best design that reaches these values, and what it costs in the rest"
    command = campaign_command(commands, "what-if", summary, _run, takes_journal=True)
    command.set_defaults(error=command.error)
    command.add_argument(
        "values",
        type=name_and_value,
        nargs="+",
        metavar="NAME=VALUE",
        help="outputs to reach, such as stiffness=5.5; or variables to hold, such as humidity=80",
    )


def _run(options: argparse.Namespace) -> int:
    result, _ = read_result(options.file)
    space, explain = assessment_of(result).observations.space, import_quietly("explain")
    n_variables = sum(name in space.names for name, _ in options.values)
    if 0 < n_variables < len(options.values):
        raise ValueError("Give values of outputs or of variables, and not of both at once.")
    if n_variables:
        answer = explain.best_for(result, variables_values(space, options.values))
    else:
        answer = explain.what_if(result, _targets(options))
    if answer.design is None:  # a warning has said why
        return 1
    aim = "keeping every limit" if n_variables else "reaching the targets within every limit"
    print(f"Chance of {aim}: {answer.chance:.0%}")
    print(_aligned(_side_by_side(result, answer)))
    is_measured = not any(answer.deviations.values())
    print(answer.message or ("It has been evaluated." if is_measured else _EVALUATE_IT))
    return 0


def _targets(options: argparse.Namespace) -> dict[str, float]:
    targets: dict[str, float] = {}
    for name, text in options.values:
        if name in targets:
            raise ValueError("An output has two targets. Give each one once.")
        if (number := as_number(text)) is None or not math.isfinite(number):
            options.error(f"{name} needs a number without its unit, such as 5.5, not {text}")
        targets[name] = cast(float, number)
    return targets


_EVALUATE_IT = "It is a prediction, with standard deviations. Evaluate it before you rely on it."


def _side_by_side(result: SPMOResult, answer: "WhatIf") -> list[list[str]]:
    assert answer.design and answer.outputs and answer.deviations
    observations, rows = assessment_of(result).observations, [["", "now", "what if"]]
    for variable in observations.space.variables:
        label = f"{variable.name} ({variable.unit})" if variable.unit else str(variable.name)
        name, designs = variable.name, (result.design or {}, answer.design)
        rows.append(
            [label, *(_text(variable.readable(d[name])) if name in d else "" for d in designs)]
        )
    for name, place in observations.outputs.places.items():
        doubt = f" +/- {answer.deviations[name]:.2g}" if answer.deviations[name] else ""
        label = observations.outputs.each[place].label
        rows.append(
            [
                label,
                _text((result.outputs or {}).get(name, "")),
                _text(answer.outputs[name]) + doubt,
            ]
        )
    return rows


def _text(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _aligned(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows)]
    return "\n".join("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
