"""The rules on the variables and the conditions under which they exist, read from the user's text.

Linear rules are recognised, since points can be drawn evenly from them and can keep an equality
exactly. Any other rule becomes a margin that is to stay below 0.
"""

import graphlib
import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pymoo_spmo._expressions.absence import void_node
from pymoo_spmo._expressions.graph import AFFINE, CONSTANT, INPUT, Graph, Node, Program
from pymoo_spmo._expressions.syntax import Expression, Token, parse_formulas
from pymoo_spmo._expressions.translation import TRUTHS, Labelled, translate
from pymoo_spmo._space.variables import Variable, arrays_of
from pymoo_spmo._support.values import Array, listed, lookalike, one_of, suggestion

_SHOWN = 200  # The most characters of a rule that a message shows.
_EXACT = 1e-14  # An excess below this share of a rule's terms is floating-point error.
_SLIVER = 1e-3  # A variable is narrowed if the rules leave less than this share of its range.
_A_LITTLE = 1e-6  # The share of a variable's range that is just beside a value.
_BARELY, _UNDEFINED = 1e-12, 1e30  # The least excess of a broken rule, and an undefined rule's.
_LINEAR = (INPUT, AFFINE, "+", "-", "gap", "negative", "stack", "total", "mean")


class Linear(NamedTuple):
    """A linear comparison: its form is at most 0, or equal to 0."""

    form: Array  # A coefficient for each variable, and then a constant.
    is_equality: bool
    text: str  # The rule that it is a part of.
    void: Node  # Its `void_node`.


class Nonlinear(NamedTuple):
    """A part of a rule that is not a linear comparison, as nodes of a graph."""

    truth: Node
    margin: Node  # It is negative where the part holds with room to spare, and falls towards there.
    void: Node  # Its `void_node`.


def variable_symbols(graph: Graph, variables: Sequence[Variable]) -> dict[str, Node | Labelled]:
    """Add an input to the graph for each variable, keyed by its index, and return them by name."""
    symbols: dict[str, Node | Labelled] = {}
    for index, v in enumerate(variables):
        node, options = graph.input(index), getattr(v, "values", ())
        symbols[str(v.name)] = node if v.is_numeric else Labelled(node, v.code, options)
    for name, places in arrays_of(variables).items():
        symbols[name] = graph.apply("stack", *map(graph.input, places))
    return symbols


def property_symbol(graph: Graph, variable: Variable, index: int, key: str) -> Node | Labelled:
    """Add a property such as `ligand.price` to the graph, for the variable with this index."""
    if (found := variable.properties.get(key)) is None:
        known = list(variable.properties)
        meant = lookalike(key, known)
        advice = f"Did you mean {meant!r}?" if meant else f"It has {listed(known) or 'none'}"
        raise ValueError(f"has {key[:50]!r}, which is no property of {variable.name}. {advice}")
    node, labels = graph.lookup(found.of, graph.input(index)), found.labels
    return Labelled(node, partial(_place_among, key, labels), labels) if labels else node


def _place_among(key: str, labels: tuple[str, ...], label: str) -> int:
    return labels.index(one_of(key, label, labels))


