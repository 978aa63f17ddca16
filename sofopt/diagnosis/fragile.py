"""Warnings about an answer that is correct, but may not serve as its user expects."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sofopt.aliases import Array
from sofopt.constraints.region import Stable
from sofopt.problem.poles import unstable_poles
from sofopt.verify.closed_loop import ClosedLoop
from sofopt.verify.poles import pole_scales
from sofopt.verify.verdict import Verdict
from sofopt.wording import format_pole, format_poles

PRINTED_DIGITS = 6
_HUGE = 1e4
_VISIBLE = 1e-2


def huge_gain(verdict: Verdict) -> str | None:
    """Compare the feedback's terms with the plant's, by spectral radii, which ignore units."""
    closed = verdict.closed
    plant, shift = closed.plant, float(closed.plant.discrete)
    own = abs(plant.A - np.eye(len(plant.A))) if shift else abs(plant.A)
    terms = own + abs(plant.B) @ abs(closed.effective_gain) @ abs(plant.C)
    rate = abs(closed.problem.poles - shift).max(initial=0)
    ratio = _radius(closed.K @ plant.D) if plant.D.any() else 0.0
    if terms.sum(axis=1).max() > _HUGE * rate:
        rate = max(rate, _radius(own)) or np.inf
        ratio = max(ratio, _radius(terms) / rate)
    if ratio <= _HUGE:
        return None
    return (
        f"The gain is huge: in any units, its terms are about {ratio:.0e} times the plant's own. "
        "It will amplify noise and model errors. Move the poles less, or away from the plant's "
        "zeros; if the objective has no minimum, add a GainBound."
    )


def rounding(verdict: Verdict) -> str | None:
    """Round the gain as it is printed, and find the digits that it needs if that does harm."""
    if not (harm := _harm(verdict.closed, PRINTED_DIGITS)):
        return None
    needed = 17
    while needed > PRINTED_DIGITS + 1 and not _harm(verdict.closed, needed - 1):
        needed -= 1
    return (
        f"Rounded to the {PRINTED_DIGITS} digits that are printed, the gain {harm}. Use at least "
        f"{needed} significant digits: --json and result.K have them all."
    )


def barely_stable(verdict: Verdict) -> str | None:
    """Notice free poles at the edge of stability, where the least gain tends to leave them."""
    closed = verdict.closed
    problem = closed.problem
    if not problem.free_count:
        return None
    for item in problem.requirements.values():
        if isinstance(item, Stable) and item.pole_margin(closed.free_poles, problem) < _VISIBLE:
            bound = "radius" if problem.plant.dt is True else "decay"
            return (
                f"The free pole {format_pole(closed.free_poles[0])} is barely stable, as nothing "
                f"more was asked. Add Region({bound}=...) for a margin."
            )
    return None


def wrong_plane(verdict: Verdict) -> str | None:
    """Notice requested poles that are not stable here, but would be in the other kind of time."""
    problem = verdict.closed.problem
    poles = problem.poles
    if problem.plant.discrete:
        if (poles.real < 0).all() and (wrong := abs(poles) >= 1).any():
            return (
                f"The plant is in discrete time, where {format_poles(poles[wrong])} is not "
                "stable. If these are continuous-time poles s, request exp(s dt)."
            )
    elif (wrong := poles.real > 0).any() and (abs(poles) < 1).all():
        return (
            f"The plant is in continuous time, where {format_poles(poles[wrong])} is not stable. "
            "If it is meant to be discrete, give plant.dt."
        )
    return None


def unstable(verdict: Verdict) -> str | None:
    """Notice an unstable loop that a tolerance or a wide region has let through."""
    closed = verdict.closed
    found = unstable_poles(closed.poles, closed.plant.discrete)
    if len(found) and not len(unstable_poles(closed.problem.poles, closed.plant.discrete)):
        return (
            f"The closed loop is not stable: the request allows a pole at {format_pole(found[0])}. "
            "Tighten the tolerance or the region."
        )
    return None


def no_basis(verdict: Verdict) -> str | None:
    """Notice an objective on eigenvectors that could not be measured."""
    closed = verdict.closed
    objective = closed.problem.objective
    if not objective.needs_basis(closed.problem) or closed.basis is not None:
        return None
    return (
        f"The closed loop has no Jordan basis to working accuracy, so {objective.name} could "
        'not be measured. Spread the poles apart, or choose another objective such as "gain".'
    )


CHECKS: list[Callable[[Verdict], str | None]] = [
    wrong_plane,
    unstable,
    huge_gain,
    rounding,
    barely_stable,
    no_basis,
]


def fragility(verdict: Verdict) -> tuple[str, ...]:
    """Return warnings about a correct answer."""
    with np.errstate(all="ignore"):
        return tuple(filter(None, (check(verdict) for check in CHECKS)))


def _radius(matrix: Array) -> float:
    return float(abs(np.linalg.eigvals(matrix)).max())


def _harm(closed: ClosedLoop, digits: int) -> str | None:
    """Return what rounding the gain does, as a phrase; None if it hardly shows."""
    problem, named = closed.problem, len(closed.problem.poles)
    entries = [float(f"{entry:.{digits}g}") for entry in closed.K.ravel().tolist()]
    try:
        rounded = ClosedLoop(problem, np.array(entries).reshape(closed.K.shape))
    except np.linalg.LinAlgError:
        return "makes I + K D singular"
    if named:
        scales = pole_scales(problem)
        before, after = (
            ((abs(loop.poles[:named] - problem.poles) - problem.tolerance) / scales).max()
            for loop in (closed, rounded)
        )
        # A repeated pole is scattered even with every digit.
        if after > max(_VISIBLE, 5 * before):
            return f"misses a pole by {100 * after:.3g} %"
    for name, item in problem.requirements.items():
        if not item.needs_basis(problem) and item.margin(rounded) < -_VISIBLE:
            return f"breaks {name!r}"
    return None
