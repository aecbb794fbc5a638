"""What a search is given. The built-in searches get nothing else."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from pymoo_spmo import constants
from pymoo_spmo._models.output_model import OutputModel
from pymoo_spmo._models.recipe import LARGEST_MODEL, model_size, nearest_rows_to
from pymoo_spmo._models.transforms import InputWarp, RootAbove
from pymoo_spmo._preference.ceilings import Capped
from pymoo_spmo._preference.ranking import Ranking
from pymoo_spmo._preference.score import Scalarisation, get_metric, get_weights
from pymoo_spmo._space.region import FeasibleRegion
from pymoo_spmo._support.pickling import exported_from
from pymoo_spmo._support.values import Array, one_of, per_objective, plain_copy, whole_number
from pymoo_spmo._trials.observations import DESIGN
from pymoo_spmo.nespi import LogNESPI
from pymoo_spmo.search._aim import Aim, Violation, nespi_for, score_of
from pymoo_spmo.search._maximise import THOROUGH, USUAL, Box, FlatAcquisition, Penalised, maximise
from pymoo_spmo.search._protocol import Search, checked_answer, only_consults

_HORIZON = 100  # evaluations whose gains are listed


class Proposal(NamedTuple):
    """The codes of an allowed, new point, and the name of the search that found it."""

    codes: Array
    origin: str | None = None


class Progress(NamedTuple):
    """How much a run has gained lately.

    Attributes:
        gains: How much each of the latest evaluations lowered the best score, the latest first.
        origins: The search behind each of them.
        unit: The spread of the first scores, or the best score if that is smaller.
    """

    gains: Array
    origins: Array
    unit: float

    def is_below(self, share: float, steps: int = constants.STALL_STEPS) -> bool:
        """Return whether the latest `steps` evaluations gained less than this share of the unit."""
        is_early = len(self.gains) < 2 * constants.STALL_STEPS
        is_early |= DESIGN in self.origins[: constants.STALL_STEPS]  # a design is not meant to gain
        return not is_early and bool(self.gains[:steps].sum() < share * self.unit)

    @property
    def has_stalled(self) -> bool:
        """Whether the latest gains are small enough for other searches to be worth a try."""
        return self.is_below(constants.STALLED)

    @property
    def has_converged(self) -> bool:
        """Whether the latest gains are too small to be worth a model."""
        return self.is_below(constants.CONVERGED, steps=2 * constants.STALL_STEPS)


def progress_of(ranking: Ranking, since: int) -> Progress:
    """Return the gains in the ranking's best score, from the row `since` on."""
    scores, data = ranking.trusted_scores, ranking.data
    best, could_gain = np.minimum.accumulate(scores), ~data.as_given.is_other_task
    falls = (best[:-1] - best[1:])[since:][could_gain[since + 1 :]][::-1][:_HORIZON]
    unit = 1.0
    if len(early := scores[np.isfinite(scores)][: data.n_early]):
        # The score is 0 where one point is the whole front. Its objectives still have a size.
        size = (
            abs(best[-1])
            or np.abs(data.observations.F[ranking.best] / ranking.scalarisation.scale).max()
        )
        unit = float(min(np.std(early), size))
    origins = data.observations.origins[could_gain][::-1][: len(falls)]
    return Progress(np.where(np.isfinite(falls), falls, 0), origins, unit)


@dataclass(frozen=True)
class ObjectiveModel:
    """The Gaussian processes of the objectives, over the encoded unit box."""

    _model: OutputModel
    _rng: np.random.Generator

    def predict(self, U: ArrayLike) -> tuple[Array, Array]:
        """Return the mean and the deviation (c, n_obj) of the noise-free objectives at U (c, d)."""
        mean, deviation = self._model.predict_objectives(self._points(U))
        return mean.T, deviation.T

    def sample(self, U: ArrayLike, n: int) -> Array:
        """Return n samples (n, c, n_obj) of the objectives, each joint over the points U (c, d)."""
        return self._model.sample_objectives(
            self._points(U), whole_number("The number of samples", n), self._rng
        )

    @property
    def warp(self) -> InputWarp:
        """The warp of the inputs, with the methods `forward` and `inverse`."""
        return self._model.warp

    @property
    def lengthscales(self) -> Array:
        """(n_obj, d) The objectives' lengthscales, in the warped inputs."""
        return self._model.lengthscales

    def _points(self, U: ArrayLike) -> Array:
        points, dim = np.atleast_2d(np.asarray(U, dtype=float)), len(self.warp.parameters)
        if points.shape[1:] != (dim,):
            raise ValueError(f"The model takes points of shape (c, {dim}), not {np.shape(U)}.")
        return points


