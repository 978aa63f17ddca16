"""Pole placement through the characteristic polynomial, with the gain as the only matrix.

Orsi, "Static output feedback pole placement: a trust region approach using the characteristic
polynomial". With β(K) the coefficients of det(sI − M), ``charpoly`` is

    minimise    any objective of the gain
    subject to  β(K) = βᴰ

written in a basis of the polynomials that stays well conditioned: their values at n nodes.
Poles that are not named enter βᴰ as quadratic factors with variable coefficients.

``least-squares`` is the paper's own problem (1), in scaled frequency:

    minimise    ½ Σ |βᵢ(K) − βᵢᴰ|²
"""

from __future__ import annotations

import numpy as np
from typing_extensions import override

from sofopt.aliases import Expression
from sofopt.formulations.base import too_large
from sofopt.formulations.declared import Declared
from sofopt.formulations.gain import gain_variables
from sofopt.formulations.loop import Loop, Placement
from sofopt.formulations.model import Model
from sofopt.formulations.polynomial import match_polynomial, ratio
from sofopt.formulations.program import Point
from sofopt.prepare.reduced import Reduced


class Charpoly(Declared):
    """The formulation ``charpoly``."""

    name = "charpoly"

    @override
    def refusal(self, reduced: Reduced) -> str | None:
        if reduced.needs_basis:
            return "has no eigenvectors, so it takes only objectives and constraints on the gain"
        return too_large(reduced.gains.count)

    @override
    def expands(self, reduced: Reduced) -> bool:
        system = reduced.system
        return len(system.A) <= 12 and min(system.B.shape[1], len(system.C)) <= 4

    @override
    def place(self, model: Model, reduced: Reduced, start: Point) -> Placement:
        G = gain_variables(model, reduced, start.k)
        free = match_polynomial(model, reduced, reduced.plants[0], G, start.k, "polynomial")
        return Placement(G, moving=(free,))


class LeastSquares(Charpoly):
    """The formulation ``least-squares``. It looks for any gain, and leaves the objective aside."""

    name = "least-squares"
    solver = "levenberg-marquardt"

    @override
    def refusal(self, reduced: Reduced) -> str | None:
        if not reduced.only_poles or reduced.problem.jordan:
            return "needs every pole named exactly, and no constraint but the gain's structure"
        return too_large(reduced.gains.count)

    @override
    def cost(self, loop: Loop) -> Expression:
        return loop.math.MX(0)

    @override
    def place(self, model: Model, reduced: Reduced, start: Point) -> Placement:
        G, poles = gain_variables(model, reduced, start.k), reduced.targets.exact
        # Values on a circle give the coefficients. Its odd radius keeps it off round poles.
        nodes = 1.0139 * np.exp(2j * np.pi * np.arange(len(poles)) / len(poles))
        real, imaginary = ratio(
            model, reduced.system, G, reduced.gains.matrix(start.k), nodes, poles
        )
        weights = np.linalg.inv(np.vander(nodes)) * np.prod(nodes[:, None] - poles, axis=1)
        miss = model.data(weights.real) @ (real - 1) - model.data(weights.imag) @ imaginary
        model.equal_zero("coefficients", miss)
        return Placement(G)
