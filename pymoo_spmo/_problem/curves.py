"""Outputs that are arrays or curves, and `Match`, which fits a curve to measured data.

An array is stored as it came. For a curve that is either its values on the declared axis, or two
rows: the solver's own axis, and the values there.
"""

import os
import re
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from pymoo_spmo._expressions.arrays import Affine, Axis, covers, interpolation, residuals
from pymoo_spmo._sheets.cells import conversion
from pymoo_spmo._sheets.curves import CurveFile
from pymoo_spmo._support.pickling import exported_from
from pymoo_spmo._support.values import Array, listed, optional_text, real_array, whole_number
from pymoo_spmo.constants import MAX_OWN_SAMPLES, MAX_SAMPLES

_OF_ERRORS = re.compile(r"sigma|\u03c3|\u00b1|\+/-|std|dev|err|unc|(\b|_)s[de](\b|_)|column")


class Data(NamedTuple):
    """The measurements of a `Match`, with None for a gap among the values."""

    axis: Axis
    values: tuple[float | None, ...]
    sigmas: tuple[float, ...] = ()
    along: str = ""  # the axis's name in a file

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        """Return the data of a stored record."""
        axis, values, sigmas = (tuple(record[field]) for field in ("axis", "values", "sigmas"))
        return cls(axis, values, sigmas, record["along"])

    @property
    def measured(self) -> Array:
        """The values, with NaN for a gap."""
        return np.array(self.values, dtype=float)

    @property
    def count(self) -> int:  # type: ignore[override]
        """The number of values."""
        return len(self.values) - self.values.count(None)

    @property
    def sigma(self) -> float:
        """The RMS misfit that the sigmas alone would cause, or NaN if there are none."""
        sigmas = np.array(self.sigmas or np.nan * self.measured)[np.isfinite(self.measured)]
        return float(np.mean(sigmas**-2) ** -0.5)

    def residuals(self, axis: Axis) -> Affine:
        """Return the map from a curve on this axis to the residuals whose RMS is the misfit."""
        weights = self.sigma / np.array(self.sigmas) if self.sigmas else np.ones(len(self.axis))
        return residuals(axis, self.axis, self.measured, weights)


@exported_from("pymoo_spmo")
class Match:
    """An objective: a curve should pass through measured data. `F` holds the RMS misfit.

    Where all objectives are matches, the design is the weighted least-squares fit.

    Args:
        axis: Where the data was measured. Or the path of a CSV file or a workbook, whose columns
            are the axis, the values and perhaps the sigmas. It is read once, here.
        values: The measured values, with NaN for a gap. For a file, the name of their column.
        sigma: The standard deviation of the data's errors: a number, one for each value, or the
            name of a file's column. By default it is estimated.
        unit: That of the simulated curve. A file's column in another unit is converted.

    Example:
        >>> Match([0, 10, 20, 30], [4.2, 4.0, None, 3.7], sigma=0.002, unit="V")
        <Match of 3 values>
    """

    references = (0.0, None)  # the utopian value in F, and a scale that is estimated

    def __init__(
        self, axis: Any, values: Any = None, sigma: Any = None, *, unit: str | None = None
    ) -> None:
        optional_text("unit", unit)
        what, along = "A Match", ""
        if isinstance(axis, str | os.PathLike):
            file = CurveFile(Path(axis).expanduser())
            what, along = file.source, file.column(1).label
            axis, values, sigma, unit = _of_file(file, values, sigma, unit)
        self.unit = unit
        self._record = _checked(what, axis, values, sigma)._replace(along=along)._asdict()

    def __repr__(self) -> str:
        return f"<Match of {data_of(self).count} values>"


def data_of(match: Match) -> Data:
    """Return a match's measurements."""
    return Data.from_record(match._record)  # noqa: SLF001


def _of_file(file: CurveFile, name: Any, sigma: Any, unit: str | None) -> tuple[Any, ...]:
    """Return the axis, values, sigmas and unit of a `Match`, from a file's columns."""
    if name is None:
        _, name, *further = file.columns
        further = [key for key in further if float in map(type, file.columns[key].cells)]
        if len(further) > 1 or (further and not _OF_ERRORS.search(further[0].lower())):
            raise ValueError(
                f"{file.source} has the columns {listed(file.columns)}. Name the one to match, as "
                f"in Match(path, {name!r}), and with sigma= any that holds its errors."
            )
        sigma = further[0] if further and sigma is None else sigma
    stated = file.column(name).unit

    def converted(column: Any, is_absolute: bool) -> Array:
        own = file.column(column).unit or stated
        factor, offset = (own and stated and conversion(own, unit or stated)) or (1, 0)
        return file.numbers(column) * float(factor) + float(offset) * is_absolute

    axis, values = file.numbers(1), converted(name, True)
    has_place = np.isfinite(axis) | np.isfinite(values)
    sigma = converted(sigma, False)[has_place] if isinstance(sigma, str) else sigma
    return axis[has_place], values[has_place], sigma, unit or stated


