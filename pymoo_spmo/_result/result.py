"""The result of a run, and the light snapshots in its history."""

import copy
import os
from collections.abc import Sequence
from functools import cached_property
from types import SimpleNamespace
from typing import Any, NoReturn, Self

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.result import Result

from pymoo_spmo import _migration
from pymoo_spmo._preference.preference import Preference, settings_from, settings_record
from pymoo_spmo._problem.outputs import NOISELESS
from pymoo_spmo._result.changes import baseline_message, changes_of
from pymoo_spmo._result.remarks import conflict_text
from pymoo_spmo._result.summary import summary, summary_html
from pymoo_spmo._result.verdicts import Verdict, limit_verdicts
from pymoo_spmo._sheets.files import write_csv, write_xlsx
from pymoo_spmo._space.pins import pins_text
from pymoo_spmo._support.pickling import exported_from, is_versioned, versioned, without_pools
from pymoo_spmo._support.runtime import numerics
from pymoo_spmo._support.values import Array, non_dominated
from pymoo_spmo._trials import pickled
from pymoo_spmo._trials.observations import RANDOM, Unfinished, as_population
from pymoo_spmo._trials.table_export import export_frame, export_rows
from pymoo_spmo._trials.trials import CONTROL, Trials

LACKS_CODE = "lacks known_constraints"  # a key in the `data` of a result that was loaded


