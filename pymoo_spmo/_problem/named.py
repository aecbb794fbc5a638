"""A pymoo problem with named variables and outputs."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pymoo.core.problem import ElementwiseProblem, Problem
from pymoo.core.repair import Repair
from pymoo.core.variable import Variable as PymooVariable

from pymoo_spmo._objectives.aims import Aim, AtLeast, AtMost, Limit, Maximize, Minimize
from pymoo_spmo._objectives.outputs import Output, Outputs, Role
from pymoo_spmo._problem.command import Command, EvaluationFailed, check_placeholders
from pymoo_spmo._space.region.edges import Edges
from pymoo_spmo._space.region.polytope import Polytope
from pymoo_spmo._space.space import Space
from pymoo_spmo._space.variables import Variable, as_variable
from pymoo_spmo._support.arrays import Array
from pymoo_spmo._support.checks import as_number, lookalike, optional_text, whole_number
from pymoo_spmo._support.errors import IncompleteResult, SPMOWarning
from pymoo_spmo._support.keywords import keywords_of, refuse_unknown
from pymoo_spmo._support.limits import MAX_VARIABLES
from pymoo_spmo._support.pickling import exported_from, is_versioned, versioned

Simulate = Callable[[dict[str, Any]], Mapping[str, Any]]


@exported_from("pymoo_spmo")
class NamedProblem(ElementwiseProblem):
    """A problem with named variables and outputs, in their natural units and signs.

    It is an ordinary pymoo problem: `F` has the objectives in order, with the maximised ones
    negated, and `G <= 0` the constraints and then the rules. Rules with `==` are in `H`.

    Args:
        simulate: A function from a dict of variables to a dict of outputs, a `Command`, or None
            if you evaluate by ask and tell. Further outputs are kept. NaN or None is a failure.
        variables: By name: a `Range`, `Levels`, or pymoo's `Real`, `Integer`, `Binary` or `Choice`.
        objectives: By name: `Minimize` or `Maximize`.
        constraints: By the name of any output: `AtMost`, `AtLeast`, or a list of both.
        rules: Conditions on the variables, such as "a + b + c == 1" or "width / length <= 100".
        name: For titles and tables.
        **kwargs: For pymoo's `Problem`, such as `elementwise_runner`.
    """

    def __init__(
        self,
        simulate: Simulate | None,
        variables: Mapping[str, Any],
        objectives: Mapping[str, Minimize | Maximize],
        constraints: Mapping[str, AtMost | AtLeast | Sequence[AtMost | AtLeast]] | None = None,
        rules: Sequence[str] = (),
        *,
        name: str | None = None,
        **kwargs: Any,
    ) -> None:
        self._check_keywords(kwargs)
        if simulate is not None and not callable(simulate):
            raise ValueError(f"simulate must be a function, a Command or None, not {simulate!r}.")
        if not isinstance(rules, list | tuple):
            raise ValueError(f'rules must be a list, such as ["a + b <= 1"], not {rules!r}.')
        optional_text("name", name)
        self.simulate, self._name = simulate, name
        self._declared = {
            "variables": _by_name("variables", variables),
            "objectives": _by_name("objectives", objectives),
            "constraints": _by_name("constraints", constraints) if constraints else {},
            "rules": list(rules),
        }
        self._build(**self._declared)
        if isinstance(simulate, Command):
            check_placeholders(simulate, variables)
        space, counts = self._space, self._outputs.counts
        super().__init__(
            vars={v.name: _for_pymoo(v, variables[v.name]) for v in space.variables},
            xl=space.lower.copy(),
            xu=space.upper.copy(),
            n_obj=counts["F"],
            n_ieq_constr=counts["G"] + space.rules.counts["G"],
            n_eq_constr=space.rules.counts["H"],
            **kwargs,
        )
        self.utopian, self.scale = _references(list(objectives.values()))

    def name(self) -> str:
        """The name given, or else that of the class."""
        return self._name or type(self).__name__

    @property
    def repair(self) -> Repair:
        """For pymoo's other algorithms: it moves their points onto the steps, levels and rules."""
        return NamedRepair()

    def design(self, x: Any) -> dict[str, Any]:
        """The variables that `simulate` gets for a point of any of pymoo's algorithms."""
        return self._space.by_name(_codes(self._space, x))

    def do(self, X: Any, *args: Any, **kwargs: Any) -> Any:
        """What `evaluate` calls. pymoo's own would take one dict for a list of its names."""
        return super().do([X] if isinstance(X, Mapping) else X, *args, **kwargs)

    def _evaluate(self, x: Any, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        if self.simulate is None:
            raise ValueError("This problem has no function. Use ask and tell, or give it one.")
        raw, error = self._simulated(self.simulate, self.design(x))
        values = self._outputs.from_natural(raw)
        # NaN would pass for feasible in pymoo's other algorithms.
        parts = self._outputs.split(np.where(np.isnan(values), np.inf, values))
        of_rules = self._space.rules.split(self._space.rules.excess(_codes(self._space, x)))
        out.update(F=parts["F"], G=np.append(parts["G"], of_rules["G"]), H=of_rules["H"])
        out.update(outputs=raw, error=error)

    def _simulated(self, simulate: Simulate, design: Any) -> tuple[dict[str, Any], str | None]:
        """The outputs, and why the evaluation failed if it did."""
        blank = dict.fromkeys(self._outputs.columns, math.nan)
        try:
            returned = simulate(design)
        except EvaluationFailed as error:
            return blank, str(error)
        if returned is None:
            return blank, "The function returned None."
        if not isinstance(returned, Mapping):
            raise ValueError(
                f"The function must return a dict with {', '.join(blank)}, not {returned!r}."
            )
        numbers = {name: as_number(returned[name]) for name in blank if name in returned}
        raw = blank | dict(returned) | {k: n for k, n in numbers.items() if n is not None}
        if not (lacking := [name for name in blank if numbers.get(name) is None]):
            return raw, None
        reason = f"There is no number for {', '.join(lacking)} among the outputs {dict(returned)}"
        if isinstance(simulate, Command):
            return raw, reason[:1000]
        # In a function it is a slip, which will recur.
        if returned.keys() >= set(lacking):
            raise ValueError(f"{reason}.")
        slip = IncompleteResult(f"{reason}.")
        slip.outputs = {name: value for name, value in raw.items() if name not in lacking}
        raise slip

    def _check_keywords(self, given: dict[str, Any]) -> None:
        """pymoo would put an unknown one in `data`, so that a design could break `constraint=`."""
        known = keywords_of(NamedProblem.__init__, Problem)
        refuse_unknown(self, [key for key in given if lookalike(key, known)], known)
        if unused := [key for key in given if key not in known]:
            warnings.warn(
                f"{type(self).__name__} has no option {', '.join(unused)}. It is kept in `data`, "
                "and has no effect on the search.",
                SPMOWarning,
                stacklevel=3,
            )

    def _build(self, variables: Any, objectives: Any, constraints: Any, rules: Any) -> None:
        whole_number("The number of variables", len(variables), most=MAX_VARIABLES)
        for name in variables.keys() & {*objectives, *constraints}:
            raise ValueError(f"{name} is a variable and an output. To limit a variable, use rules.")
        self._space = Space(tuple(as_variable(*item) for item in variables.items()), True, rules)
        if self._space.rules.linear:
            Polytope(self._space).check()
        each = _declared_outputs(objectives, constraints)
        self._outputs = Outputs(each, True, tuple(self._space.rules.counts.values()))

    def __getstate__(self) -> dict[str, Any]:
        attributes = dict(super().__getstate__())
        del attributes["_space"], attributes["_outputs"]
        return versioned({"attributes": attributes})

    def __setstate__(self, state: dict[str, Any]) -> None:
        is_versioned(state)
        self.__dict__.update(state["attributes"])
        self._build(**self._declared)


@exported_from("pymoo_spmo")
class NamedRepair(Repair):
    def _do(self, problem: Any, X: Array, **kwargs: Any) -> Array:
        space = Space.of(problem)
        codes = np.array([_codes(space, x) for x in X]).reshape(len(X), len(space.variables))
        codes = Polytope(space).project(codes) if space.rules.linear else codes
        if space.rules.n_nonlinear:
            edges = Edges(space, None)
            codes = np.where(edges.contains(codes)[:, None], codes, edges.project(codes))
        return space.to_X(codes) if X.dtype == object else codes


def _codes(space: Space, x: Any) -> Array:
    """Of a dict, or of an array in which an option is its index. Steps are rounded."""
    if isinstance(x, Mapping) or np.asarray(x).dtype.kind not in "iuf":
        codes = space.to_codes([x])[0]
    else:
        codes = np.array(x, dtype=float)
    return np.where(space.discrete, space.nearest(codes), codes)


def _by_name(what: str, given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping) or not given:
        raise ValueError(f"{what} must be a dict with at least one name, not {given!r}.")
    for name in given:
        if not isinstance(name, str) or not name.strip():
            raise ValueError(f"The names of the {what} must be text, not {name!r}.")
        if name.strip().lower() == "id":
            raise ValueError(f"{name!r} among the {what} is the name of the trials' own column.")
    return dict(given)


def _declared_outputs(objectives: Any, constraints: Any) -> tuple[Output, ...]:
    each = []
    for name, aim in objectives.items():
        if not isinstance(aim, Aim):
            raise ValueError(f"The objective {name} must be Minimize() or Maximize(), not {aim!r}.")
        each.append(Output(name, Role.OBJECTIVE, 0.0, aim.direction, 0.0, aim.unit, aim.worst))
    for name, limits in constraints.items():
        each += _limits(name, limits if isinstance(limits, list | tuple) else [limits])
    units = {output.name: output.unit for output in reversed(each) if output.unit}
    return tuple(replace(output, unit=units.get(output.name)) for output in each)


def _limits(name: str, limits: Sequence[Any]) -> list[Output]:
    if not limits or not all(isinstance(limit, Limit) for limit in limits):
        raise ValueError(
            f"The constraint {name} must be AtMost(..) or AtLeast(..), not {limits!r}."
        )
    least = max((each.limit for each in limits if each.direction < 0), default=-math.inf)
    most = min((each.limit for each in limits if each.direction > 0), default=math.inf)
    if least > most:
        raise ValueError(f"{name} cannot be both at least {least} and at most {most}.")
    return [Output(name, Role.INEQUALITY, 0.0, e.direction, e.limit, e.unit) for e in limits]


def _references(aims: list[Aim]) -> tuple[Any, ...]:
    """The utopian point and the scale, with None for each part that is to be estimated."""
    goals = [None if a.goal is None else a.direction * a.goal for a in aims]
    scale = [None if a.goal is None or a.worst is None else abs(a.worst - a.goal) for a in aims]
    return tuple(part if None in part else np.array(part, dtype=float) for part in (goals, scale))


def _for_pymoo(variable: Variable, declared: Any) -> Any:
    """pymoo's operators look a variable up by its exact class."""
    return declared if isinstance(declared, PymooVariable) else variable.to_pymoo()
