"""The named arrays of a binary file, each loaded only if its declared shape is within limits."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import TypeAlias

from sofopt.aliases import Array
from sofopt.errors import InvalidInputError
from sofopt.limits import MAX_BINARY_BYTES, MAX_NUMBERS, MAX_SIDE

Variables: TypeAlias = dict[str, Array | str]
"""By name: an array, or the rest of a sentence that says why the variable cannot be used."""

Entry: TypeAlias = tuple[str, tuple[int, ...], Callable[[], Array] | str]
"""A name, a declared shape, and the function that loads the array or the reason not to."""

DAMAGED = "The file is damaged, or is not what its name says. Save it again."
NOT_NUMBERS = "is not a matrix of numbers. Save it as a plain numeric array."


def collect(entries: Iterable[Entry]) -> Variables:
    """Load the small variables first: a workspace may hold large ones that nobody asks for."""
    variables: Variables = {}
    total = 0
    for name, shape, load in sorted(entries, key=lambda entry: math.prod(entry[1])):
        total += math.prod(shape)
        if name in variables:
            variables[name] = "is in the file twice. Save it once."
        elif isinstance(load, str):
            variables[name] = load
        elif math.prod(side or 1 for side in shape) > MAX_SIDE**2:
            variables[name] = (
                f"has shape {shape}, above the limit of {MAX_SIDE} rows and {MAX_SIDE} columns. "
                "Reduce the model."
            )
        elif total > MAX_NUMBERS:
            variables[name] = f"lies past the limit of {MAX_NUMBERS:,} numbers. Save fewer."
        else:
            variables[name] = load()
    return variables


def find(variables: Variables, wanted: str) -> str | None:
    """Return the name in the file for `wanted`: itself, or the one in another letter case."""
    if wanted in variables:
        return wanted
    matches = [name for name in variables if name.casefold() == wanted.casefold()]
    if len(matches) > 1:
        raise InvalidInputError(f"Both {matches[0]} and {matches[1]} could be {wanted}. Keep one.")
    return matches[0] if matches else None


def pick(variables: Variables, wanted: str) -> Array:
    """Return the variable `wanted`, or raise an error that says what the file holds."""
    name = find(variables, wanted)
    if name is None:
        held = ", ".join(name[:40] for name in list(variables)[:20]) or "nothing"
        raise InvalidInputError(
            f"There is no variable {wanted[:40]}. The file holds: {held}. Save it under that name, "
            'or choose one in a problem file, as in A = {file = "model.mat", variable = "A1"}.'
        )
    if isinstance(value := variables[name], str):
        raise InvalidInputError(f"The variable {name[:40]} {value}")
    return value


def too_much() -> InvalidInputError:
    """Return the error for a file that is small only while it is packed."""
    return InvalidInputError(
        f"The file unpacks to more than the limit of {MAX_BINARY_BYTES >> 20} MiB, or is damaged. "
        "Save only the plant's matrices."
    )
