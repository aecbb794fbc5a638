"""What becomes of each evaluated design in manufacture, where its variables scatter.

The parts are evaluated on the models, whose own uncertainty counts as further scatter. They give
the design's chance to hold, and the margin that each limit needs. Between evaluations the margin is
interpolated, so the search sees a shifted constraint, as in Du and Chen, "Sequential optimization
and reliability assessment method" (2004).

Shapes: k outputs, l limits, n evaluations, r of them that are scattered, and J parts of each.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from pymoo_spmo._models.chance import Chances, chances, error_at, least_allowance, needed
from pymoo_spmo._models.dataset import Dataset
from pymoo_spmo._models.engine import base_samples
from pymoo_spmo._models.formulas import Margins
from pymoo_spmo._models.output_model import OutputModel, in_chunks
from pymoo_spmo._models.transforms import OutcomeTransform
from pymoo_spmo._problem.aims import Role
from pymoo_spmo._support.values import Array, ranks

_BROKEN_PARTS = 25  # expected among the parts, which sets the precision of a share
_MOST_PARTS = 2**14
_CHUNK = 2**21  # values of limits on parts that are held at once


@dataclass(frozen=True)
class Parts:
    """The scattered parts of some evaluated designs. Any other varies as the nearest of them does.

    Attributes:
        scatterer: What evaluates the parts, on a trained model.
        rows: (r,) The evaluations that are scattered.
        excesses: (l, r, J) How far each part's value lies above its design's; inf if undefined.
    """

    scatterer: "_Scatterer"
    rows: Array
    excesses: Array

    @classmethod
    def of(cls, model: OutputModel, rows: Array) -> Self:
        """Scatter the designs in these rows, each at the ambient values last given."""
        scatterer = _Scatterer(model)
        return cls(scatterer, rows, np.stack(list(map(scatterer.excesses, rows)), axis=1))

    def with_row(self, row: int) -> Self:
        """Return the parts with those of one more evaluation."""
        excesses = np.hstack([self.excesses, self.scatterer.excesses(row)[:, None]])
        return replace(self, rows=np.append(self.rows, row), excesses=excesses)

    @property
    def places(self) -> Array:
        """(l,) The places of the limits among the outputs."""
        return self.scatterer.places

    @cached_property
    def failing_shares(self) -> Array:
        """(n,) The share of each evaluation's parts that lie where evaluations fail."""
        return np.asarray(self.scatterer.fails.mean(axis=1))

    def chances(self, Z: Array) -> Chances:
        """Return the shares of parts that hold, for evaluations with the outputs Z (k, n).

        Those are transformed. A part that fails keeps no limit.
        """
        data, places, n = self.scatterer.model.data, self.places, Z.shape[1]
        outputs, slack = data.training_set.outputs, -data.training_set.transform.inverse(Z)[places]
        each = 1.0 * (chances(data.training_set, Z, np.zeros(Z.shape)).each == 1)
        overall, nearest = np.delete(each, places, axis=0).prod(axis=0), _nearest(data, self.rows)
        each[outputs.having(Role.FAILURE)] *= 1 - self.failing_shares
        for rows in np.array_split(np.arange(n), n * self.excesses[:, 0].size // _CHUNK + 1):
            keeps = self.excesses[:, nearest[rows]] <= slack[:, rows, None]
            works = ~self.scatterer.fails[rows]
            for place, sides in zip(places, outputs.windows[np.ix_(places, places)]):
                each[place, rows] = np.mean(keeps[sides].all(axis=0) & works, axis=1)
            overall[rows] *= np.mean(keeps.all(axis=0) & works, axis=1)
        return Chances(each, overall)

    @cached_property
    def margins(self) -> Margins:
        """How far inside each limit a design must lie, for enough of its parts to keep it.

        The parts that fail, or that break a window's other side, use up at most half the allowance.
        """
        data, rows = self.scatterer.model.data, self.rows
        outputs, G = data.training_set.outputs, data.training_set.Y[np.ix_(self.places, rows)]
        allowance = 1 - np.array([needed(outputs.each[place]) for place in self.places])[:, None]
        breaks = np.mean(G[:, :, None] + self.excesses > 0, axis=2)
        lost = outputs.windows[np.ix_(self.places, self.places)] @ breaks - breaks
        share = 1 - allowance + np.minimum(lost + self.failing_shares[rows], allowance / 2)
        ranks = np.ceil(share * self.excesses.shape[2]).astype(int)[:, :, None] - 1
        values = np.take_along_axis(np.sort(self.excesses, axis=2), ranks, axis=2)[:, :, 0]
        hopeless = 2 * np.fmax.reduce(np.abs(G), axis=1, keepdims=True, initial=0)
        values = np.where(values < np.finfo(float).max, values, hopeless)
        return Margins(self.places, data.as_given.U[rows], values)


def _nearest(data: Dataset, rows: Array) -> Array:
    """Return for each evaluation (n,) the place among these rows of the nearest one."""
    return np.asarray(cdist(data.as_given.U, data.as_given.U[rows]).argmin(axis=1))


class _Scatterer:
    """Evaluates the limits on the parts of a design, and finds which parts may fail."""

    def __init__(self, model: OutputModel) -> None:
        self.model, data = model, model.data
        self.places = places = np.flatnonzero(data.training_set.outputs.having(Role.INEQUALITY))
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

    def excesses(self, row: int) -> Array:
        """Return how far (l, J) each limit's value at each part lies above that at its design."""
        codes, W = self._parts_of(row)
        Y = np.empty((0, len(codes)))
        if self._posterior:
            mean, deviation = in_chunks(self._posterior.predict, W)
            Y = self._transform.inverse(mean + deviation * self._errors)
        if limits := self._limits:
            every = np.zeros((len(limits.keys), len(codes)))
            every[self._used] = Y
            inputs = limits.inputs(every * limits.signs[:, None])
            Y = limits.program(dict(enumerate(codes.T)) | inputs, (len(codes),))
        return np.asarray(np.nan_to_num(Y[:, 1:] - Y[:, :1], nan=np.inf))

    @cached_property
    def fails(self) -> Array:
        """(n, J) Which parts may fail. A row outside the model has those of the nearest in it."""
        data, rows = self.model.data, self.model.rows
        if not data.failed.any():
            return np.zeros((len(data.failed), len(self._offsets) - 1), dtype=bool)
        evaluated = self.model.warp.forward(data.observations.U)
        reaches = np.zeros(len(data.failed))
        reaches[data.failed] = cdist(evaluated[data.failed], evaluated[~data.failed]).min(axis=1)
        each = [_may_fail(self._parts_of(row)[1], evaluated, data.failed, reaches) for row in rows]
        return np.array(each)[_nearest(data, rows), 1:]

    def _parts_of(self, row: int) -> tuple[Array, Array]:
        """Return the codes and the warped inputs of this row's design, and then of its parts."""
        codes = self._space.conditions.applied(self.model.data.as_given.codes[row] + self._offsets)
        return codes, self.model.warp.forward(self._space.encode(codes))


def _may_fail(W: Array, evaluated: Array, failed: Array, reaches: Array) -> Array:
    """Return which points of a cluster W are nearest to a failure, or within one's reach.

    A failure `reaches` as far as its nearest success. Only evaluations near the cluster can decide.
    """
    radius, gaps = cdist(W[:1], W).max(), cdist(W[:1], evaluated)[0]
    near = (gaps <= gaps.min() + 2 * radius) | (gaps < reaches + radius)
    if not failed[near].any():
        return np.zeros(len(W), dtype=bool)
    distances, is_failure = cdist(evaluated[near], W), failed[near]
    is_nearest = distances[is_failure].min(axis=0) < distances[~is_failure].min(0, initial=np.inf)
    return np.asarray(is_nearest | (distances < reaches[near, None]).any(axis=0))
