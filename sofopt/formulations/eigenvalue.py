"""Output feedback with the gain as the only variable, and gradients in closed form.

    minimise    log of the objective
    subject to  λᵢ(A − B L C) = the i-th requested pole

For distinct poles with condition numbers cᵢ, ``condition`` is Σcᵢ and ``unit-condition`` is
√(n Σcᵢ²). A step costs one eigendecomposition, and nothing has to be built. Repeated
poles have no derivatives, so for them the characteristic polynomial gives the equations.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from typing_extensions import override

from sofopt.aliases import Array
from sofopt.formulations.base import MARGIN, Formulation, too_large
from sofopt.formulations.program import Derivatives, Functions, Point, Program
from sofopt.formulations.spectra import Spectra
from sofopt.prepare.gains import frame_of
from sofopt.prepare.reduced import Reduced


class Eigenvalue(Formulation):
    """The formulation ``eigenvalue``."""

    name = "eigenvalue"
    solver = "projected-bfgs"
    declared = False

    @override
    def refusal(self, reduced: Reduced) -> str | None:
        if not reduced.problem.objective.closed_form:
            return "takes only the objectives condition, unit-condition and gain"
        if not reduced.only_poles or not reduced.targets.movable.any():
            return "needs exact poles to place, and no constraint but the gain's structure"
        if reduced.targets.repeated and reduced.needs_basis:
            return "has no eigenvectors for repeated poles"
        return too_large(reduced.gains.count)

    @override
    def build(self, reduced: Reduced, start: Point, margin: float = MARGIN) -> Program:
        zeros = np.zeros(np.count_nonzero(reduced.targets.movable))
        return Program(
            _Functions(reduced),
            start.k,
            np.zeros(0),
            zeros,
            zeros,
            lambda k: replace(start, k=k, X=None),
        )


class Trial:
    """A stack of gains, with what objectives need for their gradients."""

    def __init__(self, reduced: Reduced, k: Array) -> None:
        self._reduced, self._k = reduced, k

    @cached_property
    def K(self) -> Array:
        """The gains in the user's units."""
        return self._reduced.gains.user(self._k)

    @cached_property
    def spectra(self) -> Spectra:
        """Their eigendecompositions."""
        return Spectra(self._reduced, self._reduced.plants[0], self._k)

    def pull(self, gradients: Array) -> Array:
        """Turn gradients with respect to K into ones with respect to the variables."""
        return self._reduced.gains.pull_user(self.K, gradients)


class _Functions(Functions):
    def __init__(self, reduced: Reduced) -> None:
        self._reduced = reduced

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Functions) and other._reduced is self._reduced

    @override
    def evaluate(self, x: Array, parameters: Array) -> Derivatives:
        return Derivatives(*(part[0] for part in self.evaluate_stack(x[None], parameters)))

    @override
    def evaluate_stack(self, x: Array, parameters: Array) -> Derivatives:
        reduced, targets = self._reduced, self._reduced.targets
        trial = Trial(reduced, x)
        descent = reduced.problem.objective.descend(trial)
        if targets.repeated:
            return Derivatives(*descent, *reduced.polynomial(x))
        spectra, rows = trial.spectra, np.flatnonzero(targets.movable)
        # The upper pole of a pair gives its real part as an equation, the lower its imaginary.
        weights = np.where(targets.exact[rows].imag < 0, 1j, 1) / targets.scales[rows]
        miss = ((spectra.poles[:, rows] - targets.exact[rows]) * weights).real
        jacobian = (spectra.jacobian(rows) * weights[:, None]).real
        return Derivatives(*descent, miss, jacobian)

    @override
    def restoring_stack(self, x: Array, parameters: Array) -> tuple[Array, Array]:
        return self._reduced.polynomial(x)

    @override
    def frame(self, size: int) -> Array:
        return self._reduced.frame

    @override
    def local_frames(self, x: Array) -> Array | None:
        if not self._reduced.needs_basis:
            return None
        return frame_of(Spectra(self._reduced, self._reduced.plants[0], x).turning())
