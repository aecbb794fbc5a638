"""`NamedProblem`, a pymoo problem with named variables and outputs, and the checks of its input."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pymoo.core.problem import ElementwiseProblem, Problem
from pymoo.core.repair import Repair
from pymoo.core.variable import Variable as PymooVariable

from pymoo_spmo._problem import passing
from pymoo_spmo._problem.aims import AtLeast, AtMost, Maximize, Minimize, Target, declared_outputs
from pymoo_spmo._problem.command import Command, surroundings
from pymoo_spmo._problem.curves import Match, as_axis
from pymoo_spmo._problem.outputs import Outputs
from pymoo_spmo._problem.scenarios import Reading, Simulate, joined, reading_of
from pymoo_spmo._problem.spec import Spec
from pymoo_spmo._space.declared import native
from pymoo_spmo._space.region import repaired
from pymoo_spmo._space.region.polytope import Polytope
from pymoo_spmo._space.space import Space
from pymoo_spmo._space.variables import Variable, as_variables
from pymoo_spmo._support.pickling import exported_from, is_versioned, versioned
from pymoo_spmo._support.runtime import holding
from pymoo_spmo._support.values import (
    Array,
    finite_number,
    keywords_of,
    one_of,
    optional_text,
    refuse_unknown,
    whole_number,
)
from pymoo_spmo.constants import MAX_SCENARIOS, MAX_VARIABLES
from pymoo_spmo.errors import SPMOWarning

_SYNONYMS = {"limits": "constraints", "bounds": "variables", "targets": "objectives"}
_ADVICE = {word: f"Did you mean {meant!r}?" for word, meant in _SYNONYMS.items()}


@exported_from("pymoo_spmo")
class NamedProblem(ElementwiseProblem):
    """A problem with named variables and outputs, in their natural units and signs.

    It is an ordinary pymoo problem: `F` has the objectives in order, with the maximised ones
    negated, and `G <= 0` the constraints and then the rules. Rules with `==` are in `H`.

    Args:
        simulate: A function from a dict of variables to a dict of outputs, a `Command`, or None
            if you evaluate by ask and tell. Further outputs are kept. NaN or None is a failure.
        variables: By name: a `Range`, `Levels`, `Catalogue`, `Permutation`, `Ambient` or
            `Fidelity`, or pymoo's `Real`, `Integer`, `Binary` or `Choice`.
        objectives: By the name of an output, formula or variable: `Minimize`, `Maximize`, `Target`
            or `Match`.
        constraints: By the name of any output: `AtMost`, `AtLeast`, or a list of both. A limit on
            an array holds for each element.
        rules: Conditions on the variables, such as "a + b + c == 1" or "width / length <= 100".
        formulas: By name: an expression of variables, outputs and other formulas.
        curves: By an output's name: its axis. `simulate` returns an array on that axis, or a pair
            (axis, values) of its own.
        scenarios: By name: settings that `simulate` gets beside the variables. It is called once
            for each scenario, and together they are one evaluation.
        conditions: By a variable's name: when it exists, such as "solvent == 'water'". Otherwise it
            is absent from the dict that `simulate` gets, and counts as 0 in formulas and sums.
        per_batch: The names of the variables that have one value for all the points of an ask.
        name: For titles and tables.
        **kwargs: For pymoo's `Problem`, such as `elementwise_runner`.

    Example:
        >>> from pymoo_spmo import AtMost, Maximize, Minimize, Range
        >>> problem = NamedProblem(
        ...     lambda d: {"stiffness": d["width"] * d["height"] ** 3},
        ...     variables={"width": Range(1, 5), "height": Range(2, 10)},
        ...     formulas={"area": "width * height"},
        ...     objectives={"area": Minimize(), "stiffness": Maximize()},
        ...     constraints={"area": AtMost(12)},
        ... )
        >>> F, G = problem.evaluate({"width": 2, "height": 3})
        >>> F.tolist(), G.item() <= 0
        ([6.0, -54.0], True)
    """

    def __init__(
        self,
        simulate: Simulate | None,
        variables: Mapping[str, Any],
        objectives: Mapping[str, Minimize | Maximize | Target | Match],
        constraints: Mapping[str, AtMost | AtLeast | Sequence[AtMost | AtLeast]] | None = None,
        rules: Sequence[str] = (),
        *,
        formulas: Mapping[str, str] | None = None,
        curves: Mapping[str, Any] | None = None,
        scenarios: Mapping[str, Mapping[str, Any]] | None = None,
        conditions: Mapping[str, str] | None = None,
        per_batch: Sequence[str] = (),
        name: str | None = None,
        **kwargs: Any,
    ) -> None:
        # pymoo would silently keep an unknown keyword.
        refuse_unknown(self, kwargs, keywords_of(NamedProblem.__init__, Problem), _ADVICE)
        if simulate is not None and not callable(simulate):
            raise ValueError(f"simulate must be a function, a Command or None, not {simulate!r}.")
        if not isinstance(rules, list | tuple):
            raise ValueError(f'rules must be a list, such as ["a + b <= 1"], not {rules!r}.')
        if not isinstance(per_batch, list | tuple):
            raise ValueError(f"per_batch must be a list of names, not {per_batch!r}.")
        optional_text("name", name)
        self.simulate, self._name = simulate, name
        # A study's key is a digest of these, in this order, and of no argument that is left out.
        self._declared: dict[str, Any] = {
            "variables": _by_name("variables", variables),
            "objectives": _by_name("objectives", objectives),
            "constraints": _by_name("constraints", constraints) if constraints else {},
            "rules": list(rules),
        }
        if formulas:
            self._declared["formulas"] = _by_name("formulas", formulas)
        if scenarios:
            self._declared["scenarios"] = _checked_scenarios(scenarios)
        if conditions:
            self._declared["conditions"] = _by_name("conditions", conditions)
        if per_batch:
            self._declared["per_batch"] = list(per_batch)
        if curves:
            axes = _by_name("curves", curves).items()
            self._declared["curves"] = {n: as_axis(f"The axis of {n}", axis) for n, axis in axes}
        if isinstance(simulate, Command):
            variables = self._declared["variables"] = passing.with_steps(simulate, variables)
        space, outputs = self._space, self._outputs = spec = _specified(self._declared)
        if space.rules.linear:
            Polytope(space).check()
        if outputs.calculation:
            outputs.calculation.check_spelling([*outputs, *outputs.ruled])
        if isinstance(simulate, Command):
            passing.check(simulate, space, outputs)
        # pymoo's operators look a variable up by its exact class.
        own = {name: each for name, each in variables.items() if isinstance(each, PymooVariable)}
        super().__init__(
            vars={v.name: own.get(v.name) or v.to_pymoo() for v in space.variables},
            xl=np.where([bool(v.costs) for v in space.variables], space.upper, space.lower),
            xu=space.upper.copy(),
            **spec.sizes,
            **kwargs,
        )
        self.utopian, self.scale = (
            list(part) if None in part else np.array(part, dtype=float)  # None is to be estimated
            for part in zip(*(aim.references for aim in objectives.values()))
        )

    def name(self) -> str:
        """Return the name that was given, or else that of the class."""
        return self._name or type(self).__name__

    @property
    def repair(self) -> Repair:
        """A `Repair` for pymoo's algorithms, which moves points onto the steps and the rules."""
        return NamedRepair()

    def design(self, x: Any) -> dict[str, Any]:
        """Return the variables that `simulate` gets for a point of any of pymoo's algorithms.

        Args:
            x: A dict by name, or an array in which an option is its index.

        Returns:
            The values by name, rounded to their steps and without the absent variables.
        """
        return self._space.by_name(_codes(self._space, x))

    def do(self, X: Any, *args: Any, **kwargs: Any) -> Any:
        """Evaluate points as pymoo does, but take one dict as a point and not a list of names."""
        return super().do([X] if isinstance(X, Mapping) else X, *args, **kwargs)

    def _evaluate(self, x: Any, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        design, scenarios = self.design(x), self._outputs.scenarios or [None]
        out.update(out_of_readings(self, x, [read_scenario(self, design, s) for s in scenarios]))

    def __getstate__(self) -> dict[str, Any]:
        attributes = dict(super().__getstate__())
        del attributes["_space"], attributes["_outputs"]
        return versioned({"attributes": attributes})

    def __setstate__(self, state: dict[str, Any]) -> None:
        is_versioned(state)
        self.__dict__.update(state["attributes"])
        with warnings.catch_warnings(action="ignore", category=SPMOWarning):  # given when made
            self._space, self._outputs = _specified(self._declared)


@exported_from("pymoo_spmo")
class NamedRepair(Repair):
    """Moves the points of pymoo's algorithms onto a `NamedProblem`'s steps, levels and rules."""

    def _do(self, problem: Any, X: Array, **kwargs: Any) -> Array:
        space = Space.of(problem)
        codes = np.array([_codes(space, x) for x in X]).reshape(len(X), len(space.variables))
        codes = repaired(space, codes)
        if X.dtype != object:
            return np.where(space.conditions.present(codes), codes, X)
        # pymoo's operators need every variable, the absent ones too.
        values = [{v.name: v.pymoo_value(c) for v, c in space.used(point)} for point in codes]
        return np.array([(x if isinstance(x, dict) else {}) | new for x, new in zip(X, values)])


def _codes(space: Space, x: Any) -> Array:
    """Return the codes of a dict, or of an array with options as indices. Steps are rounded."""
    if isinstance(x, Mapping):
        x = {**x, **{v.name: v.from_pymoo(x[v.name]) for v in space.variables if v.name in x}}
    if isinstance(x, Mapping) or np.asarray(x).dtype.kind not in "iuf":
        codes = space.to_codes([x])[0]
    else:
        codes = np.array(x, dtype=float)
    return space.conditions.applied(np.where(space.discrete, space.nearest(codes), codes))


def read_scenario(problem: NamedProblem, design: dict[str, Any], scenario: str | None) -> Reading:
    """Evaluate one scenario, with a command's values for absent variables and arrays' elements."""
    if problem.simulate is None:
        raise ValueError("This problem has no function. Use ask and tell, or give it one.")
    space, outputs = Space.of(problem), Outputs.of(problem)
    absent = [v for v in space.variables if (v.array or v.name) not in design]
    stand_ins = {n: 0 if v.is_numeric else "" for v in absent for n in (v.name, v.array or v.name)}
    if isinstance(problem.simulate, Command):
        stand_ins = passing.derived(space, outputs, _codes(space, design), scenario) | stand_ins
    with holding(surroundings, (scenario, stand_ins | dict(space.by_element(design)))):
        return reading_of(problem.simulate, design, outputs, scenario)


def out_of_readings(problem: NamedProblem, x: Any, readings: list[Reading]) -> dict[str, Any]:
    """pymoo's `out` for a point, from a reading of each scenario."""
    space, outputs = Space.of(problem), Outputs.of(problem)
    codes, (raw, error) = _codes(space, x), joined(readings)
    values = outputs.from_natural(raw, codes)
    if outputs.calculation:
        raw = outputs.calculation.computed_values(raw, codes) | raw
        if np.isnan(values).any():  # no algorithm may prefer it for its other objectives
            values[:], error = np.nan, error or outputs.calculation.gaps(raw)
    # NaN would pass for feasible in pymoo's other algorithms.
    parts = outputs.split(np.where(np.isnan(values), np.inf, values))
    of_rules = space.rules.split(space.rules.excess(codes))
    G = np.append(parts["G"], of_rules["G"])
    return {"F": parts["F"], "G": G, "H": of_rules["H"], "outputs": raw, "error": error}


def _by_name(what: str, given: Any) -> dict[str, Any]:
    """Return a copy of a dict, after checking that it has keys and that they can be names."""
    if not isinstance(given, Mapping) or not given:
        raise ValueError(f"{what} must be a dict with at least one name, not {given!r}.")
    for name in given:
        if not isinstance(name, str) or not name.strip():
            raise ValueError(f"The names of the {what} must be text, not {name!r}.")
        if name.strip().lower() == "id":
            raise ValueError(f"{name!r} among the {what} is the name of the trials' own column.")
    return dict(given)


def _checked_scenarios(given: Any) -> dict[str, dict[str, Any]]:
    """Return the scenarios with plain numbers and text as settings, as a journal holds them."""
    scenarios = _by_name("scenarios", given)
    whole_number("The number of scenarios", len(scenarios), most=MAX_SCENARIOS)
    for name, settings in scenarios.items():
        if not isinstance(settings, Mapping):
            raise ValueError(f"The scenario {name} must be a dict of settings, not {settings!r}.")
        if "." in name:
            raise ValueError(
                f"The scenario {name} has a dot in its name, which gain.{name} would blur."
            )
        named = _by_name(f"settings of {name}", settings) if settings else {}
        scenarios[name] = {key: native(value) for key, value in named.items()}
        for key, value in scenarios[name].items():
            if not isinstance(value, str | bool):
                finite_number(f"{key} in {name}, unless text,", value)
    return scenarios


def _specified(declared: Mapping[str, Any]) -> Spec:
    """Return the specification that a `NamedProblem`'s arguments declare."""
    formulas, scenarios = declared.get("formulas", {}), declared.get("scenarios", {})
    outputs = declared_outputs(declared["objectives"], declared["constraints"])
    variables = _variables(declared)
    names = declared["variables"].keys()
    for name in names & declared["constraints"].keys():
        raise ValueError(f"{name} is a variable and an output. To limit a variable, use rules.")
    for name in {*names, *(v.name for v in variables)} & formulas.keys():
        raise ValueError(f"{name} is a variable and a formula.")
    for scenario, settings in scenarios.items():
        for name in settings.keys() & {*names, *formulas}:
            kind = "variable" if name in names else "formula"
            raise ValueError(f"{name} is a {kind}, and a setting of the scenario {scenario}.")
    if not any(variable.scatter for variable in variables):
        for name in (output.name for output in outputs if output.chance):
            raise ValueError(f"The limit on {name} has a chance, and no Range has a scatter.")
    curves = declared.get("curves", {})
    return Spec.named(variables, outputs, declared["rules"], formulas, scenarios, curves)


def _variables(declared: Mapping[str, Any]) -> tuple[Variable, ...]:
    """Return a `NamedProblem`'s variables, with `per_batch` and `conditions` applied to them."""
    variables = {name: as_variables(name, each) for name, each in declared["variables"].items()}
    names = Counter(variable.name for each in variables.values() for variable in each)
    whole_number("The number of variables", names.total(), most=MAX_VARIABLES)
    for name in (name for name, count in names.items() if count > 1):
        raise ValueError(f"{name} is a variable, and an element of an array.")
    for name in declared.get("per_batch", ()):
        elements = variables[one_of("In per_batch, the variable", name, variables)]
        # A batch shares its ambient values anyway.
        variables[name] = [replace(each, per_batch=not each.ambient) for each in elements]
    conditions = declared.get("conditions", {})
    for name, text in conditions.items():
        variable = variables[one_of("In conditions, the variable", name, variables)][0]
        if not isinstance(text, str):
            raise ValueError(
                f'The condition of {name} must be text, such as "a > 0", not {text!r}.'
            )
        if variable.ambient or variable.costs:
            kind = "an Ambient" if variable.ambient else "a Fidelity"
            raise ValueError(
                f"{name} is {kind}, which every evaluation has. It takes no condition."
            )
        variables[name] = [replace(each, when=text) for each in variables[name]]
    expressions = [*declared["rules"], *declared.get("formulas", {}).values(), *conditions.values()]
    texts = [text for text in expressions if isinstance(text, str)]
    return tuple(variable.used_in(texts) for each in variables.values() for variable in each)
