"""A campaign's TOML file. Each fault in it names its key."""

import contextlib
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

from pymoo.core.variable import Choice

from pymoo_spmo._algorithm.base import result_of, set_up_to_read
from pymoo_spmo._algorithm.load import load
from pymoo_spmo._algorithm.spmo import SPMO
from pymoo_spmo._journal.file import is_journal
from pymoo_spmo._loop.budget import DEFAULT_BUDGET
from pymoo_spmo._loop.options import Options, check_seed
from pymoo_spmo._loop.result import SPMOResult
from pymoo_spmo._objectives.aims import AtLeast, AtMost, Maximize, Minimize
from pymoo_spmo._problem.command import Command, anchored, check_placeholders
from pymoo_spmo._problem.named import NamedProblem
from pymoo_spmo._space.declared import Levels, Range
from pymoo_spmo._support.checks import (
    finite_number,
    one_of,
    optional_text,
    suggestion,
    whole_number,
)
from pymoo_spmo._support.files import decode
from pymoo_spmo._support.limits import MAX_EVALUATIONS

Toml = dict[str, Any]

_TOP_KEYS = ("name", "budget", "rules", "variables", "objectives", "constraints", "command", "spmo")
_SWITCHES = ("verbose", "progress", "return_least_infeasible")
_OPTIONS = (*(option.name for option in fields(Options)), "strategy", "seed", *_SWITCHES)
_AIMS = {"minimize": Minimize, "minimise": Minimize, "maximize": Maximize, "maximise": Maximize}


class _Fault(ValueError):
    """It says which key it is about."""


@dataclass(frozen=True)
class Campaign:
    path: Path
    problem: NamedProblem
    budget: int
    options: dict[str, Any]

    @classmethod
    def from_file(cls, path: Path, runs: bool = False) -> Self:
        """Only a campaign that `runs` needs its command's program."""
        if is_journal(path):
            raise ValueError(f"{path} is a journal. This command takes the campaign's TOML file.")
        try:
            toml = _table(tomllib.loads(decode(path.read_bytes())), "", _TOP_KEYS)
            with _key("budget"):
                budget = toml.get("budget", DEFAULT_BUDGET)
                whole_number("It", budget, most=MAX_EVALUATIONS)
            problem = _problem(toml, path, runs)
            return cls(path, problem, budget, _options(toml.get("spmo", {}), path, problem))
        except (ValueError, RecursionError) as error:
            raise ValueError(f"{path}: {error}") from None

    @property
    def termination(self) -> tuple[str, int]:
        return "n_eval", self.budget

    def algorithm(self, **defaults: Any) -> SPMO:
        """Set up, as the journal's one writer."""
        return SPMO(**defaults | self.options).setup(self.problem, termination=self.termination)

    def quiet_algorithm(self) -> SPMO:
        """The same for a command whose output is something else than a table of progress."""
        algorithm = SPMO(**self.options | {"verbose": False, "progress": False})
        return algorithm.setup(self.problem, termination=self.termination)

    def result(self) -> SPMOResult:
        """By the file as it is now. It writes nothing, so a run may be under way."""
        algorithm = SPMO(**self.options)
        set_up_to_read(algorithm, self.problem, self.termination)
        return result_of(algorithm, None)


def read_result(path: Path) -> tuple[SPMOResult, int | None]:
    """Of a campaign or a journal, and the budget if it is known."""
    if is_journal(path) or path.suffix == ".jsonl":
        return load(path), None
    campaign = Campaign.from_file(path)
    return campaign.result(), campaign.budget


@contextlib.contextmanager
def _key(key: str) -> Iterator[None]:
    try:
        yield
    except _Fault:
        raise
    except (TypeError, ValueError) as error:
        raise _Fault(f"{key}: {error}") from None


def _table(value: Any, key: str, known: tuple[str, ...] | None = None) -> Toml:
    if not isinstance(value, dict):
        raise _Fault(f"{key} must be a table, not {value!r}.")
    for unknown in (name for name in value if known is not None and name not in known):
        whole = f"{key}.{unknown}" if key else unknown
        raise _Fault(f"the key {whole} is unknown. {suggestion(unknown, known or ())}")
    return value


def _required(table: Toml, name: str, key: str) -> Any:
    if name not in table:
        raise _Fault(f"the key {key}.{name} is missing." if key else f"[{name}] is missing.")
    return table[name]


def _number(table: Toml, name: str, key: str) -> float:
    with _key(f"{key}.{name}"):
        return finite_number("It", _required(table, name, key))


