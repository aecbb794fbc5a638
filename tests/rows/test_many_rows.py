"""Many results at once find their pending points, with work in proportion to their number."""

import cProfile
import pstats

import numpy as np
import pandas as pd
import pytest
from pymoo.core.variable import Choice

from pymoo_spmo import SPMO, Levels, Minimize, NamedProblem, Range

VARIABLES = {name: Range(0, 1) for name in "abc"} | {
    "rate": Range(0.01, 100, log=True),
    "oven": Levels([20, 40, 80]),
    "alloy": Choice(options=["steel", "brass"]),
}


def as_points(algorithm, sheet):
    X = sheet[list(VARIABLES)].to_dict("records")
    algorithm.tell(X=X, F=sheet[["y"]].to_numpy())


def as_rounded_sheet(algorithm, sheet):
    algorithm.tell(sheet.drop(columns="id").round(3))


def as_read_off(algorithm, sheet):
    algorithm.tell(sheet.drop(columns="id").assign(a=sheet.a * 0.99, oven=sheet.oven + 0.3))


def with_ids_and_a_moved_setting(algorithm, sheet):
    algorithm.tell(sheet.assign(a=(sheet.a + 0.05) % 1))


def calls_to_tell(n, tell):
    """Tell n pending points in another order, each with its id as its output."""
    problem = NamedProblem(None, VARIABLES, {"y": Minimize()})
    algorithm = SPMO(n_initial=n).setup(problem, termination=("n_eval", n + 1), seed=1)
    sheet = pd.DataFrame([{"id": each.get("id"), **each.X} for each in algorithm.ask()])
    sheet = sheet.assign(y=sheet.id.astype(float)).sample(frac=1, random_state=0)
    (profile := cProfile.Profile()).runcall(tell, algorithm, sheet)
    assert not len(algorithm.pending)
    np.testing.assert_array_equal(algorithm.pop.get("id"), np.arange(n))
    np.testing.assert_array_equal(algorithm.pop.get("F")[:, 0], np.arange(n))
    return pstats.Stats(profile).total_calls


@pytest.mark.parametrize(
    "tell", [as_points, as_rounded_sheet, as_read_off, with_ids_and_a_moved_setting]
)
def test_five_times_the_pending_points_take_five_times_the_calls(tell):
    assert calls_to_tell(150, tell) < 6 * calls_to_tell(30, tell)
