"""RAPP: robust and arbitrary pole placement, with X and the gain as variables.

El Faiz, Guerbaoui, Ed-dahhak and Lachhab, "Robust and arbitrary pole placement using static
output feedback", problem (12), with L = −F:

    minimise    tr(X Xᵀ) tr(X⁻¹ X⁻ᵀ)
    subject to  (I − B B⁺) (A X − X Σ) = 0             (7)
                B⁺ (A − X Σ X⁻¹) (C⁺ C − I) = 0        (10)
                L = B⁺ (A − X Σ X⁻¹) C⁺                (9)

The two projectors repeat equations, and IPOPT refuses a program with more equations than
variables. Orthonormal bases of their ranges say the same without the repeats. Poles that have
a tolerance or no name are variables in Σ, and any objective can replace the first line.
"""

from __future__ import annotations

import casadi
from typing_extensions import override

from sofopt.aliases import Array, Expression
from sofopt.formulations.base import too_large
from sofopt.formulations.declared import (
    Declared,
    column_sizes,
    exact_part,
    starting_basis,
)
from sofopt.formulations.gain import gain_variables, loop_gain
from sofopt.formulations.loop import Placement
from sofopt.formulations.model import Model
from sofopt.formulations.moving import moving_poles
from sofopt.formulations.program import Point
from sofopt.jordan import JordanForm
from sofopt.prepare.reduced import Reduced


class Rapp(Declared):
    """The formulation ``rapp``."""

    name = "rapp"

    @override
    def refusal(self, reduced: Reduced) -> str | None:
        return too_large(reduced.system.A.size + reduced.gains.count)

    @override
    def place(self, model: Model, reduced: Reduced, start: Point) -> Placement:
        system, exact = reduced.system, exact_part(reduced, start.form)
        G0 = reduced.gains.matrix(start.k)
        moving = moving_poles(model, reduced.plants[0], reduced.units, G0, factors=False)
        form = JordanForm(exact.chains + moving[0].chains + moving[1].chains, exact.coupling)
        blocks = [model.data(exact.matrix, sparse=True), *moving[0].blocks(), *moving[1].blocks()]
        Sigma = casadi.diagcat(*blocks)

        X0 = starting_basis(reduced, start, form)
        X, stretch, sizes = self._basis(model, reduced, form, X0)
        if stretch is not None:
            Sigma = casadi.diag(1 / stretch) @ Sigma @ casadi.diag(stretch)
        X_inverse, G = model.inverse(X), gain_variables(model, reduced, start.k)
        A, B_plus, C_plus = map(model.data, (system.A, system.B.T, system.C.T))
        undriven, unseen = model.data(system.undriven.T), model.data(system.unseen)

        per_column = casadi.diag(model.data(1 / sizes))
        model.equal_zero("jordan_form", undriven @ (A @ X - X @ Sigma) @ per_column)
        state_gain = B_plus @ A - B_plus @ X @ Sigma @ X_inverse
        model.equal_zero("pseudo_inverse", state_gain @ unseen)
        model.equal_zero("gain", loop_gain(model, system, G) - state_gain @ C_plus)
        return Placement(G, X, X_inverse, form, moving, self._open_scales(form), stretch)

    def _basis(
        self, model: Model, reduced: Reduced, form: JordanForm, X0: Array
    ) -> tuple[Expression, Expression, Array]:
        """Return the variables X, the scales by which Σ is stretched if any, and X's sizes."""
        sizes = column_sizes(X0, form)
        return model.variable("X", X0, sizes, reduced.units.states), None, sizes

    def _open_scales(self, form: JordanForm) -> list[list[int]]:
        return form.columns
