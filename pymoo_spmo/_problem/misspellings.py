"""Find a wrong name before any evaluation. Whatever is not declared passes for a measurement."""

from collections.abc import Collection, Iterable

from pymoo_spmo._objectives.outputs import Outputs
from pymoo_spmo._support.checks import suggestion

_SHORTEST = 4  # characters. Shorter names, such as vin and vid, differ by one on purpose


def check_near_misses(outputs: Outputs, variables: Collection[str]) -> None:
    """Refuse a measurement that is one slip of the keyboard away from a declared name."""
    if (calculation := outputs.calculation) is None:
        return
    aims = {calculation.split(output.name)[0] for output in (*outputs, *outputs.ruled)}
    declared = {*variables, *calculation.settings, *calculation.formulas, *aims}
    used = set(aims)
    for formula, expression in calculation.expressions.items():
        for token in expression.names:
            used.add(token.value)
            is_open = not (token.value in declared or token.is_quoted)
            if is_open and (meant := _slip_for(token.value, declared - {formula})):
                expression.fail(
                    token,
                    f"has {token.value!r}, which is not declared. Did you mean {meant!r}? If it is "
                    f"a measurement, write `{token.value}`",
                )
    for name in sorted(aims - calculation.formulas.keys()):
        if meant := _slip_for(name, calculation.formulas.keys() - used):
            raise ValueError(f"Nothing uses the formula {meant}. Is {name!r} a slip for it?")


def check_measurable(outputs: Outputs, readable: Collection[str]) -> None:
    """Given all that a command can measure."""
    calculation = outputs.calculation
    names = calculation.measured.values() if calculation else outputs.columns
    for name in (name for name in names if name not in readable):
        fault = f"{name!r}, which the command does not read. {suggestion(name, readable)}"
        for expression in calculation.expressions.values() if calculation else ():
            for token in (token for token in expression.names if token.value == name):
                expression.fail(token, f"has {fault}")
        raise ValueError(f"The objectives or constraints have {fault}")


def _slip_for(word: str, known: Iterable[str]) -> str | None:
    return next((name for name in sorted(known) if _differ_by_a_slip(word, name)), None)


def _differ_by_a_slip(a: str, b: str) -> bool:
    """By case, or by a letter that is added, dropped, swapped, or changed inside the word."""
    if max(len(a), len(b)) < _SHORTEST:
        return False
    a, b = a.lower(), b.lower()
    head = _shared_start(a, b)
    tail = _shared_start(a[head:][::-1], b[head:][::-1])
    ours, theirs = a[head : len(a) - tail], b[head : len(b) - tail]
    if any(character.isdigit() for character in ours + theirs):
        return False
    if len(ours) == len(theirs) == 1:
        return head > 1 and tail > 1 and "_" not in a[head - 1] + a[head + 1]
    return len(ours + theirs) <= 1 or (len(ours) == 2 and ours == theirs[::-1])


def _shared_start(a: str, b: str) -> int:
    return next((i for i, (x, y) in enumerate(zip(a, b)) if x != y), min(len(a), len(b)))
