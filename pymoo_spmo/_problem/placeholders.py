"""Fill a design's values into text, as in `{gauge}` or `{gauge:.3f}`. Other braces stay."""

import json
import re
from collections.abc import Collection, Mapping
from typing import Any

from pymoo_spmo._support.checks import suggestion

# A format must end in a type or a precision, which tells it from a shell's ${x:-1} or ${x:0:3}.
_FORMAT = r"(?:.?[<>^=])?[-+ ]?#?\d*[,_]?(?:\.\d+[eEfFgG%s]?|[deEfFgG%s])"
_PLACEHOLDER = re.compile(
    rf"\{{(?P<escaped>\{{\w+(?::{_FORMAT})?\}})\}}"
    rf"|\{{(?P<name>[^{{}}]+?)(?::(?P<format>{_FORMAT}))?\}}"
)


def names_in(text: str) -> list[str]:
    return [found["name"] for found in _PLACEHOLDER.finditer(text) if found["name"]]


def check_known(name: str, known: Collection[str]) -> None:
    if name.isidentifier() and name not in known:
        raise ValueError(
            f"The command has {{{name}}}, which is no variable. {suggestion(name, known)} "
            f"For the text itself, write {{{{{name}}}}}."
        )


def filled(text: str, values: Mapping[str, Any], in_file: bool = False) -> str:
    """In a file, double braces are halved only around the name of a value."""

    def replacement(found: re.Match[str]) -> str:
        if in_file and found["escaped"] and found["escaped"][1:-1].partition(":")[0] not in values:
            return found[0]
        if found["name"] not in values:
            return found["escaped"] or found[0]
        value = values[found["name"]]
        if not found["format"]:
            return value if isinstance(value, str) else json.dumps(value)
        try:
            return format(value, found["format"])
        except (TypeError, ValueError) as error:
            raise ValueError(f"{found[0]} cannot be filled with {value!r}: {error}.") from None

    return _PLACEHOLDER.sub(replacement, text)
