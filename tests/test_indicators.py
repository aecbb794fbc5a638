import itertools

import numpy as np
import pytest

from pymoo_spmo.indicators import hypervolume, hypervolume_is_exact, log_distance, point_hypervolume


def by_inclusion_exclusion(F, reference):
    subsets = (s for k in range(1, len(F) + 1) for s in itertools.combinations(F, k))
    return sum((-1) ** (len(s) + 1) * np.prod(reference - np.max(s, axis=0)) for s in subsets)


def test_best_single_member_and_failed_rows():
    F = [[3, 4], [1, 9], [np.nan, 0], [np.inf, np.inf]]
    assert log_distance(F) == pytest.approx(np.log(5))
    assert log_distance(F, utopian=[1, 1], scale=[1, 16]) == pytest.approx(np.log(0.5))
    assert point_hypervolume(F, 10) == 42
    assert hypervolume(F, 10) == pytest.approx(44)
    assert hypervolume(F, [10, 10], scale=2) == pytest.approx(11)


def test_nothing_counts():
    assert log_distance(np.empty((0, 3))) == np.inf
    assert point_hypervolume([[2, 2]], 1) == hypervolume([[2, 0]], 1) == hypervolume([], 1) == 0


@pytest.mark.parametrize(("m", "tolerance"), [(1, 1e-12), (3, 1e-12), (10, 1e-12), (40, 0.02)])
def test_hypervolume_by_inclusion_exclusion(m, tolerance):
    F = 0.3 * np.random.default_rng(m).random((7, m))
    assert hypervolume(F, 1.1) == pytest.approx(by_inclusion_exclusion(F, 1.1), rel=tolerance)


def test_approximate_hypervolume_by_sampling():
    rng = np.random.default_rng(0)
    F = rng.dirichlet(np.ones(10), 100) ** 0.5
    samples = 1.1 * rng.random((40_000, 10))
    covered = np.any([(f <= samples).all(axis=1) for f in F], axis=0)
    assert not hypervolume_is_exact(F, 1.1)
    assert hypervolume(F, 1.1) == pytest.approx(covered.mean() * 1.1**10, rel=0.03)
