"""A search of a goal, a region and a model, each of which a user can replace."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from toys import Bowls, bowls, run

from pymoo_spmo import SPMO, search
from pymoo_spmo.search import Box, LocalModel, ModelSearch, TrustRegion


class EachInTurn:
    """A goal with a state."""

    def aim(self, context):
        turn = context.state or 0
        return context.aim(weights=np.eye(2)[turn % 2]), turn + 1


class FirstInputOnly:
    def box(self, context, aim):
        return Box.around(aim.centre).holding([1])


class Oracle:
    def acquisition(self, context, aim):
        return (lambda U: -aim.score(bowls(1.6 * U - 0.6))), None


def test_a_goal_of_ones_own_steers_the_search():
    res = run(Bowls(), 30, strategy=ModelSearch(goal=EachInTurn()))
    assert_allclose(res.pop.get("F").min(axis=0), 0, atol=1e-3)


def test_a_region_of_ones_own_confines_it():
    X = run(Bowls(), 14, n_initial=8, strategy=ModelSearch(region=FirstInputOnly())).pop.get("X")
    assert np.ptp(X[8:, 1]) < 1e-12 < np.ptp(X[8:, 0])


def test_a_model_of_ones_own_chooses_the_point():
    res = run(Bowls(), 5, n_initial=4, strategy=ModelSearch(model=Oracle()))
    assert_allclose(res.pop[4].X, 0.5, atol=1e-3)


def test_held_objectives_bound_an_aim():
    class LowerTheSecond:
        def aim(self, context):
            return context.aim(weights=[0, 1], row=0, hold=[0]), None

    start = np.vstack([[0.5, -0.2], np.random.default_rng(0).uniform(-0.6, 1, (20, 2))])
    res = run(Bowls(), 25, sampling=start, strategy=ModelSearch(goal=LowerTheSecond()))
    F = res.pop[len(start) :].get("F")
    least_if_held = (np.hypot(0.6, 0.6) - 0.5) ** 2  # the first is 0.25 in row 0
    assert F[:, 1].min() == pytest.approx(least_if_held, abs=0.05)


def test_the_parts_states_are_journalled_and_pickled(tmp_path):
    strategy = ModelSearch(goal=EachInTurn(), region=TrustRegion(), model=LocalModel())
    whole = run(Bowls(), 20, strategy=strategy).pop.get("X")
    for budget in (11, 20):
        strategy = pickle.loads(pickle.dumps(strategy))
        resumed = run(Bowls(), budget, strategy=strategy, journal=tmp_path / "j")
    assert_array_equal(resumed.pop.get("X"), whole)


@pytest.mark.parametrize(
    ("preset", "composed"),
    [
        (search.Global(), ModelSearch()),
        (search.Local(), ModelSearch(region=TrustRegion(), model=LocalModel())),
        (search.Paper(), "paper"),
    ],
    ids=["global", "local", "paper"],
)
def test_a_preset_is_what_the_manual_says(preset, composed):
    first, second = (run(Bowls(), 18, strategy=s, utopian="estimate") for s in (preset, composed))
    assert_array_equal(first.pop.get("X"), second.pop.get("X"))


@pytest.mark.parametrize(
    ("parts", "message"),
    [({"goal": EachInTurn}, r"write EachInTurn\(\)"), ({"region": Oracle()}, "method `box`")],
)
def test_what_is_no_part_is_refused(parts, message):
    with pytest.raises(ValueError, match=message):
        SPMO(strategy=ModelSearch(**parts))
