"""Compare achieved poles with requested ones."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from scipy.optimize import linear_sum_assignment

from sofopt.aliases import Array
from sofopt.jordan import JordanForm
from sofopt.problem.problem import Problem

POLE_TOLERANCE = 1e-6


def pole_scales(problem: Problem) -> Array:
    """Return the size against which each requested pole's miss is measured.

    It is the pole's modulus, but at least a hundredth of the largest. In discrete time it is
    no more than the distance from z = 1, near which fast sampling crowds the poles.
    """

    def floored(sizes: Array) -> Array:
        return np.maximum(sizes, 1e-2 * sizes.max(initial=0) or 1.0)

    scales = floored(abs(problem.poles))
    if problem.plant.discrete:
        return np.minimum(scales, np.maximum(floored(abs(problem.poles - 1)), 1e-6))
    return scales


def arrange(found: Array, problem: Problem) -> Array:
    """Return the order that lists `found` as requested, then the others from slow to fast."""
    distance = abs(problem.poles[:, None] - found)
    cost = distance**2
    if problem.tolerance.any():
        beyond = np.maximum(distance - problem.tolerance[:, None], 0)
        cost = beyond**2 + 1e-9 * cost
    matched = linear_sum_assignment(cost)[1]
    if len(matched) == len(found):
        return matched
    rest = np.delete(np.arange(len(found)), matched)
    speed = -abs(found[rest]) if problem.plant.discrete else -found[rest].real
    return np.concatenate([matched, rest[np.lexsort((-found[rest].imag, speed))]])


def pole_error(achieved: Array, problem: Problem) -> float:
    """Return the worst relative miss, beyond its tolerance, of any requested pole.

    Rounding scatters a pole of multiplicity r by the r-th root of the error in the gain. So
    a repeated pole is judged by the coefficients of its own factor of the characteristic
    polynomial, which scatter no more than the gain does.
    """
    wanted, scales = problem.poles, pole_scales(problem)
    misses = (achieved[: len(wanted)] - wanted) / scales
    errors = np.maximum(abs(misses) - problem.tolerance / scales, 0)
    for members in clusters(problem).values():
        if len(members) > 1:
            errors[members] = abs(np.poly(misses[members])[1:]).max()
    return float(errors.max(initial=0))


def clusters(problem: Problem) -> dict[complex, list[int]]:
    """Return the positions of each pole that is requested exactly."""
    members = defaultdict(list)
    for index in np.flatnonzero(problem.tolerance == 0).tolist():
        members[complex(problem.poles[index])].append(index)
    return members


def request_order(form: JordanForm, problem: Problem) -> list[int]:
    """Return the chains' order in which they follow the requested poles, with the others last."""
    places = np.argsort(arrange(form.poles, problem))
    first = (problem.poles[:, None] == problem.poles).argmax(axis=1) if len(problem.poles) else []
    keys = [places[columns[0]] for columns in form.columns]
    keys = [first[key] if key < len(first) else len(first) for key in keys]
    return sorted(range(len(keys)), key=keys.__getitem__)


def chain_coupling(problem: Problem) -> float:
    """Return what stands above the diagonal of Σ: one, unless no X with that can be accurate.

    Along a chain the vectors shrink by the ratio of the coupling to the pole's rate. Where that
    adds up to more than six decades, the coupling is the rate, as if time had a better unit.
    """
    repeated = {pole: len(members) for pole, members in clusters(problem).items() if members[1:]}
    if not repeated:
        return 1.0
    pole = max(repeated, key=repeated.__getitem__)
    rate = min(1.0, abs(pole - 1)) if problem.plant.discrete else abs(pole)
    if not rate or abs(np.log10(rate)) * (repeated[pole] - 1) <= 6:
        return 1.0
    return float(2.0 ** round(np.log2(rate)))
