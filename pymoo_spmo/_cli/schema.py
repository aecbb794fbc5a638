"""The keys of a campaign's TOML file, and the `NamedProblem` and options that they declare.

There is a class for each table of the file. It checks only which keys go together, and the types
that nothing else checks. The constructors that get the values check the rest, and pydantic puts
the key before their errors. The file is read with its own folder as the working directory, which
is where all of its paths start.
"""

import contextlib
import os
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import AfterValidator, BaseModel, Field, TypeAdapter, ValidationError, model_validator
from pymoo.core.variable import Choice

from pymoo_spmo._preference.baseline import read_baseline
from pymoo_spmo._problem.aims import AtLeast, AtMost, Maximize, Minimize, Target
from pymoo_spmo._problem.command import Command
from pymoo_spmo._problem.curves import Match
from pymoo_spmo._problem.named import NamedProblem
from pymoo_spmo._space.declared import Ambient, Catalogue, Fidelity, Levels, Permutation, Range
from pymoo_spmo._space.order_space import space_of
from pymoo_spmo._support.files import read_toml
from pymoo_spmo._support.values import finite_number, one_of, suggestion
from pymoo_spmo._trials.budget import DEFAULT_BUDGET, Budget
from pymoo_spmo.algorithm import SPMO
from pymoo_spmo.constants import MAX_EVALUATIONS, MAX_SAMPLES
from pymoo_spmo.errors import SPMOWarning

Number = Annotated[Any, AfterValidator(partial(finite_number, "It"))]  # A whole one stays an int.
_AIMS = {"minimize": Minimize, "minimise": Minimize, "maximize": Maximize, "maximise": Maximize}
_COUNT: TypeAdapter[int] = TypeAdapter(Annotated[int, Field(ge=1, le=MAX_EVALUATIONS)])
_BUILT = AfterValidator(lambda table: table.build())


def read_campaign(path: Path, runs: bool) -> tuple[NamedProblem, Any, dict[str, Any]]:
    """Return a campaign's problem, its termination and its options for `SPMO`.

    Its program must exist only if it `runs`. A ValueError names each key that is at fault.
    """
    with _blaming(str(path)):
        toml = read_toml(path)
        with contextlib.chdir(path.parent):
            file = _File.model_validate({"name": path.stem} | toml)
            if runs and file.command is None:
                raise ValueError(
                    "[command] is missing. Without a program to run, use suggest and tell."
                )
            try:  # a command that only looks needs the program too, to notice an edit
                problem = file.problem(file.command.build(path) if file.command else None)
            except ValueError:
                if runs:
                    raise
                problem = file.problem(None)
        options = file.spmo.options(path, problem)
        if file.baseline is not None:
            with _blaming("baseline"):
                read_baseline(file.baseline, space_of(problem, None))
            options["baseline"] = file.baseline
        return problem, file.budget, options


class _KeyFault(ValueError):
    """A fault of one key in a table. Its two arguments are the key and the words that follow it."""


class _Table(BaseModel, strict=True, extra="allow"):
    """A table of the file. Beside its fields it may have the keys that are `passed_on`."""

    passed_on: ClassVar[tuple[str, ...]] = ()

    @model_validator(mode="before")
    @classmethod
    def _has_known_keys(cls, table: Any) -> Any:
        known = {*cls.model_fields, *cls.passed_on}
        for key in table if isinstance(table, dict) else ():
            if key not in known:
                raise _KeyFault(key, f"is unknown. {suggestion(key, known)}")
        return table

    def _arguments(self, kind: str, *others: str) -> dict[str, Any]:
        """Return the values of the keys passed on, once only these keys are known to be given."""
        given = self.model_dump(exclude_defaults=True).keys() - {"when", "per_batch"}
        if stray := sorted(given - {kind, *others}):
            raise _KeyFault(stray[0], f"does not go with {kind}.")
        return self.model_extra or {}


