"""Render a description as HTML. Every piece of text passes through `escaped`."""

from __future__ import annotations

import html
from base64 import b64encode
from collections.abc import Sequence
from importlib.resources import files

from sofopt.report.blocks import Block, Paragraph, Picture, Section, Table
from sofopt.report.characters import printable

# A notebook typesets whatever stands between dollar signs, except under these classes.
_ROOT = "sofopt tex2jax_ignore mathjax_ignore"
_MOST_COLUMNS = 5


def render_html(sections: Sequence[Section]) -> str:
    """Return a fragment with its own style, for a notebook or a page."""
    style = files(__package__).joinpath("style.css").read_text("utf-8")
    parts = [f'<div class="{_ROOT}"><style>{style}</style>']
    for position, section in enumerate(sections):
        heading = "h2" if position else "h1"
        parts.append(f'<section class="{section.tone}">')
        parts.append(f"<{heading}>{escaped(section.title)}</{heading}>")
        parts += [*map(_block, section.blocks), "</section>"]
    return "\n".join([*parts, "</div>"])


def escaped(text: str) -> str:
    """Return text that a browser shows as it is."""
    return html.escape(printable(text))


def _block(block: Block) -> str:
    match block:
        case Paragraph(text, tone):
            return f'<p class="{tone}">{escaped(text)}</p>'
        case Picture(svg, caption):
            # As an image, not inline, so that nothing in it can act on the page.
            source = f"data:image/svg+xml;base64,{b64encode(svg).decode()}"
            return (
                f'<figure><img src="{source}" alt="{escaped(caption)}">'
                f"<figcaption>{escaped(caption)}</figcaption></figure>"
            )
        case Table(header, rows) if len(header) > 1 + _MOST_COLUMNS:
            # In panels, because what scrolls out of view is easily missed and is never printed.
            return "\n".join(
                _block(Table(_part(header, first), [_part(row, first) for row in rows]))
                for first in range(1, len(header), _MOST_COLUMNS)
            )
        case Table(header, rows):
            head = "".join(f'<th scope="col">{escaped(cell)}</th>' for cell in header)
            head = f"<thead><tr>{head}</tr></thead>" if header else ""
            body = "\n".join(map(_row, rows))
            kind = "figures" if header else "facts"
            return f'<div class="{kind}"><table>{head}<tbody>{body}</tbody></table></div>'


def _part(row: Sequence[str], first: int) -> Sequence[str]:
    return [row[0], *row[first : first + _MOST_COLUMNS]]


def _row(row: Sequence[str]) -> str:
    cells = "".join(f"<td>{escaped(cell)}</td>" for cell in row[1:])
    return f'<tr><th scope="row">{escaped(row[0])}</th>{cells}</tr>'
