"""Share the steps between several searches, by what each has gained lately.

The gains are read off the observations, each of which names the search that proposed it.
"""

import contextlib
from collections.abc import Callable
from functools import partial

import numpy as np

from pymoo_spmo._common import Array
from pymoo_spmo._search.additive import is_applicable, is_rippled, propose_additively
from pymoo_spmo._search.local import propose_locally
from pymoo_spmo._search.maximise import Effort
from pymoo_spmo._search.paper import propose_globally
from pymoo_spmo._search.probe import propose_probe, untried_choice
from pymoo_spmo._search.restart import propose_restart
from pymoo_spmo._search.step import SearchFailure, Step

GLOBAL_EFFORT = Effort(n_uniform=32, n_nearby=64, n_restarts=3, n_evaluations=15, n_screening=32)
SEARCHES: dict[str, Callable[[Step], Array | None]] = {
    "global": partial(propose_globally, effort=GLOBAL_EFFORT, pessimistic=True),
    "local": partial(propose_locally, origin="local"),
    "score": partial(propose_locally, origin="score"),
    "additive": propose_additively,
    "probe": propose_probe,
    "restart": propose_restart,
}
ARMS = tuple(SEARCHES)
MEMORY, HORIZON = 0.8, 100  # a gain fades by MEMORY with each later evaluation
FLOOR = 0.4  # the part of the steps that is shared equally
PROBE_SHARE = 0.2  # the least, once progress has stalled or while an option is untried
RIPPLE_SHARE = 0.2  # more for the additive search once it has found ripples, before they pay
# Gains as shares of the spread of the first scores, or of the best score if that is smaller.
NEGLIGIBLE = 1e-5  # below it, steps are better spent on exploring
STALLED, STALL_STEPS = 1e-2, 15  # below it over this many evaluations, probing starts
CONVERGED, RESTART_SHARE = 1e-6, 0.6  # below it, restarts take this part of all but the probes


def design_size(n_var: int, estimates_scale: bool) -> int:
    """Far fewer than the paper's 2 (d + 1): the searches place points better than Sobol does.

    They do not show each objective's range, though, which an estimated scale rests on.
    """
    return min(n_var // 2 + 6 if estimates_scale else n_var // 4 + 4, 30)


def _shares(step: Step) -> dict[str, float]:
    review = step.review
    scores = np.where(review.trusted, review.scores, np.inf)
    unit = np.std(scores[np.isfinite(scores)][: review.setting.n_reference])
    best = np.minimum.accumulate(scores)
    unit = min(unit, abs(best[-1]))
    gains = np.nan_to_num(best[:-1] - best[1:], posinf=0)[::-1][:HORIZON]  # the latest first
    origins = [e.origin for e in review.observations.evaluations[: -len(gains) - 1 : -1]]

    usable = {"additive": is_applicable(step), "probe": False, "restart": False}
    arms = [arm for arm in ARMS if usable.get(arm, True)]
    weights = (np.array(origins, dtype=str) == np.array(arms)[:, None]) * MEMORY ** np.arange(
        len(gains)
    )
    rates = weights @ gains / (weights.sum(axis=1) + 0.3)
    rates[0] += NEGLIGIBLE * unit + 1e-300
    shares = dict(zip(arms, FLOOR / len(arms) + (1 - FLOOR) * rates / rates.sum()))
    if "additive" in shares and is_rippled(step):
        shares["additive"] += RIPPLE_SHARE
    lately = gains[:STALL_STEPS].sum() if len(gains) >= 2 * STALL_STEPS else np.inf
    if "probe" in ARMS and lately < STALLED * unit:
        shares[arms[0]] /= 2
        shares["probe"] = max(shares[arms[0]], PROBE_SHARE)
    elif "probe" in ARMS and len(gains) >= STALL_STEPS and untried_choice(step) is not None:
        shares["probe"] = PROBE_SHARE
    if "restart" in ARMS and lately < CONVERGED * unit and not review.smoothed:
        shares["restart"] = RESTART_SHARE * sum(shares[arm] for arm in arms)
        shares |= {arm: (1 - RESTART_SHARE) * shares[arm] for arm in arms}
    return shares


def propose_adaptively(step: Step) -> tuple[Array | None, str]:
    """The global search stands in until a point is feasible, and where another finds nothing."""
    if step.review.feasible.any():
        shares = _shares(step)
        chances = np.array(list(shares.values()))
        arm = list(shares)[step.rng.choice(len(chances), p=chances / chances.sum())]
        with contextlib.suppress(SearchFailure):  # a small enough region is always flat
            if (codes := SEARCHES[arm](step)) is not None:
                return codes, arm
    return SEARCHES["global"](step), "global"
