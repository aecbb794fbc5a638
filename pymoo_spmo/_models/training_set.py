"""The values of the outputs, made safe for a Gaussian process."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from pymoo.core.individual import default_config

from pymoo_spmo._models.engine import Training
from pymoo_spmo._models.transforms import Arcsinh, InputWarp, OutcomeTransform, Warp
from pymoo_spmo._problem.aims import Output, Role
from pymoo_spmo._problem.outputs import UNKNOWN_NOISE, Outputs
from pymoo_spmo._support.values import Array
from pymoo_spmo._trials.observations import Observations

EQUALITY_TOLERANCE = default_config()["cv_eq"]["eps"]
HEAVY_TAIL = 8  # a constraint whose largest size is this many typical ones is compressed
FLAT = 1e-12  # the spread given to a constant objective, as a share of its range


@dataclass(frozen=True)
class OutcomeConstraints:
    """Constraints on a model's outputs Z, which hold where signs * Z[outputs] <= bounds.

    Each array has an entry for each of the l constraints.
    """

    outputs: Array
    signs: Array
    bounds: Array

    def __len__(self) -> int:
        return len(self.outputs)

    def slack(self, Z: Array) -> Array:
        """Return the slack (l, ...) at Z (k, ...), which is negative for a broken constraint."""
        return (self.bounds - self.signs * Z[self.outputs].T).T


@dataclass(frozen=True)
class TrainingSet:
    """Inputs and output values for Gaussian processes.

    Attributes:
        outputs: What each of the k rows is: an objective, a constraint or the failure label.
        U: (n, d) The encoded points.
        Y: (k, n) The values, with NaN for a blank.
        transform: From Y to the values Z that are modelled.
        flat_spread: (m,) The spread to assume of an objective that has been constant.
        groups: (d,) Rising numbers. Inputs with the same one share a lengthscale.
        noise_factors: (k, n) The factor on each value's noise variance.
        worse_sides: (k,) For measurements behind formulas: 1 where more is worse, -1 where less is,
            and 0 where neither is. None for outputs that are measured as they are.
        tolerances: Those of the equalities, if not pymoo's.
        is_component: (k,) The principal components of curves. They change with each evaluation, so
            no warp would keep suiting them.
    """

    outputs: Outputs
    U: Array
    Y: Array
    transform: OutcomeTransform
    flat_spread: Array
    groups: Array | None = None
    noise_factors: Array | float = 1.0
    worse_sides: Array | None = None
    tolerances: tuple[float, ...] = ()
    is_component: Array | bool = False

    @classmethod
    def of(
        cls,
        observations: Observations,
        Y: Array,
        failed: Array,
        spans: Array,
        order: Array,
        n_early: int,
    ) -> Self:
        """Prepare a run's values Y (F + G + H, n), with a failure label if any row has `failed`.

        `spans` are the objectives' usual ranges, and the first `n_early` rows in `order` show the
        constraints' usual sizes.
        """
        outputs, rows = observations.outputs, list(Y)
        if failed.any():
            outputs = Outputs((*outputs, Output("failure", Role.FAILURE, UNKNOWN_NOISE)))
            rows.append(np.where(failed, 1.0, -1.0))
        warps: list[Warp | None] = [None] * len(outputs)
        for index, output in enumerate(outputs):
            if output.role is Role.INEQUALITY:
                rows[index] = _off_the_edge(rows[index])
                warps[index] = _constraint_warp(rows[index][order], n_early)
            elif output.role is Role.EQUALITY:  # once it is near 0, any other value seems a tail
                warps[index] = _constraint_warp(rows[index][order], n_early // 2)
        transform, groups = OutcomeTransform(tuple(warps)), observations.space.groups
        return cls(outputs, observations.U, np.array(rows), transform, FLAT * spans, groups)

    @cached_property
    def Z(self) -> Array:
        """(k, n) The transformed values."""
        return self.transform.forward(self.Y)

    @property
    def F(self) -> Array:
        """(m, n) The objectives, in their own units."""
        return self.Y[self.outputs.objectives]

    @cached_property
    def constraints(self) -> OutcomeConstraints:
        """The constraints on Z, in which an equality is two inequalities."""
        rows, tolerances = list[tuple[int, int, float]](), iter(self.tolerances)
        for index, (output, warp) in enumerate(zip(self.outputs, self.transform.warps)):
            if output.role is Role.EQUALITY:
                tolerance = np.array(next(tolerances, EQUALITY_TOLERANCE))
                tolerance = warp.forward(tolerance) if warp else tolerance
                rows += [(index, sign, float(tolerance)) for sign in (1, -1)]
            elif output.role is not Role.OBJECTIVE:
                rows.append((index, 1, 0.0))
        indices, signs, bounds = np.array(rows).reshape(-1, 3).T
        return OutcomeConstraints(indices.astype(int), signs, bounds)

    @cached_property
    def complete(self) -> Array:
        """(n,) Which rows have every objective."""
        return np.isfinite(self.F.sum(axis=0))

    @cached_property
    def has_values(self) -> Array:
        """(n,) Which rows have some value, or have failed."""
        is_label = self.outputs.having(Role.FAILURE)[:, None]
        return np.asarray(np.where(is_label, self.Y > 0, np.isfinite(self.Y)).any(axis=0))

    @cached_property
    def can_be_modelled(self) -> bool:
        """Whether each objective has two values, and some row has them all."""
        return bool(np.isfinite(self.F).sum(axis=1).min() >= 2 and self.complete.any())

    @cached_property
    def is_constant(self) -> bool:
        """Whether no output has varied so far."""
        return bool(np.all(np.fmin.reduce(self.Y, axis=1) == np.fmax.reduce(self.Y, axis=1)))

    @property
    def n_lengthscales(self) -> int:
        """The number of distinct lengthscales that each output has."""
        return self.U.shape[1] if self.groups is None else int(self.groups[-1]) + 1

    @property
    def has_uneven_noise(self) -> bool:
        """Whether the size of the noise differs between the points."""
        return bool(np.any(self.noise_factors != 1))

    def at(self, rows: Array, warp: InputWarp) -> Self:
        """Return the set at these rows alone, with warped inputs."""
        return replace(self, U=warp.forward(self.U[rows]), Y=self.Y[:, rows])

    def without(self, left_out: Array) -> Self:
        """Return the set with blanks for the values that are `left_out` (k, n)."""
        return replace(self, Y=np.where(left_out, np.nan, self.Y))

    def with_warps(self, warps: Iterable[Warp | None]) -> Self:
        """Return the set with these warps for its first outputs. None leaves one as it is."""
        pairs = itertools.zip_longest(warps, self.transform.warps)
        return replace(self, transform=OutcomeTransform(tuple(new or old for new, old in pairs)))

    def with_limit(self, objectives: Sequence[int], row: int, by_slope: bool) -> Self:
        """Return the set with one more constraint: these objectives are no worse than in that row.

        Where many rows share that value, as on a floor, the constraint is flat on one side. The
        model can take that for a step or, `by_slope`, leave those rows out and extend the slope.
        """
        excess = (self.F - self.F[:, [row]]) / usual_spans(self.F)[:, None]
        g, warp = excess[objectives].max(axis=0), None
        if by_slope and (g > 0).sum() > 1:
            g = np.where(g == 0, np.nan, g)
        else:
            g = _off_the_edge(g)
            typical = np.abs(g[np.isfinite(g) & (g != 0)])
            warp = Arcsinh(np.quantile(typical, 0.1)) if len(typical) else None
        return self.with_rows([Output("limit", Role.INEQUALITY)], g, [warp])

    def with_rows(self, more: Sequence[Output], Y: Array, warps: Sequence[Warp | None]) -> Self:
        """Return the set with further outputs, their values and their warps."""
        outputs = Outputs((*self.outputs, *more))
        transform = OutcomeTransform((*self.transform.warps, *warps))
        return replace(self, outputs=outputs, Y=np.vstack([self.Y, Y]), transform=transform)

    def of_constraints(self, n_early: int) -> Self:
        """Return a set whose objectives are this one's transformed constraints."""
        places = self.outputs.constraints
        Z = self.Z[places]
        outputs = Outputs(tuple(replace(o, role=Role.OBJECTIVE) for o in self.outputs.each[places]))
        unwarped, spans = OutcomeTransform((None,) * len(Z)), usual_spans(Z[:, :n_early])
        return replace(self, outputs=outputs, Y=Z, transform=unwarped, flat_spread=spans)

    def standardised(self, smooths: bool = False, **settings: Any) -> Training:
        """Return what an engine takes. If it `smooths`, fine detail is taken for noise."""
        # A constant objective is taken as flat. A constant constraint may yet change sign.
        size = np.fmax.reduce(np.abs(self.Z[self.outputs.constraints]), axis=1, initial=0)
        flat_spread = np.concatenate([self.flat_spread, np.where(size > 0, size, 1)])
        noise = self.outputs.noise + (UNKNOWN_NOISE if smooths else 0)
        settings |= {"noise_factors": self.noise_factors, "groups": self.groups}
        return Training.of(self.U, self.Z, noise, flat_spread, **settings)


