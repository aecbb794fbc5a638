"""Parse a linear rule, such as "a + 2*b <= 1". Nothing in it is ever run as code.

A linear form is an array of a coefficient for each variable, and then a constant.
"""

import itertools
import re
from typing import NamedTuple

import numpy as np

from pymoo_spmo._support.arrays import Array
from pymoo_spmo._support.checks import suggestion

_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_SYMBOL = re.compile(r"<=|>=|==|[-+*/()]")
_WORD = re.compile(r"\w+")
_SPELLINGS = str.maketrans({"\u2264": "<=", "\u2265": ">=", "\u2212": "-"})
_RELATIONS = ("<=", ">=", "==")
_DEEPEST, _LONGEST = 50, 100_000  # brackets within brackets, and characters

Token = str | Array  # a symbol, or the linear form of a number or a variable


class Comparison(NamedTuple):
    form: Array  # at most 0, or equal to it
    is_equality: bool


def parse_rule(text: str, names: list[str]) -> list[Comparison]:
    """One comparison, or one for each link of a chain such as "0.2 <= a + b <= 0.8"."""
    if not isinstance(text, str):
        raise ValueError(f'A rule must be text, such as "a + 2*b <= 1", not {text!r}.')
    try:
        with np.errstate(all="ignore"):
            return _RuleParser(_tokens(text, names)).comparisons()
    except ValueError as error:
        raise ValueError(f"The rule {text[:200]!r} {error}") from None


def _tokens(text: str, names: list[str]) -> list[Token]:
    if len(text) > _LONGEST:
        raise ValueError(f"is longer than {_LONGEST:,} characters.")
    forms = dict(zip([*names, None], np.eye(len(names) + 1)))
    longest_first = sorted(names, key=len, reverse=True)
    variable = re.compile(f"(?:{'|'.join(map(re.escape, longest_first))})(?!\\w)")
    rest, tokens = text.translate(_SPELLINGS).strip(), list[Token]()
    while rest:
        if found := variable.match(rest):
            tokens.append(forms[found[0]])
        elif found := _NUMBER.match(rest):
            tokens.append(forms[None] * float(found[0]))
        elif found := _SYMBOL.match(rest):
            tokens.append(found[0])
        elif found := _WORD.match(rest):
            word = found[0][:50]
            raise ValueError(f"has {word!r}, which is no variable. {suggestion(word, names)}")
        else:
            raise ValueError(f"has {rest[0]!r}. Use + - * / and brackets, with <=, >= or ==.")
        rest = rest[found.end() :].lstrip()
    return tokens


class _RuleParser:
    """By recursive descent: comparisons of sums of products of factors."""

    def __init__(self, tokens: list[Token]) -> None:
        self._ahead = tokens[::-1]

    def comparisons(self) -> list[Comparison]:
        sides, relations = [self._sum(0)], []
        while relation := self._take(*_RELATIONS):
            relations.append(relation)
            sides.append(self._sum(0))
        if self._ahead:
            raise ValueError("lacks a sign between two terms, as in 2*a, or has a stray bracket.")
        if not relations:
            raise ValueError("needs <=, >= or ==.")
        pairs = zip(relations, itertools.pairwise(sides))
        return [_comparison(relation, left - right) for relation, (left, right) in pairs]

    def _take(self, *symbols: str) -> str | None:
        """The next token, if it is one of these."""
        if self._ahead and isinstance(token := self._ahead[-1], str) and token in symbols:
            self._ahead.pop()
            return token
        return None

    def _sum(self, depth: int) -> Array:
        form = self._product(depth)
        while sign := self._take("+", "-"):
            term = self._product(depth)
            form = form + term if sign == "+" else form - term
        return form

    def _product(self, depth: int) -> Array:
        form = self._factor(depth)
        while sign := self._take("*", "/"):
            factor = self._factor(depth)
            if not factor[:-1].any():
                form = form * factor[-1] if sign == "*" else form / factor[-1]
            elif sign == "*" and not form[:-1].any():
                form = factor * form[-1]
            else:
                raise ValueError("is not linear. Give other conditions as known_constraints.")
        return form

    def _factor(self, depth: int) -> Array:
        if depth > _DEEPEST:
            raise ValueError("is nested too deeply.")
        if sign := self._take("+", "-"):
            return self._factor(depth + 1) * (1 if sign == "+" else -1)
        if self._take("("):
            form = self._sum(depth + 1)
            if not self._take(")"):
                raise ValueError("has a bracket that is not closed.")
            return form
        if not self._ahead or isinstance(token := self._ahead.pop(), str):
            raise ValueError("lacks a number or a variable beside one of its signs.")
        return token


def _comparison(relation: str, difference: Array) -> Comparison:
    if not np.isfinite(difference).all():
        raise ValueError("divides by zero, or has too large a number.")
    if not difference[:-1].any():
        raise ValueError("does not depend on any variable.")
    return Comparison(-difference if relation == ">=" else difference, relation == "==")
