"""What the plots share: their axes, colours and labels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sofopt.errors import InvalidInputError
from sofopt.report.characters import printable
from sofopt.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, RED, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#777777"
_LONGEST_LABEL = 40


def require_matplotlib() -> None:
    """Say how to get matplotlib, if it is missing."""
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise InvalidInputError(
            "Plots need matplotlib. Install it with: pip install matplotlib"
        ) from None


def require_result(result: Any) -> Result:
    """Return `result`, or refuse what is not one."""
    if not isinstance(result, Result):
        raise InvalidInputError(
            f"A plot needs a Result, not a {type(result).__name__}. "
            "Get one from problem.solve(), or from problem.check(gain)."
        )
    return result


def panels(ax: Any, number: int = 1, columns: int | None = None) -> list[Axes]:
    """Return `number` axes: the caller's, or those of a new figure."""
    require_matplotlib()
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        return arrange(pyplot.figure(layout="constrained"), number, columns)
    axes = list(np.ravel(ax))
    if len(axes) != number or not all(isinstance(item, Axes) for item in axes):
        wanted = "one matplotlib Axes" if number == 1 else f"{number} matplotlib Axes, one a panel"
        raise InvalidInputError(f"ax must be {wanted}. Leave it out for a new figure.")
    return axes


def arrange(figure: Figure, number: int, columns: int | None = None) -> list[Axes]:
    """Size an empty figure for a grid of `number` panels, and return them."""
    columns = columns or (1 if number <= 3 else 2)
    rows = math.ceil(number / columns)
    figure.set_size_inches(max(8.0, 3.4 * columns), max(4.0, (1.7 if columns < 3 else 2.8) * rows))
    return [figure.add_subplot(rows, columns, index + 1) for index in range(number)]


def literal(name: object) -> str:
    """Return a user's name as a label that matplotlib neither typesets nor hides."""
    text = printable(str(name))
    if len(text) > _LONGEST_LABEL:
        text = f"{text[: _LONGEST_LABEL // 2]}…{text[1 - _LONGEST_LABEL // 2 :]}"
    text = text.replace("$", r"\$")
    # A legend leaves out a label that starts with an underscore.
    return f" {text}" if text.startswith("_") else text


def caveat(result: Result) -> str:
    """Return the words that mark the plot of a gain that failed the check."""
    return "" if result.solved else "Not a solution"


def legend_above(ax: Axes) -> None:
    """Put the legend where it hides nothing."""
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0.1)


def scale_values(ax: Axes, values: Sequence[float]) -> None:
    """Suit the vertical axis to figures that may span decades, or differ by rounding alone."""
    if not values:
        return
    low, high = min(values), max(values)
    if low > 0 and high > 30 * low:
        ax.set_yscale("log")
        return
    ax.ticklabel_format(axis="y", useOffset=False)
    if high - low < 0.01 * abs(high):
        ax.set_ylim(low - 0.01 * abs(high), high + 0.01 * abs(high))
