"""Values that are observed, pinned for one ask, or shared by a batch."""

import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from pymoo.core.variable import Choice
from toys import Bowls, run

from pymoo_spmo import (
    SPMO,
    Ambient,
    AtMost,
    Levels,
    Minimize,
    NamedProblem,
    Range,
    SPMOWarning,
    baselines,
    explain,
    load,
    minimize_async,
)
from pymoo_spmo.search._batch_values import greedy_batch


def dry(d):
    """The best heat is a hundredth of the humidity. Damp days are worse whatever is done."""
    return {"y": (d["heat"] - d["humidity"] / 100) ** 2 + d["humidity"] / 100, "load": d["heat"]}


def dryer(**terms):
    variables = {"heat": Range(0, 1), "humidity": Ambient(20, 90, unit="%")}
    return NamedProblem(dry, variables, {"y": Minimize(goal=0, worst=1)}, **terms)


class Weather:
    def __init__(self, n, last):
        self.values = [*np.random.default_rng(0).uniform(20, 90, n - 1).tolist(), last]
        self.calls = 0

    def __call__(self):
        self.calls += 1
        return {"humidity": self.values[self.calls - 1]}


@pytest.fixture(scope="module")
def dried(tmp_path_factory):
    journal, weather = tmp_path_factory.mktemp("dryer") / "run.jsonl", Weather(30, last=75)
    return run(dryer(), 30, given=weather, journal=journal), weather, journal


def test_the_search_follows_the_weather_and_never_chooses_it(dried):
    table, weather = dried[0].to_frame(), dried[1]
    assert table["humidity"].tolist() == weather.values
    assert (table["heat"] - table["humidity"] / 100)[-10:].abs().median() < 0.03


def test_the_design_is_for_the_values_last_given(dried):
    res, _, journal = dried
    for each in (res, load(journal), pickle.loads(pickle.dumps(res))):
        assert each.design == {"heat": pytest.approx(0.75, abs=0.03), "humidity": 75}
        assert each.F_predicted == pytest.approx([0.75], abs=0.005)


def test_a_design_that_was_measured_at_other_values_says_so(dried):
    algorithm = SPMO(initial_data=dried[0], given={"humidity": 33}).setup(dryer())
    res = algorithm.result()
    assert res.design == {"heat": pytest.approx(0.33, abs=0.06), "humidity": 33}
    assert res.X["humidity"] != 33
    assert res.F[0] == dry(res.X)["y"]
    assert "best at humidity = 33" in " ".join(str(res).split())


def test_a_new_value_of_the_option_counts_as_the_last_given():
    def humidity(**options):
        return SPMO(journal="run.jsonl", **options).setup(dryer()).result().design["humidity"]

    algorithm = SPMO(journal="run.jsonl", given={"humidity": 30}).setup(dryer())
    X = algorithm.ask(given={"humidity": 40}).get("X")
    algorithm.tell(X=X, outputs=list(map(dry, X)))
    algorithm.finalize()
    assert [humidity(), *(humidity(given={"humidity": h}) for h in (30, 50))] == [40, 40, 50]


def test_best_for_answers_for_other_conditions(dried):
    answer = explain.best_for(dried[0], {"humidity": 40})
    assert answer.design == {"heat": pytest.approx(0.4, abs=0.02), "humidity": 40}
    assert answer.outputs["y"] == pytest.approx(dry(answer.design)["y"], abs=0.01)
    assert explain.best_for(dried[0], {"heat": 0.7}).design == {"heat": 0.7, "humidity": 75}


def test_what_if_cannot_change_the_weather(dried):
    answer = explain.what_if(dried[0], {"y": 0.3})
    assert answer.design["humidity"] == 75
    assert answer.chance < 0.1


def test_a_limit_that_held_in_other_weather_is_judged_anew():
    def simulate(d):
        return {"y": 1 - d["heat"], "load": d["heat"] + d["humidity"] / 100}

    grid = itertools.product(np.linspace(0, 1, 11), (20, 40, 60))
    rows = [{"heat": heat, "humidity": humidity} for heat, humidity in grid]
    variables = {"heat": Range(0, 1), "humidity": Ambient(20, 90)}
    problem = NamedProblem(None, variables, {"y": Minimize()}, {"load": AtMost(1)})
    data = pd.DataFrame([row | simulate(row) for row in rows])
    res = SPMO(initial_data=data, given={"humidity": 55}).setup(problem).result()
    assert res.design["heat"] == pytest.approx(0.4)


def test_a_result_may_come_with_the_humidity_that_was_really_observed():
    algorithm = SPMO().setup(dryer())
    asked = [each.X | {"humidity": 81} for each in algorithm.ask(2, given={"humidity": 55})]
    rows = [x | dry(x) for x in asked]
    algorithm.tell(pd.DataFrame([rows[0] | {"id": 0}]))
    algorithm.tell(pd.DataFrame([rows[1]]))
    assert not len(algorithm.pending)
    assert algorithm.pop.get("X").tolist() == asked


