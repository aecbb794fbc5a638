"""A calculation as a list of steps, which gives values on arrays and their gradients."""

import copy
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pymoo_spmo._expressions.operations import OPERATIONS
from pymoo_spmo._support.arrays import Array

Node = int  # a step's place in its graph
INPUT, CONSTANT, LOOKUP = "input", "constant", "lookup"


class Instruction(NamedTuple):
    operation: str  # a key of OPERATIONS, or else INPUT, CONSTANT or LOOKUP
    arguments: tuple[Node, ...] = ()
    content: Any = None  # an input's key, a constant's value, or a lookup's function


class Graph:
    """It only grows, and holds a repeated calculation once."""

    def __init__(self) -> None:
        self.steps: list[Instruction] = []
        self._nodes: dict[Instruction, Node] = {}

    def copy(self) -> "Graph":
        other = copy.copy(self)
        vars(other).update(steps=list(self.steps), _nodes=dict(self._nodes))
        return other

    def input(self, key: Hashable) -> Node:
        return self._node(Instruction(INPUT, (), key))

    def constant(self, value: float) -> Node:
        return self._node(Instruction(CONSTANT, (), np.float64(value)))

    def lookup(self, function: Callable[[Array], Array], argument: Node) -> Node:
        """A function that has no slope, as from an entry to its price."""
        return self._node(Instruction(LOOKUP, (argument,), function))

    def apply(self, operation: str, *arguments: Node) -> Node:
        if len(arguments) == 1 and operation in ("min", "max", "sum", "and", "or"):
            return arguments[0]
        return self._node(Instruction(operation, arguments))

    def behind(self, results: Sequence[Node]) -> list[Node]:
        """The nodes that these depend on, themselves included, in the order of calculation."""
        found, due = set(results), list(results)
        while due:
            new = set(self.steps[due.pop()].arguments) - found
            found |= new
            due += new
        return sorted(found)

    def inputs_of(self, results: Sequence[Node]) -> list[Any]:
        steps = (self.steps[node] for node in self.behind(results))
        return [step.content for step in steps if step.operation == INPUT]

    def _node(self, step: Instruction) -> Node:
        if step not in self._nodes:
            self._nodes[step] = len(self.steps)
            self.steps.append(step)
        return self._nodes[step]


class Program:
    """The part of a graph that gives some results. Inputs are arrays that broadcast together."""

    def __init__(self, graph: Graph, results: Sequence[Node]) -> None:
        self.results = list(results)
        self.inputs = graph.inputs_of(results)
        self._steps = [(node, *graph.steps[node]) for node in graph.behind(results)]

    def __call__(self, inputs: Mapping[Any, Any], shape: tuple[int, ...] = ()) -> Array:
        """(results, *shape), with NaN where a result is undefined."""
        return self.trace(inputs, shape)[0]

    def trace(
        self, inputs: Mapping[Any, Any], shape: tuple[int, ...]
    ) -> tuple[Array, Callable[[Array], dict[Any, Array]]]:
        """The results, and a function from a gradient by them to the gradient by each input."""
        values: dict[Node, Any] = {}
        with np.errstate(all="ignore"):
            for node, operation, arguments, content in self._steps:
                if operation == INPUT:
                    values[node] = inputs[content]
                elif operation == CONSTANT:
                    values[node] = content
                elif operation == LOOKUP:
                    values[node] = content(values[arguments[0]])
                else:
                    values[node] = OPERATIONS[operation].value(*[values[a] for a in arguments])
            results = np.empty((len(self.results), *shape))
            for row, node in enumerate(self.results):
                results[row] = values[node]
            results += 0 * results  # an infinity is undefined too
        return results, lambda by_results: self._pull_back(values, by_results)

    def _pull_back(self, values: dict[Node, Any], by_results: Array) -> dict[Any, Array]:
        """Reverse-mode differentiation. An undefined or infinite slope counts as 0."""
        by_node: dict[Node, Array] = {}
        for node, gradient in zip(self.results, by_results):
            by_node[node] = by_node[node] + gradient if node in by_node else gradient
        by_inputs = {}
        with np.errstate(all="ignore"):
            for node, operation, arguments, content in reversed(self._steps):
                if node not in by_node or operation in (CONSTANT, LOOKUP):
                    continue
                if operation == INPUT:
                    by_inputs[content] = by_node[node]
                elif slopes := OPERATIONS[operation].slopes:
                    given = [values[argument] for argument in arguments]
                    for argument, slope in zip(arguments, slopes(values[node], *given)):
                        part = _finite(by_node[node] * slope)
                        by_node[argument] = (
                            by_node[argument] + part if argument in by_node else part
                        )
        zero = np.zeros(by_results.shape[1:])
        return {key: by_inputs.get(key, zero) for key in self.inputs}


def _finite(gradient: Array) -> Array:
    is_finite = np.isfinite(gradient)
    return gradient if is_finite.all() else np.where(is_finite, gradient, 0.0)
