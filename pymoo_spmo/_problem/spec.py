"""The specification of a problem, and the one record in which journals and pickles store it."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

from pymoo.core.problem import Problem

from pymoo_spmo._expressions.arrays import Axis
from pymoo_spmo._problem.aims import Output
from pymoo_spmo._problem.calculation import Calculation, Curves, Scenarios
from pymoo_spmo._problem.command import Command, command_parts
from pymoo_spmo._problem.outputs import COUNTS, Outputs
from pymoo_spmo._space.order_space import OrderSpace
from pymoo_spmo._space.space import Space
from pymoo_spmo._space.variables import Variable, kind_of
from pymoo_spmo._support.fingerprint import bytecode_digest, members_of, names_in, reach_digest
from pymoo_spmo._support.pickling import exported_from, without_pools
from pymoo_spmo._support.values import plain_copy

Record = dict[str, Any]

OWN_METRIC = "own"  # what a journal calls a metric that is the user's function
_FUNCTION_LISTS = ("objs", "constr_ieq", "constr_eq")  # the attributes of a FunctionalProblem
# A problem's attributes that leave its values as they are, unless its own methods read them.
_SETTINGS = {*vars(Problem()), "vars", "cache", "utopian", "scale", "noise"} - {"data"}
_SETTINGS |= {"_declared", "_name", "_space", "_outputs"}


class Spec(NamedTuple):
    """All that a run knows of a problem without evaluating it.

    Attributes:
        space: The variables and the rules.
        outputs: The objectives and constraints, with the formulas and scenarios behind them.
    """

    space: Space
    outputs: Outputs

    @classmethod
    def named(
        cls,
        variables: tuple[Variable, ...],
        outputs: Sequence[Output],
        rules: Sequence[str],
        formulas: Mapping[str, str],
        scenarios: Scenarios,
        curves: Curves,
    ) -> Self:
        """Return the specification of a problem with named outputs.

        A limit on a formula of the variables alone needs no model, so it becomes a further rule.
        """
        names = {name for variable in variables for name in (variable.name, variable.array)}

        def calculated(each: Sequence[Output]) -> Calculation | None:
            computed = (o.target is not None or o.chance or o.data or o.name in names for o in each)
            is_needed = formulas or scenarios or curves or any(computed)
            return Calculation(variables, each, formulas, scenarios, curves) if is_needed else None

        exact = calculation.exact_formulas if (calculation := calculated(outputs)) else {}
        ruled = [o for o in outputs if not o.is_objective and o.chance is None]
        ruled = [o for o in ruled if calculation and calculation.is_exact_number(o.name)]
        limits = [f"{o.name} {'<=' if o.direction > 0 else '>='} {o.limit!r}" for o in ruled]
        space = Space(variables, True, [*rules, *limits], exact)
        rest = tuple(output for output in outputs if output not in ruled)
        calculation = calculated(rest) if ruled else calculation
        n_rules = tuple(space.rules.counts.values())
        return cls(space, Outputs(rest, True, n_rules, tuple(ruled), calculation))

    @property
    def sizes(self) -> dict[str, int]:
        """pymoo's numbers of objectives and of constraints, among which are the rules."""
        own, of_rules = self.outputs.counts, self.space.rules.counts
        return {key: own[part] + of_rules.get(part, 0) for key, part in COUNTS.items()}

    def record(self) -> Record:
        """Return the specification as the `problem` of docs/formats.md, without the noise.

        It is plain data, but for the names and options of variables, which stay the user's own.
        """
        space, outputs = self
        record: Record = {key: outputs.counts[part] for key, part in COUNTS.items()}
        record |= {"variables": [v.record() for v in space.declared], "dicts": space.named}
        if space.is_one_order:
            record["orders"] = True
        if outputs.named:
            record["outputs"] = [output.record() for output in (*outputs, *outputs.ruled)]
            record["rules"] = list(space.rules.texts[: len(space.rules.texts) - len(outputs.ruled)])
        if outputs.calculation:
            record |= {"formulas": outputs.formulas, "scenarios": outputs.scenarios}
            record["measurements"] = outputs.columns
        curves = {name: axis for name, axis in outputs.curves.items() if axis}
        return record | ({"curves": curves} if curves else {})

    @classmethod
    def from_record(cls, record: Record) -> Self:
        """Return the specification that a pickle or a journal has stored."""
        variables = tuple(kind_of(each).from_record(each) for each in record["variables"])
        if "outputs" not in record:
            space = (OrderSpace if record.get("orders") else Space)(variables, record["dicts"])
            return cls(space, Outputs.numbered(record))
        outputs = list(map(Output.from_record, record["outputs"]))
        formulas, scenarios = record.get("formulas", {}), record.get("scenarios", {})
        curves = {name: tuple(axis) for name, axis in record.get("curves", {}).items()}
        return cls.named(variables, outputs, record["rules"], formulas, scenarios, curves)