def test_a_resumed_point_is_asked_anew_if_the_weather_has_changed():
    SPMO(journal="run.jsonl").setup(dryer()).ask(2, given={"humidity": 30})
    res = run(dryer(), 3, journal="run.jsonl", seed=None, given=lambda: {"humidity": 60})
    assert res.to_frame()["humidity"].tolist() == [60] * 3


def react(d):
    x = np.array([d["a"], d["b"], d["c"]]) + 0.03 * (d["site"] == "pilot")
    return {"y": np.square(x - [0.8, 0.15, 0.7]).sum() - 0.5 * (d["site"] == "pilot")}


def sites():
    variables = dict.fromkeys("abc", Range(0, 1)) | {"site": Ambient(options=["pilot", "plant"])}
    return NamedProblem(react, variables, {"y": Minimize(goal=-1, worst=1)})


def test_a_sister_site_helps_and_its_better_rows_are_never_recommended():
    pilot = run(sites(), 30, algorithm=baselines.Sobol, given={"site": "pilot"})
    before = SPMO(initial_data=pilot, given={"site": "plant"}).setup(sites()).result()
    assert (before.design, before.message) == (None, "No evaluation has site = plant yet.")
    with pytest.warns(SPMOWarning, match="nothing says how it differs"):
        assert explain.best_for(before, {}).design is None
    assert explain.best_for(before, {"site": "pilot"}).design["a"] == pytest.approx(0.77, abs=0.05)
    helped, fresh = (
        run(sites(), 6, given={"site": "plant"}, initial_data=d) for d in (pilot, None)
    )
    assert helped.design["site"] == "plant"
    assert helped.outputs["y"] < min(0.01, fresh.outputs["y"])


def plate(simulate=None, **terms):
    def bake(d):
        return {"y": (d["oven"] - 120) ** 2 / 1e4 + (d["a"] - 0.2) ** 2 + 0.1 * (d["pan"] == "tin")}

    variables = {"oven": Levels([60, 80, 100, 120, 160]), "a": Range(0, 1), "b": Range(0, 1)}
    variables |= {"pan": Choice(options=["tin", "glass"])}
    return NamedProblem(simulate or bake, variables, {"y": Minimize()}, **terms)


@pytest.mark.parametrize("algorithm", [SPMO, baselines.Sobol])
def test_given_pins_any_variable_for_one_ask(algorithm):
    problem = plate(rules=["a + b == 1"])
    optimiser = algorithm().setup(problem, seed=1)
    for given in ({"a": 0.25}, {"oven": 80, "pan": "tin"}, {"b": 0.5}, {"oven": 60}):
        X = optimiser.ask(4, given=given).get("X")
        assert [{name: x[name] for name in given} for x in X] == [given] * 4
        assert [x["a"] + x["b"] for x in X] == pytest.approx([1] * 4)
        optimiser.tell(X=X, outputs=list(map(problem.simulate, X)))
    assert {x["oven"] for x in optimiser.ask(8).get("X")} - {60}


def test_given_names_the_variables_of_a_plain_problem_too():
    assert run(Bowls(), 9, given={"x2": 0.25}).pop.get("X")[:, 1].tolist() == [0.25] * 9


def test_running_out_of_points_under_a_pin_does_not_end_the_run():
    algorithm = SPMO().setup(plate())
    with pytest.warns(SPMOWarning, match="No further point with oven = 60, a = 0, b = 0"):
        assert len(algorithm.ask(3, given={"oven": 60, "a": 0, "b": 0})) == 2
    assert algorithm.has_next()
    assert len(algorithm.ask(3)) == 3


