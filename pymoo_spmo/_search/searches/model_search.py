"""A search composed of a goal, a region and a model."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

from numpy.typing import ArrayLike

from pymoo_spmo._search.aim import Aim
from pymoo_spmo._search.box import Box
from pymoo_spmo._search.context import Context
from pymoo_spmo._search.protocol import Answer
from pymoo_spmo._search.searches.goals import BestScore
from pymoo_spmo._search.searches.models import GlobalModel
from pymoo_spmo._search.searches.regions import WholeBox
from pymoo_spmo._search.searches.settings import SearchSettings
from pymoo_spmo._support.arrays import Array
from pymoo_spmo._support.pickling import exported_from


class Goal(Protocol):
    """It may also have a method `share(context)`, as a search may."""

    def aim(self, context: Context) -> tuple[Aim | None, Any]:
        """What this step is to improve, or None to pass, and the goal's next state."""


class Region(Protocol):
    def box(self, context: Context, aim: Aim) -> Box:
        """Where this step may go."""


class Model(Protocol):
    def acquisition(self, context: Context, aim: Aim) -> tuple[Callable[[Array], ArrayLike], Any]:
        """A function (c, d) -> (c,) that is large at promising points, and the next state."""


@exported_from("pymoo_spmo.search")
@dataclass(frozen=True, kw_only=True)
class ModelSearch(SearchSettings):
    """Proposes the point of a region that a model finds most promising for a goal.

    Attributes:
        goal: Says what to improve.
        region: Says where to look.
        model: Says how promising each point is.
        thorough: Whether to spend about twice as long on finding the most promising one.
    """

    goal: Goal = field(default_factory=BestScore)
    region: Region = field(default_factory=WholeBox)
    model: Model = field(default_factory=GlobalModel)
    name: str = "model search"
    thorough: bool = False

    def __post_init__(self) -> None:
        for part, method in (("goal", "aim"), ("region", "box"), ("model", "acquisition")):
            given = getattr(self, part)
            if isinstance(given, type):
                raise ValueError(
                    f"{part} must be an object, not a class: write {given.__name__}()."
                )
            if not callable(getattr(given, method, None)):
                raise ValueError(f"{part} must have a method `{method}`, and {given!r} has none.")

    def share(self, context: Context) -> float | None:
        """The goal's."""
        share = getattr(self.goal, "share", None)
        return None if share is None else share(context.with_state(_states(context)["goal"]))

    def propose(self, context: Context) -> Answer:
        states = _states(context)
        aim, states["goal"] = self.goal.aim(context.with_state(states["goal"]))
        if aim is None:
            return None, states
        box = self.region.box(context.with_state(None), aim)
        function, states["model"] = self.model.acquisition(context.with_state(states["model"]), aim)
        return context.maximize(function, box, self.thorough), states


def _states(context: Context) -> dict[str, Any]:
    """The parts' states. What another kind of search has stored under this name is ignored."""
    stored = context.state if isinstance(context.state, dict) else {}
    return {part: stored.get(part) for part in ("goal", "model")}