class _Variable(_Table):
    passed_on = ("step", "log", "unit", "scatter", "size")
    min: Number = None
    max: Number = None
    levels: list[Any] | None = None
    options: list[Any] | None = Field(default=None, min_length=1)
    catalogue: str | None = None
    permutation: Any = None
    cost: list[Number] | None = None
    ambient: bool = False
    when: str | None = None
    per_batch: bool = False

    def build(self) -> tuple[Any, str | None, bool]:
        """Return the variable's declaration, its condition, and whether it is set per batch."""
        return self._declaration(), self.when, self.per_batch

    def _declaration(self) -> Any:
        if self.ambient and (self.options or self.levels):
            kind = "options" if self.options else "levels"
            return Ambient(options=getattr(self, kind), **self._arguments("ambient", kind, "unit"))
        if self.ambient:
            return Ambient(*self._bounds(), **self._arguments("ambient", "min", "max", "unit"))
        if self.catalogue is not None:
            try:
                return Catalogue(self.catalogue, **self._arguments("catalogue"))
            except OSError as error:
                raise _KeyFault("catalogue", f"cannot be read: {error}") from None
        if self.permutation is not None:
            return Permutation(self.permutation, **self._arguments("permutation"))
        if self.levels is not None:
            unit = self._arguments("levels", "unit", "cost")
            if self.cost is None:
                return Levels(self.levels, **unit)
            return Fidelity(self.levels, self.cost, **unit)
        if self.options is not None:
            return Choice(options=_checked_options(self.options), **self._arguments("options"))
        if self.cost is not None:
            raise _KeyFault("cost", "needs levels, from the roughest to the real one.")
        return Range(*self._bounds(), **self.model_extra or {})

    def _bounds(self) -> tuple[float, float]:
        if self.min is None or self.max is None:
            raise _KeyFault("min" if self.min is None else "max", "is missing.")
        if self.min > self.max:
            raise _KeyFault("min", f"is {self.min}, which is above max, {self.max}.")
        return self.min, self.max


class _Objective(_Table):
    passed_on = ("unit", "goal", "worst", "over", "tolerance", "sigma")
    direction: Annotated[str, AfterValidator(partial(one_of, "direction", known=_AIMS))] = ""
    target: Number = None
    match: str | None = None
    column: str | None = None

    def build(self) -> Any:
        """Return the objective's `Match`, `Target`, `Minimize` or `Maximize`."""
        shared = "unit", "worst", "over"
        if self.match is not None:
            further = self._arguments("match", "column", "sigma", "unit")
            try:
                return Match(self.match, self.column, **further)
            except OSError as error:
                raise _KeyFault("match", f"cannot be read: {error}") from None
        if self.target is not None:
            return Target(self.target, **self._arguments("target", "tolerance", *shared))
        if not self.direction:
            raise _KeyFault("direction", "is missing. Give that, or a target, or a match.")
        return _AIMS[self.direction](**self._arguments("direction", "goal", *shared))


class _Constraint(_Table):
    passed_on = ("unit", "chance")
    min: Number = None
    max: Number = None

    def build(self) -> Any:
        """Return the constraint's `AtLeast`, its `AtMost`, or both, in a list."""
        if self.min is None and self.max is None:
            raise _KeyFault("", "needs min or max.")
        sides = [(AtLeast, self.min), (AtMost, self.max)]
        return [kind(at, **self.model_extra or {}) for kind, at in sides if at is not None]


class _Command(_Table):
    passed_on = ("templates", "read", "queue", "resources", "retry")
    run: Any = None
    timeout: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    folder: str | None = None

    def build(self, path: Path) -> Command:
        """Return the command of the campaign at this path."""
        match run := self.run:
            case [str(program), *arguments] if os.path.isfile(program):
                run = [os.path.join(".", program), *arguments]
        folder = f"{path.stem}-evaluations" if self.folder is None else self.folder
        with _blaming("command"):
            return Command(run, self.timeout, folder=folder, **self.model_extra or {})


