"""The translation of a syntax tree into the nodes of a graph. Any syntax not listed is refused."""

import ast
import contextlib
import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pymoo_spmo._expressions.arrays import trapezoids, value_at, window
from pymoo_spmo._expressions.graph import AxesDiffer, Graph, Node, Program
from pymoo_spmo._expressions.syntax import FUNCTIONS, OF_ARRAYS, Expression, Token
from pymoo_spmo._support.values import counted
from pymoo_spmo.constants import MAX_NESTING, MAX_TERMS

_ARITHMETIC = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_RELATIONS = {ast.Lt: "<", ast.LtE: "<=", ast.Eq: "==", ast.NotEq: "!="}
_MIRRORED = {ast.Gt: "<", ast.GtE: "<="}
_NO_OPTION = -2  # No option has this number, and an absent variable has -1.
TRUTHS = ("<", "<=", "==", "!=", "and", "or", "not")  # The operations that give 1 or 0.


class Labelled(NamedTuple):
    """A name whose values are options, so that it can only be compared for equality."""

    node: Node
    code: Callable[[Any], float]  # It gives an option's number, or raises a ValueError.
    options: Sequence[Any] = ()  # They are in the order of their numbers.


# A function that resolves a name, or raises a ValueError that says what is wrong with it.
Lookup = Callable[[Token], Node | Labelled]


def translate(expression: Expression, graph: Graph, lookup: Lookup) -> Node:
    """Add the expression to the graph, and return the node of its value."""
    return _Translation(expression, graph, lookup).number(expression.tree, 0)


