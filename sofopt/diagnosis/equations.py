"""Proofs from the equations that named poles put on the gain.

From one allowed gain, with closed-loop transfer matrix H, a change Δ gives a pole at s where
``det(I + Δ H(s)) = 0``. That is linear in the minors of Δ, and so in Δ itself if only one input
or one output is used.
"""

from __future__ import annotations

from collections import Counter
from math import comb
from typing import NamedTuple

import numpy as np

from sofopt.aliases import Array
from sofopt.diagnosis.counting import order_remedy
from sofopt.prepare.clusters import DATA_PRECISION
from sofopt.prepare.gains import close
from sofopt.prepare.hidden import draws
from sofopt.prepare.reduced import Reduced
from sofopt.verify.poles import POLE_TOLERANCE, pole_scales
from sofopt.wording import count, format_pole

_MAX_WORK = 3e8
_MAX_EQUATIONS = 40
_ROUNDING = 1e-14


class Base(NamedTuple):
    """The closed loop of the parameters `k`, from the inputs to the outputs of a change."""

    k: Array
    M: Array
    B: Array
    C: Array
    D: Array

    @classmethod
    def at(cls, reduced: Reduced, k: Array) -> Base:
        """Return the closed loop for some parameters."""
        A, B, C, D = reduced.units.scale(reduced.problem.augmented)
        G = reduced.gains.matrix(k)
        if reduced.system.D is None:  # There is no feedthrough, or G has absorbed it.
            return cls(k, A - B @ G @ C, B, C, 0 * D)
        G = close(G, D)
        return cls(k, A - B @ G @ C, B - B @ G @ D, C - D @ G @ C, D - D @ G @ D)

    @classmethod
    def generic(cls, reduced: Reduced) -> Base:
        """Return a closed loop whose poles are neither the plant's nor the requested ones."""
        gains = reduced.gains
        sizes = 1.0 if gains.basis is None else abs(gains.basis).max(axis=0)
        return cls.at(reduced, 0.3 * draws(gains.count) / sizes)


class Responses(NamedTuple):
    """H at named poles, and bounds on how its entries change by rounding and by a pole's miss."""

    values: Array
    noise: Array
    slack: Array


def responses(reduced: Reduced, base: Base, *, derivatives: bool) -> Responses:
    """Return H at each named pole that is well clear of the base's own poles.

    With `derivatives` a pole of multiplicity r also gives the next r − 1 Taylor coefficients.
    The first entry of the last axis holds the coefficient of the constant one.
    """
    problem, units = reduced.problem, reduced.units
    scales = pole_scales(problem) / units.rate
    poles, radii = units.scaled_poles(problem.poles), problem.tolerance / units.rate
    seen: Counter[complex] = Counter()
    rows = []
    for pole, scale, radius in list(zip(poles, scales, radii, strict=True))[:_MAX_EQUATIONS]:
        level = 0 if radius else seen[pole]
        seen[pole] += not radius
        repeats = 1 if radius else np.count_nonzero((poles == pole) & (radii == 0))
        pencil = pole * np.eye(len(base.M)) - base.M
        R = np.linalg.inv(pencil)
        miss = radius + POLE_TOLERANCE * scale
        reach = miss if repeats == 1 else 2 * scale * POLE_TOLERANCE ** (1 / repeats)
        if (level and not derivatives) or not reach * np.linalg.norm(R) < (
            0.1 if repeats == 1 else 0.5
        ):
            continue
        right, left = [R @ base.B], [base.C @ R]
        for _ in range(2 * repeats):
            right.append(R @ right[-1])
            left.append(left[-1] @ R)
        terms = sum(abs(left[i]) @ abs(pencil) @ abs(right[level - i]) for i in range(level + 1))
        # The check bounds each coefficient of a repeated pole's factor, not each root.
        later = range(repeats, 2 * repeats)
        slack = sum(abs(base.C @ right[i]) * scale ** (i - level - 1) for i in later) * miss
        value = base.C @ right[level] + (0 if level else base.D)
        parts = (value, _ROUNDING * len(R) * (terms + abs(base.D)), slack)
        rows.append(
            [np.append(one, part) for one, part in zip((not level, 0, 0), parts, strict=True)]
        )
    values, noise, slack = np.array(rows).reshape(-1, 3, 1 + base.D.size).swapaxes(0, 1)
    return Responses(values, noise.real, slack.real)


def is_linear(reduced: Reduced) -> bool:
    """Return whether all that the gain can change passes through one input or one output."""
    system, gains = reduced.system, reduced.gains
    if system.D is None and min(system.B.shape[1], len(system.C)) == 1:
        return True
    if gains.basis is None:
        return min(gains.unit.shape) == 1
    used = gains.basis.any(axis=1).reshape(gains.unit.shape)
    return bool(min(used.any(axis=0).sum(), used.any(axis=1).sum()) <= 1)


def affordable(reduced: Reduced) -> bool:
    """Return whether a resolvent at each named pole takes only a moment."""
    return min(len(reduced.problem.poles), _MAX_EQUATIONS) * len(reduced.system.A) ** 3 <= _MAX_WORK


