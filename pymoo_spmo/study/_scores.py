"""The indicators of a study, and the scoring of all runs on one problem by the same references."""

import math
import zlib
from functools import cached_property, partial
from typing import Any, NamedTuple

import moocore
import numpy as np
from pymoo.core.indicator import Indicator as PymooIndicator
from pymoo.indicators.hv import Hypervolume
from pymoo.indicators.rmetric import RMetric

from pymoo_spmo import _migration
from pymoo_spmo._preference.extent import proper_front
from pymoo_spmo._preference.regret import Regrets, choose_designs
from pymoo_spmo._preference.score import Distance, Scalarisation, get_metric, get_weights
from pymoo_spmo._preference.utility import UtilityPosterior
from pymoo_spmo._support.pickling import to_plain
from pymoo_spmo._support.values import Array, non_dominated, one_of
from pymoo_spmo.indicators import hypervolume, hypervolume_is_exact
from pymoo_spmo.problems._base import REFERENCE, evenly_spread
from pymoo_spmo.study._store import Record, settings_of

SCORING_KEYS = ("utopian", "scale", "ref_point")
FRONT_SIZE = 300
WEIGHT_SPREAD = 0.8  # The standard deviation of the logs of the weights that no method is told.
_N_WEIGHTS = 200  # The number of draws of those weights, which are the same for every method.
_CURVE_POINTS = 10  # The curve of an indicator of a whole set is interpolated between so many.

# A simulated judge combines its weighted residuals by the norm of one of these orders.
NORMS = {"distance": 2, "sum": 1, "maximum": np.inf}
JUDGED_GAPS = {"judged_gap": "distance", "judged_sum_gap": "sum", "judged_maximum_gap": "maximum"}
# Tables and plots give these indicators in percent. Data files hold fractions.
GAPS = ("gap", "weighted_gap", "set_gap", *JUDGED_GAPS)


class Indicator(NamedTuple):
    """How a table presents one indicator."""

    title: str
    needs: tuple[str, ...] = ("utopian", "scale")  # The references that it rests on.
    published: str = ""  # Its name in a file of published figures.
    sign: int = 1  # It is -1 if higher values are better.


_VOLUME = ("scale", "ref_point")
_BEST = ("utopian", "scale", "best")
_FRONT = ("utopian", "scale", "front")
INDICATORS = {
    "log_distance": Indicator("Log distance", published="log_distance"),
    "point_hypervolume": Indicator("Hypervolume of the best point", _VOLUME, "point_hv", -1),
    "hypervolume": Indicator("Hypervolume of all evaluations", _VOLUME, "set_hv", -1),
    "observed_log_distance": Indicator(
        "Log distance of the luckiest observation", published="log_distance"
    ),
    "observed_point_hypervolume": Indicator(
        "Hypervolume of the luckiest observation", _VOLUME, "point_hv", -1
    ),
    "observed_hypervolume": Indicator(
        "Hypervolume of all noisy observations", _VOLUME, "set_hv", -1
    ),
    "seconds": Indicator("The optimiser's own time in seconds", needs=()),
    "score": Indicator("Score"),
    "tchebycheff": Indicator("Tchebycheff value"),
    "gap": Indicator("Gap to the best known score", _BEST),
    "difference": Indicator("Difference from the best known score", _BEST),
    "weighted_gap": Indicator("Gap under random weights", _FRONT),
    "set_gap": Indicator("Gap of the best of a set, under random weights", _FRONT),
    **{k: Indicator(f"Gap by the judge's weighted {v}", _FRONT) for k, v in JUDGED_GAPS.items()},
    "igd_plus": Indicator("IGD+", ("scale", "front")),
    "igd": Indicator("IGD", ("scale", "front")),
    "gd_plus": Indicator("GD+", ("scale", "front")),
    "gd": Indicator("GD", ("scale", "front")),
    "epsilon": Indicator("Additive epsilon", ("scale", "front")),
    "r_metric": Indicator("R-metric (R-IGD)", _FRONT),
}
USUAL_INDICATORS = list(INDICATORS)[:7]
# These take a run's non-dominated residuals, and then the front's.
AGAINST_FRONT: dict[str, Any] = {
    "igd_plus": moocore.igd_plus,
    "igd": moocore.igd,
    "gd_plus": lambda R, front: moocore.igd_plus(-front, -R),
    "gd": lambda R, front: moocore.igd(front, R),
    "epsilon": moocore.epsilon_additive,
    "r_metric": lambda R, front: RMetric(None, 0 * R[:1], pf=front).do(R, calc_hv=False),
}