class _Translation:
    """The recursive translation of one expression. `depth` counts the levels, to limit them."""

    def __init__(self, expression: Expression, graph: Graph, lookup: Lookup) -> None:
        self._expression, self._graph, self._lookup = expression, graph, lookup
        self._fail = expression.fail

    def number(self, tree: ast.expr, depth: int) -> Node:
        """Return the node of a subtree that must be a number, and not an option."""
        value = self._value(tree, depth)
        if isinstance(value, Labelled):
            name = self._expression.token_of(tree).value
            advice = "Compare it with ==, != or in. For numbers, declare it as Levels"
            self._fail(tree, f"has {name}, whose options are labels. {advice}")
        return value

    def _truth(self, tree: ast.expr, depth: int) -> Node:
        """Return a node that is 1 where a subtree is true, as any number but 0 is, and else 0."""
        node = self.number(tree, depth)
        is_truth = self._graph.steps[node].operation in TRUTHS
        return node if is_truth else self._graph.apply("!=", node)

    def _value(self, tree: ast.expr, depth: int) -> Node | Labelled:
        """Translate a subtree of any kind."""
        if depth > 3 * MAX_NESTING:  # One level of brackets may hold a sum of negated products.
            self._fail(tree, f"is nested too deeply: the limit is {MAX_NESTING} levels")
        try:
            return self._by_kind(tree, depth + 1)
        except AxesDiffer as error:
            self._fail(tree, str(error))

    def _by_kind(self, tree: ast.expr, depth: int) -> Node | Labelled:
        apply = self._graph.apply
        match tree:
            case ast.Name():
                return self._leaf(self._expression.token_of(tree))
            case ast.BinOp():
                return self._arithmetic(tree, depth)
            case ast.UnaryOp(ast.UAdd(), operand):
                return self.number(operand, depth)
            case ast.UnaryOp(ast.USub(), operand):
                return apply("negative", self.number(operand, depth))
            case ast.UnaryOp(ast.Not(), operand):
                return apply("not", self._truth(operand, depth))
            case ast.BoolOp(operator, parts):
                word = "and" if isinstance(operator, ast.And) else "or"
                return apply(word, *(self._truth(part, depth) for part in parts))
            case ast.Compare(first, relations, others):
                links = zip(relations, itertools.pairwise([first, *others]))
                return apply("and", *(self._link(r, *sides, depth) for r, sides in links))
            case ast.Call(ast.Name() as function, arguments, []):
                return self._call(self._expression.token_of(function), arguments, depth)
            case ast.Subscript(array, index):
                return self._part(tree, self._array(array, depth), index, depth)
        self._fail(tree, "has a list or a sign where one value belongs")

    def _array(self, tree: ast.expr, depth: int) -> Node:
        """Return the node of a subtree that must be an array."""
        if (node := self.number(tree, depth)) not in self._graph.axes:
            self._fail(tree, "has one number where an array or a curve belongs")
        return node

    def _part(self, tree: ast.expr, array: Node, index: ast.expr, depth: int) -> Node:
        """Translate a slice of an array, or its value at a point. Both go by its axis."""
        graph, is_slice = self._graph, isinstance(index, ast.Slice) and index.step is None
        ends = [index.lower, index.upper] if is_slice else [index]  # type: ignore[attr-defined]
        ends = [self._fixed(end, depth) if end else s * math.inf for end, s in zip(ends, (-1, 1))]
        try:
            part = graph.affine((window if is_slice else value_at)(graph.axes[array], *ends), array)
        except ValueError as error:
            self._fail(tree, f"takes a part of a curve that {error}")
        return part if is_slice else graph.apply("total", part)

    def _fixed(self, tree: ast.expr, depth: int) -> float:
        """Return the value of a subtree that must be the same for every design."""
        program = Program(self._graph, [self.number(tree, depth)])
        if program.inputs or math.isnan(value := program({}).item()):
            self._fail(tree, "needs a fixed number here, as a place on the axis")
        return float(value)

    def _reduction(self, name: str, array: Node) -> Node:
        """Return the node of one of the functions `OF_ARRAYS`."""
        graph = self._graph
        if name in ("min", "max"):
            return graph.extreme(1 if name == "max" else -1, array)
        if name == "integral":
            array = graph.affine(trapezoids(graph.axes[array]), array)
        return graph.apply("total" if name in ("sum", "integral") else name, array)

    def _leaf(self, token: Token) -> Node | Labelled:
        """Translate a number or a name."""
        if token.kind == "number":
            return self._graph.constant(token.value)
        if token.kind == "label":
            self._fail(token, "has text where a number belongs. Compare it with a name's options")
        try:
            return self._lookup(token)
        except ValueError as error:
            self._fail(token, str(error))

    def _arithmetic(self, tree: ast.expr, depth: int) -> Node:
        """Translate a chain of arithmetic in a loop, since a long sum is too deep to recurse."""
        later = []
        while isinstance(tree, ast.BinOp):
            later.append((_ARITHMETIC[type(tree.op)], tree.right))
            tree = tree.left
        if len(later) >= MAX_TERMS:
            self._fail(later[0][1], f"has more than {MAX_TERMS:,} terms in a row")
        node = self.number(tree, depth)
        for sign, operand in reversed(later):
            node = self._graph.apply(sign, node, self.number(operand, depth))
        return node

    def _call(self, function: Token, arguments: list[ast.expr], depth: int) -> Node:
        """Translate a call of one of the `FUNCTIONS`."""
        name = function.value
        least, most = FUNCTIONS[name]
        if not least <= len(arguments) <= most:
            wanted = least if least == most else f"{least} to {most:,}"
            given = counted(len(arguments), "argument")
            self._fail(function, f"gives {name} {given}. It takes {wanted}")
        if name in OF_ARRAYS and len(arguments) == 1:
            return self._reduction(name, self._array(arguments[0], depth))
        n_truths = {"count": len(arguments), "where": 1}.get(name, 0)
        nodes = [self._truth(argument, depth) for argument in arguments[:n_truths]]
        nodes += [self.number(argument, depth) for argument in arguments[n_truths:]]
        return self._graph.apply("sum" if name == "count" else name, *nodes)

    def _link(self, relation: ast.cmpop, left: ast.expr, right: ast.expr, depth: int) -> Node:
        """Translate one comparison of a chain such as `0 < a <= 1`."""
        apply, kind = self._graph.apply, type(relation)
        if kind in (ast.In, ast.NotIn):
            if not (isinstance(right, ast.List | ast.Tuple) and right.elts):
                self._fail(right, "needs a list after in, such as [1, 2]")
            value = self._value(left, depth)
            found = apply("or", *(apply("==", self._gap(value, e, depth)) for e in right.elts))
            return found if kind is ast.In else apply("not", found)
        if kind in (ast.Eq, ast.NotEq):
            if self._literal(left) is not None and self._literal(right) is None:
                left, right = right, left
            return apply(_RELATIONS[kind], self._gap(self._value(left, depth), right, depth))
        sides = self.number(left, depth), self.number(right, depth)
        if kind in _MIRRORED:
            return apply(_MIRRORED[kind], apply("gap", *sides[::-1]))
        return apply(_RELATIONS[kind], apply("gap", *sides))

    def _gap(self, value: Node | Labelled, other: ast.expr, depth: int) -> Node:
        """Return a node that is 0 where a value equals the number, option or name in `other`."""
        if not isinstance(value, Labelled):
            return self._graph.apply("gap", value, self.number(other, depth))
        if (option := self._literal(other)) is None:
            is_name = isinstance(other, ast.Name)
            with contextlib.suppress(ValueError):
                named = self._lookup(self._expression.token_of(other)) if is_name else None
                if isinstance(named, Labelled) and named.options and value.options:
                    return self._graph.apply("gap", value.node, self._renumbered(named, value))
            self._fail(other, "must have one of the options here, in quotes")
        try:
            return self._graph.apply("gap", value.node, self._graph.constant(value.code(option)))
        except ValueError as error:
            self._fail(other, f"has a wrong option: {error}")

    def _renumbered(self, value: Labelled, like: Labelled) -> Node:
        """Return the node of the number that a value's option has among those of another."""
        places = {_key(option): place for place, option in enumerate(like.options)}
        table = [places.get(_key(option), _NO_OPTION) for option in value.options]
        look_up: Any = partial(np.interp, xp=np.arange(len(table)), fp=table, left=_NO_OPTION)
        return self._graph.lookup(look_up, value.node)

    def _literal(self, tree: ast.expr) -> Any:
        """Return the label or number that a subtree spells out, or None if it is anything else."""
        match tree:
            case ast.UnaryOp(ast.USub(), ast.Name() as operand):
                number = self._literal(operand)
                return -number if isinstance(number, float) else None
            case ast.Name() if (token := self._expression.token_of(tree)).kind != "name":
                return token.value
        return None


def _key(option: Any) -> Any:
    return option if isinstance(option, str | int | float) else repr(option)
