"""What the user wants of each output: an objective, or a limit."""

from dataclasses import dataclass
from typing import ClassVar

from pymoo_spmo._support.checks import finite_number, optional_text
from pymoo_spmo._support.pickling import exported_from


@dataclass(frozen=True, kw_only=True)
class Aim:
    direction: ClassVar[int]

    unit: str | None = None
    goal: float | None = None
    worst: float | None = None

    def __post_init__(self) -> None:
        optional_text("unit", self.unit)
        for name in ("goal", "worst"):
            if getattr(self, name) is not None:
                finite_number(name, getattr(self, name))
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
    """

    direction = 1


@exported_from("pymoo_spmo")
@dataclass(frozen=True, kw_only=True)
class Maximize(Aim):
    """An objective for which more is better. It takes the arguments of `Minimize`."""

    direction = -1


@dataclass(frozen=True)
class Limit:
    direction: ClassVar[int]

    limit: float
    unit: str | None = None

    def __post_init__(self) -> None:
        finite_number("The limit", self.limit)
        optional_text("unit", self.unit)


@exported_from("pymoo_spmo")
@dataclass(frozen=True)
class AtMost(Limit):
    """A constraint: the output must not be above `limit`.

    Attributes:
        limit: The largest feasible value.
        unit: Shown beside its values.
    """

    direction = 1


@exported_from("pymoo_spmo")
@dataclass(frozen=True)
class AtLeast(Limit):
    """A constraint: the output must not be below `limit`. It takes the arguments of `AtMost`."""

    direction = -1
