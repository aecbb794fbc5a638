"""pymoo's other tools work with the algorithm and its result."""

import copy

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from pymoo.algorithms.hyperparameters import HyperparameterProblem, MultiRun
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.constraints.as_obj import ConstraintsAsObjective
from pymoo.constraints.as_penalty import ConstraintsAsPenalty
from pymoo.constraints.eps import AdaptiveEpsilonConstraintHandling
from pymoo.core.callback import Callback
from pymoo.core.evaluator import Evaluator
from pymoo.core.mixed import MixedVariableGA
from pymoo.core.parameters import flatten, get_params, hierarchical, set_params
from pymoo.decomposition.asf import ASF
from pymoo.indicators.hv import HV
from pymoo.indicators.igd import IGD
from pymoo.mcdm.pseudo_weights import PseudoWeights
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.problems.functional import FunctionalProblem
from pymoo.termination import get_termination
from pymoo.termination.default import (
    DefaultSingleObjectiveTermination,
)
from pymoo.termination.ftol import MultiObjectiveSpaceTermination
from pymoo.termination.robust import RobustTermination
from pymoo.termination.xtol import DesignSpaceTermination
from pymoo.util.archive import MultiObjectiveArchive
from pymoo.util.display.column import Column
from pymoo.util.display.output import Output
from pymoo.util.running_metric import RunningMetricAnimation
from pymoo.visualization.pcp import PCP
from pymoo.visualization.radar import Radar
from pymoo.visualization.scatter import Scatter
from toys import Bowls, run

from pymoo_spmo import SPMO


def test_pymoos_tools_take_the_result(tmp_path):
    res = run(get_problem("dtlz2", n_var=4), 25)
    front, hv = res.front.get("F"), HV(ref_point=np.full(3, 1.5))
    assert hv(res.pop.get("F")) == pytest.approx(hv(front))
    assert IGD(front)(res.F) > IGD(front)(front) == 0
    n_evals = [entry.evaluator.n_eval for entry in res.history]
    assert n_evals == [len(entry.pop) for entry in res.history] == list(range(n_evals[0], 26))
    assert [entry.n_gen for entry in res.history] == list(range(1, len(n_evals) + 1))
    assert_allclose(
        [np.linalg.norm(e.opt.get("F")[e.opt.get("feas")]) for e in res.history],
        res.trace[n_evals[0] - 1 :],
    )
    bounds = [np.zeros(3), np.full(3, 2.0)]
    for i, plot in enumerate(
        [Scatter().add(front), PCP(bounds=bounds).add(res.F), Radar(bounds=bounds).add(res.F)]
    ):
        plot.save(tmp_path / f"{i}.png")
        assert (tmp_path / f"{i}.png").stat().st_size > 5000


def sphere(**declared):
    return FunctionalProblem(2, lambda x: np.sum((x - 0.3) ** 2), xl=-1, xu=3, **declared)


def test_hyperparameters():
    algorithm = SPMO()
    assert set(flatten(get_params(algorithm))) == {"n_initial", "n_samples", "strategy"}
    runs = MultiRun(sphere(), seeds=[1], termination=("n_eval", 30))
    tuned = minimize(
        HyperparameterProblem(algorithm, runs), MixedVariableGA(6), ("n_gen", 1), seed=1
    )
    set_params(algorithm, hierarchical(tuned.X))
    assert algorithm.n_initial == tuned.X["n_initial"]
    assert np.ptp(tuned.pop.get("F")) > 0
    assert_array_equal(minimize(sphere(), algorithm, ("n_eval", 30), seed=1).F, tuned.F)


def test_constraint_handling_by_wrappers():
    problem = sphere(constr_ieq=[lambda x: 0.5 - x[0]])
    assert_allclose(run(ConstraintsAsPenalty(problem, penalty=1.0), 60).X, [0.5, 0.3], atol=0.03)
    as_objective = run(ConstraintsAsObjective(problem), 30, utopian=0, scale=[0.01, 1])
    assert_allclose(as_objective.X, [[0.5, 0.3]], atol=0.05)
    with pytest.raises(ValueError, match="without the wrapper"):
        minimize(problem, AdaptiveEpsilonConstraintHandling(SPMO()), ("n_eval", 9))


def test_running_metric_and_video_frames_from_the_history(tmp_path):
    res = minimize(get_problem("zdt1", n_var=3), SPMO(), ("n_eval", 14), seed=1, save_history=True)
    running = RunningMetricAnimation(delta_gen=4, n_plots=2, key_press=False, do_show=False)
    for entry in res.history:
        running.update(entry)
    pyplot.close("all")
    assert len(running.running.delta_f) == len(res.history)
    entry = res.history[-2]
    frame = Scatter(title=f"Gen {entry.n_gen}").add(entry.pop.get("F"))
    frame.add(entry.problem.pareto_front(), plot_type="line").save(tmp_path / "frame.png")
    assert (tmp_path / "frame.png").stat().st_size > 5000


def test_a_callback_an_output_an_evaluator_and_an_archive_of_ones_own(capsys):
    class Best(Callback):
        def notify(self, algorithm):
            self.data.setdefault("best", []).append(algorithm.opt.get("F")[0])

    class Size(Output):
        def __init__(self):
            super().__init__()
            self.size = Column("size")
            self.columns += [self.size]

        def update(self, algorithm):
            super().update(algorithm)
            self.size.set(len(algorithm.pop))

    class Tagging(Evaluator):
        def _eval(self, problem, pop, *args, **kwargs):
            super()._eval(problem, pop, *args, **kwargs)
            pop.set("tag", "seen")

    algorithm = SPMO(evaluator=Tagging(), archive=MultiObjectiveArchive())
    res = minimize(Bowls(), algorithm, ("n_eval", 12), callback=Best(), output=Size(), verbose=True)
    assert_array_equal(res.algorithm.callback.data["best"][-1], res.F[0])
    assert capsys.readouterr().out.split()[-1] == "12"
    assert res.pop.get("tag").tolist() == ["seen"] * 12
    assert_array_equal(*(np.sort(part.get("F"), axis=0) for part in (res.archive, res.front)))


@pytest.mark.parametrize(
    ("problem", "termination"),
    [
        (Bowls(), RobustTermination(DesignSpaceTermination(tol=0.01), period=8)),
        (Bowls(), RobustTermination(MultiObjectiveSpaceTermination(tol=0.01), period=8)),
        (sphere(), DefaultSingleObjectiveTermination(xtol=1e-3, period=8, n_max_evals=300)),
        (sphere(), get_termination("fmin", 1e-4)),
    ],
)
def test_terminations_that_watch_convergence(problem, termination):
    assert 8 <= len(minimize(problem, SPMO(), termination, seed=1).pop) < 100


def test_populations_pass_to_and_from_other_algorithms():
    before = minimize(Bowls(), NSGA2(pop_size=8), ("n_gen", 2), seed=1)
    problem = Bowls()
    res = run(problem, 10, sampling=before.pop)
    assert len(problem.calls) == 10
    after = minimize(problem, NSGA2(pop_size=18, sampling=copy.deepcopy(res.pop)), ("n_gen", 1))
    assert len(problem.calls) == 10
    assert len(after.F) == len(res.front)


def test_decision_making_on_the_front():
    F = run(Bowls(), 30).front.get("F")
    for row in (ASF().do(F, np.ones(2)).argmin(), PseudoWeights(np.array([0.5, 0.5])).do(F)):
        assert_allclose(F[row], 0.18, atol=0.05)
