"""`Match` and `explain.parameters`, against least squares in closed form."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymoo.optimize import minimize
from scipy.optimize import minimize as local_minimum
from scipy.stats import t as student

from pymoo_spmo import (
    SPMO,
    AtMost,
    Match,
    Minimize,
    NamedProblem,
    Range,
    SPMOWarning,
    explain,
    plots,
)

T = np.linspace(0, 2, 30)
NOISE = np.random.default_rng(0).standard_normal((2, 30))
BOX = {"a": Range(-5, 5), "b": Range(-5, 5)}
DESIGNS = np.column_stack([np.ones(30), T]), np.column_stack([T**2, np.cos(T)])
DATA = DESIGNS[0] @ [1, 2] + 0.1 * NOISE[0], DESIGNS[1] @ [1, 2] + 0.02 * NOISE[1]


def linear(d):
    return {"y": DESIGNS[0] @ [d["a"], d["b"]], "z": DESIGNS[1] @ [d["a"], d["b"]]}


def fit(objectives, simulate=linear, variables=BOX, budget=12, options=None, **more):
    problem = NamedProblem(simulate, variables, objectives, **more)
    return minimize(problem, SPMO(**options or {}), ("n_eval", budget), seed=1)


def misfit(match, curve):
    problem = NamedProblem(lambda d: {"y": curve}, {"a": Range(0, 1)}, {"y": match})
    return problem.evaluate({"a": 0}).item()


def test_the_fit_and_its_intervals_are_those_of_weighted_least_squares():
    sigmas, gappy = np.linspace(0.05, 0.3, 30), np.where(T < 0.3, np.nan, DATA[1])
    res = fit({"y": Match(T, DATA[0], sigmas), "z": Match(T, gappy, 0.02)})
    A = np.vstack([DESIGNS[0] / sigmas[:, None], DESIGNS[1][T >= 0.3] / 0.02])
    best = np.linalg.lstsq(A, np.append(DATA[0] / sigmas, DATA[1][T >= 0.3] / 0.02))[0]
    covariance, found = np.linalg.inv(A.T @ A), explain.parameters(res)
    deviations = np.sqrt(covariance.diagonal())
    assert_allclose(found["value"], best, atol=0.02 * deviations.min())
    half = student.ppf(0.95, len(A) - 2) * deviations
    assert_allclose((found["high"] - found["low"]) / 2, half, rtol=0.02)
    correlation = covariance[0, 1] / deviations.prod()
    assert found.attrs["correlation"]["a"]["b"] == pytest.approx(correlation, abs=0.02)
    assert found.attrs["message"] is None and "goal" not in str(res)
    assert_allclose(res.outputs["z"], linear(res.design)["z"])
    assert res.F[0, 1] == pytest.approx(np.sqrt(np.nanmean((res.outputs["z"] - gappy) ** 2)))
    assert_allclose(explain.parameters(pickle.loads(pickle.dumps(res))), found)


def test_without_sigma_the_fit_is_the_likeliest_in_any_units():
    def cost(x):
        return sum(np.log(np.mean((A @ x - y) ** 2)) for A, y in zip(DESIGNS, DATA))

    best = local_minimum(cost, [1, 2], method="Nelder-Mead", options={"xatol": 1e-7}).x
    for factor in (1, 1e6):
        matches = {"y": Match(T, factor * DATA[0]), "z": Match(T, DATA[1])}
        res = fit(matches, lambda d, k=factor: linear(d) | {"y": k * linear(d)["y"]}, budget=16)
        assert_allclose(list(res.design.values()), best, atol=3e-4)


def test_experiments_are_scenarios_and_a_solver_may_choose_its_axis():
    def cool(d):
        own = np.linspace(0, 2.1, 200 + int(40 * d["rate"]))
        if d["rate"] > 2.4:
            own = own[:50]  # It stops early.
        return {"heat": (own, d["room"] + (d["start"] - d["room"]) * np.exp(-d["rate"] * own))}

    matches = {
        "heat.hot": Match(T, 20 + 70 * np.exp(-T)),
        "heat.cold": Match(T[:9], 20 - 15 * np.exp(-T[:9])),
    }
    scenarios = {"hot": {"start": 90}, "cold": {"start": 5}}
    variables = {"rate": Range(0.1, 4), "room": Range(0, 30)}
    res = fit(matches, cool, variables, 25, scenarios=scenarios)
    assert res.design == pytest.approx({"rate": 1, "room": 20}, rel=1e-3)
    for member in res.pop:
        assert member.get("failed") == (member.X["rate"] > 2.4)
    with pytest.raises(ValueError, match=r'its own data, as in "heat\.hot"'):
        NamedProblem(cool, variables, {"heat": Match(T, T)}, scenarios=scenarios)


def test_a_limit_binds_a_fit():
    matches, simulate = {"y": Match(T, DATA[0], 0.1)}, lambda d: linear(d) | {"b2": 2 * d["b"]}
    res = fit(matches, simulate, budget=35, constraints={"b2": AtMost(3)})
    assert res.design == pytest.approx({"a": np.mean(DATA[0] - 1.5 * T), "b": 1.5}, abs=0.02)
    assert "a limit bars it" in explain.parameters(res).attrs["message"]


def test_a_noisy_simulation_is_fitted_by_its_mean():
    rng = np.random.default_rng(1)

    def noisy(d):
        return {"y": linear(d)["y"] + rng.normal(0, 0.05, 30)}

    res = fit({"y": Match(T, DATA[0])}, noisy, budget=30, options={"noise": True})
    found = explain.parameters(res)
    assert_allclose(found["value"], np.linalg.lstsq(DESIGNS[0], DATA[0])[0], atol=0.05)
    assert "noisy" in found.attrs["message"] and (found["high"] - found["low"] < 0.4).all()


def test_what_the_data_leaves_open_is_named():
    variables = {name: Range(0.5, 4) for name in "abcd"}
    res = fit(
        {"y": Match(T, DATA[0], 0.1)}, lambda d: {"y": d["c"] + d["a"] * d["b"] * T}, variables, 25
    )
    found = explain.parameters(res)
    said = "The data cannot tell apart a, b. The data says little about d."
    assert found.attrs["message"] == said and found.attrs["correlation"]["a"]["b"] < -0.99
    assert (found["high"] - found["low"] > 1).tolist() == [True, True, False, True]


def test_intervals_widen_for_a_sigma_that_is_too_small_and_for_a_poor_model():
    def found(values, sigma):
        table = explain.parameters(fit({"y": Match(T, values, sigma)}))
        return (table["high"] - table["low"]).to_numpy(), table.attrs["message"]

    width, message = found(DATA[0], 0.001)
    assert_allclose(width, found(DATA[0], None)[0], rtol=0.02)
    assert "times its sigma" in message
    assert "run in streaks" in found(T**3, None)[1]


def test_an_equality_ties_the_intervals():
    res = fit({"y": Match(T, DATA[0], 0.1)}, rules=["a + b == 3"])
    found = explain.parameters(res)
    half = student.ppf(0.95, 28) * 0.1 / np.linalg.norm(T - 1)
    assert_allclose((found["high"] - found["low"]) / 2, half, rtol=0.03)


def test_a_match_beside_another_objective_is_a_trade_off_without_intervals(tmp_path):
    res = fit({"y": Match(T, DATA[0]), "b": Minimize()}, budget=16)
    assert res.design["b"] < 1.5
    with pytest.warns(SPMOWarning, match="every objective is a Match"):
        assert explain.parameters(res).empty
    page = explain.report(res, tmp_path / "page.html").read_text()
    assert "<h2>Curves" in page and "<h2>Trade-offs" in page


def test_the_plot_and_the_report_show_the_data_and_the_residuals(tmp_path):
    res = fit({"y": Match(T, DATA[0], 0.1, unit="V")})
    ax, below = plots.curves(res).axes
    curve, data = (line.get_ydata() for line in ax.lines)
    assert ax.get_title() == "y (V)"
    assert_allclose([curve, data], [res.outputs["y"], DATA[0]])
    assert_allclose(below.lines[0].get_ydata(), data - curve)
    page = explain.report(res, tmp_path / "page.html").read_text()
    assert "<h2>The fitted parameters" in page and "RMS misfit" in page and "missed" not in page


@pytest.mark.parametrize(
    ("text", "arguments"),
    [
        ("t,v\n0,1\n1,\n2,2.5\n", {}),
        ("Cell 7\n\nt;v\n0;1\n1;n/a\n2;2,5\n\nmeasured by Kim\n", {}),
        ("t,v,remark\n0,1,cold\n1,,spilt\n2,2.5,fine\n", {}),
        ("0 1\n1 nan\n2 2.5\n", {}),
        (",t,v\n0,0,1\n1,1,\n2,2,2.5\n", {}),
        ("t,v,std\ns,V,V\n0,1,0.1\n1,,\n2,2.5,0.1\n", {}),
        ("day,v\n2024-02-28,1\n2024-02-29,\n2024-03-01,2.5\n", {}),
        ("t,heat,v (mV)\n0,20,1000\n1,21,\n2,22,2500\n", {"values": "v", "unit": "V"}),
    ],
)
def test_a_file_as_people_save_it(tmp_path, text, arguments):
    (path := tmp_path / "data.csv").write_text(text)
    match = Match(path, **arguments)
    assert misfit(match, [4, 99, 6.5]) == pytest.approx(np.sqrt(12.5))
    assert misfit(match, ([0, 3], [1, 3.25])) == pytest.approx(0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,v,heat\n0,1,20\n1,2,21\n", "Name the one to match"),
        ("t,v\n0,1\n1,<2\n", "column v: '<2' is neither"),
        ("t,v\n0,1\n1,2,5\n2,3\n", "row 3: it has more cells"),
        ("t,v\n0,1\n,2\n2,3\n", "the axis must be .* without gaps"),
        ("t,v,sigma\n0,1,0\n1,2,1\n", "sigma must be a positive"),
        ("t,v\n" + "0,1\n" * 10_001, "limit of 10,000"),
    ],
    ids=range(6),
)
def test_a_doubtful_file_is_refused(tmp_path, text, message):
    (path := tmp_path / "data.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        Match(path)


def test_data_may_repeat_a_point_and_lie_between_a_curves_samples():
    match = Match([2, 1, 1], [4, 1, 3])
    assert misfit(match, [4, 1, 3]) == 0
    assert misfit(match, ([0, 2], [0, 4])) == pytest.approx(np.sqrt(2 / 3))
    declared = {"variables": BOX, "objectives": {"p": match}, "formulas": {"p": "y * y"}}
    problem = NamedProblem(lambda d: {"y": [0, 2]}, **declared, curves={"y": [0, 2]})
    assert problem.evaluate({"a": 0, "b": 0}).item() == pytest.approx(np.sqrt(2 / 3))
    with pytest.raises(ValueError, match="must cover its data, and has no value at 2"):
        NamedProblem(None, **declared, curves={"y": [0, 1.5]})


def test_a_parameter_that_ends_on_its_bound_is_named():
    best = np.linalg.lstsq(DESIGNS[0], DATA[0])[0]
    box = BOX | {"a": Range(best[0] + 0.005, 5)}  # so near that no step would gain much
    table = explain.parameters(fit({"y": Match(T, DATA[0], 0.1)}, variables=box))
    assert table.loc["a", "value"] == pytest.approx(box["a"].lower)
    assert table.attrs["message"].startswith("The fit has a on a bound")