def _problem(toml: Toml, path: Path, runs: bool) -> NamedProblem:
    declared: dict[str, Toml] = {}
    for section, build in {
        "variables": _variable,
        "objectives": _aim,
        "constraints": _limits,
    }.items():
        table = toml.get(section, {}) if section == "constraints" else _required(toml, section, "")
        declared[section] = {}
        for name, entry in _table(table, section).items():
            with _key(f"{section}.{name}"):
                declared[section][name] = build(entry, f"{section}.{name}")
    optional_text("name", title := toml.get("name", path.stem))
    variables, objectives, constraints = declared.values()
    command = _command(toml, path, list(variables), runs)
    NamedProblem(None, variables, objectives, constraints)  # any fault after this is in the rules
    with _key("rules"):
        rules = toml.get("rules", [])
        return NamedProblem(command, variables, objectives, constraints, rules, name=title)


def _variable(entry: Any, key: str) -> Any:
    table = _table(entry, key, ("min", "max", "step", "log", "unit", "levels", "options"))
    for kind, others in (("levels", {"unit"}), ("options", set())):
        if kind in table and (stray := sorted(table.keys() - {kind} - others)):
            raise _Fault(f"{key}.{stray[0]} does not go with {kind}.")
    if "levels" in table:
        with _key(f"{key}.levels"):
            return Levels(table["levels"], unit=table.get("unit"))
    if "options" in table:
        options = table["options"]
        if not (isinstance(options, list) and options and all(map(_is_scalar, options))):
            raise _Fault(f"{key}.options must be a list of labels or numbers, not {options!r}.")
        if len(set(map(repr, options))) < len(options):
            raise _Fault(f"{key}.options has an option twice.")
        return Choice(options=options)
    lower, upper = _number(table, "min", key), _number(table, "max", key)
    if lower > upper:
        raise _Fault(f"{key}.min is {lower}, which is above {key}.max, {upper}.")
    step, log, unit = table.get("step"), table.get("log", False), table.get("unit")
    return Range(lower, upper, step=step, log=log, unit=unit)


def _is_scalar(value: Any) -> bool:
    return isinstance(value, str | int | float) and value == value


def _aim(entry: Any, key: str) -> Any:
    table = dict(_table(entry, key, ("direction", "unit", "goal", "worst")))
    with _key(f"{key}.direction"):
        aim = _AIMS[one_of("direction", _required(table, "direction", key), _AIMS)]
    del table["direction"]
    return aim(**table)


def _limits(entry: Any, key: str) -> list[Any]:
    table = _table(entry, key, ("min", "max", "unit"))
    kinds = {name: kind for name, kind in {"min": AtLeast, "max": AtMost}.items() if name in table}
    if not kinds:
        raise _Fault(f"{key} needs min or max.")
    limits = [kind(_number(table, name, key), table.get("unit")) for name, kind in kinds.items()]
    if limits[0].limit > limits[-1].limit:
        raise _Fault(f"{key}.min is above {key}.max.")
    return limits


def _command(toml: Toml, path: Path, variables: list[str], runs: bool) -> Command | None:
    table = _table(toml.get("command", {}), "command", ("run", "timeout", "folder"))
    if "timeout" in table and _number(table, "timeout", "command") <= 0:
        raise _Fault("command.timeout must be positive.")
    optional_text("command.folder", folder := table.get("folder", f"{path.stem}-evaluations"))
    if not runs:
        return None
    if "command" not in toml:
        raise _Fault("[command] is missing. Without a program to run, use suggest and tell.")
    with _key("command.run"):
        run = _required(table, "run", "command")
        if isinstance(run, list):
            run = [anchored(part, path.parent) if isinstance(part, str) else part for part in run]
        command = Command(run, table.get("timeout"), folder=path.parent / folder)
        check_placeholders(command, variables)
        return command


def _options(entry: Any, path: Path, problem: NamedProblem) -> Toml:
    options = {"journal": path.with_suffix(".jsonl").name} | _table(entry, "spmo", _OPTIONS)
    for name, value in options.items():
        with _key(f"spmo.{name}"):
            if name in ("journal", "initial_data"):
                optional_text("A path", value)
                options[name] = path.parent / Path(value).expanduser()
            elif name in _SWITCHES and not isinstance(value, bool):
                raise ValueError(f"It must be true or false, not {value!r}.")
            elif name == "seed":
                check_seed(value)
            elif name not in _SWITCHES:
                SPMO(**{name: value}).setup(problem)
    return options