class _Spmo(_Table):
    passed_on = tuple(name for name in SPMO.option_names if name != "baseline")
    journal: str | None = None
    initial_data: str | None = None
    seed: int | None = Field(default=None, ge=0)
    verbose: bool = False
    progress: bool = False
    return_least_infeasible: bool = False

    def options(self, path: Path, problem: NamedProblem) -> dict[str, Any]:
        """Return the options of the campaign at this path, once `SPMO` has accepted each."""
        for name, value in (self.model_extra or {}).items():
            with _blaming(f"spmo.{name}"):
                SPMO(**{name: value}).setup(problem)
        options = {"journal": f"{path.stem}.jsonl"} | self.model_dump(exclude_unset=True)
        for name in options.keys() & {"journal", "initial_data"}:
            options[name] = path.parent / Path(options[name]).expanduser()
        return options


class _Cost(_Table):
    cost: Number


def _termination(budget: Any) -> Any:
    """Read `budget = 60` as a number of evaluations, and `budget = { cost = 3000 }` as a cost."""
    if isinstance(budget, dict):
        return Budget(_Cost.model_validate(budget).cost)
    return "n_eval", _COUNT.validate_python(budget, strict=True)


class _Axis(_Table):
    min: Number
    max: Number
    size: int = Field(ge=2, le=MAX_SAMPLES)
    log: bool = False


def _axis(given: Any) -> Any:
    """Read a curve's axis as a list, or as `{ min = 0, max = 5, size = 101 }`."""
    if not isinstance(given, dict):
        return given
    axis = _Axis.model_validate(given)
    return (np.geomspace if axis.log else np.linspace)(axis.min, axis.max, axis.size)


class _File(_Table):
    passed_on = ("name", "formulas", "scenarios")
    curves: dict[str, Annotated[Any, AfterValidator(_axis)]] = {}
    budget: Annotated[Any, AfterValidator(_termination)] = ("n_eval", DEFAULT_BUDGET)
    rules: Any = ()
    baseline: Any = None
    variables: dict[str, Annotated[_Variable, _BUILT]]
    objectives: dict[str, Annotated[_Objective, _BUILT]]
    constraints: dict[str, Annotated[_Constraint, _BUILT]] = {}
    command: _Command | None = None
    spmo: _Spmo = _Spmo()

    def problem(self, command: Command | None) -> NamedProblem:
        """Return the problem, which this command evaluates."""
        built: dict[str, Any] = self.variables
        variables = {name: declaration for name, (declaration, _, _) in built.items()}
        declared: Any = command, variables, self.objectives, self.constraints
        further: dict[str, Any] = dict(self.model_extra or {}, curves=self.curves)
        further["conditions"] = {n: when for n, (_, when, _) in built.items() if when is not None}
        further["per_batch"] = [name for name, (_, _, per_batch) in built.items() if per_batch]
        with warnings.catch_warnings(action="ignore", category=SPMOWarning):
            NamedProblem(*declared, **further)  # If this passes, any fault is in the rules.
        with _blaming("rules"):
            return NamedProblem(*declared, **further | {"rules": self.rules})


def _checked_options(options: list[Any]) -> list[Any]:
    """Refuse what pymoo's `Choice` would take, but no table of results could tell apart."""
    if not all(isinstance(option, str | int | float) and option == option for option in options):
        raise _KeyFault("options", f"must be labels or numbers, not {options!r}.")
    if len(set(map(repr, options))) < len(options):
        raise _KeyFault("options", "has an option twice.")
    return options


@contextlib.contextmanager
def _blaming(place: str) -> Iterator[None]:
    """Turn an error about the user's values into a ValueError that starts with this place."""
    try:
        yield
    except ValidationError as error:
        raise ValueError(f"{place}: " + "\n".join(map(_described, error.errors()))) from None
    except (TypeError, ValueError, RecursionError) as error:
        raise ValueError(f"{place}: {error}") from None


def _described(fault: Any) -> str:
    """Return one of pydantic's errors as a sentence that starts with its key."""
    key, cause = ".".join(map(str, fault["loc"])), fault.get("ctx", {}).get("error")
    if isinstance(cause, _KeyFault):
        return f"{key}.{cause.args[0]}".strip(".") + f" {cause.args[1]}"
    if fault["type"] == "missing":
        return f"{key} is missing."
    if fault["type"] in ("model_type", "dict_type"):
        return f"{key} must be a table, not {fault['input']!r}."
    return f"{key}: {cause}" if cause else f"{key}: {fault['msg']}. It is {fault['input']!r}."
