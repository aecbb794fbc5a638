"""What the user wants of each output, as an objective or a limit, and the `Output` it becomes."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from enum import Enum
from typing import Any, ClassVar, Self

from pymoo_spmo._problem.curves import Data, Match, data_of
from pymoo_spmo._support.pickling import exported_from
from pymoo_spmo._support.values import finite_number, one_of, optional_text

OVER = ("worst", "mean")  # the ways to combine an objective's values in the scenarios


@dataclass(frozen=True, kw_only=True)
class Aim:
    """The base of `Minimize` and `Maximize`."""

    direction: ClassVar[int]

    unit: str | None = None
    goal: float | None = None
    worst: float | None = None
    over: str = "worst"

    @property
    def references(self) -> tuple[float | None, float | None]:
        """The utopian value, signed as in F, and the scale. None stands for an estimate."""
        if self.goal is None:
            return None, None
        scale = None if self.worst is None else abs(self.worst - self.goal)
        return self.direction * self.goal, scale

    def __post_init__(self) -> None:
        _check_objective(self, "goal", "worst")
        if self.goal is None or self.worst is None:
            return
        if self.direction * (self.worst - self.goal) <= 0:
            side, verb = ("above", "minimise") if self.direction > 0 else ("below", "maximise")
            raise ValueError(
                f"To {verb}, worst must be {side} the goal. Here the goal is {self.goal} and worst "
                f"is {self.worst}."
            )


@exported_from("pymoo_spmo")
@dataclass(frozen=True, kw_only=True)
class Minimize(Aim):
    """An objective for which less is better.

    Attributes:
        unit: Shown beside its values.
        goal: The value that you hope for: its utopian value. By default the best on the front.
        worst: The worst value that you would accept. Its distance from the goal is the scale, and
            it is no constraint. By default the worst on the front.
        over: What counts of its values in the scenarios: the "worst", or their "mean".

    Example:
        >>> Minimize(unit="kg", goal=4, worst=10)
        Minimize(unit='kg', goal=4, worst=10, over='worst')
    """

    direction = 1


@exported_from("pymoo_spmo")
@dataclass(frozen=True, kw_only=True)
class Maximize(Aim):
    """An objective for which more is better. It takes the arguments of `Minimize`."""

    direction = -1


@exported_from("pymoo_spmo")
@dataclass(frozen=True)
class Target:
    """An objective that should have a certain value. `F` holds its distance from the tolerance.

    Attributes:
        value: The value that you want.
        tolerance: Any value within this distance of it is equally good.
        unit: Shown beside its values.
        worst: The farthest value that you would accept, on either side. It sets the scale.
        over: What counts of its values in the scenarios: the "worst", or their "mean".
    """

    value: float
    tolerance: float = 0.0
    _: KW_ONLY
    unit: str | None = None
    worst: float | None = None
    over: str = "worst"

    @property
    def references(self) -> tuple[float | None, float | None]:
        """The utopian value in F, and the scale. None stands for an estimate."""
        return 0.0, None if self.worst is None else abs(self.worst - self.value) - self.tolerance

    def __post_init__(self) -> None:
        finite_number("The target", self.value)
        _check_objective(self, "worst")
        if finite_number("tolerance", self.tolerance) < 0:
            raise ValueError(f"tolerance must not be negative, as {self.tolerance} is.")
        if self.worst is not None and abs(self.worst - self.value) <= self.tolerance:
            raise ValueError(
                f"worst must lie outside {self.value} +/- {self.tolerance}, unlike {self.worst}."
            )


def _check_objective(aim: Aim | Target, *numbers: str) -> None:
    """Check an objective's `unit` and `over`, and that each named field is a number or None."""
    optional_text("unit", aim.unit)
    one_of("over", aim.over, OVER)
    for name in numbers:
        if getattr(aim, name) is not None:
            finite_number(name, getattr(aim, name))


@dataclass(frozen=True)
class Limit:
    """The base of `AtMost` and `AtLeast`."""

    direction: ClassVar[int]

    limit: float
    unit: str | None = None
    _: KW_ONLY
    chance: float | None = None

    def __post_init__(self) -> None:
        finite_number("The limit", self.limit)
        if self.chance is not None and not 0.5 <= finite_number("chance", self.chance) < 1:
            raise ValueError(f"chance must be at least 0.5 and below 1, not {self.chance}.")
        optional_text("unit", self.unit)


@exported_from("pymoo_spmo")
@dataclass(frozen=True)
class AtMost(Limit):
    """A constraint: the output must not be above `limit`.

    Attributes:
        limit: The largest feasible value. It holds in every scenario.
        unit: Shown beside its values.
        chance: The share of parts that must keep the limit, when the variables have a `scatter`.
    """

    direction = 1


@exported_from("pymoo_spmo")
@dataclass(frozen=True)
class AtLeast(Limit):
    """A constraint: the output must not be below `limit`. It takes the arguments of `AtMost`."""

    direction = -1


class Role(Enum):
    """What an output is for. The values of the first three are pymoo's keys for them."""

    OBJECTIVE = "F"
    INEQUALITY = "G"
    EQUALITY = "H"
    FAILURE = "failure"  # the label by which a model learns where evaluations fail


