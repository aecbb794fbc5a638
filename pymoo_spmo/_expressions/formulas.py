"""Named expressions that may use each other."""

import graphlib
from collections.abc import Collection, Mapping

from pymoo_spmo._expressions.syntax import Expression
from pymoo_spmo._support.limits import MAX_FORMULAS


def parse_formulas(
    texts: Mapping[str, str], names: Collection[str], parts: Collection[str] = ()
) -> dict[str, Expression]:
    """Each after those that it uses. `names` and `parts` are as for `Expression`."""
    if len(texts) > MAX_FORMULAS:
        raise ValueError(f"There are {len(texts):,} formulas, past the limit of {MAX_FORMULAS:,}.")
    parsed, known = {}, {*names, *texts}
    for name, text in texts.items():
        if not isinstance(text, str):
            raise ValueError(f'The formula {name} must be text, such as "2 * a", not {text!r}.')
        parsed[name] = Expression(text, f"The formula {name}", known, parts)
    uses = {name: [t.value for t in e.names if t.value in parsed] for name, e in parsed.items()}
    try:
        return {name: parsed[name] for name in graphlib.TopologicalSorter(uses).static_order()}
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
    first = parsed[cycle[0]]
    place = next(token for token in first.names if token.value == cycle[1])
    first.fail(place, f"depends on itself: {' -> '.join(cycle)}")
