"""Turn what the user passes into checked numbers and read-only arrays."""

from __future__ import annotations

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

from sofopt.aliases import Array
from sofopt.errors import InvalidInputError


def settle(instance: object, **values: Any) -> None:
    """Store checked values on a frozen dataclass, from its ``__post_init__``."""
    for name, value in values.items():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
        object.__setattr__(instance, name, value)


def as_array(value: Any, name: str, *, blanks: bool = False) -> Array:
    """Return a real copy of `value` with at most two dimensions.

    With `blanks`, None, NaN and infinity are allowed: they mark entries left open.
    """
    try:
        array = np.array(value, dtype=complex)
    except (TypeError, ValueError, OverflowError):
        raise InvalidInputError(
            f"{name} is not a matrix of numbers. Give rows of equal length that hold numbers only."
        ) from None
    if array.ndim > 2 or array.size == 0:
        raise InvalidInputError(f"{name} has shape {array.shape}. Give a non-empty 2-D matrix.")
    if not blanks and not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(np.atleast_2d(array)))[0]
        raise InvalidInputError(
            f"{name} holds NaN or infinity in row {place[0] + 1}, column {place[1] + 1}. "
            "Replace it with a finite number."
        )
    if np.nan_to_num(array.imag).any():
        raise InvalidInputError(f"{name} has complex entries. Give a real matrix.")
    return array.real.copy()


def as_shaped(value: Any, name: str, shape: tuple[int, ...], *, blanks: bool = False) -> Array:
    """Return `value` as a matrix of `shape`; a flat list will do for one row or one column."""
    array = as_array(value, name, blanks=blanks)
    if array.ndim < 2 and 1 in shape and array.size == math.prod(shape):
        return array.reshape(shape)
    if array.shape != shape:
        hint = " It may be transposed." if array.shape == shape[::-1] else ""
        raise InvalidInputError(
            f"{name} has shape {array.shape}, but must have {shape[0]} rows "
            f"and {shape[1]} columns.{hint}"
        )
    return array


def as_number(value: Any, name: str, *, positive: bool = False) -> float:
    """Return `value` as a finite float."""
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(value) < 1e300:
        raise InvalidInputError(f"{name} is {value!r:.40}. Give a finite number.")
    if positive and value <= 0:
        raise InvalidInputError(f"{name} is {value}. Give a number above zero.")
    return float(value)


def as_count(value: Any, name: str, *, least: int = 0) -> int:
    """Return `value` as an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InvalidInputError(f"{name} is {value!r:.40}. Give a whole number from {least} up.")
    return int(value)


def as_tuple(value: Any) -> tuple[Any, ...]:
    """Return the items of a list, or a lone item, as a tuple."""
    if value is None:
        return ()
    return tuple(value) if isinstance(value, list | tuple | range | np.ndarray) else (value,)


def signal_indices(chosen: Any, names: tuple[str, ...], kind: str) -> list[int]:
    """Return the positions of signals that are given by name or by number from zero."""
    indices = []
    for signal in as_tuple(chosen):
        if isinstance(signal, str) and signal in names:
            indices.append(names.index(signal))
        elif isinstance(signal, Integral) and 0 <= int(signal) < len(names):
            indices.append(int(signal))
        else:
            raise InvalidInputError(
                f"The plant has no {kind} {signal!r:.40}. Give a number from 0 to "
                f"{len(names) - 1} or one of the names {', '.join(names[:12])}."
            )
    return list(dict.fromkeys(indices))
