"""How the objectives and constraints follow from what is measured.

Formulas, scenarios and targets become one graph. Its inputs are the variables, each keyed by its
place among the codes, and the measurements, each keyed by its column: "gain", or "gain.hot".

A measurement may be an array. It reaches the outputs only through reductions such as `max`, so the
models take each of those as a measurement of its own: they see the `reduced` graph.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from pymoo_spmo._expressions.arrays import Axis
from pymoo_spmo._expressions.graph import INPUT, REDUCTIONS, Graph, Instruction, Node, Program
from pymoo_spmo._expressions.syntax import Token, parse_formulas
from pymoo_spmo._expressions.translation import Labelled, translate
from pymoo_spmo._problem.aims import Output
from pymoo_spmo._problem.curves import as_array, gap_text, samples
from pymoo_spmo._space.rules import property_symbol, variable_symbols
from pymoo_spmo._space.variables import Variable
from pymoo_spmo._support.values import Array, as_number, is_number, one_of, suggestion, whole_number
from pymoo_spmo.constants import MAX_MEASUREMENTS

Scenarios = Mapping[str, Mapping[str, Any]]  # each scenario's settings, by name
Curves = Mapping[str, Axis]  # by name or column; an empty axis marks an array that has none

_SHORTEST = 4  # shorter names, such as vin and vid, often differ by one letter on purpose


def column(name: str, scenario: str | None) -> str:
    """Return the key of a value in one scenario, such as "gain.hot"."""
    return name if scenario is None else f"{name}.{scenario}"


class Calculation:
    """The graph that computes a problem's outputs from its measurements and variables.

    Attributes:
        formulas: The text of each formula, by name.
        scenarios: The settings of each scenario, by name.
        curves: The axes of the arrays, as they were declared or found.
        expressions: The parsed formulas, by name.
        graph: The graph, of which the following are nodes.
        variables: The node of each variable, by name.
        results: The node of each output, signed as in F and G.
        unclipped: As `results`, but a target is negative within its tolerance, and not 0.
        natural: The node of each output's name and of each formula, as a person reads it.
        measured: The name of each measurement, by its column: "gain" for "gain.hot".
        matched: For each match by name, the key of its misfit among the reductions, and its curve.
        reductions: The operation and the array's node of each reduction of measurements, by a key.
        reduced: The graph with the same nodes, in which those reductions are inputs.
        readings: The keys of the measurements that are numbers, and then those of the reductions.
    """

    def __init__(
        self,
        variables: Sequence[Variable],
        outputs: Sequence[Output],
        formulas: Mapping[str, str],
        scenarios: Scenarios,
        curves: Curves,
    ) -> None:
        self.formulas, self.scenarios, self.curves = dict(formulas), dict(scenarios), dict(curves)
        self._axes = curves, {output.name: output.data.axis for output in outputs if output.data}
        self.graph = Graph()
        self.variables = variable_symbols(self.graph, variables)
        self._described = {str(v.name): (v, i) for i, v in enumerate(variables) if v.properties}
        self._used_properties: dict[tuple[str, str], None] = {}
        self._settings = {key for settings in scenarios.values() for key in settings}
        self._cases: list[str | None] = [*scenarios] or [None]
        self._columns: dict[str, tuple[str, str | None]] = {}
        self._formula_nodes: dict[tuple[str, str | None], Node] = {}

        names = {*self.variables, *self._settings, *(self._split(o.name)[0] for o in outputs)}
        names |= {self._split(name)[0] for name, axis in curves.items() if axis}
        self.expressions = parse_formulas(formulas, names, scenarios)
        for name, expression in self.expressions.items():
            for case in self._cases:
                node = translate(expression, self.graph, partial(self._symbol, case))
                self._formula_nodes[name, case] = node
        self.natural: dict[str, Node] = {}
        self.matched: dict[str, tuple[str, Node]] = {}
        self.unclipped = [self._result(output, outputs) for output in outputs]
        self.results = [
            node if output.target is None else self.graph.apply("max", node, self.graph.constant(0))
            for output, node in zip(outputs, self.unclipped)
        ]
        for name in formulas:
            self._show(name)
        self.measured = self._measured()
        self.reductions, self.reduced = self._reduced()
        self._measured_axes = {key: self.axis(key) for key in self.measured}
        self.readings = [key for key, axis in self._measured_axes.items() if axis is None]
        self.readings += self.reductions
        whole_number("The number of measurements", len(self.readings), most=MAX_MEASUREMENTS)

    def axis(self, key: str) -> Axis | None:
        """Return a column's axis, which is empty if it is by position. A number has None."""
        found = [axes[k] for axes in self._axes for k in (key, self._split(key)[0]) if k in axes]
        return next(filter(None, found), () if found else None)

    def is_array(self, node: Node) -> bool:
        """Return whether a node is known to be an array."""
        keys = (key for key in self.graph.inputs_of([node], REDUCTIONS) if key in self._columns)
        return bool(self.graph.axes.get(node)) or any(self.axis(key) is not None for key in keys)

    @cached_property
    def exact_formulas(self) -> dict[str, str]:
        """The texts of the formulas that need no measurement and no scenario, by name."""
        known = set(self.variables)
        for name, expression in self.expressions.items():
            if all(t.value in (self._described if t.part else known) for t in expression.names):
                known.add(name)
        return {name: self.formulas[name] for name in self.expressions if name in known}

    def is_exact_number(self, name: str) -> bool:
        """Return whether a name is that of one of the `exact_formulas`, and is no array."""
        node = self._formula_nodes.get((name, self._cases[0]))
        return name in self.exact_formulas and node not in self.graph.axes

    def check_spelling(self, outputs: Sequence[Output]) -> None:
        """Refuse a name that would pass for a measurement, but is a typo of a declared name."""
        aims = {self._split(output.name)[0] for output in outputs}
        declared = {*self.variables, *self._settings, *self.formulas, *aims, *self.curves}
        used = set(aims)
        for formula, expression in self.expressions.items():
            for token in expression.names:
                used.add(token.value)
                is_measured = not (token.value in declared or token.is_quoted)
                if is_measured and (meant := _meant(token.value, declared - {formula})):
                    fault = f"has {token.value!r}, which is not declared. Did you mean {meant!r}?"
                    expression.fail(token, f"{fault} If it is a measurement, write `{token.value}`")
        for name in sorted(aims - self.formulas.keys()):
            if meant := _meant(name, self.formulas.keys() - used):
                raise ValueError(f"Nothing uses the formula {meant}. Is {name!r} a slip for it?")
        for name in self.curves.keys() - {*self.measured, *self.measured.values()}:
            raise ValueError(f"Nothing uses the curve {name}. {suggestion(name, self.measured)}")

    def _split(self, name: str) -> tuple[str, str | None]:
        """Return a column's name and scenario, such as ("gain", "hot") for "gain.hot"."""
        for dot in (place for place, sign in enumerate(name) if sign == "."):
            if name[dot + 1 :] in self.scenarios:
                return name[:dot], name[dot + 1 :]
        return name, None

    def measured_in(self, scenario: str | None) -> list[str]:
        """Return the names that are measured in a scenario."""
        return [name for key, name in self.measured.items() if self._columns[key][1] == scenario]

    @cached_property
    def users(self) -> dict[str, list[int]]:
        """The positions of the outputs that depend on each reading, for those that have any."""
        used = [set(self.reduced.inputs_of([node])) for node in self.results]
        users = {key: [i for i, keys in enumerate(used) if key in keys] for key in self.readings}
        return {key: outputs for key, outputs in users.items() if outputs}

    def read(self, told: Mapping[str, Any], codes: Array) -> tuple[Array, dict[str, Array]]:
        """Return an evaluation's `readings`, and the array behind each reduction among them."""
        numbers = self._inputs(told, codes)
        values = _run(self._programs[2], numbers)
        arrays = {key: np.atleast_1d(values[node]) for key, (_, node) in self.reductions.items()}
        numbers |= {key: values[node] for key, node in zip(arrays, self._programs[2].results)}
        return np.array([_finite(numbers[key]) for key in self.readings]), arrays

    def arrays(self, told: Mapping[str, Any], codes: Array) -> dict[str, tuple[Array, Array]]:
        """Return the axis and the samples of each curve that is matched, then of each measured."""
        nodes = {name: node for name, (_, node) in self.matched.items()}
        nodes |= {key: self.graph.input(key) for key in self.measured if self.axis(key) is not None}
        values = _run(Program(self.graph, [*nodes.values()]), self._inputs(told, codes))
        found = {name: (self.graph.axes[n], np.atleast_1d(values[n])) for name, n in nodes.items()}
        return {name: (np.array(axis or range(len(y))), y) for name, (axis, y) in found.items()}

    def gaps(self, told: Mapping[str, Any]) -> str | None:
        """Return sentences on where the arrays among these measurements lack values."""
        arrays = {key: as_array(told.get(key)) for key in self.measured}
        texts = (gap_text(k, a, self.axis(k) or ()) for k, a in arrays.items() if a is not None)
        return " ".join(filter(None, texts)) or None

    @cached_property
    def computed(self) -> dict[str, Node]:
        """The nodes of `natural` that are not simply measurements, by name."""
        return {name: node for name, node in self.natural.items() if name not in self.measured}

    def values(self, told: Mapping[str, Any], codes: Array | None) -> Array:
        """Return F and G side by side, with NaN where a measurement or a formula has no value.

        A limit on an array that nobody has declared takes its worst element.
        """
        inputs = self._inputs(told, codes)
        if not any(np.isfinite(inputs[key]).any() for key in self.measured):
            return np.full(len(self.results), np.nan)  # a known cost does not make it a result
        values = _run(self._programs[0], inputs)
        return np.array([_finite(np.max(values[node])) for node in self.results])

    def natural_values(self, told: Mapping[str, Any], codes: Array) -> dict[str, Any]:
        """Return the value of each of `natural`, for a design and its measurements."""
        values = _run(self._programs[1], self._inputs(told, codes))
        return {name: _finite(values[node]) for name, node in self.natural.items()}

    def computed_values(self, told: Mapping[str, Any], codes: Array) -> dict[str, Any]:
        """Return the value of each of `computed`, for a design and its measurements."""
        return {n: v for n, v in self.natural_values(told, codes).items() if n in self.computed}

    def unknown_property(self, codes: Array) -> tuple[int, str] | None:
        """Return a used property that a design lacks, as (variable's position, name), or None."""
        for name, key in self._used_properties:
            variable, index = self._described[name]
            if np.isnan(variable.properties[key].of(codes[index])):
                return index, key
        return None

    @cached_property
    def _programs(self) -> list[Program]:
        """The compiled programs for `results`, `natural` and `reductions`."""
        reductions = [self.graph.apply(*each) for each in self.reductions.values()]
        results = self.results, [*self.natural.values()], reductions
        return [Program(self.graph, nodes) for nodes in results]

    def _inputs(self, told: Mapping[str, Any], codes: Array | None) -> dict[Any, Any]:
        """Return the graph's inputs: measurements by column, and codes by position."""
        point = np.full(len(self.variables), np.nan) if codes is None else codes
        inputs: dict[Any, Any] = dict(enumerate(point))
        for key, axis in self._measured_axes.items():
            axis, number = axis or (), as_number(told.get(key))
            array = as_array(told.get(key)) if number is None or axis else None
            inputs[key] = np.float64(_finite(number)) if array is None else samples(array, axis)
        return inputs

    def _symbol(self, case: str | None, token: Token) -> Node | Labelled:
        """Return the node for a name in a formula, which may have a part after a dot."""
        if token.part is None:
            return self._value(token.value, case)
        if token.value in self._described:
            self._used_properties[token.value, token.part] = None
            return property_symbol(self.graph, *self._described[token.value], token.part)
        if token.part not in self.scenarios:
            advice = f"If a measurement is named so, write `{token.value}.{token.part}`."
            raise ValueError(
                f"has {token.part!r} after a dot, which is no scenario. "
                f"{suggestion(token.part, self.scenarios) if self.scenarios else advice}"
            )
        return self._value(token.value, token.part)

    def _value(self, name: str, case: str | None) -> Node | Labelled:
        """Return the node of a variable, a setting, a formula or else a measurement."""
        if name in self.variables:
            return self.variables[name]
        if name in self._settings:
            return self._setting(name, str(case))
        if name in self.formulas:
            return self._formula_nodes[name, case]
        self._columns[column(name, case)] = name, case
        return self.graph.input(column(name, case), self.axis(column(name, case)) or ())

    def _setting(self, name: str, scenario: str) -> Node | Labelled:
        """Return the constant that a scenario sets. Text becomes its position among labels."""
        if name not in self.scenarios[scenario]:
            raise ValueError(f"has {name}, which the scenario {scenario} does not set")
        if not isinstance(value := self.scenarios[scenario][name], str):
            return self.graph.constant(float(value))
        values = (settings.get(name) for settings in self.scenarios.values())
        labels = [each for each in values if not (each is None or is_number(each))]
        return Labelled(
            self.graph.constant(labels.index(value)),
            lambda option: labels.index(one_of(name, option, labels)),
            labels,
        )

    def _in_each_scenario(self, name: str) -> list[Node]:
        """Return an output's node in each scenario, or one node if all are the same."""
        stem, scenario = self._split(name)
        if isinstance(self.variables.get(stem), Labelled):
            raise ValueError(f"{name} has options, and no number to aim at. Make it a formula.")
        if stem in self._settings:
            raise ValueError(f"{name} is set and not measured. To aim at it, make it a formula.")
        cases = self._cases if scenario is None else [scenario]
        values = (self._value(stem, case) for case in cases)
        nodes = [value for value in values if isinstance(value, int)]
        return nodes[:1] if len(set(nodes)) == 1 else nodes

    def _result(self, output: Output, outputs: Sequence[Output]) -> Node:
        """Return an output's unclipped node, and add its natural one to `natural`."""
        values = self._in_each_scenario(output.name)
        judges = [output] if output.is_objective else outputs
        judges = [other for other in judges if other.name == output.name]
        values = [number for value in values for number in self._numbers(value, judges)]
        if output.over == "mean" and len(values) > 1:
            count = self.graph.constant(len(values))
            values = [self.graph.apply("/", self.graph.apply("sum", *values), count)]
        if output.name not in self.natural:  # an objective comes before the limits on it
            self.natural[output.name] = self._worst(values, judges)
        return self.graph.apply("max", *(self._badness([output], value) for value in values))

    def _numbers(self, value: Node, outputs: Sequence[Output]) -> list[Node]:
        """Return the numbers by which outputs of one name judge a value, which may be an array.

        Those are the misfit of a match, and an array's extreme element on each limited side.
        """
        graph, name = self.graph, outputs[0].name
        if data := outputs[0].data:
            axis = graph.axes.get(value)
            if not (axis and self._columns.keys() & graph.inputs_of([value])):
                raise ValueError(f"{name} is matched, and is no output with an axis in `curves`.")
            try:
                misfit = graph.apply("rms", graph.affine(data.residuals(axis), value))
            except ValueError as error:
                raise ValueError(f"The curve {name} must cover its data, and {error}.") from None
            if self.matched.setdefault(name, (_key(misfit), value))[1] != value:
                advice = f'Give each its own data, as in "{name}.{self._cases[0]}": Match(..).'
                raise ValueError(f"{name} has a curve in each scenario. {advice}")
            return [misfit]
        if not self.is_array(value):
            return [value]
        if outputs[0].is_objective:
            advice = f'Make it a Match, or aim at a formula such as "max({name})".'
            raise ValueError(f"The objective {name} is an array. {advice}")
        return [graph.extreme(side, value) for side in {output.direction for output in outputs}]

    def _badness(self, outputs: Sequence[Output], value: Node) -> Node:
        """Return how far a value lies past the most pressing limit or tolerance of the outputs."""
        apply, constant, each = self.graph.apply, self.graph.constant, []
        for output in outputs:
            if output.target is not None:
                distance = apply("abs", apply("-", value, constant(output.target)))
                each.append(apply("-", distance, constant(output.tolerance)))
            else:
                excess = apply("-", value, constant(output.limit)) if output.limit else value
                each.append(excess if output.direction > 0 else apply("negative", excess))
        return apply("max", *each)

    def _worst(self, values: list[Node], outputs: Sequence[Output]) -> Node:
        """Return the node of the value that is worst for these outputs."""
        apply, badness, worst = self.graph.apply, partial(self._badness, outputs), values[0]
        for value in values[1:]:
            is_worse = apply("<", apply("-", badness(worst), badness(value)))
            worst = apply("where", is_worse, value, worst)
        return worst

    def _show(self, formula: str) -> None:
        """Add a formula to `natural`: once for each scenario, if its value depends on that."""
        nodes = {column(formula, case): self._formula_nodes[formula, case] for case in self._cases}
        if len(distinct := set(nodes.values())) == 1:
            self.natural.setdefault(formula, distinct.pop())
        else:
            self.natural |= nodes

    def _measured(self) -> dict[str, str]:
        """Return the measurements in the order of the outputs that use them, then by scenario."""
        keys: dict[str, None] = {}
        for node in (*self.results, *self.natural.values()):
            if len(keys) < len(self._columns):
                keys |= {key: None for key in self.graph.inputs_of([node]) if key in self._columns}
        if not keys.keys() & self.graph.inputs_of(self.results):
            raise ValueError(
                "Every objective and constraint is a formula of the variables, so there is nothing "
                "to evaluate. One of pymoo's algorithms suits such a problem."
            )
        names = dict.fromkeys(self._columns[key][0] for key in keys)
        ordered = ((column(name, case), name) for name in names for case in self._cases)
        return {key: name for key, name in ordered if key in keys}

    def _reduced(self) -> tuple[dict[str, tuple[str, Node]], Graph]:
        """Return the last reductions of the measurements, and the graph that starts from them."""
        graph, steps, reductions = self.graph, list(self.graph.steps), {}
        for node in graph.behind([*self.results, *self.natural.values()], REDUCTIONS):
            operation, arguments, _ = steps[node]
            if operation in REDUCTIONS and self.measured.keys() & graph.inputs_of(arguments):
                reductions[_key(node)] = operation, arguments[0]
                steps[node] = Instruction(INPUT, (), _key(node))
        return reductions, Graph(steps)