def inconsistent_poles(reduced: Reduced) -> str | None:
    """Show that the equations have no solution even if the gain's minors are all independent."""
    named, system, gains = len(reduced.problem.poles), reduced.system, reduced.gains
    ranks = system.B.shape[1], len(system.C)
    fewest = comb(sum(ranks), ranks[0]) if gains.basis is None else min(gains.count, *ranks) + 1
    if named < fewest or not affordable(reduced):
        return None
    base = Base.generic(reduced)
    if not len(changes := _spanning_changes(reduced, base, min(named, _MAX_EQUATIONS))):
        return None
    linear = is_linear(reduced)
    values, noise, slack = responses(reduced, base, derivatives=linear)
    if len(values) < len(changes):
        return None
    H, doubt = (item[:, 1:].reshape(-1, 1, *base.D.shape) for item in (values, noise + slack))
    if linear:
        matrix = values[:, :1] + (changes.mT * H).sum(axis=(2, 3))
        doubts = (abs(changes.mT) * doubt).sum(axis=(2, 3))
    else:
        loops = np.eye(changes.shape[1]) + changes @ H
        matrix = np.linalg.det(loops)
        doubts = abs(matrix) * (abs(np.linalg.solve(loops, changes[None]).mT) * doubt).sum(
            axis=(2, 3)
        )
    # Any gain would be a combination of the columns that vanishes, even an infinite gain.
    doubts += DATA_PRECISION * abs(matrix).max(axis=1, keepdims=True)
    weights = 1 / np.linalg.norm(doubts, axis=1, keepdims=True)
    if not np.linalg.svd(weights * matrix, compute_uv=False)[-1] > 3 * np.sqrt(len(matrix)):
        return None
    return (
        f"the gain changes the characteristic polynomial in at most "
        f"{count(len(changes) - 1, 'independent way')}, and no combination gives it the "
        f"{count(named, 'requested pole')}. Name fewer poles, or {order_remedy(reduced)}."
    )


def pole_at_zero(reduced: Reduced) -> str | None:
    """Find a named pole at which the plant passes nothing, so that the loop is open there."""
    problem, system, gains = reduced.problem, reduced.system, reduced.gains
    # By Sylvester's inequality, C (sI − A)⁻¹ B cannot vanish with so many signals.
    wide = system.B.shape[1] + len(system.C) > len(system.A)
    exact = problem.poles[(problem.tolerance == 0) & (problem.poles.imag >= 0)][:_MAX_EQUATIONS]
    plain = gains.basis is None and not problem.augmented.D.any()
    if (wide and plain) or not (len(exact) and gains.count and affordable(reduced)):
        return None
    _, M, B, C, D = Base.at(reduced, np.zeros(gains.count))
    if gains.basis is not None:
        used = gains.basis.any(axis=1).reshape(gains.unit.shape)
        inputs, outputs = used.any(axis=1), used.any(axis=0)
        B, C, D = B[:, inputs], C[outputs], D[outputs][:, inputs]
    elif gains.feedthrough is not None:
        D = gains.feedthrough
    for pole in exact:
        pencil = reduced.units.scaled_poles(pole) * np.eye(len(M)) - M
        try:
            right = np.linalg.solve(pencil, B)
        except np.linalg.LinAlgError:
            continue
        if (response := abs(C @ right + D)).max() > 1e-10:
            continue
        R, scale = np.linalg.inv(pencil), pole_scales(problem)[problem.poles == pole][0]
        terms = abs(C @ R) @ abs(pencil) @ abs(right) + abs(D)
        nearby = C @ np.linalg.solve(pencil + 0.1j * scale / reduced.units.rate * np.eye(len(M)), B)
        # A response that is small all around, or a zero that nearly cancels a pole, proves nothing.
        clear = np.linalg.norm(R) * scale < 1e4 * reduced.units.rate
        if (
            clear
            and (response <= np.minimum(1e-13 * terms, DATA_PRECISION * abs(nearby + D))).all()
        ):
            return (
                f"the requested pole {format_pole(pole)} is a zero of the plant, which a "
                "closed-loop pole reaches only at infinite gain. Move that pole off the zero."
            )
    return None


def _spanning_changes(reduced: Reduced, base: Base, most: int) -> Array:
    """Return changes whose determinants span those of all changes; none if more than `most` do.

    The number comes from the gain's structure alone. The plant's own response could hide a
    direction that is weak, but open to a large gain.
    """
    system, gains = reduced.system, reduced.gains
    trials = most + 4
    if gains.basis is None:
        ranks = system.B.shape[1], len(system.C)
        size = comb(sum(ranks), ranks[0])
        if size > most or system.D is not None:
            return np.zeros((0, 0, 0))
        return np.array([system.gain_for(L) for L in draws(size, *ranks)]) / np.sqrt(max(ranks))
    steps = draws(trials, gains.count) / abs(gains.basis).max(axis=0, initial=0)
    changes = (steps @ gains.basis.T).reshape(trials, *gains.unit.shape)
    probes = draws(2 * trials, *base.D.shape) / np.sqrt(max(base.D.shape))
    determinants = np.linalg.det(np.eye(changes.shape[1]) + changes @ probes[:, None])
    values = np.linalg.svd(determinants, compute_uv=False)
    size = np.count_nonzero(values > 1e-6 * values[0])
    return changes[: size if size <= most and values[size] < 1e-14 * values[0] else 0]
