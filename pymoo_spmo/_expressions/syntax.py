"""The parser from an expression's text to its syntax tree, with errors that point at the fault.

A name may be any text that the user has declared, such as "flow rate" or "lambda". So the text is
first split into tokens, and Python's parser sees only signs and a stand-in for each other token.
"""

import ast
import bisect
import functools
import graphlib
import itertools
import math
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple, NoReturn

from pymoo_spmo.constants import MAX_EXPRESSION_CHARACTERS, MAX_FORMULAS, MAX_NESTING, MAX_TERMS

# The functions of the language, with the least and the most arguments that each takes.
OF_ARRAYS = ("min", "max", "sum", "mean", "rms", "integral")  # They reduce one array to a number.
FUNCTIONS = dict.fromkeys(["abs", "sqrt", "exp", "log", "log10", *OF_ARRAYS], (1, 1)) | {
    "min": (1, MAX_TERMS),
    "max": (1, MAX_TERMS),
    "count": (1, MAX_TERMS),
    "where": (3, 3),
}
_SPELLINGS = {"\u2264": "<=", "\u2265": ">=", "\u2260": "!=", "\u2212": "-"}
_ADVICE = {
    "^": "A power is written **",
    "=": "To compare, write ==",
    "&": "Write 'and'",
    "|": "Write 'or'",
    "!": "Write 'not'",
} | dict.fromkeys("'\"`", "It is not closed")
_SHOWN = 35  # The number of characters that a message shows on each side of a fault.
_CALLED = rf"(?P<function>(?:{'|'.join(FUNCTIONS)})(?=\s*\())"
_OTHERS = (
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+\u2212]?[0-9]+)?)"
    r"|(?P<sign>\*\*|[<>=!]=|[-+*/()\[\],:<>\u2264\u2265\u2260\u2212]|(?:and|or|not|in)(?!\w))"
    r"|(?P<label>'[^']*'|\"[^\"]*\")"
    r"|(?P<word>`[^`]+`|\w+)|(?P<stray>.)"
)


class ExpressionError(ValueError):
    """A fault in an expression. The message shows its place in the text."""


class Token(NamedTuple):
    """One word, number or sign of an expression, with its span in the text."""

    kind: str  # It is "name", "function", "number", "label" or "sign".
    value: Any
    start: int
    end: int
    part: str | None = None  # What follows a name's dot, as in gain.hot.
    is_quoted: bool = False  # Whether a name stands in backticks.


