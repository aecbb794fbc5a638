"""The best design under other conditions."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pymoo_spmo._loop.result import SPMOResult, assessment_of, lack_of_own_rows
from pymoo_spmo._models.assessment import assess
from pymoo_spmo._space.pins import pins_of, pins_text, plain_pins
from pymoo_spmo._support.runtime import numerics
from pymoo_spmo.explain._checks import NoAnswer, check_result, new_predictor, region_of, say
from pymoo_spmo.explain._forecast import best_forecast
from pymoo_spmo.explain._reach import THOROUGH, Requirements
from pymoo_spmo.explain._what_if import WhatIf, answer_of

_NO_TARGETS = Requirements(np.empty(0, dtype=int), np.empty(0))
_INFEASIBLE = "No design that the models can be trusted on is likely to keep the constraints there."


def best_for(res: SPMOResult, given: Mapping[str, Any]) -> WhatIf:
    """The design that is best, by the models and the run's own score, at these values.

    Args:
        res: A result.
        given: Values by name, of `Ambient` variables or of any others. An ambient one that is left
            out keeps the value that was last given.

    Returns:
        An answer like that of `what_if`. Its `chance` is that of keeping every constraint.
    """
    check_result(res)
    now = assessment_of(res)
    space = now.observations.space
    pins = pins_of(space, given)
    ambient = plain_pins(space, np.where(space.ambient, pins, np.nan))
    settings = replace(now.settings, given={**now.settings.given, **ambient})
    try:
        with numerics():
            there = assess(
                settings, now.observations, now.surrogate.last_fit, now.ranking.scalarisation
            )
            if lack := lack_of_own_rows(there):
                raise NoAnswer(f"{lack} Until one does, nothing says how it differs.")
            predictor, region = new_predictor(there, None), region_of(res).pinning(pins)
            if region.any_new() is None:
                limits = "rules and conditions" if space.conditions else "rules"
                raise NoAnswer(f"The {limits} allow no design with {pins_text(space, pins)}.")
            found = best_forecast(predictor, region, _NO_TARGETS, THOROUGH)
            answer = answer_of(res, predictor, found, _INFEASIBLE)
            return replace(answer, _aim="keeping every constraint")
    except NoAnswer as reason:
        say(str(reason))
        return WhatIf(None, None, None, math.nan, str(reason))
