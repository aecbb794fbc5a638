"""The points of one ask. Ambient values, batches' values and fidelity reach the search here."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from pymoo.core.population import Population

from pymoo_spmo import constants
from pymoo_spmo._models.assurance import Assurance
from pymoo_spmo._models.output_model import OutputModel
from pymoo_spmo._preference.baseline import BASELINE, baseline_rows, is_same_design
from pymoo_spmo._protocol.run import Run, open_region
from pymoo_spmo._space.pins import (
    ambient_values,
    have,
    merged,
    pinned,
    pins_of,
    pins_text,
    standing_values,
)
from pymoo_spmo._space.region import FeasibleRegion
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.runtime import numerics
from pymoo_spmo._support.values import Array
from pymoo_spmo._trials.budget import Limits, allowance, codes_of, cost_of, left_of, real_cost
from pymoo_spmo._trials.intake import warn_of_jam
from pymoo_spmo._trials.observations import DESIGN, RANDOM, Trial, as_population
from pymoo_spmo._trials.trials import is_charged
from pymoo_spmo.constants import NOISE_CHECK
from pymoo_spmo.errors import NUMERICAL_FAULTS
from pymoo_spmo.search import _batch_values, _fidelity
from pymoo_spmo.search._context import Context, progress_of, read_only
from pymoo_spmo.search._restore import restoration
from pymoo_spmo.search._strategy import next_given, next_sobol


class Batch:
    """Collects the points of one ask. None of the new ones is pending until `hand_out`.

    It starts with the pending points that nobody holds, and then with the initial design's. While
    it `has_room`, the search adds to it.

    Args:
        run: The run.
        problem: Its problem, which `repair` is given.
        limits: Its budget.
        n, fresh, given: The arguments of `ask`.
    """

    def __init__(
        self, run: Run, problem: Any, limits: Limits, n: int | None, fresh: bool, given: Any
    ) -> None:
        self._run, self._problem, self._is_general = run, problem, not given
        trials = self._trials = run.trials
        self._space, self._state = trials.space, dict(trials.state)
        self._pins = _fixed_values(self._space, run.options.given, given, self._state)
        unclaimed = [] if fresh else self._unclaimed_trials(allowance(trials, limits))
        allowed = allowance(trials, limits)  # some may just have been cancelled
        self._unclaimed = unclaimed[:allowed][:n]
        for trial in self._unclaimed:
            self._pins = np.where(self._space.per_batch, trial.codes, self._pins)
        n_new = (n or len(self._unclaimed) or self._usual_size()) - len(self._unclaimed)
        self._size = min(n_new, allowed - len(trials.pending))
        self._left, self._new, self._is_exhausted = left_of(limits, trials), list[Trial](), False
        # The points that are asked, and that the models do not have yet.
        self._under_way = codes_of(self._space, (trials.pending | trials.arrived).values())
        self._keys_under_way = set(self._space.keys(self._under_way))
        if self._size > 0:
            with numerics():
                self.preference = run.preference(given=self._state.get("ambient"))
                self._add_initial_design()

    @property
    def has_room(self) -> bool:
        """Whether another point is wanted, can be paid for, and may still be found."""
        is_affordable = self._left.cost >= real_cost(self._space)
        return len(self._new) < self._size and is_affordable and not self._is_exhausted

    @property
    def search_state(self) -> Any:
        """What the search last returned as its state."""
        return self._state.get(f"search:{self._run.strategy.search.name}")

    @search_state.setter
    def search_state(self, state: Any) -> None:
        self._state[f"search:{self._run.strategy.search.name}"] = state

    @contextlib.contextmanager
    def surviving_faults(self) -> Iterator[None]:
        """Turn a numerical fault into a warning: hours of evaluations must not end on a bad fit."""
        try:
            yield
        except NUMERICAL_FAULTS as error:
            self._run.notices.warn(
                "search",
                f"The search failed ({error!r}), so a random point is evaluated instead. It is "
                "tried again at each step, and the result counts such steps in `n_fallbacks`.",
            )

    def context(self, model: OutputModel) -> Context:
        """Return what the search sees when it chooses the next point, given the trained model."""
        if model.fit is not None:  # the next fit starts from it, also after a resume
            self._state["fit"] = model.fit
        self._fix_batch_values(model, uses_model=self._run.strategy.uses_structure)
        return self._context(model)

    def add(self, context: Context, point: Array | None) -> None:
        """Add the search's point, at the best fidelity. In place of None, add a random one."""
        proposal = context.proposal_at(point)
        if self._loosens:
            with self.surviving_faults():
                proposal = restoration(context, self._left.n_eval) or proposal
        if proposal is not None and self._chooses_levels and proposal.origin != NOISE_CHECK:
            with self.surviving_faults():
                proposal = _fidelity.choose_level(context, proposal, self._made(), self._left)
        if proposal is None:
            self._append(context.region.whole().any_new(), RANDOM)
        else:  # a repeat has not come through `first_new`
            self._append(context.region.as_passed(proposal.codes), proposal.origin)

    def hand_out(self) -> Population:
        """Make the new points pending, and return the whole batch as pymoo's individuals."""
        run = self._run
        if self._new:
            run.trials.ask(self._new, self._state)
        elif self._size <= 0 and run.trials.pending:
            warn_of_jam(run.trials, run.notices)
        # A batch that shares a value may have used up only that value's points.
        if self._is_exhausted and not (self._new and self._space.per_batch.any()):
            run.exhausted |= self._is_general
            if not self._is_general:  # other given values may have more points
                values = pins_text(self._space, self._given)
                text = f"No further point with {values} is allowed and untried."
                run.notices.warn(text, text)
        return as_population(list(map(run.hand_out, self._unclaimed + self._new)))

    # Before the search

    def _unclaimed_trials(self, allowed: int) -> list[Trial]:
        """Return the pending points that nobody holds, and that make a batch with these values."""
        waiting = [t for n, t in self._trials.pending.items() if n not in self._run.handed_out]
        fitting = [t for t in waiting if have(t.codes, self._pins) or not is_charged(t)]
        if callable(self._run.options.given):  # the world has moved on since the others were asked
            self._trials.cancel(*({t.id for t in waiting} - {t.id for t in fitting}))
        elif self._is_general:
            fitting = waiting
        elif allowed <= len(self._trials.pending) and not fitting:  # they would block the budget
            ambient_pins = np.where(self._space.ambient, self._pins, np.nan)
            self._trials.cancel(*(t.id for t in waiting if not have(t.codes, ambient_pins)))
        shared = self._space.per_batch
        return [t for t in fitting if np.array_equal(t.codes[shared], fitting[0].codes[shared])]

    def _design_left(self) -> int:
        """Return how many points of the initial design were still to be asked before this batch."""
        trials, design = self._trials, self._run.design
        held = len(trials.observations) + len(trials.arrived) + len(trials.pending)
        return max(design.size - held, len(design.given) - trials.state.get("given", 0), 0)

    def _usual_size(self) -> int:
        """Return the rest of the initial design, if it may come at once, or else a batch."""
        comes_in_batches = self._space.per_batch.any() or callable(self._run.options.given)
        return (0 if comes_in_batches else self._design_left()) or self._run.options.batch_size

    def _add_initial_design(self) -> None:
        """Add points of the initial design while it lasts, or while a model could show nothing."""
        model, n_design = self.preference.model, self._design_left()
        self._given = self._pins
        # Loaded rows may be the Sobol sequence itself, with digits lost in a spreadsheet.
        self._state.setdefault("sobol", int(self.preference.observations.loaded.sum()))
        if model.fit is not None:  # the ranking has needed a model
            self._state["fit"] = model.fit
        self._add_baseline()
        while self.has_room:
            in_design = len(self._new) < n_design
            if model.data.shows_a_direction and not (in_design or self._has_listed_points):
                return
            self._fix_batch_values(model, uses_model=False)
            region = self._region().whole()  # a design learns nothing from failures
            if (codes := self._next_listed(region)) is None:
                if model.data.shows_a_direction and not in_design:
                    return
                codes = self._next_sobol(region, is_cheap=in_design and self._chooses_levels)
            self._append(codes, DESIGN)

    def _add_baseline(self) -> None:
        """Add the design in use today, unless it has been evaluated or is under way."""
        design, data = self._run.stated.baseline, self.preference.data
        if design is None or isinstance(design, int) or len(baseline_rows(design, data)):
            return
        if is_same_design(self._space, self._under_way, design).any() or not self.has_room:
            return
        # It may have come back as another design. To ask again would never end.
        is_back = (data.observations.origins == BASELINE) & ~data.as_given.is_other_task
        if is_back.any() and self._state.get(BASELINE) == design.tolist():
            return
        point = pinned(self._space, design[None], np.where(self._space.ambient, self._pins, np.nan))
        if have(point, self._pins).all() and self._space.contains(point).all():
            self._state[BASELINE] = design.tolist()
            self._append(point[0], BASELINE)

    @property
    def _has_listed_points(self) -> bool:
        return self._state.get("given", 0) < len(self._run.design.given)

    def _next_listed(self, region: FeasibleRegion) -> Array | None:
        """Return the next point of the user's design, at its own level.

        One for another batch waits.
        """
        given, position = self._run.design.given, self._state.get("given", 0)
        shared = np.where(self._space.per_batch, self._pins, np.nan)
        if not have(given[position : position + 1], shared).all():
            return None
        region = replace(region, pins=None).pinning(self._pins)
        codes, self._state["given"] = next_given(region, given, position)
        return codes

    def _next_sobol(self, region: FeasibleRegion, is_cheap: bool) -> Array | None:
        state, entropy, parts = self._state, self._run.design.entropy, [region]
        if is_cheap:
            levels = _fidelity.affordable_levels(self._space, self._made(), self._left)
            parts = [*map(region.pinning, levels[:1]), region]
        for part in parts:
            codes, state["sobol"] = next_sobol(part, entropy, state["sobol"])
            if codes is not None:
                break
        return codes

    def _fix_batch_values(self, model: OutputModel, uses_model: bool) -> None:
        """Before a batch's first point, choose the values that all its points are to share."""
        is_open = np.isnan(self._pins[self._space.per_batch]).any()
        if is_open and self._size > 1 and not (self._new or self._has_listed_points):
            with self.surviving_faults():
                pins = _batch_values.fix_values(self._context(model), self._size, uses_model)
                self._pins = self._pins if pins is None else merged(self._pins, pins)

    # For each point

    @property
    def _chooses_levels(self) -> bool:
        is_free = self._space.fidelity is not None and np.isnan(self._pins[self._space.fidelity])
        return bool(is_free) and self._run.strategy.uses_structure

    @property
    def _loosens(self) -> bool:
        """Whether the search may keep the equalities roughly, and Newton steps do the rest."""
        data = self.preference.data
        has_equalities = data.observations.outputs.counts["H"] > 0
        return has_equalities and self._run.strategy.restores_equalities and not data.is_in_doubt

    @property
    def _keeps_margins(self) -> bool:
        """Whether the next point aims for a design that holds, and not for the edge.

        Where parts may fail, some points must seek the edge, or its place would stay a guess.
        """
        assurance = self.preference.ranking.assurance
        if assurance.model is None:
            return False
        is_near_failure = (assurance.fails_often & ~self.preference.data.failed).any()
        return not (is_near_failure and self._next_id % constants.EDGE_EVERY == 0)

    @property
    def _next_id(self) -> int:
        return self._trials.next_id + len(self._new)

    def _made(self) -> Array:
        return np.concatenate([self.preference.observations.codes, self._under_way])

    def _region(self) -> FeasibleRegion:
        """Return where the next point may lie, with the generator that its id and the seed give."""
        data, observations = self.preference.data, self.preference.observations
        rng = np.random.default_rng([self._run.design.entropy, self._next_id])
        region = open_region(self._run.options, self._problem, self._space, rng)
        # Only under noise is a replicate worth its cost.
        taken = () if observations.outputs.noisy else (observations.keys, self._keys_under_way)
        region, unsafe = replace(region, taken=taken, visited=self._made()), data.unsafe
        if self._keeps_margins:
            unsafe = unsafe | self.preference.ranking.assurance.fails_often
        region = region.avoiding(observations.U, unsafe)
        return region.pinning(data.as_given.pins).pinning(self._pins)

    def _context(self, model: OutputModel) -> Context:
        n_since_choice = self._next_id - self._trials.judged_at
        ranking, age = self.preference.for_trial(self._next_id, n_since_choice)
        if ranking.model is not None:
            model = ranking.model
        elif ranking.focus is not None:  # that score decides which of two close points is kept
            model = OutputModel.of(model.data, model.recipe, lambda: ranking.order, model.fit)
        if self._loosens and model.data.training_set.can_be_modelled:
            model = replace(model, data=model.data.loosened())
            ranking = replace(ranking, assurance=Assurance(model.data))
        if self._keeps_margins:
            model = ranking.assurance.tightened(model, ranking.best)
        pending = read_only(self._space.encode(self._under_way))
        since = int(max(self._trials.since, len(ranking.allowed) - max(age - len(pending), 0)))
        n_samples, progress = int(self._run.options.n_samples), progress_of(ranking, since)
        sobol = self._run.design.entropy, self._state["sobol"]
        return Context(model, ranking, self._region(), n_samples, sobol, pending, since, progress)

    def _append(self, codes: Array | None, origin: str | None) -> None:
        """Add a point and pay for it. None means that the space has no new one."""
        if codes is None:
            self._is_exhausted = True
            return
        self._new.append(Trial(self._next_id, codes, str(origin)))
        self._under_way = np.vstack([self._under_way, codes])
        self._keys_under_way.update(self._space.keys(codes[None]))
        if self._space.per_batch.any():
            self._pins = merged(self._pins, _batch_values.shared_values(self._space, codes))
        cost = cost_of(self._space, self._new[-1:])
        self._left = Limits(self._left.n_eval - 1, self._left.cost - cost)


def _fixed_values(space: Space, option: Any, given: Any, state: dict[str, Any]) -> Array:
    """Return the fixed values of a batch, and note the ambient ones in the search's `state`.

    Args:
        space: The variables.
        option: SPMO's option `given`: values by name, a function that returns those, or None.
        given: The values given to this ask, which take precedence.
        state: The state of the search, which is journalled with the batch.

    Returns:
        (n_var,) The code that each variable must have, or NaN for a free one. Every ambient
        variable has one.
    """
    pins = np.full(len(space.variables), np.nan)
    for values in (option() if callable(option) else option, given):
        if values is not None:
            pins = merged(pins_of(space, values), pins)
    if lacking := [space.names[i] for i in np.flatnonzero(space.ambient & np.isnan(pins))]:
        raise ValueError(
            f"The value of {' and '.join(lacking)} is observed, so it must be given: "
            f"ask(given={{{lacking[0]!r}: ...}}) or SPMO(given=...), or from a shell --given "
            f"{lacking[0]}=..."
        )
    if space.ambient.any():
        state["ambient"] = ambient_values(space, pins)
        state["ambient option"] = standing_values(space, option)
    return pins