class RuleReader:
    """Translates rules and conditions into one `graph`. They may use the variables and formulas."""

    def __init__(self, variables: Sequence[Variable], formulas: Mapping[str, str]) -> None:
        self.graph = Graph()
        self._variables, self._formulas = variables, formulas
        self._symbols = variable_symbols(self.graph, variables)
        for name, expression in parse_formulas(formulas, self._symbols).items():
            self._symbols[name] = translate(expression, self.graph, self._symbol)

    def read(self, text: str) -> list[Linear | Nonlinear]:
        """Return a rule's parts: those of an `and`, and the links of a chain like "0 <= a <= 1"."""
        if not isinstance(text, str):
            raise ValueError(f'A rule must be text, such as "a + 2*b <= 1", not {text!r}.')
        what = f"The rule {text[:_SHOWN]!r}"
        expression = Expression(text, what, self._symbols)
        whole = self._number(expression)
        formulas = [self._symbols[t.value] for t in expression.names if t.value in self._formulas]
        if self.graph.steps[whole].operation not in TRUTHS:
            raise ValueError(f"{what} needs <=, >= or ==.")
        with np.errstate(all="ignore"):
            return [self._part(node, text, what, formulas) for node in self._conjuncts(whole)]

    def condition(self, variable: Variable) -> Node:
        """Return the node that says whether a conditional variable exists."""
        what = f"The condition of {variable.name}"
        expression = Expression(str(variable.when), what, self._symbols)
        node = self._number(expression)
        if not self.graph.inputs_of([node]):
            raise ValueError(f"{what} does not depend on any variable.")
        return node if self.graph.steps[node].operation in TRUTHS else self.graph.apply("!=", node)

    def _number(self, expression: Expression) -> Node:
        """Return the node of a rule or a condition, which must not be an array."""
        if (node := translate(expression, self.graph, self._symbol)) in self.graph.axes:
            expression.fail(expression.tree, "is an array. Take its min, max, sum or mean")
        return node

    def _symbol(self, token: Token) -> Node | Labelled:
        """Return what a name stands for, or raise a ValueError that says why it is unknown."""
        for index, variable in enumerate(self._variables) if token.part else ():
            if str(variable.name) == token.value and variable.properties:
                return property_symbol(self.graph, variable, index, str(token.part))
        name = token.value if token.part is None else f"{token.value}.{token.part}"
        if name not in self._symbols:
            raise ValueError(
                f"has {name[:50]!r}, which is no variable, nor a formula of variables alone. "
                f"{suggestion(name, self._symbols)}"
            )
        return self._symbols[name]

    def _conjuncts(self, node: Node) -> list[Node]:
        operation, arguments, _ = self.graph.steps[node]
        if operation != "and":
            return [node]
        return [part for argument in arguments for part in self._conjuncts(argument)]

    def _part(self, node: Node, text: str, what: str, formulas: list[Any]) -> Linear | Nonlinear:
        """Classify one part of a rule, or raise a ValueError if no search could keep it."""
        operation, arguments, _ = self.graph.steps[node]
        used = [self._variables[index] for index in self.graph.inputs_of([node])]
        is_closed = operation in ("<=", "==") and all(v.is_numeric for v in used)
        is_linear = is_closed and self._is_linear(arguments[0])
        form = self._linear_form(arguments[0]) if is_linear else None
        if form is not None and not np.isfinite(form).all():
            raise ValueError(f"{what} divides by zero, or has too large a number.")
        if not used or (form is not None and not form[:-1].any()):
            raise ValueError(f"{what} does not depend on any variable.")
        has_conditions = any(variable.when is not None for variable in used)
        void = void_node(self.graph, node, formulas) if has_conditions else self.graph.constant(0)
        if form is not None:
            return Linear(form, operation == "==", text, void)
        if operation == "==" and self._is_continuous(arguments[0]):
            raise ValueError(
                f"{what} is an equality that is not linear, which real variables would never meet "
                "exactly. Give it some room with <= and >=, or make one variable a formula."
            )
        return Nonlinear(node, self._margin(node), void)

    def _is_continuous(self, result: Node) -> bool:
        """Return whether a real variable reaches a node other than through a comparison."""
        is_so: dict[Node, bool] = {}
        for node in self.graph.behind([result]):
            operation, arguments, content = self.graph.steps[node]
            is_real = operation == INPUT and not self._variables[content].is_discrete
            is_so[node] = is_real or (operation not in TRUTHS and any(map(is_so.get, arguments)))
        return is_so[result]

    def _margin(self, node: Node) -> Node:
        """Return a node that is negative where a logical node is true, and has a slope."""
        (operation, arguments, _), apply = self.graph.steps[node], self.graph.apply
        if operation in ("and", "or"):
            return apply("max" if operation == "and" else "min", *map(self._margin, arguments))
        if operation == "not":
            return apply("negative", self._margin(arguments[0]))
        if operation in ("<", "<="):
            return arguments[0]
        size = apply("abs", arguments[0])
        return size if operation == "==" else apply("negative", size)

    def _is_linear(self, result: Node) -> bool:
        """Return whether a node is a sum of multiples of the variables, and of a constant."""
        varying: set[Node] = set()
        for node in self.graph.behind([result]):
            operation, arguments, _ = self.graph.steps[node]
            varies = [argument in varying for argument in arguments]
            if operation == INPUT or any(varies):
                is_multiple = not all(varies) if operation == "*" else varies == [True, False]
                if not (operation in _LINEAR or (operation in ("*", "/") and is_multiple)):
                    return False
                varying.add(node)
        return True

    def _linear_form(self, result: Node) -> Array:
        """Return a linear node's coefficient for each variable, and then its constant.

        The constant is NaN if any of those is undefined.
        """
        form = np.zeros(len(self._variables) + 1)
        zeros_and_ones = np.tile([0.0, 1.0], (len(form), 1))
        (values,), pull_back = Program(self.graph, [result]).trace(zeros_and_ones, (2,))
        for index, slopes in pull_back(np.ones((1, 2))).items():
            form[index] = slopes[0]
        form[-1] = values[0] + 0 * values[1]
        return form


