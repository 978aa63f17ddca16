"""``sofopt check``."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from sofopt.cli.arguments import add_problem_arguments, load_problem
from sofopt.cli.outcome import Outcome


def add_arguments(parser: ArgumentParser) -> None:
    """Add the subcommand's flags."""
    add_problem_arguments(parser)
    parser.add_argument(
        "--gain", required=True, help='K of u = -K y, such as "[1 2; 3 4]", or its file'
    )


def run(arguments: Namespace) -> Outcome:
    """Check the gain."""
    from sofopt.read import read_gain

    return Outcome.of_result(load_problem(arguments).check(read_gain(arguments.gain)))