@exported_from("pymoo_spmo")
class SPMOResult(Result):
    """pymoo's `Result`, with the one recommended design in X, F, G, H, CV and opt.

    With `n_designs` those have a row for each design, and the first is the compromise.

    Attributes:
        pop: Every evaluation in order, loaded ones included.
        front: The feasible non-dominated evaluations.
        trace: The best feasible score after each evaluation; inf until there is one.
        utopian, scale: The values used at the end.
        message: Why the run stopped early, has no design, or did not beat its baseline; else None.

    Example:
        >>> from pymoo.optimize import minimize
        >>> from pymoo.problems import get_problem
        >>> from pymoo_spmo import SPMO
        >>> res = minimize(get_problem("dtlz2", n_var=4), SPMO(), ("n_eval", 12), seed=1)
        >>> list(res.design), res.to_frame().shape
        (['x1', 'x2', 'x3', 'x4'], (12, 7))
    """

    problem: Any
    message: str | None

    def __init__(
        self,
        preference: Preference,
        unfinished: Unfinished,
        least_infeasible: bool,
        chosen: Individual | None,
    ) -> None:
        super().__init__()
        self._preference, self._unfinished, self._rows = preference, unfinished, list[int]()
        observations, ranking = preference.observations, preference.ranking
        self.pop = as_population(observations.individuals)
        self.utopian = ranking.scalarisation.utopian.copy()
        self.scale = ranking.scalarisation.scale.copy()
        self.trace = np.minimum.accumulate(ranking.trusted_scores)
        feasible = np.flatnonzero(ranking.feasible)
        self.front = self.pop[feasible[non_dominated(observations.F[feasible])]]
        self.success = bool(len(feasible))
        if self.success or (least_infeasible and ranking.eligible.any()):
            is_chosen = [member is chosen for member in observations.individuals]
            self._recommend(is_chosen.index(True) if any(is_chosen) else ranking.best)
        elif len(observations):
            self.message = _why_nothing(preference)

    @cached_property
    def design(self) -> dict[Any, Any] | None:
        """The recommended variables by name, which is x1.. for an array. None if there are none.

        An `Ambient` has the value that was last given, and X the one that it was evaluated at.
        """
        return self.designs[0] if self._rows else None

    @property
    def designs(self) -> list[dict[Any, Any]]:
        """The variables by name of each recommended design, as `design` has the first one's."""
        space, codes = self._preference.observations.space, self._preference.data.as_given.codes
        return [space.by_name(codes[row]) for row in self._rows]

    @property
    def weights(self) -> dict[str, float]:
        """Each objective's weight over its `scale`, with a mean of 1: as learnt, or as stated."""
        with numerics():
            weights = self._preference.ranking.scalarisation.weights
        return dict(zip(self._preference.observations.outputs.names, weights.tolist()))

    @cached_property
    def outputs(self) -> dict[str, Any] | None:
        """The design's observed outputs by name, with natural signs: f1.., g1.. or your own."""
        if not self._rows:
            return None
        observations = self._preference.observations
        natural = observations.evaluations[self._rows[0]].whole(observations.outputs)
        return {name: natural[name] for name in observations.outputs.places} | natural

    @property
    def changes(self) -> dict[str, float]:
        """The design's value less the baseline's, by output. Empty unless there are both.

        Under noise they are the models' means.
        """
        with numerics():
            changes = changes_of(self._preference, row_of(self))
        return {change.name: change.after - change.before for change in changes}

    @property
    def verdicts(self) -> dict[str, Verdict]:
        """The design's verdict on each limited output, by name. Empty if there is no design.

        Both sides of a window share one verdict.
        """
        with numerics():
            return dict(limit_verdicts(self._preference, self._rows[0])) if self._rows else {}

    @property
    def chance(self) -> float | None:
        """The chance that the design keeps every limit and does not fail. None if there is none.

        It is 1 or 0 unless there is noise, scatter or another ambient value.
        """
        with numerics():
            assurance = self._preference.ranking.assurance
            return float(assurance.chances.overall[self._rows[0]]) if self._rows else None

    @property
    def F_predicted(self) -> Array | None:
        """The design's posterior mean, shaped like F. Under noise it is the honest estimate."""
        if not (self._rows and self._preference.data.training_set.can_be_modelled):
            return None if self.F is None else np.array(self.F)
        return self._predicted(self._preference.data.as_given.U[self._rows])[0].reshape(
            self.F.shape
        )

    @property
    def n_fallbacks(self) -> int:
        """How many evaluations were random, because the search failed or had no point."""
        return int(np.sum(self._preference.observations.origins == RANDOM))

    def predict(self, X: Any) -> tuple[Array, Array]:
        """Predict the noise-free objectives.

        Args:
            X: n points, in any form that `tell` takes.

        Returns:
            The posterior mean and deviation, each (n, n_obj).
        """
        if not self._preference.data.training_set.can_be_modelled:
            raise ValueError("A prediction needs at least two successful evaluations.")
        space = self._preference.observations.space
        return self._predicted(space.encode(space.to_codes(X)))

    def _predicted(self, U: Array) -> tuple[Array, Array]:
        with numerics():
            mean, deviation = self._preference.trained_model.predict_objectives(U)
        return mean.T, deviation.T

    def to_frame(self, *, details: bool = False) -> Any:
        """Tabulate the evaluations. A failed one shows what came back.

        Args:
            details: Add each trial's id, status, search, error and further outputs, and the trials
                that are pending, cancelled or retracted.

        Returns:
            A pandas DataFrame, with a row for each evaluation.
        """
        return export_frame(self._preference.observations, self._unfinished if details else None)

    def to_csv(self, path: str | os.PathLike[str], *, details: bool = False) -> None:
        """Write the evaluations to a CSV file, which `initial_data` reads back exactly.

        Args:
            path: The file. One that exists is replaced.
            details: As for `to_frame`.
        """
        write_csv(path, self._table(details))

    def to_excel(self, path: str | os.PathLike[str], *, details: bool = False) -> None:
        """Write the evaluations to an xlsx workbook, which `initial_data` reads back.

        Args:
            path: The file. One that exists is replaced.
            details: As for `to_frame`.
        """
        write_xlsx(path, self._table(details))

    def _table(self, details: bool) -> list[list[Any]]:
        return export_rows(self._preference.observations, self._unfinished if details else None)

    def __repr__(self) -> str:
        with numerics():
            return summary(self._preference, self._rows, self.message)

    def _repr_html_(self) -> str:
        with numerics():
            return summary_html(self._preference, self._rows, self.message)

    def __getstate__(self) -> dict[str, Any]:
        attributes = vars(self) | {"problem": without_pools(self.problem)}
        preference, rows = attributes.pop("_preference"), attributes.pop("_rows")
        observations = preference.observations
        if preference.data.found_noisy:  # it is found again on loading
            observations = observations.with_noise(NOISELESS)
        settings = settings_record(preference.stated, preference.model.recipe)
        record = {
            "unfinished": pickled.unfinished_record(attributes.pop("_unfinished")),
            "attributes": attributes,
            "best": row_of(self),
            "others": rows[1:],
            "choices": pickled.judgements_record(preference.judgements),
            "settings": settings | {"given": preference.given},
            "observations": pickled.observations_record(observations),
            "fit": preference.model.fit,
            "in_order": preference.data.in_order,
        }
        return versioned(record)

    def __setstate__(self, state: dict[str, Any]) -> None:
        record = state if is_versioned(state) else _migration.result(state)
        self.__dict__.update(record["attributes"])
        self._rows = [] if record["best"] is None else [record["best"], *record.get("others", [])]
        self._unfinished = pickled.unfinished_from(record.get("unfinished", []))
        observations = pickled.observations_from(record["observations"])
        given = record["settings"].get("given", {})
        judgements = pickled.judgements_from(record.get("choices", []))
        with numerics():
            settings = settings_from(record["settings"])
            in_order = record.get("in_order", True)
            self._preference = Preference.of(
                observations, *settings, record["fit"], given, judgements, in_order=in_order
            )

    def _recommend(self, row: int) -> None:
        """Fill in pymoo's attributes, with this row as the first design."""
        self._rows = rows = self._preference.designs(row)
        self.opt = self.pop[rows]
        if self.success and len(rows) < (wanted := self._preference.stated.n_designs):
            self.message = (
                f"Of the {wanted} designs asked for, the evaluations hold only {len(rows)} that "
                "are feasible, clearly different, and not dominated."
            )
        if self.success:
            self.message = baseline_message(self._preference, row) or self.message
        parts = self.opt.get("X", "F", "CV", "G", "H")
        if self._preference.observations.outputs.n_obj == 1:  # pymoo's shapes
            parts = [part[0] for part in parts]
        self.X, self.F, self.CV, self.G, self.H = parts


