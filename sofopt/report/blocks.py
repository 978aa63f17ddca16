"""The parts of a description. They hold plain text, which each renderer makes safe."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple


class Paragraph(NamedTuple):
    """Running text."""

    text: str
    tone: Literal["plain", "note", "warning"] = "plain"


class Table(NamedTuple):
    """Rows whose first cell names them. With a header the other cells are figures, else prose."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]


class Picture(NamedTuple):
    """A plot, with the caption that says how to read it. Only HTML shows it."""

    svg: bytes
    caption: str


Block = Paragraph | Table | Picture


class Section(NamedTuple):
    """Blocks under a title."""

    title: str
    blocks: Sequence[Block]
    tone: Literal["plain", "success", "failure"] = "plain"