class ScoredRun(NamedTuple):
    """What the user's own indicator is given.

    Attributes:
        X, F: The run's feasible evaluations, in order.
        design: The objectives of its recommended design.
        reference: The problem's front.
    """

    X: Array
    F: Array
    design: Array
    reference: Array


def indicator_label(given: Any) -> str:
    """Check an indicator, and return its name, or that of its function or its class."""
    if not callable(given):
        return one_of("indicator", given, INDICATORS)
    return str(getattr(given, "__name__", type(given).__name__)).strip("<>")


def add_indicator(manifest: Record, functions: dict[str, Any], given: Any, label: str) -> str:
    """Enter an indicator under a label, and return its name. The user's own starts with "own_"."""
    name = "r_metric" if given is RMetric else f"own_{label}" if callable(given) else given
    if name not in INDICATORS:
        kind = given if isinstance(given, type) else type(given)
        is_volume = issubclass(kind, Hypervolume)
        sign = -1 if is_volume or getattr(given, "maximize", False) else 1
        own = {"sign": sign, "worst": to_plain(0 if is_volume else sign * math.inf), "values": {}}
        manifest.setdefault("own", {})[name], functions[name] = own, given
    if label != name:
        manifest.setdefault("labels", {})[name] = label
    return name


def kind_of(name: str, manifest: Record) -> Indicator:
    """Return how a table presents an indicator of this study."""
    kind = INDICATORS.get(name) or Indicator("", ("front",), sign=manifest["own"][name]["sign"])
    return kind._replace(title=manifest.get("labels", {}).get(name, kind.title))


def label_of(name: str, manifest: Record) -> str:
    """Return the user's label of an indicator, or else its name."""
    return str(manifest.get("labels", {}).get(name, name))


def measure_of(name: str, manifest: Record) -> str:
    """Return an indicator's short name, for the axis of a plot."""
    is_titled = name in manifest.get("labels", {}) or "gd" in name
    return kind_of(name, manifest).title if is_titled else name.replace("_", " ")


def _measured(given: Any, run: ScoredRun, ref_point: Array) -> float:
    """Apply the user's function to a run, or one of pymoo's indicators to its non-dominated set."""
    if isinstance(given, type) and issubclass(given, PymooIndicator):
        given = (
            given(ref_point=ref_point) if issubclass(given, Hypervolume) else given(run.reference)
        )
    if not isinstance(given, PymooIndicator):
        return float(given(run))
    options = {"calc_hv": False} if isinstance(given, RMetric) else {}
    return float(given.do(run.F[non_dominated(run.F)], **options))


def scalarisation_of(settings: Record, utopian: Array, scale: Array) -> Scalarisation:
    """Return the score by the `metric` and `weights` in the settings, and these references.

    A study's distance does not penalise a point for passing the utopian point.
    """
    metric = get_metric(settings.get("metric") or "distance", len(utopian))
    metric = Distance(one_sided=True) if isinstance(metric, Distance) else metric
    return Scalarisation(utopian, scale, get_weights(settings.get("weights"), len(utopian)), metric)


def bounding_box(F: Array) -> tuple[Array, Array]:
    """Return the least values and the ranges of F (n, m), ignoring NaN. A range of 0 becomes 1."""
    low = np.nan_to_num(np.fmin.reduce(F, initial=np.inf), posinf=0)
    span = np.fmax.reduce(F, initial=-np.inf) - low
    return low, np.where(span > 0, span, 1)