@dataclass(frozen=True)
class Output:
    """One objective or constraint, which the search minimises or keeps at or below 0.

    Its natural value, which a person reads, is `direction * value + limit`.

    Attributes:
        name: Its name. An objective and the limits on it share one.
        role: Whether it is an objective or a constraint.
        noise: The standard deviation of its noise: 0 if there is none, and NaN if it is unknown.
        direction: -1 for an objective that is maximised and for a lower limit, and else 1.
        limit: The natural value at which a constraint is just met.
        unit: The unit that is shown beside its values.
        worst: The worst acceptable natural value. For a target, its distance from the tolerance.
        over: How its values in the scenarios are combined: "worst" or "mean".
        target: The wanted natural value, if any. Values are then distances from the tolerance.
        tolerance: The distance from the target within which all values are equally good.
        chance: The share of parts that must keep the limit, when the variables scatter.
        data: The measurements of a `Match`, if it is one. Values are then the RMS misfit.
    """

    name: str
    role: Role
    noise: float = 0.0
    direction: int = 1
    limit: float = 0.0
    unit: str | None = None
    worst: float | None = None
    over: str = "worst"
    target: float | None = None
    tolerance: float = 0.0
    chance: float | None = None
    data: Data | None = None

    @property
    def is_objective(self) -> bool:
        """Whether the output is an objective."""
        return self.role is Role.OBJECTIVE

    @property
    def label(self) -> str:
        """The name with its unit, as in "mass (kg)"."""
        return f"{self.name} ({self.unit})" if self.unit else self.name

    def record(self) -> dict[str, Any]:
        """Return a named output as docs/formats.md defines it. The noise is no part of that."""
        record: dict[str, Any] = {"name": self.name}
        if self.is_objective:
            record["direction"] = "minimize" if self.direction > 0 else "maximize"
        else:
            record["max" if self.direction > 0 else "min"] = float(self.limit)
        for key in ("worst", "target", "chance"):
            if getattr(self, key) is not None:
                record[key] = float(getattr(self, key))
        record |= {} if self.target is None else {"tolerance": self.tolerance}
        record |= {} if self.over == "worst" else {"over": self.over}
        record |= {"match": self.data._asdict()} if self.data else {}
        return record | ({"unit": self.unit} if self.unit else {})

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        """Return the output of a stored record."""
        numbers = {key: record.get(key) for key in ("worst", "target", "tolerance", "chance")}
        own: dict[str, Any] = {k: finite_number(k, n) for k, n in numbers.items() if n is not None}
        own |= {key: record[key] for key in ("name", "unit", "over") if key in record}
        own |= {"data": Data.from_record(record["match"])} if "match" in record else {}
        if "direction" in record:
            direction = 1 if record["direction"] == "minimize" else -1
            return cls(role=Role.OBJECTIVE, direction=direction, **own)
        direction, limit = (1, record["max"]) if "max" in record else (-1, record["min"])
        limit = finite_number("The limit", limit)
        return cls(role=Role.INEQUALITY, direction=direction, limit=limit, **own)


def declared_outputs(objectives: Mapping[str, Any], constraints: Mapping[str, Any]) -> list[Output]:
    """Return an output for each objective and then each limit. Those of one name share a unit."""
    each = [_objective(name, aim) for name, aim in objectives.items()]
    for name, limits in constraints.items():
        if isinstance(objectives.get(name), Match):
            advice = f'To limit the curve, make a formula such as "max({name})".'
            raise ValueError(f"A limit on {name} could mean its curve or its misfit. {advice}")
        each += _limits(name, limits if isinstance(limits, list | tuple) else [limits])
    units = {output.name: output.unit for output in reversed(each) if output.unit}
    return [replace(output, unit=units.get(output.name)) for output in each]


def _objective(name: str, aim: Any) -> Output:
    if isinstance(aim, Match):
        return Output(name, Role.OBJECTIVE, unit=aim.unit, data=data_of(aim))
    if not isinstance(aim, Aim | Target):
        kinds = "Minimize() or Maximize(), a Target or a Match"
        raise ValueError(f"The objective {name} must be {kinds}, not {aim!r}.")
    output = Output(name, Role.OBJECTIVE, unit=aim.unit, over=aim.over)
    if isinstance(aim, Aim):
        return replace(output, direction=aim.direction, worst=aim.worst)
    target, tolerance = float(aim.value), float(aim.tolerance)
    return replace(output, worst=aim.references[1], target=target, tolerance=tolerance)


def _limits(name: str, limits: Any) -> list[Output]:
    if not limits or not all(isinstance(limit, Limit) for limit in limits):
        raise ValueError(
            f"The constraint {name} must be AtMost(..) or AtLeast(..), not {limits!r}."
        )
    least = max((each.limit for each in limits if each.direction < 0), default=-math.inf)
    most = min((each.limit for each in limits if each.direction > 0), default=math.inf)
    if least > most:
        raise ValueError(f"{name} cannot be both at least {least} and at most {most}.")
    outputs = []
    for each in limits:
        output = Output(name, Role.INEQUALITY, unit=each.unit, chance=each.chance)
        limit = finite_number(name, each.limit)
        outputs.append(replace(output, direction=each.direction, limit=limit))
    return outputs