def ovens(res, size):
    return res.to_frame().groupby(np.arange(len(res.pop)) // size)["oven"]


def test_a_batch_has_one_value_and_the_best_is_found():
    res = run(plate(per_batch=["oven"]), 32, batch_size=4)
    assert (ovens(res, 4).nunique() == 1).all()
    assert ovens(res, 4).first()[:2].nunique() == 2
    assert res.design["oven"] == 120
    assert res.outputs["y"] < 1e-3


def test_a_batchs_value_is_chosen_for_the_batch_and_not_for_its_first_point():
    """The cold oven has the best point, but only one that is untried."""
    variables = {"oven": Choice(options=["cold", "hot"]), "n": Range(0, 7, step=1)}
    terms = {"per_batch": ["oven"], "rules": ["oven == 'hot' or n <= 3"]}
    problem = NamedProblem(None, variables | {"m": Range(0, 7, step=1)}, {"y": Minimize()}, **terms)
    cold = [("cold", n, m, 0.5 - 0.03 * (n + m)) for n in range(4) for m in range(8)][:-1]
    hot = [("hot", 0, 0, 0.9), ("hot", 7, 7, 0.5), ("hot", 0, 7, 0.3), ("hot", 7, 0, 0.8)]
    data = pd.DataFrame(cold + hot, columns=["oven", "n", "m", "y"])
    alone, batch = (
        SPMO(initial_data=data, strategy="paper").setup(problem, seed=1).ask(n) for n in (1, 6)
    )
    assert alone.get("X")[0] == {"oven": "cold", "n": 3, "m": 7}
    assert [x["oven"] for x in batch.get("X")] == ["hot"] * 6


def test_the_gain_of_a_batch_is_the_expected_improvement_of_its_best_point():
    class Checking:
        name = "checking"

        def propose(self, context):
            points, log_gain = greedy_batch(context, 4)
            U = context.region.space.encode(np.array(points))
            best = context.score(context.model.sample(U, 20_000)).min(axis=1)
            found.extend([np.exp(log_gain), np.maximum(context.scores.min() - best, 0).mean()])
            return U[0], None

    found = []
    run(Bowls(), 6, n_initial=5, n_samples=4096, strategy=Checking())
    assert found[0] == pytest.approx(found[1], rel=0.05)


def test_workers_and_a_resumed_run_keep_batches_whole():
    with ThreadPoolExecutor(3) as pool:
        res = minimize_async(
            plate(per_batch=["oven"]), SPMO(), ("n_eval", 12), executor=pool, seed=1
        )
    assert (ovens(res, 3).nunique() == 1).all()
    first = SPMO(journal="run.jsonl").setup(plate(per_batch=["oven"])).ask(2)
    again = SPMO(journal="run.jsonl").setup(plate(per_batch=["oven"])).ask(5)
    assert {x["oven"] for x in again.get("X")} == {first[0].X["oven"]}


def test_a_design_of_ones_own_is_split_into_batches():
    design = [{"oven": oven, "a": a, "b": 0, "pan": "tin"} for oven in (60, 160) for a in (0, 1)]
    algorithm = SPMO(sampling=design).setup(plate(per_batch=["oven"]))
    first, second = (algorithm.ask(3).get("X").tolist() for _ in range(2))
    assert first[:2] + second[:2] == design
    assert [x["oven"] for x in first + second] == [60] * 3 + [160] * 3


@pytest.mark.parametrize(
    ("act", "cause"),
    [
        (lambda: run(dryer(), 5), "humidity is observed, so it must be given"),
        (lambda: run(dryer(), 5, given={"humdity": 50}), "Did you mean 'humidity'"),
        (lambda: run(dryer(), 5, given={"humidity": 95}), "given as 95, and takes 20 to 90"),
        (lambda: run(dryer(), 5, given=lambda: 50), "must be a dict"),
        (lambda: SPMO(given=50), "a dict by name, or a function"),
        (lambda: SPMO().setup(plate()).ask(1, given={"oven": 70}), "takes 60, 80"),
        (lambda: SPMO().setup(plate()).ask(1, given={"pan": "Tin "}), "not one of the options"),
        (lambda: Ambient(), "either two bounds, or options"),
        (lambda: Ambient(["pilot", "plant"]), "lower must be a finite number"),
        (lambda: plate(per_batch="oven"), "must be a list"),
        (lambda: plate(per_batch=["ovens"]), "Did you mean 'oven'"),
    ],
)
def test_bad_input_is_refused(act, cause):
    with pytest.raises(ValueError, match=cause):
        act()


def test_two_days_are_said_to_be_too_few_to_predict_a_third():
    algorithm = SPMO().setup(dryer(), seed=1)

    def result_after(*days):
        for humidity in days:
            X = algorithm.ask(4, given={"humidity": humidity}).get("X")
            algorithm.tell(X=X, outputs=[dry(x) for x in X])
        return algorithm.result()

    early = result_after(30, 60)
    assert "only 2 settings of humidity" in str(early)
    assert "too few" in explain.best_for(early, {"humidity": 45}).message
    assert "too few" not in str(result_after(80))


def test_a_value_that_was_observed_past_its_range_bars_nothing():
    rows = [{"heat": heat, "humidity": 92.0} for heat in (0.1, 0.5, 0.9)]
    table = pd.DataFrame([row | dry(row) for row in rows])
    res = SPMO(initial_data=table).setup(dryer(), seed=1).result()
    assert res.design == {"heat": 0.9, "humidity": 90}


def test_where_nothing_can_be_trusted_the_answer_is_the_best_guess():
    """And not the design that happens to be nearest to an evaluation."""
    rows = [{"heat": h, "humidity": u} for h in np.linspace(0, 1, 6) for u in (20, 22, 24)]
    table = pd.DataFrame([*rows, {"heat": 0.0, "humidity": 30}])
    table["y"] = (table["heat"] - 0.7) ** 2
    res = SPMO(initial_data=table).setup(dryer(), seed=1).result()
    answer = explain.best_for(res, {"humidity": 90})
    assert "cannot be trusted" in answer.message
    assert answer.design["heat"] == pytest.approx(0.7, abs=0.06)