def _why_nothing(preference: Preference) -> str:
    """Return why there is no design to recommend."""
    if preference.ranking.eligible.any():
        return f"{conflict_text(preference)} return_least_infeasible=True gives the nearest."
    if lack := lack_of_own_rows(preference):
        return lack
    error = preference.observations.evaluations[-1].extras.get("error")
    cause = f" The last one failed with {error}" if error else ""
    return f"No evaluation within the bounds succeeded.{cause}"


def lack_of_own_rows(preference: Preference) -> str | None:
    """Return a sentence if there are evaluations, and all are from another site or level."""
    space, as_given = preference.observations.space, preference.data.as_given
    if not (len(as_given.codes) and as_given.is_other_task.all()):
        return None
    wanted = pins_text(space, np.where(space.discrete, as_given.pins, np.nan))
    return f"No evaluation has {wanted} yet."


def preference_of(result: SPMOResult) -> Preference:
    """Return what lies behind a result, for the package's own plots and reports."""
    return result._preference  # noqa: SLF001


def rows_of(result: SPMOResult) -> list[int]:
    """Return the rows of the recommended designs among the observations."""
    return result._rows  # noqa: SLF001


def row_of(result: SPMOResult) -> int | None:
    """Return the row of the first recommended design, or None."""
    return next(iter(rows_of(result)), None)


