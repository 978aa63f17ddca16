"""An argument parser that raises instead of exiting, and takes negative numbers as values."""

from __future__ import annotations

import argparse
import re
from typing import Any, NoReturn

from sofopt.errors import InvalidInputError, unknown


class HelpRequested(Exception):
    """The user asked for help, which is the message."""


class Parser(argparse.ArgumentParser):
    """The parser of every subcommand."""

    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **settings)
        # Otherwise argparse takes -1e3 and -1+2i for flags.
        self._negative_number_matcher = re.compile(r"-(\.?\d|[ij](\d|\b)|inf|nan)", re.I)

    def parse_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Return the arguments. For a misspelt flag, suggest the nearest."""
        arguments, rest = self.parse_known_args(args, namespace)
        if rest and re.match("--|-[a-z]", rest[0], re.I):
            raise unknown("flag", rest[0].partition("=")[0], self._option_string_actions)
        if rest:
            self.error(f"{rest[0]!r} is one word too many. Quote a value that holds spaces")
        return arguments

    def print_help(self, file: Any = None) -> NoReturn:
        """Hand the help to the caller, which alone writes to standard output."""
        raise HelpRequested(self.format_help())

    def error(self, message: str) -> NoReturn:
        """Raise the usage error."""
        usage = f" Write: {self.usage % {'prog': self.prog}}." if self.usage else ""
        raise InvalidInputError(
            f"{message[:1].upper()}{message[1:]}.{usage} See {self.prog} --help."
        )
