"""Render a description as plain text of a given width."""

from __future__ import annotations

import re
import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from itertools import zip_longest

from sofopt.report.blocks import Paragraph, Section, Table
from sofopt.report.characters import encodable, printable

_INDENT = _GAP = "  "
_NARROWEST, _WIDEST_PROSE = 30, 88


def render_text(sections: Sequence[Section], width: int | None = None) -> str:
    """Return text that fits `width` (by default the terminal's) and standard output's encoding."""
    width = max(_NARROWEST, width or shutil.get_terminal_size().columns)
    encoding = getattr(sys.stdout, "encoding", None)

    def clean(text: str) -> str:
        return encodable(printable(text), encoding)

    parts = []
    for section in sections:
        blocks, room = [], width - len(_INDENT)
        for block in section.blocks:
            if isinstance(block, Paragraph):
                blocks.append("\n".join(_wrap(clean(block.text), min(room, _WIDEST_PROSE))))
            elif isinstance(block, Table):
                blocks += _panels(block, room, clean)
        body = textwrap.indent("\n\n".join(blocks), _INDENT)
        parts.append("\n".join([*_wrap(clean(section.title), width), body]))
    return "\n\n".join(parts)


def _panels(table: Table, room: int, clean: Callable[[str], str]) -> Iterator[str]:
    """Yield the table in as many panels as it takes, each led by the first column."""
    rows = [table.header, *table.rows] if table.header else table.rows
    first, *others = ([clean(cell) for cell in column] for column in zip(*rows, strict=True))
    rest = max(_width(cell) for column in others for cell in column) + len(_GAP)
    lead = min(max(map(_width, first)), max(room // 2, room - rest))
    room -= lead
    panels: list[list[tuple[list[str], int]]] = []
    left = 0
    for column in others:
        size = min(max(map(_width, column)), room - len(_GAP))
        if size + len(_GAP) > left:
            panels.append([(first, lead)])
            left = room
        panels[-1].append((column, size))
        left -= size + len(_GAP)
    for panel in panels:
        yield "\n".join(_lines(panel, right=bool(table.header)))


def _lines(panel: list[tuple[list[str], int]], right: bool) -> Iterator[str]:
    sizes = [size for _, size in panel]
    for row in zip(*(cells for cells, _ in panel), strict=True):
        for line in zip_longest(*map(_wrap, row, sizes), fillvalue=""):
            cells = []
            for position, (cell, size) in enumerate(zip(line, sizes, strict=True)):
                padding = " " * (size - _width(cell))
                cells.append(padding + cell if right and position else cell + padding)
            yield _GAP.join(cells).rstrip()


def _wrap(text: str, width: int) -> list[str]:
    if _width(text) <= width:
        return [text]
    # textwrap counts characters, and a wide one takes two columns.
    if any(_width(character) > 1 for character in re.sub(r"[ -~]", "", text)):
        width //= 2
    return textwrap.wrap(text, max(width, 1), break_on_hyphens=False) or [""]


def _width(text: str) -> int:
    """Return how many columns of a terminal the text takes."""
    if text.isascii():
        return len(text)
    return sum(
        2 if unicodedata.east_asian_width(character) in "WF" else 1
        for character in text
        if not unicodedata.combining(character)
    )
