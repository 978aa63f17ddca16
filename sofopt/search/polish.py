"""Bring a solver's answer to near machine accuracy."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sofopt.aliases import Array
from sofopt.formulations.program import Point, Program
from sofopt.prepare.nodes import PolynomialMiss
from sofopt.prepare.reduced import Reduced
from sofopt.solvers.newton import least_norm


def polish(program: Program, x: Array) -> Array:
    """Return `x` after Newton steps onto the equations, and any inequality that it breaks."""
    best, least = x, math.inf
    held = program.lower == program.upper
    for _ in range(8 if len(held) and len(x) else 0):
        _, _, rows, jacobian = program.evaluate(x)
        held |= program.inequalities & (rows > 0)
        miss = abs(rows[held]).max(initial=0)
        if not (miss < 0.5 * least and np.isfinite(jacobian).all()):
            break
        best, least = x, miss
        if miss < 1e-14:
            break
        x = x - np.linalg.lstsq(jacobian[held], rows[held], rcond=1e-13)[0]
    return best


def sharpened(reduced: Reduced, point: Point) -> Iterator[Point]:
    """Yield the point after each of a few Newton steps on a polynomial sampled right there.

    A program is sampled at its start, and a gain that comes from X inherits X's conditioning.
    This has neither error. Where only rounding is left, each step draws that afresh.
    """
    exact, movable = reduced.targets.exact, reduced.targets.movable
    for _ in range(4 if reduced.targets.all_exact and movable.any() and len(point.k) else 0):
        try:
            miss = PolynomialMiss.of_all(
                reduced.system, reduced.gains, exact[movable], exact[~movable], point.k
            )
            rows, jacobian = miss(point.k[None])
            point = replace(point, k=point.k + least_norm(jacobian, rows)[0][0])
        except np.linalg.LinAlgError:
            return
        yield point
