"""The trade-off curve of a sweep."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sofopt.errors import InvalidInputError
from sofopt.plot.canvas import BLUE, GREY, RED, legend_above, literal, panels, scale_values
from sofopt.studies.sweep import Sweep

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def trade_off(sweep: Sweep, *, ax: Axes | None = None) -> Axes:
    """Plot the best objective against the value that a sweep varies.

    Parameters
    ----------
    sweep : Sweep
        From `Problem.sweep`.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
        The axes. A value without a gain is marked along the bottom, and breaks the curve.
    """
    if not isinstance(sweep, Sweep):
        raise InvalidInputError(f"trade_off needs a Sweep, not a {type(sweep).__name__}.")
    [ax] = panels(ax)
    places, objective, statuses = sweep.values, sweep.objective, np.array(sweep.statuses)
    order = np.argsort(places, kind="stable")
    if 0 < 30 * places.min() < places.max():
        ax.set_xscale("log")
    ax.plot(places[order], objective[order], "o-", color=BLUE, markersize=5, label="solved")
    failures = [status for status in dict.fromkeys(sweep.statuses) if status != "solved"]
    for status in failures:
        marker, colour = ("x", RED) if status == "infeasible" else ("^", GREY)
        failed = places[statuses == status]
        bottom: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        ax.plot(failed, np.zeros(len(failed)), marker, color=colour, label=status, **bottom)
    scale_values(ax, objective[np.isfinite(objective)].tolist())
    ax.set(xlabel=literal(sweep.label), ylabel=literal(sweep.problem.objective.name))
    ax.grid(color="0.92")
    if failures:
        legend_above(ax)
    return ax
