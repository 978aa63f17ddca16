"""CasADi matrices for the user's functions, without the readings on which NumPy differs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import casadi
import numpy as np

from sofopt.errors import InvalidInputError


class Symbols(casadi.SX):
    """An SX matrix. ``K[0]`` is a row to NumPy and an entry to CasADi, so here it is an error."""

    def __getitem__(self, key: Any) -> Any:
        parts = key if isinstance(key, tuple) else (key,)
        if len(parts) == 1 and np.shape(key) == self.shape and np.asarray(key).dtype == bool:
            return Symbols(casadi.vertcat(*(self[i, j] for i, j in np.argwhere(key).tolist())))
        if len(parts) == 1 and not self.is_vector():
            raise InvalidInputError("a matrix needs two indices, as in loop.K[0, :]")
        if any(np.ndim(part) and np.asarray(part).dtype == bool for part in parts):
            raise InvalidInputError("a mask must have the shape of the matrix")
        if len(parts) == 2 and all(np.ndim(part) for part in parts):
            raise InvalidInputError("two lists of indices have two readings; list the entries")
        return Symbols(super().__getitem__(key))

    def __iter__(self) -> Iterator[Any]:
        if self.is_vector():
            return (self[index] for index in range(self.numel()))
        return (self[index, :] for index in range(self.size1()))

    @property
    def T(self) -> Symbols:
        """The transpose."""
        return Symbols(casadi.transpose(self))

    def __matmul__(self, other: Any) -> Symbols:
        return Symbols(casadi.mtimes(self, other))

    def __rmatmul__(self, other: Any) -> Symbols:
        return Symbols(casadi.mtimes(np.atleast_2d(other) if _is_flat(other) else other, self))

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        if ufunc is np.matmul and inputs[1] is self:
            return self.__rmatmul__(inputs[0])
        plain = [casadi.SX(self) if item is self else _aligned(self, item) for item in inputs]
        result = getattr(ufunc, method)(*plain, **keywords)
        return Symbols(result) if isinstance(result, casadi.SX) else result


def reason_for(error: Exception) -> str:
    """Return what went wrong in a user's function, without CasADi's source locations."""
    text = " ".join(str(error).split())
    if "truth value" in text:
        return "symbols have no truth value; for a < x < b or 'and', return a list of comparisons"
    return (text.rpartition(".cpp:")[2].lstrip("0123456789: ")[:200] or repr(error)).rstrip(".")


def _is_flat(value: Any) -> bool:
    return isinstance(value, list | tuple | np.ndarray) and np.ndim(value) == 1


def _aligned(matrix: Symbols, other: Any) -> Any:
    """Return the other operand of an operation that goes entry by entry."""
    if not _is_flat(other) or len(other) == 1:
        return other
    if not matrix.is_vector() or len(other) != matrix.numel():
        raise InvalidInputError(f"a flat array does not match a matrix of shape {matrix.shape}")
    return np.reshape(other, matrix.shape)


def _entrywise(name: str) -> Callable[..., Any]:
    def operation(self: Symbols, *others: Any) -> Any:
        aligned = (_aligned(self, other) for other in others)
        result = getattr(casadi.SX, name)(casadi.SX(self), *aligned)
        return Symbols(result) if isinstance(result, casadi.SX) else result

    return operation


for _name in (
    *("add", "radd", "sub", "rsub", "mul", "rmul", "truediv", "rtruediv", "pow", "neg", "abs"),
    *("eq", "le", "lt", "ge", "gt"),
):
    setattr(Symbols, f"__{_name}__", _entrywise(f"__{_name}__"))
