"""Which comparisons do not apply to a design that lacks some of their variables."""

from collections.abc import Collection

from pymoo_spmo._expressions.graph import CONSTANT, INPUT, Graph, Node
from pymoo_spmo._expressions.translation import TRUTHS

_SUMS = ("+", "-", "sum", "min", "max", "stack")  # In these, an absent term counts as 0.


def void_node(graph: Graph, rule: Node, formulas: Collection[Node]) -> Node:
    """Return a node that is 1 where a rule is void, if each input is 1 for an absent variable.

    A rule is void if all its variables are absent. So is a comparison of which one whole side is
    absent, as in `buffer >= 0.5 * heat`, or that divides by an absent term or takes its logarithm.
    The nodes in `formulas` have a value in every design.
    """
    causes = [graph.apply("min", *map(graph.input, graph.inputs_of([rule])))]
    while graph.steps[rule].operation == "not":
        rule = graph.steps[rule].arguments[0]
    relation, (gap, *_), _ = graph.steps[rule]
    if graph.steps[gap].operation != "gap":
        return causes[0]
    absent, steps = _absences(graph, gap, formulas), [graph.steps[n] for n in graph.behind([gap])]
    if not any(step.operation == "where" for step in steps):
        causes += [absent[s.arguments[-1]] for s in steps if s.operation in ("/", "log", "log10")]
    lesser, greater = _sides(graph, gap)
    # `water == 1 - sand` and `water <= 1 - sand` are sums, with a term moved across.
    causes += [absent[lesser]] * (not _subtracts(graph, greater))
    causes += [absent[greater]] * (relation != "==" or not _subtracts(graph, lesser))
    return graph.apply("max", *causes)


def _absences(graph: Graph, result: Node, formulas: Collection[Node]) -> dict[Node, Node]:
    """Return, for each node behind a result, a node that says whether that term is absent."""
    absent: dict[Node, Node] = {}
    for node in graph.behind([result]):
        operation, arguments, _ = graph.steps[node]
        if node in formulas or operation in (CONSTANT, "where", *TRUTHS):
            absent[node] = graph.constant(0)
        else:
            joined, terms = "min" if operation in _SUMS else "max", [absent[a] for a in arguments]
            absent[node] = node if operation == INPUT else graph.apply(joined, *terms)
    return absent


def _sides(graph: Graph, gap: Node) -> tuple[Node, ...]:
    """Return the two sides of a comparison, which for `a - b <= 0` are a and b."""
    sides = graph.steps[gap].arguments
    for order in (1, -1):
        side, other = sides[::order]
        if other == graph.constant(0) and graph.steps[side].operation == "-":
            return graph.steps[side].arguments[::order]
    return sides


def _subtracts(graph: Graph, side: Node) -> bool:
    """Return whether a variable is subtracted anywhere in a side of a comparison."""
    steps = (graph.steps[node] for node in graph.behind([side]))
    return any(step.operation == "-" and graph.inputs_of(step.arguments[1:]) for step in steps)
