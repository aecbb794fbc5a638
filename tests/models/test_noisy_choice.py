"""Under noise the models choose the design."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from toys import Bowls, bowls, run

from pymoo_spmo.problems import get_problem


@pytest.mark.parametrize("noise", [True, 0.2])
def test_under_noise_the_model_chooses_and_not_luck(noise):
    rng = np.random.default_rng(0)
    X = np.vstack([rng.random((80, 2)), [0.9, 0.15]])
    F = bowls(X) + 0.2 * rng.normal(size=X.shape)
    F[-1] = 0
    res = run(
        Bowls(lambda x, out, _: out.update(F=out["F"] + 0.2 * rng.normal(size=2))),
        10,
        noise=noise,
        initial_data=(X, F),
    )
    assert_allclose(res.X, 0.5, atol=0.17)
    assert_allclose(res.F_predicted, bowls(res.X), atol=0.1)
    assert f"observed, F_predicted = {res.F_predicted[0, 0]:.6g}" in str(res)


def test_an_objective_that_is_nearly_all_noise_is_not_taken_for_signal():
    problem = get_problem("car_cab", seed=1)
    res = run(problem, 100)
    assert res.F_predicted[0, 2] == pytest.approx(problem.true_objectives(res.X)[0, 2], rel=0.6)
