"""One run of an algorithm on a problem: its trials, and how they are handed out and told.

A proposal depends only on the trials and the seed, which is what makes a resume exact. What else it
may use is in `Trials.state`, which the journal holds, under these keys:

    given, sobol     positions in the initial design
    baseline         the codes of the baseline that was last asked
    ambient          the ambient values that were last given
    ambient option   those that the option `given` held then
    since            the number of evaluations when the problem or the preferences last changed
    seconds          the time that the steps under a time limit have taken
    fit              the hyperparameters of the models of the whole box
    search:<name>    the state of the search
"""

import math
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population

from pymoo_spmo._models.recipe import Recipe
from pymoo_spmo._preference.preference import Preference, settings_from, settings_record
from pymoo_spmo._preference.score import StatedPreference
from pymoo_spmo._problem.passing import precisions
from pymoo_spmo._problem.spec import code_digest
from pymoo_spmo._protocol import control
from pymoo_spmo._protocol.options import Options
from pymoo_spmo._result.notices import review
from pymoo_spmo._result.result import SPMOResult
from pymoo_spmo._space.declared import native
from pymoo_spmo._space.pins import last_given
from pymoo_spmo._space.region import FeasibleRegion
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.pickling import without_pools
from pymoo_spmo._support.runtime import numerics
from pymoo_spmo._support.values import Array, whole_number
from pymoo_spmo._trials import pickled
from pymoo_spmo._trials.admission import Decision
from pymoo_spmo._trials.budget import Limits, allowance
from pymoo_spmo._trials.intake import read_table, take
from pymoo_spmo._trials.journal import NewCode
from pymoo_spmo._trials.observations import OUTDATED, TOLD, Observations, Trial, as_population
from pymoo_spmo._trials.rows import (
    ARGUMENTS_OF_TELL,
    Delivery,
    Entrance,
    Row,
    individual_rows,
    named_rows,
)
from pymoo_spmo._trials.trials import Trials
from pymoo_spmo.constants import MAX_EVALUATIONS
from pymoo_spmo.errors import Notices
from pymoo_spmo.search._strategy import InitialDesign, Strategy


