"""What becomes of each evaluated design in manufacture, where its variables scatter.

The parts are evaluated on the models, whose own uncertainty counts as further scatter. They give
the design's chance to hold, and the margin that each limit needs. Between evaluations the margin is
interpolated, so the search sees a shifted constraint, as in Du and Chen, "Sequential optimization
and reliability assessment method" (2004).

Shapes: k outputs, l limits, n evaluations, r of them in the model, and J parts of each.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from pymoo_spmo._models.chance import Chances, chances, error_at, least_allowance, needed
from pymoo_spmo._models.engine import base_samples
from pymoo_spmo._models.formulas import Margins
from pymoo_spmo._models.output_model import OutputModel, in_chunks
from pymoo_spmo._models.transforms import OutcomeTransform
from pymoo_spmo._problem.aims import Role
from pymoo_spmo._support.values import Array, ranks

_BROKEN_PARTS = 25  # expected among the parts, which sets the precision of a share
_MOST_PARTS = 2**14


@dataclass(frozen=True)
class Parts:
    """The scattered parts of the designs that a trained model holds.

    Attributes:
        model: The model.
        places: (l,) The places of the limits among the outputs.
        excesses: (l, r, J) How far each part's value lies above its design's; inf if undefined.
        fails: (r, J) Whether the part lies where evaluations fail, for all that is known.
    """

    model: OutputModel
    places: Array
    excesses: Array
    fails: Array

    @classmethod
    def of(cls, model: OutputModel) -> "Parts":
        """Scatter the model's designs, each at the ambient values last given."""
        outputs, designs = model.data.training_set.outputs, model.data.as_given.codes[model.rows]
        scatterer = _Scatterer(model, np.flatnonzero(outputs.having(Role.INEQUALITY)))
        G, fails = zip(*map(scatterer.parts_of, designs))
        values = np.stack(G, axis=1)
        excesses = np.nan_to_num(values[:, :, 1:] - values[:, :, :1], nan=np.inf)
        return cls(model, scatterer.places, excesses, np.array(fails)[:, 1:])

    @cached_property
    def nearest(self) -> Array:
        """(n,) For each evaluation, the place among the model's rows of the nearest one."""
        U = self.model.data.as_given.U
        return np.asarray(cdist(U, U[self.model.rows]).argmin(axis=1))

    def chances(self, Z: Array) -> Chances:
        """Return the shares of parts that hold, for evaluations with the outputs Z (k, n).

        Those are transformed. A part that fails keeps no limit.
        """
        training_set = self.model.data.training_set
        each, overall = np.ones(Z.shape), np.ones(Z.shape[1])
        is_limited = training_set.outputs.having(Role.INEQUALITY, Role.FAILURE)
        for row, (y, own) in enumerate(zip(training_set.transform.inverse(Z).T, self.nearest)):
            parts = np.tile(y[:, None], self.fails.shape[1])
            parts[self.places] += self.excesses[:, own]
            parts = training_set.transform.forward(parts)
            kept = chances(training_set, parts, np.zeros(parts.shape)).each == 1
            kept[is_limited] &= ~self.fails[own]
            each[:, row], overall[row] = kept.mean(axis=1), kept.all(axis=0).mean()
        return Chances(each, overall)

    @cached_property
    def margins(self) -> Margins:
        """How far inside each limit a design must lie, for enough of its parts to keep it.

        The parts that fail, or that break a window's other side, use up at most half the allowance.
        """
        data, rows = self.model.data, self.model.rows
        outputs, G = data.training_set.outputs, data.training_set.Y[np.ix_(self.places, rows)]
        allowance = 1 - np.array([needed(outputs.each[place]) for place in self.places])[:, None]
        breaks = np.mean(G[:, :, None] + self.excesses > 0, axis=2)
        lost = outputs.windows[np.ix_(self.places, self.places)] @ breaks - breaks
        share = 1 - allowance + np.minimum(lost + self.fails.mean(axis=1), allowance / 2)
        ranks = np.ceil(share * self.fails.shape[1]).astype(int)[:, :, None] - 1
        values = np.take_along_axis(np.sort(self.excesses, axis=2), ranks, axis=2)[:, :, 0]
        hopeless = 2 * np.fmax.reduce(np.abs(G), axis=1, keepdims=True, initial=0)
        values = np.where(values < np.finfo(float).max, values, hopeless)
        return Margins(self.places, data.as_given.U[rows], values)


class _Scatterer:
    """Evaluates the limits at these `places` among the outputs on the parts of a design."""

    def __init__(self, model: OutputModel, places: Array) -> None:
        self.places, self._model, data = places, model, model.data
        self._space, self._used, self._limits = data.observations.space, places.tolist(), None
        if formulas := data.formulas:
            self._limits = limits = formulas.giving(formulas.results[place] for place in places)
            self._used = [i for i, key in enumerate(limits.keys) if key in limits.program.inputs]
        self._posterior = model.posterior_of(self._used) if self._used else None
        warps = model.modelled.transform.warps
        self._transform = OutcomeTransform(tuple(warps[row] for row in self._used))
        allowance = least_allowance(data.training_set.outputs)
        n_parts = min(2 ** int(np.ceil(np.log2(_BROKEN_PARTS / allowance))), _MOST_PARTS)
        # The samples go by name, so that the order of the declarations changes no share.
        moved = sorted(np.flatnonzero(self._space.scatter), key=self._space.names.__getitem__)
        places = ranks([data.measurements.outputs.names[i] for i in self._used])
        rng = np.random.default_rng(0)
        normals = base_samples(len(moved) + len(self._used), 0, n_parts, rng)[:, 0]
        normals = np.column_stack([np.zeros(len(normals)), normals])  # the design comes first
        self._offsets = np.zeros((n_parts + 1, len(self._space.scatter)))
        self._offsets[:, moved] = normals[: len(moved)].T * self._space.scatter[moved]
        self._errors = error_at(ndtr(normals[len(moved) + places]))

    def parts_of(self, design: Array) -> tuple[Array, Array]:
        """Return the limits' values (l, 1 + J) at the design and its parts, and which fail."""
        codes, warp = self._space.conditions.applied(design + self._offsets), self._model.warp
        W, Y = warp.forward(self._space.encode(codes)), np.empty((0, len(codes)))
        if self._posterior:
            mean, deviation = in_chunks(self._posterior.predict, W)
            Y = self._transform.inverse(mean + deviation * self._errors)
        if limits := self._limits:
            every = np.zeros((len(limits.keys), len(codes)))
            every[self._used] = Y
            inputs = limits.inputs(every * limits.signs[:, None])
            Y = limits.program(dict(enumerate(codes.T)) | inputs, (len(codes),))
        return Y, self._may_fail(W)

    def _may_fail(self, W: Array) -> Array:
        """Return which points W are nearest to a failure, or nearer to one than any success."""
        failures, successes = self._outcomes
        if not len(failures):
            return np.zeros(len(W), dtype=bool)
        distances, reaches = cdist(W, failures), cdist(failures, successes).min(axis=1)
        is_nearest = distances.min(axis=1) < cdist(W, successes).min(axis=1)
        return np.asarray(is_nearest | (distances < reaches).any(axis=1))

    @cached_property
    def _outcomes(self) -> tuple[Array, Array]:
        """The warped inputs of the failures, and those of the successes."""
        data = self._model.data
        W, failed = self._model.warp.forward(data.observations.U), data.failed
        return W[failed], W[~failed]
