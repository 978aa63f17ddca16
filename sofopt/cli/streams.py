"""Standard output and error, whatever their encoding and whoever else writes to them."""

from __future__ import annotations

import os
import shutil
import sys
from contextlib import suppress
from typing import TextIO

from sofopt.report.characters import encodable, printable


def reserve_output() -> TextIO:
    """Return a private standard output, and send all else that is printed to standard error.

    This is never undone: a solver in C or Fortran may flush its buffer as late as the exit.
    """
    # A closed stream's number would go to the next file that is opened.
    while (spare := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(spare)
    sys.stderr = sys.stderr or open(2, "w", closefd=False)  # noqa: SIM115
    # Text is fitted to where it goes, which descriptor 1 will no longer tell.
    os.environ["COLUMNS"] = str(shutil.get_terminal_size().columns)
    private = os.dup(1)
    os.dup2(2, 1)
    return open(private, "w", encoding=getattr(sys.stdout, "encoding", None), closefd=False)


def write(stream: TextIO, answer: str | bytes) -> None:
    """Write an answer. Text ends in a new line, and holds nothing that could steer a terminal."""
    try:
        if isinstance(answer, bytes):
            stream.buffer.write(answer)
        else:
            lines = (printable(line) for line in answer.rstrip("\n").split("\n"))
            stream.write(encodable("\n".join(lines), stream.encoding) + "\n")
        stream.flush()
    except OSError:
        # Or Python would try again at exit, and complain.
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        raise


def complain(message: str) -> None:
    """Write a message to standard error, if it can be written."""
    with suppress(OSError):
        write(sys.stderr, message)
