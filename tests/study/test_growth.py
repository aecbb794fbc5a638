"""What keeps a large study small gives the same answers as the plain way."""

import tracemalloc

import numpy as np
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose
from pymoo.core.problem import Problem
from pymoo.util.ref_dirs import get_reference_directions
from pypdfium2 import PdfDocument

from pymoo_spmo import plots
from pymoo_spmo.study import compare
from pymoo_spmo.study._entries import _directions
from pymoo_spmo.study._run import _centres_of_front


@pytest.mark.parametrize("n_obj", [3, 10])
def test_the_directions_are_pymoos_own(n_obj):
    expected = get_reference_directions("energy", n_obj, 20, seed=1)
    assert_allclose(_directions(n_obj, 20), expected, rtol=0, atol=1e-12)


def test_nsga3_needs_no_table_of_distances():
    _directions.cache_clear()
    tracemalloc.start()
    try:
        study = compare([{"name": "dtlz2", "n_obj": 2}], ["nsga3"], budget=20, seeds=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert not study.failures
    assert peak < 100e6


def test_the_centre_of_a_growing_front():
    F = np.random.default_rng(0).integers(6, size=(60, 3)).astype(float)  # with ties and repeats
    for n_eval, row in _centres_of_front(F, np.zeros(len(F)), {}):
        seen = F[:n_eval]
        front = [f for f in seen if not any((g <= f).all() and (g < f).any() for g in seen)]
        span = np.where(np.ptp(front, axis=0) > 0, np.ptp(front, axis=0), 1)
        distances = np.linalg.norm(([F[row], *front] - np.min(front, axis=0)) / span, axis=1)
        assert distances[0] == pytest.approx(distances[1:].min())


class Line(Problem):
    """No evaluation dominates another, and the front is not known."""

    def __init__(self):
        super().__init__(n_var=1, n_obj=2, xl=0.0, xu=1.0)

    def _evaluate(self, X, out):
        out["F"] = np.hstack([X, 1 - X])


def test_a_large_front_of_all_runs_is_thinned_and_keeps_its_ends():
    study = compare([Line()], ["nsga2"], budget=200, seeds=4, progress=False)
    drawn = plots.objective_space(study).axes[0].lines[0].get_xydata()
    assert len(drawn) == 500
    assert_allclose([drawn.min(axis=0), drawn.max(axis=0)], [[0, 0], [1, 1]], atol=1e-12)


def test_each_pdf_and_png_is_its_own_plot(tmp_path):
    study = compare(["dtlz2"], ["nsga2"], budget=20, seeds=2, out=tmp_path, progress=False)
    for name, label in {"convergence": "evaluations", "parallel": "objective"}.items():
        (page,) = PdfDocument((tmp_path / "plots" / f"01_dtlz2_{name}.pdf").read_bytes())
        assert label in page.get_textpage().get_text_range()
        getattr(plots, name)(study).savefig("own.png", dpi=150)
        ours, own = imread(tmp_path / "plots" / f"01_dtlz2_{name}.png"), imread("own.png")
        assert np.abs(ours - own).mean() < 0.03
