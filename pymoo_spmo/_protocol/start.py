"""Start a run: check the problem against the options, and take in what is known already."""

import math
import numbers
from dataclasses import replace
from typing import Any

import numpy as np
from pymoo.core.population import Population

from pymoo_spmo._models.recipe import Recipe
from pymoo_spmo._preference.baseline import is_same_design
from pymoo_spmo._preference.score import StatedPreference, as_option
from pymoo_spmo._problem.outputs import Outputs, get_noise
from pymoo_spmo._problem.spec import OWN_METRIC, code_digest, describe_problem
from pymoo_spmo._protocol import control
from pymoo_spmo._protocol.options import Options
from pymoo_spmo._protocol.run import Run, open_region
from pymoo_spmo._result.notices import review_problem
from pymoo_spmo._space.order_space import space_of
from pymoo_spmo._space.pins import plain_pins
from pymoo_spmo._space.region import FeasibleRegion
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.runtime import numerics
from pymoo_spmo._support.values import Array, listed, plain_copy, whole_number
from pymoo_spmo._trials.budget import Limits, real_cost
from pymoo_spmo._trials.intake import follow_changes, read_initial_data, take
from pymoo_spmo._trials.journal import Description, Journal, NewCode
from pymoo_spmo._trials.journal_file import JournalFile
from pymoo_spmo._trials.observations import Observations
from pymoo_spmo._trials.resume import EDITED, Changes, record_description, resume
from pymoo_spmo._trials.rows import Delivery
from pymoo_spmo._trials.trials import Trials
from pymoo_spmo.constants import MAX_CONSTRAINTS, MAX_EVALUATIONS, MAX_OBJECTIVES
from pymoo_spmo.errors import Notices
from pymoo_spmo.search._fidelity import cheap_design_size
from pymoo_spmo.search._gauss_newton import star
from pymoo_spmo.search._strategy import InitialDesign, Strategy, given_design


def start(
    problem: Any, options: Options, strategy: Strategy, seed: Any, limits: Limits, read_only: bool
) -> Run:
    """Return a new run, or the one that the journal holds.

    Nothing is written to a journal until every check has passed, nor ever if `read_only`.
    """
    space = space_of(problem, options.sampling)
    whole_number("The number of objectives", problem.n_obj, most=MAX_OBJECTIVES)
    whole_number("The number of constraints", problem.n_constr, least=0, most=MAX_CONSTRAINTS)
    noise = get_noise(options.noise, problem)
    outputs = Outputs.of(problem).with_noise(noise)
    stated, recipe = options.resolved(problem, space, noise, strategy)
    is_number = isinstance(seed, numbers.Integral)
    entropy = int(seed if is_number else np.random.default_rng(seed).integers(2**63))

    trials, notices, stored, changes = Trials(Observations(space, outputs)), Notices(), None, None
    if options.journal is not None:
        file = JournalFile(options.journal, read_only)
        description = _description(problem, space, outputs, stated, recipe)
        trials, stored, changes = resume(file, space, outputs, description)
    sampling, earlier = _earlier_data(options, trials.space, outputs)
    _check_budget(limits, space, len(earlier.rows))
    with numerics():
        region = open_region(options, problem, space, np.random.default_rng(0))
        loaded = [row.codes for row in earlier.rows if row.codes is not None]
        known = np.vstack([trials.everything().codes, *loaded])
        _check_region(region, np.vstack([given_design(sampling, problem, space, 1, 0), known]))
        _check_baseline(stated.baseline, region, known, trials.next_id + len(earlier.rows))
        review_problem(notices, problem, replace(region, rng=np.random.default_rng(0)))

    if stored is not None:
        if seed is not None and stored.entropy != entropy:
            notices.warn(
                "seed", f"The journal was started with another seed than {seed}, and keeps its own."
            )
        entropy = stored.entropy
    if changes is not None:
        if not read_only:
            trials.journal = Journal(file, trials.space, outputs)
        if (digest := code_digest(problem)) and stored is None:
            trials.digest, description = digest, description | {"digest": digest}
        elif digest:
            _follow_code(trials, digest, changes, file)
        if trials.journal:
            record_description(trials.journal, stored, entropy, description, changes)
        follow_changes(trials, notices, changes, file.path)
        if digest:
            control.ask_if_due(trials, stated, recipe, options.given)
            if trials.journal and (changes.of_code or trials.controls):
                trials.journal.write([])  # so that a reader knows of the edit at once
    size = _design_size(options, strategy, space, stated)
    given = given_design(sampling, problem, space, max(size - len(earlier.rows), 1), entropy)
    is_listed = options.n_initial is None and hasattr(options.sampling, "__len__")
    is_default_fit = stated.is_fit and strategy == Strategy() and not earlier.rows
    if is_default_fit and _needs_slopes_first(options, space, outputs):
        today = stated.baseline if isinstance(stated.baseline, np.ndarray) else None
        given, is_listed = star(space, entropy, today)[today is not None :], True
    design = InitialDesign(len(given) if is_listed else size, given, entropy)
    take(trials, notices, earlier)
    return Run(options, strategy, stated, recipe, design, trials, notices, problem)


def _follow_code(trials: Trials, digest: str, changes: Changes, file: JournalFile) -> None:
    """Take up the digest of the problem's code, and add to the changes if it is another."""
    if trials.digest is None and EDITED in changes.of_code:  # up to format 3, bytecode alone tells
        trials.defer(NewCode("unknown"))
    if trials.digest and not control.is_unedited(trials, file.path, digest):
        changes.of_code[:] = dict.fromkeys([*changes.of_code, EDITED])
    elif EDITED in changes.of_code:
        changes.of_code.remove(EDITED)
    if trials.digest is None or EDITED in changes.of_code:
        trials.defer(NewCode(digest))