@dataclass(eq=False)
class Run:
    """What an algorithm holds once it is set up. It knows nothing of pymoo's hooks.

    Attributes:
        options, strategy: The algorithm's.
        stated, recipe: What those say of the score, and of the models.
        design: The initial design.
        trials: What has been asked, and what has come back.
        notices: The warnings that have been given.
        problem: The problem, whose code is watched for edits.
        exhausted: Whether the space has run out of new points.
        handed_out: The individuals that `ask` gave in this process, by id, until their step ends.
        latest: The preference that was last asked for, since most are asked for twice.
        has_evaluated: Whether the run has called the problem since its last result.
    """

    options: Options
    strategy: Strategy
    stated: StatedPreference
    recipe: Recipe
    design: InitialDesign
    trials: Trials
    notices: Notices
    problem: Any
    exhausted: bool = False
    handed_out: dict[int, Individual] = field(default_factory=dict)
    latest: Preference | None = None
    has_evaluated: bool = False

    def __post_init__(self) -> None:
        self.strategy = self.strategy.for_fit() if self.stated.is_fit else self.strategy

    def preference(self, observations: Observations | None = None, given: Any = None) -> Preference:
        """Rank observations, by default those of the finished steps. Use it under `numerics`.

        `given` has the ambient values to judge them at, by default those last given.
        """
        trials, last = self.trials, self.latest
        observations = trials.observations if observations is None else observations
        if not given and trials.space.ambient.any():
            given = last_given(trials.space, self.options.given, trials.state)
        given = given or {}
        is_same = last and last.observations.evaluations is observations.evaluations
        if last is None or not is_same or last.given != given:
            settings = self.stated, self.recipe, trials.state.get("fit")
            now = Preference.of(observations, *settings, given, is_provisional=True)
        elif last.judgements is trials.judgements:
            return last
        else:
            now = last
        self.latest = now.with_choices(trials.judgements, last or now)
        return self.latest

    def end_step(self, limits: Limits | None = None) -> int:
        """Let what has arrived or changed inform the search, and return the number of arrivals.

        The step that uses up the budget's `limits` recommends what the result will.
        """
        trials, n_new = self.trials, len(self.trials.arrived)
        if trials.earlier_code:
            control.settle(trials, self.recipe, self.notices)
        if (n_new or trials.is_revised) and len(observations := trials.everything()):
            with numerics():
                preference = self.preference(observations)
                if limits and not allowance(trials, limits):
                    preference = preference.afresh()
                best = (observations.evaluations[row].id for row in preference.recommended)
                trials.end_step(observations, *best)
                review(self.notices, preference)
        self.handed_out = {n: each for n, each in self.handed_out.items() if n in trials.pending}
        return n_new

    def result(
        self, limits: Limits, least_infeasible: bool, chosen: Individual | None
    ) -> SPMOResult:
        """Return the result so far, which recommends `chosen` in place of the best, if given."""
        if self.has_evaluated:
            control.note_last_digest(self.trials, self.problem)
        self.has_evaluated, chosen = False, None if chosen and chosen.get(OUTDATED) else chosen
        with numerics():
            preference = self.preference(self.trials.everything()).afresh()
            chosen = chosen or self._last_if_tied(preference)
            result = SPMOResult(preference, self.trials.unfinished(), least_infeasible, chosen)
        if result.message and preference.observations.is_outdated.all():
            result.message = control.why_nothing(self.trials)
        result.message = result.message or self._early_end(limits)
        return result

    def _last_if_tied(self, preference: Preference) -> Individual | None:
        """Return the design of the last step, if no other scores better but for rounding."""
        observations, ranking = preference.observations, preference.ranking
        row = observations.rows.get(self.trials.steps[-1][1]) if self.trials.steps else None
        if row is None or self.trials.steps[-1][0] != len(observations) or not ranking.trusted[row]:
            return None
        is_tied = math.isclose(ranking.scores[row], ranking.scores[ranking.best], rel_tol=1e-12)
        return observations.individuals[row] if is_tied and row in ranking.front else None

    def _early_end(self, limits: Limits) -> str | None:
        """Return why the run cannot use its budget, if it cannot."""
        space, stopped = self.trials.space, f"Stopped after {self.trials.n_eval} evaluations"
        is_restricted = self.options.known_constraints or space.rules
        if self.exhausted and is_restricted and space.size == math.inf:
            return (
                f"{stopped}: no further point was found that the rules and known_constraints "
                "allow. `repair` can move points into so small a region."
            )
        if self.exhausted:
            return f"{stopped}: every distinct point that is allowed has been evaluated."
        if self.trials.room <= 0 < limits.n_eval - self.trials.n_eval:
            return f"Stopped at the limit of {MAX_EVALUATIONS:,} evaluations."
        return None

    # The individuals of pending points

    def hand_out(self, trial: Trial) -> Individual:
        """Return a new individual for a pending trial, and remember it."""
        self.handed_out[trial.id] = self._individual(trial)
        return self.handed_out[trial.id]

    def pending(self) -> list[Individual]:
        """Return the individuals of the points that are asked and not yet told."""
        pending = self.trials.pending.values()
        return [self.handed_out.get(trial.id) or self._individual(trial) for trial in pending]

    def ids_of(self, individuals: Iterable[Individual]) -> list[Any]:
        """Return the id that each individual was handed out under, or None for any other."""
        known = {id(individual): number for number, individual in self.handed_out.items()}
        return [known.get(id(individual)) for individual in individuals]

    def ids_at(self, individuals: Population) -> set[int]:
        """Return the ids of these individuals, and of the pending points that they copy."""
        space = self.trials.space
        keys = set(space.keys(space.to_codes([each.X for each in individuals])))
        copied = (n for n, t in self.trials.pending.items() if space.keys(t.codes[None])[0] in keys)
        return {*copied, *self.ids_of(individuals)}

    def adopt(self, individuals: list[Individual]) -> list[Trial]:
        """Return the pending trial of each individual, which a subclass may have moved or made."""
        trials, adopted, self.has_evaluated = self.trials, [], True
        codes = trials.space.to_codes([individual.X for individual in individuals], "The infills")
        for individual, point, number in zip(individuals, codes, self.ids_of(individuals)):
            if number not in trials.pending:
                number = trials.next_id
                trials.ask([Trial(number, point, TOLD)], trials.state)
                self.handed_out[number] = individual
            adopted.append(replace(trials.pending[number], codes=point))
        return adopted

    def cancel_all_but(self, kept: Container[int]) -> None:
        """Withdraw what was handed out and is not among these ids, since a subclass left it out."""
        if dropped := [n for n in self.handed_out if n in self.trials.pending and n not in kept]:
            self.trials.cancel(*dropped)

    def _individual(self, trial: Trial) -> Individual:
        n_gen, x = len(self.trials.steps) + 1, self.trials.space.to_X(trial.codes[None])[0]
        return Individual(X=x, id=trial.id, n_gen=n_gen, n_iter=n_gen)

    # Storage

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"latest": None}

    def to_record(self) -> dict[str, Any]:
        """Return all but the options and the strategy, as a record for a pickle."""
        return {
            "settings": settings_record(self.stated, self.recipe),
            "design": vars(self.design),
            "trials": pickled.trials_record(self.trials),
            "warned": self.notices.given,
            "exhausted": self.exhausted,
            "handed_out": self.handed_out,
            "problem": without_pools(self.problem),
            "digest": code_digest(self.problem),
        }

    @classmethod
    def from_record(cls, record: dict[str, Any], options: Options, strategy: Strategy) -> Self:
        """Undo `to_record`. If the problem's code has been edited since, a control is pending."""
        design, trials = InitialDesign(**record["design"]), pickled.trials_from(record["trials"])
        stated, recipe = settings_from(record["settings"])
        notices, problem = Notices(record["warned"]), record.get("problem")
        digest, pickled_digest = code_digest(problem), record.get("digest")
        if digest and pickled_digest and digest not in (pickled_digest, trials.digest):
            trials.digest = trials.digest or pickled_digest
            trials.defer(NewCode(digest))  # merely opening a pickle must not write to its journal
            control.ask_if_due(trials, stated, recipe, options.given)
        run = cls(options, strategy, stated, recipe, design, trials, notices, problem)
        run.exhausted, run.handed_out = record["exhausted"], record["handed_out"]
        return run


