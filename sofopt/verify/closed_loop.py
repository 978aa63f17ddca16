"""The user's plant under a given gain, in the user's own units."""

from __future__ import annotations

import warnings
from functools import cached_property

import numpy as np
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

from sofopt.aliases import Array
from sofopt.problem.plant import Plant
from sofopt.problem.poles import unstable_poles
from sofopt.problem.problem import Problem
from sofopt.verify.basis import Basis
from sofopt.verify.decompose import decompose
from sofopt.verify.poles import POLE_TOLERANCE, arrange, pole_error, request_order


class ClosedLoop:
    """Everything that objectives and constraints measure, computed when first asked for.

    `hint` is the solver's basis. It is used only if it is seen to decompose the closed loop,
    and only where the gain alone does not settle the basis.

    Raises
    ------
    numpy.linalg.LinAlgError
        The gain is not finite, or its algebraic loop has no solution.
    """

    def __init__(self, problem: Problem, K: Array, hint: Basis | None = None) -> None:
        self.problem, self.plant, self.K, self._hint = problem, problem.augmented, K, hint
        self.effective_gain, self.M = _close(self.plant, K)
        self.poles = self._arranged(self.M)

    @property
    def free_poles(self) -> Array:
        """The poles that are not named."""
        return self.poles[len(self.problem.poles) :]

    @cached_property
    def error(self) -> float:
        """The worst relative miss of a requested pole."""
        error = pole_error(self.poles, self.problem)
        if 1e-3 * POLE_TOLERANCE < error <= POLE_TOLERANCE:
            # So near the limit, one computation may pass by the luck of its rounding.
            return max(error, pole_error(self._arranged(self.M.T), self.problem))
        return error

    @cached_property
    def strays(self) -> Array:
        """Achieved poles that are unstable, though they were requested well inside.

        A slow pole beside a fast one, or a repeated one, can be that far off with a small `error`.
        """
        problem = self.problem
        wanted, achieved = problem.poles, self.poles[: len(problem.poles)]
        edge = problem.tolerance + 1e-9 * abs(wanted)
        if self.plant.discrete:
            return achieved[(abs(wanted) + edge < 1) & (abs(achieved) >= 1)]
        return achieved[(wanted.real + edge < 0) & (achieved.real >= 0)]

    @cached_property
    def free_pole_samples(self) -> Array:
        """The free poles as several equally valid roundings give them."""
        if not self.problem.free_count:
            return self.free_poles
        named = len(self.problem.poles)
        others = [self._arranged(M)[named:] for M in _roundings(self.plant, self.K)]
        return np.concatenate([self.free_poles, *others])

    def poles_with(self, plant: Plant) -> Array:
        """Return samples, as above, of the poles that the gain gives another plant."""
        return np.linalg.eigvals([_close(plant, self.K)[1], *_roundings(plant, self.K)]).ravel()

    @cached_property
    def basis(self) -> Basis | None:
        """The reported X and Σ; None if the closed loop has none to working accuracy."""
        problem, hint = self.problem, self._hint
        unit = problem.objective.unit_columns
        kept = any(term.keeps_basis(problem) for term in problem.terms)
        scaled = kept and not unit and any(term.keeps_scale for term in problem.terms)
        if hint is not None and (kept or _has_repeats(hint)) and hint.decomposes(self.M):
            basis: Basis | None = hint
        elif (basis := decompose(self.M, problem)) and (scaled or _has_repeats(basis)):
            tuned = basis.tuned(spectral=scaled, unit=unit)
            basis = tuned if tuned.decomposes(self.M) else basis
        if basis is not None and problem.tolerance.any():
            basis = basis.reordered(request_order(basis.form, problem))
        if basis is None or scaled:
            return basis
        return basis.normalised() if unit else basis.balanced()

    def mode(self, pole: complex) -> Array:
        """Return an orthonormal basis of the invariant subspace of a requested pole."""
        indices = np.flatnonzero(self.problem.poles == pole)
        if len(indices) == 1 or self.basis is None:
            values, vectors = np.linalg.eig(self.M)
            nearest = np.argsort(abs(values - self.poles[indices[0]]))[: len(indices)]
            return np.linalg.qr(vectors[:, nearest])[0]
        columns = np.sort(np.argsort(abs(self.basis.form.poles - pole))[: len(indices)])
        X = self.basis.X if self.basis.stretch is None else self.basis.X / self.basis.stretch
        return np.linalg.qr(X[:, columns] + 1j * X[:, columns + 1] if pole.imag else X[:, columns])[
            0
        ]

    def lyapunov(self, Q: Array) -> Array | None:
        """Return P with ``MᵀP + PM = −Q``, or ``MᵀPM − P = −Q``; None if M is not stable."""
        discrete = self.plant.discrete
        if len(unstable_poles(self.poles, discrete)):
            return None
        with warnings.catch_warnings(action="ignore"):  # Near the boundary P is rightly huge.
            if discrete:
                return solve_discrete_lyapunov(self.M.T, Q)
            return solve_continuous_lyapunov(self.M.T, -Q)

    def _arranged(self, M: Array) -> Array:
        found = np.linalg.eigvals(M).astype(complex)
        return found[arrange(found, self.problem)]


def _close(plant: Plant, K: Array) -> tuple[Array, Array]:
    """Return ``(I + K D)⁻¹ K`` and the closed-loop matrix."""
    if plant.D.any():
        loop = np.eye(len(K)) + K @ plant.D
        # Near-singular, or so large that I is lost in it: the gain of an ill-posed loop.
        values = abs(np.linalg.eigvals(loop))
        if values.min() < 1e-12 or values.max() > 1e12:
            raise np.linalg.LinAlgError("the algebraic loop has no solution")
        K = np.linalg.solve(loop, K)
    return K, plant.A - plant.B @ K @ plant.C


def _roundings(plant: Plant, K: Array) -> list[Array]:
    """Return closed-loop matrices that differ from the computed one by rounding alone."""
    gain, M = _close(plant, K)
    noise = np.finfo(float).eps * (abs(plant.A) + abs(plant.B) @ abs(gain) @ abs(plant.C))
    change = noise * np.random.default_rng(0).choice([-1, 1], M.shape)
    return [M.T, M + change, M - change]


def _has_repeats(basis: Basis) -> bool:
    return len(set(basis.form.poles.tolist())) < len(basis.X)
