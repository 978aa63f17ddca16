"""The modes that no gain can move."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sofopt.aliases import Array
from sofopt.prepare.gains import GainMap
from sofopt.prepare.system import System

_TOLERANCE = 1e-12


class FixedMode(NamedTuple):
    """A scaled pole that every gain leaves in place, and why."""

    pole: complex
    reason: str


class Staircase(NamedTuple):
    """An orthonormal basis of what the inputs reach, and how much each step added."""

    basis: Array
    steps: list[int]

    @property
    def indices(self) -> list[int]:
        """The controllability indices, largest first."""
        return [sum(step > rank for step in self.steps) for rank in range(max(self.steps))]


def staircase(A: Array, B: Array) -> Staircase:
    """Return the orthogonal staircase of (A, B), for B with orthonormal columns."""
    basis, block, steps = B, B, [B.shape[1]]
    noise = _TOLERANCE * np.linalg.norm(A)
    while basis.shape[1] < len(A):
        block = A @ block
        for _ in range(2):
            block = block - basis @ (basis.T @ block)
        U, values, _ = np.linalg.svd(block, full_matrices=False)
        block = U[:, values > noise][:, : len(A) - basis.shape[1]]
        if not block.size:
            break
        basis = np.hstack([basis, block])
        steps.append(block.shape[1])
    return Staircase(basis, steps)


def fixed_modes(system: System, gains: GainMap) -> tuple[FixedMode, ...]:
    """Return the uncontrollable and unobservable modes, and those that the structure fixes."""
    A, B, C = system.A, system.B @ system.inputs, system.outputs @ system.C
    modes = []
    for reason in ("uncontrollable", "unobservable"):
        driven = (
            System.of(A, B, C, None).B if modes else system.B if reason[2] == "c" else system.C.T
        )
        kept = staircase(A, driven).basis if B.any() else np.zeros((len(A), 0))
        if kept.shape[1] < len(A):
            rest = np.linalg.svd(kept)[0][:, kept.shape[1] :] if kept.size else np.eye(len(A))
            modes += [FixedMode(pole, reason) for pole in _tidy(rest.T @ A @ rest)]
            A, B, C = kept.T @ A @ kept, kept.T @ B, C @ kept
        if not len(A):
            return tuple(modes)
        A, B, C = A.T, C.T, B.T
    if gains.basis is not None:
        minimal = System.of(A, B, C, system.D)
        modes += [
            FixedMode(pole, "fixed by the gain's structure") for pole in _common(minimal, gains)
        ]
    return tuple(modes)


def _tidy(matrix: Array) -> list[complex]:
    """Return the eigenvalues, with each cluster that rounding scattered put back together."""
    poles = np.linalg.eigvals(matrix).astype(complex)
    near = abs(poles[:, None] - poles) <= 1e-7 * max(1.0, abs(matrix).max())
    means = near @ poles / near.sum(axis=1)
    return [complex(pole.real, pole.imag if abs(pole.imag) > 1e-9 else 0.0) for pole in means]


def _common(system: System, gains: GainMap) -> list[complex]:
    """Return the poles that random gains of the allowed structure all share."""
    draws = np.random.default_rng(0).standard_normal((3, gains.count)) * [[0.3], [1], [10]]
    first, *others = (_tidy(M) for M in system.closed(gains.matrix(draws)))
    for poles in others:
        kept = []
        for pole in first:
            index = int(np.argmin(abs(np.array(poles) - pole)))
            if abs(poles[index] - pole) <= 1e-11 * max(1.0, abs(pole)):
                kept.append(poles.pop(index))
        first = kept
    return first