def open_region(options: Options, problem: Any, space: Space, rng: Any) -> FeasibleRegion:
    """Return where points may lie, given the rules, the options and a command's formats."""
    repair = None if options.repair is None else partial(options.repair, problem)
    formats = precisions(problem, space) if space.named else []
    return FeasibleRegion(space, rng, repair, options.known_constraints, precisions=formats)


def tell_individuals(
    run: Run, individuals: Population, ids: list[int] | None, replicate: bool
) -> None:
    """Book evaluations, which may be late, partial or never asked.

    One that our own loop has booked is left as it is, unless a subclass's hook has changed it
    since. That is a correction.
    """
    trials = run.trials
    if ids is not None and len(ids) != len(individuals):
        raise ValueError(f"tell was given {len(ids)} ids for {len(individuals)} points.")
    pairs = zip(individuals, ids or run.ids_of(individuals))
    if not (news := [pair for pair in pairs if ids or _is_news(trials, *pair)]):
        return
    members, numbers = map(list, zip(*news))
    rows = individual_rows(members, trials.space, trials.outputs, ARGUMENTS_OF_TELL)
    for place, (individual, row) in enumerate(zip(members, rows)):
        if numbers[place] is None and not replicate:
            carried = _carried_id(trials, individual, np.asarray(row.codes))
            numbers[place] = None if carried in numbers else carried
    rows = list(map(_under_id, rows, numbers))
    take(trials, run.notices, Delivery(rows, ARGUMENTS_OF_TELL, trials.space, replicate=replicate))


