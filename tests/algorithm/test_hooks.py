"""Subclasses that override pymoo's hooks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pymoo.core.population import Population
from toys import Bowls, bowls, run

from pymoo_spmo import SPMO, baselines

HOOKS = [
    "_setup", "next", "ask", "infill", "_initialize_infill", "_infill", "tell", "advance",
    "_initialize_advance", "_advance", "_post_advance", "_set_optimum", "_finalize",
]  # fmt: skip


@pytest.mark.parametrize("base", [SPMO, baselines.Sobol])
@pytest.mark.parametrize("hook", HOOKS)
def test_minimize_goes_through_every_hook_and_the_points_stay(hook, base):
    calls = []

    def override(self, *args, **kwargs):
        calls.append(hook)
        return getattr(base, hook)(self, *args, **kwargs)

    res = run(Bowls(), 8, algorithm=type("Mine", (base,), {hook: override}), n_initial=4)
    once = hook in ("_setup", "_initialize_infill", "_initialize_advance", "_finalize")
    assert len(calls) == (1 if once else 4 if hook in ("_infill", "_advance") else 5)
    assert_array_equal(res.pop.get("X"), run(Bowls(), 8, algorithm=base, n_initial=4).pop.get("X"))


@pytest.mark.parametrize("hook", ["_infill", "ask"])
@pytest.mark.parametrize("change", ["moved", "replaced", "added"])
def test_what_a_subclass_infills_is_evaluated(hook, change, tmp_path):
    def override(self):
        infills = getattr(SPMO, hook)(self)
        own = Population.new(X=np.round(infills.get("X"), 3))
        if change == "moved":
            return infills.set("X", own.get("X"))
        return own if change == "replaced" else Population.merge(own, infills)

    problem, mine = Bowls(), type("Mine", (SPMO,), {hook: override})
    res = run(problem, 15, algorithm=mine, n_initial=4, journal=tmp_path / "j")
    later = res.pop[4:].get("X")
    assert_array_equal(np.sort(res.pop.get("X"), axis=0), np.sort(problem.calls, axis=0))
    assert len(problem.calls) == 15
    assert np.mean((later == later.round(3)).all(axis=1)) >= (0.4 if change == "added" else 1)
    assert_array_equal(run(Bowls(), 15, journal=tmp_path / "j").pop.get("X"), res.pop.get("X"))


def test_values_that_advance_changes_are_the_ones_used(tmp_path):
    class Offset(SPMO):
        def _advance(self, infills=None, **kwargs):
            infills.set("F", infills.get("F") + 1)
            super()._advance(infills=infills, **kwargs)

    first = run(Bowls(), 9, algorithm=Offset, n_initial=4, journal=tmp_path / "j")
    for res in (first, run(Bowls(), 9, journal=tmp_path / "j")):
        X, F = res.pop.get("X", "F")
        assert_allclose(F - bowls(X), [[0, 0]] * 4 + [[1, 1]] * 5)


def test_hooks_that_do_not_call_ours_and_an_optimum_of_ones_own():
    class Latest(SPMO):
        def _setup(self, problem, **kwargs):
            self.sizes = []

        def _advance(self, infills=None, **kwargs):
            self.sizes.append(len(infills))

        def _set_optimum(self):
            self.opt = self.pop[[0]]

    res = run(Bowls(), 10, algorithm=Latest, n_initial=4, batch_size=2)
    assert res.algorithm.sizes == [2, 2, 2]
    assert_array_equal(res.X, res.pop[:1].get("X"))


def test_an_empty_infill_is_an_error_and_no_endless_loop():
    with pytest.raises(RuntimeError, match="infill is empty"):
        run(Bowls(), 9, algorithm=type("Mute", (SPMO,), {"_infill": lambda self: None}))