def usual_spans(F: Array) -> Array:
    """Return how much each row of F (m, n) usually varies. NaN is a blank.

    That is the distance from its best value to its median, or else to its worst, or else 1.
    """
    spans = np.ones(len(F))
    if F.size:
        ranked, counts = np.sort(F, axis=1), np.isfinite(F).sum(axis=1)
        for place in (counts - 1, counts // 2):
            span = ranked[np.arange(len(F)), place] - ranked[:, 0]
            spans = np.where(span > 0, span, spans)
    return spans


def _off_the_edge(g: Array) -> Array:
    """Return a constraint's values, with the zeros of a max(0, violation) made negative.

    Otherwise a model would put every feasible point on the constraint's edge.
    """
    if (g == 0).sum() < 2 or (g < 0).any():
        return g
    margin = g[g > 0].min() if (g > 0).any() else 1.0
    return np.where(g == 0, -margin, g)


def _constraint_warp(g: Array, n_early: int) -> Warp | None:
    """Return a warp that compresses a constraint's heavy tail, or None if it has none.

    The typical size is that of the early values, since the later ones crowd around 0.
    """
    sizes = np.abs(g[np.isfinite(g)])
    typical = np.median(sizes[:n_early]) if len(sizes) else 0.0
    return Arcsinh(typical) if typical > 0 and sizes.max() > HEAVY_TAIL * typical else None
