"""The design that best answers some targets, and what is expected of it."""

from typing import NamedTuple

import numpy as np

from pymoo_spmo._space.pins import have
from pymoo_spmo._space.region import FeasibleRegion
from pymoo_spmo._support.arrays import Array
from pymoo_spmo.explain._predictor import Predictor
from pymoo_spmo.explain._reach import EDGE_OF_TRUST, Reach, Requirements, Thoroughness

LIKELY = 0.5  # a design with a lower chance is only the closest one
_SUREST = 0.99  # of a prediction, since the model itself may be wrong
_AS_GOOD = 1e-3  # of the score, by which an evaluated design may be worse and still be preferred


class Forecast(NamedTuple):
    codes: Array
    values: Array  # (F + G + H,)
    natural: Array  # the same, as a person reads them
    deviations: Array
    chance: float
    is_trusted: bool

    @property
    def is_sure(self) -> bool:
        return self.is_trusted and self.chance >= LIKELY


def best_forecast(
    predictor: Predictor, region: FeasibleRegion, targets: Requirements, effort: Thoroughness
) -> Forecast:
    predicted = _predicted(predictor, Reach(predictor, region, targets, effort))
    if (row := _best_evaluated(predictor, region, targets)) is None:
        return predicted
    observations, ranking = predictor.assessment.observations, predictor.assessment.ranking
    score = ranking.scalarisation.score(predicted.values[predictor.outputs.objectives])
    if predicted.is_sure and score + _AS_GOOD * abs(score) < ranking.scores[row]:
        return predicted
    exact = np.zeros(len(predictor.outputs))
    told = observations.evaluations[row].natural(predictor.outputs)
    natural = np.array([told[name] for name in predictor.outputs.names], dtype=float)
    return Forecast(observations.codes[row], observations.values[row], natural, exact, 1.0, True)


def design_values(predictor: Predictor) -> Array:
    """The recommendation's outputs: as observed, or else as predicted."""
    if predictor.outputs.noisy or predictor.assessment.as_given.is_moved[predictor.row]:
        return predictor.medians(predictor.centre[None])[:, 0]
    return predictor.assessment.observations.values[predictor.row]


def natural_changes(predictor: Predictor, forecast: Forecast) -> Array:
    """(F + G + H,) From the recommendation."""
    return (forecast.values - design_values(predictor)) * predictor.outputs.directions + 0.0


def _predicted(predictor: Predictor, reach: Reach) -> Forecast:
    codes = reach.best()
    U = predictor.space.encode(codes[None])
    moments = predictor.moments(U)
    doubt = predictor.doubts(U, moments)[predictor.outputs.objectives].max()
    return Forecast(
        codes,
        predictor.values(moments)[:, 0],
        predictor.natural(moments)[:, 0],
        predictor.deviations(moments)[:, 0],
        chance=min(float(reach.chance(predictor.with_margins(U, moments))[0]), _SUREST),
        is_trusted=bool(doubt <= EDGE_OF_TRUST),
    )


def _best_evaluated(
    predictor: Predictor, region: FeasibleRegion, targets: Requirements
) -> int | None:
    """Without noise, an evaluation that reaches the targets is sure to."""
    ranking, values = predictor.assessment.ranking, predictor.assessment.observations.values
    is_fit = ranking.feasible & targets.are_met(values)
    if region.pins is not None:
        is_fit &= have(predictor.assessment.observations.codes, region.pins)
    rows = ranking.order[is_fit[ranking.order]]
    return int(rows[0]) if len(rows) and not predictor.outputs.noisy else None
