"""ParEGO and NParEGO, with the scalarisation applied to samples of the objectives."""

from botorch.acquisition.logei import qLogExpectedImprovement, qLogNoisyExpectedImprovement
from botorch.acquisition.objective import GenericMCObjective

from pymoo_spmo._search.run_state import RunState
from pymoo_spmo._support.arrays import Array
from pymoo_spmo.baselines._surrogate import TorchSurrogate


def propose(step: RunState) -> Array | None:
    s = TorchSurrogate(step)
    if not len(s.feasible_Y):
        return s.seek_feasibility()
    scalarise = s.random_scalarisation()
    shared = {"objective": GenericMCObjective(scalarise), "X_pending": s.pending}
    if s.noisy:
        return s.maximise_sampled(
            lambda sampler: qLogNoisyExpectedImprovement(s.model, s.feasible_X, sampler, **shared),
            cheap_to_build=False,
        )
    best = scalarise(s.feasible_Y).max()
    return s.maximise_sampled(
        lambda sampler: qLogExpectedImprovement(s.model, best, sampler, **shared)
    )