def _checked(what: str, axis: Any, values: Any, sigma: Any) -> Data:
    """Return the data of a `Match`, or raise a ValueError that starts with `what`."""
    axis, values = as_axis(f"{what}: the axis", axis), as_array(values)
    if values is None or values.shape != (len(axis),) or not np.isfinite(values).any():
        raise ValueError(f"{what} needs a number, or NaN for a gap, at each of {len(axis)} points.")
    is_known = np.isfinite(values)
    data = Data(axis, tuple(v if known else None for v, known in zip(values.tolist(), is_known)))
    if sigma is None:
        return data
    sigmas = as_array(np.atleast_1d(sigma))
    if sigmas is not None and sigmas.shape in ((1,), values.shape):
        sigmas = np.where(is_known, sigmas, 1.0)
        if ((sigmas > 0) & np.isfinite(sigmas)).all():
            return data._replace(sigmas=tuple(sigmas.tolist()))
    raise ValueError(f"{what}: sigma must be a positive number, or one for each value.")


def as_axis(what: str, given: Any) -> Axis:
    """Return the points of an axis, checked. They may come in any order."""
    axis = as_array(given)
    if axis is None or axis.ndim != 1 or not np.isfinite(axis).all():
        raise ValueError(f"{what} must be a list of finite numbers, without gaps.")
    whole_number(f"{what}'s length", len(axis), most=MAX_SAMPLES)
    return tuple(axis.tolist())


def as_array(value: Any) -> Array | None:
    """Return a list of real numbers as a new array, with NaN for None. Anything else gives None."""
    try:
        array = real_array(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return np.atleast_1d(array.squeeze()) if array.ndim and array.size else None


def array_reading(name: str, value: Any, axis: Axis) -> Array | None:
    """Return an output as the array to store, or None if it is none.

    An array that cannot be this output's raises a ValueError, whose text is a phrase.
    """
    array = as_array(value)
    is_pair = isinstance(value, tuple) and len(value) == 2 and all(map(np.ndim, value))
    if is_pair and not axis:
        raise ValueError(f"{name} as a pair (axis, values), and no axis for it among the curves")
    if is_pair and array is None:
        raise ValueError(f"{name} as a pair (axis, values) that is not two equally long arrays")
    if array is None:
        return None
    if axis and array.ndim == 2 and len(array) == 2:
        steps = np.diff(array[0])
        if not ((steps >= 0).all() or (steps <= 0).all() or np.array_equal(array[0], axis)):
            raise ValueError(f"{name} on an axis that neither rises nor falls throughout")
    elif axis and array.shape != (len(axis),):
        fault = f"{' by '.join(map(str, array.shape))} values, for an axis of {len(axis)} points"
        raise ValueError(f"{name} with {fault}. A curve on another axis is a pair (axis, values)")
    size, limit = (array.shape[-1], MAX_OWN_SAMPLES) if axis else (array.size, MAX_SAMPLES)
    if size > limit:
        raise ValueError(f"{name} with more values than the limit of {limit:,}")
    return array


def samples(array: Array, axis: Axis) -> Array:
    """Return a stored array's value at each point of its axis, with NaN where it has none."""
    array, points = np.where(np.isfinite(array), array, np.nan), np.array(axis)
    if not axis or array.shape == points.shape:
        return array.ravel()
    values = np.full(len(axis), np.nan)
    if array.ndim == 2 and len(array) == 2 and not np.isnan(array[0]).any():
        if np.array_equal(array[0], points):
            return np.asarray(array[1])
        is_covered = covers(array[0], points)
        values[is_covered] = interpolation(array[0], points[is_covered]).tocsr() @ array[1]
    return values


def gap_text(name: str, array: Array, axis: Axis) -> str | None:
    """Return a sentence on where a stored array has no value, if it lacks any."""
    if not len(gaps := np.flatnonzero(np.isnan(samples(array, axis)))):
        return None
    text = f"{name} has no value at {listed((f'{axis[i] if axis else i:g}' for i in gaps), most=3)}"
    if axis and array.ndim == 2:
        return f"{text}: its own axis runs from {array[0].min():g} to {array[0].max():g}."
    return f"{text}."
