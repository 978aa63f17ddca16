"""``sofopt solve``."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from sofopt.cli.arguments import (
    add_problem_arguments,
    add_search_arguments,
    load_problem,
    search_settings,
)
from sofopt.cli.outcome import Outcome
from sofopt.errors import NotFoundError


def add_arguments(parser: ArgumentParser) -> None:
    """Add the subcommand's flags."""
    add_problem_arguments(parser)
    add_search_arguments(parser)
    parser.add_argument("--quiet", action="store_true")


def run(arguments: Namespace) -> Outcome:
    """Search for the gain."""
    problem = load_problem(arguments)
    try:
        with search_settings(arguments) as settings:
            result = problem.solve(**settings, progress=not arguments.quiet)
    except NotFoundError as error:
        if error.result is None:
            raise
        result = error.result
    return Outcome.of_result(result, arguments.quiet)
