"""A problem that always fails alike stops the run, and costs no budget."""

import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest
from toys import Bowls, run

from pymoo_spmo import SPMO, Minimize, NamedProblem, Range, minimize_async


@pytest.mark.parametrize(
    ("command", "most"), [(["./no-such-solver"], 3), (["sh", "-c", "exit 127"], 10)]
)
@pytest.mark.parametrize("workers", [0, 2])
def test_a_broken_program_stops_the_run_early_and_costs_no_budget(command, most, workers, tmp_path):
    def solve(change):
        problem, options = Bowls(change), {"on_error": "skip", "journal": tmp_path / "j"}
        if not workers:
            return run(problem, 25, **options)
        with ThreadPoolExecutor(workers) as pool:
            return minimize_async(problem, SPMO(**options), ("n_eval", 25), executor=pool, seed=1)

    with pytest.raises(RuntimeError, match=r"raised .*Error.*mend it"):
        solve(lambda x, out, _: subprocess.run([*command, str(x[0])], check=True))
    assert (tmp_path / "j").read_text().count('"tell"') <= most + workers
    mended = solve(None)
    assert len(mended.problem.calls) == len(mended.pop) == 25
    assert not mended.pop.get("failed").any()


def test_failures_of_different_kinds_do_not_stop_the_run():
    def crash(x, out, call):
        if call <= 14:
            raise ValueError(["no mesh", "no convergence"][call % 2])

    assert run(Bowls(crash), 20, on_error="skip").pop.get("failed").sum() == 14


def test_a_failure_that_is_no_exception_is_quoted():
    curve = NamedProblem(
        lambda design: {"y": [design["x"], float("nan")]},
        {"x": Range(0, 1)},
        {"peak": Minimize()},
        formulas={"peak": "max(y)"},
        curves={"y": [0, 5]},
    )
    with pytest.raises(RuntimeError, match='evaluations failed with "y has no value at 5", so the'):
        run(curve, 20)
