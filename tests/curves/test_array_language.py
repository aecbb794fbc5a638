"""Arrays and curves in formulas and rules: values against NumPy, gradients, and errors."""

import random

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pymoo_spmo import AtLeast, AtMost, Minimize, NamedProblem, Range
from pymoo_spmo._expressions.graph import Graph, Program
from pymoo_spmo._expressions.syntax import Expression, ExpressionError
from pymoo_spmo._expressions.translation import translate
from pymoo_spmo._support.values import one_of

AXIS = np.array([0, 0.1, 0.3, 1, 2, 5])
LOSS, STRESS = np.array([3, -1, 4, 1.5, -5, 9]), np.array([2.0, 7, -8])


def problem_of(text, loss=LOSS, objective="y", **more):
    return NamedProblem(
        lambda d: {"loss": loss, "stress": STRESS, "mass": 2},
        {"w": Range(0, 9, size=3), "x": Range(0, 9)},
        {objective: Minimize(), "peak": Minimize()},
        formulas={"y": text, "peak": "max(loss[:1])"},
        curves={"loss": AXIS},
        **more,
    )


def value(text, loss=LOSS):
    return problem_of(text, loss).evaluate({"w": [1, 2, 6], "x": 3}, return_values_of=["F"])[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("max(loss[0.1:2]) - min(loss[0.1:2])", 9), ("loss[5]", 9), ("loss[3]", -5 + 14 / 3),
        ("rms(loss - 1)", np.sqrt(np.mean((LOSS - 1) ** 2))), ("mean(loss[1:])", 5.5 / 3),
        ("integral(loss * x)", 3 * np.trapezoid(LOSS, AXIS)), ("sum(loss[:0.1 * 3])", 6),
        ("max(abs(stress)) * mass", 16), ("stress[1]", 7), ("sum(stress[1:] > 0)", 1),
        ("sum(stress / w)", 2 + 3.5 - 8 / 6), ("w[2] + mean(w[0:1]) + mass", 9.5),
        ("max(max(loss, 0) - loss)", 5), ("(loss * loss)[0.05]", 5),
        ("max(loss - mean(loss))", 85 / 12),
    ],
)  # fmt: skip
def test_values(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize("order", [1, -1])
def test_a_solvers_own_axis_is_interpolated(order):
    own = np.linspace(-1, 6, 11)[::order]
    assert value("loss[0.3] + integral(loss)", (own, 2 * own)) == pytest.approx(25.6)


def test_a_gap_spoils_only_the_formulas_that_need_it():
    for loss in (np.append(LOSS[:5], np.nan), (AXIS[:5], LOSS[:5])):
        assert value("min(loss[:2]) + loss[2]", loss) == -10
        out = problem_of("mean(loss)", loss).evaluate({"w": 1, "x": 3}, return_as_dictionary=True)
        assert np.isinf(out["F"]).all() and "loss has no value at 5" in str(out["error"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("loss[6]", "no value at 6: its axis runs from 0 to 5"), ("max(loss[3:4])", "no sample"),
        ("loss[x]", "fixed number"), ("max(x)", "one number where"), ("x[0]", "one number where"),
        ("max(loss + w)", "different axes"), ("max(loss[0:2:1])", "one value belongs"),
        ("loss", "objective y is an array"), ("w * 2", "objective y is an array"),
        ("max(losss)", "Did you mean 'loss'"), ("w[3]", "no value at 3"),
        ("stress[3]", "stress has 3.*no value at 3"), ("max(stress * loss)", "stress has 3"),
        ("2 * stress", "no number for stress"),
    ],
)  # fmt: skip
def test_errors(text, message):
    with pytest.raises(ValueError, match=message):
        value(text)


@pytest.mark.parametrize(
    ("loss", "message"),
    [
        (LOSS[:4], "loss with 4 values, for an axis of 6"), (1.5, "loss with 1 values"),
        ((AXIS, LOSS[:4]), "not two equally long"), ((LOSS, AXIS), "neither rises nor falls"),
        (np.ones((2, 100_001)), "limit of 100,000"), (LOSS * 1j, "no number for loss"),
    ],
)  # fmt: skip
def test_a_curve_that_cannot_be_one_is_refused(loss, message):
    with pytest.raises(ValueError, match=message):
        value("max(loss)", loss)


def test_a_limit_holds_for_each_element():
    limits = {"stress": [AtLeast(-10), AtMost(5)], "loss": AtMost(10)}
    G = problem_of("mass", constraints=limits).evaluate({"w": 1, "x": 3}, return_values_of=["G"])
    assert G.tolist() == [-2, 2, -1]


def test_a_limit_holds_for_each_element_of_a_formula_of_the_variables():
    problem = problem_of("2 * w", objective="x", constraints={"y": AtMost(10)})
    assert problem.evaluate({"w": [1, 6, 2], "x": 3}, return_values_of=["G"]).tolist() == [2]


def test_sums_of_an_array_variable_are_linear_rules():
    problem = problem_of("mass", rules=["sum(w) == 6", "2 * mean(w[1:] - x) <= 1", "max(w) <= 4"])
    G, H = problem.evaluate({"w": [1, 2, 6], "x": 3}, return_values_of=["G", "H"])
    assert (G > 0).all() and H[0] > 0
    G, H = problem.evaluate({"w": [1, 2, 3], "x": 3}, return_values_of=["G", "H"])
    assert (G <= 0).all() and H[0] == 0
    with pytest.raises(ValueError, match="is an array"):
        problem_of("mass", rules=["w <= 4"])


def program(text):
    graph = Graph()
    names = {"v": graph.apply("stack", *map(graph.input, range(4))), "a": graph.input(4)}
    node = translate(
        Expression(text, "It", names), graph, lambda t: names[one_of("It", t.value, names)]
    )
    return Program(graph, [graph.apply("total", node) if node in graph.axes else node])


@pytest.mark.parametrize(
    "text",
    [
        "rms(v * a - 1)",
        "max(abs(v - a)) * min(v[1:])",
        "integral(exp(v) / a)",
        "v[1.5] * mean(v**2)",
    ],
)
def test_gradients_agree_with_finite_differences(text):
    compiled, X = program(text), np.random.default_rng(0).uniform(0.5, 2, (5, 3, 1))
    gradient = compiled.trace(dict(enumerate(X)), (3, 2))[1](np.ones((1, 3, 2)))
    for key, step in enumerate(1e-6 * np.eye(5)[:, :, None, None]):
        above, below = (compiled(dict(enumerate(X + side * step)), (3, 2))[0] for side in (1, -1))
        assert_allclose(gradient.get(key, 0), (above - below) / 2e-6, atol=1e-6)


def test_fuzzed_text_is_refused_with_our_error_or_has_a_value():
    rng, accepted = random.Random(2), 0
    words = [*"vvva012-*:[],()<.=", "v[", "v[", "]", ":]", "1:2", "1e9", "1/0", "'x'", "in", "not"]
    words += ["max(", "rms(", "integral(", "sum(", "mean(v)", "where(", "count(", ")", "v[1:]"]
    for _ in range(15_000):
        text = rng.choice(["", " "]).join(rng.choices(words, k=rng.randint(1, 6)))
        try:
            accepted += np.isfinite(program(text)(dict(enumerate(np.arange(1.0, 6))))[0])
        except ExpressionError as error:
            assert str(error).startswith("It ")
    assert accepted > 400
