"""Search on a log scale too, where a variable's bounds span many decades.

Such bounds may mean that the small values matter, or only that the variable is positive. So the
steps are shared between both scales, on the same evaluations.
"""

from dataclasses import dataclass, replace
from typing import Any

from pymoo_spmo._models.assessment import assess
from pymoo_spmo._search.context import Context, consult
from pymoo_spmo._search.protocol import Answer, Search
from pymoo_spmo._search.run_state import RunState, run_state_of
from pymoo_spmo._search.searches.settings import SearchSettings
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.pickling import exported_from
from pymoo_spmo._trials.observations import Observations


@exported_from("pymoo_spmo.search")
@dataclass(frozen=True, kw_only=True)
class Decades(SearchSettings):
    """Runs another search with each real variable of many decades on a log scale.

    Attributes:
        search: That search. Its points keep its own name.
        least_ratio: Of a variable's upper bound to its positive lower one.
        log_share: Its share of the steps, if there is such a variable.
    """

    search: Search
    name: str = "decades"
    least_ratio: float = 1e3
    log_share: float = 0.5

    def share(self, context: Context) -> float:
        return self.log_share if self._wide_variables(run_state_of(context)) else 0.0

    def propose(self, context: Context) -> Answer:
        run, state = run_state_of(context), context.state or {"fit": None, "search": None}
        inner = _on_log_scale(run, self._wide_variables(run), state["fit"])
        proposal, searched = consult(self.search, inner, state["search"])
        fit = inner.surrogate.fit if inner.used_surrogate else state["fit"]
        point = None if proposal is None else run.offer(proposal.codes, proposal.origin)
        return point, {"fit": fit, "search": searched}

    def _wide_variables(self, run: RunState) -> list[int]:
        space = run.space
        is_wide = (space.lower > 0) & (space.upper >= self.least_ratio * space.lower)
        candidates = (is_wide & ~space.discrete).nonzero()[0].tolist()
        # A loaded row may have a value that has no logarithm.
        return [
            index
            for index in candidates
            if not space.variables[index].log and (run.observations.codes[:, index] > 0).all()
        ]


def _on_log_scale(run: RunState, wide: list[int], fit: Any) -> RunState:
    plain, old = run.space, run.observations
    variables = (replace(v, log=True) if i in wide else v for i, v in enumerate(plain.variables))
    space = Space(tuple(variables), plain.named, plain.rules.texts, plain.rules.formulas)
    observations = Observations(space, old.outputs).with_individuals(
        old.evaluations, old.individuals
    )
    assessment = assess(run.settings, observations, fit, run.assessment.focus)
    pending = plain.unrounded(run.pending)
    region = replace(run.region.whole(), space=space)
    if region.taken:
        region = replace(region, taken=(observations.keys, set(space.keys(pending))))
    region = region.avoiding(observations.U, assessment.unsafe)
    return RunState(
        assessment, region, space.encode(pending), run.entropy, run.design_position, run.since
    )