def _key(reduction: Node) -> str:
    return f"reduction {reduction}"


def _run(program: Program, inputs: Mapping[Any, Any]) -> dict[Node, Any]:
    """Run a program on one evaluation, whose undeclared arrays may not suit the formulas."""
    try:
        return program.run(inputs)
    except ValueError as error:
        sizes = (f"{key} has {np.size(v)}" for key, v in inputs.items() if isinstance(key, str))
        raise ValueError(
            f"The formulas do not suit the number of values that came back ({', '.join(sizes)}): "
            f"{error}. An array that is not among the curves has the axis 0, 1, 2 and so on."
        ) from None


def _finite(value: Any) -> Any:
    """Return a number as a float, with NaN for None or an infinity. An array stays as it is."""
    if np.ndim(value):
        return value
    return np.nan if value is None or np.isinf(value) else float(value)


def _meant(word: str, known: Iterable[str]) -> str | None:
    """Return the known name of which a word is a typo, if there is one."""
    return next((name for name in sorted(known) if _differ_by_a_typo(word, name)), None)


def _differ_by_a_typo(a: str, b: str) -> bool:
    """Return whether names differ by case, or by a letter added, dropped, swapped or changed."""
    if max(len(a), len(b)) < _SHORTEST:
        return False
    a, b = a.lower(), b.lower()
    head = _shared_start(a, b)
    tail = _shared_start(a[head:][::-1], b[head:][::-1])
    ours, theirs = a[head : len(a) - tail], b[head : len(b) - tail]
    if any(character.isdigit() for character in ours + theirs):
        return False
    if len(ours) == len(theirs) == 1:  # at the edge of a word, as in x_max and y_max, it is meant
        return head > 1 and tail > 1 and "_" not in a[head - 1] + a[head + 1]
    return len(ours + theirs) <= 1 or (len(ours) == 2 and ours == theirs[::-1])


def _shared_start(a: str, b: str) -> int:
    """Return how many leading characters two names have in common."""
    return next((i for i, (x, y) in enumerate(zip(a, b)) if x != y), min(len(a), len(b)))