def stored_axes(record: Record) -> dict[str, Axis]:
    """Return the axis of each measurement that is a curve, from a problem's stored record."""
    if "curves" not in record and not any("match" in each for each in record.get("outputs", ())):
        return {}
    outputs = Spec.from_record(record).outputs
    return {key: axis for key in outputs.columns if (axis := outputs.axis(key))}


def describe_shape(space: Space, outputs: Outputs) -> Record:
    """Return the record of a specification as JSON can hold it, for a journal."""
    record = Spec(space, outputs).record()
    return record | {"variables": list(map(_for_journal, record["variables"]))}


def _for_journal(variable: Record) -> Record:
    """Return a variable's record without what earlier evaluations added, and without objects."""
    left_out = ("n_retired", "earlier_span", "values")
    record = {key: value for key, value in variable.items() if key not in left_out}
    with contextlib.suppress(KeyError, ValueError):
        if not any(isinstance(value, list | tuple | dict) for value in variable["values"]):
            record["values"] = plain_copy(variable["values"])
    return record | {"name": str(variable["name"])}


def describe_problem(problem: Any, space: Space, outputs: Outputs) -> Record:
    """Return a journal's record of a problem, with what tells it from another of its shape."""
    record = {"name": problem.name()} | describe_shape(space, outputs)
    if outputs.named:
        return record | {"functions": _names([getattr(problem, "simulate", None)])}
    lists = (getattr(problem, key, None) for key in _FUNCTION_LISTS)
    functions = [f for each in lists if isinstance(each, list | tuple) for f in each if callable(f)]
    code = bytecode_digest([*_methods(type(problem)), *functions])
    return record | {"class": type(problem).__name__, "functions": _names(functions), "code": code}


def code_digest(problem: Any) -> str | None:
    """Return a digest of the code and the data behind a problem's values; None if it has none."""
    is_blank = getattr(type(problem), "_evaluate", None) is Problem._evaluate  # noqa: SLF001
    lacks_code = problem is None or is_blank or getattr(problem, "simulate", True) is None
    if isinstance(problem, StoredProblem) or (lacks_code and not members_of(type(problem))):
        return None
    return reach_digest([without_pools(problem)], _own_parts)


def _own_parts(thing: Any) -> list[Any] | None:
    """Return what decides the values of a problem or a command, or None for anything else."""
    if isinstance(thing, Command):
        return [type(thing), *command_parts(thing)]
    if not isinstance(thing, Problem):
        return None
    members = {k: v for k, v in members_of(type(thing)).items() if k not in ("__init__", "name")}
    read = {n for m in members.values() if hasattr(m, "__code__") for n in names_in(m.__code__)}
    left_out = {*(_SETTINGS - read), *(getattr(thing, "exclude_from_serialization", None) or ())}
    return [{k: v for k, v in (members | vars(thing)).items() if k not in left_out}]


def _names(functions: list[Any]) -> list[str]:
    """Return the names of the functions that have one, looking through `functools.partial`."""
    found = (getattr(getattr(f, "func", f), "__name__", None) for f in functions)
    return [name for name in found if isinstance(name, str)]


def _methods(kind: type) -> Iterator[Any]:
    """Yield the members of a problem's class that may decide what an evaluation returns."""
    for ancestor in kind.__mro__:
        if ancestor.__module__ != Problem.__module__:
            for name, member in sorted(vars(ancestor).items()):
                if name != "name" and not name.startswith("__"):  # `__init__` only sets bounds
                    yield getattr(member, "__func__", member)


@exported_from("pymoo_spmo")
class StoredProblem(Problem):
    """The problem of a journal that is read without its code. It cannot be evaluated.

    Args:
        record: The journal's record of the problem.
    """

    record: Record | None = None  # earlier releases pickled pymoo's attributes alone

    def __init__(self, record: Record) -> None:
        spec = Spec.from_record(record)
        lower, upper = spec.space.lower.copy(), spec.space.upper.copy()
        super().__init__(n_var=len(lower), xl=lower, xu=upper, **spec.sizes)
        self.label, self.record = record["name"], record

    def name(self) -> str:
        """Return the name of the problem that the journal was written for."""
        return self.label

    @property
    def _space(self) -> Space | None:
        """What `Space.of` returns for this problem."""
        return Spec.from_record(self.record).space if self.record else None

    @property
    def _outputs(self) -> Outputs | None:
        """What `Outputs.of` returns for this problem."""
        return Spec.from_record(self.record).outputs if self.record else None

    def _evaluate(self, *args: Any, **kwargs: Any) -> None:
        raise ValueError("A journal does not hold its problem's code. Resume it with the problem.")
