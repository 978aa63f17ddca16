"""The performance profile of a comparison."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from sofopt.errors import InvalidInputError
from sofopt.plot.canvas import BLUE, GREEN, GREY, RED, literal, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sofopt.studies.comparison import Comparison

_COLOURS = (BLUE, RED, GREEN, "#cc79a7", "#e69f00", "#56b4e9", "#000000", GREY)
_DASHES = ("-", "--", ":", "-.")


def performance_profile(
    comparison: Comparison,
    cost: str = "solve_time",
    *,
    within: float | None = 0.01,
    ax: Any = None,
) -> Axes:
    """Plot the share of starts that each method solves within a factor of the least cost.

    A curve's left end is how often the method was cheapest, and its right end how often it
    succeeded at all: a failure never counts, at any factor.

    Parameters
    ----------
    comparison : Comparison
        What `compare` returned.
    cost : {"solve_time", "iterations", "evaluations"}
        What is compared.
    within : float or None, default 0.01
        A run succeeds if it is verified, and its objective is within this fraction of the best
        from the same start. With None it need only be verified.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    References
    ----------
    E. D. Dolan and J. J. Moré, "Benchmarking optimization software with performance profiles",
    Mathematical Programming 91 (2002).
    """
    from sofopt.studies.comparison import Comparison
    from sofopt.studies.summary import by_method

    if not isinstance(comparison, Comparison):
        raise InvalidInputError(
            f"A profile needs what compare returns, not a {type(comparison).__name__}."
        )
    ratios, methods = comparison.ratios(cost, within), by_method(comparison.rows)
    (axes,) = panels(ax)
    finite = [np.sort(values[np.isfinite(values)]) for values in ratios.values()]
    edge = 1.5 * max([2.0, *(values[-1] for values in finite if len(values))])
    colours = dict(zip(dict.fromkeys(name for _, name in methods), cycle(_COLOURS)))
    dashes = dict(zip(dict.fromkeys(name for name, _ in methods), cycle(_DASHES)))
    for (formulation, solver), label, values in zip(methods, ratios, finite, strict=True):
        factors = np.unique([1.0, *values, edge])
        shares = np.searchsorted(values, factors, side="right") / max(len(ratios[label]), 1)
        style: Any = {"color": colours[solver], "linestyle": dashes[formulation]}
        axes.step(factors, shares, where="post", label=literal(label), **style)
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("{x:g}" if edge < 10 else "")
    axes.set(xlim=(1, edge), ylim=(-0.02, 1.02))
    axes.set_xlabel(f"Factor over the least {cost.replace('_', ' ')}")
    quality = "" if within is None else f" to within {100 * within:g}% of the best"
    axes.set_ylabel(f"Share of starts solved{quality}")
    if methods:
        axes.legend(
            loc="upper left",
            bbox_to_anchor=(1, 1),
            frameon=False,
            fontsize="small",
            ncols=1 + len(methods) // 22,
        )
    return axes
