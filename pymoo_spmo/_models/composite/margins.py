"""The margin that a limit with a `chance` needs, for so many of the scattered parts to keep it.

At each evaluation it comes from scattering the design on the models, whose own doubt counts as
further scatter. Between evaluations it is interpolated, so the search sees a shifted constraint,
as in Du and Chen, "Sequential optimization and reliability assessment method" (2004).

l: such limits      r: evaluations whose margin is known      J: scattered parts
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial.distance import cdist

from pymoo_spmo._expressions.graph import Program
from pymoo_spmo._models.engine import Model, Training
from pymoo_spmo._models.improvement import base_samples
from pymoo_spmo._models.surrogate import Surrogate
from pymoo_spmo._models.transforms import OutcomeTransform
from pymoo_spmo._support.arrays import Array

if TYPE_CHECKING:
    from pymoo_spmo._models.composite.composition import Composition

_BROKEN_PARTS = 25  # expected among the J, which sets the precision of a share
_MOST_PARTS = 2**14
_TOUCHING = 1e-12  # a squared distance
_CHUNK = 1024  # points predicted at once, which bounds the memory


@dataclass(frozen=True)
class Margins:
    """Interpolated by inverse distance to the fourth power (Shepard, 1968)."""

    outputs: Array  # (l,) the limits' places
    U: Array  # (r, d)
    values: Array  # (l, r)
    excesses: Array  # (l, r, J) of the parts over their design, in rising order

    @property
    def keys(self) -> list[tuple[str, int]]:
        return [("margin", output) for output in self.outputs.tolist()]

    def at(self, U: Array) -> Array:
        """(l, c)"""
        return self.values @ self._weights(U)[0].T

    def share(self, output: int, u: Array, value: float) -> float:
        """Of the parts that keep this limit, for a design at u (d,) that has this value in G."""
        excesses = self._weights(u[None])[0][0] @ self.excesses[self.outputs.tolist().index(output)]
        return float(np.mean(value + excesses <= 0))

    def pull_back(self, U: Array, by_margins: Array) -> Array:
        """(l, c) -> (c, d)"""
        weights, squared = self._weights(U)
        by_weights = by_margins.T @ self.values
        centred = by_weights - (weights * by_weights).sum(axis=1, keepdims=True)
        pulls = -4 * weights * centred / squared
        return pulls.sum(axis=1, keepdims=True) * U - pulls @ self.U

    def _weights(self, U: Array) -> tuple[Array, Array]:
        squared = cdist(U, self.U, "sqeuclidean") + _TOUCHING
        weights = squared**-2
        return weights / weights.sum(axis=1, keepdims=True), squared


def margins_of(composition: "Composition", models: Surrogate, chances: dict[int, float]) -> Margins:
    """Given the models of the measurements, and the chance of each such output by its place."""
    space, outputs, rows = composition.space, np.array(list(chances)), models.rows
    program = Program(composition.graph, [composition.results[output] for output in outputs])
    used = [row for row, key in enumerate(composition.keys) if key in program.inputs]
    transform = OutcomeTransform(tuple(models.modelled.transform.warps[row] for row in used))
    model = _model_of(models, used) if used else None
    wanted = _BROKEN_PARTS / (1 - max(chances.values()))
    n_parts = min(2 ** int(np.ceil(np.log2(wanted))), _MOST_PARTS)
    scatter = np.array([variable.scatter for variable in space.variables])
    moved = np.flatnonzero(scatter)
    # The design itself comes first.
    normals = base_samples(len(moved) + len(used), 0, n_parts, np.random.default_rng(0))[:, 0]
    normals = np.column_stack([np.zeros(len(normals)), normals])

    def limits_around(design: Array) -> Array:
        codes = np.tile(design, (n_parts + 1, 1))
        codes[:, moved] += normals[: len(moved)].T * scatter[moved]
        codes = space.conditions.applied(codes)
        inputs = dict(enumerate(codes.T))
        if model:
            chunks = np.array_split(
                models.warp.forward(space.encode(codes)), len(codes) // _CHUNK + 1
            )
            mean, deviation = np.concatenate(list(map(model.predict, chunks)), axis=2)
            Y = transform.inverse(mean + deviation * normals[len(moved) :])
            inputs |= {composition.keys[r]: y * composition.signs[r] for r, y in zip(used, Y)}
        return program(inputs, (len(codes),))

    G = np.stack([limits_around(design) for design in composition.codes[rows]], axis=1)
    # A part for which the limit is undefined breaks it.
    hopeless = composition.spans[outputs] + np.abs(np.nan_to_num(G)).max(axis=(1, 2))
    excesses = G[:, :, 1:] - G[:, :, :1]
    excesses = np.sort(np.where(np.isnan(excesses), 2 * hopeless[:, None, None], excesses), axis=2)
    places = np.ceil(np.array(list(chances.values())) * n_parts).astype(int) - 1
    values = excesses[np.arange(len(outputs)), :, places]
    return Margins(outputs, composition.measurements.U[rows], values, excesses)


def _model_of(models: Surrogate, rows: list[int]) -> Model:
    """Of these measurements alone."""
    data = models.model.data
    parts = {
        key: getattr(data, key)[rows] for key in ("Y", "observed", "centre", "spread", "noise")
    }
    factors = np.broadcast_to(data.noise_factors, data.Y.shape)[rows]
    data = Training(data.U, **parts, noise_factors=factors)
    return models.fitter.engine.condition(data, np.array(models.fit["theta"])[rows])