def tell_table(run: Run, table: Any, overwrite: bool) -> tuple[list[Decision], int]:
    """Book a file or a DataFrame. Return what became of its rows, and how many were empty."""
    delivery = read_table(table, run.trials.space, run.trials.outputs, "The table", Entrance.TABLE)
    decisions = take(run.trials, run.notices, replace(delivery, overwrite=overwrite))
    return decisions, delivery.n_left_out


def _is_news(trials: Trials, individual: Individual, number: int | None) -> bool:
    """Return whether the individual differs from what has arrived under this id in this step."""
    if number is None or (booked := trials.arrived.get(number)) is None:
        return True
    told = [trials.space.to_codes([individual.X])[0], individual.F, individual.G, individual.H]
    held = [booked.codes, *trials.outputs.split(booked.values).values()]
    return not all(np.array_equal(a, b, equal_nan=True) for a, b in zip(told, held))


def _carried_id(trials: Trials, individual: Individual, point: Array) -> int | None:
    """Return the id on an individual that this process has not handed out, if it can be ours.

    One from `ask` may have been moved. Any other must be at that trial's point, and under noise it
    is then a further reading, and no correction.
    """
    number = individual.data.get("id")
    if not isinstance(number, int) or (trial := trials.get(number)) is None:
        return None
    is_there = np.array_equal(trial.codes, point)
    if number in trials.pending:
        return number if is_there or "proposed_by" not in individual.data else None
    return number if is_there and not trials.outputs.noisy else None


def _under_id(row: Row, number: int | None) -> Row:
    """Return the row with this id.

    An individual from `ask` has it as a key too, which is no output.
    """
    is_ours = number is not None and np.array_equal(row.extras.get("id", np.nan), number)
    extras = {key: value for key, value in row.extras.items() if not (is_ours and key == "id")}
    return replace(row, id=number, extras=extras)


def told_ids(ids: Any) -> list[int] | None:
    """Return the argument `id` of `tell` as a checked list, or None."""
    if ids is None:
        return None
    numbers = list(map(native, np.ravel(ids)))
    numbers = [int(n) if isinstance(n, float) and n.is_integer() else n for n in numbers]
    if len(set(numbers)) < len(numbers):
        raise ValueError(f"{ARGUMENTS_OF_TELL} has an id twice: {numbers}.")
    return [whole_number("An id", number, least=0) for number in numbers]


def told_individuals(infills: Any) -> Population:
    """Return the argument `infills` of `tell` as a population."""
    if isinstance(infills, Population):
        return infills
    members = [infills] if isinstance(infills, Individual | Mapping) else list(infills)
    if not all(isinstance(member, Individual) for member in members):
        raise ValueError(
            "tell takes individuals or a table. Give the rest by name: tell(X=X, F=F), or "
            "tell(id=7, outputs={...})."
        )
    return as_population(members)


def told_rows(
    trials: Trials, X: Any, ids: list[int] | None, parts: dict[str, Any], by_name: Any
) -> Population:
    """Return individuals from points or their ids, and from F, G and H or the outputs by name."""
    space, outputs = trials.space, trials.outputs
    if X is None:
        codes = np.array([trials.find(number).codes for number in ids or ()])
    else:
        codes = space.to_codes(X, ARGUMENTS_OF_TELL)
    if by_name is None:
        outs = list(map(outputs.split, outputs.join(parts, len(codes), ARGUMENTS_OF_TELL)))
    elif any(part is not None for part in parts.values()):
        raise ValueError("tell takes either outputs=, or F= with G= and H=.")
    else:
        rows = named_rows(by_name, outputs, ARGUMENTS_OF_TELL)
        outs = [row.extras | outputs.split(row.values) for row in rows]
    if len(outs) != len(codes):
        raise ValueError(
            f"{ARGUMENTS_OF_TELL} has {len(codes)} points, and outputs for {len(outs)}."
        )
    individuals = [Individual(X=x) for x in space.to_X(codes)]
    for individual, out in zip(individuals, outs):
        individual.set_by_dict(**{key: out.pop(key) for key in "FGH"})
        individual.data.update(out)
    return as_population(individuals)