class Expression:
    """A parsed expression, with its `tokens` and its syntax `tree`.

    Args:
        text: The expression as the user wrote it.
        what: What to call it in a message, such as "The formula area".
        names: The declared names, which need not be single words.
        parts: The declared names that may follow a dot, such as those of scenarios.
    """

    def __init__(
        self, text: str, what: str, names: Collection[str], parts: Collection[str] = ()
    ) -> None:
        self.text, self.what = text, what
        if len(text) > MAX_EXPRESSION_CHARACTERS:
            raise ExpressionError(
                f"{what} is longer than {MAX_EXPRESSION_CHARACTERS:,} characters."
            )
        self.tokens = list(self._split(frozenset(names), frozenset(parts)))
        if not self.tokens:
            raise ExpressionError(f"{what} is empty.")
        self._check_brackets()
        words = [token.value if token.kind == "sign" else "_" for token in self.tokens]
        self._offsets = list(itertools.accumulate((len(word) + 1 for word in words), initial=0))
        self.tree = self._parse(" ".join(words))

    @property
    def names(self) -> list[Token]:
        """The tokens that are names."""
        return [token for token in self.tokens if token.kind == "name"]

    def token_of(self, node: ast.expr) -> Token:
        """Return the first token of a node of the syntax tree."""
        return self._token_at(node.col_offset)

    def fail(self, place: ast.expr | Token, fault: str) -> NoReturn:
        """Raise an ExpressionError that points at a place. `fault` continues `what`."""
        if isinstance(place, ast.expr):
            last = self._token_at((place.end_col_offset or 1) - 1)
            place = self.token_of(place)._replace(end=last.end)
        first, end = max(place.start - _SHOWN, 0), min(place.end, place.start + 2 * _SHOWN)
        before, after = "..." * (first > 0), "..." * (end + _SHOWN < len(self.text))
        shown = "".join(c if c.isprintable() else " " for c in self.text[first : end + _SHOWN])
        pointer = " " * (len(before) + place.start - first) + "^" * (end - place.start)
        sentence = f"{self.what} {fault}" + "." * (fault[-1] not in ".?")
        raise ExpressionError(f"{sentence}\n  {before}{shown}{after}\n  {pointer}") from None

    def _token_at(self, offset: int) -> Token:
        """Return the token at an offset into the text that Python's parser was given."""
        index = bisect.bisect_right(self._offsets, offset) - 1
        return self.tokens[min(max(index, 0), len(self.tokens) - 1)]

    def _split(self, names: frozenset[str], parts: frozenset[str]) -> Iterator[Token]:
        """Yield the tokens of the text."""
        pattern = re.compile(rf"(?P<space>\s+)|{_CALLED}|(?P<name>{_any_of(names)})|{_OTHERS}")
        dotted = re.compile(rf"\.({_any_of(parts)}|`[^`]+`|\w+)")
        position = 0
        while found := pattern.match(self.text, position):
            token = self._token(found)
            if token.kind == "name" and (part := dotted.match(self.text, token.end)):
                token = token._replace(part=part[1].strip("`"), end=part.end())
            position = token.end
            if token.kind != "space":
                yield token

    def _token(self, found: re.Match[str]) -> Token:
        """Return the token for a match, with a number converted and quotes removed."""
        kind, text = str(found.lastgroup), found[0]
        token = Token(kind, text, *found.span())
        if kind == "stray":
            self.fail(token, f"has {text!r}. {_ADVICE.get(text, 'It is not part of the language')}")
        if kind == "number":
            if not math.isfinite(number := float(text.replace("\u2212", "-"))):
                self.fail(token, "has too large a number")
            return token._replace(value=number)
        if kind == "label":
            return token._replace(value=text[1:-1])
        if kind == "word":
            return token._replace(kind="name", value=text.strip("`"), is_quoted=text[0] == "`")
        return token._replace(value=_SPELLINGS.get(text, text)) if kind == "sign" else token

    def _check_brackets(self) -> None:
        """Refuse unmatched brackets, and missing signs, which Python might take for a call."""
        opened: list[Token] = []
        for before, token in zip([None, *self.tokens], self.tokens):
            sign = token.value if token.kind == "sign" else None
            if before and _ends_a_term(before) and sign in (None, "("):
                if sign == "(" and before.kind == "name":
                    self.fail(before, f"has no such function. There are {', '.join(FUNCTIONS)}")
                self.fail(token, "lacks a sign between two terms, as in 2*a")
            if sign in ("(", "["):
                opened.append(token)
                if len(opened) > MAX_NESTING:
                    self.fail(token, f"is nested too deeply: the limit is {MAX_NESTING} levels")
            elif sign in (")", "]") and (not opened or opened.pop().value + sign not in "()[]"):
                self.fail(token, "has a stray bracket")
        if opened:
            self.fail(opened[-1], "has a bracket that is not closed")

    def _parse(self, source: str) -> ast.expr:
        try:
            return ast.parse(source, mode="eval").body
        except SyntaxError as error:
            place = self._token_at(error.offset - 1) if error.offset else self.tokens[-1]
            self.fail(place, "lacks a number or a name beside one of its signs")
        except (RecursionError, MemoryError):
            raise ExpressionError(
                f"{self.what} is nested too deeply, or has more than {MAX_TERMS:,} terms in a row."
            ) from None


@functools.lru_cache(8)  # All the expressions of a problem have the same names.
def _any_of(names: frozenset[str]) -> str:
    """Return a regular expression that matches the longest of these names."""
    longest_first = sorted(filter(None, names), key=len, reverse=True)
    return f"(?:{'|'.join(map(re.escape, longest_first)) or '(?!)'})(?!\\w)"


def _ends_a_term(token: Token) -> bool:
    return token.value in (")", "]") if token.kind == "sign" else token.kind != "function"


def parse_formulas(
    texts: Mapping[str, str], names: Collection[str], parts: Collection[str] = ()
) -> dict[str, Expression]:
    """Parse formulas that may use each other, and return each after those that it uses.

    `texts` holds the formulas by name. `names` and `parts` are passed to `Expression`.
    """
    if len(texts) > MAX_FORMULAS:
        raise ValueError(f"There are {len(texts):,} formulas, past the limit of {MAX_FORMULAS:,}.")
    parsed, known = {}, frozenset([*names, *texts])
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
