"""The figures of a paper: the median run's front, attainment surfaces, and a legible radar."""

import itertools

import moocore
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

from pymoo_spmo import Maximize, Minimize, NamedProblem, Range, plots
from pymoo_spmo.baselines import Sobol
from pymoo_spmo.problems import get_problem
from pymoo_spmo.study import compare

SEEDS, BUDGET = 5, 12
SIZES = {"two": 2, "three": 3, "ten": 10}


def problem_of(label):
    return get_problem("scaled_dtlz2", n_obj=SIZES[label], n_var=SIZES[label] + 1)


def study_of(problems, algorithms=("sobol",), **settings):
    return compare(
        problems, list(algorithms), budget=BUDGET, seeds=SEEDS, progress=False, **settings
    )


def sobols_front(label, seed):
    return minimize(problem_of(label), Sobol(), ("n_eval", BUDGET), seed=seed).front.get("F")


@pytest.fixture(scope="module")
def study():
    problems = {label: problem_of(label) for label in SIZES}
    return study_of(problems, ["sobol", "nsga2"], indicators=["igd_plus", "log_distance"])


@pytest.mark.parametrize("indicator", ["igd_plus", "log_distance"])
@pytest.mark.parametrize("label", SIZES)
def test_fronts_shows_the_median_run_against_the_true_front(study, label, indicator):
    runs = study.to_frame().query("problem == @label and algorithm == 'sobol'")
    expected = sobols_front(label, int(runs.sort_values(indicator)["seed"].iloc[SEEDS // 2]))
    figure, scale = plots.fronts(study, label, indicator=indicator), problem_of(label).scale
    assert [ax.get_title() for ax in figure.axes] == ["sobol", "nsga2"]
    lines = figure.axes[0].lines
    if label == "ten":
        true, found = (line.get_ydata().reshape(-1, 11)[:, :-1] * scale for line in lines[:2])
    else:
        data = (each.get_data_3d() if label == "three" else each.get_data() for each in lines[:2])
        true, found = map(np.transpose, data)
    assert_allclose(found, expected, atol=1e-12)
    assert_allclose(np.linalg.norm(true / scale, axis=1), 1)


def test_the_median_attainment_surface_is_moocores(study):
    sets = [sobols_front("two", seed) for seed in range(SEEDS)]
    numbers = np.repeat(np.arange(1, SEEDS + 1), list(map(len, sets)))
    expected = moocore.eaf(np.vstack(sets), numbers, percentiles=[50])[:, :2]
    ax = plots.attainment(study, "two").axes[0]
    drawn = ax.lines[1].get_xydata()
    assert_allclose(moocore.filter_dominated(drawn[drawn[:, 1] < ax.get_ylim()[1]]), expected)


class Impossible(Problem):
    def __init__(self):
        super().__init__(n_var=2, n_obj=2, n_ieq_constr=1, xl=0.0, xu=1.0)

    def _evaluate(self, X, out):
        out["F"], out["G"] = X, 1 + X[:, :1]


def test_runs_with_nothing_feasible_attain_nothing():
    study = study_of([Impossible()])
    assert "nothing feasible" in plots.fronts(study).axes[0].get_title()
    ax = plots.attainment(study).axes[0]
    assert (ax.lines[1].get_ydata() > ax.get_ylim()[1]).all()


def test_a_maximised_objective_is_not_labelled_as_its_value():
    objectives = {"cost": Minimize(), "gain": Maximize()}
    problem = NamedProblem(
        lambda v: {"cost": v["x"], "gain": v["x"]},
        variables={"x": Range(0, 1)},
        objectives=objectives,
    )
    study = study_of([problem])
    for plot in (plots.fronts, plots.attainment):
        assert plot(study).axes[0].get_ylabel() == "gain\nshortfall / scale"
    (figure := plots.attainment(study)).draw_without_rendering()
    legend, label = figure.legends[0], figure.axes[0].xaxis.label
    assert not legend.get_window_extent().overlaps(label.get_window_extent())


def test_refusals(study):
    with pytest.raises(ValueError, match="need 2 objectives, and three has 3"):
        plots.attainment(study, "three")
    with pytest.raises(ValueError, match="2 methods need 2 axes, not 1"):
        plots.fronts(study, "two", ax=Figure().subplots())
    with pytest.raises(ValueError, match="3D axes"):
        plots.fronts(study, "three", ax=Figure().subplots(2))
    with pytest.raises(TypeError, match="takes a Study"):
        plots.fronts([])


@pytest.mark.parametrize("has_own_axes", [False, True])
def test_the_radars_legend_covers_no_label(study, has_own_axes):
    own = Figure(figsize=(3.5, 4)).add_subplot(polar=True) if has_own_axes else None
    figure = plots.radar(study, "ten", ax=own)
    figure.draw_without_rendering()
    (ax,) = figure.axes
    parts = [ax.get_legend() or figure.legends[0], ax.xaxis.label, *ax.get_xticklabels()]
    boxes = [part.get_window_extent() for part in parts]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