class Conditions:
    """The conditions under which variables exist. It is false if there are none.

    A condition fails if it is undefined, or if all the variables in it are absent themselves.

    Attributes:
        conditional: A mask (n_var,) of the variables that have a condition.
        absent_codes: The code that each variable holds while it is absent.
        order: The variables' indices, each after those of the variables in its condition.
    """

    def __init__(self, variables: Sequence[Variable], reader: RuleReader) -> None:
        self.conditional = np.array([variable.when is not None for variable in variables])
        self.absent_codes = np.array([variable.absent for variable in variables])
        indices = np.flatnonzero(self.conditional).tolist()
        nodes = {index: reader.condition(variables[index]) for index in indices}
        inputs = {index: reader.graph.inputs_of([node]) for index, node in nodes.items()}
        try:
            order = [i for i in graphlib.TopologicalSorter(inputs).static_order() if i in nodes]
        except graphlib.CycleError as error:
            cycle = [str(variables[index].name) for index in error.args[1][::-1]]
            raise ValueError(
                f"The condition of {cycle[0]} depends on itself: {' -> '.join(cycle)}."
            ) from None
        self.order = [*np.flatnonzero(~self.conditional).tolist(), *order]
        # The conditions that lie equally deep depend on earlier ones only, and run together.
        depths, self._uses = np.zeros(len(variables)), np.zeros((len(variables), len(variables)))
        for index in order:
            depths[index], self._uses[inputs[index], index] = 1 + depths[inputs[index]].max(), 1
        layers = (np.flatnonzero(depths == depth).tolist() for depth in np.unique(depths[order]))
        self._layers = [(each, Program(reader.graph, [nodes[i] for i in each])) for each in layers]

    def __bool__(self) -> bool:
        return bool(self._layers)

    def present(self, codes: Array) -> Array:
        """Return a mask of the variables that each point has, whatever the absent ones hold."""
        present = np.ones(codes.shape, dtype=bool)
        for layer, program in self._layers:
            holds = program.on_rows(np.where(present, codes, self.absent_codes)) == 1
            present[..., layer] = holds & (present @ self._uses[:, layer] > 0)
        return present

    def applied(self, codes: Array) -> Array:
        """Return the points with `absent_codes` filled in, so that each design has one form."""
        return np.where(self.present(codes), codes, self.absent_codes) if self else codes


class Subset(NamedTuple):
    """A rule that lets only some variables be in use, such as "count(a > 0, b > 0, c > 0) <= 2".

    Almost no random point keeps such a rule, and no slope leads to it. So it is recognised, and a
    point is made to keep it by switching its smallest ingredients off.
    """

    columns: Array  # The indices of the variables.
    off: Array  # For each variable, a code at which it is not in use.
    most: int  # How many may be in use.
    switches: Program  # From the codes to whether each variable is in use.

    def in_use(self, codes: Array) -> Array:
        """Return a mask of the subset's variables that are in use, with a row for each point."""
        return self.switches.on_rows(codes) == 1


def _as_subset(graph: Graph, rule: Node, variables: Sequence[Variable]) -> Subset | None:
    """Recognise a rule that limits a `count`, or bars amounts together like "a == 0 or b == 0"."""
    counted = _counted(graph, rule)
    switches, most = counted or _not_all(graph, rule)
    used = [graph.inputs_of([switch]) for switch in switches]
    columns = [each[0] for each in used if len(each) == 1 and variables[each[0]].is_numeric]
    if not 0 <= most < len(set(columns)) == len(switches):
        return None
    programs = [Program(graph, [switch]) for switch in switches]
    off = [_off_code(each, variables[each.inputs[0]], is_isolated=not counted) for each in programs]
    if None in off:
        return None
    return Subset(np.array(columns), np.array(off), most, Program(graph, switches))


