"""The design's curves over their data, and its other arrays against their limits."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pymoo_spmo._problem.aims import Output
from pymoo_spmo._result.result import SPMOResult, preference_of, row_of
from pymoo_spmo._support.values import Array
from pymoo_spmo.explain._checks import check_result
from pymoo_spmo.plots import _style

_MOST_CURVES = 12
_DOTS: dict[str, Any] = {"color": _style.BLUE, "marker": ".", "markersize": 2.5, "linestyle": ""}


def arrays_of(res: SPMOResult) -> dict[str, tuple[Array, Array]]:
    """Return the axis and the samples of each of the design's arrays, by name, matches first."""
    observations, row = preference_of(res).observations, row_of(res)
    if row is None or (calculation := observations.outputs.calculation) is None:
        return {}
    evaluation = observations.evaluations[row]
    return calculation.arrays(evaluation.told(observations.outputs), evaluation.codes)


def curves(res: SPMOResult) -> Figure:
    """Plot each of the design's curves: over its data and above its residuals, or with its limits.

    Args:
        res: The result to show.

    Returns:
        The figure, with the first twelve curves and arrays.
    """
    check_result(res)
    if not (arrays := list(arrays_of(res).items())[:_MOST_CURVES]):
        return _style.sentence(None, "There is no design with a curve or an array.")
    outputs, size = preference_of(res).observations.outputs, (_style.PAGE_WIDTH, 2.6 * len(arrays))
    for ax, (name, array) in zip(_style.grid_of_axes(len(arrays), 1, size), arrays):
        own = [each for each in outputs if each.name in (name, name.rpartition(".")[0])]
        axis, values = np.array(array)[:, np.argsort(array[0], kind="stable")]
        _style.axes(ax, _style.shortened(replace(own[0], name=name).label if own else name))
        if axis[0] > 0 and axis[-1] > 30 * np.median(axis):
            ax.set_xscale("log")
        ax.plot(axis, values, color=_style.ORANGE, linewidth=1.1, zorder=3)
        for output in own:
            _add_aim(ax, output, *array)
    return _style.finish(ax)


def _add_aim(ax: Any, output: Output, axis: Array, values: Array) -> None:
    """Draw a limit as a line, or a match's data as dots, with the residuals in a panel below."""
    if (data := output.data) is None:
        ax.axhline(output.limit, color=_style.GREEN, linestyle="--", linewidth=1)
        return
    ax.plot(data.axis, data.measured, **_DOTS)
    ax.tick_params(labelbottom=False)
    upper, lower = ax.get_subplotspec().subgridspec(2, 1, height_ratios=(5, 2))
    ax.set_subplotspec(upper)
    below = ax.figure.add_subplot(lower, sharex=ax)
    points = np.array(data.axis)[np.isfinite(data.measured)]
    residuals = data._replace(sigmas=()).residuals(tuple(axis.tolist()))(values)
    below.plot(points, -residuals, **_DOTS)
    below.axhline(0, color=_style.ORANGE, linewidth=0.8)
    below.tick_params(labelsize=_style.FONT_SIZE - 1)
    below.set_ylabel("data \u2212 fit", fontsize=_style.FONT_SIZE)
    below.set_xlabel(data.along, fontsize=_style.FONT_SIZE, parse_math=False)