@exported_from("pymoo_spmo")
class Snapshot:
    """The run after one step, with the attributes that pymoo's tools read off a history entry.

    Attributes:
        problem, n_gen, evaluator: As on an algorithm. The evaluator has only `n_eval`.
    """

    def __init__(
        self,
        problem: Any,
        everyone: list[Individual],
        size: int,
        best: int,
        n_gen: int,
        n_eval: int,
        others: Sequence[int] = (),
        feasible: Array | None = None,
    ) -> None:
        self.problem = problem
        self.n_gen = self.n_iter = n_gen
        self.evaluator = SimpleNamespace(n_eval=n_eval)
        self._everyone = everyone  # one growing list, which all the snapshots share
        self._size = size
        self._best = best
        self._others = others
        self._feasible = feasible  # by row, as the run's result has judged them

    @property
    def pop(self) -> Population:
        """Every evaluation so far."""
        return as_population(self._everyone[: self._size])

    @property
    def off(self) -> Population:
        """The evaluations of this step."""
        return as_population([member for member in self.pop if member.get("n_gen") == self.n_gen])

    @property
    def opt(self) -> Population:
        """The design that was recommended then, or the designs."""
        return as_population([self._everyone[row] for row in (self._best, *self._others)])

    @property
    def front(self) -> Population:
        """The feasible non-dominated evaluations so far, which a set's indicators take."""
        pop = self.pop
        F, is_feasible = pop.get("F", "feas")
        if self._feasible is not None:
            is_feasible = self._feasible[: self._size]
        rows = np.flatnonzero(is_feasible & np.isfinite(F).all(axis=1))
        return pop[rows[non_dominated(F[rows])]]

    def judged_by(self, result: SPMOResult) -> Self:
        """Return a copy whose `front` takes only what this later result holds to be feasible.

        The run as a whole shows what a row does not: a failure's code, or a cheap level.
        """
        clone = object.__new__(type(self))
        vars(clone).update(vars(self), _feasible=preference_of(result).ranking.feasible)
        return clone

    def run(self) -> NoReturn:
        """Raise a TypeError: a snapshot lacks the search's state, so it cannot resume."""
        raise TypeError(
            "A history entry holds the evaluations, and not the search. To go on from it, run "
            "SPMO(initial_data=entry.pop). To resume exactly, use a journal, or pickle the "
            "algorithm in a callback."
        )

    def __getstate__(self) -> dict[str, Any]:
        record = {"problem": without_pools(self.problem), "everyone": self._everyone}
        record |= {"size": self._size, "best": self._best, "others": self._others}
        record |= {"n_gen": self.n_gen, "n_eval": self.evaluator.n_eval, "feasible": self._feasible}
        return versioned({"arguments": record})

    def __setstate__(self, state: dict[str, Any]) -> None:
        record = state if is_versioned(state) else _migration.snapshot(state)
        Snapshot.__init__(self, **record["arguments"])

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        memo[id(self.problem)] = self.problem  # only read, and it may hold pools or open files
        clone = object.__new__(type(self))
        clone.__dict__.update(copy.deepcopy(vars(self), memo))
        return clone


def extend_history(history: list[Snapshot], trials: Trials, problem: Any) -> None:
    """Add a snapshot for each step that has none yet."""
    observations = trials.observations
    everyone = history[-1]._everyone if history else []  # noqa: SLF001
    everyone += observations.individuals[len(everyone) :]
    rows = observations.rows
    charged = np.cumsum(~observations.loaded & (observations.origins != CONTROL))
    for n_gen, (size, best) in enumerate(trials.steps[len(history) :], start=len(history) + 1):
        n_eval = int(charged[size - 1])
        ids = trials.others.get(observations.evaluations[size - 1].id, ())
        others = [rows[number] for number in ids if number in rows and number != best]
        history.append(Snapshot(problem, everyone, size, rows.get(best, 0), n_gen, n_eval, others))
