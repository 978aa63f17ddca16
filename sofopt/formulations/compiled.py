"""CasADi functions of a declared program, shared by all programs of the same structure."""

from __future__ import annotations

import hashlib
import threading
from functools import cached_property
from typing import Any

import casadi
import numpy as np
from typing_extensions import override

from sofopt.aliases import Array
from sofopt.formulations.program import Derivatives, Functions

_KEPT = 24
_local = threading.local()  # Solvers hold state, so threads must not share them.


class Compiled(Functions):
    """A declared program's functions.

    Attributes
    ----------
    nlp : casadi.Function
        From the variables ``x`` and parameters ``p`` to the cost ``f`` and constraints ``g``.
    built : dict
        Whatever solvers build from it, kept for the next start.
    """

    def __init__(self, nlp: Any) -> None:
        self.nlp = nlp
        self.built: dict[Any, Any] = {}

    @override
    def evaluate(self, x: Array, parameters: Array) -> Derivatives:
        cost, gradient, constraints, jacobian = self._derivatives(x, parameters)
        vectors = gradient.full().ravel(), constraints.full().ravel()
        return Derivatives(float(cost), *vectors, jacobian.full().reshape(-1, len(x)))

    @cached_property
    def constant_rows(self) -> Array:
        """Which constraints no variable enters."""
        constant = np.ones(self.nlp.numel_out(1), bool)
        constant[self.nlp.jac_sparsity(1, 0).row()] = False
        return constant

    @cached_property
    def _derivatives(self) -> Any:
        return self.nlp.factory("derivatives", ["x", "p"], ["f", "grad:f:x", "g", "jac:g:x"])


def compile_once(nlp: Any, *, expand: bool) -> Compiled:
    """Return the compiled form of `nlp`, reusing that of an identical expression graph.

    Every number enters the graph as a parameter. So other starts, poles and plant values give
    the same graph, and a stale entry cannot exist.
    """
    cache = _local.__dict__.setdefault("cache", {})
    key = hashlib.sha256(nlp.serialize().encode()).digest(), expand
    cache[key] = cache.pop(key, None) or Compiled(nlp.expand() if expand else nlp)
    if len(cache) > _KEPT:
        del cache[next(iter(cache))]
    return cache[key]


def inverse(matrix: Any, *, expand: bool) -> Any:
    """Return the symbolic inverse, in a form that can become scalar expressions if asked."""
    size = matrix.size1()
    if not expand:
        return casadi.solve(matrix, casadi.DM.eye(size), "qr", {"eps": 0.0})
    functions = _local.__dict__.setdefault("inverses", {})
    if size not in functions:
        symbol = casadi.SX.sym("matrix", size, size)
        functions[size] = casadi.Function("inverse", [symbol], [casadi.inv(symbol)])
    return functions[size](matrix)
