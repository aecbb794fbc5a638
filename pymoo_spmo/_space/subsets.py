"""Rules that let at most k of some variables be in use, such as "count(a > 0, b > 0, c > 0) <= 2".

Almost no random point keeps one, and no slope leads there. So they are recognised, and a point is
made to keep one by switching its least ingredients off.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymoo_spmo._expressions.graph import CONSTANT, Graph, Node, Program
from pymoo_spmo._space.variables import Variable
from pymoo_spmo._support.arrays import Array

_A_LITTLE = 1e-6  # of a variable's range


class Subset(NamedTuple):
    columns: Array  # (n,) the variables
    off: Array  # (n,) a code at which each is not in use
    most: int
    switches: Program  # of the codes: whether each is in use

    def in_use(self, codes: Array) -> Array:
        """(c, n)"""
        return np.asarray(self.switches(dict(enumerate(codes.T)), codes.shape[:1]).T == 1)


def subset_in(graph: Graph, rule: Node, variables: Sequence[Variable]) -> Subset | None:
    """If the rule has that form, or bars some amounts together, as "a == 0 or b == 0" does."""
    counted = _counted(graph, rule)
    switches, most = counted or _not_all(graph, rule)
    used = [graph.inputs_of([switch]) for switch in switches]
    columns = [each[0] for each in used if len(each) == 1 and variables[each[0]].is_numeric]
    if not 0 <= most < len(set(columns)) == len(switches):
        return None
    off = []
    for switch, column in zip(switches, columns):
        code = _off_code(Program(graph, [switch]), variables[column], is_alone=not counted)
        if code is None:
            return None
        off.append(code)
    return Subset(np.array(columns), np.array(off), most, Program(graph, switches))


def _counted(graph: Graph, rule: Node) -> tuple[Sequence[Node], int] | None:
    """The truths of `count(..) <= k`, and k."""
    relation, arguments, _ = graph.steps[rule]
    if relation not in ("<", "<=", "==") or graph.steps[arguments[0]].operation != "gap":
        return None
    count, limit = (graph.steps[side] for side in graph.steps[arguments[0]].arguments)
    if count.operation != "sum" or limit.operation != CONSTANT:
        return None
    most = math.ceil(limit.content) - 1 if relation == "<" else math.floor(limit.content)
    return count.arguments, most


def _not_all(graph: Graph, rule: Node) -> tuple[Sequence[Node], int]:
    """The truths of which the rule wants one to be false."""
    operation, arguments, _ = graph.steps[rule]
    switches: Sequence[Node] = []
    if operation == "or":
        switches = [graph.apply("not", argument) for argument in arguments]
    elif operation == "not" and graph.steps[arguments[0]].operation == "and":
        switches = graph.steps[arguments[0]].arguments
    return switches, len(switches) - 1


def _off_code(switch: Program, variable: Variable, is_alone: bool) -> float | None:
    """0 or a bound, at which it is off. With `is_alone`, it must be on right beside that."""

    def is_on(codes: Array) -> Array:
        return np.asarray(switch({switch.inputs[0]: codes}, codes.shape)[0] == 1)

    codes = variable.nearest(np.array([0, variable.lower, variable.upper], dtype=float))
    for code in codes[~is_on(codes)].tolist():
        beside = code + _A_LITTLE * (variable.upper - variable.lower) * np.array([-1, 1])
        beside = beside[(beside > variable.lower) & (beside < variable.upper)]
        if not is_alone or is_on(beside).all():
            return code
    return None
