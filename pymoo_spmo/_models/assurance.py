"""Which evaluated designs hold, and the limits that a search must keep to find one that does.

Noise, scatter and a changed ambient value all leave doubt about a design on a limit's edge. So the
ranking asks for a chance, and the search sees each limit tightened by the margin that this needs.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pymoo_spmo import constants
from pymoo_spmo._models.chance import SURE, Chances, chances, least_allowance, needed
from pymoo_spmo._models.dataset import Dataset
from pymoo_spmo._models.formulas import Margins
from pymoo_spmo._models.output_model import Moments, OutputModel
from pymoo_spmo._models.recipe import LARGEST_MODEL
from pymoo_spmo._models.scatter import Parts
from pymoo_spmo._problem.aims import Role
from pymoo_spmo._support.values import Array


@dataclass(frozen=True, eq=False)
class Assurance:
    """What a model says of each of n evaluations against the limits.

    Attributes:
        data: The evaluations.
        model: Their trained model. None if the readings need none, or if none could be fitted.
        parts: Their scattered parts, if there is scatter and a model.
        is_provisional: Whether it only guides the search, and makes no claim. It then scatters only
            a few designs, and moves only so many to the given ambient values as a model holds.
    """

    data: Dataset
    model: OutputModel | None = None
    parts: Parts | None = None
    is_provisional: bool = False

    @cached_property
    def beliefs(self) -> Moments:
        """The mean and the deviation (k, n) of the noise-free outputs, at the given ambient values.

        The objectives are in their own units, and the constraints are transformed.
        """
        training_set, as_given = self.data.training_set, self.data.as_given
        if self.model is None or not self.data.needs_predictions:
            return training_set.Z, np.zeros(training_set.Z.shape)
        beliefs = np.array(self.model.beliefs)
        rows = np.flatnonzero(as_given.is_moved & training_set.complete)
        if self.is_provisional and len(rows) > LARGEST_MODEL:
            beliefs[0][:, rows], rows = np.nan, np.intersect1d(rows, self.model.rows)
        if len(rows):
            beliefs[:, :, rows] = self.model.predict_beliefs(as_given.U[rows])
        return beliefs[0], beliefs[1]

    @cached_property
    def estimates(self) -> Moments:
        """The `beliefs` that the limits are judged by, with a reading wherever that decides.

        It does for a failure and an equality, whose tolerance is finer than any model. What needs a
        model, and has none, is unknown.
        """
        training_set, is_moved = self.data.training_set, self.data.as_given.is_moved
        outputs, Z = training_set.outputs, training_set.Z
        mean, deviation = self.beliefs
        if not self.data.needs_predictions:
            return mean, deviation
        if self.model is None:
            mean = np.where(is_moved | outputs.noisy, np.nan, mean)
        elif outputs.noisy:  # a model that finds no trend is too sure of the readings' mean
            misfit = np.sqrt(np.nansum((Z - mean) ** 2 * ~is_moved, axis=1)) / len(is_moved)
            deviation = constants.NOISY_WIDENING * np.hypot(deviation, misfit[:, None])
        is_read = np.outer(outputs.having(Role.EQUALITY), ~is_moved)
        is_read |= outputs.having(Role.FAILURE)[:, None]
        return np.where(is_read, Z, mean), np.where(is_read, 0, deviation)

    @cached_property
    def chances(self) -> Chances:
        """Each evaluation's chances to hold."""
        mean, deviation = self.estimates
        if self.parts:
            return self.parts.chances(mean)
        if self.data.has_scatter:
            is_limit = self.data.training_set.outputs.having(Role.INEQUALITY)[:, None]
            mean = np.where(is_limit & ~(mean > 0), np.nan, mean)
        return chances(self.data.training_set, mean, deviation)

    @cached_property
    def is_met(self) -> Array:
        """(k, n) Whether each limit is kept with the chance that it needs."""
        each = [needed(output) for output in self.data.training_set.outputs]
        return np.asarray(self.chances.each >= np.array(each)[:, None])

    @cached_property
    def is_missed(self) -> Array:
        """(k, n) Whether each limit is surely broken, or falls short of a chance of its own."""
        is_stated = np.array([bool(o.chance) for o in self.data.training_set.outputs])
        return np.where(is_stated[:, None], ~self.is_met, self.chances.each <= 1 - SURE)

    @cached_property
    def holds(self) -> Array:
        """(n,) Whether every limit is met. Without scatter, they must be sure together."""
        return self.is_met.all(axis=0) & (self.data.has_scatter | (self.chances.overall >= SURE))

    def margins(self, row: int) -> Margins | None:
        """Return how far inside each limit a design like that row's must lie, or None if on it."""
        if self.parts:
            return self.parts.margins if len(self.parts.places) else None
        training_set = self.data.training_set
        places = np.flatnonzero(training_set.outputs.having(Role.INEQUALITY))
        errors = constants.MARGIN * np.nan_to_num(self.estimates[1][:, [row]])
        values = training_set.transform.inverse(errors)[places]
        return Margins(places, training_set.U[[row]], values) if values.any() else None

    def tightened(self, model: OutputModel, row: int) -> OutputModel:
        """Return the model for a search that starts from this row, with the limits tightened.

        A design of which too many parts would fail is labelled as a failure.
        """
        margins = self.margins(row)
        if not (margins or self.parts):
            return model
        data, Y = model.data, model.data.training_set.Y.copy()
        formulas, is_label = data.formulas, data.training_set.outputs.having(Role.FAILURE)
        if margins:
            Y[margins.outputs] += margins.at(data.training_set.U)
            formulas = formulas and formulas.with_margins(margins)
        if self.parts and is_label.any():
            Y[is_label] = np.where(self.fails_often, 1.0, -1.0)
            formulas = formulas and formulas.with_labels(Y[is_label][0])
        training_set = replace(data.training_set, Y=Y)
        return replace(model, data=replace(data, training_set=training_set, formulas=formulas))

    @cached_property
    def fails_often(self) -> Array:
        """(n,) The evaluations that failed, or of whose parts more would fail than is allowed."""
        if self.parts is None:
            return self.data.failed
        allowance = least_allowance(self.data.training_set.outputs)
        return self.data.failed | (self.parts.failing_shares > allowance)
