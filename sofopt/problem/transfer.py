"""A minimal state-space model of a matrix of transfer functions."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg import block_diag, matrix_balance

from sofopt.aliases import Array
from sofopt.errors import InvalidInputError
from sofopt.limits import MAX_MAGNITUDE, MAX_STATES
from sofopt.problem.values import as_array

Model = tuple[Array, Array, Array]

# Coefficients carry rounding of unknown size, so the loosest that keeps the response is taken.
_RANK_TOLERANCES = (1e-6, 1e-8, 1e-10, 1e-12)
_RESPONSE_TOLERANCE = 1e-8


def minimal_realisation(numerators: Any, denominators: Any, dt: Any) -> dict[str, Array]:
    """Return A, B, C and D for coefficient lists indexed by output, then input."""
    D = np.zeros((len(numerators), len(numerators[0])))
    # The entries of a column that have the same denominator share their states.
    blocks: dict[tuple[int, tuple[float, ...]], Array] = {}
    for row, column in np.ndindex(D.shape):
        where = f"The transfer function from input {column + 1} to output {row + 1}"
        top, bottom = _monic(numerators[row][column], denominators[row][column], where)
        D[row, column] = top[0]
        if (rest := (top - top[0] * bottom)[1:]).any():
            key = column, tuple(bottom[1:])
            blocks.setdefault(key, np.zeros((len(D), len(rest))))[row] = rest
    states = sum(len(bottom) for _, bottom in blocks)
    if not 0 < states <= MAX_STATES:
        raise InvalidInputError(
            f"The transfer function has {states} states. Give a dynamic plant of at most "
            f"{MAX_STATES}."
        )
    parts = [_companion(np.array(bottom), column, C, D) for (column, bottom), C in blocks.items()]
    As, Bs, Cs = zip(*parts, strict=True)
    A, B, C = _reduced((block_diag(*As), np.vstack(Bs), np.hstack(Cs)), 1.0 if dt else 0.0)
    return {"A": A, "B": B, "C": C, "D": D}


def _monic(numerator: Any, denominator: Any, where: str) -> tuple[Array, Array]:
    """Return both polynomials at one length, the denominator's first coefficient being 1."""
    top, bottom = (np.trim_zeros(as_array(p, where).ravel(), "f") for p in (numerator, denominator))
    if len(top) > len(bottom) or not len(bottom):
        raise InvalidInputError(
            f"{where} is improper: it has more zeros than poles. Add the filter that it needs."
        )
    if len(bottom) > MAX_STATES + 1 or abs(np.r_[top, bottom]).max() > MAX_MAGNITUDE * abs(
        bottom[0]
    ):
        raise InvalidInputError(f"{where} is too large in order or size. Give a state-space model.")
    return np.pad(top, (len(bottom) - len(top), 0)) / bottom[0], bottom / bottom[0]


def _companion(coefficients: Array, column: int, C: Array, D: Array) -> Model:
    """Return the controllable canonical form, scaled by powers of two."""
    A = np.eye(len(coefficients), k=-1)
    A[0] = -coefficients
    B = np.zeros((len(A), D.shape[1]))
    B[0, column] = 1.0
    A, (scale, _) = matrix_balance(A, permute=False, separate=True)
    B, C = B / scale[:, None], C * scale
    even = 2.0 ** np.round((np.log2(abs(C).max()) - np.log2(abs(B).max())) / 2)
    return A, B * even, C / even


def _reduced(model: Model, rest: float) -> Model:
    """Return the model without hidden modes. A pole at `rest` is an integrator."""
    A, B, C = model
    inputs, outputs = abs(B).max(axis=0), abs(C).max(axis=1, keepdims=True)
    inputs, outputs = np.where(inputs, inputs, 1.0), np.where(outputs, outputs, 1.0)
    full = A - rest * np.eye(len(A)), B / inputs, C / outputs
    for tolerance in _RANK_TOLERANCES:
        # Only the outputs can hide a mode at first, so that part of the work is the more exact.
        At, Ct, Bt = _reachable((full[0].T, full[2].T, full[1].T), tolerance)
        small = _reachable((At.T, Bt.T, Ct.T), tolerance)
        if len(small[0]) == len(A):
            break
        if len(small[0]) and _same_response(full, small):
            return small[0] + rest * np.eye(len(small[0])), small[1] * inputs, small[2] * outputs
    return model


def _reachable(model: Model, tolerance: float) -> Model:
    """Return the part that the inputs reach, found by the orthogonal staircase."""
    A, B, C = model
    basis, step, size = np.zeros((len(A), 0)), B, 1.0
    rate = float(np.linalg.norm(A, 1)) if len(A) else 0.0
    while step.size and basis.shape[1] < len(A):
        for _ in range(2):
            step = step - basis @ (basis.T @ step)
        directions, values, _ = np.linalg.svd(step, full_matrices=False)
        new = directions[:, values > tolerance * size][:, : len(A) - basis.shape[1]]
        basis, step, size = np.hstack([basis, new]), A @ new, rate
    return basis.T @ A @ basis, basis.T @ B, C @ basis


def _same_response(full: Model, small: Model) -> bool:
    """Return whether two models agree at the frequency of each pole."""
    rates = abs(np.linalg.eigvals(full[0]))
    rates = np.r_[rates[rates > 1e-9 * rates.max()], rates.max() or 1.0]
    for rate in 2.0 ** np.unique(np.round(np.log2(rates))):
        point = rate * np.exp(1.1j)
        states = [np.linalg.solve(point * np.eye(len(A)) - A, B) for A, B, _ in (full, small)]
        wanted = full[2] @ states[0]
        allowed = _RESPONSE_TOLERANCE * abs(wanted) + 1e-11 * abs(states[0]).max()
        if not (abs(small[2] @ states[1] - wanted) <= allowed).all():
            return False
    return True
