"""A calculation as a graph of operations, which gives values on arrays and their gradients.

NaN means "undefined". It is the value of a division by zero, an overflow or the root of a negative
number, and of whatever depends on one. True is 1 and false is 0. An array of the language, such as
a curve, has its samples on a further, first axis.
"""

import functools
import operator
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pymoo_spmo._expressions.arrays import Affine, Axis
from pymoo_spmo._support.values import Array

_ROUNDING = 1e-14  # Numbers with a smaller relative difference are equal, as 0.1 * 3 and 0.3 are.


class Operation(NamedTuple):
    """A function on arrays, with its derivatives."""

    value: Callable[..., Any]
    # From (value, *arguments) to the derivative by each argument. A step function has None.
    slopes: Callable[..., Sequence[Any]] | None = None


def _defined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make a function return NaN for an infinity, which a later `min` or division could hide."""

    def checked(*arguments: Any) -> Any:
        value = function(*arguments)
        return value + 0 * value

    return checked


def _power(base: Any, exponent: Any) -> Any:
    return np.power(base, exponent) + 0 * (base + exponent)  # NumPy takes NaN ** 0 for 1.


def _extreme(pick: np.ufunc) -> Operation:
    """Return `min` or `max` of any number of arguments. Tied arguments share the slope."""

    def slopes(value: Any, *arguments: Any) -> list[Any]:
        is_picked = [argument == value for argument in arguments]
        n_tied = np.maximum(sum(is_picked), 1)
        return [each / n_tied for each in is_picked]

    return Operation(lambda *arguments: functools.reduce(pick, arguments), slopes)


def _gap(a: Any, b: Any) -> Any:
    """Return a - b, or 0 where the difference is only rounding error."""
    return np.where(np.abs(a - b) <= _ROUNDING * (np.abs(a) + np.abs(b)), 0.0, a - b)


def _comparison(compare: Callable[[Any, Any], Any]) -> Operation:
    return Operation(lambda gap: compare(gap, 0) + 0 * gap)


def _all(*truths: Any) -> Any:
    """Return the logical and. One false part decides even if another is undefined.

    So `x > 0 and log(x) < 1` is false for a negative x.
    """
    return np.where(functools.reduce(np.fmin, truths) == 0, 0.0, sum(truths) * 0 + 1)


def _any(*truths: Any) -> Any:
    return 1 - _all(*(1 - truth for truth in truths))


def _where(condition: Any, if_true: Any, if_false: Any) -> Any:
    return np.where(condition == 1, if_true, if_false) + 0 * condition


class Reduction(NamedTuple):
    """An operation from an array to a number. `slope(value, array)` is its derivative."""

    reduce: Callable[..., Any]
    slope: Callable[[Any, Any], Any]

    def value(self, array: Any) -> Any:
        return self.reduce(np.atleast_1d(array), axis=0)

    def slopes(self, value: Any, array: Any) -> list[Any]:
        return [self.slope(value, array)]


def _picked(value: Any, array: Array) -> Any:
    return (array == value) / np.maximum((array == value).sum(axis=0), 1)


REDUCTIONS = {
    "largest": Reduction(np.max, _picked),
    "smallest": Reduction(np.min, _picked),
    "total": Reduction(np.sum, lambda y, a: np.ones(a.shape)),
    "mean": Reduction(np.mean, lambda y, a: np.full(a.shape, 1 / len(a))),
    "rms": Reduction(
        lambda a, axis: np.sqrt(np.mean(a * a, axis)), lambda y, a: a / (len(a) * y + 1e-300)
    ),
}
OPERATIONS: dict[str, Operation] = {
    **{name: Operation(each.value, each.slopes) for name, each in REDUCTIONS.items()},
    "stack": Operation(lambda *elements: np.array(elements)),
    "+": Operation(np.add, lambda y, a, b: (1.0, 1.0)),
    "-": Operation(np.subtract, lambda y, a, b: (1.0, -1.0)),
    "*": Operation(_defined(np.multiply), lambda y, a, b: (b, a)),
    "/": Operation(_defined(np.divide), lambda y, a, b: (1 / b, -y / b)),
    "**": Operation(_defined(_power), lambda y, a, b: (b * np.power(a, b - 1), y * np.log(a))),
    "negative": Operation(np.negative, lambda y, a: (-1.0,)),
    "abs": Operation(np.abs, lambda y, a: (np.sign(a),)),
    "min": _extreme(np.minimum),
    "max": _extreme(np.maximum),
    "sqrt": Operation(np.sqrt, lambda y, a: (0.5 / y,)),
    "exp": Operation(_defined(np.exp), lambda y, a: (y,)),
    "log": Operation(_defined(np.log), lambda y, a: (1 / a,)),
    "log10": Operation(_defined(np.log10), lambda y, a: (1 / (a * np.log(10)),)),
    "arcsinh": Operation(np.arcsinh, lambda y, a: (1 / np.cosh(y),)),  # Only the models use it.
    "sum": Operation(lambda *terms: sum(terms), lambda y, *terms: [1.0] * len(terms)),
    "where": Operation(_where, lambda y, condition, a, b: (0.0, condition == 1, condition == 0)),
    "gap": Operation(_gap, lambda y, a, b: (1.0, -1.0)),
    # A comparison takes the gap between its two sides.
    "<": _comparison(operator.lt),
    "<=": _comparison(operator.le),
    "==": _comparison(operator.eq),
    "!=": _comparison(operator.ne),
    "and": Operation(_all),
    "or": Operation(_any),
    "not": Operation(lambda truth: 1 - truth),
}


Node = int  # The index of a step in its graph.
Inputs = Mapping[Any, Any] | Array  # The values of a program's inputs, by their keys.
INPUT, CONSTANT, LOOKUP, AFFINE = "input", "constant", "lookup", "affine"


class AxesDiffer(ValueError):
    """An operation combines arrays whose samples do not correspond."""


class Instruction(NamedTuple):
    """One step of a graph: an operation on earlier steps."""

    operation: str  # A key of OPERATIONS, or else INPUT, CONSTANT, LOOKUP or AFFINE.
    arguments: tuple[Node, ...] = ()
    content: Any = None  # An input's key, a constant's value, or the function of the others.


class Graph:
    """A list of steps that only grows, and that holds a repeated calculation once.

    Attributes:
        axes: The axis of each node that is an array. It is empty for one that is, or may turn out
            to be, an array of unknown length.
    """

    def __init__(self, steps: Sequence[Instruction] = ()) -> None:
        self.steps = list(steps)
        self.axes: dict[Node, Axis] = {}
        self._nodes = {step: node for node, step in enumerate(steps)}

    def copy(self) -> "Graph":
        """Return a graph with the same nodes, which can grow without changing this one."""
        return Graph(self.steps)

    def input(self, key: Hashable, axis: Axis | None = None) -> Node:
        """Return the node of the input that a `Program` is given under this key."""
        return self._node(Instruction(INPUT, (), key), axis)

    def constant(self, value: float) -> Node:
        """Return the node of a number."""
        return self._node(Instruction(CONSTANT, (), np.float64(value)))

    def lookup(self, function: Callable[[Array], Array], argument: Node) -> Node:
        """Return the node of a function without a slope, such as from an entry to its price."""
        return self._node(Instruction(LOOKUP, (argument,), function))

    def apply(self, operation: str, *arguments: Node) -> Node:
        """Return the node of one of the `OPERATIONS` on these nodes."""
        if len(arguments) == 1 and operation in ("min", "max", "sum", "and", "or"):
            return arguments[0]
        axes = {self.axes[a] for a in arguments if a in self.axes and operation not in REDUCTIONS}
        if len(axes - {()}) > 1:
            raise AxesDiffer("combines arrays that have different axes")
        axis = tuple(range(len(arguments))) if operation == "stack" else max(axes, default=None)
        return self._node(Instruction(operation, arguments), axis)

    def affine(self, function: Affine, array: Node) -> Node:
        """Return the node of a linear map of an array, such as a slice."""
        return self._node(Instruction(AFFINE, (array,), function), function.axis)

    def extreme(self, side: int, array: Node) -> Node:
        """Return the node of an array's largest sample, or for a negative `side` its smallest."""
        operation, arguments, _ = self.steps[array]
        if operation == "abs" and side > 0:  # The signed samples are smoother, and easier to model.
            least = self.apply("negative", self.apply("smallest", *arguments))
            return self.apply("max", self.apply("largest", *arguments), least)
        return self.apply("largest" if side > 0 else "smallest", array)

    def behind(self, results: Sequence[Node], up_to: Collection[str] = ()) -> list[Node]:
        """Return these nodes and all that they depend on, in the order of calculation.

        The arguments of the operations in `up_to` are not followed.
        """
        found, due = set(results), list(results)
        while due:
            step = self.steps[due.pop()]
            new = set(() if step.operation in up_to else step.arguments) - found
            found |= new
            due += new
        return sorted(found)

    def inputs_of(self, results: Sequence[Node], up_to: Collection[str] = ()) -> list[Any]:
        """Return the keys of the inputs that these nodes depend on, as far as `behind` goes."""
        steps = (self.steps[node] for node in self.behind(results, up_to))
        return [step.content for step in steps if step.operation == INPUT]

    def _node(self, step: Instruction, axis: Axis | None = None) -> Node:
        """Return the node of a step, and add the step if it is new."""
        if step not in self._nodes:
            self._nodes[step] = len(self.steps)
            self.axes |= {} if axis is None else {len(self.steps): axis}
            self.steps.append(step)
        return self._nodes[step]


