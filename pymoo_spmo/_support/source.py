"""The text of a function, which unlike its bytecode is the same on every Python and every line."""

import ast
import functools
import linecache
import warnings
from collections.abc import Iterator
from types import CodeType
from typing import Any

_Function = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda


def source_of(code: CodeType) -> str | None:
    """None where there is no source, or where it has changed since it was compiled."""
    linecache.checkcache(code.co_filename)
    nodes, compiled = _parsed("".join(linecache.getlines(code.co_filename)))
    if code not in compiled:
        return None
    starts_here = [node for node in nodes if _first_line(node) == code.co_firstlineno]
    # Lambdas may share a line. Ours is the innermost that holds all the instructions.
    holding = [ast.unparse(node) for node in starts_here if _holds(node, code)]
    return min(holding, key=len, default=None)


@functools.lru_cache(maxsize=16)
def _parsed(text: str) -> tuple[list[_Function], set[CodeType]]:
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text)
            module = compile(tree, "", "exec", dont_inherit=True)
    except (SyntaxError, ValueError):
        return [], set()
    return [node for node in ast.walk(tree) if isinstance(node, _Function)], set(_nested(module))


def _nested(code: CodeType) -> Iterator[CodeType]:
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield constant
            yield from _nested(constant)


def _first_line(node: _Function) -> int:
    return min(part.lineno for part in [node, *getattr(node, "decorator_list", ())])


def _holds(node: Any, code: CodeType) -> bool:
    if not isinstance(node, ast.Lambda):
        return bool(node.name == code.co_name)
    body: Any = node.body
    start, end = (body.lineno, body.col_offset), (body.end_lineno, body.end_col_offset)
    places = [(line, column) for line, _, column, last in code.co_positions() if last]
    return code.co_name == "<lambda>" and bool(places) and all(start <= p < end for p in places)
