import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymoo.core.repair import Repair
from toys import Bowls, Mixed, bowls, run

from pymoo_spmo import SPMOWarning
from pymoo_spmo._models.training_set import _constraint_warp

DISC = np.array([0.83, 0.21])


def constrained(g=None, h=None, n_var=2):
    def change(x, out, _):
        out.update({"G": g(x)} if g else {"H": h(x)})

    return Bowls(change, xl=0, n_var=n_var, n_ieq_constr=int(bool(g)), n_eq_constr=int(bool(h)))


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("options", [{}, {"strategy": "paper"}, {"batch_size": 4}, {"noise": True}])
def test_a_small_disc_that_the_design_misses(unit, options):
    res = run(constrained(lambda x: unit * (np.linalg.norm(x - DISC) - 0.05)), 40, **options)
    assert not res.history[0].pop.get("feas").any()
    assert res.G <= 0
    assert_allclose(res.X[0], DISC + 0.05 * np.array([-0.707, 0.707]), atol=0.03)


@pytest.mark.parametrize("engine", ["fast", "botorch"])
def test_an_active_inequality(engine):
    res = run(constrained(lambda x: 1.3 - x.sum()), 20, engine=engine)
    assert_allclose(res.X, 0.65, atol=0.02)
    assert res.CV == 0


@pytest.mark.parametrize(
    ("g", "n_var", "shortfall"),
    [(lambda x: max(1.3 - x.sum(), 0), 2, 0.01), (lambda x: float(x.mean() < 0.65), 4, 0.15)],
    ids=["graded", "yes or no"],
)
def test_a_constraint_that_is_zero_wherever_it_holds(g, n_var, shortfall):
    best = np.linalg.norm(bowls([0.65] * n_var))
    found = [run(constrained(g, n_var=n_var), 30 * n_var, seed).trace[-1] for seed in range(5)]
    assert np.mean(found) == pytest.approx(best, rel=shortfall)


def test_a_spike_is_compressed_however_late_it_shows():
    g = np.concatenate([np.linspace(-1, 1, 10), np.full(50, 1e-3)])
    assert _constraint_warp(g, n_early=10) is None
    assert _constraint_warp(np.append(g, 1e3), n_early=10) is not None


@pytest.mark.parametrize("strategy", ["adaptive", "paper"])
def test_an_equality(strategy):
    res = run(constrained(h=lambda x: x @ x - 0.8), 50, strategy=strategy)
    assert abs(res.H) <= 1e-4
    assert_allclose(res.X, np.sqrt(0.4), atol=0.02)


@pytest.mark.parametrize("kind", ["g", "h"])
def test_nothing_is_feasible(kind):
    problem = constrained(**{kind: lambda x: 1 + np.sum((x - 0.3) ** 2)})
    with pytest.warns(SPMOWarning, match="No feasible point") as caught:
        assert run(problem, 20).X is None
    assert len(caught) == 1
    nearest = run(problem, 20, return_least_infeasible=True)
    assert nearest.CV == nearest.pop.get("CV").min() < 1.02
    assert len(nearest.front) == 0


@pytest.mark.parametrize("options", [{}, {"strategy": "paper", "batch_size": 3}])
def test_known_constraints_hold_for_every_point(options):
    problem = Bowls()
    res = run(problem, 30, known_constraints=lambda X: 1.3 - X.sum(axis=1), **options)
    assert np.sum(problem.calls, axis=1).min() >= 1.3
    assert_allclose(res.X, 0.65, atol=0.01)


def test_known_constraints_on_mixed_variables():
    problem = Mixed()
    res = run(problem, 40, known_constraints=lambda X: [9 - x["n"] for x in X])
    assert min(x["n"] for x in problem.calls) == 9
    assert res.X[0] == {"r": pytest.approx(0.3, abs=0.05), "n": 9, "flag": True, "kind": "a"}


class OntoALine(Repair):
    def _do(self, problem, X, **kwargs):
        return 0.8 * X / np.maximum(X.sum(axis=1, keepdims=True), 1e-9)


class OntoAGrid(Repair):
    def _do(self, problem, X, **kwargs):
        return np.round(2 * X) / 2


def test_repair_holds_for_every_point():
    problem = Bowls()
    res = run(problem, 25, repair=OntoALine(), known_constraints=lambda X: 0.1 - X.sum(axis=1))
    assert_allclose(np.sum(problem.calls, axis=1), 0.8)
    assert_allclose(res.X, 0.4, atol=0.01)


def test_a_repair_that_leaves_few_points():
    with pytest.warns(SPMOWarning, match="Stopped after 9 "):
        assert_allclose(run(Bowls(xl=0), 20, repair=OntoAGrid()).X, 0.5)