def improvements(scores: Array, usable: Array) -> list[list[int]]:
    """Return the number of evaluations made and the row, for each usable row that is a new best."""
    scores = np.where(usable, scores, np.inf)
    before = np.append(np.inf, np.minimum.accumulate(scores)[:-1])
    return [[row + 1, row] for row in np.flatnonzero(scores < before).tolist()]


def judges_generator(problem: Record, seed: int, *stream: int) -> np.random.Generator:
    """Return the random numbers of a problem's simulated judge, which every method shares."""
    name = str(problem.get("name", problem["label"]))
    return np.random.default_rng([seed, zlib.crc32(name.encode()), *stream])


def judges_scores(problem: Record, seed: int, norm: str, residuals: Array) -> Array:
    """Return the scores (n,) that the simulated judge of this seed gives to residuals (n, m)."""
    weights = judges_generator(problem, seed).lognormal(0, WEIGHT_SPREAD, problem["n_obj"])
    return np.linalg.norm(weights * np.maximum(residuals, 0), NORMS[norm], axis=-1)


def volume(run: Record, key: str, n_eval: int, scale: Any, ref_point: Any) -> list[Any]:
    """Return the hypervolume of a run's first evaluations, and whether it is exact.

    `key` is "F" or "F_true". The result is kept in the run's `volumes`, since with many objectives
    it costs more than the rest of a report.
    """
    references = {"scale": list(scale), "ref_point": list(ref_point)}
    kept = run.get("volumes") or {}
    if any(kept.get(name) != value for name, value in references.items()):
        kept = run["volumes"] = references
    name = key if n_eval >= len(run["F"]) else f"{key} {n_eval}"
    if name not in kept:
        F = run[key][:n_eval][run["counts"][:n_eval]]
        kept[name] = [hypervolume(F, ref_point, scale), hypervolume_is_exact(F, ref_point)]
    return list(kept[name])


def _key(run: Record, indicator: str) -> str:
    """Return the key of the objectives that an indicator reads: the noise-free ones if it can."""
    return "F" if indicator.startswith("observed_") or run["F_true"] is None else "F_true"


def usable_values(run: Record, n_eval: int | None = None) -> Array:
    """Return the objectives, noise-free if known, of the feasible ones of a run's first rows."""
    return run[_key(run, "score")][:n_eval][run["counts"][:n_eval]]


def _picked_set(F: Array, rows: Array, first: int, size: int) -> list[int]:
    """Pick a set of designs from these rows of F as SPMO picks its own, starting from `first`."""
    front, m = rows[proper_front(F[rows])], F.shape[1]
    own = Scalarisation(*bounding_box(F[front]), np.ones(m), Distance())
    no_designs = np.empty((m, 0))
    prior = UtilityPosterior(
        own, np.ones(m, dtype=bool), no_designs, no_designs, np.empty(0, dtype=bool)
    )
    return choose_designs(Regrets(prior, F.T, front), first, size)


