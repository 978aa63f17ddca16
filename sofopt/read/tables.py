"""A matrix from CSV or plain text, as spreadsheets, MATLAB, NumPy and people save it."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sofopt.aliases import Array
from sofopt.errors import InvalidInputError
from sofopt.limits import MAX_SIDE
from sofopt.problem.notation import parse_matrix, parse_real, plain, too_large

Fits = Callable[[int, int], bool]
"""Whether a matrix of so many rows and columns could be the one that is wanted."""

_COMMENT = re.compile(r"\s*+(?:#(?![A-Z]+[/!?])|%|//)")
# What must be a number if it is anything. A mistyped one is an error, never a header.
_NUMBER_LIKE = re.compile(r"[-+'(=$€£ ]*+[.,]?\d|#[A-Z]+[/!?]|[-+]?(?:nan|inf|null|none)$", re.I)
_SPARE_LINES = 100


class _Row(NamedTuple):
    line: int
    cells: list[str]


def parse_table(text: str, fits: Fits = lambda rows, columns: True) -> Array:
    """Return the matrix in `text`, without its title, header and row labels. Blanks are NaN."""
    text = plain(text)
    if start := re.search(r"^[ \t]*+(?:\w++[ \t]*+=[ \t]*+)?\[\s*+[-+.\d\[]", text, re.M):
        if not re.search(r"^[ \t]*+[-+.\d]", text[: start.start()], re.M):
            return np.atleast_2d(parse_matrix(text[start.start() :], "the matrix"))
    lines = {
        number: line
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(' \t,;|"') and not _COMMENT.match(line)
    }
    if len(lines) > MAX_SIDE + _SPARE_LINES or any(
        len(line) > 100 * MAX_SIDE for line in lines.values()
    ):
        raise too_large("The matrix")
    declared = re.fullmatch(r'"?sep=(.)"?[ ,;]*', next(iter(lines.values()), ""), re.I)
    if declared:
        del lines[min(lines)]
    delimiter = declared[1] if declared else _delimiter(list(lines.values()))
    header, rows = _body([_split(number, line, delimiter) for number, line in lines.items()])
    if not declared:
        _check_decimal_column(header, rows, delimiter, fits)
    matrix = _numbers(_without_labels(header, rows), delimiter)
    if not header:
        _check_numbered_header(rows, fits)
    return matrix


def _delimiter(lines: list[str]) -> str:
    """Return the delimiter, judged by the lines that end in a number: titles may hold any."""
    ends = [line for line in lines if re.search(r"[\d.][\s,;|\"]*+$", line[-200:])]
    numeric = [line for line in ends if not re.search(r"[^\W\d_]{2}", line)]
    body = "\n".join(re.sub(r'"[^"]*+"', "0", line).strip(" ") for line in numeric or ends[-1:])
    for mark in ";\t|":
        if mark in body and not (mark == "\t" and re.search(r",\s|\s,|\d +[-+.\d]", body)):
            return mark
    spaced = re.search(r"\d[ \t]++[-+.\d]", body) and not re.search(r",\s|\s,|\..*,", body)
    return "," if ("," in body or any('"' in line for line in ends)) and not spaced else " "


def _split(number: int, line: str, delimiter: str) -> _Row:
    if delimiter == " ":
        line = " ".join(line.split())
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except (csv.Error, ValueError):
        raise InvalidInputError(
            f"Line {number} is not a row of numbers. Check its quotes."
        ) from None
    if len(cells) > MAX_SIDE + _SPARE_LINES:
        raise too_large(f"Line {number}")
    return _Row(number, [cell.strip() for cell in cells])


def _body(rows: list[_Row]) -> tuple[list[str], list[_Row]]:
    """Return the cells of the header, if there is one, and the rows of numbers below it."""
    labelled = bool(rows) and _is_label(rows[-1].cells[0])
    for index, (_, cells) in enumerate(rows):
        like = [bool(_NUMBER_LIKE.match(cell)) for cell in cells]
        counting = cells[1:] in (
            [str(k + first) for k in range(len(cells) - 1)] for first in (0, 1)
        )
        corner = not cells[0] and counting and index + 1 < len(rows) and rows[-1].cells[0]
        # Text beside numbers is a title, unless it has a row's width and could be a faulty one.
        wide = len(cells) == len(rows[-1].cells) and all(like[1:]) and any(like)
        starts_with_number = next(
            (flag for flag, cell in zip(like, cells, strict=True) if cell), False
        )
        if not corner and (starts_with_number or wide or (labelled and sum(like) > 1)):
            return rows[index - 1].cells if index else [], rows[index:]
    raise InvalidInputError("The file holds no rows of numbers. Save the matrix in it, as CSV.")


def _is_label(cell: str) -> bool:
    return bool(cell) and not _NUMBER_LIKE.match(cell)


def _without_labels(header: list[str], rows: list[_Row]) -> list[_Row]:
    """Return the rows without a column of labels and without empty columns at the edges."""
    firsts = [row.cells[0] for row in rows]
    indexed = len(header) > 1 and not header[0] and all(firsts)
    start = int(indexed or all(map(_is_label, firsts)))
    used = [
        index for row in rows for index, cell in enumerate(row.cells) if cell and index >= start
    ]
    if not used:
        raise InvalidInputError("The file holds no rows of numbers. Save the matrix in it, as CSV.")
    start, stop = min(used), max(used) + 1
    return [_Row(line, cells[start:stop]) for line, cells in rows]


def _numbers(rows: list[_Row], delimiter: str) -> Array:
    commas = [(line, cell) for line, cells in rows for cell in cells if "," in cell]
    grouped = all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) for _, cell in commas)
    pointed = any("." in cell for row in rows for cell in row.cells)
    if commas and (pointed or (grouped and delimiter != ";")):
        raise InvalidInputError(
            f"Line {commas[0][0]} holds {commas[0][1][:40]!r}, whose comma may mark decimals or "
            "thousands. Write every number with a decimal point and no grouping."
        )
    matrix = []
    for line, cells in rows:
        values = [parse_real(cell.replace(",", ".")) if cell else math.nan for cell in cells]
        if None in values:
            raise InvalidInputError(
                f"Line {line} holds {cells[values.index(None)][:40]!r}, which is not a plain "
                "number. Keep one matrix in the file, with text only above it and to its left."
            )
        if len(cells) != len(rows[0].cells):
            raise InvalidInputError(
                f"Line {line} has {len(cells)} entries, but line {rows[0].line} has "
                f"{len(rows[0].cells)}. Give rows of equal length."
            )
        matrix.append(values)
    return np.array(matrix, dtype=float)


def _check_decimal_column(header: list[str], rows: list[_Row], delimiter: str, fits: Fits) -> None:
    """Refuse ``0,5`` on each line where it could be one column as well as two."""
    lines = [",".join(row.cells) for row in rows]
    if delimiter != "," or len(header) == 2 or not fits(len(rows), 1):
        return
    if not all(re.fullmatch(r"[-+]?\d+(?:,\d+(?:[eE][-+]?\d+)?)?", line) for line in lines):
        return
    if all(len(row.cells) == 1 for row in rows):
        return
    # Noughts and ones with a ",0" among them are a selection matrix: spreadsheets drop a ",0".
    if set(lines) <= {"0,0", "0,1", "1,0", "1,1"} and set(lines) & {"0,0", "1,0"}:
        return
    example = next(row for row in rows if len(row.cells) > 1)
    raise InvalidInputError(
        f"Line {example.line} holds {','.join(example.cells)[:40]!r}: one number with a decimal "
        "comma, or two numbers? Add the first line sep=; for one, or sep=, for two."
    )


def _check_numbered_header(rows: list[_Row], fits: Fits) -> None:
    """Refuse a first row 0, 1, 2, … above decimals, which pandas writes as a header."""
    first, rest = rows[0].cells, [cell for row in rows[1:] for cell in row.cells]
    numbered = len(first) > 1 and first == [str(index) for index in range(len(first))]
    if numbered and rest and all("." in cell for cell in rest) and fits(len(rows) - 1, len(first)):
        raise InvalidInputError(
            f"Line {rows[0].line} counts the columns from 0, so it may be a header. Delete it, "
            "or if it is data write its numbers as 0.0 and 1.0."
        )