def _counted(graph: Graph, rule: Node) -> tuple[Sequence[Node], int] | None:
    """Return the arguments and the k of a rule `count(...) <= k`, or None for another rule."""
    relation, arguments, _ = graph.steps[rule]
    if relation not in ("<", "<=", "==") or graph.steps[arguments[0]].operation != "gap":
        return None
    count, limit = (graph.steps[side] for side in graph.steps[arguments[0]].arguments)
    if count.operation != "sum" or limit.operation != CONSTANT:
        return None
    most = math.ceil(limit.content) - 1 if relation == "<" else math.floor(limit.content)
    return count.arguments, most


def _not_all(graph: Graph, rule: Node) -> tuple[Sequence[Node], int]:
    """Return the logical nodes of which a rule needs one to be false, and how many may be true."""
    operation, arguments, _ = graph.steps[rule]
    switches: Sequence[Node] = []
    if operation == "or":
        switches = [graph.apply("not", argument) for argument in arguments]
    elif operation == "not" and graph.steps[arguments[0]].operation == "and":
        switches = graph.steps[arguments[0]].arguments
    return switches, len(switches) - 1


def _off_code(switch: Program, variable: Variable, is_isolated: bool) -> float | None:
    """Return 0 or a bound at which a switch is off. If `is_isolated`, it must be on beside it."""

    def is_on(codes: Array) -> Array:
        return np.asarray(switch({switch.inputs[0]: codes}, codes.shape)[0] == 1)

    codes = variable.nearest(np.array([0, variable.lower, variable.upper], dtype=float))
    for code in codes[~is_on(codes)].tolist():
        beside = code + _A_LITTLE * (variable.upper - variable.lower) * np.array([-1, 1])
        beside = beside[(beside > variable.lower) & (beside < variable.upper)]
        if not is_isolated or is_on(beside).all():
            return code
    return None


