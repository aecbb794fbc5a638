import numpy as np
import pytest
from pymoo.core.mixed import MixedVariableSampling
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Binary, Choice, Integer, Real
from toys import Bowls, Mixed, run

from pymoo_spmo import SPMOWarning


class OfVariables(ElementwiseProblem):
    def __init__(self, variables, cost):
        super().__init__(vars=variables, n_obj=2)
        self.cost, self.calls = cost, []

    def _evaluate(self, x, out, *args, **kwargs):
        self.calls.append(tuple(x.values()))
        out["F"] = [self.cost(self.calls[-1]), 2 * self.cost(self.calls[-1])]


@pytest.mark.parametrize(
    "options", [{}, {"strategy": "paper"}, {"batch_size": 3}, {"sampling": MixedVariableSampling()}]
)
def test_values_arrive_in_their_types_and_the_optimum_is_found(options):
    problem = Mixed()
    res = run(problem, 45, **options)
    for x in problem.calls:
        assert [type(x[name]) for name in ("r", "n", "flag")] == [float, int, bool]
        assert (x["kind"], type(x["kind"])) in [(1, int), ("a", str), (2.5, float)]
    assert res.X[0] == {"r": pytest.approx(0.3, abs=0.05), "n": 7, "flag": True, "kind": "a"}
    assert res.predict(res.X[0])[0] == pytest.approx(res.F, abs=1e-3)


def test_the_botorch_engine_takes_mixed_variables():
    best = run(Mixed(), 24, engine="botorch").X[0]
    assert best == {"r": pytest.approx(0.3, abs=0.1), "n": 7, "flag": True, "kind": "a"}


def test_ten_five_way_choices():
    variables = {f"c{i}": Choice(options=list("abcde")) for i in range(10)}
    problem = OfVariables(variables, lambda x: sum(a != b for a, b in zip(x, "edbacbdeca")))
    res = run(problem, 80)
    assert len(set(problem.calls)) == 80
    assert res.F[0, 0] <= 1  # of 8 on average


@pytest.mark.parametrize("options", [{}, {"batch_size": 7}, {"strategy": "paper"}])
def test_no_point_is_asked_twice(options):
    problem = OfVariables(
        dict.fromkeys("abcd", Integer(bounds=(0, 5))),
        lambda x: np.sum((np.array(x) - [1, 4, 2, 5]) ** 2),
    )
    assert run(problem, 60, **options).X[0] == {"a": 1, "b": 4, "c": 2, "d": 5}
    assert len(set(problem.calls)) == 60


@pytest.mark.parametrize("batch_size", [1, 3])
def test_a_used_up_space_stops_and_says_why(batch_size):
    problem = OfVariables(
        {"a": Binary(), "b": Binary(), "c": Choice(options=["only"]), "d": Real(bounds=(0.1, 0.1))},
        lambda x: x[0] + x[1],
    )
    with pytest.warns(SPMOWarning, match="every distinct point"):
        res = run(problem, 20, batch_size=batch_size)
    assert sorted(problem.calls) == [
        (a, b, "only", 0.1) for a in (False, True) for b in (False, True)
    ]
    assert "Stopped after 4 " in str(res)


def test_noise_allows_replicates():
    rng = np.random.default_rng(0)
    problem = OfVariables(
        {"a": Binary(), "b": Binary()}, lambda x: x[0] - x[1] + 0.1 * rng.normal()
    )
    assert run(problem, 20, noise=True).X[0] == {"a": False, "b": True}
    assert len(problem.calls) == 20


def test_vtype_int():
    problem = Bowls(
        lambda x, out, _: out.update(F=[(x[0] - 730) ** 2, (x[1] + 41) ** 2]),
        xl=-1000,
        xu=1000,
        vtype=int,
    )
    res = run(problem, 50, metric="weighted_sum")
    assert np.array(problem.calls).dtype.kind == "i"
    assert np.abs(res.X - [730, -41]).max() <= 1
