"""How long a model's fit is kept. Fitting is most of a step's cost, and more so with many outputs.

A model is conditioned on every observation all the same.
"""

from pymoo_spmo._objectives.outputs import Outputs

FEW_OUTPUTS = 3
GROWTH = 1.1  # of the data between two fits of the surrogate
RARE_GROWTH = 1.4  # the same with many outputs, if local models do the precise work
LONGEST_WAIT = 60  # evaluations
CONVERGED_WAIT = 30  # evaluations between two fits of a local model, once the run has converged


def surrogate_due(n: int, outputs: Outputs, has_local_models: bool) -> float:
    """The number of observations at which the surrogate's fit to n of them is out of date."""
    is_rare = has_local_models and not outputs.noisy and len(outputs) > FEW_OUTPUTS
    return min(n * (RARE_GROWTH if is_rare else GROWTH), n + LONGEST_WAIT)


def local_wait(usual: int, n_obj: int, is_noisy: bool, has_converged: bool) -> int:
    """The evaluations for which a local fit is kept: more where it costs more, or earns less."""
    if has_converged:
        return CONVERGED_WAIT
    return 2 * usual if n_obj > FEW_OUTPUTS and not is_noisy else usual