class Rules:
    """The rules of a space, split into j comparisons: nonlinear ones first, and equalities last.

    A comparison holds where it is void, for want of a variable. Elsewhere an absent one is 0.

    Attributes:
        texts: The rules as the user wrote them.
        formulas: The formulas of the variables alone, which the rules may use.
        conditions: The conditions under which the variables exist.
        is_equality: A mask (j,) of the equalities.
        counts: How many values the rules add to a problem's "G" and "H".
        n_nonlinear: The number of nonlinear comparisons.
        subsets: The nonlinear comparisons that limit how many of some variables are in use.
        linear: The linear comparisons, which are `A @ codes <= b` or `A @ codes == b`.
        is_conditional: A mask of the linear comparisons in which a conditional variable occurs.
        tied: A mask (n_var,) of the variables that occur in an equality.
    """

    def __init__(
        self, texts: Sequence[str], variables: Sequence[Variable], formulas: Mapping[str, str]
    ) -> None:
        self.texts, self.formulas = tuple(texts), dict(formulas)
        needs_formulas = bool(texts) or any(variable.when is not None for variable in variables)
        reader = RuleReader(variables, formulas if needs_formulas else {})
        parts = [part for text in self.texts for part in reader.read(text)]
        self.conditions = Conditions(variables, reader)

        nonlinear = [part for part in parts if isinstance(part, Nonlinear)]
        self.n_nonlinear = len(nonlinear)
        self._program = Program(reader.graph, [node for part in nonlinear for node in part[:2]])
        subsets = (_as_subset(reader.graph, part.truth, variables) for part in nonlinear)
        self.subsets = [subset for subset in subsets if subset]

        self.linear = [part for part in parts if isinstance(part, Linear)]
        self.linear.sort(key=lambda part: part.is_equality)
        voids = [p.void for p in nonlinear] + [p.void for p in self.linear]
        self._voids = Program(reader.graph, voids)
        forms = np.reshape([part.form for part in self.linear], (-1, len(variables) + 1))
        self.A, self.b = forms[:, :-1], -forms[:, -1]
        largest = [max(abs(variable.lower), abs(variable.upper)) for variable in variables]
        self._tolerance = _EXACT * (np.abs(self.A) @ largest + np.abs(self.b))
        self.is_conditional = self.A[:, self.conditions.conditional].any(axis=1)

        n_equalities = sum(part.is_equality for part in self.linear)
        self.counts = {"G": len(parts) - n_equalities, "H": n_equalities}
        self.is_equality = np.arange(len(parts)) >= self.counts["G"]
        self.tied = self.A[self.is_equality[self.n_nonlinear :]].any(axis=0)

    def __len__(self) -> int:
        return len(self.is_equality)

    def excess(self, codes: Array, slack: Array | float = 0.0) -> Array:
        """Return each comparison's value (n, j), which is above 0 where an inequality is broken.

        A linear comparison that is within its `slack` of 0 counts as 0.
        """
        linear = self.linear_excess(codes, slack)
        return np.hstack([self.nonlinear_excess(codes), linear]) if self.n_nonlinear else linear

    def nonlinear_excess(self, codes: Array) -> Array:
        """Return the values of the nonlinear comparisons. An undefined one counts as broken."""
        values = self._program.on_rows(codes)
        holds, margins = values[..., ::2] == 1, values[..., 1::2]
        broken = np.maximum(np.nan_to_num(margins, nan=_UNDEFINED), _BARELY)
        excess = np.where(holds, np.fmin(margins, 0), broken)
        return np.where(self.applies(codes)[..., : self.n_nonlinear], excess, 0.0)

    def linear_excess(self, codes: Array, slack: Array | float = 0.0) -> Array:
        """Return the values of the linear comparisons, with 0 for those within `slack` of it."""
        applies = self.applies(codes)[..., self.n_nonlinear :]
        return np.where(applies, self.residuals(codes, slack), 0)

    def linear_hold(self, codes: Array) -> Array:
        """Return a mask of the points that keep all the linear comparisons."""
        return np.asarray(self.violation(self.linear_excess(codes)) == 0)

    def residuals(self, codes: Array, slack: Array | float = 0.0) -> Array:
        """Return `A @ codes - b` whichever variables exist, with 0 for mere rounding error."""
        excess = codes @ self.A.T - self.b
        return np.where(np.abs(excess) <= self._tolerance + slack, 0.0, excess)

    def violation(self, excess: Array) -> Array:
        """Return each point's total violation, from its `excess` or its `linear_excess`."""
        is_equality = self.is_equality[len(self) - excess.shape[-1] :]
        return np.where(is_equality, np.abs(excess), np.maximum(excess, 0)).sum(axis=-1)

    def split(self, excess: Array) -> dict[str, Array]:
        """Split the comparisons' values into pymoo's inequalities "G" and equalities "H"."""
        return {"G": excess[..., ~self.is_equality], "H": excess[..., self.is_equality]}

    def applies(self, codes: Array) -> Array:
        """Return a mask (n, j) of the comparisons that are not void at each point."""
        if not self.conditions:
            return np.ones((*codes.shape[:-1], len(self)), dtype=bool)
        return self._voids.on_rows(1.0 - self.conditions.present(codes)) == 0

    def narrowed(self, variables: tuple[Variable, ...]) -> tuple[Variable, ...]:
        """Return the variables, with narrower bounds where the rules leave a sliver of a range.

        With n up to 4e9 and n + m <= 1000, a model could not tell the allowed points apart.
        """
        if not self.linear or self.is_conditional.any():
            return variables
        lower, upper = np.array([(v.lower, v.upper) for v in variables], dtype=float).T
        is_equality = self.is_equality[self.n_nonlinear :]
        A, b = np.vstack([self.A, -self.A[is_equality]]), np.append(self.b, -self.b[is_equality])
        room = b - np.minimum(A * lower, A * upper).sum(axis=1)  # At the best corner of the box.
        reach = room[:, None] / np.where(A == 0, 1, np.abs(A)) * (1 + 100 * _EXACT)
        highest = np.fmin(upper, np.where(A > 0, lower + reach, np.inf).min(axis=0))
        lowest = np.fmax(lower, np.where(A < 0, upper - reach, -np.inf).max(axis=0))
        left, whole = highest - lowest, upper - lower
        is_sliver = (left < _SLIVER * whole) & (left > 1000 * _EXACT * whole)
        narrowed = list(variables)
        for index in np.flatnonzero(is_sliver):
            within = variables[index].within(float(lowest[index]), float(highest[index]))
            if not within.log and within.upper > within.lower:
                narrowed[index] = within
        return tuple(narrowed)
