"""What the search went through."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from sofopt.errors import InvalidInputError
from sofopt.plot.canvas import (
    BLUE,
    RED,
    legend_above,
    literal,
    panels,
    require_result,
    scale_values,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sofopt.result import Result


def local_optima(result: Result, *, ax: Axes | None = None) -> Axes:
    """Plot the objective that each successful start reached, best first.

    Parameters
    ----------
    result : Result
        The result of a search.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
        The axes. Each level stretch is a local optimum, and its length how often it was found.
    """
    search = require_result(result).search
    values = sorted(value for value in (search.optima if search else ()) if np.isfinite(value))
    if search is None or not values:
        raise InvalidInputError("This result has no local optima. Plot one that a search solved.")
    [ax] = panels(ax)
    ax.plot(range(1, len(values) + 1), values, "o", color=BLUE, markersize=5, label="a start")
    ax.axhline(values[0], color=RED, linewidth=1, zorder=1, label=f"best: {values[0]:.6g}")
    scale_values(ax, values)
    ax.set_xlim(0.5, len(values) + 0.5)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.set_xlabel(f"starts that found a gain ({len(values)} of {search.starts}), best first")
    ax.set_ylabel(literal(result.problem.objective.name))
    legend_above(ax)
    return ax


def continuation_path(result: Result, *, ax: Axes | None = None) -> Axes:
    """Plot the error and the sensitivity along the path of the global linearisation.

    Parameters
    ----------
    result : Result
        A result of the ``global-linearisation`` formulation.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.
    """
    path = require_result(result).path
    if path is None:
        raise InvalidInputError(
            "This result has no path. Solve with formulation='global-linearisation'."
        )
    [ax] = panels(ax)
    ax.plot(path.angle, path.sensitivity, ".-", color=BLUE, label="sensitivity")
    ax.plot(path.angle, path.error, ".-", color=RED, label="error of the polynomial")
    ax.set_yscale("log", nonpositive="mask")
    ax.set_xlabel("angle from the degenerate compensator (degrees)")
    ax.grid(color="0.92")
    legend_above(ax)
    return ax