class Yardstick:
    """The finished runs on one problem, and the references by which they are all scored.

    Attributes:
        problem: The problem's entry in the manifest.
        runs: The records of the finished runs, by algorithm.
        every_run: Those records in one list.
        pooled: The references that the manifest leaves open, which are taken from all the runs.
        budget: The problem's number of evaluations. A larger `n_eval` stands for that.
        volume_scale: The units of the objectives in a hypervolume.
    """

    def __init__(
        self, problem: Record, manifest: Record, runs: dict[str, list[Record]], functions: Record
    ) -> None:
        self.problem, self.runs, self.manifest = problem, runs, manifest
        self.budget: int = problem.get("budget") or manifest["budget"]
        self._functions = functions
        self._values: dict[tuple[str, str, int], float] = {}  # Several tables ask for each.
        self._judges_bests: dict[tuple[int, str], float] = {}
        self.every_run = [run for column in runs.values() for run in column]
        self.pooled = [key for key in (*SCORING_KEYS, "best", "front") if problem.get(key) is None]
        self.utopian, self.scale, self.ref_point = (
            self._pooled_references[key] if key in self.pooled else np.array(problem[key], float)
            for key in SCORING_KEYS
        )
        units = problem.get("volume_scale", self.scale)
        self.volume_scale = self._pooled_references["scale"] if units is None else np.array(units)
        self._scalarisation = scalarisation_of(manifest, self.utopian, self.scale)

    def has(self, run: Record, indicator: str) -> bool:
        """Return whether a run has a value of the indicator. Under noise most need true values."""
        if indicator.startswith("observed_"):
            return bool(self.problem["noisy"])
        if indicator == "seconds":
            return run["seconds"] is not None
        if indicator.startswith("own_") and indicator not in self._functions:
            return self._place(run, self.budget) in self.manifest["own"][indicator]["values"]
        return not self.problem["noisy"] or run["F_true"] is not None

    def has_begun(self, algorithm: str, n_eval: int) -> bool:
        """Return False if this is a checkpoint within the algorithm's initial design."""
        size = settings_of(self.problem["cells"][algorithm]).get("design") or 0
        return bool(n_eval >= self.budget or n_eval > size)

    def scored(self, algorithm: str, indicator: str) -> list[Record]:
        """Return an algorithm's runs that have a value of the indicator."""
        return [run for run in self.runs[algorithm] if self.has(run, indicator)]

    def sample(self, algorithm: str, indicator: str, n_eval: int) -> Array:
        """Return the indicator of each of an algorithm's runs after that many evaluations."""
        runs = self.scored(algorithm, indicator)
        return np.array([self.value(run, indicator, n_eval) for run in runs])

    def value(self, run: Record, indicator: str, n_eval: int) -> float:
        """Return the indicator of a run after that many evaluations."""
        place = run["key"], indicator, min(n_eval, self.budget)
        if place not in self._values:
            self._values[place] = self._value(run, *place[1:])
        return self._values[place]

    def _value(self, run: Record, indicator: str, n_eval: int) -> float:
        if indicator.startswith("own_"):
            return self._own_value(run, indicator, n_eval)
        if indicator == "seconds":
            return float(run["seconds"])
        if indicator.removeprefix("observed_") == "hypervolume":
            return float(self.volume(run, indicator, n_eval)[0])
        if indicator == "set_gap":
            return self._set_gap(run, n_eval)
        if indicator in AGAINST_FRONT:
            R = self.residuals(usable_values(run, n_eval))
            measure = AGAINST_FRONT[indicator]
            return float(measure(R[non_dominated(R)], self._even_front)) if len(R) else math.inf
        return float(self.curve(run, indicator)[n_eval - 1])

    def volume(self, run: Record, indicator: str, n_eval: int) -> list[Any]:
        """Return a run's hypervolume after that many evaluations, and whether it is exact."""
        return volume(run, _key(run, indicator), n_eval, self.volume_scale, self.ref_point)

    def curve(self, run: Record, indicator: str) -> Array:
        """Return the indicator after each evaluation of the budget. A set's is interpolated."""
        if indicator == "seconds":
            raise ValueError("seconds is measured once a run, so it has no curve.")
        name = indicator.removeprefix("observed_")
        if name in ("hypervolume", "set_gap", *AGAINST_FRONT) or name.startswith("own_"):
            known = np.unique(np.linspace(1, self.budget, _CURVE_POINTS + 1).astype(int))
            values = [self.value(run, indicator, n) for n in known]
            return np.interp(np.arange(1, self.budget + 1), known, values)
        rows = self._design_rows(run, indicator)
        held, when = np.unique(rows, return_inverse=True)
        of_held = self._of_points(run[_key(run, indicator)][held], name, run["seed"])
        return np.where(rows >= 0, of_held[when], np.inf if INDICATORS[name].sign > 0 else 0)

    def design(self, run: Record, indicator: str) -> tuple[int, Array]:
        """Return the row and the objectives of a run's final design, or else -1 and NaN."""
        row, F = int(self._design_rows(run, indicator)[-1]), run[_key(run, indicator)]
        return row, F[row] if row >= 0 else np.full(F.shape[1], np.nan)

    def residuals(self, F: Array) -> Array:
        """Return (F - utopian) / scale, with the objectives along the last axis."""
        return (F - self.utopian) / self.scale

    @cached_property
    def best(self) -> float:
        """The best known score. A run may lower it, unless the suite states it."""
        found = float(self._of_points(self._pooled_values, "score").min(initial=np.inf))
        if "best" in self.pooled:
            return found
        known = float(self.problem["best"])
        return min(known, found) if self.problem.get("best_may_fall") else known

    @cached_property
    def front(self) -> Array:
        """The problem's known front, or else the front of all the runs."""
        if "front" in self.pooled:
            return self._pooled_values[non_dominated(self._pooled_values)]
        return np.array(self.problem["front"])

    @property
    def best_point(self) -> Array | None:
        """The objectives with the best score among the front and the runs, if there are any."""
        known = self._all_known
        return known[self._of_points(known, "score").argmin()] if len(known) else None

    def _place(self, run: Record, n_eval: int) -> str:
        return f"{self.problem['label']} {run['key']} {n_eval}"

    def _own_value(self, run: Record, indicator: str, n_eval: int) -> float:
        """Return the user's own indicator. The manifest keeps it, since a function is not saved."""
        own, place = self.manifest["own"][indicator], self._place(run, n_eval)
        if place not in own["values"]:
            if indicator not in self._functions:
                raise ValueError(
                    f"No value was saved after {n_eval} evaluations. Pass the function."
                )
            F, rows = run[_key(run, indicator)], np.flatnonzero(run["counts"][:n_eval])
            row = self._design_rows(run, "score")[n_eval - 1]
            design = F[row].copy() if row >= 0 else np.full(F.shape[1], np.nan)
            seen = ScoredRun(np.array(run["X"])[rows], F[rows], design, self.front.copy())
            function = self._functions[indicator]
            value = _measured(function, seen, self.ref_point) if len(rows) else own["worst"]
            own["values"][place] = to_plain(value)
        return float(own["values"][place])

    def _design_rows(self, run: Record, indicator: str) -> Array:
        """Return the row that an indicator scores after each evaluation, or -1 while there is none.

        It is the method's own recommendation if that has the study's aim, and also under noise,
        with hidden references, for a judge, and where a limit has a chance, since CV is then only
        the nominal design's. Otherwise it is the best row: by the indicator for the paper's two of
        one point, and by the score for the rest. The hypervolume of the best point is no aim of a
        method that is told its references, so it is then of the best row, as in the paper.
        """
        name, problem = indicator.removeprefix("observed_"), self.problem
        is_own_choice = (
            (problem["noisy"] and name == indicator)
            or (run.get("choice") == "estimated" and name == indicator)
            or (
                run.get("choice") == "told" and not problem["noisy"] and name != "point_hypervolume"
            )
            or problem.get("hidden")
            or problem.get("chance")
            or name in (*JUDGED_GAPS, "set_gap")
        )
        is_papers = name in ("log_distance", "point_hypervolume") and not is_own_choice
        by = name if is_papers else "score"
        pairs = improvements(INDICATORS[by].sign * self._of_points(run["F"], by), run["counts"])
        if is_own_choice and (own := run["recommended"]) is not None:
            # A method recommends nothing within its first step. If told, it would pick the best.
            pairs = pairs + own if run.get("choice") == "told" and not problem["noisy"] else own
        rows = np.full(self.budget, -1)
        for n_eval, row in pairs:
            rows[n_eval - 1 :] = row
        return np.where((rows >= 0) & run["counts"][rows], rows, -1)

    @np.errstate(all="ignore")
    def _of_points(self, F: Array, name: str, seed: int = 0) -> Array:
        """Return an indicator of one point, for each row of F. The seed picks the judge."""
        if name == "log_distance":
            return np.log(np.linalg.norm(self.residuals(F), axis=1))
        if name == "point_hypervolume":
            return np.maximum(-(F - self.ref_point) / self.volume_scale, 0).prod(axis=1)
        if name == "tchebycheff":
            return self._scalarisation.residuals(F.T).max(axis=0)
        if name == "weighted_gap":
            return self._weighted_gaps(F).mean(axis=0)
        if name in JUDGED_GAPS:
            judge = partial(judges_scores, self.problem, seed, JUDGED_GAPS[name])
            if (seed, name) not in self._judges_bests:
                scores = judge(self.residuals(self._all_known))
                self._judges_bests[seed, name] = scores.min(initial=np.inf)
            return judge(self.residuals(F)) / self._judges_bests[seed, name] - 1
        scores = self._scalarisation.score(F.T)
        if name == "score":
            return scores
        return (scores - self.best) / (abs(self.best) if name == "gap" else 1)

    def _set_gap(self, run: Record, n_eval: int) -> float:
        """Return the mean over the random weights of the least gap within a run's set of designs.

        A run without a set of its own gets one as large as the largest among the runs.
        """
        if (first := int(self._design_rows(run, "set_gap")[n_eval - 1])) < 0:
            return math.inf
        rows = run.get("designs")
        if rows is None or n_eval < len(run["F"]):
            usable = np.flatnonzero(run["counts"][:n_eval])
            rows = _picked_set(run["F"], usable, first, self._set_size)
        return float(self._weighted_gaps(run[_key(run, "set_gap")][rows]).min(axis=1).mean())

    def _weighted_gaps(self, F: Array) -> Array:
        """Return the gaps (k, n) of the rows of F under each draw of the random weights."""
        return (self._weighted_scores(F) - self._weighted_best) / np.abs(self._weighted_best)

    def _weighted_scores(self, F: Array) -> Array:
        """Return the scores (k, n) of F, under the study's weights times each random draw."""
        own = self._scalarisation
        drawn = np.random.default_rng(0).lognormal(0, WEIGHT_SPREAD, (_N_WEIGHTS, F.shape[1]))
        factors = drawn.T / (drawn * own.weights).mean(axis=1)
        return own.metric.value(factors[:, :, None] * own.residuals(F.T)[:, None])

    @cached_property
    def _weighted_best(self) -> Array:
        """The best known scores (k, 1) under the random weights, found in parts to save memory."""
        parts = np.array_split(self._all_known, len(self._all_known) // 1000 + 1)
        return np.min([self._weighted_scores(F).min(1, initial=np.inf) for F in parts], 0)[:, None]

    @cached_property
    def _pooled_values(self) -> Array:
        """The objectives of the usable evaluations of all runs, noise-free where that is known."""
        return np.vstack(
            [np.empty((0, self.problem["n_obj"])), *map(usable_values, self.every_run)]
        )

    @cached_property
    def _all_known(self) -> Array:
        """The front and the runs' objectives. Where it is their own front, it stands for them."""
        return (
            self.front if "front" in self.pooled else np.vstack([self.front, self._pooled_values])
        )

    @cached_property
    def _set_size(self) -> int:
        """The most designs that any run recommends."""
        return max(len(run.get("designs", [0])) for run in self.every_run)

    @cached_property
    def _even_front(self) -> Array:
        """The residuals of the front. A recorded one is thinned, since it is uneven."""
        is_recorded = "front" not in self.pooled and not self.problem.get("front_is_even")
        is_dense = is_recorded and len(self.front) > FRONT_SIZE
        return self.residuals(evenly_spread(self.front, FRONT_SIZE) if is_dense else self.front)

    @cached_property
    def _pooled_references(self) -> dict[str, Array]:
        """The references by the ideal point and the range of the observed front of all runs."""
        parts = [run["F"][run["counts"]] for run in self.every_run]
        F = np.vstack([np.empty((0, self.problem["n_obj"])), *parts])
        low, span = bounding_box(F)
        front = F[non_dominated(F)]
        if len(front) == 1:  # A distance of 0 would have no logarithm.
            low = low - 0.1 * span
        elif len(front):
            span = np.where(np.ptp(front, axis=0) > 0, np.ptp(front, axis=0), span)
        return {"utopian": low, "scale": span, "ref_point": low + REFERENCE * span}


Scored = _migration.relic("Scored")  # The pickled studies of release 0.1.0 name this class.
