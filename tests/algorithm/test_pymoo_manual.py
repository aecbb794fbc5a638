"""The recipes of pymoo's manual that apply to any algorithm, and its ways to customise one."""

import copy
import pickle
import pickletools

import dill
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
from pymoo.core.population import Population
from pymoo.decomposition.asf import ASF
from pymoo.mcdm.pseudo_weights import PseudoWeights
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.problems.functional import FunctionalProblem
from pymoo.termination import get_termination
from pymoo.termination.default import DefaultSingleObjectiveTermination
from pymoo.termination.ftol import MultiObjectiveSpaceTermination
from pymoo.termination.robust import RobustTermination
from pymoo.termination.xtol import DesignSpaceTermination
from pymoo.util.archive import MultiObjectiveArchive
from pymoo.util.display.column import Column
from pymoo.util.display.output import Output
from pymoo.util.running_metric import RunningMetricAnimation
from pymoo.visualization.scatter import Scatter
from toys import Bowls, Mixed, bowls, run

from pymoo_spmo import SPMO, BoTorchEngine, SPMOWarning, baselines, problems, search

HOOKS = [
    "_setup", "next", "ask", "infill", "_initialize_infill", "_infill", "tell", "advance",
    "_initialize_advance", "_advance", "_post_advance", "_set_optimum", "_finalize",
]  # fmt: skip


def sphere(**declared):
    return FunctionalProblem(2, lambda x: np.sum((x - 0.3) ** 2), xl=-1, xu=3, **declared)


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


def test_options_are_attributes_before_and_during_a_run():
    def widen(algorithm):
        if algorithm.n_gen == 3:
            algorithm.batch_size, algorithm.weights = 2, [1, 0]

    algorithm = SPMO(n_initial=4)
    algorithm.batch_size = 5
    res = minimize(Bowls(), algorithm, ("n_eval", 30), seed=1, callback=widen)
    assert [len(step.off) for step in res.history[:5]] == [4, 5, 5, 2, 2]
    assert_allclose(res.X, 0.2, atol=0.02)
    algorithm.batch_size = 0
    with pytest.raises(ValueError, match="batch_size"):
        minimize(Bowls(), algorithm)
    res.algorithm.noise = True
    with pytest.raises(ValueError, match="noise cannot be changed"):
        res.algorithm.ask()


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


def test_a_history_entry_says_how_to_go_on():
    res = run(Bowls(), 9)
    with pytest.raises(TypeError, match=r"initial_data=entry\.pop"):
        minimize(res.problem, res.history[2], ("n_eval", 20))
    assert len(run(Bowls(), 3, initial_data=res.history[2].pop).pop) == len(res.history[2].pop) + 3


@pytest.mark.parametrize("module", [dill, pickle])
@pytest.mark.parametrize("termination", [("n_eval", 16), get_termination("n_eval", 16)])
def test_a_finished_checkpoint_says_how_to_extend_it(module, termination):
    algorithm = SPMO()
    minimize(Bowls(), algorithm, ("n_eval", 10), seed=1, copy_algorithm=False)
    checkpoint = module.loads(module.dumps(algorithm))
    with pytest.warns(SPMOWarning, match="algorithm.termination = "):
        assert len(minimize(Bowls(), checkpoint, ("n_eval", 16)).pop) == 10
    checkpoint.termination = termination
    assert_array_equal(minimize(Bowls(), checkpoint).pop.get("X"), run(Bowls(), 16).pop.get("X"))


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


@pytest.mark.parametrize(
    ("problem", "algorithm"),
    [
        (Mixed(), SPMO(verbose=True, metric="tchebycheff")),
        (
            problems.get_problem("car_cab"),
            SPMO(strategy=search.Portfolio(search.default_searches())),
        ),
        (problems.get_problem("dtlz2"), SPMO(engine=BoTorchEngine())),
        (Bowls(), baselines.EHVI(ref_point=4)),
    ],
)
def test_a_pickle_is_versioned_and_names_no_private_module(problem, algorithm, tmp_path):
    res = minimize(problem, algorithm, ("n_eval", 8), journal=tmp_path / "j", seed=1)
    data = pickle.dumps(res)
    texts = {text for _, text, _ in pickletools.genops(data) if isinstance(text, str)}
    assert not [text for text in texts if text.startswith("pymoo_spmo") and "._" in text]
    assert str(pickle.loads(data)) == str(res)
    state = res.__getstate__() | {"pymoo-spmo pickle": 99}
    with pytest.raises(pickle.UnpicklingError, match="version 99"):
        res.__setstate__(state)
