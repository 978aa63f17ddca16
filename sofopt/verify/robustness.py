"""How large a perturbation Δ the closed loop M bears before M + Δ is unstable.

These are γ₁ and γ₂ of Hu and Lam, "Pole assignment with optimal performance", in the spectral
norm and the user's own state coordinates.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import eigvals

from sofopt.aliases import Array

if TYPE_CHECKING:
    from sofopt.verify.closed_loop import ClosedLoop

_MAX_LEVELS = 50
_ACCURACY = 1e-10
# A false crossing costs one SVD and a missed one the answer, so rounding gets ample room.
_NEAR = 1e-6
_ALWAYS_TRIED = 24


def lyapunov_bound(closed: ClosedLoop) -> float:
    """Return a norm below which no Δ, even one that varies in time, makes the loop unstable.

    With σ = σ_max(P) it is 1/σ for ``MᵀP + PM = −2I`` (Patel and Toda). For ``MᵀPM − P = −2I``
    it is 1 − √(1 − 2/σ): for a unit x, a step of M lowers √(xᵀPx) by at least √σ − √(σ − 2),
    and Δ raises it by at most √σ ‖Δ‖.
    """
    P = closed.lyapunov(2 * np.eye(len(closed.M)))
    if P is None or not np.isfinite(P).all():
        return 0.0
    bound = 1 / np.linalg.norm(P, 2)
    if closed.plant.discrete:
        bound = 2 * bound / (1 + np.sqrt(max(0.0, 1 - 2 * bound)))
    return float(bound)


def stability_radius(closed: ClosedLoop) -> float:
    """Return the least σ_min(sI − M) on the boundary of stability; zero if M is not stable.

    This is Boyd and Balakrishnan's level-set method. An eigenvalue problem gives every
    frequency at which a singular value equals the least so far. Any lower value lies between
    two of them, so the midpoints give the next level.
    """
    M, poles, discrete = closed.M, closed.poles, closed.plant.discrete
    room = 1 - abs(poles) if discrete else -poles.real
    if room.min() <= 0:
        return 0.0

    def least(frequencies: Array) -> float:
        points = np.exp(1j * frequencies) if discrete else 1j * frequencies
        return min(float(np.linalg.norm(s * np.eye(len(M)) - M, -2)) for s in points)

    ends = [0.0, np.pi] if discrete else [0.0]
    slowest = poles[room.argmin()]
    level = least(np.array([*ends, np.angle(slowest) if discrete else slowest.imag]))
    for _ in range(_MAX_LEVELS):
        # Just below the level, a crossing is never a tangent that rounding could hide.
        below = level * (1 - _ACCURACY)
        frequencies, gaps = _on_circle(M, below) if discrete else _on_axis(M, below)
        tried = max(_ALWAYS_TRIED, np.count_nonzero(gaps <= _NEAR))
        crossings = np.unique([*ends, *abs(frequencies[np.argsort(gaps)[:tried]])])
        if len(crossings) < 2 or (lower := least((crossings[:-1] + crossings[1:]) / 2)) >= below:
            break
        level = lower
    return level


def _on_axis(M: Array, level: float) -> tuple[Array, Array]:
    """Return the frequencies of the Hamiltonian's eigenvalues, and their gaps to the axis."""
    shift = level * np.eye(len(M))
    values = eigvals(np.block([[M, -shift], [shift, -M.T]]))
    return values.imag, abs(values.real) / np.linalg.norm(M)


def _on_circle(M: Array, level: float) -> tuple[Array, Array]:
    """Return the angles of the symplectic pencil's eigenvalues, and their gaps to the circle."""
    one, zero = np.eye(len(M)), np.zeros(M.shape)
    values = eigvals(
        np.block([[M, -level * one], [zero, one]]), np.block([[one, zero], [-level * one, M.T]])
    )
    values = values[np.isfinite(values)]
    return np.angle(values), abs(abs(values) - 1) / max(1.0, float(np.linalg.norm(M)))
