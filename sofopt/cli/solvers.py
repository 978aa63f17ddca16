"""``sofopt solvers``."""

from __future__ import annotations

import shutil
import textwrap
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from sofopt.cli.outcome import Outcome
from sofopt.errors import unknown
from sofopt.resources import bundled

if TYPE_CHECKING:
    from sofopt.solvers.probe import Availability


def add_arguments(parser: ArgumentParser) -> None:
    """Add the subcommand's flags."""
    parser.add_argument(
        "name", nargs="?", metavar="SOLVER", help="the profile to print, to copy it"
    )


def run(arguments: Namespace) -> Outcome:
    """Try each bundled solver and list them, or print one's profile."""
    if (name := arguments.name) is not None:
        profiles = bundled("solvers_config")
        if name not in profiles:
            raise unknown("solver", name, profiles)
        data = profiles[name].read_bytes()
        return Outcome("ok", f"The profile {name}.", lambda: data, lambda: {"text": data.decode()})
    from sofopt.solvers.probe import availability

    found = availability()
    message = f"{sum(one.available for one in found)} of {len(found)} solvers work here."
    return Outcome(
        "ok",
        message,
        lambda: "\n".join([*map(_entry, found), "", message]),
        lambda: {"solvers": [one._asdict() for one in found]},
    )


def _entry(solver: Availability) -> str:
    width = min(max(shutil.get_terminal_size().columns, 30), 100)
    lines = [f"{solver.name}: {'works' if solver.available else 'not available'}"]
    lines += textwrap.wrap(solver.description, width - 4)
    # A remedy is not wrapped, so that its commands can be copied.
    return "\n    ".join([*lines, solver.remedy] if solver.remedy else lines)
