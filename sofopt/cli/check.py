"""``sofopt check``."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from sofopt.cli.arguments import add_problem_arguments, load_problem
from sofopt.cli.delivery import add_delivery_arguments, check_destinations, deliver
from sofopt.cli.outcome import Outcome


def add_arguments(parser: ArgumentParser) -> None:
    """Add the subcommand's flags."""
    add_problem_arguments(parser)
    parser.usage = "%(prog)s FILE --gain GAIN [flags]"
    parser.add_argument(
        "--gain", required=True, help='K of u = -K y, such as "[1 2; 3 4]", or its file'
    )
    add_delivery_arguments(parser)


def run(arguments: Namespace) -> Outcome:
    """Check the gain."""
    from sofopt.read import read_gain

    problem = load_problem(arguments)
    check_destinations(arguments, problem)
    return deliver(arguments, problem.check(read_gain(arguments.gain)))
