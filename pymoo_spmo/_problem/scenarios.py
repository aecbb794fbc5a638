"""Call a problem's function for a design, once in each scenario."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from pymoo_spmo._problem.calculation import column
from pymoo_spmo._problem.command import Command, EvaluationFailed
from pymoo_spmo._problem.outputs import Outputs
from pymoo_spmo.errors import IncompleteResult

Simulate = Callable[[dict[str, Any]], Mapping[str, Any]]


class Reading(NamedTuple):
    """What one call gave."""

    outputs: dict[str, Any]  # by column
    error: str | None = None  # why it failed
    is_slip: bool = False  # whether the function left out an output, which will recur


def failed_reading(outputs: Outputs, scenario: str | None, error: str) -> Reading:
    """Return blank measurements, with this error."""
    blank = dict.fromkeys(outputs.measured_in(scenario), math.nan)
    return _placed(Reading(blank, error), scenario)


def reading_of(
    simulate: Simulate, design: dict[str, Any], outputs: Outputs, scenario: str | None
) -> Reading:
    """Simulate a design in one scenario, and return its measurements."""
    settings = {} if scenario is None else outputs.scenarios[scenario]
    return _placed(_call(simulate, design | dict(settings), outputs, scenario), scenario)


def joined(readings: list[Reading]) -> tuple[dict[str, Any], str | None]:
    """The outputs of all the scenarios, and why the evaluation failed if it did."""
    raw = {key: value for reading in readings for key, value in reading.outputs.items()}
    errors = [reading.error for reading in readings if reading.error]
    if slips := [reading for reading in readings if reading.is_slip]:
        slip = IncompleteResult(slips[0].error)
        slip.outputs = raw
        raise slip
    return raw, " ".join(errors) or None


def _placed(reading: Reading, scenario: str | None) -> Reading:
    if scenario is None:
        return reading
    outputs = {column(name, scenario): value for name, value in reading.outputs.items()}
    return Reading(outputs, reading.error and f"In {scenario}: {reading.error}", reading.is_slip)


def _call(
    simulate: Simulate, given: dict[str, Any], outputs: Outputs, scenario: str | None
) -> Reading:
    blank = dict.fromkeys(outputs.measured_in(scenario), math.nan)
    try:
        returned = simulate(given)
    except EvaluationFailed as error:
        return Reading(blank | error.outputs, str(error))
    if returned is None:
        return Reading(blank, "The function returned None.")
    if not isinstance(returned, Mapping):
        raise ValueError(
            f"The function must return a dict with {', '.join(blank)}, not {returned!r}."
        )
    try:
        came = (name for name in blank if name in returned)
        numbers = {name: outputs.reading(column(name, scenario), returned[name]) for name in came}
    except ValueError as error:
        if isinstance(simulate, Command):
            return Reading(dict(returned) | blank, f"The program gave {error}.")
        raise ValueError(f"The function returned {error}.") from None
    raw = blank | dict(returned) | {k: n for k, n in numbers.items() if n is not None}
    if not (lacking := [name for name in blank if numbers.get(name) is None]):
        return Reading(raw)
    reason = f"There is no number for {', '.join(lacking)} among the outputs {dict(returned)}"
    if isinstance(simulate, Command):
        return Reading(raw, reason[:1000])
    if returned.keys() >= set(lacking):
        raise ValueError(f"{reason}.")
    kept = {name: value for name, value in raw.items() if name not in lacking}
    return Reading(kept, f"{reason}.", is_slip=True)