class Program:
    """The steps of a graph that give some results, ready to run on arrays that broadcast.

    Attributes:
        results: The nodes whose values it returns.
        inputs: The keys of the inputs that it needs.
    """

    def __init__(self, graph: Graph, results: Sequence[Node]) -> None:
        self.results = list(results)
        self.inputs = graph.inputs_of(results)
        self._steps = [(node, *graph.steps[node]) for node in graph.behind(results)]

    def __call__(self, inputs: Inputs, shape: tuple[int, ...] = ()) -> Array:
        """Return the results as an array (len(results), *shape), with NaN for an undefined one."""
        return self.trace(inputs, shape)[0]

    def on_rows(self, X: Array) -> Array:
        """Return the results (..., len(results)), where each input's key is a column of X."""
        return self.trace(X.T, X.T.shape[1:])[0].T

    def trace(
        self, inputs: Inputs, shape: tuple[int, ...]
    ) -> tuple[Array, Callable[[Array], dict[Any, Array]]]:
        """Return the results, and a function from a gradient by them to that by each input."""
        values, results = self.run(inputs), np.empty((len(self.results), *shape))
        for row, node in enumerate(self.results):
            results[row] = values[node]
        results[np.isinf(results)] = np.nan  # An infinity is undefined too.
        return results, lambda by_results: self._pull_back(values, by_results)

    def run(self, inputs: Inputs) -> dict[Node, Any]:
        """Return the value of every node that the results need."""
        values: dict[Node, Any] = {}
        with np.errstate(all="ignore"):
            for node, operation, arguments, content in self._steps:
                if operation == INPUT:
                    values[node] = inputs[content]
                elif operation == CONSTANT:
                    values[node] = content
                elif operation in (LOOKUP, AFFINE):
                    values[node] = content(values[arguments[0]])
                else:
                    values[node] = OPERATIONS[operation].value(*[values[a] for a in arguments])
        return values

    def _pull_back(self, values: dict[Node, Any], by_results: Array) -> dict[Any, Array]:
        """Differentiate in reverse mode. An undefined or infinite slope counts as 0."""
        by_node: dict[Node, Array] = {}

        def add(node: Node, gradient: Array) -> None:
            if gradient.ndim == by_results.ndim > np.ndim(values[node]):
                gradient = gradient.sum(axis=0)  # The number met each sample of an array.
            by_node[node] = by_node[node] + gradient if node in by_node else gradient

        for node, gradient in zip(self.results, by_results):
            add(node, gradient)
        by_inputs = dict.fromkeys(self.inputs, np.zeros(by_results.shape[1:]))
        with np.errstate(all="ignore"):
            for node, operation, arguments, content in reversed(self._steps):
                if node not in by_node or operation in (CONSTANT, LOOKUP):
                    continue
                if operation == INPUT:
                    by_inputs[content] = by_node[node]
                elif operation == AFFINE:
                    add(arguments[0], content.pull_back(values[arguments[0]], by_node[node]))
                elif operation == "stack":
                    for argument, gradient in zip(arguments, by_node[node]):
                        add(argument, gradient)
                elif slopes := OPERATIONS[operation].slopes:
                    given = [values[argument] for argument in arguments]
                    for argument, slope in zip(arguments, slopes(values[node], *given)):
                        add(argument, _finite(by_node[node] * slope))
        return by_inputs


def _finite(gradient: Array) -> Array:
    is_finite = np.isfinite(gradient)
    return gradient if is_finite.all() else np.where(is_finite, gradient, 0.0)
