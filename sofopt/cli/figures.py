"""The ``--plot`` flag of the studies."""

from __future__ import annotations

import io
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from sofopt.errors import InvalidInputError

_SUFFIXES = (".png", ".svg", ".pdf")


def add_plot_argument(parser: ArgumentParser, subject: str) -> None:
    """Add the flag."""
    parser.add_argument("--plot", metavar="FILE", help=f"draw {subject}: {', '.join(_SUFFIXES)}")


def check_plot(arguments: Namespace, inputs: Sequence[Path]) -> list[Path]:
    """Return the plot's file if there is one, or refuse now what could not be written later."""
    if arguments.plot is None:
        return []
    from sofopt.plot.canvas import require_matplotlib
    from sofopt.write.atomic import check_writable

    target = check_writable(arguments.plot, overwrite=arguments.force, inputs=inputs)
    if Path(arguments.plot).suffix.lower() not in _SUFFIXES:
        raise InvalidInputError(
            f"{arguments.plot}: The suffix chooses the format. Use {', '.join(_SUFFIXES)}."
        )
    require_matplotlib()
    return [target]


def save_plot(arguments: Namespace, inputs: Sequence[Path], draw: Callable[[Any], object]) -> None:
    """Write what `draw` puts on some axes, if a plot was asked for."""
    if arguments.plot is None:
        return
    from matplotlib.figure import Figure

    from sofopt.plot.canvas import arrange
    from sofopt.write.atomic import write_atomically

    figure, stream = Figure(layout="constrained"), io.BytesIO()
    draw(*arrange(figure, 1))
    figure.savefig(stream, format=Path(arguments.plot).suffix[1:].lower(), dpi=150)
    write_atomically(arguments.plot, stream.getvalue(), overwrite=arguments.force, inputs=inputs)