def change_options(run: Run, problem: Any, options: Options, strategy: Strategy) -> None:
    """Go on with other options, and tell its journal if they change the preferences."""
    trials, outputs, space = run.trials, run.trials.outputs, space_of(problem, options.sampling)
    noise = outputs.noise[outputs.objectives]
    stated, recipe = options.resolved(problem, trials.space, noise, strategy)
    if trials.journal:
        now = _description(problem, space, outputs, stated, recipe)
        if now != _description(problem, space, outputs, run.stated, run.recipe):
            trials.journal.describe(now, now=True)
    strategy = strategy.for_fit() if stated.is_fit else strategy
    run.options, run.strategy, run.stated, run.recipe = options, strategy, stated, recipe
    run.problem, run.latest = problem, None


def _description(
    problem: Any, space: Space, outputs: Outputs, stated: StatedPreference, recipe: Recipe
) -> Description:
    """Return the problem and the preferences as the journal holds them: see docs/formats.md."""

    def by_name(values: Array) -> dict[str, float | None]:
        return {n: None if math.isnan(v) else v for n, v in zip(outputs.names, values.tolist())}

    noise, metric = outputs.noise[outputs.objectives], as_option(stated.metric)
    preferences = {
        "utopian": by_name(stated.utopian * outputs.directions[outputs.objectives] + 0.0),
        "scale": by_name(stated.scale),
        "scale_assumed": stated.scale_is_assumed,
        "weights": by_name(stated.weights),
        "metric": metric if isinstance(metric, str) else OWN_METRIC,
        "metric_assumed": stated.metric_is_assumed,
        "noise": by_name(noise) if (noise > 0).any() else bool(np.isnan(noise).any()),
        "goals": stated.are_goals,
        "known_constraints": stated.known_constraints is not None,
    }
    preferences |= {} if recipe.finds_noise or outputs.noisy else {"noiseless": True}
    preferences |= {} if recipe.penalty is None else {"penalty": recipe.penalty}
    preferences |= {"n_designs": stated.n_designs} if stated.n_designs > 1 else {}
    preferences |= {"may_rescale": True} if stated.may_rescale else {}
    if (baseline := stated.baseline) is not None:
        preferences["baseline"] = baseline if isinstance(baseline, int) else _plain(space, baseline)
    record = describe_problem(problem, space, outputs)
    return plain_copy({"problem": record, "preferences": preferences})


def _needs_slopes_first(options: Options, space: Space, outputs: Outputs) -> bool:
    """Return whether a fit's first points should serve Gauss-Newton steps, and not fill the box."""
    is_free = options.sampling is None and options.n_initial is None
    return is_free and not (outputs.noisy or space.per_batch.any()) and bool(space.smooth.all())


def _plain(space: Space, design: Array) -> Any:
    """Return a design as the journal holds it."""
    return space.to_X(design[None])[0].tolist() if space.is_one_order else plain_pins(space, design)


def _design_size(
    options: Options, strategy: Strategy, space: Space, stated: StatedPreference
) -> int:
    if options.n_initial is not None:
        return options.n_initial
    size = strategy.design_size(max(space.n_free, 1), stated.estimates)
    has_levels = space.fidelity is not None and strategy.uses_structure
    return cheap_design_size(size, space) if has_levels else size


def _check_budget(limits: Limits, space: Space, n_loaded: int) -> None:
    """Raise a ValueError if the budget pays for no design, or for more than a run holds."""
    if limits.cost < real_cost(space):
        raise ValueError(
            f"The budget of {limits.cost:g} does not pay for one evaluation that can be "
            f"recommended, which costs {real_cost(space):g}."
        )
    if np.isfinite(budget := limits.n_eval):
        name = "The budget plus the initial data" if n_loaded else "The budget"
        whole_number(name, int(budget) + n_loaded, most=MAX_EVALUATIONS)


def _check_region(region: FeasibleRegion, known: Array) -> None:
    """Raise a ValueError if no point is allowed. The search for one starts from `known` points."""
    space = region.space
    if replace(region, visited=space.nearest(known)).any_new() is None:
        rules = f"the rules ({listed(map(repr, space.rules.texts))}), " if space.rules else ""
        raise ValueError(
            f"No point within the bounds was found that {rules}known_constraints and repair allow. "
            "If there are some, give `repair`, which moves any point to one of them."
        )


def _check_baseline(baseline: Any, region: FeasibleRegion, known: Array, n_ids: int) -> None:
    """Raise a ValueError if the baseline is not among the known points, and cannot be evaluated."""
    if isinstance(baseline, int):
        if baseline >= n_ids:
            raise ValueError(f"baseline is the id {baseline}, and no evaluation has it.")
    elif baseline is not None:
        allowed = region.allowed(region.space.nearest(baseline[None]))
        if not is_same_design(region.space, np.vstack([known, allowed]), baseline).any():
            raise ValueError(
                "baseline breaks the bounds, the steps or the rules, so it cannot be evaluated. "
                "If you have its outputs, give them as initial_data."
            )


def _earlier_data(options: Options, space: Space, outputs: Outputs) -> tuple[Any, Delivery]:
    """Return what is left of `sampling` to evaluate, and the rows that cost nothing."""
    sampling, sources = options.sampling, {"initial_data": options.initial_data}
    if isinstance(sampling, Population):  # as in pymoo, its evaluated members stay so
        done = np.array([np.size(individual.F) > 0 for individual in sampling], dtype=bool)
        sampling, sources["sampling"] = sampling[~done], sampling[done]
    return sampling, read_initial_data(sources, space, outputs)