@exported_from("pymoo_spmo.search")
@dataclass(frozen=True, eq=False, repr=False)
class Context:
    """The read-only view of a run that `propose` gets. It lives for one point.

    Points are encoded in the unit box, in d inputs: first the real, integer and binary variables
    that are not fixed, then one input for each option of each `Choice`. A `Choice` of five or more
    numbers counts as an integer: their rank. The inputs of a `Catalogue`, `Permutation` or
    `Fidelity` stand among the options'.

    With an `Ambient` or a `Fidelity`, each evaluation appears at the values given now and the real
    level, with the models' mean as its objectives. A proposal is moved to those values too.

    Attributes:
        pending: (p, d) The points that are asked and not yet told, such as the rest of a batch.
        since: How many evaluations came before the problem or the preferences last changed.
        progress: The latest gains in the best score.
        state: What this search returned last as its state; None at first.
    """

    # These are for the package's own use, and may change in any release.
    output_model: OutputModel
    ranking: Ranking
    region: FeasibleRegion
    n_samples: int
    sobol: tuple[int, int]  # the run's seed, and how much of its Sobol sequence is used

    pending: Array
    since: int
    progress: Progress
    state: Any = None
    _name: str = ""
    _offered: dict[bytes, Proposal] = field(default_factory=dict)

    # The evaluations

    @property
    def U(self) -> Array:
        """(n, d) The evaluated points, in order."""
        return read_only(self.ranking.data.as_given.U)

    @property
    def F(self) -> Array:
        """(n, n_obj) The objectives, minimised, with NaN for a blank.

        Under noise, the models' means.
        """
        return read_only(self.ranking.F.T)

    @property
    def scores(self) -> Array:
        """(n,) The scores, lower being better; inf for a row that failed or may not hold."""
        return read_only(np.where(self.ranking.holding, self.ranking.trusted_scores, np.inf))

    @property
    def origins(self) -> Array:
        """(n,) The name of the search behind each evaluation, or "design", "told" or "loaded"."""
        return read_only(self.ranking.data.observations.origins)

    @property
    def order(self) -> Array:
        """(n,) The rows from best to worst: by score if feasible, and then by violation."""
        return read_only(self.ranking.order)

    @property
    def front(self) -> Array:
        """The rows on the front: of the feasible evaluations, or of all while there are none."""
        return read_only(self.ranking.front)

    @property
    def incumbent(self) -> Array:
        """(d,) The best point so far; while nothing is feasible, the least infeasible."""
        return read_only(self.U[self.ranking.best].clip(0, 1))

    # The problem

    @property
    def real(self) -> Array:
        """(d,) Which inputs are real variables."""
        return read_only(self.region.space.real)

    @property
    def smooth(self) -> Array:
        """(d,) Which inputs are real variables, or integers with many values."""
        return read_only(self.region.space.smooth)

    @property
    def noisy(self) -> bool:
        """Whether the problem is noisy."""
        return self.ranking.data.observations.outputs.noisy

    @property
    def n_inequalities(self) -> int:
        """The number of inequality constraints that are modelled."""
        return self.ranking.data.observations.outputs.counts["G"]

    @property
    def n_equalities(self) -> int:
        """The number of equality constraints that are modelled."""
        return self.ranking.data.observations.outputs.counts["H"]

    @property
    def utopian(self) -> Array:
        """(n_obj,) The utopian point of the score, as given or estimated."""
        return read_only(self.ranking.scalarisation.utopian)

    @property
    def scale(self) -> Array:
        """(n_obj,) What the score divides each objective by."""
        return read_only(self.ranking.scalarisation.scale)

    @property
    def estimated(self) -> Array:
        """(n_obj,) Which objectives have an estimated utopian value or scale that matters."""
        return read_only(self.ranking.stated.estimated & (not self.ranking.goes_by_gains))

    # The search's own

    @property
    def rng(self) -> np.random.Generator:
        """The only source of randomness that keeps a run reproducible."""
        return self.region.rng

    def with_state(self, state: Any) -> Self:
        """Return the same context for a part of a search that has a `state` of its own."""
        return self if state is self.state else replace(self, state=state)

    # Scores and models

    @property
    def model(self) -> ObjectiveModel:
        """The models of the objectives."""
        return ObjectiveModel(self.output_model, self.rng)

    def score(self, F: ArrayLike) -> Array:
        """Return the run's scores (...) of objective vectors F (..., n_obj)."""
        return score_of(self.ranking.scalarisation, F)

    def aim(
        self,
        *,
        utopian: ArrayLike | None = None,
        scale: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        metric: Any = None,
        row: int | None = None,
        hold: Sequence[int] = (),
    ) -> Aim:
        """Say what a step is to improve: the run's score, or one with another part.

        Args:
            utopian, scale, weights, metric: As for `SPMO`. Each defaults to the run's.
            row: The evaluation to improve on. By default the best by that score.
            hold: Objectives that must stay no worse than in that evaluation.

        Returns:
            The aim, which `nespi` and a `ModelSearch`'s parts take.
        """
        ranking = self.ranking
        data = self.output_model.data
        m = len(self.scale)
        changes = dict[str, Any]()
        if utopian is not None:
            changes["utopian"] = per_objective("utopian", utopian, m)
        if scale is not None:
            changes["scale"] = per_objective("scale", scale, m, "positive")
        if weights is not None:
            changes["weights"] = get_weights(weights, m)
        if metric is not None:
            changes["metric"] = get_metric(metric, m)
        if changes:
            own = ranking.scalarisation  # its ceilings are in its own residuals, so they must go
            own = ranking.stated_score if isinstance(own.metric, Capped) and not metric else own
            ranking = ranking.by(replace(own, **changes))
        if row is not None:
            best = ranking.scores[row]
        elif ranking.eligible.any():
            row, best = ranking.best, ranking.scores[ranking.holding].min(initial=np.inf)
        else:  # all are earlier rows that cannot be recommended
            row, best = ranking.best, np.nanmax(ranking.scalarisation.score(data.training_set.F))
        if len(hold):
            data = data.holding(hold, row, by_slope=self.rng.random() < 0.5)
        uncertain = ranking if ranking.denoises and ranking.eligible.any() else None
        return self._aim(
            ranking.trusted_scores,
            row,
            data,
            ranking.scalarisation,
            best,
            ranking.scores,
            uncertain,
        )

    def aim_at_feasibility(self) -> Aim | None:
        """Return an aim at the least violation, or None if no evaluation shows one."""
        if not len(limits := self.output_model.constraints):
            return None
        data = self.output_model.data.of_constraints()
        limits = replace(limits, outputs=limits.outputs - len(self.scale))
        metric = Violation(limits, data.training_set.flat_spread[limits.outputs])
        violation = Scalarisation.unscaled(metric, len(data.training_set.F))
        scores = np.nan_to_num(violation.score(data.training_set.F), nan=np.inf, posinf=np.inf)
        if np.isinf(scores).all():
            return None
        return self._aim(scores, int(scores.argmin()), data, violation, scores.min(), scores, None)

    def _aim(self, scores: Array, row: int, *for_nespi: Any) -> Aim:
        is_own_step = (self.origins == self._name) & ~self.ranking.data.as_given.is_other_task
        misses = int(is_own_step[max(row + 1, self.since) :].sum())
        return Aim(scores, row, self.U[row].clip(0, 1), misses, *for_nespi)

    def nespi(
        self,
        aim: Aim,
        *,
        nearest: int | None = None,
        of: str = "objectives",
        resolution: float = 0.0,
        pessimistic: bool = False,
        fit: Any = None,
    ) -> LogNESPI:
        """Build log NESPI for an aim.

        Args:
            aim: What to improve.
            nearest: Model only so many points, the nearest to the aim's centre.
            of: What to model: the "objectives", or the "roots" of their excess over the utopian
                point.
            resolution: Of points closer than this, model the best, and take fine detail for noise.
            pessimistic: Expect unexplored places to be worse than any seen.
            fit: The attribute `fit` of an earlier answer, which saves fitting at every step.

        Returns:
            A function from points (c, d) to values (c,), which `maximize` takes.
        """
        model, data = self.output_model, aim.data
        if one_of("of", of, ("objectives", "roots")) == "roots":
            roots = data.training_set.with_warps(map(RootAbove, aim.scalarisation.utopian))
            data = replace(data, training_set=roots)
            plain = replace(model.recipe.models, warps_outputs=False, screens_outliers=False)
            model = replace(model, recipe=replace(model.recipe, models=plain))
        if nearest is not None or resolution or data is not model.data:
            size = min(nearest or LARGEST_MODEL, model_size(data.measurements))
            thins = nearest is None and not self.ranking.denoises
            W = model.warp.forward(data.measurements.U)
            rows = nearest_rows_to(
                W,
                data.measurements.has_values,
                aim.row,
                aim.scores,
                size,
                resolution or thins * model.recipe.models.separation,
            )
            model = model.near(data, rows, aim.row, resolution > 0, fit)
        return nespi_for(
            aim, model.pessimistic if pessimistic else model, self.pending, self.n_samples, self.rng
        )

    # Finding a point

    def maximize(
        self, function: Callable[[Array], ArrayLike], box: Box | None = None, thorough: bool = False
    ) -> Array | None:
        """Find the new, allowed point at which a function is largest.

        With constraints, it keeps to where their models expect them to hold.

        Args:
            function: From points (c, d) to values (c,).
            box: Where to look. By default, everywhere.
            thorough: Spend about twice as long on NESPI, as is always done with an equality.

        Returns:
            The point (d,). None if the box has no new point, or is too small to show a slope.
        """
        box = box or Box.around(self.incumbent)
        try:
            if not isinstance(function, LogNESPI):
                own = Penalised(function, self.output_model)
                lengthscales = np.ones((1, len(box.centre)))
                return self.offer(maximise(own, self.region, box, lengthscales, own.EFFORT))
            model, effort = function.model, THOROUGH if thorough or self.n_equalities else USUAL
            # A well-known constraint is a cliff, which L-BFGS-B cannot follow until it is blurred.
            guide = function.blurred(constants.BLUR) if len(model.constraints) else None
            region, warped = self.region.warped(model.warp), box.warped(model.warp)
            return self.offer(
                maximise(function, region, warped, model.posterior.lengthscales, effort, guide)
            )
        except FlatAcquisition:
            if np.allclose(box.upper - box.lower, 1):
                raise
            return None

    def first_promising(self, U: ArrayLike) -> Array | None:
        """Return the first of these points (c, d) that is new, allowed and seems feasible."""
        codes = self.region.allowed_near(np.asarray(U, dtype=float))
        if len(self.output_model.constraints) and len(codes):
            codes = codes[self.output_model.seems_feasible(self.region.space.encode(codes))]
        return self.offer(self.region.first_new(codes))

    def random(self, n: int) -> Array:
        """Return n uniform points (n, d) of the space."""
        return self.region.space.encode(self.region.space.random(n, self.rng))

    def neighbours(self, u: Array) -> Array:
        """Return the points that differ from u (d,) in one discrete variable."""
        space = self.region.space
        return space.encode(self.region.neighbours(space.decode(u[None])[0]))

    def consult(self, search: Search, state: Any) -> tuple[Array | None, Any]:
        """Ask a search for its point.

        Args:
            search: Any search. Its point keeps its name.
            state: What that search returned last.

        Returns:
            Its point, rounded and moved to where it is allowed and new, or None; and its next
                state.
        """
        try:
            answer = search.propose(
                replace(
                    self,
                    _name=search.name,
                    state=state if only_consults(search) else plain_copy(state),
                )
            )
        except Exception as error:
            error.add_note(f"It was raised in the search {search.name!r}.")
            raise
        point, state = checked_answer(search, answer, self.region.space.dim)
        if (proposal := self.proposal_at(point)) is None:
            return None, state
        return self.offer(proposal.codes, proposal.origin or search.name), state

    def offer(self, codes: Array | None, origin: str | None = None) -> Array | None:
        """Return the encoding of an allowed, new design, for one of the package's searches.

        The codes are remembered, because decoding and repairing them again could move them.
        """
        if codes is None:
            return None
        u = self.region.space.encode(codes[None])[0]
        self._offered[u.tobytes()] = Proposal(codes, origin)
        return u

    def proposal_at(self, u: Array | None) -> Proposal | None:
        """Return the design that a search's point becomes: rounded, repaired, and not yet taken."""
        if u is None or u.tobytes() in self._offered:
            return None if u is None else self._offered[u.tobytes()]
        codes = self.region.whole().new_near(u.clip(0, 1), self.incumbent)
        return None if codes is None else Proposal(codes)


def read_only(array: Array) -> Array:
    """Return a view of the array that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view
