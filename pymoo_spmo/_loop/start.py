"""Start a run: check the problem against the options, and take in what is known already."""

import numbers
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from pymoo.core.population import Population

from pymoo_spmo._journal.file import JournalFile
from pymoo_spmo._journal.records import Journal
from pymoo_spmo._loop.intake import take
from pymoo_spmo._loop.notices import Notices
from pymoo_spmo._loop.optimiser import Optimiser
from pymoo_spmo._loop.options import Options
from pymoo_spmo._loop.resume import describe, follow_changes, record_description, resume
from pymoo_spmo._loop.sources import read_initial_data
from pymoo_spmo._objectives.outputs import Outputs, get_noise
from pymoo_spmo._rows.row import Delivery
from pymoo_spmo._search.design import InitialDesign, given_design
from pymoo_spmo._search.protocol import Search
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.checks import listed, whole_number
from pymoo_spmo._support.limits import MAX_CONSTRAINTS, MAX_EVALUATIONS, MAX_OBJECTIVES
from pymoo_spmo._support.runtime import numerics
from pymoo_spmo._trials.observations import Observations
from pymoo_spmo._trials.trials import Trials

DesignSize = Callable[[int, bool], int]  # (free variables, whether the scale is estimated)


def start(
    problem: Any,
    options: Options,
    search: Search,
    seed: Any,
    design_size: DesignSize,
    budget: float,
    read_only: bool = False,
) -> Optimiser:
    """Nothing is written to a journal until every check has passed, nor ever if `read_only`."""
    space = Space.of(problem)
    whole_number("The number of objectives", problem.n_obj, most=MAX_OBJECTIVES)
    whole_number("The number of constraints", problem.n_constr, least=0, most=MAX_CONSTRAINTS)
    noise = get_noise(options.noise, problem)
    outputs = Outputs.of(problem).with_noise(noise)
    settings = options.settings(problem, space, noise)
    is_number = isinstance(seed, numbers.Integral)
    entropy = int(seed if is_number else np.random.default_rng(seed).integers(2**63))

    trials, notices, stored, changes = Trials(Observations(space, outputs)), Notices(), None, None
    if options.journal is not None:
        file = JournalFile(options.journal, read_only)
        description = describe(problem, outputs, settings)
        trials, stored, changes = resume(file, space, outputs, description)
    sampling, earlier = _earlier_data(options, trials.space, outputs)
    _check_budget(budget, len(earlier.rows))
    _check_region(problem, options, sampling, earlier, trials)

    notices.review_problem(problem)

    if stored is not None:
        if seed is not None and stored.entropy != entropy:
            message = f"The journal was started with another seed than {seed}, and keeps its own."
            notices.warn("seed", message)
        entropy = stored.entropy
    if changes is not None:
        if not read_only:
            trials.journal = Journal(file, trials.space, outputs)
            record_description(trials.journal, stored, entropy, description, changes)
        follow_changes(trials, notices, changes, file.path)

    usual_size = design_size(max(space.n_free, 1), settings.preferences.estimates)
    design = _design(problem, options, sampling, usual_size, len(earlier.rows), entropy)
    take(trials, notices, earlier)
    return Optimiser(options, search, settings, design, trials, notices)


def _design(
    problem: Any, options: Options, sampling: Any, usual_size: int, n_loaded: int, entropy: int
) -> InitialDesign:
    size = usual_size if options.n_initial is None else options.n_initial
    given = given_design(sampling, problem, Space.of(problem), max(size - n_loaded, 1), entropy)
    is_listed = options.n_initial is None and hasattr(options.sampling, "__len__")
    return InitialDesign(len(given) if is_listed else size, given, entropy)


def _check_budget(budget: float, n_loaded: int) -> None:
    if np.isfinite(budget):
        name = "The budget plus the initial data" if n_loaded else "The budget"
        whole_number(name, int(budget) + n_loaded, most=MAX_EVALUATIONS)


def _check_region(
    problem: Any, options: Options, sampling: Any, earlier: Delivery, trials: Trials
) -> None:
    space = Space.of(problem)
    visited = [given_design(sampling, problem, space, 1, 0), trials.observations.codes]
    visited += [row.codes for row in earlier.rows if row.codes is not None]
    region = options.region(problem, space, np.random.default_rng(0))
    with numerics():
        if replace(region, visited=space.nearest(np.vstack(visited))).any_new() is None:
            rules = f"the rules ({listed(map(repr, space.rules.texts))}), " if space.rules else ""
            barring = f"{rules}known_constraints"
            raise ValueError(
                f"No point within the bounds was found that {barring} and repair allow. If "
                "there are some, give `repair`, which moves any point to one of them."
            )


def _earlier_data(options: Options, space: Space, outputs: Outputs) -> tuple[Any, Delivery]:
    """What is left of `sampling` to evaluate, and the rows that cost nothing."""
    sampling, sources = options.sampling, {"initial_data": options.initial_data}
    if isinstance(sampling, Population):  # as in pymoo, its evaluated members stay so
        done = np.array([np.size(individual.F) > 0 for individual in sampling], dtype=bool)
        sampling, sources["sampling"] = sampling[~done], sampling[done]
    return sampling, read_initial_data(sources, space, outputs)
