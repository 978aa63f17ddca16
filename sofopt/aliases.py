"""Type aliases shared by every stage."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

Expression: TypeAlias = Any
"""A CasADi expression. Untyped, so that naming it does not import CasADi."""
